"""Laws whose command only jumps. Such a law says where, through a method ``switching_surfaces``."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .drivetrains import drivetrain_of
from .signature import equation_of


class Staircase(NamedTuple):
    """The command is +accel where V(gap) ≥ v, and else −brake. V steps through `speeds` at the `thresholds`."""

    thresholds: tuple[float, ...]
    speeds: tuple[float, ...]
    accel: float
    brake: float

    @classmethod
    def read(cls, thresholds: Any, speeds: Any, accel: float, brake: float) -> "Staircase":
        thresholds, speeds = _checks.increasing("thresholds", thresholds), _checks.vector("speeds", speeds)
        if len(speeds) != len(thresholds) + 1:
            raise ValueError(
                f"speeds has {len(speeds)} values, but {len(thresholds)} thresholds make {len(thresholds) + 1} "
                "stairs. Pass one speed for the gaps below the first threshold, and one for each threshold."
            )
        if thresholds.size:
            _checks.number("thresholds[0]", thresholds[0], above=0)
        _checks.number(f"speeds[{speeds.argmin()}]", speeds.min(), at_least=0)
        rates = _checks.number("accel", accel, above=0), _checks.number("brake", brake, above=0)
        return cls(tuple(thresholds.tolist()), tuple(speeds.tolist()), *rates)

    def wanted(self, gap: Any) -> Any:
        """V at each gap."""
        return np.take(self.speeds, np.searchsorted(self.thresholds, gap, "right"))

    def least_gap(self, speed: float) -> float:
        """The smallest gap at which V reaches this speed, or NaN."""
        return next((gap for gap, wanted in zip((0.0, *self.thresholds), self.speeds) if wanted >= speed), math.nan)

    def flow(self, name: str, gap: float | None, speed: float | None) -> tuple[float, float]:
        """The gap and the speed that the command of the law `name` switches about, given one or both."""
        gap = None if gap is None else _checks.number("gap", gap, at_least=0)
        if speed is None and gap is not None:
            return gap, float(self.wanted(gap))
        speed = _checks.number("speed", speed, at_least=0)
        if gap is not None:
            sides = self.wanted([np.nextafter(gap, -1), gap])
            if not (speed == sides[1] or sides[0] <= speed <= sides[1]):
                raise ValueError(
                    f"gap={gap:g} with speed={speed:g} is no equilibrium of {name}, which wants "
                    f"a speed of {sides[1]:g} there. Pass only one of gap= and speed=."
                )
            return gap, speed
        if not self.speeds[0] <= speed <= max(self.speeds):
            raise ValueError(
                f"{name} has no equilibrium at speed={speed:g}: its speeds lie between "
                f"{self.speeds[0]:g} and {max(self.speeds):g}. Pass a speed in that range, or gap=."
            )
        gap = self.least_gap(speed)
        if self.wanted(gap) > speed:
            return gap, speed
        edges = [0.0, *self.thresholds] if self.thresholds else [0.0, 2.0]
        edges.append(2 * edges[-1] - edges[-2])
        return (gap + edges[edges.index(gap) + 1]) / 2, speed


def switches(law: Any) -> bool:
    return callable(getattr(law, "switching_surfaces", None))


def staircase_of(law: Any) -> Staircase:
    """With the sizes of the acceleration and the braking that get through the saturation."""
    stairs = Staircase.read(*law.switching_surfaces())
    lowest, highest = law.saturation or (-math.inf, math.inf)
    return stairs._replace(accel=min(stairs.accel, highest), brake=min(stairs.brake, -lowest))


def only_switches(law: Any) -> bool:
    """Whether the vehicle's acceleration is the staircase's command, delayed and nothing more."""
    if not switches(law) or law.control is not None or law.period or law.lag or drivetrain_of(law) is not None:
        return False
    # A subclass that rewrites the equation, and not the surfaces, no longer keeps to them.
    nearest = next(base for base in type(law).__mro__ if vars(base).keys() & {"acceleration", "switching_surfaces"})
    return "switching_surfaces" in vars(nearest) and len(equation_of(law).names) == 3


def refuse_linear_model(law: Any) -> None:
    if switches(law):
        stairs = Staircase(*law.switching_surfaces())
        raise ValueError(
            f"{type(law).__name__} has no linearisation: its command jumps between +{stairs.accel:g} and "
            f"-{stairs.brake:g} at every uniform flow, and is flat elsewhere. Simulate it, with simulate_ring, "
            "simulate_platoon or fundamental_diagram."
        )
