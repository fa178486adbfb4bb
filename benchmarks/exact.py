"""Verdicts in exact rational arithmetic, which share no code with ctrlflow. Highest power first."""

from fractions import Fraction

import numpy as np


def exactly(values):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values, float))


def trim(p):
    return np.trim_zeros(np.array(p, object), "f")


def plus(p, q):
    size = max(len(p), len(q))
    return np.array([0] * (size - len(p)) + list(p), object) + np.array([0] * (size - len(q)) + list(q), object)


def polynomials(system):
    """The numerator and the denominator, in s; a discrete system's in w, with z = (1 + w)/(1 − w)."""
    if hasattr(system, "den"):
        num, den = exactly(system.num[0][0]), exactly(system.den[0][0])
    else:
        a, b, c, d = (exactly(m) for m in (system.A, system.B, system.C, system.D))
        den = characteristic(a)
        num = characteristic(a - b @ c) + (d[0, 0] - 1) * den
    num = plus(num, 0 * den)
    return (bilinear(num), bilinear(den)) if system.dt else (num, den)


def characteristic(a):
    eye = exactly(np.eye(len(a)))
    coefficients, product = [Fraction(1)], 0 * eye
    for k in range(1, len(a) + 1):
        product = a @ (product + coefficients[-1] * eye)
        coefficients.append(-np.trace(product) / k)
    return np.array(coefficients, object)


def bilinear(p):
    total, scale = p[:1], np.array([1], object)
    for coefficient in p[1:]:
        scale = np.convolve(scale, np.array([-1, 1], object))
        total = np.convolve(total, np.array([1, 1], object)) + coefficient * scale
    return total


def hurwitz(p):
    """Routh's test."""
    upper, lower = list(p[0::2]), list(p[1::2])
    for _ in range(len(p) - 1):
        if upper[0] * lower[0] <= 0:
            return False
        ratio, padded = upper[0] / lower[0], [*lower[1:], 0]
        upper, lower = lower, [x - ratio * y for x, y in zip(upper[1:], padded)]
    return True


def squared_size(p):
    """|p(jω)|² as a polynomial in ω²."""
    signs = np.array([(-1) ** k for k in range(len(p))][::-1], object)
    return np.convolve(p, p * signs)[::2] * signs


def positive_roots(p):
    """Sturm's count."""
    chain = [p, trim(p[:-1] * np.array(range(len(p) - 1, 0, -1), object))]
    while len(chain[-1]) > 1:
        rest, divisor = chain[-2], chain[-1]
        while len(rest) >= len(divisor):
            rest = trim([*(rest[1 : len(divisor)] - rest[0] / divisor[0] * divisor[1:]), *rest[len(divisor) :]])
        chain.append(-rest)

    def changes(end):
        signs = [q[end] > 0 for q in chain if len(q) and q[end]]
        return sum(x != y for x, y in zip(signs, signs[1:], strict=False))  # noqa: RUF007

    return changes(-1) - changes(0)


def string_stable(system):
    """A curve that only touches 1 away from zero frequency counts as unstable, which is the stricter."""
    num, den = polynomials(system)
    if not hurwitz(den):
        return False
    slack = np.trim_zeros(squared_size(den) - squared_size(num))
    return not len(slack) or (slack[-1] > 0 and positive_roots(slack) == 0)


def ring_of_six_stable(system):
    """Its waves have rational cosines."""
    num, den = polynomials(system)
    alike = den - num
    squares, cross = np.convolve(den, den) + np.convolve(num, num), np.convolve(den, num)
    return all(map(hurwitz, [alike[:-1] if alike[-1] == 0 else alike, den + num, squares - cross, squares + cross]))
