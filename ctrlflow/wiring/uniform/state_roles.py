"""What each of a law's states does near a uniform flow, read from its `gains` as ``[output, input, ...]``."""

from typing import Any

import numpy as np

from ..._checks import Array
from ...linear import sampling
from ..evaluation import Changes, Point, one_output, state_units
from ..signature import equation_of

_CANCELS = 1e-9  # a sum this small beside its terms is zero


def reach_command(gains: Array) -> Array:
    """Which states the command depends on to first order, as ``[state, ...]``."""
    links = _by_state(gains) != 0
    reach = links[0]
    for _ in links[2:]:
        reach = reach | (links[1:] & reach[:, None]).any(0)
    return np.asarray(reach)


def in_linear_model(law: Any, gains: Array) -> Array:
    """Those that reach the command, and the others too if one of them grows: sooner or later it would be felt."""
    reach = reach_command(gains)
    if reach.all():
        return reach
    rates, growth = _unseen_modes(law, gains, reach)
    drifts = rank(rates @ rates, abs(rates) @ abs(rates)) < rank(rates, abs(rates))  # one integrator feeds another
    return np.asarray(reach | (growth > 0).any(-1) | drifts)


def idle(law: Any, gains: Array) -> Array:
    """Those that no signal drives, where all such decay, as the brakes' force does while the engine pulls."""
    first, links = gains.shape[1] - len(gains) + 1, _by_state(gains)[1:] != 0
    driven: Any = gains[1:, :first].any(1)
    for _ in links[1:]:
        driven = driven | (links & driven).any(1)
    return np.asarray(~driven if driven.all() else ~driven & (_unseen_modes(law, gains, driven)[1] < 0).all(-1))


def is_critical(law: Any, gains: Array, point: Point, changes: Changes) -> Array:
    """Whether the command depends, beyond first order, on a state that neither grows nor decays.

    Then those higher orders decide whether the flow is stable, and no linear model can.
    """
    kept = in_linear_model(law, gains)
    if kept.all() or not (is_neutral := (_unseen_modes(law, gains, kept)[1] == 0).any(-1)).any():
        return np.zeros(gains.shape[2:], bool)
    first, command = len(point) - len(kept), equation_of(law).outputs[0]
    steps = [1e-2 * unit * ~own for unit, own in zip(state_units(law, changes), kept)]
    down, here, up = (
        one_output(law, command, [*point[:first], *(x + side * step for x, step in zip(point[first:], steps))], changes)
        for side in (-1, 0, 1)
    )
    return np.asarray(is_neutral & ((down != here) | (up != here)))


def left_open(law: Any, gains: Array, unknown: Array) -> list[str]:
    """The states that could rest elsewhere, with the `unknown` of the flow. That has a weight for each signal."""
    by_signal, by_state = gains[:, : len(unknown)], _by_state(gains)
    slopes = np.column_stack([by_state, by_signal @ unknown])
    sizes = np.column_stack([abs(by_state), abs(by_signal) @ unknown])
    # A state is fixed where holding it still adds nothing to the equations.
    held = [np.vstack([slopes, row]) for row in np.eye(len(gains))[:-1]]
    is_open = rank(np.array(held), np.vstack([sizes, np.zeros(len(gains))])) > rank(slopes, sizes)
    return [name for name, own in zip(equation_of(law).states, is_open & reach_command(gains)) if own]


def rank(matrix: Array, sizes: Array) -> Array:
    """Whatever the units of its rows and columns are. `sizes` has, for each entry, those of the terms in it."""
    matrix = np.where(abs(matrix) > _CANCELS * sizes, matrix, 0.0)
    for axis in (-1, -2) * 8:  # Ruiz's equilibration
        matrix = matrix / np.sqrt(abs(matrix).max(axis, keepdims=True) + 1e-300)
    return np.asarray(np.linalg.matrix_rank(matrix, rtol=_CANCELS))


def _by_state(gains: Array) -> Array:
    return gains[:, gains.shape[1] - len(gains) + 1 :]


def _unseen_modes(law: Any, gains: Array, seen: Array) -> tuple[Array, Array]:
    """The matrix of the states that aren't `seen`, and its modes' growth rates, as ``[..., mode]``."""
    equation = equation_of(law)
    period = law.period if equation.is_discrete or equation.updated else 0.0
    rates = np.moveaxis(np.nan_to_num(_by_state(gains)[1:]) * (~seen[:, None] & ~seen), (0, 1), (-2, -1))
    if equation.updated:
        rates = sampling.with_updates(rates, equation.updated, period)
    rates = rates - np.moveaxis(seen, 0, -1)[..., None] * np.eye(len(seen)) / (period or 1)  # these stand aside
    poles = np.linalg.eigvals(rates) if np.triu(rates, 1).any() else rates.diagonal(0, -2, -1)
    growth = poles.real + period / 2 * abs(poles) ** 2  # in discrete time, (|z|² − 1)/(2·period)
    return rates, np.where(abs(growth) > 1e-12 * abs(poles).max(-1, keepdims=True), growth, 0.0)
