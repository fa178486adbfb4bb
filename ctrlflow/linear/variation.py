"""The 1-norm of an impulse response, which is the total variation of the step response."""

import math

import numpy as np
from scipy.linalg import expm

from .._checks import Array
from .method_of_steps import MAX_STEPS, PLACES, RESOLUTION, follow, step_edges
from .realisation import Realisation

MAX_STATES = 500
MAX_SAMPLES = 10**7
_DECAYS = 18  # time constants after which a mode counts as gone
_SETTLED = 1e-7


def check_size(states: int) -> None:
    if states > MAX_STATES:
        raise ValueError(
            f"The step response takes {states} or more states and delays, over the limit of {MAX_STATES}. Pass fewer "
            "vehicles. The product of their own figures is an upper bound."
        )


def one_norm(system: Realisation, poles: Array) -> float:
    """Of a stable system with one input and one output. `poles` are its rightmost ones, in the s-plane."""
    size = system.nstates + len(system.delays)
    check_size(size // 4 if system.period else size)
    poles = poles[np.isfinite(poles)]
    poles = poles[np.argsort(-poles.real)]
    slowest = -poles[0].real if poles.size else 1 / (system.delays.sum() + system.period * size or 1.0)
    near_zero = np.array([1e-6j * slowest])
    final = system.response(near_zero, np.exp(near_zero * system.period) if system.period else None)[0, 0, 0].real
    # Once a single real mode is left, the response runs straight to its end.
    is_lone = len(poles) > 1 and not poles[0].imag
    span = _DECAYS / (-poles[1].real if is_lone else slowest) + 2 * (system.delays.sum() + system.period * size)
    while True:
        time, step = (_sampled_step if system.period else _whole_step)(system, span)
        early, whole = (_variation(part, final) for part in (step[time <= 0.8 * span], step))
        has_turned_for_good = is_lone or abs(step[-1] - final) <= 100 * _SETTLED * whole
        if whole - early <= _SETTLED * whole and has_turned_for_good:
            return whole
        span *= 2


def _variation(values: Array, final: float) -> float:
    return float(abs(np.diff(values, prepend=0.0, append=final)).sum())


def _sampled_step(system: Realisation, span: float) -> tuple[Array, Array]:
    if (count := math.ceil(span / system.period)) > MAX_SAMPLES:
        raise ValueError(
            f"The step response lasts {count:.3g} samples, over the limit of {MAX_SAMPLES:.0e}, since the design "
            "is close to instability. Move it away from that boundary."
        )
    block = min(2 ** (count - 1).bit_length(), 4096)  # samples at a time
    states, power = _iterates(system.a, system.b, block), np.linalg.matrix_power(system.a, block)
    impulse, row = [system.d[0]], system.c[0]
    for _ in range(math.ceil(count / block)):
        impulse.append(row @ states)
        row = row @ power
    step = np.cumsum(np.concatenate(impulse))
    return system.period * np.arange(len(step)), step


def _whole_step(system: Realisation, span: float) -> tuple[Array, Array]:
    """One output's step response, on both sides of each jump and at every turn between, with the steps' times."""
    if len(system.delays):
        grid = step_edges(system, np.array([0.0, span]), np.ones((1, 2)))
        known = follow(system, grid, np.ones((len(grid), 1)))[..., 0]
    else:
        grid, known = _rational_step(system, span)
    polynomials = known @ np.linalg.inv(np.vander(PLACES)).T
    changes = np.diff(known)
    is_monotone = (changes >= 0).all(1) | (changes <= 0).all(1)
    slopes = polynomials[:, :-1] * np.arange(5, 0, -1)
    turns = ~is_monotone | (slopes[:, -1] * slopes.sum(1) < 0)
    dense = polynomials[turns] @ np.vander(np.linspace(0, 1, 129), 6).T
    extremes = np.sort([dense.argmin(1), dense.argmax(1)], axis=0).T
    values = known[:, [0, 0, -1, -1]]
    values[turns, 1:3] = np.take_along_axis(dense, extremes, 1)
    return np.repeat(grid[:-1], 4), values.ravel()


def _rational_step(system: Realisation, span: float) -> tuple[Array, Array]:
    """With no delay: the steps' boundaries, and the output at each step's `PLACES`. The input is one more state."""
    generator = np.pad(np.hstack([system.a, system.b]), ((0, 1), (0, 0)))
    state, output = np.eye(len(generator))[:, -1:], np.append(system.c, system.d)
    lengths, known = [np.zeros(1)], []
    for length, count in _resolving(np.linalg.eigvals(system.a), span):
        moves = expm(generator * length * PLACES[:, None, None])
        states = _iterates(moves[-1], state, count + 1)
        known.append((output @ moves @ states[:, :count]).T)
        lengths.append(np.full(count, length))
        state = states[:, count:]
    return np.cumsum(np.concatenate(lengths)), np.vstack(known)


def _iterates(matrix: Array, column: Array, count: int) -> Array:
    """The column times the matrix's powers from 0 to count − 1, side by side. Each pass doubles their number."""
    found, power = column, matrix
    while found.shape[1] < count:
        found, power = np.hstack([found, power @ found[:, : count - found.shape[1]]]), power @ power
    return found


def _resolving(modes: Array, span: float) -> list[tuple[float, int]]:
    """Runs of equal steps, as their length and count. Steps lengthen as the fast modes die away."""
    runs, start, total = [], 0.0, 0
    with np.errstate(divide="ignore"):
        lives, steps = (30 + 3 * len(modes)) / np.maximum(-modes.real, 0), 2 * RESOLUTION / abs(modes)
    for end in np.unique(np.append(lives[lives < span], span)):
        length = span / 2 ** math.ceil(math.log2(span / steps[lives >= end].min(initial=span / 8)))
        count = max(math.ceil((end - start) / length), 0)
        if (total := total + count) > MAX_STEPS:
            raise ValueError(
                f"The step response swings for over {MAX_STEPS:,} steps, since the design is close to instability. "
                "Move it away from that boundary."
            )
        if count:
            runs.append((length, count))
        start += length * count
    return runs
