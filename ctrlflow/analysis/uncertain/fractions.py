"""A small linear system whose entries are formulas: its zero-order hold, and its polynomials."""

import math
from collections.abc import Callable, Sequence
from functools import cache

from ...wiring.bounds.formulas import Number, Unbounded, simplest, total
from .responses import Polynomial

Matrix = list[list[Number]]
_MOST_MINORS = 20_000
_SMALL, _TERMS = 0.125, 10  # of a matrix's norm, at which so many terms of its exponential's series reach rounding


def _dot(first: Matrix, second: Matrix) -> Matrix:
    return [[total(x * y for x, y in zip(row, column)) for column in zip(*second)] for row in first]


def _identity_plus(matrix: Matrix, factor: Number) -> Matrix:
    return [[total([i == j, x * factor]) for j, x in enumerate(row)] for i, row in enumerate(matrix)]


def held(rows: Matrix, updated: Sequence[bool], period: Number, most: Callable[[Number], float]) -> Matrix:
    """The rows of [a, b] as rates in δ, with the inputs held. Those `updated` say what a sample adds to a state."""
    flowing = [[0.0] * len(row) if own else row for row, own in zip(rows, updated)]
    a = [[x * period for x in row[: len(rows)]] for row in flowing]
    if not math.isfinite(norm := max((sum(map(most, row)) for row in a), default=0)):
        raise Unbounded("a rate of one of its states has no bound in this box")
    halvings = max(0, math.ceil(math.log2(norm / _SMALL))) if norm else 0
    a = [[x * 0.5**halvings for x in row] for row in a]
    mean = _identity_plus(a, 0.0)  # (e^a − 1)/a
    for k in range(_TERMS + 1, 1, -1):
        mean = _identity_plus(_dot(a, mean), 1 / k)
    for k in range(halvings):
        mean = _dot(mean, _identity_plus(_dot(a, mean), 2.0**k / 2))
    return [[x / period for x in row] if own else moved for row, moved, own in zip(rows, _dot(mean, flowing), updated)]


def product(first: Polynomial, second: Polynomial) -> Polynomial:
    powers = range(len(first) + len(second) - 1)
    return [total(x * second[n - k] for k, x in enumerate(first) if 0 <= n - k < len(second)) for n in powers]


def added(*parts: Polynomial) -> Polynomial:
    """Without the terms that cancel."""
    found = [total(own[n] for own in parts if n < len(own)) for n in range(max(map(len, parts), default=0))]
    found = [*map(simplest, found)]
    while found and found[-1] == 0:
        found.pop()
    return found


def fraction(table: Matrix) -> tuple[Polynomial, list[Polynomial]]:
    """Of [[a, b], [c, d]], with one output: the denominator, and each input's numerator.

    By minors, which bring in no terms that only cancel again. Those would widen the bounds.
    """
    n = len(table) - 1

    @cache
    def minor(row: int, columns: tuple[int, ...]) -> Polynomial:
        """Of [[x − a, −b], [c, d]], from this row down."""
        if minor.cache_info().currsize > _MOST_MINORS:
            raise Unbounded(f"it has {n} states that all read one another")
        terms = []
        for place, column in enumerate(columns):
            entry = [table[row][column] * (-1.0) ** (place + (row < n)), *[(-1.0) ** place] * (row == column < n)]
            if entry != [0]:
                terms.append(product(entry, minor(row + 1, columns[:place] + columns[place + 1 :])))
        return added(*terms) if columns else [1.0]

    return minor(0, (*range(n),)), [minor(0, (*range(n), column)) for column in range(n, len(table[0]))]


def without_idle_states(table: Matrix, updated: Sequence[bool]) -> tuple[Matrix, list[bool], list[Number]]:
    """Without the states that nothing reads or that nothing drives, each of which only has to decay.

    Returns the table, which of its states are updated, and what must be above zero for the others to decay.
    """
    kept, decays, size = list(range(len(table) - 1)), list[Number](), len(table) - 1
    while True:
        for i in kept:
            others, rate = [k for k in kept if k != i], table[i][i]
            is_unread = all(table[k][i] == 0 for k in (*others, size))
            if rate == 0:  # it drifts, which is harmless only if no state, here or gone, ever reads it
                is_unread = all(row[i] == 0 for row in table)
            if is_unread or (rate != 0 and all(table[i][k] == 0 for k in (*others, *range(size, len(table[0]))))):
                kept, decays = others, decays + ([] if rate == 0 else [-rate, 2 + rate] if updated[i] else [-rate])
                break
        else:
            columns = [*kept, *range(size, len(table[0]))]
            return [[table[i][k] for k in columns] for i in (*kept, size)], [updated[i] for i in kept], decays
