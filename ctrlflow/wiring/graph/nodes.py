"""The nodes of a graph, and how the ways through an ``if`` are merged into one."""

from collections.abc import Iterable
from typing import Any

import numpy as np

# The leaves. An input's label is its index, and a field's its name. A table is an array that a field holds, or else
# the tuple of constants in its label.
INPUT, FIELD, CONSTANT, TABLE = "input", "field", "constant", "table"
_NEAR = 8
_DEEPEST_MERGE = 100  # well within Python's limit on recursion


class Node:
    """One operation. `inputs` has a bit for each input that it depends on, and `fields` the name of each field."""

    __slots__ = ("arguments", "fields", "inputs", "label", "operation", "order")

    def __init__(self, operation: str, arguments: tuple["Node", ...], label: Any, order: int):
        self.operation, self.arguments, self.label, self.order = operation, arguments, label, order
        self.inputs: int = 1 << label if operation == INPUT else 0
        self.fields: frozenset[str] = frozenset([label] if isinstance(label, str) else ())
        for argument in arguments:
            self.inputs |= argument.inputs
            if not argument.fields <= self.fields:
                self.fields |= argument.fields


class Nodes:
    """Makes each distinct node once, so that equal expressions are one object."""

    def __init__(self) -> None:
        self._known: dict[Any, Node] = {}
        self._merged: dict[tuple[Node, Node, Node], Node] = {}
        self.true, self.false = self.constant(True), self.constant(False)

    def __len__(self) -> int:
        return len(self._known)

    def _once(self, key: Any, operation: str, arguments: tuple[Node, ...], label: Any) -> Node:
        if (node := self._known.get(key)) is None:
            node = self._known[key] = Node(operation, arguments, label, len(self._known))
        return node

    def leaf(self, kind: str, label: Any) -> Node:
        return self._once((kind, label), kind, (), label)

    def constant(self, value: float) -> Node:
        """Known by its text, which tells 0 from −0, and makes NaN equal to itself."""
        return self._once(repr(value), CONSTANT, (), np.bool_(value) if isinstance(value, bool) else np.float64(value))

    def apply(self, operation: str, *arguments: Node) -> Node:
        return self._once((operation, arguments), operation, arguments, None)

    def where(self, condition: Node, yes: Node, no: Node) -> Node:
        if yes is no or condition is self.true:
            return yes
        if condition is self.false:
            return no
        if yes is self.true:
            return condition if no is self.false else self.apply("or", condition, no)
        return self.apply("where", condition, yes, no)

    def merge(self, condition: Node, yes: Node, no: Node, depth: int = 0) -> Node:
        """As `where`, with what the two have in common taken outside. So n ``if``s in a row take n nodes, not 2ⁿ."""
        is_alike = yes.operation == no.operation and yes.operation not in ("entry", "search") and yes.arguments
        if yes is no or not is_alike or depth > _DEEPEST_MERGE:
            return self.where(condition, yes, no)
        if (key := (condition, yes, no)) not in self._merged and _builds_on(*sorted((yes, no), key=_order)):
            self._merged[key] = self.where(condition, yes, no)  # one way changes a value that the other leaves alone
        if key not in self._merged:
            pairs = zip(yes.arguments, no.arguments)
            self._merged[key] = self.apply(yes.operation, *(self.merge(condition, *pair, depth + 1) for pair in pairs))
        return self._merged[key]


def _order(node: Node) -> int:
    return node.order


def _builds_on(earlier: Node, later: Node) -> bool:
    """Whether the later node depends on the earlier one, within a few operations."""
    near = {later}
    for _ in range(_NEAR):
        if earlier in (near := {own for node in near for own in node.arguments if own.order >= earlier.order}):
            return True
    return False


def needed_for(roots: Iterable[Node]) -> list[Node]:
    """These nodes and all that they depend on, each after its arguments."""
    found, waiting = set(), list(roots)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += node.arguments
    return sorted(found, key=_order)


def is_affine(root: Node, inputs: int) -> bool:
    """Whether it is a straight line in the inputs of this bit mask, taken together."""

    def keeps_straight(node: Node) -> bool:
        moving = [bool(own.inputs & inputs) for own in node.arguments]
        is_scaled = (node.operation == "multiply" and not all(moving)) or (node.operation == "divide" and not moving[1])
        return not any(moving) or is_scaled or node.operation in ("add", "subtract", "negative")

    return all(map(keeps_straight, needed_for([root])))
