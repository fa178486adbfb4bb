"""Following with only two commands: full acceleration and full braking."""

from dataclasses import dataclass

from .._fields import parameter
from ..wiring.switching import Staircase
from .base import Law


@dataclass(frozen=True, kw_only=True)
class BangBang(Law):
    """The law of Muro and Nishinari, "Bang-bang Control of Following Vehicles on a Lane".

    ::

        command = +accel  where V(gap) ≥ v,  else  −brake
        V(gap)  = speeds[j],  where j of the thresholds are at or below the gap

    The command only jumps, so there is no linear model: `linearize`, `plant` and `loop` refuse. Use
    `simulate_ring`, `simulate_platoon`, `fundamental_diagram` and `flow_against_delay`.

    Parameters
    ----------
    accel, brake : float
        The sizes of the two commands, in m/s². Both are positive.
    thresholds : sequence of float
        The gaps at which V steps, in m, in rising order.
    speeds : sequence of float
        V below the first threshold, and then from each threshold on, in m/s.
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.BangBang(accel=2, brake=3)
    >>> law.acceleration(gap=2.5, speed=1.9, lead_speed=0), law.acceleration(gap=2.5, speed=2.1, lead_speed=0)
    (2, -3)
    """

    accel: float = parameter(unit="m/s²", above=0)
    brake: float = parameter(unit="m/s²", above=0)
    thresholds: tuple[float, ...] = (1, 2, 3)
    speeds: tuple[float, ...] = (0, 1, 2, 3)

    def __post_init__(self) -> None:
        super().__post_init__()
        stairs = Staircase.read(self.thresholds, self.speeds, self.accel, self.brake)
        object.__setattr__(self, "thresholds", stairs.thresholds)
        object.__setattr__(self, "speeds", stairs.speeds)

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        stair = sum(threshold <= gap for threshold in self.thresholds)
        return self.accel if self.speeds[stair] >= speed else -self.brake

    def switching_surfaces(self) -> tuple[tuple[float, ...], tuple[float, ...], float, float]:
        """Where the command jumps: ``(thresholds, speeds, accel, brake)``, in m, m/s and m/s².

        Any law with this method is solved from event to event, and its uniform flow is the point that the command
        switches about. At a gap, the speed is V(gap). At one of `speeds`, any gap on that stair would do, and
        `equilibrium` gives the middle; the top stair counts as being as wide as the one below. A speed between two
        stairs is kept on average, by hovering at the threshold between them.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> law = cf.BangBang(accel=2, brake=3)
        >>> law.switching_surfaces()
        ((1.0, 2.0, 3.0), (0.0, 1.0, 2.0, 3.0), 2, 3)
        >>> law.equilibrium(gap=2.8).speed, law.equilibrium(speed=2).gap, law.equilibrium(speed=1.4).gap
        (2.0, 2.5, 2.0)
        """
        return self.thresholds, self.speeds, self.accel, self.brake
