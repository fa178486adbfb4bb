"""Tuning against a box: on a few worst vehicles, with one more whenever the whole box turns out to fail."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array
from ..analysis.many.family import Family, read_box
from ..analysis.many.judgement import INVALID, Judgement, Request
from ..analysis.uncertain import search
from ..analysis.uncertain.designs import WorstCases, failing_vehicle
from ..analysis.uncertain.fleet import Fleet
from ..analysis.uncertain.verdict import checked_proof, judge_fleet, whole
from ..wiring.bounds.formulas import Unbounded
from . import requirements
from .fleet_margins import worst_loops
from .problem import Case, Problem

_ROOM = 1e-5, 1e-4, 1e-3, 1e-2  # of each range: how far a design moves in from its limit, until bounds can show it
_ROOM_ON_A_LINE = 1e-6, *_ROOM  # a box with one side is cheap to cut finely
_TRIALS = 24  # directions in which it may move, for each parameter
_BUDGET = 0.2  # of a verdict's, for each of those


@dataclass(frozen=True, kw_only=True)
class FleetProblem(Problem):
    """Its `points` are vehicles of the box, each as a tuple."""

    fleet: Fleet

    @classmethod
    def of(
        cls,
        law: Any,
        bounds: Any,
        uncertain: Any,
        mixed: Any,
        point: dict[str, Any],
        others: dict[str, Any],
        require: Any,
    ) -> "FleetProblem":
        names, low, high = read_box(bounds)
        fleet = Fleet.read(
            law, uncertain, mixed, point["gap"], point["speed"], dict(zip(names, (low + high) / 2)), others
        )
        present = [fleet.family.present(name) for name in names]
        start = np.clip([(a + b) / 2 if x is None else x for x, a, b in zip(present, low, high)], low, high)
        first = [fleet.nominal, *(failing_vehicle(fleet, start) or fleet.ends[1:])]
        points: Any = [*dict.fromkeys(tuple(own.tolist()) for own in first)]
        return cls([fleet.family], names, low, high, 0, None, points, None, requirements.read(require), fleet=fleet)

    @classmethod
    def if_bounded(cls, law: Any, bounds: Any, point: Any, others: Any, require: Any) -> "FleetProblem | None":
        """For a range of operating points alone, if the design in the middle of the `bounds` can be bounded over it."""
        try:
            found = cls.of(law, bounds, None, False, point, others, require)
            fleet = found.fleet.fixed(dict(zip(found.names, ((found.low + found.high) / 2).tolist())))
            checked_proof(fleet, whole(fleet), fleet.nominal)
        except (Unbounded, *INVALID):
            return None
        return found

    def _worst(self, points: Any) -> WorstCases:
        return WorstCases(self.fleet, np.reshape(points, (len(points), -1)).T)

    def _at_points(self, family: Family, values: Array, points: Any) -> tuple[Family, Array]:
        return family, self._worst(points).points(values)[: len(family.names)]

    def _all(self, values: Array, points: Any, request: Request) -> Judgement:
        judged = self.fleet.judge(self._worst(points).points(values), request, exact=False)
        return Judgement(*(own.reshape(1, values.shape[1], -1) for own in judged))

    def designs(self, parameters: dict[str, float]) -> list[Any]:
        """A law keeps its own uncertain values. A function may have none, and gets the nominal ones."""
        family = self.fleet.family if self.fleet.family.is_law else self.fleet.at(self.fleet.nominal)
        return [family.design(parameters)[0]]

    def with_room(self, candidates: Array) -> Array:
        """Bounds can't show a design that is on its very limit. Each of these is a little further in."""
        best, size = candidates[:, :1], len(candidates)
        if not self.feasible(best)[0]:
            return candidates
        moves = np.hstack(
            [
                np.zeros((size, 1)),
                np.eye(size),
                -np.eye(size),
                np.random.default_rng(0).uniform(-1, 1, (size, _TRIALS * size)),
            ]
        )
        found = []
        for room in _ROOM if len(self.fleet.bounds) > 1 else _ROOM_ON_A_LINE:
            trials = (best + room * moves).clip(0, 1)
            excess = self.fleet.scores(self._worst(self.points).points(self.values(trials))).excess
            worst = np.nan_to_num(excess, nan=np.inf).reshape(trials.shape[1], -1).max(1)
            found.append(trials[:, np.where(self.feasible(trials), worst, np.inf).argmin()])
        return np.column_stack(found)

    def worst_points(self, unit: Array, for_report: bool = False) -> list[Any]:
        design = self.values(unit[:, None])[:, 0]
        found = [] if for_report else failing_vehicle(self.fleet, design)
        if not found:  # then those that decay most slowly, and that have the least margins
            spread = search.corners(self.fleet.ends, 64)
            growth = self._all(design[:, None], spread.T, Request(growth_rate=True)).growth_rate
            found = [spread[:, np.nan_to_num(growth, nan=-np.inf).argmax()]]
            if self.of_loop:
                fleet = self.fleet.fixed(dict(zip(self.names, design.tolist()))).alone()
                found += [
                    self.fleet.behind_its_like(own.points[:, 0]) for own in worst_loops(fleet, self.of_loop).values()
                ]
        return [own for own in dict.fromkeys(tuple(own.tolist()) for own in found) if own not in self.points]

    def cases(self, parameters: dict[str, float]) -> list[Case]:
        """The whole box comes first."""
        found = [self._at(point, parameters) for point in map(np.array, self.points)]
        try:
            verdict = judge_fleet(self.fleet.fixed(parameters), _BUDGET)
        except INVALID as error:
            return [Case("", self.fleet.family, None, error), *found]
        worst = self._at(verdict._point, parameters)
        return [worst if worst.line is None else worst._replace(decisive=verdict), *found]

    def _at(self, point: Array, parameters: dict[str, float]) -> Case:
        family = self.fleet.at(point)
        name = ", ".join(f"{name}={x:.6g}" for name, x in zip(self.fleet.bounds, point))
        return self.case(name, family, parameters, bool(self.of_loop))

    def refutations(self, cases: list[Case]) -> list[Any]:
        verdict = cases[0].decisive
        is_refuted = cases[0].line is not None and verdict.decided and not verdict
        return [own for own in [tuple(verdict._point.tolist())] if own not in self.points] if is_refuted else []

    def scope(self, cases: list[Case]) -> str:
        return f" {self.fleet.scope}, as bounds show"

    @property
    def notes(self) -> list[str]:
        return ["The growth rate and any requirements are the worst that a search of the box found."]
