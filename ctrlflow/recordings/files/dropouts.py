"""Bridge short dropouts and count them. Long ones stay NaN, and so split the data."""

import numpy as np

from ..._checks import Array
from ..stretches import runs
from .tracks import SERIES, Tracks, check_size

_CORNERS = 2.0  # s: a lone profile with longer steps than this is a list of corners, not a log


def bridge(tracks: Tracks, longest: float) -> tuple[int, ...]:
    """Fill dropouts of up to `longest` seconds in place, and return how many each vehicle had."""
    if len(tracks.time) < 3:
        return (0,) * len(tracks.names)
    steps = np.diff(tracks.time)
    step = float(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2])
    if steps.max() > 1.5 * step and (len(tracks.names) > 1 or step <= _CORNERS):
        _restore_rows(tracks, steps, step, longest)
    time, counts = tracks.time, []
    for row in range(len(tracks.names)):
        filled = np.zeros(len(time), bool)
        for values in (series[row] for name in SERIES if (series := getattr(tracks, name)) is not None):
            missing = np.isnan(values)
            if missing.any() and not missing.all():
                short = _short(time, missing, longest + 1.01 * step)
                values[short] = np.interp(time[short], time[~missing], values[~missing])
                filled |= short
        counts.append(len(runs(filled)) if filled.any() else 0)
        if tracks.drivers is not None:
            who = tracks.drivers[row]
            for first, end in runs(_short(time, who == "", longest + 1.01 * step)):
                who[first:end] = who[end] if who[first - 1] == who[end] else ""
    return tuple(counts)


def _short(time: Array, missing: Array, span: float) -> Array:
    """The missing samples that lie between known ones no more than `span` apart."""
    first, end = runs(missing).T
    inner = (first > 0) & (end < len(time))
    first, end = first[inner], end[inner]
    short = time[end] - time[first - 1] <= span
    edges = np.zeros(len(time), np.int8)
    edges[first[short]], edges[end[short]] = 1, -1
    return np.cumsum(edges) > 0


def _restore_rows(tracks: Tracks, steps: Array, step: float, longest: float) -> None:
    """Put empty samples where the file skips rows: all of a short dropout's, and one to mark a long one."""
    is_regular = np.mean(abs(steps / step - np.round(steps / step)) < 0.2) > 0.8
    is_long = steps > max(longest + 1.01 * step, (1.5 if is_regular else 3) * step)
    added = np.where(is_long, 1, np.maximum(np.round(steps / step) - 1, 0) * is_regular).astype(int)
    check_size(len(tracks.names), len(tracks.time) + int(added.sum()))
    places = np.append(0, np.cumsum(added + 1))
    time = np.interp(np.arange(places[-1] + 1), places, tracks.time)
    time[places[:-1][is_long] + 1] = tracks.time[:-1][is_long] + step
    tracks.time = time
    for name, blank in (dict.fromkeys(SERIES, np.nan) | {"drivers": ""}).items():
        if (old := getattr(tracks, name)) is not None:
            new = np.full((len(old), len(time)), blank, dtype=old.dtype)
            new[:, places] = old
            setattr(tracks, name, new)
