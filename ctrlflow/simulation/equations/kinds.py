"""One law's numbers, as the integrator's equations need them."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array
from ...laws.base import Law
from ...wiring.drivetrains import nonlinear_drivetrain
from ...wiring.forms import radio
from ...wiring.signals import USUAL, Tap
from ...wiring.stages.base import Linear, Stage
from ...wiring.stages.chain import Chain
from ...wiring.stages.law import named_states
from ...wiring.stages.saturation import Saturation
from ..solver import compiler

_NUDGE = 1e-4  # of each input, for a rough slope


class Kind:
    """Kinds with the same `structure` differ only in numbers, so their vehicles share each operation."""

    def __init__(self, law: Law, chain: Chain | None = None, reverse: bool = True, stands_alone: bool = False):
        """A kind that `stands_alone` shares its operations with no other, so that it can join or leave a run."""
        self.law, self.chain = law, chain or Chain.of(law)
        self.stages, self.equation = self.chain.stages, self.chain.law.equation
        self.delay, self.period = self.chain.delay, self.chain.period
        self.drivetrain, self.stands_alone = nonlinear_drivetrain(law), stands_alone
        self.can_reverse = reverse and law._can_reverse and (self.drivetrain is None or self.drivetrain.can_reverse)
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
                *(tap._replace(delay=tap.delay > 0) for tap in stage.taps),
                *stage.updated,
                *named_states(stage),
            )
            for stage, own in zip(self.stages, self.functions)
        )
        sampling = self.period if self.windows else bool(self.period)  # a window's weights depend on it
        joints = len(self.chain.plant), sampling, bool(self.delay), self.can_reverse
        by_radio = self.equation.in_packet, self.delivery < 1
        layout = tuple(len(own.numbers) for own in self.functions)
        return stages, joints, by_radio, layout, self.runs_python and id(self.law), self.stands_alone and id(self)

    @property
    def delays(self) -> list[float]:
        inner = (delay for stage in self.stages for delay in (*(tap.delay for tap in stage.taps), *stage.delays))
        windows = () if self.period else (tap.window for tap in self.windows)
        return [delay for delay in (self.delay, *inner, *windows) if delay]

    @cached_property
    def windows(self) -> list[Tap]:
        return [tap for tap in self.chain.law.taps if tap.window]

    @cached_property
    def predicts(self) -> bool:
        """Whether it sums up its own past commands. Those were then the steady one, not the first that it gives."""
        return any(tap.source == Tap("command") for tap in self.windows)

    @property
    def order(self) -> int:
        """How many states it has besides its gap and its speed, leaving out those that change only at samples."""
        has_age = bool(self.equation.ages) and not self.period
        in_windows = 0 if self.period else sum(tap.moment + 1 for tap in self.windows)
        return sum(own.order - len(own.updated) for own in self.stages if not own.is_stepped) + has_age + in_windows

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
        usual = np.array([sum(gain for tap, gain in zip(taps, gains[0].tolist()) if tap == own) for own in USUAL])
        by_gap, by_speed, by_lead = usual
        rate = max([rate, *gains[1:, len(taps) :].diagonal()])
        if self.chain.control:
            added = self.chain.control.linear()
            direct = dict(zip(added.taps, abs(added.system.d[0])))
            by_gap, by_speed, by_lead = usual + [direct.get(tap, 0.0) for tap in taps[:3]]
            rate = abs(np.linalg.eigvals(added.system.a)).max(initial=rate)
        return float(max(rate, by_speed + by_lead / 2, math.sqrt(2 * by_gap)))


def _form(stage: Stage) -> type | None:
    """The integrator has operations of its own for two forms of stage. It calls any other."""
    return next((form for form in (Linear, Saturation) if isinstance(stage, form)), None)
