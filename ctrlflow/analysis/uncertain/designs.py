"""Which designs are stable for a whole fleet: a few worst vehicles rule most of them out, and bounds show the rest."""

import dataclasses
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np

from ..._checks import Array
from ..._display import rounded_inwards
from ...wiring.bounds.boxes import Boxes
from ...wiring.bounds.formulas import Unbounded
from ..many.grids import intervals, judge_grid
from ..many.judgement import INVALID, JUDGED, REFUSED, Judgement, Request
from . import search
from .fleet import Fleet, describe
from .proof import Proof
from .verdict import Hunt, budget, checked_proof

_ROUNDS = 12  # of adding vehicles that fail
_HUNTS = 3  # designs of a map whose fleets are searched in each round
_EFFORT, _PLANT_EFFORT = 40_000, 2000  # boxes, for each part of a range or a map
_FROM_ENDS = 10.0 ** np.arange(-7, -1)  # shares of an interval, at which it is cut for the bounds
_PARTS = 8  # of its middle
_WORTH_SAYING = 1e-4  # of an interval, that is left out since the bounds couldn't show it
_MOST_BLOCKS = 20_000  # of a map, at once
_NOT_SHOWN = "No vehicle was found that fails there, but the bounds couldn't show that none does."


@dataclass(frozen=True, eq=False)
class WorstCases:
    """Stands for a `Family`, and judges each of its designs by some vehicles of the box, which are in columns."""

    fleet: Fleet
    cases: Array

    @property
    def names(self) -> tuple[str, ...]:
        return self.fleet.shared

    @property
    def is_law(self) -> bool:
        return self.fleet.family.is_law

    def joined(self, *cases: Array) -> "WorstCases":
        return dataclasses.replace(self, cases=np.unique(np.column_stack([self.cases, *cases]), axis=1))

    def points(self, designs: Array) -> Array:
        return np.vstack([np.repeat(designs, self.cases.shape[1], 1), np.tile(self.cases, designs.shape[1])])

    def judge(self, designs: Array, request: Request) -> Judgement:
        found = self.fleet.judge(self.points(designs), request._replace(non_oscillatory=False), exact=False)
        by_design: list[Any] = [own.reshape(designs.shape[1], -1) for own in found]
        status, plant, string, _, _, peak, growth = by_design
        fails, never = ((status == JUDGED) & ~string).any(1), np.zeros(len(status), bool)
        status = np.where(fails, JUDGED, status.max(1))
        figures = (np.where(status == JUDGED, np.fmax.reduce(own, 1), np.nan) for own in (peak, growth))
        return Judgement(status, plant.all(1), string.all(1), never, never.copy(), *figures)

    def why_unjudged(self, values: Mapping[str, float], request: Request) -> str:
        points = self.points(np.array([[values[name]] for name in self.names]))
        status = self.fleet.scores(points).status
        return self.fleet.family.why_unjudged(self.fleet.own_values(points[:, status.argmax()]), request)


def failing_vehicle(fleet: Fleet, design: Array, suspects: Array | None = None) -> list[Array]:
    """The worst that a search finds for this design, if it isn't stable or can't be judged."""
    try:
        hunt = Hunt(fleet.fixed(dict(zip(fleet.shared, design.tolist()))))
        if suspects is not None:
            hunt.look_at(suspects)
        hunt.climb()
    except INVALID:
        return []
    return [hunt.found.points[:, 0]] if hunt.fails else hunt.unjudged[:1]


def _boxes(fleet: Fleet, low: Array, high: Array) -> Boxes:
    """With these ends for the designs' own names."""
    ends = fleet.ends[..., None] + np.zeros(low.shape[1])
    return Boxes(np.vstack([low, ends[0]]), np.vstack([high, ends[1]]), np.arange(low.shape[1]))


def _proof(worst: WorstCases, boxes: Boxes) -> Proof:
    """Its formulas are checked at a design that has been judged."""
    points = worst.points(boxes.low[: len(worst.names), :1])
    return checked_proof(worst.fleet, boxes, points[:, worst.fleet.scores(points).status.argmin()])


