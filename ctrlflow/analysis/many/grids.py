"""Judging a family on a grid of values, and narrowing the changes along one line of it."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..._checks import Array
from ..._parallel import run_tasks
from ...linear.search import first_change, stretches
from .judgement import REJECTED, Judgement, Request

Family = Any  # as in family.py, or a stand-in that judges each design by its worst vehicles
MAX_CELLS = 25_000_000
_CHUNK = 49_152  # cells of a law
_SLOW_CHUNK = 256  # cells of a function, which is called for each
SAMPLES = 2001
_SHARES = np.linspace(0, 1, 17)  # where each round samples a bracket: a batch of designs costs little more than one
PRECISION = 1e-8  # of an end, and of the span where that is below 1


def judge_grid(family: Family, axes: list[Array], request: Request, executor: Executor | None, title: str) -> Judgement:
    """Judge every combination of the values on `axes`, in chunks that don't depend on who runs them."""
    cells = int(np.prod([len(values) for values in axes], dtype=float))
    if cells > MAX_CELLS:
        raise ValueError(f"The grid has {cells:,} cells, over the limit of {MAX_CELLS:,}. Pass fewer values.")
    chunk = max(16, _CHUNK // (1 + request.ring // 20)) if family.is_law else _SLOW_CHUNK
    tasks = [(family, axes, request, first, min(first + chunk, cells)) for first in range(0, cells, chunk)]
    judged = Judgement.blank(cells)
    for index, part in run_tasks(_judge_cells, tasks, executor, title):
        judged.put(slice(*tasks[index][-2:]), part)
    return judged


def _judge_cells(family: Family, axes: list[Array], request: Request, first: int, end: int) -> Judgement:
    indices = np.unravel_index(np.arange(first, end), [len(values) for values in axes])
    return family.judge(np.array([values[index] for values, index in zip(axes, indices)]), request)


def intervals(
    family: Family, values: Array, request: Request, test: Callable[[Judgement], Array], expected: int = REJECTED
) -> tuple[list[tuple[float, float]], str]:
    """Where the family's one parameter passes the test: from a scan of `values`, with each end on the inside.

    The text beside them says which values couldn't be judged, if any have a status past the `expected` one.
    """
    (name,), low, high = family.names, float(values[0]), float(values[-1])
    judged = judge_grid(family, [values], request, None, "Stable range")
    missing, unjudged = values[judged.status > expected], ""
    if missing.size:
        telling = values[judged.status == judged.status.max()]  # a refusal says more than a missing equilibrium
        unjudged = (
            f"{len(missing):,} of the {len(values):,} values of {name}, between {missing[0]:g} and {missing[-1]:g}, "
            "could not be judged, and are neither stable nor unstable. For example: "
        ) + family.why_unjudged({name: telling[len(telling) // 2]}, request)
    if not judged.valid.any():
        why = unjudged or family.why_unjudged({name: (low + high) / 2}, request)
        raise ValueError(f"No value of {name} from {low:g} to {high:g} gives a design to judge. {why}")
    stable = test(judged)
    changes = np.flatnonzero(np.diff(stable))
    inside, outside = values[changes + stable[changes + 1]], values[changes + stable[changes]]
    precision = np.maximum(PRECISION * min(1, high - low), 4 * np.spacing(abs(inside)))

    def fails(points: Array) -> Array:
        inner = points[:, 1:-1]
        return np.pad(~test(family.judge(inner.reshape(1, -1), request)).reshape(inner.shape), ((0, 0), (1, 1)))

    while (abs(inside - outside) > precision).any():
        inside, outside, _ = first_change(fails, inside, outside, _SHARES)
    return stretches(low, inside, high, stable), unjudged


def scan(low: float, high: float, samples: int = SAMPLES) -> Array:
    """Evenly spaced values, with more at the low end of a range that spans decades."""
    if samples > 10**7:
        raise ValueError(f"samples={samples} is over the limit of 10,000,000. Search narrower bounds instead.")
    values = np.linspace(low, high, samples)
    return np.union1d(values, np.geomspace(low, high, samples // 8)) if 0 < 100 * low < high else values
