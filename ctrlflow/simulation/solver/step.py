"""One try at a step, and the estimate of its error."""

import numpy as np

from ..._checks import Array
from ..._numba import pasted, shared, vectorised
from .interpreter import evaluate
from .methods import MAX_STAGES
from .rows import each, never_inlined, summed
from .tables import (
    END,
    EVERYTHING,
    HIGHEST,
    LENGTH,
    LOWEST,
    NODES,
    RATES,
    REMEMBERED,
    RUNNING,
    SCRATCH,
    SIGNAL,
    START,
    ZERO,
    Solver,
)

_RELATIVE = 0.1  # the tolerance is 1 + this·|value| times the given one


@shared
def copy(target: Array, source: Array) -> None:
    """As many entries as both have."""
    never_inlined()
    for i in each(min(len(target), len(source))):
        target[i] = source[i]


@shared
def _add_slopes(out: Array, base: Array, k: Array, w: Array) -> None:
    """A state plus the slopes `k` times the weights `w`, in one pass that leaves out most weights of zero."""
    never_inlined()
    first, last = 0, MAX_STAGES - 1
    while last > 0 and w[last] == 0:
        last -= 1
    while first < last and w[first] == 0:
        first += 1
    w0, w1, w2, w3, w4, w5, w6, only = w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[first]
    if first == last:
        for i in each(len(base)):
            out[i] = base[i] + only * k[first, i]
    elif last < 4:
        for i in each(len(base)):
            out[i] = base[i] + (w0 * k[0, i] + w1 * k[1, i] + (w2 * k[2, i] + w3 * k[3, i]))
    else:
        for i in each(len(base)):
            early = w0 * k[0, i] + w1 * k[1, i] + (w2 * k[2, i] + w3 * k[3, i])
            out[i] = base[i] + (early + (w4 * k[4, i] + w5 * k[5, i] + w6 * k[6, i]))


@shared
def weigh_within(solver: Solver, length: float, share: float) -> None:
    """Set the workspace's weights for the state at this share of the step."""
    never_inlined()
    for stage in range(MAX_STAGES):
        p = solver.method.dense[stage]
        solver.work.weights[stage] = length * (share * (p[0] + share * (p[1] + share * (p[2] + share * p[3]))))


@pasted
def state_within(solver: Solver, out: Array, length: float, share: float, count: int) -> None:
    """The first `count` entries of the state at this share of the step."""
    weigh_within(solver, length, share)
    _add_slopes(out, solver.work.states[START][:count], solver.work.slopes, solver.work.weights)


@shared
def note_signals(solver: Solver, node: int) -> None:
    """Keep the remembered signals and the saturating ones as they are at this node of the step."""
    never_inlined()
    equations, nodes, m = solver.equations, solver.work.nodes[node], solver.equations.memory
    to = 0
    for row in range(len(equations.remembered)):
        first, count = equations.remembered[row, 0], equations.remembered[row, 1]
        copy(nodes[to:], m[first : first + count])
        to += count
    for i in each(solver.work.saturating.shape[1]):
        solver.work.saturating[node, i] = m[equations.kinks[i, SIGNAL]]


@shared
def guess_history(solver: Solver, step: int, length: float, is_smooth: bool) -> None:
    """A delay shorter than the step reads the step's own signals. At first they run on as in the last step."""
    history, first = solver.history, solver.work.nodes[0]
    mask = len(history.spans) - 1
    table, last = history.differences[step & mask], history.differences[(step - 1) & mask]
    ratio = length / history.spans[(step - 1) & mask, LENGTH] / (NODES - 1) if is_smooth else 0.0
    for i in each(len(first)):
        table[0, i], table[1, i] = first[i], ratio * (first[i] - last[0, i])
        table[2, i] = table[3, i] = table[4, i] = 0.0


@shared
def _store_history(solver: Solver, step: int) -> None:
    never_inlined()
    nodes, table = solver.work.nodes, solver.history.differences[step & (len(solver.history.spans) - 1)]
    if not solver.method.inner_nodes:
        for i in each(nodes.shape[1]):
            table[0, i], table[1, i] = nodes[0, i], (nodes[NODES - 1, i] - nodes[0, i]) / (NODES - 1)
        return
    for node in range(NODES):
        copy(table[node], nodes[node])
    for order in range(1, NODES):
        for node in range(NODES - 1, order - 1, -1):
            later, earlier = table[node], table[node - 1]
            for i in each(len(later)):
                later[i] -= earlier[i]


@pasted
def try_step(solver: Solver, time: float, length: float, piece: int, step: int) -> int:
    """Leave the slopes and the state at the step's end in the workspace, and its signals in the history."""
    method, work, m, size = solver.method, solver.work, solver.equations.memory, solver.equations.size
    for stage in range(1, len(method.shares)):
        for j in each(MAX_STAGES):
            work.weights[j] = length * method.weights[stage, j]
        _add_slopes(m, work.states[START], work.slopes, work.weights)
        share, tape = method.shares[stage], EVERYTHING if stage == len(method.shares) - 1 else RATES
        status = evaluate(solver, tape, time + share * length, 1 - 2 * share, piece, step)  # looking into the step
        if status != RUNNING:
            return status
        copy(work.slopes[stage], m[size:])
    copy(work.states[END], m)
    note_signals(solver, NODES - 1)
    if work.nodes.shape[1] and method.inner_nodes:
        for node in range(1, NODES - 1):
            share = node / (NODES - 1)
            state_within(solver, m, length, share, size)
            status = evaluate(solver, REMEMBERED, time + share * length, 0.0, piece, step)
            if status != RUNNING:
                return status
            note_signals(solver, node)
    _store_history(solver, step)
    return RUNNING


@pasted
def step_error(solver: Solver, length: float, step: int) -> float:
    """Of the state, and what the history's polynomials would add to it. The 8-norm is nearly the largest entry."""
    work, table = solver.work, solver.history.differences[step & (len(solver.history.spans) - 1)]
    for j in each(MAX_STAGES):
        work.weights[j] = length * solver.method.error[j]
    _add_slopes(work.states[SCRATCH], work.states[ZERO], work.slopes, work.weights)
    total = _eighth_powers(work.states[SCRATCH], work.states[START], 1.0)
    total += _eighth_powers(table[NODES - 1], table[0], length / 100)
    return np.float64(np.float32(total**0.125))  # rounded, so that no step depends on the order of a sum


@vectorised
def _eighth_powers(errors: Array, values: Array, weight: float) -> float:
    total = 0.0
    for i in each(len(errors)):
        power = weight * errors[i] / (1 + _RELATIVE * abs(values[i]))
        for _ in range(3):
            power = power * power
        total += summed(power)
    return total


@shared
def first_kink(solver: Solver, length: float) -> float:
    """The share of the step at which a signal first enters or leaves its saturation, where that matters; or 1."""
    earliest, equations, saturating = 1.0, solver.equations, solver.work.saturating
    for i in range(saturating.shape[1]):
        first, last = saturating[0, i], saturating[NODES - 1, i]
        for side in range(LOWEST, HIGHEST + 1):
            limit = equations.memory[equations.kinks[i, side]]
            if (first - limit) * (last - limit) < 0:
                share = (limit - first) / (last - first)
                shorter = min(share, 1 - share)
                if abs(last - first) * length * shorter * shorter > solver.plan.tolerance:
                    earliest = min(earliest, share)
    return earliest
