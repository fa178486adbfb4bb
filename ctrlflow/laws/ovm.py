"""The optimal velocity model."""

from dataclasses import dataclass

import numpy as np

from .._fields import parameter
from .base import Law


def optimal_speed(gap: float, speed_scale: float, gap_scale: float, mid_gap: float) -> float:
    return speed_scale * (np.tanh((gap - mid_gap) / gap_scale) + np.tanh(mid_gap / gap_scale))


@dataclass(frozen=True, kw_only=True)
class OVM(Law):
    """The optimal velocity model, with the defaults of Yamamoto and Sakaguchi.

    ::

        command = sensitivity·(F(gap) − v)
        F(gap)  = speed_scale·(tanh((gap − mid_gap)/gap_scale) + tanh(mid_gap/gap_scale))

    Parameters
    ----------
    sensitivity : float
        How quickly the driver adopts the speed F, in 1/s.
    speed_scale : float
        About half the top speed, in m/s.
    gap_scale : float
        The width of F's rise, in m.
    mid_gap : float
        The gap at which F is steepest, in m.
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> round(cf.string_stability(cf.OVM().linearize(gap=15)).peak, 4)
    1.1547
    """

    sensitivity: float = parameter(1, unit="1/s", above=0)
    speed_scale: float = parameter(5, unit="m/s", above=0)
    gap_scale: float = parameter(5, unit="m", above=0)
    mid_gap: float = parameter(15, unit="m", at_least=0)

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        return self.sensitivity * (optimal_speed(gap, self.speed_scale, self.gap_scale, self.mid_gap) - speed)
