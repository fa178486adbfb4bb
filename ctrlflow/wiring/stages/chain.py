"""The one description of a vehicle: a controller and a plant, joined by a hold and a delay.

::

    signals → controller (the law + control=) → hold → delay → plant (saturation → lag → drivetrain) → speed
"""

from dataclasses import dataclass
from typing import Any, Protocol

from ..drivetrains import is_stage
from .base import Stage
from .control import control_stage
from .drivetrain import drivetrain_stage
from .lag import lag_stage
from .law import LawStage
from .saturation import Saturation

STAGES = ("control", "period", "delay", "saturation", "lag", "drivetrain")


class Staged(Protocol):
    """A `Law`, as this package sees it."""

    @property
    def control(self) -> Any: ...
    @property
    def period(self) -> float | None: ...
    @property
    def delay(self) -> float: ...
    @property
    def saturation(self) -> tuple[float, float] | None: ...
    @property
    def lag(self) -> float: ...

    def equilibrium(self, *, gap: float | None = None, speed: float | None = None) -> Any: ...


def stage_names(law: Any) -> tuple[str, ...]:
    return STAGES if is_stage(law) else STAGES[:-1]


def plant_of(law: Staged) -> list[Stage]:
    saturation = Saturation(*law.saturation) if law.saturation else None
    return [stage for stage in (saturation, lag_stage(law.lag), drivetrain_stage(law)) if stage]


@dataclass(frozen=True, eq=False)
class Chain:
    """The numbers may be arrays, for many designs at once."""

    law: LawStage
    control: Stage | None
    period: Any  # 0 for none
    delay: Any  # with a period, this holds the plant's dead time too
    plant: tuple[Stage, ...]  # each feeds the next, and the last gives the acceleration

    @classmethod
    def of(cls, law: Staged) -> "Chain":
        period, delay, plant = 0.0 if law.period is None else law.period, law.delay, tuple(plant_of(law))
        if law.period is not None:
            plant, dead_times = zip(*(stage.without_dead_time() for stage in plant))
            delay = delay + sum(dead_times)
        return cls(LawStage(law), control_stage(law.control, period), period, delay, plant)

    @property
    def controller(self) -> tuple[Stage, ...]:
        """The stages whose outputs add up to the command."""
        return (self.law,) if self.control is None else (self.law, self.control)

    @property
    def stages(self) -> tuple[Stage, ...]:
        return (*self.controller, *self.plant)
