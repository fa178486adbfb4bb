"""``drivetrain=``: from the command, after the lag, to the acceleration."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from ..._checks import Array
from ...linear import cancelling, quasi
from ...linear.blocks import Block, wire
from ...linear.delay_system import DelaySystem, realise
from ...linear.quasi import Quasi
from ...linear.realisation import Realisation, pure_delay
from ..drivetrains import Drivetrain, drivetrain_of, nonlinear_drivetrain
from ..signals import PREVIOUS, SPEED, Tap
from ..uniform import load, state_roles
from ..uniform.states import settle
from .base import Linear, Stage
from .law import EquationStage

NAME = "drivetrain"
_ACCELERATION = Tap("acceleration")


def drivetrain_stage(law: Any) -> Stage | None:
    if isinstance(given := drivetrain_of(law), Stage | None):  # one for many designs comes as a stage
        return given
    if (nonlinear := nonlinear_drivetrain(law)) is not None:
        return DrivetrainStage(nonlinear)
    return Linear(NAME, cancelling.with_windows(realise(given)))


@dataclass(frozen=True, eq=False)
class Delayed(Linear):
    """Rational systems for many designs, each with a dead time."""

    dead_time: Any = 0.0

    def fraction(self) -> tuple[Quasi, Quasi]:
        den, num = super().fraction()
        return den, num * Quasi.of(1, delay=self.dead_time)

    def without_dead_time(self) -> tuple[Stage, float]:
        return Linear(self.name, self.system), self.dead_time


class DrivetrainStage(EquationStage):
    name = NAME

    def holding_command(self, signals: Array) -> Array:
        """The one that gives no acceleration, at each column of its signals. It is 0 where none does."""
        return np.nan_to_num(load.resting_point(self.equation_owner, list(signals), {})[load.COMMAND])

    def at_rest(self, start: Array, flow: Array) -> tuple[Array, Array]:
        """Where they hold the vehicle's own first speed, or else where they settle with no command."""
        states = load.resting_point(self.equation_owner, list(start), {})[len(start) :].copy()
        if self.order and (lost := np.isnan(states).any(0)).any():
            states[:, lost] = settle(self.equation_owner, list(start[:, lost]), {}, None)[0]
        return self.with_initials(states, start), states[:0]

    def in_model(self, gains: Array) -> Array:
        """Which states its linear form has, as ``[state, ...]``."""
        owner = self.equation_owner
        return np.asarray(state_roles.in_linear_model(owner, gains) & ~state_roles.idle(owner, gains))

    def foreign_gains(self, gains: Array) -> dict[Tap, Array]:
        """For each signal that a linear plant can't have, whether it depends on that."""
        is_own = [tap.source in (PREVIOUS, SPEED, _ACCELERATION) for tap in self.taps]
        rows = np.concatenate([np.ones_like(gains[:1, 0], bool), self.in_model(gains)])
        return {tap: ((gains[:, i] != 0) & rows).any(0) for i, tap in enumerate(self.taps) if not is_own[i]}

    def with_gains(self, gains: Array) -> Linear:
        """From the command, and from the speed if that makes a difference."""
        gains = self.cleaned(gains)
        kept = np.flatnonzero(self.in_model(gains).any(tuple(range(1, gains.ndim - 1))))
        others = (i for i in range(len(self.taps)) if i != load.COMMAND and gains[np.append(0, kept + 1), i].any())
        read = [load.COMMAND, *others]
        system, taps = self.system_of(gains, kept, read), tuple(self.taps[i] for i in read)
        return Linear(NAME, system, taps) if set(taps) <= {PREVIOUS, SPEED} else _closed(system, taps)


def _closed(system: Realisation, taps: tuple[Tap, ...]) -> Linear:
    """With its signals' delays inside it, and its own acceleration fed back."""
    blocks = [Block(system, range(len(taps)), [_ACCELERATION])]
    blocks += [Block(pure_delay(tap.delay), [tap.source], [i]) for i, tap in enumerate(taps)]
    inputs = (PREVIOUS, SPEED)[: 1 + any(tap.source == SPEED for tap in taps)]
    return Linear(NAME, cancelling.with_windows(wire(blocks, [_ACCELERATION], inputs).system), inputs)


def validate_drivetrain(drivetrain: Any, period: float | None) -> None:
    if isinstance(drivetrain, Drivetrain):
        return
    if isinstance(drivetrain, type) and issubclass(drivetrain, Drivetrain):
        raise TypeError(f"drivetrain is the class {drivetrain.__name__}. Pass an instance: {drivetrain.__name__}(...).")
    if not isinstance(drivetrain, ct.NonlinearIOSystem | ct.TransferFunction | DelaySystem):
        raise TypeError(
            f"drivetrain={drivetrain!r:.60} is no linear system, nor a nonlinear one. Pass a ct.TransferFunction, a "
            "ct.StateSpace, a cf.DelaySystem, a ct.nlsys or a cf.Drivetrain, from the command to the acceleration."
        )
    if drivetrain.dt:
        raise ValueError(
            f"drivetrain is discrete (dt={drivetrain.dt}), but a vehicle moves between samples too. Pass the "
            "continuous model, and give the law a period."
        )
    if isinstance(drivetrain, ct.LTI):
        _validate_linear(drivetrain, period)
    elif (
        drivetrain.noutputs != 1
        or drivetrain.nstates is None
        or len([label for label in drivetrain.input_labels if label != "v"]) != 1
    ):
        raise ValueError(
            f"drivetrain has the inputs {drivetrain.input_labels} and the outputs {drivetrain.output_labels}. Give it "
            "inputs=['u'] or ['u', 'v'], for the command and the speed; one output, the acceleration; and states=."
        )


def _validate_linear(drivetrain: Any, period: float | None) -> None:
    if not drivetrain.issiso():
        raise ValueError(
            f"drivetrain has {drivetrain.ninputs} inputs and {drivetrain.noutputs} outputs. Give it one of each: the "
            "command and the acceleration. For one that takes the speed too, pass a ct.nlsys or a cf.Drivetrain."
        )
    system = realise(drivetrain)
    if not np.isfinite(system.table).all():
        raise ValueError("drivetrain holds NaN or infinity. Pass a system with finite coefficients.")
    if cancelling.order_at_zero(quasi.fraction(system)[1][0][0]) > cancelling.with_windows(system).conserved:
        raise ValueError("drivetrain has no gain at zero frequency, so no command can change the speed. Check it.")
    if period and quasi.split_delays(system) is None:
        raise ValueError(
            "drivetrain has a delay in a loop or in one of several paths, which has no exact sampled form. Pass a "
            "rational system times one delay, as from drivetrain.pade(order), or period=None."
        )
