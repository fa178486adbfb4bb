"""The uniform flow: the gap, the speed and the states at which a law commands nothing and nothing changes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq, elementwise

from ... import _checks
from ..._checks import Array
from ..._display import warn_user
from ..equation import equation_of
from ..evaluation import Changes, gains, one_output, outputs, state_units
from ..graph.plain import OUTSIDE_DOMAIN
from ..graph.store import check, traces_once
from ..signals import Tap
from . import state_roles
from .states import settle, settled_states

# The gaps of other vehicles, by how far ahead each is. A vehicle that isn't listed keeps the same gap as this one.
# The key math.inf holds the distance from the vehicle ahead to the head.
Others = Mapping[float, float]

# Searched from the low end, in steps of 4% (and of 0.04 below 1), then coarsely up to a million.
SCAN = np.concatenate([[0, 1e-6, 1e-3], np.sinh(np.arange(0.02, 7.6, 0.04)), np.geomspace(1.2e3, 1e6, 16)])
_FEW = np.array([0, 3, 10, 30, 100, 1e6])  # in its place for a message, where each point costs the settling of states
_PROBE = 1e-3  # of each input. An output is zero if it is this small again beside what such a change makes of it.
_STRAIGHT = 1e-8  # the most that a straight line's slopes differ by, relative
_JUMP = 1e-7  # of the values at a bracket's ends: more than this at its zero is a jump
FREE_TIME_GAP = 2.0  # s: stands in where a law is content with any gap, or any speed


class NoEquilibrium(ValueError):
    """The design exists, but has no uniform flow at this operating point."""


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


@traces_once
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


def _is_at_rest(law: Any, gap: Any, speed: Any, changes: Changes, others: Others) -> Array:
    """Whether every output is zero, beside what a small change in the inputs would make of it."""
    point, taps = steady_point(law, gap, speed, changes, others), equation_of(law).taps(law)
    shape = np.broadcast_shapes(*map(np.shape, (*point, *changes.values())))
    # Each input moves alone. Then all the gaps move together, and all the speeds.
    probes = np.eye(len(point), len(point) + 3, 1)
    probes[: len(taps), -2:] = [[tap.is_length, tap.what == "speed"] for tap in taps]
    probes = probes.reshape(*probes.shape, *[1] * len(shape))
    units = [*[1.0] * len(taps), *state_units(law, changes)]
    moved = [x + _PROBE * probe * (abs(x) + _PROBE * unit) for x, probe, unit in zip(point, probes, units)]
    values = outputs(law, moved, changes)
    with np.errstate(invalid="ignore"):
        change = np.nan_to_num(abs(values[:, 1:] - values[:, :1]))
        change[1:, : len(taps)] *= 1e-6  # signals that cancel in every flow must not hide a slow leak
        return np.asarray((abs(values[:, 0]) <= _PROBE * change.sum(1)).all(0))


@traces_once
def uniform_flow(
    law: Any, gap: Any, speed: Any, changes: Changes | None = None, others: Others | None = None
) -> tuple[Array, Array]:
    """Complete each given gap or speed to an equilibrium. The other is NaN where there is none."""
    changes, others = changes or {}, others or {}
    if gap is not None and speed is not None:
        rests = _is_at_rest(law, gap, speed, changes, others)
        return np.broadcast_to(gap, rests.shape), np.where(rests, speed, np.nan)

    def flow(unknown: Array, known: Array) -> tuple[Array, Array]:
        return (unknown, known) if gap is None else (known, unknown)

    def excess(unknown: Array, known: Array, *fields: Array, settles: bool = True) -> Array:
        """Rises through zero at an equilibrium that the law restores."""
        imbalance = _imbalance(law, *flow(unknown, known), dict(zip(changes, fields)), others, settles)
        return np.clip(imbalance if gap is None else -imbalance, -1e300, 1e300)

    def at_rest(root: Array, known: Array, *fields: Array) -> Array:
        if np.isnan(root).all():
            return root
        rests = _is_at_rest(law, *flow(np.nan_to_num(root), known), dict(zip(changes, fields)), others)
        return np.where(rests, root, np.nan)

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
    found = flow(root.reshape(given[0].shape), given[0])
    # An answer of "none" rests on the whole scan.
    tried = (
        flow(np.where(np.isnan(root), SCAN[3::25, None], root), args[0])
        if np.isnan(root).any()
        else flow(root, args[0])
    )
    signals = [steady_value(tap, *tried, others) for tap in equation_of(law).taps(law)]
    check(law, [*signals, *[0.0] * len(equation_of(law).states)], dict(zip(changes, args[1:])))
    return found


def _straight_root(excess: Callable[..., Array], args: list[Array]) -> tuple[Array, Array]:
    """As `_first_root`, with a short cut where the function is a straight line: settling states is slow."""
    places = np.array([0.0, 1.3, 17.0, 190.0])
    values = excess(places, *(x[:, None] for x in args))
    with np.errstate(all="ignore"):
        slopes = np.diff(values) / np.diff(places)
        root = -values[:, 0] / slopes[:, -1] + 0.0
        bent = ~((np.ptp(slopes, axis=1) < _STRAIGHT * abs(slopes[:, -1])) & (root >= 0) & (root <= SCAN[-1]))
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
        root[found] = np.where(abs(left) <= _JUMP * abs(ends[which]).max(1), x, np.nan)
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

    # Far quicker for one. Where the law is undefined in between, the search ends there, and finds no zero.
    x = brentq(lambda x: 0.0 if math.isnan(value(x)) else value(x), *bounds[0], xtol=1e-300, disp=False)
    return np.array([x]), np.array([value(x)])


@traces_once
def equilibrium(law: Any, gap: float | None, speed: float | None, others: Others | None = None) -> Equilibrium:
    if gap is None and speed is None:
        raise ValueError(f"{type(law).__name__} needs an operating point. Pass gap= or speed=.")
    gap = None if gap is None else _checks.number("gap", gap, at_least=0)
    speed = None if speed is None else _checks.number("speed", speed, at_least=0)
    others = others or {}
    found = Equilibrium(*map(float, uniform_flow(law, gap, speed, others=others)))
    if not math.isfinite(found.gap + found.speed):
        raise _with_the_laws_error(_why_none(law, gap, speed, others), law, gap, speed)
    if equation_of(law).states and not equation_of(law).spacing_error:
        _warn_of_open_states(law, found, gap, speed, others)
    # Only the edge of a dead band is found exactly on the scan. At a standstill, every short gap fits many a law.
    if gap is None and speed and found.gap in SCAN and (band := _many_gaps(law, speed, others)):
        warn_user(f"{band} It is taken as {found.gap:.4g} m. Pass gap= to choose another.")
    return found


def _warn_of_open_states(law: Any, flow: Equilibrium, gap: float | None, speed: float | None, others: Others) -> None:
    point = steady_point(law, flow.gap, flow.speed, others=others)
    unknown = [
        steady_value(tap, gap is None, speed is None, dict.fromkeys(others, 0)) for tap in equation_of(law).taps(law)
    ]
    slopes = gains(law, point)
    if not np.isnan(slopes).any() and (names := state_roles.left_open(law, slopes, np.array(unknown, float))):
        warn_user(
            f"The uniform flow doesn't fix {type(law).__name__}'s state {' or '.join(map(repr, names))}, which could "
            "rest at other values too. It is taken as near to 0 as it can be, and the equilibrium depends on that. "
            "Give it a leak towards the value that it should have."
        )


def _many_gaps(law: Any, speed: float, others: Others) -> str:
    """A sentence, if a whole stretch of gaps fits this speed, though not every gap does."""
    fits = SCAN[_imbalance(law, SCAN, speed, {}, others) == 0]
    if not 1 < len(fits) < len(SCAN) - 1:
        return ""
    stretch = (
        f"from about {fits[0]:.3g} m on" if fits[-1] == SCAN[-1] else f"from about {fits[0]:.3g} to {fits[-1]:.3g} m"
    )
    return (
        f"{type(law).__name__} is at rest at speed={speed:g} at many gaps, {stretch}, so the speed doesn't fix the gap."
    )


def _why_none(law: Any, gap: float | None, speed: float | None, others: Others) -> ValueError:
    name = type(law).__name__
    if gap is not None and speed is not None:
        return NoEquilibrium(
            f"gap={gap:g} with speed={speed:g} is no equilibrium of {name}: it would accelerate there. "
            "Pass only one of gap= and speed=."
        )
    if np.isnan(_imbalance(law, SCAN[::8, None], SCAN[::8], {}, {}, settles=False)).all():
        try_law(law)
        return ValueError(f"{name}.acceleration gives NaN everywhere. Check its equation and its fields.")
    kind, other, value = ("speed", "gap", speed) if gap is None else ("gap", "speed", gap)
    assert value is not None
    if speed is not None and (band := _many_gaps(law, speed, others)):
        return NoEquilibrium(f"{band} Pass gap=, or another speed.")
    if drifting := _drifting_state(law, gap, speed):
        return NoEquilibrium(
            f"{name}'s state {drifting!r} has no equilibrium at {kind}={value:g}: its rate and the command are not "
            "both zero in any uniform flow there. Let it integrate an error that can vanish, or give it a leak."
        )

    def complete(given: str, values: Array) -> Array:
        return uniform_flow(law, values, None)[1] if given == "gap" else uniform_flow(law, None, values)[0]

    reached = complete(other, _FEW if equation_of(law).states else SCAN)
    reached = reached[np.isfinite(reached)]
    if not reached.size:
        return NoEquilibrium(f"{name} has no equilibrium at {kind}={value:g}, and no {other} gives one. Try {other}=.")
    high = float(f"{reached.max():.4g}")
    has_zero, has_high = np.isfinite(complete(kind, np.array([0, high])))
    low = 0 if has_zero else round(reached.min(), 5)
    only_nears = not has_high and reached.max() < high
    span = f"run from {low:.4g} to just under {high:.4g}" if only_nears else f"lie between {low:.4g} and {high:.4g}"
    advice = "a lower" if value >= reached.max() * (1 - 1e-9) else "a higher" if value <= low else "another"
    return NoEquilibrium(
        f"{name} has no equilibrium at {kind}={value:g}: its {kind}s {span}. Pass {advice} {kind}, or {other}=."
    )


def _with_the_laws_error(error: ValueError, law: Any, gap: float | None, speed: float | None) -> ValueError:
    """A point outside the law's domain counts as having no equilibrium, so what the law says there would be lost."""
    speed = (gap or 0.0) / FREE_TIME_GAP if speed is None else speed
    try:
        try_law(law, FREE_TIME_GAP * max(speed, 1) if gap is None else gap, speed)
    except OUTSIDE_DOMAIN as fault:
        return type(error)(f"{error} Near there, the law raises {fault!r:.120}.")
    return error


def _drifting_state(law: Any, gap: float | None, speed: float | None) -> str | None:
    """A state that only adds up its input, which is the likely cause where there is no equilibrium."""
    flow = (SCAN[3::4], speed) if gap is None else (gap, SCAN[3::4])
    point, states = steady_point(law, *flow), equation_of(law).states
    rates = outputs(law, point)[1:]
    for i, (name, unit) in enumerate(zip(states, state_units(law, {})), -len(states)):
        shifted = list(point)
        shifted[i] = shifted[i] + unit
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
