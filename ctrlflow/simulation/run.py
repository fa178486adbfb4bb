"""Drive the compiled integrator in short bursts, so that Ctrl-C and the progress bar get their turn."""

import time
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from .._checks import Array
from .._display import progress
from ..laws.base import Law
from . import tables
from .fleet import Assembly, assemble
from .integrator import advance
from .leader import Leader
from .schedule import default_step, ring_stretches, schedule
from .start import Start
from .tables import Record
from .trajectories import Incident, Trajectories

BURST = 0.05  # s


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
    built = assemble(laws, start, phases, is_ring=leader is None)
    fleet = built.fleet
    step = step or default_step(fleet, built.fastest)
    plan, shown, remembered = schedule(fleet, leader, duration, step, output_step or step)
    width, work = len(laws) + 1, _workspace(built, remembered)
    first_row = int(leader is None)  # the column that holds row 0
    output = tables.Output(*np.empty((3, len(shown), width - first_row)))
    with progress(len(plan.times) - 1, "Simulating", "step") as bar:
        for done in _bursts(laws, built, plan, work, output, step, 0):
            bar.update(done - bar.n)
    if leader is not None:
        output.speed[:, 0], output.gap[:, 0] = leader.speed(shown), np.nan
    return Trajectories(
        time=shown,
        position=output.position.T,
        speed=output.speed.T,
        gap=output.gap.T,
        length=length,
        collisions=incidents(work.first_times[tables.GAP, first_row:]),
        negative_speeds=incidents(work.first_times[tables.SPEED, first_row:]),
    )


def launch_ring(laws: list[Law], start: Start, marks: Array, step: float | None) -> tuple[Record, Iterator[float]]:
    """An empty record of a ring at a few times from 0, and the bursts of work that fill it in.

    Each burst gives the time reached. Unlike `integrate`, this holds only a stretch of the schedule at once.
    """
    built = assemble(laws, start, np.zeros(len(laws)), is_ring=True)
    longest = step or default_step(built.fleet, built.fastest)
    stretches, opening, remembered = ring_stretches(built.fleet, marks, longest)
    work, output = _workspace(built, remembered), tables.Output(*np.empty((3, len(marks), len(laws))))

    def bursts() -> Iterator[float]:
        times = opening.times
        for stretch in stretches:
            # The history is indexed by the step modulo its length, so only whole turns of it may be dropped.
            kept = times[max(0, len(times) // remembered - 2) * remembered :]
            times = np.append(kept, stretch)
            plan = opening._replace(times=times, rows=np.full(len(times), -1))
            if stretch[-1] in marks:
                plan.rows[-1] = np.searchsorted(marks, stretch[-1])
            for done in _bursts(laws, built, plan, work, output, longest, len(kept) - 1):
                yield times[done]

    return Record(marks, output.position.T, output.speed.T, work.first_times[:, 1:]), bursts()


def _workspace(built: Assembly, remembered: int) -> tables.Workspace:
    state, width = built.state, built.state.shape[1]
    signals = np.zeros((tables.SIGNAL_ROWS, width))
    signals[tables.NEXT_SAMPLE], signals[tables.DUE] = built.fleet.phases, 1
    return tables.Workspace(
        state=state,
        stage=built.stage,
        slopes=np.zeros((5, *state.shape)),
        pending=np.zeros(state.shape),
        signals=signals,
        history=np.zeros((remembered, 4, width)),
        first_times=np.full((2, width), -1.0),
        failure=np.zeros(2, np.int64),
    )


def _bursts(
    laws: list[Law],
    built: Assembly,
    plan: tables.Schedule,
    work: tables.Workspace,
    output: tables.Output,
    step: float,
    done: int,
) -> Iterator[int]:
    """Take the plan's steps from `done` on, and yield how many are done after each burst."""
    total, burst = len(plan.times) - 1, max(1, 20_000 // (len(laws) + 1))
    while done < total:
        began, end = time.perf_counter(), min(total, done + burst)
        status = advance(built.fleet, plan, work, output, done, end)
        if status != tables.RUNNING:
            _fail(status, laws, built, work, plan.times, step, int(built.fleet.is_ring))
        done, burst = end, max(1, int(burst * min(20, BURST / (time.perf_counter() - began))))
        yield done


def incidents(first_times: Array) -> tuple[Incident, ...]:
    rows = np.flatnonzero(first_times >= 0)
    return tuple(Incident(int(row), float(first_times[row])) for row in rows[np.argsort(first_times[rows])])


def _fail(
    status: int,
    laws: list[Law],
    built: Assembly,
    work: tables.Workspace,
    times: Array,
    step: float,
    first_row: int,
) -> NoReturn:
    when, column = times[work.failure[0] + 1], int(work.failure[1])
    if status == tables.RAISED:
        try:
            if built.errors:
                raise built.errors[0]
            # Compiled code can't pass its exception on, so have the law raise it again.
            gap, speed = work.stage[tables.GAP].tolist(), work.stage[tables.SPEED].tolist()
            for i, law in enumerate(laws, 1):
                law.acceleration(gap[i], speed[i], speed[i - 1])
        except Exception as error:
            error.add_note(f"Raised in the simulation, at t={when:.6g} s.")
            raise
        raise KeyboardInterrupt  # it landed between a callback's entry and its try block
    crashes = incidents(work.first_times[tables.GAP, first_row:])
    crash = f" Vehicle {crashes[0].vehicle} had collided at t={crashes[0].time:.6g} s." if crashes else ""
    raise RuntimeError(
        f"The run diverged at t={when:.6g} s: vehicle {column - first_row} reached a speed of "
        f"{work.stage[tables.SPEED, column]:.3g} m/s, from {work.state[tables.SPEED, column]:.3g} m/s at a gap "
        f"of {work.state[tables.GAP, column]:.3g} m.{crash} If the law is unstable or undefined there, add "
        f"saturation or shorten the duration. If it is only stiff, pass a step below {step:g} s."
    )
