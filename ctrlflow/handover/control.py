"""``control=``, as nodes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..wiring.graph import plain
from ..wiring.graph.nodes import Node
from ..wiring.graph.path import Untraceable
from ..wiring.graph.tracer import trace
from ..wiring.signals import Tap, steady_value
from ..wiring.stages.base import Linear, Stage
from ..wiring.stages.control import Controller
from .algebra import Algebra
from .parameters import Parameters

_NO_GAIN = 1e-12  # of its largest coefficient: with less at zero frequency, a controller needs no uniform flow


class Control(NamedTuple):
    output: Node
    rates: dict[Node, Node]
    updates: dict[Node, Node]
    firsts: list[Node]


def flow_shares(tap: Tap) -> list[float]:
    """How much of a uniform flow's gap, speed and command a signal holds."""
    return [steady_value(tap, gap, speed, {}, command) for gap, speed, command in np.eye(3)]


def needs_flow(stage: Stage) -> bool:
    """Whether it matters from which uniform flow its deviations are taken."""
    if not isinstance(stage, Linear):
        return True
    shifts = np.array([flow_shares(tap) for tap in stage.taps])
    table = stage.system.table
    left = table @ np.vstack([stage.at_rest(shifts, 0 * shifts)[0], shifts])
    return bool(abs(left).max() > _NO_GAIN * abs(table).max())


def control_nodes(parameters: Parameters, stage: Stage, states: list[Node], deviations: list[Node]) -> Control:
    algebra, law, columns = parameters.algebra, parameters.law, [*states, *deviations]
    if isinstance(law.control, Controller):  # it keeps its fields, so it is discretised with the law's states
        rows = plain.with_values(law.control, parameters.of_part("control"))._rows()
        *rates, output = (algebra.total(row, columns) for row in rows)
        firsts = [_at_rest(algebra, row, deviations) for row in rows[:-1]]
        return Control(output, dict(zip(states, rates)), {}, firsts)
    rests = stage.at_rest(np.eye(len(deviations)) * isinstance(stage, Linear), np.zeros((len(deviations), 1)))[0]
    firsts = [algebra.total(row, deviations) for row in rests]
    if isinstance(stage, Linear):  # as increments, which single precision keeps better than next values
        *changes, last = stage.system.table
        nexts = [algebra.apply("add", x, algebra.total(stage.period * row, columns)) for x, row in zip(states, changes)]
        return Control(algebra.total(last, columns), {}, dict(zip(states, nexts)), firsts)
    output, *nexts = _traced(algebra, law, len(states), columns)
    return Control(output, {}, dict(zip(states, nexts)), firsts)


def _at_rest(algebra: Algebra, row: Sequence[Any], deviations: list[Node]) -> Node:
    """A built-in controller has at most one state. As an integrator, it starts at zero."""
    pole, drive = algebra.node(row[0]), algebra.total(row[1:], deviations)
    rest = algebra.apply("negative", algebra.apply("divide", drive, pole))
    return algebra.where(algebra.apply("equal", pole, algebra.zero), algebra.zero, rest)


def _traced(algebra: Algebra, law: Any, order: int, columns: list[Node]) -> list[Node]:
    system = law.control
    is_plain = not isinstance(system, ct.InterconnectedSystem)
    update, output = (system.updfcn, system.outfcn) if is_plain else (system.dynamics, system.output)

    def respond(_: Any, inputs: list[Any], swap: Any) -> list[Any]:
        array = swap(np.array)
        x, u = array(inputs[:order]), array(inputs[order:])
        parts = [
            x if own is None else swap(own)(0.0, x, u, system.params) for own in (output, update)[: 1 + bool(order)]
        ]
        return [entry for part in parts for entry in np.ravel(array(part))]

    try:
        return algebra.graft(trace(law, [respond], len(columns)).functions[0], columns, lambda _: None)
    except Untraceable as fault:
        raise untraceable("control", fault) from None


def untraceable(name: str, reason: Any) -> ValueError:
    return ValueError(
        f"{name} can't be traced: {reason}. So it runs only as plain Python, and can't be handed over. Keep to "
        '"What a law may contain" in the manual.'
    )
