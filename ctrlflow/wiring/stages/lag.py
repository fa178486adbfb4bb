"""``lag=``: the acceleration follows the command as 1/(lag·s + 1)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...linear.quasi import ONE, Quasi
from ...linear.realisation import Realisation, matrix
from .base import DIRECT, Linear


@dataclass(frozen=True, eq=False)
class Lag(Linear):
    seconds: Any = 0.0

    @property
    def state_names(self) -> list[str]:
        return ["a"]

    def fraction(self) -> tuple[Quasi, Quasi]:
        """Straight from the lag, with no rounding."""
        return Quasi.of(1, self.seconds), ONE


def lag_stage(seconds: Any) -> Linear:
    """For many designs at once, either all have a lag or none has."""
    if not np.any(seconds):
        return Linear("lag", DIRECT)
    return Lag("lag", Realisation.from_table(matrix([-1 / seconds, 1 / seconds], [1, 0]), 1), seconds=seconds)
