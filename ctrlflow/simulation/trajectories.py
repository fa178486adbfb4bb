"""The motion of a line or ring of vehicles, simulated or measured."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from .._display import Result


def shown(text: str, width: int = 40) -> str:
    """A name from a file, cut to length, and with no characters that a terminal would obey."""
    safe = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[: width + 1])
    return safe if len(safe) <= width else safe[: width - 1] + "…"


@dataclass(frozen=True)
class Incident:
    """The first time that a vehicle's gap, or its speed, fell below zero.

    Attributes
    ----------
    vehicle : int
        Its row in the `Trajectories`.
    time : float
        In s.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.RelativeSpeed(time_constant=4)
    >>> run = cf.simulate_platoon(law, 1, leader=([0, 1], [10, 0]), duration=30)
    >>> run.collisions
    (Incident(vehicle=1, time=3.28...),)
    """

    vehicle: int
    time: float


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Trajectories(Result):
    """Positions, speeds and gaps over time.

    Row 0 is a platoon's leader, whose gap is NaN. On a ring, row 0 follows the last row.

    Attributes
    ----------
    time : ndarray
        In s.
    position, speed, gap : ndarray
        ``[vehicle, time]``, in m, m/s and m. A position keeps rising round a ring.
    length : float or None
        The ring's length in m, or None for a platoon.
    names : tuple of str
        One for each row.
    collisions, negative_speeds : tuple of Incident
        Each vehicle's first, earliest first. A simulation carries on through both.
    drivers : ndarray of str, or None
        ``[vehicle, time]``: who drove, where a recording says so. "Human", "ACC", the file's own word, or ""
        for unknown.
    bridged : tuple of int
        For each row of a recording, how many short dropouts were filled in. Longer ones are NaN.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> run = cf.simulate_ring(cf.OVM(), 20, length=300, duration=100)
    >>> run.speed.shape
    (20, 1001)
    """

    time: Array
    position: Array
    speed: Array
    gap: Array
    length: float | None = None
    names: tuple[str, ...] = ()
    collisions: tuple[Incident, ...] = ()
    negative_speeds: tuple[Incident, ...] = ()
    drivers: Array | None = None
    bridged: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        for name in ("time", "position", "speed", "gap"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))
        shape = (len(self.names) or len(self.speed), len(self.time))
        if self.drivers is not None:
            object.__setattr__(self, "drivers", np.asarray(self.drivers, dtype=object))
        for name in ("position", "speed", "gap", "drivers"):
            if getattr(self, name) is not None and getattr(self, name).shape != shape:
                raise ValueError(f"{name} has shape {getattr(self, name).shape}. Pass [vehicle, time]: {shape}.")
        if not self.names:
            names = [f"vehicle {row}" for row in range(shape[0])]
            names[0] = "leader" if self.length is None else names[0]
            object.__setattr__(self, "names", tuple(names))

    def _title(self) -> str:
        if self.length is None and len(self.speed) == 1:
            return "One vehicle"
        if self.length is None:
            return f"A leader and {len(self.speed) - 1} follower{'s' * (len(self.speed) != 2)}"
        return f"{len(self.speed)} vehicles on a ring of {self.length:g} m"

    def __str__(self) -> str:
        lines = [f"{self._title()}, from {self.time[0]:g} to {self.time[-1]:g} s ({len(self.time)} samples)."]
        for label, values, unit in (
            ("Speeds", self.speed, "m/s"),
            ("Speeds at the end", self.speed[:, -1], "m/s"),
            ("Gaps", self.gap, "m"),
        ):
            if np.isfinite(values).any():
                lines.append(f"  {label}: {np.nanmin(values):.4g} to {np.nanmax(values):.4g} {unit}.")
        for label, incidents in (("Collision", self.collisions), ("Negative speed", self.negative_speeds)):
            if incidents:
                more = f", and {len(incidents) - 1} more later" if len(incidents) > 1 else ""
                lines.append(f"  {label}: vehicle {incidents[0].vehicle} at {incidents[0].time:.4g} s{more}.")
        return "\n".join(lines + self._recorded())

    def _recorded(self) -> list[str]:
        """What only a recording has to say: its names, its drivers and its dropouts."""
        if not self.bridged:
            return []
        lines = [f"  Vehicles: {', '.join(map(shown, self.names[:12]))}{', …' * (len(self.names) > 12)}."]
        if self.drivers is not None and (drivers := sorted(set(self.drivers.ravel()) - {""})):
            lines.append(f"  Driven by: {', '.join(map(shown, drivers[:6]))}{', …' * (len(drivers) > 6)}.")
        missing = np.isnan(self.speed)
        absent = missing.all(axis=1)
        if absent.any():
            lines.append(f"  Not recorded: rows {', '.join(map(str, np.flatnonzero(absent)))}.")
        missing |= np.isnan(self.gap) & np.isfinite(self.gap).any(axis=1, keepdims=True)
        left = np.count_nonzero(np.diff(missing[~absent], prepend=False) & missing[~absent])
        if left or any(self.bridged):
            lines.append(f"  Dropouts: {sum(self.bridged)} bridged, {left} left empty.")
        return lines

    def to_pandas(self) -> Any:
        """One row for each vehicle and time: ``vehicle``, ``time``, ``position``, ``speed`` and ``gap``.

        A recording that says who drove has ``driver`` too.
        """
        import pandas as pd

        vehicles, samples = self.speed.shape
        columns = {name: getattr(self, name).ravel() for name in ("position", "speed", "gap")}
        if self.drivers is not None:
            columns["driver"] = self.drivers.ravel()
        index = {"vehicle": np.repeat(np.arange(vehicles), samples), "time": np.tile(self.time, vehicles)}
        return pd.DataFrame(index | columns)

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the speeds and the gaps over time, on two axes `ax` or a new figure."""
        from ..plots.trajectories import traces_plot

        return traces_plot(self.time, self.speed, self.gap, self.names, self._title(), ax)

    def plot_spacetime(self, ax: Any = None) -> ct.ControlPlot:
        """Draw each vehicle's position over time, coloured by its speed."""
        from ..plots.trajectories import spacetime_plot

        return spacetime_plot(self.time, self.position, self.speed, self.length, self._title(), ax)
