"""Every uniform flow in a box, piece by piece: where each piece holds, and the vehicles' gains there as formulas."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...laws import names
from ...laws.base import Law
from ...wiring import evaluation
from ...wiring.bounds import formulas, rest
from ...wiring.bounds.boxes import Boxes
from ...wiring.bounds.formulas import Formula, Number, Unbounded, variables_of
from ...wiring.bounds.pieces import Impossible, Piece, pieces
from ...wiring.bounds.rest import Tangent, Undefined
from ...wiring.drivetrains import Drivetrain, nonlinear_drivetrain
from ...wiring.graph import construction, plain
from ...wiring.signals import Tap, steady_value
from ...wiring.signature import equation_of
from ...wiring.stages.control import Controller, taps_of
from ...wiring.uniform import load
from ..vehicles import has_usual_model
from .fleet import Fleet, of_ahead

_ANY_GAP = 1e-3  # m: the shortest that is looked at, where the gap has no formula
_NEAR_ZERO = 1e-9  # m or m/s: a gap or a speed may be this far below zero, for rounding
LOWEST = {("law", 0): _ANY_GAP, ("law", 1): -_NEAR_ZERO}  # of the unknowns in these places


@dataclass(frozen=True, eq=False)
class Vehicle:
    """A law whose attributes are formulas, with its equations about the uniform flow."""

    law: Any
    gains: Mapping[str, Number]  # that multiply its linear "control" and "drivetrain"
    plant: Tangent | None  # of a nonlinear drivetrain
    command: Number  # that holds the speed
    own: Tangent | None = None  # None for the vehicle ahead, whose law doesn't matter
    lateness: Mapping[Tap, Number] = dataclasses.field(default_factory=dict)  # of held commands, in whole samples


class Unknown(NamedTuple):
    """Part of the flow that has no formula, and so is one more side of the box."""

    variable: Formula
    place: tuple[str, int]  # among the inputs of the "law", its "drivetrain", or that "ahead"


class Flow(NamedTuple):
    """One piece. Where it has no `vehicle`, its equations have no single solution, so no point may lie in it."""

    boxes: Boxes
    conditions: list[Number]
    unknowns: list[Unknown]
    claims: list[Number]  # each must be above zero, for the flow to be one that the vehicle can keep
    vehicle: Vehicle | None
    ahead: Vehicle | None = None
    counts: bool = True


def flows(fleet: Fleet, boxes: Boxes) -> Iterator[Flow]:
    """The `boxes` have a row for each of the fleet's names."""
    law = fleet.family.source
    if not fleet.family.is_law:
        raise Unbounded("a function builds it")
    if not has_usual_model(law) or type(law).equilibrium is not Law.equilibrium:
        raise Unbounded("it has a linearize or an equilibrium of its own")
    # A PID has the terms that it has inside the box.
    middle, targets = dict(zip(fleet.family.names, boxes.middle[:, 0].tolist())), names.numbers(law)
    of_pid = [
        name for name in middle.keys() & targets if targets[name].field and targets[name].part in law._system_fields
    ]
    law = law.replace(**{name: middle[name] for name in of_pid}) if of_pid else law
    law, sides = evaluation.unsaturated(law), [formulas.variable(i) for i in range(len(fleet.names))]
    constructions: dict[Any, Any] = {}

    def flow(piece: Piece) -> Flow:
        try:
            return _Builder(fleet, law, piece, constructions).flow()
        except Undefined:  # where that depends on the gap, the flow is simply elsewhere
            conditions = [own for own in piece.conditions if piece.is_in_box(own)]
            return Flow(piece.boxes, conditions, [], [], None, counts=len(conditions) == len(piece.conditions))

    return pieces(sides, boxes, flow)


