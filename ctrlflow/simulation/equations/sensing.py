"""How a group's controllers get their signals: delayed, noisy, sampled by a sensor, lost, held, and averaged."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._checks import Array
from ...wiring.forms import radio
from ...wiring.signals import Tap
from ...wiring.stages import sensors
from ..chance import Chance
from ..events import is_silenced
from ..schedule import check_size
from ..solver import tables
from .kinds import Kind
from .program import Program, Row
from .steady import Steady


class Surroundings(Protocol):
    """What a group asks of the fleet."""

    program: Program
    memory: Array
    chance: Chance
    rows: Array
    start: Steady

    def new_states(self, count: int, values: Any) -> list[Row]: ...
    def live(self, tap: Tap, group: Any) -> Row: ...
    def disturbance(self, group: Any) -> Row | None: ...
    def is_given(self, tap: Tap, places: Array) -> Array: ...
    def call_python(self, function: Callable[[], None], reads: Sequence[Row], writes: Sequence[Row]) -> None: ...


class Clock(NamedTuple):
    due: Row  # marks the vehicles that tick at this instant
    periods: Array
    phases: Array


class Sensing:
    """The part of a `Group` that comes before its stages."""

    def __init__(self, fleet: Surroundings, kinds: list[Kind], which: Array, places: Array):
        """`which` is each vehicle's index among `kinds`."""
        self.fleet, self.program, self.kinds, self.which = fleet, fleet.program, kinds, which
        self.places, self.count, self.kind = places, len(places), kinds[0]
        self.members = fleet.rows[places - 1]  # their rows in the output, which name them for the whole run
        self.due: Row | None = None  # of the law's own clock
        self.kept: list[Row] = []  # all that it carries from one instant to the next, but its gaps and speeds
        self.on_air: Row | None = None  # without a period: 0 during an outage, and otherwise 1
        self.age = self.program.uniform(self.count, 0.0)
        self._clocks: dict[float, Clock] = {}  # by the sensor's period, with the law's own at 0
        self._arrivals: dict[float, Row] = {}  # the same, for what lets the radio's signals through
        self._noises: dict[tuple[str, int], Row] = {}
        self._signals: dict[Any, Row] = {}

    def each(self, number: Callable[[Kind], Any]) -> Array:
        """Something of each vehicle's kind, with the vehicles along the first axis."""
        return np.array([number(kind) for kind in self.kinds], float)[self.which]

    def start_clocks(self) -> None:
        program, chance, has_ages = self.program, self.fleet.chance, self.kind.equation.ages
        if self.kind.period:
            periods, phases = self.each(lambda kind: kind.period), chance.phases[self.members]
            self.due = program.due(periods, phases)
            self._clocks[0.0] = Clock(self.due, periods, phases)
            if has_ages and self._may_lose:
                by_radio = (tap for tap, own in zip(self.kind.chain.law.taps, self.kind.silenced[0]) if own)
                self.age = program.scripted(self._packets(min((tap.period for tap in by_radio), default=0.0))[1])
                self.kept.append(self.age)
                self.age = self.held(self.age)
            return
        if has_ages:
            (self.age,) = self.new_states(np.zeros((1, self.count)))
        if chance.scenario.outages:
            self.on_air = program.row(self.count, ~is_silenced(chance.scenario.outages, self.members, 0.0))
            self.kept.append(self.on_air)
            if has_ages:
                silent = [(1, program.uniform(self.count, 1.0)), (-1, self.on_air)]
                program.total(silent, self.count, program.rate_of(self.age))

    def at_samples(self, wanted: bool = True) -> AbstractContextManager[None]:
        """For steps that a sampled vehicle takes only at its samples."""
        return self.program.on_tape(tables.SAMPLE if self.due and wanted else None)

    def new_states(self, values: Array) -> list[Row]:
        states = self.fleet.new_states(self.count, values)
        self.kept += states
        return states

    def held(self, signal: Row, out: Row | None = None, gate: Row | None = None, before: Any = None) -> Row:
        """The signal as it was when the `gate` was last open, by default at the last sample."""
        if (gate := gate or self.due) is None:
            return signal
        with self.program.on_tape(None if gate is self.on_air else tables.SAMPLE):
            out = self.program.add(tables.HOLD, out or self.program.row(self.count, before), signal, gate)
        self.kept.append(out)
        return out

    def signal(self, tap: Tap, delays: Array, by_radio: bool) -> Row:
        """As the controller gets it."""
        if tap == radio.AGE:
            return self.age
        gate = self._gate(tap.period, by_radio)
        if (key := (tap.source, delays.tobytes(), gate, tap.period)) not in self._signals:
            self._signals[key] = self._received(tap, delays, gate)
        if tap.window:
            return (self._sampled_window if self.due else self._window)(tap, self._signals[key])
        return self.program.uniform(self.count, 0.0) if tap.moment else self._signals[key]

    def late(self, tap: Tap, delays: Array, row: Row) -> Row:
        """A row that holds this signal, after its delays."""
        if not tap.delay:
            return row
        starts_live = (tap.what == "command") & ~self.fleet.is_given(tap, self.places) & (not self.kind.predicts)
        return self.program.delayed(row, delays, self.fleet.start.first(tap.source, self.places), starts_live)

    def _received(self, tap: Tap, delays: Array, gate: Row | None) -> Row:
        # A sampler reads an acceleration from just before its instant, when no new command has yet changed it.
        early = tables.PRESAMPLE if (self.due or tap.period) and tap.what == "acceleration" else None
        with self.program.on_tape(None if tap.delay else early):
            row = self.fleet.live(tap.source, self)
        with self.program.on_tape(early):
            row = self.late(tap, delays, row)
        if (sensor := (tap.what, tap.ahead)) in self.fleet.chance.scenario.noise:
            with self.at_samples():
                row = self.program.total([(1, row), (1, self._noise(sensor))], self.count)
        if gate is None:
            return row
        first = self.fleet.start.first(tap.source, self.places)
        row = self.held(row, gate=gate, before=first)
        return self.held(row, before=first) if tap.period else row

    def _noise(self, sensor: tuple[str, int]) -> Row:
        if sensor not in self._noises:
            self._noises[sensor] = self.program.scripted(self.fleet.chance.noise(sensor, self.members))
            self.kept.append(self._noises[sensor])
        return self._noises[sensor]

    @property
    def _may_lose(self) -> bool:
        return bool(self.kind.delivery < 1 or self.fleet.chance.scenario.outages) and radio.listens(self.kind.law)

    def _clock(self, period: float) -> Clock:
        if period not in self._clocks:
            periods, phases = np.full(self.count, period), self.fleet.chance.sensor_phases(self.members, period)
            self._clocks[period] = Clock(self.program.due(periods, phases), periods, phases)
        return self._clocks[period]

    def _packets(self, period: float) -> Any:
        shares = self.each(lambda kind: kind.delivery)
        return self.fleet.chance.packets(self.members, *self._clock(period)[1:], shares)

    def _gate(self, period: float, by_radio: bool) -> Row | None:
        """What lets a signal through from a sensor of this period, or of none."""
        if not (period or self.due):
            return self.on_air if by_radio else None
        if not (by_radio and self._may_lose):
            return self._clock(period).due
        if period not in self._arrivals:
            # The start is primed as at the first tick. If that packet is lost, the values from before time 0 stand.
            script = self._packets(period)[0]
            arrives = self.program.scripted(script, before=[own[0] for own in script.values])
            with self.program.on_tape(tables.SAMPLE):
                self._arrivals[period] = self.program.product(self._clock(period).due, arrives)
        return self._arrivals[period]

    def _window(self, tap: Tap, signal: Row) -> Row:
        """By a chain of integrators."""
        program, first = self.program, self.fleet.start.first(tap.source, self.places)
        system = sensors.window_system(tap.window, tap.moment)
        states = self.new_states(first / np.arange(1, system.nstates + 1)[:, None])
        program.windows.append((states[0].start, len(states), self.count, program.signals, tap.window, 0.0))
        columns = [*states, signal, program.delayed(signal, np.full(self.count, tap.window), first, starts_live=False)]
        for state, weights in zip(states, system.table):
            program.total(list(zip(weights, columns)), self.count, program.rate_of(state))
        return program.total(list(zip(system.c[tap.moment], states)), self.count)

    def _sampled_window(self, tap: Tap, signal: Row) -> Row:
        """As a weighted sum of the samples."""
        assert self.due is not None
        check_size(self.count, 0, remembered=tap.window / self.kind.period)
        weights, first = sensors.window_weights(tap, self.kind.period), self.fleet.start.first(tap.source, self.places)
        earlier, samples = self.program.past_samples(signal, self.due, weights[1:], first)
        self.kept += earlier, samples
        with self.at_samples():
            total = self.program.total([(weights[0], signal), (1, earlier)], self.count)
        return self.held(total, before=first * tap.steady_gain)
