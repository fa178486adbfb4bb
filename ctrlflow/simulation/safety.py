"""How near each follower came to a crash, and how hard it was driven."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.signal import savgol_filter

from .._checks import Array
from .._display import warn_user
from .schedule import LONGEST_STEP

if TYPE_CHECKING:
    import pandas as pd

SMOOTHING = 1.0  # s, over which a recording's speed gives its acceleration and its jerk
_UNSEEN = 0.05  # m of travel from one sample to the next that their speeds may leave unexplained
_FURTHEST = 1.0  # s between samples, beyond which a whole swing may pass unseen
_SHARES = np.linspace(0, 1, 101)  # of the way from one sample to the next
COLUMNS = ("min_gap", "min_time_to_collision", "max_braking", "max_jerk", "contact_time", "contact_speed")


def followers(run: Any) -> range:
    """Their rows: all on a ring, and all but the leader's in a platoon."""
    return range(1 if run.length is None else 0, len(run.speed))


def rows_ahead(run: Any) -> Array:
    """``[row, time]``: the row that each one follows. A platoon's leader, and one that isn't there, has its own."""
    first = len(run.speed) - len(run.cut_ins)
    order, ahead = list(range(first)), np.arange(len(run.speed))
    ahead[:first] = (ahead[:first] - 1) % first if run.length else np.maximum(ahead[:first] - 1, 0)
    if not (run.cut_ins or run.cut_outs):
        return np.broadcast_to(ahead[:, None], run.speed.shape)
    # Each row's place is as though nobody had left. At each time, it follows the nearest ahead that is there.
    for newcomer, cut_in in enumerate(run.cut_ins, first):
        order.insert(order.index(cut_in.vehicle), newcomer)
    found = np.repeat(np.arange(len(run.speed))[:, None], len(run.time), axis=1)
    nearest = np.zeros(len(run.time), int)
    for row in order * (2 if run.length else 1):
        is_there = np.isfinite(run.speed[row])
        found[row, is_there], nearest[is_there] = nearest[is_there], row
    return found


def _has_exact_motion(run: Any) -> bool:
    """A recording's own accelerations are too noisy to take as they are."""
    return run.acceleration is not None and not run.bridged


def _closing(run: Any, row: int, ahead: Array, of: Array) -> Array:
    return np.asarray(of[row] - of[ahead[row], np.arange(len(run.time))])


def smallest_gaps(run: Any) -> Array:
    """For each follower. In a simulation the speeds give the gap's slope, and so its dips between the samples."""
    ahead, time, gaps = rows_ahead(run), run.time, run.gap
    least = np.fmin.reduce(gaps, axis=1, initial=np.nan)
    if not run.bridged:
        floor = np.minimum(least, 0)
        floor[[incident.vehicle for incident in run.collisions]] = -np.inf  # the integrator sees every contact
        slopes = np.take_along_axis(run.speed, ahead, 0) - run.speed
        lowest = np.minimum(gaps[:, :-1], gaps[:, 1:]) - np.diff(slopes) * np.diff(time)
        turns = (slopes[:, :-1] < 0) & (slopes[:, 1:] > 0) & (np.diff(ahead) == 0)
        for row, i in np.argwhere(turns & (lowest < least[:, None])):
            least[row] = min(least[row], _cubic(time, gaps[row], slopes[row], i, _SHARES).min())
        least = np.maximum(least, floor)
    for incident in run.collisions:
        least[incident.vehicle] = min(least[incident.vehicle], 0.0)
    return np.asarray(least[followers(run)])


def _cubic(time: Array, values: Array, slopes: Array, i: int, share: Any) -> Any:
    """Hermite's, at this share of the way from sample i to the next."""
    rise, (first, last) = values[i + 1] - values[i], slopes[i : i + 2] * (time[i + 1] - time[i])
    return values[i] + share * (first + share * (3 * rise - 2 * first - last + share * (first + last - 2 * rise)))


def _least(values: Array) -> float:
    """NaN only where nothing is known."""
    return float(np.fmin.reduce(values, initial=np.nan))


def _smoothed(time: Array, speed: Array, order: int) -> Array:
    """A derivative of a recorded speed, from a parabola through each second of it. NaN beside a dropout."""
    if len(time) < 3:
        return np.full(len(time), np.nan)
    spacing = float(np.median(np.diff(time)))
    grid = np.arange(time[0], time[-1] + spacing / 2, spacing)
    width = max(3, round(SMOOTHING / spacing) | 1)
    return np.asarray(
        savgol_filter(np.interp(grid, time, speed), width, 2, order, spacing, mode="constant", cval=np.nan)
    )


def contact(run: Any, row: int, ahead: Array) -> tuple[float, float]:
    """When the gap first fell below zero, and the closing speed then."""
    gap, time, closing = run.gap[row], run.time, _closing(run, row, ahead, run.speed)
    when = next((incident.time for incident in run.collisions if incident.vehicle == row), None)
    if when is None:
        if not (inside := np.flatnonzero(gap < -1e-9)).size:
            return np.nan, np.nan
        i = inside[0]
        when = float(np.interp(0, gap[[i, i - 1]], time[[i, i - 1]]) if i and gap[i - 1] >= 0 else time[i])
    i = min(int(np.searchsorted(time, when, "right")), len(time) - 1) - 1
    if i < 0 or not _has_exact_motion(run) or ahead[row, i] != ahead[row, i + 1]:
        known = np.isfinite(closing) & (ahead[row] == ahead[row, i + 1])
        return when, float(np.interp(when, time[known], closing[known])) if known.any() else np.nan
    share = (when - time[i]) / (time[i + 1] - time[i])
    return when, float(_cubic(time, closing, _closing(run, row, ahead, run.acceleration), i, share))


def _check_samples(run: Any) -> None:
    spans = np.diff(run.time)
    if not _has_exact_motion(run) or spans.max(initial=0) < 1.001 * LONGEST_STEP:
        return
    unseen = abs(np.diff(run.position) - spans * (run.speed[:, 1:] + run.speed[:, :-1]) / 2)
    if spans.max() > 1.001 * _FURTHEST or (unseen > _UNSEEN).any():
        warn_user(
            f"The samples are {spans.max():g} s apart, too far for this motion, so the smallest gap and the hardest "
            f"braking may lie unseen between them. Simulate with output_step={LONGEST_STEP:g} or less."
        )


def table(run: Any) -> pd.DataFrame:
    import pandas as pd

    _check_samples(run)
    ahead, rows = rows_ahead(run), []
    for row, least in zip(followers(run), smallest_gaps(run)):
        touch, closing = contact(run, row, ahead), _closing(run, row, ahead, run.speed)
        to_collision = np.where(closing <= 1e-9, np.inf, run.gap[row] / np.maximum(closing, 1e-9))
        if not _has_exact_motion(run):
            acceleration, jerk = (_smoothed(run.time, run.speed[row], order) for order in (1, 2))
        else:
            acceleration, jerk = run.acceleration[row], np.diff(run.acceleration[row]) / np.diff(run.time)
            # The braking ends at once when a car stops, which would read as a jerk that grows as the samples close up.
            jerk[run.speed[row, 1:] == 0] = 0
        soonest = 0.0 if np.isfinite(touch[0]) else _least(to_collision)
        rows.append((least, soonest, np.maximum(-_least(acceleration), 0) + 0.0, -_least(-abs(jerk)), *touch))
    return pd.DataFrame(rows, index=pd.Index(list(followers(run)), name="vehicle"), columns=COLUMNS, dtype=float)
