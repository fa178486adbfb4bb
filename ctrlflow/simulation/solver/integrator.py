"""The one integrator: it chooses each step, and cuts it wherever something is sampled, arrives or turns a corner."""

import math
from typing import Any

from ..._numba import pasted, shared
from . import tables
from .interpreter import AFTER, BEFORE, evaluate
from .keeping import record, record_motion, watch
from .rows import each, summed
from .step import copy, first_kink, guess_history, note_signals, step_error, try_step
from .tables import (
    BEGIN,
    END,
    JUMP,
    KINK,
    LENGTH,
    NODES,
    PERIOD,
    PHASE,
    PLACE,
    RUNNING,
    SCRATCH,
    SCRIPT,
    SMOOTH,
    SMOOTHNESS,
    START,
    Solver,
)
from .windows import renew_windows

_PRIMINGS = 8
_ECHOES = 1000  # cuts a second
_STOPPED = 1e-6  # s: a vehicle that would stop within this time has
# The step control is Gustafsson's PI controller, with the constants of Hairer and Wanner's DOPRI5.
_SAFETY, _ERROR_POWER, _DAMPING = 0.9, 0.2, 0.04
_PROPORTIONAL = 0.17  # _ERROR_POWER − 0.75·_DAMPING
_MOST_SHRINKING, _MOST_GROWTH = 0.15, 8.0  # ours: factors from one step's length to the next


def advance(solver: Solver, tries: int) -> int:
    """Go on for so many tries at a step."""
    plan, now = solver.plan, solver.work.progress[0]
    if not now.is_primed:
        now.is_primed = 1
        status = _prime(solver)
        if status != RUNNING:
            return status
    for _ in range(tries):
        if now.time >= plan.duration:
            break
        if _is_history_full(solver, now):
            return tables.HISTORY_FULL
        status = _start_afresh(solver, now) if now.is_cut else RUNNING
        if status == RUNNING:
            status = _try(solver, now)
        if status != RUNNING:
            return status
        if len(solver.equations.windows):
            renew_windows(solver, now)
    if now.time < plan.duration:
        return RUNNING
    # Leave every signal in the memory as it is at the end, for a leg that follows.
    copy(solver.equations.memory, solver.work.states[START])
    status = evaluate(solver, tables.EVERYTHING, now.time, BEFORE, max(now.piece - 1, 0), now.step - 1)
    return tables.FINISHED if status == RUNNING else status


@shared
def _is_history_full(solver: Solver, now: Any) -> bool:
    plan, spans = solver.plan, solver.history.spans
    if len(plan.delays) == 0 or now.step + 2 < len(spans):
        return False
    oldest = spans[(now.step + 2) & (len(spans) - 1), BEGIN]
    return oldest > now.time - plan.delays[len(plan.delays) - 1] - 8 * plan.resolution


@pasted
def _prime(solver: Solver) -> int:
    """Before the start, every vehicle commanded what it does at the start."""
    m, clocks, history, first = solver.equations.memory, solver.equations.clocks, solver.history, solver.work.nodes[0]
    for i in range(len(clocks)):
        if clocks[i, SCRIPT] == tables.MARK:
            m[int(clocks[i, PLACE])] = 1.0
    for _ in range(_PRIMINGS):
        for tape in (tables.SAMPLE, tables.EVERYTHING):
            status = evaluate(solver, tape, 0.0, AFTER, 0, -1)
            if status != RUNNING:
                return status
        note_signals(solver, 0)
        changed = False
        for i in range(len(first)):
            if history.starts_live[i]:
                changed |= history.before[i] != first[i]
                history.before[i] = first[i]
        if not changed:
            break
    copy(solver.work.states[START], m)
    copy(first, history.before)
    return RUNNING


