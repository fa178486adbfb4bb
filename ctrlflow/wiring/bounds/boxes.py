"""Branch and bound: show that a formula is above zero all over some boxes, wherever some conditions hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...linear.realisation import strong_components
from .enclosures import Enclosure, Program
from .formulas import Formula, Number, variables_of

_ROUND = 1024  # boxes at once. Fewer are split further, since a few cost as much as a few hundred.
_FEW = 192
_STEEP = 16  # a side whose ends are further apart than this factor is split at their geometric mean
_THINNEST = 1e-11  # of a side's first length
_TIGHT = 0.05  # the radius of the bounds on a claim that is a share of 1
_SLACK = 1e-9  # of a side, left beyond each cut for the rounding in finding it


class Boxes(NamedTuple):
    """The ends are ``[side, box]``. Each box is part of one of the first boxes, its `origin`."""

    low: Array
    high: Array
    origin: Array

    def some(self, which: Array | slice) -> "Boxes":
        return Boxes(self.low[:, which], self.high[:, which], self.origin[which])

    @property
    def middle(self) -> Array:
        return np.asarray((self.low + self.high) / 2)

    @classmethod
    def joined(cls, *parts: "Boxes") -> "Boxes":
        return cls(*(np.concatenate(own, -1) for own in zip(*parts)))

    def halves(self, sides: Array) -> "Boxes":
        """All the lower halves, and then all the upper."""
        index = sides, np.arange(len(sides))
        low, high = self.low[index], self.high[index]
        cut = np.where((low > 0) & (high > _STEEP * low), np.sqrt(abs(low * high)), (low + high) / 2)
        lower, upper = self._replace(high=self.high.copy()), self._replace(low=self.low.copy())
        lower.high[index] = upper.low[index] = cut
        return Boxes.joined(lower, upper)

    def touching(self) -> list[Array]:
        """The groups of boxes of one origin that touch, in a chain."""
        groups = []
        for index in (np.flatnonzero(self.origin == origin) for origin in np.unique(self.origin)):
            is_under: Any = (self.low[:, index, None] <= self.high[:, None, index]).all(0)
            groups += [index[own] for own in strong_components(is_under & is_under.T)]
        return groups

    def hulls(self) -> "Boxes":
        """The least box round those of each origin."""
        origins, index = np.unique(self.origin, return_inverse=True)
        low, high = np.full((len(origins), len(self.low)), np.inf), np.full((len(origins), len(self.low)), -np.inf)
        np.minimum.at(low, index, self.low.T)
        np.maximum.at(high, index, self.high.T)
        return Boxes(low.T, high.T, origins)


@dataclass
class Budget:
    """The work that is left, as boxes times the operations on each."""

    left: float
    report: Callable[[float], object] = bool

    def spend(self, work: float) -> None:
        self.report(min(work, max(self.left, 0)))
        self.left -= work


class Outcome(NamedTuple):
    open: Boxes  # what is left. An origin that has none here has been shown.
    suspects: Array  # points at which it failed, or came nearest to failing, as ``[side, point]``
    bounded: int  # how many boxes were


class Problem:
    """One of the `claims` must be above zero wherever none of the `conditions` is below zero."""

    def __init__(self, claims: Sequence[Number], conditions: Sequence[Number], sides: Sequence[Formula]):
        used = variables_of(*claims, *conditions)
        self._rows = [i for i, side in enumerate(sides) if side.variables & used] or [0]
        self._program, self._claims = Program([*claims, *conditions], [sides[i] for i in self._rows]), len(claims)

    def bounds(self, boxes: Boxes) -> list[Enclosure]:
        return self._program(boxes.low[self._rows], boxes.high[self._rows])

    def solve(self, boxes: Boxes, budget: Budget, most: float = np.inf) -> Outcome:
        """It gives up on an origin where the claims fail, or that has taken the `most` boxes."""
        lengths = (boxes.high.max(1, initial=-np.inf) - boxes.low.min(1, initial=np.inf))[self._rows, None] + 1e-300
        spent = np.zeros(boxes.origin.max(initial=0) + 1)
        waiting, left, suspects, count = boxes, [boxes.some(slice(0))], [boxes.low[:, :0]], 0
        while len(waiting.origin):
            now, waiting = waiting.some(slice(_ROUND)), waiting.some(slice(_ROUND, None))
            count += len(now.origin)
            budget.spend(len(now.origin) * len(self._program))
            np.add.at(spent, now.origin, 1)
            now, blame, worst, fails, promise = self._narrowed(now, lengths)
            spent[now.origin[fails]] = np.inf
            is_over = (spent[now.origin] > most) | np.isinf(spent[now.origin]) | (budget.left <= 0)
            if is_over.any():
                by_promise = np.flatnonzero(is_over)[np.lexsort((promise[is_over], ~fails[is_over]))]
                suspects.append(worst[:, by_promise[np.unique(now.origin[by_promise], return_index=True)[1]]])
                is_dropped = np.isin(waiting.origin, now.origin[is_over]) | (budget.left <= 0)
                left += now.some(is_over), waiting.some(is_dropped)
                waiting = waiting.some(~is_dropped)
            parts = self._split(now.some(~is_over), blame[:, ~is_over], len(waiting.origin))
            # One origin is taken breadth first, so that a failure anywhere shows early. Many would fill the memory.
            waiting = (
                Boxes.joined(waiting, parts) if len(waiting.origin) < 16 * _ROUND else Boxes.joined(parts, waiting)
            )
        return Outcome(Boxes.joined(*left), np.hstack(suspects), count)

    def cover(self, boxes: Boxes, rounds: int, most: int) -> Boxes:
        """Smaller boxes that hold every point at which the conditions do. It needs a claim that is never true."""
        lengths = (boxes.high - boxes.low).max(1, initial=0)[self._rows, None] + 1e-300
        for _ in range(rounds):
            boxes, blame, _, is_whole, _ = self._narrowed(boxes, lengths)
            if is_whole.all() or len(boxes.origin) > most:
                break
            boxes = Boxes.joined(boxes.some(is_whole), self._split(boxes.some(~is_whole), blame[:, ~is_whole], _FEW))
        return boxes

    def _split(self, boxes: Boxes, blame: Array, waiting: int) -> Boxes:
        for _ in range(4):
            sides = blame.argmax(0)
            boxes = boxes.halves(np.array(self._rows)[sides])
            if 2 * len(boxes.origin) + waiting > _FEW:
                break
            blame[sides, np.arange(len(sides))] /= 3
            blame = np.tile(blame, 2)
        return boxes

    def _narrowed(self, boxes: Boxes, lengths: Array) -> tuple[Boxes, Array, Array, Array, Array]:
        """What is still open of each box; and for those, each side's blame, the worst point, whether it is hopeless,
        and how near the claims are to being shown.
        """
        found = self.bounds(boxes)
        claims, conditions = found[: self._claims], found[self._claims :]
        middle, half = boxes.middle, ((boxes.high - boxes.low) / 2)[self._rows]
        is_open, ends = np.ones(len(boxes.origin), bool), np.array([-1.0 + 0 * half, 1.0 + 0 * half])
        with np.errstate(all="ignore"):
            for own in conditions:
                is_open &= ~(own.high < 0)
                _keep_below(ends, -own.centre - own.errors.sum(0), -own.slopes)
            lines = [_where_conditions_hold(own, conditions) for own in claims]
            for own, (centre, slopes, errors) in zip(claims, lines):
                is_open &= ~(own.low > 0)
                _keep_below(ends, centre - errors.sum(0), slopes)
            is_open &= (ends[0] <= ends[1]).all(0)
            promises = np.nan_to_num([own.centre / own.radius for own in claims], nan=-1e300)
            # A spare claim that is already tight, and still not shown, won't be by splitting further.
            has_room = (promises[0] <= 0) | (claims[-1].radius > _TIGHT)
            best = np.where((promises.max(0) > 0) & has_room, promises.argmax(0), 0), np.arange(len(is_open))
            errors = np.array([own[2] for own in lines])[best[0], :, best[1]].T
            corner = -np.sign(np.nan_to_num(claims[0].slopes))

            def at_corner(own: Enclosure, side: int) -> Array:
                return np.asarray(own.centre + (own.slopes * corner).sum(0) + side * own.errors.sum(0))

            is_false = np.all([(at_corner(own, 1) < 0) | (own.high <= 0) for own in claims], 0)
            is_sure = np.all([(at_corner(own, -1) >= 0) | (own.low >= 0) for own in conditions] or [is_open], 0)
            widths = np.where(half > _THINNEST * lengths, half / lengths, 0)
            blame = np.where(np.isfinite(errors).all(0), errors[:-1] / (errors.sum(0) + 1e-300), widths)
            for own in conditions:  # where the claims are false, only a condition can close the box
                share = np.nan_to_num((own.errors + own.spread / 8)[:-1] / own.radius, nan=1) * widths**0.25
                blame += share * (is_false & ~(own.low >= 0))
            blame = (blame + 1e-6 * widths) * (widths > 0)
            is_noise = (errors[:-1].sum(0) < errors[-1] / 8) & ~is_false & (is_sure | (widths.max(0) < 1e-4))
            is_whole = np.all([own.low >= 0 for own in conditions] or [is_open], 0)
            is_constant = claims[0].radius == 0
            fails = np.where(is_constant, is_whole, (is_false & is_sure) | is_noise) | ~blame.any(0)
        low, high, worst = boxes.low.copy(), boxes.high.copy(), middle.copy()
        low[self._rows] = np.where(ends[0] > -1, middle[self._rows] + half * ends[0], low[self._rows])
        high[self._rows] = np.where(ends[1] < 1, middle[self._rows] + half * ends[1], high[self._rows])
        worst[self._rows] += half * corner * is_sure
        blame *= (ends[1] - ends[0]).clip(1e-3)
        narrowed = Boxes(low, high, boxes.origin).some(is_open)
        return narrowed, blame[:, is_open], worst.clip(low, high)[:, is_open], fails[is_open], promises.max(0)[is_open]


def _keep_below(ends: Array, centre: Array, slopes: Array) -> None:
    """Narrow the ends, in [−1, 1], to where centre + Σ slopes·ξ may be zero or less."""
    sizes = abs(slopes)
    room = sizes.sum(0) - centre
    limit = np.where((room < 0) & (sizes == 0), -2, room / sizes - 1 + _SLACK)
    np.fmax(ends[0], np.where(slopes < 0, -limit, -1), out=ends[0])
    np.fmin(ends[1], np.where(slopes >= 0, limit, 1), out=ends[1])


def _where_conditions_hold(claim: Enclosure, conditions: Sequence[Enclosure]) -> tuple[Array, Array, Array]:
    """The claim, less the multiples of the conditions that raise its lower bound most. Where they hold, it is less."""
    centre, slopes, errors = claim[:3]
    for own in conditions:
        if not (is_active := own.low < 0).any():
            continue
        # The best multiple is one that cancels a slope.
        factors = np.vstack([0 * centre, np.nan_to_num(slopes / own.slopes, posinf=0, neginf=0).clip(0)]) * is_active
        lows = factors * -(own.centre + own.errors.sum(0)) - abs(slopes - factors[:, None] * own.slopes).sum(1)
        factor = factors[np.nan_to_num(lows, nan=-np.inf).argmax(0), np.arange(len(centre))]
        kept = [np.where(factor > 0, factor * part, 0) for part in own[:3]]
        centre, slopes, errors = centre - kept[0], slopes - kept[1], errors + kept[2]
    return centre, slopes, errors
