"""The one test of whether a system's poles are stable.

Eigenvalues alone would give wrong answers: a slow pole is lost beside a fast one, and rounding moves a pole at zero to
either side. So zero frequency is looked at by itself, and the model is perturbed to see how far its poles can move.
"""

import math
from functools import cached_property

import control as ct
import numpy as np
from scipy.linalg.lapack import dgebal

from .._checks import Array
from . import quasi
from .realisation import EPS, Realisation, strong_components
from .roots import OutOfReach, rightmost_first, rightmost_roots, search_floor, to_s_plane
from .sampling import with_delays_extracted

ROUNDING = 16 * EPS  # the relative error allowed in each entry of a model
ON_AXIS = 1e-12  # a damping ratio below this is no damping
MAX_DOUBT = 1e-4  # a relative error beyond which G(0), or a pole, is not known at all
_UNRESOLVED = 1e-9  # a pole this small beside the system's rates has too few digits as an eigenvalue
_SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], 1009)


def all_decay(poles: Array, period: float = 0.0) -> bool:
    """Whether these s-plane poles lie left of the axis by more than rounding."""
    poles = poles[np.isfinite(poles)]
    least = ON_AXIS * abs(poles) + (ROUNDING / period * (poles.imag != 0) if period else 0)
    return bool((poles.real < -least).all())


def lost_in_rounding(what: str) -> ValueError:
    return ValueError(
        f"The verdict is lost in rounding: the model's coefficients don't fix {what}. Pass a better-conditioned "
        "model: state space rather than a transfer function (convert before ct.c2d), or a longer period."
    )


def balanced_size(matrix: Array) -> float:
    """The largest entry once rows and columns are scaled alike, which sets the eigenvalues' rounding."""
    return float(abs(dgebal(matrix, scale=1, permute=0)[0]).max()) if matrix.size else 0.0


def perturbed(matrix: Array) -> Array:
    """Copies with every entry off by the allowed rounding. How far a root moves shows how far to trust it."""
    copies = 3 if len(matrix) < 60 else 1
    signs = _SIGNS[np.arange(copies * matrix.size) % len(_SIGNS)].reshape(copies, *matrix.shape)
    return matrix * (1 + ROUNDING * (matrix != 1) * signs)


