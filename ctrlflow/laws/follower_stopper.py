"""One automated car that absorbs stop-and-go waves."""

from dataclasses import dataclass

from .. import _checks
from .._fields import parameter
from .base import Law


@dataclass(frozen=True, kw_only=True)
class FollowerStopper(Law):
    """The law of Stern and others, "Dissipation of stop-and-go waves via control of autonomous vehicles".

    It drives at `desired_speed` while it can, and slows only when it must::

        command = (wanted − v)/response_time
        edge[j] = gaps[j] + min(v_lead − v, 0)²/(2·brakes[j])

    The wanted speed is 0 up to the first edge, the leader's speed at the second, and `desired_speed` from the third
    on. It runs straight between them, and the leader's speed is first held to 0 … `desired_speed`.

    Its uniform flows below `desired_speed` lie on the kink at the second edge, so judge it by simulation.

    Parameters
    ----------
    desired_speed : float
        In m/s. To clear a wave it must be well below the uniform flow's speed.
    response_time : float
        In s, with which the speed follows the wanted one.
    gaps : (float, float, float)
        The edges when the gap isn't closing, in m from bumper to bumper, in rising order.
    brakes : (float, float, float)
        The braking that each edge allows for, in m/s². None is above the one before.
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.FollowerStopper(desired_speed=4.5, response_time=1)
    >>> [round(4 + law.acceleration(gap, speed=4, lead_speed=3), 3) for gap in (4, 5.5, 6.5, 8)]
    [0.0, 2.182, 3.9, 4.5]
    """

    desired_speed: float = parameter(unit="m/s", above=0)
    response_time: float = parameter(0.5, unit="s", above=0)
    gaps: tuple[float, float, float] = (4.5, 5.25, 6)
    brakes: tuple[float, float, float] = (1.5, 1, 0.5)

    def __post_init__(self) -> None:
        super().__post_init__()
        gaps = _checks.increasing("gaps", _checks.vector("gaps", self.gaps, 3))
        brakes = _checks.vector("brakes", self.brakes, 3)
        _checks.number("gaps[0]", gaps[0], at_least=0)
        if not brakes[0] >= brakes[1] >= brakes[2] > 0:
            raise ValueError(
                f"brakes={self.brakes!r} would let the edges cross. Pass three positive values, the hardest first."
            )
        if type(self.gaps) is not tuple or type(self.brakes) is not tuple:
            object.__setattr__(self, "gaps", tuple(gaps.tolist()))
            object.__setattr__(self, "brakes", tuple(brakes.tolist()))

    def _edge(self, index: int, closing: float) -> float:
        """One of the three edges, in m, at a closing speed in m/s."""
        return self.gaps[index] + closing**2 / (2 * self.brakes[index])

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        closing, followed = max(speed - lead_speed, 0.0), min(max(lead_speed, 0.0), self.desired_speed)
        stop, follow, cruise = self._edge(0, closing), self._edge(1, closing), self._edge(2, closing)
        towards_leader = min(max((gap - stop) / (follow - stop), 0.0), 1.0)
        towards_desired = min(max((gap - follow) / (cruise - follow), 0.0), 1.0)
        wanted = followed * towards_leader + (self.desired_speed - followed) * towards_desired
        return (wanted - speed) / self.response_time
