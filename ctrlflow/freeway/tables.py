"""The road and its controller as the plain numbers that compiled code reads, and the names of their signals.

A state is the densities, the speeds, the entrance's queue and the on-ramps' queues. A demand is the inflow and
the flows of the on-ramps and off-ramps. What leaves is the exit's flow and the off-ramps' flows.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._checks import Array

if TYPE_CHECKING:
    from .model import Freeway

LIMITS = ("full", "empty", "standstill", "top speed", "command")
FULL, EMPTY, STANDSTILL, TOP_SPEED, COMMAND = range(len(LIMITS))
UNSET = -1.0  # a boundary that repeats its section


class Constants(NamedTuple):
    time_step: float
    free_speed: float
    jam_density: float
    inner_exponent: float
    outer_exponent: float
    relaxation_time: float
    flow_weight: float
    convection_offset: float
    anticipation_offset: float
    anticipation_denser: float
    anticipation_thinner: float
    anticipation_scale: float
    jam_margin: float
    entrance_speed: float
    exit_density: float
    capacity: float


class Road(NamedTuple):
    constants: Constants
    lengths: Array
    on_ramp: Array  # for each section, its ramp's place in a demand, or 0 for none
    off_ramp: Array
    on_ramps: int


class Gains(NamedTuple):
    c_error: float
    c_auxiliary: float
    lowest: float
    highest: float


class History(NamedTuple):
    """One row a step."""

    states: Array
    demands: Array
    commands: Array
    leaving: Array
    limits: Array  # one row a kind of limit: the step and section at which it first acted


def constants(freeway: "Freeway", capacity: float = 0.0) -> Constants:
    values = (getattr(freeway, name) for name in Constants._fields[:-1])
    return Constants._make([*(UNSET if value is None else float(value) for value in values), capacity])


def road(freeway: "Freeway") -> Road:
    on, off = freeway.on_ramps, freeway.off_ramps
    on_ramp, off_ramp = np.zeros((2, len(freeway.lengths)), np.int64)
    on_ramp[list(on)] = 1 + np.arange(len(on))
    off_ramp[list(off)] = 1 + len(on) + np.arange(len(off))
    return Road(constants(freeway, freeway.capacity), np.array(freeway.lengths), on_ramp, off_ramp, len(on))


def no_limits() -> Array:
    return np.zeros((len(LIMITS), 2), np.int64)


def labels(name: str, sections: Iterable[int]) -> list[str]:
    return [f"{name}[{section}]" for section in sections]


def section_labels(freeway: "Freeway", *names: str) -> list[str]:
    return [label for name in names for label in labels(name, range(len(freeway.lengths)))]


def state_labels(freeway: "Freeway") -> list[str]:
    return [*section_labels(freeway, "density", "speed"), "queue", *labels("ramp_queue", freeway.on_ramps)]


def demand_labels(freeway: "Freeway") -> list[str]:
    return ["inflow", *labels("on_ramp_flow", freeway.on_ramps), *labels("off_ramp_flow", freeway.off_ramps)]


def leaving_labels(freeway: "Freeway") -> list[str]:
    return ["outflow", *labels("ramp_outflow", freeway.off_ramps)]
