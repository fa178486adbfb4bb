"""Compiled work on short polynomials, whose coefficients run from the constant term up."""

import math

import numpy as np

from .._checks import Array
from .._numba import shared
from ..linear.realisation import EPS

MAX_DEPTH = 60


@shared
def fill(out: Array, p: Array) -> None:
    """Copy `p`, and pad it with zeros."""
    for i in range(len(out)):
        out[i] = p[i] if i < len(p) else 0.0


@shared
def times(out: Array, p: Array, sign: float) -> None:
    """Multiply `out` by p(sign·x), in place."""
    for i in range(len(out) - 1, -1, -1):
        total, power = 0.0, 1.0
        for j in range(min(i + 1, len(p))):
            total += out[i - j] * p[j] * power
            power *= sign
        out[i] = total


@shared
def shift(p: Array, by: float) -> None:
    """Turn p(x) into p(x + by)."""
    for i in range(len(p) - 1):
        for j in range(len(p) - 2, i - 1, -1):
            p[j] += by * p[j + 1]


@shared
def add_square(out: Array, size: Array, p: Array, weight: float) -> None:
    """Add weight·|p(jω)|², as a polynomial in ω², to `out`, and the sizes of its terms to `size`."""
    for i in range(len(p)):
        for j in range(i, len(p), 2):
            term = p[i] * p[j] * (1 if i == j else -2 if (j - i) % 4 else 2) * weight
            out[(i + j) // 2] += term
            size[(i + j) // 2] += abs(term)


@shared
def is_positive(p: Array, stack: Array) -> int:
    """1 if p(x) > 0 for every x from 0 to infinity, −1 if not, and 0 if undecided.

    The half-line maps onto an interval, where p lies within its Bernstein coefficients. Halving the interval
    closes them in on the curve, so no dip is missed.
    """
    n = len(p) - 1
    if not (p[0] > 0 and p[n] > 0):
        return -1
    scale, factor = (p[0] / p[n]) ** (1 / max(n, 1)), 1.0
    for i in range(n + 1):
        stack[0, i] = p[i] * factor
        factor *= scale * (i + 1) / max(n - i, 1)
    top = 0
    for _ in range(40 * MAX_DEPTH):
        if top < 0:
            return 1
        piece, lowest = stack[top], math.inf
        for i in range(n + 1):
            lowest = min(lowest, piece[i])
        if lowest >= 0:
            top -= 1
            continue
        if top + 1 == len(stack):
            break
        left = stack[top + 1]
        for k in range(n + 1):
            left[k] = piece[0]
            for i in range(n - k):
                piece[i] = (piece[i] + piece[i + 1]) / 2
        if not piece[0] > 0:
            return -1
        top += 1
    return 0


@shared
def _first_guesses(p: Array, roots: Array) -> None:
    """Circles whose radii come from the upper hull of the coefficients' logarithms."""
    start = 0
    while start < len(roots):
        end, slope = start + 1, -math.inf
        for j in range(start + 1, len(p)):
            rise = math.log((abs(p[j]) + 1e-300) / (abs(p[start]) + 1e-300)) / (j - start)
            if rise >= slope:
                end, slope = j, rise
        for k in range(start, end):
            roots[k] = np.exp(-slope + 1j * (2 * math.pi * (k - start) / (end - start) + 0.7 + start))
        start = end


@shared
def _size(z: complex) -> float:
    return abs(z.real) + abs(z.imag)


@shared
def find_roots(p: Array, roots: Array, errors: Array, warm: bool, noise: float) -> bool:
    """All roots by Aberth's iteration, from those in `roots` if `warm`. False if it doesn't settle.

    `errors` estimates how far each could move if the coefficients were off by the share `noise`.
    """
    n = len(roots)
    for attempt in range(0 if warm else 1, 2):
        if attempt:
            _first_guesses(p, roots)
        for k in range(n):
            roots[k] *= 1 + 1e-4j  # real guesses could never leave the real axis
            errors[k] = -1
        left = n
        for _ in range(80 if attempt else 12):
            for k in range(n):
                if errors[k] >= 0:
                    continue
                z, value, slope = roots[k], p[n] + 0j, 0j
                size, radius = _size(value), math.sqrt(z.real**2 + z.imag**2)
                for i in range(n - 1, -1, -1):
                    slope, value = slope * z + value, value * z + p[i]
                    size = size * radius + _size(p[i])
                if _size(value) <= 8 * EPS * size:
                    errors[k], left = noise * size / _size(slope), left - 1
                    continue
                pull = 0j
                for j in range(n):
                    if j != k:
                        apart = z - roots[j]
                        pull += apart.conjugate() * (1 / (apart.real**2 + apart.imag**2))
                below = slope - value * pull
                roots[k] = z - value * below.conjugate() * (1 / (below.real**2 + below.imag**2))
            if left == 0:
                # Two guesses on one simple root would hide another root; the sum of the roots shows that.
                total, spread = p[n - 1] * p[n].conjugate() * (1 / abs(p[n]) ** 2), 0.0
                for k in range(n):
                    total, spread = total + roots[k], spread + errors[k] + 1e-9 * _size(roots[k])
                if _size(total) <= spread:
                    return True
                break
    return False
