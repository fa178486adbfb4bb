"""The gain of a line in which some vehicles read those behind them.

Gaussian elimination runs from the head. Each vehicle's Z is left in terms of the head and of the next few vehicles,
and the tail has none of those. The cost is still in proportion to the length of the line.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...linear.poles import ROUNDING
from .connected import Equations, HeadToTail, Scaled
from .modes import coupled_plants

_STORED = 4_000_000  # vehicles × frequencies at once, where every follower's gain is wanted


class Link(NamedTuple):
    """A coefficient, and a bound on its absolute error."""

    value: Any
    error: Any


class Row(NamedTuple):
    """Z = forced + Σ behind[k]·(the Z of the vehicle at place k)."""

    forced: Scaled
    behind: dict[int, Link]


class TwoWay(HeadToTail):
    def _follower_plants(self) -> Sequence[Any]:
        return coupled_plants(self.transfers, self.plant_of)

    def walk(self, equations: Equations) -> Iterator[Scaled]:
        """Each follower's Z while those behind it are held steady. For the tail, that is its Z."""
        return (row.forced for row in self._rows(equations))

    def _rows(self, equations: Equations) -> Iterator[Row]:
        rows, reach = {0: Row(Scaled(np.ones(len(equations.s)), 0.0, 0.0), {})}, self._reach
        for place, own in enumerate(self.transfers, 1):
            links: dict[int, Link] = {}
            for ahead in self._aheads[own]:
                source = int(max(place - ahead, 0))
                gain, rough = equations.coupling(own, self.transfers[source - 1] if source else self.head, ahead)
                _add(links, source, Link(gain, ROUNDING * rough))
            terms = []
            while links and (source := min(links)) < place:
                link, (forced, behind) = links.pop(source), rows[source]
                terms.append((link, forced))
                size = abs(link.value)
                for other, onward in behind.items():
                    error = size * onward.error + link.error * abs(onward.value)
                    _add(links, other, Link(link.value * onward.value, error))
            back = links.pop(place, Link(0.0, 0.0))
            pivot = np.maximum(1 - back.value, 0) if equations.worst else 1 - back.value
            factor = 1 / (pivot + 1e-300)
            size = abs(factor)
            doubt = size * back.error
            forced = _combined(terms, len(equations.s))
            behind = {k: Link(x.value * factor, size * (x.error + abs(x.value) * doubt)) for k, x in links.items()}
            rows[place] = Row(Scaled(forced.mantissa * factor, forced.exponent, forced.error + doubt), behind)
            if place > reach:
                del rows[place - reach]
            yield rows[place]

    def levels_along(self, omega: Array) -> Iterator[Array]:
        pieces = np.array_split(omega, math.ceil(self.size * len(omega) / _STORED))
        return iter(np.hstack([self._levels_from_the_tail(piece) for piece in pieces]))

    def _levels_from_the_tail(self, omega: Array) -> Array:
        equations, solved, levels = Equations(1j * omega, self.period), dict[int, Scaled](), []
        for place, (forced, behind) in reversed(list(enumerate(self._rows(equations), 1))):
            terms = [(Link(1.0, 0.0), forced), *((link, solved[other]) for other, link in behind.items())]
            solved[place] = _combined(terms, len(omega))
            speed = equations.signal(self.transfers[place - 1], "speed", 0.0)[0]
            levels.append(2 * solved[place].logarithm(speed).real)
        return np.array(levels[::-1])


def _add(links: dict[int, Link], place: int, link: Link) -> None:
    before = links.get(place)
    links[place] = link if before is None else Link(before.value + link.value, before.error + link.error)


def _combined(terms: Sequence[tuple[Link, Scaled]], count: int) -> Scaled:
    """Σ link·z. An error that the z share is counted once."""
    if not terms:
        return Scaled(np.zeros(count), 0.0, 0.0)
    (link, z), *others = terms
    total, error = link.value * z.mantissa, link.error * abs(z.mantissa)
    exponent, inherited = z.exponent, z.error
    for link, z in others:
        higher = np.maximum(exponent, z.exponent)
        old, new = np.exp2(exponent - higher), z.mantissa * np.exp2(z.exponent - higher)
        total, error = total * old + link.value * new, error * old + link.error * abs(new)
        exponent, inherited = higher, np.maximum(inherited, z.error)
    size = abs(total) + 1e-300
    fraction, shift = np.frexp(size)
    return Scaled(total * (fraction / size), exponent + shift, inherited + error / size)
