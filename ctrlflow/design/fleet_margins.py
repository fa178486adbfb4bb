"""The worst margins that a search finds in a box of parameters."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from ..analysis.many.judgement import INVALID, JUDGED, Request
from ..analysis.uncertain import search
from ..analysis.uncertain.fleet import Fleet, describe
from ..analysis.uncertain.search import Found
from ..analysis.uncertain.verdict import settling
from ..linear import quasi
from ..linear.margins import Margins
from . import requirements
from .requirements import KNOWN

NAMES = [name for name, own in KNOWN.items() if own.is_of_loop]
_ROUNDS, _STARTS = 14, 2  # of each climb
_DRAWN = 300  # loops in a band


def worst_loops(fleet: Fleet, names: Sequence[str], more: Array | None = None) -> dict[str, Found]:
    """For each requirement, the search for its worst figure. A loop that isn't stable is worst of all."""

    def scores(points: Array, names: Sequence[str]) -> Array:
        judged = fleet.family.judge(points, Request(), exact=False)
        found = np.tile(np.where(judged.valid, np.inf, np.nan), (len(names), 1))
        figures = requirements.quick_figures(fleet.family, points[:, judged.plant_stable], list(names))
        for row, name in zip(found, names):
            row[judged.plant_stable] = np.minimum(figures[name], 1e300) * (-1 if KNOWN[name].is_floor else 1)
        return found

    points = np.column_stack([fleet.nominal, search.spread(fleet.ends), *([] if more is None else [more])])
    first = {name: Found(points, row).joined() for name, row in zip(names, scores(points, names))}
    return {
        name: search.climb(lambda x, name=name: scores(x, [name])[0], own, fleet.ends, rounds=_ROUNDS, starts=_STARTS)  # type: ignore[misc]
        for name, own in first.items()
    }


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FleetMargins(Margins):
    """Each figure is that of its own worst vehicle. The plots draw the one with the least disk margin."""

    _fleet: Fleet
    _each: dict[str, tuple[dict[str, float], Margins]]  # by the requirement's name
    _points: Array
    _is_shown: bool  # to be stable, by bounds
    _doubt: str

    @property
    def worst(self) -> dict[str, dict[str, float]]:
        return {KNOWN[name].attribute: values for name, (values, _) in self._each.items()}

    def __str__(self) -> str:
        values, least = self._each["disk_margin"]
        if not least.stable:
            return "\n  ".join(
                [
                    f"The closed loop is not stable for {describe(values)}, which a search found.",
                    *str(least).split("\n  ")[1:],
                ]
            )
        head = (
            "for every vehicle in the box, as bounds show" if self._is_shown else "for each vehicle that was searched"
        )
        lines = [f"Could not be judged. {self._doubt}" if self._doubt else f"The closed loop is stable {head}."]
        lines.append("These are the worst that a search of the box found, which may miss a worse one:")
        for row, (values, own) in enumerate(self._each.values(), 1):
            lines.append(f"{str(own).split(chr(10) + '  ')[row]}, for {describe(values)}")
        return "\n  ".join(lines)

    def _band(self, omega: Array) -> Array:
        """The loops of vehicles all over the box, as ``[vehicle, frequency]``."""
        s, found = 1j * omega, []
        for index, num, den, period in requirements.loops(self._fleet.family, self._points):
            x = quasi.variable(s, period)
            found.append(np.broadcast_to(num(x, s) / den(x, s), (len(index), len(s))))
        return np.vstack(found)

    def _draw(self, kind: str, ax: Any, label: str | None) -> ct.ControlPlot:
        from ..plots import loops

        least = dataclasses.replace(self._each["disk_margin"][1], _subject=self._subject)
        return getattr(loops, kind)(least, ax, label, self._band)


def fleet_margins(fleet: Fleet) -> FleetMargins:
    is_shown, suspects = settling(fleet, fleet.nominal)
    searched, each = worst_loops(fleet, NAMES, suspects), {}
    for name, own in searched.items():
        for point in own.points.T[:4]:
            with suppress(*INVALID):
                each[name] = (values := fleet.own_values(point)), requirements.margins_in(fleet.family, values)
                break
        else:
            requirements.margins_in(fleet.family, fleet.own_values(own.points[:, 0]))  # which says why
    if unstable := [own for own in each.values() if not own[1].stable]:
        each = dict.fromkeys(each, unstable[0])
    points = searched["disk_margin"].points
    status = fleet.status(points)
    doubt = "" if (status == JUDGED).all() else fleet.why_unjudged(points[:, status.argmax()], status.max())
    fields = {field.name: getattr(each["disk_margin"][1], field.name) for field in dataclasses.fields(Margins)}
    fields |= {KNOWN[name].attribute: getattr(own, KNOWN[name].attribute) for name, (_, own) in each.items()}
    fields["phase_crossover"], fields["gain_crossover"] = (
        each["gain_margin"][1].phase_crossover,
        each["phase_margin"][1].gain_crossover,
    )
    fields |= {"stable": not (unstable or doubt), "_subject": fleet.subject(fields["_subject"])}
    drawn = np.column_stack(
        [*(own.points[:, 0] for own in searched.values()), points[:, :: -(-points.shape[1] // _DRAWN)]]
    )
    return FleetMargins(**fields, _fleet=fleet, _each=each, _points=drawn, _is_shown=is_shown, _doubt=doubt)
