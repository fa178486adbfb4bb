"""Following with only two commands: full acceleration and full braking."""

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .. import _checks
from .._fields import parameter
from .base import Law
from .equilibrium import Equilibrium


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
    control, period, delay, saturation, lag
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
        thresholds, speeds = _checks.increasing("thresholds", self.thresholds), _checks.vector("speeds", self.speeds)
        if len(speeds) != len(thresholds) + 1:
            raise ValueError(
                f"speeds has {len(speeds)} values, but {len(thresholds)} thresholds make {len(thresholds) + 1} "
                "stairs. Pass one speed for the gaps below the first threshold, and one for each threshold."
            )
        if thresholds.size:
            _checks.number("thresholds[0]", thresholds[0], above=0)
        _checks.number(f"speeds[{speeds.argmin()}]", speeds.min(), at_least=0)
        object.__setattr__(self, "thresholds", tuple(thresholds.tolist()))
        object.__setattr__(self, "speeds", tuple(speeds.tolist()))

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        stair = 0
        for threshold in self.thresholds:
            if threshold <= gap:
                stair += 1
        return self.accel if self.speeds[stair] >= speed else -self.brake

    def equilibrium(self, *, gap: float | None = None, speed: float | None = None) -> Equilibrium:
        """The uniform flow at a gap in m, or at a speed in m/s: the point that the command switches about.

        At a gap, the speed is V(gap). At one of `speeds`, any gap on that stair would do, and the middle is
        given; the top stair counts as being as wide as the one below. A speed between two stairs is kept on
        average, by hovering at the threshold between them.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> law = cf.BangBang(accel=2, brake=2)
        >>> law.equilibrium(gap=2.8).speed, law.equilibrium(speed=2).gap, law.equilibrium(speed=1.4).gap
        (2.0, 2.5, 2.0)
        """
        if speed is None:
            if gap is None:
                return super().equilibrium()
            gap = _checks.number("gap", gap, at_least=0)
            return Equilibrium(gap, float(self._wanted(gap)))
        speed = _checks.number("speed", speed, at_least=0)
        if gap is not None:
            gap = _checks.number("gap", gap, at_least=0)
            sides = self._wanted([np.nextafter(gap, -1), gap])
            if not (speed == sides[1] or sides[0] <= speed <= sides[1]):
                raise ValueError(
                    f"gap={gap:g} with speed={speed:g} is no equilibrium of {type(self).__name__}, which wants "
                    f"a speed of {sides[1]:g} there. Pass only one of gap= and speed=."
                )
            return Equilibrium(gap, speed)
        if not self.speeds[0] <= speed <= max(self.speeds):
            raise ValueError(
                f"{type(self).__name__} has no equilibrium at speed={speed:g}: its speeds lie between "
                f"{self.speeds[0]:g} and {max(self.speeds):g}. Pass a speed in that range, or gap=."
            )
        gap = self._least_gap(speed)
        if self._wanted(gap) > speed:
            return Equilibrium(gap, speed)
        edges = [0.0, *self.thresholds] if self.thresholds else [0.0, 2.0]
        edges.append(2 * edges[-1] - edges[-2])
        return Equilibrium((gap + edges[edges.index(gap) + 1]) / 2, speed)

    def linearize(self, *, gap: float | None = None, speed: float | None = None, name: str | None = None) -> NoReturn:
        """Refuse with a ValueError, as `plant` and `loop` do: a command that only jumps has no slope.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.BangBang(accel=2, brake=2).linearize(gap=2.5)
        Traceback (most recent call last):
        ValueError: BangBang has no linearisation: ...
        """
        raise ValueError(
            f"{type(self).__name__} has no linearisation: its command jumps between +{self.accel:g} and "
            f"−{self.brake:g} at every uniform flow, and is flat elsewhere. Simulate it, with simulate_ring, "
            "simulate_platoon or fundamental_diagram."
        )

    plant = loop = linearize

    def _wanted(self, gap: Any) -> Any:
        """V at each gap."""
        return np.take(self.speeds, np.searchsorted(self.thresholds, gap, "right"))

    def _least_gap(self, speed: float) -> float:
        """The smallest gap at which V reaches this speed, or NaN."""
        return next((gap for gap, wanted in zip((0.0, *self.thresholds), self.speeds) if wanted >= speed), math.nan)

    def _rates(self) -> tuple[float, float]:
        """The sizes of the acceleration and the braking that get through the saturation."""
        lowest, highest = self.saturation or (-math.inf, math.inf)
        return min(self.accel, highest), min(self.brake, -lowest)
