"""Bang-bang motion by Muro and Nishinari's fixed steps: forward differences for speed, trapezoids for position.

A delay that is no whole number of steps is not rounded: the two commands that share a step act in proportion.
Each vehicle keeps the edges of the stair it is on, so a step costs the same for any staircase, and vectorises.
There is no fast math: fusing two operations would change which way the frequent ties V = v fall.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ..._numba import borrowed, inner, kernel
from ..solver.tables import BELOW_ZERO, COLLISION, REVERSAL, Record
from . import staircases
from .staircases import ACCEL, POSITION, SPEED, TIME, Line

BURST = 50_000_000  # vehicle-steps between two chances to stop


class _Work(NamedTuple):
    position: Array  # with whatever drives ahead of the first vehicle in front
    speed: Array
    accel: Array
    low: Array  # the edges of each vehicle's stair, and its speed
    high: Array
    wanted: Array
    slowest: Array  # a speed under this is still to be noted
    commands: Array  # a ring buffer over the steps: 1 to accelerate, 0 to brake
    bounds: Array  # of the runs of vehicles that share a delay
    whole: Array  # each run's delay, in whole steps and a part of one
    part: Array
    cursors: Array  # the next sample, and the leader's piece


def solve(cars: Line, gaps: Array, speeds: Array, record: Record, step: float) -> Iterator[float]:
    """Fill in the record, and yield the time reached every so often."""
    n, steps = len(gaps), math.ceil(record.times[-1] / step) + 1
    bounds = np.flatnonzero(np.diff(cars.delay, prepend=-1, append=-1))
    late = np.minimum(cars.delay[bounds[:-1]] / step, steps)
    whole, part = np.divmod(np.where(abs(late - late.round()) < 1e-6, late.round(), late), 1)
    rows, stairs = np.arange(n), staircases.first_stairs(cars, gaps)
    wanted = cars.wanted[rows, stairs]
    work = _Work(
        position=np.append(0.0, staircases.first_positions(cars, gaps)),
        speed=speeds.copy(),
        accel=np.zeros(n),
        low=cars.edges[rows, stairs],
        high=cars.edges[rows, stairs + 1],
        wanted=wanted,
        slowest=np.full(n, BELOW_ZERO),
        commands=np.tile((wanted >= speeds).astype(np.uint8), (int(whole.max()) + 2, 1)),
        bounds=bounds,
        whole=whole.astype(np.int64),
        part=part,
        cursors=np.array([1, 0]),
    )
    record.position[:, 0], record.speed[:, 0] = work.position[1:], speeds
    burst = max(1, BURST // (n + 20 * len(bounds)))
    for first in range(0, steps, burst):
        yield first * step
        _advance(cars, work, record, step, first, min(steps, first + burst))


@inner
def _change_stairs(cars: Line, work: _Work, record: Record, commands: Array, time: float) -> None:
    for i in range(len(commands)):
        gap = work.position[i] - work.position[i + 1]
        if gap < work.low[i] or gap >= work.high[i]:
            stair = 0
            while stair + 1 < cars.wanted.shape[1] and cars.edges[i, stair + 1] <= gap:
                stair += 1
            work.low[i], work.high[i] = cars.edges[i, stair], cars.edges[i, stair + 1]
            work.wanted[i] = cars.wanted[i, stair]
            commands[i] = work.wanted[i] >= work.speed[i]
            if stair == 0 and record.first_times[COLLISION, i] < 0:
                record.first_times[COLLISION, i] = time
        if work.speed[i] < work.slowest[i]:
            record.first_times[REVERSAL, i], work.slowest[i] = time, -math.inf


@inner
def _leader_position(pieces: Array, cursors: Array, time: float) -> float:
    while cursors[1] + 1 < len(pieces) and pieces[cursors[1] + 1, TIME] <= time:
        cursors[1] += 1
    piece = pieces[cursors[1]]
    span = time - piece[TIME]
    return piece[POSITION] + span * (piece[SPEED] + 0.5 * piece[ACCEL] * span)


@inner
def _sample(work: _Work, record: Record, time: float) -> None:
    """Record the samples that fell in the step that ended at `time`."""
    while work.cursors[0] < len(record.times) and record.times[work.cursors[0]] <= time:
        column = work.cursors[0]
        back = time - record.times[column]
        for i in range(len(work.speed)):
            speed = work.speed[i] - back * work.accel[i]
            record.position[i, column] = work.position[i + 1] - back * (speed + work.speed[i]) / 2
            record.speed[i, column] = speed
        work.cursors[0] += 1


@kernel("the bang-bang solver")
def _advance(cars: Line, work: _Work, record: Record, step: float, first: int, end: int) -> None:
    """Take the steps from `first` up to `end`."""
    cars, work, record = borrowed(cars), borrowed(work), borrowed(record)
    ahead, position, speed, accel = work.position[:-1], work.position[1:], work.speed, work.accel
    depth = len(work.commands)
    row = first % depth
    for k in range(first, end):
        ahead[0] = position[-1] + cars.length if cars.length else _leader_position(cars.leader, work.cursors, k * step)
        commands, alarm = work.commands[row], False
        for i in range(len(speed)):
            gap = ahead[i] - position[i]
            alarm |= (gap < work.low[i]) | (gap >= work.high[i]) | (speed[i] < work.slowest[i])
            commands[i] = work.wanted[i] >= speed[i]
        if alarm:
            _change_stairs(cars, work, record, commands, k * step)
        for run in range(len(work.whole)):
            # A negative row counts from the buffer's end.
            newer, older = work.commands[row - work.whole[run]], work.commands[row - work.whole[run] - 1]
            members, part = range(np.uint64(work.bounds[run]), np.uint64(work.bounds[run + 1])), work.part[run]
            for i in members:
                up, down = cars.accel[i], -cars.brake[i]
                accel[i] = up if newer[i] else down
            if part:
                for i in members:
                    accel[i] += part * ((cars.accel[i] if older[i] else -cars.brake[i]) - accel[i])
        for i in range(len(speed)):
            faster = speed[i] + accel[i] * step
            position[i] += (speed[i] + faster) * (step / 2)
            speed[i] = faster
        _sample(work, record, (k + 1) * step)
        row = row + 1 if row + 1 < depth else 0
