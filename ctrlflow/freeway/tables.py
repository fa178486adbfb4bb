"""The roads and their controllers as the plain numbers that compiled code reads."""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from .corridor import Corridor

UNSET = -1.0  # a boundary that repeats its section
ABSENT = -1  # a section with no off-ramp, no meter or no sign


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


class MetanetConstants(NamedTuple):
    time_step: float
    free_speed: float
    critical_density: float
    jam_density: float
    exponent: float
    relaxation_time: float
    anticipation: float
    anticipation_offset: float
    merge_weight: float
    drop_weight: float
    speeding: float
    exit_density: float


class MetanetTable(NamedTuple):
    """A column for each section. The rows are stacked, because each array adds to the cost of calling a kernel."""

    constants: MetanetConstants
    meters_share: bool
    sizes: Array  # the length, the lanes, the on-ramp's capacity and the off-ramp's share
    places: Array  # the meter's and the sign's place in a command, which is all the rates and then all the limits


class AlineaSettings(NamedTuple):
    gain: float
    set_point: float
    period: int  # in steps
    queue_limits: Array  # for each meter


def constants(freeway: Corridor, capacity: float = 0.0) -> Constants:
    values = (getattr(freeway, name) for name in Constants._fields[:-1])
    return Constants._make([*(UNSET if value is None else float(value) for value in values), capacity])


def road(freeway: Corridor, capacity: float) -> Road:
    on, off = freeway.on_ramps, freeway.off_ramps
    on_ramp, off_ramp = np.zeros((2, len(freeway.lengths)), np.int64)
    on_ramp[list(on)] = 1 + np.arange(len(on))
    off_ramp[list(off)] = 1 + len(on) + np.arange(len(off))
    return Road(constants(freeway, capacity), np.array(freeway.lengths), on_ramp, off_ramp, len(on))
