"""One law's numbers, as the integrator's equations need them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array
from ...laws.base import Law
from ...wiring.forms import radio
from ...wiring.stages.base import Linear, Stage
from ...wiring.stages.chain import Chain
from ...wiring.stages.saturation import Saturation
from ..solver import compiler

_NUDGE = 1e-4  # of each input, for a rough slope


class Kind:
    """Kinds with the same `structure` differ only in numbers, so their vehicles share each operation."""

    def __init__(self, law: Law, chain: Chain | None = None, reverse: bool = True, stands_alone: bool = False):
        """A kind that `stands_alone` shares its operations with no other, so that it can join a run under way."""
        self.law, self.chain = law, chain or Chain.of(law)
        self.stages, self.equation = self.chain.stages, self.chain.law.equation
        self.delay, self.period = self.chain.delay, self.chain.period
        self.can_reverse, self.stands_alone = reverse and law._can_reverse, stands_alone
        self.delivery, self.silenced = self.equation.delivery(law), radio.silenced(law)
        owners = (stage.equation_owner for stage in self.stages)
        self.functions = [compiler.IN_PYTHON if own is None else compiler.law_function(own) for own in owners]
        self.reads = [[*map(stage.reads, stage.parts)] for stage in self.stages]

    @cached_property
    def runs_python(self) -> bool:
        return any(_form(stage) is None and not own.address for stage, own in zip(self.stages, self.functions))

    @property
    def structure(self) -> tuple[Any, ...]:
        stages = tuple(
            (
                _form(stage),
                own.address,
                stage.order,
                len(stage.delays),
                *((t.what, t.ahead, t.delay > 0) for t in stage.taps),
            )
            for stage, own in zip(self.stages, self.functions)
        )
        joints = len(self.chain.plant), bool(self.period), bool(self.delay), self.can_reverse
        by_radio = self.equation.in_packet, self.delivery < 1
        layout = tuple(len(own.numbers) for own in self.functions)
        return stages, joints, by_radio, layout, self.runs_python and id(self.law), self.stands_alone and id(self)

    @property
    def delays(self) -> list[float]:
        inner = (delay for stage in self.stages for delay in (*(tap.delay for tap in stage.taps), *stage.delays))
        return [delay for delay in (self.delay, *inner) if delay]

    @property
    def order(self) -> int:
        """How many states it has besides its gap and its speed, leaving out those that change only at samples."""
        has_age = bool(self.equation.ages) and not self.period
        return sum(stage.order for stage in self.stages if not stage.is_stepped) + has_age

    def fastest(self, point: Array) -> float:
        """A bound on how quickly the vehicle moves near the columns of `point`, in 1/s, apart from its drivetrain."""
        rate = 1 / self.law.lag if self.law.lag else 0.0
        if self.period:
            return rate  # between samples, nothing else feeds back
        size, taps = len(point), self.chain.law.taps
        nudged = point[:, None] + _NUDGE * np.eye(size, size + 1)[:, :, None]
        values = compiler.outputs_at(self.law, self.functions[0], nudged.reshape(size, -1))
        values = values.reshape(len(values), size + 1, -1)
        with np.errstate(invalid="ignore"):
            gains = abs(values[:, :-1] - values[:, -1:]) / _NUDGE
        gains = np.where(np.isfinite(gains), gains, 0).max(-1)
        by_gap, by_speed, by_lead = gains[0, :3]
        rate = max([rate, *gains[1:, len(taps) :].diagonal()])
        if self.chain.control:
            added = self.chain.control.linear()
            direct = dict(zip(added.taps, abs(added.system.d[0])))
            by_gap, by_speed, by_lead = gains[0, :3] + [direct.get(tap, 0.0) for tap in taps[:3]]
            rate = abs(np.linalg.eigvals(added.system.a)).max(initial=rate)
        return float(max(rate, by_speed + by_lead / 2, math.sqrt(2 * by_gap)))


def _form(stage: Stage) -> type | None:
    """The integrator has operations of its own for two forms of stage. It calls any other."""
    return next((form for form in (Linear, Saturation) if isinstance(stage, form)), None)
