"""What a tuned design must satisfy: stability for every law, at every operating point."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from ..analysis.family import INVALID, Family, read_bounds, read_box, read_ring
from ..analysis.judgement import Judgement, Request
from ..analysis.ranges import scan

FIRST_POINTS = 7  # of a range of operating points; the search adds those at which its answer fails


class Outcome(NamedTuple):
    """For each design, the worst over the laws and the operating points."""

    stable: Array
    growth_rate: Array
    miss: Array  # from 0 to 3: how far from stable, so that the search can find its way in


def _everywhere(holds: Array) -> Array:
    return np.asarray(holds.all((0, 2)))


@dataclass(frozen=True)
class Problem:
    families: list[Family]
    names: list[str]
    low: Array
    high: Array
    ring: int
    point_name: str | None
    points: list[float]
    point_range: tuple[float, float] | None

    @classmethod
    def read(cls, law: Any, bounds: Any, gap: Any, speed: Any, ring: Any, ahead: Any) -> "Problem":
        names, low, high = read_box(bounds)
        sources, _ = _checks.one_or_many("law", law, None if isinstance(law, list | tuple) else 1)
        given = {"gap": gap, "speed": speed}
        several = [name for name, value in given.items() if np.ndim(value)]
        if len(several) > 1 or set(several) & set(names):
            raise ValueError(f"{several[0]} is given twice over. Pass one list or range of operating points.")
        point_name, points, point_range = None, [], None
        if several:
            point_name, value = several[0], given[several[0]]
            point_range = read_bounds(point_name, value) if isinstance(value, tuple) and len(value) == 2 else None
            points = list(np.linspace(*point_range, FIRST_POINTS) if point_range else _checks.vector(point_name, value))
            if not points:
                raise ValueError(f"{point_name} is an empty list. Pass at least one operating point.")
            given[point_name] = min(points)
        families = [Family.read(source, names, given["gap"], given["speed"], ahead, ring) for source in sources]
        return cls(families, names, low, high, read_ring(ring), point_name, points, point_range)

    def values(self, unit: Array) -> Array:
        """From the unit box, with a row for each name, to the parameters."""
        return (1 - unit) * self.low[:, None] + unit * self.high[:, None]

    def _judge(self, family: Family, values: Array, points: Any, request: Request, exact: bool) -> Judgement:
        """Arrays of ``[design, operating point]``."""
        count = values.shape[1]
        if self.point_name is not None:
            family = dataclasses.replace(family, names=(*family.names, self.point_name))
            values = np.vstack([np.repeat(values, len(points), axis=1), np.tile(points, count)])
        return Judgement(*(x.reshape(count, -1) for x in family.judge(values, request, exact)))

    def _all(self, values: Array, points: Any, request: Request, exact: bool) -> Judgement:
        """Arrays of ``[law, design, operating point]``."""
        return Judgement(*map(np.array, zip(*(self._judge(f, values, points, request, exact) for f in self.families))))

    def _holds(self, judged: Judgement) -> Array:
        return judged.ring_stable & judged.plant_stable if self.ring else judged.string_stable

    def stable(self, unit: Array) -> tuple[Array, Array]:
        """Whether each design is valid, and whether it is stable, at the least cost."""
        judged = self._all(self.values(unit), self.points, Request(self.ring), exact=False)
        return _everywhere(judged.valid), _everywhere(self._holds(judged))

    def _misses(self, judged: Judgement) -> Array:
        growth = np.arctan(np.nan_to_num(judged.growth_rate).clip(0)) / (np.pi / 2)
        excess = growth if self.ring else 1 - 1 / np.nan_to_num(judged.peak, nan=1).clip(1)
        miss = np.where(judged.valid, np.where(judged.plant_stable, excess, 1 + growth), 3)
        return np.where(self._holds(judged), 0, miss + 1e-12)

    def outcome(self, unit: Array) -> Outcome:
        request = Request(self.ring, peak=not self.ring, growth_rate=True)
        judged = self._all(self.values(unit), self.points, request, exact=False)
        miss = self._misses(judged).max((0, 2))
        return Outcome(miss == 0, judged.growth_rate.max((0, 2)), miss)

    def worst_points(self, unit: Array) -> list[float]:
        """Where in the range of operating points one design misses most, or else decays most slowly."""
        if self.point_range is None:
            return []
        low, high = self.point_range
        # A design that was pushed against its limit at one point fails just beside it, if anywhere.
        beside = (high - low) * np.outer([-1, 1], np.geomspace(1e-7, 1e-3, 50)).reshape(-1, 1)
        points = np.union1d(scan(low, high), np.clip(self.points + beside, low, high))
        request = Request(self.ring, peak=not self.ring, growth_rate=True)
        judged = self._all(self.values(unit[:, None]), points, request, exact=False)
        badness = np.where((miss := self._misses(judged)) > 0, 2 + miss, np.arctan(judged.growth_rate))[:, 0]
        ties = [points[row >= row.max() - 1e-9 * (row.max() > 2)] for row in badness]
        worst = {float(x[np.argmin(abs(x - (x[0] + x[-1]) / 2))]) for x in ties}
        return [x for x in sorted(worst) if not np.isclose(x, self.points, rtol=1e-12, atol=0).any()]

    def with_points(self, points: list[float]) -> "Problem":
        return dataclasses.replace(self, points=sorted(self.points + points))

    def verdicts(self, parameters: dict[str, float]) -> list[tuple[str, Any, Any]]:
        """Each case's name, its exact string verdict, and the verdict that decides; or the reason it has none."""
        found: list[tuple[str, Any, Any]] = []
        for i, family in enumerate(self.families):
            for point in [{self.point_name: x} for x in self.points] if self.point_name else [{}]:
                words = [f"law[{i}]"] * (len(self.families) > 1) + [f"{k}={x:.6g}" for k, x in point.items()]
                try:
                    here = family.at(**point)
                    line = here.line_verdict(parameters)
                    decisive = here.ring_verdict(parameters, self.ring) if self.ring and line.plant_stable else line
                except INVALID as error:
                    found.append((" at ".join(words), None, error))
                else:
                    found.append((" at ".join(words), line, decisive))
        return found
