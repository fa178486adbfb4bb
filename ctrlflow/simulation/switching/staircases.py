"""The arrays that Python hands to the two compiled solvers of bang-bang motion.

Motion at a constant acceleration is a *piece*: a row of its first time, position and speed, and the acceleration.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...wiring.switching import staircase_of
from ...wiring.uniform.flow import distinct
from ..leader import Leader
from ..schedule import LONGEST_STEP, MAX_STEPS, regular
from ..solver.tables import BELOW_ZERO

TIME, POSITION, SPEED, ACCEL = range(4)
LEADER_STEP = 1e-3  # s: a leader that is a function runs straight between samples this far apart


class Line(NamedTuple):
    """Vehicle i wants ``wanted[i, j]`` at gaps from ``edges[i, j]`` up to ``edges[i, j + 1]``.

    Stair 0 is an extra one below zero, so that a collision is found like any other crossing.
    """

    edges: Array
    wanted: Array
    accel: Array
    brake: Array
    delay: Array
    leader: Array  # a platoon leader's pieces; none on a ring
    length: float  # of a ring; 0 for a platoon


def line(laws: list[Any], road: Leader | float, duration: float) -> Line:
    known = {id(law): staircase_of(law) for law in distinct(laws)}
    staircases = [known[id(law)] for law in laws]
    stairs = max(len(own.speeds) for own in known.values()) + 1
    edges, wanted = np.full((len(laws), stairs + 1), np.inf), np.zeros((len(laws), stairs))
    for i, (thresholds, speeds, _, _) in enumerate(staircases):
        count = len(speeds) + 1
        edges[i, :count], wanted[i, :count] = (-np.inf, BELOW_ZERO, *thresholds), (speeds[0], *speeds)
    rates = [(own.accel, own.brake, law.delay) for own, law in zip(staircases, laws)]
    accel, brake, delay = np.array(rates, float).T.copy()
    leader, length = (_pieces(road, duration), 0.0) if isinstance(road, Leader) else (np.zeros((0, 4)), road)
    return Line(edges, wanted, accel, brake, delay, leader, length)


def first_positions(cars: Line, gaps: Array) -> Array:
    """Row 0 of the result starts at 0: a ring's first vehicle, or a platoon's leader."""
    return -np.cumsum(np.append(0.0, gaps[1:]) if cars.length else gaps)


def first_stairs(cars: Line, gaps: Array) -> Array:
    return (cars.edges[:, 1:] <= gaps[:, None]).sum(1)


def positions(pieces: Array, times: Array) -> Array:
    start, position, speed, accel = pieces[np.searchsorted(pieces[:, TIME], times, "right") - 1].T
    return position + (times - start) * (speed + accel * (times - start) / 2)


def accelerations(pieces: Array, times: Array) -> Array:
    return pieces[np.searchsorted(pieces[:, TIME], times, "right") - 1, ACCEL]


def commands(cars: Line, gaps: Array, speeds: Array) -> Array:
    """For arrays of ``[vehicle, time]``."""
    wanted = [own[np.searchsorted(edges, gap, "right") - 1] for own, edges, gap in zip(cars.wanted, cars.edges, gaps)]
    return np.where(wanted >= speeds, cars.accel[:, None], -cars.brake[:, None])


def _pieces(leader: Leader, duration: float) -> Array:
    times = leader.corners(regular(duration, LONGEST_STEP) if leader.knots is None else np.zeros(0))
    if leader.knots is None:
        if duration / LEADER_STEP > MAX_STEPS:
            raise ValueError(
                f"duration={duration:g} needs {duration / LEADER_STEP:.3g} samples of a leader that is a function, "
                f"over the limit of {MAX_STEPS:,}. Pass the leader as (times, speeds), or a shorter duration."
            )
        times = np.append(times, regular(duration, LEADER_STEP))
    times = np.union1d(times[(times > 0) & (times < duration)], [0.0, duration])
    speeds, spans = leader.speed(times), np.diff(times)
    places = np.append(0.0, np.cumsum(spans * (speeds[:-1] + speeds[1:]) / 2))
    return np.column_stack([times, places, speeds, np.append(np.diff(speeds) / spans, 0.0)])
