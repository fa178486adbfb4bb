"""Tuning: the best stable design within bounds."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import Result
from ..analysis.uncertain.fleet import has_box
from ..laws.base import Law
from . import requirements, rounding
from .problem import Case, Problem, Tally

OBJECTIVES = ("decay", "margin", "time_gap")
_ROUNDS = 8  # of adding operating points


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Result):
    """The answer of `tune`. It is truthy when feasible.

    Attributes
    ----------
    feasible : bool
        Whether the exact verdict found the design stable and within the requirements, for every law and operating
        point.
    parameters : dict
        The tuned values, or the nearest miss's. Tuned values print in as few digits as still pass the same checks.
    growth_rate : float
        The ring's, or without a ring the follower's, in 1/s: the worst over the laws and operating points.
    peak : float
        The worst peak gain. Like `growth_rate`, it is NaN where no design could be judged, and `failures` says why.
    margin : float
        The distance to the nearest unstable design found along rays, with each parameter's range as its unit.
        At most 1, and 0 where not feasible.
    failures : tuple of str
        What fails in the nearest miss.
    reached : dict
        For each requirement, the worst figure over the laws and the operating points.
    obstacles : tuple of str
        Where stable designs were found but none is feasible, the requirements that stood in the way.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.07, time_gap=1.1)
    >>> result = cf.tune(law, {"time_gap": (0.5, 2)})
    >>> result.feasible, round(result.nearest_miss.time_gap, 3)
    (False, 2.0)
    """

    feasible: bool
    parameters: dict[str, float]
    growth_rate: float
    peak: float
    margin: float
    failures: tuple[str, ...]
    reached: dict[str, float]
    obstacles: tuple[str, ...]
    _design: Any
    _goal: str
    _problem: Problem
    _cases: list[Case]
    _notes: tuple[str, ...] = ()

    @property
    def law(self) -> Any:
        """The tuned law; a list for a list, and for a function what it returns. Raises unless `feasible`."""
        if not self.feasible:
            raise ValueError(
                f"No {self._wanted} was found, so there is no tuned law. {self.failures[0]} "
                "Widen the bounds, or look at .nearest_miss."
            )
        return self._design

    @property
    def nearest_miss(self) -> Any:
        """The design that came closest, in the form of `law`. None where `feasible`."""
        return None if self.feasible else self._design

    def __bool__(self) -> bool:
        return self.feasible

    @property
    def _wanted(self) -> str:
        return "stable design that meets the requirements" if self.obstacles else "stable design"

    def __str__(self) -> str:
        return "\n  ".join([self._finding(), *self._notes])

    @cached_property
    def _printed(self) -> list[str]:
        if not self.feasible:
            return [f"{value:.4g}" for value in self.parameters.values()]
        problem = replace(self._problem, tally=Tally())

        def passes(values: Array) -> bool:
            unit = (values - problem.low) / (problem.high - problem.low)
            _, cases, failures = _check(problem, unit, dict(zip(problem.names, values.tolist())))
            # Round numbers are apt to land on the very boundary.
            return not failures and _marginal(cases) <= _marginal(self._cases)

        return [repr(value).removesuffix(".0") for value in rounding.shortest(problem, self.parameters, passes)]

    def _finding(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in zip(self.parameters, self._printed))
        table = [requirements.describe(name, self._problem.required[name], x) for name, x in self.reached.items()]
        if not self.feasible:
            head = f"No {self._wanted} was found within the bounds. The nearest miss is {values}:"
            if all(case.line is None for case in self._cases):
                head = f"No design within the bounds could be judged. The last that was tried is {values}:"
            if self.obstacles:
                return "\n  ".join([head, *table, f"What stood in the way: {' and '.join(self.obstacles)}."])
            more = [f"… and {len(self.failures) - 3} more cases fail."] if len(self.failures) > 3 else []
            return "\n  ".join([head, *self.failures[:3], *more])
        cases = self._problem.scope(self._cases)
        nearest = "unstable or unjudged" if self._problem.tally.unjudged else "unstable"
        edge = f"{self.margin:.2%} of the ranges from the nearest {nearest} design found"
        if self.margin < 1e-4:
            edge = "on the edge: these values pass, but rounding them further can make it unstable"
        lines = [
            f"Tuned for {self._goal}: {values}",
            f"Stable{cases}, with a growth rate of {self.growth_rate:.4g} 1/s and a peak gain of {self.peak:.4g}.",
            f"It lies {edge}.",
        ]
        return "\n  ".join(lines + table)

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the worst case before and after: the gain or the ring's poles, and a law's loop with the requirements.

        `ax` is two axes, or one for the first panel alone.
        """
        from ..plots.tuning import tuning_plot

        judged = [case for case in self._cases if case.line is not None]
        if not judged:
            raise ValueError(f"There is nothing to draw: no design could be judged. {self.failures[0]}")
        worst = max(judged, key=lambda x: (not x.decisive, getattr(x.decisive, "peak", 0), x.decisive.growth_rate))
        tightest = min(judged, key=lambda x: x.margins.disk) if worst.margins is not None else worst
        given = {name: worst.family.present(name) for name in self.parameters}
        designs: dict[str, Any] = {"before": given} if None not in given.values() else {}
        designs["after" if self.feasible else "nearest miss"] = self.parameters
        has_loop = isinstance(worst.family.design(self.parameters)[0], Law)
        verdicts = {label: self._problem.case("", worst.family, x, False) for label, x in designs.items()}
        loops = {label: self._problem.case("", tightest.family, x, has_loop).margins for label, x in designs.items()}
        return tuning_plot(
            {label: case.decisive for label, case in verdicts.items() if case.line is not None},
            {label: found for label, found in loops.items() if found is not None},
            self._problem.required,
            (worst.name, tightest.name),
            ax,
        )


