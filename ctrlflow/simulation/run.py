"""Drive the compiled integrator in short bursts, so that Ctrl-C and the progress bar get their turn."""

import math
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from .._checks import Array
from .._display import progress, warn_user
from ..laws.base import Law
from ..linear.blocks import AlgebraicLoop
from ..wiring.flow import distinct
from . import methods, tables
from .fleet import Fleet
from .integrator import advance
from .kinds import Kind
from .leader import Leader
from .road import Platoon, Ring
from .schedule import LONGEST_STEP, MAX_STEPS, check_size, count_steps, regular
from .start import Start
from .tables import Method, Output, Plan, Record
from .trajectories import Incident, Trajectories

BURST = 0.05  # s
TOLERANCE = 3e-8  # of one step's error, in m and m/s. A jam can make an early error ten thousand times as large.
_LONGEST_CONTROLLED_STEP = 0.5  # s
_PATIENCE = 20_000  # tries, over which the pace of a run is judged


class Tracks(NamedTuple):
    """The given signals, as cubics between knots, and the times at which they aren't smooth."""

    knots: Array = np.array([0.0, 1.0])
    cubics: Array = np.zeros((1, 0, 4))
    corners: Array = np.zeros(0)


class Stalled(Exception):
    """The error can't be held down at any reasonable cost."""


