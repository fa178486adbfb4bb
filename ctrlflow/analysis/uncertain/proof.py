"""The proof that every vehicle in some boxes settles, and that no frequency grows from one to the next."""

import itertools
import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...linear.poles import Poles
from ...wiring.bounds import formulas
from ...wiring.bounds.boxes import Boxes, Budget, Problem
from ...wiring.bounds.formulas import Formula, Number, Unbounded
from ...wiring.bounds.rest import Tangent
from ...wiring.forms import linearisation, short_windows
from ...wiring.forms.transfer import Transfer
from ...wiring.graph import plain
from ...wiring.graph.stand_ins import attributes
from ...wiring.signature import equation_of
from ..many.judgement import INVALID, JUDGED
from .fleet import Fleet
from .flows import LOWEST, Flow, flows, ranges_of
from .model import Aliases, Model

_FREQUENCY = formulas.variable(4000)  # beyond any that a piece makes
_LOWEST = 0.02  # rad/s: the first boxes' frequencies double from here
_COVER = 8, 48  # rounds and boxes, in which a piece's place is found
_WIDENINGS = 1, 4, 16  # of the range of an unknown that has no formula
_FAR, _FAR_EFFORT = 1e6, 3000  # the largest such unknown, and the boxes in which to rule out the rest of the way there
_MOST_HOLES = 8
_OUTSIDE = 1e-8, 1e-5  # of a side: how far beyond a piece's edge a flow is looked for
_PLANT_ROUNDS, _PLANT_EFFORT, _MOST_PLANT_BOXES = 6, 1000, 2000  # of showing that a piece settles
_LUMPS = Aliases(6, 2e-4), Aliases(32, 1e-5), Aliases(200, 1e-7)  # in each try
_SAME_GAIN = 1e-5  # between the formulas and the linear model


class Shown(NamedTuple):
    holds: Array  # for each of the first boxes
    suspects: Array  # points at which it failed, or came nearest to failing, with a row for each of the fleet's names
    bounded: int  # how many boxes were
    why_not: str
    share: float  # of the first boxes' volume, with the frequencies, that was shown


class Proof:
    """Raises `Unbounded` where the law can only be searched. All its boxes lie within these."""

    def __init__(self, fleet: Fleet, boxes: Boxes):
        self.fleet, self.parts, self.probes = fleet, [], [boxes.low[:, :0]]
        self.regions: list[Boxes] = []  # round each piece, where there are several
        for flow in flows(fleet, boxes._replace(origin=0 * boxes.origin).hulls()):
            if len((part := _Part(fleet, flow)).cover.origin):
                self.parts += [part] * flow.counts
                if flow.conditions:
                    self.probes.append(part.cover.middle[: len(fleet.names)])
                    self.regions.append(part.cover.hulls())
        self._holes = self._find_holes(boxes)
        self.probes.append(self._holes)

    def _find_holes(self, boxes: Boxes) -> Array:
        """Points that can't be judged. Where the pieces leave part of the box out, that is just beyond one of them."""
        size, low, high = len(self.fleet.names), boxes.low.min(1, keepdims=True), boxes.high.max(1, keepdims=True)
        points = [low[:, :0]]
        for region, share in itertools.product(self.regions, _OUTSIDE):
            for edges in (region.low[:size] - share * (high - low), region.high[:size] + share * (high - low)):
                points.append(
                    np.where(np.eye(size), edges, region.middle[:size])[:, ((low < edges) & (edges < high))[:, 0]]
                )
        found = np.unique(np.hstack(points), axis=1)
        return found[:, self.fleet.status(found) != JUDGED][:, :_MOST_HOLES] if found.size else found

    def require_same_gain(self, point: Array, omega: Array, wanted: Array) -> None:
        """The formulas of some piece must give the gains that the linear model has here."""
        if not any(part.vehicle and part.has_gains(point, omega, wanted) for part in self.parts):
            raise Unbounded("its formulas differ from its linear model")

    def run(self, boxes: Boxes, budget: Budget, effort: float, wants_gain: bool = True) -> Shown:
        """The boxes' origins count up from 0, and each may take `effort` boxes in each piece.

        Unless it `wants_gain`, it shows only that every follower settles.
        """
        run = _Run(boxes, budget, effort, wants_gain)
        for hole in self._holes.T:
            run.holds &= self.fleet.status(hole[:, None].clip(boxes.low, boxes.high)) == JUDGED
            run.why_not = "" if run.holds.all() else "that every vehicle has a uniform flow"
        for part in self.parts:
            part.prove(run)
        suspects = np.hstack([own[: len(self.fleet.names)] for own in run.suspects])
        return Shown(run.holds, suspects, run.count, run.why_not, max(1 - run.left, 0))


