"""Tuning: the best stable design within bounds."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import Result
from .problem import Problem

OBJECTIVES = ("decay", "margin", "time_gap")
_ROUNDS = 8  # of adding operating points


@dataclass(frozen=True, repr=False, eq=False)
class Tuning(Result):
    """The answer of `tune`. It is truthy when feasible.

    Attributes
    ----------
    feasible : bool
        Whether the exact verdict found the design stable, for every law and operating point.
    parameters : dict
        The tuned values, or the nearest miss's.
    growth_rate : float
        The ring's, or without a ring the follower's, in 1/s: the worst over the laws and operating points.
    peak : float
        The worst peak gain.
    margin : float
        The distance to the nearest unstable design found along rays, with each parameter's range as its unit.
        At most 1, and 0 where not feasible.
    failures : tuple of str
        What fails in the nearest miss.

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
    _design: Any
    _goal: str
    _cases: int
    _worst: Any

    @property
    def law(self) -> Any:
        """The tuned law; a list for a list, and for a function what it returns. Raises unless `feasible`."""
        if not self.feasible:
            raise ValueError(
                f"No stable design was found, so there is no tuned law. {self.failures[0]} "
                "Widen the bounds, or look at .nearest_miss."
            )
        return self._design

    @property
    def nearest_miss(self) -> Any:
        """The unstable design that came closest, in the form of `law`. None where `feasible`."""
        return None if self.feasible else self._design

    def __bool__(self) -> bool:
        return self.feasible

    def __str__(self) -> str:
        values = ", ".join(f"{name}={value:.7g}" for name, value in self.parameters.items())
        if not self.feasible:
            more = [f"… and {len(self.failures) - 3} more cases fail."] * (len(self.failures) > 3)
            head = f"No stable design was found within the bounds. The nearest miss is {values}:"
            return "\n  ".join([head, *self.failures[:3], *more])
        cases = f" in all {self._cases} cases" if self._cases > 1 else ""
        edge = f"{self.margin:.2%} of the ranges from the nearest unstable design found"
        if self.margin < 1e-4:
            edge = "on the edge: rounding its values can make it unstable"
        return (
            f"Tuned for {self._goal}: {values}\n"
            f"  Stable{cases}, with a growth rate of {self.growth_rate:.4g} 1/s and a peak gain of {self.peak:.4g}.\n"
            f"  It lies {edge}."
        )

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the verdict of the worst case: the ring's poles, or without a ring the gain."""
        if self._worst is None:
            raise ValueError(f"There is nothing to draw: no design could be judged. {self.failures[0]}")
        return self._worst.plot(ax)


def tune(
    law: Any,
    bounds: Mapping[str, tuple[float, float]],
    *,
    gap: Any = None,
    speed: Any = None,
    ring: int | None = None,
    ahead: Sequence[Any] | None = None,
    objective: str | Callable[[Any], float] = "decay",
    seed: int = 0,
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
        whole of a range given as a tuple, which is checked at 2001 points.
    ring : int, optional
        The size of the ring.
    ahead : list of Law, optional
        The vehicles between the head and the one being designed, front first. The verdict is then head to tail.
    objective : str or function
        ``"decay"``: the lowest growth rate, of the ring where there is one and else of the follower.
        ``"margin"``: the greatest distance from any unstable design, with each range as its unit.
        ``"time_gap"``: the smallest ``time_gap``, which must be among the bounds.
        A function: it is given each stable candidate, in the form of `Tuning.law`, and returns a cost.
    seed : int
        Of the search. The same call gives the same answer.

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
    from . import margin

    problem = Problem.read(law, bounds, gap, speed, ring, ahead)
    seed = _checks.count("seed", seed, at_least=0)
    if not callable(objective) and objective not in OBJECTIVES:
        raise ValueError(f"objective={objective!r} is unknown. Pass one of {', '.join(OBJECTIVES)}, or a function.")
    if objective == "time_gap" and "time_gap" not in problem.names:
        raise ValueError("objective='time_gap' needs time_gap among the bounds. Add 'time_gap': (low, high).")

    def parameters(unit: Array) -> dict[str, float]:
        values = np.clip(problem.values(unit[:, None])[:, 0], problem.low, problem.high)
        return dict(zip(problem.names, values.tolist()))

    def design(unit: Array) -> Any:
        designs = [family.design(parameters(unit))[0] for family in problem.families]
        return designs if isinstance(law, list | tuple) else designs[0]

    for _ in range(_ROUNDS):
        candidates = _search(problem, objective, design, seed)
        more = problem.worst_points(candidates[:, 0])
        holds = problem.stable(candidates[:, :1])[1][0]
        problem = problem.with_points(more)
        if not more or not holds or (objective != "decay" and problem.stable(candidates[:, :1])[1][0]):
            break
    # The search's own verdicts are quick ones. Only the exact verdict may call a design stable.
    stable = problem.stable(candidates)[1]
    for unit in [*candidates[:, stable].T[:5], candidates[:, 0]]:
        checked = problem.with_points(problem.worst_points(unit))
        verdicts = checked.verdicts(parameters(unit))
        failures = [
            f"{case}{': ' * bool(case)}{str(decisive).splitlines()[0]}"
            for case, line, decisive in verdicts
            if line is None or not decisive
        ]
        if not failures:
            break
    judged = [(line, decisive) for _, line, decisive in verdicts if line is not None]
    room = 0.0 if failures else float(margin.distance(margin.edges(checked, unit), unit[:, None])[0])
    return Tuning(
        feasible=not failures,
        parameters=parameters(unit),
        growth_rate=max((decisive.growth_rate for _, decisive in judged), default=math.inf),
        peak=max((line.peak for line, _ in judged), default=math.inf),
        margin=room,
        failures=tuple(failures),
        _design=design(unit) if judged else None,
        _goal=_goal(objective, problem.ring),
        _cases=len(verdicts),
        _worst=max((v for _, v in judged), key=lambda v: (not v, getattr(v, "peak", 0), v.growth_rate), default=None),
    )


def _search(problem: Problem, objective: Any, design: Callable[[Array], Any], seed: int) -> Array:
    from . import search

    def cost(unit: Array, outcome: Any) -> Array:
        if objective == "decay":
            return outcome.growth_rate
        if objective == "time_gap":
            return problem.values(unit)[problem.names.index("time_gap")]
        return np.array([_cost(objective(design(column))) for column in unit.T])

    return search.widest_margin(problem, seed) if objective == "margin" else search.minimise(problem, cost, seed)


def _cost(value: Any) -> float:
    return math.inf if value == math.inf else _checks.number("The objective's result", value)


def _goal(objective: Any, ring: int) -> str:
    decay = f"the fastest decay of a ring of {ring}" if ring else "the fastest decay while string stable"
    goals = {"decay": decay, "margin": "the widest margin", "time_gap": "the smallest time gap"}
    return "your objective" if callable(objective) else goals[objective]
