"""The H∞ problem of string stability, after Ploeg, Shukla, van de Wouw and Nijmeijer.

With w the leader's command, G the vehicle from its command to its position, D the radio and H = time_gap·s + 1::

    ξ = feedback·e + feedforward·D·w        command = ξ/H        e = G·(w − ξ)

The gain from w to the command is the string's. It and the weighted error must together stay within a level.
"""

from typing import NamedTuple

import control as ct
import numpy as np
from scipy.linalg import block_diag, solve_continuous_are

from .._checks import Array
from ..linear.blocks import Block, summed, wire
from ..linear.realisation import Realisation, observer_form, pure_delay

# G(0) = 1 under any controller, so the level can't go below 1, and the best level only buys huge gains. It is fixed,
# which also avoids the search in ct.hinfsyn: where no level works, that steps down from 1e100 and never returns.
# Slycot's solver for a fixed level calls some of these problems inadmissible although they have solutions.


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
    inputs = ["w", *(f"noise {name}" for name in measured), "xi"]
    plant = wire(blocks, ["cost", "command", "effort", *measured], inputs).system
    try:
        a, b, c = _central_controller(plant, len(measured), weights.level)
    except ValueError:  # as LinAlgError is
        return None
    return [ct.ss(a, b[:, [i]], c, 0, 0) for i in range(len(measured))]


def _central_controller(plant: Realisation, measured: int, level: float) -> tuple[Array, Array, Array]:
    """By the two Riccati equations of Doyle, Glover, Khargonekar and Francis, in their notation.

    The last input is the control, and the last outputs are measured. D11 and D22 are zero, and so is D12ᵀ·C1.
    """
    a, b1, b2, c1, c2 = plant.a, plant.b[:, :-1], plant.b[:, -1:], plant.c[:-measured], plant.c[-measured:]
    d12, d21 = plant.d[:-measured, -1:], plant.d[-measured:, :-1]
    effort, noise = d12.T @ d12, d21 @ d21.T
    x = solve_continuous_are(a, plant.b, c1.T @ c1, block_diag(-(level**2) * np.eye(b1.shape[1]), effort))
    cross = np.hstack([np.zeros_like(c1.T), b1 @ d21.T])
    y = solve_continuous_are(a.T, plant.c.T, b1 @ b1.T, block_diag(-(level**2) * np.eye(len(c1)), noise), s=cross)
    is_definite = all(np.linalg.eigvalsh(own)[0] > -1e-7 * abs(own).max() for own in (x, y))
    if not is_definite or abs(np.linalg.eigvals(x @ y)).max() >= level**2:
        raise ValueError("The level can't be met.")
    worst_disturbance, gain = b1.T @ x / level**2, -np.linalg.solve(effort, b2.T @ x)
    observer = np.linalg.solve(np.eye(len(a)) - y @ x / level**2, (y @ c2.T + b1 @ d21.T) @ np.linalg.inv(noise))
    return a + b1 @ worst_disturbance + b2 @ gain - observer @ (c2 + d21 @ worst_disturbance), observer, gain
