"""Sums of polynomials and delays, and a system as a ratio of two of them.

Coefficients run along the last axis from the constant term up. Leading axes stand for many designs at once. The
variable is s, or δ = (z − 1)/period: a short period crowds the roots together in z, but not in δ.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from . import sampling
from .blocks import Block, wire
from .realisation import Realisation, observer_form

MAX_STATES, MAX_DELAYS = 60, 8  # of a system that is turned into a fraction
_ENTRIES = 2_000_000  # of matrices at once


class Term(NamedTuple):
    delay: Any
    coefficients: Array


def _key(delay: Any) -> Any:
    """Equal for two delays that are equal in every design."""
    if isinstance(delay, float):
        return delay
    delay = np.asarray(delay, float)
    return float(delay.flat[0]) if delay.size and (delay == delay.flat[0]).all() else delay.tobytes()


class Quasi:
    """A quasi-polynomial: the sum of polynomial(x)·e^{−s·delay} over its terms, which have distinct delays."""

    __array_ufunc__ = None  # so that an array on the left defers to our operators

    def __init__(self, terms: Iterable[tuple[Any, Array]] = ()):
        self.terms: list[Term] = []
        places: dict[Any, int] = {}
        for delay, coefficients in terms:
            if (twin := places.get(key := _key(delay))) is not None:
                self.terms[twin] = Term(delay, _sum(self.terms[twin].coefficients, coefficients))
            elif coefficients.any():
                places[key] = len(self.terms)
                self.terms.append(Term(delay, coefficients))

    @classmethod
    def total(cls, parts: Iterable["Quasi"]) -> "Quasi":
        return cls(term for part in parts for term in part.terms)

    @classmethod
    def of(cls, *coefficients: Any, delay: Any = 0.0) -> "Quasi":
        return cls([(delay, np.stack(np.broadcast_arrays(*coefficients), axis=-1).astype(float))])

    @classmethod
    def stack(cls, members: Sequence["Quasi"]) -> "Quasi":
        """Several single ones as one batch. A member's undelayed term goes first."""
        count, width = max(len(m.terms) for m in members), max(m.width for m in members)
        delays, coefficients = np.zeros((count + 1, len(members))), np.zeros((count + 1, len(members), width))
        for i, member in enumerate(members):
            places = itertools.count(1)
            for delay, own in member.terms:
                place = next(places) if delay else 0
                delays[place, i], coefficients[place, i, : len(own)] = delay, own
        return cls(zip(delays, coefficients))

    def __add__(self, other: "Quasi") -> "Quasi":
        return Quasi([*self.terms, *other.terms])

    def __sub__(self, other: "Quasi") -> "Quasi":
        return self + other * -1.0

    def __mul__(self, other: Any) -> "Quasi":
        if not isinstance(other, Quasi):
            return Quasi((delay, own * np.asarray(other)[..., None]) for delay, own in self.terms)
        pairs = itertools.product(self.terms, other.terms)
        return Quasi((a.delay + b.delay, _product(a.coefficients, b.coefficients)) for a, b in pairs)

    __rmul__ = __mul__

    @property
    def width(self) -> int:
        return max((term.coefficients.shape[-1] for term in self.terms), default=1)

    @property
    def longest_delay(self) -> float:
        return max((float(np.max(term.delay)) for term in self.terms), default=0.0)

    @property
    def at_zero(self) -> Any:
        return sum(term.coefficients[..., 0] for term in self.terms)

    @property
    def has_factor_x(self) -> Any:
        return reduce(np.logical_and, (term.coefficients[..., 0] == 0 for term in self.terms), np.True_)

    def over_x(self, where: Any) -> "Quasi":
        """Divided by x, in the designs `where` that is a factor."""
        where = np.asarray(where)[..., None]
        return Quasi((delay, np.where(where, np.roll(own, -1, axis=-1), own)) for delay, own in self.terms)

    def collapsed(self) -> "Quasi":
        """Without the batch axis of any term that all designs share."""
        return Quasi((delay, own[0] if own.ndim > 1 and (own == own[0]).all() else own) for delay, own in self.terms)

    @property
    def is_single(self) -> bool:
        return all(np.ndim(delay) == 0 and own.ndim == 1 for delay, own in self.terms)

    def members(self, which: Array) -> "Quasi":
        """Some designs of a batch."""
        chosen = Quasi()
        for delay, own in self.terms:
            chosen.terms.append(Term(delay[which] if np.ndim(delay) else delay, own[which] if own.ndim > 1 else own))
        return chosen

    def values(self, x: Array) -> list[Array]:
        """Each term's polynomial, as ``[design, point]``."""
        return [_evaluate(term.coefficients, x) for term in self.terms]

    def __call__(self, x: Array, s: Array) -> Array:
        total = np.zeros(s.shape, complex)
        for term, value in zip(self.terms, self.values(x)):
            total = total + (value * _lateness(term.delay, s) if np.any(term.delay) else value)
        return total

    def weighted(self, s: Array, weight: Array) -> Array:
        """weight·self(s, s), in fewer passes over a large batch."""
        total: Any = 0.0
        for delay, own in self.terms:
            powers = np.vander(s, own.shape[-1], increasing=True).T * weight
            powers = np.ascontiguousarray(powers if np.ndim(delay) else powers * np.exp(-delay * s))
            value = (own @ powers.view(float)).view(complex)  # real coefficients need only a real product
            total = total + (value * _lateness(delay, s) if np.ndim(delay) else value)
        return np.asarray(total)

    def size(self, x: Array) -> Array:
        """The sum of the sizes of all that is added up on the axis, which sets the rounding."""
        return sum((_evaluate(abs(term.coefficients), abs(x)) for term in self.terms), np.zeros(x.shape))

    def bounds(self, x: Array, rate: float = 0.0) -> tuple[Array, Array]:
        """The least and the greatest size on Re s = `rate`, whatever the delays' phases are."""
        sizes = [abs(p) * np.exp(-rate * np.asarray(t.delay))[..., None] for t, p in zip(self.terms, self.values(x))]
        greatest = sum(sizes, np.zeros(x.shape))
        return np.maximum(2 * reduce(np.maximum, sizes, 0.0) - greatest, 0), greatest


