"""One vehicle's poles, and its gain measured from 1.

A follower has G(0) = 1, and near the stability boundary its gain exceeds 1 by far less than rounding.
So G is expanded as g₀ + x·g₁ + x²·g₂(x), with x = s or (z − 1)/period, which gives |G|² − 1 with its double
root at zero frequency taken out by algebra. Every value comes with a bound on its rounding error.
"""

import math
from functools import cached_property

import control as ct
import numpy as np
from scipy.linalg.lapack import dgebal, dgetrf, dgetrs
from scipy.sparse import csgraph

from .._checks import Array
from ..linear import frequencies, quasi
from ..linear.realisation import EPS, Realisation
from ..linear.roots import rightmost_first, rightmost_roots, search_floor, to_s_plane
from ..linear.sampling import exp_tail

ROUNDING = 16 * EPS  # the relative error allowed in each entry of a model
ON_AXIS = 1e-12  # a damping ratio below this is no damping
MAX_DOUBT = 1e-4  # a relative error beyond which G(0), or a pole, is not known at all
# The widest rounding that may pass as marginal: in the gain, and in its curvature at zero frequency.
MARGINAL_GAIN, MARGINAL_CURVATURE = 2e-12, 1e-9
MAX_STATES = 400  # besides samples of delay
_SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], 1009)
_ORDERS = np.indices((3, 3, 3)).sum(0).ravel()
_CHUNK = 2_000_000  # matrix entries evaluated at once


def lost_in_rounding(what: str) -> ValueError:
    return ValueError(
        f"The verdict is lost in rounding: the model's coefficients don't fix {what}. Pass a better-conditioned "
        "model: state space rather than a transfer function (convert before ct.c2d), or a longer period."
    )


def balanced_size(matrix: Array) -> float:
    """The largest entry once rows and columns are scaled alike, which sets the eigenvalues' rounding."""
    return float(abs(dgebal(matrix, scale=1, permute=0)[0]).max()) if matrix.size else 0.0


def shaken(matrix: Array) -> Array:
    """Copies with every entry off by the allowed rounding. How far a root moves shows how far to trust it."""
    copies = 3 if len(matrix) < 60 else 1
    signs = _SIGNS[np.arange(copies * matrix.size) % len(_SIGNS)].reshape(copies, *matrix.shape)
    return matrix * (1 + ROUNDING * (matrix != 1) * signs)


