"""The one description of a sampled controller, and how it steps on arrays.

The law, its states, ``control=``, each wait and window, and its own past commands are the controller's. A signal's
delay, period and delivery, and the law's delay, lag and drivetrain, are the world's.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import Array
from ..laws.base import Law, require_law
from ..wiring.graph.nodes import Node, needed_for
from ..wiring.graph.path import Untraceable
from ..wiring.graph.tracer import Graph, trace
from ..wiring.signals import Tap, steady_value
from ..wiring.stages.chain import Chain
from ..wiring.uniform import load
from ..wiring.uniform.equilibrium import Equilibrium
from .algebra import Algebra, mask
from .control import control_nodes, flow_shares, needs_flow, untraceable
from .inputs import Inputs, unique
from .motion import MAX_SUBSTEPS, Motion, Numbers, Point, rows_of
from .parameters import Parameters
from .start import Rests

_SUBSTEP_ERROR = 1e-9  # of a state, in one period, where its rate is smooth
_KINK_SUBSTEP, _KINK_SUBSTEPS = 5e-4, 128  # s, and the most that this asks for: a kink's error goes by the square


class Description:
    """Its memory, on arrays, has a row for each of `states` and then for each sample of each line, the latest first."""

    def __init__(self, law: Law, speed: float | None = None, gap: float | None = None):
        self.law, self.name = require_law(law), type(law).__name__
        if law.period is None:
            raise ValueError(
                f"{self.name} has no period, so it is no sampled controller yet. Pass law.replace(period=...), in s, "
                "and judge that law first: sampling costs phase."
            )
        self.period, self.chain, self.algebra = float(law.period), Chain.of(law), Algebra()
        self.graph = graph_for(law, self.chain.law.equation)
        self.flow = None if speed is None and gap is None else law.equilibrium(gap=gap, speed=speed)
        self._parameters, self._inputs = Parameters(law, self.algebra), Inputs(self.algebra, law)
        self.inputs = self._inputs.listed
        self.states: dict[str, Node] = {}
        self.updates: dict[Node, Node] = {}
        self.firsts: dict[Node, Node] = {}  # from the first inputs, with each line full of its first value
        self._rates: dict[Node, Node] = {}
        self.deviations: list[Node] = []  # what control= reads
        self.rests = Rests(law, self.flow, is_only=speed is not None and gap is not None)
        self.first_command = self.rests.node(self.algebra, 0, self.inputs[2].node)
        self.command = self.algebra.apply("add", self._add_law(), self._add_control())
        self.limited, self.first_limited = self._saturated(self.command), self._saturated(self.first_command)
        self._finish()

    def _add_law(self) -> Node:
        algebra, equation = self.algebra, self.chain.law.equation
        declared = zip(equation.signals.items(), self.chain.law.taps[3:])
        self.signals = [own.node for own in self.inputs]
        self.signals += [self._inputs.declared(name, signal, tap) for (name, signal), tap in declared]
        self.states |= {name: algebra.variable() for name in equation.states}
        point = [*self.signals, *self.states.values()]

        def node_of(output: Any) -> Node:
            traced = self.graph.functions[equation.functions.index(output)]
            return algebra.graft(traced, point, self._parameters.replaced)[0]

        for i, (state, output) in enumerate(zip(self.states.values(), equation.outputs[1:])):
            if output.updates is not None:
                self.updates[state] = node_of(output)
            elif equation.is_discrete:
                self.updates[state] = algebra.total([1, self.period], [state, node_of(output)])
            else:
                self._rates[state] = node_of(output)
            initial = equation.initials.get(i)
            self.firsts[state] = node_of(initial) if initial else self.rests.node(algebra, 1 + i, point[2])
        return node_of(equation.outputs[0])

    def _add_control(self) -> Node:
        algebra, stage = self.algebra, self.chain.control
        if stage is None:
            return algebra.zero
        labels = getattr(self.law.control, "input_labels", [own.name for own in self.inputs])
        for label, tap, steady in zip(labels, stage.taps, self._steady(stage.taps, needs_flow(stage))):
            self.deviations.append(algebra.apply("subtract", self._inputs.signal(label, tap, 0.0, tap.delay), steady))
        states = [algebra.variable() for _ in range(stage.order)]
        for i, state in enumerate(states):
            self.states[unique(f"control_x{i}", self.states)] = state
        found = control_nodes(self._parameters, stage, states, self.deviations)
        self._rates |= found.rates
        self.updates |= found.updates
        self.firsts |= dict(zip(states, found.firsts))
        return found.output

    def _steady(self, taps: Sequence[Tap], is_needed: bool) -> list[Node]:
        """What ``control=`` takes its deviations from."""
        if not is_needed:
            return [self.algebra.zero] * len(taps)
        if self.flow is None:
            raise ValueError(
                f"{self.name}'s control= sees deviations from a uniform flow, and its command depends on which. Pass "
                "speed= or gap=."
            )
        flow, add = self.flow, self._parameters.add
        about, taken = "of the uniform flow from which control= sees deviations", vars(self.law)
        nodes = [
            add(unique("flow_gap", taken), flow.gap, "m", about),
            add(unique("flow_speed", taken), flow.speed, "m/s", about),
            self.algebra.node(load.steady_command(self.law, flow.gap, flow.speed, {})),
        ]
        return [self.algebra.total(flow_shares(tap), nodes) for tap in taps]

    def _saturated(self, command: Node) -> Node:
        if self.law.saturation is None:
            return command
        lowest, highest = self._parameters.saturation()
        return self.algebra.apply("min", self.algebra.apply("max", command, lowest), highest)

    def _finish(self) -> None:
        """Keep only what is read, and work out how the states with a rate move."""
        algebra, recalls = self.algebra, self._inputs.recalls
        full = {x.node: algebra.total([x.weights.sum()], [x.line.source or self.first_command]) for x in recalls}
        self.firsts = dict(zip(self.firsts, algebra.copy([*self.firsts.values()], full.get)))
        stepped = [self.limited, *self.updates.values(), *self._rates.values()]
        roots = [*stepped, *self.firsts.values()]
        for loop, label in self._inputs.loops.items():
            if loop.inputs & mask(roots):
                raise ValueError(
                    f"{label} is its own command at the same instant, so the command would depend on itself. For the "
                    'last one, pass delay="period"; or solve the equation for the command.'
                )
        self.recalls = [own for own in recalls if own.node.inputs & mask(stepped)]
        self.idle = {x: 0.0 for x in (*full, *self._inputs.loops) if not x.inputs & mask(stepped)}
        self.lines = list(dict.fromkeys(own.line for own in self.recalls))
        self.read = mask([*roots, *(line.source for line in self.lines if line.source)])
        named = {node.label for node in needed_for(roots) if not node.arguments and node.fields}
        order = [*self.law.__dataclass_fields__][len(Law.__dataclass_fields__) :]
        free = sorted(self._parameters.free.items(), key=lambda own: [*order, own[0]].index(own[0]))
        self.parameters = {name: own for name, own in free if name in named}
        self.fixed = sorted(name for name in {*self._parameters.fixed, *self.graph.fixed} if name[0] != "_")
        ends = np.cumsum([len(self.states), *(line.length for line in self.lines)]).tolist()
        self.size, self.places = ends[-1], dict(zip(self.lines, ends))
        self.motion: Motion | None = None
        self.numbers: Numbers = self.with_values({})
        if self._rates:
            inputs = np.array(self.steady_inputs(self.rests.nominal))
            nominal = self.point(self.start(inputs), inputs)
            self.motion = Motion(algebra, self._rates, self.period, nominal, self.numbers)
            least = min(math.ceil(self.period / _KINK_SUBSTEP), _KINK_SUBSTEPS)
            if not self.motion.choose_substeps(nominal, self.numbers, _SUBSTEP_ERROR, least):
                raise ValueError(
                    f"{self.name}'s states move too quickly or too roughly for {MAX_SUBSTEPS} substeps of "
                    f"period={self.period:g}. Write them with update=, slow them down, or pass a shorter period."
                )
            self.numbers = self.with_values({})

    def with_values(self, changes: Numbers) -> Numbers:
        """All the numbers that a step reads, with some parameters changed."""
        numbers = {name: changes.get(name, own.value) for name, own in self.parameters.items()}
        return self.motion.with_exponential(numbers) if self.motion else numbers

    def steady_inputs(self, flow: Equilibrium) -> list[Any]:
        return [steady_value(own.tap, flow.gap, flow.speed, {}) for own in self.inputs]

    def start(self, inputs: Array, numbers: Numbers | None = None) -> Array:
        """The memory before the first sample, whose inputs these are."""
        roots = [*self.firsts.values(), *(line.source or self.first_command for line in self.lines)]
        found = self.algebra.values(
            roots, dict(zip((own.node for own in self.inputs), inputs)), numbers or self.numbers
        )
        counts = np.array([1] * len(self.states) + [line.length for line in self.lines], int)
        return np.repeat(rows_of(found, inputs.shape[1:]), counts, axis=0)

    def point(self, memory: Array, inputs: Array) -> Point:
        point = dict(zip((own.node for own in self.inputs), inputs)) | dict(zip(self.states.values(), memory))
        for own in self.recalls:
            point[own.node] = own.weights @ memory[self.places[own.line] :][: len(own.weights)]
        return point

    def outputs(self, point: Point, numbers: Numbers | None = None) -> Array:
        """The command, before the saturation and after it."""
        found = self.algebra.values((self.command, self.limited), point, numbers or self.numbers)
        return rows_of(found, np.shape(point[self.inputs[0].node]))

    def advance(self, memory: Array, point: Point, command: Any, numbers: Numbers | None = None) -> Array:
        """The memory at the next sample."""
        numbers = numbers or self.numbers
        nexts = dict(zip(self.updates, self.algebra.values([*self.updates.values()], point, numbers)))
        if self.motion:
            nexts |= {x: point[x] + change for x, change in zip(self.motion.states, self.motion.move(point, numbers))}
        found = np.empty_like(memory)
        found[1:] = memory[:-1]
        for i, state in enumerate(self.states.values()):
            found[i] = nexts[state]
        for line, place in self.places.items():
            found[place] = command if line.source is None else point[line.source]
        return found


def graph_for(owner: Any, equation: Any) -> Graph:
    """Of a law or a drivetrain. There is no plain route here."""
    functions = [lambda law, inputs, swap, own=own: [own(law, inputs, swap)] for own in equation.functions]
    try:
        return trace(owner, functions, len(equation.names))
    except Untraceable as fault:
        raise untraceable(type(owner).__name__, fault) from None