@pasted
def _start_afresh(solver: Solver, now: Any) -> int:
    """At a cut: take the samples that are due, find the slopes just after it, and find the next cut."""
    plan, work, m = solver.plan, solver.work, solver.equations.memory
    soon = now.time + plan.resolution
    smoothness = KINK if now.step == 0 or plan.corners[now.corner] <= soon else SMOOTH
    while plan.corners[now.corner] <= soon:
        now.corner += 1
    is_due = now.next_sample <= soon
    is_echo = smoothness == SMOOTH and not is_due
    if is_due:
        smoothness, now.next_sample = KINK, _tick(solver, soon)
    copy(m, work.states[START])
    for tape in (tables.PRESAMPLE, tables.SAMPLE, tables.UPDATE, tables.EVERYTHING):
        if tape == tables.EVERYTHING or (is_due and (now.step > 0 or tape != tables.PRESAMPLE)):
            side, piece = (BEFORE, max(now.piece - 1, 0)) if tape == tables.PRESAMPLE else (AFTER, now.piece)
            status = evaluate(solver, tape, now.time, side, piece, now.step - 1)
            if status != RUNNING:
                return status
    copy(work.slopes[0], m[solver.equations.size :])
    before, after = work.nodes[1], work.nodes[0]
    copy(before, after)
    note_signals(solver, 0)
    # With no lag between them, jumps pass from delay to delay and multiply without end. So those have a budget.
    if not is_echo or now.echoes * len(plan.delays) < _ECHOES * (5 + now.time):
        for i in each(len(after)):
            if summed(abs(after[i] - before[i]) > 1e-9 * (1 + abs(after[i]))):
                smoothness = JUMP
        now.echoes += is_echo and smoothness == JUMP
    now.is_cut, now.next_cut = 0, min(plan.corners[now.corner], now.next_sample)
    _follow_arrivals(solver, now, smoothness)
    return RUNNING


@shared
def _tick(solver: Solver, soon: float) -> float:
    """Mark the vehicles that are due, and give them their draws. Returns the time of the next sample."""
    equations, samples, earliest = solver.equations, solver.work.samples, math.inf
    for i in range(len(equations.clocks)):
        clock = equations.clocks[i]
        is_due = clock[PHASE] + samples[i] * clock[PERIOD] <= soon
        if clock[SCRIPT] == tables.MARK:
            equations.memory[int(clock[PLACE])] = is_due
        elif is_due:
            equations.memory[int(clock[PLACE])] = equations.script[int(clock[SCRIPT]) + samples[i]]
        samples[i] += is_due
        earliest = min(earliest, clock[PHASE] + samples[i] * clock[PERIOD])
    return earliest


@shared
def _follow_arrivals(solver: Solver, now: Any, smoothness: int) -> None:
    """A jump or a kink comes out of each delay once more, one order smoother. That is a cut too."""
    plan, history, mask = solver.plan, solver.history, len(solver.history.spans) - 1
    for j in range(len(plan.delays)):
        step = max(history.next_arrival[j], now.step - mask)
        while step < now.step:
            span = history.spans[step & mask]
            if span[SMOOTHNESS] < plan.smoothest:
                if span[BEGIN] + plan.delays[j] > now.time + plan.resolution:
                    now.next_cut = min(now.next_cut, span[BEGIN] + plan.delays[j])
                    break
                smoothness = min(smoothness, int(span[SMOOTHNESS]) + 1)
            step += 1
        history.next_arrival[j] = step
    history.spans[now.step & mask, SMOOTHNESS] = smoothness
    for j in range(len(plan.delays)):
        if smoothness < plan.smoothest and plan.delays[j] > plan.resolution:
            now.next_cut = min(now.next_cut, now.time + plan.delays[j])
            break


@shared
def _step_end(solver: Solver, now: Any) -> float:
    plan = solver.plan
    stop = now.next_cut if now.next_cut < plan.duration - 4 * plan.resolution else plan.duration
    if not plan.tolerance:
        end = (math.floor((now.time + plan.resolution) / plan.step) + 1) * plan.step
        if plan.lands and solver.output.times[max(now.shown, 1)] < end + plan.resolution:
            end = solver.output.times[max(now.shown, 1)]
        return end if end < stop - plan.resolution or (end < stop + plan.resolution < plan.duration) else stop
    length = min(now.proposal, plan.step)
    if len(plan.delays) and length < plan.passes * plan.delays[0]:  # shorter steps cost less than repeating each
        length = min(length, plan.delays[0])
    room = stop - now.time
    return stop if room <= length + plan.resolution else now.time + min(length, room / 2)


