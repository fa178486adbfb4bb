"""An emergency stop at the head of a platoon."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

import control as ct
import numpy as np
from scipy.optimize import brentq

from .. import _checks, _fields
from .._checks import Array
from .._display import Result, warn_user
from .._subject import subject_of
from ..analysis.uncertain.fleet import Fleet, describe, has_box
from ..laws.base import Law, require_laws
from ..simulation.events import CutIn, CutOut, Outage
from ..simulation.first_states import settled_initials
from ..simulation.safety import contact, rows_ahead, smallest_gaps
from ..simulation.schedule import LONGEST_STEP, check_size
from ..simulation.simulate import simulate_platoon
from ..simulation.trajectories import Trajectories
from ..wiring.drivetrains import nonlinear_drivetrain
from ..wiring.graph.store import keeping_graphs, traces_once
from ..wiring.signature import equation_of
from ..wiring.switching import switches
from ..wiring.uniform.flow import distinct, gaps_at
from . import rest
from .worst_stop import worst_lines

SHORTEST_RUN = 60.0  # s
LONGEST_WAIT = 20_000.0  # s, for the followers to come to rest
NOISY_WAIT = 600.0  # s, for which noise is followed at least
GRAVITY = 9.80665  # m/s²
TIME_GAPS = 0.01, 20.0  # s, between which a safe one is sought
_PRECISION = 1e-6  # s, of that
_OVERSHOOT, _LEAST_STRIDE = 1.1, 0.05  # of the first step in its search: beside the estimate, and the time gap
_DOUBLINGS = 3  # of the run, while a follower still moves
_TOUCH = 1e-6  # m: a gap that has all but closed
_CREEP = 0.01  # m: where the smallest gap shrinks by less after the run, the gaps given are the run's own
_LOOKS = 400  # samples of a run that waits for rest
_MOST_STEPS = 3e7  # of such a run, times its vehicles
_MOST_SAMPLES = 1e7  # of a run to a late collision, times its vehicles


class Outcome(NamedTuple):
    run: Trajectories
    gaps: Array  # the smallest, after the run's end too
    doubt: str = ""  # why it can't be judged
    note: str = ""

    @property
    def safe(self) -> bool:
        return not (self.run.collisions or self.doubt)


@dataclass(frozen=True)
class Stop:
    laws: list[Law]
    speed: float
    brake: float
    options: dict[str, Any]  # of `simulate_platoon`

    @cached_property
    def _gaps(self) -> Array:
        return gaps_at(self.laws, self.speed, closed=False)

    @cached_property
    def _states(self) -> dict[str, Array]:
        return settled_initials(self.laws, self._gaps, self.speed)

    def _simulate(self, duration: float, **changes: Any) -> Trajectories:
        leader = [0, self.speed / self.brake], [self.speed, 0]
        options: dict[str, Any] = dict(self.options, leader=leader, initial_gaps=self._gaps, reverse=False, **changes)
        return simulate_platoon(self.laws, duration=duration, initial_states=self._states, **options)

    def braking(self) -> Outcome:
        """Until the followers only creep. That can show a collision, but not that there is none."""
        duration = max(SHORTEST_RUN, self.speed / self.brake + 2 * self._gaps.sum() / self.speed)
        for doubling in range(_DOUBLINGS + 1):
            run = self._simulate(duration * 2**doubling)
            if self.only_creeps(run):
                break
        return Outcome(run, smallest_gaps(run))

    def only_creeps(self, run: Trajectories) -> bool:
        """Whether each follower is slow, and would take over 20 s to reach the one ahead."""
        speed, gap = np.nan_to_num(run.speed[1:, -1]), run.gap[1:, -1]  # one that has left is no danger
        return bool(((speed < 0.01 * self.speed) & ((20 * speed < abs(gap)) | (speed < 1e-6))).all())

    def to_rest(self, braking: Outcome) -> Outcome:
        """Go on until the followers are at rest, or one collides, or the wait grows too long."""
        run, gaps = braking.run, braking.gaps
        if run.collisions:
            return braking
        if self.options["noise"]:
            late, doubt = self._glimpse(max(3 * run.time[-1], NOISY_WAIT)), ""
        else:
            late, doubt = self._wait(run)
        if late.collisions:
            duration = 1.1 * late.collisions[-1].time
            longer = self._simulate(duration, output_step=max(run.time[1], duration * len(gaps) / _MOST_SAMPLES))
            if _overlaps(late) or _overlaps(longer):
                run = longer if longer.collisions else late  # a slight one may come and go with the steps
                return Outcome(run, np.fmin(gaps, smallest_gaps(run)))
        # These samples are far apart, so no curve is drawn through them.
        crept = np.fmin(gaps, np.nanmin(late.gap[1:], axis=1)).clip(0)
        gaps = crept if crept.min() < max(gaps.min() - _CREEP, _TOUCH) else gaps
        if not self.options["noise"]:
            return Outcome(run, gaps, doubt)
        # Noise nudges a car that can't reverse forwards for ever, so rest is judged without it.
        quiet = replace(self, options=self.options | {"noise": None})
        calm = quiet.to_rest(quiet.braking())
        if not calm.safe:
            return calm._replace(note="That is without the noise, which keeps the followers from rest.")
        return Outcome(run, gaps, note=f"Noise goes on nudging the followers. It was followed for {late.time[-1]:g} s.")

    def _glimpse(self, duration: float) -> Trajectories:
        return self._simulate(duration, output_step=duration / _LOOKS)

    def _wait(self, braking: Trajectories) -> tuple[Trajectories, str]:
        """The last of ever longer runs, and why it leaves the test unsettled, if it does."""
        from ..simulation.switching.runs import PAPER_STEP  # it loads numba

        laws, since = distinct(self.laws), braking.time[-1]
        step = min(law.period or (PAPER_STEP if switches(law) else LONGEST_STEP) for law in laws)
        longest = max(4 * since, min(LONGEST_WAIT, _MOST_STEPS * step / (len(self.laws) + 10)))
        ends = [event.end for event in np.ravel(self.options["events"]) if isinstance(event, Outage)]
        duration = max([3 * since, *(2 * end for end in ends if end < longest)])
        has_states = any(law.control is not None or equation_of(law).states for law in laws)
        while True:
            run = self._glimpse(duration)
            restless = rest.restless(run, has_load=any(nonlinear_drivetrain(law) for law in laws))
            if _overlaps(run) or duration >= longest:
                break
            if not (restless.any() or (has_states and rest.is_at_limit(run, braking))):
                break
            duration = min(3 * duration, longest)
        if not restless.any():
            return run, ""
        row = 1 + int(restless.argmax())
        return run, (
            f"Follower {row} has not come to rest after {duration:,.0f} s: its speed is {run.speed[row, -1]:.3g} m/s "
            f"and its gap {run.gap[row, -1]:.4g} m. Give its law a gap at which it stops, or go on with "
            "simulate_platoon."
        )

    def with_time_gap(self, time_gap: float) -> Stop:
        changed = {id(law): law.replace(time_gap=time_gap) for law in distinct(self.laws) if _has_time_gap(law)}
        return replace(self, laws=[changed.get(id(law), law) for law in self.laws])


def _overlaps(run: Trajectories) -> bool:
    """A gap that only tends to zero crosses it too, by the integrator's error."""
    return bool(np.nanmin(run.gap[1:]) < -_TOUCH)


