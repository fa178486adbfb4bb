"""The equations of vehicles that share a structure, stage by stage."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, Protocol

import numpy as np

from .._checks import Array
from ..linear.realisation import Realisation
from ..wiring import control, evaluation, radio
from ..wiring.signals import LEAD_SPEED, Tap
from ..wiring.states import settled_states
from . import tables
from .chance import Chance
from .kinds import Kind
from .program import Program, Row
from .tables import CLIP, HOLD, STAND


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
        self.inputs: list[Row] = []
        self.lag_states: list[Row] = []
        self.first_point = np.zeros(0)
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
        self.inputs = self._signals_for(lambda kind: kind.taps, self.kind.silenced[0])
        self.inputs += self._law_states()
        has_more = bool(self.kind.control_taps or self.due)
        asked = program.row(self.count) if has_more else rows["command"]
        self._law(asked)
        if has_more:
            terms = [(1, asked), *([(1, self._controller())] if self.kind.control_taps else [])]
            with self._at_samples():
                total = program.total(terms, self.count, None if self.due else rows["command"])
            self._held(total, rows["command"])
        self._drive()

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

    def _signals_for(self, taps_of: Callable[[Kind], Sequence[Tap]], by_radio: list[bool]) -> list[Row]:
        delays = self.each(lambda kind: [tap.delay for tap in taps_of(kind)]).T
        return [self._signal(*one) for one in zip(taps_of(self.kind), delays, by_radio)]

    def _signal(self, tap: Tap, delays: Array, by_radio: bool) -> Row:
        """A signal as the law and the controller get it: delayed, with its noise, and then sampled or lost."""
        if tap == radio.AGE:
            return self.age
        gate = self._arrives if by_radio else self.due
        if (key := (tap.what, tap.ahead, delays.tobytes(), gate)) in self._signals:
            return self._signals[key]
        # A sampler feels an acceleration from just before its instant, when no new command has yet changed it.
        felt = tables.FEEL if self.due and tap.what == "acceleration" else None
        with self.program.on_tape(None if tap.delay else felt):
            row = self.fleet.live(tap._replace(delay=0.0), self)
        first = self.fleet.at_start(tap, self.places) if tap.delay or gate else None
        if tap.delay:
            stood = (tap.what == "command") & ~self.fleet.is_given(tap, self.places)
            with self.program.on_tape(felt):
                row = self.program.delayed(row, delays, first, stood)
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

    def _law_states(self) -> list[Row]:
        """They start in the uniform flow, or where there is none, as near to rest as they can be."""
        start, flow = (np.array([read(tap, self.places) for tap in self.kind.taps])
                       for read in (self.fleet.at_start, self.fleet.in_flow))  # fmt: skip
        flow = np.where(np.isfinite(flow).all(0), flow, start)
        states = np.zeros((len(self.kind.equation.states), self.count))
        for index, kind in enumerate(self.kinds if len(states) else ()):
            states[:, self.which == index] = settled_states(kind.law, list(flow[:, self.which == index]))
        self.first_point = np.array([np.vstack([signals, states]) for signals in (start, flow)])
        return self._states(states)

    def _law(self, asked: Row) -> None:
        program, equation = self.program, self.kind.equation
        rates = [*map(program.rate_of, self.inputs[len(self.kind.taps) :])]
        outputs = [asked, *([program.row(self.count) for _ in rates] if equation.is_discrete else rates)]
        numbers = np.array([kind.function.numbers for kind in self.kinds])
        is_shared = (numbers == numbers[0]).all()
        numbers = numbers[0] if is_shared else numbers[self.which]
        slots = [program.row(numbers.size, numbers.ravel()).start, 0 if is_shared else numbers.shape[1]]
        slots += [row.start for row in (*self.inputs, *outputs)]
        for wants_rates, part in enumerate([slice(0, 1), slice(1, None)][: len(outputs)]):
            reads = [self.inputs[i] for output in equation.outputs[part] for i in output.reads]
            with self._at_samples(equation.is_discrete or not wants_rates):
                if self.kind.function.address:
                    program.call(self.kind.function.address, [wants_rates, *slots], reads, outputs[part])
                else:
                    self.fleet.call_python(partial(self.run_law, part, outputs[part]), reads, outputs[part])
        for rate, sampled in zip(rates, outputs[1:] if equation.is_discrete else ()):
            program.add(tables.COPY, rate, self._held(sampled))

    def run_law(self, part: slice = slice(None), rows: Sequence[Row] = ()) -> None:
        """In Python, for a law that numba can't compile, or to have a law raise its exception again."""
        memory = self.fleet.memory
        points = np.transpose([row.of(memory) for row in self.inputs]).tolist()
        laws = [self.kinds[index].law for index in self.which]
        for i, output in enumerate(self.kind.equation.outputs[part]):
            results = (output(law, point) for law, point in zip(laws, points))
            numbers = [x if isinstance(x, float) else evaluation.as_number(self.kind.law, output, x) for x in results]
            if rows:
                rows[i].of(memory)[:] = numbers

    def _controller(self) -> Row:
        program, taps = self.program, self.kind.control_taps
        signals = self._signals_for(lambda kind: kind.control_taps, self.kind.silenced[1])
        flow = np.nan_to_num([self.fleet.in_flow(tap, self.places) for tap in taps])
        deviations = np.array([self.fleet.at_start(tap, self.places) for tap in taps]) - flow
        values, pasts = (
            np.zeros((self.kind.control_order, self.count)),
            np.zeros((len(self.kind.controller.delays), self.count)),
        )
        for index, kind in enumerate(self.kinds):
            own = self.which == index
            values[:, own], pasts[:, own] = kind.controller_at_rest(deviations[:, own])
        if self.due:
            states = [program.row(self.count, own) for own in values]
            updates = [program.row(self.count) for _ in states]
            self.kept += states
            with program.on_tape(tables.UPDATE):
                for state, update in zip(states, updates):
                    program.add(HOLD, state, update, self.due)
        else:
            states = self._states(values)
            updates = [*map(program.rate_of, states)]
        with self._at_samples():
            if self.kind.is_nonlinear:
                return self._nonlinear_controller(signals, flow, states, updates)
            return self._linear(lambda kind: kind.controller, states, updates, signals, flow, pasts)

    def _nonlinear_controller(self, signals: list[Row], flow: Array, states: list[Row], updates: list[Row]) -> Row:
        writes = [*updates, self.program.row(self.count)]

        def respond() -> None:
            memory = self.fleet.memory
            state = np.reshape([row.of(memory) for row in states], (len(states), self.count))
            deviations = [row.of(memory) for row in signals] - flow
            found = [control.respond(self.kind.law.control, x, u) for x, u in zip(state.T, deviations.T)]
            for row, values in zip(writes, np.transpose(found)):
                row.of(memory)[:] = values

        self.fleet.call_python(respond, [*signals, *states], writes)
        return writes[-1]

    def _linear(
        self,
        system_of: Callable[[Kind], Realisation],
        states: list[Row],
        updates: list[Row],
        signals: list[Row],
        steady: Array | None = None,
        pasts: Array | None = None,
        out: Row | None = None,
    ) -> Row:
        """A linear stage, which reads how far the `signals` are from `steady`. Returns its output."""
        program, n = self.program, len(states)
        table, delays = self.each(lambda kind: system_of(kind).table), self.each(lambda kind: system_of(kind).delays)
        arrived = [program.row(self.count) for _ in delays.T]
        columns, rows = [*states, *signals, *arrived], []
        for i, target in enumerate([*updates, out, *[None] * len(arrived)]):
            terms = list(zip(table[:, i].T, columns))
            if steady is not None:
                terms.append((-(table[:, i, n : n + len(signals)] * steady.T).sum(1), program.uniform(self.count, 1.0)))
            rows.append(program.total(terms, self.count, target))
        for j, row in enumerate(arrived):
            program.delayed(rows[n + 1 + j], delays[:, j], 0.0 if pasts is None else pasts[j], out=row)
        return rows[n]

    def _drive(self) -> None:
        program, kind, rows = self.program, self.kind, self.rows
        signal = program.delayed(rows["command"], self.each(lambda k: k.delay)) if kind.delay else rows["command"]
        if kind.law.saturation:
            signal = program.clip(signal, *self.each(lambda k: k.limits).T)
        self.lag_states = self._states(np.zeros((kind.lag.nstates, self.count)))
        moving = self._states(np.zeros((kind.drive.drivetrain.nstates, self.count)))
        signal = self._linear(lambda k: k.lag, self.lag_states, [*map(program.rate_of, self.lag_states)], [signal])
        out = rows["acceleration"] if kind.can_reverse else None
        signal = self._linear(lambda k: k.drive.drivetrain, moving, [*map(program.rate_of, moving)], [signal], out=out)
        if out is None:
            speed = rows["speed"]
            program.add(CLIP, speed, speed, program.uniform(self.count, 0.0), program.uniform(self.count, np.inf))
            program.add(STAND, rows["acceleration"], signal, speed)
