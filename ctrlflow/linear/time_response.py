"""A delay system's time responses, as python-control's results."""

from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import warn_user
from . import algebra, norms
from .method_of_steps import integrate
from .realisation import Realisation
from .roots import rightmost_roots


def step_response(
    system: Realisation, timepts: Any, sysname: str, inputs: list[str], outputs: list[str]
) -> ct.TimeResponseData:
    time = _times_or_span(system, timepts)
    steps = np.eye(system.ninputs)[:, :, None] * np.ones(len(time))
    response = np.stack([integrate(system, time, step) for step in steps], axis=1)
    return _from_each_input("step", time, response, steps, sysname, inputs, outputs)


def impulse_response(
    system: Realisation, timepts: Any, sysname: str, inputs: list[str], outputs: list[str]
) -> ct.TimeResponseData:
    """An impulse is a step's rate of change."""
    if norms.passes_impulses(system):
        warn_user("The input reaches the output through no state. The impulses that pass so are not in the response.")
    time, traces = _times_or_span(system, timepts), []
    for column in range(system.ninputs):
        twice = system.select(range(system.noutputs), [column, column])
        twice.b[:, 0] = twice.d[:, 0] = 0
        traces.append(integrate(algebra.with_rate_of_first_input(twice), time, np.ones((1, len(time)))))
    unseen = np.zeros((system.ninputs, system.ninputs, len(time)))
    return _from_each_input("impulse", time, np.stack(traces, axis=1), unseen, sysname, inputs, outputs)


def _from_each_input(
    kind: str, time: Array, response: Array, drive: Array, sysname: str, inputs: list[str], outputs: list[str]
) -> ct.TimeResponseData:
    return ct.TimeResponseData(
        time,
        response,
        inputs=drive,
        issiso=response.shape[:2] == (1, 1),
        output_labels=outputs,
        input_labels=inputs,
        title=f"{kind.capitalize()} response for {sysname}",
        sysname=sysname,
        trace_labels=[f"From {name}" for name in inputs],
        trace_types=[kind] * len(inputs),
        plot_inputs=False,
    )


def _times_or_span(system: Realisation, timepts: Any) -> Array:
    if timepts is None or np.ndim(timepts) == 0:
        final = settling_time(system) if timepts is None else _checks.number("timepts", timepts, above=0)
        timepts = np.linspace(0, final, 1001)
    return _times(timepts)


def forced_response(
    system: Realisation, timepts: Any, inputs: Any, sysname: str, signals: dict[str, list[str]]
) -> ct.TimeResponseData:
    time = _times(timepts)
    rows = [inputs] if np.ndim(inputs) < 2 else list(inputs)
    if len(rows) != system.ninputs:
        raise ValueError(f"inputs has {len(rows)} rows. Pass one for each of the {system.ninputs} inputs.")
    drive = np.array([_checks.vector("inputs", row, len(time)) for row in rows])
    return ct.TimeResponseData(
        time,
        integrate(system, time, drive),
        inputs=drive,
        issiso=(system.ninputs, system.noutputs) == (1, 1),
        output_labels=signals["outputs"],
        input_labels=signals["inputs"],
        title=f"Forced response for {sysname}",
        sysname=sysname,
    )


def _times(timepts: Any) -> Array:
    time = _checks.increasing("timepts", timepts)
    if len(time) < 2:
        raise ValueError(f"timepts holds {len(time)} times. Pass at least two.")
    return time


def settling_time(system: Realisation) -> float:
    poles = rightmost_roots(system, max(system.nstates, 1))
    rates = abs(poles.real[abs(poles.real) > 1e-6 * abs(poles)])
    slowest = rates[0] if rates.size else 1.0
    return float(7 / slowest + 2 * system.delays.sum())
