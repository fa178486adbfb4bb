"""One vehicle's loop in a line where some vehicle listens behind, so that part of the loop runs through others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._subject import subject_of
from ..laws.base import Law, require_law
from ..linear.delay_system import realise
from ..linear.margins import Margins, margins_of
from ..linear.realisation import Realisation
from ..wiring.forms import aliases, line, linearisation, short_windows, systems
from ..wiring.forms.linearisation import LinearVehicle
from ..wiring.forms.transfer import Transfer
from .vehicles import read_line

MAX_VEHICLES = 20  # in one loop: the eigenvalues of a longer line that reads both ways can't be trusted


def read_laws(name: str, given: Any) -> tuple[Law, ...]:
    """The argument ``ahead`` or ``behind``."""
    if given is not None and not isinstance(given, list | tuple):
        where = "between the head and the design" if name == "ahead" else "behind the design"
        raise TypeError(f"{name}={given!r:.60} is no list. Pass the laws {where}, front first.")
    return tuple(require_law(law, f"{name}[{i}]") for i, law in enumerate(given or ()))


class Neighbours(NamedTuple):
    """The followers of a platoon; the `place` of one, counted from 1; and the places of all that are in its loop."""

    vehicles: list[LinearVehicle]
    place: int
    span: range

    @classmethod
    def of(cls, law: Law, point: Mapping[str, Any], ahead: Sequence[Law], behind: Sequence[Law]) -> "Neighbours":
        if ahead or behind:
            platoon = read_line([*ahead, law, *behind], point.get("gap"), point.get("speed"), closed=False)
            if not platoon.has_models:
                raise ValueError("ahead= and behind= need each law's equation, but one has its own linearize.")
            vehicles = platoon.models
        else:
            vehicles = [law._linearised(point.get("gap"), point.get("speed"))]
        place = len(ahead) + 1
        if not behind:
            systems.refuse_loop_behind(vehicles[-1])
        # The line parts behind each vehicle that neither it nor any before it reads past.
        last_read = [i - min([0, *(tap.ahead for tap in own.taps)]) for i, own in enumerate(vehicles, 1)]
        ends = [0, *(i for i, last in enumerate(np.maximum.accumulate(last_read), 1) if last == i), len(vehicles)]
        span = range(max(end for end in ends if end < place) + 1, min(end for end in ends if end >= place) + 1)
        if len(span) > MAX_VEHICLES:
            raise ValueError(
                f"The loop runs through {len(span)} vehicles that read one another both ways, over the limit of "
                f"{MAX_VEHICLES}. Pass fewer as ahead= and behind=, or judge the whole list with string_stability."
            )
        for i in span:
            linearisation.refuse_lost_feedback(vehicles[i - 1])
            linearisation.refuse_window_of_integrators(vehicles[i - 1])
            aliases.require_same_own_loop(vehicles[i - 1])
        return cls(vehicles, place, span)

    def open_loop(self) -> Realisation:
        """Broken at the vehicle's command, and signed for negative feedback."""
        own = self.vehicles[self.place - 1]
        if self._is_alone and (own.predicts or not short_windows.is_rough(own)):
            return realise(systems.loop(own, None))
        if own.predicts:
            raise ValueError(
                "The law sums up its own commands, and its loop runs through the vehicles behind it. Find how far a "
                "gain or a delay may move with root_locus instead."
            )
        return self._part(broken_at=self.place).scaled(-1)

    def closed_loop(self) -> Realisation:
        if self._is_alone:
            return short_windows.closed_loop(Transfer(self.vehicles[self.place - 1]))
        return self._part()

    def _part(self, broken_at: int = 0) -> Realisation:
        vehicles = [short_windows.for_roots(own, len(self.span) > 1) for own in self.vehicles]
        return line.part(vehicles, self.span, broken_at)

    @property
    def _is_alone(self) -> bool:
        return len(self.span) == 1 and not self.vehicles[self.place - 1].looks_behind


def open_loop(law: Law, point: Mapping[str, Any], ahead: Sequence[Law] = (), behind: Sequence[Law] = ()) -> Realisation:
    if type(law).loop is not Law.loop and not behind:  # a subclass may bring a loop of its own
        return realise(law.loop(**point))
    return Neighbours.of(law, point, ahead, behind).open_loop()


def law_margins(law: Law, point: Mapping[str, Any], ahead: Sequence[Law] = (), behind: Sequence[Law] = ()) -> Margins:
    found = margins_of(open_loop(law, point, ahead, behind))
    return replace(found, _subject=subject_of(law, **point).among(ahead, behind))