class Poles:
    """A system's poles, hidden ones too. A caller that has the rightmost already may pass them as `found`."""

    adjustment = 0.0  # of the gain at zero frequency, which only a `Response` makes

    def __init__(self, system: Realisation, found: Array | None = None):
        self.system, self.period, self._found = system, system.period, found
        self.core = core = with_delays_extracted(system)
        n, k, m, p = core.nstates, len(core.delays), core.ninputs, core.noutputs
        # T(x) q = drive, for q = (state, delays' inputs, outputs) and x = s or δ. Delays scale the middle columns.
        rates = quasi.as_rates(core) if self.period else core
        table = rates.table[[*range(n), *range(n + p, n + p + k), *range(n, n + p)]]
        self._feeds = np.zeros((n + k + p, n + k + p))
        self._feeds[:, :n], self._feeds[:, n : n + k] = table[:, :n], table[:, n + m :]
        self._drives = table[:, n : n + m]
        self._is_state = np.arange(n + k + p) < n
        self._lateness = np.concatenate([np.zeros(n), core.delays, np.zeros(p)])
        self._at_zero = np.diag(1.0 * ~self._is_state) - self._feeds
        self._sizes = abs(self._at_zero)
        if self.period:  # the entries were rounded as next samples, not as rates; a 1 only copies a state
            self._sizes[:n, :n] = np.maximum(self._sizes[:n, :n], abs(core.a) * (core.a != 1) / self.period)
        self._inverse = _sure_inverse(self._at_zero, self._sizes)

    @property
    def _slope(self) -> Array:
        """T'(0)."""
        return np.asarray(np.diag(1.0 * self._is_state) + self._feeds * self._lateness)

    @property
    def has_pole_at_zero(self) -> bool:
        return bool(self._unresolved.any()) if self.system.conserved else self._inverse is None

    @cached_property
    def poles(self) -> Array:
        """In the s-plane, rightmost first. With delays: those that could make a narrow resonance, or more."""
        system = self.system
        if self._found is not None:
            poles = self._found
        elif len(system.delays):
            try:
                poles = rightmost_roots(system, system.nstates + 1, -self.clearance)
            except OutOfReach:  # a predictor cancels most of its delay, which sends all but a few poles far left
                poles = rightmost_roots(system, 1, -self.clearance)
            if not poles.size and math.isfinite(floor := search_floor(system)):
                poles = np.array([floor], complex)  # a neutral system: all that is known is that none is right of this
        else:
            is_small = system.nstates <= 6 and system.d.size
            poles = to_s_plane(ct.poles(system.statespace()) if is_small else eigenvalues(system.a), self.period)
        return rightmost_first(poles)

    @cached_property
    def _unresolved(self) -> Array:
        """Which poles are so slow beside the system's other rates that an eigenvalue can't resolve them."""
        rate = balanced_size(self.core.a) / (self.period or 1)
        if self.total_delay:
            # Newton's method has refined the poles of a continuous delay, however fast the other poles are.
            rate = np.clip(rate, 1e-3 / self.total_delay, np.inf if self.period else 1e3 / self.total_delay)
        return abs(self.poles) <= _UNRESOLVED * rate

    @cached_property
    def slow_poles(self) -> Array:
        """`poles`, where one that is lost in the rounding of the others is found from 1/s instead."""
        poles, tiny = self.poles.copy(), self._unresolved
        if tiny.any() and self.has_pole_at_zero:
            poles[np.argmin(abs(poles))] = 0
        elif tiny.any():
            reciprocals = -np.linalg.eigvals(np.linalg.solve(self._at_zero, self._slope))
            poles[tiny] = 1 / reciprocals[np.argsort(-abs(reciprocals))[: tiny.sum()]]
        return rightmost_first(poles)

    def require_known_at_zero(self) -> None:
        """Raise where the poles look stable, though rounding could put one at zero."""
        if self.has_pole_at_zero and not self._unresolved.any() and (self.poles.real < 0).all():
            raise lost_in_rounding("its poles at zero frequency")

    @cached_property
    def settles(self) -> bool:
        """Whether every pole is stable. It raises where rounding leaves that open."""
        self.require_known_at_zero()
        if self.has_pole_at_zero or not all_decay(self.slow_poles, self.period):
            return False
        if len(self.system.delays) or self.system.nstates <= 2:
            return True
        moved = max(to_s_plane(eigenvalues(a), self.period).real.max() for a in perturbed(self.system.a))
        plain = self.poles[~self._unresolved]
        if self._unresolved.any() or moved < plain[0].real / 4 or np.isinf(moved):
            return True
        if moved - plain[0].real > MAX_DOUBT * abs(plain[0]):
            raise lost_in_rounding("on which side of the axis its poles lie")
        return False

    @property
    def non_oscillatory(self) -> bool:
        """It settles, with the slowest pole real, and positive in discrete time."""
        poles = self.slow_poles
        if not self.settles or not poles.size:
            return self.settles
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
        """Every pole that `poles` leaves out is at least this far from the axis."""
        if self.period:  # every pole is known, but those at z = 0 turn the phase as a delay does
            return 2 / (self.period * (self.system.nstates + 1))
        return min(0.5 / self.total_delay, -search_floor(self.system)) if self.total_delay else math.inf

    @cached_property
    def open_poles(self) -> Array:
        """With the delays cut open, and without the integrators."""
        poles = to_s_plane(np.linalg.eigvals(self.core.a), self.period)
        return poles[np.isfinite(poles) & (abs(poles) > 1e-6 * abs(self.slow_poles).min(initial=1))]


def _sure_inverse(matrix: Array, sizes: Array) -> Array | None:
    """None where rounding in entries of these sizes could make the matrix singular (Bauer and Skeel)."""
    try:
        inverse = np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        return None
    spread = abs(inverse) @ sizes
    total = spread.sum()  # no less than any eigenvalue
    if not math.isfinite(total) or (total * ROUNDING > 1 and abs(np.linalg.eigvals(spread)).max() * ROUNDING > 1):
        return None
    return inverse


def eigenvalues(a: Array) -> Array:
    """Repeated poles of parts in series drift, unless the parts are taken one by one."""
    if len(a) <= 6:
        return np.linalg.eigvals(a)
    return np.concatenate([np.linalg.eigvals(a[np.ix_(own, own)]) for own in strong_components(a != 0)])
