"""The uniform flow: the gap, the speed and the states at which a law commands nothing and nothing changes."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq, elementwise

from .. import _checks
from .._checks import Array
from .equation import equation_of
from .evaluation import Changes, one_output, outputs
from .signals import Tap
from .states import settle, settled_states

# The gaps of other vehicles, by how far ahead each is. A vehicle that isn't listed keeps the same gap as this one.
# The key math.inf holds the distance from the vehicle ahead to the head.
Others = Mapping[float, float]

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


def steady_value(tap: Tap, gap: Any, speed: Any, others: Others) -> Any:
    """A signal's value in a uniform flow."""
    if not tap.is_length:
        return speed if tap.what == "speed" else 0.0
    if math.isinf(tap.ahead):
        return gap + others.get(math.inf, 0.0)
    return sum((others.get(place, gap) for place in tap.gaps), 0.0)


def steady_point(law: Any, gap: Any, speed: Any, changes: Changes | None = None, others: Others | None = None) -> list:
    """Every input of the law's equation at this gap and speed, with the states as near to rest as they can be."""
    equation = equation_of(law)
    signals = [steady_value(tap, gap, speed, others or {}) for tap in equation.taps(law)]
    return [*signals, *settled_states(law, signals, changes)]


def _imbalance(law: Any, gap: Any, speed: Any, changes: Changes, others: Others, settles: bool = True) -> Array:
    """Zero in a uniform flow, and above zero where the vehicle would speed up. Unless it `settles`, a state is 0."""
    equation = equation_of(law)
    signals = [steady_value(tap, gap, speed, others) for tap in equation.taps(law)]
    if equation.spacing_error:
        return one_output(law, equation.spacing_error, signals, changes)
    if equation.states and settles:
        return settle(law, signals, changes)[1]
    return outputs(law, [*signals, *[0.0] * len(equation.states)], changes)[0]


def _restless(law: Any, gap: Any, speed: Any, changes: Changes, others: Others) -> Array:
    """Which outputs aren't zero, beside what a change of 1e-3 in any input would make of them."""
    point = steady_point(law, gap, speed, changes, others)
    shape = np.broadcast_shapes(*map(np.shape, (*point, *changes.values())))
    probes = np.eye(len(point), len(point) + 1, 1).reshape(len(point), -1, *[1] * len(shape))
    values = outputs(law, [x + 1e-3 * probe * (abs(x) + 1e-3) for x, probe in zip(point, probes)], changes)
    with np.errstate(invalid="ignore"):
        return ~(abs(values[:, 0]) <= 1e-3 * np.nan_to_num(abs(values[:, 1:] - values[:, :1])).sum(1))


def uniform_flow(
    law: Any, gap: Any, speed: Any, changes: Changes | None = None, others: Others | None = None
) -> tuple[Array, Array]:
    """Complete each given gap or speed to an equilibrium. The other is NaN where there is none."""
    changes, others = changes or {}, others or {}
    if gap is not None and speed is not None:
        restless = _restless(law, gap, speed, changes, others).any(0)
        return np.broadcast_to(gap, restless.shape), np.where(restless, np.nan, speed)

    def flow(unknown: Array, known: Array) -> tuple[Array, Array]:
        return (unknown, known) if gap is None else (known, unknown)

    def excess(unknown: Array, known: Array, *fields: Array, settles: bool = True) -> Array:
        """Rises through zero at an equilibrium that the law restores."""
        imbalance = _imbalance(law, *flow(unknown, known), dict(zip(changes, fields)), others, settles)
        return np.clip(imbalance if gap is None else -imbalance, -1e300, 1e300)

    def at_rest(root: Array, known: Array, *fields: Array) -> Array:
        restless = _restless(law, *flow(np.nan_to_num(root), known), dict(zip(changes, fields)), others).any(0)
        return np.where(restless, np.nan, root)

    def or_usual(root: Array, is_free: Array, known: Array) -> Array:
        return np.where(is_free, FREE_TIME_GAP * np.maximum(known, 1) if gap is None else known / FREE_TIME_GAP, root)

    given = np.broadcast_arrays(np.asarray(speed if gap is None else gap, float), *changes.values())
    args = [x.ravel() for x in given]
    if equation_of(law).spacing_error:
        root = or_usual(*_straight_root(excess, args), args[0])
    elif not equation_of(law).states:
        root = or_usual(*_first_root(excess, args), args[0])
    else:
        # Most states rest at zero. That also picks one flow where a state could hold any.
        root = at_rest(_straight_root(partial(excess, settles=False), args)[0], *args)
        if (is_open := np.isnan(root)).any():
            rest = [x[is_open] for x in args]
            root[is_open] = at_rest(or_usual(*_straight_root(excess, rest), rest[0]), *rest)
    return flow(root.reshape(given[0].shape), given[0])


def _straight_root(excess: Callable[..., Array], args: list[Array]) -> tuple[Array, Array]:
    """As `_first_root`, with a short cut where the function is a straight line: settling states is slow."""
    places = np.array([0.0, 1.3, 17.0, 190.0])
    values = excess(places, *(x[:, None] for x in args))
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(places)
        root = -values[:, 0] / slopes[:, -1] + 0.0
        bent = ~((np.ptp(slopes, axis=1) < 1e-8 * abs(slopes[:, -1])) & (root >= 0) & (root <= SCAN[-1]))
        root = np.maximum(root - excess(np.where(bent, 1.0, root), *args) / slopes[:, -1], 0)
    free = np.zeros(len(root), bool)
    if bent.any():
        root[bent], free[bent] = _first_root(excess, [x[bent] for x in args])
    return root, free


