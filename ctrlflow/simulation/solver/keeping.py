"""What is kept of a step that has been accepted: the output's samples, and first collisions and reversals."""

import math
from typing import Any

from ..._numba import pasted, shared
from .interpreter import AFTER, BEFORE, evaluate
from .rows import each, never_inlined, summed
from .step import state_within, weigh_within
from .tables import BELOW_ZERO, COLLISION, END, EVERYTHING, LARGEST, NEVER, REVERSAL, RUNNING, SCRATCH, START, Solver

_LOOKS = 16  # at a step in which a gap or a speed may dip below zero


@pasted
def record(solver: Solver, now: Any, length: float, end: float) -> None:
    """The positions, speeds and gaps at the output's times in this step."""
    times, resolution = solver.output.times, solver.plan.resolution
    while now.shown < len(times) and times[now.shown] <= end + resolution:
        behind = end - times[now.shown]
        share = 1.0 if behind <= resolution else 1 - behind / length
        _record_sample(solver, now.shown, length, share if now.shown else 0.0)
        now.shown += 1


@pasted
def _record_sample(solver: Solver, sample: int, length: float, share: float) -> None:
    columns, slowest, output = solver.equations.columns, solver.equations.slowest, solver.output
    n, state = len(columns), solver.work.states[END if share else START]
    if 0 < share < 1:
        state = solver.work.states[SCRATCH]
        state_within(solver, state, length, share, 2 * n + 1)
    head = output.speed.shape[1] - n  # 1 for a platoon, whose head has a row
    # On a ring the first vehicle's own position is kept, so its gap isn't taken off.
    place = state[2 * n] + (0.0 if head else state[columns[0]])
    output.position[sample, 0] = place
    gaps, speeds, places = output.gap[sample][head:], output.speed[sample][head:], output.position[sample][head:]
    for i in range(n):
        gap, speed = state[columns[i]], state[n + columns[i]]
        place -= gap
        gaps[i], places[i], speeds[i] = gap, place, slowest[i] if speed < slowest[i] else speed


@pasted
def record_motion(solver: Solver, now: Any, length: float) -> int:
    """The accelerations, commands and states at the output's times in this step. At a jump, those just after it."""
    equations, output = solver.equations, solver.output
    m, n, last = equations.memory, len(equations.columns), len(output.times) - 1
    head = output.speed.shape[1] - n
    while now.motions <= last:
        since, side = output.times[now.motions] - now.time, BEFORE if now.motions == last else AFTER
        if since > length - side * solver.plan.resolution:
            break
        share = min(max(since / length, 0.0), 1.0)
        state_within(solver, m, length, share, equations.size)
        status = evaluate(solver, EVERYTHING, now.time + share * length, side, now.piece, now.step)
        if status != RUNNING:
            return status
        for series in range(len(output.motion)):
            row = output.motion[series, now.motions]
            if head:  # whose acceleration stands for its command, and which has no states
                row[0] = m[equations.tracks + 1] if series < 2 else math.nan
            for i in each(n):
                row[head + i] = m[equations.shown[series, i]]
        now.motions += 1
    return RUNNING


@shared
def watch(solver: Solver, time: float, length: float) -> int:
    """Note when each gap and speed first falls below zero. Returns a column that has diverged, or −1."""
    never_inlined()
    work, n, stages = solver.work, len(solver.equations.columns), len(solver.method.shares)
    start, end, first, last = work.states[START], work.states[END], work.slopes[0], work.slopes[stages - 1]
    calm = 0
    for i in each(2 * n):
        calm += summed(_stays_positive(start[i], end[i], first[i], last[i], length))
    if calm == 2 * n:
        return -1
    for j in range(2 * n):
        first_times, column = work.first_times[COLLISION if j < n else REVERSAL], j % n
        if not abs(end[j]) < (1e300 if j < n else LARGEST):
            return column
        if first_times[column] == NEVER and not _stays_positive(start[j], end[j], first[j], last[j], length):
            share = _first_below_zero(solver, j, length)
            first_times[column] = time + share * length if share <= 1 else NEVER
    return -1


@shared
def _stays_positive(before: Any, after: Any, first_slope: Any, last_slope: Any, length: float) -> Any:
    """By the control points of the cubic through the two ends."""
    inside = (before + length / 3 * first_slope >= 0) & (after - length / 3 * last_slope >= 0)
    return inside & (after >= 0) & (after < LARGEST)


@shared
def _first_below_zero(solver: Solver, index: int, length: float) -> float:
    """The share of the step at which this entry of the state does so, or 2 if it doesn't."""
    for look in range(_LOOKS + 1):
        if _entry_within(solver, index, length, look / _LOOKS) < BELOW_ZERO:
            low, high = max(look - 1, 0) / _LOOKS, look / _LOOKS
            for _ in range(30):
                middle = (low + high) / 2
                low, high = (low, middle) if _entry_within(solver, index, length, middle) < 0 else (middle, high)
            return high
    return 2.0


@shared
def _entry_within(solver: Solver, index: int, length: float, share: float) -> float:
    never_inlined()
    weigh_within(solver, length, share)
    value = solver.work.states[START, index]
    for stage in range(len(solver.method.shares)):
        value += solver.work.weights[stage] * solver.work.slopes[stage, index]
    return value
