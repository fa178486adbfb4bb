"""Smooth formulas in a few variables. Like terms and like factors cancel as they are built, and a constant is a float.

Bounds on x − x are twice as wide as those on x, so what cancels here is what makes bounds tight.
"""

import itertools
import math
import weakref
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from ..graph.operations import OPERATIONS

Number = Any  # a Formula, or a float
VARIABLE, SUM, PRODUCT, POWER, BESSEL, NOISE = "variable", "sum", "product", "power", "bessel", "noise"
_CANCELS = 1e-13  # a sum this small beside its terms is zero, as the linear models take it
_LONG = 40  # operations
_TINY = 1e-200  # a weight under this could round to zero, and take its term with it
_MOST_TERMS = 2000  # of a formula that is multiplied out
_known: weakref.WeakValueDictionary[Any, "Formula"] = weakref.WeakValueDictionary()
_counter = itertools.count()


class Unbounded(Exception):
    """No bounds can be found for this law. The text says what stands in the way."""


class Formula:
    """Equal ones are one object. `variables` has a bit for each that it depends on.

    A sum's `data` are its constant and each argument's weight, and a product's are each argument's whole exponent.
    """

    __slots__ = ("__weakref__", "arguments", "data", "operation", "order", "variables")

    def __init__(self, operation: str, arguments: tuple["Formula", ...], data: Any):
        self.operation, self.arguments, self.data, self.order = operation, arguments, data, next(_counter)
        self.variables: int = 1 << data if operation == VARIABLE else 0
        for argument in arguments:
            self.variables |= argument.variables

    def __add__(self, other: Number) -> Number:
        return total([self, other])

    def __sub__(self, other: Number) -> Number:
        return total([self, -other])

    def __rsub__(self, other: Number) -> Number:
        return total([other, -self])

    def __neg__(self) -> Number:
        return self * -1.0

    def __mul__(self, other: Number) -> Number:
        if isinstance(other, Formula):
            return _product([(self, 1), (other, 1)])
        constant, terms = _terms(self)
        return _sum(constant * other, {part: weight * other for part, weight in terms.items()})

    def __truediv__(self, other: Number) -> Number:
        return self * other**-1.0

    def __rtruediv__(self, other: Number) -> Number:
        return self**-1.0 * other

    def __pow__(self, exponent: Number) -> Number:
        return apply("power", self, exponent)

    def __abs__(self) -> Number:
        return _formula("abs", (self,))

    __radd__, __rmul__ = __add__, __mul__

    def __array_ufunc__(self, function: Any, method: str, *arguments: Any) -> Number:
        """So that the table of operations can give derivatives as formulas."""
        return apply(function.__name__, *arguments)


def _formula(operation: str, arguments: tuple[Formula, ...] = (), data: Any = None) -> Formula:
    if (found := _known.get(key := (operation, arguments, data))) is None:
        found = _known[key] = Formula(operation, arguments, data)
    return found


def variable(index: int) -> Formula:
    return _formula(VARIABLE, (), index)


def noise(size: Number, source: Any) -> Number:
    """Something unknown, of at most this size. Those from unlike sources never cancel."""
    return _formula(NOISE, (), source) * size


def bessel(order: int, square: Number) -> Number:
    """j(x)/x^order for the spherical Bessel function j, where x² is given. Order −1 is cos x, and 0 is sin(x)/x."""
    return _formula(BESSEL, (square,), order) if isinstance(square, Formula) else float(bessel_value(order, square))


def bessel_value(order: int, square: Any) -> Any:
    if order <= 0:
        root = np.sqrt(np.maximum(square, 1e-300))
        return np.cos(root) if order else np.sin(root) / root
    return special.hyp0f1(order + 1.5, -square / 4) / math.prod(range(1, 2 * order + 2, 2))


def variables_of(*numbers: Number) -> int:
    found = 0
    for number in numbers:
        found |= getattr(number, "variables", 0)
    return found


