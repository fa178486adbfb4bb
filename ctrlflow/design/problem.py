"""What a tuned design must satisfy: stability and the requirements, for every law, at every operating point."""

import dataclasses
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from ..analysis.many.family import INVALID, Family, read_bounds, read_box, read_ring
from ..analysis.many.grids import scan
from ..analysis.many.judgement import REFUSED, REJECTED, Judgement, Request
from . import requirements
from .requirements import KNOWN

FIRST_POINTS = 7  # of a range of operating points; the search adds those at which its answer fails
LINE_POINTS = 30  # of a range, at which a requirement on the line is checked


class Outcome(NamedTuple):
    """For each design, the worst over the laws and the operating points."""

    feasible: Array
    growth_rate: Array
    miss: Array  # so that the search can find its way in: under 1 for a requirement, and from 1 to 4 for stability


class Case(NamedTuple):
    """The exact verdicts on one law at one operating point."""

    name: str
    family: Family
    line: Any  # None where there is no verdict
    decisive: Any  # the line's or the ring's verdict, or the reason why there is none
    margins: Any = None  # where something is required of the loop

    def figure(self, name: str) -> float:
        return float(requirements.figure(name, self.margins if KNOWN[name].is_of_loop else self.line))


def _everywhere(holds: Array) -> Array:
    return np.asarray(holds.all((0, 2)))


