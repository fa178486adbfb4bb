"""One try at a step, and the estimate of its error."""

import math
from typing import Any, NamedTuple

from .._numba import inner, pasted, shared, vectorised
from .interpreter import Machine, run_tape
from .methods import MAX_STAGES
from .tables import EVERYTHING, NODES, RATES, REMEMBERED, RUNNING

START, END, SCRATCH, ZERO = range(4)  # the workspace's states
_RELATIVE = 0.1  # the tolerance is 1 + this·|value| times the given one


class Stepper(NamedTuple):
    """Pointers into the method, the given signals and the workspace, with their sizes."""

    size: int
    states: Any
    slopes: Any
    weights: Any  # of the slopes, in the sum being formed
    nodes: Any
    stages: int
    tableau: Any
    shares: Any
    error: Any
    dense: Any
    inner_nodes: bool
    remembered: Any
    rows_remembered: int
    kinks: Any
    saturating: Any
    kink_count: int
    knots: Any
    cubics: Any
    pieces: int
    tracks: int
    track_count: int
    resolution: float


@inner
def copy(out: Any, to: int, source: Any, first: int, count: int) -> None:
    for i in range(count):
        out[to + i] = source[first + i]


@shared
def _add_slopes(out: Any, to: int, states: Any, base: int, k: Any, n: int, w: Any, count: int) -> None:
    """`count` entries of a state plus the weighted slopes, in one pass."""
    first, last = 0, MAX_STAGES - 1
    while last > 0 and w[last] == 0:
        last -= 1
    while first < last and w[first] == 0:
        first += 1
    w0, w1, w2, w3, w4, w5, w6 = w[0], w[1], w[2], w[3], w[4], w[5], w[6]
    if first == last:
        weight, row = w[first], first * n
        for i in range(count):
            out[to + i] = states[base + i] + weight * k[row + i]
    elif last < 4:
        for i in range(count):
            out[to + i] = states[base + i] + (w0 * k[i] + w1 * k[n + i] + (w2 * k[2 * n + i] + w3 * k[3 * n + i]))
    else:
        for i in range(count):
            early = w0 * k[i] + w1 * k[n + i] + (w2 * k[2 * n + i] + w3 * k[3 * n + i])
            out[to + i] = states[base + i] + (early + (w4 * k[4 * n + i] + w5 * k[5 * n + i] + w6 * k[6 * n + i]))


@inner
def _dense_weight(stepper: Stepper, stage: int, share: float) -> float:
    p, at = stepper.dense, 4 * stage
    return float(share * (p[at] + share * (p[at + 1] + share * (p[at + 2] + share * p[at + 3]))))


@shared
def state_within(stepper: Stepper, out: Any, to: int, length: float, share: float, count: int) -> None:
    for stage in range(MAX_STAGES):
        stepper.weights[stage] = length * _dense_weight(stepper, stage, share)
    _add_slopes(out, to, stepper.states, START * stepper.size, stepper.slopes, stepper.size, stepper.weights, count)


@shared
def entry_within(stepper: Stepper, index: int, length: float, share: float) -> float:
    value = stepper.states[START * stepper.size + index]
    for stage in range(stepper.stages):
        value += length * _dense_weight(stepper, stage, share) * stepper.slopes[stage * stepper.size + index]
    return float(value)


@shared
def evaluate(machine: Machine, stepper: Stepper, tape: int, time: float, side: float, piece: int, newest: int) -> int:
    """Run a tape at the state in the memory. `side` is +1 for just after `time`, and −1 for just before."""
    nudge, knots = 2 * stepper.resolution * side, stepper.knots
    if stepper.track_count:
        while piece + 1 < stepper.pieces and knots[piece + 1] <= time + nudge:
            piece += 1
        length = knots[piece + 1] - knots[piece]
        u, c = min(max((time - knots[piece]) / length, 0.0), 1.0), stepper.cubics
        for track in range(stepper.track_count):
            at, out = 4 * (piece * stepper.track_count + track), stepper.tracks + 2 * track
            machine.memory[out] = c[at] + u * (c[at + 1] + u * (c[at + 2] + u * c[at + 3]))
            machine.memory[out + 1] = (c[at + 1] + u * (2 * c[at + 2] + u * 3 * c[at + 3])) / length
    return run_tape(machine, tape, time, nudge, newest)


@shared
def note_signals(machine: Machine, stepper: Stepper, node: int, end: int) -> None:
    """Keep the remembered signals as this node, and where `end` is 0 or 1, the saturating ones as that end's."""
    to = node * machine.signals
    for row in range(stepper.rows_remembered):
        count = stepper.remembered[2 * row + 1]
        copy(stepper.nodes, to, machine.memory, stepper.remembered[2 * row], count)
        to += count
    for i in range(stepper.kink_count if end >= 0 else 0):
        stepper.saturating[end * stepper.kink_count + i] = machine.memory[stepper.kinks[3 * i]]


