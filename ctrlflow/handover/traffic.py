"""All the vehicles of another simulator at one instant, and the signals that a law reads from them."""

import math
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from ..wiring.signals import Tap


@dataclass
class Traffic:
    """All the vehicles at one instant. `ahead` is the place of each one's leader, or −1."""

    time: float
    serials: Array  # which number the vehicles in the order that they entered
    position: Array
    speed: Array
    gap: Array  # as far as it sees, where it has no leader
    ahead: Array


@dataclass
class Heard:
    """What each vehicle in a `Traffic` tells the others."""

    acceleration: Array
    command: Array
    is_driven: Array  # by a law


def read(tap: Tap, traffic: Traffic, heard: Heard | None, places: Array) -> tuple[Array, Array]:
    """A signal, and whose it is. One from beyond the head of a platoon is the head's."""
    if tap.what in ("time", "age") or (heard is None and tap.what in ("acceleration", "command")):
        return np.full(len(places), traffic.time * (tap.what == "time")), places
    if tap.what != "distance" and tap.ahead <= 1:  # each of these vehicles has a leader
        places = traffic.ahead[places] if tap.ahead else places
    else:
        distance = np.zeros(len(places))
        for _ in range(int(min(tap.ahead, len(traffic.ahead) + 1) if math.isinf(tap.ahead) else tap.ahead)):
            if not (has_leader := traffic.ahead[places] >= 0).any():
                break
            distance += has_leader * traffic.gap[places]
            places = np.where(has_leader, traffic.ahead[places], places)
        else:
            tap.on_ring(math.inf)
        if tap.what == "distance":
            return distance, places
    return getattr(heard if tap.what in ("acceleration", "command") else traffic, tap.what)[places], places
