"""A graph's values, on arrays of inputs and of fields."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .nodes import CONSTANT, FIELD, INPUT, Node, needed_for
from .operations import OPERATIONS
from .tracer import Graph


class Step(NamedTuple):
    node: Node
    function: Callable[..., Any] | None  # None for a leaf
    last_uses: list[Node]  # whose arrays can then be freed


def steps_for(graph: Graph, roots: tuple[Node, ...]) -> list[Step]:
    if roots not in graph.derived:
        steps, is_used_later = [], set(roots)
        for node in reversed(needed_for(roots)):
            function = OPERATIONS[node.operation].on_arrays if node.arguments else None
            steps.append(Step(node, function, [*set(node.arguments) - is_used_later]))
            is_used_later.update(node.arguments)
        graph.derived[roots] = steps[::-1]
    return graph.derived[roots]  # type: ignore[no-any-return]


def leaf(node: Node, law: Any, point: Sequence[Any], changes: Mapping[str, Any]) -> Any:
    if node.operation == CONSTANT:
        return node.label
    if node.operation == INPUT:
        value = point[node.label]
    elif isinstance(node.label, str):
        value = changes[node.label] if node.label in changes else getattr(law, node.label)
    else:
        value = node.label
    return np.asarray(value, float)[()] if node.operation in (INPUT, FIELD) else np.asarray(value, float).ravel()


def values(
    graph: Graph, roots: tuple[Node, ...], law: Any, point: Sequence[Any], changes: Mapping[str, Any]
) -> list[Any]:
    """Of these nodes. Each has only the axes of what it depends on."""
    found: dict[Node, Any] = {}
    with np.errstate(all="ignore"):
        for node, function, last_uses in steps_for(graph, roots):
            found[node] = function(*map(found.get, node.arguments)) if function else leaf(node, law, point, changes)
            for argument in last_uses:
                del found[argument]
    return [found[root] for root in roots]
