"""A whole run, in legs from each event to the next, and its `Trajectories`.

A vehicle that joins or leaves changes the equations. So the run goes on with a new fleet, which takes over all that
the old one kept.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._display import progress, warn_user
from ..laws.base import Law
from ..wiring.graph.store import Mismatch, keeping_graphs, traces_once
from .chance import Chance
from .equations.fleet import Fleet
from .equations.kinds import Kind
from .equations.road import Platoon, Ring
from .events import CutIn, CutOut
from .first_states import warn_of_states_far_from_rest
from .leader import Leader
from .run import Run, Stalled, Tracks, incidents, plan_for
from .scenario import Scenario
from .schedule import LONGEST_STEP, check_size, count_steps, regular
from .solver import methods
from .solver.tables import Output, Record
from .start import Start, flow_where_needed
from .trajectories import Incident, Trajectories

_SPARSE, _FEW_SAMPLES = 0.4, 10_000  # s between samples; and samples, times vehicles


@dataclass(frozen=True)
class Cast:
    """Everyone in a run, and how it starts."""

    kinds: list[Kind]  # one that joins or leaves has its own
    which: Array  # each row's index among them
    head: int  # 1 for a platoon, whose leader has a row
    start: Start
    chance: Chance

    @classmethod
    def of(cls, laws: list[Law], head: int, start: Start, chance: Chance) -> "Cast":
        """`laws` ends with the newcomers'."""
        scenario, first = chance.scenario, head + len(start.gaps)
        alone = {*range(first, head + len(laws)), *(event.vehicle for event in scenario.cut_outs)}
        keys = [(id(law), row if row in alone else None) for row, law in enumerate(laws, head)]
        distinct = dict(zip(keys, laws))
        kinds = [Kind(law, reverse=scenario.reverse, stands_alone=key[1] is not None) for key, law in distinct.items()]
        index = {key: i for i, key in enumerate(distinct)}
        return cls(kinds, np.array([0] * head + [index[key] for key in keys]), head, start, chance)

    def fleet(self, rows: Array | None = None, start: Start | None = None) -> Fleet:
        """Of these rows, from front to back; by default, as the run starts."""
        rows = self.head + np.arange(len(self.start.gaps)) if rows is None else rows
        which, road = self.which[rows], (Platoon if self.head else Ring)(len(rows))
        return Fleet(self.kinds, which, road, start or self.start, self.chance, rows)


class Course(NamedTuple):
    times: Array  # of the output
    step: float | None
    tracks: Tracks


@traces_once
def integrate(
    laws: list[Law], start: Start, road: Leader | float, chance: Chance, step: float | None, output_step: float | None
) -> Trajectories:
    """Run followers behind a leader, or round a ring whose length is `road`. `laws` ends with the newcomers'."""
    leader, length = (road, None) if isinstance(road, Leader) else (None, road)
    cast, duration = Cast.of(laws, int(leader is not None), start, chance), chance.duration
    fleet, scenario = cast.fleet(), chance.scenario
    _warn_of_first_states(fleet)
    profiles = [*filter(None, [leader]), *scenario.disturbances.values()]
    output_step = output_step or step or fleet.natural_step()
    check_size(len(laws), duration / output_step, duration / output_step)
    times, step = regular(duration, output_step), step and min(step, output_step)
    course = Course(times, step, _tracks(profiles, duration, step))
    # A law that runs in Python may not do the same twice, so its accelerations can't wait until they are asked for.
    # Nor need they, where the samples are few and no closer than the steps.
    is_cheap = output_step >= _SPARSE and len(times) * len(laws) <= _FEW_SAMPLES
    every_series = len(fleet.equations.shown)
    runs_python = any(kind.runs_python for kind in cast.kinds)
    series = every_series if is_cheap or runs_python else 0
    try:
        output, first_times = _travel(cast, fleet, course, series)
    except Stalled as stall:
        step = _fixed_step(stall, fleet := cast.fleet())
        course = Course(times, step, _tracks(profiles, duration, step))
        output, first_times = _travel(cast, fleet, course, series)
    if leader is not None:
        output.speed[:, 0], output.gap[:, 0] = leader.speed(times), np.nan

    known = [output.motion]

    def motion(count: int) -> Array:
        if len(known[0]) < count:
            known[0] = _travel(cast, cast.fleet(), course, count, checks=False)[0].motion
        return known[0]

    def states() -> dict[str, Array]:
        return {name: own.T for name, own in zip(scenario.states, motion(every_series)[2:])}

    def speeds_at(spacing: float) -> Array:
        finer, own_step = spacing * np.arange(int(duration / spacing + 1e-6) + 1), step and min(step, spacing)
        check_size(len(laws), len(finer))
        found = _travel(
            cast,
            cast.fleet(),
            Course(regular(duration, spacing), own_step, _tracks(profiles, duration, own_step)),
            0,
            checks=False,
        )[0].speed[: len(finer)]
        if leader is not None:
            found[:, 0] = leader.speed(finer)
        return found.T

    run = Trajectories(
        time=times,
        position=output.position.T,
        speed=output.speed.T,
        gap=output.gap.T,
        acceleration=lambda: motion(2)[0].T,
        command=lambda: motion(2)[1].T,
        states=states if scenario.states else {},
        length=length,
        collisions=incidents(first_times[0]),
        negative_speeds=incidents(first_times[1]),
        cut_ins=tuple(Incident(cut_in.vehicle, float(cut_in.time)) for cut_in in scenario.cut_ins),
        cut_outs=tuple(Incident(cut_out.vehicle, float(cut_out.time)) for cut_out in scenario.cut_outs),
    )
    vars(run)["_speeds_at"] = None if runs_python else speeds_at
    return run


