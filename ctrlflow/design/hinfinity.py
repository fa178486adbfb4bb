"""The H∞ problem of string stability, after Ploeg, Shukla, van de Wouw and Nijmeijer.

With w the leader's command, G the vehicle from its command to its position, D the radio and H = time_gap·s + 1::

    ξ = feedback·e + feedforward·D·w        command = ξ/H        e = G·(w − ξ)

The gain from w to the command is the string's. It and the weighted error must together stay within a level.
"""

from typing import NamedTuple

import control as ct
import numpy as np
import slycot
from slycot.exceptions import SlycotError

from ..linear.blocks import Block, summed, wire
from ..linear.realisation import Realisation, observer_form, pure_delay

# G(0) = 1 under any controller, so the level can't go below 1, and the best level only buys huge gains. It is fixed,
# which also avoids the search in ct.hinfsyn: where no level works, that steps down from 1e100 and never returns.


class Weights(NamedTuple):
    time_gap: float
    error: float  # in 1/s²
    noise: float  # on each measurement and on ξ, which makes the problem regular
    level: float


def controller(drive: Realisation, link_delay: float | None, weights: Weights) -> list[ct.StateSpace] | None:
    """The feedback, and with a radio the feedforward, for a rational `drive`. None where the level can't be met."""
    measured = ["y1"] if link_delay is None else ["y1", "y2"]
    blocks = [
        summed("difference", {"w": 1, "xi": -1}),
        Block(drive, ["difference"], ["closing"]),
        Block(observer_form(np.array([1.0, 0, 0]), [np.ones(1)]), ["closing"], ["e"]),
        Block(observer_form(np.array([weights.time_gap, 1]), [np.ones(1)]), ["xi"], ["command"]),
        summed("cost", {"e": weights.error}),
        summed("effort", {"xi": weights.noise}),
        summed("y1", {"e": 1, "noise y1": weights.noise}),
    ]
    if link_delay is not None:
        blocks += [Block(pure_delay(link_delay).pade(2), ["w"], ["y2"]), summed("y2", {"noise y2": weights.noise})]
    # Without an input that does nothing, SB10AD calls the problem with radar alone inadmissible.
    inputs = ["w", *(f"noise {name}" for name in measured), "nothing", "xi"]
    plant = wire(blocks, ["cost", "command", "effort", *measured], inputs).system
    sizes = plant.nstates, plant.ninputs, plant.noutputs, 1, len(measured)
    try:
        matrices = slycot.sb10ad(*sizes, weights.level, plant.a, plant.b, plant.c, plant.d, job=4)[1:5]
    except SlycotError:
        return None
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        return None
    a, b, c, d = matrices
    return [Realisation(a, b[:, [i]], c, d[:, [i]]).statespace() for i in range(len(measured))]
