"""Who drives where, which tells whose signal a vehicle reads.

Vehicles have the places 1 to n. Places 0, −1, … are given ones: the head, and in a fit, those ahead of it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ...wiring.signals import Tap


@dataclass(frozen=True)
class Platoon:
    size: int
    given: int = 1

    def check(self, tap: Tap, places: Array) -> None:
        for place in (places.min(), places.max()):
            tap.in_platoon(int(place), self.size)

    def ahead_of(self, places: Array, ahead: Any) -> Array:
        return np.maximum(places - min(ahead, self.size), 0)

    def gaps_in(self, tap: Tap, places: Array) -> list[Array]:
        """The places whose gaps add up to a signal. The frontmost has none, and adds nothing."""
        return [self.ahead_of(places, k) for k in tap._replace(ahead=min(tap.ahead, self.size + self.given)).gaps]

    def read(self, tap: Tap, places: Array, values: Mapping[str, Array]) -> Array:
        """A signal while nothing accelerates. `values` has each kind of signal that isn't zero, by place."""
        gaps = values["gap"]
        if tap.what == "distance" and math.isinf(tap.ahead) and type(self) is Platoon:
            return np.cumsum(gaps)[places]
        if tap.is_length:
            return sum((gaps[source] for source in self.gaps_in(tap, places)), np.zeros(len(places)))
        return values[tap.what][self.ahead_of(places, tap.ahead)] if tap.what in values else np.zeros(len(places))


@dataclass(frozen=True)
class Ring(Platoon):
    given: int = 0

    def check(self, tap: Tap, places: Array) -> None:
        tap.on_ring(self.size)

    def ahead_of(self, places: Array, ahead: Any) -> Array:
        return np.asarray((places - 1 - ahead) % self.size + 1)


@dataclass(frozen=True)
class Abreast(Platoon):
    """Each vehicle follows the given ones by itself, as the trial laws of a fit do."""

    def check(self, tap: Tap, places: Array) -> None:
        tap.in_platoon(self.given, self.given)

    def ahead_of(self, places: Array, ahead: Any) -> Array:
        return np.full(len(places), 1 - min(ahead, self.given)) if ahead else places

    def gaps_in(self, tap: Tap, places: Array) -> list[Array]:
        return super().gaps_in(tap._replace(ahead=min(tap.ahead, self.given)), places)


@dataclass(frozen=True)
class Lanes(Platoon):
    """Like platoons one after another, each behind a given vehicle of its own."""

    @property
    def _one(self) -> Platoon:
        return Platoon(self.size // self.given)

    def check(self, tap: Tap, places: Array) -> None:
        self._one.check(tap, (places - 1) % self._one.size + 1)

    def ahead_of(self, places: Array, ahead: Any) -> Array:
        lane, before = np.divmod(places - 1, self._one.size)
        return np.where(ahead > before, -lane, places - min(ahead, self.size))

    def gaps_in(self, tap: Tap, places: Array) -> list[Array]:
        return super().gaps_in(tap._replace(ahead=min(tap.ahead, self._one.size)), places)
