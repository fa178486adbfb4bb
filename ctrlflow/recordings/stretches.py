"""The parts of a recording in which one follower obeys one law."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from .._display import Result, shown
from ..simulation.safety import followers
from ..simulation.trajectories import Trajectories
from ..wiring.signals import Tap

SHORTEST = 10.0  # s
MAX_STRETCHES = 100  # the longest are kept, since each adds its own unknown start to a fit
STANDSTILL = 0.5  # m/s, held for a second or more
ENOUGH_ACC = 60.0  # s: with this much under ACC, the ACC is what is judged
SENSOR_SCALE = 1.02  # two speed sensors differ in scale by up to about this
_CUT_IN = 3.0  # m: a gap that jumps by more has another vehicle in it
_GLITCH = 5.0  # m/s, on top of what 1 g could do between two samples


class Unusable(ValueError):
    """The recording holds too little of this follower. The first sentence is the cause."""


class Stretch(NamedTuple):
    """Evenly spaced samples of an input and two responses. A response that wasn't recorded is NaN throughout.

    For a drivetrain, the command takes the place of `lead_speed`, and the acceleration that of `gap`.
    """

    time: Array
    lead_speed: Array
    speed: Array
    gap: Array


@dataclass(frozen=True)
class Following:
    vehicle: int
    name: str
    driver: str
    step: float
    stretches: tuple[Stretch, ...]
    left_out: tuple[tuple[str, float], ...]  # each cause, and its seconds
    # For each stretch, of the vehicles that a law reads beyond its leader: their speeds, then the gaps behind them.
    further: tuple[Array, ...] = ()

    def joined(self, name: str) -> Array:
        return np.concatenate([getattr(stretch, name) for stretch in self.stretches])

    @property
    def has_gap(self) -> bool:
        return bool(np.isfinite(self.stretches[0].gap[0]))

    @property
    def seconds(self) -> float:
        return sum(len(stretch.time) - 1 for stretch in self.stretches) * self.step

    def title(self) -> str:
        by_row = f"vehicle {self.vehicle}"
        return by_row if self.name in (by_row, str(self.vehicle)) else f"{by_row} ({shown(self.name)})"

    def __str__(self) -> str:
        parts = f" in {len(self.stretches)} stretches" if len(self.stretches) > 1 else ""
        driver = f" of {shown(self.driver)} driving" if self.driver else ""
        rest = durations(self.left_out)
        used = f"Used {self.seconds:.0f} s{driver}{parts}"
        return f"{used}; left out {rest}." if rest else f"{used}."


def durations(causes: Sequence[tuple[str, float]]) -> str:
    return ", ".join(f"{seconds:.0f} s {cause}" for cause, seconds in causes)


def runs(mask: Array) -> Array:
    """The first index, and the one past the last, of each run of True."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def require_recording(recording: Any) -> None:
    if not isinstance(recording, Trajectories):
        remedy = (
            "Pass a simulation" if isinstance(recording, Result) else "Pass cf.read_recording(path), or a simulation"
        )
        raise TypeError(f"recording is a {type(recording).__name__}, not Trajectories. {remedy}.")
    _checks.increasing("The recording's times", recording.time)


def require_followers(recording: Any) -> range:
    require_recording(recording)
    if len(recording.speed) < 2:
        raise ValueError(
            "The recording has one vehicle, and so no follower. Use it as leader= in simulate_platoon, or if the "
            "file has more, name their speeds with columns=."
        )
    for way, changes in (("in", recording.cut_ins), ("out", recording.cut_outs)):
        if changes:
            raise ValueError(
                f"A vehicle cuts {way} at t={changes[0].time:g} s in this run, so its rows don't follow one another in "
                f"order. Simulate it without the Cut{way.title()}."
            )
    return followers(recording)


def follower_row(recording: Trajectories, vehicle: Any) -> int:
    return row_among(require_followers(recording), "follower", recording, vehicle)


def row_among(rows: range, kind: str, recording: Trajectories, vehicle: Any) -> int:
    if isinstance(vehicle, str) and recording.names.count(vehicle) == 1:
        vehicle = recording.names.index(vehicle)
    if isinstance(vehicle, bool) or not isinstance(vehicle, numbers.Integral) or int(vehicle) not in rows:
        raise ValueError(
            f"vehicle={vehicle!r:.40} is not one {kind}. Pass a row from {rows[0]} to {rows[-1]}, or one of "
            f"{list(recording.names[rows[0] :])!r:.200}."
        )
    return int(vehicle)


def following(recording: Trajectories, vehicle: Any, driver: str | None) -> Following:
    row = follower_row(recording, vehicle)
    time, lead, speed, gap = recording.time, recording.speed[row - 1], recording.speed[row], recording.gap[row]
    for whose, values in (("It", speed), ("The vehicle ahead", lead)):
        if np.isfinite(values).sum() < 2:
            raise Unusable(f"{whose} has no recorded speed. Pick another vehicle than {row}.")
    if not mostly_there(gap, np.isfinite(lead) & np.isfinite(speed)):
        gap = np.full(len(time), np.nan)
    breaks = _breaks(time, lead, speed, gap)
    data = cut(recording, row, (lead, speed, gap), driver, breaks, SHORTEST, {"with no gap above zero": gap <= 0})
    if not data.stretches:
        detail = f" ({durations(data.left_out)})" if data.left_out else ""
        raise Unusable(
            f"It never follows for {SHORTEST:g} s and 10 samples on end{detail}. Pass a longer "
            f"recording of vehicle {row} on the move."
        )
    return data


def mostly_there(values: Array, among: Array) -> bool:
    return bool(np.isfinite(values[among]).sum() > among.sum() / 2)