class _Builder:
    def __init__(self, fleet: Fleet, law: Law, piece: Piece, constructions: dict[Any, Any]):
        self.fleet, self.law, self.piece, self._constructions = fleet, law, piece, constructions
        self.values: dict[str, Number] = dict(zip(fleet.names, piece.sides))
        self.places: dict[Formula, tuple[str, int]] = {}
        self.solved: dict[Formula, Number] = {}
        self.residuals: list[Number] = []
        self.claims: list[Number] = []
        self.is_single = True  # whether the equations so far have one solution

    def flow(self) -> Flow:
        family, piece = self.fleet.family, self.piece
        point = family.point | {name: self.values[name] for name in family.flow_names}
        gap, speed = (point[name] if name in point else piece.variable() for name in ("gap", "speed"))
        sought: dict[Any, Any] = {
            x: ("law", i) for i, (name, x) in enumerate((("gap", gap), ("speed", speed))) if name not in point
        }
        self.places |= sought
        own = {name: self.values[name] for name in family.names if name not in family.flow_names}
        theirs = own | {name: self.values[of_ahead(name)] for name in self.fleet.of_plant}
        ahead = self._vehicle(theirs, "ahead", gap, speed)[0] if self.fleet.of_plant else None
        vehicle, changes = self._vehicle(own, "drivetrain", gap, speed)
        if self.is_single:
            others = {Tap("command", 1): ahead.command} if ahead else {}
            taps = equation_of(self.law).taps(vehicle.law)
            found = rest.tangent(
                piece, self.law, changes, taps, lambda tap: steady_value(tap, gap, speed, others, vehicle.command)
            )
            self.places |= {x: ("law", i) for x, i in found.states.items()}
            if point:
                self.claims += [x + _NEAR_ZERO for x in sought]
                self._solve([found.residuals[0] - vehicle.command, *found.residuals[1:]], [*found.states, *sought])
            vehicle = dataclasses.replace(vehicle, own=found, lateness=self._lateness(vehicle.law, taps))
        return self._finished(vehicle, ahead, bool(point))

    def _vehicle(
        self, values: Mapping[str, Number], whose: str, gap: Number, speed: Number
    ) -> tuple[Vehicle, dict[str, Number]]:
        """Without its law's equation; and the formulas of that law's attributes."""
        law, targets = self.law, names.numbers(self.law)
        fields: dict[str, dict[str, Number]] = {part: {} for part in ("", "control", "drivetrain", "feedback")}
        gains = {targets[name].part: x for name, x in values.items() if targets[name].field is None}
        for name, x in values.items():
            if (field := targets[name].field) is not None:
                fields[targets[name].part][field.name] = x
        if (len(values) > len(fields[""])) and not construction.has_our_checks(law):
            raise Unbounded("its __post_init__ may read the parts that vary")
        if construction.reads_parts(law, {targets[name].part for name in values}):
            raise Unbounded("its equation reads the parts that vary")
        changes = self._built(law, Law, fields[""])
        inside = {part: gains.pop(part) for part in law._system_fields if part in gains}
        if inside or fields["feedback"]:
            if (entries := law._varied_systems(fields["feedback"], inside)) is None:  # type: ignore[attr-defined]
                raise Unbounded("its PID is discretised beside a discrete feedforward")
            changes |= entries
        attributes = {name: x for name, x in changes.items() if plain.attribute_of(name) == name}
        if isinstance(law.control, Controller):
            attributes["control"] = plain.with_values(law.control, fields["control"])
        drivetrain, plant, command = nonlinear_drivetrain(law), None, 0.0
        if drivetrain is not None:
            own = self._built(drivetrain, Drivetrain, fields["drivetrain"])
            own |= {"_gain": gains.pop("drivetrain") * drivetrain._gain} if "drivetrain" in gains else {}
            plant, command = self._drivetrain(drivetrain, own, whose, gap, speed)
            attributes["drivetrain"] = plain.with_values(drivetrain, own)
        return Vehicle(plain.with_values(law, attributes), gains, plant, command), changes

    def _built(self, owner: Any, base: type, given: dict[str, Number]) -> dict[str, Number]:
        """The attributes that vary, once its constructor has had its say."""
        if not given or construction.is_usual(type(owner), base):
            return given
        if (key := (id(owner), *given)) not in self._constructions:
            self._constructions[key] = construction.trace_constructor(owner, list(given))
        if (found := self._constructions[key]) is None:
            raise Unbounded(f"{type(owner).__name__}'s __post_init__ can't be traced")
        graph, blank, held = found
        values = rest.results(self.piece, graph, graph.functions[0], blank, list(given.values()), {})
        return {name: x for name, x in zip(held, values) if isinstance(x, Formula) or x != getattr(owner, name)}

    def _drivetrain(
        self, drivetrain: Drivetrain, changes: dict[str, Number], whose: str, gap: Number, speed: Number
    ) -> tuple[Tangent, Number]:
        command = self.piece.variable()
        taps = equation_of(drivetrain).taps(plain.with_values(drivetrain, changes))
        found = rest.tangent(
            self.piece, drivetrain, changes, taps, lambda tap: steady_value(tap, gap, speed, {}, command)
        )
        self.places |= {x: (whose, i) for x, i in (found.states | {command: load.COMMAND}).items()}
        if not self.fleet.family.point.keys() | self.fleet.family.flow_names:
            return found, 0.0
        self._solve(found.residuals, [*found.states, command])
        lowest, highest = self.fleet.family.source.saturation or (-math.inf, math.inf)
        self.claims += [
            x for limit, x in ((lowest, command - lowest), (highest, highest - command)) if math.isfinite(limit)
        ]
        return found, self.solved.get(command, command)

    def _solve(self, residuals: list[Number], unknowns: list[Formula]) -> None:
        """As soon as it can, since most pieces then turn out to be impossible."""
        values, left = rest.solve([formulas.substituted(own, self.solved) for own in residuals], unknowns)
        self.solved = {x: formulas.substituted(own, values) for x, own in self.solved.items()} | values
        self.is_single &= len(left) == sum(bool(x.variables & variables_of(*left)) for x in unknowns)
        self.residuals += left
        piece = self.piece
        conditions = [formulas.substituted(own, values) for own in piece.conditions]
        new = [own for own, old in zip(conditions, piece.conditions) if own is not old]
        piece.conditions = [own for own, old in zip(conditions, piece.conditions) if own is old]
        if any(not isinstance(own, Formula) and own < 0 for own in new) or any(
            not isinstance(own, Formula) for own in left
        ):
            raise Impossible
        piece.require(*(own for own in new if isinstance(own, Formula)), *left, *(-own for own in left))

    def _lateness(self, law: Any, taps: tuple[Tap, ...]) -> dict[Tap, Number]:
        if law.period is None:
            return {}
        commands = [tap for tap in (*taps, *taps_of(law.control)) if tap.what == "command"]
        # Within rounding of a whole number of samples, it is that number.
        return {tap: -self.piece.floor(-tap.delay / law.period * (1 - 1e-12)) * law.period for tap in commands}

    def _finished(self, vehicle: Vehicle, ahead: Vehicle | None, has_point: bool) -> Flow:
        done: dict[Formula, Number] = {}

        def solved(number: Number) -> Number:
            return formulas.substituted(number, self.solved, done)

        def with_gains(own: Tangent | None) -> Any:
            return own and own._replace(gains=[[*map(solved, row)] for row in own.gains])

        vehicles = [
            own and dataclasses.replace(own, plant=with_gains(own.plant), own=with_gains(own.own))
            for own in (vehicle, ahead)
        ]
        fixed = variables_of(*map(solved, self.residuals))
        unknowns = [Unknown(x, place) for x, place in self.places.items() if x.variables & fixed]
        known = variables_of(*self.piece.sides, *(own.variable for own in unknowns))
        # A condition on something that the flow leaves open may hold or not, so the piece is judged either way.
        conditions, claims = (
            [own for own in map(solved, numbers) if not variables_of(own) & ~known]
            for numbers in (self.piece.conditions, self.claims)
        )
        if not self.is_single:
            return Flow(self.piece.boxes, conditions, unknowns, [], None)
        tangents = [x for own in vehicles if own for x in (own.plant, own.own) if x]
        if variables_of(*(x for own in tangents for row in own.gains for x in row)) & ~known:
            raise Unbounded(
                "its gains depend on something that the flow leaves open" if has_point else "it is not linear"
            )
        return Flow(self.piece.boxes, conditions, unknowns, claims, vehicles[0], vehicles[1])


