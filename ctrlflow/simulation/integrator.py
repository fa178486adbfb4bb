"""The one integrator: it chooses each step, and cuts it wherever something is sampled, arrives or turns a corner."""

import math
from typing import Any

from .._numba import borrowed, inner, kernel, pasted, pointer
from . import tables
from .interpreter import Machine
from .keeping import record, record_motion, watch
from .step import END, START, Stepper, copy, evaluate, first_kink, guess_history, note_signals, step_error, try_step
from .tables import JUMP, KINK, NODES, RUNNING, SMOOTH, Equations, History, Method, Output, Plan, Workspace

_PRIMINGS = 8
_ECHOES = 1000  # cuts a second
_STOPPED = 1e-6  # s: a vehicle that would stop within this time has


@kernel("the simulator")
def advance(
    equations: Equations, method: Method, plan: Plan, history: History, work: Workspace, output: Output, tries: int
) -> int:
    """Go on for so many tries at a step."""
    equations, plan, history, output = borrowed(equations), borrowed(plan), borrowed(history), borrowed(output)
    machine = Machine(
        pointer(equations.memory), pointer(equations.lists), pointer(equations.operations), pointer(equations.tapes),
        pointer(history.differences), pointer(history.spans), pointer(history.before),
        len(history.before), len(history.spans) - 1, 300 + 4 * len(equations.lanes),
    )  # fmt: skip
    stepper = Stepper(
        equations.size, pointer(work.states), pointer(work.slopes), pointer(work.weights), pointer(work.nodes),
        len(method.shares), pointer(method.weights), pointer(method.shares), pointer(method.error),
        pointer(method.dense), method.inner_nodes,
        pointer(equations.remembered), len(equations.remembered),
        pointer(equations.kinks), pointer(work.saturating), len(equations.kinks) if plan.tolerance else 0,
        pointer(plan.knots), pointer(plan.cubics), len(plan.cubics), equations.tracks, plan.cubics.shape[1],
        plan.resolution,
    )  # fmt: skip
    now, samples, first_times = work.progress[0], pointer(work.samples), pointer(work.first_times)
    if not now.is_primed:
        now.is_primed = 1
        status = _prime(machine, stepper, equations, history)
        if status != RUNNING:
            return status
    for _ in range(tries):
        if now.time >= plan.duration:
            break
        if len(plan.delays) and now.step >= machine.mask - 1:
            oldest = history.spans[(now.step + 2) & machine.mask, 0]
            if oldest > now.time - plan.delays[-1] - 8 * plan.resolution:
                return tables.HISTORY_FULL
        status = _start_afresh(machine, stepper, equations, plan, history, samples, now) if now.is_cut else RUNNING
        if status == RUNNING:
            status = _try(machine, stepper, equations, plan, history, output, first_times, now)
        if status != RUNNING:
            return status
    if now.time < plan.duration:
        return RUNNING
    # Leave every signal in the memory as it is at the end, for a leg that follows.
    copy(machine.memory, 0, stepper.states, START * stepper.size, stepper.size)
    status = evaluate(machine, stepper, tables.EVERYTHING, now.time, -1.0, max(now.piece - 1, 0), now.step - 1)
    return tables.FINISHED if status == RUNNING else status


@pasted
def _prime(machine: Machine, stepper: Stepper, equations: Equations, history: History) -> int:
    """Before the start, every vehicle commanded what it does at the start."""
    for i in range(len(equations.clocks)):
        if equations.clocks[i, 3] == tables.MARK:
            machine.memory[int(equations.clocks[i, 2])] = 1.0
    for _ in range(_PRIMINGS):
        for tape in range(tables.SAMPLE, tables.EVERYTHING - 1, tables.EVERYTHING - tables.SAMPLE):
            status = evaluate(machine, stepper, tape, 0.0, 1.0, 0, -1)
            if status != RUNNING:
                return status
        note_signals(machine, stepper, 0, 0)
        changed = False
        for i in range(machine.signals):
            if history.stood[i]:
                changed |= history.before[i] != stepper.nodes[i]
                history.before[i] = stepper.nodes[i]
        if not changed:
            break
    copy(stepper.states, START * stepper.size, machine.memory, 0, stepper.size)
    copy(stepper.nodes, 0, machine.before, 0, machine.signals)
    return RUNNING


