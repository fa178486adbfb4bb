"""What is left of a loop at high frequency, once its states have rolled off: a gain, and paths through delays."""

import itertools
import math
from fractions import Fraction

import numpy as np

from .._checks import Array
from . import crossovers, frequencies
from .crossovers import Readings
from .realisation import Realisation
from .values import in_pieces

MAX_PHASE = 3000  # radians of the delays' phase that are followed
THREE_TURNS = 6 * math.pi
_MAX_CORNERS = 1024


def readings(loop: Realisation) -> tuple[Readings, float]:
    """The margins that a continuous loop approaches there, and the greatest gain that it keeps."""
    if not (loop.d[0, 1:].any() and loop.d[1:, 0].any()):
        return crossovers.at_ends(np.array([math.inf]), loop.d[:1, :1]), abs(float(loop.d[0, 0]))

    def limit(omega: Array, delays: Array = loop.delays) -> Array:
        s = 1j * omega.ravel() + 1e-13 * omega.ravel()  # just off any pole on the axis
        return in_pieces(Realisation.from_table(loop.d, 0, delays=delays), s, s).reshape(omega.shape)

    lateness, cycle = loop.delays.sum(), _cycle(loop.delays)
    grid = frequencies.ripple(lateness, (min(cycle * lateness, MAX_PHASE) + THREE_TURNS) / lateness)
    table = limit(grid)
    found = [crossovers.on_grid(lambda _, omega: limit(omega), grid, table[None])]
    if cycle * lateness > MAX_PHASE:  # sooner or later the delays take nearly every mix of phases
        distinct, index = np.unique(loop.delays.round(12), return_inverse=True)
        mixes = itertools.islice(itertools.product((0, math.pi), repeat=len(distinct)), _MAX_CORNERS)
        corners = np.array([limit(np.ones(1), np.array(phases)[index])[0].real for phases in mixes])
        found.append(crossovers.at_ends(np.ones(len(corners)), corners[None]))
        table = np.append(table, corners)
    worst = crossovers.worst(found)
    infinite = {name: getattr(worst, name) * math.inf for name in crossovers.FREQUENCIES}
    return worst._replace(**infinite), float(abs(table).max())


def _cycle(delays: Array) -> float:
    """The frequency after which all the delays' phases repeat together."""
    ratios = [Fraction(ratio).limit_denominator(100) for ratio in delays / delays.min()]
    if not np.allclose(np.array(ratios, float) * delays.min(), delays, rtol=1e-9, atol=0):
        return math.inf
    return 2 * math.pi / float(delays.min()) * math.lcm(*(ratio.denominator for ratio in ratios))
