"""What to record next: a leader's speed profile that stirs every frequency that a verdict needs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..simulation.trajectories import Trajectories
from .rounds import ENDING, ROUND, SETTLING, WAVES

_STEP, _STEADY, _FADE = 0.1, 20.0, 20.0  # s
_SLOWEST = 8.0  # m/s: the least cruising speed that leaves room to swing
_SWING, _SHARE, _ACCELERATION = 3.0, 0.25, 1.2  # at most: in m/s, of the cruising speed, and in m/s²
_ROUNDS = 5, 8
_SHARP = 0.02  # m/s: the follower's unexplained motion for which the fewest rounds are enough
PERIODS = 2 * np.pi / WAVES


class NextTest(NamedTuple):
    speed: float  # m/s
    rounds: int

    @property
    def duration(self) -> float:
        return self.rounds * ROUND + SETTLING + ENDING + 2 * (_STEADY + _FADE)

    def __str__(self) -> str:
        return (
            f"{math.ceil(self.duration / 60)} min at about {self.speed:g} m/s, with waves whose periods run from "
            f"{PERIODS[-1]:.2g} to {PERIODS[0]:.0f} s"
        )


def plan(speed: float, unexplained: float = math.inf) -> NextTest:
    """For a car that cruises at `speed`, and moves by `unexplained` m/s on its own."""
    rounds = np.clip(_ROUNDS[0] * math.sqrt(unexplained / _SHARP), *_ROUNDS)
    return NextTest(max(float(round(speed)), _SLOWEST), round(rounds))


def shared(plans: Sequence[NextTest]) -> NextTest:
    """One test that serves all of these."""
    speeds, rounds = zip(*plans)
    return NextTest(float(round(np.median(speeds))), max(rounds))


def profile(test: NextTest) -> Trajectories:
    """A sum of sines, faded in and out between steady ends."""
    end = test.duration
    time = np.arange(round(end / _STEP) + 1) / round(1 / _STEP)
    # Slow waves get the most speed, since there a calm car's gain is closest to 1. Schroeder's phases keep peaks low.
    sizes = np.maximum(WAVES, WAVES[1]) ** -0.9
    phases = -2 * np.pi * np.cumsum(np.cumsum(sizes**2 / (sizes @ sizes)))
    waves = sizes @ np.sin(np.outer(WAVES, time) + phases[:, None])
    waves *= np.sin(np.pi / 2 * ((np.minimum(time, end - time) - _STEADY) / _FADE).clip(0, 1)) ** 2
    room = min(_SWING, _SHARE * test.speed) / abs(waves).max(), _ACCELERATION * _STEP / abs(np.diff(waves)).max()
    speed = test.speed + min(room) * waves
    position = np.append(0, np.cumsum(speed[1:] + speed[:-1]) * _STEP / 2)
    return Trajectories(
        time=time,
        position=position[None],
        speed=speed[None],
        gap=np.full((1, len(time)), np.nan),
        notes=(f"Test: {test}.", f"Periods: {', '.join(f'{period:.3g}' for period in PERIODS)} s."),
    )
