"""Runs one tape of operations. Each is a loop along a row, so that it vectorises."""

import math
from typing import Any, NamedTuple

from .._numba import inner, shared
from . import tables
from .compiler import DONE, call_function
from .tables import COUNT, KIND, NO_SOLUTION, NODES, OUT, RAISED, RUNNING, WIDTH, A, B, C, D

_SPAN = 3  # entries for each step in the history's spans


class Machine(NamedTuple):
    """Pointers into the equations and the history, which cost nothing to pass."""

    memory: Any
    lists: Any
    operations: Any
    tapes: Any
    differences: Any
    spans: Any
    before: Any
    signals: int  # how many are remembered
    mask: int  # of a step's number, which gives its place in the history
    most_passes: int


@shared
def run_tape(machine: Machine, tape: int, time: float, nudge: float, newest: int) -> int:
    """`nudge` picks the side of a jump in a delayed signal, and `newest` is the last step in the history."""
    m, lists, operations = machine.memory, machine.lists, machine.operations
    for attempt in range(machine.most_passes):
        settled = True
        for at in range(machine.tapes[2 * tape] * WIDTH, machine.tapes[2 * tape + 1] * WIDTH, WIDTH):
            kind, count, out = operations[at + KIND], operations[at + COUNT], operations[at + OUT]
            a, b, c, d = operations[at + A], operations[at + B], operations[at + C], operations[at + D]
            if kind == tables.COPY:
                for i in range(count):
                    m[out + i] = m[a + i]
            elif kind == tables.PAIR:
                for i in range(count):
                    m[out + i] = m[a + i] * m[b + i] + m[c + i] * m[d + i]
            elif kind == tables.CALL:
                if call_function(a, m, lists, b, count) != DONE:
                    return RAISED
            elif kind == tables.RECALL:
                for i in range(1 if d else count):
                    _recall(machine, out + i, a + i, count if d else 1, time - m[b + i], nudge, newest, c + i)
            elif kind == tables.GATHER:
                for i in range(count):
                    m[out + i] = m[lists[a + i]]
            elif kind == tables.ADD_PAIR:
                for i in range(count):
                    m[out + i] += m[a + i] * m[b + i] + m[c + i] * m[d + i]
            elif kind == tables.CLIP:
                for i in range(count):
                    value, lowest, highest = m[a + i], m[b + i], m[c + i]
                    floored = lowest if value < lowest else value  # unlike max, this keeps NaN
                    m[out + i] = highest if floored > highest else floored
            elif kind == tables.STAND:
                for i in range(count):
                    value = m[a + i]
                    m[out + i] = 0.0 if (m[b + i] <= 0) & (value < 0) else value
            elif kind == tables.HOLD:
                for i in range(count):
                    if m[b + i]:
                        m[out + i] = m[a + i]
            elif kind == tables.FEED:
                for i in range(count):
                    settled &= _feed(m, out + i, m[lists[a + i]], b + i, c + i, d > 0, attempt > 0)
            else:
                total = 0.0
                for i in range(count):
                    total += m[lists[a + i]]
                    m[out + i] = total
        if settled:
            return RUNNING
    return NO_SOLUTION


@inner
def _feed(m: Any, place: int, fresh: float, last_guess: int, last_miss: int, secant: bool, warm: bool) -> bool:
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


@inner
def _recall(
    machine: Machine, out: int, first: int, count: int, when: float, nudge: float, newest: int, hint: int
) -> None:
    m, spans, mask, signals = machine.memory, machine.spans, machine.mask, machine.signals
    if when + nudge < 0 or newest < 0:
        for i in range(count):
            m[out + i] = machine.before[first + i]
        return
    oldest = max(newest - mask + 1, 0)
    step = min(max(machine.lists[hint], oldest), newest)
    while step < newest and spans[((step + 1) & mask) * _SPAN] <= when + nudge:
        step += 1
    while step > oldest and spans[(step & mask) * _SPAN] > when + nudge:
        step -= 1
    machine.lists[hint], slot = step, step & mask
    # Newton's form of the polynomial through the nodes.
    u = (NODES - 1) * min(max((when - spans[slot * _SPAN]) / spans[slot * _SPAN + 1], 0.0), 1.0)
    second = u * (u - 1) * 0.5
    third = second * (u - 2) * (1 / 3)
    fourth = third * (u - 3) * 0.25
    table, at = machine.differences, slot * NODES * signals + first
    for i in range(count):
        high = second * table[at + 2 * signals + i] + third * table[at + 3 * signals + i]
        m[out + i] = table[at + i] + (u * table[at + signals + i] + (high + fourth * table[at + 4 * signals + i]))
