"""The uniform flow: the gap and speed at which a law commands nothing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import brentq, elementwise

from .. import _checks
from .._checks import Array
from .evaluation import Changes, accelerations

if TYPE_CHECKING:
    from .base import Law

# Searched from the low end, in steps of 4% (and of 0.04 below 1), then coarsely up to a million.
SCAN = np.concatenate([[0, 1e-6, 1e-3], np.sinh(np.arange(0.02, 7.6, 0.04)), np.geomspace(1.2e3, 1e6, 16)])
FREE_TIME_GAP = 2.0  # s: stands in where a law is content with any gap, or any speed


@dataclass(frozen=True)
class Equilibrium:
    """A uniform flow, from `Law.equilibrium`: acceleration(gap, speed, speed) = 0.

    Attributes
    ----------
    gap : float
        In m.
    speed : float
        In m/s.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> flow = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.5).equilibrium(speed=20)
    >>> round(flow.gap, 9)
    32.0
    """

    gap: float
    speed: float


def uniform_flow(law: "Law", gap: Any, speed: Any, changes: Changes | None = None) -> tuple[Array, Array]:
    """Complete each given gap or speed to an equilibrium. The other is NaN where there is none."""
    changes = changes or {}
    if gap is not None and speed is not None:
        nearby = [accelerations(law, gap * (1 + e), speed * (1 - e), speed, changes) for e in (0, 1e-3)]
        at_rest = abs(nearby[0]) <= 1e-3 * abs(nearby[1] - nearby[0])
        return np.broadcast_to(gap, at_rest.shape), np.where(at_rest, speed, np.nan)

    def excess(unknown: Array, known: Array, *fields: Array) -> Array:
        """Rises through zero at an equilibrium that the law restores."""
        y, v, sign = (unknown, known, 1) if gap is None else (known, unknown, -1)
        return np.clip(sign * accelerations(law, y, v, v, dict(zip(changes, fields))), -1e300, 1e300)

    given = np.broadcast_arrays(np.asarray(speed if gap is None else gap, float), *changes.values())
    root, free = _first_root(excess, [x.ravel() for x in given])
    known, root, free = given[0], root.reshape(given[0].shape), free.reshape(given[0].shape)
    if gap is None:
        return np.where(free, FREE_TIME_GAP * np.maximum(known, 1), root), known
    return known, np.where(free, known / FREE_TIME_GAP, root)


def _first_root(excess: Callable[..., Array], args: list[Array]) -> tuple[Array, Array]:
    """The lowest rising zero, else the lowest falling one; and whether the function is zero throughout."""
    size = len(args[0])
    rising, falling, free = np.full(size, -1), np.full(size, -1), np.ones(size, bool)
    stride = len(SCAN) if size < 64 else 24
    for start in range(0, len(SCAN) - 1, stride):
        open_ = np.flatnonzero(rising < 0)
        if not open_.size:
            break
        values = excess(SCAN[start : start + stride + 1], *(x[open_, None] for x in args))
        free[open_] &= ((values == 0) | np.isnan(values) & (SCAN[start : start + stride + 1] == 0)).all(1)
        for found, signed in ((rising, values), (falling, -values)):
            crossing = (signed[:, :-1] <= 0) & (signed[:, 1:] > 0)
            new = crossing.any(1) & (found[open_] < 0)
            found[open_[new]] = start + crossing[new].argmax(1)
    cell = np.where(rising >= 0, rising, falling)
    root, found = np.full(size, np.nan), np.flatnonzero(cell >= 0)
    if found.size:
        args = [x[found] for x in args]
        low, high = SCAN[cell[found]], SCAN[cell[found] + 1]
        if found.size == 1:  # far quicker for one
            x = np.array([brentq(lambda x: excess(x, *args)[0], low[0], high[0], xtol=1e-300, disp=False)])
        else:
            x = elementwise.find_root(excess, (low, high), args=tuple(args)).x
        # A jump across zero is no equilibrium.
        left, middle, right = abs(excess(np.array([low, x, high]), *args))
        root[found] = np.where(middle <= 1e-7 * np.maximum(left, right), x, np.nan)
    return root, free


def equilibrium(law: "Law", gap: float | None, speed: float | None) -> Equilibrium:
    name = type(law).__name__
    if gap is None and speed is None:
        raise ValueError(f"{name} needs an operating point. Pass gap= or speed=.")
    gap = None if gap is None else _checks.number("gap", gap, at_least=0)
    speed = None if speed is None else _checks.number("speed", speed, at_least=0)
    found_gap, found_speed = uniform_flow(law, gap, speed)
    if np.isfinite(found_gap + found_speed):
        return Equilibrium(float(found_gap), float(found_speed))
    if gap is not None and speed is not None:
        raise ValueError(
            f"gap={gap:g} with speed={speed:g} is no equilibrium of {name}: it would accelerate there. "
            "Pass only one of gap= and speed=."
        )
    if np.isnan(accelerations(law, SCAN[::8, None], SCAN[::8], SCAN[::8])).all():
        law.acceleration(15.0, 5.0, 5.0)  # let a fault in the law show itself
        raise ValueError(f"{name}.acceleration gives NaN everywhere. Check its equation and its fields.")
    kind, other, value = ("speed", "gap", speed) if gap is None else ("gap", "speed", gap)
    reached = uniform_flow(law, SCAN, None)[1] if gap is None else uniform_flow(law, None, SCAN)[0]
    reached = reached[np.isfinite(reached)]
    if not reached.size:
        raise ValueError(f"{name} has no equilibrium at {kind}={value:g}, and no {other} gives one. Try {other}=.")
    low, high = reached.min(), reached.max()
    advice = "a lower" if value >= high * (1 - 1e-9) else "a higher" if value <= low else "another"
    raise ValueError(
        f"{name} has no equilibrium at {kind}={value:g}: its {kind}s lie between {round(low, 5):.4g} and "
        f"{high:.4g}. Pass {advice} {kind}, or {other}=."
    )
