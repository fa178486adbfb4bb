"""The vehicles ahead of a design and behind it, where many designs can share them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._checks import Array
from ...laws.base import Law
from ...linear.poles import Poles
from ...linear.quasi import ONE, Quasi
from ...wiring.forms import linearisation, short_windows
from ...wiring.forms.transfer import Transfer
from ...wiring.signals import Others
from ...wiring.uniform import flow
from ..string.connected import Equations, Head, HeadToTail, heard_lateness
from ..vehicles import DC_TOLERANCE, has_usual_model, read_line

_LARGEST_POWER = 300  # of two, in a gain from the head


@dataclass(frozen=True, eq=False)
class Surroundings:
    """Continuous vehicles that read only those ahead of them, at one speed. A place counts back from the design's 0."""

    ahead: tuple[Law, ...]
    behind: tuple[Law, ...]
    speed: float | None
    front: HeadToTail | None
    rear: list[Transfer]
    gaps: Array  # of the whole line, with a stand-in for the design's

    @classmethod
    def of(
        cls, law: Law, ahead: tuple[Law, ...], behind: tuple[Law, ...], speed: float | None
    ) -> "Surroundings | None":
        """None where their models depend on the design, as they do through its gap or its load."""
        if not all(map(has_usual_model, (*ahead, *behind))) or flow.coupled_among([law, *behind]) & {*map(id, behind)}:
            return None
        try:
            kinds = {id(own): own._linearised(None, speed) for own in flow.distinct(behind)}
            line = read_line(list(ahead), speed=speed, closed=False) if ahead else None
            models = [*(line.models if line else ()), *kinds.values()]
            if any(own.drive.sampled or own.looks_behind for own in models) or any(map(_is_hard, kinds.values())):
                return None
            front = HeadToTail(line.models, line.vehicles[0].drive, DC_TOLERANCE) if line else None
            gaps = np.zeros(len(ahead) + 1 + len(behind))
            if speed is not None:
                gaps[: len(ahead)] = flow.gaps_at(ahead, speed, False)
                gaps[len(ahead) + 1 :] = flow.gaps_at(behind, speed, False)
            for place, own in enumerate(behind, len(ahead) + 2):
                kinds[id(own)].placed(place, len(gaps))  # raises if it reads past the head
        except (ValueError, ArithmeticError):  # the exact verdict says what is wrong
            return None
        transfers = {key: Transfer(own) for key, own in kinds.items()}
        return cls(ahead, behind, speed, front, [transfers[id(own)] for own in behind], gaps)

    def others(self, law: Law) -> Others:
        """What the design reads of the others in the uniform flow."""
        line = [*self.ahead, law, *self.behind]
        if self.speed is None or id(law) not in flow.coupled_among(line):
            return {}
        return flow.others_of(line, len(self.ahead), self.gaps, self.speed, False)

    @cached_property
    def rear_plants(self) -> list[Poles]:
        kinds = {own: Poles(short_windows.closed_loop(own)) for own in dict.fromkeys(self.rear)}
        return [kinds[own] for own in self.rear]

    @property
    def slow_poles(self) -> Array:
        return np.hstack([self.front.slow_poles if self.front else [], *(own.slow_poles for own in self.rear_plants)])

    @property
    def longest_delay(self) -> float:
        own = (own.den.longest_delay + heard_lateness(own) for own in self.rear)
        return float(sum(own) + (self.front.delays.sum() if self.front else 0))

    def takes(self, own: Transfer) -> bool:
        """Whether these designs can be judged together here. If their command is heard, they must share a plant."""
        if own.period or loop_length(own) > len(self.rear) or np.any(linearisation.has_no_solution(own.vehicle)):
            return False
        if any(tap.what == "gap" and tap.ahead > len(self.ahead) for tap in own.vehicle.taps):
            return False
        hearers = [own] * (not self.front) + self.rear
        is_shared = all(own.motion.signal(what).is_single for what in ("command", "speed"))
        return is_shared or not any(other.vehicle.hears_command for other in hearers)

    def _through_those_behind(self, own: Transfer) -> tuple[Quasi, Quasi]:
        """What comes back to the design's equation from its own Z, as a numerator and a denominator."""
        looped = [own, *self.rear[: loop_length(own)]]
        motions = [ONE]  # each one's Z, where the design's is the product of the denominators so far
        for place, other in enumerate(looped[1:], 1):
            heard = Quasi.total(other.link(looped[k], place - k) * motions[k] for k in range(place))
            motions = [*(other.den * z for z in motions), heard]
        return Quasi.total(own.link(looped[k], -k) * motions[k] for k in range(1, len(looped))), motions[0]

    def open_loop(self, own: Transfer) -> tuple[Quasi, Quasi]:
        """The numerator and the denominator, broken at the design's command."""
        back, den = self._through_those_behind(own)
        return own.loop * den - back, own.own * den

    def characteristic(self, own: Transfer) -> tuple[Quasi, Any]:
        """Of the loop through the vehicles behind; and the designs that don't read the last of those after all."""
        if not (length := loop_length(own)):
            return own.den, False
        back, den = self._through_those_behind(own)
        return own.den * den - back, own.link(self.rear[length - 1], -length).size(np.ones(1))[..., 0] == 0

    def responses(self, own: Transfer, equations: Equations) -> tuple[list[tuple[Any, Any]], tuple[Any, Any]]:
        """Each signal that the design hears, and then the tail's speed.

        Each is a pair: what the head gives it while the design holds its speed, and what the design's speed gives it.
        """
        design = Head(own.vehicle.drive, 0.0)
        sources: list[Any] = [self.front.head, *self.front.transfers] if self.front else [design]
        forced: list[Any] = [1.0]
        for z in self.front.walk(equations) if self.front else ():
            forced.append(z.mantissa * np.exp2(np.minimum(z.exponent, _LARGEST_POWER)))
        place = len(sources)
        moved: list[Any] = [*[0.0] * place, 1.0]
        sources, forced = [*sources, design], [*forced, 0.0]
        for other in self.rear:
            heard = {tap.ahead: int(max(len(sources) - tap.ahead, 0)) for tap, _ in other.heard}
            gains = [(k, equations.coupling(other, sources[k], ahead)[0]) for ahead, k in heard.items()]
            sources.append(other)
            for part in (forced, moved):
                part.append(sum((gain * part[k] for k, gain in gains), 0.0))

        def pair(k: int, what: str) -> tuple[Any, Any]:
            unit = equations.signal(sources[k], what, 0.0)[0]
            return forced[k] * unit, moved[k] * unit

        return [pair(int(max(place - tap.ahead, 0)), tap.what) for tap, _ in own.heard], pair(-1, "speed")


def _is_hard(vehicle: linearisation.LinearVehicle) -> bool:
    return bool(vehicle.conserved or vehicle.declared)


def loop_length(own: Transfer) -> int:
    """How many of the vehicles behind are in the design's loop."""
    return int(max([0, *(-tap.ahead for tap, _ in own.heard)]))