def _warn_of_first_states(fleet: Fleet) -> None:
    for group in (own for own in fleet.groups if own.kind.equation.states):
        start, flow = np.array(group.first_point[0]), group.first_point[1]
        is_away: Array = np.asarray((start != flow).any(0))
        if is_away.any():
            is_chosen = np.isfinite(group.given_states(group.kind.chain.law))
            for index, kind in enumerate(group.kinds):
                if (own := is_away & (group.which == index)).any():
                    warn_of_states_far_from_rest(kind.law, start[:, own], is_chosen[:, own])


def _travel(cast: Cast, fleet: Fleet, course: Course, series: int, checks: bool = True) -> tuple[Output, Array]:
    """The output, and the first times of collision and reversal, both by row.

    A run that is repeated later makes no `checks`, since its laws may have been edited by then.
    """
    scenario, times = cast.chance.scenario, course.times
    edges = [time for outage in scenario.outages for time in (outage.start, outage.end) if time < times[-1]]
    stops = sorted({*edges, *(event.time for event in scenario.lane_changes)})
    course = course._replace(tracks=course.tracks._replace(corners=np.append(course.tracks.corners, stops)))
    run, waiting, start = _begin(cast, fleet, course, series), list(scenario.lane_changes), cast.start
    first_times, newcomer = np.full((2, len(cast.which)), -1.0), cast.head + len(start.gaps)
    whole = Output.blank(times, len(cast.which), series, np.nan) if stops else run.output
    with progress(float(times[-1]), "Simulating", "s") as bar:
        for begin, end in pairwise([0.0, *stops, math.inf]):
            marks, own, shown = _marks(times, begin, end, run.plan.resolution)
            if stops:
                run.begin_leg(marks)
            for reached in run.bursts():
                bar.update(reached - bar.n)
            if checks:
                run.check()
            rows = np.append(np.zeros(cast.head, int), run.fleet.rows)
            if scenario.lengths.any():
                run.output.position[:] -= scenario.setbacks(rows)
            for target, source in zip(whole[1:], run.output[1:]) if stops else ():
                target[..., shown, rows] = source[..., own, :]
            first_times[:, run.fleet.rows] = run.first_times
            while waiting and waiting[0].time == end:
                event, start = waiting.pop(0), _as_it_stands(run, start, end)
                if isinstance(event, CutIn):
                    (rows, start), newcomer = _admit(cast, run.fleet.rows, start, event, newcomer), newcomer + 1
                else:
                    rows, start = _let_go(cast, run.fleet.rows, start, event)
                run = run.handed_to(cast.fleet(rows, start), start.position)
            run.set_on_air(end)
    return whole, first_times


def _marks(times: Array, begin: float, end: float, resolution: float) -> tuple[Array, slice, slice]:
    """A leg's times with its two ends; which of them are the output's; and where those are among all `times`."""
    first, last = np.searchsorted(times, [begin - resolution, end - resolution])
    before = [] if first < last and times[first] <= begin + resolution else [begin]
    marks = np.concatenate([before, times[first:last], [end] if math.isfinite(end) else []])
    return marks, slice(len(before), len(before) + last - first), slice(first, last)


def _begin(cast: Cast, fleet: Fleet, course: Course, series: int) -> Run:
    times, step, tracks = course
    check_size(fleet.road.size, len(times), count_steps(fleet.cuts(), times[-1], step or LONGEST_STEP))
    later = [delay for kind in cast.kinds if kind.stands_alone for delay in kind.delays]
    plan = plan_for(fleet, tracks, float(times[-1]), step, later)
    # With fixed steps, a law that never reverses keeps to their grid unless the user asks for the stops.
    plan = plan._replace(finds_stops=not (step and cast.chance.scenario.reverse))
    return Run(fleet, methods.CLASSICAL if step else methods.DORMAND_PRINCE, plan, times, series)


def _as_it_stands(run: Run, start: Start, time: float) -> Start:
    gaps, speeds = run.gaps_and_speeds
    lead_speed = start.lead_speed if start.time == time and time else run.lead_speed  # a new run has yet to be told it
    return replace(start, gaps=gaps, speeds=speeds, lead_speed=lead_speed, time=time, position=run.first_position)


