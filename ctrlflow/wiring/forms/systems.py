"""The systems that a linearised law gives: the vehicle, the plant and the open loop."""

from dataclasses import replace
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._checks import Array
from ...linear import cancelling
from ...linear.blocks import wire
from ...linear.delay_system import as_system, realise
from ...linear.realisation import Realisation
from ..stages.control import NO_CONTROLLER
from . import line
from .linearisation import LinearVehicle, refuse_lost_feedback
from .state_space import SPEED, Port, times_read, vehicle_block
from .transfer import Transfer


class Source(NamedTuple):
    """What a system from `linearize` has in its ``params``.

    Its matrices don't tell how the vehicle moves between samples, nor behind which vehicles they hold.
    """

    vehicle: LinearVehicle
    table: Array

    def __repr__(self) -> str:
        return "<a linearised law>"


def source_of(system: Any) -> LinearVehicle | None:
    """The vehicle that a system stands for, if it came from `linearize` and is unchanged."""
    source = getattr(system, "params", {}).get("vehicle")
    if not isinstance(source, Source) or source.vehicle.drive.period != system.dt:
        return None
    return source.vehicle if np.array_equal(source.table, realise(system).table) else None


def speed_map(vehicle: LinearVehicle) -> tuple[Realisation, list[str] | None]:
    """The map from v_lead to v between like vehicles, and the names of its states if they have any."""
    hears_more = any(tap.ahead and tap.what in ("acceleration", "command") for tap in vehicle.taps)
    if not (hears_more or vehicle.sees_between_samples or vehicle.in_windows):
        block = line.tidied(wire([vehicle_block(vehicle, times_read([vehicle]))], [SPEED], [Port("speed", 1)]))
        return block.system, list(block.states)
    transfer = Transfer(vehicle)
    return transfer.system(transfer.den, transfer.recursion[0]), None


def follower(vehicle: LinearVehicle, law_name: str, name: str | None) -> Any:
    if vehicle.far_taps:
        raise ValueError(
            f"{law_name} reads {vehicle.far_taps[0]}, so no one map from v_lead to v describes it. Pass the law "
            "itself, with speed= or gap=, to string_stability, ring_stability, max_ring_size, min_share, platoon or "
            "ring."
        )
    system, states = speed_map(vehicle)
    result = as_system(system, states, inputs=["v_lead"], outputs=["v"], name=name)
    result.params = {"vehicle": Source(vehicle, system.table)}
    return result


def plant(vehicle: LinearVehicle, name: str | None) -> Any:
    """From (v_lead, u) to (v, gap), without the controller."""
    vehicle = replace(vehicle, controller=NO_CONTROLLER)
    head = line.like_head(vehicle.drive) if vehicle.sees_between_samples else None
    block = line.platoon([vehicle], [line.at(1, "speed"), line.at(1, "gap")], [1], head)
    return as_system(block.system, list(block.states), inputs=["v_lead", "u"], outputs=["v", "gap"], name=name)


def loop(vehicle: LinearVehicle, name: str | None) -> Any:
    """The loop broken at the command, signed for negative feedback."""
    refuse_lost_feedback(vehicle)
    refuse_loop_behind(vehicle)
    transfer = Transfer(vehicle)
    own, fed_back = transfer.own, transfer.loop
    names: dict[str, Any] = {"inputs": ["command"], "outputs": ["feedback"], "name": name}
    if transfer.period or own.longest_delay or fed_back.longest_delay:
        return as_system(transfer.system(own, fed_back), **names)
    own, fed_back = cancelling.without_plain_factors([own, fed_back], vehicle.conserved)[0]
    # From state space, ct.margin rounds the integrators off zero and finds a false gain margin there.
    num, den = (part.terms[0].coefficients[::-1] if part.terms else [0.0] for part in (fed_back, own))
    return ct.tf(num, den, 0, **names)


def refuse_loop_behind(vehicle: LinearVehicle) -> None:
    for tap in vehicle.taps:
        if tap.ahead < 0:
            raise ValueError(
                f"The law reads {tap}, so part of its loop runs through the vehicles behind it. Say who they are: "
                "pass behind=[law, ...] to margins or root_locus."
            )
