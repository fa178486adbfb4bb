"""The search of a leader's manoeuvres for the smallest gap. Most are spells of full braking and acceleration."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .._display import progress

Gaps = Callable[[Array, Array], Array]  # from times, and a row of speeds for each leader, to its followers' least gaps
STEP = 0.1  # s: a spell lasts a whole number of these
SPELLS = 7  # braking first and last
_TAIL = 15.0  # s that a trial goes on after its leader has stopped
_HOLD = 45.0  # s at most, for which a spell goes on at its limit
_LONGEST = 240.0  # s, of all the spells before the last
_SURVEYED, _TRIALS, _ROUNDS, _PARENTS = 96, 96, 16, 6
_CRUISES = 10.0, 90.0  # s, for which a speed is held before a stop
_FINALISTS = 2  # first speeds whose search goes on to the end


class Limits(NamedTuple):
    speed: float
    accel: float
    brake: float

    @property
    def ramps(self) -> Array:
        """How long each spell but the last takes to cross the whole range of speed."""
        return self.speed / np.resize([self.brake, self.accel], SPELLS - 1)

    def profile(self, first: float, spells: Array) -> tuple[Array, Array]:
        """Times, and a row of speeds for each row of `spells`. After those, each leader brakes to rest."""
        ends = np.minimum(np.round(spells / STEP).cumsum(1), _LONGEST / STEP)
        steps = np.arange(int(ends.max() + (self.speed / self.brake + _TAIL) / STEP) + 1)
        speeds, speed = np.empty((len(spells), len(steps))), np.full((len(spells), 1), first)
        for k, begin in enumerate(np.hstack([0 * speed, ends]).T.astype(int)[..., None]):
            rate = STEP * (self.accel if k % 2 else -self.brake)
            np.copyto(speeds, (speed + rate * (steps - begin)).clip(0, self.speed), where=steps >= begin)
            speed = np.take_along_axis(speeds, ends[:, k : k + 1].astype(int), 1)
        return STEP * steps, speeds

    def cruise(self, first: float, speeds: Array, seconds: Array) -> tuple[Array, Array]:
        """As `profile`, for leaders that go to these speeds, hold them for so long, and brake to rest."""
        reached = np.maximum((speeds - first) / self.accel, (first - speeds) / self.brake)
        corners = np.column_stack([0 * speeds, reached, seconds, speeds / self.brake]).cumsum(1)
        times = STEP * np.arange(int((corners.max() + _TAIL) / STEP) + 1)
        return times, np.array([np.interp(times, own, [first, v, v, 0]) for own, v in zip(corners, speeds)])


class Found(NamedTuple):
    first: float  # speed
    spells: Array  # a row for each trial, the worst first
    gaps: Array


def worst_manoeuvres(limits: Limits, gaps: dict[float, Gaps]) -> tuple[list[Found], int]:
    """From each first speed, the worst first; and the number of trials. It is a small evolution strategy."""
    rng, count = np.random.default_rng(0), 0

    def tried(first: float, spells: Array, before: Found | None = None) -> Found:
        nonlocal count
        count += len(spells)
        times, speeds = limits.profile(first, spells)
        least = gaps[first](times, speeds)
        spells, least = _until_the_worst(spells, times[least.argmin(1)]), least.min(1)
        if before is not None:
            spells, least = np.vstack([before.spells, spells]), np.append(before.gaps, least)
        order = np.unique(least.round(6), return_index=True)[1][:_TRIALS]
        bar.update()
        return Found(first, spells[order], least[order])

    with progress(2 * len(gaps) + _FINALISTS * _ROUNDS, "Worst leader", "round") as bar:
        found = [tried(first, _first_trials(limits, rng)) for first in gaps]
        found = [tried(own.first, _children(own.spells, limits, 1.0, rng), own) for own in found]
        found.sort(key=lambda own: own.gaps[0])
        for reach in np.geomspace(1, 0.03, _ROUNDS):
            found[:_FINALISTS] = [
                tried(own.first, _children(own.spells, limits, reach, rng), own) for own in found[:_FINALISTS]
            ]
    return sorted(found, key=lambda own: own.gaps[0]), count


def worst_cruise(limits: Limits, first: float, gaps: Gaps) -> tuple[tuple[Array, Array], int]:
    """Spells hold no speed in between, at which a law with modes or a timer may close up. Returns a profile."""
    low, high, seconds = 0.0, limits.speed, np.repeat(_CRUISES, _TRIALS // len(_CRUISES))
    for _ in range(2):
        grid = np.linspace(low, high, _TRIALS // len(_CRUISES))
        times, speeds = limits.cruise(first, np.tile(grid, len(_CRUISES)), seconds)
        worst = int(gaps(times, speeds).min(1).argmin())
        low, high = grid[np.clip(worst % len(grid) + np.array([-1, 1]), 0, len(grid) - 1)]
    return (times, speeds[[worst]]), 2 * _TRIALS


def _until_the_worst(spells: Array, worst: Array) -> Array:
    """Without the spells that came too late to matter, and shifted to the end, so that others can go before them."""
    spells = spells.copy()
    for row, when in zip(spells, worst):
        pairs = int((row.cumsum()[::2] < when).sum())  # each is a spell of braking and then one of acceleration
        row[:] = np.append(np.zeros(len(row) - 2 * pairs), row[: 2 * pairs])
    return spells


def _first_trials(limits: Limits, rng: np.random.Generator) -> Array:
    """One stop at any time, and then two or three pulls away in a row."""
    shape, ramps = (_SURVEYED, SPELLS - 1), limits.ramps
    spells = np.where(rng.random(shape) < 0.3, ramps + _HOLD * rng.random(shape) ** 3, 1.3 * ramps * rng.random(shape))
    spells[: _SURVEYED // 2, :2] = 0
    simple = _SURVEYED // 4
    spells[:simple] = 0
    spells[:simple, -1] = np.linspace(0, ramps[-1] + _HOLD, simple)
    return spells


def _children(parents: Array, limits: Limits, reach: float, rng: np.random.Generator) -> Array:
    shape, ramps = (_TRIALS, SPELLS - 1), limits.ramps
    own, other, third = (
        parents[(rng.random(_TRIALS) ** 2 * min(len(parents), most)).astype(int)]
        for most in (_PARENTS, 4 * _PARENTS, 4 * _PARENTS)
    )
    steps = reach * ramps * rng.normal(size=shape) * rng.random((_TRIALS, 1)) * (rng.random(shape) < 0.5)
    steps += (other - third) * (rng.random((_TRIALS, 1)) < 0.3) / 2
    # An empty place takes a whole new swing, since a short one would change too little to be kept.
    is_new = (own == 0) & (rng.random((_TRIALS, 1)) < 0.3)
    return np.asarray(np.where(is_new, 1.3 * ramps * rng.random(shape), own + steps).clip(0, ramps + 2 * _HOLD))