def shown_range(fleet: Fleet, values: Array, region: str) -> tuple[list[tuple[float, float]], str]:
    """As `intervals`, for the fleet's one shared name. Every value in them has been shown stable."""
    worst, (name,) = WorstCases(fleet, np.column_stack([fleet.nominal, search.corners(fleet.ends, 4)])), fleet.shared
    wants_gain = region == "string_stable"
    if not wants_gain:
        worst = worst.joined(search.spread(fleet.ends, 4, 32))
    for attempt in range(_ROUNDS, 0, -1):
        found, unjudged = intervals(worst, values, Request(), attrgetter(region))
        if not found:
            return [], unjudged
        cuts = [_cuts(*ends, values) for ends in found]
        near_ends = np.ravel([own[[0, -1]] for own in cuts])
        more = [case for x in near_ends for case in failing_vehicle(fleet, np.array([x]))] if wants_gain else []
        if more and attempt > 1:
            worst = worst.joined(*more)
            continue
        low, high = (np.hstack([own[part] for own in cuts])[None] for part in (slice(-1), slice(1, None)))
        try:
            with budget() as left:
                boxes = _boxes(fleet, low, high)
                shown = _proof(worst, boxes).run(boxes, left, _EFFORT, wants_gain)
        except Unbounded as reason:
            raise ValueError(
                f"No value of {name} can be shown to be stable for the whole box, since {reason}. A search found no "
                f"vehicle that fails in {[rounded_inwards(*own) for own in found]}, but a search can miss one."
            ) from None
        excess = np.nan_to_num(fleet.scores(shown.suspects).excess) if shown.suspects.size else np.zeros(0)
        if not (fails := shown.suspects[:, excess > 0 if wants_gain else np.isinf(excess)]).size or attempt == 1:
            break
        more = [case for own in fails.T[:_HUNTS] for case in failing_vehicle(fleet, own[:1], own[1:, None])]
        worst, values = worst.joined(fails[1:, :_HUNTS], *more), np.union1d(values, fails[0])
    holds = shown.holds
    kept = _merged(low[0, holds], high[0, holds])
    if (high - low)[0, ~holds].sum() > _WORTH_SAYING * (high - low).sum():
        spans = [rounded_inwards(*own) for own in _merged(low[0, ~holds], high[0, ~holds])]
        unjudged += f" The values of {name} in {spans} are neither stable nor unstable. {_NOT_SHOWN}"
        if not kept:
            raise ValueError(unjudged.strip())
    return kept, unjudged.strip()


def _cuts(low: float, high: float, scanned: Array) -> Array:
    """Bounds can't reach a limit itself. So the parts shrink towards it, and as many as can be shown are kept."""
    from_low = _FROM_ENDS if low > scanned[0] else [0.0, *_FROM_ENDS * (low == 0)]  # a gain of 0 is a limit too
    from_high = _FROM_ENDS if high < scanned[-1] else [0.0, *_FROM_ENDS * (high == 0)]
    shares = np.union1d(np.append(from_low, 1 - np.array(from_high)), np.arange(1, _PARTS) / _PARTS)
    return np.asarray((1 - shares) * low + shares * high)


def _merged(low: Array, high: Array) -> list[tuple[float, float]]:
    """Rising intervals, with those that meet joined."""
    apart = low[1:] > high[:-1]
    return [*zip(low[np.append(True, apart)].tolist(), high[np.append(apart, True)].tolist())] if low.size else []


