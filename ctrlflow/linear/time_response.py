"""A delay system's time responses, as python-control's results."""

import inspect
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import warn_user
from . import algebra, norms
from .method_of_steps import integrate
from .operands import signal_indices
from .realisation import Realisation
from .roots import rightmost_roots

_SHORT_NAMES = {
    **{"T": "timepts", "U": "inputs", "X0": "initial_state", "T_num": "timepts_num", "return_x": "return_states"},
    **{"input": "input_indices", "output": "output_indices", "yfinal": "final_output"},
}
_POINTS = 1001


def keywords(theirs: Callable[..., Any], *args: Any, **options: Any) -> dict[str, Any]:
    """The arguments that follow the system in a call of python-control's function, by their long names."""
    names = list(inspect.signature(theirs).parameters)[1:-1]
    if len(args) > len(names):
        raise TypeError(f"{theirs.__name__} got {len(args)} arguments. Pass at most these: {', '.join(names)}.")
    given = {name: value for name, value in zip(names, args) if value is not None}
    for key, value in options.items():
        if (name := _SHORT_NAMES.get(key, key)) not in names:
            raise TypeError(_checks.unknown_name(theirs.__name__, key, names, "argument"))
        if name in given:
            raise TypeError(f"{name} is given twice, once as {key}. Pass it once.")
        given[name] = value
    return given


def step_response(system: Realisation, names: Any, given: dict[str, Any]) -> ct.TimeResponseData:
    """`names` is the system that has the signals' names, and `given` comes from `keywords`."""
    return _from_each_input("step", system, names, given, _step)


def impulse_response(system: Realisation, names: Any, given: dict[str, Any]) -> ct.TimeResponseData:
    if norms.passes_impulses(system):
        warn_user("The input reaches the output through no state. The impulses that pass so are not in the response.")
    return _from_each_input("impulse", system, names, given, _impulse)


def _step(system: Realisation, column: int, time: Array) -> Array:
    return integrate(system, time, np.eye(system.ninputs)[column, :, None] * np.ones(len(time)))


def _impulse(system: Realisation, column: int, time: Array) -> Array:
    """An impulse is a step's rate of change."""
    twice = system.select(range(system.noutputs), [column, column])
    twice.b[:, 0] = twice.d[:, 0] = 0
    return integrate(algebra.with_rate_of_first_input(twice), time, np.ones((1, len(time))))


def _from_each_input(
    kind: str, system: Realisation, names: Any, given: dict[str, Any], trace: Callable[[Realisation, int, Array], Array]
) -> ct.TimeResponseData:
    shaping, timepts = _shaping(given), given.get("timepts")
    time = times(settling_time(system) if timepts is None else timepts, given.get("timepts_num"))
    rows, columns = (
        signal_indices(slice(None) if (key := given.get(f"{side}_indices")) is None else key, labels)
        for side, labels in (("output", names.output_labels), ("input", names.input_labels))
    )
    inputs = [names.input_labels[i] for i in columns]
    return ct.TimeResponseData(
        time,
        np.stack([trace(system, column, time)[rows] for column in columns], axis=1),
        inputs=np.eye(len(columns))[:, :, None] * np.full(len(time), float(kind == "step")),
        issiso=len(rows) == len(columns) == 1,
        output_labels=[names.output_labels[i] for i in rows],
        input_labels=inputs,
        title=f"{kind.capitalize()} response for {names.name}",
        sysname=names.name,
        trace_labels=[f"From {name}" for name in inputs],
        trace_types=[kind] * len(inputs),
        plot_inputs=False,
        **shaping,
    )


def forced_response(system: Realisation, names: Any, given: dict[str, Any]) -> ct.TimeResponseData:
    if np.ndim(given.get("timepts", 0)) == 0:
        raise TypeError(f"timepts={given.get('timepts')} is no list of times. Pass the times of the inputs, in s.")
    shaping, time, inputs = _shaping(given), times(given["timepts"]), given.get("inputs", 0.0)
    if shaping["transpose"]:
        inputs = np.transpose(inputs)
    rows = [inputs] * system.ninputs if np.ndim(inputs) == 0 else [inputs] if np.ndim(inputs) == 1 else list(inputs)
    if len(rows) != system.ninputs:
        raise ValueError(f"inputs has {len(rows)} rows. Pass one for each of the {system.ninputs} inputs.")
    drive = np.array([_checks.vector("inputs", row, len(time)) for row in rows])
    return ct.TimeResponseData(
        time,
        integrate(system, time, drive),
        inputs=drive,
        issiso=(system.ninputs, system.noutputs) == (1, 1),
        output_labels=names.output_labels,
        input_labels=names.input_labels,
        title=f"Forced response for {names.name}",
        sysname=names.name,
        **shaping,
    )


def _shaping(given: dict[str, Any]) -> dict[str, Any]:
    """The options that only shape the result. It refuses those about the state."""
    for name in ("initial_state", "return_states"):
        if np.any(given.get(name)):
            raise ValueError(
                f"{name}={given[name]!r:.60} asks for the state, but with a delay that is a whole history. Leave it "
                "out to start from rest, or use .pade(order)."
            )
    return {"transpose": given.get("transpose", False), "squeeze": given.get("squeeze")}


def times(timepts: Any, number: int | None = None) -> Array:
    """The times that are given, or this `number` of them up to a final time."""
    if np.ndim(timepts) == 0:
        number = _POINTS if number is None else _checks.count("timepts_num", number, at_least=2)
        return np.linspace(0, _checks.number("timepts", timepts, above=0), number)
    time = _checks.increasing("timepts", timepts)
    if len(time) < 2:
        raise ValueError(f"timepts holds {len(time)} times. Pass at least two.")
    return time


def settling_time(system: Realisation) -> float:
    poles = rightmost_roots(system, max(system.nstates, 1))
    rates = abs(poles.real[abs(poles.real) > 1e-6 * abs(poles)])
    slowest = rates[0] if rates.size else 1.0
    return float(7 / slowest + 2 * system.delays.sum())
