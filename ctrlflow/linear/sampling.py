"""Systems that are driven by a held, delayed input, seen at the sampling instants and between them.

Every function takes numbers or arrays, so a whole map of designs goes through the same equations.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import expm

from .._checks import Array
from .realisation import Realisation, pure_delay

MAX_SAMPLES = 1000  # each sample of delay is a state


def split_delay(delay: Any, period: Any) -> tuple[Array, Array]:
    """Whole samples and the rest, in s. Within rounding of a whole number, the rest is zero."""
    ratio = np.asarray(delay / period)
    whole = np.floor(ratio * (1 + 1e-12))
    rest = np.where(ratio - whole <= 1e-12 * ratio, 0.0, delay - whole * period)
    return whole.astype(int), rest


def samples_late(delay: Any, period: Any) -> Array:
    """How many samples old a held signal is when it is read `delay` later, at a sampling instant."""
    whole, rest = split_delay(delay, period)
    return whole + (rest > 0)


def too_many_samples(delay: Any, period: Any) -> Array:
    return np.asarray(delay > MAX_SAMPLES * period * (1 + 1e-12))


def check_samples(name: str, delay: float, period: float) -> None:
    if too_many_samples(delay, period):
        raise ValueError(
            f"{name}={delay:g} is {delay / period:.4g} samples at period={period:g}, over the limit of "
            f"{MAX_SAMPLES}. Pass a longer period, or period=None: so fast a sampler is close to continuous."
        )


def exp_tail(x: Any, skip: int) -> Array:
    """(e^x − its first `skip` Taylor terms)/x^skip, without cancellation near zero."""
    x = np.asarray(x)
    small = abs(x) < 0.5
    near, far = np.where(small, x, 0), np.where(small, 1, x)
    series: Any = 0.0
    for power in range(14, -1, -1):
        series = series * near + 1 / math.factorial(power + skip)
    direct = np.exp(far)
    for power in range(skip):
        direct = (direct - 1 / math.factorial(power)) / far
    return np.where(small, series, direct)


def _exp_tails(matrix: Array, count: int) -> list[Array]:
    """`exp_tail` of a matrix, for each `skip` from 1 to `count`."""
    n = matrix.shape[-1]
    if n <= 1:
        return [exp_tail(matrix, skip) for skip in range(1, count + 1)]
    chain = np.zeros((*matrix.shape[:-2], 1, 1)) + np.eye((count + 1) * n, k=n)
    chain[..., :n, :n] = matrix
    return np.split(expm(chain)[..., :n, n:], count, axis=-1)


def discretise(system: Realisation, period: Any) -> Realisation:
    """The zero-order-hold model of a continuous system, as `rates` of the δ = (z − 1)/period kind."""
    if not system.nstates:
        return system
    (mean,) = _exp_tails(system.a * np.asarray(period)[..., None, None], 1)
    return replace(system, a=mean @ system.a, b=mean @ system.b)


def with_updates(rows: Array, updated: list[int], period: Any) -> Array:
    """As `discretise`, for the rows of [a, b] where those that are `updated` say what each sample adds to a state."""
    step, flowing = np.asarray(period)[..., None, None], np.ones((rows.shape[-2], 1))
    flowing[updated] = 0
    (mean,) = _exp_tails(flowing * rows[..., : len(flowing)] * step, 1)
    return np.where(flowing, mean @ (flowing * rows), rows / step)


def held_change(system: Realisation, rest: Any, time: Any) -> Array:
    """What `time` adds to the state, to the output's integral, and to the integral of that, in this order of rows.

    The columns are the state, the old input, which lasts until `rest`, and the new input.
    """
    n, early = system.nstates, np.minimum(time, rest)
    first, second = np.broadcast_arrays(_steady_change(system, early), _steady_change(system, time - early))
    change = first + second[..., :n] @ first[..., :n, :]
    change[..., n + 1, :] += np.asarray(time - early)[..., None] * first[..., n, :]
    change[..., :n] += second[..., :n]
    return np.concatenate([change, second[..., n:]], axis=-1)


def _steady_change(system: Realisation, time: Any) -> Array:
    """The same rows under one steady input."""
    t = np.asarray(time, float)[..., None, None]
    a, b, c, d = system.a, system.b, system.c, system.d
    once, twice, thrice = _exp_tails(a * t, 3)
    by_state = [t * once @ a, t * c @ once, t**2 * c @ twice]
    by_input = [t * once @ b, t * d + t**2 * c @ twice @ b, t**2 / 2 * d + t**3 * c @ thrice @ b]
    return np.concatenate([np.concatenate(by_state, -2), np.concatenate(by_input, -2)], -1)


def from_rates(system: Realisation, period: float) -> Realisation:
    """Turn matrices that act on δ into ones that give the next sample. A period of 0 changes nothing."""
    if not period:
        return system
    return replace(system, a=np.eye(system.nstates) + period * system.a, b=period * system.b, period=period)


def late(seconds: float, period: float) -> Realisation:
    """A delay. With a period it is whole samples, each a state."""
    if not period:
        return pure_delay(float(seconds))
    samples = round(float(seconds) / period)
    return Realisation.from_table(np.roll(np.eye(samples + 1), 1, axis=0), samples, period=period)


def delay_line(delays: Sequence[float], period: float) -> Realisation:
    """From one signal to a copy of it after each of these delays. With a period, they share one shift register."""
    if period:
        samples = np.round(np.divide(delays, period)).astype(int)
        n = int(samples.max())
        table = np.eye(n + 1)[np.append(np.arange(n) - 1, samples - 1)]  # the input is the last column
        return Realisation.from_table(table, n, period=period)
    lasting = np.flatnonzero(delays)
    table = np.zeros((len(delays) + len(lasting), 1 + len(lasting)))
    table[:, 0] = 1
    table[lasting] = np.eye(1 + len(lasting))[1:]
    return Realisation.from_table(table, 0, delays=np.array(delays, float)[lasting])


def with_delays_extracted(system: Realisation) -> Realisation:
    """Turn each shift register into one delay, so that a thousand samples cost no more than one."""
    n = system.nstates
    if n <= 8 or not system.period:
        return system
    table = system.table
    links = table != 0
    # Such a state takes over the value of one other, which nothing else reads.
    source = links[:n].argmax(1)
    is_copy = (links[:n].sum(1) == 1) & (links.sum(0)[source] == 1) & (source < n) & (source != np.arange(n))
    copy_of = dict(zip(source[is_copy].tolist(), np.flatnonzero(is_copy).tolist()))
    chains = [[first] for first in copy_of if not is_copy[first]]
    for chain in chains:
        while chain[-1] in copy_of:
            chain.append(copy_of[chain[-1]])
        table[chain[0]] *= table[chain[1:], chain[:-1]].prod()
    kept = np.setdiff1d(np.arange(n), [state for chain in chains for state in chain])
    rows = [*kept, *range(n, table.shape[0]), *(chain[0] for chain in chains)]
    columns = [*kept, *range(n, table.shape[1]), *(chain[-1] for chain in chains)]
    delays = system.period * np.array([len(chain) for chain in chains], float)
    return Realisation.from_table(table[np.ix_(rows, columns)], len(kept), delays=delays, period=system.period)
