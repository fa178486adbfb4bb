"""Keep the windows of continuous laws from drifting.

A window's integrators never forget an error, and each moment integrates that of the one before. So once in each length
of a window, its states are worked out afresh from the history.
"""

from typing import Any

import numpy as np

from ..._checks import Array
from ..._numba import shared
from .interpreter import recall
from .rows import each, never_inlined
from .tables import (
    BEGIN,
    FIRST_SIGNAL,
    FIRST_STATE,
    LENGTH,
    ORDER,
    RENEWED,
    SCRATCH,
    START,
    VEHICLES,
    WIDTH_IN_TIME,
    Solver,
)

# Gauss's rule on [0, 1] with four nodes, which is exact for a step's quartic times the third moment.
_INNER, _OUTER = (float(x) for x in np.polynomial.legendre.leggauss(4)[0][2:] / 2)
_INNER_WEIGHT = float(np.polynomial.legendre.leggauss(4)[1][2] / 2)


@shared
def renew_windows(solver: Solver, now: Any) -> None:
    never_inlined()
    for index in range(len(solver.equations.windows)):
        window = solver.equations.windows[index]
        if now.time >= window[RENEWED] + window[WIDTH_IN_TIME]:
            window[RENEWED] = now.time
            _renew(solver, window, now.time, now.step - 1)


@shared
def _renew(solver: Solver, window: Array, time: float, newest: int) -> None:
    """State k is the mean of (age/length)^k times the signal. The whole window lies after the start."""
    first, order, count = int(window[FIRST_STATE]), int(window[ORDER]), int(window[VEHICLES])
    states, values, spans = solver.work.states[START], solver.work.states[SCRATCH][:count], solver.history.spans
    for i in each(order * count):
        states[first + i] = 0.0
    step, oldest, end = newest, time - window[WIDTH_IN_TIME], time
    while end > oldest and step >= max(newest - len(spans) + 2, 0):
        span = spans[step & (len(spans) - 1)]
        begin, end = max(span[BEGIN], oldest), span[BEGIN] + span[LENGTH]
        for node in range(4):
            offset, weight = (_INNER, _INNER_WEIGHT) if node < 2 else (_OUTER, 0.5 - _INNER_WEIGHT)
            when = (begin + end) / 2 + (offset if node % 2 else -offset) * (end - begin)
            recall(solver.history, values, int(window[FIRST_SIGNAL]), when, 0.0, newest, step)
            weight *= (end - begin) / window[WIDTH_IN_TIME]
            for k in range(order):
                for i in each(count):
                    states[first + k * count + i] += weight * values[i]
                weight *= (time - when) / window[WIDTH_IN_TIME]
        step, end = step - 1, begin
