"""The list of steps: a regular grid, cut wherever something is sampled, arrives or turns a corner."""

import math
from collections.abc import Iterator

import numpy as np

from .._checks import Array
from .leader import Leader
from .tables import Fleet, Schedule

LONGEST_STEP = 0.1  # s
MAX_STEPS = 20_000_000
MAX_BYTES = 4e9
_MAX_ECHOES = 5000
_STRETCH = 4000  # steps


def default_step(fleet: Fleet, fastest: float) -> float:
    """0.1 s or less, on a 1–2–5 scale: under the quickest time constant, and a whole part of any one period."""
    limit = min(LONGEST_STEP, 0.5 / fastest if fastest else math.inf)
    delays = _delays(fleet)
    if delays.size and delays[0] >= limit / 4:  # shorter steps cost less than repeating each one
        limit = min(limit, delays[0])
    decade = 10.0 ** math.floor(math.log10(limit * (1 + 1e-3)))
    step = decade * max(k for k in (1, 2, 5) if k * decade <= limit * (1 + 1e-3))
    periods = fleet.groups["period"]
    if not periods.any():
        return step
    period = periods[periods > 0].min()
    return period / math.ceil(period / step - 1e-9)


def _delays(fleet: Fleet) -> Array:
    delays = np.unique(np.append(fleet.groups["delay"], fleet.groups["link_delay"]))
    return delays[delays > 0]


def check_size(vehicles: int, samples: float, steps: float = 0, remembered: float = 0) -> None:
    """Refuse a run that wouldn't fit, before anything is allocated."""
    if steps > MAX_STEPS:
        raise ValueError(
            f"The run takes {steps:.3g} steps, over the limit of {MAX_STEPS:,}. Pass a shorter duration, a "
            "longer step or period, or fewer distinct phases. The default step follows the shortest lag."
        )
    size = 8 * vehicles * (3 * samples + 4 * remembered + 40)
    if size > MAX_BYTES:
        raise ValueError(
            f"{vehicles} vehicles at {samples:.3g} times need {size / 1e9:.3g} GB of memory, over the limit of "
            f"{MAX_BYTES / 1e9:g} GB. Pass output_step= to keep fewer samples, a shorter duration, or fewer "
            "vehicles."
        )


def schedule(
    fleet: Fleet, leader: Leader | None, duration: float, step: float, output_step: float
) -> tuple[Schedule, Array, int]:
    """The schedule, the output's times, and how many steps of history the longest delay needs."""
    vehicles, tolerance = len(fleet.phases), 1e-13 * duration
    clocks = _clocks(fleet)
    check_size(vehicles, duration / output_step, _count(clocks, duration, min(step, output_step)))
    shown = regular(duration, output_step)
    grid = shown if output_step <= step else np.union1d(shown, regular(duration, step))
    corners = np.zeros(1) if leader is None else np.append(0.0, leader.corners(grid))
    cuts = [grid, corners, _echoes(fleet, corners[corners >= 0])]
    cuts += [np.arange(math.floor(duration / period) + 1) * period + offset for period, offset in clocks]
    times = np.sort(np.concatenate(cuts))
    times = times[(times >= 0) & (times < duration - tolerance)]
    times = np.append(times[np.append(True, np.diff(times) > tolerance)], duration)
    rows = np.full(len(times), -1)
    landing = np.minimum(np.searchsorted(times, shown + tolerance, "right") - 1, len(times) - 1)
    rows[landing], times[landing] = np.arange(len(shown)), shown
    delays, remembered = _delays(fleet), 1
    if delays.size:
        oldest = np.searchsorted(times, times - delays[-1] - 8 * tolerance)
        remembered = int((np.arange(len(times)) - oldest).max()) + 2
    check_size(vehicles, len(shown), len(times), remembered)
    cubics = np.zeros((1, 4)) if leader is None else leader.cubics(times)
    return Schedule(times, rows, cubics, float(delays.min(initial=math.inf)), tolerance), shown, remembered


def ring_stretches(fleet: Fleet, marks: Array, step: float) -> tuple[Iterator[Array], Schedule, int]:
    """A ring's steps up to the last of `marks`, a stretch at a time, so that memory doesn't grow with the run.

    Each stretch holds the times at which its steps end, and each mark ends a stretch. With them come the
    schedule before the first step, and how many steps of history the longest delay needs.
    """
    clocks, delays, tolerance = _clocks(fleet), _delays(fleet), 1e-13 * marks[-1]
    echoes = _echoes(fleet, np.zeros(1))
    remembered = int(_count(clocks, min(delays.max(initial=0), marks[-1]), step)) + len(clocks) + len(echoes) + 4
    check_size(len(fleet.phases), len(marks), _count(clocks, marks[-1], step), remembered)

    def stretches() -> Iterator[Array]:
        begin = 0.0
        for mark in marks:
            while begin < mark:
                end = (round(begin / step) + _STRETCH) * step
                end = end if end < mark - step else mark
                cuts = [
                    np.arange(max(0, math.floor((begin - offset) / period)), (end - offset) / period) * period + offset
                    for period, offset in {(step, 0.0), *clocks}
                ]
                times = np.sort(np.concatenate([echoes, *cuts]))
                times = times[(times > begin) & (times < end - tolerance)]
                yield np.append(times[np.diff(times, prepend=begin) > tolerance], end)
                begin = end

    shortest = float(delays.min(initial=math.inf))
    return stretches(), Schedule(np.zeros(1), np.full(1, -1), np.zeros((1, 4)), shortest, tolerance), remembered


def _count(clocks: set[tuple[float, float]], duration: float, step: float) -> float:
    """About how many steps a run takes at most. A clock that ticks on the grid adds none."""
    off_grid = (period for period, offset in clocks if period != step or abs(math.remainder(offset / step, 1)) > 1e-13)
    return duration / step + sum(duration / period for period in off_grid)


def regular(duration: float, step: float) -> Array:
    return np.append(np.arange(max(1, math.ceil(duration / step - 1e-7))) * step, duration)


def _clocks(fleet: Fleet) -> set[tuple[float, float]]:
    """Each period and offset at which a command is sampled, takes effect, or reaches the vehicle behind."""
    clocks = set()
    for group, behind in zip(fleet.groups, np.roll(fleet.groups, -1)):
        if group["period"]:
            lateness = {0.0, group["delay"], group["link_delay"], behind["link_delay"]}
            for phase in np.unique(fleet.phases[group["first"] : group["end"]]):
                clocks |= {(float(group["period"]), float(phase + late)) for late in lateness}
    return clocks


def _echoes(fleet: Fleet, corners: Array) -> Array:
    """When the leader's corners, and the start, come out of the delays. Each pass smooths them."""
    first = fleet.groups[0]
    echoes = [corners + first["delay"], corners + first["link_delay"]]
    delays, front = _delays(fleet), corners
    for _ in range(3):
        if len(front) * len(delays) > _MAX_ECHOES:
            break
        front = np.unique(front[:, None] + delays)
        echoes.append(front)
    return np.concatenate(echoes)