def _by_order(parts: Mapping[Formula, Any]) -> tuple[tuple[Formula, ...], tuple[Any, ...]]:
    kept = sorted((part for part, x in parts.items() if x), key=lambda part: part.order)
    return tuple(kept), tuple(parts[part] for part in kept)


def _terms(number: Number) -> tuple[float, dict[Formula, float]]:
    if not isinstance(number, Formula):
        return float(number), {}
    if number.operation == SUM:
        return number.data[0], dict(zip(number.arguments, number.data[1:]))
    return 0.0, {number: 1.0}


def _sum(constant: float, terms: Mapping[Formula, float]) -> Number:
    parts, weights = _by_order(terms)
    if not parts or (not constant and weights == (1,)):
        return parts[0] if parts else float(constant)
    return _formula(SUM, parts, tuple(float(x) + 0.0 for x in (constant, *weights)))


def _added(first: float, second: float) -> float:
    return 0.0 if abs(first + second) < _CANCELS * abs(first) else first + second


def total(numbers: Iterable[Number]) -> Number:
    constant, terms = 0.0, dict[Formula, float]()
    for own, more in map(_terms, numbers):
        constant = _added(constant, own)
        for part, weight in more.items():
            terms[part] = _added(terms.get(part, 0.0), weight)
    return _sum(constant, terms)


def _product(factors: Iterable[tuple[Number, int]]) -> Number:
    scale, exponents = 1.0, dict[Formula, int]()
    for factor, exponent in factors:
        constant, terms = _terms(factor)
        largest = max([*terms.values(), constant], key=abs)
        scale *= largest**exponent
        if terms:  # with its largest weight taken out, so that it is the same factor as its multiples
            if 0 < abs(scale) < _TINY:
                raise Unbounded("its numbers differ too much in size")
            factor = _sum(constant / largest, {part: weight / largest for part, weight in terms.items()})
            for part, own in zip(factor.arguments, factor.data) if factor.operation == PRODUCT else [(factor, 1)]:
                exponents[part] = exponents.get(part, 0) + own * exponent
    parts, powers = _by_order(exponents)
    if not parts:
        return scale
    return (parts[0] if powers == (1,) else _formula(PRODUCT, parts, powers)) * scale


def _power(x: Number, y: Number) -> Number:
    if isinstance(y, Formula):
        return apply("exp", y * apply("log", x))
    return _product([(x, int(y))]) if float(y).is_integer() else _formula(POWER, (x,), float(y))


_COMPOSED: dict[str, Callable[..., Number]] = {
    "add": lambda x, y: total([x, y]),
    "subtract": lambda x, y: total([x, -y]),
    "multiply": lambda x, y: x * y if isinstance(x, Formula) else y * float(x),
    "divide": lambda x, y: _product([(x, 1), (y, -1)]),
    "negative": lambda x: -x,
    "power": _power,
    "hypot": lambda x, y: apply("sqrt", x * x + y * y),
    "logaddexp": lambda x, y: y + apply("log1p", apply("exp", x - y)),
    "tan": lambda x: apply("sin", x) / apply("cos", x),
}


def apply(operation: str, *arguments: Number) -> Number:
    """One of the graph's smooth operations."""
    if not any(isinstance(own, Formula) for own in arguments) and operation not in ("add", "subtract"):
        with np.errstate(all="ignore"):
            return float(OPERATIONS[operation].on_arrays(*map(np.float64, arguments)))
    if operation in _COMPOSED:
        return _COMPOSED[operation](*arguments)
    if len(arguments) > 1:
        raise Unbounded(f"it calls {operation}")
    return _formula(operation, arguments)


def substituted(number: Number, values: Mapping[Formula, Number], done: dict[Formula, Number] | None = None) -> Number:
    """With these values for some variables."""
    mask, known = variables_of(*values), dict(values) if done is None else done

    def visit(own: Number) -> Number:
        if not variables_of(own) & mask:
            return own
        if own not in known:
            known[own] = values[own] if own in values else _rebuilt(own, [*map(visit, own.arguments)])
        return known[own]

    return visit(number)


