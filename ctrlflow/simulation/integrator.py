"""The compiled inner loop: classical Runge–Kutta over a prepared list of steps.

Samples and arrivals fall on the steps' boundaries, so nothing is rounded. A delayed command is read from a
cubic that each step leaves behind. Loops run along the vehicles, over slices, so that they vectorise.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from .._checks import Array
from .compiler import DONE, can_cache
from .tables import (
    ACCEL,
    BEFORE,
    COMMAND,
    DEMAND,
    DIVERGED,
    DUE,
    FELT,
    FILTER,
    FILTER_INPUTS,
    FRESH,
    GAP,
    LARGEST,
    LINK,
    NEXT_SAMPLE,
    RAISED,
    RUNNING,
    SAMPLES,
    SPEED,
    Fleet,
    Output,
    Schedule,
    Workspace,
)

# Nothing here allocates, and counting references would cost as much as the arithmetic.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "nogil": True}
_inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)
_shared = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)
_entry = numba.njit(cache=can_cache(), **_OPTIONS)


@intrinsic
def call_law(context: Any, address: Any, count: Any, arrays: Any) -> Any:
    """Call the C function at `address` with a count and a tuple of five arrays."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = [
            context.make_array(kind)(context, builder, builder.extract_value(args[2], i)).data
            for i, kind in enumerate(signature.args[2])
        ]
        kind = ir.FunctionType(args[1].type, [args[1].type, *(pointer.type for pointer in pointers)])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [args[1], *pointers])

    return numba.int64(numba.int64, numba.int64, arrays), generate


@_inner
def _copy(out: Array, x: Array) -> None:
    for i in range(len(out)):
        out[i] = x[i]


@_shared
def _accumulate(out: Array, weight: float, x: Array) -> None:
    if weight != 0:
        for i in range(len(out)):
            out[i] += weight * x[i]


@_shared
def _filter_row(out: Array, row: Array, order: int, x: Array, signals: Array, first: int, end: int) -> None:
    for i in range(len(out)):
        out[i] = row[order + 6]
    for j in range(order):
        _accumulate(out, row[j], x[FILTER + j, first:end])
    _accumulate(out, row[order], x[GAP, first:end])
    _accumulate(out, row[order + 1], x[SPEED, first:end])
    _accumulate(out, row[order + 2], x[SPEED, first - 1 : end - 1])
    _accumulate(out, row[order + 3], signals[DEMAND, first:end])
    _accumulate(out, row[order + 4], signals[FELT, first:end])
    _accumulate(out, row[order + 5], signals[LINK, first:end])


@_shared
def _recall(
    out: Array, column: int, when: float, nudge: float, step: int, times: Array, history: Array, before: Array
) -> None:
    """The commands of the columns from `column` on, at an earlier time. `nudge` picks the side of a jump."""
    if when + nudge < 0:
        _copy(out, before[column:])
        return
    low, high = max(0, step - len(history) + 1), step
    while low < high:
        middle = (low + high + 1) // 2
        if times[middle] <= when + nudge:
            low = middle
        else:
            high = middle - 1
    u = 3 * min(max((when - times[low]) / (times[low + 1] - times[low]), 0.0), 1.0)
    w1, w2, w3 = u * (u - 2) * (u - 3) / 2, -u * (u - 1) * (u - 3) / 2, u * (u - 1) * (u - 2) / 6
    nodes = history[low % len(history)]
    c0, c1, c2, c3 = nodes[0, column:], nodes[1, column:], nodes[2, column:], nodes[3, column:]
    for i in range(len(out)):
        out[i] = c0[i] + w1 * (c1[i] - c0[i]) + w2 * (c2[i] - c0[i]) + w3 * (c3[i] - c0[i])


