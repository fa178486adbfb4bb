"""What a nonlinear drivetrain needs in a uniform flow: the command that holds the speed, and its states there.

Among a law's `changes`, those of its drivetrain have names such as "drivetrain.mass".
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._checks import Array
from ..drivetrains import Drivetrain, nonlinear_drivetrain
from ..evaluation import Changes, constant_gains, gains, outputs
from ..graph import store
from ..signals import PREVIOUS, steady_value
from ..signature import equation_of
from . import state_roles
from .scan import root_nearest_zero
from .states import drifting, is_at_rest, settle, settled_states

PREFIX = "drivetrain."
COMMAND = 3  # among a drivetrain's inputs
_KNOWN = "steady command"  # among the changes, once it has been worked out
_SOME_GAP = 50.0  # m, where the gap is yet to be found


def steady_command(law: Any, gap: Any, speed: Any, changes: Changes) -> Any:
    """In m/s². It is NaN where none holds the speed, or none that the saturation lets through."""
    if (drivetrain := nonlinear_drivetrain(law)) is None:
        return 0.0
    if _KNOWN in changes:
        return changes[_KNOWN]
    command = resting_point(drivetrain, _signals(drivetrain, gap, speed), _own(changes))[COMMAND]
    lowest, highest = law.saturation or (-np.inf, np.inf)
    return np.where((command > lowest) & (command < highest), command, np.nan)


def with_steady_command(law: Any, speed: Any, changes: Changes) -> Changes:
    """The changes, which keep the command too if the speed fixes it. A search for the gap then needn't repeat it."""
    if nonlinear_drivetrain(law) is None or speed is None or _KNOWN in changes or depends_on_gap(law):
        return changes
    return {**changes, _KNOWN: steady_command(law, _SOME_GAP, speed, changes)}


def steady_gains(drivetrain: Drivetrain, gap: Any, speed: Any, changes: Changes) -> Array:
    """Its gains in the uniform flow, or with a speed of None, anywhere. They are NaN where it has no linear model."""
    if speed is None:
        return constant_gains(drivetrain, _own(changes))

    def work_out(signals: list[Any], own: Changes) -> Array:
        point = list(resting_point(drivetrain, signals, own))
        found = gains(drivetrain, point, own)
        return np.where(state_roles.is_critical(drivetrain, found, point, own), np.nan, found)

    return _for_each_distinct(drivetrain, _signals(drivetrain, gap, speed), _own(changes), "gains", work_out)


def resting_point(drivetrain: Drivetrain, signals: list[Any], changes: Changes) -> Array:
    """All its inputs where it gives no acceleration, along the first axis. The commands in `signals` are sought."""

    def work_out(signals: list[Any], own: Changes) -> Array:
        def excess(command: Array, *args: Array) -> Array:
            given, fields = _commanded(drivetrain, args[: len(signals)], command), dict(zip(own, args[len(signals) :]))
            has_states = equation_of(drivetrain).states
            return settle(drivetrain, given, fields)[1] if has_states else outputs(drivetrain, given, fields)[0]

        command = root_nearest_zero(excess, [*signals, *own.values()])
        given = _commanded(drivetrain, signals, np.nan_to_num(command))
        point = [*given, *settled_states(drivetrain, given, own)]
        store.check(drivetrain, point, own)
        return np.where(np.isfinite(command) & is_at_rest(drivetrain, point, own), point, np.nan)

    return _for_each_distinct(drivetrain, signals, changes, "rest", work_out)


def why_not_held(law: Any, gap: float | None, speed: float) -> str:
    """Why no command holds this speed, if that is so whatever the law does."""
    drivetrain = nonlinear_drivetrain(law)
    if drivetrain is None or (gap is None and depends_on_gap(law)):
        return ""
    gap = _SOME_GAP if gap is None else gap
    if np.isfinite(steady_command(law, gap, speed, {})):
        return ""
    name, signals = type(drivetrain).__name__, _signals(drivetrain, gap, speed)
    if np.isfinite(needed := resting_point(drivetrain, signals, {})[COMMAND]):
        return (
            f"{name} needs a command of {needed:.4g} m/s² to hold speed={speed:g}, which saturation={law.saturation} "
            "doesn't let through. Widen the saturation, or pass another speed."
        )
    speeds = np.linspace(0, 2 * max(speed, 25), 501)
    if (held := speeds[np.isfinite(steady_command(law, gap, speeds, {}))]).size:
        return (
            f"{name} can't hold speed={speed:g}: at every command the vehicle speeds up or slows down there. It holds "
            f"speeds from about {held[0]:.3g} to {held[-1]:.3g} m/s. Pass one of those, or change the drivetrain."
        )
    point = [*signals, *settled_states(drivetrain, signals)]
    for output in equation_of(drivetrain).functions:  # so that a fault in it shows itself
        output(drivetrain, [*map(float, point)])
    if state := drifting(drivetrain, point):
        return f"{name}'s state {state!r} never comes to rest. Give it a leak, or if it only counts, initial=."
    return f"{name} can't hold speed={speed:g}, nor any other, at any command. Check its equation and its fields."


def _signals(drivetrain: Drivetrain, gap: Any, speed: Any) -> list[Any]:
    return [steady_value(tap, gap, speed, {}) for tap in _taps(drivetrain)]


def _commanded(drivetrain: Drivetrain, signals: Any, command: Any) -> list[Any]:
    return [command if tap.what == PREVIOUS.what else x for tap, x in zip(_taps(drivetrain), signals)]


def _taps(drivetrain: Drivetrain) -> Any:
    return equation_of(drivetrain).taps(drivetrain)


def _own(changes: Changes) -> Changes:
    return {name.removeprefix(PREFIX): x for name, x in changes.items() if name.startswith(PREFIX)}


def _read(drivetrain: Drivetrain, changes: Changes) -> set[int]:
    equation = equation_of(drivetrain)
    return store.all_read(drivetrain, changes).union(*(initial.takes for initial in equation.initials.values()))


def depends_on_gap(law: Any) -> bool:
    """Whether its steady command does."""
    if (drivetrain := nonlinear_drivetrain(law)) is None:
        return False
    read = _read(drivetrain, {})
    return any(tap.is_length and i in read for i, tap in enumerate(_taps(drivetrain)))


def _for_each_distinct(
    drivetrain: Drivetrain, signals: list[Any], changes: Changes, topic: str, work_out: Callable[..., Array]
) -> Array:
    """A map has few distinct drivetrains and speeds, and a verdict asks about its one several times."""
    read, shape = _read(drivetrain, changes), np.broadcast_shapes(*map(np.shape, (*signals, *changes.values())))
    signals = _commanded(drivetrain, [x if i in read else 0.0 for i, x in enumerate(signals)], 0.0)
    given = [np.broadcast_to(x, shape) for x in (*signals, *changes.values())]
    columns, index = np.reshape(given, (len(given), -1)).astype(float), np.zeros(given[0].size, int)
    firsts = index[:1]
    for column in columns[(columns != columns[:, :1]).any(1)]:
        values, own = np.unique(column, return_inverse=True)
        _, firsts, index = np.unique(index * len(values) + own, return_index=True, return_inverse=True)
    columns = columns[:, firsts]
    found = store.remembered(
        drivetrain,
        (topic, *changes, columns.tobytes()),
        lambda: work_out(list(columns[: len(signals)]), dict(zip(changes, columns[len(signals) :]))),
    )
    return found[..., index].reshape((*found.shape[:-1], *shape))
