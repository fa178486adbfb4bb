"""The leader that brings its followers closest to a crash, within its limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import Result
from .._refusals import suppress_ours
from ..laws.base import Law, require_laws
from ..simulation.safety import smallest_gaps
from ..simulation.simulate import simulate_platoon
from ..simulation.trajectories import Trajectories
from ..wiring.drivetrains import nonlinear_drivetrain
from ..wiring.forms.linearisation import read_for_runs
from ..wiring.graph.store import traces_once
from ..wiring.uniform.flow import distinct, gaps_at
from .manoeuvres import STEP, Gaps, Limits, worst_cruise, worst_manoeuvres

MAX_FOLLOWERS = 50
_FIRST_SPEEDS = 0, 1 / 3, 2 / 3, 1  # as shares of the top speed
_BELOW_TOP = 0.95  # of the top speed: where a law can't follow steadily at that, it starts here
_REPLAYED = 2  # manoeuvres from each first speed, that get a full run
_REST = 60.0  # s, for which such a run goes on after the leader has stopped
_STRAIGHT = 1e-9  # m/s: a smaller bend in the leader's speed is rounding


@dataclass(frozen=True, repr=False, eq=False)
class WorstLeader(Result):
    """The answer of `worst_leader`. A search shows only what it finds, so no collision here is no proof of safety.

    Attributes
    ----------
    collides : bool
        Whether some follower's gap falls below zero behind this leader.
    gap : float
        The smallest, in m. Vehicles pass through each other, so a negative one is an overlap.
    leader : (ndarray, ndarray)
        Times in s and speeds in m/s. ``simulate_platoon(law, n, leader=leader, reverse=False)`` gives the `run`.
    run : Trajectories

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.2, speed_gain=0.9, time_gap=1.2, lag=0.3, delay=0.1, saturation=(-6, 1))
    >>> found = cf.worst_leader(law, speed=30, accel=2, brake=6)
    >>> found.collides, bool(found.leader[1].max() <= 30)
    (True, True)
    """

    collides: bool
    gap: float
    leader: tuple[Array, Array]
    run: Trajectories
    _limits: Limits
    _trials: int

    def __bool__(self) -> bool:
        raise TypeError("A search for the worst leader is neither true nor false. Ask for its .collides or its .gap.")

    def __str__(self) -> str:
        (speed, accel, brake), row = self._limits, 1 + int(smallest_gaps(self.run).argmin())
        when = self.run.time[self.run.gap[row].argmin()]
        times, speeds = self.leader
        told = np.flatnonzero((np.diff(times) > 1.5 * STEP) & (times[:-1] > 0))  # a ramp's last step is a shorter one
        corners = ", ".join(f"{speeds[i]:.3g} m/s at {times[i]:.4g} s" for i in told)
        drive = f"The leader starts at {speeds[0]:.3g} m/s{corners and ', and reaches '}{corners}."
        return "\n  ".join(
            [
                f"{'A leader can cause a collision' if self.collides else 'No collision was found'}: the smallest gap "
                f"is {self.gap:.4g} m, for follower {row} at {when:.4g} s.",
                drive if speeds.any() else "No manoeuvre left less than the gap at rest, so this leader stands still.",
                f"That is the worst of {self._trials:,} manoeuvres up to {speed:g} m/s, {accel:g} m/s² up and "
                f"{brake:g} m/s² down. A search shows only what it finds.",
            ]
        )

    def plot(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw the speeds, gaps and accelerations behind this leader, on three axes `ax` or new ones."""
        end = max(self.leader[0][-2], self.run.time[np.nanmin(self.run.gap[1:], 0).argmin()]) + 10
        shown = self.run.window(0, end)._about(self.run._subject._replace(point="behind the worst leader found"))
        return shown._plot(f"The smallest gap is {self.gap:.3g} m", ax, True, label)


