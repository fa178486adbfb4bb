"""Integrate a linear system with delays.

Over each step the delayed signals are cubics from the past, and the state follows them by a matrix
exponential. Steps end wherever a jump or a kink arrives, and are short while fast modes last.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy.linalg import expm

from .._checks import Array
from .._display import progress
from .realisation import Realisation

MAX_STEPS = 1_000_000
MAX_ARRIVALS = 20_000
RESOLUTION = 0.1  # of a step, times the size of a mode
# Interior nodes, so that a jump at the end of a step belongs to neither side's cubic.
_NODES = (np.polynomial.legendre.leggauss(4)[0] + 1) / 2
PLACES = np.concatenate([[0], _NODES, [1]])
_INSIDE = PLACES.clip(1e-4, 1 - 1e-4)  # which tell the side of a jump
_BATCH = 256  # steps
_TO_CUBIC = np.linalg.inv(_NODES[:, None] ** np.arange(4))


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
        step = (RESOLUTION * np.sqrt(1 + age) / abs(fast))[age < 30 + 2 * passes].min(initial=pace)
        if step >= pace:
            return np.array(offsets)
        offsets.append(offsets[-1] + step)
    return np.zeros(0)


def step_edges(system: Realisation, time: Array, drive: Array) -> Array:
    """Step boundaries: the output times, the arrivals of jumps and kinks, and enough between for every mode."""
    if not len(system.delays):
        return time
    start, span, shortest = time[0], time[-1] - time[0], system.delays.min()
    closed = abs(np.linalg.eigvals(system.pade(2).a))
    pace = min(RESOLUTION / closed[closed < 3 / shortest].max(initial=1 / span), shortest)
    modes = np.linalg.eigvals(system.a)
    fast = modes[abs(modes) * pace > RESOLUTION]
    bends = abs(np.diff(np.diff(drive) / np.diff(time))).max(0) > 1e-9 * abs(drive).max() / span
    # A pass through a slow state smooths a jump. A fast state or a direct path doesn't.
    lasting = fast.size or system.d[system.noutputs :, system.ninputs :].any()
    events, passes = _arrivals(system, np.append(0, time[1:-1][bends] - start), span, math.inf if lasting else 5)
    if fast.size:
        offsets, finest = _after_a_jump(fast, passes, pace), RESOLUTION / abs(fast).max()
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


def integrate(system: Realisation, time: Array, drive: Array) -> Array:
    grid = step_edges(system, time, drive)
    grid = np.append(grid, grid[-1] + min(grid[-1] - grid[-2], 1e-6 * (grid[-1] - grid[0])))
    outputs = follow(system, grid, np.array([np.interp(grid, time, row) for row in drive]).T)
    return outputs[np.searchsorted(grid, time - 2e-11 * (time[-1] - time[0])), 0].T


def follow(system: Realisation, grid: Array, given: Array) -> Array:
    """The outputs as ``[step, place, output]``: at each step's start, at its nodes and at its end, seen from inside."""
    p, lengths = system.noutputs, np.diff(grid)
    past = np.zeros((len(grid), len(system.delays), 4))  # the last row stays zero: it is all time before the start
    outputs, state = np.empty((len(lengths), len(PLACES), p)), np.zeros(system.nstates)
    propagator = _propagator(system)
    with progress(len(lengths), "Time response", "step") as bar, np.errstate(over="ignore", invalid="ignore"):
        for steps in _batches(grid, system.delays.min(initial=math.inf)):
            inputs = given[steps, None] + PLACES[:, None] * (given[steps + 1] - given[steps])[:, None]
            signals = np.concatenate([inputs, _delayed(system.delays, grid, past, steps)], axis=2)
            cubics = (_TO_CUBIC @ signals[:, 1:-1]).reshape(len(steps), -1)
            states = np.empty((len(steps), len(PLACES), system.nstates))
            for own, length, cubic in zip(states, lengths[steps].tolist(), cubics):
                own[0], own[1:] = state, propagator(float(f"{length:.11e}")) @ np.concatenate([state, cubic])
                state = own[-1]
            if (overflows := ~np.isfinite(states[:, -1].sum(1))).any():
                raise RuntimeError(f"The response overflows at t={grid[steps[overflows][0]]:g} s. Pass a shorter time.")
            found = states @ system.c.T + signals @ system.d.T
            outputs[steps], past[steps] = found[..., :p], (_TO_CUBIC @ found[:, 1:-1, p:]).transpose(0, 2, 1)
            bar.update(len(steps))
    return outputs


def _batches(grid: Array, shortest_delay: float) -> Iterator[Array]:
    """Runs of steps that span no more than the shortest delay, so that all their delayed signals are known."""
    first = 0
    while first < len(grid) - 1:
        end = int(np.searchsorted(grid, grid[first] + shortest_delay, "right")) - 1
        end = min(max(end, first + 1), first + _BATCH)
        yield np.arange(first, end)
        first = end


def _delayed(delays: Array, grid: Array, past: Array, steps: Array) -> Array:
    """What comes out of the delays in these steps, as ``[step, place, delay]``."""
    starts, lengths = grid[steps, None, None] - delays, (grid[steps + 1] - grid[steps])[:, None, None]
    source = np.searchsorted(grid, starts + lengths * _INSIDE[:, None], "right") - 1
    share = (starts + lengths * PLACES[:, None] - grid[source]) / abs(grid[source + 1] - grid[source])
    c = past[source, np.arange(len(delays))]
    return c[..., 0] + share * (c[..., 1] + share * (c[..., 2] + share * c[..., 3]))
