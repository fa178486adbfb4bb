"""A system of one input and one output as a ratio of quasi-polynomials. Unlike matrices, that can be improper."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Array
from . import cancelling, quasi
from .quasi import Quasi
from .realisation import Realisation


class Ratio(NamedTuple):
    num: Quasi
    den: Quasi
    conserved: int = 0  # as in `Realisation`

    @classmethod
    def of(cls, system: Realisation) -> "Ratio":
        den, ((num,),) = quasi.fraction(system)
        return cls(num, den, system.conserved)

    def at(self, s: Array) -> Array:
        if self.conserved:
            return cancelling.evaluate(self.num, s, self.conserved) / cancelling.evaluate(self.den, s, self.conserved)
        return self.num(s, s) / self.den(s, s)

    def plus(self, other: "Ratio") -> "Ratio":
        num = self.num * other.den + other.num * self.den
        return Ratio(num, self.den * other.den, self.conserved + other.conserved)

    def times(self, other: "Ratio") -> "Ratio":
        return Ratio(self.num * other.num, self.den * other.den, self.conserved + other.conserved)

    def over(self, other: "Ratio") -> "Ratio":
        num, den = tidy(self.num * other.den), tidy(self.den * other.num)
        if not den.terms:
            raise ValueError("The divisor is zero at every frequency. Divide by another system.")
        early, late = (min((term.delay for term in part.terms), default=np.inf) for part in (num, den))
        if early < late * (1 - 1e-12):
            raise ValueError(
                f"The quotient is a predictor: it would answer {late - early:g} s before its input. Multiply by "
                f"cf.delay({late - early:g}) before you divide."
            )
        return Ratio(tidy(num, late), tidy(den, late), self.conserved + other.conserved)

    def realisation(self) -> Realisation | None:
        """None where the system would differentiate its input."""
        num, den = tidy(self.num), tidy(self.den)
        prompt = next((len(term.coefficients) for term in den.terms if not term.delay), 0)
        return quasi.realise(den, num, 0.0, self.conserved) if prompt >= max(num.width, den.width) else None

    def cancelled(self, tolerance: float) -> "Ratio":
        """Without the poles and zeros that every term shares, and with those counted that the delays cancel at zero."""
        num, den = (_without_rounding(tidy(part)) for part in (self.num, self.den))
        if not num.terms:
            return Ratio(num, quasi.ONE)
        rows = [term.coefficients for term in (*num.terms, *den.terms)]
        while (root := _shared_root(rows, tolerance)) is not None:
            for factor in {root, root.conjugate()}:
                rows = [_deflated(row, factor) for row in rows]
            rows = [row.real for row in rows]
        terms = [(term.delay, row) for term, row in zip((*num.terms, *den.terms), rows)]
        num, den = Quasi(terms[: len(num.terms)]), Quasi(terms[len(num.terms) :])
        return Ratio(num, den, cancelling.shared_order(den, [num], tolerance))


def tidy(given: Quasi, earlier: float = 0.0) -> Quasi:
    """With each delay this much `earlier`, delays that differ by rounding joined, and no zeros at the top."""
    joined = Quasi((max(round(float(delay) - earlier, 13), 0.0), own) for delay, own in given.terms)
    return Quasi((delay, np.trim_zeros(own, "b")) for delay, own in joined.terms)


def _without_rounding(given: Quasi) -> Quasi:
    """Without terms that should have cancelled, as those of a Smith predictor with an exact model do."""
    size = sum(abs(quasi.pad(own, given.width)) for _, own in given.terms)
    size = np.maximum(size, 1e-3 * np.median(size))
    return Quasi(term for term in given.terms if (abs(quasi.pad(term.coefficients, given.width)) > 1e-13 * size).any())


def _shared_root(rows: list[Array], tolerance: float) -> complex | None:
    """The point at which all the polynomials come nearest to zero, if that is within their rounding."""
    if min(map(len, rows)) < 2:
        return None
    roots = np.concatenate([polynomial.polyroots(row) for row in rows]).astype(complex)
    sizes = abs(roots[abs(roots) > 1e-4])
    # Near zero a root's own size gives no scale for the rounding, so the other roots do.
    least = 1e-2 * np.median(sizes) if sizes.size else 1e-2
    candidates = np.concatenate([[0], roots.real, roots[roots.imag > 0] if min(map(len, rows)) > 2 else []])
    scale = np.maximum(abs(candidates), least)
    misses = np.max([abs(polynomial.polyval(candidates, p)) / polynomial.polyval(scale, abs(p)) for p in rows], axis=0)
    best = int(np.argmax(misses <= max(misses.min(), 1e-13)))
    return complex(candidates[best]) if misses[best] <= tolerance else None


def _deflated(row: Array, root: complex) -> Array:
    """Divided by s − root, from both ends towards the largest term, which keeps the rounding small."""
    downward = np.polydiv(row[::-1], [1, -root])[0][::-1]
    if not root:
        return downward
    upward = np.polydiv(row, [-root, 1])[0]
    largest = int(np.argmax(abs(row) * abs(root) ** np.arange(len(row))))
    return np.append(upward[:largest], downward[largest:])
