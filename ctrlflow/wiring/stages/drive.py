"""The linear form of all that lies between the command and the acceleration."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ...linear.quasi import ONE, Quasi
from ...linear.realisation import Realisation
from .base import DIRECT, Linear
from .chain import Chain


@dataclass(frozen=True, eq=False)
class Drive:
    """A hold, a delay, and the plant's stages in series. The numbers may be arrays, for many designs at once."""

    period: Any  # 0 for none
    delay: Any = 0.0
    stages: tuple[Linear, ...] = ()

    @classmethod
    def of(cls, chain: Chain) -> "Drive":
        forms = (stage.linear() for stage in chain.plant)
        return cls(chain.period, chain.delay, tuple(form for form in forms if not _only_passes(form.system)))

    @property
    def sampled(self) -> bool:
        return bool(np.any(self.period))

    @property
    def conserved(self) -> int:
        return sum(stage.system.conserved for stage in self.stages)

    @property
    def direct_gain(self) -> Any:
        return math.prod(stage.system.d[..., 0, 0] for stage in self.stages)

    @cached_property
    def actuator(self) -> Realisation:
        """The stages as one system, where none has a delay."""
        return reduce(_in_series, (stage.system for stage in self.stages)) if self.stages else DIRECT

    def fraction(self) -> tuple[Quasi, Quasi]:
        """The stages' denominator and numerator. As products, they keep each stage's exact zeros."""
        dens, nums = zip(*(stage.fraction() for stage in self.stages)) if self.stages else ([ONE], [ONE])
        return reduce(Quasi.__mul__, dens), reduce(Quasi.__mul__, nums)

    def is_like(self, other: "Drive") -> bool:
        """Whether the two have the same stages."""
        ours, theirs = ([x for own in drive.stages for x in (own.system.table, own.delays)] for drive in (self, other))
        if [*map(np.shape, ours)] != [*map(np.shape, theirs)]:
            return False
        return self is other or all(np.allclose(x, y, rtol=1e-12, atol=0) for x, y in zip(ours, theirs))


def _only_passes(system: Realisation) -> bool:
    return system is DIRECT or (not system.nstates and system.d.tolist() == [[1]])


def _in_series(first: Realisation, second: Realisation) -> Realisation:
    """Unlike python-control's, this takes many designs at once."""
    n, m = first.nstates, second.nstates
    table = np.zeros((*np.broadcast_shapes(first.a.shape[:-2], second.a.shape[:-2]), n + m + 1, n + m + 1))
    outer = np.append(np.arange(n), -1)  # the first's states and the input
    table[..., :n, outer] = first.table[..., :n, :]
    table[..., n:, outer] = second.table[..., m:] * first.table[..., n:, :]
    table[..., n:, n:-1] = second.table[..., :m]
    return Realisation.from_table(table, n + m)
