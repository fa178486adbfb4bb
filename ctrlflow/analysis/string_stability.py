"""The public verdict on a line: of vehicles whose numbers are known, or of all those in a box."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .string.verdict import StringVerdict, plain_verdict
from .uncertain.fleet import Fleet, has_box
from .uncertain.verdict import judge_fleet
from .vehicles import DC_TOLERANCE


def string_stability(
    vehicle: Any,
    *,
    gap: float | tuple[float, float] | None = None,
    speed: float | tuple[float, float] | None = None,
    leader: Any = None,
    dc_tolerance: float = DC_TOLERANCE,
    uncertain: Mapping[str, tuple[float, float]] | None = None,
    mixed: bool = True,
) -> StringVerdict:
    """Judge whether a disturbance grows down a line of vehicles.

    The line is string stable when every follower settles and ``|G(jω)| ≤ 1`` at every frequency. The boundary
    counts as stable, and is reported as marginal.

    Parameters
    ----------
    vehicle : Law or linear system, or list of them from front to back
        One stands for an endless line of like vehicles, and G is the growth from each to the next: the largest
        root of the line's recursion, to which the head's signals are inputs. A list is judged from head to tail,
        and a list of sampled laws between the samples too, up to π/period. In a list, laws may read the vehicles
        behind. A system is the map from the speed ahead to a vehicle's own: continuous, discrete or a `DelaySystem`,
        with any gain at zero frequency.
    gap, speed : float or (low, high), optional
        The laws' operating point, in m or m/s. For a list, `gap` is the mean gap. Linear laws need none. A range is
        one more side of the box.
    leader : Law, optional
        The head of a list has this law's stages, which matters only to a follower that hears its command. By
        default it is like the first follower. The leader of a simulation has no stages, as ``cf.OVM()`` has none.
    dc_tolerance : float
        A gain at zero frequency this close to 1 is a follower's, and is taken as exactly 1. With 0, only
        rounding is forgiven.
    uncertain : dict, optional
        ``{name: (low, high)}`` for up to ten of one law's numbers, by the names that its `replace` takes. The verdict
        is then stable only if bounds show it for the whole box, and not stable only for a vehicle that the plain
        verdict confirms. Otherwise it is not `decided`. A function that builds the law can only be searched.
    mixed : bool
        Whether each vehicle has its own values from the box, in any order. Otherwise all have the same.

    Returns
    -------
    StringVerdict

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.string_stability(cf.OVM().linearize(gap=15))
    Not string stable: gain 1.155 at 0.707 rad/s (a period of 8.89 s).
      Disturbances from 0 to 1 rad/s grow down the line.
      A single follower settles with some oscillation.
    >>> law, box = cf.CACC(kp=0.2, kd=0.7, time_gap=0.9, link_delay=0.1), {"lag": (0.3, 0.8), "delay": (0.1, 0.4)}
    >>> [cf.string_stability(law, uncertain=box, mixed=mixed).stable for mixed in (False, True)]
    [True, False]
    """
    if not has_box(uncertain, mixed, gap, speed):
        return plain_verdict(vehicle, gap=gap, speed=speed, leader=leader, dc_tolerance=dc_tolerance)  # type: ignore[arg-type]
    others = {"leader": leader, "dc_tolerance": None if dc_tolerance == DC_TOLERANCE else dc_tolerance}
    return judge_fleet(Fleet.read(vehicle, uncertain, mixed, gap, speed, others=others))
