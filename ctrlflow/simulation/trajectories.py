"""The motion of a line or ring of vehicles, simulated or measured."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import Result, counted, listing, shown
from .._subject import UNKNOWN, Subject
from . import comfort, safety
from .waves import Waves, measure

if TYPE_CHECKING:
    import pandas as pd

_SERIES = ("position", "speed", "gap", "acceleration", "command", "drivers")


@dataclass(frozen=True)
class Incident:
    """The first time that a vehicle's gap, or its speed, fell below zero; or the time of a change of lane.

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


class _WhenAsked:
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, run: Any, owner: type | None = None) -> Any:
        if run is None:
            return None
        if callable(vars(run).get(self.name)):
            vars(run)[self.name] = vars(run)[self.name]()
        return vars(run).get(self.name)

    def __set__(self, run: Any, value: Any) -> None:
        vars(run)[self.name] = value if value is None or callable(value) else np.asarray(value, dtype=float)


class _States(_WhenAsked):
    def __get__(self, run: Any, owner: type | None = None) -> Any:
        return None if run is None else super().__get__(run) or {}

    def __set__(self, run: Any, value: Any) -> None:
        vars(run)[self.name] = value if callable(value) else {k: np.asarray(x, float) for k, x in (value or {}).items()}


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
    acceleration, command : ndarray or None
        ``[vehicle, time]``, in m/s²: what the vehicle does, and what its law and controller ask for, before the delay
        and the saturation. At a jump each has its new value. None where a recording has none. A simulation works
        them out when they are first read, by running once more.
    states : dict of ndarray
        By name, the history of each state that a law or its drivetrain declares, as ``[vehicle, time]``. It is NaN for
        a vehicle that has none. At a sample, a state with an update has the value that the command read. A simulation
        works these out when they are first read, too.
    length : float or None
        The ring's length in m, or None for a platoon.
    names : tuple of str
        One for each row.
    collisions, negative_speeds : tuple of Incident
        Each vehicle's first, earliest first. A simulation carries on through both.
    cut_ins : tuple of Incident
        For each newcomer, the vehicle that it cut in front of, and when. The newcomers are the last rows, in this
        order.
    cut_outs : tuple of Incident
        Each vehicle that left the lane, and when.
    drivers : ndarray of str, or None
        ``[vehicle, time]``: who drove, where a recording says so. "Human", "ACC", the file's own word, or ""
        for unknown.
    bridged : tuple of int
        For each row of a recording, how many short dropouts were filled in. Longer ones are NaN.
    notes : tuple of str
        Of a recording: its file, date, settings and units, what was assumed, and what was left out.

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
    acceleration: _WhenAsked = _WhenAsked()
    command: _WhenAsked = _WhenAsked()
    cut_ins: tuple[Incident, ...] = ()
    notes: tuple[str, ...] = ()
    states: _States = _States()
    cut_outs: tuple[Incident, ...] = ()
    _subject = UNKNOWN  # no field, since users build these too
    _speeds_at = None  # nor is what gives a simulation's speeds at another output step

    def __post_init__(self) -> None:
        for name in ("time", "position", "speed", "gap"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=float))
        shape = (len(self.names) or len(self.speed), len(self.time))
        if self.drivers is not None:
            object.__setattr__(self, "drivers", np.asarray(self.drivers, dtype=object))
        for name in _SERIES:
            if isinstance(vars(self)[name], np.ndarray) and getattr(self, name).shape != shape:
                raise ValueError(f"{name} has shape {getattr(self, name).shape}. Pass [vehicle, time]: {shape}.")
        if not self.names:
            names = [f"vehicle {row}" for row in range(shape[0])]
            names[0] = "leader" if self.length is None else names[0]
            for row in range(shape[0] - len(self.cut_ins), shape[0]):
                names[row] += ", cutting in"
            object.__setattr__(self, "names", tuple(names))

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "_speeds_at"} | {
            "states": self.states,
            "acceleration": self.acceleration,
            "command": self.command,
        }

    def _about(self, subject: Subject) -> Trajectories:
        vars(self)["_subject"] = subject
        return self

    def _title(self) -> str:
        if self.length is None and len(self.speed) == 1:
            return "One vehicle"
        if self.length is None:
            return f"A leader and {counted(len(self.speed) - 1, 'follower')}"
        return f"{len(self.speed)} vehicles on a ring of {self.length:g} m"

    def __str__(self) -> str:
        digits = ".12g" if self.time[0] > 1e4 else "g"  # a logger may count from 1970
        lines = [
            f"{self._title()}, from {self.time[0]:{digits}} to {self.time[-1]:{digits}} s ({len(self.time)} samples)."
        ]
        for label, values, unit in (
            ("Speeds", self.speed, "m/s"),
            ("Speeds at the end", self.speed[:, -1], "m/s"),
            ("Gaps", self.gap, "m"),
        ):
            if np.isfinite(values).any():
                lines.append(f"  {label}: {np.nanmin(values):.4g} to {np.nanmax(values):.4g} {unit}.")
        for label, incidents in (
            ("A cut-in ahead of", self.cut_ins),
            ("A cut-out by", self.cut_outs),
            ("Collision:", self.collisions),
            ("Negative speed:", self.negative_speeds),
        ):
            if incidents:
                more = f", and {len(incidents) - 1} more later" if len(incidents) > 1 else ""
                lines.append(f"  {label} vehicle {incidents[0].vehicle} at {incidents[0].time:.4g} s{more}.")
        if self.negative_speeds:
            lines.append("  A vehicle drove backwards. Pass reverse=False to have it stop at zero speed.")
        return "\n".join(lines + self._recorded() + [f"  {shown(note, 400)}" for note in self.notes])

    def _recorded(self) -> list[str]:
        """What only a recording has to say: its names, its drivers and its dropouts."""
        if not self.bridged:
            return []
        lines = [f"  Vehicles: {listing([*map(shown, self.names)])}."]
        if self.drivers is not None and (drivers := sorted(set(self.drivers.ravel()) - {""})):
            lines.append(f"  Driven by: {listing([*map(shown, drivers)], 6)}.")
        missing = np.isnan(self.speed)
        absent = missing.all(axis=1)
        if absent.any():
            lines.append(f"  Not recorded: rows {', '.join(map(str, np.flatnonzero(absent)))}.")
        missing |= np.isnan(self.gap) & np.isfinite(self.gap).any(axis=1, keepdims=True)
        left = np.count_nonzero(np.diff(missing[~absent], prepend=False) & missing[~absent])
        if left or any(self.bridged):
            lines.append(f"  Dropouts: {sum(self.bridged)} bridged, {left} left empty.")
        return lines

    def to_pandas(self) -> pd.DataFrame:
        """One row for each vehicle and time: ``vehicle``, ``time``, ``position``, ``speed`` and ``gap``.

        A simulation has ``acceleration`` and ``command`` too, and a recording that says who drove has ``driver``.
        """
        import pandas as pd

        vehicles, samples = self.speed.shape
        columns = {name.replace("drivers", "driver"): values.ravel() for name, values in self._series().items()}
        index = {"vehicle": np.repeat(np.arange(vehicles), samples), "time": np.tile(self.time, vehicles)}
        return pd.DataFrame(index | columns)

    def _series(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in _SERIES if getattr(self, name) is not None}

    def window(self, start: float | None = None, end: float | None = None) -> Trajectories:
        """The samples from `start` to `end`, in s, with the incidents between. Times and rows stay as they are.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.simulate_ring(cf.OVM(), 20, length=300, duration=100).window(90, 100).speed.shape
        (20, 101)
        """
        low = -math.inf if start in (None, -math.inf) else _checks.number("start", start)
        high = math.inf if end in (None, math.inf) else _checks.number("end", end)
        kept = (self.time >= low - 1e-9) & (self.time <= high + 1e-9)
        if not kept.any():
            raise ValueError(
                f"The window from {low:g} to {high:g} s holds no sample. Pass a start and then an end, between "
                f"{self.time[0]:.10g} and {self.time[-1]:.10g} s."
            )
        changes: dict[str, Any] = {name: values[:, kept] for name, values in self._series().items()}
        for name in ("collisions", "negative_speeds"):
            changes[name] = tuple(incident for incident in getattr(self, name) if low <= incident.time <= high)
        changes["states"] = lambda: {name: values[:, kept] for name, values in self.states.items()}
        return replace(self, time=self.time[kept], **changes)._about(self._subject)

    def safety(self) -> pd.DataFrame:
        """A pandas table with a row for each follower, by its row in the run.

        ========================= ==============================================================================
        ``min_gap``               In m. A simulation's is found between the samples too.
        ``min_time_to_collision`` The gap over the closing speed, in s. Infinite if it never closes; 0 on contact.
        ``max_braking``           In m/s², as a positive number.
        ``max_jerk``              The greatest change of acceleration between two samples while it moves, in m/s³.
        ``contact_time``          When the gap first fell below zero, in s. NaN if it never did.
        ``contact_speed``         The closing speed then, in m/s.
        ========================= ==============================================================================

        A recording's acceleration and jerk come from a parabola through each second of its speed, which rounds off
        sharp peaks. A figure is NaN where a recording lacks what it needs. It warns where a simulation's samples are
        too far apart for its motion.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> run = cf.simulate_platoon(cf.RelativeSpeed(time_constant=4), 1, leader=([0, 1], [10, 0]), duration=30)
        >>> print(run.safety().loc[1, ["contact_time", "contact_speed"]].round(2).tolist())
        [3.28, 5.0]
        """
        return safety.table(self)

    def comfort(self, mass: float = 1500, drag_area: float = 0.7, rolling: float = 0.01) -> pd.DataFrame:
        """A pandas table with a row for each vehicle: its ride against the comfort limits, after ISO 15622.

        ::

            energy = ∫ max(0, v·(mass·a + 9.81·mass·rolling + 0.6·drag_area·v²)) dt / ∫ v dt

        ``braking``, ``jerk`` and ``acceleration`` are the greatest shares of their limits, so above 1 is too much.
        ``rms_acceleration`` is in m/s², and ``energy`` in kJ/km, or NaN for a vehicle that never moves. `mass` is in kg
        and `drag_area` in m². A simulation is judged every 0.05 s, whatever its output step. A recording's speeds are
        joined by straight lines, after smoothing over a second if they are noisy.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> run = cf.simulate_platoon(cf.StopAndGo(lag=0.3), 1, leader=([2, 10, 30], [20, 0, 0]), reverse=False)
        >>> print(run.comfort().braking[0].round(3))  # the leader's 2.5 m/s², against 3.5
        0.714
        """
        return comfort.table(self, mass, drag_area, rolling)

    def waves(self) -> Waves:
        """Measure the waves' speed on the road, their period, and whether they still grow. See `Waves`."""
        return measure(self)

    def plot(self, ax: Any = None, *, acceleration: bool = False, label: str | None = None) -> ct.ControlPlot:
        """Draw the speeds and the gaps over time, with any collisions, on two axes `ax` or a new figure.

        With `acceleration`, that is a third panel. After a cut-in, the smallest gap is marked. With a `label`, or among
        other runs on the same axes, the run has one colour and line style, and its last follower is bold.
        """
        return self._plot(self._title(), ax, acceleration, label)

    def _plot(self, title: str, ax: Any, acceleration: bool, label: str | None) -> ct.ControlPlot:
        from ..plots.trajectories import traces_plot

        panels = {"speed (m/s)": self.speed, "gap (m)": self.gap}
        if acceleration:
            if self.acceleration is None:
                raise ValueError("This recording holds no accelerations. Leave acceleration= out, or see safety().")
            panels["acceleration (m/s²)"] = self.acceleration
        closest = None
        if self.cut_ins and np.isfinite(gaps := safety.smallest_gaps(self)).any():
            row = safety.followers(self)[np.nanargmin(gaps)]
            closest = self.time[np.nanargmin(self.gap[row])], np.nanmin(gaps)
        return traces_plot(self, panels, closest, title, ax, label)

    def plot_spacetime(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw each vehicle's position over time, coloured by its speed, with any collisions.

        With a `label`, or among other runs on the same `ax`, the run has one colour and line style instead.
        """
        from ..plots.trajectories import spacetime_plot

        crashes = [(own.time, np.interp(own.time, self.time, self.position[own.vehicle])) for own in self.collisions]
        return spacetime_plot(self, crashes, ax, label)
