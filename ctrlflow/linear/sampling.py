"""A vehicle that is driven by a held, delayed command, seen at the sampling instants.

Every function takes numbers or arrays, so a whole map of designs goes through the same equations.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm

from .._checks import Array
from .realisation import Realisation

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


def _lag_step(time: Any, lag: Any) -> tuple[Array, Array, Array]:
    """Acceleration, speed and distance, `time` after a unit step in the command."""
    ratio = time / np.where(lag > 0, lag, 1)
    a, v, x = (np.where(lag > 0, ratio * exp_tail(-ratio, k + 1), 1 / math.factorial(k)) for k in range(3))
    return a, v * time, x * time**2


class Hold(NamedTuple):
    """One period of motion. The command `new` is `whole` samples old, and `old` is the one before.

    ::

        a⁺ = a + rise (old − a) + new_rise (new − old)
        (v + lag·a)⁺ = v + lag·a + (period − rest) new + rest·old

    The position is period·Σv over the past samples, plus the offset
    period/2·v + accel_offset·a + old_offset·old.
    """

    whole: Array
    rest: Array
    rise: Array
    new_rise: Array
    accel_offset: Array
    old_offset: Array


def hold(period: Any, delay: Any, lag: Any) -> Hold:
    whole, rest = split_delay(delay, period)
    rise, speed, _ = _lag_step(period, lag)
    new_rise, new_speed, new_distance = _lag_step(period - rest, lag)
    accel_offset = lag * (period / 2 - speed / rise)
    old_offset = new_distance - period / 2 * new_speed - accel_offset * new_rise
    return Hold(whole, rest, rise, new_rise, accel_offset, np.where(rest > 0, old_offset, 0.0))


def discretise(system: Realisation, period: Any) -> Realisation:
    """The zero-order-hold model of a continuous system, as `rates` of the δ = (z − 1)/period kind."""
    n = system.nstates
    if not n:
        return system
    scaled = system.a * np.asarray(period)[..., None, None]
    if n == 1:
        mean = exp_tail(scaled, 1)
    else:
        block = np.zeros((*scaled.shape[:-2], 2 * n, 2 * n))
        block[..., :n, :n], block[..., :n, n:] = scaled, np.eye(n)
        mean = expm(block)[..., :n, n:]
    return replace(system, a=mean @ system.a, b=mean @ system.b)


def from_rates(system: Realisation, period: float) -> Realisation:
    """Turn matrices that act on δ into ones that give the next sample. A period of 0 changes nothing."""
    if not period:
        return system
    return replace(system, a=np.eye(system.nstates) + period * system.a, b=period * system.b, period=period)


def shift_register(samples: int, period: float) -> Realisation:
    """A delay of whole samples."""
    return Realisation.from_table(np.roll(np.eye(samples + 1), 1, axis=0), samples, period=period)
