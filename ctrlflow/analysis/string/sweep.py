"""The gain of a line of vehicles over all frequencies: its maxima, and where it crosses 1."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from ..._checks import Array
from ...linear import frequencies, panels, search
from ...linear.panels import Series
from ...linear.poles import Poles, lost_in_rounding

_MAX_RIPPLE = 2000  # radians of a delay's phase through which a gain that doesn't roll off is followed


class Gain(Protocol):
    """What a sweep needs to know of one vehicle, or of several together."""

    period: float
    size: int  # how many vehicles it spans
    offset: float  # |G(0)|² − 1, and exactly 0 where that is only rounding

    @property
    def plants(self) -> list[Poles]:
        """Each kind of vehicle, behind a steady leader."""

    @property
    def slow_poles(self) -> Array:
        """In the s-plane. Every other pole is at least `clearance` from the axis."""

    @property
    def clearance(self) -> float: ...

    @property
    def open_poles(self) -> Array:
        """The poles of `envelope`."""

    @property
    def delays(self) -> Array: ...

    def evaluate(self, omega: Array) -> tuple[Array, Array, Array]:
        """G, ln|G|² and the rounding in the latter."""

    def envelope(self, omega: Array) -> Array:
        """A bound on ln|G|² that holds whatever the delays' phases are."""