ONE, X = Quasi.of(1), Quasi.of(0, 1)


def variable(s: Array, period: Any) -> Array:
    """x at the points `s`."""
    if isinstance(period, float) and not period:
        return s
    period = np.asarray(period)[..., None] if np.ndim(period) else period
    return np.expm1(s * period) / period if np.any(period) else s


def pad(p: Array, size: int) -> Array:
    padded = np.zeros((*p.shape[:-1], size), order="F")
    padded[..., : p.shape[-1]] = p
    return padded


def _sum(p: Array, q: Array) -> Array:
    size = max(p.shape[-1], q.shape[-1])
    return pad(p, size) + pad(q, size)


def _product(p: Array, q: Array) -> Array:
    if p.ndim == q.ndim == 1:
        return np.convolve(p, q)
    shape = (*np.broadcast_shapes(p.shape[:-1], q.shape[:-1]), p.shape[-1] + q.shape[-1] - 1)
    product = np.zeros(shape, order="F")  # each power's coefficients side by side, for long passes
    for power in range(q.shape[-1]):
        if q[..., power].any():
            product[..., power : power + p.shape[-1]] += np.multiply(p, q[..., power, None], order="F")
    return product


def _evaluate(p: Array, x: Array) -> Array:
    if p.ndim > 1 and x.ndim == 1:
        return p @ np.vander(x, p.shape[-1], increasing=True).T
    value = p[..., -1, None] + 0 * x
    for power in range(p.shape[-1] - 2, -1, -1):
        value = value * x + p[..., power, None]
    return value


def _lateness(delay: Any, s: Array) -> Array:
    if np.ndim(delay) and s.ndim == 1:  # a map has few distinct delays
        distinct, index = np.unique(delay, return_inverse=True)
        return np.exp(-distinct[:, None] * s)[index]
    return np.exp(-np.asarray(delay)[..., None] * s)


def has_fraction(system: Realisation) -> bool:
    """Whether `fraction` takes it: it is small enough, and no delay feeds itself with no lag between."""
    is_small = system.nstates <= MAX_STATES and len(system.delays) <= MAX_DELAYS
    return is_small and not np.linalg.matrix_power(system.delay_links != 0, len(system.delays)).any()