def _has_time_gap(law: Any) -> bool:
    return "time_gap" in _fields.names(law)


def _room(outcome: Outcome) -> float:
    """The smallest gap, above zero only where it is safe."""
    least = float(outcome.gaps.min())
    return max(least, 1e-12) if outcome.safe else min(least, -1e-12)


def _least_safe(room: Callable[[float], float], start: float, speed: float) -> float:
    near = far = float(np.clip(start, *TIME_GAPS))
    # Each further second puts about `speed` metres between the cars, which tells how much an overlap will take.
    stride = max(-_OVERSHOOT * room(near) / speed, _LEAST_STRIDE * near)
    while (room(far) > 0) == (room(near) > 0):
        near, far = far, float(np.clip(far / 2 if room(far) > 0 else far + min(stride, far), *TIME_GAPS))
        stride *= 2
        if near == far:
            return far if room(far) > 0 else math.inf
    found = brentq(room, near, far, xtol=_PRECISION / 2)
    while room(found) < 0:
        found += _PRECISION / 2
    return float(found)


@dataclass(frozen=True, repr=False, eq=False)
class BrakeTest(Result):
    """The answer of `brake_test`. It is truthy when safe.

    Attributes
    ----------
    safe : bool
        Whether the followers came to rest and no gap fell below zero. Where it is false and `run` has no
        collisions, they didn't come to rest, and the test could not be judged.
    gaps : ndarray
        Each follower's smallest gap, in m. They include the creep after `run` ends, if that takes over 1 cm off the
        least of them. Vehicles pass through each other, so a negative one is an overlap.
    run : Trajectories
        Until the followers only creep, or past their collisions.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1, lag=0.5, delay=0.2, saturation=(-6, 2))
    >>> test = cf.brake_test(law, 10, speed=30, brake=6)
    >>> test.safe, round(test.safe_time_gap, 3)
    (False, 1.301)
    """

    safe: bool
    gaps: Array
    run: Trajectories
    _stop: Stop
    _doubt: str = ""
    _note: str = ""
    _values: tuple[dict[str, float], ...] = ()  # each follower's, from a box
    _runs: int = 0  # of the search of that box

    def __bool__(self) -> bool:
        return self.safe

    @property
    def worst(self) -> dict[str, float]:
        """Over a box, the values of the follower with the smallest gap. Without one it is empty."""
        return dict(self._values[self.gaps.argmin()]) if self._values else {}

    @property
    def worst_ahead(self) -> dict[str, float] | None:
        """Those of the follower in front of that one, or None if it is the first."""
        return dict(self._values[self.gaps.argmin() - 1]) if self._values and self.gaps.argmin() else None

    @cached_property
    @traces_once
    def safe_time_gap(self) -> float | None:
        """The smallest ``time_gap`` that is safe, in s, found to 1e-6 when asked for. None where no law has one.

        In a list, every law that has one gets the same. The search walks out from the present value, so it finds
        the boundary next to that. It gives ``math.inf`` where even 20 s is unsafe, and 0.01 where even that is safe.
        One that can't be judged counts as unsafe, with a warning. Over a box, it is for the followers that were found.
        """
        present = [getattr(law, "time_gap") for law in distinct(self._stop.laws) if _has_time_gap(law)]  # noqa: B009
        if not present:
            return None
        stop = replace(self._stop, options=self._stop.options | {"output_step": self.run.time[1]})
        doubts = {}

        @lru_cache(2)  # runs are large
        def braking(time_gap: float) -> Outcome:
            return Outcome(self.run, self.gaps) if present == [time_gap] else stop.with_time_gap(time_gap).braking()

        @cache
        def at_rest(time_gap: float) -> float:
            outcome = stop.with_time_gap(time_gap).to_rest(braking(time_gap))
            if outcome.doubt:
                doubts[time_gap] = outcome.doubt
            return _room(outcome)

        # Most collisions come while braking, so the long wait for rest is first spent on one answer alone.
        found = _least_safe(cache(lambda time_gap: _room(braking(time_gap))), max(present), stop.speed)
        if math.isfinite(found) and at_rest(found) < 0:
            found = _least_safe(at_rest, found, stop.speed)
        if doubts:
            last = max(doubts)
            warn_user(f"time_gap={last:.6g} could not be judged, and counts as unsafe. {doubts[last]}")
        return found

    def _hardest_braking(self) -> str:
        braking = -np.nanmin(self.run.acceleration[1:], axis=1)
        hardest, row = max(0.0, braking.max()), 1 + braking.argmax()
        limits = {"the leader's": self._stop.brake, "1 g": GRAVITY}
        beyond = " and ".join(f"beyond {name}" for name, limit in limits.items() if hardest > 1.001 * limit)
        said = f"The hardest braking is {hardest:.4g} m/s², by follower {row}."
        return f"{said} That is {beyond}. saturation= holds it to what the brakes can do." if beyond else said

    def __str__(self) -> str:
        stop, worst = self._stop, int(self.gaps.argmin())
        event = f"the leader brakes at {stop.brake:g} m/s² from {stop.speed:g} m/s"
        lines = [f"Safe: no collision when {event}."]
        if self._doubt:
            lines = [f"Could not be judged: no collision so far when {event}.", self._doubt]
        elif not self.safe:
            first, count = self.run.collisions[0], len(self.run.collisions)
            closing = contact(self.run, first.vehicle, rows_ahead(self.run))[1]
            lines = [
                f"Not safe: {count} of {len(self.gaps)} followers collide when {event}.",
                f"Follower {first.vehicle} is the first, at {first.time:.4g} s, closing at {closing:.4g} m/s.",
            ]
        least = f"The smallest gap is {self.gaps[worst]:.4g} m, for follower {worst + 1}."
        if self.safe and self.gaps[worst] < _TOUCH:
            least = f"There is no room to spare: the gap of follower {worst + 1} shrinks to nothing."
        lines.append(least)
        if self._values:
            behind = f", behind {describe(self.worst_ahead)}" if self.worst_ahead not in (None, self.worst) else ""
            lines.append(f"It has {describe(self.worst)}{behind}.")
            lines.append(
                f"That is the worst that a search of the box found in {self._runs} runs, which may miss a worse one."
            )
        lines.append(self._hardest_braking())
        if self.run.collisions and not stop.only_creeps(self.run):
            lines.append(f"A follower still moves when the run ends, at {self.run.time[-1]:.4g} s.")
        if self.safe:
            lines.append(
                "It tried one stop from steady following, and no leader that pulls away first. cf.worst_leader does."
            )
        if self._note:
            lines.append(self._note)
        if stop.options["noise"] or any(equation_of(law).delivery(law) < 1 for law in distinct(stop.laws)):
            lines.append("This is one draw of the noise and the lost packets. Try other seeds too.")
        elif any(tap.period for law in distinct(stop.laws) for tap in equation_of(law).taps(law)):
            lines.append("This is one draw of the sensors' phases. Try other seeds too.")
        return "\n  ".join(lines)

    def plot(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw the speeds, gaps and accelerations until all have nearly stopped, on three axes `ax` or new ones.

        Several tests may share `ax`, and `label` names this one in the legend.
        """
        moving = (self.run.speed > 0.02 * self._stop.speed).any(0)
        last = max([self.run.time[moving][-1], *(crash.time for crash in self.run.collisions)])
        shown = self.run.window(0, 1.1 * last + 1)
        event = f"as the leader brakes at {self._stop.brake:g} m/s² from {self._stop.speed:g} m/s"
        shown._about(subject_of(self._stop.laws)._replace(point=event))
        title = f"{str(self).split(':')[0]}: the smallest gap is {self.gaps.min().round(6):.3g} m"
        is_later = self.gaps.min() < np.nanmin(shown.gap[1:]) - 0.05
        return shown._plot(title + (", later on" if is_later else ""), ax, True, label)


def brake_test(
    law: Law | list[Law],
    n: int | None = None,
    *,
    speed: float,
    brake: float,
    events: Sequence[CutIn | CutOut | Outage] = (),
    noise: Mapping[str, float] | None = None,
    seed: int = 0,
    uncertain: Mapping[str, tuple[float, float]] | None = None,
    mixed: bool = True,
) -> BrakeTest:
    """Stop the leader of a platoon in uniform flow as hard as it can, and see whether anyone crashes.

    ::

        v[0](t) = max(speed − brake·t, 0)

    No vehicle reverses. The test goes on until the followers are at rest, since one may creep into the car ahead
    long after the stop. If they are not within 20,000 s, or less for a costly run, it says that it could not be judged,
    and is false. A law with no `saturation` may brake harder than any car can, which the result points out.
    With `noise`, the followers never rest. It is followed for at least 600 s, and the test must be safe without it too.

    Parameters
    ----------
    law : Law, or list of them from front to back
    n : int, optional
        The number of followers. Leave it out with a list.
    speed : float
        Before the stop, in m/s.
    brake : float
        The leader's deceleration, in m/s², above zero.
    events, noise, seed : optional
        As in `simulate_ring`.
    uncertain, mixed : optional
        As in `string_stability`, for one law. The test is then of the worst followers that a search of the box finds,
        in about a hundred runs. It can miss worse ones.

    Returns
    -------
    BrakeTest

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1, lag=0.5, delay=0.2, saturation=(-6, 2))
    >>> cf.brake_test(law, 10, speed=30, brake=6)
    Not safe: 10 of 10 followers collide when the leader brakes at 6 m/s² from 30 m/s.
      Follower 1 is the first, at 4.672 s, closing at 8.37 m/s.
      The smallest gap is -8.609 m, for follower 1.
      The hardest braking is 6 m/s², by follower 1.
    """
    laws, repeats = require_laws(law, n)
    speed, brake = _checks.number("speed", speed, above=0), _checks.number("brake", brake, above=0)
    check_size(len(laws) * repeats, SHORTEST_RUN / LONGEST_STEP)
    stop = Stop(laws * repeats, speed, brake, {"events": events, "noise": noise, "seed": seed})
    with keeping_graphs():
        if has_box(uncertain, mixed, None, None):
            return _worst_of(stop, Fleet.read(law, uncertain, mixed, None, None, is_line=False, is_linear=False), mixed)
        return _tested(stop)


def _tested(stop: Stop) -> BrakeTest:
    outcome = stop.to_rest(stop.braking())
    return BrakeTest(outcome.safe, outcome.gaps, outcome.run, stop, outcome.doubt, outcome.note)


def _worst_of(stop: Stop, fleet: Fleet, mixed: bool) -> BrakeTest:
    found = worst_lines(fleet, len(stop.laws), mixed, lambda laws: float(replace(stop, laws=laws).braking().gaps.min()))
    tests = (_tested(replace(stop, laws=laws)) for laws in found.lines)
    test = min(tests, key=lambda own: (not own.run.collisions, own.safe, own.gaps.min()))
    doubt = test._doubt or (
        f"Some vehicles in the box could not be run. For example: {found.doubt}" if found.doubt and test.safe else ""
    )
    values = tuple(found.values[id(law)] for law in test._stop.laws)
    return replace(test, safe=test.safe and not doubt, _doubt=doubt, _values=values, _runs=found.runs)
