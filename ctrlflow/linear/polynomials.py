"""Many short polynomials at once, as ``[power, design]`` from the constant term up.

The designs run along the last axis, so that each step is one pass of NumPy over contiguous memory.
"""

import itertools
import math
from functools import cache

import numpy as np

from .._checks import Array
from .realisation import EPS

_MAX_HALVINGS = 60
_MAX_PIECES = 64  # of a design, on average: more are only rounding
_FEW = 16  # polynomials, whose companion matrices cost less than a round of iterations
_STRIDE = 8  # neighbours that share their first guesses
_SETTLED = 32 * EPS  # a value this small beside its terms is rounding
_THIRDS = np.exp(2j * math.pi * np.arange(3) / 3)[:, None]


def evaluate(p: Array, x: Array) -> Array:
    """By Horner's rule, for a degree of 1 or more."""
    value = p[-1] * x
    for coefficient in p[-2:0:-1]:
        value += coefficient
        value *= x
    value += p[0]
    return value


def product(p: Array, q: Array) -> Array:
    found = np.zeros((len(p) + len(q) - 1, p.shape[1]))
    for power, coefficient in enumerate(p):
        found[power : power + len(q)] += coefficient * q
    return found


def mirrored(p: Array) -> Array:
    """p(−x)."""
    return p * (-1.0) ** np.arange(len(p))[:, None]


def shifted(p: Array, by: Array) -> Array:
    """p(x + by)."""
    p = p.copy()
    for low in range(len(p) - 2, -1, -1):
        p[low:-1] += by * p[low + 1 :]
    return p


def squared(p: Array) -> Array:
    """|p(jω)|², as a polynomial in ω²."""
    return _even_part(p, -1.0)


def squared_sizes(p: Array) -> Array:
    """The sum of the sizes of the products in each coefficient of `squared`, which sets its rounding."""
    return _even_part(abs(p), 1.0)


