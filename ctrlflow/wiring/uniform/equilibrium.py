"""The uniform flow: the gap, the speed and the states at which a vehicle holds its speed and nothing changes."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._display import warn_user
from ..drivetrains import nonlinear_drivetrain
from ..evaluation import Changes, gains, latches, one_output, outputs, state_units
from ..graph.nodes import is_affine
from ..graph.plain import OUTSIDE_DOMAIN
from ..graph.store import check, graph_of, traces_once
from ..signals import Others, Tap, steady_value
from ..signature import equation_of
from . import load, state_roles
from .scan import SCAN, first_root, straight_root
from .states import drifting, initial_states, is_at_rest, open_states, settle, settled_states

_FEW = np.array([0, 3, 10, 30, 100, 1e6])  # in place of the scan for a message, where states must settle at each point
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


def _steady_signals(law: Any, gap: Any, speed: Any, changes: Changes, others: Others) -> tuple[list[Any], Any]:
    """The law's signals, and the command that holds the speed."""
    command = load.steady_command(law, gap, speed, changes)
    return [steady_value(tap, gap, speed, others, command) for tap in equation_of(law).taps(law)], command


@traces_once
def steady_point(law: Any, gap: Any, speed: Any, changes: Changes | None = None, others: Others | None = None) -> list:
    """Every input of the law's equation at this gap and speed, with the states as near to rest as they can be."""
    signals, command = _steady_signals(law, gap, speed, changes or {}, others or {})
    return [*signals, *settled_states(law, signals, changes, command)]


def _rests_at_zero(law: Any, others: Others) -> bool:
    """Whether that is known of its states, so that its spacing error alone fixes the flow."""
    has_load = nonlinear_drivetrain(law) is not None or any(isinstance(key, Tap) for key in others)
    return equation_of(law).spacing_error is not None and not has_load


def _imbalance(law: Any, gap: Any, speed: Any, changes: Changes, others: Others, settles: bool = True) -> Array:
    """Zero in a uniform flow, and above zero where the vehicle would speed up. Unless they `settle`, states stay."""
    equation = equation_of(law)
    signals, command = _steady_signals(law, gap, speed, changes, others)
    if equation.spacing_error and _rests_at_zero(law, others):
        return one_output(law, equation.spacing_error, signals, changes)
    if equation.states and settles:
        return settle(law, signals, changes, command)[1]
    return np.asarray(outputs(law, [*signals, *initial_states(law, signals, changes)], changes)[0] - command)


def _is_at_rest(law: Any, gap: Any, speed: Any, changes: Changes, others: Others) -> Array:
    signals, command = _steady_signals(law, gap, speed, changes, others)
    return is_at_rest(law, [*signals, *settled_states(law, signals, changes, command)], changes, command)


def _is_straight_in_the_gap(law: Any, changes: Changes) -> bool:
    """As its graph shows. Then there is no need to scan."""
    if (graph := graph_of(law, changes)) is None or load.depends_on_gap(law):
        return False
    lengths = sum(1 << i for i, tap in enumerate(equation_of(law).taps(law)) if tap.is_length)
    (command,), unknown = graph.functions[0]
    return not unknown.inputs and is_affine(command, lengths)


@traces_once
def uniform_flow(
    law: Any, gap: Any, speed: Any, changes: Changes | None = None, others: Others | None = None
) -> tuple[Array, Array]:
    """Complete each given gap or speed to an equilibrium. The other is NaN where there is none."""
    changes, others = load.with_steady_command(law, speed, changes or {}), others or {}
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
    if _rests_at_zero(law, others):
        root = or_usual(*straight_root(excess, args), args[0])
    elif not equation_of(law).states:
        is_straight = gap is None and _is_straight_in_the_gap(law, changes)
        root = or_usual(*(straight_root if is_straight else first_root)(excess, args), args[0])
    else:
        # Most states rest at zero, or at their initial. That also picks one flow where a state could hold any.
        root = at_rest(straight_root(partial(excess, settles=False), args)[0], *args)
        if (is_open := np.isnan(root)).any():
            rest = [x[is_open] for x in args]
            root[is_open] = at_rest(or_usual(*straight_root(excess, rest), rest[0]), *rest)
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


@traces_once
def equilibrium(law: Any, gap: float | None, speed: float | None, others: Others | None = None) -> Equilibrium:
    if gap is None and speed is None:
        raise ValueError(f"{type(law).__name__} needs an operating point. Pass gap= or speed=.")
    gap = None if gap is None else _checks.number("gap", gap, at_least=0)
    speed = None if speed is None else _checks.number("speed", speed, at_least=0)
    others = others or {}
    if speed is not None and (reason := load.why_not_held(law, gap, speed)):
        raise NoEquilibrium(reason)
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
    equation, slopes = equation_of(law), gains(law, point)
    names = [] if np.isnan(slopes).any() else state_roles.left_open(law, slopes, np.array(unknown, float))
    signals, states = point[: len(unknown)], np.array(point[len(unknown) :], float)
    if equation.updated:
        is_open = open_states(law, signals, {}, states, np.array(state_units(law, {})))
        is_open &= latches(law, point, {})[len(signals) :]
        names += [name for name, own in zip(equation.states, is_open) if own]
    initials = initial_states(law, signals, {})
    chosen = {equation.states[i] for i in equation.initials if np.isclose(states[i], initials[i], 1e-9, 1e-12)}
    if names := [name for name in names if name not in chosen]:
        warn_user(
            f"The uniform flow doesn't fix {type(law).__name__}'s state {' or '.join(map(repr, names))}, which could "
            "rest at other values too. It is taken as near to its initial, or to 0, as it can be, and the equilibrium "
            "depends on that. Give it initial=, or a leak towards the value that it should have."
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
    scanned = (SCAN[3::4], speed) if gap is None else (gap, SCAN[3::4])
    if state := drifting(law, steady_point(law, *scanned)):
        return NoEquilibrium(
            f"{name}'s state {state!r} has no equilibrium at {kind}={value:g}: its rate and the command are not "
            "both zero in any uniform flow there. Let it integrate an error that can vanish, or give it a leak. If it "
            "only counts, give it initial=, and a cap if anything reads it."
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


def try_law(law: Any, gap: float = 15.0, speed: float = 5.0) -> None:
    """Call the law on plain numbers, so that a fault in it shows itself."""
    equation = equation_of(law)
    point = [steady_value(tap, gap, speed, {}) for tap in equation.taps(law)] + [0.0] * len(equation.states)
    for output in equation.functions:
        output(law, point)