@pasted
def _try(solver: Solver, now: Any) -> int:
    plan, states = solver.plan, solver.work.states
    end = _step_end(solver, now)
    if plan.finds_stops:
        end = min(end, now.time + _short_of_a_stop(solver))
    length, span = end - now.time, solver.history.spans[now.step & (len(solver.history.spans) - 1)]
    span[BEGIN], span[LENGTH] = now.time, length
    now.tries += end < now.next_cut - plan.resolution
    # A step that is longer than a delay reads its own signals. It is repeated, and its last change counts as error.
    overlaps = len(plan.delays) > 0 and plan.delays[0] < length - 4 * plan.resolution
    if overlaps:
        guess_history(solver, now.step, length, span[SMOOTHNESS] == SMOOTH)
    for _ in range(plan.passes if overlaps else 1):
        if overlaps and plan.tolerance:
            copy(states[SCRATCH], states[END])
        status = try_step(solver, now.time, length, now.piece, now.step)
        if status != RUNNING:
            return status
    if plan.tolerance:
        change = _largest_difference(states[END], states[SCRATCH]) if overlaps else 0.0
        error = (step_error(solver, length, now.step) + change) / plan.tolerance
        if not _accepts(solver, now, length, error):
            if length > 16 * plan.resolution:
                return RUNNING
            if math.isfinite(error):
                return tables.STALLED
    if plan.watches:
        now.culprit = watch(solver, now.time, length)
        if now.culprit >= 0:
            now.next_cut = end
            return tables.DIVERGED
    record(solver, now, length, end)
    status = record_motion(solver, now, length) if len(solver.output.motion) else RUNNING
    _move_on(solver, now, end)
    return status


@shared
def _largest_difference(first: Any, second: Any) -> float:
    largest = 0.0
    for i in range(len(first)):
        largest = max(largest, abs(first[i] - second[i]))
    return largest


@shared
def _short_of_a_stop(solver: Solver) -> float:
    """Nine tenths of the time until a vehicle stops. So steps close in on that jump, and none has it inside."""
    soonest, stoppers = math.inf, solver.equations.stoppers
    for i in range(len(stoppers)):
        speed, braking = solver.work.states[START, stoppers[i]], -solver.work.slopes[0, stoppers[i]]
        if braking > 0 and _STOPPED * braking < speed < soonest * braking:
            soonest = speed / braking
    return 0.9 * soonest


@shared
def _accepts(solver: Solver, now: Any, length: float, error: float) -> bool:
    """Whether the step stands. Either way, this proposes the next length."""
    work, resolution = solver.work, solver.plan.resolution
    if not math.isfinite(error):
        if length > 16 * resolution:
            for stage in range(1, len(work.slopes)):
                copy(work.slopes[stage], work.states[tables.ZERO])  # NaN would outlast a weight of zero
        now.proposal = length / 5
        return False
    share = first_kink(solver, length)
    if share < 1 and length > 1e4 * resolution:
        now.proposal = share * length
        return False
    if error > 1:
        now.proposal = length * max(_SAFETY * error**-_ERROR_POWER, _MOST_SHRINKING)
        return False
    # The last error damps the swings in the length where stability, not accuracy, limits it.
    growth = min(_SAFETY * max(error, 1e-9) ** -_PROPORTIONAL * now.last_error**_DAMPING, _MOST_GROWTH)
    now.proposal = max(length * growth, now.proposal if growth > 1 else 0.0)
    now.last_error = max(error, 1e-4)
    return True


@shared
def _move_on(solver: Solver, now: Any, end: float) -> None:
    """The step's end becomes the next one's start, where the vehicles that have all but stopped do so."""
    plan, work, spans, stoppers = solver.plan, solver.work, solver.history.spans, solver.equations.stoppers
    copy(work.states[START], work.states[END])
    copy(work.slopes[0], work.slopes[len(solver.method.shares) - 1])
    copy(work.nodes[0], work.nodes[NODES - 1])
    copy(work.saturating[0], work.saturating[NODES - 1])
    now.time, now.step, now.is_cut = end, now.step + 1, end >= now.next_cut - plan.resolution
    spans[now.step & (len(spans) - 1), SMOOTHNESS] = SMOOTH
    while now.piece + 1 < len(plan.cubics) and plan.knots[now.piece + 1] <= end + plan.resolution:
        now.piece += 1
    for i in range(len(stoppers) if plan.finds_stops else 0):
        if 0 < work.states[START, stoppers[i]] <= -_STOPPED * work.slopes[0, stoppers[i]]:
            work.states[START, stoppers[i]], now.is_cut = 0.0, 1
