"""From a list of laws to the integrator's equations and its first state."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._checks import Array
from ...wiring.signals import FOR_RUNS, Tap
from ..chance import Chance
from ..first_states import states_of
from ..schedule import natural_step
from ..solver import compiler, tables
from ..start import Start
from .group import Group
from .kinds import Kind
from .program import Program, Row
from .road import Platoon
from .steady import Steady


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
        self.start = Steady(road, start, kinds, which, chance.scenario.lengths, rows)
        # Each given vehicle has a track for its speed, and all but the frontmost one for its gap.
        # Each disturbance has one after those.
        self.tracks = program.row(2 * (max(2 * road.given - 1, 0) + len(chance.scenario.disturbances)))
        self.groups: list[Group] = []
        self._offsets: dict[str, Array] = {}  # of each kind of signal in the memory, by place
        self._form_groups(kinds, which, start)
        for group in self.groups:
            group.write_equations()
        first = self._offsets["speed"][0 if road.given else 1]
        position = program.gather(np.array([first]), [group.rows["speed"] for group in self.groups])
        program.add(tables.COPY, program.rate_of(Row(2 * n, 1)), position)
        self._shown = self._places_shown()
        self.memory = program.memory()
        self.equations = self._equations()

    def _form_groups(self, kinds: Sequence[Kind], which: Array, start: Start) -> None:
        program, n, given = self.program, self.road.size, self.road.given
        structures: dict[Any, list[int]] = {}
        for index in np.flatnonzero(np.bincount(which)).tolist():
            structures.setdefault(kinds[index].structure, []).append(index)
        commands, self._nothing = program.row(n), program.row(1).start
        firsts = {"gap": 0, "speed": n, "acceleration": program.size + n, "command": commands.start}
        self.columns, self._group_at = np.zeros(n, np.int64), np.full(n + max(given, 1), -1)
        column = 0
        for members in structures.values():
            own = np.flatnonzero(np.isin(which, members))
            rows = {what: Row(first + column, len(own)) for what, first in firsts.items()}
            program.values += [(rows["gap"], start.gaps[own]), (rows["speed"], start.speeds[own])]
            if kinds[members[0]].drivetrain:
                program.values.append((rows["command"], self.start.first(Tap("command"), own + 1)))
            self.columns[own], self._group_at[own + 1] = column + np.arange(len(own)), len(self.groups)
            self.groups.append(
                Group(self, [kinds[i] for i in members], np.searchsorted(members, which[own]), own + 1, rows)
            )
            column += len(own)
        speeds = self.tracks.start + 2 * np.arange(max(given, 1))
        gaps = np.append(speeds[:-1] + 2 * given, self._nothing)
        # A given vehicle's acceleration stands for its command.
        tracked = {"gap": gaps, "speed": speeds, "acceleration": speeds + 1, "command": speeds + 1}
        self._offsets = {
            what: np.concatenate([tracked[what][:1], first + self.columns, tracked[what][:0:-1]])
            for what, first in firsts.items()
        }

    def _places_shown(self) -> Array:
        names = self.chance.scenario.states
        shown = np.full((2 + len(names), self.road.size), self.program.row(1, np.nan).start)
        for group in self.groups:
            shown[:2, group.places - 1] = group.rows["acceleration"].places, group.rows["command"].places
            for name, (stage, i) in states_of(group.kind.law).items() if names else ():
                shown[2 + names.index(name), group.places - 1] = group.wired[stage].states[i].places
        return shown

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
            windows=np.array(program.windows, float).reshape(-1, 6),
            shown=self._shown,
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
        if tap.what in FOR_RUNS:
            return (
                self._position(group) if tap.what == "position" else program.add(tables.TIME, program.row(group.count))
            )
        if tap.what == "distance" and math.isinf(tap.ahead) and type(self.road) is Platoon:
            sums = program.running_sum(self.columns, [])
            return program.gather(sums.start + places - 1, [sums])
        if tap.is_length:
            gaps = [self._gather("gap", sources) for sources in self.road.gaps_in(tap, places)]
            return program.total([(1, row) for row in gaps], group.count)
        return self._gather(tap.what, self.road.ahead_of(places, tap.ahead), is_own=not tap.ahead)

    def _position(self, group: Group) -> Row:
        """From the first position, which is a state, and the gaps. A ring's first gap isn't taken off."""
        program, count = self.program, group.count
        sums = program.running_sum(
            np.append(self.columns[0] if self.road.given else self._nothing, self.columns[1:]), []
        )
        terms = [
            (1, program.gather(np.full(count, 2 * self.road.size), [])),
            (-1, program.gather(sums.start + group.places - 1, [sums])),
            (-self.start.setbacks[group.places - 1], program.uniform(count, 1.0)),
        ]
        position = program.total(terms, count)
        if self.start.lap:
            return program.add(tables.WRAP, program.row(count), position, program.uniform(count, self.start.lap))
        return position

    def disturbance(self, group: Group) -> Row | None:
        rows = list(self.chance.scenario.disturbances)
        if not rows or not np.isin(group.members, rows).any():
            return None
        first = self.tracks.start + self.tracks.count - 2 * len(rows)
        places = [first + 2 * rows.index(row) if row in rows else self._nothing for row in group.members.tolist()]
        return self.program.gather(np.array(places), [])

    def _gather(self, what: str, sources: Array, is_own: bool = False) -> Row:
        reads = [self.groups[i].rows[what] for i in np.unique(self._group_at[sources]) if i >= 0]
        return self.program.gather(self._offsets[what][sources], reads, what in ("acceleration", "command"), is_own)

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
