"""The optimal velocity model on a road with straight and curved parts."""

from dataclasses import dataclass

import numpy as np

from .._fields import parameter
from .base import Law
from .ovm import optimal_speed


@dataclass(frozen=True, kw_only=True)
class CurvedRoadOVM(Law):
    """The straight-and-curved-road model of Zheng, Cheng and Ge.

    ::

        command = sensitivity·((1 − curve_weight)·V(gap) + curve_weight·V_c(arc) − v)
        V(gap)   = max_speed/2 · (tanh(gap − safe_gap) + tanh(safe_gap))
        V_c(arc) = caution·√(friction·gravity·radius)/2 · (tanh(arc − safe_arc) + tanh(safe_arc))
        arc      = caution·gap + arc_offset

    By these equations a larger radius makes traffic less stable at a given gap. The paper's abstract says
    the opposite.

    Parameters
    ----------
    sensitivity : float
        In 1/s.
    max_speed : float
        The top speed on the straight, in m/s.
    safe_gap, safe_arc : float
        Where V and V_c are steepest, in m. Both rise over about 1 m.
    radius : float
        Of the curve, in m.
    friction : float
        The coefficient of friction.
    caution : float
        The share of the skidding speed that drivers use, above 0 and up to 1.
    curve_weight : float
        The weight of the curve against the straight, from 0 to 1.
    arc_offset : float
        The constant of integration that the paper leaves open, in m.
    gravity : float
        In m/s².
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.CurvedRoadOVM(sensitivity=1.5, max_speed=2, safe_gap=4, radius=40, friction=0.5,
    ...                        caution=0.3, curve_weight=0.4, safe_arc=1.2)
    >>> [cf.string_stability(law.replace(radius=r).linearize(gap=4)).stable for r in (10, 40)]
    [True, False]
    """

    sensitivity: float = parameter(unit="1/s", above=0)
    max_speed: float = parameter(unit="m/s", above=0)
    safe_gap: float = parameter(unit="m", at_least=0)
    radius: float = parameter(unit="m", above=0)
    friction: float = parameter(above=0)
    caution: float = parameter(above=0, at_most=1)
    curve_weight: float = parameter(at_least=0, at_most=1)
    safe_arc: float = parameter(unit="m", at_least=0)
    arc_offset: float = parameter(0, unit="m")
    gravity: float = parameter(9.81, unit="m/s²", above=0)

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        straight = optimal_speed(gap, self.max_speed / 2, 1.0, self.safe_gap)
        curve_limit = self.caution * np.sqrt(self.friction * self.gravity * self.radius)
        curved = optimal_speed(self.caution * gap + self.arc_offset, curve_limit / 2, 1.0, self.safe_arc)
        return self.sensitivity * ((1 - self.curve_weight) * straight + self.curve_weight * curved - speed)
