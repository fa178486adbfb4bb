"""What is asked about many designs at once, and the arrays that hold the answers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array

# A quick verdict's doubts, as flags: about stability, about a figure beside it, or about everything.
NEAR_EDGE, ROUGH_DETAIL, UNSUPPORTED = 1, 2, 4
# What became of a design: the law rejects its values, it has no flow there, or it exists but its verdict is refused.
JUDGED, REJECTED, NO_EQUILIBRIUM, REFUSED = range(4)
INVALID = (ValueError, ArithmeticError)  # what a design raises where it doesn't exist, or its verdict is refused
REGIONS = ("plant_stable", "string_stable", "ring_stable", "non_oscillatory")


class Request(NamedTuple):
    ring: int = 0  # its size, or 0 for none
    non_oscillatory: bool = False
    peak: bool = False
    growth_rate: bool = False  # the ring's where there is one, else the follower's


class Judgement(NamedTuple):
    """One entry a design. One that wasn't judged is in no region, and its figures are NaN."""

    status: Array
    plant_stable: Array
    string_stable: Array
    ring_stable: Array
    non_oscillatory: Array
    peak: Array
    growth_rate: Array

    @property
    def valid(self) -> Array:
        return np.asarray(self.status == JUDGED)

    @classmethod
    def blank(cls, count: int, status: Any = JUDGED) -> "Judgement":
        return cls(np.full(count, status, np.int8), *np.zeros((4, count), bool), *np.full((2, count), np.nan))

    @classmethod
    def unsupported(cls, count: int) -> "Screened":
        """Designs that exist but are still to be judged, and the doubts that say so."""
        return cls.blank(count), np.full(count, UNSUPPORTED)

    def put(self, index: Any, other: Any) -> None:
        for own, values in zip(self, other):
            own[index] = values


Screened = tuple[Judgement, Array]  # quick verdicts, and the doubts about each


def groups(labels: Array, wanted: Array) -> Iterator[Array]:
    """The indices of the `wanted` designs that share each label, of which there are few."""
    while wanted.any():
        alike = wanted & (labels == labels[wanted.argmax()])
        yield np.flatnonzero(alike)
        wanted = wanted & ~alike