def fraction(system: Realisation) -> tuple[Quasi, list[list[Quasi]]]:
    """A system's denominator, and its numerators as ``[output][input]``. Nothing is cancelled.

    A constant term that is only rounding is set to zero, so that a washout stays a washout.
    """
    table, n = system.table, system.nstates
    if table.ndim > 2 or (n <= 2 and not len(system.delays)):
        terms = [(0.0, *_many(table, n))]
    elif n > MAX_STATES or len(system.delays) > MAX_DELAYS:
        raise ValueError(
            f"A system with {n} states and {len(system.delays)} delays is over the limit of {MAX_STATES} and "
            f"{MAX_DELAYS} for exact polynomials. Reduce it, as with ct.balred."
        )
    else:
        terms = _exactly(table.tobytes(), table.shape, n, tuple(system.delays))
    return Quasi((delay, den) for delay, den, _ in terms), [
        [Quasi((delay, nums[..., row, column, :]) for delay, _, nums in terms) for column in range(system.ninputs)]
        for row in range(system.noutputs)
    ]


def _many(table: Array, n: int) -> tuple[Array, Array]:
    """In floats where the poles are of like sizes. Otherwise the slow ones would be lost, so each is worked exactly."""
    den, nums = _faddeev(table, n)
    if n <= 2:
        return den, nums
    bound = abs(table[..., :n, :n]).sum(-1).max(-1)[..., None] ** np.arange(n, -1, -1)
    is_rough = ((abs(den) < 1e-5 * bound) & (den != 0)).any(-1)
    if is_rough.any():
        distinct, index = np.unique(table[is_rough], axis=0, return_inverse=True)
        found = [_exactly(own.tobytes(), own.shape, n, ())[0] for own in distinct]
        den[is_rough], nums[is_rough] = (np.array([own[k] for own in found])[index.ravel()] for k in (1, 2))
    return den, nums


def _faddeev(table: Array, n: int) -> tuple[Array, Array]:
    """The method of Faddeev and LeVerrier, on floats or on Python's integers."""
    a, b, c, d = table[..., :n, :n], table[..., :n, n:], table[..., n:, :n], table[..., n:, n:]
    divide = np.floor_divide if table.dtype == object else np.divide
    eye = np.eye(n, dtype=table.dtype)
    den, nums, size, adjugate = [np.ones((*table.shape[:-2], 1, 1), table.dtype)], [d], abs(d), eye
    for k in range(1, n + 1):
        product = a @ adjugate
        den.append(divide(-(product * eye).sum((-2, -1), keepdims=True), k))
        nums.append(c @ adjugate @ b + den[-1] * d)
        if k == n:
            size = abs(c) @ abs(adjugate) @ abs(b) + abs(den[-1] * d)
        adjugate = product + den[-1] * eye
    nums[-1] = np.where(abs(nums[-1]) * 2**46 <= size, 0, nums[-1])
    return np.moveaxis(np.array(den[::-1]), 0, -1)[..., 0, 0, :], np.moveaxis(np.array(nums[::-1]), 0, -1)


@lru_cache(maxsize=256)
def _exactly(entries: bytes, shape: tuple[int, int], n: int, delays: tuple[float, ...]) -> list[Any]:
    """In floats that method loses every digit by order 10, so this runs it on integers.

    Both polynomials are linear in each delay's factor. Their values with each factor at 0 and at 1 give the terms.
    """
    table = np.vectorize(Fraction, otypes=[object])(np.frombuffer(entries).reshape(shape))
    corners = list(itertools.product((0, 1), repeat=len(delays)))
    found = []
    for corner in corners:
        closed = table
        for factor in corner[::-1]:
            if factor and closed[-1, -1]:
                raise ValueError(
                    "A delayed signal feeds itself with no lag between. Add a small lag, such as 1/(0.01 s + 1), to "
                    "that loop."
                )
            closed = closed[:-1, :-1] + factor * np.outer(closed[:-1, -1], closed[-1, :-1])
        scale = max(entry.denominator for entry in closed.flat)
        den, nums = _faddeev(np.vectorize(int, otypes=[object])(closed * scale), n)
        units = np.array([Fraction(1, scale**k) for k in range(n, -1, -1)])
        found.append(np.append(den * units, nums * units / scale))
    terms = np.array(found).reshape(*[2] * len(delays), -1)
    for axis in range(len(delays)):
        terms = np.diff(terms, axis=axis, prepend=0)
    rows = terms.astype(float).reshape(len(corners), -1)
    return [(float(np.dot(c, delays)), p[: n + 1], p[n + 1 :].reshape(nums.shape)) for c, p in zip(corners, rows)]


