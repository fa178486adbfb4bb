"""The stable intervals of one parameter."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._display import Intervals, warn_user
from ...linear.search import first_change, stretches
from .family import Family, read_bounds, read_ring
from .judgement import REGIONS, REJECTED, Judgement, Request
from .maps import judge_grid

SAMPLES = 2001
_SHARES = np.linspace(0, 1, 17)  # where each round samples a bracket: a batch of designs costs little more than one
PRECISION = 1e-8  # of an end, and of the span where that is below 1


def stable_range(
    law: Any,
    name: str,
    bounds: tuple[float, float],
    *,
    gap: float | None = None,
    speed: float | None = None,
    ring: int | None = None,
    ahead: Sequence[Any] | None = None,
    behind: Sequence[Any] | None = None,
    region: str | None = None,
    samples: int = SAMPLES,
) -> list[tuple[float, float]]:
    """Every interval of one parameter in which the design is stable.

    It judges `samples` evenly spaced values, then narrows each change to 1e-8, ending on the stable side. So
    it is sure to find every interval, stable or unstable, that is wider than (high − low)/(samples − 1).

    Parameters
    ----------
    law : Law or function
        As in `stability_map`.
    name : str
        A name that the law's `replace` takes, or ``gap`` or ``speed``.
    bounds : (float, float)
        The values to search, in the parameter's unit.
    gap, speed : float, optional
        The operating point, in m or m/s.
    ring : int, optional
        Judge a ring of this many vehicles, rather than the string.
    ahead, behind : list of Law, optional
        The vehicles between the head and the one being designed, and those behind it, front first. The verdict is then
        head to tail.
    region : str, optional
        ``"plant_stable"`` or ``"non_oscillatory"``, in place of ``"string_stable"`` or ``"ring_stable"``.
    samples : int
        The number of values in the first scan.

    Returns
    -------
    list of (float, float)
        In increasing order. They hold only values that were found stable. A value that the law rejects is left out.
        The list prints with its ends rounded inwards, to four digits or as many as a narrow interval needs.

    Warns
    -----
    UserWarning
        With their number and the reason, if some values have no equilibrium or couldn't be judged. They are left out
        too, though they aren't known to be unstable. If that leaves no value at all, it raises instead.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.stable_range(cf.OVM(), "gap", (1, 40))
    [(1.0, 10.59), (19.41, 40.0)]
    """
    family = Family.read(law, [name], gap, speed, ahead, ring, behind)
    low, high = read_bounds(name, bounds)
    region = region or ("string_stable" if ring is None else "ring_stable")
    if region not in REGIONS or (region == "ring_stable") != (ring is not None):
        raise ValueError(
            f"region={region!r} doesn't go with ring={ring}. Pass one of {', '.join(REGIONS)}; "
            "ring_stable needs ring=, and the others take none."
        )
    request = Request(read_ring(ring), non_oscillatory=region == "non_oscillatory")
    values = scan(low, high, _checks.count("samples", samples, at_least=2))
    found, unjudged = intervals(family, values, request, attrgetter(region))
    if unjudged:
        warn_user(unjudged)
    return Intervals(found)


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
