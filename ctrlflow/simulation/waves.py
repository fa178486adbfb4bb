"""The waves in a run or a recording, from the moments at which they reach each vehicle."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._checks import Array
from .._display import Result
from .safety import followers, rows_ahead

_CALM = 1e-5  # of the speed: a smaller swing is the integrator's error
_HYSTERESIS = 0.4  # of half the swing, by which a speed must pass the middle for a front to count
_GROWTH = 1.01


@dataclass(frozen=True, repr=False, eq=False)
class Waves(Result):
    """The answer of `Trajectories.waves`. It is truthy where there are any.

    A front is where a vehicle's speed passes the middle of its swing. The speed is the distance from a front's place
    for one vehicle to its place for the next, over the time between. On a ring the second half of the run is
    measured, and in a platoon all of it.

    Attributes
    ----------
    speed : float or None
        On the road, in m/s; negative against the traffic. None where no front passes from one vehicle to the next.
    period : float or None
        The time from one wave to the next for a vehicle, in s. None where no vehicle meets two.
    growing : bool
        On a ring, whether speeds differ over 1% more in the last quarter of the run than in the one before. In a
        platoon, whether the last vehicle swings over 1% more than the one half way along.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.IDM(desired_speed=33, time_gap=1.4, standstill_gap=2, max_accel=1, comfort_brake=2)
    >>> waves = cf.simulate_ring(law, 25, length=500, vehicle_length=5, duration=3000).waves()
    >>> round(waves.speed * 3.6), waves.growing
    (-13, False)
    """

    speed: float | None
    period: float | None
    growing: bool
    _run: Any
    _fronts: Array  # (time, position) where vehicles slow down

    def __bool__(self) -> bool:
        return self.speed is not None

    def __str__(self) -> str:
        if self.speed is None:
            return "No wave passes from one vehicle to the next."
        way = "upstream" if self.speed < 0 else "downstream"
        every = "No vehicle meets two." if self.period is None else f"A vehicle meets one every {self.period:.4g} s."
        return (
            f"Waves travel {way}, at {self.speed:.4g} m/s ({3.6 * self.speed:.4g} km/h) on the road.\n"
            f"  {every}\n  They are {'still' if self.growing else 'not'} growing."
        )

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the last few waves over time and space, with their fronts and the measured speed."""
        from ..plots.waves import fronts_plot

        if self.speed is None:
            raise ValueError(f"{self} Use the run's plot_spacetime().")
        run = self._run
        since = run.time[-1] - 3 * self.period if run.length and self.period else run.time[0]
        shown = run.time >= since
        arrays = run.time[shown], run.position[:, shown], run.speed[:, shown]
        subject = run._subject._replace(point=f"on a ring of {run.length:g} m") if run.length else run._subject
        return fronts_plot(*arrays, run.length, self._fronts[self._fronts[:, 0] >= since], self.speed, subject, ax)


class _Fronts(NamedTuple):
    time: Array
    position: Array


def measure(run: Any) -> Waves:
    first = len(run.time) // 2 if run.length else 0
    time, speed, position, ahead = (x[..., first:] for x in (run.time, run.speed, run.position, rows_ahead(run)))
    # On a ring the swing changes over time, and in a platoon along the line.
    axis = 0 if run.length else 1
    high, low = (extreme.reduce(speed, axis, keepdims=True, initial=np.nan) for extreme in (np.fmax, np.fmin))
    swing = np.where(high - low > _CALM * (abs(high) + abs(low)) + 1e-9, high - low, np.nan)
    level = (2 * speed - high - low) / swing
    fronts = [[_fronts(time, sign * own, place) for own, place in zip(level, position)] for sign in (-1, 1)]
    hops = np.array([hop for own in fronts for row in followers(run) for hop in _hops(own, row, ahead[row], time)])
    periods = np.concatenate([np.diff(own.time) for own in fronts[0]])
    slowing = np.concatenate([np.column_stack(own) for own in fronts[0]])
    period = float(periods.mean()) if periods.size else None
    return Waves(_road_speed(hops, run.length), period, _is_growing(run, swing.ravel()), run, slowing)


def _fronts(time: Array, level: Array, position: Array) -> _Fronts:
    """Where `level` rises through zero, on its way from well below to well above. None spans a dropout."""
    clear = np.flatnonzero(~(abs(level) <= _HYSTERESIS))
    arrivals = clear[1:][(level[clear[:-1]] < 0) & (level[clear[1:]] > 0)]
    rising = np.flatnonzero((level[:-1] <= 0) & (level[1:] > 0))
    before = rising[np.searchsorted(rising, arrivals) - 1]
    share = level[before] / (level[before] - level[before + 1])
    return _Fronts(*(x[before] + share * (x[before + 1] - x[before]) for x in (time, position)))


def _hops(fronts: list[_Fronts], row: int, ahead: Array, time: Array) -> list[tuple[float, float]]:
    """The time and the distance to each of a vehicle's fronts from the nearest of its leader's."""
    found = []
    for when, where in zip(*fronts[row]):
        theirs = fronts[ahead[min(np.searchsorted(time, when), len(time) - 1)]]
        if theirs.time.size:
            nearest = abs(theirs.time - when).argmin()
            found.append((when - theirs.time[nearest], where - theirs.position[nearest]))
    return found


def _road_speed(hops: Array, length: float | None) -> float | None:
    hops = hops.reshape(-1, 2)
    lags, distances = hops[np.isfinite(hops).all(1)].T
    if not lags.size or not (usual := np.sort(lags)[len(lags) // 2]):
        return None
    if length:
        distances = (distances + length / 2) % length - length / 2
    matched = abs(lags / usual - 1) < 0.9  # the others paired fronts of different waves
    return float(distances[matched].sum() / lags[matched].sum())


def _is_growing(run: Any, swing: Array) -> bool:
    if run.length:
        earlier, later = (np.nan_to_num(half).mean() if half.size else 0.0 for half in np.array_split(swing, 2))
        return bool(later > _GROWTH * earlier)
    swings = np.nan_to_num(swing)[: len(swing) - len(run.cut_ins)]
    stays = ~np.isin(np.arange(len(swings)), [cut_out.vehicle for cut_out in run.cut_outs])
    swings = swings[stays & np.isfinite(run.speed[: len(swings)]).any(1)]
    return bool(swings.size and swings[-1] > _GROWTH * swings[(len(swings) - 1) // 2])