class _Run:
    def __init__(self, boxes: Boxes, budget: Budget, effort: float, wants_gain: bool):
        self.boxes, self.budget, self.effort, self.wants_gain = boxes, budget, effort, wants_gain
        self.holds = np.ones(len(boxes.origin), bool)
        self.suspects, self.count, self.why_not, self.left = [boxes.low[:, :0]], 0, "", 0.0

    def failures(self, problem: Problem, boxes: Boxes, what: str = "", most: float = math.inf) -> Array:
        """The origins at which it can't be shown. With `what`, that is a reason to give."""
        found = problem.solve(boxes, self.budget, min(most, self.effort))
        self.count += found.bounded
        self.suspects.append(found.suspects)
        if what and len(found.open.origin):
            self.why_not = self.why_not or what
            lengths = boxes.high.max(1) - boxes.low.min(1)
            volumes = [_volume(own, lengths) for own in (found.open, boxes)]
            self.left += volumes[0] / (volumes[1] or 1)
        return np.unique(found.open.origin)


def _volume(boxes: Boxes, lengths: Array) -> float:
    """With each octave of frequency counting alike, or the highest would be nearly all of it."""
    sides = (boxes.high - boxes.low) / np.where(lengths > 0, lengths, 1)[:, None]
    sides[-1] = 1 - boxes.low[-1] / boxes.high[-1].clip(1e-300)
    return float(sides[lengths > 0].prod(0).sum())


