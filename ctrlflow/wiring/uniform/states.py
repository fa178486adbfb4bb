"""Where a law's states come to rest, while its signals are held steady.

A state may be a force in newtons or a gap in kilometres, so each is measured against its own `state_units`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear.search import narrowed
from ..evaluation import Changes, latches, next_values, one_output, outputs, state_units
from ..graph import store
from ..signature import equation_of

_FLAT = 1e-8  # 1/s: a rate with no slope above this doesn't tell where its states rest
_FAR = 1e5  # units, up to which a rest is sought for such a state
_COMMAND_WEIGHT = 1e-3  # the rates come first, and the command fixes only the states that they don't
_PROBE = 1e-3  # of each input. An output is zero if it is this small again beside what such a change makes of it.
_STAYS = 1e-11  # units a second: a rate that is under this all round a flow leaves its state open


def settled_states(law: Any, signals: list[Any], changes: Changes | None = None, command: Any = 0.0) -> list[Array]:
    """`command` is the one that holds the speed."""
    equation = equation_of(law)
    heard = (x for tap, x in zip(equation.taps(law), signals) if tap.what == "command")
    if not equation.states or (equation.spacing_error and not any(map(np.any, (command, *heard)))):
        return [np.zeros(np.shape(signals[0]))] * len(equation.states)
    return list(settle(law, signals, changes or {}, command)[0])


def initial_states(law: Any, signals: list[Any], changes: Changes) -> list[Any]:
    """Each state's ``initial``, or else 0."""
    equation = equation_of(law)
    states: list[Any] = [0.0] * len(equation.states)
    for i, initial in equation.initials.items():
        states[i] = one_output(law, initial, [*signals, *[0.0] * len(states)], changes)
    return states


def counters(law: Any) -> list[int]:
    """The states that have an ``initial`` and no effect on anything else. They need not rest."""
    equation = equation_of(law)
    graph, first = store.graph_of(law) if equation.initials else None, len(equation.names) - len(equation.states)
    reads = [store.reads(graph, equation, k) for k in range(len(equation.outputs) if equation.initials else 0)]
    return [i for i in equation.initials if not any(first + i in own for k, own in enumerate(reads) if k != i + 1)]


def open_states(law: Any, signals: list[Any], changes: Changes, states: Array, units: Array) -> Array:
    """Which are at rest here, at other values nearby, and in the uniform flows nearby, as ``[state, ...]``."""
    count, ones = len(states), [1] * (states.ndim - 1)
    probes = _PROBE * np.eye(count + 2, count + 3).reshape(count + 2, -1, *ones)
    taps = equation_of(law).taps(law)
    by = [probes[-1] * tap.is_length + probes[-2] * (tap.what == "speed") for tap in taps]
    moved = [x + own * (1 + abs(x)) for x, own in zip(signals, by)]
    rates = outputs(law, [*moved, *(states[:, None] + probes[:count] * (units + abs(states))[:, None])], changes)[1:]
    return np.array([(abs(rates[i, [i, -3, -2, -1]]) <= _STAYS * units[i]).all(0) for i in range(count)])


def settle(
    law: Any, signals: list[Any], changes: Changes, command: Any = 0.0, first: Any = None
) -> tuple[Array, Array]:
    """The states that come nearest to rest, and by how much the law's command then exceeds this one.

    They set out from their initials, unless `first` is given. With a `command` of None, only their rates move them.
    """
    equation = equation_of(law)
    shape = np.broadcast_shapes(*map(np.shape, (*signals, *changes.values(), command)))
    units, states = (
        np.array([np.broadcast_to(x, shape) for x in own], float)
        for own in (state_units(law, changes), initial_states(law, signals, changes) if first is None else first)
    )
    count, kept = len(states), np.zeros(states.shape, bool)
    if equation.initials:
        given = list(equation.initials)
        kept[given] = open_states(law, signals, changes, states, units)[given]
        kept[counters(law)] = True
    if not equation.updated:
        return _settle_smooth(law, signals, changes, command, states, units, kept)
    # The filters settle before a latch may switch, or their way there would decide where it rests.
    is_latch = latches(law, [*signals, *states], changes)[-count:]
    for _ in range(count + 2):
        states, excess = _settle_smooth(law, signals, changes, command, states, units, kept | is_latch)
        was_latch, is_latch = is_latch, latches(law, [*signals, *states], changes)[-count:]
        switched = states.copy()
        switched[equation.updated] = next_values(law, [*signals, *states], changes)
        switched = np.where(is_latch & ~kept, switched, states)
        if np.array_equal(switched, states, equal_nan=True) and (is_latch >= was_latch).all():
            break
        states = switched
    return states, excess


