"""Where the states start: as in a run, at rest in the uniform flow at the first speed of the leader."""

from typing import Any

import numpy as np

from .._checks import Array
from .._refusals import suppress_ours
from ..laws.base import Law
from ..wiring import switching
from ..wiring.graph import tables
from ..wiring.graph.nodes import Node
from ..wiring.graph.tracer import trace
from ..wiring.signature import equation_of
from ..wiring.uniform import load
from ..wiring.uniform.equilibrium import Equilibrium, steady_point, uniform_flow
from .algebra import Algebra

_SPEEDS = np.arange(1.0, 46.0)  # m/s
_USUAL = Equilibrium(30.0, 20.0)  # for a law that has no uniform flow
_ON_A_LINE = 1e-9  # of a value, or of 1: a table that is this near to a straight line is one
_DIGITS = 12  # beyond which a state's rest is rounding


class Rests:
    """The command and then each of the law's states, in the uniform flows at many speeds."""

    def __init__(self, law: Law, flow: Equilibrium | None, is_only: bool):
        """The `flow` is among them. If it `is_only`, there are no others."""
        self.law = law
        gaps, speeds = np.full(len(_SPEEDS), np.nan), _SPEEDS
        with suppress_ours(ValueError):
            if not (is_only or switching.switches(law)):
                gaps = np.broadcast_to(uniform_flow(law, None, speeds)[0], speeds.shape)
        if flow:
            others = abs(speeds - flow.speed) > _ON_A_LINE**0.5
            gaps, speeds = np.append(gaps[others], flow.gap), np.append(speeds[others], flow.speed)
        kept = [i for i in np.argsort(speeds) if np.isfinite(gaps[i])]
        gaps, self.speeds = gaps[kept], speeds[kept]
        count = len(equation_of(law).states)
        self.table, self.nominal = np.zeros((1 + count, len(kept))), flow or _USUAL
        if kept:
            self.table[0] = np.nan_to_num(load.steady_command(law, gaps, self.speeds, {}))
            for i, row in enumerate(steady_point(law, gaps, self.speeds)[-count:] if count else (), 1):
                self.table[i] = row
            middle = abs(self.speeds - _USUAL.speed).argmin()
            self.nominal = flow or Equilibrium(float(gaps[middle]), float(self.speeds[middle]))

    def node(self, algebra: Algebra, row: int, lead_speed: Node) -> Node:
        is_known = np.isfinite(self.table[row])
        speeds, values = self.speeds[is_known], self.table[row, is_known]
        if not len(speeds):
            if not row:
                return algebra.zero
            raise ValueError(
                f"{type(self.law).__name__} has no uniform flow, so nothing says where its state "
                f"{equation_of(self.law).states[row - 1]!r} starts. Give that state initial=, or pass speed= and gap=."
            )
        for degree in range(min(2, len(speeds))):
            line = np.polyfit(speeds, values, degree)
            if (abs(np.polyval(line, speeds) - values) <= _ON_A_LINE * (1 + abs(values))).all():
                return algebra.total(line[::-1].round(_DIGITS), [algebra.one, lead_speed])
        return self._table(algebra, speeds, values, lead_speed)

    def _table(self, algebra: Algebra, speeds: Array, values: Array, lead_speed: Node) -> Node:
        def look_up(_: Any, inputs: list[Any], __: Any) -> list[Any]:
            if (values == values.round()).all():  # a latch has no values in between
                return [tables.pick(values, tables.search((speeds[1:] + speeds[:-1]) / 2, inputs[0]))]
            return [tables.interpolate(inputs[0], speeds.tolist(), values.tolist())]

        return algebra.graft(trace(self.law, [look_up], 1).functions[0], [lead_speed], lambda _: None)[0]
