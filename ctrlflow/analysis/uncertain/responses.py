"""Frequency responses as formulas in the parameters and in ω², which can be divided by s without rounding.

Every follower has G(0) = 1, so no bound on 1 − |G|² is above zero until ω² has been divided out of it.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...wiring.bounds import formulas
from ...wiring.bounds.formulas import Number, Unbounded, bessel, total

Polynomial = list[Number]  # from the constant term up
Most = Callable[[Number], float]  # a bound on a formula's size over the box


class Phasor(NamedTuple):
    """real + jω·rest, where ω² is `square`."""

    real: Number
    rest: Number
    square: Number

    def plus(self, other: "Phasor") -> "Phasor":
        return Phasor(total([self.real, other.real]), total([self.rest, other.rest]), self.square)

    def times(self, other: "Phasor") -> "Phasor":
        (a, b, square), (c, d, _) = self, other
        return Phasor(total([a * c, -square * b * d]), total([a * d, b * c]), square)

    @property
    def conjugate(self) -> "Phasor":
        return self._replace(rest=-self.rest)

    @property
    def power(self) -> Number:
        """Its size, squared."""
        return self.real * self.real + self.square * self.rest * self.rest


class Response:
    """A function of s with real coefficients, on the imaginary axis."""

    square: Number
    value: Phasor
    at_zero: Number
    over_s: "Response"  # of what is left without `at_zero`

    @cached_property
    def size(self) -> Number:
        return formulas.apply("sqrt", self.value.power) if self.value.rest != 0 else abs(self.value.real)

    def growth(self, most: Most) -> dict[int, float]:
        """Powers of |s| and their weights, whose sum bounds its size on the whole right half-plane."""
        raise NotImplementedError

    def __add__(self, other: "Response") -> "Response":
        return Sum([self, other], self.square)

    def __sub__(self, other: "Response") -> "Response":
        return self + other * -1.0

    def __mul__(self, other: Any) -> "Response":
        return Product(self, other if isinstance(other, Response) else Powers([other], self.square))

    @property
    def mirrored(self) -> "Response":
        """At −s, which on the axis is its conjugate."""
        return Mirrored(self)


class Powers(Response):
    """A polynomial in s."""

    def __init__(self, coefficients: Polynomial, square: Number):
        self.coefficients, self.square, self.at_zero = coefficients, square, coefficients[0] if coefficients else 0.0

    @cached_property
    def value(self) -> Phasor:  # type: ignore[override]
        parts = (total(x * (-self.square) ** k for k, x in enumerate(self.coefficients[odd::2])) for odd in (0, 1))
        return Phasor(*parts, self.square)  # type: ignore[call-arg]

    @cached_property
    def over_s(self) -> Response:  # type: ignore[override]
        return Powers(self.coefficients[1:], self.square)

    def growth(self, most: Most) -> dict[int, float]:
        return {power: most(x) for power, x in enumerate(self.coefficients) if x != 0}


class Delay(Response):
    size = at_zero = 1.0

    def __init__(self, seconds: Number, square: Number):
        self.seconds, self.square = seconds, square
        phase = square * seconds * seconds
        self.value = Phasor(bessel(-1, phase), -seconds * bessel(0, phase), square)

    @cached_property
    def over_s(self) -> Response:  # type: ignore[override]
        return Window(self.seconds, 0, self.square) * -self.seconds

    def growth(self, most: Most) -> dict[int, float]:
        return {0: 1.0}


class Window(Response):
    """∫ t^moment·e^(−s·length·t) dt, from 0 to 1."""

    def __init__(self, length: Number, moment: int, square: Number):
        self.length, self.moment, self.square, self.at_zero = length, moment, square, 1 / (moment + 1)

    @cached_property
    def value(self) -> Phasor:  # type: ignore[override]
        """About its middle, each Legendre polynomial gives a spherical Bessel function."""
        half = self.length * 0.5
        weights = np.polynomial.legendre.poly2leg(np.polynomial.polynomial.polypow([0.5, 0.5], self.moment)).tolist()
        terms = [weight * (-half) ** n * bessel(n, self.square * half * half) for n, weight in enumerate(weights)]
        return Powers(terms, self.square).value.times(Delay(half, self.square).value)

    @cached_property
    def size(self) -> Number:
        return super().size if self.moment else abs(bessel(0, self.square * self.length * self.length * 0.25))

    @cached_property
    def over_s(self) -> Response:  # type: ignore[override]
        plain, higher = (Window(self.length, moment, self.square) for moment in (0, self.moment + 1))
        return (higher - plain) * (self.length * self.at_zero)

    def growth(self, most: Most) -> dict[int, float]:
        pace = most(1 / self.length) if self.length != 0 else math.inf
        return {-1: 2 * pace} if math.isfinite(pace) else {0: self.at_zero}


class Sum(Response):
    def __init__(self, parts: Sequence[Response], square: Number):
        self.parts, self.square = parts, square

    @cached_property
    def value(self) -> Phasor:  # type: ignore[override]
        return Phasor(*(total(part.value[k] for part in self.parts) for k in (0, 1)), self.square)  # type: ignore[call-arg]

    @cached_property
    def at_zero(self) -> Number:  # type: ignore[override]
        found = total(part.at_zero for part in self.parts)
        return 0.0 if formulas.is_zero(found) else found

    @cached_property
    def over_s(self) -> Response:  # type: ignore[override]
        return Sum([part.over_s for part in self.parts], self.square)

    def growth(self, most: Most) -> dict[int, float]:
        return _added([pair for part in self.parts for pair in part.growth(most).items()])


class Product(Response):
    def __init__(self, first: Response, second: Response):
        self.first, self.second, self.square = first, second, first.square

    @cached_property
    def value(self) -> Phasor:  # type: ignore[override]
        return self.first.value.times(self.second.value)

    @cached_property
    def size(self) -> Number:
        return self.first.size * self.second.size

    @cached_property
    def at_zero(self) -> Number:  # type: ignore[override]
        return 0.0 if (first := self.first.at_zero) == 0 else first * self.second.at_zero

    @cached_property
    def over_s(self) -> Response:  # type: ignore[override]
        first, second = self.first, self.second
        if first.at_zero == 0:
            return first.over_s * second
        if second.at_zero == 0:
            return first * second.over_s
        return first.over_s * second + second.over_s * first.at_zero

    def growth(self, most: Most) -> dict[int, float]:
        others = self.second.growth(most).items()
        return _added([(k + n, x * y) for k, x in self.first.growth(most).items() for n, y in others])


class Mirrored(Response):
    def __init__(self, original: Response):
        self.original, self.square = original, original.square
        self.value, self.at_zero = original.value.conjugate, original.at_zero

    @cached_property
    def over_s(self) -> Response:  # type: ignore[override]
        return self.original.over_s.mirrored * -1.0


class OnTheAxis(Response):
    """s·(real + j·imaginary), for two formulas that hold on the axis alone, as the aliases of a sampled signal do."""

    at_zero = 0.0

    def __init__(self, real: Number, imaginary: Number, square: Number):
        self.square, self.value = square, Phasor(-formulas.apply("sqrt", square) * imaginary, real, square)

    @property
    def over_s(self) -> Response:  # type: ignore[override]
        raise Unbounded("its aliases count at zero frequency")


def _added(terms: list[tuple[int, float]]) -> dict[int, float]:
    return {power: sum(x for own, x in terms if own == power) for power in {power for power, _ in terms}}


def in_terms_of(x: Response, coefficients: Polynomial) -> Response:
    """The polynomial in x, which is s or δ."""
    if isinstance(x, Powers):
        return Powers(coefficients, x.square)
    found: Response = Powers(coefficients[-1:], x.square)
    for own in coefficients[-2::-1]:
        found = x * found if own == 0 else x * found + Powers([own], x.square)
    return found
