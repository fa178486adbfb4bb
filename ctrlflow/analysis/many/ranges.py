"""The stable intervals of one parameter."""

from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

from ... import _checks
from ..._display import Intervals, warn_user
from ..uncertain.designs import shown_range
from ..uncertain.fleet import Fleet, has_box
from .family import Family, read_bounds, read_ring
from .grids import SAMPLES, intervals, scan
from .judgement import REGIONS, Request


def stable_range(
    law: Any,
    name: str,
    bounds: tuple[float, float],
    *,
    gap: float | tuple[float, float] | None = None,
    speed: float | tuple[float, float] | None = None,
    ring: int | None = None,
    ahead: Sequence[Any] | None = None,
    behind: Sequence[Any] | None = None,
    region: str | None = None,
    samples: int = SAMPLES,
    uncertain: Mapping[str, tuple[float, float]] | None = None,
    mixed: bool = True,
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
    gap, speed : float or (low, high), optional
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
    uncertain, mixed : optional
        As in `string_stability`. With a box, or a range of operating points, every value in the intervals has been
        shown by bounds to be stable for all of it. Their ends then stop about 1e-7 of their width short of the limit.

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
    fleet = None
    if has_box(uncertain, mixed, gap, speed):
        others = {
            "ring": ring,
            "ahead": ahead,
            "behind": behind,
            "region": region if region == "non_oscillatory" else None,
        }
        fleet = Fleet.read(law, uncertain, mixed, gap, speed, {name: sum(read_bounds(name, bounds)) / 2}, others)
    family = fleet.family if fleet else Family.read(law, [name], gap, speed, ahead, ring, behind)
    low, high = read_bounds(name, bounds)
    region = region or ("string_stable" if ring is None else "ring_stable")
    if region not in REGIONS or (region == "ring_stable") != (ring is not None):
        raise ValueError(
            f"region={region!r} doesn't go with ring={ring}. Pass one of {', '.join(REGIONS)}; "
            "ring_stable needs ring=, and the others take none."
        )
    request = Request(read_ring(ring), non_oscillatory=region == "non_oscillatory")
    values = scan(low, high, _checks.count("samples", samples, at_least=2))
    found, unjudged = (
        shown_range(fleet, values, region) if fleet else intervals(family, values, request, attrgetter(region))
    )
    if unjudged:
        warn_user(unjudged)
    return Intervals(found)
