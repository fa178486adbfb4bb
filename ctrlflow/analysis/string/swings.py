"""How much the height of a swing can grow: from a verdict's line to the system whose impulse response says so."""

from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...linear import variation
from ...linear.realisation import Realisation, series
from ...wiring.forms import line as lines
from ...wiring.forms.transfer import Transfer
from ...wiring.stages.drive import Drive
from ..vehicles import Line, Vehicle


class Given(NamedTuple):
    line: Line
    head: Drive | None  # None for an endless line


def peak_to_peak(given: Given, poles: Array) -> float:
    """`poles` are the slow ones of each kind of follower."""
    line = given.line
    variation.check_size(len(line.vehicles))
    # In a list, a pole may come once for each vehicle.
    return variation.one_norm(_system(*given), np.tile(poles, min(len(line.vehicles), 2)))


def _map(line: Line, vehicle: Vehicle) -> Realisation:
    """A law's own has a gain of 1 at zero frequency already."""
    return vehicle.system if vehicle.linear and vehicle.linear.declared else line.responses[vehicle].system


def _system(line: Line, head: Drive | None) -> Realisation:
    if line.is_product(head):
        return series([_map(line, vehicle) for vehicle in line.vehicles])
    if head is not None:
        return lines.head_to_tail(line.models, head)
    own = Transfer(line.models[0])
    if len(own.recursion) > 1:
        raise ValueError(
            f"Each vehicle hears the one {len(own.recursion)} ahead, so no one impulse response leads from each to the "
            "next. Pass string_stability a list, for the figure from head to tail."
        )
    return own.system(own.den, own.recursion[0])