@dataclass
class Tally:
    """The designs that the search has tried, and those among them that couldn't be judged."""

    tried: int = 0
    unjudged: int = 0
    example: str = ""

    def __str__(self) -> str:
        count = f"{self.unjudged:,} of the {self.tried:,} designs that were tried"
        return f"{count} could not be judged, and are neither stable nor unstable. For example: {self.example}"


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
    required: dict[str, float]
    tally: Tally = dataclasses.field(default_factory=Tally)

    @classmethod
    def read(
        cls, law: Any, bounds: Any, gap: Any, speed: Any, ring: Any, ahead: Any, behind: Any, require: Any
    ) -> "Problem":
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
        families = [Family.read(source, names, given["gap"], given["speed"], ahead, ring, behind) for source in sources]
        required = requirements.read(require)
        if (ahead or behind) and gap is not None and any(KNOWN[name].is_of_loop for name in required):
            raise ValueError("Among others, gap= is a mean gap, which doesn't fix the loop for require=. Pass speed=.")
        return cls(families, names, low, high, read_ring(ring), point_name, points, point_range, required)

    def values(self, unit: Array) -> Array:
        """From the unit box, with a row for each name, to the parameters."""
        return (1 - unit) * self.low[:, None] + unit * self.high[:, None]

    def _at_points(self, family: Family, values: Array, points: Any) -> tuple[Family, Array]:
        """Each design at each operating point."""
        if self.point_name is None:
            return family, values
        columns = np.vstack([np.repeat(values, len(points), axis=1), np.tile(points, values.shape[1])])
        return dataclasses.replace(family, names=(*family.names, self.point_name)), columns

    def _all(self, values: Array, points: Any, request: Request) -> Judgement:
        """Arrays of ``[law, design, operating point]``."""
        cases = (self._at_points(family, values, points) for family in self.families)
        judged = [family.judge(columns, request, exact=False) for family, columns in cases]
        return Judgement(*(np.reshape(x, (len(judged), values.shape[1], -1)) for x in zip(*judged)))

    def _figures(self, values: Array, points: Any, holds: Array) -> dict[str, Array]:
        """What each requirement is about, where the design `holds`, in arrays of that shape."""
        found = {name: np.full((len(holds), holds[0].size), np.nan) for name in self.required}
        for i, source in enumerate(self.families if self.required else ()):
            family, columns = self._at_points(source, values, points)
            for name, own in requirements.quick_figures(family, columns[:, holds[i].ravel()], self.of_loop).items():
                found[name][i, holds[i].ravel()] = own
            for name in self.of_line:
                asked = (holds[i] & self._line_points(points)).ravel()
                found[name][i] = 1  # no growth, where it isn't asked
                found[name][i, asked] = requirements.line_figures(family, columns[:, asked], name)
        return {name: own.reshape(holds.shape) for name, own in found.items()}

    @property
    def of_loop(self) -> list[str]:
        return [name for name in self.required if KNOWN[name].is_of_loop]

    @property
    def of_line(self) -> list[str]:
        return [name for name in self.required if not KNOWN[name].is_of_loop]

    def _line_points(self, points: Any) -> Any:
        """Each costs a step response, so a scan of a range is thinned."""
        if self.point_range is None:
            return True
        wanted = np.append(np.linspace(*self.point_range, LINE_POINTS), self.points)
        return np.isin(np.arange(len(points)), abs(np.subtract.outer(points, wanted)).argmin(0))

    def _holds(self, judged: Judgement) -> Array:
        return judged.ring_stable & judged.plant_stable if self.ring else judged.string_stable

    def stable(self, unit: Array) -> tuple[Array, Array]:
        """Whether each design exists, and whether it is stable, at the least cost."""
        judged = self._all(self.values(unit), self.points, Request(self.ring))
        return _everywhere(judged.valid | (judged.status == REFUSED)), _everywhere(self._holds(judged))

    def feasible(self, unit: Array) -> Array:
        return self.outcome(unit).feasible if self.required else self.stable(unit)[1]

    def _survey(self, unit: Array, points: Any) -> tuple[Array, Array, dict[str, Array]]:
        """The misses, the growth rates and the required figures, as ``[law, design, operating point]``."""
        judged = self._all(self.values(unit), points, Request(self.ring, peak=not self.ring, growth_rate=True))
        self._count(judged.status > REJECTED, unit, points)
        holds = self._holds(judged)
        growth = np.arctan(np.nan_to_num(judged.growth_rate).clip(0)) / (np.pi / 2)
        excess = growth if self.ring else 1 - 1 / np.nan_to_num(judged.peak, nan=1).clip(1)
        instability = np.where(judged.valid, np.where(judged.plant_stable, excess, 1 + growth), 3) + 1e-12
        figures, short = self._figures(self.values(unit), points, holds), np.zeros(holds.shape)
        for name, wanted in self.required.items():
            short += requirements.shortfall(name, wanted * KNOWN[name].spare, figures[name]) / (1 + len(figures))
        return np.where(holds, short, bool(figures) + instability), judged.growth_rate, figures

    def _count(self, unjudged: Array, unit: Array, points: Any) -> None:
        if unjudged.any() and not self.tally.example:
            law, design, point = np.argwhere(unjudged)[0]
            family, columns = self._at_points(self.families[law], self.values(unit[:, [design]]), points)
            self.tally.example = family.why_unjudged(dict(zip(family.names, columns[:, point])), Request(self.ring))
        self.tally.tried += unit.shape[1]
        self.tally.unjudged += int(unjudged.any((0, 2)).sum())

    def outcome(self, unit: Array) -> Outcome:
        miss, growth_rate, _ = self._survey(unit, self.points)
        return Outcome(miss.max((0, 2)) == 0, growth_rate.max((0, 2)), miss.max((0, 2)))

    def worst_points(self, unit: Array, for_report: bool = False) -> list[float]:
        """Where in the range of operating points one design misses most, or else decays most slowly.

        A report also needs the point at which each required figure is worst.
        """
        if self.point_range is None:
            return []
        low, high = self.point_range
        # A design that was pushed against its limit at one point fails just beside it, if anywhere.
        beside = (high - low) * np.outer([-1, 1], np.geomspace(1e-7, 1e-3, 50)).reshape(-1, 1)
        points = np.union1d(scan(low, high), np.clip(self.points + beside, low, high))
        miss, growth_rate, figures = self._survey(unit[:, None], points)
        badness = np.where(miss > 0, 2 + miss, np.arctan(growth_rate))[:, 0]
        ties = [points[row >= row.max() - 1e-9 * (row.max() > 2)] for row in badness]
        worst = {float(x[np.argmin(abs(x - (x[0] + x[-1]) / 2))]) for x in ties}
        for name, own in figures.items() if for_report else ():
            signed = own[:, 0] * (1 if KNOWN[name].is_floor else -1)
            worst.update(points[np.nan_to_num(signed, nan=np.inf).argmin(1)].tolist())
        return [x for x in sorted(worst) if not np.isclose(x, self.points, rtol=1e-12, atol=0).any()]

    def designs(self, parameters: dict[str, float]) -> list[Any]:
        return [family.design(parameters)[0] for family in self.families]

    def with_room(self, candidates: Array) -> Array:
        """The designs that are to be checked, from the search's, best first."""
        return candidates

    def refutations(self, cases: list[Case]) -> list[Any]:
        """Further points, which the check of these cases has found to fail."""
        return []

    def scope(self, cases: list[Case]) -> str:
        return f" in all {len(cases)} cases" if len(cases) > 1 else ""

    @property
    def notes(self) -> list[str]:
        scanned = [f"The range of {self.point_name} was scanned, so a narrow dip in it could be missed."]
        if len(self.families) == 1:
            return scanned * bool(self.point_range)
        where = "among its own kind" if self.families[0].ahead is None else "alone among the other vehicles"
        return [
            f"Each law was judged {where}, not in a mix. For a mix, pass the list to string_stability, or give tune "
            "a box as uncertain=.",
            *scanned * bool(self.point_range),
        ]

    def with_points(self, points: list[float]) -> "Problem":
        return dataclasses.replace(self, points=sorted(self.points + points))

    def without(self, requirement: str) -> "Problem":
        return dataclasses.replace(self, required={k: v for k, v in self.required.items() if k != requirement})

    def cases(self, parameters: dict[str, float]) -> list[Case]:
        found = []
        for i, family in enumerate(self.families):
            for point in [{self.point_name: x} for x in self.points] if self.point_name else [{}]:
                words = [f"law[{i}]"] if len(self.families) > 1 else []
                words += [f"{name}={value:.6g}" for name, value in point.items()]
                found.append(self.case(" at ".join(words), family.at(**point), parameters, bool(self.of_loop)))
        return found

    def case(self, name: str, family: Family, parameters: dict[str, float], with_margins: bool) -> Case:
        try:
            line = family.line_verdict(parameters)
            decisive = family.ring_verdict(parameters, self.ring) if self.ring and line.plant_stable else line
            loop = requirements.margins_in(family, parameters) if with_margins else None
        except INVALID as error:
            return Case(name, family, None, error)
        return Case(name, family, line, decisive, loop)
