"""How states with a rate move over one period, while all else is held.

Where the rates are linear in the states, the move is exact, by a matrix exponential. That may hold only on one piece,
as it does for a PID within its saturation. Anywhere else it takes equal Runge–Kutta substeps.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._checks import Array
from ..linear.realisation import Realisation
from ..linear.sampling import discretise
from ..wiring.graph.nodes import CONSTANT, FIELD, Node, needed_for
from ..wiring.graph.operations import OPERATIONS, Shape
from .algebra import Algebra, is_condition, mask

MAX_SUBSTEPS = 1024
_PROBES = 64  # points round the nominal one, at which the substeps are tried
_SMOOTH_SHARE = 0.8  # of those that must meet the tolerance; the others may have a kink within the step
_AT_A_KINK = 1e5  # times the tolerance, which those must meet

Point = dict[Node, Any]
Numbers = Mapping[str, Any]


class Motion:
    """`changes` is the move on the linear piece, which counts where `is_linear` holds."""

    def __init__(self, algebra: Algebra, rates: Mapping[Node, Node], duration: float, nominal: Point, numbers: Numbers):
        """The piece is the one that holds the `nominal` point."""
        self.algebra, self.states, self.duration, self.substeps = algebra, list(rates), duration, 0
        self._moving, self.given = mask(rates), list(rates.values())
        self.linear_rates, self.slopes, guard = self._piece(nominal, numbers)
        # The exponential's entries are numbers where no parameter moves them, and else leaves of their own.
        self.is_tunable = any(slope.fields for row in self.slopes for slope in row)
        fixed, size = self._exponential(numbers), len(self.slopes)
        links = np.reshape([x is not algebra.zero for row in self.slopes for x in row], (size, size))
        weights: list[list[Any]] = [[0.0] * size for _ in range(size)]
        for i, j in np.argwhere(np.linalg.matrix_power(links + np.eye(size), size)):
            is_tuned = self.is_tunable and links[i].any()
            weights[i][j] = algebra.leaf(FIELD, f"hold[{i}][{j}]") if is_tuned else fixed[i, j]
        self.changes = [algebra.total(row, self.linear_rates) for row in weights] or [algebra.zero] * len(rates)
        ends = {x: algebra.apply("add", x, change) for x, change in zip(self.states, self.changes)}
        self.is_linear = algebra.every(dict.fromkeys([guard, *algebra.copy([guard], ends.get)]))
        # What the rates read of the signals is worked out once, before the substeps.
        users = [node for node in needed_for(self.given) if node.inputs & self._moving or is_condition(node)]
        read = [*self.given, *(x for node in users for x in node.arguments)]
        held = dict.fromkeys(x for x in read if x.inputs and not x.inputs & self._moving and not is_condition(x))
        stand_ins = {node: algebra.variable() for node in held}
        self.rates = algebra.copy(self.given, stand_ins.get)
        self.held = {own: node for node, own in stand_ins.items() if own.inputs & mask(self.rates)}

    def _piece(self, nominal: Point, numbers: Numbers) -> tuple[list[Node], list[list[Node]], Node]:
        """The rates with each branch taken as at the nominal point, their slopes, and where those branches hold."""
        algebra, found = self.algebra, dict[Node, tuple[Node, Any, tuple[Node, ...]]]()
        for node in needed_for(self.given):
            own = [found[x] for x in node.arguments]
            if not node.inputs & self._moving or not own:
                found[node] = node, [algebra.one if x is node else algebra.zero for x in self.states], ()
            elif (condition := _condition(algebra, node)) is not None:
                holds = bool(algebra.values([condition], nominal, numbers)[0])
                straight, slopes, guards = own[-2 if holds else -1]
                found[node] = straight, slopes, (*guards, condition if holds else algebra.apply("not", condition))
            else:
                straight = algebra.apply(node.operation, *(x[0] for x in own))
                guards = tuple(dict.fromkeys(guard for x in own for guard in x[2]))
                found[node] = straight, self._slopes(node.operation, [x[0] for x in own], [x[1] for x in own]), guards
        rows = [found[rate] for rate in self.given]
        if any(slopes is None or mask(slopes) for _, slopes, _ in rows):
            return [], [], algebra.false
        guard = algebra.every(dict.fromkeys(guard for row in rows for guard in row[2]))
        return [row[0] for row in rows], [row[1] for row in rows], guard

    def _slopes(self, operation: str, arguments: list[Node], slopes: list[Any]) -> list[Node] | None:
        """By each state. None unless the operation is linear in them."""
        moving, apply = [bool(x.inputs & self._moving) for x in arguments], self.algebra.apply
        if None in slopes or operation == "entry":  # whose index has lost the choice that keeps it in range
            return None
        if not any(moving):
            return [self.algebra.zero] * len(self.states)
        if operation in ("add", "subtract", "negative"):
            return [apply(operation, *column) for column in zip(*slopes)]
        if operation in ("multiply", "divide") and not moving[1]:
            return [apply(operation, slope, arguments[1]) for slope in slopes[0]]
        if operation == "multiply" and not moving[0]:
            return [apply(operation, arguments[0], slope) for slope in slopes[1]]
        return None

    def _exponential(self, numbers: Numbers) -> Array:
        """∫ exp(slopes·t) dt over the duration."""
        size = len(self.slopes)
        slopes = np.reshape(self.algebra.values([x for row in self.slopes for x in row], {}, numbers), (size, size))
        system = Realisation(slopes, np.eye(size), np.zeros((0, size)), np.zeros((0, size)))
        return self.duration * discretise(system, self.duration).b

    def with_exponential(self, numbers: Numbers) -> dict[str, Any]:
        return {**numbers, **{f"hold[{i}][{j}]": x for (i, j), x in np.ndenumerate(self._exponential(numbers))}}

    def choose_substeps(self, nominal: Point, numbers: Numbers, tolerance: float, least_at_kinks: int = 1) -> bool:
        """The fewest that twice as many don't better by `tolerance`, of each state's size. False if none will do."""
        if self.is_linear is self.algebra.true:
            return True
        draws = np.random.default_rng(0)
        point = {node: x + (1 + abs(x) / 4) * draws.uniform(-1, 1, _PROBES) for node, x in nominal.items()}
        start = np.array([point[x] for x in self.states])
        moving = (node for node in needed_for(self.given) if node.arguments and node.inputs & self._moving)
        has_kinks = any(OPERATIONS[node.operation].shape is not Shape.SMOOTH for node in moving)
        defined = np.isfinite(rows_of(self.algebra.values(self.given, point, numbers), (_PROBES,))).all(0)
        self.substeps = least_at_kinks if has_kinks else 1
        finer = self.by_substeps(point, numbers, self.substeps)
        while self.substeps <= MAX_SUBSTEPS:
            coarse, finer = finer, self.by_substeps(point, numbers, 2 * self.substeps)
            with np.errstate(all="ignore"):
                errors = np.nan_to_num((abs(coarse - finer) / (1 + abs(start))).max(0), nan=math.inf)[defined]
            is_within = errors <= tolerance * np.array([[1], [_AT_A_KINK]])
            if is_within[0].sum() >= _SMOOTH_SHARE * len(errors) and is_within[1, errors < np.finfo(float).max].all():
                return True
            self.substeps *= 2
        return False

    def move(self, point: Point, numbers: Numbers) -> Array:
        """What the duration adds to each state. `numbers` come from `with_exponential`."""
        is_linear, *changes = self.algebra.values([self.is_linear, *self.changes], point, numbers)
        found = rows_of(changes, np.shape(point[self.states[0]]))
        return found if is_linear.all() else np.where(is_linear, found, self.by_substeps(point, numbers, self.substeps))

    def by_substeps(self, point: Point, numbers: Numbers, count: int) -> Array:
        held = dict(zip(self.held, self.algebra.values([*self.held.values()], point, numbers)))
        start, step = np.array([point[x] for x in self.states]), self.duration / count

        def rates(change: Array) -> Array:
            moved = held | dict(zip(self.states, start + change))
            return rows_of(self.algebra.values(self.rates, moved, numbers), start.shape[1:])

        change = np.zeros_like(start)
        with np.errstate(all="ignore"):
            for _ in range(count):
                first = rates(change)
                second = rates(change + step / 2 * first)
                third = rates(change + step / 2 * second)
                change = change + step / 6 * (first + 2 * (second + third) + rates(change + step * third))
        return change


def _condition(algebra: Algebra, node: Node) -> Node | None:
    """For a choice or a corner: where it is its last argument but one, rather than its last."""
    if node.operation == "where":
        return node.arguments[0]
    if OPERATIONS[node.operation].shape is not Shape.CORNER:
        return None
    return _less(algebra, *node.arguments[:: 1 if node.operation.startswith("min") else -1])


def _less(algebra: Algebra, left: Node, right: Node) -> Node:
    """With the constants of a fade, such as max(1 − x/c, 0) < 1, on one side, which saves a division."""
    if right.operation == CONSTANT and len(left.arguments) == 2:
        first, last = left.arguments
        if left.operation in ("max", "maximum") and last.operation == CONSTANT and last.label < right.label:
            return _less(algebra, first, right)
        if left.operation == "subtract" and first.operation == CONSTANT:
            return _less(algebra, algebra.apply("subtract", first, right), last)
    if left.operation == CONSTANT and right.operation == "divide":
        first, last = right.arguments
        if last.operation == CONSTANT and last.label > 0:
            return _less(algebra, algebra.apply("multiply", left, last), first)
    return algebra.apply("less", left, right)


def rows_of(values: Sequence[Any], shape: tuple[int, ...]) -> Array:
    """Some of them may be constants, with no axes."""
    found = np.empty((len(values), *shape))
    for i, value in enumerate(values):
        found[i] = value
    return found
