"""Many designs as ratios of polynomials in u, where u = s, or (2/period)·(z − 1)/(z + 1).

A delay becomes an all-pass fraction that is exact for a few samples, and otherwise accurate to 1e-10 at every frequency
where the loop has enough gain to matter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import factorial

from ..._checks import Array
from ...linear.polynomials import evaluate, mirrored, product, shifted, squared
from ...linear.quasi import Quasi

MAX_DELAYS = 4
MAX_ORDER = 16  # of an all-pass
NO_DELAY = -1


@dataclass(frozen=True, eq=False)
class Designs:
    """Each has a denominator, and a numerator for each vehicle ahead that it hears. Those are sums of delayed terms."""

    terms: Array  # [term, power, design]; the first is the denominator's undelayed term
    ahead: tuple[int, ...]  # for each term, 0 if it is in the denominator, or else how far ahead its vehicle is
    delay_of: tuple[int, ...]  # for each term, the index of its delay, or NO_DELAY
    reach: int  # how many numerators there are
    delays: Array  # [delay, design]; the denominator's come first
    period: Array
    gain_is_bounded: Array | None  # where |G| ≤ 1, if a sweep has found that already
    conserved: int = 0  # factors at zero that every sum has, by way of its delays

    @classmethod
    def read(
        cls, sums: Sequence[Quasi], period: Any, count: int, gain_is_bounded: Array | None, conserved: int
    ) -> "Designs | None":
        """From the denominator and the numerators, still in s or δ. None where they have no such form."""
        delays: list[Any] = []
        ahead, delay_of, terms = [], [], []
        for place, polynomial in enumerate(sums):
            for delay, coefficients in sorted(polynomial.terms, key=lambda term: bool(np.any(term.delay))):
                if np.any(delay) and not any(np.all(delay == other) for other in delays):
                    delays.append(delay)
                ahead.append(place)
                delay_of.append(next((i for i, other in enumerate(delays) if np.all(delay == other)), NO_DELAY))
                terms.append(np.atleast_2d(coefficients).T)
        if len(delays) > MAX_DELAYS or not terms or ahead[0] or delay_of[0] != NO_DELAY:
            return None
        table = np.zeros((len(terms), max(map(len, terms)), count))
        for row, term in zip(table, terms):
            row[: len(term)] = term
        times = np.array([np.broadcast_to(time, count) for time in (period, *delays)], float)
        return cls(table, tuple(ahead), tuple(delay_of), len(sums) - 1, times[1:], times[0], gain_is_bounded, conserved)

    def __len__(self) -> int:
        return len(self.period)

    def members(self, which: Array) -> "Designs":
        """Some designs, by their indices in rising order."""
        if len(which) == len(self):
            return self
        arrays: Any = {name: x.take(which, -1) for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, **arrays)

    @property
    def degrees(self) -> Array:
        """Each design's highest power, or 0 where a coefficient isn't finite."""
        powers = np.arange(self.terms.shape[1], dtype=np.int16)[:, None]
        return np.asarray(((self.terms != 0).any(0) * powers).max(0) * np.isfinite(self.terms).all((0, 1)))

    @property
    def lowest(self) -> Array:
        """What adds up to each term's part of the value at zero frequency, as ``[term, part, design]``."""
        if not self.conserved:
            return self.terms[:, :1]
        powers = np.arange(self.conserved, -1, -1)[:, None]
        lateness = np.vstack([self.delays, np.zeros(len(self))])[list(self.delay_of), None]
        return np.asarray(self.terms[:, : self.conserved + 1] * (-lateness) ** powers / factorial(powers))

    @property
    def at_zero(self) -> tuple[Array, Array]:
        """The denominator at zero frequency, and the sum of the numerators there."""
        own, lowest = self.ahead.count(0), self.lowest
        return lowest[:own].sum((0, 1)), lowest[own:].sum((0, 1))

    @property
    def delays_in_loop(self) -> int:
        return 1 + max(self.delay_of[: self.ahead.count(0)])

    def in_u(self, degree: int) -> "Designs":
        """With δ = u/(1 − period·u/2) put in, and multiplied out. All the designs have this degree."""
        terms = self.terms[:, : degree + 1].copy()
        if self.period.any():
            for end in range(1, degree + 1):
                terms[:, 1 : end + 1] -= self.period / 2 * terms[:, :end]
        return replace(self, terms=terms)

    def all_pass_orders(self, limit: int) -> tuple[Array, Array]:
        """Each delay's order, up to `limit`; and the frequency up to which all of a design's delays are accurate."""
        samples = np.where(self.delays > 0, np.round(self.delays / self.period), 0)  # endless without a period
        phase = (1e-10 * math.comb(2 * limit, limit) * math.factorial(2 * limit + 1)) ** (1 / (2 * limit + 1))
        accurate = np.where(samples > limit, phase / self.delays, np.inf).min(0, initial=np.inf)
        return np.minimum(samples, limit).astype(int), accurate

    def all_passes(self, orders: Array) -> list[Array]:
        """For each delay, the q of its q(−u)/q(u): the continued fraction of tanh(s·delay/2), cut short."""
        found = []
        for delay, order in zip(self.delays, orders):
            before, now = np.zeros((2, order + 1, len(self)))
            before[0], now[0], now[1:2] = 1, 1, delay / 2
            for j in range(1, order):
                before, now, older = now, now.copy(), before
                now[2:] += (delay**2 - (j * self.period) ** 2) / (4 * (2 * j + 1) * (2 * j - 1)) * older[:-2]
            found.append(now)
        return found

    def polynomial(self, ahead: int, all_passes: list[Array]) -> Array:
        """The denominator (0) or a numerator, with the first so many delays' all-passes multiplied out."""
        total = np.zeros((self.terms.shape[1] + sum(len(q) - 1 for q in all_passes), len(self)))
        for term, place, delay in zip(self.terms, self.ahead, self.delay_of):
            if place == ahead:
                for i, q in enumerate(all_passes):
                    term = product(term, mirrored(q) if i == delay else q)
                total += term
        return total[self.conserved :]

    def is_quiet_beyond(self, omega: Array, reach: int, line: Array | None = None, gain: Array | float = 1.0) -> Array:
        """Whether the first term outweighs `gain` times the others up to `reach`, at every frequency above `omega`.

        That is on the axis, or on Re u = `line`. By Cauchy and Schwarz, (Σ|p|)² ≤ Σ|p|²/share for any shares that add
        up to 1.
        """
        count = sum(place <= reach for place in self.ahead)
        terms = self.terms[:count].swapaxes(0, 1)
        sizes = evaluate(abs(terms[:, 1:]), omega) + 1e-300
        weights = 1.15 * gain**2 / (sizes / sizes.sum(0) + 0.05 / count)
        squares = squared(terms if line is None else shifted(terms, line))
        return np.asarray((shifted(squares[:, 0] - (weights * squares[:, 1:]).sum(1), omega**2) > 0).all(0))

    def is_trusted(self, root: Array, accurate: Array, reach: int) -> Array:
        """Whether the all-passes are accurate at this root, and wherever one further right could be."""
        if (is_exact := np.isinf(accurate)).all():
            return is_exact
        longest = self.delays[: None if reach else self.delays_in_loop].max(0, initial=0)
        gain = np.exp(-np.minimum(growth_rates(root, self.period), 0) * longest)
        is_quiet = self.is_quiet_beyond(1.3 * accurate, reach, np.minimum(root.real, 0), gain)
        return np.asarray(is_exact | ((abs(root) <= accurate) & is_quiet))


def growth_rates(u: Array, period: Array) -> Array:
    """Re s at these roots. Either all the designs have a period, or none."""
    if not period.any():
        return np.ascontiguousarray(u.real)
    return np.asarray(np.log1p(np.maximum(2 * period * u.real / abs(1 - period / 2 * u) ** 2, -1)) / (2 * period))
