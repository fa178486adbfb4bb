"""A law's or a drivetrain's uniform flow in one smooth piece, and its gains there, as formulas."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from ..equation import Equation
from ..graph import store
from ..graph.nodes import INPUT, Node, needed_for
from ..graph.tracer import Graph, Traced
from ..signals import Tap
from ..signature import equation_of
from ..uniform.states import counters
from . import formulas
from .formulas import Formula, Number, Unbounded, variables_of
from .pieces import Piece


class Undefined(Exception):
    """The equation raises in this piece, gives NaN, or never rests."""


class Tangent(NamedTuple):
    """An equation about its rest. Rows are its output and each moving state's rate, or what a sample adds to it."""

    taps: tuple[Tap, ...]
    gains: list[list[Number]]  # by each tap, and then by each moving state
    updated: list[bool]  # for each moving state
    residuals: list[Number]  # which are zero at rest, with the output first
    states: dict[Formula, int]  # the unknown ones, with their places among the equation's inputs


def results(
    piece: Piece, graph: Graph, traced: Traced, owner: Any, inputs: Sequence[Number], changes: Mapping[str, Number]
) -> list[Number]:
    if piece.values([traced.unknown], owner, inputs, changes)[0]:
        if not graph.is_whole:
            raise Unbounded("part of its equation runs only as plain Python")
        raise Undefined
    try:
        found = piece.values(traced.results, owner, inputs, changes)
    except ArithmeticError:
        raise Undefined from None
    if not all(isinstance(x, Formula) or not math.isnan(x) for x in found):
        raise Undefined
    return found


def tangent(
    piece: Piece, owner: Any, changes: Mapping[str, Number], taps: tuple[Tap, ...], steady: Callable[[Tap], Number]
) -> Tangent:
    """`changes` has the formulas of those of its attributes that vary, and `steady` gives each signal's value."""
    equation, typical = equation_of(owner), {name: _typical(piece, x) for name, x in changes.items()}
    if (graph := store.graph_of(owner, typical)) is None:
        raise Unbounded(f"{type(owner).__name__} runs as plain Python")
    signals: list[Number] = [0.0 if i in equation.ages else piece.variable() for i in range(len(taps))]
    piece.steady |= {x: steady(tap) for x, tap in zip(signals, taps) if isinstance(x, Formula)}
    states = [piece.variable() for _ in equation.states]

    def value(output: Any, own: Sequence[Number] = states) -> Number:
        traced = graph.functions[equation.functions.index(output)]
        return results(piece, graph, traced, owner, [*signals, *own], changes)[0]

    zeros = [0.0] * len(states)
    initials = {
        states[i]: piece.at_rest(value(equation.initials[i], zeros)) if i in equation.initials else 0.0
        for i in equation.updated
    }
    updates = {states[i]: _update(graph, equation, i) for i in _remembering(owner, graph)}
    for state, (modes, _) in updates.items():  # it may have been left in any of its modes
        for mode in dict.fromkeys(piece.values(modes, owner, [], changes)):
            if mode != initials[state] and not piece.choose():
                initials[state] = mode
                break

    def following(state: Formula) -> Number:
        return value(equation.outputs[1 + states.index(state)])

    latches = _latches(piece, initials, following)
    # One that may have been given other values than those, as a held sample has, is judged for every value.
    if left_open := [own for own in updates if own in latches and updates[own].has_others and not piece.choose()]:
        latches = _latches(piece, initials | {state: piece.variable() for state in left_open}, following)
    idle = counters(owner)
    moving = [i for i, state in enumerate(states) if state not in latches and i not in idle]
    outputs = [value(equation.outputs[0])]
    outputs += [formulas.total([value(equation.outputs[1 + i]), states[i] * -(i in equation.updated)]) for i in moving]
    columns = [*signals, *(states[i] for i in moving)]
    gains = [
        [piece.at_rest(formulas.derivative(own, x)) if isinstance(x, Formula) else 0.0 for x in columns]
        for own in outputs
    ]
    unknown = {states[i]: len(taps) + i for i in moving}
    return Tangent(taps, gains, [i in equation.updated for i in moving], [*map(piece.at_rest, outputs)], unknown)


