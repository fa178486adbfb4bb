"""``saturation=``: the command is held between two limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..._checks import Array
from .base import DIRECT, Linear, Stage


@dataclass(frozen=True, eq=False)
class Saturation(Stage):
    lowest: float
    highest: float
    name = "saturation"

    def respond(self, states: Array, inputs: Array, part: slice = slice(None)) -> Sequence[float]:
        return [min(max(inputs[0], self.lowest), self.highest)][part]

    def linear(self) -> Linear:
        """The uniform flow lies between the limits."""
        return Linear(self.name, DIRECT)


def read_saturation(saturation: Any) -> tuple[float, float]:
    try:
        lowest, highest = map(float, saturation)
    except (TypeError, ValueError):
        lowest = highest = math.nan
    if not lowest < 0 < highest:
        raise ValueError(
            f"saturation={saturation!r} must be (lowest, highest), with braking below zero and acceleration "
            "above it. Pass a pair such as (-3, 2)."
        )
    return lowest, highest