class Response:
    """A single-input, single-output system, as the `Gain` of a sweep."""

    size = 1

    def __init__(self, system: Realisation, dc_tolerance: float = 0.0):
        self._adjust(system, dc_tolerance)
        if (doubt := self.doubt) > MARGINAL_CURVATURE and (plain := _as_fraction(system)):
            self._adjust(plain, dc_tolerance)
            if not (self.follows and self.doubt < doubt):
                self._adjust(system, dc_tolerance)
        if self.has_pole_at_zero and not self._lost_poles.any() and (self.poles.real < 0).all():
            raise lost_in_rounding("its poles at zero frequency")

    @property
    def plants(self) -> list["Response"]:
        return [self]

    def _adjust(self, system: Realisation, dc_tolerance: float) -> None:
        self._prepare(system)
        self.adjustment = 0.0  # G(0) − 1 as it was given, where that is taken as 0 though it is more than rounding
        if self._series is not None and not self.follows and abs(miss := self._series[0][-1] - 1) <= dc_tolerance:
            self.adjustment = float(miss)
            self._prepare(system.scaled(1 / (1 + miss)))

    def _prepare(self, system: Realisation) -> None:
        self.system, self.period = system, system.period
        self.core = core = _with_delays_extracted(system) if system.period else system
        n, k = core.nstates, len(core.delays)
        if n > MAX_STATES:
            raise ValueError(
                f"The vehicle has {n} states, over the limit of {MAX_STATES}. If it is a platoon, pass the "
                "list of its vehicles instead."
            )
        # T(x) q = drive, for q = (state, delays' inputs, output). Delays scale the middle columns.
        table = (quasi.as_rates(core) if self.period else core).table[[*range(n), *range(n + 1, n + k + 1), n]]
        self._feeds = np.zeros((n + k + 1, n + k + 1))
        self._feeds[:, :n], self._feeds[:, n:-1], self._drive = table[:, :n], table[:, n + 1 :], table[:, n].copy()
        self._is_state = np.arange(n + k + 1) < n
        self._lateness = np.concatenate([np.zeros(n), core.delays, [0]])
        self._at_zero = np.diag(1.0 * ~self._is_state) - self._feeds
        self._sizes = abs(self._at_zero)
        if self.period:  # the entries were rounded as next samples, not as rates; a 1 only copies a state
            self._sizes[:n, :n] = np.maximum(self._sizes[:n, :n], abs(core.a) * (core.a != 1) / self.period)
        self.offset, self.follows, self.doubt = 0.0, False, 0.0
        self._series: tuple[Array, Array, Array] | None = None
        self._expand()

    @property
    def _slope(self) -> Array:
        """T'(0)."""
        return np.asarray(np.diag(1.0 * self._is_state) + self._feeds * self._lateness)

    def _expand(self) -> None:
        """g₀, g₁ and the rounding in both: the adjoint carries each entry's error to the output."""
        try:
            inverse = np.linalg.inv(self._at_zero)
        except np.linalg.LinAlgError:
            return
        if _may_be_singular(abs(inverse) @ self._sizes):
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

    @property
    def has_pole_at_zero(self) -> bool:
        return self._series is None

    @cached_property
    def poles(self) -> Array:
        """In the s-plane, rightmost first. With delays: those that could make a narrow resonance, or more."""
        system = self.system
        if len(system.delays):
            poles = rightmost_roots(system, system.nstates + 1, -self.clearance)
            if not poles.size and math.isfinite(floor := search_floor(system)):
                poles = np.array([floor], complex)  # a neutral system: all that is known is that none is right of this
        else:
            poles = to_s_plane(self._rational_poles(), self.period)
        return rightmost_first(poles)

    def _rational_poles(self) -> Array:
        return ct.poles(self.system.statespace()) if self.system.nstates <= 6 else _eigenvalues(self.system.a)

    @cached_property
    def _lost_poles(self) -> Array:
        """Which poles are so slow beside the system's other rates that an eigenvalue can't resolve them."""
        rate = balanced_size(self.core.a) / (self.period or 1)
        if self.total_delay:
            # Newton's method has refined the poles of a continuous delay, however fast the other poles are.
            rate = np.clip(rate, 1e-3 / self.total_delay, np.inf if self.period else 1e3 / self.total_delay)
        return abs(self.poles) <= 1e-9 * rate

    @cached_property
    def slow_poles(self) -> Array:
        """`poles`, where one that is lost in the rounding of the others is found from 1/s instead."""
        poles = self.poles.copy()
        tiny = self._lost_poles
        if tiny.any() and self.has_pole_at_zero:
            poles[np.argmin(abs(poles))] = 0
        elif tiny.any():
            reciprocals = -np.linalg.eigvals(np.linalg.solve(self._at_zero, self._slope))
            poles[tiny] = 1 / reciprocals[np.argsort(-abs(reciprocals))[: tiny.sum()]]
        return rightmost_first(poles)

    @cached_property
    def plant_stable(self) -> bool:
        poles = self.slow_poles[np.isfinite(self.slow_poles)]
        least = ON_AXIS * abs(poles) + (ROUNDING / self.period * (poles.imag != 0) if self.period else 0)
        if self.has_pole_at_zero or not (poles.real < -least).all():
            return False
        if len(self.system.delays) or self.system.nstates <= 2:
            return True
        moved = max(to_s_plane(_eigenvalues(a), self.period).real.max() for a in shaken(self.system.a))
        plain = self.poles[~self._lost_poles]
        if self._lost_poles.any() or moved < plain[0].real / 4 or np.isinf(moved):
            return True
        if moved - plain[0].real > MAX_DOUBT * abs(plain[0]):
            raise lost_in_rounding("on which side of the axis its poles lie")
        return False

    @property
    def non_oscillatory(self) -> bool:
        """Plant stable, with the slowest pole real, and positive in discrete time."""
        poles = self.slow_poles
        if not self.plant_stable or not poles.size:
            return self.plant_stable
        if self.period and poles[0].real * self.period < -16:  # deadbeat: z = 0 but for rounding
            return True
        size = abs(poles[0])
        if abs(poles[0].imag) <= 1e-6 * size + (3e-7 * np.sqrt(size / self.period) if self.period else 0):
            return True
        # Rounding splits a real pole of multiplicity m into a star, by the m-th root of the precision.
        nearest = poles[np.isfinite(poles)]
        nearest = nearest[np.argsort(abs(nearest - poles[0]))]
        for m in range(3, min(len(nearest), 8) + 1):
            centre = nearest[:m].mean()
            if abs(np.poly((nearest[:m] - centre.real) / abs(centre))[1:]).max() < 1e-11:
                return True
        return False

    @property
    def delays(self) -> Array:
        return self.core.delays

    @cached_property
    def total_delay(self) -> float:
        return float(self.delays.sum())

    @cached_property
    def clearance(self) -> float:
        if self.period:  # every pole is known, but those at z = 0 turn the phase as a delay does
            return 2 / (self.period * (self.system.nstates + 1))
        return min(0.5 / self.total_delay, -search_floor(self.system)) if self.total_delay else math.inf

    @cached_property
    def open_poles(self) -> Array:
        poles = to_s_plane(np.linalg.eigvals(self.core.a), self.period)
        return poles[np.isfinite(poles) & (abs(poles) > 1e-6 * abs(self.slow_poles).min(initial=1))]

    def envelope(self, omega: Array) -> Array:
        x = np.exp(1j * omega * self.period) if self.period else 1j * omega
        return 2 * np.log(np.maximum(frequencies.envelope(self.core, x + 1e-12 * omega), 1e-150))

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
        feeds = self._feeds * np.exp(-s[:, None, None] * self._lateness) if self.total_delay else self._feeds
        matrix = np.where(self._is_state, x[:, None], 1)[:, :, None] * np.eye(len(self._drive)) - feeds
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:  # exactly on an undamped pole
            return self.evaluate(omega * (1 + 1e-12) + 1e-100)
        adjoint, inner = inverse[:, -1], inverse @ self._drive
        value = inner[:, -1]
        squared = np.maximum(abs(value) ** 2, 1e-300)
        spread = ((abs(adjoint) @ self._sizes) * abs(inner)).sum(1) + abs(value)
        spread += abs((adjoint * (self._drive - (matrix @ inner[..., None])[..., 0])).sum(1)) / ROUNDING
        level, error = np.log(squared), 2 * np.log1p(ROUNDING * spread / np.sqrt(squared))
        if self._series is None:
            return value, level, error
        q0, q1, pushed = self._series
        g0, g1 = q0[-1], q1[-1]
        rest = np.broadcast_to(pushed, inner.shape)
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


