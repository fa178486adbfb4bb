"""Time responses of a delay system, by the method of steps.

Over each step the delayed signals are cubics from the past, and the state follows them by a matrix
exponential. Steps end wherever a jump or a kink arrives, and are short while fast modes last.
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
from .._display import progress, warn_user
from . import algebra, norms
from .realisation import Realisation
from .roots import rightmost_roots

MAX_STEPS = 1_000_000
MAX_ARRIVALS = 20_000
_RESOLUTION = 0.1  # of a step, times the size of a mode
# Interior nodes, so that a jump at the end of a step belongs to neither side's cubic.
_NODES = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
_PLACES = np.concatenate([[0], _NODES, [1]])
_POWERS = np.arange(4)
_TO_CUBIC = np.linalg.inv(_NODES[:, None] ** _POWERS)


def step_response(
    system: Realisation, timepts: Any, sysname: str, inputs: list[str], outputs: list[str]
) -> ct.TimeResponseData:
    time = _times_or_span(system, timepts)
    steps = np.eye(system.ninputs)[:, :, None] * np.ones(len(time))
    response = np.stack([_integrate(system, time, step) for step in steps], axis=1)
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
        traces.append(_integrate(algebra.with_rate_of_first_input(twice), time, np.ones((1, len(time)))))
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


def settling_time(system: Realisation) -> float:
    poles = rightmost_roots(system, max(system.nstates, 1))
    rates = abs(poles.real[abs(poles.real) > 1e-6 * abs(poles)])
    slowest = rates[0] if rates.size else 1.0
    return float(7 / slowest + 2 * system.delays.sum())


def _arrivals(system: Realisation, sources: Array, span: float, depth: float) -> tuple[Array, int]:
    """When the jumps and kinks at `sources` come out of the delays, and how many passes that took."""
    arrivals, front, delays = [sources], sources, np.unique(system.delays)
    while front.size and len(arrivals) <= depth and sum(map(len, arrivals)) * len(delays) < MAX_ARRIVALS:
        front = np.unique(np.round((front[:, None] + delays).ravel() / span, 13)) * span
        front = front[front < span]
        arrivals.append(front)
    return np.concatenate(arrivals), len(arrivals) if not front.size else 0


def _after_a_jump(fast: Array, passes: int, pace: float) -> Array:
    """Times that follow the fast modes, in steps that lengthen as those die away."""
    offsets, decay = [0.0], np.maximum(-fast.real, 0)
    while len(offsets) <= MAX_STEPS // 100:
        age = decay * offsets[-1]
        step = (_RESOLUTION * np.sqrt(1 + age) / abs(fast))[age < 30 + 2 * passes].min(initial=pace)
        if step >= pace:
            return np.array(offsets)
        offsets.append(offsets[-1] + step)
    return np.zeros(0)


def _grid(system: Realisation, time: Array, drive: Array) -> Array:
    """Step boundaries: the output times, the arrivals of jumps and kinks, and enough between for every mode."""
    if not len(system.delays):
        return time
    start, span, shortest = time[0], time[-1] - time[0], system.delays.min()
    closed = abs(np.linalg.eigvals(system.pade(2).a))
    pace = min(_RESOLUTION / closed[closed < 3 / shortest].max(initial=1 / span), shortest)
    modes = np.linalg.eigvals(system.a)
    fast = modes[abs(modes) * pace > _RESOLUTION]
    bends = abs(np.diff(np.diff(drive) / np.diff(time))).max(0) > 1e-9 * abs(drive).max() / span
    # A pass through a slow state smooths a jump. A fast state or a direct path doesn't.
    lasting = fast.size or system.d[system.noutputs :, system.ninputs :].any()
    events, passes = _arrivals(system, np.append(0, time[1:-1][bends] - start), span, math.inf if lasting else 5)
    if fast.size:
        offsets, finest = _after_a_jump(fast, passes, pace), _RESOLUTION / abs(fast).max()
        if passes and 0 < len(offsets) * len(events) < span / finest:
            events = (events[:, None] + offsets).ravel()
        else:
            pace = finest
    cuts = np.sort(np.concatenate([time, start + events[events < span]]))
    cuts = cuts[np.append(True, np.diff(cuts) > 1e-11 * span)]
    pieces = np.ceil(np.diff(cuts) / pace * (1 - 1e-12)).astype(int)
    if pieces.sum() > MAX_STEPS:
        raise ValueError(
            f"Following a delay of {shortest:g} s and the system's modes over {span:g} s takes {pieces.sum():.3g} "
            f"steps, over the limit of {MAX_STEPS:,}. Pass a shorter time, or use .pade(order)."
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
    grid = _grid(system, time, drive)
    grid = np.append(grid, grid[-1] + min(grid[-1] - grid[-2], 1e-6 * (grid[-1] - grid[0])))
    outputs = _follow(system, grid, np.array([np.interp(grid, time, row) for row in drive]).T)
    return outputs[np.searchsorted(grid, time - 2e-11 * (time[-1] - time[0])), 0].T


def whole_step(system: Realisation, span: float) -> tuple[Array, Array]:
    """One output's step response, on both sides of each jump and at every turn between, with the steps' times."""
    if len(system.delays):
        grid = _grid(system, np.array([0.0, span]), np.ones((1, 2)))
        known = _follow(system, grid, np.ones((len(grid), 1)))[..., 0]
    else:
        grid, known = _rational_step(system, span)
    polynomials = known @ np.linalg.inv(np.vander(_PLACES)).T
    changes = np.diff(known)
    is_monotone = (changes >= 0).all(1) | (changes <= 0).all(1)
    slopes = polynomials[:, :-1] * np.arange(5, 0, -1)
    turns = ~is_monotone | (slopes[:, -1] * slopes.sum(1) < 0)
    dense = polynomials[turns] @ np.vander(np.linspace(0, 1, 129), 6).T
    extremes = np.sort([dense.argmin(1), dense.argmax(1)], axis=0).T
    values = known[:, [0, 0, -1, -1]]
    values[turns, 1:3] = np.take_along_axis(dense, extremes, 1)
    return np.repeat(grid[:-1], 4), values.ravel()


def _rational_step(system: Realisation, span: float) -> tuple[Array, Array]:
    """With no delay: the steps' boundaries, and the output at each step's `_PLACES`. The input is one more state."""
    generator = np.pad(np.hstack([system.a, system.b]), ((0, 1), (0, 0)))
    state, output = np.eye(len(generator))[:, -1:], np.append(system.c, system.d)
    lengths, known = [np.zeros(1)], []
    for length, count in _resolving(np.linalg.eigvals(system.a), span):
        moves = expm(generator * length * _PLACES[:, None, None])
        states = iterates(moves[-1], state, count + 1)
        known.append((output @ moves @ states[:, :count]).T)
        lengths.append(np.full(count, length))
        state = states[:, count:]
    return np.cumsum(np.concatenate(lengths)), np.vstack(known)


def iterates(matrix: Array, column: Array, count: int) -> Array:
    """The column times the matrix's powers from 0 to count − 1, side by side. Each pass doubles their number."""
    found, power = column, matrix
    while found.shape[1] < count:
        found, power = np.hstack([found, power @ found[:, : count - found.shape[1]]]), power @ power
    return found