def cut(
    recording: Trajectories,
    row: int,
    signals: Sequence[Array],
    driver: str | None,
    breaks: Array,
    shortest: float,
    faults: Mapping[str, Array],
) -> Following:
    """Cut out dropouts, standstill, the `faults` and other drivers. A signal that is NaN throughout has no dropouts."""
    time, step = recording.time, float(np.median(np.diff(recording.time)))
    known = np.isfinite(signals)
    usable = np.asarray(known[known.any(axis=1)].all(axis=0))
    left_out = {"of dropouts": float(np.diff(time)[~(usable[1:] & usable[:-1])].sum())}

    def drop(cause: str, unwanted: Array) -> None:
        left_out[cause] = step * np.count_nonzero(usable & unwanted)
        usable[unwanted] = False

    still = np.zeros(len(time), bool)
    for first, end in runs(recording.speed[row] < STANDSTILL):
        still[first:end] = (end - first) * step >= 1
    drop("of standstill", still)
    for fault in faults.items():
        drop(*fault)
    who = np.full(len(time), "", dtype=object) if recording.drivers is None else recording.drivers[row]
    driver = _pick_driver(who[usable], driver, step)
    drop("of other driving", who != driver)
    joined = usable[1:] & usable[:-1] & ~breaks & (np.diff(time) <= max(1.0, 2 * step) + 1.01 * step)
    stretches, short = [], usable.copy()
    for first, last in sorted(sorted(runs(joined).tolist(), key=lambda run: run[0] - run[1])[:MAX_STRETCHES]):
        if time[last] - time[first] >= max(shortest, 10 * step):
            short[first : last + 1] = False
            stretches.append(_even(step, *(x[first : last + 1] for x in (time, *signals))))
    drop("in short pieces", short)
    causes = tuple((cause, seconds) for cause, seconds in left_out.items() if seconds >= 0.5)
    return Following(row, recording.names[row], driver, step, tuple(stretches), causes)


def with_further(data: Following, recording: Trajectories, taps: Sequence[Tap]) -> Following:
    """Add what these signals need of the vehicles further ahead. A dropout of theirs is bridged by a straight line."""
    size, reach = len(recording.speed), 1
    for tap in taps:
        if tap.ahead < 0:
            raise ValueError(
                f"The law reads {tap}, which would itself respond to the simulated vehicle, so a recording can't "
                "stand in for it. Fit the law without that signal."
            )
        try:
            tap = tap.in_platoon(data.vehicle, size) if recording.length is None else tap.on_ring(size - 1)
        except ValueError:
            raise Unusable(
                f"The law reads {tap}, which this recording doesn't have for vehicle {data.vehicle}. Fit a vehicle "
                "further back, or a law that doesn't look so far."
            ) from None
        reach = max(reach, tap.ahead + (tap.what == "gap"))
    rows = data.vehicle - np.arange(1, reach + 1)
    signals = [*recording.speed[rows[1:]], *recording.gap[rows[:-1]]]
    reads_gaps = any(tap.is_length and tap.ahead + (tap.what == "gap") > 1 for tap in taps)
    signals[reach - 1 :] = signals[reach - 1 :] if reads_gaps else np.zeros((reach - 1, len(recording.time)))
    for values, row in zip(signals, [*rows[1:], *rows[:-1]]):
        if any(np.isfinite(values[np.searchsorted(recording.time, s.time[:-1])]).mean() < 0.9 for s in data.stretches):
            raise Unusable(
                f"The law reads vehicle {row % size}, whose speed or gap is missing for over a tenth of a stretch. Fit "
                "a law that doesn't look so far, or another part of the recording."
            )
    known = [(recording.time[np.isfinite(values)], values[np.isfinite(values)]) for values in signals]
    return replace(data, further=tuple(np.array([np.interp(s.time, *own) for own in known]) for s in data.stretches))


def _pick_driver(who: Array, wanted: str | None, step: float) -> str:
    seconds = {name: step * np.count_nonzero(who == name) for name in sorted(set(who))}
    if wanted is None:
        return "ACC" if seconds.get("ACC", 0) >= ENOUGH_ACC else max(seconds, key=seconds.__getitem__, default="")
    for name in seconds:
        if name.casefold() == str(wanted).casefold():
            return name
    known = [name for name in seconds if name]
    remedy = f"Leave driver= out, or pass one of {known}" if known else "Leave driver= out"
    raise Unusable(f"It is never driven by {wanted!r:.40}. {remedy}.")


def _breaks(time: Array, lead: Array, speed: Array, gap: Array) -> Array:
    """Between which samples something happened that no following law does."""
    steps = np.diff(time)
    with np.errstate(invalid="ignore"):
        closing = lead - speed
        surprise = abs(np.diff(gap) - steps * (closing[1:] + closing[:-1]) / 2)
        noise = np.nanmedian(surprise) if np.isfinite(surprise).any() else 0.0
        own, ahead = (abs(np.diff(x)) > _GLITCH + 10 * steps for x in (speed, lead))
    # One step in the leader's speed is a test signal. Out and back within seconds is a glitch.
    jumps = np.flatnonzero(ahead)
    paired = np.diff(time[jumps]) < SHORTEST / 2
    own[jumps[1:][paired]] = own[jumps[:-1][paired]] = True
    return own | (surprise > _CUT_IN + 10 * noise)


def _even(step: float, time: Array, *signals: Array) -> Stretch:
    grid = time[0] + step * np.arange(int((time[-1] - time[0]) / step + 0.01) + 1)
    if len(grid) == len(time) and abs(grid - time).max() < 0.01 * step:
        return Stretch(time, *map(np.ascontiguousarray, signals))
    return Stretch(grid, *(np.interp(grid, time, x) for x in signals))