def worst_leader(
    law: Law | list[Law], n: int | None = None, *, speed: float, accel: float, brake: float
) -> WorstLeader:
    """Search the leader's manoeuvres for the one that leaves the smallest gap.

    ::

        0 ≤ v[0] ≤ speed        −brake ≤ v[0]' ≤ accel

    The platoon starts as in `simulate_platoon`. The leader then makes up to seven spells of full braking and full
    acceleration, or holds one speed for up to 90 s, and ends at rest. No vehicle reverses. A follower that is still
    catching up when its leader brakes is often far worse off than in `brake_test`.

    Parameters
    ----------
    law : Law, or list of them from front to back
    n : int, optional
        The number of followers, up to 50. By default one. Leave it out with a list.
    speed : float
        The leader's top speed, in m/s.
    accel, brake : float
        Its hardest acceleration and braking, in m/s², both above zero.

    Returns
    -------
    WorstLeader

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.35, lag=0.5, delay=0.2, saturation=(-6, 2))
    >>> cf.brake_test(law, 1, speed=30, brake=6).safe, cf.worst_leader(law, speed=30, accel=2, brake=6).gap < -13
    (True, True)
    """
    laws, repeats = require_laws(law, 1 if n is None and not isinstance(law, list | tuple) else n)
    if len(laws) * repeats > MAX_FOLLOWERS:
        raise ValueError(
            f"{len(laws) * repeats} followers are over the limit of {MAX_FOLLOWERS} for this search. Pass fewer."
        )
    given = {"speed": speed, "accel": accel, "brake": brake}
    limits = Limits(*(_checks.number(name, x, above=0) for name, x in given.items()))
    if (ramp := limits.ramps.max()) > 600:
        raise ValueError(
            f"The leader would take {ramp:.3g} s to cross its range of speed, over the limit of 600. Pass a larger "
            "accel or brake."
        )
    return _search(laws * repeats, limits)


@traces_once
def _search(laws: list[Law], limits: Limits) -> WorstLeader:
    trials = {first: _trials(laws, first) for first in _first_speeds(laws, limits.speed)}
    found, count = worst_manoeuvres(limits, trials)
    profiles = [limits.profile(own.first, own.spells[:_REPLAYED]) for own in found]
    for first in {min(trials), max(trials)}:
        profile, more = worst_cruise(limits, first, trials[first])
        profiles.append(profile)
        count += more
    results = (_replay(laws, _corners(times, row), limits, count) for times, speeds in profiles for row in speeds)
    return min(results, key=lambda own: own.gap)


def _replay(laws: list[Law], leader: tuple[Array, Array], limits: Limits, trials: int) -> WorstLeader:
    run = simulate_platoon(laws, leader=leader, reverse=False)
    return WorstLeader(bool(run.collisions), float(smallest_gaps(run).min()), leader, run, limits, trials)


def _first_speeds(laws: list[Law], top: float) -> list[float]:
    found: list[float] = []
    for share in (*_FIRST_SPEEDS, _BELOW_TOP):
        if top not in found:
            with suppress_ours(ValueError):
                gaps_at(laws, share * top, closed=False)
                found.append(share * top)
    if not found:
        gaps_at(laws, top, closed=False)  # which says why
    return found


def _trials(laws: list[Law], speed: float) -> Gaps:
    from ..simulation.lanes import Trials  # it loads numba

    owners = [owner for law in distinct(laws) for owner in (law, nonlinear_drivetrain(law)) if owner is not None]
    return partial(_one_by_one, laws) if "position" in map(read_for_runs, owners) else Trials(laws, speed).gaps


def _one_by_one(laws: list[Law], times: Array, leaders: Array) -> Array:
    """Lanes share one position, so vehicles on a hill can't be in them."""
    runs = (
        simulate_platoon(laws, leader=_corners(times, own), reverse=False, duration=times[-1], output_step=times[1])
        for own in leaders
    )
    return np.array([run.gap[1:].min(0) for run in runs])


def _corners(times: Array, speeds: Array) -> tuple[Array, Array]:
    """The same profile in few points, with time for the followers to come to rest."""
    bends = np.append(0, 1 + np.flatnonzero(abs(np.diff(speeds, 2)) > _STRAIGHT))
    return np.append(times[bends], times[bends[-1]] + _REST).round(9), np.append(speeds[bends], speeds[-1])
