"""String stability: does a disturbance grow down a line of vehicles?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from ..._checks import Array
from ..._display import Result, per_sample
from ..._subject import UNKNOWN, Subject, subject_of
from ...laws.base import require_law
from ...linear import frequencies
from ...linear.poles import Poles, lost_in_rounding
from ...wiring.forms import aliases, linearisation
from ...wiring.stages.chain import Chain
from ...wiring.stages.drive import Drive
from ...wiring.uniform.equilibrium import FREE_TIME_GAP
from .. import variance
from ..vehicles import DC_TOLERANCE, Line, read_line
from . import swings
from .connected import Endless, EndlessSweep, HeadToTail
from .peaks import Product, peaks_along
from .response import MARGINAL_CURVATURE, MARGINAL_GAIN, Response
from .sweep import Sweep
from .two_way import TwoWay

ABOUT_PHASES = "With sensors that have their own periods, this is about the mean over their phases."
_FALLEN, _HIGHEST_DRAWN = 0.2, 30.0  # a plot goes on until the gain is this low, or up to so many rad/s
_CURVES = 6  # followers whose gains a plot shows


@dataclass(frozen=True, repr=False, eq=False)
class StringVerdict(Result):
    """The answer of `string_stability`. It is truthy when stable.

    Attributes
    ----------
    stable : bool
        Plant stable, and ``|G| ≤ 1`` at every frequency.
    plant_stable : bool
        Each follower settles behind a steady leader. With lost packets, both its mean and its variance do.
    marginal : bool
        Stable, but on the boundary to within rounding.
    non_oscillatory : bool
        Plant stable, and each follower's slowest pole is real, and positive in discrete time.
    peak : float
        The largest gain. It is infinite where the plant is unstable. With lost packets, it is the mean's.
    peak_omega : float
        Its frequency in rad/s. For an unstable plant, the frequency of the worst pole.
    bands : tuple of (float, float)
        The frequencies that grow, in rad/s. Empty where the plant is unstable, since all do.

    Notes
    -----
    Over a box, `stable` and `plant_stable` are true only where bounds have shown them for all of it, and `marginal` and
    `non_oscillatory` are false. All other figures are those of the `worst` vehicle that was found.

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
    _followers: Sequence[Any] = ()  # of a list, from front to back
    _along: Any = None  # what gives the gain to each of them
    _notes: tuple[str, ...] = ()
    _has_period: bool = True
    _given: swings.Given | None = None
    _subject: Subject = UNKNOWN

    def __bool__(self) -> bool:
        return self.stable

    @property
    def decided(self) -> bool:
        """False where a box was neither shown to be stable nor refuted. Then `stable` is false too."""
        return True

    @property
    def worst(self) -> dict[str, float]:
        """The uncertain values, and the operating point if that is a range, at the highest peak that was found.

        Where none is above 1, they are those nearest to the limit. Without a box it is empty.
        """
        return {}

    @property
    def worst_ahead(self) -> dict[str, float] | None:
        """The values of the vehicle in front of the `worst`, or None if they don't matter."""
        return None

    @property
    def growth_rate(self) -> float:
        """The largest real part of the followers' poles behind a steady head, in 1/s; ln|z|/period in discrete time."""
        return max(float(plant.slow_poles.real.max(initial=-math.inf)) for plant in _plants(self._sweep))

    @cached_property
    def peaks(self) -> Array:
        """The peak gain from the head to each follower of a list; infinite from the first that doesn't settle.

        With a period, all but the tail's are taken at the sampling instants. For one vehicle, it holds `peak`.
        """
        found = np.full(max(len(self._followers), 1), self.peak)
        count = next((i for i, own in enumerate(self._followers) if not own.settles), len(found) - 1)
        if count:
            grid = np.union1d(self._sweep.grid, self._sweep.samples[0] if self.plant_stable else [])
            grid = grid[grid < 1e4 * self._sweep.fastest]
            found[:count] = peaks_along(self._along, grid, count, is_sampled=math.isfinite(self._sweep.highest))
        return found

    @cached_property
    def peak_to_peak(self) -> float:
        """The worst growth of a swing's height: ∫|g(t)|dt for the impulse response g, which is never below `peak`.

        At 1, no follower ever leaves the range of the speeds ahead. Delays are exact. With a period it is Σ|g| at the
        sampling instants, and with lost packets it is the mean's. It is infinite where the plant is unstable.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> verdict = cf.string_stability(cf.ACC(gap_gain=1, speed_gain=0, time_gap=1.5))
        >>> verdict.peak, round(verdict.peak_to_peak, 5)
        (1.0, 1.05841)
        """
        if not self.plant_stable or math.isinf(self.peak):
            return math.inf
        assert self._given is not None
        found = swings.peak_to_peak(self._given, np.concatenate([own.slow_poles for own in _plants(self._sweep)]))
        return self.peak if found < (1 + 3e-7) * self.peak else found

    @property
    def _mean_settles(self) -> bool:
        return all(plant.settles for plant in _plants(self._sweep))

    def __str__(self) -> str:
        text = "\n  ".join([self._finding(), *self._notes])
        return text if self._has_period else per_sample(text)

    def _finding(self) -> str:
        total = len(self._followers)
        scope = f" from head to tail of {total} vehicles" if total > 1 else ""
        if not self.plant_stable and self._mean_settles:
            return (
                "Not string stable: with lost packets, a follower's variance grows without bound.\n"
                f"  Its mean settles, with a peak gain of {self.peak:.4g}."
            )
        if not self.plant_stable:
            pole = max((r.slow_poles[0] for r in _plants(self._sweep) if not r.settles), key=np.real)
            trend = f"grows at {pole.real:.4g} 1/s" if pole.real > 1e-10 * abs(pole) else "never dies away"
            return (
                "Not string stable: a follower doesn't settle even behind a steady leader.\n"
                f"  It has a mode at {abs(pole.imag):.4g} rad/s that {trend}."
            )
        manner = ", and its slowest mode doesn't oscillate" if self.non_oscillatory else " with some oscillation"
        settles = f"  A single follower settles{manner}."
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

    def _curve(self, also: Any = ()) -> tuple[Array, Array]:
        """Frequencies worth drawing, with any others given, and the gain at each."""
        sweep = self._sweep
        marks = [sweep.slowest, *(w for w in (self.peak_omega, *np.ravel(self.bands)) if 0 < w < math.inf)]
        low, high = min(marks) / 30, min(30 * max(marks), sweep.highest)
        # A slow integrator is far below the frequencies at which the gain falls off.
        beyond = np.geomspace(high, max(high, min(sweep.highest, _HIGHEST_DRAWN)), 40)
        fallen = beyond[sweep.evaluate(beyond)[0] < 2 * math.log(_FALLEN)]
        high = fallen[0] if fallen.size else beyond[-1]
        omega = np.union1d(np.geomspace(min(low, high / 100), high, 400), np.append(np.clip(marks, None, high), also))
        omega = np.union1d(omega, sweep.grid[(sweep.grid > low) & (sweep.grid < high)])
        if sweep.longest_delay:
            omega = np.union1d(omega, frequencies.ripple(sweep.longest_delay, min(high, 500 / sweep.longest_delay)))
        return omega, np.exp(np.minimum(sweep.evaluate(omega)[0] / 2, 700))

    def plot(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw the gain against the limit of 1, with the growing bands shaded.

        Several verdicts may share `ax`, and `label` names this one in the legend.
        """
        from ...plots.stability import gain_plot

        return gain_plot(self, ax, label)

    def plot_along(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw how the gain builds along a list: some followers' gains, and `peaks`, on two axes `ax` or new ones.

        With a `label`, or among other lists on the same axes, the gain is the last follower's alone.
        """
        from ...plots.stability import along_plot

        if self._along is None or not self.plant_stable:
            cause = "an endless line has no head" if self._along is None else "a follower doesn't settle"
            raise ValueError(f"There is no gain along this line, since {cause}. Use plot(), or judge another list.")
        omega = self._curve()[0]
        shown = set(np.linspace(1, len(self._followers), _CURVES).round().astype(int).tolist())
        levels = enumerate(self._along.levels_along(omega), 1)
        gains = {place: np.exp(np.minimum(level / 2, 700)) for place, level in levels if place in shown}
        return along_plot(self, omega, gains, ax, label)


def plain_verdict(
    vehicle: Any,
    *,
    gap: float | None = None,
    speed: float | None = None,
    leader: Any = None,
    dc_tolerance: float = DC_TOLERANCE,
) -> StringVerdict:
    """That of `string_stability`, for vehicles whose numbers are known."""
    is_list = isinstance(vehicle, list | tuple)
    if leader is not None and not is_list:
        raise TypeError("leader= is the head of a list, and an endless line has none. Pass a list of laws.")
    line = read_line(
        list(vehicle) if is_list else [vehicle], gap, speed, dc_tolerance, closed=False, endless=not is_list
    )
    head = _head_drive(line, leader) if is_list else None
    verdict = judge(endless_sweep(line)) if head is None else _head_to_tail(line, head)
    notes = verdict._notes + adjustments(_plants(verdict._sweep))
    if head is not None and leader is None and (first := line.vehicles[0]).linear and first.model.hears_command:
        notes += ("The head has the first follower's stages here, and none in a simulation. See leader=.",)
    if not verdict.plant_stable and any(own.linear is None for own in line.kinds):
        notes += ("Nothing is cancelled. If algebra such as L/(1 + L) left that mode, call .minreal() on the system.",)
    if line.has_slow_sensors:
        notes += (ABOUT_PHASES,)
        if verdict.plant_stable:
            counts = {own.linear: count for own, count in line.kinds.items() if own.linear}
            aliases.require_same_gain(counts, verdict._sweep.evaluate, verdict._sweep.samples[0], verdict.stable)
    has_period = all(own.has_period for own in line.kinds)
    verdict = replace(verdict, _notes=notes, _has_period=has_period, _given=swings.Given(line, head))
    verdict = replace(verdict, _subject=subject_of(vehicle, gap, speed))
    return _with_variance(verdict, line) if variance.loses_packets(line) else verdict


def _head_drive(line: Line, leader: Any) -> Drive:
    """A linear system doesn't hear the head's command, so it may as well follow its like."""
    first = line.vehicles[0]
    if leader is None:
        return first.drive
    gap = FREE_TIME_GAP * (line.speed or 0)  # for a drivetrain that reads it, which is refused
    drive = Drive.of(Chain.of(require_law(leader, "leader")), linearisation.drivetrain_gains(leader, gap, line.speed))
    return first.drive if first.linear is None else drive


def _with_variance(mean: StringVerdict, line: Line) -> StringVerdict:
    if mean.plant_stable and not variance.is_bounded_in_line(line):
        return replace(mean, stable=False, plant_stable=False, marginal=False, non_oscillatory=False)
    note = "With lost packets, this is about the mean."
    if mean.plant_stable:
        note += " Each follower's variance stays bounded, but may exceed its leader's."
    return replace(mean, _notes=(*mean._notes, note))


def endless_sweep(line: Line) -> Sweep:
    return EndlessSweep([(Endless(line.models, line.dc_tolerance), 1)]) if line.by_equations else Sweep(line.tally())


def _head_to_tail(line: Line, head: Drive) -> StringVerdict:
    if line.obstacle:
        line.require_models()
    elif line.is_product(head) and not line.by_equations:
        followers = [line.responses[vehicle] for vehicle in line.vehicles]
        verdict = replace(judge(Sweep(line.tally())), _followers=followers, _along=Product(followers))
        if not line.period or not verdict.plant_stable:
            return verdict
        if not line.has_models:
            note = "This is at the sampling instants. For the motion between them, pass the laws."
            return replace(verdict, _notes=(note,))
        if not verdict:
            return replace(verdict, _notes=("This is at the sampling instants. Between them it may be more.",))
    if not line.has_models:
        raise ValueError("leader= needs a law for every follower, but the list holds a linear system. Pass laws.")
    kind = TwoWay if any(vehicle.model.looks_behind for vehicle in line.kinds) else HeadToTail
    gain = kind(line.models, head, line.dc_tolerance)
    note = "This covers the motion between the samples, behind a head that swings at up to {:.4g} rad/s (π/period)."
    notes = (note.format(math.pi / line.period),) if line.period else ()
    return replace(judge(Sweep([(gain, 1)])), _followers=gain.followers, _along=gain, _notes=notes)


def adjustments(responses: Sequence[Poles]) -> tuple[str, ...]:
    """A line for the printed verdict, where a gain at zero frequency was taken as 1."""
    miss = max((response.adjustment for response in responses), key=abs, default=0.0)
    note = f"A gain of 1 {'+' if miss > 0 else '−'} {abs(miss):.2g} at zero frequency is taken as 1 (see dc_tolerance)."
    return (note,) if abs(miss) > 1e-12 else ()


def _plants(sweep: Sweep) -> list[Poles]:
    return [plant for gain, _ in sweep.kinds for plant in gain.plants]


def judge(sweep: Sweep) -> StringVerdict:
    responses = _plants(sweep)
    if unstable := [r.slow_poles[0] for r in responses if not r.settles]:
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
    doubt = max((gain.doubt for gain, _ in sweep.kinds if isinstance(gain, Response)), default=0.0)
    if marginal and (error[level >= -error].max() > MARGINAL_GAIN or doubt > MARGINAL_CURVATURE):
        raise lost_in_rounding("whether its gain exceeds 1")
    best = int(np.argmax(level))
    top, where = float(level[best]), float(omega[best])
    if sweep.unbounded and not stable:
        top, where = math.inf, math.inf
    elif stable and sweep.unit:
        top, where = 0.0, 0.0
    elif not sweep.unit and level[0] >= top - error[0] - error[best]:
        where = 0.0
    elif math.isinf(sweep.highest) and level[-1] >= top - error[-1] and not sweep.longest_delay:
        where = math.inf
    top = min(top, 0.0) if stable else top
    peak = math.exp(top / 2) if top < 1400 else math.inf
    non_oscillatory = all(r.non_oscillatory for r in responses)
    return StringVerdict(stable, True, marginal, non_oscillatory, peak, where, sweep.bands, sweep, top)
