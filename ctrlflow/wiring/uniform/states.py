"""Where a law's states come to rest, while its signals are held steady.

A state may be a force in newtons or a gap in kilometres, so each is measured against its own `state_units`.
"""

from typing import Any

import numpy as np

from ..._checks import Array
from ...linear.search import narrowed
from ..equation import equation_of
from ..evaluation import Changes, one_output, outputs, state_units

_FLAT = 1e-8  # 1/s: a rate with no slope above this doesn't tell where its states rest
_FAR = 1e5  # units, up to which a rest is sought for such a state
_COMMAND_WEIGHT = 1e-3  # the rates come first, and the command fixes only the states that they don't


def settled_states(law: Any, signals: list[Any], changes: Changes | None = None) -> list[Array]:
    equation = equation_of(law)
    if equation.spacing_error or not equation.states:
        return [np.zeros(np.shape(signals[0]))] * len(equation.states)
    return list(settle(law, signals, changes or {})[0])


def settle(law: Any, signals: list[Any], changes: Changes) -> tuple[Array, Array]:
    """The states that come nearest to rest, and the command that is left over."""
    count = len(equation_of(law).states)
    shape = np.broadcast_shapes(*map(np.shape, (*signals, *changes.values())))
    units = np.array([np.broadcast_to(unit, shape) for unit in state_units(law, changes)])
    with np.errstate(all="ignore"):
        states, table = _descend(law, signals, changes, np.zeros((count, *shape)), units)
        for _ in range(count):
            is_stuck = np.moveaxis((table[..., 1:, 0] != 0) & ~table[..., 1:, 1:].any(-1), -1, 0)
            moved = _past_saturation(law, signals, changes, states, units * is_stuck, table)
            if np.array_equal(moved, states, equal_nan=True):
                break
            states, table = _descend(law, signals, changes, moved, units)
        # This determinant is the command once the states have settled, or an integrator's input where they can't.
        table[..., 1:, :] *= -1
        table[..., 1:, 1:] += 1e-9 * np.eye(count)
        return states, np.linalg.det(table)


def _descend(law: Any, signals: list[Any], changes: Changes, states: Array, units: Array) -> tuple[Array, Array]:
    """By Gauss and Newton. The table has a row for each output: its value, and then its slope by each state."""
    count = len(states)
    probes = np.eye(count, count + 1, 1).reshape(count, -1, *[1] * (states.ndim - 1))

    def table_at(states: Array) -> Array:
        nudges = 1e-5 * (units + abs(states))
        values = outputs(law, [*signals, *(states[:, None] + probes * nudges[:, None])], changes)
        values[1:] /= units[:, None]
        values[:, 1:] = (values[:, 1:] - values[:, :1]) * (units / nudges)
        values[1:, 1:] *= abs(values[1:, 1:]).max(1, keepdims=True) > _FLAT
        return np.moveaxis(values, (0, 1), (-2, -1))

    table, share = table_at(states), np.ones(states.shape[1:])
    first_effect = table[..., 0, 1:]
    for _ in range(40):
        finite = np.nan_to_num(table, posinf=0, neginf=0).clip(-1e100, 1e100)
        # With each row scaled to its steepest slope, a slow leak fixes its state as firmly as a fast filter does.
        steepest = abs(finite[..., 1:]).max(-1)
        weights = np.append(_COMMAND_WEIGHT, np.ones(count)) / np.where(steepest > 1e-50, steepest, np.inf)
        weighted = finite * weights[..., None]
        normal = weighted[..., 1:].swapaxes(-1, -2) @ weighted
        ridge = np.eye(count) * (1e-12 * normal[..., 1:] + 1e-200)
        step = share * units * np.moveaxis(np.linalg.solve(normal[..., 1:] + ridge, normal[..., :1])[..., 0], -1, 0)
        if (abs(step) <= 1e-7 * (units + abs(states))).all():
            states = states - step
            break
        trial = table_at(states - step)
        before, after = (((own[..., 0] * weights) ** 2).sum(-1) for own in (table, trial))
        helps = after <= before * (1 + 1e-12)
        states, table = np.where(helps, states - step, states), np.where(helps[..., None, None], trial, table)
        share = np.where(helps, np.minimum(2 * share, 1), share / 4)
    # An integrator whose effect has saturated still pushes the way that it did at first.
    table[..., 0, 1:] = np.where(abs(table[..., 0, 1:]) < abs(first_effect) / 2, first_effect, table[..., 0, 1:])
    return states, table


def _past_saturation(
    law: Any, signals: list[Any], changes: Changes, states: Array, units: Array, table: Array
) -> Array:
    """A filter whose rate saturates has no slope to follow. Move each state that has a unit to where its rate turns."""
    states = states.copy()
    for i in np.flatnonzero(units.reshape(len(units), -1).any(1)).tolist():
        stride = units[i] * np.sign(table[..., i + 1, 0])

        def rate(distance: Array, i: int = i, stride: Array = stride) -> Array:
            """Above zero until it turns. `distance` is on a scale that is logarithmic far out."""
            moved = states[i] + stride * np.sinh(distance.T.reshape(-1, *stride.shape))
            point = [*signals, *states[:i], moved, *states[i + 1 :]]
            found = np.sign(stride) * one_output(law, equation_of(law).outputs[i + 1], point, changes)
            return found.reshape(len(found), -1).T

        far = np.full(stride.size, np.arcsinh(_FAR))
        if (turns := rate(far[:, None])[:, 0] < 0).any():
            distance = np.where(turns, narrowed(rate, 0 * far, far, turns, rounds=3), 0)
            states[i] += np.nan_to_num(stride * np.sinh(distance.reshape(stride.shape)))
    return states
