"""From a list of laws to the integrator's equations and its first state."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._checks import Array
from ...wiring.signals import Tap
from ..chance import Chance
from ..schedule import natural_step
from ..solver import compiler, tables
from ..start import Start
from .group import Group
from .kinds import Kind
from .program import Program, Row
from .road import Platoon


class Fleet:
    """Vehicles of one structure form a group, and have neighbouring *columns* in the memory, wherever they drive."""

    def __init__(
        self,
        kinds: Sequence[Kind],
        which: Array,
        road: Platoon,
        start: Start,
        chance: Chance,
        rows: Array,
    ):
        """From front to back, `which` is each vehicle's index among `kinds`, and `rows` its row in the output."""
        n, self.chance, self.rows = road.size, chance, rows
        self.road, self.errors = road, list[BaseException]()
        self.program = program = Program(2 * n + 1 + int(np.array([kind.order for kind in kinds])[which].sum()))
        self._next_state, self._keep_alive, self._live = 2 * n + 1, list[Any](), dict[Any, Row]()
        self._prepare_values(start)
        # Each given vehicle has a track for its speed, and all but the frontmost one for its gap.
        self.tracks = program.row(2 * max(2 * road.given - 1, 0))
        self.groups: list[Group] = []
        self._offsets: dict[str, Array] = {}  # of each kind of signal in the memory, by place
        self._form_groups(kinds, which, start)
        for group in self.groups:
            group.write_equations()
        first = self._offsets["speed"][0 if road.given else 1]
        position = program.gather(np.array([first]), [group.rows["speed"] for group in self.groups])
        program.add(tables.COPY, program.rate_of(Row(2 * n, 1)), position)
        self.memory = program.memory()
        self.equations = self._equations()

    def _prepare_values(self, start: Start) -> None:
        """Arrays by place. The given vehicles beyond the head come last, so that their negative places index them."""
        speeds, gaps = [start.lead_speed, *start.further_speeds], [*start.further_gaps, 0.0]
        self._start = [np.concatenate([given[:1], own, given[:0:-1]]) for given, own in
                       ((gaps, start.gaps), (speeds, start.speeds))]  # fmt: skip
        flow_gaps = np.concatenate([gaps[:1], start.flow_gaps, gaps[:0:-1]])
        self._flow = [flow_gaps, np.full(len(flow_gaps), start.flow_speed)]

    def _form_groups(self, kinds: Sequence[Kind], which: Array, start: Start) -> None:
        program, n, given = self.program, self.road.size, self.road.given
        structures: dict[Any, list[int]] = {}
        for index, kind in enumerate(kinds):
            structures.setdefault(kind.structure, []).append(index)
        commands, nothing = program.row(n), program.row(1).start
        firsts = {"gap": 0, "speed": n, "acceleration": program.size + n, "command": commands.start}
        self.columns, self._group_at = np.zeros(n, np.int64), np.full(n + max(given, 1), -1)
        column = 0
        for members in structures.values():
            own = np.flatnonzero(np.isin(which, members))
            rows = {what: Row(first + column, len(own)) for what, first in firsts.items()}
            program.values += [(rows["gap"], start.gaps[own]), (rows["speed"], start.speeds[own])]
            self.columns[own], self._group_at[own + 1] = column + np.arange(len(own)), len(self.groups)
            self.groups.append(
                Group(self, [kinds[i] for i in members], np.searchsorted(members, which[own]), own + 1, rows)
            )
            column += len(own)
        speeds = self.tracks.start + 2 * np.arange(max(given, 1))
        gaps = np.append(speeds[:-1] + 2 * given, nothing)
        # A given vehicle's acceleration stands for its command.
        tracked = {"gap": gaps, "speed": speeds, "acceleration": speeds + 1, "command": speeds + 1}
        self._offsets = {
            what: np.concatenate([tracked[what][:1], first + self.columns, tracked[what][:0:-1]])
            for what, first in firsts.items()
        }

    def _equations(self) -> tables.Equations:
        program, slowest = self.program, np.zeros(self.road.size)
        for group in self.groups:
            slowest[group.places - 1] = -np.inf if group.kind.can_reverse else 0.0
        operations, tapes = program.tapes()
        return tables.Equations(
            memory=self.memory,
            lists=np.concatenate(program.lists).astype(np.int64),
            operations=operations,
            tapes=tapes,
            size=program.size,
            tracks=self.tracks.start,
            remembered=np.array([own.row for own in program.remembered], np.int64).reshape(-1, 2),
            kinks=np.concatenate(program.kinks).astype(np.int64),
            clocks=np.concatenate(program.clocks),
            script=np.concatenate(program.script),
            commands=self.groups[0].rows["command"].start,
            columns=self.columns,
            slowest=slowest,
            stoppers=self.road.size + self.columns[slowest == 0],
        )

    def new_states(self, count: int, values: Any) -> list[Row]:
        rows = [Row(self._next_state + i * count, count) for i in range(len(values))]
        self._next_state += len(rows) * count
        self.program.values += zip(rows, values)
        return rows

    def live(self, tap: Tap, group: Group) -> Row:
        """A signal as it is at this instant."""
        if (key := (tap, id(group), self.program.tape)) not in self._live:
            self.road.check(tap, group.places)
            self._live[key] = self._read(tap, group)
        return self._live[key]

    def _read(self, tap: Tap, group: Group) -> Row:
        program, places = self.program, group.places
        if not tap.ahead and tap.what in ("gap", "speed"):
            return group.rows[tap.what]
        if tap.what == "distance" and math.isinf(tap.ahead) and type(self.road) is Platoon:
            sums = program.running_sum(self.columns, [])
            return program.gather(sums.start + places - 1, [sums])
        if tap.is_length:
            gaps = [self._gather("gap", sources) for sources in self.road.gaps_in(tap, places)]
            return program.total([(1, row) for row in gaps], group.count)
        return self._gather(tap.what, self.road.ahead_of(places, tap.ahead), is_own=not tap.ahead)

    def _gather(self, what: str, sources: Array, is_own: bool = False) -> Row:
        reads = [self.groups[i].rows[what] for i in np.unique(self._group_at[sources]) if i >= 0]
        return self.program.gather(self._offsets[what][sources], reads, what in ("acceleration", "command"), is_own)

    def at_start(self, tap: Tap, places: Array) -> Array:
        return self.road.read(tap, places, *self._start)

    def in_flow(self, tap: Tap, places: Array) -> Array:
        return self.road.read(tap, places, *self._flow)

    def is_given(self, tap: Tap, places: Array) -> Array:
        return self.road.ahead_of(places, tap.ahead) <= 0

    def call_python(self, function: Callable[[], None], reads: Sequence[Row], writes: Sequence[Row]) -> None:
        address, wrapped = compiler.callback(function, self.errors)
        self._keep_alive.append(wrapped)
        self.program.call(address, [0], reads, writes)

    @property
    def runs_python(self) -> bool:
        return bool(self._keep_alive)

    @property
    def delays(self) -> Array:
        return np.unique(np.concatenate([np.zeros(0), *(own.delays for own in self.program.remembered)]))

    def natural_step(self) -> float:
        """The step that suits these vehicles: between two samples of the output, and where error control fails."""
        fastest = max(
            kind.fastest(np.hstack(list(group.first_point[:, :, group.which == index])))
            for group in self.groups
            for index, kind in enumerate(group.kinds)
        )
        return natural_step(
            fastest, self.delays.min(initial=math.inf), self.equations.clocks[:, tables.PERIOD].min(initial=math.inf)
        )

    def cuts(self) -> set[tuple[float, float]]:
        """Each period and offset at which a command is sampled or arrives."""
        clocks = set(map(tuple, self.equations.clocks[:, [tables.PERIOD, tables.PHASE]].tolist()))
        return {(period, phase + late) for period, phase in clocks for late in (0.0, *self.delays)}