def _first_root(excess: Callable[..., Array], args: list[Array]) -> tuple[Array, Array]:
    """The lowest rising zero, else the lowest falling one; and whether the function is zero throughout."""
    size = len(args[0])
    cells, ends, free = np.full((2, size), -1), np.zeros((2, size, 2)), np.ones(size, bool)  # rising, then falling
    stride = len(SCAN) if size < 64 else 24
    for start in range(0, len(SCAN) - 1, stride):
        open_ = np.flatnonzero(cells[0] < 0)
        if not open_.size:
            break
        values = excess(SCAN[start : start + stride + 1], *(x[open_, None] for x in args))
        free[open_] &= ((values == 0) | np.isnan(values) & (SCAN[start : start + stride + 1] == 0)).all(1)
        for cell, end, signed in zip(cells, ends, (values, -values)):
            crossing = (signed[:, :-1] <= 0) & (signed[:, 1:] > 0)
            new = np.flatnonzero(crossing.any(1) & (cell[open_] < 0))
            first = crossing[new].argmax(1)
            cell[open_[new]], end[open_[new]] = start + first, values[new[:, None], first[:, None] + [0, 1]]
    root, found = np.full(size, np.nan), np.flatnonzero(cells.max(0) >= 0)
    if found.size:
        which = (cells[0, found] < 0).astype(int), found
        x, left = _zeros_between(excess, [x[found] for x in args], SCAN[cells[which][:, None] + [0, 1]], ends[which])
        root[found] = np.where(abs(left) <= 1e-7 * abs(ends[which]).max(1), x, np.nan)  # a jump is no equilibrium
    return root, free


def _zeros_between(excess: Callable[..., Array], args: list[Array], bounds: Array, ends: Array) -> tuple[Array, Array]:
    """Where the sign changes within each pair of `bounds`, whose values are `ends`; and the values there."""
    if len(bounds) > 1:
        found = elementwise.find_root(excess, tuple(bounds.T), args=tuple(args))
        x = np.where(ends[:, 0] == 0, bounds[:, 0], found.x)
        return x, excess(x, *args)
    known = dict(zip(bounds[0], ends[0]))

    def value(x: float) -> float:
        if x not in known:
            known[x] = excess(x, *args)[0]
        return known[x]

    x = bounds[0, 0]
    with suppress(ValueError):  # the law is undefined in between
        x = brentq(value, *bounds[0], xtol=1e-300, disp=False)  # far quicker for one
    return np.array([x]), np.array([value(x)])


def equilibrium(law: Any, gap: float | None, speed: float | None, others: Others | None = None) -> Equilibrium:
    name = type(law).__name__
    if gap is None and speed is None:
        raise ValueError(f"{name} needs an operating point. Pass gap= or speed=.")
    gap = None if gap is None else _checks.number("gap", gap, at_least=0)
    speed = None if speed is None else _checks.number("speed", speed, at_least=0)
    found_gap, found_speed = uniform_flow(law, gap, speed, others=others)
    if np.isfinite(found_gap + found_speed):
        return Equilibrium(float(found_gap), float(found_speed))
    if gap is not None and speed is not None:
        raise ValueError(
            f"gap={gap:g} with speed={speed:g} is no equilibrium of {name}: it would accelerate there. "
            "Pass only one of gap= and speed=."
        )
    if np.isnan(_imbalance(law, SCAN[::8, None], SCAN[::8], {}, {})).all():
        try_law(law)
        raise ValueError(f"{name}.acceleration gives NaN everywhere. Check its equation and its fields.")
    kind, other, value = ("speed", "gap", speed) if gap is None else ("gap", "speed", gap)
    if restless := _restless_state(law, gap, speed):
        raise ValueError(
            f"{name}'s state {restless!r} has no equilibrium at {kind}={value:g}: its rate and the command are not "
            "both zero in any uniform flow there. Let it integrate an error that can vanish, or give it a leak."
        )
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


def _restless_state(law: Any, gap: float | None, speed: float | None) -> str | None:
    """A state that only adds up its input, which is the likely cause where there is no equilibrium."""
    flow = (SCAN[3::4], speed) if gap is None else (gap, SCAN[3::4])
    point, states = steady_point(law, *flow), equation_of(law).states
    rates = outputs(law, point)[1:]
    for i, name in enumerate(states, -len(states)):
        shifted = list(point)
        shifted[i] = shifted[i] + 1
        only_adds_up = (outputs(law, shifted)[i] == rates[i]).all()
        if only_adds_up and rates[i].any():
            return name
    return None


def try_law(law: Any, gap: float = 15.0, speed: float = 5.0) -> None:
    """Call the law on plain numbers, so that a fault in it shows itself."""
    equation = equation_of(law)
    point = [steady_value(tap, gap, speed, {}) for tap in equation.taps(law)] + [0.0] * len(equation.states)
    for output in equation.outputs:
        output(law, point)
