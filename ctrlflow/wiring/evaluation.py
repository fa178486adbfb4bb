"""A law's outputs and their derivatives, for many points and many designs at once.

A `point` has an array for each of the equation's inputs. `changes` maps some of the law's fields to arrays. All of
these broadcast together.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy.differentiate import derivative

from .._checks import Array
from . import duals
from .equation import Output, equation_of

Changes = Mapping[str, Any]
Point = Sequence[Any]

# Scattered over standstill to motorway, and over closing and opening.
_SCATTER = np.array(
    [
        [20, 0.3, 1.7, 4.3, 9.1, 41, 97, 530],
        [10, 0.1, 6.1, 1.3, 23, 13, 47, 0.7],
        [10, 0.4, 0.2, 1.1, 37, 14, 29, 61],
    ]
)
_EVERYDAY, _EVERYDAY_SIZE = [0, 4, 5], 10.0  # the points among those in ordinary traffic, and their signals' size


def scattered_point(law: Any) -> Array:
    """Eight unlike values of each input."""
    point = np.vstack([_SCATTER, _more_scatter(len(equation_of(law).names) - 3)])
    point[equation_of(law).ages] = 0
    return point


@cache
def _more_scatter(count: int) -> Array:
    more = np.random.default_rng(0).permuted(np.tile([-31, -7.3, -0.9, 0.2, 2.3, 11, 83], (count, 1)), axis=1)
    return np.insert(more, 0, 0.37, axis=1)


def state_units(law: Any, changes: Changes) -> list[Any]:
    """For each state, about how far 1 m or 1 m/s in a signal moves it, in whatever unit the law counts it."""
    equation = equation_of(law)
    count, shape = len(equation.states), np.broadcast_shapes(*map(np.shape, changes.values()))
    if not count:
        return []
    signals = scattered_point(law)[:-count, _EVERYDAY].reshape(-1, len(_EVERYDAY), *[1] * len(shape))
    reach = np.zeros((count, *shape))  # in a second, from zero
    for _ in range(count):  # a state that only other states drive comes after them
        rates = np.array([one_output(law, rate, [*signals, *reach], changes) for rate in equation.outputs[1:]])
        start, reach = reach, np.where(reach > 0, reach, _typical(rates))
        if reach.all() or (reach == start).all():
            break
    units, reach = [], np.where(reach > 0, reach, _EVERYDAY_SIZE)
    for i, rate in enumerate(equation.outputs[1:]):
        moved = [*signals, *start[:i], start[i] + 1e-3 * reach[i], *start[i + 1 :]]
        with np.errstate(invalid="ignore"):
            pace = _typical((one_output(law, rate, moved, changes) - rates[i])[None])[0] / (1e-3 * reach[i])
        units.append(reach[i] / np.maximum(pace, 1) / _EVERYDAY_SIZE)  # a quick filter has arrived within the second
    return units


def _typical(values: Array) -> Array:
    """The geometric mean, along the second axis, of the sizes that are finite and not zero. Zero where none is."""
    counts = np.isfinite(values) & (values != 0)
    logarithms = np.log(np.where(counts, abs(values), 1.0))
    return np.asarray(np.exp(logarithms.sum(1) / np.maximum(counts.sum(1), 1)) * counts.any(1))


def keeps_derived_values(law: Any) -> bool:
    """Whether it holds values that a change of a numeric field could leave stale."""
    safe = {field.name for field in dataclasses.fields(law) if field.init} | set(law._kept_from_systems)
    return bool(set(vars(law)) - safe)


def _with_duals(law: Any, output: Output, point: list[duals.Duals], changes: Changes) -> tuple[Array, Array] | None:
    """The quick way, or None for a law that does something `Duals` can't follow."""
    if changes and keeps_derived_values(law):
        return None  # they would be stale

    def call(*values: Any) -> Any:
        return output(duals.StandIn(law, dict(zip(changes, values[len(point) :]))), values)

    try:
        with np.errstate(all="ignore"):
            return duals.run(call, [*point, *(duals.Duals(np.asarray(v, float)) for v in changes.values())])
    except Exception:  # a real fault in the law comes up again on plain numbers
        return None


def outputs(law: Any, point: Point, changes: Changes | None = None) -> Array:
    """The command and the states' rates, along the first axis. They are NaN where the law is undefined."""
    return np.array([one_output(law, output, point, changes or {}) for output in equation_of(law).outputs])


