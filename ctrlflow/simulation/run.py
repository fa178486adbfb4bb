"""Drive the compiled integrator in short bursts, so that Ctrl-C and the progress bar get their turn."""

import time
from typing import NoReturn

import numpy as np

from .._checks import Array
from .._display import progress
from ..laws.base import Law
from . import tables
from .fleet import Assembly, assemble
from .integrator import advance
from .leader import Leader
from .schedule import default_step, schedule
from .start import Start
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
    fleet, state = built.fleet, built.state
    step = step or default_step(fleet, built.fastest)
    plan, shown, remembered = schedule(fleet, leader, duration, step, output_step or step)
    width = state.shape[1]
    signals = np.zeros((tables.SIGNAL_ROWS, width))
    signals[tables.NEXT_SAMPLE], signals[tables.DUE] = fleet.phases, 1
    work = tables.Workspace(
        state=state,
        stage=built.stage,
        slopes=np.zeros((5, *state.shape)),
        pending=np.zeros(state.shape),
        signals=signals,
        history=np.zeros((remembered, 4, width)),
        first_times=np.full((2, width), -1.0),
        failure=np.zeros(2, np.int64),
    )
    first_row = int(leader is None)  # the column that holds row 0
    output = tables.Output(*np.empty((3, len(shown), width - first_row)))
    done, total, burst = 0, len(plan.times) - 1, max(1, 20_000 // width)
    with progress(total, "Simulating", "step") as bar:
        while done < total:
            began, end = time.perf_counter(), min(total, done + burst)
            status = advance(fleet, plan, work, output, done, end)
            if status != tables.RUNNING:
                _fail(status, laws, built, work, plan.times, step, first_row)
            bar.update(end - done)
            done, burst = end, max(1, int(burst * min(20, BURST / (time.perf_counter() - began))))
    if leader is not None:
        output.speed[:, 0], output.gap[:, 0] = leader.speed(shown), np.nan
    return Trajectories(
        time=shown,
        position=output.position.T,
        speed=output.speed.T,
        gap=output.gap.T,
        length=length,
        collisions=_incidents(work.first_times[tables.GAP, first_row:]),
        negative_speeds=_incidents(work.first_times[tables.SPEED, first_row:]),
    )


def _incidents(first_times: Array) -> tuple[Incident, ...]:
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
    crashes = _incidents(work.first_times[tables.GAP, first_row:])
    crash = f" Vehicle {crashes[0].vehicle} had collided at t={crashes[0].time:.6g} s." if crashes else ""
    raise RuntimeError(
        f"The run diverged at t={when:.6g} s: vehicle {column - first_row} reached a speed of "
        f"{work.stage[tables.SPEED, column]:.3g} m/s, from {work.state[tables.SPEED, column]:.3g} m/s at a gap "
        f"of {work.state[tables.GAP, column]:.3g} m.{crash} If the law is unstable or undefined there, add "
        f"saturation or shorten the duration. If it is only stiff, pass a step below {step:g} s."
    )
