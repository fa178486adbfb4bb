"""The zeros of a quasi-polynomial within a disc.

They can run off to the right as well as to the left, so "the rightmost" need not exist. A Padé model locates them,
Newton's method refines them, and the turns of the phase round the disc prove that none is missing.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Array
from . import quasi, search
from .quasi import Quasi
from .ratio import tidy

MAX_PHASE = 200  # radius × delay
_DEFAULT_PHASE = 12


def zeros_within(given: Quasi, radius: float | None) -> Array:
    """Nearest to the origin first. A plain polynomial gives all of its zeros by default."""
    given = tidy(given, min((term.delay for term in given.terms), default=0.0))
    own = np.concatenate([[], *(polynomial.polyroots(row) for _, row in given.terms)]).astype(complex)
    span = given.longest_delay
    found = own
    if span:
        radius = radius or _DEFAULT_PHASE / span
        if radius * span > MAX_PHASE:
            raise ValueError(f"radius={radius:g} holds too many zeros. Pass at most {MAX_PHASE / span:g}.")
        found = _refined(given, _located(given, 1.2 * radius))
        _require_all(given, found, radius)
    found = found[abs(found) <= (radius or math.inf)]
    return found[np.lexsort((-found.imag, abs(found).round(12)))]


def _located(given: Quasi, radius: float) -> Array:
    den = Quasi([(0.0, polynomial.polypow([1, 1 / (2 * radius)], given.width - 1))])
    model = quasi.realise(den, given, 0.0).pade(math.ceil(radius * given.longest_delay / 1.2) + 8)
    found = model.statespace().zeros().astype(complex)
    return found[abs(found) < radius]


def _refined(given: Quasi, s: Array) -> Array:
    slope = Quasi((delay, polynomial.polysub(polynomial.polyder(row), delay * row)) for delay, row in given.terms)

    def step_at(s: Array) -> Array:
        step = given(s, s) / (slope(s, s) + 1e-300)
        return np.where(abs(step) * given.longest_delay < 0.3, step, 0)  # at a multiple zero the step is noise

    return search.newton(step_at, s, 0.0, 0.0, rounds=6)[0]


def _require_all(given: Quasi, found: Array, radius: float) -> None:
    edges = np.sort(np.concatenate([[radius, 1.15 * radius], abs(found).clip(radius, 1.15 * radius)]))
    widest = int(np.diff(edges).argmax())
    clear = edges[widest : widest + 2].mean()  # a circle that keeps away from the zeros
    circle = clear * np.exp(2j * np.pi * np.linspace(0, 1, 40_001))
    values = given(circle, circle)
    turns = round(np.angle(values[1:] / values[:-1]).sum() / (2 * np.pi))
    inside = found[abs(found) < clear]
    sizes = sum(polynomial.polyval(abs(inside) + 1e-3 * radius, abs(row)) * np.exp(-delay * inside.real)
                for delay, row in given.terms)  # fmt: skip
    if turns != len(inside) or (abs(given(inside, inside)) > 1e-8 * sizes).any():
        raise ValueError(f"Some zeros within radius={radius:g} are lost in rounding. Pass a smaller radius.")
