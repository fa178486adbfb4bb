"""Evaluate the equations: fill in the given signals, and run one tape of operations on rows."""

import math

import numpy as np

from ..._checks import Array
from ..._numba import shared
from . import tables
from .compiler import DONE, call_function
from .rows import choose, each, never_inlined
from .tables import BEGIN, COUNT, KIND, LENGTH, NO_SOLUTION, NODES, OUT, RAISED, RUNNING, A, B, C, D, History, Solver

_GOLDEN, _PRIME = (5**0.5 - 1) / 2, 7919
BEFORE, AFTER = -1.0, 1.0  # the sides of a jump


@shared
def evaluate(solver: Solver, tape: int, time: float, side: float, piece: int, newest: int) -> int:
    """Run a tape at the state in the memory.

    `piece` is one of the given signals' that starts no later than `time`, and `newest` is the last step in the history.
    """
    never_inlined()
    equations, plan = solver.equations, solver.plan
    nudge, m, lists = 2 * plan.resolution * side, equations.memory, equations.lists
    if plan.cubics.shape[1]:
        _give_signals(m[equations.tracks :], plan.knots, plan.cubics, time, nudge, piece)
    for attempt in range(300 + 4 * len(equations.columns)):  # more than once only where a signal depends on itself
        settled = True
        for at in range(equations.tapes[tape, 0], equations.tapes[tape, 1]):
            operation = equations.operations[at]
            kind, count, out = operation[KIND], operation[COUNT], operation[OUT]
            a, b, c, d = operation[A], operation[B], operation[C], operation[D]
            if kind == tables.COPY:
                for i in each(count):
                    m[out + i] = m[a + i]
            elif kind == tables.PAIR:
                for i in each(count):
                    m[out + i] = m[a + i] * m[b + i] + m[c + i] * m[d + i]
            elif kind == tables.CALL:
                if call_function(a, m, lists[b:], count) != DONE:
                    return RAISED
                if d:
                    _keep_call(m, c, lists[b + tables.FIRST_ROW : b + tables.FIRST_ROW + d], count)
            elif kind == tables.RECALL:
                together = count if d else 1
                for j in range(1 if d else count):
                    row = m[out + j : out + j + together]
                    lists[c + j] = recall(solver.history, row, a + j, time - m[b + j], nudge, newest, lists[c + j])
            elif kind == tables.GATHER:
                for i in each(count):
                    m[out + i] = m[lists[a + i]]
            elif kind == tables.ADD_PAIR:
                for i in each(count):
                    m[out + i] += m[a + i] * m[b + i] + m[c + i] * m[d + i]
            elif kind == tables.CLIP:
                for i in each(count):
                    floored = choose(m[a + i] < m[b + i], m[b + i], m[a + i])  # unlike max, this keeps NaN
                    m[out + i] = choose(floored > m[c + i], m[c + i], floored)
            elif kind == tables.STAND:
                for i in each(count):
                    m[out + i] = choose((m[b + i] <= 0) & (m[a + i] < 0), 0.0, m[a + i])
            elif kind == tables.HOLD:
                for i in each(count):
                    m[out + i] = choose(m[b + i] != 0, m[a + i], m[out + i])
            elif kind == tables.FEED:
                for j in range(count):
                    settled &= _feed(m, out + j, m[lists[a + j]], b + j, c + j, d > 0, attempt > 0)
            elif kind == tables.TIME:
                for i in each(count):
                    m[out + i] = time + nudge
            elif kind == tables.WRAP:
                for i in each(count):
                    m[out + i] = m[a + i] - m[b + i] * np.floor(m[a + i] / m[b + i])
            elif kind == tables.PUSH:
                _push(m, operation)
            else:
                total = 0.0
                for j in range(count):
                    total += m[lists[a + j]]
                    m[out + j] = total
        if settled:
            return RUNNING
    return NO_SOLUTION


