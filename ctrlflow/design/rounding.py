"""Tuned values in few digits. A best design is often on an edge, so each rounding is judged before it is offered."""

import itertools
import math
from collections.abc import Callable, Mapping

import numpy as np

from .._checks import Array
from .._display import DIGITS, rounded
from .problem import Problem

_MOST_DIGITS = 10
_MOST_MOVE = 0.005  # of a parameter's range, so that a narrow range keeps its answer
_SCREENED, _JUDGED = 256, 4  # roundings to each number of digits that get a quick verdict, and an exact one


def shortest(problem: Problem, parameters: Mapping[str, float], passes: Callable[[Array], bool]) -> list[float]:
    """The nearest values with the fewest digits that the exact verdict `passes`; or else the values as they are."""
    tuned, span = np.array([*parameters.values()]), problem.high - problem.low
    for digits in range(DIGITS, _MOST_DIGITS + 1):
        choices = []
        for value, low, high in zip(tuned, problem.low, problem.high):
            ways = {rounded(value, way, digits) for way in (-math.inf, math.inf)}
            near = (x for x in ways if low <= x <= high and abs(x - value) <= _MOST_MOVE * (high - low))
            choices.append(sorted(near, key=lambda x, value=value: abs(x - value)))  # type: ignore[misc]
        if not all(choices):
            continue
        tried = np.array([*itertools.islice(itertools.product(*choices), _SCREENED)])
        tried = tried[np.argsort((abs(tried - tuned) / span).sum(1), kind="stable")]
        for values in tried[problem.feasible(((tried - problem.low) / span).T)][:_JUDGED]:
            if passes(values):
                return list(values.tolist())
    return list(tuned.tolist())