def _may_be_singular(spread: Array) -> bool:
    """Whether rounding could make a matrix singular, given |its inverse|·|its entries| (Bauer and Skeel)."""
    total = spread.sum()  # no less than any eigenvalue
    return not math.isfinite(total) or (total * ROUNDING > 1 and abs(np.linalg.eigvals(spread)).max() * ROUNDING > 1)


def _as_fraction(system: Realisation) -> Realisation | None:
    """A small continuous system, by way of its polynomials, which are worked out exactly.

    An H∞ controller spreads a pole of 1e8 over all its entries, and floats can't pick the slow motion out of those.
    """
    if system.period or system.conserved or not 2 < system.nstates <= 20 or len(system.delays) > 3:
        return None
    try:
        den, ((num,),) = quasi.fraction(system)
        return quasi.realise(den, num, 0.0)
    except ValueError:  # a delay that feeds itself
        return None


def _eigenvalues(a: Array) -> Array:
    """Repeated poles of parts in series drift, unless the parts are taken one by one."""
    if len(a) <= 6:
        return np.linalg.eigvals(a)
    total, labels = csgraph.connected_components(a != 0, connection="strong")
    blocks = (np.flatnonzero(labels == label) for label in range(total))
    return np.concatenate([np.linalg.eigvals(a[np.ix_(own, own)]) for own in blocks])


def _with_delays_extracted(system: Realisation) -> Realisation:
    """Turn each shift register into one delay, so that a thousand samples cost no more than one."""
    n, table = system.nstates, system.table
    if n <= 8:
        return system
    # State j copies state j − 1, and nothing else reads that one.
    alone = ((table != 0).sum(1)[1:n] == 1) & ((table != 0).sum(0)[: n - 1] == 1)
    copies = np.concatenate([[False], alone & (system.a.diagonal(-1) == 1), [False]])
    edges = np.diff(copies.astype(int))
    first, last = np.flatnonzero(edges == 1), np.flatnonzero(edges == -1)
    kept = np.flatnonzero(~(copies[:-1] | copies[1:]))
    inner = table[np.ix_([*kept, n, *first], [*kept, n, *last])]
    delays = (last - first + 1) * system.period
    return Realisation.from_table(inner, len(kept), delays=delays, period=system.period)
