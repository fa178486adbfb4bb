"""A lean compiled follower for fitting: one car behind a recorded leader, for several laws side by side.

The command is taken to run straight between steps. The delay, the lag and the two integrations are then exact,
so a step needs one call of the law, and the result is smooth in the delay and the lag, down to zero.
"""

import math
from typing import Any

import numba
import numpy as np

from .._checks import Array
from .._numba import can_cache
from ..simulation.compiler import DONE
from ..simulation.integrator import call_law

WILD = 1e3  # m/s: a lane that gets here has diverged, and is held
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True}


@numba.njit(**_OPTIONS)
def _advance(state: Array, first: float, last: float, span: float, lag: float) -> None:
    """Move (acceleration, speed, distance) on by `span`, while the command runs from `first` to `last`."""
    if span <= 0:
        return
    # phi[k] = Σ (−span/lag)^j/(j + k)!, by its series where the recurrence would cancel.
    phi = np.zeros(5)
    ratio = span / lag if lag > 1e-12 * span else 1e12
    if ratio < 1:
        for k in range(5):
            term = 1 / math.gamma(k + 1)
            for j in range(1, 20):
                phi[k] += term
                term *= -ratio / (j + k)
    else:
        phi[0] = math.exp(-ratio)
        for k in range(1, 5):
            phi[k] = (1 / math.gamma(k) - phi[k - 1]) / ratio
    accel, speed, rise = state[0], state[1], last - first
    state[0] = accel * phi[0] + ratio * (first * phi[1] + rise * phi[2])
    state[1] += span * (accel * phi[1] + ratio * (first * phi[2] + rise * phi[3]))
    state[2] += span * (speed + span * (accel * phi[2] + ratio * (first * phi[3] + rise * phi[4])))


@numba.njit(**_OPTIONS)
def _step_map(step: float, part: float, lag: float, out: Array) -> None:
    """How a step's end depends on the acceleration, and on the three commands that arrive during it."""
    for column in range(4):
        unit = np.zeros(4)
        unit[column] = 1
        state = np.array([unit[0], 0.0, 0.0])
        _advance(state, part * unit[1] + (1 - part) * unit[2], unit[2], part * step, lag)
        _advance(state, unit[2], part * unit[2] + (1 - part) * unit[3], (1 - part) * step, lag)
        for row in range(3):
            out[row, column] = state[row]


@numba.njit(cache=can_cache(), **_OPTIONS)
def follow(
    addresses: Array, numbers: Array, starts: Array, lead_speed: Array, step: float, every: int, out: Array
) -> bool:
    """Fill ``out[lane, 0]`` with speeds and ``out[lane, 1]`` with gaps, at every `every`-th step.

    A lane's `numbers` are its delay, its lag, its lowest and highest acceleration, and then its law's parameters.
    Its `starts` are its speed, its gap, and how far its acceleration and earlier commands lay from its first
    command. False if a law raised.
    """
    lanes = len(addresses)
    maps, late = np.empty((lanes, 3, 4)), np.empty(lanes, np.int64)
    for i in range(lanes):
        late[i] = int(numbers[i, 0] / step)
        _step_map(step, numbers[i, 0] / step - late[i], numbers[i, 1], maps[i])
    size = 4
    while size < late.max() + 3:
        size *= 2
    work = maps, late, np.empty((size, lanes)), starts.T.copy(), np.empty(lanes)
    return _run(addresses, numbers, lead_speed, step, every, out, work)


@numba.njit(_nrt=False, **_OPTIONS)  # counting references to the slices would cost as much as the arithmetic
def _run(addresses: Array, numbers: Array, lead_speed: Array, step: float, every: int, out: Array, work: Any) -> bool:
    maps, late, commands, state, demand = work
    speed, gap, accel, mask = state[0], state[1], state[2], len(commands) - 1
    for k in range(len(lead_speed)):
        travel = step * (lead_speed[k] + lead_speed[min(k + 1, len(lead_speed) - 1)]) / 2
        sample = k // every if k % every == 0 else -1
        for i in range(len(addresses)):
            if call_law(addresses[i], 1, (numbers[i, 4:], gap[i:], speed[i:], lead_speed[k:], demand[i:])) != DONE:
                return False
        for i in range(len(addresses)):
            command = min(max(demand[i], numbers[i, 2]), numbers[i, 3])
            v, y, a = speed[i], gap[i], accel[i]
            if k == 0:
                a += command
                for slot in range(mask + 1):
                    commands[slot, i] = a
            elif late[i] == 0:  # the last step had to guess this command
                surprise = command - commands[k & mask, i]
                a, v, y = a + maps[i, 0, 3] * surprise, v + maps[i, 1, 3] * surprise, y - maps[i, 2, 3] * surprise
            if not (abs(v) < WILD and abs(y) < WILD * WILD and demand[i] == demand[i]):
                v, y, a, command = WILD, WILD, 0.0, 0.0
            if sample >= 0:
                out[i, 0, sample], out[i, 1, sample] = v, y
            commands[k & mask, i] = command
            commands[(k + 1) & mask, i] = 2 * command - commands[(k - 1) & mask, i]
            j = k - late[i]
            old, now, new = commands[(j - 1) & mask, i], commands[j & mask, i], commands[(j + 1) & mask, i]
            m = maps[i]
            accel[i] = m[0, 0] * a + m[0, 1] * old + m[0, 2] * now + m[0, 3] * new
            speed[i] = v + (m[1, 0] * a + m[1, 1] * old + m[1, 2] * now + m[1, 3] * new)
            gap[i] = y + travel - step * v - (m[2, 0] * a + m[2, 1] * old + m[2, 2] * now + m[2, 3] * new)
    return True
