"""A law's outputs and their derivatives, for many points and many designs at once: from its graph, or else plainly.

A `point` has an array for each of the equation's inputs. `changes` maps some of the law's attributes to arrays. All of
these broadcast together. For a state with an update, its "rate" here is what one sample adds to it.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.differentiate import derivative

from .._checks import Array
from .equation import EVERYDAY, EVERYDAY_SIZE, Output
from .graph import plain, store
from .graph.slopes import slopes
from .graph.store import graph_of, traces_once
from .graph.tracer import Graph
from .graph.values import values
from .latches import latched
from .signature import equation_of

Changes = Mapping[str, Any]
Point = Sequence[Any]

_SAME_SLOPE = 1e-12  # of the steepest: one-sided derivatives that differ by more are a kink
_SAME_DIFFERENCE = 1e-5  # the same for finite differences
_NOISE = 1e-7  # of an output: how far its rounding can move a finite difference, over the shortest step
_CANCELS = 1e-10  # gains on the two speeds that are opposite to within this share are exactly so
_STRAIGHT = 1e-9  # of the terms: a law that is this near to its tangent everywhere is linear
_CHECKED_CELLS, _FEW_CELLS = 40, 4  # of a batch; fewer for our own laws, which the tests hold to their graphs
_BESIDE = 1e-3  # of each input: how far from an operating point its graph is checked, which checks the gains


def outputs(law: Any, point: Point, changes: Changes | None = None) -> Array:
    """The command and the states' rates, along the first axis. They are NaN where the law is undefined."""
    return _values(law, equation_of(law).outputs, point, changes or {})


def one_output(law: Any, output: Output, point: Point, changes: Changes) -> Array:
    return np.asarray(_values(law, [output], point, changes)[0])


def next_values(law: Any, point: Point, changes: Changes) -> Array:
    """Of the states that have an update."""
    return _returned(law, [own for own in equation_of(law).outputs if own.updates is not None], point, changes)


def latches(law: Any, point: Point, changes: Changes) -> Array:
    """Which inputs are discrete states that no small disturbance moves, as ``[input, ...]``."""
    equation = equation_of(law)
    if not equation.updated:
        return np.zeros((len(point), *[1] * len(_shape(point, changes))), bool)
    return latched(equation, point, lambda own: next_values(law, own, changes))


def _values(law: Any, wanted: Sequence[Output], point: Point, changes: Changes) -> Array:
    table = _returned(law, wanted, point, changes)
    for i, output in enumerate(wanted):
        if output.updates is not None:
            table[i] -= point[output.updates]
    return table


def _returned(law: Any, wanted: Sequence[Output], point: Point, changes: Changes) -> Array:
    if (graph := graph_of(law, changes)) is None:
        return np.array([plain.values(law, output, point, changes) for output in wanted])
    functions = equation_of(law).functions
    traced = [graph.functions[functions.index(output)] for output in wanted]
    found = values(graph, tuple(node for own in traced for node in (*own.results, own.unknown)), law, point, changes)
    table = np.empty((len(wanted), *_shape(point, changes)))
    for i, (output, value, is_unknown) in enumerate(zip(wanted, found[::2], found[1::2])):
        table[i] = value
        if is_unknown.any():
            is_unknown = np.broadcast_to(is_unknown, table.shape[1:])
            table[i, is_unknown] = _ask_the_method(law, output, *_only(is_unknown, point, changes))
    return table


def _ask_the_method(law: Any, output: Output, point: Point, changes: Changes) -> Any:
    """Where the graph has no value. Mostly the method raises there, and a few points show that."""
    some = store.some_of([*point, *changes.values()])
    if np.isnan(plain.values(law, output, list(some[: len(point)]), dict(zip(changes, some[len(point) :])))).all():
        return np.nan
    return plain.values(law, output, point, changes)


def _shape(point: Point, changes: Changes) -> tuple[int, ...]:
    return np.broadcast_shapes(*{np.shape(x) for x in (*point, *changes.values())})


def _only(chosen: Array, point: Point, changes: Changes) -> tuple[Point, Changes]:
    def pick(x: Any) -> Array:
        return np.asarray(np.broadcast_to(x, chosen.shape)[chosen])

    return [*map(pick, point)], {name: pick(x) for name, x in changes.items()}