@_shared
def _commands(
    fleet: Fleet, plan: Schedule, signals: Array, x: Array, rates: Array, pending: Array, step: int,
    part: float, sampling: bool, everyone: bool,
) -> bool:  # fmt: skip
    """Fill in the commands at the state `x`, this `part` of the way through the step."""
    last = x.shape[1] - 1
    if fleet.is_ring:
        x[SPEED, 0] = x[SPEED, last]
    else:
        c = plan.leader[step]
        x[SPEED, 0] = c[0] + part * (c[1] + part * (c[2] + part * c[3]))
        length = plan.times[step + 1] - plan.times[step]
        signals[COMMAND, 0] = (c[1] + part * (2 * c[2] + part * 3 * c[3])) / length
    for index in range(len(fleet.groups)):
        group = fleet.groups[index]
        first, end = group.first, group.end
        if not (sampling if group.period else everyone or group.live):
            continue
        out = signals[FRESH if group.period else COMMAND, first:end]
        gap, speed, lead_speed = x[GAP, first:end], x[SPEED, first:end], x[SPEED, first - 1 : end - 1]
        demand = out if group.matrix < 0 else signals[DEMAND, first:end]
        arrays = (fleet.numbers[group.parameters :], gap, speed, lead_speed, demand)
        if call_law(group.law, end - first, arrays) != DONE:
            return False
        if group.matrix >= 0:
            row = fleet.numbers[group.matrix + group.order * (group.order + FILTER_INPUTS) :]
            _filter_row(out, row, group.order, x, signals, first, end)
        if group.control:
            own = FILTER + group.order
            updates = (pending if group.period else rates)[min(own, len(x) - 1), first:]
            if call_law(group.control, end - first, (gap, speed, lead_speed, updates, out)) != DONE:
                return False
        if group.period:
            for i in range(first, end):
                if signals[DUE, i]:
                    signals[COMMAND, i] = signals[FRESH, i]
    if fleet.is_ring:
        signals[COMMAND, 0] = signals[COMMAND, last]
    return True


@_inner
def _rates(
    fleet: Fleet,
    plan: Schedule,
    work: Workspace,
    x: Array,
    rates: Array,
    step: int,
    part: float,
    sampling: bool,
) -> None:
    """The rates of change of the state `x`, given the commands."""
    signals = work.signals
    now = plan.times[step] + part * (plan.times[step + 1] - plan.times[step])
    nudge = 4 * plan.tolerance * (1 - 2 * part)
    closing, ahead, speed = rates[GAP, 1:], x[SPEED, :-1], x[SPEED, 1:]
    for i in range(len(closing)):
        closing[i] = ahead[i] - speed[i]
    rates[GAP, 0] = x[SPEED, 0]
    for index in range(len(fleet.groups)):
        group = fleet.groups[index]
        first, end = group.first, group.end
        lowest, highest, lag = group.lowest, group.highest, group.lag
        accel, command = rates[SPEED, first:end], signals[COMMAND, first:end]
        if group.delay:
            command = signals[FRESH, first:end]
            _recall(command, first, now - group.delay, nudge, step, plan.times, work.history, signals[BEFORE])
        applied = rates[ACCEL, first:end] if lag else accel
        for i in range(len(applied)):
            floored = lowest if command[i] < lowest else command[i]
            applied[i] = highest if floored > highest else floored
        if lag:
            lagging = x[ACCEL, first:end]
            for i in range(len(accel)):
                accel[i] = lagging[i]
                applied[i] = (applied[i] - lagging[i]) * (1 / lag)
        if group.order == 0 or (group.period and not sampling):
            continue
        if group.listens:
            link = signals[LINK, first:end]
            if group.link_delay:
                when = now - group.link_delay
                _recall(link, first - 1, when, nudge, step, plan.times, work.history, signals[BEFORE])
            else:
                _copy(link, signals[COMMAND, first - 1 :])
            if lag or not group.period:  # otherwise a sampler reads the acceleration from just before
                _copy(signals[FELT, first:end], accel)
        for j in range(group.order):
            out = (work.pending if group.period else rates)[FILTER + j, first:end]
            row = fleet.numbers[group.matrix + j * (group.order + FILTER_INPUTS) :]
            _filter_row(out, row, group.order, x, signals, first, end)


@_inner
def _between(work: Workspace, out: Array, length: float, part: float) -> None:
    """The state this `part` of the way through a step, from the four slopes."""
    w1 = length * part * (1 + part * (part * 2 / 3 - 1.5))
    w2, w4 = length * part * part * (1 - part * 2 / 3), length * part * part * (part * 2 / 3 - 0.5)
    for row in range(len(out)):
        target, start, slopes = out[row], work.state[row], work.slopes
        k1, k2, k3, k4 = slopes[0, row], slopes[1, row], slopes[2, row], slopes[3, row]
        for i in range(len(target)):
            target[i] = start[i] + (w1 * k1[i] + w2 * (k2[i] + k3[i]) + w4 * k4[i])