def _settle_smooth(
    law: Any, signals: list[Any], changes: Changes, command: Any, states: Array, units: Array, kept: Array
) -> tuple[Array, Array]:
    """As `settle`, with the states that are `kept` left where they are."""
    count = len(states)

    def values_at(states: Array) -> Array:
        values = outputs(law, [*signals, *states], changes)
        values[0] = 0.0 if command is None else values[0] - command
        return values

    with np.errstate(all="ignore"):
        states, table = _descend(values_at, states, units, kept)
        for _ in range(count):
            is_stuck = np.moveaxis((table[..., 1:, 0] != 0) & ~table[..., 1:, 1:].any(-1), -1, 0)
            moved = _past_saturation(law, signals, changes, states, units * is_stuck, table)
            if np.array_equal(moved, states, equal_nan=True):
                break
            states, table = _descend(values_at, moved, units, kept)
        # This determinant is the command once the states have settled, or an integrator's input where they can't.
        table[..., 1:, :] *= -1
        table[..., 1:, 1:] += 1e-9 * np.eye(count)
        return states, np.linalg.det(table)


def _descend(values_at: Callable[[Array], Array], states: Array, units: Array, kept: Array) -> tuple[Array, Array]:
    """By Gauss and Newton. The table has a row for each output: its value, and then its slope by each state."""
    count = len(states)
    probes = np.eye(count, count + 1, 1).reshape(count, -1, *[1] * (states.ndim - 1))

    def table_at(states: Array) -> Array:
        nudges = 1e-5 * (units + abs(states))
        values = values_at(states[:, None] + probes * (nudges * ~kept)[:, None])
        values[1:] /= units[:, None]
        if kept.any():  # such a state stands in the table as one that has settled
            values[1:] = np.where(kept[:, None], -probes * (nudges / units)[:, None], values[1:])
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


def is_at_rest(law: Any, point: list[Any], changes: Changes, command: Any = 0.0) -> Array:
    """Whether it gives this command and every rate is zero, beside what a small change in the inputs would do."""
    taps = equation_of(law).taps(law)
    shape = np.broadcast_shapes(*map(np.shape, (*point, *changes.values(), command)))
    # Each input moves alone. Then all the gaps move together, and all the speeds.
    probes = np.eye(len(point), len(point) + 3, 1)
    probes[: len(taps), -2:] = [[tap.is_length, tap.what == "speed"] for tap in taps]
    probes = probes.reshape(*probes.shape, *[1] * len(shape))
    if equation_of(law).updated:
        probes = probes * ~latches(law, [np.broadcast_to(x, shape) for x in point], changes)[:, None]
    units = [*[1.0] * len(taps), *state_units(law, changes)]
    moved = [x + _PROBE * probe * (abs(x) + _PROBE * unit) for x, probe, unit in zip(point, probes, units)]
    values = outputs(law, moved, changes)
    with np.errstate(invalid="ignore"):
        change = np.nan_to_num(abs(values[:, 1:] - values[:, :1]))
        change[1:, : len(taps)] *= 1e-6  # signals that cancel in every flow must not hide a slow leak
        rates_vanish = np.delete(abs(values[1:, 0]) <= _PROBE * change[1:].sum(1), counters(law), 0).all(0)
        return np.asarray(rates_vanish & (abs(values[0, 0] - command) <= _PROBE * change[0].sum(0)))


def drifting(law: Any, point: list[Any]) -> str | None:
    """A state that only adds up its input at these points, which is the likely cause where none is at rest."""
    states, rates = equation_of(law).states, outputs(law, point)[1:]
    for i, (name, unit) in enumerate(zip(states, state_units(law, {}))):
        shifted = list(point)
        shifted[i - len(states)] = shifted[i - len(states)] + unit
        only_adds_up = np.allclose(outputs(law, shifted)[1 + i], rates[i], rtol=1e-9, atol=0)
        if only_adds_up and rates[i].any() and i not in counters(law):
            return name
    return None
