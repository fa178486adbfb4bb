"""Verdicts in exact arithmetic, which share no code with ctrlflow. Whole coefficients, highest power first."""

import math

import numpy as np


def whole(*arrays):
    """The power of two that makes every entry whole, and the arrays times it."""
    ratios = [[float(x).as_integer_ratio() for x in array.flat] for array in arrays]
    scale = max(below for ratio in ratios for _, below in ratio)
    scaled = [np.array([above * (scale // below) for above, below in ratio], object) for ratio in ratios]
    return scale, *(entries.reshape(array.shape) for entries, array in zip(scaled, arrays))


def reduced(p):
    return p // (math.gcd(*p) or 1)


def trim(p):
    return np.trim_zeros(np.array(p, object), "f")


def plus(p, q):
    size = max(len(p), len(q))
    return np.array([0] * (size - len(p)) + list(p), object) + np.array([0] * (size - len(q)) + list(q), object)


def polynomials(system):
    """The numerator and the denominator, in a multiple of s; a discrete system's in w, with z = (1 + w)/(1 − w).

    A gain at zero frequency within 1e-6 of 1 is divided out.
    """
    if hasattr(system, "den"):
        _, num, den = whole(system.num[0][0], system.den[0][0])
    else:
        scale, a, b, c, d = whole(system.A, system.B, system.C, system.D)
        den = characteristic(a)
        num, den = characteristic(a - b @ c) + (d[0, 0] - 1) * den, scale * den
        if system.dt:
            powers = np.array([scale**k for k in range(len(a), -1, -1)], object)
            num, den = num * powers, den * powers
    num = plus(num, 0 * den)
    if system.dt:
        num, den = bilinear(num), bilinear(den)
    if den[-1] and 10**6 * abs(num[-1] - den[-1]) <= abs(den[-1]):
        num, den = num * den[-1], den * num[-1]
    return np.split(reduced(np.append(num, den)), 2)


def characteristic(a):
    eye = np.eye(len(a), dtype=object)
    coefficients, product = [1], 0 * eye
    for k in range(1, len(a) + 1):
        product = a @ (product + coefficients[-1] * eye)
        coefficients.append(-np.trace(product) // k)
    return np.array(coefficients, object)


def bilinear(p):
    total, scale = p[:1], np.array([1], object)
    for coefficient in p[1:]:
        scale = np.convolve(scale, np.array([-1, 1], object))
        total = np.convolve(total, np.array([1, 1], object)) + coefficient * scale
    return total


def hurwitz(p):
    """Routh's test."""
    upper, lower = p[0::2], p[1::2]
    for _ in range(len(p) - 1):
        if upper[0] * lower[0] <= 0:
            return False
        row = [abs(lower[0]) * x - abs(upper[0]) * y for x, y in zip(upper[1:], [*lower[1:], 0])]
        upper, lower = lower, reduced(np.array(row, object))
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
            multiple = rest[0] if divisor[0] > 0 else -rest[0]
            rest = abs(divisor[0]) * rest
            rest[: len(divisor)] -= multiple * divisor
            rest = trim(rest)
        chain.append(-reduced(rest))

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
    return not len(slack) or (slack[-1] > 0 and (min(slack) >= 0 or positive_roots(slack) == 0))


def ring_of_six_stable(system):
    """Its waves have rational cosines."""
    num, den = polynomials(system)
    alike = den - num
    squares, cross = np.convolve(den, den) + np.convolve(num, num), np.convolve(den, num)
    return all(map(hurwitz, [alike[:-1] if alike[-1] == 0 else alike, den + num, squares - cross, squares + cross]))
