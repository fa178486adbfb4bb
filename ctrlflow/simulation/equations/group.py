"""The equations of vehicles that share a structure, stage by stage."""

from collections.abc import Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...wiring.graph import store
from ...wiring.signals import LEAD_SPEED, PREVIOUS, Tap
from ...wiring.signature import equation_of
from ...wiring.stages.base import Linear, Stage
from ...wiring.stages.saturation import Saturation
from ..first_states import states_of
from ..solver import compiler, tables
from ..solver.tables import CLIP, HOLD, STAND
from .kinds import Kind
from .program import Row
from .sensing import Sensing, Surroundings


class Wired(NamedTuple):
    """The rows of one stage."""

    place: int  # among the vehicle's stages
    inputs: list[Row]
    states: list[Row]
    updates: list[Row]  # where its states' rates go, or their next values
    steady: Array  # its inputs in the uniform flow, from which it sees deviations, as [input, vehicle]
    pasts: Array  # what is in its delays at the start


class Group(Sensing):
    def __init__(self, fleet: Surroundings, kinds: list[Kind], which: Array, places: Array, rows: dict[str, Row]):
        """`rows` are its gaps, speeds, accelerations and commands."""
        super().__init__(fleet, kinds, which, places)
        self.rows = rows
        self.wired: dict[str, Wired] = {}  # by the stage's name
        self.signals = slice(0)  # its part of those that are remembered
        self.first_point = np.zeros(0)  # of the law's equation, at the start and in the uniform flow
        self._kept_calls: list[tuple[int, slice, Row]] = []  # by each part of each stage that is compiled

    def write_equations(self) -> None:
        program, rows, first = self.program, self.rows, self.program.signals
        self.start_clocks()
        closing = [(1, self.fleet.live(LEAD_SPEED, self)), (-1, rows["speed"])]
        program.total(closing, self.count, program.rate_of(rows["gap"]))
        self._controller()
        self._plant()
        self.signals = slice(first, program.signals)

    def _controller(self) -> None:
        count, command, pushed = len(self.kind.chain.controller), self.rows["command"], self.fleet.disturbance(self)
        if count == 1 and not (self.due or pushed):
            self._stage(0, out=command)
            return
        terms = [(1, self._stage(place)) for place in range(count)] + ([(1, pushed)] if pushed else [])
        with self.at_samples():
            total = self.program.total(terms, self.count, None if self.due else command)
        self.held(total, command)

    def _plant(self) -> None:
        program, kind, rows = self.program, self.kind, self.rows
        signal = rows["command"]
        if kind.delay:
            signal = program.delayed(signal, self.each(lambda own: own.delay), self._first_command, not kind.predicts)
        *first, last = range(len(kind.chain.controller), len(kind.stages))
        for place in first:
            signal = self._stage(place, signal)
        signal = self._stage(last, signal, rows["acceleration"] if kind.can_reverse else None)
        if not kind.can_reverse:
            speed = rows["speed"]
            program.add(CLIP, speed, speed, program.uniform(self.count, 0.0), program.uniform(self.count, np.inf))
            program.add(STAND, rows["acceleration"], signal, speed)

    @property
    def _first_command(self) -> Array:
        """The one that holds each vehicle's first speed."""
        return self.fleet.start.first(Tap("command"), self.places) if self.kind.drivetrain else np.zeros(self.count)

    def _stage(self, place: int, previous: Row | None = None, out: Row | None = None) -> Row:
        """Write one stage's equations, and return its output. In the plant, it follows the `previous` one."""
        stage = self.kind.stages[place]
        wired = self.wired[stage.name] = self._wire(place, previous)
        if isinstance(stage, Saturation):
            limits = self.each(lambda kind: (kind.stages[place].lowest, kind.stages[place].highest))  # type: ignore[attr-defined]
            clipped = self.program.clip(wired.inputs[0], *limits.T)
            return self.program.total([(1, clipped)], self.count, out)
        if isinstance(stage, Linear):
            with self.at_samples(previous is None):
                return self._linear(wired, out)
        return self._call(wired, out or self.program.row(self.count), is_sampled=previous is None)

    def _wire(self, place: int, previous: Row | None) -> Wired:
        """Its inputs, and its states as they start."""
        stage = self.kind.stages[place]
        states, pasts = np.zeros((stage.order, self.count)), np.zeros((len(stage.delays), self.count))
        if previous and stage.taps == (PREVIOUS,) and not self.kind.drivetrain:  # at rest, with nothing commanded yet
            return Wired(place, [previous], *self._state_rows(stage, states), np.zeros((1, self.count)), pasts)
        delays = self.each(lambda kind: [tap.delay for tap in kind.stages[place].taps]).T
        if previous is None:
            inputs = [self.signal(*own) for own in zip(stage.taps, delays, self.kind.silenced[place])]
        else:
            inputs = [self._felt(tap, own, previous) for tap, own in zip(stage.taps, delays)]
        if stage.taps == (PREVIOUS,):  # it takes the command itself, and so rests at zero with none
            start, flow = self._first_command[None], np.zeros((1, self.count))
        else:
            start, flow = (np.array([read(tap, self.places) for tap in stage.taps])
                           for read in (self.fleet.start.first, self.fleet.start.in_flow))  # fmt: skip
        for index, kind in enumerate(self.kinds if len(states) or len(pasts) else ()):
            own = self.which == index
            states[:, own], pasts[:, own] = kind.stages[place].at_rest(start[:, own], flow[:, own])
        if self.fleet.chance.scenario.initial_states:
            states = np.where(np.isnan(given := self.given_states(stage)), states, given)
        steady = np.zeros_like(flow) if stage.is_absolute else np.nan_to_num(flow)
        if not place:
            flow = np.where(np.isfinite(flow).all(0), flow, start)
            self.first_point = np.array([np.vstack([signals, states]) for signals in (start, flow)])
        return Wired(place, inputs, *self._state_rows(stage, states), steady, pasts)

    def given_states(self, stage: Stage) -> Array:
        """What ``initial_states`` has for a stage, as ``[state, vehicle]``, with NaN for the default."""
        found, given = np.full((stage.order, self.count), np.nan), self.fleet.chance.scenario.initial_states
        for name, (owner, i) in states_of(self.kind.law).items():
            if owner == stage.name and name in given:
                found[i] = np.append(given[name], np.nan)[np.minimum(self.members, len(given[name]))]
        return found

    def _felt(self, tap: Tap, delays: Array, previous: Row) -> Row:
        """A signal as the plant has it."""
        if tap.what != PREVIOUS.what:
            return self.late(tap, delays, self.fleet.live(tap.source, self))
        return self.program.delayed(previous, delays, self._first_command, starts_live=False) if tap.delay else previous

    def _state_rows(self, stage: Stage, values: Array) -> tuple[list[Row], list[Row]]:
        """Its states, and where their rates or their next values go."""
        program, rows, results = self.program, [], []
        for i, first in enumerate(values):
            if not (stage.is_stepped or i in stage.updated):
                rows += self.new_states(first[None])
                results.append(program.rate_of(rows[-1]))
                continue
            coming, result = program.row(self.count, first), program.row(self.count)
            with program.on_tape(tables.UPDATE):
                program.add(HOLD, coming, result, self.due)  # type: ignore[arg-type]
            self.kept.append(coming)
            # A declared state keeps its value until the next sample, since rates and the output read it meanwhile.
            rows.append(coming if stage.is_stepped else self.held(coming, before=first))
            results.append(result)
        return rows, results

    def _linear(self, wired: Wired, out: Row | None) -> Row:
        program, (place, inputs, states, updates, steady, pasts) = self.program, wired
        table = self.each(lambda kind: kind.stages[place].table)  # type: ignore[attr-defined]
        arrived, n = [program.row(self.count) for _ in pasts], len(states)
        columns, rows = [*states, *inputs, *arrived], []
        for i, target in enumerate([*updates, out, *[None] * len(arrived)]):
            terms = list(zip(table[:, i].T, columns))
            if steady.any():
                terms.append((-(table[:, i, n : n + len(inputs)] * steady.T).sum(1), program.uniform(self.count, 1.0)))
            rows.append(program.total(terms, self.count, target))
        for j, row in enumerate(arrived):
            program.delayed(rows[n + 1 + j], self.each(lambda kind: kind.stages[place].delays)[:, j], pasts[j], out=row)
        return rows[n]

    def _call(self, wired: Wired, out: Row, is_sampled: bool) -> Row:
        """For a stage of any other form: its compiled function, or else Python's."""
        program, place = self.program, wired.place
        stage, address = self.kind.stages[place], self.kind.functions[place].address
        given = [*wired.inputs, *wired.states]
        are_held = [stage.holds_rates or i in stage.updated for i in range(stage.order)]
        results = [out, *(program.row(self.count) if is_held else row for row, is_held in zip(wired.updates, are_held))]
        numbers = np.array([kind.functions[place].numbers for kind in self.kinds])
        stride = 0 if (numbers == numbers[0]).all() else numbers.shape[1]
        numbers = numbers[self.which] if stride else numbers[0]
        stored = program.row(numbers.size, numbers.ravel())
        for wants_rates, (part, reads) in enumerate(zip(stage.parts, self.kind.reads[place])):
            with self.at_samples(is_sampled and (all(are_held) or not wants_rates)):
                if address:
                    kept = program.row(1 + tables.KEPT_CALLS * (1 + len(given) + len(results)))
                    self._kept_calls.append((place, part, kept))
                    slots = [*compiler.Slots(wants_rates, stored.start, stride, 1 if stride else self.count)]
                    slots += [row.start for row in (*given, *results)]
                    program.call(address, slots, [given[i] for i in reads], results[part], kept)
                else:
                    respond = partial(self._respond, wired, part, results[part])
                    self.fleet.call_python(respond, [given[i] for i in reads], results[part])
        for i in compress(range(stage.order), are_held):
            if i in stage.updated:
                with self.at_samples():
                    program.add(tables.COPY, wired.updates[i], results[1 + i])
            else:
                program.add(tables.COPY, wired.updates[i], self.held(results[1 + i]))
        return out

    def _respond(self, wired: Wired, part: slice, results: Sequence[Row] = ()) -> None:
        memory, size = self.fleet.memory, len(wired.inputs)
        given = np.array([row.of(memory) for row in (*wired.inputs, *wired.states)])
        given[:size] -= wired.steady
        found = []
        for i, (index, point) in enumerate(zip(self.which, given.T)):
            try:
                found.append(self.kinds[index].stages[wired.place].respond(point[size:], point[:size], part))
            except Exception as error:
                error.add_note(f"Raised by vehicle {self.members[i]}.")
                raise
        for row, values in zip(results, zip(*found)):
            row.of(memory)[:] = values

    def raise_in_python(self) -> None:
        """Compiled code can't pass an exception on. So have each compiled stage's own methods raise it again."""
        for place, part, _ in self._kept_calls:
            self._respond(self.wired[self.kind.stages[place].name], part)

    def unheld(self) -> store.Mismatch | None:
        """Where a graph has no value for the inputs in the memory, though its method has."""
        for place, _, _ in self._kept_calls:
            wired = self.wired[self.kind.stages[place].name]
            given = np.array([row.of(self.fleet.memory) for row in (*wired.inputs, *wired.states)])
            for index, kind in enumerate(self.kinds):
                owner, point = kind.stages[place].equation_owner, given[:, self.which == index]
                if not compiler.is_known_at(owner, kind.functions[place], point):
                    return store.Mismatch(owner, "a run takes it where its graph has no value, as to an index over 15")
        return None

    def check(self) -> None:
        """Hold the calls that the compiled stages have kept to their own methods. Raises `Mismatch`."""
        for place, part, kept in self._kept_calls:
            equation = equation_of(self.kind.stages[place].equation_owner)
            size = len(equation.names)
            for vehicle, *values in kept.of(self.fleet.memory)[1:].reshape(tables.KEPT_CALLS, -1).tolist():
                owner = self.kinds[self.which[int(vehicle) - 1]].stages[place].equation_owner
                for output, found in zip(equation.outputs[part], values[size:][part]) if vehicle else ():
                    store.require_same(owner, output, values[:size], found)