def _admit(cast: Cast, rows: Array, start: Start, cut_in: CutIn, row: int) -> tuple[Array, Start]:
    """The rows from front to back, and how they stand, with this newcomer in this row."""
    gaps, speeds, place = start.gaps.copy(), start.speeds, int(np.flatnonzero(rows == cut_in.vehicle)[0])
    length = cast.chance.scenario.lengths[row]
    if (rest := gaps[place] - cut_in.gap - length) < 0:
        raise ValueError(
            f"The cut-in at t={cut_in.time:g} s doesn't fit: vehicle {cut_in.vehicle} has a gap of {gaps[place]:.4g} m "
            f"then, less than gap={cut_in.gap:g} plus the newcomer's length of {length:g} m. Pass a smaller gap=, or "
            "another time or vehicle."
        )
    gaps[place] = cut_in.gap
    place = place if place or cast.head else len(rows)  # a ring's first vehicle stays first
    flow_speed = start.flow_speed if math.isfinite(start.flow_speed) else cut_in.speed
    flow_gap = flow_where_needed([cast.kinds[cast.which[row]].law], flow_speed, alone=True)[0]
    start = replace(
        start,
        gaps=np.insert(gaps, place, rest),
        speeds=np.insert(speeds, place, cut_in.speed),
        flow_gaps=np.insert(start.flow_gaps, place, flow_gap),
        flow_speed=flow_speed,
    )
    return np.insert(rows, place, row), start


def _let_go(cast: Cast, rows: Array, start: Start, cut_out: CutOut) -> tuple[Array, Start]:
    gaps, position, place = start.gaps.copy(), start.position, int(np.flatnonzero(rows == cut_out.vehicle)[0])
    length, behind = cast.chance.scenario.lengths[cut_out.vehicle], (place + 1) % len(rows)
    if not (place or cast.head):  # the next becomes the ring's first
        position -= length + gaps[behind]
    if behind or not cast.head:
        gaps[behind] += gaps[place] + length
    gaps, speeds, flow_gaps = (np.delete(own, place) for own in (gaps, start.speeds, start.flow_gaps))
    return np.delete(rows, place), replace(start, gaps=gaps, speeds=speeds, flow_gaps=flow_gaps, position=position)


def _tracks(profiles: list[Leader], duration: float, step: float | None) -> Tracks:
    """For the leader's speed and the disturbances."""
    if not profiles:
        return Tracks()
    check_size(1, 0, duration / (step or LONGEST_STEP))
    has_function = any(profile.knots is None for profile in profiles)
    grid = regular(duration, step or LONGEST_STEP) if has_function else np.array([0.0, duration])
    corners = np.concatenate([profile.corners(grid) for profile in profiles])
    corners = corners[(corners > 0) & (corners < duration)]
    knots = np.union1d(grid, corners)
    knots = knots[np.append(np.diff(knots) > 1e-13 * duration, True)]
    return Tracks(knots, np.stack([profile.cubics(knots) for profile in profiles], 1), corners)


def _fixed_step(stall: Stalled, fleet: Fleet) -> float:
    """Where error control stalls, the run is done again with this step."""
    step = fleet.natural_step()
    warn_user(
        f"The run can't reach its tolerance: near t={stall.args[0]:.6g} s its steps shrink without end, as they do "
        f"for a law that chatters or is very stiff. It takes fixed steps of {step:g} s instead, with no control of "
        "the error. Pass step= to choose them, and halve it to check the result."
    )
    return step


def launch_ring(
    laws: list[Law], start: Start, marks: Array, step: float | None, reverse: bool = True
) -> tuple[Record, Iterator[float]]:
    """An empty record of a ring of like vehicles at a few times from 0, and the bursts of work that fill it in."""
    chance = Chance(Scenario(reverse=reverse), float(marks[-1]), *np.zeros((2, len(laws))))

    def begin(step: float | None, mismatch: Mismatch | None) -> Run:
        with keeping_graphs() as graphs:
            if mismatch:
                graphs.distrust(mismatch)
            cast = Cast.of(laws, 0, start, chance)
            return _begin(cast, cast.fleet(), Course(marks, step, Tracks()), 0)

    run = begin(step, None)

    def bursts(own: Run = run, step: float | None = step, mismatch: Mismatch | None = None) -> Iterator[float]:
        while True:
            try:
                for reached in own.bursts():
                    own.check()  # the caller may stop at any burst
                    yield reached
                return own.check()
            except Stalled as stall:
                step = _fixed_step(stall, own.fleet)
            except Mismatch as found:
                mismatch = found
            own = begin(step, mismatch)
            run.work.first_times[:] = own.work.first_times
            own.output, own.work = run.output, own.work._replace(first_times=run.work.first_times)

    return Record(marks, run.output.position.T, run.output.speed.T, run.work.first_times), bursts()