def _rebuilt(own: Formula, arguments: list[Number]) -> Number:
    if own.operation == SUM:
        return total([own.data[0], *(x * weight for x, weight in zip(arguments, own.data[1:]))])
    if own.operation == PRODUCT:
        return _product(zip(arguments, own.data))
    return apply(own.operation, *arguments, *[own.data] * (own.operation == POWER))


def derivative(number: Number, by: Formula) -> Number:
    known: dict[Formula, Number] = {by: 1.0}

    def visit(own: Number) -> Number:
        if not variables_of(own) & by.variables:
            return 0.0
        if own not in known:
            moving = [(i, x) for i, x in enumerate(own.arguments) if x.variables & by.variables]
            known[own] = total(_partial(own, i) * visit(x) for i, x in moving)
        return known[own]

    return visit(number)


def _partial(own: Formula, i: int) -> Number:
    if own.operation == SUM:
        return own.data[1 + i]
    if own.operation == PRODUCT:
        return own / own.arguments[i] * own.data[i]
    return OPERATIONS[own.operation].partials[0](own, *own.arguments, *[own.data] * (own.operation == POWER))


def is_zero(number: Number) -> bool:
    """Whether it cancels once it is multiplied out."""
    with suppress(ArithmeticError):
        value, size = _tried(number, {})
        if abs(value) > 1e-6 * size:  # which is far quicker to see
            return False
    return _multiplied_out(number) == 0


def simplest(number: Number) -> Number:
    """Multiplied out, if enough then cancels to make it shorter."""
    if is_zero(number):
        return 0.0
    return min(number, _multiplied_out(number), key=_length) if _length(number) < _LONG else number


def _length(number: Number) -> int:
    """How many operations it has, counted up to `_LONG`."""
    seen, waiting = set[Formula](), [number] * isinstance(number, Formula)
    while waiting and len(seen) < _LONG:
        if (own := waiting.pop()) not in seen:
            seen.add(own)
            waiting += own.arguments
    return len(seen)


def _tried(own: Number, known: dict[Formula, tuple[float, float]]) -> tuple[float, float]:
    """Its value and the size of its terms, with an arbitrary number for anything but a sum or a product."""
    if not isinstance(own, Formula):
        return own, abs(own)
    if own not in known:
        if own.operation == SUM:
            terms = [(1.0, 1.0), *(_tried(x, known) for x in own.arguments)]
            known[own] = (
                sum(weight * value for weight, (value, _) in zip(own.data, terms)),
                sum(abs(weight) * size for weight, (_, size) in zip(own.data, terms)),
            )
        elif own.operation == PRODUCT:
            factors = [(*_tried(x, known), n) for x, n in zip(own.arguments, own.data)]
            known[own] = (
                math.prod(value**n for value, _, n in factors),
                math.prod((size if n > 0 else abs(value)) ** n for value, size, n in factors),
            )
        else:
            known[own] = (1 + own.order * math.e % 1,) * 2
    return known[own]


def _multiplied_out(number: Number) -> Number:
    if not isinstance(number, Formula) or number.operation not in (SUM, PRODUCT):
        return number
    if number.operation == SUM:
        return _rebuilt(number, [*map(_multiplied_out, number.arguments)])
    terms: list[Number] = [1.0]
    for factor, exponent in zip(number.arguments, number.data):
        if exponent < 0 or factor.operation != SUM:
            terms = [factor**exponent * term for term in terms]
            continue
        constant, parts = _terms(_multiplied_out(factor))
        for _ in range(exponent):
            terms = [term * x for term in terms for x in (constant, *(own * weight for own, weight in parts.items()))]
            if len(terms) > _MOST_TERMS:
                return number
    return total(terms)
