"""How comfortable a ride is, against limits after ISO 15622, and the energy that it takes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.signal import savgol_filter

from .. import _checks
from .._checks import Array
from .._display import warn_user
from ..laws.powertrain import GRAVITY, HALF_AIR_DENSITY
from .safety import SMOOTHING

if TYPE_CHECKING:
    import pandas as pd

STEP = 0.05  # s, of the grid on which every run is judged
SPEEDS = 5.0, 20.0  # m/s, between which each limit runs straight
LIMITS = {"braking": (5.0, 3.5), "jerk": (5.0, 2.5), "acceleration": (4.0, 2.0)}  # in m/s², or m/s³
WINDOWS = {"braking": 2.0, "jerk": 1.0, "acceleration": 2.0}  # s
_NOISY = 0.02  # m/s²: a recording whose noise would add more to an acceleration is smoothed
_THIRD_DIFFERENCE = 3.02  # the median size of that of white noise, beside the noise's own
_FAR_APART = 0.25  # s, between a simulation's samples


def on_grid(run: Any) -> Array:
    """The speeds, joined by straight lines. A simulation is run again on this grid, if it can be."""
    if run._speeds_at and np.diff(run.time).max(initial=0) > 1.001 * STEP:
        return np.asarray(run._speeds_at(STEP))
    time, speeds = run.time, run.speed
    spacing = float(np.median(np.diff(time)))
    if run.acceleration is not None and not run.bridged:
        if spacing > _FAR_APART:
            warn_user(f"The samples are {spacing:g} s apart, so some jerk may lie unseen. Pass a shorter output_step.")
    elif (width := round(SMOOTHING / spacing) | 1) > 3 and len(time) > width:
        speeds = [_without_noise(own, spacing, width) for own in speeds]
    grid = time[0] + STEP * np.arange(int((time[-1] - time[0]) / STEP + 1e-6) + 1)
    return np.array([np.interp(grid, time, own) for own in speeds])


def _without_noise(speed: Array, spacing: float, width: int) -> Array:
    rough = abs(np.diff(speed, 3))
    is_noisy = np.isfinite(rough).any() and np.nanmedian(rough) / _THIRD_DIFFERENCE / spacing > _NOISY
    return np.asarray(savgol_filter(speed, width, 2, mode="constant", cval=np.nan)) if is_noisy else speed


def shares(speed: Array) -> dict[str, Array]:
    """Of each limit, for each window, by where that starts on the grid."""
    acceleration, found = np.diff(speed) / STEP, {}
    for name, seconds in WINDOWS.items():
        values, steps = acceleration if name == "jerk" else speed, round(seconds / STEP)
        rise = (values[..., steps:] - values[..., :-steps]) / seconds
        limit = np.interp(speed[..., : rise.shape[-1]], SPEEDS, LIMITS[name])
        found[name] = (rise if name == "acceleration" else -rise) / limit
    return found


def table(run: Any, mass: float, drag_area: float, rolling: float) -> pd.DataFrame:
    import pandas as pd

    mass = _checks.number("mass", mass, above=0)
    drag_area, rolling = (
        _checks.number("drag_area", drag_area, at_least=0),
        _checks.number("rolling", rolling, at_least=0),
    )
    if (length := run.time[-1] - run.time[0]) < max(WINDOWS.values()):
        raise ValueError(f"The run lasts {length:g} s, but comfort is judged over 2 s at a time. Pass a longer one.")
    speed = on_grid(run)
    columns = {name: np.fmax.reduce(own, 1).clip(0) + 0.0 for name, own in shares(speed).items()}
    acceleration, middle = np.diff(speed) / STEP, (speed[:, 1:] + speed[:, :-1]) / 2
    force = mass * (acceleration + GRAVITY * rolling * np.sign(middle)) + HALF_AIR_DENSITY * drag_area * middle * abs(
        middle
    )
    with np.errstate(invalid="ignore"):  # for a vehicle that isn't there, or never moves
        columns["rms_acceleration"] = np.sqrt(np.nansum(acceleration**2, 1) / np.isfinite(acceleration).sum(1))
        columns["energy"] = np.nansum((force * middle).clip(0), 1) / np.nansum(abs(middle), 1)  # J/m is kJ/km
    return pd.DataFrame(columns, index=pd.RangeIndex(len(speed), name="vehicle"))
