"""Which of a law's signals travel by radio, and what lost packets make of them on average."""

from typing import Any, NamedTuple

import numpy as np

from ...linear.realisation import Realisation
from ..signals import USUAL, Tap
from ..signature import equation_of
from ..stages import control
from ..stages.chain import Staged

AGE = Tap("age")


class Packet(NamedTuple):
    """Which of a linearised law's inputs may be lost, and the share of the packets that arrive."""

    inputs: tuple[int, ...]
    share: Any


def silenced(law: Staged) -> tuple[list[bool], list[bool]]:
    """For each signal of the law, and of its controller, whether an outage stops it."""
    equation, others = equation_of(law), control.taps_of(law.control)
    if any(in_packet := equation.in_packet):
        return list(in_packet), [False] * len(others)
    return [*map(_needs_radio, equation.taps(law))], [*map(_needs_radio, others)]


def _needs_radio(tap: Tap) -> bool:
    return bool(tap.ahead) and tap.source not in USUAL


def listens(law: Staged) -> bool:
    own, controllers = silenced(law)
    return any(own) or any(controllers) or AGE in equation_of(law).taps(law)


def on_average(system: Realisation, packet: Packet, period: Any) -> Realisation:
    """A sampled reader some of whose inputs come in this packet, and keep their last values where it is lost.

    A packet's fate is independent of all that came before, so the mean of such an input is
    share·(its value now) + (1 − share)·(the mean at the last sample). Each last mean is a further state.
    """
    n, m, table = system.nstates, len(packet.inputs), system.table
    share, columns, last = np.asarray(packet.share)[..., None, None], n + np.array(packet.inputs), np.arange(m)
    shape = np.broadcast_shapes(table.shape[:-2], share.shape[:-2], np.shape(period))
    wider = np.zeros((*shape, m + table.shape[-2], m + table.shape[-1]))
    wider[..., m:, m:] = table
    wider[..., m:, :m] = (1 - share) * table[..., columns]
    wider[..., m:, m + columns] *= share
    pace = share[..., 0] / np.asarray(period)[..., None]
    wider[..., last, last], wider[..., last, m + columns] = -pace, pace
    return Realisation.from_table(wider, n + m)
