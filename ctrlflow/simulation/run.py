"""Drive the compiled integrator in short bursts, so that Ctrl-C and the progress bar get their turn."""

import math
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from .._checks import Array
from ..linear.blocks import AlgebraicLoop
from .equations.fleet import Fleet
from .equations.road import Platoon
from .events import is_silenced
from .schedule import MAX_STEPS, check_size
from .solver import methods, tables
from .solver.tables import START, Method, Output, Plan, Solver
from .solver.tiers import TIERS
from .trajectories import Incident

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
    def __init__(self, fleet: Fleet, method: Method, plan: Plan, times: Array, series: int = 0):
        """It keeps the first so many `series` of: the accelerations, the commands, and the named states."""
        self.fleet, self.method, self.plan = fleet, method, plan
        equations, remembered = fleet.equations, fleet.program.remembered
        n, signals = fleet.road.size, fleet.program.signals
        before = np.concatenate([np.zeros(0), *(np.full(own.row.count, own.past) for own in remembered)])
        starts_live = np.concatenate([np.zeros(0), *(np.full(own.row.count, own.starts_live) for own in remembered)])
        slots = 128 if signals < 1000 else 8  # to begin with: the history doubles whenever it is full
        differences, spans = np.zeros((slots, tables.NODES, signals)), np.zeros((slots, 3))
        self.history = tables.History(differences, spans, before, starts_live, np.zeros(len(plan.delays), np.int64))
        self.work = tables.Workspace(
            progress=np.zeros(1, (np.record, tables.PROGRESS)),
            states=np.zeros((4, equations.size)),
            slopes=np.zeros((methods.MAX_STAGES, equations.size)),
            weights=np.zeros(methods.MAX_STAGES),
            nodes=np.zeros((tables.NODES, signals)),
            saturating=np.zeros((tables.NODES, len(equations.kinks) if plan.tolerance else 0)),
            samples=np.zeros(len(equations.clocks), np.int64),
            first_times=np.full((2, n), tables.NEVER),
        )
        self.work.first_times[tables.REVERSAL, fleet.columns[equations.slowest == 0]] = tables.UNWATCHED
        self.now = self.work.progress[0]
        self.now.is_cut, self.now.proposal, self.now.last_error = 1, 1e-2, 1.0
        self.now.next_sample = equations.clocks[:, tables.PHASE].min(initial=math.inf)
        self.output = Output.blank(times, n + (type(fleet.road) is Platoon), series)

    @property
    def first_times(self) -> Array:
        """Of each vehicle's collision and reversal, from front to back; negative for none."""
        return self.work.first_times[:, self.fleet.columns]

    @property
    def gaps_and_speeds(self) -> Array:
        """As they are now, from front to back."""
        return self.work.states[START, : 2 * self.fleet.road.size].reshape(2, -1)[:, self.fleet.columns]

    @property
    def lead_speed(self) -> float:
        """At the end of a leg."""
        fleet = self.fleet
        return float(fleet.memory[fleet.tracks.start] if fleet.road.given else self.gaps_and_speeds[1, -1])

    def begin_leg(self, times: Array) -> None:
        """Go on from where it stands, at the first of these times, to the last."""
        self.plan = self.plan._replace(duration=float(times[-1]))
        self.output = Output.blank(times, self.output.speed.shape[1], len(self.output.motion))
        self.now.shown, self.now.motions, self.now.is_cut = 0, 0, 1

    @property
    def first_position(self) -> float:
        """Of the leader, or of a ring's first vehicle."""
        return float(self.work.states[START, 2 * self.fleet.road.size])

    def set_on_air(self, time: float) -> None:
        """Start or end outages for the vehicles with no period. The others' packets were drawn beforehand."""
        for group in self.fleet.groups:
            if group.on_air:
                is_on = ~is_silenced(self.fleet.chance.scenario.outages, group.members, time)
                group.on_air.of(self.fleet.memory)[:] = is_on
                if group.kind.equation.ages:
                    group.age.of(self.work.states[START])[is_on] = group.age.of(self.fleet.memory)[is_on] = 0

    def handed_to(self, fleet: Fleet, position: float) -> "Run":
        """At the end of a leg, the same run with one vehicle more or less, which is a group by itself."""
        new = Run(fleet, self.method, self.plan, self.output.times[:1], len(self.output.motion))
        before = new.history.before
        differences = np.zeros((*self.history.differences.shape[:2], len(before)))
        differences[:, 0] = new.work.nodes[0] = before
        fleet.memory[2 * fleet.road.size] = position
        groups = {id(group.kind): group for group in self.fleet.groups}
        for theirs in fleet.groups:
            if ours := groups.get(id(theirs.kind)):
                for source, target in zip(ours.kept, theirs.kept, strict=True):
                    target.of(fleet.memory)[:] = source.of(self.fleet.memory)
                differences[..., theirs.signals] = self.history.differences[..., ours.signals]
                before[theirs.signals] = self.history.before[ours.signals]
                new.work.nodes[0, theirs.signals] = self.work.nodes[0, ours.signals]
                new.work.first_times[:, theirs.rows["gap"].places] = self.work.first_times[:, ours.rows["gap"].places]
        new.work.states[START], new.work.progress[:] = fleet.memory[: fleet.equations.size], self.work.progress
        new.history = self.history._replace(differences=differences, before=before, starts_live=new.history.starts_live)
        periods, phases = fleet.equations.clocks[:, [tables.PERIOD, tables.PHASE]].T
        new.work.samples[:] = np.ceil((self.now.time - self.plan.resolution - phases) / periods).clip(0)
        new.now.next_sample = (phases + new.work.samples * periods).min(initial=math.inf)
        return new

    def advance(self, tries: int) -> bool:
        """Returns whether the run has ended."""
        solver = Solver(self.fleet.equations, self.method, self.plan, self.history, self.work, self.output)
        status = TIERS.advance(solver, tries)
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
        rows = [own.row for own in self.fleet.program.remembered]
        for group in self.fleet.groups:
            command, extra = group.rows["command"], surplus[group.places - 1]
            for state in group.wired["lag"].states:
                limits = group.each(lambda kind: kind.law.saturation or (-math.inf, math.inf))
                state.of(self.work.states[START])[:] = np.clip(command.of(self.fleet.memory), *limits.T) + extra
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

    def check(self) -> None:
        """Hold the compiled laws to their own methods, at points along the run so far. Raises `Mismatch`."""
        with np.errstate(all="ignore"):
            for group in self.fleet.groups:
                group.check()

    def _fail(self, status: int) -> NoReturn:
        fleet, when = self.fleet, self.now.time
        self.check()
        if status == tables.NO_SOLUTION:
            taps = (tap for group in fleet.groups for stage in group.kind.stages for tap in stage.taps)
            names = dict.fromkeys(str(t) for t in taps if t.what in ("acceleration", "command") and not t.delay)
            raise AlgebraicLoop(
                f"At t={when:.6g} s, a vehicle reads {' and '.join(names)}, which depends on itself at the same "
                "instant, and no solution was found. Give the signal a delay, the vehicle a lag, or a lower gain."
            )
        if status == tables.RAISED:
            try:
                if fleet.errors:
                    raise fleet.errors[0]
                for group in fleet.groups:
                    group.raise_in_python()
            except Exception as error:
                error.add_note(f"Raised in the simulation, at t={when:.6g} s.")
                raise
            # Or else Ctrl-C landed between a callback's entry and its try block.
            raise next(filter(None, (group.unheld() for group in fleet.groups)), KeyboardInterrupt())
        raise RuntimeError(self._divergence())

    def _divergence(self) -> str:
        fleet, gap, speed = self.fleet, self.now.culprit, self.fleet.road.size + self.now.culprit
        before, after = self.work.states[[START, tables.END]]
        vehicle = fleet.rows[fleet.columns == self.now.culprit][0]
        said = [
            f"The run diverged at t={self.now.next_cut:.6g} s: vehicle {vehicle} reached a speed of "
            f"{after[speed]:.3g} m/s, from {before[speed]:.3g} m/s at a gap of {before[gap]:.3g} m."
        ]
        if crashes := incidents(self.first_times[tables.COLLISION]):
            said.append(f"Vehicle {fleet.rows[crashes[0].vehicle]} had collided at t={crashes[0].time:.6g} s.")
        said.append("If the law is unstable or undefined there, add saturation or shorten the duration.")
        if not self.plan.tolerance:
            said.append(f"If it is only stiff, leave step out, or pass one below {self.plan.step:g} s.")
        return " ".join(said)


