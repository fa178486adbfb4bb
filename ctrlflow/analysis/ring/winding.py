"""The rightmost roots of a long ring with delays, at a cost in proportion to its length.

The roots solve G_1(s) ⋯ G_n(s) = 1. Newton's method finds some. The argument principle then counts the roots right
of the best: along a vertical line, the product can wind round 1 only in the bands where its size exceeds 1.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from ...linear import quasi, search
from ...linear.poles import ROUNDING, lost_in_rounding
from ...linear.quasi import Quasi
from ...linear.roots import rightmost_first, rightmost_roots
from ..string.response import Response
from ..string.sweep import Sweep

_SEEDS = 48


class _Product:
    """The product round the ring, as a gain along the line Re s = `rate`."""

    offset = math.nan

    def __init__(self, kinds: Sequence[tuple[Response, int]]):
        self.plants = [response for response, _ in kinds]
        self.counts = np.array([count for _, count in kinds])
        self.size, self.period = int(self.counts.sum()), self.plants[0].period
        fractions = [quasi.fraction(quasi.as_rates(response.core)) for response in self.plants]
        self.den, self.num = Quasi.stack([den for den, _ in fractions]), Quasi.stack([n[0][0] for _, n in fractions])
        self.delays = max((response.delays for response in self.plants), key=np.sum)
        self.open_poles = np.concatenate([response.open_poles for response in self.plants])
        self.clearance = min(response.clearance for response in self.plants) / 2
        self.move_to(0.0)

    def move_to(self, rate: float) -> None:
        self.rate, self.poles = rate, []
        for response in self.plants:
            known = rate - self.clearance >= -response.clearance or self.period or not len(response.delays)
            self.poles.append(response.poles if known else rightmost_roots(response.system, 1, rate - self.clearance))
        self.slow_poles = np.concatenate(self.poles) - rate

    def logarithms(self, s: Array) -> Array:
        """ln G, as ``[kind, point]``."""
        x = quasi.variable(s, self.period)
        with np.errstate(all="ignore"):
            return np.log(self.num(x, s) / self.den(x, s))

    def evaluate(self, omega: Array) -> tuple[Array, Array, Array]:
        s = self.rate + 1j * omega
        x = quasi.variable(s, self.period)
        num, den = abs(self.num(x, s)) + 1e-300, abs(self.den(x, s)) + 1e-300
        error = 2 * np.log1p(ROUNDING * (self.num.size(x) / num + self.den.size(x) / den))
        return np.zeros(len(omega)), 2 * self.counts @ np.log(num / den), self.counts @ error

    def envelope(self, omega: Array) -> Array:
        x = quasi.variable(self.rate + 1j * omega, self.period)
        above, below = self.num.bounds(x, self.rate)[1], self.den.bounds(x, self.rate)[0]
        with np.errstate(divide="ignore"):
            return np.asarray(2 * self.counts @ (np.log(above + 1e-300) - np.log(below)))

    def polish(self, s: Array) -> Array:
        """The roots to which Newton's method brings these points."""

        def step_at(s: Array) -> Array:
            nudge = 1e-6 * (abs(s) + 1e-6)
            here, beside = np.split(self.logarithms(np.append(s, s + nudge)), 2, axis=1)
            step = _wrapped(self.counts @ here) * nudge / (self.counts @ _wrapped(beside - here))
            return np.asarray(step / np.maximum(1, 2 * abs(step) / (abs(s) + 0.01)))  # at most half the way to zero

        with np.errstate(all="ignore"):
            s, settled = search.newton(step_at, s, 1e-12, 1e-3, rounds=25)
        s = s[settled]
        frequency = np.angle(np.exp(1j * s.imag * self.period)) / self.period if self.period else s.imag
        return np.asarray(s.real + 1j * abs(frequency))

    def count(self, sweep: Sweep) -> int:
        """How many roots lie right of the line."""
        total = int(self.counts @ [(poles.real > self.rate).sum() for poles in self.poles])
        omega = sweep.samples[0]
        for low, high in sweep.bands:
            if math.isinf(high):
                raise ValueError("The ring's gain doesn't roll off. Add a lag, such as 1/(0.01 s + 1), to a vehicle.")
            inside = np.concatenate([[low], omega[(omega > low) & (omega < high)], [high]])
            phases = np.unwrap(self.logarithms(self.rate + 1j * inside).imag)
            if abs(np.diff(phases)).max() > 2:
                raise lost_in_rounding("how its phase turns")
            # Each pass of the positive axis counts twice, for ±ω. One at the end of the axis counts once.
            turns = self.counts @ phases[:, [0, -1]] / (2 * math.pi)
            at_end = np.array([low == 0, high == sweep.highest])
            first, last = np.where(at_end, np.round(2 * turns), 2 * np.floor(turns) + 1)
            total += int(first - last)
        return total