def ranges_of(unknowns: list[Unknown], fleet: Fleet, boxes: Boxes, widening: float) -> Array:
    """As ``[end, unknown]``: round their values in the middle of the boxes, as far as each side's ends move them.

    A gap or a speed reaches down to zero, since the flow that counts is the lowest.
    """
    low, high = boxes.low.min(1), boxes.high.max(1)
    steps = np.diag((high - low) / 2)
    points = ((low + high) / 2)[:, None] + np.hstack([0 * steps[:, :1], steps, -steps])
    table = np.array(
        [
            [inputs[whose][i] if inputs else np.nan for _, (whose, i) in unknowns]
            for inputs in map(fleet.steady_inputs, points.T)
        ]
    )
    if np.isnan(table).all():
        raise Unbounded("it has no uniform flow in the middle of the box")
    middle = np.where(np.isnan(table[0]), np.nanmean(table, 0), table[0])
    moves = np.nan_to_num(table[1:] - middle).reshape(2, len(steps), -1)
    spare = widening * (0.05 * abs(middle) + 0.1 + 0.1 * abs(moves).max(0).sum(0))
    ends = middle + np.array([moves.min(0, initial=0).sum(0) - spare, moves.max(0, initial=0).sum(0) + spare])
    for k, (_, place) in enumerate(unknowns):
        ends[0, k] = LOWEST.get(place, ends[0, k])
    return ends