def tune(
    law: Any,
    bounds: Mapping[str, tuple[float, float]],
    *,
    gap: Any = None,
    speed: Any = None,
    ring: int | None = None,
    ahead: Sequence[Any] | None = None,
    behind: Sequence[Any] | None = None,
    objective: str | Callable[[Any], float] = "decay",
    seed: int = 0,
    require: Mapping[str, float] | None = None,
    uncertain: Mapping[str, tuple[float, float]] | None = None,
    mixed: bool = True,
) -> Tuning:
    """Search for the best stable design, and check it with the exact verdict.

    Stable means string stable; with `ring`, it means that the follower and that ring are stable.

    Parameters
    ----------
    law : Law, function, or list of them
        As in `stability_map`. With a list, one set of values must suit each law in traffic of its own kind.
    bounds : dict
        Each name to tune, with its (low, high).
    gap, speed : float, list of float, or (low, high), optional
        The operating point, in m or m/s. The design must be stable at each point of a list, and over the
        whole of a range given as a tuple, which bounds show for one law in an endless line. Where they can't, it is
        checked at 2001 points, and the result says so.
    ring : int, optional
        The size of the ring.
    ahead, behind : list of Law, optional
        The vehicles between the head and the one being designed, and those behind it, front first. The verdict is then
        head to tail.
    objective : str or function
        ``"decay"``: the lowest growth rate, of the ring where there is one and else of the follower.
        ``"margin"``: the greatest distance from any unstable design, with each range as its unit.
        ``"time_gap"``: the smallest ``time_gap``, which must be among the bounds.
        A function: it is given each stable candidate, in the form of `Tuning.law`, and returns a cost.
    seed : int
        Of the search. The same call gives the same answer.
    require : dict, optional
        Floors on the follower's ``gain_margin`` (a factor, either way), ``phase_margin`` (in degrees),
        ``delay_margin`` (in s) and ``disk_margin``, and a ceiling on its ``peak_sensitivity``; see `Margins`. They
        must hold for every law and operating point. A ceiling on the verdict's ``peak_to_peak`` costs a step response
        for each design, and is checked at 30 points of a range.
    uncertain, mixed : optional
        As in `string_stability`, for one law. The design that comes back has been shown by bounds to be stable for the
        whole box, and for the whole of a range of operating points. The requirements are checked by a search of it.

    Returns
    -------
    Tuning

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.07, time_gap=1.1)
    >>> round(cf.tune(law, {"time_gap": (0.5, 4)}, objective="time_gap").law.time_gap, 4)
    2.6602
    """
    from .robust import FleetProblem

    others = {"ring": ring, "ahead": ahead, "behind": behind}
    point = {"gap": gap, "speed": speed}
    if has_box(uncertain, mixed, None, None):
        return _tuned(FleetProblem.of(law, bounds, uncertain, mixed, point, others, require), law, objective, seed)
    problem = Problem.read(law, bounds, gap, speed, ring, ahead, behind, require)
    if (
        problem.point_range
        and isinstance(law, Law)
        and (fleet := FleetProblem.if_bounded(law, bounds, point, others, require))
    ):
        found = _tuned(fleet, law, objective, seed)
        if getattr(found._cases[0].decisive, "decided", False):
            return found
    return _tuned(problem, law, objective, seed)  # which says so, if it scans a range


