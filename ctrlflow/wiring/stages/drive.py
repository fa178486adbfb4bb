"""The linear form of all that lies between the command and the acceleration."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear import quasi
from ...linear.quasi import ONE, Quasi, X
from ...linear.realisation import Realisation
from .base import DIRECT, Linear
from .chain import Chain
from .drivetrain import DrivetrainStage


@dataclass(frozen=True, eq=False)
class Drive:
    """A hold, a delay, and the plant's stages in series. The numbers may be arrays, for many designs at once."""

    period: Any  # 0 for none
    delay: Any = 0.0
    stages: tuple[Linear, ...] = ()

    @classmethod
    def of(cls, chain: Chain, gains: Array | None = None) -> "Drive":
        """`gains` are those of a nonlinear drivetrain."""
        forms, delay = [], chain.delay
        for stage in chain.plant:
            form: Any = stage.with_gains(gains) if isinstance(stage, DrivetrainStage) else stage.linear()  # type: ignore[arg-type]
            if np.any(chain.period) and len(form.delays):
                form, dead_time = form.without_dead_time()
                delay = delay + dead_time
                if len(form.delays):
                    raise ValueError(
                        "The drivetrain has a delay in a loop or in one of several paths, which has no exact sampled "
                        "form. Delay only its command, or pass period=None, or simulate it."
                    )
            forms.append(form)
        return cls(chain.period, delay, tuple(form for form in forms if not _only_passes(form.system)))

    @property
    def feels_speed(self) -> bool:
        """Whether the speed feeds back into the last stage, as it does through drag."""
        return bool(self.stages) and len(self.stages[-1].taps) > 1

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
        """The stages as one system, where none has a delay. If it `feels_speed`, that is its last state."""
        systems = [stage.system for stage in self.stages]
        if self.feels_speed:
            systems[-1] = _with_speed_as_state(systems[-1])
        return reduce(_in_series, systems) if systems else DIRECT

    def fraction(self) -> tuple[Quasi, Quasi]:
        """The denominator and the numerator from the command to the speed. As products, they keep exact zeros."""
        parts = [stage.fraction() for stage in self.stages[: -1 if self.feels_speed else None]]
        if self.feels_speed:
            den, ((by_command, by_speed),) = quasi.fraction(self.stages[-1].system)
        dens, nums = zip(*parts, (X * den - by_speed, by_command) if self.feels_speed else (X, ONE))
        return reduce(Quasi.__mul__, dens), reduce(Quasi.__mul__, nums)

    def is_like(self, other: "Drive") -> bool:
        """Whether the two have the same stages."""
        ours, theirs = ([x for own in drive.stages for x in (own.system.table, own.delays)] for drive in (self, other))
        if [*map(np.shape, ours)] != [*map(np.shape, theirs)]:
            return False
        return self is other or all(np.allclose(x, y, rtol=1e-12, atol=0) for x, y in zip(ours, theirs))


def _only_passes(system: Realisation) -> bool:
    return system is DIRECT or (not system.nstates and system.d.tolist() == [[1]])


def _with_speed_as_state(system: Realisation) -> Realisation:
    n = system.nstates
    return Realisation.from_table(system.table[..., [*range(n + 1), n], :][..., [*range(n), n + 1, n]], n + 1)


def _in_series(first: Realisation, second: Realisation) -> Realisation:
    """Unlike python-control's, this takes many designs at once."""
    n, m = first.nstates, second.nstates
    table = np.zeros((*np.broadcast_shapes(first.a.shape[:-2], second.a.shape[:-2]), n + m + 1, n + m + 1))
    outer = np.append(np.arange(n), -1)  # the first's states and the input
    table[..., :n, outer] = first.table[..., :n, :]
    table[..., n:, outer] = second.table[..., m:] * first.table[..., n:, :]
    table[..., n:, n:-1] = second.table[..., :m]
    return Realisation.from_table(table, n + m)