def shown_map(
    fleet: Fleet, axes: list[Array], request: Request, executor: Executor | None
) -> tuple[Judgement, WorstCases, Callable[..., str]]:
    """As `judge_grid`; the vehicles that ruled cells out; and what says why a cell is not judged, given its values."""
    (x, rows), (y, columns) = (np.unique(values, return_inverse=True) for values in axes)
    cells, rng = np.array(np.meshgrid(x, y, indexing="ij")).reshape(2, -1), np.random.default_rng(0)
    worst = WorstCases(fleet, np.column_stack([fleet.nominal, search.corners(fleet.ends, 8)]))
    found = judge_grid(worst, [x, y], request, executor, "Stability map")

    def add(*cases: Array) -> WorstCases:
        is_open = found.plant_stable
        found.put(
            is_open, _worse(found, is_open, WorstCases(fleet, np.column_stack(cases)).judge(cells[:, is_open], request))
        )
        return worst.joined(*cases)

    for _ in range(_ROUNDS):
        hopeful = found.string_stable.reshape(len(x), len(y))
        inner = np.pad(hopeful, 1)
        on_edge = np.flatnonzero(hopeful & ~(inner[2:, 1:-1] & inner[:-2, 1:-1] & inner[1:-1, 2:] & inner[1:-1, :-2]))
        if not (
            more := [case for i in rng.permutation(on_edge)[:_HUNTS] for case in failing_vehicle(fleet, cells[:, i])]
        ):
            break
        worst = add(*more)
    stable, settles, why = np.zeros(len(found.status), bool), np.zeros(len(found.status), bool), _NOT_SHOWN
    zeros = (cells[0] == 0) + 2 * (cells[1] == 0)  # a term that is zero brings no state, so these have other formulas
    for alike in (zeros == k for k in np.unique(zeros)):
        try:
            stable |= _shown_cells(worst, x, y, found, found.string_stable & alike, _EFFORT, True)
        except Unbounded as reason:
            why = f"No vehicle was found that fails there, but the box could only be searched, since {reason}."
            continue
        with suppress(Unbounded):
            wanted = found.plant_stable & ~found.string_stable & alike
            settles |= _shown_cells(worst, x, y, found, wanted, _PLANT_EFFORT, False)
    found.put(np.flatnonzero(found.string_stable & ~stable), Judgement.blank(1, REFUSED))
    found.plant_stable[:] = stable | settles

    def explain(values: dict[str, float]) -> str:
        is_judged = worst.judge(np.array([[*values.values()]]).T, Request()).valid[0]
        return f"{why} That is at {describe(values)}." if is_judged else worst.why_unjudged(values, Request())

    return Judgement(*(own.reshape(len(x), len(y))[np.ix_(rows, columns)].ravel() for own in found)), worst, explain


def _worse(found: Judgement, which: Array, more: Judgement) -> Judgement:
    old = Judgement(*(own[which] for own in found))
    status = np.where(old.string_stable, more.status, old.status)
    figures = (np.where(status == JUDGED, np.fmax(a, b), np.nan) for a, b in zip(old[5:], more[5:]))
    return Judgement(status, *(a & b for a, b in zip(old[1:5], more[1:5])), *figures)


def _shown_cells(
    worst: WorstCases, x: Array, y: Array, found: Judgement, wanted: Array, effort: float, wants_gain: bool
) -> Array:
    """Those of the `wanted` cells that bounds show, in blocks. A cell that they refute instead is marked in `found`."""
    fleet, shape = worst.fleet, (len(x), len(y))
    shown, blocks, proof = np.zeros(shape, bool), [*_blocks(wanted.reshape(shape), (0, len(x), 0, len(y)))], None
    with budget(max(1.0, len(blocks) / 200)) as left:
        while 0 < len(blocks) <= _MOST_BLOCKS and left.left > 0:
            first_row, end_row, first, end = np.transpose(blocks)
            boxes = _boxes(fleet, np.array([x[first_row], y[first]]), np.array([x[end_row - 1], y[end - 1]]))
            proof = proof or _proof(worst, boxes)
            outcome, failed = proof.run(boxes, left, effort, wants_gain), []
            for block, holds in zip(blocks, outcome.holds):
                shown[slice(*block[:2]), slice(*block[2:])] = holds
                failed += [] if holds else _halves(block)
            blocks = failed
            if wants_gain and outcome.suspects.size:
                _refute(fleet, x, y, outcome.suspects, found)
    return shown.ravel()


def _refute(fleet: Fleet, x: Array, y: Array, suspects: Array, found: Judgement) -> None:
    points = suspects[:, np.isin(suspects[0], x) & np.isin(suspects[1], y)]
    if points.size:
        excess, cells = (
            fleet.scores(points).excess,
            np.searchsorted(x, points[0]) * len(y) + np.searchsorted(y, points[1]),
        )
        found.string_stable[cells[excess > 0]] = False
        np.fmax.at(found.peak, cells[excess > 0], 1 + excess[excess > 0])


Block = tuple[int, int, int, int]  # the first row, the row after the last, and the same for the columns


def _halves(block: Block) -> list[Block]:
    """None for one cell."""
    top, bottom, left, right = block
    if bottom - top >= right - left:
        return [(top, (top + bottom) // 2, left, right), ((top + bottom) // 2, bottom, left, right)] * (
            bottom - top > 1
        )
    return [(top, bottom, left, (left + right) // 2), (top, bottom, (left + right) // 2, right)]


def _blocks(wanted: Array, block: Block) -> Iterator[Block]:
    """Rectangles that hold just these cells."""
    inside = wanted[slice(*block[:2]), slice(*block[2:])]
    if inside.all():
        yield block
    elif inside.any():
        for half in _halves(block):
            yield from _blocks(wanted, half)
