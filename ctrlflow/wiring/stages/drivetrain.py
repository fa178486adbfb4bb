"""``drivetrain=``: a linear system from the command, after the lag, to the acceleration."""

from typing import Any

import control as ct
import numpy as np

from ...linear import cancelling, quasi
from ...linear.delay_system import DelaySystem, realise
from .base import Linear


def is_stage(law: Any) -> bool:
    """A law may have a field or a method of its own called ``drivetrain``, and then has no such stage."""
    return bool(law.__dataclass_fields__["drivetrain"].metadata.get("is_stage"))


def drivetrain_of(law: Any) -> Any:
    return law.drivetrain if is_stage(law) else None


def drivetrain_stage(drivetrain: Any) -> Linear:
    return Linear("drivetrain", cancelling.with_windows(realise(drivetrain)))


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
