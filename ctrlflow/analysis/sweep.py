"""The gain of a line of vehicles over all frequencies: its maxima, and where it crosses 1."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .._checks import Array
from ..linear import frequencies
from .response import Response

_ZOOM = np.linspace(0, 1, 33)


class Sweep:
    """The sum of ln|G|² over kinds of vehicle, each with its count. No polynomials are multiplied."""

    def __init__(self, kinds: Sequence[tuple[Response, float]]):
        self.kinds = kinds
        period = kinds[0][0].period
        self.highest = math.pi / period if period else math.inf
        self.poles = np.concatenate([response.slow_poles for response, _ in kinds])
        sizes = abs(self.poles[np.isfinite(self.poles) & (self.poles != 0)])
        self.slowest = float(sizes.min()) if sizes.size else 1.0
        self.ceiling = -math.inf  # of ln|G|² at high frequencies; the grid sets it where delays keep it rippling
        self.unit = all(response.offset == 0 for response, _ in kinds)

    def evaluate(self, omega: Array) -> tuple[Array, Array]:
        """ln|G|² from head to tail, and its rounding."""
        level, error = np.zeros(len(omega)), np.zeros(len(omega))
        for response, count in self.kinds:
            _, own, rounding = response.evaluate(omega)
            level += count * own
            error += count * rounding
        return level, error

    def weight(self, omega: Array) -> Array:
        """Divides out the double root that ln|G|² has at zero frequency, where |G(0)| = 1."""
        return omega**2 / (omega**2 + self.slowest**2) if self.unit else np.ones(len(omega))

    @cached_property
    def grid(self) -> Array:
        longest = max(response.total_delay for response, _ in self.kinds)
        omega = frequencies.around(np.append(self.poles, [-1 / longest] if longest else []), self.highest)
        if len(self.kinds) == 1 and omega[0] < (seed := self.kinds[0][0].norm_frequency) < omega[-1]:
            omega = np.append(omega, seed)
        if longest:
            omega = np.append(omega, frequencies.ripple(longest, self._rippling_up_to(np.sort(omega), longest)))
        omega = np.sort(omega)
        return omega[np.append(np.diff(omega) > 1e-14 * omega[1:], True)]

    def _rippling_up_to(self, omega: Array, longest: float) -> float:
        """Past this frequency, no phase of the delays can bring the gain near 1 or near its peak."""
        bound = sum(count * 2 * np.log(np.maximum(r.envelope(omega), 1e-150)) for r, count in self.kinds)
        best = min(0.0, self.evaluate(omega)[0].max())
        matters = np.flatnonzero(bound >= best - 0.5)
        if matters.size and matters[-1] + 1 < len(omega):
            return float(omega[matters[-1] + 1])
        if math.isfinite(self.highest):
            return self.highest
        # The gain doesn't roll off. Follow it until it merely repeats itself.
        shortest = min(float(r.system.delays.min(initial=longest)) for r, _ in self.kinds)
        fastest = max(abs(np.linalg.eigvals(r.system.a)).max(initial=0) for r, _ in self.kinds)
        self.ceiling = float(np.asarray(bound)[-1])
        wanted = max(100 * fastest, 200 / shortest)
        return min(wanted, 0.2 * frequencies.MAX_RIPPLE_POINTS / frequencies.PER_RIPPLE / longest)

    @cached_property
    def samples(self) -> tuple[Array, Array, Array]:
        """Frequencies, levels and roundings: the grid, and the top of every hump that might matter."""
        omega = self.grid
        level, error = self.evaluate(omega)
        weight = self.weight(omega)
        tops = [maxima(lambda w: self.evaluate(w)[0], omega, level, error, level.max())]
        if self.unit and (level <= error).all():
            # A hump may reach 1 between two points of the grid, and be no hump in the unweighted level.
            tops += [maxima(lambda w: self.evaluate(w)[0] / self.weight(w), omega, level / weight, error / weight, 0)]
        if level.max() > 0:
            tops += [maxima(lambda w: self.evaluate(w)[0], omega, level, error, 0, only_below=True)]
        extra = np.concatenate(tops)
        if not extra.size:
            return omega, level, error
        omega, order = np.unique(np.append(omega, extra), return_index=True)
        more, more_error = self.evaluate(extra)
        return omega, np.append(level, more)[order], np.append(error, more_error)[order]

    @cached_property
    def bands(self) -> tuple[tuple[float, float], ...]:
        """The intervals of frequency in which the gain exceeds 1."""
        omega, level, error = self.samples
        # Where the sign is lost in rounding, a point takes the side of its neighbours.
        certain = np.flatnonzero(abs(level) > error)
        omega, above = omega[certain], level[certain] > 0
        if not above.any():
            return ()
        changes = np.flatnonzero(np.diff(above))
        edges = crossings(lambda w: self.evaluate(w)[0], omega[changes], omega[changes + 1], above[changes])
        ends = [0.0] * int(above[0]) + edges.tolist() + [self.highest] * int(above[-1])
        return tuple(zip(ends[::2], ends[1::2]))


def maxima(
    function: Callable[[Array], Array],
    grid: Array,
    values: Array,
    noise: Array,
    goal: float,
    only_below: bool = False,
) -> Array:
    """The places of the local maxima that could reach `goal` between the points of the grid."""
    left, middle, right = values[:-2], values[1:-1], values[2:]
    with np.errstate(invalid="ignore"):
        prominence = middle - np.minimum(left, right)
        humps = (middle >= left) & (middle >= right) & (prominence > noise[1:-1])
        # Uneven spacing can hide most of a hump's height from its nearer neighbour, but not from both.
        humps &= (middle + 4 * prominence >= goal) & ~(only_below & (middle > goal))
    index = np.flatnonzero(humps)
    low, high = grid[index], grid[index + 2]
    rows = np.arange(len(index))
    for _ in range(6 if index.size else 0):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        best = function(points.ravel()).reshape(points.shape).argmax(1).clip(1, len(_ZOOM) - 2)
        low, high = points[rows, best - 1], points[rows, best + 1]
    return (low + high) / 2


def crossings(function: Callable[[Array], Array], low: Array, high: Array, positive_at_low: Array) -> Array:
    """A zero in each bracket. All brackets narrow together, since a call costs more than a point."""
    if not low.size:
        return low
    rows = np.arange(len(low))
    for _ in range(5):
        points = low[:, None] + (high - low)[:, None] * _ZOOM
        values = function(points.ravel()).reshape(points.shape)
        changed = (values > 0) != positive_at_low[:, None]
        changed[:, 0], changed[:, -1] = False, True
        first = changed.argmax(1)
        low, high = points[rows, first - 1], points[rows, first]
    before, after = values[rows, first - 1], values[rows, first]
    share = np.divide(before, before - after, out=np.zeros(len(low)), where=before != after)
    return low + (high - low) * share.clip(0, 1)
