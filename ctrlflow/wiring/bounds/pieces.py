"""The smooth pieces of a graph over a box: a piece for each way that its branches, corners and steps may go there."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from ..graph.nodes import CONSTANT, FIELD, INPUT, Node
from ..graph.operations import OPERATIONS, Shape
from ..graph.values import leaf
from . import formulas
from .boxes import Boxes, Problem
from .formulas import Formula, Number, Unbounded, variables_of

Result = TypeVar("Result")
MOST_PIECES = 4096
_MOST_STEPS = 1000  # of a floor or the like, over the box


class Impossible(Exception):
    """No point of the box goes this way."""


class Piece:
    """One way through. Its `conditions` are never below zero, so it includes its edges, and so does its neighbour.

    A graph's inputs are variables of their own, so that they can be differentiated by. `steady` has their values.
    """

    def __init__(self, sides: Sequence[Formula], boxes: Boxes, choices: list[bool]):
        self.sides, self.boxes, self.choices = list(sides), boxes, choices
        self.conditions: list[Number] = []
        self.steady: dict[Formula, Number] = {}
        self.still = variables_of(*sides)  # the variables that no disturbance moves
        self._made, self._used, self._decided = len(sides), 0, dict[Any, bool]()

    def variable(self) -> Formula:
        self._made += 1
        return formulas.variable(self._made - 1)

    def at_rest(self, number: Number) -> Number:
        return formulas.substituted(number, self.steady)

    def is_in_box(self, number: Number) -> bool:
        return not variables_of(number) & ~variables_of(*self.sides)

    def range_of(self, number: Number) -> tuple[float, float]:
        """Over the part of the box that it has. It is endless for anything that depends on more."""
        if not isinstance(number, Formula):
            return number, number
        if self.is_in_box(number):
            (found,) = Problem([number], [], self.sides).bounds(self.boxes)
            if np.isfinite(found.low + found.high).all():
                return float(found.low.min()), float(found.high.max())
        return -math.inf, math.inf

    def require(self, *conditions: Number) -> None:
        self.conditions += conditions
        if inside := [own for own in conditions if self.is_in_box(own)]:
            self.boxes = Problem([-1.0], inside, self.sides).cover(self.boxes, 1, 0)
            if not len(self.boxes.origin):
                raise Impossible

    def choose(self) -> bool:
        if self._used == len(self.choices):
            self.choices.append(True)
        self._used += 1
        return self.choices[self._used - 1]

    def is_above(self, excess: Number, or_equal: bool = False) -> bool:
        """Whether it is above zero on this way. Where a disturbance could tip it, either is possible."""
        steady, is_still = self.at_rest(excess), not variables_of(excess) & ~self.still
        if not isinstance(steady, Formula) and (steady != 0 or is_still):
            return bool(steady >= 0 if or_equal else steady > 0)
        # A parameter may be exactly at its limit, and take a way of its own there. A signal passes through.
        key = steady if isinstance(steady, Formula) else excess
        if (key, is_still and or_equal) not in self._decided:
            low, high = self.range_of(steady)
            found = low > 0 if low > 0 or high < 0 else self.choose()
            self._decided |= {(key, is_still and or_equal): found, (-key, is_still and not or_equal): not found}
            if low <= 0 <= high and isinstance(steady, Formula):
                self.require(steady if found else -steady)
        return self._decided[key, is_still and or_equal]

    def is_equal(self, difference: Number) -> bool:
        if not isinstance(steady := self.at_rest(difference), Formula):
            return bool(steady == 0 and (not variables_of(difference) & ~self.still or self.choose()))
        if (key := ("equal", steady)) not in self._decided:
            low, high = self.range_of(steady)
            self._decided[key] = low <= 0 <= high and self.choose()
            if self._decided[key]:
                self.require(steady, -steady)
        return self._decided[key]

    def count_up_to(self, x: Number, marks: Sequence[Number]) -> int:
        """How many of these rising marks are no greater than x."""
        low, high = 0, len(marks)
        while low < high:
            middle = (low + high) // 2
            is_past = self.is_above(formulas.total([x, -marks[middle]]), or_equal=True)
            low, high = (middle + 1, high) if is_past else (low, middle)
        return low

    def floor(self, x: Number) -> float:
        low, high = self.range_of(self.at_rest(x))
        if not high - low < _MOST_STEPS:
            raise Unbounded("it rounds a number that depends on its uniform flow, or that takes very many steps")
        first = math.floor(low) - 1
        return float(first + self.count_up_to(x, range(first + 1, math.floor(high) + 2)))

    def values(
        self, roots: Sequence[Node], law: Any, inputs: Sequence[Number], changes: Mapping[str, Number]
    ) -> list[Any]:
        """Of a graph's nodes. A condition is a bool."""
        known: dict[Node, Any] = {}

        def visit(node: Node) -> Any:
            if node not in known:
                known[node] = self._value(node, visit) if node.arguments else _leaf(node, law, inputs, changes)
            return known[node]

        return [*map(visit, roots)]

    def _value(self, node: Node, visit: Callable[[Node], Any]) -> Any:
        name, shape, arguments = node.operation, OPERATIONS[node.operation].shape, node.arguments
        if name in ("where", "and", "or"):  # the way that isn't taken must make no choices
            holds = visit(arguments[0])
            if name == "where":
                return visit(arguments[1 if holds else 2])
            return visit(arguments[1]) if holds == (name == "and") else holds
        given = [*map(visit, arguments)]
        if name in ("not", "signbit", "entry", "search"):
            x = given[0]
            if name in ("not", "signbit"):
                return not x if name == "not" else self.is_above(-x)
            return float(
                x[int(given[1])] if name == "entry" else self.count_up_to(x, given[1][: int(given[2])].tolist())
            )
        if name == "divide" and given[0] in (math.inf, -math.inf):
            return given[0] if self.is_above(given[1]) else -given[0]
        if shape is Shape.SMOOTH:
            return formulas.apply(name, *given)
        if shape is Shape.STEPS:
            return self._stepped(name, *given)
        x, y = given
        if not all(isinstance(own, Formula) or math.isfinite(own) for own in given):  # as for a limit that isn't there
            found = OPERATIONS[name].on_arrays(*(0.0 if isinstance(own, Formula) else own for own in given))
            if shape is Shape.COMPARISON:
                return bool(found)
            return next((own for own in given if isinstance(own, Formula) and found == 0), float(found))
        if name == "equal":
            return self.is_equal(formulas.total([x, -y]))
        is_less = self.is_above(formulas.total([y, -x]), or_equal=name == "less_equal")
        return is_less if shape is Shape.COMPARISON else x if is_less == name.startswith("min") else y

    def _stepped(self, name: str, x: Number, y: Number = 1.0) -> Number:
        if not variables_of(x, y):
            return float(OPERATIONS[name].on_arrays(*(x, y)[: 1 + (name in ("floor_divide", "remainder"))]))
        if name == "trunc" and not self.is_above(x, or_equal=True):
            return -self.floor(-x)
        whole = self.floor(x + 0.5 if name == "rint" else x / y)
        return x - y * whole if name == "remainder" else whole


def _leaf(node: Node, law: Any, inputs: Sequence[Number], changes: Mapping[str, Number]) -> Any:
    if node.operation == INPUT:
        return inputs[node.label]
    if node.operation == FIELD and node.label in changes:
        return changes[node.label]
    value = leaf(node, law, (), {})
    return value.item() if node.operation in (FIELD, CONSTANT) else value


def pieces(sides: Sequence[Formula], boxes: Boxes, work: Callable[[Piece], Result]) -> Iterator[Result]:
    """What `work` makes of each way that it can go."""
    choices: list[bool] = []
    for _ in range(MOST_PIECES):
        try:
            yield work(Piece(sides, boxes, choices))
        except Impossible:
            pass
        except RecursionError:
            raise Unbounded("its equation is too long") from None
        while choices and not choices[-1]:
            choices.pop()
        if not choices:
            return
        choices[-1] = False
    raise Unbounded(f"it has over {MOST_PIECES:,} ways through its branches in this box")
