"""One vehicle's gain, measured from 1.

A follower has G(0) = 1, and near the stability boundary its gain exceeds 1 by far less than rounding.
So G is expanded as g₀ + x·g₁ + x²·g₂(x), with x = s or (z − 1)/period, which gives |G|² − 1 with its double
root at zero frequency taken out by algebra. Every value comes with a bound on its rounding error.
"""

import math

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs

from ..._checks import Array
from ...linear import cancelling, frequencies, quasi, values
from ...linear.poles import MAX_DOUBT, ROUNDING, Poles
from ...linear.realisation import Realisation
from ...linear.sampling import exp_tail, with_delays_extracted
from .near_zero import NearZero

# The widest rounding that may pass as marginal: in the gain, and in its curvature at zero frequency.
MARGINAL_GAIN, MARGINAL_CURVATURE = 2e-12, 1e-9
MAX_STATES = 400  # besides samples of delay
_ORDERS = np.indices((3, 3, 3)).sum(0).ravel()
_CHUNK = 2_000_000  # matrix entries evaluated at once


class Response(Poles):
    """A single-input, single-output system, as the `Gain` of a sweep."""

    size = 1
    _near_zero: NearZero | None = None  # also for a verdict that was stored without one

    def __init__(self, system: Realisation, dc_tolerance: float = 0.0):
        self._adjust(system, dc_tolerance)
        if (doubt := self.doubt) > MARGINAL_CURVATURE and (plain := _as_fraction(system)):
            self._adjust(plain, dc_tolerance)
            if not (self.follows and self.doubt < doubt):
                self._adjust(system, dc_tolerance)
        self.require_known_at_zero()

    @property
    def plants(self) -> list[Poles]:
        return [self]

    def _adjust(self, system: Realisation, dc_tolerance: float) -> None:
        self._prepare(system)
        self.adjustment = 0.0  # G(0) − 1 as it was given, where that is taken as 0 though it is more than rounding
        if not self.follows and abs(miss := self._gain_at_zero - 1) <= dc_tolerance:
            self.adjustment = float(miss)
            self._prepare(system.scaled(1 / (1 + miss)))

    def _prepare(self, system: Realisation) -> None:
        if system.nstates > MAX_STATES and (n := with_delays_extracted(system).nstates) > MAX_STATES:
            raise ValueError(
                f"The vehicle has {n} states, over the limit of {MAX_STATES}. If it is a platoon, pass the "
                "list of its vehicles instead."
            )
        Poles.__init__(self, system)
        self._drive = self._drives[:, 0].copy()
        self.offset, self.follows, self.doubt = 0.0, False, 0.0
        self._series: tuple[Array, Array, Array] | None = None
        self._gain_at_zero, self._near_zero = math.nan, None
        if system.conserved:
            self._expand_on_a_circle()
        else:
            self._expand()

    def _expand_on_a_circle(self) -> None:
        """T(0) is singular where a factor cancels, so the expansion comes from values round zero instead."""
        if (series := cancelling.near_zero(self.system)) is None:
            return

        def logarithm(s: Array) -> tuple[Array, Array]:
            value, error, *_ = self._solve(s, s)
            return np.log(value + 1e-300)[None], error

        self._gain_at_zero = gain = float(series.coefficients[0, 0, 0])
        self._near_zero = NearZero.of(logarithm, 2 * series.radius)
        is_unit = self._near_zero is not None and self._near_zero.is_unit(0.0)
        self.follows, self.offset = is_unit and gain > 0, 0.0 if is_unit else gain**2 - 1

    def _expand(self) -> None:
        """g₀, g₁ and the rounding in both: the adjoint carries each entry's error to the output."""
        if (inverse := self._inverse) is None:
            return
        first = self._slope
        second = -self._feeds * self._lateness * (self._lateness + self.period) / 2
        factors = dgetrf(self._at_zero)[:2]

        def solve(known: Array) -> Array:
            """The expansion needs a small residual, which a product with the inverse doesn't leave."""
            rough = dgetrs(*factors, known)[0]
            return rough + dgetrs(*factors, known - self._at_zero @ rough)[0]

        right, left = [solve(self._drive)], [inverse[-1]]
        right += [solve(-first @ right[0])]
        left += [-left[0] @ first @ inverse]
        right += [solve(-first @ right[1] - second @ right[0])]
        left += [-(left[1] @ first + left[0] @ second) @ inverse]
        sizes = [self._sizes, abs(first), abs(second)]
        g = [float(q[-1]) for q in right]
        # left[i]·sizes[j]·right[k] is a part of the error in g[i + j + k].
        parts = np.abs(left) @ np.array(sizes) @ np.abs(right).T
        error = (ROUNDING * np.bincount(_ORDERS, parts.ravel())[:3]).tolist()
        self._gain_at_zero = g[0]
        unit = abs(abs(g[0]) - 1) <= error[0] <= MAX_DOUBT
        self.follows = bool(unit and g[0] > 0)
        self.offset = 0.0 if unit else g[0] ** 2 - 1
        self._scale = abs(g[0]) if unit else 1.0
        self._offset_error = 0.0 if unit else 2 * abs(g[0]) * error[0]
        self._bend_error = (2 * abs(g[1]) + self.period) * error[1] + 2 * abs(g[0]) * error[2]
        self._bend_error += 2 * (abs(g[2]) + unit * g[1] ** 2) * error[0]
        self.doubt = self._bend_error / (g[1] ** 2 + 2 * abs(g[2])) if unit and (g[1] or g[2]) else 0.0
        # At other frequencies, the same rounding reaches the output through another adjoint.
        exposure = self._sizes @ abs(right[0])
        self._exposure = exposure / max(abs(left[0]) @ exposure, 1e-100)
        self._series = right[0], right[1], first @ right[1]

    def envelope(self, omega: Array) -> Array:
        x = np.exp(1j * omega * self.period) if self.period else 1j * omega
        return 2 * np.log(np.maximum(frequencies.envelope(self.core, x + 1e-12 * omega), 1e-150))

    def _solve(self, s: Array, x: Array) -> tuple[Array, Array, Array]:
        """G, the rounding in ln|G|², and the row that carries each entry's error to the output."""
        feeds = self._feeds * np.exp(-s[:, None, None] * self._lateness) if self.total_delay else self._feeds
        matrix = np.where(self._is_state, x[:, None], 1)[:, :, None] * np.eye(len(self._drive)) - feeds
        inverse = np.linalg.inv(matrix)
        adjoint, inner = inverse[:, -1], inverse @ self._drive
        value = inner[:, -1]
        spread = ((abs(adjoint) @ self._sizes) * abs(inner)).sum(1) + abs(value)
        spread += abs((adjoint * (self._drive - (matrix @ inner[..., None])[..., 0])).sum(1)) / ROUNDING
        return value, 2 * np.log1p(ROUNDING * spread / np.maximum(abs(value), 1e-150)), adjoint

    def evaluate(self, omega: Array) -> tuple[Array, Array, Array]:
        """G, ln|G|² and the rounding in the latter, at the frequencies `omega`."""
        size = max(1, _CHUNK // self._feeds.size)
        if len(omega) > size:
            pieces = [self.evaluate(omega[i : i + size]) for i in range(0, len(omega), size)]
            value, level, error = map(np.concatenate, zip(*pieces))
            return value, level, error
        s = 1j * omega
        stretch = 1 + s * self.period * exp_tail(s * self.period, 2) if self.period else np.ones(len(s))
        x = s * stretch
        try:
            value, error, adjoint = self._solve(s, x)
        except np.linalg.LinAlgError:  # exactly on an undamped pole
            return self.evaluate(omega * (1 + 1e-12) + 1e-100)
        squared = np.maximum(abs(value) ** 2, 1e-300)
        level = np.log(squared)
        if self._near_zero is not None:
            (level,), error = self._near_zero.sharpened(omega, level[None], error)
            if self.offset:
                level, error = level + self._near_zero.constant, error + self._near_zero.noise
            return values.evaluate(self.system, s)[0, 0], level, error
        if self._series is None:
            return value, level, error
        q0, q1, pushed = self._series
        g0, g1 = q0[-1], q1[-1]
        rest = np.broadcast_to(pushed, adjoint.shape)
        if self.total_delay:
            late = self._lateness
            curve = late**2 * exp_tail(-s[:, None] * late, 2)
            curve += late * self.period * exp_tail(s * self.period, 2)[:, None]
            rest = rest - (curve / stretch[:, None] ** 2 * (q0 + x[:, None] * q1)) @ self._feeds.T
        g2 = -(adjoint * rest).sum(1)
        bend = abs(g1 + x * g2) ** 2 - self.period * g0 * g1 - 2 * g0 * (stretch / stretch.conj() * g2).real
        excess = self.offset + abs(x) ** 2 * bend / self._scale**2
        near_error = (self._offset_error + abs(x) ** 2 * self._bend_error) / np.maximum(squared, 0.1)
        near_error *= np.maximum(abs(adjoint) @ self._exposure, 1)
        sharper = np.log1p(np.maximum(excess, -0.9))
        near = (near_error < error) & (excess > -0.9) & (abs(sharper - level) <= error + ROUNDING)
        near &= omega < abs(self.slow_poles).min(initial=np.inf) / 2  # where its bound on rounding holds
        level[near], error[near] = sharper[near], near_error[near]
        return value, level, error


def _as_fraction(system: Realisation) -> Realisation | None:
    """A small continuous system, by way of its polynomials, which are worked out exactly.

    An H∞ controller spreads a pole of 1e8 over all its entries, and floats can't pick the slow motion out of those.
    """
    if system.period or system.conserved or not 2 < system.nstates <= 20 or len(system.delays) > 3:
        return None
    if not quasi.has_fraction(system):
        return None
    den, ((num,),) = quasi.fraction(system)
    return quasi.realise(den, num, 0.0)