@_inner
def _try_step(fleet: Fleet, plan: Schedule, work: Workspace, step: int, due: bool, guess: bool) -> bool:
    """Leave the state at the step's end in `stage`, and the step's commands in the history."""
    length, signals, x = plan.times[step + 1] - plan.times[step], work.signals, work.stage
    nodes = work.history[step % len(work.history)]
    for k in range(4):
        part = 0.0 if k == 0 else 1.0 if k == 3 else 0.5
        for row in range(len(x)):
            target, start, slope = x[row], work.state[row], work.slopes[max(k - 1, 0), row]
            for i in range(len(target)):
                target[i] = start[i] + part * length * slope[i]
        rates, sampling = work.slopes[k], due and k == 0
        if not _commands(fleet, plan, signals, x, rates, work.pending, step, part, sampling, k == 0):
            return False
        if k == 0 and fleet.remembers:
            for node in range(4 if guess else 1):
                _copy(nodes[node], signals[COMMAND])
        _rates(fleet, plan, work, x, rates, step, part, sampling)
    for node in range(1 if fleet.remembers else 3, 4):
        _between(work, x, length, node / 3)
        if fleet.remembers:
            if not _commands(fleet, plan, signals, x, work.slopes[4], work.pending, step, node / 3, False, True):
                return False
            _copy(nodes[node], signals[COMMAND])
    return True


@_inner
def _mark_due(fleet: Fleet, signals: Array, now: float) -> bool:
    due = False
    for index in range(len(fleet.groups)):
        group = fleet.groups[index]
        for i in range(group.first, group.end if group.period else 0):
            signals[DUE, i] = now >= signals[NEXT_SAMPLE, i]
            if signals[DUE, i]:
                due = True
                signals[SAMPLES, i] += 1
                signals[NEXT_SAMPLE, i] = fleet.phases[i] + signals[SAMPLES, i] * group.period
    return due


@_inner
def _finish_samples(fleet: Fleet, work: Workspace) -> None:
    for index in range(len(fleet.groups)):
        group = fleet.groups[index]
        for i in range(group.first, group.end if group.period else 0):
            work.signals[FELT, i] = work.slopes[3, SPEED, i]
            if work.signals[DUE, i]:
                for row in range(FILTER, FILTER + group.order + group.extra):
                    work.stage[row, i] = work.pending[row, i]


@_inner
def _watch(work: Workspace, step: int, start: float, end: float) -> bool:
    """Note first collisions and negative speeds between `state` and `stage`. False once the run diverges."""
    gap, speed = work.stage[GAP, 1:], work.stage[SPEED, 1:]
    alarms = 0
    for i in range(len(gap)):
        alarms += 1 - ((gap[i] >= 0) & (speed[i] >= 0) & (speed[i] < LARGEST))
    for i in range(1, len(gap) + 1 if alarms else 0):
        if not (abs(work.stage[SPEED, i]) < LARGEST and abs(work.stage[GAP, i]) < 1e300):
            work.failure[0], work.failure[1] = step, i
            return False
        for row in (GAP, SPEED):
            before, after = max(work.state[row, i], 0.0), work.stage[row, i]
            if after < -1e-9 and work.first_times[row, i] < 0:
                work.first_times[row, i] = start + (end - start) * before / (before - after)
    return True


@_inner
def _record(fleet: Fleet, state: Array, output: Output, row: int) -> None:
    skip = 1 if fleet.is_ring else 0
    _copy(output.speed[row], state[SPEED, skip:])
    _copy(output.gap[row], state[GAP, skip:])
    position, place = output.position[row], state[GAP, 0]
    position[0] = place
    gaps, behind = state[GAP, 1:], position[1 - skip :]
    for i in range(len(gaps)):
        place -= gaps[i]
        behind[i] = place


@_entry
def advance(fleet: Fleet, plan: Schedule, work: Workspace, output: Output, first: int, end: int) -> int:
    """Take the steps from `first` up to `end`."""
    signals = work.signals
    if first == 0:
        # Before the start, every vehicle commanded what it does at the start.
        for row in range(len(work.state)):
            _copy(work.stage[row], work.state[row])
        if not _commands(fleet, plan, signals, work.stage, work.slopes[4], work.pending, 0, 0.0, True, True):
            return RAISED
        _copy(signals[BEFORE], signals[COMMAND])
        signals[BEFORE, 0] *= fleet.is_ring
        _record(fleet, work.state, output, 0)
    for step in range(first, end):
        start, stop = plan.times[step], plan.times[step + 1]
        due = fleet.samples and _mark_due(fleet, signals, start + 2 * plan.tolerance)
        # A delay shorter than the step reads the step's own commands. Each try gains an order.
        for attempt in range(4 if plan.shortest_delay < stop - start - 4 * plan.tolerance else 1):
            if not _try_step(fleet, plan, work, step, due, attempt == 0):
                work.failure[0] = step
                return RAISED
        if fleet.samples:
            _finish_samples(fleet, work)
        if not _watch(work, step, start, stop):
            return DIVERGED
        for row in range(len(work.state)):
            _copy(work.state[row], work.stage[row])
        if plan.rows[step + 1] >= 0:
            _record(fleet, work.state, output, plan.rows[step + 1])
    return RUNNING