def _even_part(p: Array, sign: float) -> Array:
    found = p * p
    for apart in range(1, (len(p) + 1) // 2):
        found[apart:-apart] += 2 * sign**apart * p[: -2 * apart] * p[2 * apart :]
    return found


def sign_on_half_line(p: Array) -> Array:
    """1 where p(x) > 0 for every x from 0 to infinity, −1 where not, and 0 where that is undecided.

    The half-line maps onto an interval, where p lies within its Bernstein coefficients. Halving the interval
    closes them in on the curve, so no dip is missed.
    """
    sign = np.where((p[0] > 0) & (p[-1] > 0), 1, -1)
    owners = np.flatnonzero((sign > 0) & ~(p.min(0) >= 0))
    if not owners.size:
        return sign
    pieces = p.take(owners, 1)
    pieces *= _bernstein_factors(pieces)
    for _ in range(_MAX_HALVINGS):
        if not 0 < len(owners) <= _MAX_PIECES * len(sign):
            break
        pieces = _halves(pieces)
        sign[owners[~(pieces[-1, : len(owners)] > 0)]] = -1
        owners = np.concatenate([owners, owners])
        may_dip = ~(pieces.min(0) >= 0) & (sign[owners] > 0)
        pieces, owners = pieces.compress(may_dip, 1), owners[may_dip]
    sign[owners] = 0
    return sign


def greatest_ratio(num: Array, den: Array, ceiling: float) -> Array:
    """The greatest num(x)/den(x) from 0 to infinity, to 1e-10, for den > 0. It is `ceiling` where higher or undecided.

    As in `sign_on_half_line`, a piece is halved until its coefficients show that it holds nothing greater.
    """
    best = np.maximum(num[0] / den[0], num[-1] / den[-1])
    pieces, owners = np.stack([num, den]) * _bernstein_factors(den), np.arange(len(best))
    for _ in range(_MAX_HALVINGS):
        if not 0 < len(owners) <= _MAX_PIECES * len(best):
            break
        pieces = _halves(pieces)
        above, below = pieces[:, -1, : len(owners)]
        np.maximum.at(best, owners, np.where(below > 0, above / below, np.inf))
        owners = np.concatenate([owners, owners])
        level = best[owners] * (1 + 1e-10)
        may_exceed = ~((pieces[0] - level * pieces[1]).max(0) <= 0) & (level < ceiling)
        pieces, owners = pieces.compress(may_exceed, 2), owners[may_exceed]
    best[owners] = ceiling
    return np.fmin(best, ceiling)


def _bernstein_factors(p: Array) -> Array:
    """What turns coefficients into Bernstein's, with x scaled so that the two ends of `p` are alike."""
    n = len(p) - 1
    scale, factors = (p[0] / p[n]) ** (1 / n), np.ones_like(p)
    for i in range(n):
        factors[i + 1] = factors[i] * (scale * ((i + 1) / (n - i)))
    return factors


def _halves(pieces: Array) -> Array:
    """Every left half, and then every right half. Each right half is reversed, so both end at the middle."""
    left = _left_half(pieces.shape[-2])
    return np.concatenate([left @ pieces, left[:, ::-1].copy() @ pieces], -1)


@cache
def _left_half(size: int) -> Array:
    """De Casteljau's averages, as a matrix."""
    return np.array([[math.comb(i, j) / 2**i for j in range(size)] for i in range(size)])


def find_roots(p: Array, noise: Array | float, near: Array | None = None) -> tuple[Array, Array]:
    """The roots and their errors, as ``[root, design]``. The errors are NaN for a design whose roots aren't found.

    Discs of those radii hold all the roots, even if each coefficient is off by the share `noise`. `near` may hold the
    roots of like polynomials, which saves time.
    """
    monic = p / p[-1]
    is_usable = np.isfinite(monic).all(0) & (monic[0] != 0)
    if not is_usable.all():
        monic = np.where(is_usable, monic, 1.0)
    count = len(is_usable)
    roots, radii = _weierstrass(monic, _first_guesses(monic, near), rounds=min(10 + count // 16, 40))
    # Guesses that nearly coincide give discs far wider than they need be. A nudge parts a multiple root evenly.
    if (again := np.flatnonzero(~(radii * _SETTLED < 1e-3 * abs(roots)).all(0))).size:
        nudged = monic[:, again].astype(complex)
        nudged[0] *= 1 + 1e-9j
        roots[:, again], radii[:, again] = _weierstrass(monic[:, again], _eigenvalues(nudged), rounds=40)
    radii *= np.where(is_usable, noise + _SETTLED, np.nan)
    return roots, radii


def small_eigenvalues(matrices: Array) -> tuple[Array, Array]:
    """Of matrices with up to three rows, as ``[root, matrix]``; and their errors, as in `find_roots`."""
    n = matrices.shape[-1]
    factors, signs = _leibniz(n)
    entries = np.ones((n * n + 1, len(matrices)), matrices.dtype)
    entries[:-1] = matrices.reshape(-1, n * n).T
    terms = entries.take(factors, 0).prod(0)
    p, sizes = (signs @ terms.view(float)).view(terms.dtype), abs(signs) @ abs(terms)
    with np.errstate(all="ignore"):
        return find_roots(p, 8 * EPS * (sizes / abs(p)).max(0))


@cache
def _leibniz(n: int) -> tuple[Array, Array]:
    """The terms of det(x·I − m): the entries of m in each, with n² for none; and their signs, as ``[power, term]``."""
    factors, signs = [], []
    for size in range(n + 1):
        for rows in itertools.combinations(range(n), size):
            for columns in itertools.permutations(rows):
                swaps = sum(left > right for left, right in itertools.combinations(columns, 2))
                factors.append([n * row + column for row, column in zip(rows, columns)] + [n * n] * (n - size))
                signs.append((-1.0) ** (size + swaps) * (np.arange(n + 1) == n - size))
    return np.transpose(factors), np.transpose(signs)


def _first_guesses(p: Array, near: Array | None) -> Array:
    if len(p) <= 4:
        return _by_formula(p)
    count = p.shape[1]
    if count <= _FEW:
        return _eigenvalues(p)
    if near is None:  # neighbours in a batch are mostly alike
        some = find_roots(p[:, _STRIDE // 2 :: _STRIDE].copy(), 0.0)[0]
        near = some.take(np.arange(count) // _STRIDE, 1, mode="clip")
    return near * (1 + 1e-3j)  # real guesses could never leave the real axis


def _eigenvalues(p: Array) -> Array:
    companion = np.zeros((p.shape[1], 1, 1), p.dtype) + np.eye(len(p) - 1, k=-1)
    companion[:, 0] = -p[-2::-1].T
    return np.ascontiguousarray(np.linalg.eigvals(companion).T, complex)


def _by_formula(p: Array) -> Array:
    """The roots of monic polynomials of degree 1, 2 or 3; the last by Cardano's formula."""
    if len(p) == 2:
        return -p[:1].astype(complex)
    if len(p) == 3:
        larger = _larger_root(p[1] / 2, p[0])
        return np.array([larger, p[0] / larger])
    centre = p[2] / -3
    third = p[1] / 3 - centre * centre
    cube = _larger_root((p[0] + centre * p[1]) / 2 - centre * centre * centre, -third * third * third)
    size, turns = np.cbrt(abs(cube)), np.exp(1j / 3 * np.angle(cube)) * _THIRDS
    return np.asarray(size * turns - third / size * turns.conj() + centre)


def _larger_root(half: Array, constant: Array) -> Array:
    """Of x² + 2·half·x + constant, with no cancellation."""
    square = half * half - constant
    if np.isrealobj(square):  # a complex square root costs several real ones
        spread = np.copysign(np.sqrt(abs(square)), half)
        return np.asarray(-half - spread * np.where(square < 0, 1j, 1))
    spread = np.sqrt(square)
    return np.asarray(-half - spread * np.copysign(1.0, (half.conj() * spread).real))


def _weierstrass(p: Array, roots: Array, rounds: int) -> tuple[Array, Array]:
    """Improve guesses at the roots of monic polynomials, until what is left of each value is rounding.

    Discs round the guesses, each as wide as the degree times its correction, hold all the roots between them. So
    besides the roots this returns those radii for a unit share of error in the coefficients, or NaN where unsettled.
    """
    n, distances = len(roots), np.ones_like(roots)
    for k in range(1, n):
        apart = roots[k:] - roots[:-k]
        distances[k:] *= apart
        distances[:-k] *= apart
    distances[-2::-2] *= -1  # each root was taken from the later ones, and not they from it
    values, sizes = evaluate(p.astype(complex, copy=False), roots), evaluate(abs(p), abs(roots))
    radii = n * sizes / abs(distances)
    is_settled = (abs(values) <= _SETTLED * sizes) & (radii > 0) & (radii < np.inf)
    left = np.flatnonzero(~is_settled.all(0))
    if not rounds or not left.size:
        radii[:, left] = np.nan
    elif len(left) == p.shape[1]:
        return _weierstrass(p, roots - values / distances, rounds - 1)
    else:
        better = roots.take(left, 1) - values.take(left, 1) / distances.take(left, 1)
        roots[:, left], radii[:, left] = _weierstrass(p.take(left, 1), better, rounds - 1)
    return roots, radii
