"""What a run of the freeway gives."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._checks import Array
from .._display import Result, counted
from .metanet import Metanet
from .model import Freeway

if TYPE_CHECKING:
    import pandas as pd

WHAT_HAPPENED = {
    "full": "had no room for all that came",
    "empty": "held less than was to leave it",
    "standstill": "was kept from a negative speed",
    "top speed": "was kept from crossing its length in one step",
    "command": "reached the command's limit",
}


@dataclass(frozen=True)
class FreewayLimit:
    """The first time that one kind of limit changed what the model's equations give.

    Attributes
    ----------
    step : int
        The first column of the run that it changed.
    section : int
        Counted from 0.
    kind : {"full", "empty", "standstill", "top speed", "command"}
        The section had too little room, or too few vehicles; its speed was held at 0, or at length/time_step;
        or a command was cut to its range: the ``command_limit`` of `Backstepping`, or a meter's or a sign's.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.simulate_freeway(cf.Freeway(), steps=10, initial_density=110, inflow=1500).first_limit
    FreewayLimit(step=1, section=0, kind='full')
    """

    step: int
    section: int
    kind: str


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FreewayRun(Result):
    """Densities, speeds and queues over time. States include step 0; flows and commands have one column fewer.

    Attributes
    ----------
    freeway : Freeway or Metanet
        The road.
    controlled : bool
        Whether a controller drove it.
    time : ndarray
        In h.
    density, speed : ndarray
        ``[section, step]``, in veh/km of one lane and km/h.
    queue : ndarray
        The vehicles that wait at the entrance.
    ramp_queue : dict of ndarray
        Those that wait on each on-ramp, by section.
    command : ndarray
        u as ``[section, step]``, in km/h a step. Without control it is the drivers' anticipation.
        For a `Metanet` its rows are those of `meter_rate`, then those of `speed_limit`.
    outflow : ndarray
        The flow out of the exit in each step, in veh/h.
    ramp_outflow : dict of ndarray
        The flow out of each off-ramp, by section. It falls short of ``off_ramp_flow`` where a section runs empty.
    limits : tuple of FreewayLimit
        The first of each kind that acted, earliest first.
    failures : tuple of (int, str)
        Each step at which `FreewayMPC` fell short, and how.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> run = cf.simulate_freeway(cf.Freeway(), steps=240, initial_density=18, inflow=1500)
    >>> run.density.shape, run.outflow.shape, run.first_limit
    ((12, 241), (240,), None)
    """

    freeway: Freeway | Metanet
    controlled: bool
    time: Array
    density: Array
    speed: Array
    queue: Array
    ramp_queue: dict[int, Array]
    command: Array
    outflow: Array
    ramp_outflow: dict[int, Array]
    limits: tuple[FreewayLimit, ...]
    failures: tuple[tuple[int, str], ...] = ()

    @property
    def meter_rate(self) -> dict[int, Array]:
        """The rate of each on-ramp's meter in each step, by section: 0 is shut, and 1 is open."""
        return self._commands("meter_rate")

    @property
    def speed_limit(self) -> dict[int, Array]:
        """What each sign showed in each step, by section, in km/h. A blank sign counts as the free speed."""
        return self._commands("speed_limit")

    @property
    def first_limit(self) -> FreewayLimit | None:
        """The earliest of `limits`, or None. Before its step, the run is the model's equations' own."""
        return self.limits[0] if self.limits else None

    @property
    def total_time_spent(self) -> float:
        """The time step times the vehicles on the road and in every queue, summed from step 1 on, in veh·h."""
        on_road = np.dot(self.freeway._lane_lengths(), self.density[:, 1:].sum(axis=1))
        return float(self.freeway.time_step * (on_road + self._waiting()[1:].sum()))

    @property
    def throughput(self) -> float:
        """The mean flow out of the exit and the off-ramps together, in veh/h."""
        return float(sum(self.ramp_outflow.values(), self.outflow).mean())

    @property
    def peak_command(self) -> float:
        """The largest size of `command`, in km/h a step. For a `Freeway` only."""
        command = self._speed_command()
        return float(max(abs(command.min()), abs(command.max())))

    @property
    def rms_command(self) -> float:
        """The root mean square of `command` over sections and steps, in km/h a step. For a `Freeway` only."""
        return float(np.linalg.norm(self._speed_command()) / np.sqrt(self.command.size))

    def _speed_command(self) -> Array:
        if not isinstance(self.freeway, Freeway):
            raise AttributeError("A Metanet's commands have no one unit. Read run.meter_rate and run.speed_limit.")
        return self.command

    def _commands(self, wanted: str) -> dict[int, Array]:
        return {section: row for (name, section), row in zip(self.freeway._commands(), self.command) if name == wanted}

    def _waiting(self) -> Array:
        return sum(self.ramp_queue.values(), self.queue)

    def _title(self) -> str:
        lengths = self.freeway.lengths
        control = "with" if self.controlled else "without"
        return f"{sum(lengths):g} km in {counted(len(lengths), 'section')}, {control} control"

    def __str__(self) -> str:
        waiting, steps = self._waiting(), len(self.outflow)
        lines = [
            f"{self._title()}, for {self.time[-1]:.4g} h ({counted(steps, 'step')}).",
            f"  Total time spent: {self.total_time_spent:,.1f} veh·h. Throughput: {self.throughput:,.0f} veh/h.",
            f"  At the end: {self.speed[:, -1].min():.1f} to {self.speed[:, -1].max():.1f} km/h, "
            f"{self.density[:, -1].min():.1f} to {self.density[:, -1].max():.1f} veh/km.",
        ]
        if isinstance(self.freeway, Freeway):
            name = "Command" if self.controlled else "Anticipation"
            lines.append(f"  {name}: up to {self.peak_command:.3g} km/h a step, RMS {self.rms_command:.3g}.")
        if self.controlled and self.meter_rate:
            rate = np.min([*self.meter_rate.values()])
            lines.append(f"  Meters: down to a rate of {rate:.2f}." if rate < 1 else "  Meters: always open.")
        if self.controlled and self.speed_limit:
            shown = np.min([*self.speed_limit.values()])
            is_blank = shown >= self.freeway.free_speed
            lines.append("  Signs: always blank." if is_blank else f"  Signs: down to {shown:.0f} km/h.")
        if self.failures:
            lines.append(f"  {describe_failures(self.failures)}")
        if waiting.any():
            lines.append(f"  Queues: up to {waiting.max():,.1f} vehicles, and {waiting[-1]:,.1f} at the end.")
        for limit in self.limits:
            lines.append(f"  Limit: section {limit.section} {WHAT_HAPPENED[limit.kind]}, first at step {limit.step}.")
        return "\n".join(lines if self.limits else [*lines, "  No limit acted."])

    def to_pandas(self) -> pd.DataFrame:
        """One row for each section and step: ``section``, ``step``, ``time``, ``density``, ``speed`` and ``queue``.

        ``queue`` counts the vehicles that wait to enter that section, at the entrance or on its ramp. A controlled
        `Metanet` adds ``meter_rate`` and ``speed_limit``, as they stand from that step on. A section with no meter
        has a rate of 1, and one with no sign has the free speed.
        """
        import pandas as pd

        section, step = np.indices(self.density.shape).reshape(2, -1)
        queue = np.zeros(self.density.shape)
        for row, waiting in [(0, self.queue), *self.ramp_queue.items()]:
            queue[row] += waiting
        columns = {"density": self.density.ravel(), "speed": self.speed.ravel(), "queue": queue.ravel()}
        if self.controlled and isinstance(self.freeway, Metanet):
            for name, idle in (("meter_rate", 1), ("speed_limit", self.freeway.free_speed)):
                shown = np.full(self.density.shape, float(idle))
                for row, values in self._commands(name).items():
                    shown[row] = np.append(values, values[-1])
                columns[name] = shown.ravel()
        return pd.DataFrame({"section": section, "step": step, "time": self.time[step]} | columns)

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw density and speed over space and time, and the queues, on three axes `ax` or a new figure.

        A `Metanet` takes one more for its meters if it has any, and one for its signs.
        """
        from ..plots.freeway import run_plot

        road = self.freeway
        queues = {"entrance": self.queue}
        if len(self.ramp_queue) > 3:
            queues["all on-ramps"] = np.sum(list(self.ramp_queue.values()), axis=0)
        else:
            queues |= {f"on-ramp, section {section}": queue for section, queue in self.ramp_queue.items()}
        fields = {
            "density": (self.density, road.jam_density),
            "speed": (self.speed, max(road.free_speed, self.speed.max())),
        }
        limit = self.time[self.limits[0].step] if self.limits else None
        devices = {"meter_rate": (self.meter_rate, 1.0), "speed_limit": (self.speed_limit, road.free_speed)}
        return run_plot(self.time, np.cumsum([0, *road.lengths]), fields, queues, devices, limit, self._title(), ax)


def describe_failures(failures: Sequence[tuple[int, str]]) -> str:
    counts = Counter(what for _, what in failures)
    listed = ", and ".join(f"{what} in {counted(count, 'period')}" for what, count in counts.items())
    return f"From step {failures[0][0]} on, FreewayMPC {listed}."
