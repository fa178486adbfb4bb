"""The margins of any loop or law."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._subject import subject_of
from ..analysis import neighbours
from ..analysis.uncertain.fleet import Fleet, has_box
from ..laws.base import Law, require_law
from ..linear.delay_system import DelaySystem, realise
from ..linear.margins import Margins, margins_of
from .fleet_margins import fleet_margins


def margins(
    loop: Any,
    *,
    gap: float | tuple[float, float] | None = None,
    speed: float | tuple[float, float] | None = None,
    ahead: Sequence[Any] | None = None,
    behind: Sequence[Any] | None = None,
    uncertain: Mapping[str, tuple[float, float]] | None = None,
    mixed: bool = True,
) -> Margins:
    """The gain, phase, delay and disk margins and the peak sensitivity, with delays and sampling exact.

    The closed loop is L/(1 + L), and its stability is judged by its poles. So L may be unstable, and may cross
    several times. Margins are about one follower: they don't say whether a line of them is string stable.

    Parameters
    ----------
    loop : Law, TransferFunction, StateSpace or DelaySystem
        The open loop L, continuous or discrete, with one input and one output. A law is broken at its command, as
        in `Law.loop`.
    gap, speed : float or (low, high), optional
        A law's operating point, in m or m/s. A linear law needs none. Among others, `gap` is the mean gap.
    ahead, behind : list of Law, optional
        The vehicles between the head and this one, and those behind it, front first. They matter where one listens to
        a vehicle behind it, since the loop then runs through both. A law that does so needs `behind`.
    uncertain, mixed : optional
        As in `string_stability`. With a box, or a range of operating points, each margin is the worst that a search
        finds, and `Margins.worst` says where. A loop doesn't depend on the vehicle ahead, so `mixed` has no effect.

    Returns
    -------
    Margins

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, lag=0.5, delay=0.2, period=0.1)
    >>> found = cf.margins(law)
    >>> round(found.gain, 3), round(found.phase, 1), round(found.peak_sensitivity, 3)
    (3.668, 37.7, 1.917)
    """
    if has_box(uncertain, mixed, gap, speed):
        others = {"ahead": ahead, "behind": behind}
        return fleet_margins(
            Fleet.read(require_law(loop, "loop"), uncertain, mixed, gap, speed, (), others, is_line=False)
        )
    if isinstance(loop, Law | type):
        laws = neighbours.read_laws("ahead", ahead), neighbours.read_laws("behind", behind)
        return neighbours.law_margins(require_law(loop, "loop"), {"gap": gap, "speed": speed}, *laws)
    if not isinstance(loop, ct.TransferFunction | ct.StateSpace | DelaySystem):
        is_data = isinstance(loop, ct.FrequencyResponseData)
        remedy = " Frequency data has no poles to judge; use ct.margin." if is_data else ""
        raise TypeError(f"loop is a {type(loop).__name__}. Pass one law, or the open loop as a linear system.{remedy}")
    if any(given is not None for given in (gap, speed, ahead, behind)):
        raise TypeError("gap=, speed=, ahead= and behind= are for a law, but loop is a linear system. Leave them out.")
    system = realise(loop)
    if not np.isfinite(system.table).all():
        raise ValueError("loop holds NaN or infinity. Pass a system with finite coefficients.")
    return replace(margins_of(system, has_period=loop.dt is not True), _subject=subject_of(loop))
