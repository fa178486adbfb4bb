"""The stages between a law's equation and its vehicle's speed."""

import math
from typing import Any, NamedTuple, Protocol

import control as ct
import numpy as np

from .._checks import Array
from ..linear import cancelling, quasi
from ..linear.delay_system import DelaySystem, realise
from ..linear.realisation import Realisation, matrix

STAGES = ("control", "period", "delay", "saturation", "lag", "drivetrain")
DIRECT = Realisation.static(1)


class Staged(Protocol):
    """A `Law`, as this package sees it."""

    @property
    def control(self) -> Any: ...
    @property
    def period(self) -> float | None: ...
    @property
    def delay(self) -> float: ...
    @property
    def saturation(self) -> tuple[float, float] | None: ...
    @property
    def lag(self) -> float: ...

    def equilibrium(self, *, gap: float | None = None, speed: float | None = None) -> Any: ...


def stage_names(law: Any) -> tuple[str, ...]:
    """A law may have a field or a method of its own called ``drivetrain``, and then has no such stage."""
    field = law.__dataclass_fields__["drivetrain"]
    return STAGES if field.metadata.get("is_stage") else STAGES[:-1]


def drivetrain_of(law: Any) -> Any:
    return law.drivetrain if "drivetrain" in stage_names(law) else None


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


def validate_drivetrain(drivetrain: Any, period: float | None) -> None:
    if not isinstance(drivetrain, ct.StateSpace | ct.TransferFunction | DelaySystem):
        raise TypeError(
            f"drivetrain={drivetrain!r:.60} is no linear system. Pass a ct.TransferFunction, a ct.StateSpace or a "
            "cf.DelaySystem, from the command to the acceleration."
        )
    if not drivetrain.issiso():
        raise ValueError(
            f"drivetrain has {drivetrain.ninputs} inputs and {drivetrain.noutputs} outputs. Give it one of each: the "
            "command and the acceleration."
        )
    if drivetrain.dt:
        raise ValueError(
            f"drivetrain is discrete (dt={drivetrain.dt}), but a vehicle moves between samples too. Pass the "
            "continuous model, and give the law a period."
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


class Drive(NamedTuple):
    """From the held command to the acceleration. The numbers may be arrays, for many designs at once."""

    period: Any  # 0 for none
    delay: Any  # with a period, this holds the drivetrain's delay too
    lag: Any
    drivetrain: Realisation

    @classmethod
    def of(cls, law: Any) -> "Drive":
        drivetrain = drivetrain_of(law)
        system = DIRECT if drivetrain is None else cancelling.with_windows(realise(drivetrain))
        if law.period is None:
            return cls(0.0, law.delay, law.lag, system)
        system, (dead_time,) = quasi.split_delays(system) or (system, [0.0])
        return cls(law.period, law.delay + dead_time, law.lag, system)

    @property
    def sampled(self) -> bool:
        return bool(np.any(self.period))

    @property
    def lag_system(self) -> Realisation:
        if not np.any(self.lag):
            return DIRECT
        return Realisation.from_table(matrix([-1 / self.lag, 1 / self.lag], [1, 0]), 1)

    @property
    def actuator(self) -> Realisation:
        """The lag and a rational drivetrain, as one system."""
        if not np.any(self.lag):
            return self.drivetrain
        n = self.drivetrain.nstates
        table: Array = np.zeros((*np.shape(self.lag), n + 2, n + 2))
        table[..., 0, 0], table[..., 0, -1] = -1 / self.lag, 1 / self.lag
        table[..., 1:, :-1] = np.roll(self.drivetrain.table, 1, axis=1)
        return Realisation.from_table(table, n + 1)

    def is_like(self, other: "Drive") -> bool:
        """Whether the two have the same lag and drivetrain."""
        ours, theirs = self.drivetrain, other.drivetrain
        same = np.array_equal(ours.table, theirs.table) and np.array_equal(ours.delays, theirs.delays)
        return same and math.isclose(self.lag, other.lag, rel_tol=1e-12)