def _resolving(modes: Array, span: float) -> list[tuple[float, int]]:
    """Runs of equal steps, as their length and count. Steps lengthen as the fast modes die away."""
    runs, start, total = [], 0.0, 0
    with np.errstate(divide="ignore"):
        lives, steps = (30 + 3 * len(modes)) / np.maximum(-modes.real, 0), 2 * _RESOLUTION / abs(modes)
    for end in np.unique(np.append(lives[lives < span], span)):
        length = span / 2 ** math.ceil(math.log2(span / steps[lives >= end].min(initial=span / 8)))
        count = max(math.ceil((end - start) / length), 0)
        if (total := total + count) > MAX_STEPS:
            raise ValueError(
                f"The step response swings for over {MAX_STEPS:,} steps, since the design is close to instability. "
                "Move it away from that boundary."
            )
        if count:
            runs.append((length, count))
        start += length * count
    return runs


def _follow(system: Realisation, grid: Array, given: Array) -> Array:
    """The outputs as ``[step, place, output]``: at each step's start, at its nodes and at its end, seen from inside."""
    p, m, k = system.noutputs, system.ninputs, len(system.delays)
    lengths, places = np.diff(grid), _PLACES[:, None]
    past = np.zeros((len(grid), k, 4))  # the last row stays zero: it is all time before the start
    outputs = np.empty((len(lengths), 6, p))
    states, channels, propagator = np.zeros((6, system.nstates)), np.arange(k), _propagator(system)
    signals, inside = np.empty((6, m + k)), places.clip(1e-4, 1 - 1e-4)
    with progress(len(lengths), "Time response", "step") as bar, np.errstate(over="ignore", invalid="ignore"):
        for i, length in enumerate(lengths):
            source = np.searchsorted(grid, grid[i] + length * inside - system.delays, "right") - 1
            fraction = (grid[i] + length * places - system.delays - grid[source]) / lengths[source]
            signals[:, m:] = (past[source, channels] * fraction[..., None] ** _POWERS).sum(-1)
            signals[:, :m] = given[i] + places * (given[i + 1] - given[i])
            cubics, states[0] = (_TO_CUBIC @ signals[1:5]).ravel(), states[5]
            states[1:] = propagator(float(f"{length:.11e}")) @ np.concatenate([states[0], cubics])
            found = states @ system.c.T + signals @ system.d.T
            outputs[i], past[i] = found[:, :p], (_TO_CUBIC @ found[1:5, p:]).T
            if not math.isfinite(states[5].sum()):
                raise RuntimeError(f"The response overflows at t={grid[i]:g} s. Pass a shorter time.")
            bar.update()
    return outputs
