"""A law's linearisation, before it takes the form of any one system."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .realisation import Realisation

NO_CONTROLLER = Realisation.static(np.zeros((1, 3)))
NO_SHAPER = Realisation.static([[1.0, 0.0, 0.0]])


@dataclass(frozen=True, eq=False)
class LinearFollower:
    """command = shaper(demand, own acceleration, the leader's command) + controller(gap, v, v_lead).

    The demand is gap_gain·gap + speed_gain·v + lead_gain·v_lead. The matrices of `shaper` and `controller`
    are rates: they act on s, or on δ = (z − 1)/period where `period` isn't 0. Numbers may be arrays
    of one shape, and the matrices may carry it as leading axes, to stand for many designs at once.
    """

    gap_gain: Any
    speed_gain: Any
    lead_gain: Any
    shaper: Realisation = NO_SHAPER
    controller: Realisation = NO_CONTROLLER
    period: Any = 0.0
    delay: Any = 0.0
    lag: Any = 0.0
    link_delay: Any = 0.0

    @property
    def sampled(self) -> bool:
        return bool(np.any(self.period))

    @property
    def listens(self) -> bool:
        """Whether it is told the leader's command."""
        return bool(self.shaper.b[..., 2].any())

    @property
    def reads_acceleration(self) -> bool:
        return bool(self.shaper.b[..., 1].any())

    @property
    def reads_gap(self) -> bool:
        return bool(np.any(self.gap_gain) or self.controller.b[..., 0].any() or self.controller.d[..., 0].any())

    def without_controller(self) -> "LinearFollower":
        return replace(self, controller=NO_CONTROLLER)
