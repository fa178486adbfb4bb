"""The equations of vehicles that share a structure, stage by stage."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._checks import Array
from ...wiring.equation import equation_of
from ...wiring.forms import radio
from ...wiring.graph import store
from ...wiring.signals import LEAD_SPEED, Tap
from ...wiring.stages.base import PREVIOUS, Linear
from ...wiring.stages.saturation import Saturation
from ..chance import Chance
from ..solver import compiler, tables
from ..solver.tables import CLIP, HOLD, STAND
from .kinds import Kind
from .program import Program, Row


class Wired(NamedTuple):
    """The rows of one stage."""

    place: int  # among the vehicle's stages
    inputs: list[Row]
    states: list[Row]
    updates: list[Row]  # where its states' rates go, or their next values
    steady: Array  # its inputs in the uniform flow, from which it sees deviations, as [input, vehicle]
    pasts: Array  # what is in its delays at the start


class Surroundings(Protocol):
    """What a group asks of the fleet."""

    program: Program
    memory: Array
    chance: Chance
    rows: Array

    def new_states(self, count: int, values: Any) -> list[Row]: ...
    def live(self, tap: Tap, group: "Group") -> Row: ...
    def at_start(self, tap: Tap, places: Array) -> Array: ...
    def in_flow(self, tap: Tap, places: Array) -> Array: ...
    def is_given(self, tap: Tap, places: Array) -> Array: ...
    def call_python(self, function: Callable[[], None], reads: Sequence[Row], writes: Sequence[Row]) -> None: ...


class Group:
    def __init__(self, fleet: Surroundings, kinds: list[Kind], which: Array, places: Array, rows: dict[str, Row]):
        """`which` is each vehicle's index among `kinds`. `rows` are its gaps, speeds, accelerations and commands."""
        self.fleet, self.program, self.kinds, self.which = fleet, fleet.program, kinds, which
        self.places, self.rows, self.count, self.kind = places, rows, len(places), kinds[0]
        self.due: Row | None = None
        self.kept: list[Row] = []  # all that it carries from one instant to the next, but its gaps and speeds
        self.on_air: Row | None = None  # without a period: 0 during an outage, and otherwise 1
        self.wired: dict[str, Wired] = {}  # by the stage's name
        self._kept_calls: list[tuple[int, slice, Row]] = []  # by each part of each stage that is compiled
        self.first_point = np.zeros(0)  # of the law's equation, at the start and in the uniform flow
        self._noises: dict[tuple[str, int], Row] = {}
        self._signals: dict[Any, Row] = {}

    def each(self, number: Callable[[Kind], Any]) -> Array:
        """Something of each vehicle's kind, with the vehicles along the first axis."""
        return np.array([number(kind) for kind in self.kinds], float)[self.which]

    def write_equations(self) -> None:
        program, rows = self.program, self.rows
        if self.kind.period:
            self.due = program.due(self.each(lambda kind: kind.period), self.fleet.chance.phases[self._members])
        self._arrives, self.age = self._packets()
        closing = [(1, self.fleet.live(LEAD_SPEED, self)), (-1, rows["speed"])]
        program.total(closing, self.count, program.rate_of(rows["gap"]))
        self._controller()
        self._plant()

    def _controller(self) -> None:
        count, command = len(self.kind.chain.controller), self.rows["command"]
        if count == 1 and not self.due:
            self._stage(0, out=command)
            return
        terms = [(1, self._stage(place)) for place in range(count)]
        with self._at_samples():
            total = self.program.total(terms, self.count, None if self.due else command)
        self._held(total, command)

    def _plant(self) -> None:
        program, kind, rows = self.program, self.kind, self.rows
        signal = program.delayed(rows["command"], self.each(lambda own: own.delay)) if kind.delay else rows["command"]
        *first, last = range(len(kind.chain.controller), len(kind.stages))
        for place in first:
            signal = self._stage(place, signal)
        signal = self._stage(last, signal, rows["acceleration"] if kind.can_reverse else None)
        if not kind.can_reverse:
            speed = rows["speed"]
            program.add(CLIP, speed, speed, program.uniform(self.count, 0.0), program.uniform(self.count, np.inf))
            program.add(STAND, rows["acceleration"], signal, speed)

    @property
    def _members(self) -> Array:
        """The vehicles' rows in the output, which name them for the whole run."""
        return self.fleet.rows[self.places - 1]

    def _at_samples(self, wanted: bool = True) -> AbstractContextManager[None]:
        """For steps that a sampled vehicle takes only at its samples."""
        return self.program.on_tape(tables.SAMPLE if self.due and wanted else None)

    def _states(self, values: Array) -> list[Row]:
        states = self.fleet.new_states(self.count, values)
        self.kept += states
        return states

    def _packets(self) -> tuple[Row | None, Row]:
        """What lets the radio's signals through, and the time since it did."""
        program, chance, zero = self.program, self.fleet.chance, self.program.uniform(self.count, 0.0)
        if self.due is None:
            age = self._states(np.zeros((1, self.count)))[0] if self.kind.equation.ages else zero
            if chance.scenario.outages:
                self.on_air = program.row(self.count, all(outage.start > 0 for outage in chance.scenario.outages))
                self.kept.append(self.on_air)
            if self.on_air and age is not zero:
                silent = [(1, program.uniform(self.count, 1.0)), (-1, self.on_air)]
                program.total(silent, self.count, program.rate_of(age))
            return self.on_air, age
        if not (self.kind.delivery < 1 or chance.scenario.outages) or not radio.listens(self.kind.law):
            return self.due, zero
        arrivals, ages = chance.packets(self._members, *self.each(lambda kind: (kind.period, kind.delivery)).T)
        age = program.scripted(ages) if self.kind.equation.ages else zero
        self.kept.append(age)
        # The start is primed as at the first sample. If that packet is lost, the values from before time 0 stand.
        arrives = program.scripted(arrivals, before=[own[0] for own in arrivals.values])
        with self._at_samples():
            return program.product(self.due, arrives), age

    def _held(self, signal: Row, out: Row | None = None, gate: Row | None = None, before: Any = None) -> Row:
        """The signal as it was when the `gate` was last open, by default at the last sample."""
        if (gate := gate or self.due) is None:
            return signal
        with self._at_samples():
            out = self.program.add(HOLD, out or self.program.row(self.count, before), signal, gate)
        self.kept.append(out)
        return out

    def _signal(self, tap: Tap, delays: Array, by_radio: bool | None) -> Row:
        """A signal as the controller gets it: delayed, noisy, and sampled or lost. With None, as the plant does."""
        if by_radio is None:
            return self.fleet.live(tap, self)
        if tap == radio.AGE:
            return self.age
        gate = self._arrives if by_radio else self.due
        if (key := (tap.what, tap.ahead, delays.tobytes(), gate)) in self._signals:
            return self._signals[key]
        # A sampler reads an acceleration from just before its instant, when no new command has yet changed it.
        early = tables.PRESAMPLE if self.due and tap.what == "acceleration" else None
        with self.program.on_tape(None if tap.delay else early):
            row = self.fleet.live(tap._replace(delay=0.0), self)
        first = self.fleet.at_start(tap, self.places) if tap.delay or gate else None
        if tap.delay:
            starts_live = (tap.what == "command") & ~self.fleet.is_given(tap, self.places)
            with self.program.on_tape(early):
                row = self.program.delayed(row, delays, first, starts_live)
        if (sensor := (tap.what, tap.ahead)) in self.fleet.chance.scenario.noise:
            with self._at_samples():
                row = self.program.total([(1, row), (1, self._noise(sensor))], self.count)
        self._signals[key] = self._held(row, gate=gate, before=first)
        return self._signals[key]

    def _noise(self, sensor: tuple[str, int]) -> Row:
        if sensor not in self._noises:
            self._noises[sensor] = self.program.scripted(self.fleet.chance.noise(sensor, self._members))
            self.kept.append(self._noises[sensor])
        return self._noises[sensor]

    def _stage(self, place: int, previous: Row | None = None, out: Row | None = None) -> Row:
        """Write one stage's equations, and return its output. In the plant, it follows the `previous` one."""
        stage = self.kind.stages[place]
        wired = self.wired[stage.name] = self._wire(place, previous)
        if isinstance(stage, Saturation):
            limits = self.each(lambda kind: (kind.stages[place].lowest, kind.stages[place].highest))  # type: ignore[attr-defined]
            clipped = self.program.clip(wired.inputs[0], *limits.T)
            return self.program.total([(1, clipped)], self.count, out)
        if isinstance(stage, Linear):
            with self._at_samples(previous is None):
                return self._linear(wired, out)
        return self._call(wired, out or self.program.row(self.count), is_sampled=previous is None)

    def _wire(self, place: int, previous: Row | None) -> Wired:
        """Its inputs, and its states as they start."""
        program, stage = self.program, self.kind.stages[place]
        states, pasts = np.zeros((stage.order, self.count)), np.zeros((len(stage.delays), self.count))
        if stage.taps == (PREVIOUS,) and previous and not stage.is_absolute:  # at rest, since nothing is commanded yet
            inputs, steady = [previous], np.zeros((1, self.count))
        else:
            delays = self.each(lambda kind: [tap.delay for tap in kind.stages[place].taps]).T
            by_radio = self.kind.silenced[place] if previous is None else [None] * len(delays)
            inputs = [
                previous if previous and own[0] == PREVIOUS else self._signal(*own)
                for own in zip(stage.taps, delays, by_radio)
            ]
            start, flow = (np.array([read(tap, self.places) for tap in stage.taps])
                           for read in (self.fleet.at_start, self.fleet.in_flow))  # fmt: skip
            for index, kind in enumerate(self.kinds if len(states) or len(pasts) else ()):
                own = self.which == index
                states[:, own], pasts[:, own] = kind.stages[place].at_rest(start[:, own], flow[:, own])
            steady = np.zeros_like(flow) if stage.is_absolute else np.nan_to_num(flow)
            if not place:
                flow = np.where(np.isfinite(flow).all(0), flow, start)
                self.first_point = np.array([np.vstack([signals, states]) for signals in (start, flow)])
        if not stage.is_stepped:
            rows = self._states(states)
            return Wired(place, inputs, rows, [*map(program.rate_of, rows)], steady, pasts)
        rows, updates = [program.row(self.count, own) for own in states], [program.row(self.count) for _ in states]
        self.kept += rows
        with program.on_tape(tables.UPDATE):
            for row, update in zip(rows, updates):
                program.add(HOLD, row, update, self.due)  # type: ignore[arg-type]
        return Wired(place, inputs, rows, updates, steady, pasts)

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
        results = [out, *([program.row(self.count) for _ in wired.updates] if stage.holds_rates else wired.updates)]
        numbers = np.array([kind.functions[place].numbers for kind in self.kinds])
        stride = 0 if (numbers == numbers[0]).all() else numbers.shape[1]
        numbers = numbers[self.which] if stride else numbers[0]
        stored = program.row(numbers.size, numbers.ravel())
        for wants_rates, (part, reads) in enumerate(zip(stage.parts, self.kind.reads[place])):
            with self._at_samples(is_sampled and (stage.holds_rates or not wants_rates)):
                if address:
                    kept = program.row(1 + tables.KEPT_CALLS * (1 + len(given) + len(results)))
                    self._kept_calls.append((place, part, kept))
                    slots = [*compiler.Slots(wants_rates, stored.start, stride, 1 if stride else self.count)]
                    slots += [row.start for row in (*given, *results)]
                    program.call(address, slots, [given[i] for i in reads], results[part], kept)
                else:
                    respond = partial(self._respond, wired, part, results[part])
                    self.fleet.call_python(respond, [given[i] for i in reads], results[part])
        for rate, sampled in zip(wired.updates, results[1:] if stage.holds_rates else ()):
            program.add(tables.COPY, rate, self._held(sampled))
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
                error.add_note(f"Raised by vehicle {self._members[i]}.")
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
