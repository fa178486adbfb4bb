"""A graph's one-sided derivatives, carried forward from node to node.

Each value has a slope along each direction, on the first axis, or None where it is the same all round the point. At a
kink or a jump, a direction takes the side that it leads into.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..._checks import Array
from .nodes import INPUT, Node
from .operations import OPERATIONS, Operation, Shape
from .tracer import Graph
from .values import leaf, steps_for, values

_ROUNDING = 8 * np.finfo(float).eps  # of each input: a kink that is nearer than this is at the point
_NEARBY = 1e-7  # of each input: where a comparison is settled if its two sides touch without crossing


def slopes(
    graph: Graph,
    roots: tuple[Node, ...],
    law: Any,
    point: Sequence[Array],
    changes: Mapping[str, Any],
    directions: Array,
) -> tuple[list[Any], list[Any]]:
    """The values just beside the point, and the slopes. `directions` is ``[direction, input, ...]``."""
    value: dict[Node, Any] = {}
    slope: dict[Node, Any] = {}

    def rounding(own: Array) -> Array:
        """How far the rounding of the inputs can move something that has these slopes."""
        sizes = sum(abs(directions[:, i] * x) for i, x in enumerate(point))
        return np.asarray(_ROUNDING * np.nan_to_num(abs(own) * sizes, posinf=0).sum(0))

    def nearby(node: Node) -> Any:
        moved = [x + _NEARBY * (1 + abs(x)) * directions[:, i] for i, x in enumerate(point)]
        return values(graph, (node,), law, moved, changes)[0]

    with np.errstate(all="ignore"):
        for node, function, last_uses in steps_for(graph, roots):
            if function is None:
                value[node] = leaf(node, law, point, changes)
                slope[node] = directions[:, node.label] if node.operation == INPUT else None
                continue
            given, moving = [*map(value.get, node.arguments)], [*map(slope.get, node.arguments)]
            value[node], slope[node] = function(*given), None
            if any(own is not None for own in moving):
                operation = OPERATIONS[node.operation]
                value[node], slope[node] = _RULES[operation.shape](operation, value[node], given, moving, rounding)
                if operation.shape is Shape.COMPARISON and (touches := _touches(given, moving)).any():
                    value[node] = np.where(touches, nearby(node), value[node])
            for argument in last_uses:
                del value[argument], slope[argument]
    return [value[root] for root in roots], [_or_zero(slope[root]) for root in roots]


def _or_zero(slope: Any) -> Any:
    return 0.0 if slope is None else slope


def _touches(given: list[Any], moving: list[Any]) -> Any:
    """Whether two sides are equal, and stay so to first order in every direction, as x² and 0 do."""
    is_equal = given[0] == given[1]
    return is_equal & (_or_zero(moving[0]) == _or_zero(moving[1])).all(0) if is_equal.any() else is_equal


def _smooth(operation: Operation, result: Any, given: list[Any], moving: list[Any], _: Any) -> tuple[Any, Any]:
    terms = [partial(result, *given) * own for partial, own in zip(operation.partials, moving) if own is not None]
    return result, sum(terms[1:], terms[0]) if terms else None


def _lead(given: list[Any], moving: list[Any], rounding: Callable[..., Any]) -> tuple[Any, Any]:
    """Where two arguments are tied and part ways; and how quickly the first then draws ahead."""
    gain = _or_zero(moving[0]) - _or_zero(moving[1])
    return (abs(given[0] - given[1]) <= rounding(gain)) & (gain != 0), gain


def _comparison(operation: Operation, result: Any, given: list[Any], moving: list[Any], rounding: Any) -> Any:
    is_tied, gain = _lead(given, moving, rounding)
    return np.where(is_tied, operation.on_arrays(gain, 0), result) if is_tied.any() else result, None


def _corner(operation: Operation, result: Any, given: list[Any], moving: list[Any], rounding: Any) -> Any:
    first, second = map(_or_zero, moving)
    away = np.where(result == given[0], first, second)
    return result, np.where(_lead(given, moving, rounding)[0], operation.on_arrays(first, second), away)


def _steps(operation: Operation, result: Any, given: list[Any], moving: list[Any], rounding: Any) -> Any:
    def nudged(x: Any, own: Any) -> Any:
        return x if own is None else x + np.sign(own) * (rounding(own) + _ROUNDING * abs(x) + 1e-300)

    given = [*map(nudged, given, moving)]
    beside = operation.on_arrays(*given)
    if operation.partials:  # a remainder drifts between its jumps, and a curve further on would make a kink of that
        beside = np.where(abs(beside - result) < abs(given[1]) / 2, result, beside)
    return _smooth(operation, beside, given, moving, None)


def _choice(operation: Operation, result: Any, given: list[Any], moving: list[Any], _: Any) -> Any:
    return result, np.where(given[0], *map(_or_zero, moving[1:]))


_RULES = {
    Shape.SMOOTH: _smooth,
    Shape.CORNER: _corner,
    Shape.STEPS: _steps,
    Shape.COMPARISON: _comparison,
    Shape.LOGIC: _smooth,
    Shape.CHOICE: _choice,
}
