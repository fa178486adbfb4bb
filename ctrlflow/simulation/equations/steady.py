"""Every signal while nothing accelerates: as a run starts, and in the uniform flow that it starts from."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..._checks import Array
from ...wiring.signals import FOR_RUNS, Tap
from ...wiring.stages.drivetrain import DrivetrainStage
from ...wiring.uniform import load
from ..start import Start
from .kinds import Kind
from .road import Platoon


class Steady:
    """Its arrays are by place. The given vehicles beyond the head come last, where negative places index them."""

    def __init__(self, road: Platoon, start: Start, kinds: Sequence[Kind], which: Array, lengths: Array, rows: Array):
        """`lengths` are by row, and may be empty. From front to back, the vehicles have these `rows` and kinds."""
        self._road, self._start, self._rows = road, start, rows
        self._lengths = lengths if lengths.size else np.zeros(rows.max() + 1)
        speeds, gaps = [start.lead_speed, *start.further_speeds], [*start.further_gaps, 0.0]
        self._first = {"gap": _by_place(gaps, start.gaps), "speed": _by_place(speeds, start.speeds)}
        self._flow = {"gap": _by_place(gaps, start.flow_gaps)}
        self._flow["speed"] = np.full(len(self._flow["gap"]), start.flow_speed)
        if any(kind.drivetrain for kind in kinds):
            self._first["command"], self._flow["command"] = self._commands(kinds, which)

    def first(self, tap: Tap, places: Array) -> Array:
        return self._read(tap, places, self._first)

    def in_flow(self, tap: Tap, places: Array) -> Array:
        return self._read(tap, places, self._flow)

    @cached_property
    def lap(self) -> float:
        """A ring's length, or 0."""
        return 0.0 if self._road.given else float(self._start.gaps.sum() + self._lengths[self._rows].sum())

    @cached_property
    def setbacks(self) -> Array:
        """How far the lengths of those ahead put each vehicle back."""
        own = self._lengths[self._rows]
        return np.asarray(np.cumsum(own) - own + self._lengths[0] * bool(self._road.given))

    def _read(self, tap: Tap, places: Array, values: dict[str, Array]) -> Array:
        if tap.what in FOR_RUNS:
            found = self._positions[places - 1] if tap.what == "position" else np.full(len(places), self._start.time)
        else:
            found = self._road.read(tap, places, values)
        return found * tap.steady_gain if tap.moment else found

    @cached_property
    def _positions(self) -> Array:
        gaps = self._start.gaps
        positions = self._start.position - np.cumsum(gaps) - self.setbacks
        return np.asarray((positions + gaps[0]) % self.lap if self.lap else positions)

    def _commands(self, kinds: Sequence[Kind], which: Array) -> Array:
        """Those that hold the first speeds, and those that hold the flow's."""
        found, speed = np.zeros((2, len(self._first["gap"]))), self._start.flow_speed
        for index in np.unique(which).tolist():
            places, stage = np.flatnonzero(which == index) + 1, kinds[index].stages[-1]
            if isinstance(stage, DrivetrainStage):
                found[0, places] = stage.holding_command(np.array([self.first(tap, places) for tap in stage.taps]))
                if np.isfinite(speed):
                    found[1, places] = load.steady_command(kinds[index].law, self._flow["gap"][places], speed, {})
        return np.nan_to_num(found)


def _by_place(given: Sequence[float], own: Array) -> Array:
    return np.concatenate([given[:1], own, given[:0:-1]])
