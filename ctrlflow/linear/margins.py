"""Gain, phase and delay margins of a loop with exact delays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from scipy.optimize import brentq

from .._checks import Array
from .._display import Result
from . import frequencies
from .realisation import Realisation
from .roots import refuse_neutral, rightmost_roots


@dataclass(frozen=True, repr=False, eq=False)
class Margins(Result):
    """How far a loop L is from instability, from `DelaySystem.margins`.

    Attributes
    ----------
    stable : bool
        Whether the closed loop L/(1 + L) is stable, by its poles.
    gain : float
        ``1/|L|`` where the phase is −180°, at the crossing nearest to a gain of 1. Infinite where there is none.
    phase : float
        The smallest angle from −1 at which ``|L| = 1``, in degrees. Infinite where there is none.
    delay : float
        The least extra delay that makes the closed loop unstable, in s. Zero where it already is.
    phase_crossover, gain_crossover : float or None
        The frequencies at which `gain` and `phase` are read, in rad/s.

    Examples
    --------
    >>> import control as ct, ctrlflow as cf
    >>> (cf.delay(0.5) * ct.tf(1, [1, 0])).margins()
    The closed loop is stable.
      gain margin 3.142 at 3.142 rad/s
      phase margin 61.35° at 1 rad/s
      delay margin 1.071 s
    """

    stable: bool
    gain: float
    phase: float
    delay: float
    phase_crossover: float | None
    gain_crossover: float | None
    _loop: Realisation

    def __bool__(self) -> bool:
        return self.stable

    def __str__(self) -> str:
        def at(omega: float | None) -> str:
            return "" if omega is None else f" at {omega:.4g} rad/s"

        return (
            f"The closed loop is {'stable' if self.stable else 'not stable'}.\n"
            f"  gain margin {self.gain:.4g}{at(self.phase_crossover)}\n"
            f"  phase margin {self.phase:.4g}°{at(self.gain_crossover)}\n"
            f"  delay margin {self.delay:.4g} s"
        )

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the loop's Bode plot round its crossovers, on a 2 × 1 array of axes `ax` or a new figure."""
        marks = [omega for omega in (self.phase_crossover, self.gain_crossover) if omega] or [1.0]
        omega = np.geomspace(min(marks) / 30, max(marks) * 3, 600)
        data = ct.frd(self._loop.response(1j * omega)[:, 0, 0], omega, name="open loop")
        return ct.bode_plot(data, ax=ax, display_margins=True)


def contour(loop: Realisation, closed: Realisation) -> tuple[Array, Array]:
    """Frequencies that follow every turn of the loop round −1, and the closed loop's rightmost poles."""
    refuse_neutral(closed)
    total = float(loop.delays.sum())
    near_axis = -1 / total if total else 0.0
    poles = rightmost_roots(closed, closed.nstates + 2, near_axis)
    features = np.concatenate([poles, rightmost_roots(loop, loop.nstates + 2, near_axis)])
    omega = frequencies.around(features[abs(features) > 1e-7 * abs(features).max(initial=0)])
    bound = frequencies.envelope(loop, 1j * omega)
    if total:
        # Past the last frequency with a gain near 1, a few turns hold the nearest phase crossover.
        last = omega[bound >= min(0.5, bound.max() / 2)].max()
        last = (last if last < omega[-1] else 100 * abs(features).max(initial=1)) + 6 * math.pi / total
        omega = np.union1d(omega[omega < last], frequencies.ripple(total, last))
    return omega, poles


def margins(loop: Realisation, closed: Realisation) -> Margins:
    omega, poles = contour(loop, closed)

    def value(at: Any) -> Array:
        return loop.response(1j * np.atleast_1d(at))[:, 0, 0]

    crossover = _zeros(lambda at: abs(value(at)) - 1, omega)
    reversal = _zeros(lambda at: value(at).imag, omega)
    there = value(reversal)
    reversal = reversal[abs(there.imag) < -1e-6 * there.real]
    gains, angles = 1 / abs(value(reversal)), np.angle(-value(crossover))
    stable = bool((poles.real < -1e-12 * abs(poles)).all())
    extra = float((angles % (2 * math.pi) / crossover).min(initial=math.inf))
    g = np.argmin(abs(np.log(gains))) if gains.size else None
    p = np.argmin(abs(angles)) if angles.size else None
    return Margins(
        stable=stable,
        gain=math.inf if g is None else float(gains[g]),
        phase=math.inf if p is None else math.degrees(angles[p]),
        delay=extra if stable and frequencies.envelope(loop, np.array([1e12j * omega[-1]]))[0] < 1 else 0.0,
        phase_crossover=None if g is None else float(reversal[g]),
        gain_crossover=None if p is None else float(crossover[p]),
        _loop=loop,
    )


def _zeros(function: Callable[[Any], Array], grid: Array) -> Array:
    changes = np.flatnonzero(np.diff(function(grid) > 0))
    return np.array([brentq(lambda x: function(x)[0], grid[i], grid[i + 1], xtol=1e-300) for i in changes])
