"""A graph as straight-line Python on floats, for numba. The law's numbers are in an array ``m``, from ``p`` on."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import Array
from .nodes import CONSTANT, FIELD, INPUT, TABLE, Node, needed_for
from .operations import OPERATIONS
from .values import leaf


class Source:
    """The lines for these nodes. Laws whose graphs differ only in their numbers have the same lines."""

    def __init__(self, roots: Sequence[Node], law: Any):
        nodes = needed_for(roots)
        self._stored = [node for node in nodes if node.operation in (FIELD, TABLE)]
        sizes = [np.size(leaf(node, law, (), {})) for node in self._stored]
        self._places = dict(zip(self._stored, np.cumsum([0, *sizes]).tolist()))
        self._names = {
            node: _literal(node.label) if node.operation == CONSTANT else f"x{i}" for i, node in enumerate(nodes)
        }

    def numbers(self, law: Any) -> Array:
        """What the lines expect to find in ``m``."""
        return np.concatenate([*(leaf(node, law, (), {}).ravel() for node in self._stored), [0.0]])

    def name(self, node: Node) -> str:
        return self._names[node]

    def lines(self, roots: Sequence[Node], input_at: str) -> tuple[list[str], list[str]]:
        """Those that depend on no input, and the others. `input_at` reads an input, given its index."""
        fixed: list[str] = []
        moving: list[str] = []
        for node in needed_for(roots):
            if node.operation == INPUT:
                expression = input_at.format(node.label)
            elif node in self._places:
                expression = ("m[p + {}]" if node.operation == FIELD else "p + {}").format(self._places[node])
            elif node.arguments:
                expression = OPERATIONS[node.operation].source.format(*map(self.name, node.arguments))
            else:
                continue
            (moving if node.inputs else fixed).append(f"{self.name(node)} = {expression}")
        return fixed, moving


def _literal(value: Any) -> str:
    if not math.isfinite(value):
        return "math.nan" if math.isnan(value) else "math.inf" if value > 0 else "(-math.inf)"
    return f"({value.item()!r})" if math.copysign(1, value) < 0 else repr(value.item())
