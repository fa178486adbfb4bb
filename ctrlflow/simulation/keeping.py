"""What is kept of a step that has been accepted: the output's samples, and first collisions and reversals."""

from typing import Any

from .._numba import inner, pasted, shared
from .interpreter import Machine
from .step import END, SCRATCH, START, Stepper, entry_within, evaluate, state_within
from .tables import EVERYTHING, LARGEST, RUNNING, Equations, Output

_BELOW_ZERO = -1e-9
_LOOKS = 16  # at a step in which a gap or a speed may dip below zero


@inner
def record(stepper: Stepper, equations: Equations, output: Output, row: int, length: float, share: float) -> None:
    n, states, at = len(equations.lanes), stepper.states, (END if share else START) * stepper.size
    if 0 < share < 1:
        at = SCRATCH * stepper.size
        state_within(stepper, states, at, length, share, 2 * n + 1)
    head = output.speed.shape[1] - n  # 1 for a platoon, whose head has a row
    # On a ring the first vehicle's own position is kept, so its gap isn't taken off.
    place = states[at + 2 * n] + (0.0 if head else states[at + equations.lanes[0]])
    output.position[row, 0] = place
    for i in range(n):
        gap, speed = states[at + equations.lanes[i]], states[at + n + equations.lanes[i]]
        place -= gap
        output.gap[row, head + i], output.position[row, head + i] = gap, place
        output.speed[row, head + i] = equations.slowest[i] if speed < equations.slowest[i] else speed


@pasted
def record_motion(
    machine: Machine, stepper: Stepper, equations: Equations, output: Output, now: Any, length: float
) -> int:
    """The accelerations and commands at the output's times in this step. At a jump, they are those just after it."""
    m, n, last = machine.memory, len(equations.lanes), len(output.times) - 1
    head = output.speed.shape[1] - n
    while now.felt <= last:
        since, side = output.times[now.felt] - now.time, -1.0 if now.felt == last else 1.0
        if since > length - side * stepper.resolution:
            break
        share = min(max(since / length, 0.0), 1.0)
        state_within(stepper, m, 0, length, share, stepper.size)
        status = evaluate(machine, stepper, EVERYTHING, now.time + share * length, side, now.piece, now.step)
        if status != RUNNING:
            return status
        if head:
            output.motion[0, now.felt, 0] = output.motion[1, now.felt, 0] = m[equations.tracks + 1]
        for i in range(n):
            output.motion[0, now.felt, head + i] = m[stepper.size + n + equations.lanes[i]]
            output.motion[1, now.felt, head + i] = m[equations.commands + equations.lanes[i]]
        now.felt += 1
    return RUNNING


@shared
def watch(stepper: Stepper, first_times: Any, vehicles: int, time: float, length: float) -> int:
    """Note when each gap and speed first falls below zero. Returns a lane that has diverged, or −1."""
    states, slopes, start, end = stepper.states, stepper.slopes, START * stepper.size, END * stepper.size
    last, alarms = (stepper.stages - 1) * stepper.size, 0
    for i in range(2 * vehicles):
        alarms += 1 - (_stays_positive(states[start + i], states[end + i], slopes[i], slopes[last + i], length))
    for i in range(2 * vehicles if alarms else 0):
        before, after = states[start + i], states[end + i]
        if not abs(after) < (LARGEST if i >= vehicles else 1e300):
            return i % vehicles
        if first_times[i] == -1 and not _stays_positive(before, after, slopes[i], slopes[last + i], length):
            share = _first_below_zero(stepper, i, length)
            first_times[i] = time + share * length if share <= 1 else -1
    return -1


@inner
def _stays_positive(before: float, after: float, first_slope: float, last_slope: float, length: float) -> bool:
    """By the control points of the cubic through the two ends."""
    inside = (before + length / 3 * first_slope >= 0) & (after - length / 3 * last_slope >= 0)
    return inside & (after >= 0) & (after < LARGEST)


@inner
def _first_below_zero(stepper: Stepper, index: int, length: float) -> float:
    for look in range(_LOOKS + 1):
        if entry_within(stepper, index, length, look / _LOOKS) < _BELOW_ZERO:
            low, high = max(look - 1, 0) / _LOOKS, look / _LOOKS
            for _ in range(30):
                middle = (low + high) / 2
                low, high = (low, middle) if entry_within(stepper, index, length, middle) < 0 else (middle, high)
            return high
    return 2.0
