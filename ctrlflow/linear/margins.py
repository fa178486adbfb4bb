"""How far a loop is from instability."""

import math
from dataclasses import dataclass
from typing import Any

import control as ct

from .._display import Result, per_sample
from .._subject import UNKNOWN, Subject
from .loop import Loop
from .realisation import Realisation


@dataclass(frozen=True, repr=False, eq=False)
class Margins(Result):
    """How far a loop L is from instability, from `margins`. It is truthy when the closed loop is stable.

    ::

        S = 1/(1 + L)        peak_sensitivity = max|S|        disk = 1/max|S − ½|

    Attributes
    ----------
    stable : bool
        Whether the closed loop L/(1 + L) is stable, by its poles.
    gain : float
        ``1/|L|`` where the phase is −180°, at the crossing nearest to a gain of 1. Infinite where there is none.
        Under 1 in a stable loop, it is the factor to which the gain may fall. Where a stable loop has a margin each
        way, within a factor of 10,000, both are printed and drawn.
    phase : float
        The smallest angle from −1 at which ``|L| = 1``, in degrees. Infinite where there is none.
    delay : float
        The least extra delay that makes the closed loop unstable, in s. Zero where it already is.
    phase_crossover, gain_crossover : float or None
        The frequencies at which `gain` and `phase` are read, in rad/s. Infinite where a margin is only approached at
        high frequency.
    disk : float
        The size α of the balanced disk margin, for changes of gain and phase together. Alone, the gain may change by
        (2 + α)/(2 − α) either way, or the phase by 2·atan(α/2). Zero where the closed loop is unstable.
    peak_sensitivity : float
        One over the least distance from L to −1. Infinite where the closed loop is unstable.

    Examples
    --------
    >>> import control as ct, ctrlflow as cf
    >>> cf.margins(cf.delay(0.5) * ct.tf(1, [1, 0]))
    The closed loop is stable.
      gain margin 3.142 at 3.142 rad/s
      phase margin 61.35° at 1 rad/s
      delay margin 1.071 s
      disk margin 0.8832: a factor of 2.582 in gain, or 47.65° of phase
      peak sensitivity 1.59 at 2.288 rad/s
    """

    stable: bool
    gain: float
    phase: float
    delay: float
    phase_crossover: float | None
    gain_crossover: float | None
    disk: float
    peak_sensitivity: float
    _loop: Loop
    _has_period: bool = True
    _subject: Subject = UNKNOWN

    def __bool__(self) -> bool:
        return self.stable

    @property
    def worst(self) -> dict[str, dict[str, float]]:
        """Over a box: for ``"gain"``, ``"phase"`` and each other margin, the values where it is worst. Else empty."""
        return {}

    @property
    def _gain_margins(self) -> list[tuple[float, float]]:
        """Each factor with its frequency, the lower first."""
        if self.phase_crossover is None:
            return []
        other = self._loop.other_gain_margin if self.stable else None
        return sorted([(self.gain, self.phase_crossover), *([other] if other else [])])

    def __str__(self) -> str:
        def at(omega: float | None) -> str:
            if omega == math.inf:
                return ", approached at high frequency"
            return "" if omega is None else f" at {omega:.4g} rad/s"

        gains = [f"{gain:.4g}{at(omega)}" for gain, omega in self._gain_margins] or [f"{self.gain:.4g}"]
        lines = [
            f"The closed loop is {'stable' if self.stable else 'not stable'}.",
            f"gain margin {gains[0]}" if len(gains) == 1 else f"gain margins {gains[0]} (down) and {gains[1]} (up)",
            f"phase margin {self.phase:.4g}°{at(self.gain_crossover)}",
            f"delay margin {self.delay:.4g} s",
        ]
        if self.stable:
            factor = f"a factor of {(2 + self.disk) / (2 - self.disk):.4g} in" if self.disk < 2 - 1e-9 else "any"
            angle = math.degrees(2 * math.atan(self.disk / 2))
            lines += [
                f"disk margin {self.disk:.4g}: {factor} gain, or {angle:.4g}° of phase",
                f"peak sensitivity {self.peak_sensitivity:.4g}{at(self._loop.readings.sensitivity_omega[0])}",
            ]
        text = "\n  ".join(lines)
        return text if self._has_period else per_sample(text)

    def plot(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw the Bode diagram with the margins marked, on two axes `ax` or a new figure.

        In this plot and the next two, several loops may share `ax`, and `label` names this one in the legend.
        """
        return self._draw("bode", ax, label)

    def plot_nyquist(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw the Nyquist plot near −1, with the unit circle and the disk that the loop keeps out of."""
        return self._draw("nyquist", ax, label)

    def plot_nichols(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw the gain against the unwrapped phase, round the crossings."""
        return self._draw("nichols", ax, label)

    def _draw(self, kind: str, ax: Any, label: str | None) -> ct.ControlPlot:
        from ..plots import loops

        return getattr(loops, kind)(self, ax, label)


def margins_of(system: Realisation, has_period: bool = True) -> Margins:
    if (system.ninputs, system.noutputs) != (1, 1):
        raise ValueError(
            f"The loop has {system.ninputs} inputs and {system.noutputs} outputs, but margins need one of each. Pick "
            "them with system[output, input]."
        )
    loop = Loop(system)
    stable, (gain, phase, delay, disk, peak, *omegas) = loop.stable, (float(x[0]) + 0.0 for x in loop.readings)
    loop.require_sure()
    phase_crossover, gain_crossover = (None if math.isnan(omega) else omega for omega in omegas[:2])
    if not stable:
        delay, disk, peak = 0.0, 0.0, math.inf
    return Margins(stable, gain, phase, delay, phase_crossover, gain_crossover, disk, peak, loop, has_period)