class Run:
    def __init__(self, fleet: Fleet, method: Method, plan: Plan, times: Array):
        self.fleet, self.method, self.plan = fleet, method, plan
        equations, remembered = fleet.equations, fleet.program.remembered
        n, signals = fleet.road.size, sum(row.count for row, *_ in remembered)
        before = np.concatenate([np.zeros(0), *(np.full(row.count, past) for row, _, past, _ in remembered)])
        stood = np.concatenate([np.zeros(0), *(np.full(row.count, still) for row, _, _, still in remembered)])
        differences, spans = np.zeros((8, tables.NODES, signals)), np.zeros((8, 3))
        self.history = tables.History(differences, spans, before, stood, np.zeros(len(plan.delays), np.int64))
        self.work = tables.Workspace(
            progress=np.zeros(1, (np.record, tables.PROGRESS)),
            states=np.zeros((4, equations.size)),
            slopes=np.zeros((methods.MAX_STAGES, equations.size)),
            weights=np.zeros(methods.MAX_STAGES),
            nodes=np.zeros((tables.NODES, signals)),
            saturating=np.zeros((2, len(equations.kinks))),
            samples=np.zeros(len(equations.clocks), np.int64),
            first_times=np.full((2, n), -1.0),
        )
        self.work.first_times[tables.REVERSAL, fleet.lanes[equations.slowest == 0]] = -2  # which is never looked for
        self.now = self.work.progress[0]
        self.now.is_cut, self.now.proposal, self.now.last_error = 1, 1e-2, 1.0
        self.now.next_sample = equations.clocks[:, 1].min(initial=math.inf)
        self.output = Output(times, *np.empty((3, len(times), n + (type(fleet.road) is Platoon))))

    @property
    def first_times(self) -> Array:
        """Of each vehicle's collision and reversal, from front to back; negative for none."""
        return self.work.first_times[:, self.fleet.lanes]

    def advance(self, tries: int) -> bool:
        """Returns whether the run has ended."""
        status = advance(self.fleet.equations, self.method, self.plan, self.history, self.work, self.output, tries)
        if status == tables.HISTORY_FULL:
            differences, spans, *rest = self.history
            check_size(self.fleet.road.size, len(self.output.times), 0, differences.size / self.fleet.road.size / 2)
            # Step k stays at k modulo the size.
            self.history = tables.History(np.tile(differences, (2, 1, 1)), np.tile(spans, (2, 1)), *rest)
        elif status == tables.STALLED:
            raise Stalled(self.now.time)
        elif status not in (tables.RUNNING, tables.FINISHED):
            self._fail(status)
        return bool(status == tables.FINISHED)

    def start_under_way(self, surplus: Array) -> None:
        """Before the start, each vehicle commanded and reached its first command plus its `surplus`, in m/s²."""
        self.advance(0)
        rows = [row for row, *_ in self.fleet.program.remembered]
        for group in self.fleet.groups:
            command, extra = group.rows["command"], surplus[group.places - 1]
            for state in group.lag_states:
                reached = np.clip(command.of(self.fleet.memory), *group.each(lambda kind: kind.limits).T)
                state.of(self.work.states[0])[:] = reached + extra
            if command in rows:
                first = sum(row.count for row in rows[: rows.index(command)])
                self.history.before[first : first + command.count] += extra

    def bursts(self) -> Iterator[float]:
        """Run to the end, and yield the time reached after each burst."""
        burst, tries, since = max(1, 400_000 // self.fleet.equations.size), 0, 0.0
        if self.fleet.runs_python:
            burst = max(1, burst // 1000)
        while True:
            began, steps = time.perf_counter(), self.now.step
            if self.advance(burst):
                return
            yield float(self.now.time)
            if self.now.step - steps > burst / 10:
                burst = min(max(1, int(burst * min(20, BURST / (time.perf_counter() - began)))), _PATIENCE)
            if self.plan.tolerance and self.now.tries - tries >= _PATIENCE:
                pace = (self.now.time - since) / (self.now.tries - tries)
                if pace * MAX_STEPS < self.plan.duration - self.now.time or pace < 1e-5:
                    raise Stalled(self.now.time)
                tries, since = self.now.tries, self.now.time

    def _fail(self, status: int) -> NoReturn:
        fleet, when = self.fleet, self.now.time
        if status == tables.NO_SOLUTION:
            taps = (tap for group in fleet.groups for tap in (*group.kind.taps, *group.kind.control_taps))
            names = dict.fromkeys(str(t) for t in taps if t.what in ("acceleration", "command") and not t.delay)
            raise AlgebraicLoop(
                f"At t={when:.6g} s, a vehicle reads {' and '.join(names)}, which depends on itself at the same "
                "instant, and no solution was found. Give the signal a delay, the vehicle a lag, or a lower gain."
            )
        if status == tables.RAISED:
            try:
                if fleet.errors:
                    raise fleet.errors[0]
                for group in fleet.groups:  # compiled code can't pass its exception on
                    group.run_law()
            except Exception as error:
                error.add_note(f"Raised in the simulation, at t={when:.6g} s.")
                raise
            raise KeyboardInterrupt  # it landed between a callback's entry and its try block
        n, lane, head = fleet.road.size, self.now.culprit, fleet.road.given
        crashes = incidents(self.first_times[tables.COLLISION], head)
        crash = f" Vehicle {crashes[0].vehicle} had collided at t={crashes[0].time:.6g} s." if crashes else ""
        before, after = self.work.states[:2]
        stiff = (
            ""
            if self.plan.tolerance
            else f" If it is only stiff, leave step out, or pass one below {self.plan.step:g} s."
        )
        raise RuntimeError(
            f"The run diverged at t={self.now.next_cut:.6g} s: vehicle {list(fleet.lanes).index(lane) + head} reached "
            f"a speed of {after[n + lane]:.3g} m/s, from {before[n + lane]:.3g} m/s at a gap of {before[lane]:.3g} m."
            f"{crash} If the law is unstable or undefined there, add saturation or shorten the duration.{stiff}"
        )


def plan_for(fleet: Fleet, tracks: Tracks, duration: float, step: float | None) -> Plan:
    """With no `step`, the error is controlled."""
    delays, samples = fleet.delays, len(fleet.equations.clocks) > 0
    delays = delays[delays < duration]
    # Each order of smoothness that is followed multiplies the cuts by the number of delays.
    sources = math.inf if samples else len(tracks.corners) + 1
    smoothest = 4 if sources * len(delays) ** 3 < 5000 else 2 if len(delays) <= 16 and not (samples and step) else 1
    corners = np.append(np.unique(tracks.corners), math.inf)
    timing = (step, 0.0) if step else (_LONGEST_CONTROLLED_STEP, TOLERANCE)
    given = tracks.knots, np.ascontiguousarray(tracks.cubics), corners
    return Plan(duration, *timing, 1e-13 * duration, *given, delays, smoothest, 4, True, True)


def _tracks(leader: Leader | None, duration: float, step: float) -> Tracks:
    if leader is None:
        return Tracks()
    grid = regular(duration, step) if leader.knots is None else np.array([0.0, duration])
    corners = leader.corners(grid)
    corners = corners[(corners > 0) & (corners < duration)]
    knots = np.union1d(grid, corners)
    knots = knots[np.append(np.diff(knots) > 1e-13 * duration, True)]
    return Tracks(knots, leader.cubics(knots)[:, None], corners)


def _launcher(laws: list[Law], start: Start, leader: Leader | None, phases: Array) -> Callable[[], Fleet]:
    kinds = {id(law): Kind(law) for law in distinct(laws)}
    order = {key: index for index, key in enumerate(kinds)}
    which, road = np.array([order[id(law)] for law in laws]), (Ring if leader is None else Platoon)(len(laws))
    return lambda: Fleet(list(kinds.values()), which, road, start, phases)


def _start(fleet: Fleet, leader: Leader | None, times: Array, step: float | None) -> Run:
    duration, grid = float(times[-1]), step or LONGEST_STEP
    check_size(fleet.road.size, len(times), count_steps(fleet.cuts(), duration, grid))
    plan = plan_for(fleet, _tracks(leader, duration, grid), duration, step)
    return Run(fleet, methods.CLASSICAL if step else methods.DORMAND_PRINCE, plan, times)


def _to_the_end(run: Run, again: Callable[[], Fleet], leader: Leader | None) -> Iterator[float]:
    """The run's bursts. Where error control stalls, it is done again with fixed steps, into the same arrays."""
    try:
        yield from run.bursts()
    except Stalled as stall:
        fleet = again()
        step = fleet.natural_step()
        warn_user(
            f"The run can't reach its tolerance: near t={stall.args[0]:.6g} s its steps shrink without end, as they do "
            f"for a law that chatters or is very stiff. It takes fixed steps of {step:g} s instead, with no control of "
            "the error. Pass step= to choose them, and halve it to check the result."
        )
        fixed = _start(fleet, leader, run.output.times, step)
        run.work.first_times[:] = fixed.work.first_times
        fixed.output, fixed.work = run.output, fixed.work._replace(first_times=run.work.first_times)
        yield from fixed.bursts()


def integrate(
    laws: list[Law],
    start: Start,
    road: Leader | float,
    duration: float,
    step: float | None,
    output_step: float | None,
    phases: Array,
) -> Trajectories:
    """Run followers behind a leader, or round a ring whose length is `road`."""
    leader, length = (road, None) if isinstance(road, Leader) else (None, road)
    assemble = _launcher(laws, start, leader, phases)
    fleet = assemble()
    output_step = output_step or step or fleet.natural_step()
    check_size(len(laws), duration / output_step, duration / output_step)
    run = _start(fleet, leader, regular(duration, output_step), step and min(step, output_step))
    with progress(duration, "Simulating", "s") as bar:
        for reached in _to_the_end(run, assemble, leader):
            bar.update(reached - bar.n)
    times, position, speed, gap = run.output
    if leader is not None:
        speed[:, 0], gap[:, 0] = leader.speed(times), np.nan
    collisions, reversals = (incidents(own, fleet.road.given) for own in run.first_times)
    return Trajectories(
        time=times,
        position=position.T,
        speed=speed.T,
        gap=gap.T,
        length=length,
        collisions=collisions,
        negative_speeds=reversals,
    )


def launch_ring(laws: list[Law], start: Start, marks: Array, step: float | None) -> tuple[Record, Iterator[float]]:
    """An empty record of a ring of like vehicles at a few times from 0, and the bursts of work that fill it in."""
    assemble = _launcher(laws, start, None, np.zeros(len(laws)))
    run = _start(assemble(), None, marks, step)
    record = Record(marks, run.output.position.T, run.output.speed.T, run.work.first_times)
    return record, _to_the_end(run, assemble, None)


def incidents(first_times: Array, first_row: int = 0) -> tuple[Incident, ...]:
    rows = np.flatnonzero(first_times >= 0)
    return tuple(Incident(int(row) + first_row, float(first_times[row])) for row in rows[np.argsort(first_times[rows])])
