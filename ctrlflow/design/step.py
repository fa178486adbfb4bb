"""A platoon's response to a step in the leader's speed, quickly enough for a slider.

It is the inverse Laplace transform, by one FFT along a line right of every pole, so delays are exact and cost
nothing. A window rounds the step's corner over a fraction of a per cent of the time shown, or a few samples.
"""

import math
from collections.abc import Iterator

import numpy as np

from .._checks import Array
from ..analysis.string.connected import Endless, Equations, HeadToTail
from ..analysis.string.two_way import TwoWay
from ..analysis.string.verdict import StringVerdict

FOLLOWERS = 5  # that stand for an endless line
_SHOWN, _POINTS = 8, 400
_DAMPING = 8  # over the FFT's period, which leaves e^−8 of what wraps round


def duration(line: StringVerdict) -> float:
    """About how long the last follower takes to respond, in s."""
    if line.growth_rate > 0:
        return min(4 / line.growth_rate, 40 / line._sweep.slowest)
    s = np.array([0.02j * line._sweep.slowest])
    lateness = abs(np.angle(list(_gains(line, s))[-1][0]) / s[0].imag)
    return float(2 * lateness + 4 / max(-line.growth_rate, line._sweep.slowest / 10))


def speeds(line: StringVerdict, end: float) -> tuple[Array, Array]:
    """The times up to `end`, and some followers' changes of speed. The last row is the last follower's."""
    period = 2 * end
    count = int(min(_POINTS, max(line._sweep.highest * period / (2 * math.pi), 2)))
    s = max(line.growth_rate, 0) + (_DAMPING + 2j * math.pi * np.arange(count)) / period
    gains = list(_gains(line, s))
    shown = np.unique(np.linspace(0, len(gains) - 1, _SHOWN).round().astype(int))
    window = np.cos(math.pi / 2 * np.arange(count) / count) ** 2
    time = np.arange(_POINTS) * end / _POINTS
    damped = np.fft.irfft(np.array([gains[i] for i in shown]) * window / s, 2 * _POINTS)[:, :_POINTS]
    return time, damped * np.exp(s[0].real * time) * 2 * _POINTS / period


def _gains(line: StringVerdict, s: Array) -> Iterator[Array]:
    """From the leader's speed to each follower's. A line that looks behind gives the last one's alone."""
    gain = line._sweep.kinds[0][0]
    if isinstance(gain, Endless):
        vehicle = gain.transfers[0].vehicle
        gain = HeadToTail([vehicle] * FOLLOWERS, vehicle.drive, gain.dc_tolerance)
    if isinstance(gain, HeadToTail):
        equations = Equations(s, gain.period)
        solved = list(gain.walk(equations))[-1 if isinstance(gain, TwoWay) else 0 :]
        for own, z in zip(gain.transfers[-len(solved) :], solved):
            yield np.exp(z.logarithm(equations.signal(own, "speed", 0.0)[0]))
        return
    followers = line._followers or [gain] * FOLLOWERS
    maps = {own: own.system.response(s, np.exp(s * own.period) if own.period else s)[:, 0, 0] for own in set(followers)}
    yield from np.cumprod([maps[own] for own in followers], axis=0)