def modal_states(owner: Any) -> list[str]:
    """The states that may have modes."""
    equation, graph = equation_of(owner), store.graph_of(owner)
    updates = {i: needed_for(graph.functions[1 + i].results) for i in _remembering(owner, graph)} if graph else {}
    return [equation.states[i] for i, nodes in updates.items() if any(own.operation == "where" for own in nodes)]


def _remembering(owner: Any, graph: Graph) -> list[int]:
    """The discrete states that have an effect, and whose next values depend on a discrete state."""
    equation = equation_of(owner)
    discrete = {len(equation.names) - len(equation.states) + i for i in equation.updated}
    reading = {i for i in equation.updated if discrete.intersection(store.reads(graph, equation, 1 + i))}
    return sorted(reading.difference(counters(owner))) if reading else []


class _Update(NamedTuple):
    modes: list[Node]  # the fixed values that it may give its state
    has_others: bool  # whether it may give any but those and the state's own


def _update(graph: Graph, equation: Equation, state: int) -> _Update:
    ways, waiting = dict[Node, None](), [graph.functions[1 + state].results[0]]
    while waiting:
        if (node := waiting.pop()) not in ways:
            ways[node] = None
            waiting += node.arguments[1:] if node.operation == "where" else ()
    itself = INPUT, equation.outputs[1 + state].updates
    has_others = any(own.inputs and own.operation != "where" and (own.operation, own.label) != itself for own in ways)
    return _Update([node for node in ways if not node.inputs], has_others)


def _typical(piece: Piece, number: Number) -> float:
    """Any value that it takes, for the tracer."""
    middle = dict(zip(piece.sides, piece.boxes.middle[:, 0].tolist()))
    return float(formulas.substituted(number, middle))


def _latches(piece: Piece, initials: dict[Formula, Number], update: Callable[[Formula], Number]) -> set[Formula]:
    """The discrete states that no disturbance moves. They set out from their initials, and switch until they stay."""
    values, still = dict(initials), piece.still
    for _ in range(2 * len(values) + 2):
        piece.steady |= values
        piece.still = still | variables_of(*values)
        following = {state: update(state) for state in values}
        if filters := [state for state, x in following.items() if not _is_latch(piece, state, x)]:
            for state in filters:
                del piece.steady[state], values[state]
            values = {state: initials[state] for state in values}
        elif (switched := {state: piece.at_rest(x) for state, x in following.items()}) == values:
            return set(values)
        else:
            values = switched
    raise Undefined  # they keep switching, so no uniform flow lies in this piece


def _is_latch(piece: Piece, state: Formula, following: Number) -> bool:
    return following is state or not variables_of(following) & (~piece.still | state.variables)


class Solution(NamedTuple):
    values: dict[Formula, Number]  # of the unknowns that have a formula
    residuals: list[Number]  # the equations that are left


def solve(residuals: Sequence[Number], unknowns: Sequence[Formula]) -> Solution:
    """By elimination, wherever an equation is a straight line in an unknown. The first unknowns go first."""
    left, values, mask = [*residuals], dict[Formula, Number](), variables_of(*unknowns)
    while left := [own for own in left if not formulas.is_zero(own)]:
        slopes = ((k, i, formulas.derivative(own, x)) for k, x in enumerate(unknowns) for i, own in enumerate(left))
        pivots = [
            own
            for own in slopes
            if not variables_of(own[2]) & unknowns[own[0]].variables and not formulas.is_zero(own[2])
        ]
        if not pivots:
            break
        k, i, slope = min(
            pivots, key=lambda own: (bool(variables_of(own[2]) & mask), own[0], variables_of(own[2]).bit_count())
        )
        found = {unknowns[k]: -formulas.substituted(left.pop(i), {unknowns[k]: 0.0}) / slope}
        left = [formulas.substituted(own, found) for own in left]
        values = {x: formulas.substituted(own, found) for x, own in values.items()} | found
    return Solution(values, left)