class _Part:
    """One piece. Its boxes have the fleet's names, then its unknowns, and last the frequency."""

    def __init__(self, fleet: Fleet, flow: Flow):
        self.fleet, self.flow, self.vehicle = fleet, flow, flow.vehicle
        self.sides = [
            *map(formulas.variable, range(len(fleet.names))),
            *(own.variable for own in flow.unknowns),
            _FREQUENCY,
        ]
        self._where = Problem([-1.0], flow.conditions, self.sides)
        for widening in _WIDENINGS:
            self._ranges = ranges_of(flow.unknowns, fleet, flow.boxes, widening) if flow.unknowns else np.zeros((2, 0))
            self.cover = self._covered(self._extended(flow.boxes))
            unknowns = slice(len(fleet.names), -1)
            if (self._ranges[1] > self.cover.high[unknowns].T).all() and (
                self._ranges[0] < self.cover.low[unknowns].T
            ).all():
                break
        if flow.unknowns:
            self._take_in_far_flows()
        self.model = cache(self._model)

    def _take_in_far_flows(self) -> None:
        """The ranges were guessed from a few points. They reach all the way, unless bounds show no flow beyond."""
        whole = np.array([[LOWEST.get(own.place, -_FAR), _FAR] for own in self.flow.unknowns]).T
        ranges = self._ranges.copy()
        for end, k in zip(*np.nonzero(whole != ranges)):
            beyond = whole.copy()
            beyond[1 - end, k] = ranges[end, k]
            if len(
                self._where.solve(self._extended(self.flow.boxes, beyond), Budget(math.inf), _FAR_EFFORT).open.origin
            ):
                self._ranges[end, k] = whole[end, k]
        if (ranges != self._ranges).any():
            self.cover = self._covered(self._extended(self.flow.boxes))

    def _extended(self, boxes: Boxes, ranges: Array | None = None) -> Boxes:
        more = np.hstack([self._ranges if ranges is None else ranges, [[0], [0]]])[..., None] + np.zeros(
            len(boxes.origin)
        )
        return Boxes(np.vstack([boxes.low, more[0]]), np.vstack([boxes.high, more[1]]), boxes.origin)

    def _covered(self, boxes: Boxes) -> Boxes:
        rounds, most = _COVER
        return (
            self._where.cover(boxes, rounds * (1 + 3 * bool(self.flow.unknowns)), most * len(boxes.origin))
            if self.flow.conditions
            else boxes
        )

    def _most(self, number: Number) -> float:
        if not isinstance(number, Formula):
            return abs(number)
        problem, boxes = Problem([number], [], self.sides), self.cover
        for _ in range(2 * len(self.sides)):
            (found,) = problem.bounds(boxes)
            if np.isfinite(most := float(np.maximum(-found.low, found.high).max())):
                return most
            rows = [i for i, side in enumerate(self.sides) if side.variables & number.variables]
            shares = (boxes.high - boxes.low)[rows] / np.maximum(abs(boxes.low), abs(boxes.high))[rows].clip(1e-300)
            boxes = (
                self._where.cover(boxes.halves(np.array(rows)[shares.argmax(0)]), 1, 0)
                if self.flow.conditions
                else boxes.halves(np.array(rows)[shares.argmax(0)])
            )
            if not 0 < len(boxes.origin) < 2000:
                break
        return math.inf

    def _model(self, aliases: Aliases) -> Model:
        assert self.vehicle is not None
        return Model(self.vehicle, self.flow.ahead, _FREQUENCY, cache(self._most), aliases)

    def _problem(self, *claims: Number, anywhere: bool = False) -> Problem:
        return Problem(claims, [] if anywhere else self.flow.conditions, self.sides)

    def prove(self, run: _Run) -> None:
        boxes = self._covered(self._extended(run.boxes.some(run.holds))).hulls()
        if not len(boxes.origin):
            return
        if self.vehicle is None:
            run.holds[run.failures(self._problem(-1.0), boxes, "that every vehicle has a uniform flow")] = False
            return
        model = self.model(_LUMPS[0])
        inside = [
            x
            for own, ends in zip(self.flow.unknowns, self._ranges.T.tolist())
            for x in (own.variable - ends[0], ends[1] - own.variable)
        ]
        for claim in (*self.flow.claims, *inside, *model.decays):
            what = (
                "that each of its states decays" if claim in model.decays else "that every vehicle has a uniform flow"
            )
            run.holds[run.failures(self._problem(claim), boxes.some(run.holds[boxes.origin]), what)] = False
        if run.wants_gain:
            self._prove_gain(run, boxes.some(run.holds[boxes.origin]))
        self._prove_settling(run, model, boxes.some(run.holds[boxes.origin]))

    def _prove_gain(self, run: _Run, boxes: Boxes) -> None:
        """More aliases are kept only where the rest, taken together, leave too little room."""
        for lump in _LUMPS:
            model = self.model(lump)
            is_last = model.lump <= _LUMPS[-1].tolerance or lump == _LUMPS[-1]
            wanted, (count, why_not, left) = _with_frequencies(boxes, model), (run.count, run.why_not, run.left)
            claims = (self._problem(own, model.outweighs(True)) for own in model.margins())
            failed = np.concatenate([run.failures(own, wanted, "that no frequency grows") for own in claims])
            boxes = boxes.some(np.isin(boxes.origin, failed))
            is_spent = run.budget.left <= 0 or run.count - count > run.effort * len(boxes.origin)
            if is_last or is_spent or not len(boxes.origin):
                break
            run.why_not, run.left = why_not, left
        run.holds[boxes.origin] = False

    def _prove_settling(self, run: _Run, model: Model, boxes: Boxes) -> None:
        """No pole crosses the axis in a box, and one vehicle settles in each group of boxes that touch.

        A piece may be in several parts, and may be unstable beyond its edge. So its boxes are cut ever closer.
        """
        problem = self._problem(model.den.value.power, model.outweighs(False), anywhere=True)
        for depth in range(_PLANT_ROUNDS if self.flow.conditions else 1):
            if not (count := len(boxes.origin)) or count > _MOST_PLANT_BOXES * len(run.holds):
                break
            apart = _with_frequencies(boxes._replace(origin=np.arange(count)), model)
            most = _PLANT_EFFORT * 2**depth if self.flow.conditions else math.inf
            is_open = np.isin(np.arange(count), run.failures(problem, apart, most=most))
            clear = np.flatnonzero(~is_open)
            for group in boxes.some(clear).touching():
                if not self._settles(middle := boxes.middle[:, clear[group[0]]]):
                    is_open[clear[group]] = True
                    run.suspects.append(middle[:, None])
            boxes = boxes.some(is_open)
            if self.flow.conditions and is_open.any():
                boxes = self._where.cover(boxes, _COVER[0], 8 * len(boxes.origin))
        if len(boxes.origin):
            run.holds[boxes.origin], run.left = False, 1.0
            run.why_not = run.why_not or "that every follower settles"

    def _settles(self, point: Array) -> bool:
        """By the exact verdict on this piece's gains, which may be those of no vehicle, beyond its edge."""
        assert self.vehicle is not None
        values = dict(zip(self.sides, point.tolist()))
        try:
            law = _in_piece(self.fleet.family.design(self.fleet.own_values(point))[0], self.vehicle.law, values)
            if drivetrain := linearisation.nonlinear_drivetrain(law):
                law = plain.with_values(law, {"drivetrain": _in_piece(drivetrain, self.vehicle.law.drivetrain, values)})
            gains = [
                own and _gains(own, owner, values)
                for own, owner in (
                    (self.vehicle.own, law),
                    (self.vehicle.plant, linearisation.nonlinear_drivetrain(law)),
                )
            ]
            return Poles(short_windows.closed_loop(Transfer(linearisation.from_gains(law, *gains)))).settles  # type: ignore[arg-type]
        except INVALID:
            return False

    def has_gains(self, point: Array, omega: Array, wanted: Array) -> bool:
        boxes = Boxes(point[:, None], point[:, None], np.zeros(1, int))
        boxes = self._where.cover(self._extended(boxes), 60, 50) if self.flow.conditions else self._extended(boxes)
        model = self.model(_LUMPS[0])
        period = formulas.substituted(model.period or 1.0, dict(zip(self.sides, point.tolist())))
        parts = Problem([x for own in model.recursion for x in own.value[:2]], [], self.sides)
        for middle in boxes.middle.T:
            at = np.repeat(middle[:, None], len(omega), 1)
            at[-1] = (omega * period) ** 2
            found = parts.bounds(Boxes(at, at, np.zeros(len(omega), int)))
            rows = np.array([real.centre + 1j * omega * rest.centre for real, rest in zip(found[::2], found[1::2])])
            doubt = sum(own.radius for own in found) * (1 + omega) / abs(rows).max(0)
            if np.isfinite(rows).all():
                gains = np.array([abs(np.roots(own)).max(initial=0) for own in rows.T])
                if (abs(gains - wanted) < (_SAME_GAIN + 2 * doubt) * (1 + gains) ** 2).all():
                    return True
        return False


