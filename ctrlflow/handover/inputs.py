"""What the controller reads from the world, and what it remembers of that for its waits and windows."""

from collections.abc import Container
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..linear import sampling
from ..wiring.graph.nodes import Node
from ..wiring.signals import USUAL, Signal, Tap
from ..wiring.stages.sensors import window_weights
from .algebra import Algebra
from .parameters import is_own

OUTPUTS = ("u", "u_limited")
_UNITS = {"gap": "m", "distance": "m", "position": "m", "speed": "m/s", "age": "s", "time": "s"}


class Input(NamedTuple):
    name: str
    node: Node
    tap: Tap  # with the world's delay and period
    delivery: float

    @property
    def unit(self) -> str:
        return _UNITS.get(self.tap.what, "m/s²")

    @property
    def about(self) -> str:
        """What it is, and what the design assumed of it."""
        tap = self.tap
        what = {"age": "the time since the last packet, 0 while none is lost", "time": "the time"}.get(tap.what, tap)
        assumed = [f"{tap.delay:g} s late"] * bool(tap.delay) + [f"refreshed every {tap.period:g} s"] * bool(tap.period)
        assumed += [f"in packets of which {self.delivery:.4g} arrive"] * (self.delivery < 1)
        return f"{what}, assumed {' and '.join(assumed)}" if assumed else str(what)


@dataclass(eq=False)
class Line:
    """The last samples of an input, or of the command."""

    name: str
    source: Node | None  # None for the command
    length: int = 0


class Recall(NamedTuple):
    """A weighted sum of a line's samples, from the latest on."""

    name: str
    node: Node
    line: Line
    weights: Array


def unique(name: str, taken: Container[str]) -> str:
    return next(own for k in range(1, 10**6) if (own := name if k == 1 else f"{name}_{k}") not in taken)


class Inputs:
    """Signals that reach the controller alike are one input, whatever it then does with them."""

    def __init__(self, algebra: Algebra, law: Any):
        self._algebra, self._law = algebra, law
        self.listed = [Input(name, algebra.variable(), tap, 1.0) for name, tap in zip(("gap", "v", "v_lead"), USUAL)]
        self.recalls: list[Recall] = []
        self.loops: dict[Node, str] = {}  # the command at the same instant, which nothing may read
        self._lines: dict[Node | None, Line] = {}

    def declared(self, name: str, signal: Signal, tap: Tap) -> Node:
        delay, wait, delivery = (
            getattr(self._law, x) if isinstance(x, str) else x for x in (signal.delay, signal.wait, signal.delivery)
        )
        return self.signal(name, tap, *((0.0, 0.0, 1.0) if tap.what == "age" else (delay, wait, delivery)))

    def signal(self, name: str, tap: Tap, delay: float, wait: float, delivery: float = 1.0) -> Node:
        period, label = self._law.period, f"{type(self._law).__name__}'s signal {name!r}"
        if is_own(tap):
            if tap.period or delivery < 1:
                raise ValueError(
                    f"{label} is its own command, but has a period or a delivery, as if a sensor brought it. Leave "
                    "those out."
                )
            source, late = None, int(sampling.samples_late(delay + wait, period))
        else:
            source = self._input(name, Tap(tap.what, tap.ahead, float(delay), tap.period), float(delivery))
            late, rest = (x.item() for x in sampling.split_delay(wait, period))
            if rest:
                raise ValueError(
                    f"{label} waits {wait:g} s, but a controller with period={period:g} has the signal only at its "
                    f"samples. Wait {late * period:.12g} or {(late + 1) * period:.12g} s, and judge that design."
                )
        sampling.check_samples(f"{label} has wait + window", late * period + tap.window, period)
        now, *before = np.append(np.zeros(late), window_weights(tap, period))
        if source is None and now:
            self.loops[loop := self._algebra.variable()] = label
            return loop
        present = self._algebra.total([now], [source or self._algebra.zero])
        if not len(weights := np.trim_zeros(np.array(before), "b")):
            return present
        whose = next((own.name for own in self.listed if own.node is source), OUTPUTS[0])
        line = self._lines.setdefault(source, Line(whose, source))
        line.length = max(line.length, len(weights))
        name = unique(name, [own.name for own in self.recalls])
        self.recalls.append(Recall(name, self._algebra.variable(), line, weights))
        return self._algebra.apply("add", present, self.recalls[-1].node)

    def _input(self, name: str, tap: Tap, delivery: float) -> Node:
        if not (found := [own for own in self.listed if (own.tap, own.delivery) == (tap, delivery)]):
            taken = [*OUTPUTS, "fault", *(own.name for own in self.listed)]
            self.listed.append(Input(unique(name, taken), self._algebra.variable(), tap, delivery))
        return (found or self.listed)[-1].node