def _check_around(law: Any, point: Point, changes: Changes) -> None:
    """Hold the law's graph to its method, at an operating point and on either side of it."""
    most = _FEW_CELLS if type(law).__module__.startswith("ctrlflow.") else _CHECKED_CELLS
    some, size = store.some_of([*point, *changes.values()], most), len(point)
    step = np.zeros_like(some)
    step[:size] = _BESIDE * (1 + abs(some[:size])) * np.cos(2.4 * np.arange(size))[:, None]  # unlike for each input
    around = np.hstack([some, some + step, some - step])
    store.check(law, around[:size], dict(zip(changes, around[size:])), 3 * most)


@traces_once
def gains(law: Any, point: Point, changes: Changes | None = None) -> Array:
    """The derivatives as ``[output, input, ...]``. They are NaN at a kink or a jump.

    A latch has no effect in them, and is back at its value within a sample.
    """
    point, changes = [np.asarray(x, float) for x in point], changes or {}
    if (graph := graph_of(law, changes)) is None:
        found = _by_differences(law, point, changes)
    else:
        _check_around(law, point, changes)
        found, is_open = _by_graph(law, graph, point, changes)
        if is_open.any() and (is_open := is_open & np.isfinite(outputs(law, point, changes)).all(0)).any():
            found[:, :, is_open] = _by_differences(law, *_only(is_open, point, changes))
            if np.isfinite(found[:, :, is_open]).all((0, 1)).any():
                message = (
                    "derivatives come from finite differences at this operating point, where its graph gives none."
                )
                store.warn_once(type(law), "differences", f"{type(law).__name__}'s {message}")
    if equation_of(law).updated:
        _finish_latches(found, latches(law, point, changes))
    # A law that only matches speeds must have G(0) = 1, not 1 to within rounding.
    by_gap, by_speed, by_lead = found[:, 0], found[:, 1], found[:, 2]
    found[:, 1] = np.where((by_gap == 0) & (abs(by_speed + by_lead) <= _CANCELS * abs(by_lead)), -by_lead, by_speed)
    return found


def _finish_latches(found: Array, is_latch: Array) -> None:
    """One that follows something after all, and saturates at once, is as good as a kink."""
    for row, place in enumerate(range(len(is_latch) - len(found) + 1, len(is_latch)), 1):
        follows = np.delete(found[row], place, 0).any(0)
        found[row, place] = np.where(is_latch[place], np.where(follows, np.nan, -1.0), found[row, place])


def _is_nudged(law: Any, point: Point, changes: Changes) -> Array:
    """Which inputs a small disturbance changes, as ``[input, ...]``. The age of a packet isn't one."""
    found = ~latches(law, point, changes)
    found[equation_of(law).ages] = False
    return found


def _by_graph(law: Any, graph: Graph, point: list[Array], changes: Changes) -> tuple[Array, Array]:
    """The gains; and where the graph leaves them open, as with the ∞·0 in √(x²)."""
    equation, size, shape = equation_of(law), len(point), _shape(point, changes)
    directions = np.vstack([np.eye(size), -np.eye(size)]).reshape(2 * size, size, *[1] * len(shape))
    if equation.updated or equation.ages:
        directions = directions * _is_nudged(law, point, changes)
    roots = tuple(node for own in graph.functions[: len(equation.outputs)] for node in (*own.results, own.unknown))
    beside, rates = slopes(graph, roots, law, point, changes, directions)
    found, is_open = np.empty((len(equation.outputs), size, *shape)), np.zeros(shape, bool)
    with np.errstate(invalid="ignore"):
        for i, (value, is_unknown, rate) in enumerate(zip(beside[::2], beside[1::2], rates[::2])):
            rate = np.broadcast_to(rate, np.broadcast_shapes(np.shape(rate), directions[:, 0].shape))
            forward, backward = rate[:size], rate[size:]
            least = _SAME_SLOPE * abs(forward).max(0)
            is_smooth = (abs(forward + backward) <= least) & np.isfinite(value + forward[:1]).all(0)
            if np.ndim(value) > len(shape):  # it depends on the side
                is_smooth &= np.ptp(value, axis=0) <= least * (1 + point[0])
            found[i] = np.where(is_smooth, forward, np.nan)
            is_open |= (np.isnan(rate) | is_unknown).any(0)
            if (own := equation.outputs[i].updates) is not None:
                found[i, own] -= 1
    found[:, :, is_open] = np.nan
    return found, is_open


