"""The search of a box of parameters for the followers that come closest to a crash."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._display import progress
from ..analysis.many.judgement import INVALID
from ..analysis.uncertain import search
from ..analysis.uncertain.fleet import Fleet
from ..analysis.uncertain.search import Found
from ..laws.base import Law

_CORNERS, _INSIDE, _ROUNDS = 64, 3, 4  # of the search among like vehicles; the second is for each side
_PLACES = 8  # in the line, at which an unlike vehicle is tried
_KINDS = 4  # of vehicles that are tried there: the worst, the best, and two more corners


class Searched(NamedTuple):
    lines: list[list[Law]]  # the worst first
    values: dict[int, dict[str, float]]  # of each law, by its identity
    runs: int
    doubt: str


def worst_lines(fleet: Fleet, n: int, mixed: bool, least_gap: Callable[[list[Law]], float]) -> Searched:
    """First among like vehicles. Then, if `mixed`, with other kinds in one place after another."""
    values, doubts = dict[int, dict[str, float]](), list[str]()
    tried: dict[tuple[tuple[float, ...], ...], float] = {}

    @cache
    def law_at(point: tuple[float, ...]) -> Law:
        own = fleet.own_values(np.array(point))
        values[id(law := fleet.family.design(own)[0])] = own
        return law  # type: ignore[no-any-return]

    def overlap(line: Sequence[tuple[float, ...]]) -> float:
        if (key := tuple(line)) not in tried:
            try:
                tried[key] = -least_gap([*map(law_at, line)])
            except INVALID as error:
                tried[key] = np.nan
                doubts.append(str(error))
            bar.update()
        return tried[key]

    def among_like(points: Array) -> Array:
        return np.array([overlap([tuple(own)] * n) for own in points.T.tolist()])

    first = np.column_stack([fleet.nominal, search.spread(fleet.ends, _INSIDE, _CORNERS)])
    places = sorted({round(x) for x in np.linspace(0, n - 1, _PLACES)} if mixed and n > 1 else ())
    with progress(first.shape[1] + _ROUNDS * (6 * len(first) + 3) + _KINDS * (len(places) + 2), "Runs", "run") as bar:
        found = search.climb(among_like, Found.of(among_like, first), fleet.ends, rounds=_ROUNDS, starts=1)
        judged = [tuple(own) for own in found.points[:, ~np.isnan(found.scores)].T.tolist()]
        if not judged:
            least_gap([law_at(tuple(fleet.nominal.tolist()))] * n)  # which says why
        worst, line = judged[0], [judged[0]] * n
        corners = [own for own in judged[::-1] if (np.array(own) == fleet.ends).any(0).all()]
        for other in dict.fromkeys([judged[-1], *corners[: _KINDS - 2], worst]) if len(places) else ():
            # A quick vehicle brakes harder than a slow one behind it can.
            patterns = [[other, worst] * n, [other] * (n - 1) + [worst]]
            line = max([line, *(own[:n] for own in patterns)], key=lambda own: np.nan_to_num(overlap(own), nan=-np.inf))
            for place in places:
                changed = [*line[:place], other, *line[place + 1 :]]
                line = changed if overlap(changed) > overlap(line) else line
    order = sorted((own for own in tried if not np.isnan(tried[own])), key=tried.__getitem__, reverse=True)
    return Searched([[*map(law_at, own)] for own in order[:3]], values, len(tried), doubts[0] if doubts else "")
