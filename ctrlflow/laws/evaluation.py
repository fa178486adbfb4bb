"""A law's acceleration and its derivatives, for many points and many designs at once.

`changes` maps some of the law's fields to arrays, which broadcast against the points.
"""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.differentiate import derivative

from .._checks import Array
from . import lanes

if TYPE_CHECKING:
    from .base import Law

Changes = Mapping[str, Any]
_DIRECTIONS = np.vstack([np.eye(3), -np.eye(3)])


def _in_lanes(law: "Law", changes: Changes, point: list[lanes.Lanes]) -> tuple[Array, Array] | None:
    """The quick way, or None for a law that does something `Lanes` can't follow."""
    if changes and set(vars(law)) - {f.name for f in dataclasses.fields(law) if f.init}:
        return None  # it keeps values derived from its fields, which would be stale

    def call(gap: Any, speed: Any, lead_speed: Any, *fields: Any) -> Any:
        return lanes.StandIn(law, dict(zip(changes, fields))).acceleration(gap, speed, lead_speed)

    try:
        with np.errstate(all="ignore"):
            return lanes.run(call, [*point, *(lanes.Lanes(np.asarray(v, float)) for v in changes.values())])
    except Exception:  # a real fault in the law comes up again on plain numbers
        return None


def accelerations(law: "Law", gap: Any, speed: Any, lead_speed: Any, changes: Changes | None = None) -> Array:
    """The law's acceleration at each point. It is NaN where the law is undefined."""
    changes = changes or {}
    quick = _in_lanes(law, changes, [lanes.Lanes(np.asarray(x, float)) for x in (gap, speed, lead_speed)])
    if quick is not None:
        return quick[0]
    points = np.broadcast(gap, speed, lead_speed, *changes.values())
    values = np.full(points.size, np.nan)
    variant, last = law, ()
    with np.errstate(all="ignore"):
        for i, point in enumerate(points):
            try:
                if point[3:] != last:
                    variant, last = dataclasses.replace(law, **dict(zip(changes, point[3:]))), point[3:]
                result = variant.acceleration(*map(np.float64, point[:3]))
            except (ValueError, ArithmeticError):  # outside its domain, such as a table's
                continue
            values[i] = as_acceleration(law, result)
    return values.reshape(points.shape)


def as_acceleration(law: "Law", result: Any) -> float:
    if result is None or np.size(result) != 1 or np.iscomplexobj(result):
        raise TypeError(f"{type(law).__name__}.acceleration returned {result!r}. Return one real number.")
    return float(np.asarray(result).item())


def gains(law: "Law", gap: Any, speed: Any, lead_speed: Any, changes: Changes | None = None) -> Array:
    """The derivatives by gap, speed and lead speed, along the first axis. They are NaN at a kink or a jump."""
    changes = changes or {}
    shape = np.broadcast_shapes(*map(np.shape, (gap, speed, lead_speed, *changes.values())))
    directions = _DIRECTIONS.reshape(6, 3, *[1] * len(shape))
    point = [np.asarray(x, float) for x in (gap, speed, lead_speed)]
    quick = _in_lanes(law, changes, [lanes.Lanes(x, directions[:, i]) for i, x in enumerate(point)])
    with np.errstate(invalid="ignore"):
        if quick is None:
            result, smooth = _differences(law, point, changes, shape)
        else:
            values, slopes = quick
            result = slopes[:3]
            scale = 1e-12 * abs(result).max(0)
            smooth = (abs(result + slopes[3:]) <= scale) & (np.ptp(values, axis=0) <= scale * (1 + point[0]))
        result = np.where(smooth & np.isfinite(result), result, np.nan)
        # A law that only matches speeds must have G(0) = 1, not 1 to within rounding.
        matching = (result[0] == 0) & (abs(result[1] + result[2]) <= 1e-10 * abs(result[2]))
    result[1] = np.where(matching, -result[2], result[1])
    return result


def _differences(law: "Law", point: list[Array], changes: Changes, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Extrapolated finite differences: central ones for the value, and one-sided ones to find a kink."""
    here = accelerations(law, point[0], point[1], point[2], changes)

    def change(step: Array, axis: Array, base: Array, *rest: Array) -> Array:
        gap, speed, lead_speed = (x + step * (axis == i) * (1 + abs(x) / 30) for i, x in enumerate(rest[:3]))
        return accelerations(law, gap, speed, lead_speed, dict(zip(changes, rest[3:]))) - base

    axis = np.arange(3).reshape(3, *[1] * len(shape))
    sides = np.array([0, 1, -1]).reshape(3, 1, *[1] * len(shape))
    central, forward, backward = derivative(
        change,
        0.0,
        args=(axis, here, *point, *changes.values()),
        step_direction=sides,
        initial_step=4e-3,
        order=4,
        tolerances={"atol": 1e-12, "rtol": 1e-11},
    ).df
    stretch = 1 + abs(np.array([np.broadcast_to(x, shape) for x in point])) / 30
    return central / stretch, abs(forward - backward) <= 1e-5 * abs(central).max(0)


def constant_gains(law: "Law", changes: Changes | None = None) -> Array:
    """The gains of a linear law. They are NaN where the law isn't linear."""
    changes = changes or {}
    extra = [1] * max(map(np.ndim, changes.values()), default=0)
    # Scattered over standstill to motorway, and over closing and opening.
    gap = np.array([20, 0.3, 1.7, 4.3, 9.1, 41, 97, 530]).reshape(-1, *extra)
    speed = np.array([10, 0.1, 6.1, 1.3, 23, 13, 47, 0.7]).reshape(-1, *extra)
    lead_speed = np.array([10, 0.4, 0.2, 1.1, 37, 14, 29, 61]).reshape(-1, *extra)
    first = gains(law, gap[0], speed[0], lead_speed[0], changes)
    values = accelerations(law, gap, speed, lead_speed, changes)
    terms = [gain * (x - x[0]) for gain, x in zip(first, (gap, speed, lead_speed))]
    with np.errstate(invalid="ignore"):
        linear = abs(values - values[0] - sum(terms)) <= 1e-9 * sum(map(abs, terms))
    return np.where(linear.all(0), first, np.nan)