def _wrapped(logarithm: Array) -> Array:
    return np.asarray(logarithm - 2j * math.pi * np.round(logarithm.imag / (2 * math.pi)))


def rightmost(kinds: Sequence[tuple[Response, int]]) -> Array:
    """Some roots in the s-plane, rightmost first. None is right of the first, but the one for the sum of the gaps."""
    product = _Product(kinds)
    follows = all(response.follows for response in product.plants)
    sweep = Sweep([(product, 1)])
    # A vehicle's pole that its G doesn't show is a root of every ring.
    own = product.slow_poles[np.isfinite(product.slow_poles)]
    own = own[np.argsort(-own.real)[:_SEEDS]]
    near, far = (product.logarithms(own + size * (abs(own) + 1e-6)).real.max(0) for size in (1e-9, 1e-7))
    roots = own[near < far + 1]
    seeds = np.append(1j * sweep.grid[sweep.grid > sweep.slowest / product.size][:400:3], own * (1 + 1e-2j))
    for _ in range(20):
        roots = _with_neighbours(product, np.append(roots, product.polish(seeds)), follows)
        best = roots[0].real if roots.size else -sweep.slowest
        product.move_to(best + 1e-7 * abs(best) + 1e-11 * abs(roots[:1]).sum())
        sweep = Sweep([(product, 1)])
        if roots.size and product.count(sweep) == int(follows and product.rate < 0):
            if best < 0 <= product.rate or abs(best) < 1e-13 * abs(roots[0]):
                roots[0] = 1j * roots[0].imag  # on the boundary, to within rounding
            roots = np.append(roots, roots[roots.imag > 1e-9 * abs(roots)].conj())
            return rightmost_first(roots)
        omega, level, _ = sweep.samples
        seeds = product.rate + 1j * np.append(omega[np.argsort(-level)[:_SEEDS]], np.ravel(sweep.bands))
        seeds = np.append(seeds, (product.slow_poles[product.slow_poles.real > 0] + product.rate) * (1 + 1e-2j))
    raise lost_in_rounding("the ring's rightmost root")


def _with_neighbours(product: _Product, roots: Array, follows: bool) -> Array:
    """The distinct roots, rightmost first, after a walk along the waves on either side of the best."""
    for _ in range(30):
        roots = roots[abs(roots) > 1e-9] if follows else roots
        roots = roots[np.argsort(-roots.real, kind="stable")]
        roots = roots[~np.tril(abs(roots[:, None] - roots) < 1e-9 * abs(roots), -1).any(1)]
        if not roots.size:
            break
        best, nudge = roots[0], 1e-6 * abs(roots[0])
        slope = product.counts @ _wrapped(np.diff(product.logarithms(np.array([best, best + nudge]))))[:, 0] / nudge
        waves = np.outer([-1, 1], 2 ** np.arange(product.size.bit_length())).ravel()
        more = product.polish(best + 2j * math.pi * waves / slope)
        more = more[(more.real > best.real + 1e-12 * abs(best)) & (abs(more) > 1e-9)]
        if not more.size:
            break
        roots = np.append(roots, more)
    return roots[np.argsort(-roots.real, kind="stable")]
