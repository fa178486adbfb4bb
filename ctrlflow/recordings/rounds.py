"""The gain at each wave of a test that is driven in rounds. It needs no law, and the rounds show its error.

For slow waves a follower's gain is so near to 1 that two speeds can't tell which is the larger. The gap adds up
their difference, and can::

    G = 1 − jω·gap / speed ahead
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtrit

from .._checks import Array
from .stretches import SENSOR_SCALE, Following, runs

ROUND = 240.0  # s
# Odd ones only: what a car that isn't linear makes of any two then falls between them.
HARMONICS = np.array([1, 3, 5, 7, 9, 11, 13, 17, 21, 27, 33, 41, 51, 63, 79, 97])
WAVES = 2 * np.pi * HARMONICS / ROUND  # rad/s
SETTLING, ENDING = 50.0, 20.0  # s of the repeating part that are not used
_FEWEST_ROUNDS, _FEWEST_WAVES = 4, 5
_CONFIDENCE = 0.975
_FALLEN = 0.8  # a gain from which the response isn't expected to rise again
_FAINTEST = 0.01  # m/s, of a wave


class Rounds(NamedTuple):
    driven: int  # rounds
    omega: Array  # the slowest of `WAVES`, as far as the vehicle ahead drove them
    gain: Array
    low: Array
    high: Array

    def _margin(self, gain: Array) -> Array:
        """It has the sign of 1 − |G|, and is smooth both at zero frequency and across a resonance."""
        return (np.maximum(gain, 1e-3) ** -2 - 1) / self.omega**2

    @property
    def calm(self) -> Array:
        """The waves from the second on, if the gain is surely under 1 at each and between, until it falls away."""
        end = 1 + int(np.append(self.high[1:] < 1, False).argmin())
        if end < _FEWEST_WAVES or self.high[end - 1] > _FALLEN or (self.gain[end:] > 1).any():
            return self.omega[:0]
        fallen = min(np.flatnonzero(np.append(True, self.high[1:end] > _FALLEN))[-1] + 1, end - 1)
        margin = CubicSpline(self.omega[1:end] ** 2, self._margin(self.high)[1:end])
        is_calm = margin(np.linspace(self.omega[1], self.omega[fallen], 500) ** 2).min() > 0
        return self.omega[1:end] if is_calm else self.omega[:0]

    def holds_for_slower(self, surely: bool) -> bool:
        """A margin that has halved by the slowest wave may run out beyond it. It has not, `surely` or possibly."""
        slowest = self._margin(self.high if surely else self.low)[0]
        return bool(slowest > self._margin(self.high)[1] / 2)


def measure_rounds(data: Following) -> Rounds | None:
    """None unless the speed ahead repeats for enough rounds."""
    stretch = max(data.stretches, key=lambda own: len(own.time))
    size = round(ROUND / data.step)
    first, count = _repeating(stretch.lead_speed, size, data.step)
    if count < _FEWEST_ROUNDS:
        return None
    signals = np.array([stretch.lead_speed, stretch.speed, stretch.gap])[:, first : first + count * size]
    # [signal, round, wave], as complex amplitudes
    waves = 2 / size * np.fft.rfft(signals.reshape(3, count, size))[..., HARMONICS[size > 2.2 * HARMONICS]]
    is_driven = abs(waves[0].mean(0)) > np.maximum(5 * waves[0].std(0) / np.sqrt(count), _FAINTEST)
    waves = waves[..., : np.append(is_driven, False).argmin()]
    omega = WAVES[: waves.shape[-1]]
    if len(omega) < _FEWEST_WAVES:
        return None
    gains = _gains(omega, *waves.mean(1))
    # The jackknife: each round is left out in turn.
    others = np.array([_gains(omega, *np.delete(waves, i, axis=1).mean(1)) for i in range(count)])
    doubts = stdtrit(count - 1, _CONFIDENCE) * np.sqrt((count - 1) * others.var(0))
    doubts[0] += (SENSOR_SCALE - 1) * gains[0]
    gain, doubt = (np.where(doubts[1] < doubts[0], own[1], own[0]) for own in (gains, doubts))
    return Rounds(count, omega, gain, gain - doubt, gain + doubt)


def _repeating(speed: Array, size: int, step: float) -> tuple[int, int]:
    """The first sample and the number of the rounds, from the longest part that is much like itself a round later."""
    if len(speed) < _FEWEST_ROUNDS * size:
        return 0, 0
    change = uniform_filter1d(speed[size:] - speed[:-size], max(1, round(2 / step)))
    is_alike = uniform_filter1d(change**2, round(30 / step)) < speed.var() / 4
    start, end = max(runs(is_alike), key=lambda run: run[1] - run[0], default=(0, -size))
    last = int(end) + size - round(ENDING / step)
    count = (last - int(start) - round(SETTLING / step)) // size
    return last - count * size, count


def _gains(omega: Array, ahead: Array, own: Array, gap: Array) -> Array:
    """From the speeds, and from the gap. A radar's scale and lateness are first matched to the speeds."""
    if not np.isfinite(gap).all():
        return np.array([abs(own / ahead), np.nan * omega])
    terms = np.column_stack([1j * omega * gap, omega**2 * gap, own])
    scale, lateness, _ = np.linalg.lstsq(np.vstack([terms.real, terms.imag]), np.append(ahead.real, ahead.imag))[0]
    return abs(np.array([own, ahead - scale * terms[:, 0] - lateness * terms[:, 1]]) / ahead)
