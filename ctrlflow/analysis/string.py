"""String stability: does a disturbance grow down a line of vehicles?"""

import math
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from .._display import Result
from ..linear.vehicles import read_vehicles, tally
from .response import Response, lost_in_rounding
from .sweep import Sweep

# The widest rounding that may pass as marginal: in the gain, and in its curvature at zero frequency.
MARGINAL_GAIN, MARGINAL_CURVATURE = 2e-12, 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class StringVerdict(Result):
    """The answer of `string_stability`. It is truthy when stable.

    Attributes
    ----------
    stable : bool
        Plant stable, and ``|G| ≤ 1`` at every frequency.
    plant_stable : bool
        Each follower settles behind a steady leader.
    marginal : bool
        Stable, but on the boundary to within rounding.
    non_oscillatory : bool
        Plant stable, and each follower's slowest pole is real, and positive in discrete time.
    peak : float
        The largest gain. It is infinite where the plant is unstable.
    peak_omega : float
        Its frequency in rad/s. For an unstable plant, the frequency of the worst pole.
    bands : tuple of (float, float)
        The frequencies that grow, in rad/s. Empty where the plant is unstable, since all do.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> verdict = cf.string_stability(cf.OVM().linearize(gap=15))
    >>> bool(verdict), round(verdict.peak_omega, 4)
    (False, 0.7071)
    """

    stable: bool
    plant_stable: bool
    marginal: bool
    non_oscillatory: bool
    peak: float
    peak_omega: float
    bands: tuple[tuple[float, float], ...]
    _sweep: Sweep
    _level: float  # ln(peak²), which keeps an excess that `peak` rounds away

    def __bool__(self) -> bool:
        return self.stable

    @property
    def growth_rate(self) -> float:
        """The largest real part of a follower's own poles, in 1/s; ln|z|/period in discrete time."""
        return float(self._sweep.poles.real.max(initial=-math.inf))

    def __str__(self) -> str:
        total = round(sum(count for _, count in self._sweep.kinds))
        scope = f" from head to tail of {total} vehicles" if total > 1 else ""
        if not self.plant_stable:
            pole = max((r.slow_poles[0] for r, _ in self._sweep.kinds if not r.plant_stable), key=np.real)
            trend = f"grows at {pole.real:.4g} 1/s" if pole.real > 1e-10 * abs(pole) else "never dies away"
            return (
                "Not string stable: a follower doesn't settle even behind a steady leader.\n"
                f"  It has a mode at {abs(pole.imag):.4g} rad/s that {trend}."
            )
        settles = f"  A single follower settles {'without' if self.non_oscillatory else 'with some'} oscillation."
        if self.marginal:
            return (
                f"String stable{scope}, but marginal: no frequency grows, yet the design is on the boundary.\n"
                f"  The least change of a parameter can make it unstable.\n{settles}"
            )
        if self.stable:
            return f"String stable{scope}: no frequency grows; the gain is at most {self.peak:.4g}.\n{settles}"
        gain = f"1 + {self._level / 2:.2g}" if self._level < 2e-3 else f"{self.peak:.4g}"
        period = f" (a period of {2 * math.pi / self.peak_omega:.3g} s)" if 0 < self.peak_omega < math.inf else ""
        shown = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in self.bands[:3])
        more = f", and in {len(self.bands) - 3} more bands" if len(self.bands) > 3 else ""
        return (
            f"Not string stable{scope}: gain {gain} at {self.peak_omega:.3g} rad/s{period}.\n"
            f"  Disturbances {shown} rad/s grow down the line{more}.\n{settles}"
        )

    def _curve(self) -> tuple[Array, Array]:
        """Frequencies worth drawing, and the gain at each."""
        sweep = self._sweep
        marks = [sweep.slowest, *(w for w in (self.peak_omega, *np.ravel(self.bands)) if 0 < w < math.inf)]
        low, high = min(marks) / 30, min(30 * max(marks), sweep.highest)
        omega = np.union1d(np.geomspace(min(low, high / 100), high, 400), np.clip(marks, None, high))
        omega = np.union1d(omega, sweep.grid[(sweep.grid > low) & (sweep.grid < high)])
        return omega, np.exp(np.minimum(sweep.evaluate(omega)[0] / 2, 700))

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the gain against the limit of 1, with the growing bands shaded."""
        from ..plots.stability import gain_plot

        title = str(self).split(":")[0] + ("" if self.plant_stable else ": the follower itself is unstable")
        peak = (self.peak_omega, self.peak) if self.bands else None
        return gain_plot(*self._curve(), self.bands, peak, title, ax)


def string_stability(vehicle: Any) -> StringVerdict:
    """Judge whether a disturbance grows down a line of vehicles.

    The line is string stable when every follower settles and ``|G(jω)| ≤ 1`` at every frequency. The boundary
    counts as stable, and is reported as marginal.

    Parameters
    ----------
    vehicle : linear system, or list of them from front to back
        The map G from the speed ahead to a vehicle's own: continuous, discrete or a `DelaySystem`, with any
        gain at zero frequency. A list is judged from head to tail.

    Returns
    -------
    StringVerdict

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.string_stability(cf.OVM().linearize(gap=15))
    Not string stable: gain 1.155 at 0.707 rad/s (a period of 8.89 s).
      Disturbances from 0 to 1 rad/s grow down the line.
      A single follower settles with some oscillation.
    """
    return judge(Sweep(read_kinds(vehicle, closed=False)))


def read_kinds(vehicle: Any, closed: bool) -> list[tuple[Response, int]]:
    systems = list(vehicle) if isinstance(vehicle, list | tuple) else [vehicle]
    if not systems:
        raise ValueError("vehicle is an empty list. Pass at least one vehicle.")
    return [(Response(system), count) for system, count in tally(read_vehicles(systems, closed=closed))]


def judge(sweep: Sweep) -> StringVerdict:
    responses = [response for response, _ in sweep.kinds]
    if unstable := [r.slow_poles[0] for r in responses if not r.plant_stable]:
        frequency = abs(float(max(unstable, key=np.real).imag))
        return StringVerdict(False, False, False, False, math.inf, frequency, (), sweep, math.inf)
    omega, level, error = sweep.samples
    stable = not sweep.bands
    marginal = stable and bool((level >= -error).any())
    if stable and sweep.ceiling > 1e-9:
        raise ValueError(
            "The gain doesn't roll off, and its delays may line up to exceed 1 at some high frequency. "
            "Add a lag, such as 1/(0.01 s + 1), so that it can be judged."
        )
    if marginal and (
        error[level >= -error].max() > MARGINAL_GAIN or max(r.doubt for r in responses) > MARGINAL_CURVATURE
    ):
        raise lost_in_rounding("whether its gain exceeds 1")
    best = int(np.argmax(level))
    top, where = float(level[best]), float(omega[best])
    if stable and sweep.unit:
        top, where = 0.0, 0.0
    elif not sweep.unit and level[0] >= top - error[0] - error[best]:
        where = 0.0
    elif math.isinf(sweep.highest) and level[-1] >= top - error[-1] and not sweep.longest_delay:
        where = math.inf
    top = min(top, 0.0) if stable else top
    peak = math.exp(top / 2) if top < 1400 else math.inf
    calm = all(r.non_oscillatory for r in responses)
    return StringVerdict(stable, True, marginal, calm, peak, where, sweep.bands, sweep, top)


def min_share(controlled: Any, human: Any) -> float:
    """The smallest share of controlled vehicles at which a long mixed line damps every frequency.

    That is the least p in [0, 1] with p·ln|G_controlled| + (1 − p)·ln|G_human| ≤ 0 at every frequency.

    Parameters
    ----------
    controlled, human : linear system
        Each kind's map from the speed ahead to its own.

    Returns
    -------
    float
        0 where the humans need no help, and ``math.inf`` where no share is enough.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> human = cf.OVM().linearize(gap=15)
    >>> controlled = cf.OVM(control=cf.Washout(-5, 4.5)).linearize(gap=15)
    >>> round(cf.min_share(controlled, human), 5)
    0.56057
    """
    cure, cause = (Response(v.system) for v in read_vehicles([controlled, human], closed=True))

    def mixed(share: float) -> Sweep:
        return Sweep([(r, weight) for r, weight in ((cure, share), (cause, 1 - share)) if weight])

    if judge(mixed(0)):
        return 0.0
    if not (cure.plant_stable and cause.plant_stable):
        return 1.0 if judge(mixed(1)) else math.inf

    def needed(omega: Array) -> Array:
        (_, damping, slack), (_, growth, error) = cure.evaluate(omega), cause.evaluate(omega)
        damping = np.where(abs(damping) <= slack, 0, damping)
        return np.where(growth > error, growth / np.maximum(growth - damping, growth / 2 + 1e-300), 0.0)

    # Each frequency that the humans amplify sets a lower limit. The mix at the largest shows where to look next.
    share, sweep = 0.0, mixed(0)
    while share < (share := max(share, float(needed(sweep.samples[0]).max()))) <= 1:
        sweep = mixed(min(1.0, share + 1e-9))
        if judge(sweep):
            return share
    return math.inf
