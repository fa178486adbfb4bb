"""An engine and brakes that move a mass against drag, rolling resistance and a slope."""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .. import _checks
from .._fields import parameter
from ..wiring.drivetrains import Drivetrain
from ..wiring.signals import signal, state

GRAVITY = 9.81  # m/s²
HALF_AIR_DENSITY = 0.6  # kg/m³


@dataclass(frozen=True, kw_only=True)
class Powertrain(Drivetrain):
    """A car or a truck, as a law's `drivetrain`. Its inner loop knows neither the true mass nor the slope.

    ::

        R(m) = 9.81·m·rolling + 0.6·drag_area·v²
        demand = nominal_mass·command + R(nominal_mass)
        engine_lag·engine' = clip(demand, 0, power/max(v, 1)) − engine
        brake_lag·brake' = clip(demand, −brake_force, 0) − brake
        mass·v' = engine + brake − R(mass) − 9.81·mass·grade

    Its states ``engine`` and ``brake`` are forces in N. It stops at zero speed, and doesn't roll back.

    Parameters
    ----------
    mass : float
        In kg.
    drag_area : float
        The drag coefficient times the frontal area, in m².
    rolling : float
        The coefficient of rolling resistance.
    power : float
        The most at the wheels, in W.
    brake_force : float
        The most, in N.
    engine_lag, brake_lag : float
        In s, above zero.
    nominal_mass : float, optional
        In kg. By default it is fixed at `mass` when this is built, so varying `mass` varies only the truth.
    grade : float or (positions, slopes)
        The sine of the slope, positive uphill. A profile, with positions in m, is for runs: it runs straight between
        its points, and is held beyond them.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> truck = cf.Powertrain(mass=25e3, drag_area=5.7, rolling=0.006, power=330e3, engine_lag=0.5, brake_lag=0.3)
    >>> law = cf.ACC(gap_gain=0.12, speed_gain=0.45, time_gap=2, delay=0.2, drivetrain=truck)
    >>> [round(cf.string_stability(law.replace(mass=kg), speed=22).peak, 4) for kg in (25e3, 40e3)]
    [1.0, 1.0658]
    """

    mass: float = parameter(unit="kg", above=0)
    drag_area: float = parameter(unit="m²", at_least=0)
    rolling: float = parameter(at_least=0)
    power: float = parameter(math.inf, unit="W", above=0, at_most=math.inf)
    brake_force: float = parameter(math.inf, unit="N", above=0, at_most=math.inf)
    engine_lag: float = parameter(unit="s", above=0)
    brake_lag: float = parameter(unit="s", above=0)
    nominal_mass: float | None = parameter(None, unit="kg", above=0)
    grade: Any = 0

    can_reverse = False

    def __post_init__(self) -> None:
        if self.nominal_mass is None:
            object.__setattr__(self, "nominal_mass", self.mass)
        if isinstance(self.grade, tuple | list) or np.ndim(self.grade):
            object.__setattr__(self, "grade", _read_profile(self.grade))
        elif not isinstance(self.grade, float | int | np.number) or isinstance(self.grade, bool):
            raise TypeError(f"grade={self.grade!r:.60} is no slope. Pass a number, or (positions, slopes).")
        elif abs(float(self.grade)) > 1:
            raise ValueError(f"grade={self.grade:g} is no sine of a slope. For 4%, pass 0.04.")
        super().__post_init__()

    def _resistance(self, mass: float, speed: float) -> float:
        return GRAVITY * mass * self.rolling + HALF_AIR_DENSITY * self.drag_area * speed**2

    def _demand(self, command: float, speed: float) -> float:
        mass = cast(float, self.nominal_mass)
        return mass * command + self._resistance(mass, speed)

    def _engine_rate(self, command: float, speed: float, engine: float) -> float:
        return (min(max(self._demand(command, speed), 0), self.power / max(speed, 1)) - engine) / self.engine_lag

    def _brake_rate(self, command: float, speed: float, brake: float) -> float:
        return (min(max(self._demand(command, speed), -self.brake_force), 0) - brake) / self.brake_lag

    def acceleration(
        self,
        command: float,
        speed: float,
        position: float = signal("position"),
        engine: float = state(_engine_rate),
        brake: float = state(_brake_rate),
    ) -> float:
        """In m/s², given the command in m/s², the speed in m/s, the position in m and the two forces in N."""
        grade = np.interp(position, *self.grade) if isinstance(self.grade, tuple) else self.grade
        return (engine + brake - self._resistance(self.mass, speed)) / self.mass - GRAVITY * grade


def _read_profile(grade: Any) -> tuple[tuple[float, ...], ...]:
    if len(grade) != 2:
        raise ValueError(f"grade={grade!r:.60} is no profile. Pass a number, or (positions, slopes).")
    positions, slopes = _checks.increasing("grade's positions", grade[0]), _checks.vector("grade's slopes", grade[1])
    if len(positions) != len(slopes) or not len(slopes):
        raise ValueError(f"grade has {len(positions)} positions and {len(slopes)} slopes. Pass one slope for each.")
    if abs(slopes).max() > 1:
        raise ValueError(f"grade has {slopes[abs(slopes).argmax()]:g}, which is no sine of a slope. For 4%, pass 0.04.")
    return tuple(positions.tolist()), tuple(slopes.tolist())