def plan_for(fleet: Fleet, tracks: Tracks, duration: float, step: float | None, later: Sequence[float] = ()) -> Plan:
    """With no `step`, the error is controlled. `later` are the delays of vehicles that are yet to join."""
    delays, samples = np.union1d(fleet.delays, later), len(fleet.equations.clocks) > 0
    delays = delays[delays < duration]
    # Each order of smoothness that is followed multiplies the cuts by the number of delays.
    sources = math.inf if samples else len(tracks.corners) + 1
    smoothest = 4 if sources * len(delays) ** 3 < 5000 else 2 if len(delays) <= 16 and not (samples and step) else 1
    return Plan(
        duration=float(duration),
        step=float(step or _LONGEST_CONTROLLED_STEP),
        tolerance=0.0 if step else TOLERANCE,
        resolution=1e-13 * duration,
        knots=tracks.knots,
        cubics=np.ascontiguousarray(tracks.cubics),
        corners=np.append(np.unique(tracks.corners), math.inf),
        delays=delays,
        smoothest=smoothest,
    )


def incidents(first_times: Array) -> tuple[Incident, ...]:
    rows = np.flatnonzero(first_times >= 0)
    return tuple(Incident(int(row), float(first_times[row])) for row in rows[np.argsort(first_times[rows])])
