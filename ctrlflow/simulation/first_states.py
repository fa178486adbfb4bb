"""The states that a run's laws and drivetrains declare: their names, and where they start."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._display import warn_user
from ..laws.base import Law
from ..wiring.drivetrains import nonlinear_drivetrain
from ..wiring.evaluation import outputs
from ..wiring.signature import equation_of
from ..wiring.uniform.equilibrium import steady_point
from ..wiring.uniform.flow import distinct
from ..wiring.uniform.states import settle

_JOLT = 2.0  # m/s²: a first command that a state's start moves by more than this is worth a warning


def states_of(law: Law) -> dict[str, tuple[str, int]]:
    """By name, each one's stage and its index there. A drivetrain's says whose it is, if the law has that name too."""
    found = {name: ("law", i) for i, name in enumerate(equation_of(law).states)}
    drivetrain = nonlinear_drivetrain(law)
    for i, name in enumerate(equation_of(drivetrain).states if drivetrain else ()):
        found[f"drivetrain.{name}" if name in found else name] = "drivetrain", i
    return found


def settled_initials(laws: Sequence[Law], gaps: Array, speed: float) -> dict[str, Array]:
    """As ``initial_states``, after long following at these gaps. With no ``initial``, a run starts there anyway."""
    if not any(equation_of(law).initials for law in distinct(laws)):
        return {}
    found: dict[str, Array] = {}
    for row, (law, gap) in enumerate(zip(laws, gaps)):
        if names := equation_of(law).states:
            for name, value in zip(names, steady_point(law, gap, speed)[-len(names) :]):
                found.setdefault(name, np.zeros(len(laws)))[row] = value
    return found


def read_initial_states(given: Any, laws: Sequence[Law], head: int) -> dict[str, Array]:
    """A value for each row of the run's first vehicles, which is NaN where the default stands."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TypeError(f"initial_states={given!r:.60} is no dict. Pass {{name: a number, or one a vehicle}}.")
    known = {id(law): states_of(law) for law in distinct(laws)}
    found = {}
    for name, values in given.items():
        label, has_it = f"initial_states[{name!r}]", np.array([name in known[id(law)] for law in laws])
        if not has_it.any():
            names = dict.fromkeys(name for own in known.values() for name in own)
            none = f"No vehicle has a state, so there is no {name!r} to start. Leave initial_states out."
            raise ValueError(_checks.unknown_name("The run", name, names, "state") if names else none)
        if head and np.shape(values) == (head + len(laws),):  # as a column of another run's states has them
            values = list(values)[head:]
        if np.shape(values) == has_it.shape:
            values = [value if own else 0.0 for value, own in zip(values, has_it)]
        found[name] = np.append([np.nan] * head, np.where(has_it, _checks.vector(label, values, len(laws)), np.nan))
    return found


def warn_of_states_far_from_rest(law: Law, start: Array, is_chosen: Array) -> None:
    """`start` has the law's inputs, with a column for each vehicle. A state that `is_chosen` was given its start."""
    equation = equation_of(law)
    if type(law).__module__.startswith("ctrlflow.") or not equation.states:  # ours start with no jolt
        return
    signals, states = list(start[: -len(equation.states)]), start[-len(equation.states) :]
    is_chosen = is_chosen | np.isin(np.arange(len(states)), list(equation.initials))[:, None]
    rests = np.where(is_chosen, states, settle(law, signals, {}, None, states)[0])
    command = outputs(law, [*signals, *states])[0]
    jolts = np.nan_to_num(abs(outputs(law, [*signals, *rests])[0] - command))
    if jolts.max() > _JOLT:
        worst = jolts.argmax()
        alone = np.where(np.eye(len(states), dtype=bool), rests[:, [worst]], states[:, [worst]])
        i = np.nan_to_num(abs(outputs(law, [*start[: len(signals), worst], *alone])[0] - command[worst])).argmax()
        warn_user(
            f"{type(law).__name__}'s state {equation.states[i]!r} starts at {round(states[i, worst], 9) + 0:.4g}, as "
            f"in the uniform flow, but the run starts far from that, where it would rest at {rests[i, worst]:.4g}. So "
            f"the first command is {command[worst]:.3g} m/s². Say where it starts, with cf.state(..., initial=), or "
            "for one simulation with initial_states=."
        )