def as_rates(system: Realisation) -> Realisation:
    """The system with matrices that act on x."""
    a, b = system.rates()
    return replace(system, a=a, b=b)


def realise(den: Quasi, num: Quasi, period: float, conserved: int = 0) -> Realisation:
    """The system num/den. With a period, its delays are whole samples."""
    own = next((term.coefficients for term in den.terms if not term.delay), np.zeros(1))[::-1]
    fed_back = [term for term in den.terms if term.delay]
    if len(num.terms) == len(fed_back) == 1 and num.terms[0].delay == fed_back[0].delay:
        # One delay serves both: own·y = delayed(num·u − fed back·y).
        core = observer_form(own, [num.terms[0].coefficients[::-1], -fed_back[0].coefficients[::-1]])
        blocks = [Block(sampling.from_rates(core, period), ["u", "y"], ["early"])]
        blocks += [Block(sampling.late(fed_back[0].delay, period), ["early"], ["y"])]
        return replace(wire(blocks, ["y"], ["u"]).system, conserved=conserved)
    # Transposed, the core has an output for each term, and each output has its own delay.
    terms = [("y", *term) for term in num.terms] + [("u", delay, -p) for delay, p in fed_back]
    core = observer_form(own, [p[::-1] for _, _, p in terms]).transposed()
    blocks = [Block(sampling.from_rates(core, period), ["u"], range(len(terms)))]
    for name in "yu":
        if own_terms := {i: delay for i, (to, delay, _) in enumerate(terms) if to == name}:
            line = sampling.delay_line(list(own_terms.values()), period)
            blocks.append(Block(line.transposed(), list(own_terms), [name]))
    return replace(wire(blocks, ["y"], ["u"]).system, conserved=conserved)


def sampled_roots(den: Quasi, period: float, count: int) -> Array | None:
    """In z, as ``[root, design]``, for designs whose delays are whole samples. None unless they have one degree."""
    samples = round(den.longest_delay / period)
    table = np.zeros((count, den.width, 1 + samples))  # the coefficients, by the samples of delay
    for delay, coefficients in den.terms:
        table[np.arange(count), : coefficients.shape[-1], np.round(delay / period).astype(int)] += coefficients
    n = int(np.flatnonzero(table.any((0, 2)))[-1])
    if not (n and samples and table[:, n, 0].all() and np.isfinite(table).all()):
        return None
    table = table[:, n::-1] / table[:, n, :1, None]
    # The observer form in δ, which keeps the slow roots apart, and then a shift register.
    output = np.concatenate([np.broadcast_to(np.eye(1, n), (count, n)), -table[:, 0, 1:]], 1)
    roots = []
    for some in np.array_split(np.arange(count), -(-count * (n + samples) ** 2 // _ENTRIES)):
        a = np.tile(np.eye(n + samples, k=-1), (len(some), 1, 1))
        a[:, :n] = -period * table[some, 1:, :1] * output[some, None] + np.eye(n, n + samples)
        a[:, :n, :n] += period * np.eye(n, k=1)
        a[:, :n, n:] -= period * table[some, 1:, 1:]
        a[:, n] = output[some]
        roots.append(np.linalg.eigvals(a))
    return np.concatenate(roots).astype(complex).T


def split_delays(system: Realisation) -> tuple[Realisation, list[float]] | None:
    """A single-output system as a rational one with a delay on each input, if it is that."""
    if not len(system.delays):
        return system, [0.0] * system.ninputs
    den, (nums,) = fraction(system)
    if den.longest_delay or any(len(num.terms) > 1 for num in nums):
        return None
    return system.pade(1, negligible=np.inf), [num.longest_delay for num in nums]