def one_output(law: Any, output: Output, point: Point, changes: Changes) -> Array:
    quick = _with_duals(law, output, [duals.Duals(np.asarray(x, float)) for x in point], changes)
    if quick is not None:
        return quick[0]
    rows, size = np.broadcast(*point, *changes.values()), len(point)
    values = np.full(rows.size, np.nan)
    variant, last = law, ()
    with np.errstate(all="ignore"):
        for i, row in enumerate(rows):
            try:
                if row[size:] != last:
                    variant, last = dataclasses.replace(law, **dict(zip(changes, row[size:]))), row[size:]
                result = output(variant, [*map(np.float64, row[:size])])
            except (ValueError, ArithmeticError):  # outside its domain, such as a table's
                continue
            values[i] = as_number(law, output, result)
    return values.reshape(rows.shape)


def as_number(law: Any, output: Output, result: Any) -> float:
    if result is None or np.size(result) != 1 or np.iscomplexobj(result):
        name = output.method or "rate"
        raise TypeError(f"{type(law).__name__}.{name} returned {result!r}. Return one real number.")
    return float(np.asarray(result).item())


def gains(law: Any, point: Point, changes: Changes | None = None) -> Array:
    """The derivatives as ``[output, input, ...]``. They are NaN at a kink or a jump."""
    point = [np.asarray(x, float) for x in point]
    return np.array([_slopes(law, output, point, changes or {}) for output in equation_of(law).outputs])


def _slopes(law: Any, output: Output, point: list[Array], changes: Changes) -> Array:
    size, shape = len(point), np.broadcast_shapes(*map(np.shape, (*point, *changes.values())))
    directions = np.vstack([np.eye(size), -np.eye(size)]).reshape(2 * size, size, *[1] * len(shape))
    directions[:, equation_of(law).ages] = 0  # a disturbance doesn't change the age of a packet
    quick = _with_duals(law, output, [duals.Duals(x, directions[:, i]) for i, x in enumerate(point)], changes)
    with np.errstate(invalid="ignore"):
        if quick is None:
            result, smooth = _differences(law, output, point, changes, shape)
        else:
            values, slopes = quick
            result = slopes[:size]
            scale = 1e-12 * abs(result).max(0)
            smooth = (abs(result + slopes[size:]) <= scale) & (np.ptp(values, axis=0) <= scale * (1 + point[0]))
        result = np.where(smooth & np.isfinite(result), result, np.nan)
        # A law that only matches speeds must have G(0) = 1, not 1 to within rounding.
        matching = (result[0] == 0) & (abs(result[1] + result[2]) <= 1e-10 * abs(result[2]))
    result[1] = np.where(matching, -result[2], result[1])
    return result


def _differences(
    law: Any, output: Output, point: list[Array], changes: Changes, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Extrapolated finite differences: central ones for the value, and one-sided ones to find a kink."""
    equation, size = equation_of(law), len(point)
    units = [*[1.0] * (size - len(equation.states)), *state_units(law, changes)]
    strides = np.array([np.broadcast_to(unit + abs(x) / 30, shape) for unit, x in zip(units, point)])
    index = equation.outputs.index(output)
    scale = units[index - 1 - len(equation.states)] if index else 1.0

    def change(step: Array, axis: Array, stride: Array, scale: Array, here: Array, *rest: Array) -> Array:
        moved = [x + step * stride * (axis == i) * (i not in equation.ages) for i, x in enumerate(rest[:size])]
        return (one_output(law, output, moved, dict(zip(changes, rest[size:]))) - here) / scale

    axis = np.arange(size).reshape(size, *[1] * len(shape))
    sides = np.array([0, 1, -1]).reshape(3, 1, *[1] * len(shape))
    central, forward, backward = derivative(
        change,
        0.0,
        args=(axis, strides, scale, one_output(law, output, point, changes), *point, *changes.values()),
        step_direction=sides,
        initial_step=4e-3,
        order=4,
        tolerances={"atol": 1e-12, "rtol": 1e-11},
    ).df
    return central * scale / strides, abs(forward - backward) <= 1e-5 * abs(central).max(0)


def constant_gains(law: Any, changes: Changes | None = None) -> Array:
    """The gains of a linear law. They are NaN where the law isn't linear."""
    changes = changes or {}
    point = scattered_point(law)
    point = point.reshape(*point.shape, *[1] * max(map(np.ndim, changes.values()), default=0))
    if units := state_units(law, changes):
        point = np.array(np.broadcast_arrays(*point[: -len(units)], *map(np.multiply, point[-len(units) :], units)))
    first, values = gains(law, list(point[:, 0]), changes), outputs(law, list(point), changes)
    terms = first[:, :, None] * (point - point[:, :1])
    with np.errstate(invalid="ignore"):
        linear = abs(values - values[:, :1] - terms.sum(1)) <= 1e-9 * abs(terms).sum(1)
    return np.where(linear.all((0, 1)), first, np.nan)
