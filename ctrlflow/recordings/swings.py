"""How much larger a follower's swings in speed are than those ahead, manoeuvre by manoeuvre, with no model.

A manoeuvre is one rise or fall of the speed ahead. Each car's swing is its own trough-to-peak height across it, once
the follower's speed is moved earlier by its lateness. So a change of speed that is only copied has a ratio of 1.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import stdtrit

from .._checks import Array
from .._display import counted
from .stretches import Following

_SHARE, _FAINT, _PLAIN = 0.2, 0.2, 1.0  # a manoeuvre spans this share of the speeds ahead, within these m/s
_LATENESS = -2.0, 10.0  # s
_BEFORE, _AFTER = 10.0, 40.0  # s round a manoeuvre in which its swing may start and end
_QUIET = 0.07  # of the least manoeuvre: white noise is smoothed down to this
_BLUR = 1.0  # s: the most smoothing
_KINSHIP = 1.4  # of the variance, since a manoeuvre's answer runs on into the next
_BORROWED = 3  # degrees of freedom that the mismatch in shape lends to a scatter of few manoeuvres


class Swings(NamedTuple):
    ratio: float = math.nan
    low: float = math.nan
    high: float = math.nan
    manoeuvres: int = 0

    def figure(self) -> str:
        return f"{self.ratio:.2f} ({self.low:.2f} to {self.high:.2f})" if self.manoeuvres else "-"

    def __str__(self) -> str:
        if not self.manoeuvres:
            return "The speed ahead has no swing to compare."
        return (
            f"Its swings are {self.ratio:.2f} times those ahead ({self.low:.2f} to {self.high:.2f}), over "
            f"{counted(self.manoeuvres, 'manoeuvre')}."
        )


class _Manoeuvre(NamedTuple):
    ahead: float
    own: float
    mismatch: float  # the variance of the follower's speed about a scaled copy of the speed ahead
    corner: float  # how much of a sharp peak can fall between two samples
    owed: float  # their difference where the stretch starts, if the swing could start there


def white_noise(data: Following, name: str) -> float:
    """A speed's noise in m/s. Third differences hold little else, and their median passes over sharp manoeuvres."""
    rough = np.concatenate([np.diff(getattr(stretch, name), 3) for stretch in data.stretches])
    return float(np.quantile(abs(rough), 0.5) / 0.6745 / math.sqrt(20))


def compare_swings(data: Following) -> Swings:
    least = float(np.clip(_SHARE * np.ptp(data.joined("lead_speed")), _FAINT, _PLAIN))
    noise = max(white_noise(data, "lead_speed"), white_noise(data, "speed"))
    # A Gaussian of w samples divides white noise's variance by 2·√π·w. Both cars pass through the same one.
    width = min((noise / (_QUIET * least)) ** 2 / (2 * math.sqrt(math.pi)), _BLUR / data.step) + 1e-9
    noise /= math.sqrt(max(2 * math.sqrt(math.pi) * width, 1))
    pairs = [gaussian_filter1d([s.lead_speed, s.speed], width, mode="nearest") for s in data.stretches]
    late = _lateness(pairs, data.step)
    aligned = [_moved(pair, late) for pair in pairs]
    found = [m for ahead, own in aligned for m in _manoeuvres(ahead, own, max(least, 8 * noise), data.step)]
    # A follower that starts at another speed is still answering something from before the record.
    found = [m for m in found if m.owed < 0.1 * m.ahead] or found
    return _pooled(found, noise) if found else Swings()


def _moved(pair: Array, late: int) -> Array:
    count = max(pair.shape[1] - abs(late), 0)
    return np.array([pair[0, max(-late, 0) :][:count], pair[1, max(late, 0) :][:count]])


def _lateness(pairs: list[Array], step: float) -> int:
    """The shift, in samples, at which the two speeds are most alike."""

    def likeness(late: int) -> float:
        moved = [x - x.mean(axis=1, keepdims=True) for pair in pairs if (x := _moved(pair, late)).size]
        products = sum((x @ x.T for x in moved), 1e-12 * np.eye(2))
        return products[0, 1] / math.sqrt(products[0, 0] * products[1, 1]) - 1e-5 * abs(late) * step

    longest = max(pair.shape[1] for pair in pairs)
    first, last = (round(np.clip(limit / step, -longest / 3, longest / 3)) for limit in _LATENESS)
    return max(range(first, last + 1, max(1, round(0.1 / step))), key=likeness)


def _turns(speed: Array, least: float) -> list[int]:
    """Peaks and troughs by turns, each at least `least` from the last."""
    values, turns = speed.tolist(), []
    low = high = direction = 0
    for i, value in enumerate(values):
        low, high = i if value < values[low] else low, i if value > values[high] else high
        if direction <= 0 and value - values[low] >= least:
            turns.append(low)
            direction, high = 1, i
        elif direction >= 0 and values[high] - value >= least:
            turns.append(high)
            direction, low = -1, i
    return [*turns, high if direction > 0 else low] if turns else []


def _manoeuvres(ahead: Array, own: Array, least: float, step: float) -> Iterator[_Manoeuvre]:
    marks = []  # of each: its direction, and where it is a tenth, a half and nine tenths done
    for first, last in itertools.pairwise(_turns(ahead, least)):
        done = (ahead[first : last + 1] - ahead[first]) / (ahead[last] - ahead[first])
        end = (done >= 0.9).argmax()
        start = np.flatnonzero(done[:end] <= 0.1)[-1]
        middle = start + (done[start:] >= 0.5).argmax()
        marks.append((np.sign(ahead[last] - ahead[first]), first + start, first + middle, first + end))
    middles = [0, *(mark[2] for mark in marks), len(ahead)]
    for (sign, start, middle, end), previous, following in zip(marks, middles, middles[2:]):
        first, last = max(previous, start - round(_BEFORE / step)), min(following, end + round(_AFTER / step) + 1)
        both = sign * np.array([ahead[first:last], own[first:last]])
        swings = both[:, middle - first :].max(axis=1) - both[:, : middle - first].min(axis=1)
        mismatch = np.var(both[1] - swings[1] / swings[0] * both[0])
        corner = abs(np.diff(both, 2)).max(initial=0) / 4
        yield _Manoeuvre(swings[0], max(swings[1], 0), mismatch, corner, abs(own[0] - ahead[0]) * (first == 0))


def _pooled(found: list[_Manoeuvre], noise: float) -> Swings:
    """The ratio of the sums, with Student's interval from the scatter between manoeuvres."""
    ahead, own, mismatch, corner, owed = np.array(found).T
    weights = np.minimum(1, 2 * np.median(ahead) / ahead)  # so that one large change of speed can't drown the rest
    total = weights @ ahead
    ratio = weights @ own / total
    # A fall and the rise after it share a trough, so they count as one.
    misses = np.add.reduceat(weights * (own - ratio * ahead), np.arange(0, len(found), 2))
    freedom = len(misses) - 1 + _BORROWED
    variance = (len(misses) * misses @ misses + _BORROWED * 2 * weights**2 @ mismatch) / freedom
    bias = weights @ (np.maximum(2 * noise, corner) + owed)  # noise lifts every peak, and doesn't average out
    half = (stdtrit(freedom, 0.975) * math.sqrt(_KINSHIP * variance) + bias) / total
    return Swings(float(ratio), float(max(ratio - half, 0)), float(ratio + half), len(found))
