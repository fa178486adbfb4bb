"""The arrays that Python hands to the compiled solvers.

The integrator's equations work on one flat array, the *memory*. A *row* is a stretch of it with one entry for each
vehicle of a group. The state comes first: every gap, every speed, the head's position, and then all other states.
Their rates follow in the same order.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Array

COLLISION, REVERSAL = range(2)  # rows of the first times
RUNNING, FINISHED, HISTORY_FULL, STALLED, DIVERGED, RAISED, NO_SOLUTION = range(7)
LARGEST = 1e8  # a speed beyond this has diverged
BELOW_ZERO = -1e-9  # a gap or a speed under this is negative by more than rounding
NEVER, UNWATCHED = -1.0, -2.0  # first times of what hasn't happened, and of what isn't looked for

# An operation is a row of integers: its kind, how many entries it works on, where it writes, and four operands.
KIND, COUNT, OUT, A, B, C, D, WIDTH = range(8)
(
    COPY,  # out = a
    PAIR,  # out = a·b + c·d
    ADD_PAIR,  # out += a·b + c·d
    GATHER,  # out = the entries listed at a
    CLIP,  # out = a, held between b and c
    STAND,  # out = a, or 0 where the speed b is 0 and a would reverse it
    HOLD,  # out = a, where b is due
    RECALL,  # out = the history's entries from a on, b ago. c lists where each search ended; d is 1 if b is uniform
    CALL,  # the C function at the address a, with the slots listed at b. Some calls, of d rows, are kept from c on
    FEED,  # as GATHER, to close a loop: the tape is repeated until it settles. With d, by secants kept in b and c
    RUNNING_SUM,  # out = the running sum of the entries listed at a
    TIME,  # out = the time
    WRAP,  # out = a modulo b
    PUSH,  # where b is due: a joins the past samples from c on, and out = their sum with the weights listed from d on
) = range(14)

# The tapes, each a list of operations that gives: the rates; what delays will need; both; what a sampler reads just
# before its instant; what it then holds; and the sampled controllers' next states.
RATES, REMEMBERED, EVERYTHING, PRESAMPLE, SAMPLE, UPDATE = range(6)

SIGNAL, LOWEST, HIGHEST = range(3)  # columns of the kinks
PERIOD, PHASE, PLACE, SCRIPT = range(4)  # of the clocks
BEGIN, LENGTH, SMOOTHNESS = range(3)  # of the history's spans
FIRST_STATE, ORDER, VEHICLES, FIRST_SIGNAL, WIDTH_IN_TIME, RENEWED = range(6)  # of the windows
START, END, SCRATCH, ZERO = range(4)  # rows of the workspace's states

FIRST_ROW = 4  # of a call's slots
KEPT_CALLS = 16  # after their count, each has the vehicle's index plus 1, its inputs and its outputs
MARK = -1  # of a clock that only marks its place as due
NODES = 5  # at which each step leaves its signals in the history
JUMP, KINK, SMOOTH = 0, 1, 99  # how many of the signals' derivatives are continuous where a step starts


class Equations(NamedTuple):
    memory: Array
    lists: Array  # of places in the memory
    operations: Array
    tapes: Array  # for each, its first operation, and the one past its last
    size: int  # of the state
    tracks: int  # where the given signals go, each followed by its rate of change
    remembered: Array  # the start and the length of each row that a delay reads
    kinks: Array  # for each signal that saturates: its place in the memory, and those of its limits
    clocks: Array  # for each: when it ticks, the place that it writes, and where its script starts or MARK
    script: Array  # what the clocks put in their places, tick by tick
    windows: Array  # for each of a group with no period: its chain of states, its remembered signal, and its length
    shown: Array  # [series, vehicle]: the places of the accelerations, the commands and then the named states
    columns: Array  # for each vehicle from front to back, its place among the gaps
    slowest: Array  # for each, its lowest speed
    stoppers: Array  # the places in the state of the speeds that can't be negative


class Method(NamedTuple):
    """An explicit Runge–Kutta method whose last stage is the step's end."""

    weights: Array  # of the slopes, for each stage
    shares: Array  # of the step, for each stage
    error: Array  # weights that estimate the error
    dense: Array  # weights within the step, as polynomials in the share, from the first power up
    inner_nodes: bool  # whether the history gets nodes inside each step, or runs straight across it


class Plan(NamedTuple):
    duration: float
    step: float  # the fixed step, or the longest one
    tolerance: float  # of the error in a step; 0 for fixed steps
    resolution: float  # times closer than this are the same
    knots: Array  # between which the given signals are cubics
    cubics: Array  # [piece, track, power], in the share of the piece
    corners: Array  # times at which they aren't smooth, ending with infinity
    delays: Array  # all that there are, in rising order
    smoothest: int  # the arrival of anything rougher than this cuts a step
    passes: int = 4  # through a step that is longer than a delay
    lands: bool = True  # whether fixed steps end at the output's times
    watches: bool = True  # for collisions, reversing and divergence
    finds_stops: bool = False  # whether steps close in on the moment at which a vehicle that can't reverse stops


class History(NamedTuple):
    """A ring buffer over the steps, whose length is a power of two."""

    differences: Array  # [step, order, signal]: the forward differences of the nodes
    spans: Array  # a row for each step
    before: Array  # the signals before time 0
    starts_live: Array  # 1 for those that had their first value then, and 0 for those that `before` already holds
    next_arrival: Array  # for each delay, the first step whose start hasn't come out of it


PROGRESS = np.dtype(
    [(name, np.int64) for name in ("step", "tries", "piece", "corner", "shown", "motions", "echoes", "culprit")]
    + [(name, np.int64) for name in ("is_cut", "is_primed")]
    + [(name, np.float64) for name in ("time", "proposal", "last_error", "next_cut", "next_sample")]
)


class Workspace(NamedTuple):
    progress: Array
    states: Array
    slopes: Array  # [stage, entry of the state]
    weights: Array  # of the slopes, in the sum being formed
    nodes: Array  # [node, remembered signal]
    saturating: Array  # [node, signal of `kinks`], where the error is controlled
    samples: Array  # how many each clock has taken
    first_times: Array  # [COLLISION or REVERSAL, column]


class Output(NamedTuple):
    """``[time, row]``. A platoon's row 0 is its head, and the vehicles follow."""

    times: Array
    position: Array
    speed: Array
    gap: Array
    motion: Array  # [series, time, row], for the first so many that the equations have as `shown`

    @classmethod
    def blank(cls, times: Array, rows: int, series: int, fill: float | None = None) -> "Output":
        shape = (3 + series, len(times), rows)
        arrays = np.empty(shape) if fill is None else np.full(shape, fill)
        return cls(times, arrays[0], arrays[1], arrays[2], arrays[3:])


class Solver(NamedTuple):
    """All that the integrator reads and writes."""

    equations: Equations
    method: Method
    plan: Plan
    history: History
    work: Workspace
    output: Output


class Record(NamedTuple):
    times: Array
    position: Array  # [vehicle, time]
    speed: Array
    first_times: Array  # of a collision, and of a negative speed, or NEVER