class Sweep:
    """The sum of ln|G|² over kinds of vehicle, each with its count. No polynomials are multiplied."""

    def __init__(self, kinds: Sequence[tuple[Any, float]]):
        self.kinds = kinds
        gains: list[Gain] = [gain for gain, _ in kinds]
        self.highest = math.pi / gains[0].period if gains[0].period else math.inf
        self.poles = np.concatenate([gain.slow_poles for gain in gains])
        self.size = sum(gain.size * count for gain, count in kinds)
        self.longest_delay = max(float(gain.delays.sum()) for gain in gains)
        sizes = abs(self.poles[np.isfinite(self.poles) & (self.poles != 0)])
        self.slowest = float(sizes.min()) if sizes.size else 1.0
        self.fastest = float(sizes.max()) if sizes.size else 1.0
        self.ceiling = -math.inf  # of ln|G|² at high frequencies; `top` sets it where delays keep it rippling
        self.unit = all(gain.offset == 0 for gain in gains)

    def evaluate(self, omega: Array) -> tuple[Array, Array]:
        """ln|G|² from head to tail, and its rounding."""
        level, error = np.zeros(len(omega)), np.zeros(len(omega))
        for gain, count in self.kinds:
            _, own, rounding = gain.evaluate(omega)
            level += count * own
            error += count * rounding
        return level, error

    @cached_property
    def grid(self) -> Array:
        """Frequencies that show every resonance, and reach far to either side."""
        marks = [self.poles]
        if self.longest_delay:
            marks += [*(gain.open_poles for gain, _ in self.kinds), np.array([-1 / self.longest_delay])]
        return frequencies.around(np.concatenate(marks), self.highest)

    @cached_property
    def unbounded(self) -> bool:
        """Whether the gain rises without limit, as it can where a command is heard."""
        if math.isfinite(self.highest):
            return False
        far, further = self._envelope(self.grid[[-20, -16]])
        return bool(math.isfinite(further) and further > max(far + 2, 0))

    def _envelope(self, omega: Array) -> Array:
        return np.asarray(sum(count * gain.envelope(omega) for gain, count in self.kinds))

    @cached_property
    def top(self) -> float:
        """With delays: past this frequency, no phase of theirs can bring the gain near 1 or near its peak."""
        if not self.longest_delay:
            return self.highest if math.isfinite(self.highest) else 4 * self.fastest
        omega, bound = self.grid, self._envelope(self.grid)
        best = 0.0 if self.unit else min(0.0, self.evaluate(omega)[0].max())
        matters = np.flatnonzero(bound >= best - 0.2)
        if not matters.size or matters[-1] + 1 < len(omega):
            return float(omega[matters[-1] + 1]) if matters.size else self.slowest
        if math.isfinite(self.highest):
            return self.highest
        # The gain doesn't roll off. Follow it until it merely repeats itself.
        shortest = min(float(gain.delays.min(initial=self.longest_delay)) for gain, _ in self.kinds)
        fastest = max(abs(gain.open_poles).max(initial=0) for gain, _ in self.kinds)
        top = min(max(100 * fastest, 200 / shortest), _MAX_RIPPLE / self.longest_delay)
        self.ceiling = float(bound[omega >= top].max())
        return top

    @cached_property
    def cover(self) -> Array:
        """The first panels. Without delays, a last one stands for all higher frequencies."""
        found = panels.cover(self.poles, self.top, 2 * min(gain.clearance for gain, _ in self.kinds))
        has_tail = math.isinf(self.highest) and not self.longest_delay and not self.unbounded
        return np.vstack([found, [self.top, 2 * self.top]]) if has_tail else found

    def frequency(self, place: Array) -> Array:
        """A panel's points in rad/s. Past `top`, they are spaced in 1/ω."""
        return np.where(place <= self.top, place, self.top**2 / np.maximum(2 * self.top - place, 1e-9 * self.top))

    def excess(self, omega: Array, level: Array, error: Array) -> tuple[Array, Array]:
        """A smooth function with the sign of the level, and its rounding."""
        return self._mean_excess(level, error)

    def _mean_excess(self, level: Array, error: Array) -> tuple[Array, Array]:
        """The mean vehicle's |G|² − 1, and its rounding."""
        mean = np.expm1(np.minimum(level / self.size, 600))
        return mean, (1 + mean) * error / self.size

    @cached_property
    def samples(self) -> tuple[Array, Array, Array]:
        """Frequencies, levels and roundings. Between two of them the gain neither crosses 1 twice nor has its peak."""
        waiting, found, best = self.cover, [], -1.0
        turning = [self.grid[(self.grid < waiting[:, 1].min() / 30) | (self.grid > 30 * self.top)], [self.top]]
        while len(waiting):
            omega = self.frequency(panels.nodes(waiting))
            level, error = (x.reshape(omega.shape) for x in self.evaluate(omega.ravel()))
            found.append(np.stack([omega, level, error]).reshape(3, -1))
            # Where |G(0)| = 1, this divides out the double root that the excess has at zero frequency.
            weight = omega**2 / (omega**2 + self.slowest**2) if self.unit else 1.0
            sign = Series.through(*(x / weight for x in self.excess(omega, level, error)))
            height = Series.through(*self._mean_excess(level, error))
            best = max(best, float(np.expm1(min(level.max() / self.size, 600))))
            has_peak = height.may_reach(best) & (best > 0 or not self.unit)
            places, unresolved = _turning_places(waiting, sign, height, has_peak)
            turning.append(self.frequency(places))
            waiting = panels.halves(waiting[unresolved])
            if len(found) > 60 or len(waiting) > panels.MAX_PANELS:
                raise lost_in_rounding("its gain between two frequencies")
        omega = np.concatenate(turning)
        omega = omega[omega > self.grid[0] / 2]
        table = np.hstack([*found, [omega, *self.evaluate(omega)]])
        omega, level, error = table[:, np.unique(table[0], return_index=True)[1]]
        return omega, level, error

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
        brackets = omega[changes], omega[changes + 1], above[changes]
        edges = search.narrowed(lambda w: self.evaluate(w.ravel())[0].reshape(w.shape), *brackets, rounds=5)
        return tuple(search.stretches(0.0, edges, self.highest, above))


def _turning_places(spans: Array, sign: Series, height: Series, has_peak: Array) -> tuple[Array, Array]:
    """Where the gain turns, in the panels that may hold a crossing or the peak; and which must be split to tell."""
    found, unresolved = [np.zeros(0)], np.zeros(len(spans), bool)
    for series, matters in ((sign, sign.may_reach(0)), (height, has_peak)):
        swing, remainder = series.swing, series.remainder
        for i in np.flatnonzero(matters & (swing > series.noise)).tolist():
            places, values = series.extremes(i)
            allowed = 1e-9 * swing[i]
            if series is sign:
                allowed = min(allowed, abs(values).min() / 2)
                # A band that hugs zero frequency needs a panel of its own, or its low peak is lost.
                unresolved[i] |= spans[i, 0] == 0 and series.noise[i] < values[-2] < 1e-2 * swing[i]
            unresolved[i] |= remainder[i] > max(allowed, series.noise[i])
            found.append(panels.nodes(spans[i], places))
    return np.concatenate(found), unresolved & (spans[:, 1] - spans[:, 0] > 1e-13 * spans[:, 1])