@shared
def _keep_call(m: Array, kept: int, rows: Array, count: int) -> None:
    """Keep one vehicle's entries in these rows, for a few calls that are spread evenly over the run.

    The n-th call draws one of n places, by the golden ratio, and is kept if that is among the first few.
    """
    calls = m[kept] = m[kept] + 1
    turn = calls * _GOLDEN
    place = int(calls - 1 if calls <= tables.KEPT_CALLS else (turn - int(turn)) * calls)
    if place < tables.KEPT_CALLS:
        vehicle, first = int(calls) * _PRIME % count, kept + 1 + place * (1 + len(rows))
        m[first] = vehicle + 1
        for j in range(len(rows)):
            m[first + 1 + j] = m[rows[j] + vehicle]


@shared
def _push(m: Array, operation: Array) -> None:
    """The weights follow their number. Like each vehicle's past samples, they run from the oldest to the newest."""
    never_inlined()
    size, weights = int(m[operation[D]]), operation[D] + 1
    for j in range(operation[COUNT]):
        if m[operation[B] + j] != 0:
            past, total = operation[C] + j * size, 0.0
            for i in range(size):
                m[past + i] = m[past + i + 1] if i + 1 < size else m[operation[A] + j]
                total += m[weights + i] * m[past + i]
            m[operation[OUT] + j] = total


@shared
def _give_signals(out: Array, knots: Array, cubics: Array, time: float, nudge: float, piece: int) -> None:
    """Each given signal, followed by its rate of change."""
    while piece + 1 < len(cubics) and knots[piece + 1] <= time + nudge:
        piece += 1
    length = knots[piece + 1] - knots[piece]
    u = min(max((time - knots[piece]) / length, 0.0), 1.0)
    for track in range(cubics.shape[1]):
        c = cubics[piece, track]
        out[2 * track] = c[0] + u * (c[1] + u * (c[2] + u * c[3]))
        out[2 * track + 1] = (c[1] + u * (2 * c[2] + u * 3 * c[3])) / length


@shared
def _feed(m: Array, place: int, fresh: float, last_guess: int, last_miss: int, secant: bool, warm: bool) -> bool:
    """Improve the guess at a signal that depends on itself. Returns whether it was already right."""
    guess = m[place]
    miss = fresh - guess
    m[place] = fresh if math.isfinite(fresh) else 0.0
    if not abs(miss) > 1e-13 * (1 + abs(fresh)):
        return True
    if secant:
        if warm and abs(miss - m[last_miss]) > 1e-7 * abs(guess - m[last_guess]) > 0:
            m[place] = guess - miss * (guess - m[last_guess]) / (miss - m[last_miss])
        m[last_guess], m[last_miss] = guess, miss
    return False


@shared
def recall(history: History, out: Array, first: int, when: float, nudge: float, newest: int, step: int) -> int:
    """The remembered signals from `first` on, as they were `when`. Returns its step, searching from the one given."""
    never_inlined()
    if when + nudge < 0 or newest < 0:
        for i in each(len(out)):
            out[i] = history.before[first + i]
        return step
    spans, mask = history.spans, len(history.spans) - 1
    oldest = max(newest - mask + 1, 0)
    step = min(max(step, oldest), newest)
    while step < newest and spans[(step + 1) & mask, BEGIN] <= when + nudge:
        step += 1
    while step > oldest and spans[step & mask, BEGIN] > when + nudge:
        step -= 1
    # Newton's form of the polynomial through the nodes.
    span, table = spans[step & mask], history.differences[step & mask]
    u = (NODES - 1) * min(max((when - span[BEGIN]) / span[LENGTH], 0.0), 1.0)
    second = u * (u - 1) * 0.5
    third = second * (u - 2) * (1 / 3)
    fourth = third * (u - 3) * 0.25
    for i in each(len(out)):
        signal = first + i
        high = second * table[2, signal] + third * table[3, signal] + fourth * table[4, signal]
        out[i] = table[0, signal] + (u * table[1, signal] + high)
    return step
