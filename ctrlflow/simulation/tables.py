"""The arrays that Python hands to the compiled integrator.

Column 0 of every per-vehicle array is whatever drives ahead of the first follower: the leader, or a copy of
the ring's last vehicle. Its "gap" holds its position.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array

# Rows of the state. The states of the command's filter follow, then those of a nonlinear controller.
GAP, SPEED, ACCEL, FILTER = range(4)
# Rows of the signals.
DEMAND, COMMAND, FRESH, LINK, FELT, NEXT_SAMPLE, SAMPLES, DUE, BEFORE, SIGNAL_ROWS = range(10)
# A filter's columns after its states: gap, speed, lead speed, demand, own acceleration, link, and a constant.
FILTER_INPUTS = 7
COLLISION, REVERSAL = range(2)  # rows of the first times
RUNNING, DIVERGED, RAISED = range(3)
LARGEST = 1e8  # a speed beyond this has diverged

# One row for each run of like vehicles, in the columns from `first` up to `end`.
GROUP = np.dtype(
    [(name, np.int64) for name in ("first", "end", "law", "parameters", "matrix", "order", "control", "extra")]
    + [(name, np.float64) for name in ("period", "delay", "link_delay", "lag", "lowest", "highest")]
    + [(name, np.int64) for name in ("listens", "live")]
)


class Fleet(NamedTuple):
    groups: Array
    numbers: Array  # laws' parameters and filters' matrices, which the groups index
    phases: Array
    is_ring: bool
    remembers: bool  # whether any command is read later
    samples: bool


class Schedule(NamedTuple):
    times: Array  # the steps' boundaries
    rows: Array  # for each boundary, its row in the output, or −1
    leader: Array  # for each step, the cubic of the leader's speed over it
    shortest_delay: float
    tolerance: float  # times closer than this are the same


class Workspace(NamedTuple):
    state: Array
    stage: Array
    slopes: Array  # the four of Runge and Kutta
    pending: Array  # sampled filters' next states
    signals: Array
    history: Array  # a ring buffer over the steps: each command at four nodes
    first_times: Array  # of a collision, and of a negative speed
    failure: Array  # the step and the column at which the run stopped


class Output(NamedTuple):
    position: Array
    speed: Array
    gap: Array


class Record(NamedTuple):
    times: Array
    position: Array  # [vehicle, time]
    speed: Array
    first_times: Array  # of a collision, and of a negative speed; −1 for none
