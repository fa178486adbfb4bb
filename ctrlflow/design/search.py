"""The search for a design, in the unit box, by SciPy's differential evolution."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from .._checks import Array
from .._display import progress
from . import clearance
from .problem import Outcome, Problem

Cost = Callable[[Array, Outcome], Array]  # of stable designs: their places in the box, and their outcomes
GENERATIONS = 150
_SURVEY = 512
_UNSTABLE = 1e3  # above the squashed cost of any stable design


def minimise(problem: Problem, cost: Cost, seed: int, tolerance: float = 1e-7) -> Array:
    """Candidates as columns, best first. Any feasible design ranks above every other."""

    def score(unit: Array) -> Array:
        outcome = problem.outcome(unit)
        scores = _UNSTABLE + 100 * np.sqrt(outcome.miss)
        if outcome.feasible.any():
            kept = Outcome(*(x[outcome.feasible] for x in outcome))
            scores[outcome.feasible] = np.arcsinh(np.clip(cost(unit[:, outcome.feasible], kept), -1e300, 1e300))
        return scores

    size = len(problem.names)
    survey = qmc.Sobol(size, rng=seed).random(_SURVEY)
    # Half of the first generation is the survey's best; the rest keeps the whole box in view.
    half = max(10, 8 * size)
    first = np.vstack([survey[half:][np.argsort(score(survey[half:].T), kind="stable")[:half]], survey[:half]])
    with progress(GENERATIONS, "Tuning", "generation") as bar:

        def advance(intermediate_result: Any) -> None:
            bar.update()

        result = differential_evolution(
            score,
            [(0, 1)] * size,
            init=first,
            maxiter=GENERATIONS,
            tol=0,
            atol=tolerance,
            recombination=0.9,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=seed,
            callback=advance,
        )
    return result.population[np.argsort(result.population_energies, kind="stable")].T


def widest_margin(problem: Problem, seed: int) -> Array:
    """Move away from the unstable designs known so far, look for nearer ones, and repeat."""
    known = qmc.Sobol(len(problem.names), rng=seed).random(_SURVEY).T
    known = known[:, clearance.fails(problem, known)]
    tried: list[tuple[float, Array]] = []
    for _ in range(8):
        candidates = minimise(problem, lambda unit, _, known=known: -clearance.distance(known, unit), seed, 1e-4)  # type: ignore[misc]
        best = candidates[:, :1]
        if not problem.feasible(best)[0]:
            return candidates
        hoped = clearance.distance(known, best)[0]
        known = np.hstack([known, clearance.edges(problem, best[:, 0])])
        tried.append((clearance.distance(known, best)[0], candidates))
        if tried[-1][0] > 0.99 * hoped:
            break
    return max(tried, key=lambda attempt: attempt[0])[1]
