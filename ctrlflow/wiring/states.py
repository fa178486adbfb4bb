"""Where a law's states come to rest, while its signals are held steady."""

from typing import Any

import numpy as np

from .._checks import Array
from .equation import equation_of
from .evaluation import Changes, outputs


def settled_states(law: Any, signals: list[Any], changes: Changes | None = None) -> list[Array]:
    equation = equation_of(law)
    if equation.spacing_error or not equation.states:
        return [np.zeros(np.shape(signals[0]))] * len(equation.states)
    return list(settle(law, signals, changes or {})[0])


def settle(law: Any, signals: list[Any], changes: Changes) -> tuple[Array, Array]:
    """The states that come nearest to rest, and the command that is left over."""
    count = len(equation_of(law).states)
    shape = np.broadcast_shapes(*map(np.shape, (*signals, *changes.values())))
    with np.errstate(all="ignore"):
        states, table = _descend(law, signals, changes, np.zeros((count, *shape)))
        # A filter whose rate saturates has no slope at zero. It rests near the signal that it follows.
        for guess in signals[:2]:
            if not (is_stuck := (table[..., 1:, 0] != 0) & (abs(table[..., 1:, 1:]).max(-1) < 1e-9)).any():
                break
            others, found = _descend(law, signals, changes, np.where(np.moveaxis(is_stuck, -1, 0), guess, states))
            is_better = _unrest(found) < _unrest(table) / 2
            states, table = np.where(is_better, others, states), np.where(is_better[..., None, None], found, table)
        # This determinant is the command once the states have settled, or an integrator's input where they can't.
        table[..., 1:, :] *= -1
        table[..., 1:, 1:] += 1e-9 * np.eye(count)
        return states, np.linalg.det(table)


def _weights(table: Array) -> Array:
    """The rates come first. The command fixes only the states that they don't."""
    return np.append(1e-3, np.ones(table.shape[-2] - 1))


def _unrest(table: Array) -> Array:
    return np.asarray(((table[..., 0] * _weights(table)) ** 2).sum(-1))


def _descend(law: Any, signals: list[Any], changes: Changes, states: Array) -> tuple[Array, Array]:
    """By Gauss and Newton. The table has a row for each output: its value, and then its slope by each state."""
    count = len(states)
    probes = np.eye(count, count + 1, 1).reshape(count, -1, *[1] * (states.ndim - 1))

    def table_at(states: Array) -> Array:
        nudges = 1e-5 * (1 + abs(states))
        values = outputs(law, [*signals, *(states[:, None] + probes * nudges[:, None])], changes)
        values[:, 1:] = (values[:, 1:] - values[:, :1]) / nudges
        return np.moveaxis(values, (0, 1), (-2, -1))

    table, share = table_at(states), np.ones(states.shape[1:])
    for _ in range(40):
        weighted = np.nan_to_num(table, posinf=0, neginf=0).clip(-1e100, 1e100) * _weights(table)[:, None]
        normal = weighted[..., 1:].swapaxes(-1, -2) @ weighted
        ridge = np.eye(count) * (1e-12 * normal[..., 1:] + 1e-200)
        step = share * np.moveaxis(np.linalg.solve(normal[..., 1:] + ridge, normal[..., :1])[..., 0], -1, 0)
        if (abs(step) <= 1e-7 * (1 + abs(states))).all():
            return states - step, table
        trial = table_at(states - step)
        helps = _unrest(trial) <= _unrest(table) * (1 + 1e-12)
        states, table = np.where(helps, states - step, states), np.where(helps[..., None, None], trial, table)
        share = np.where(helps, np.minimum(2 * share, 1), share / 4)
    return states, table
