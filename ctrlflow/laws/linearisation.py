"""From a law and an operating point to its linear description."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _fields
from .._checks import Array
from ..linear import sampling
from ..linear.follower import LinearFollower
from . import controllers, evaluation
from .lanes import StandIn

if TYPE_CHECKING:
    from .base import Law


def follower(law: "Law", gains: Array, changes: Mapping[str, Any] | None = None) -> LinearFollower:
    """The law's stages round the given gains. `changes` maps fields, the controller's too, to arrays."""
    staged: Any = law
    control = law.control
    if changes:
        own = _fields.names(law)
        staged = StandIn(law, {name: value for name, value in changes.items() if name in own})
        if rest := {name: value for name, value in changes.items() if name not in own}:
            control = StandIn(control, rest)
    period = 0.0 if staged.period is None else staged.period
    shaper, link_delay = staged._shaper()
    if np.any(period):
        shaper = sampling.discretise(shaper, period)
    # Squares of a smaller gain would underflow, and it holds no gap within the age of the universe.
    gap_gain = np.where(abs(gains[0]) < 1e-100, 0.0, gains[0])[()]
    controller = controllers.rates(control, period)
    return LinearFollower(
        gap_gain, gains[1], gains[2], shaper, controller, period, staged.delay, staged.lag, link_delay
    )


def gains_at(law: "Law", gap: float | None, speed: float | None) -> Array:
    name = type(law).__name__
    if gap is None and speed is None:
        gains = evaluation.constant_gains(law)
        if np.isnan(gains).any():
            raise ValueError(f"{name} is not linear, so it needs an operating point. Pass gap= or speed=.")
    else:
        flow = law.equilibrium(gap=gap, speed=speed)
        gains = evaluation.gains(law, flow.gap, flow.speed, flow.speed)
        if np.isnan(gains).any():
            kinked = ("gap", "speed", "lead speed")[int(np.isnan(gains).argmax())]
            raise ValueError(
                f"{name} has no linearisation at gap={flow.gap:g}, speed={flow.speed:g}: its acceleration has "
                f"a kink or a jump in the {kinked} there. Pick another operating point, or simulate it."
            )
    return gains


def linearise(law: "Law", gap: float | None, speed: float | None) -> LinearFollower:
    result = follower(law, gains_at(law, gap, speed))
    if law.period is not None:
        sampling.check_samples("delay", law.delay, law.period)
        sampling.check_samples("link_delay", result.link_delay, law.period)
    return result