def _in_piece(owner: Any, in_formulas: Any, values: dict[Formula, float]) -> Any:
    """With the numbers that the piece gives it. Beyond the piece's edge, its constructor may derive others."""
    held = {name: x for name, x in attributes(in_formulas).items() if isinstance(x, Formula | float)}
    return plain.with_values(owner, {name: formulas.substituted(x, values) for name, x in held.items()})


def _gains(own: Tangent, owner: Any, values: dict[Formula, float]) -> Array:
    """As ``[output, input]``. A state that doesn't move has no effect, and is back at its value within a sample."""
    size, done = len(equation_of(owner).names), dict[Formula, Number]()
    found = -np.eye(size)[len(own.taps) - 1 :]
    found[0] = 0
    places = list(own.states.values())
    rows, columns = [0, *(i - len(own.taps) + 1 for i in places)], [*range(len(own.taps)), *places]
    found[np.ix_(rows, columns)] = [[formulas.substituted(x, values, done) for x in row] for row in own.gains]
    return found


def _with_frequencies(boxes: Boxes, model: Model) -> Boxes:
    """Each box once for each octave."""
    lowest = min(_LOWEST**2, model.highest * 1e-8) if model.period else _LOWEST**2
    ends = np.append(0, np.geomspace(lowest, model.highest, max(2, math.ceil(math.log(model.highest / lowest, 4)))))
    found = Boxes(*(np.repeat(own, len(ends) - 1, -1) for own in boxes))
    found.low[-1], found.high[-1] = np.tile(ends[:-1], len(boxes.origin)), np.tile(ends[1:], len(boxes.origin))
    return found