def _tuned(problem: Problem, law: Any, objective: Any, seed: int) -> Tuning:
    from . import clearance

    seed = _checks.count("seed", seed, at_least=0)
    if not callable(objective) and objective not in OBJECTIVES:
        raise ValueError(f"objective={objective!r} is unknown. Pass one of {', '.join(OBJECTIVES)}, or a function.")
    if objective == "time_gap" and "time_gap" not in problem.names:
        raise ValueError("objective='time_gap' needs time_gap among the bounds. Add 'time_gap': (low, high).")

    def parameters(unit: Array) -> dict[str, float]:
        values = np.clip(problem.values(unit[:, None])[:, 0], problem.low, problem.high)
        return dict(zip(problem.names, values.tolist()))

    def design(unit: Array) -> Any:
        designs = problem.designs(parameters(unit))
        return designs if isinstance(law, list | tuple) else designs[0]

    for rounds_left in reversed(range(_ROUNDS)):
        candidates = problem.with_room(_search(problem, objective, design, seed))
        more = problem.worst_points(candidates[:, 0])
        holds = problem.feasible(candidates[:, :1])[0]
        problem = problem.with_points(more)
        if rounds_left and more and holds and (objective == "decay" or not problem.feasible(candidates[:, :1])[0]):
            continue
        # The search's own verdicts are quick ones. Only the exact verdict may call a design stable.
        for unit in [*candidates[:, problem.feasible(candidates)].T[:5]] or [candidates[:, 0]]:
            checked, cases, failures = _check(problem, unit, parameters(unit))
            if not failures or (more := checked.refutations(cases)):
                break
        if not (failures and holds and (more := checked.refutations(cases))):
            break
        problem = problem.with_points(more)
    judged = [case for case in cases if case.line is not None]
    is_stable = all(case.line is not None and case.decisive for case in cases)
    reached = {name: _worst_figure(name, judged) for name in problem.required if judged}
    room = 0.0 if failures else float(clearance.distance(clearance.edges(checked, unit), unit[:, None])[0])
    return Tuning(
        feasible=not failures,
        parameters=parameters(unit),
        growth_rate=max((case.decisive.growth_rate for case in judged), default=math.nan),
        peak=max((case.line.peak for case in judged), default=math.nan),
        margin=room,
        failures=tuple(failures),
        reached=reached,
        obstacles=_obstacles(checked, reached, seed) if failures and is_stable else (),
        _design=design(unit) if judged else None,
        _goal=_goal(objective, problem.ring),
        _problem=problem,
        _cases=cases,
        _notes=(*[str(problem.tally)] * bool(problem.tally.unjudged), *problem.notes),
    )


def _check(problem: Problem, unit: Array, parameters: dict[str, float]) -> tuple[Problem, list[Case], list[str]]:
    """The exact verdicts on one design: the problem with that design's worst points, each case, and what fails."""
    checked = problem.with_points(problem.worst_points(unit, for_report=True))
    cases = checked.cases(parameters)
    failures = [f"{case.name}: {text}" if case.name else text for case in cases for text in _faults(case, problem)]
    return checked, cases, failures


def _marginal(cases: list[Case]) -> bool:
    return any(getattr(case.decisive, "marginal", False) for case in cases)


def _faults(case: Case, problem: Problem) -> list[str]:
    if case.line is None:
        return [f"Not judged: {case.decisive}"]
    if not case.decisive:
        lines = [line.strip() for line in str(case.decisive).splitlines()]
        return [" ".join(lines[: 1 if getattr(case.decisive, "decided", True) else 2])]
    figures = ((name, x, case.figure(name)) for name, x in problem.required.items())
    return [f"{requirements.describe(*figure)}." for figure in figures if requirements.shortfall(*figure)]


def _worst_figure(name: str, cases: list[Case]) -> float:
    figures = [case.figure(name) for case in cases]
    return min(figures) if requirements.KNOWN[name].is_floor else max(figures)


def _obstacles(problem: Problem, reached: dict[str, float], seed: int) -> tuple[str, ...]:
    """The nearest miss may give up a fair requirement to get nearer to a hopeless one. So each is left out in turn."""
    from . import search

    def suffices_to_drop(name: str) -> bool:
        rest = problem.without(name)
        return bool(rest.feasible(search.minimise(rest, lambda unit, _: 0 * unit[0], seed, 1e-3)[:, :1])[0])

    unmet = tuple(name for name, x in reached.items() if requirements.shortfall(name, problem.required[name], x))
    return unmet if len(unmet) < 2 else tuple(filter(suffices_to_drop, unmet)) or unmet


def _search(problem: Problem, objective: Any, design: Callable[[Array], Any], seed: int) -> Array:
    from . import search

    def cost(unit: Array, outcome: Any) -> Array:
        if objective == "decay":
            return outcome.growth_rate
        if objective == "time_gap":
            return problem.values(unit)[problem.names.index("time_gap")]
        return np.array([_cost(objective(design(column))) for column in unit.T])

    if objective == "margin":
        return search.widest_margin(problem, seed)
    return search.minimise(problem, cost, seed, 1e-4 if problem.of_line else 1e-7)


def _cost(value: Any) -> float:
    return math.inf if value == math.inf else _checks.number("The objective's result", value)


def _goal(objective: Any, ring: int) -> str:
    decay = f"the fastest decay of a ring of {ring}" if ring else "the fastest decay while string stable"
    goals = {"decay": decay, "margin": "the widest margin", "time_gap": "the smallest time gap"}
    return "your objective" if callable(objective) else goals[objective]
