"""Joins traced graphs and linear systems into one graph, and works out what is constant in it."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from ..wiring.graph.nodes import CONSTANT, INPUT, TABLE, Node, Nodes, needed_for
from ..wiring.graph.operations import OPERATIONS, Shape
from ..wiring.graph.tracer import Graph, Traced
from ..wiring.graph.values import leaf, values


def is_fixed(node: Node) -> bool:
    return node.operation == CONSTANT or (node.operation == TABLE and not node.fields)


def is_condition(node: Node) -> bool:
    while node.operation == "where":
        node = node.arguments[1]
    if not node.arguments:
        return isinstance(node.label, np.bool_)
    return OPERATIONS[node.operation].shape in (Shape.COMPARISON, Shape.LOGIC)


def mask(variables: Iterable[Node]) -> int:
    """As a node's `inputs`."""
    return reduce(operator.or_, (node.inputs for node in variables), 0)


class Algebra(Nodes):
    """Nodes with no sums of zeros nor products with ones, which a system's matrices are full of."""

    def __init__(self) -> None:
        super().__init__()
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        self._variables, self._graph = 0, Graph((), {}, frozenset(), False, True)

    def variable(self) -> Node:
        self._variables += 1
        return self.leaf(INPUT, self._variables - 1)

    def node(self, given: Any) -> Node:
        if isinstance(given, Node | Term):
            return given if isinstance(given, Node) else given.node
        if np.ndim(given):
            return self.leaf(TABLE, tuple(np.ravel(given).astype(float).tolist()))
        return self.constant(float(given))

    def apply(self, operation: str, *arguments: Node) -> Node:
        if all(map(is_fixed, arguments)):
            with np.errstate(all="ignore"):
                found = OPERATIONS[operation].on_arrays(*(leaf(node, None, (), {}) for node in arguments))
            return self.constant(np.asarray(found).item())
        if operation == "where" and (arguments[0].operation == CONSTANT or arguments[1] is arguments[2]):
            return self.where(*arguments)
        if operation == "where" and arguments[1:] == (self.false, self.true):
            return self.apply("not", arguments[0])
        return self._shortened(operation, arguments[0], arguments[-1]) or super().apply(operation, *arguments)

    def _shortened(self, operation: str, first: Node, last: Node) -> Node | None:
        if operation in ("not", "negative") and first.operation == operation:
            return first.arguments[0]
        if operation in ("subtract", "divide") and last.operation == CONSTANT:
            return first if last.label == (operation == "divide") else None
        if operation in ("subtract", "divide") and first is self.zero:
            return first if operation == "divide" else self.apply("negative", last)
        if operation == "add" and last.operation == "negative":
            return self.apply("subtract", first, last.arguments[0])
        neutral = {"add": 0, "multiply": 1, "and": 1, "or": 0}.get(operation)
        for number, other in ((first, last), (last, first)) if neutral is not None else ():
            if number.operation != CONSTANT:
                continue
            if number.label == neutral:
                return other
            if operation in ("and", "or"):
                return number
            if operation == "multiply" and number.label in (0, -1):
                return self.apply("negative", other) if number.label else self.zero
        return None

    def total(self, weights: Iterable[Any], nodes: Iterable[Node]) -> Node:
        products = (self.apply("multiply", self.node(weight), node) for weight, node in zip(weights, nodes))
        return reduce(lambda x, y: self.apply("add", x, y), products, self.zero)

    def every(self, conditions: Iterable[Node]) -> Node:
        return reduce(lambda x, y: self.apply("and", x, y), conditions, self.true)

    def copy(self, roots: Sequence[Node], replaced: Callable[[Node], Node | None]) -> list[Node]:
        """These nodes, from any graph, with some of what they depend on `replaced`."""
        found: dict[Node, Node] = {}
        for node in needed_for(roots):
            if (own := replaced(node)) is not None:
                found[node] = own
            elif node.arguments:
                found[node] = self.apply(node.operation, *(found[x] for x in node.arguments))
            else:
                is_constant = node.operation == CONSTANT
                found[node] = self.constant(node.label.item()) if is_constant else self.leaf(node.operation, node.label)
        return [found[root] for root in roots]

    def graft(self, traced: Traced, inputs: Sequence[Node], field: Callable[[Node], Node | None]) -> list[Node]:
        """A traced function's results at these inputs. They are NaN where it has none."""
        unknown, *results = self.copy(
            [traced.unknown, *traced.results], lambda x: inputs[x.label] if x.operation == INPUT else field(x)
        )
        return [self.where(unknown, self.constant(np.nan), result) for result in results]

    def values(self, roots: Sequence[Node], point: Mapping[Node, Any], numbers: Mapping[str, Any]) -> list[Any]:
        by_index: Any = {node.label: x for node, x in point.items()}
        return values(self._graph, tuple(roots), None, by_index, numbers)


def _operator(operation: str, reflected: bool = False) -> Callable[["Term", Any], "Term"]:
    def operate(self: "Term", other: Any) -> "Term":
        pair = self.node, self.algebra.node(other)
        return Term(self.algebra, self.algebra.apply(operation, *(pair[::-1] if reflected else pair)))

    return operate


class Term:
    """A parameter, where a built-in controller fills in its matrices."""

    def __init__(self, algebra: Algebra, node: Node):
        self.algebra, self.node = algebra, node

    __add__, __radd__ = _operator("add"), _operator("add", reflected=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", reflected=True)
    __rtruediv__ = _operator("divide", reflected=True)

    def __neg__(self) -> "Term":
        return self * -1