@inner
def guess_history(machine: Machine, stepper: Stepper, step: int, length: float, is_smooth: bool) -> None:
    """A delay shorter than the step reads the step's own signals. At first they run on as in the last step."""
    signals, table = machine.signals, machine.differences
    at, last = (step & machine.mask) * NODES * signals, ((step - 1) & machine.mask) * NODES * signals
    ratio = length / machine.spans[((step - 1) & machine.mask) * 3 + 1] / (NODES - 1) if is_smooth else 0.0
    for i in range(signals):
        table[at + i], table[at + signals + i] = stepper.nodes[i], ratio * (stepper.nodes[i] - table[last + i])
    for i in range(2 * signals, NODES * signals):
        table[at + i] = 0.0


@inner
def _store_history(machine: Machine, stepper: Stepper, step: int) -> None:
    n, nodes, table = machine.signals, stepper.nodes, machine.differences
    at = (step & machine.mask) * NODES * n
    if not stepper.inner_nodes:
        for i in range(n):
            table[at + i], table[at + n + i] = nodes[i], (nodes[4 * n + i] - nodes[i]) / 4
        return
    copy(table, at, nodes, 0, NODES * n)
    for order in range(1, NODES):
        for node in range(NODES - 1, order - 1, -1):
            for i in range(at + node * n, at + node * n + n):
                table[i] -= table[i - n]


@pasted
def try_step(machine: Machine, stepper: Stepper, time: float, length: float, piece: int, step: int) -> int:
    """Leave the slopes and the state at the step's end in the workspace, and its signals in the history."""
    m, n, last = machine.memory, stepper.size, stepper.stages - 1
    for stage in range(1, stepper.stages):
        for j in range(MAX_STAGES):
            stepper.weights[j] = length * stepper.tableau[stage * MAX_STAGES + j]
        _add_slopes(m, 0, stepper.states, START * n, stepper.slopes, n, stepper.weights, n)
        share, tape = stepper.shares[stage], EVERYTHING if stage == last else RATES
        status = evaluate(machine, stepper, tape, time + share * length, 1 - 2 * share, piece, step)
        if status != RUNNING:
            return status
        copy(stepper.slopes, stage * n, m, n, n)
    copy(stepper.states, END * n, m, 0, n)
    note_signals(machine, stepper, NODES - 1, 1)
    for node in range(1, NODES - 1 if machine.signals and stepper.inner_nodes else 0):
        share = node / (NODES - 1)
        state_within(stepper, m, 0, length, share, n)
        status = evaluate(machine, stepper, REMEMBERED, time + share * length, 0.0, piece, step)
        if status != RUNNING:
            return status
        note_signals(machine, stepper, node, -1)
    _store_history(machine, stepper, step)
    return RUNNING


@shared
def step_error(machine: Machine, stepper: Stepper, length: float, step: int) -> float:
    """Of the state, and what the history's polynomials would add to it. The 8-norm is nearly the largest entry."""
    n, states, total = stepper.size, stepper.states, 0.0
    for j in range(MAX_STAGES):
        stepper.weights[j] = length * stepper.error[j]
    _add_slopes(states, SCRATCH * n, states, ZERO * n, stepper.slopes, n, stepper.weights, n)
    total += _eighth_powers(states, SCRATCH * n, START * n, n, 1.0)
    first = (step & machine.mask) * NODES * machine.signals
    last = first + (NODES - 1) * machine.signals
    return float((total + _eighth_powers(machine.differences, last, first, machine.signals, length / 100)) ** 0.125)


@vectorised
def _eighth_powers(table: Any, errors: int, values: int, count: int, weight: float) -> float:
    total = 0.0
    for i in range(count):
        square = (weight * table[errors + i] / (1 + _RELATIVE * abs(table[values + i]))) ** 2
        total += (square * square) ** 2
    return total


@inner
def first_kink(machine: Machine, stepper: Stepper, length: float, tolerance: float) -> float:
    """The share of the step at which a signal first enters or leaves its saturation, where that matters; or 1."""
    earliest, count = 1.0, stepper.kink_count
    for i in range(count):
        first, last = stepper.saturating[i], stepper.saturating[count + i]
        for side in range(1, 3):
            limit = machine.memory[stepper.kinks[3 * i + side]]
            if (first - limit) * (last - limit) < 0:
                share = (limit - first) / (last - first)
                if abs(last - first) * length * min(share, 1 - share) ** 2 > tolerance:
                    earliest = min(earliest, share)
    return earliest if math.isfinite(earliest) else 1.0