@pasted
def _start_afresh(
    machine: Machine, stepper: Stepper, equations: Equations, plan: Plan, history: History, samples: Any, now: Any
) -> int:
    """At a cut: take the samples that are due, find the slopes just after it, and find the next cut."""
    m, n, soon = machine.memory, stepper.size, now.time + plan.resolution
    smoothness = KINK if now.step == 0 or plan.corners[now.corner] <= soon else SMOOTH
    while plan.corners[now.corner] <= soon:
        now.corner += 1
    is_due = now.next_sample <= soon
    is_echo = smoothness == SMOOTH and not is_due
    if is_due:
        smoothness, now.next_sample = KINK, _tick(m, equations.clocks, equations.script, samples, soon)
    copy(m, 0, stepper.states, START * n, n)
    for tape in (tables.FEEL, tables.SAMPLE, tables.UPDATE, tables.EVERYTHING):
        if tape == tables.EVERYTHING or (is_due and (now.step > 0 or tape != tables.FEEL)):
            side, piece = (-1.0, max(now.piece - 1, 0)) if tape == tables.FEEL else (1.0, now.piece)
            status = evaluate(machine, stepper, tape, now.time, side, piece, now.step - 1)
            if status != RUNNING:
                return status
    copy(stepper.slopes, 0, m, n, n)
    copy(stepper.nodes, machine.signals, stepper.nodes, 0, machine.signals)
    note_signals(machine, stepper, 0, 0)
    # With no lag between them, jumps pass from delay to delay and multiply without end. So those have a budget.
    if not is_echo or now.echoes * len(plan.delays) < _ECHOES * (5 + now.time):
        for i in range(machine.signals):
            if abs(stepper.nodes[i] - stepper.nodes[machine.signals + i]) > 1e-9 * (1 + abs(stepper.nodes[i])):
                smoothness = JUMP
        now.echoes += is_echo and smoothness == JUMP
    now.is_cut, now.next_cut = 0, min(plan.corners[now.corner], now.next_sample)
    _follow_arrivals(plan, history, now, smoothness)
    return RUNNING


@inner
def _tick(memory: Any, clocks: Any, script: Any, samples: Any, soon: float) -> float:
    """Mark the vehicles that are due, and give them their draws. Returns the time of the next sample."""
    earliest = math.inf
    for i in range(len(clocks)):
        period, phase = clocks[i, 0], clocks[i, 1]
        is_due = phase + samples[i] * period <= soon
        if clocks[i, 3] == tables.MARK:
            memory[int(clocks[i, 2])] = is_due
        elif is_due:
            memory[int(clocks[i, 2])] = script[int(clocks[i, 3]) + samples[i]]
        samples[i] += is_due
        earliest = min(earliest, phase + samples[i] * period)
    return earliest


@inner
def _follow_arrivals(plan: Plan, history: History, now: Any, smoothness: int) -> None:
    """A jump or a kink comes out of each delay once more, one order smoother. That is a cut too."""
    spans, mask = history.spans, len(history.spans) - 1
    for j in range(len(plan.delays)):
        step = max(history.next_arrival[j], now.step - mask)
        while step < now.step:
            if spans[step & mask, 2] < plan.smoothest:
                if spans[step & mask, 0] + plan.delays[j] > now.time + plan.resolution:
                    now.next_cut = min(now.next_cut, spans[step & mask, 0] + plan.delays[j])
                    break
                smoothness = min(smoothness, int(spans[step & mask, 2]) + 1)
            step += 1
        history.next_arrival[j] = step
    spans[now.step & mask, 2] = smoothness
    for delay in plan.delays:
        if smoothness < plan.smoothest and delay > plan.resolution:
            now.next_cut = min(now.next_cut, now.time + delay)
            break


@inner
def _step_end(plan: Plan, output: Output, now: Any) -> float:
    stop = now.next_cut if now.next_cut < plan.duration - 4 * plan.resolution else plan.duration
    if not plan.tolerance:
        end = (math.floor((now.time + plan.resolution) / plan.step) + 1) * plan.step
        if plan.lands and output.times[max(now.shown, 1)] < end + plan.resolution:
            end = output.times[max(now.shown, 1)]
        return end if end < stop - plan.resolution or (end < stop + plan.resolution < plan.duration) else stop
    length = min(now.proposal, plan.step)
    if len(plan.delays) and length < plan.passes * plan.delays[0]:  # shorter steps cost less than repeating each
        length = min(length, plan.delays[0])
    room = stop - now.time
    return stop if room <= length + plan.resolution else now.time + min(length, room / 2)