def _by_differences(law: Any, point: Point, changes: Changes) -> Array:
    """Extrapolated finite differences: central ones for the value, and one-sided ones to find a kink."""
    equation, size, shape = equation_of(law), len(point), _shape(point, changes)
    units = [*[1.0] * (size - len(equation.states)), *state_units(law, changes)]
    strides = np.array([np.broadcast_to(unit + abs(x) / 30, shape) for unit, x in zip(units, point)])
    axis = np.arange(size).reshape(size, *[1] * len(shape))
    sides = np.array([0, 1, -1]).reshape(3, 1, *[1] * len(shape))
    moves = strides * _is_nudged(law, point, changes)

    def of(output: Output, unit: Any) -> Array:
        def change(step: Array, axis: Array, stride: Array, unit: Array, here: Array, *rest: Array) -> Array:
            moved = [x + step * stride * (axis == i) for i, x in enumerate(rest[:size])]
            return (one_output(law, output, moved, dict(zip(changes, rest[size:]))) - here) / unit

        here = one_output(law, output, point, changes)
        central, forward, backward = derivative(
            change,
            0.0,
            args=(axis, moves, unit, here, *point, *changes.values()),
            step_direction=sides,
            initial_step=4e-3,
            order=4,
            tolerances={"atol": 1e-12, "rtol": 1e-11},
        ).df
        least = _SAME_DIFFERENCE * abs(central).max(0) + _NOISE * abs(here / unit)
        is_smooth = (abs(forward - backward) <= least) & np.isfinite(central)
        return np.where(is_smooth, central * unit / strides, np.nan)

    with np.errstate(invalid="ignore"):
        return np.array([*map(of, equation.outputs, [1.0, *units[size - len(equation.states) :]])])


def unsaturated(law: Any) -> Any:
    """A known equation reads its saturation only against windup, which never acts in a uniform flow."""
    return plain.with_values(law, {"saturation": None}) if equation_of(law).spacing_error and law.saturation else law


@traces_once
def constant_gains(law: Any, changes: Changes | None = None) -> Array:
    """The gains of a linear law. They are NaN where the law isn't linear."""
    law, changes = unsaturated(law), changes or {}
    point = equation_of(law).scattered_point()
    point = point.reshape(*point.shape, *[1] * max(map(np.ndim, changes.values()), default=0))
    if units := state_units(law, changes):
        point = np.array(np.broadcast_arrays(*point[: -len(units)], *map(np.multiply, point[-len(units) :], units)))
    store.check(law, point, changes)
    first, found = gains(law, list(point[:, 0]), changes), outputs(law, list(point), changes)
    terms = first[:, :, None] * (point - point[:, :1])
    with np.errstate(invalid="ignore"):
        is_linear = abs(found - found[:, :1] - terms.sum(1)) <= _STRAIGHT * abs(terms).sum(1)
    return np.where(is_linear.all((0, 1)), first, np.nan)


def state_units(law: Any, changes: Changes) -> list[Any]:
    """For each state, about how far 1 m or 1 m/s in a signal moves it, in whatever unit the law counts it."""
    equation = equation_of(law)
    if not (count := len(equation.states)):
        return []
    shape = _shape((), changes)
    signals = equation.scattered_point()[:-count, EVERYDAY].reshape(-1, len(EVERYDAY), *[1] * len(shape))
    reach = np.zeros((count, *shape))  # in a second, from zero
    for _ in range(count):  # a state that only other states drive comes after them
        rates = _values(law, equation.outputs[1:], [*signals, *reach], changes)
        start, reach = reach, np.where(reach > 0, reach, _typical(rates))
        if reach.all() or (reach == start).all():
            break
    units, reach = [], np.where(reach > 0, reach, EVERYDAY_SIZE)
    for i, rate in enumerate(equation.outputs[1:]):
        moved = [*signals, *start[:i], start[i] + 1e-3 * reach[i], *start[i + 1 :]]
        with np.errstate(invalid="ignore"):
            pace = _typical((one_output(law, rate, moved, changes) - rates[i])[None])[0] / (1e-3 * reach[i])
        units.append(reach[i] / np.maximum(pace, 1) / EVERYDAY_SIZE)  # a quick filter has arrived within the second
    return units


def _typical(sizes: Array) -> Array:
    """The geometric mean, along the second axis, of the sizes that are finite and not zero. Zero where none is."""
    counts = np.isfinite(sizes) & (sizes != 0)
    logarithms = np.log(np.where(counts, abs(sizes), 1.0))
    return np.asarray(np.exp(logarithms.sum(1) / np.maximum(counts.sum(1), 1)) * counts.any(1))
