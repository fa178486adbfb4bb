"""Factors that cancel at zero by way of a delay, as in (1 − e^{−sT})/s.

No finite model can divide such a factor out. Its integrator stays, and is counted in `Realisation.conserved`.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Array
from . import quasi
from .quasi import Quasi
from .realisation import Realisation
from .taylor import HALF_CIRCLE, Taylor

TOLERANCE = 1e-11  # of a sum that cancels, beside the sizes of its terms
_ROUNDING = 1e-14  # the same, for one that is taken as exactly zero wherever it is used
_TERMS = 20  # of a delay's series, within half a radian
_SHRINKING = 4.0 ** -np.arange(12)  # circles that are tried, until one holds no pole


def _taylor(given: Quasi, count: int, tolerance: float) -> Array:
    """Its first coefficients in s, with those that cancel set to zero."""
    total, size = np.zeros((2, count))
    for delay, coefficients in given.terms:
        exponential = np.cumprod(np.append(1, -delay / np.arange(1, count)))
        total += np.convolve(coefficients, exponential)[:count]
        size += np.convolve(abs(coefficients), abs(exponential))[:count]
    return np.where(abs(total) > tolerance * size, total, 0.0)


def order_at_zero(given: Quasi, tolerance: float = TOLERANCE) -> float:
    """How many times s is a factor. For a sum with no terms that is without end."""
    highest = given.width * len(given.terms)  # no root has a higher order
    return next(iter(np.flatnonzero(_taylor(given, highest + 1, tolerance)).tolist()), math.inf)


def evaluate(given: Quasi, s: Array, over: int = 0) -> Array:
    """given(s)/s^over, to full precision near zero too, where its terms may cancel."""
    near, found = abs(s) * given.longest_delay < 0.5, np.empty(s.shape, complex)
    found[near] = polynomial.polyval(s[near], _taylor(given, given.width + _TERMS, TOLERANCE)[over:])
    found[~near] = given(s[~near], s[~near]) / s[~near] ** over
    return found


def shared_order(den: Quasi, nums: Sequence[Quasi], tolerance: float = TOLERANCE) -> int:
    """How many roots at zero cancel."""
    return int(min(order_at_zero(part, tolerance) for part in (den, *nums)))


def summed(parts: Sequence[Quasi]) -> Quasi:
    """Without the coefficients that are only the rounding of terms that cancel, as a predictor's delayed ones do."""
    terms = [(np.round(delay, 13), own) for part in parts for delay, own in part.terms]
    total, sizes = Quasi(terms), Quasi((delay, abs(own)) for delay, own in terms)
    pairs = zip(total.terms, sizes.terms)
    return Quasi((delay, np.where(abs(own) > _ROUNDING * size, own, 0.0)) for (delay, own), (_, size) in pairs)


def without_plain_factors(sums: Sequence[Quasi], conserved: int) -> tuple[list[Quasi], int]:
    """With each conserved factor that is plain to see divided out of all of them; and how many are left."""
    while conserved and all(np.all(own.has_factor_x) for own in sums):
        sums, conserved = [own.over_x(True) for own in sums], conserved - 1
    return list(sums), conserved


def cancelled(system: Realisation) -> Realisation:
    """With every factor at zero cancelled. That needs one input or one output."""
    if not len(system.delays) or min(system.ninputs, system.noutputs) > 1 or not quasi.has_fraction(system):
        return system
    den, rows = quasi.fraction(system)
    return replace(system, conserved=shared_order(den, [num for row in rows for num in row]))


def with_windows(system: Realisation) -> Realisation:
    """With only those factors cancelled that its delays bring about. A plain s/s still counts as a pole."""
    if not (most := cancelled(system).conserved):
        return system
    den, rows = quasi.fraction(system)
    terms = [term for part in (den, *(num for row in rows for num in row)) for term in part.terms]
    plain = min(int(np.flatnonzero(coefficients)[0]) for _, coefficients in terms)
    # Two windows side by side share a plain factor too, but each loses a rank when its delay is closed.
    closed = system.pade(1, negligible=math.inf)
    lost = sum(int(_rank(before) - _rank(after)) for before, after in zip(_sides(system), _sides(closed)))
    return replace(system, conserved=max(most - plain, min(most, lost), system.conserved))


def _sides(system: Realisation) -> tuple[Array, Array]:
    """A state that nothing drives, or that nothing reads, takes a rank from the first or the second of these."""
    return np.hstack([system.a, system.b]), np.vstack([system.a, system.c]).T


def _rank(rows: Array) -> int:
    return int(np.linalg.matrix_rank(rows, rtol=TOLERANCE)) if rows.size else 0


def deflated(system: Realisation, count: int) -> Realisation:
    """A rational system without `count` modes at zero frequency that no input drives or no output shows."""
    for _ in range(count):
        rates = quasi.as_rates(system)
        bases, sizes, _ = zip(*(np.linalg.svd(side) for side in _sides(rates)))
        misses = [own[-1] / own[0] if own[0] else 0.0 for own in sizes]
        if min(misses) > TOLERANCE:
            break
        kept = bases[np.argmin(misses)][:, :-1]
        system = replace(system, a=kept.T @ system.a @ kept, b=kept.T @ system.b, c=system.c @ kept)
    return system


@lru_cache(maxsize=16)
def near_zero(system: Realisation) -> Taylor | None:
    """The response's series, where the matrices alone would give 0/0. None where it has a true pole at zero."""
    if not system.conserved or not len(system.delays):
        return None
    for radius in _SHRINKING / system.delays.sum():
        series = Taylor.through(system.response(radius * HALF_CIRCLE, refine=True), radius)
        if series.noise.max() <= TOLERANCE * abs(series.coefficients).max():
            return series
    return None