@pasted
def _try(
    machine: Machine, stepper: Stepper, equations: Equations, plan: Plan, history: History, output: Output,
    first_times: Any, now: Any,
) -> int:  # fmt: skip
    end = _step_end(plan, output, now)
    if plan.finds_stops:
        end = min(end, now.time + _short_of_a_stop(stepper, equations))
    length, slot, n = end - now.time, now.step & machine.mask, stepper.size
    history.spans[slot, 0], history.spans[slot, 1] = now.time, length
    overlaps = len(plan.delays) > 0 and plan.delays[0] < length - 4 * plan.resolution
    if overlaps:
        guess_history(machine, stepper, now.step, length, history.spans[slot, 2] == SMOOTH)
    now.tries += end < now.next_cut - plan.resolution
    change = 0.0
    for _ in range(plan.passes if overlaps else 1):
        copy(stepper.states, 2 * n, stepper.states, END * n, n if overlaps and plan.tolerance else 0)
        status = try_step(machine, stepper, now.time, length, now.piece, now.step)
        if status != RUNNING:
            return status
    if plan.tolerance:
        for i in range(n if overlaps else 0):
            change = max(change, abs(stepper.states[END * n + i] - stepper.states[2 * n + i]))
        error = (step_error(machine, stepper, length, now.step) + change) / plan.tolerance
        if not _accepts(machine, stepper, plan, now, length, error):
            if length > 16 * plan.resolution:
                return RUNNING
            if math.isfinite(error):
                return tables.STALLED
    if plan.watches:
        now.culprit = watch(stepper, first_times, len(equations.lanes), now.time, length)
        if now.culprit >= 0:
            now.next_cut = end
            return tables.DIVERGED
    while now.shown < len(output.times) and output.times[now.shown] <= end + plan.resolution:
        behind = end - output.times[now.shown]
        share = 1.0 if behind <= plan.resolution else 1 - behind / length
        record(stepper, equations, output, now.shown, length, share if now.shown else 0.0)
        now.shown += 1
    status = record_motion(machine, stepper, equations, output, now, length) if len(output.motion) else RUNNING
    _move_on(machine, stepper, plan, history, now, end)
    if plan.finds_stops and _halt(stepper, equations):
        now.is_cut = 1
    return status


@inner
def _short_of_a_stop(stepper: Stepper, equations: Equations) -> float:
    """Nine tenths of the time until a vehicle stops. So steps close in on that jump, and none has it inside."""
    soonest, first = math.inf, len(equations.lanes)
    for lane in equations.stoppers:
        speed, braking = stepper.states[START * stepper.size + first + lane], -stepper.slopes[first + lane]
        if braking > 0 and _STOPPED * braking < speed < soonest * braking:
            soonest = speed / braking
    return 0.9 * soonest


@inner
def _halt(stepper: Stepper, equations: Equations) -> bool:
    """Stop the vehicles that have all but stopped, and say whether there were any."""
    halted, first = False, len(equations.lanes)
    for lane in equations.stoppers:
        place = START * stepper.size + first + lane
        if 0 < stepper.states[place] <= -_STOPPED * stepper.slopes[first + lane]:
            stepper.states[place], halted = 0.0, True
    return halted


@inner
def _accepts(machine: Machine, stepper: Stepper, plan: Plan, now: Any, length: float, error: float) -> bool:
    """Whether the step stands. Either way, this proposes the next length."""
    if not math.isfinite(error):
        for i in range(stepper.size, stepper.stages * stepper.size if length > 16 * plan.resolution else 0):
            stepper.slopes[i] = 0.0  # NaN would outlast a weight of zero
        now.proposal = length / 5
        return False
    share = first_kink(machine, stepper, length, plan.tolerance)
    if share < 1 and length > 1e4 * plan.resolution:
        now.proposal = share * length
        return False
    if error > 1:
        now.proposal = length * max(0.9 * error**-0.2, 0.15)
        return False
    # The last error damps the swings in the length where stability, not accuracy, limits it.
    growth = min(0.9 * max(error, 1e-9) ** -0.17 * now.last_error**0.04, 8.0)
    now.proposal = max(length * growth, now.proposal if growth > 1 else 0.0)
    now.last_error = max(error, 1e-4)
    return True


@inner
def _move_on(machine: Machine, stepper: Stepper, plan: Plan, history: History, now: Any, end: float) -> None:
    """The step's end becomes the next one's start."""
    n = stepper.size
    copy(stepper.states, START * n, stepper.states, END * n, n)
    copy(stepper.slopes, 0, stepper.slopes, (stepper.stages - 1) * n, n)
    copy(stepper.nodes, 0, stepper.nodes, (NODES - 1) * machine.signals, machine.signals)
    copy(stepper.saturating, 0, stepper.saturating, stepper.kink_count, stepper.kink_count)
    now.time, now.step, now.is_cut = end, now.step + 1, end >= now.next_cut - plan.resolution
    history.spans[now.step & machine.mask, 2] = SMOOTH
    while now.piece + 1 < stepper.pieces and plan.knots[now.piece + 1] <= end + plan.resolution:
        now.piece += 1
