"""What every model of the road has: sections, ramps, a time step, and names for its signals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from .._checks import Array
from .._fields import Replaceable
from .history import Advance

LONGEST_RELAXATION = 0.5  # h: anything longer was given in seconds


def labels(name: str, sections: Iterable[int]) -> list[str]:
    return [f"{name}[{section}]" for section in sections]


class Corridor(Replaceable, ABC):
    """Base of the models. Runs, systems and the checks on input need no more of a road than this."""

    lengths: Sequence[float]
    on_ramps: Collection[int]
    off_ramps: Collection[int]
    time_step: float
    free_speed: float
    jam_density: float
    relaxation_time: float
    exit_density: float | None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "time_step", float(self.time_step))  # python-control takes no other type as dt
        if self.relaxation_time > LONGEST_RELAXATION:
            raise ValueError(
                f"relaxation_time={self.relaxation_time:g} h is far longer than drivers take."
                f"{seconds_hint('relaxation_time', self.relaxation_time)} Pass at most {LONGEST_RELAXATION:g} h."
            )
        if self.exit_density is not None and self.exit_density > self.jam_density:
            raise ValueError(
                f"exit_density={self.exit_density:g} veh/km, past section {len(self.lengths) - 1}, is above the jam "
                f"density of {self.jam_density:g}. Pass a lower one, or None to repeat that section's."
            )

    def _step_advice(self, longest: float, stable: float) -> str:
        """The remedy for a step beyond `longest`. It names one below `stable` that divides a minute."""
        hint = seconds_hint("time_step", self.time_step) if self.time_step >= 0.1 else ""
        seconds = 0.8 * 3600 * stable
        whole = [step for step in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60) if step <= seconds]
        safe = f"{whole[-1]}/3600" if whole else f"1/{3600 * math.ceil(1 / seconds)}"
        return f"{hint} Pass a time_step below {longest:.4g} h ({3600 * longest:.4g} s), such as time_step={safe}"

    @abstractmethod
    def _speed_at(self, density: Array) -> Array:
        """The speed that drivers choose at each density."""

    @abstractmethod
    def _advance(self, controlled: bool) -> Advance:
        """The equations. They obey the history's commands if `controlled`, and otherwise fill them in."""

    @abstractmethod
    def _commands(self) -> list[tuple[str, int]]:
        """The name and the section of each command."""

    def _idle_commands(self) -> dict[str, float]:
        """The commands that a controller may leave out, with the values that they then keep."""
        return {}

    def _lane_lengths(self) -> Array:
        """The kilometres of lane in each section."""
        return np.array(self.lengths)

    def _off_ramps_with_flows(self) -> Collection[int]:
        """The off-ramps whose flows are inputs."""
        return self.off_ramps

    def _section_labels(self, *names: str) -> list[str]:
        return [label for name in names for label in labels(name, range(len(self.lengths)))]

    def _state_labels(self) -> list[str]:
        return [*self._section_labels("density", "speed"), "queue", *labels("ramp_queue", self.on_ramps)]

    def _demand_labels(self) -> list[str]:
        off = self._off_ramps_with_flows()
        return ["inflow", *labels("on_ramp_flow", self.on_ramps), *labels("off_ramp_flow", off)]

    def _command_labels(self) -> list[str]:
        return [f"{name}[{section}]" for name, section in self._commands()]

    def _leaving_labels(self) -> list[str]:
        return ["outflow", *labels("ramp_outflow", self.off_ramps)]


def seconds_hint(name: str, value: float) -> str:
    return f" It looks like seconds, but times are in hours: for {value:g} s, write {name}={value:g}/3600."
