"""Time responses of a delay system, by the method of steps.

Over each step the delayed signals are cubics from the past, and the state follows them by a matrix
exponential, so a stiff system costs nothing extra. Steps end wherever a jump or a kink arrives.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import expm

from .. import _checks
from .._checks import Array
from .._display import progress
from .realisation import Realisation
from .roots import rightmost_roots

MAX_STEPS = 1_000_000
MAX_ARRIVALS = 20_000
# Interior nodes, so that a jump at the end of a step belongs to neither side's cubic.
_NODES = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
_POWERS = np.arange(4)
_TO_CUBIC = np.linalg.inv(_NODES[:, None] ** _POWERS)


def step_response(
    system: Realisation, timepts: Any, sysname: str, inputs: list[str], outputs: list[str]
) -> ct.TimeResponseData:
    if timepts is None or np.ndim(timepts) == 0:
        final = _settling_time(system) if timepts is None else _checks.number("timepts", timepts, above=0)
        timepts = np.linspace(0, final, 1001)
    time = _times(timepts)
    steps = np.eye(system.ninputs)[:, :, None] * np.ones(len(time))
    response = np.stack([_integrate(system, time, step) for step in steps], axis=1)
    return ct.TimeResponseData(
        time,
        response,
        inputs=steps,
        issiso=response.shape[:2] == (1, 1),
        output_labels=outputs,
        input_labels=inputs,
        title=f"Step response for {sysname}",
        sysname=sysname,
        trace_labels=[f"From {name}" for name in inputs],
        trace_types=["step"] * len(inputs),
        plot_inputs=False,
    )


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
        _integrate(system, time, drive),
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


def _settling_time(system: Realisation) -> float:
    poles = rightmost_roots(system, max(system.nstates, 1))
    rates = abs(poles.real[abs(poles.real) > 1e-6 * abs(poles)])
    slowest = rates[0] if rates.size else 1.0
    return float(7 / slowest + 2 * system.delays.sum())


def _grid(system: Realisation, time: Array) -> Array:
    """Step boundaries: the output times, the arrivals of the jump at the start, and enough between."""
    start, span = time[0], time[-1] - time[0]
    delays = np.unique(system.delays)
    arrivals, front = [np.zeros(1)], np.zeros(1)
    while front.size and sum(map(len, arrivals)) < MAX_ARRIVALS:
        front = np.unique(np.round((front[:, None] + delays).ravel() / span, 13)) * span
        front = front[front < span]
        arrivals.append(front)
        # Each pass through a state smooths the jump; a direct path between delays doesn't.
        if len(arrivals) > 5 and not system.d[system.noutputs :, system.ninputs :].any():
            break
    cuts = np.sort(np.concatenate([time, start + np.concatenate(arrivals)]))
    cuts = cuts[np.append(True, np.diff(cuts) > 1e-11 * span)]
    if not delays.size:
        return cuts
    closed = abs(np.linalg.eigvals(system.pade(2).a))
    pace = min(0.1 / closed[closed < 3 / delays.min()].max(initial=1 / span), delays.min())
    pieces = np.ceil(np.diff(cuts) / pace * (1 - 1e-12)).astype(int)
    if pieces.sum() > MAX_STEPS:
        raise ValueError(
            f"A delay of {delays.min():g} s over {span:g} s takes {pieces.sum():.3g} steps, over the limit "
            f"of {MAX_STEPS:,}. Pass a shorter time, or use .pade(order) for so short a delay."
        )
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, np.cumsum(pieces)), cuts)


def _propagator(system: Realisation) -> Callable[[float], Array]:
    """For a step length: the maps from (state, the inputs' cubics) to the state at the nodes and the end."""
    n, m = system.b.shape

    @cache
    def propagator(length: float) -> Array:
        generator = np.zeros((n + 4 * m, n + 4 * m))
        generator[:n, : n + m] = length * np.hstack([system.a, system.b])
        generator[n:, n:] = np.kron(np.diag([1.0, 2.0, 3.0], k=1), np.eye(m))
        return np.array([expm(generator * node)[:n] for node in (*_NODES, 1.0)])

    return propagator


def _integrate(system: Realisation, time: Array, drive: Array) -> Array:
    p, m, k = system.noutputs, system.ninputs, len(system.delays)
    grid = _grid(system, time)
    grid = np.append(grid, grid[-1] + min(grid[-1] - grid[-2], 1e-6 * (grid[-1] - grid[0])))
    lengths = np.diff(grid)
    given = np.array([np.interp(grid, time, row) for row in drive]).T
    past = np.zeros((len(grid), k, 4))  # the last row stays zero: it is all time before the start
    outputs = np.empty((len(lengths), p))
    state, channels, propagator = np.zeros(system.nstates), np.arange(k), _propagator(system)
    offsets = np.append(_NODES, 1e-4)[:, None]
    signals = np.empty((5, m + k))
    with progress(len(lengths), "Time response", "step") as bar, np.errstate(over="ignore", invalid="ignore"):
        for i, length in enumerate(lengths):
            when = grid[i] + length * offsets - system.delays
            source = np.searchsorted(grid, when, "right") - 1
            when[4] = grid[i] - system.delays  # the start of the step, seen from the right
            fraction = (when - grid[source]) / lengths[source]
            signals[:, m:] = (past[source, channels] * fraction[..., None] ** _POWERS).sum(-1)
            signals[:4, :m] = given[i] + _NODES[:, None] * (given[i + 1] - given[i])
            signals[4, :m] = given[i]
            outputs[i] = system.c[:p] @ state + system.d[:p] @ signals[4]
            cubics = (_TO_CUBIC @ signals[:4]).ravel()
            states = propagator(float(f"{length:.11e}")) @ np.concatenate([state, cubics])
            past[i] = (_TO_CUBIC @ (states[:4] @ system.c[p:].T + signals[:4] @ system.d[p:].T)).T
            state = states[4]
            if not math.isfinite(state.sum()):
                raise RuntimeError(f"The response overflows at t={grid[i]:g} s. Pass a shorter time.")
            bar.update()
    return outputs[np.searchsorted(grid, time - 2e-11 * (time[-1] - time[0]))].T
