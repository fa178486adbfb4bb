"""What lies between a signal and the law: a sensor with its own period, lost packets, and a window, in that order.

A law with a period reads a weighted sum of the signal's past values. Their ages are whole *ticks*, a time that divides
both the law's period and the sensor's. Without a period, a window is a chain of integrators and one delay.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ...linear import sampling
from ...linear.blocks import Block, wire
from ...linear.quasi import ONE, Quasi
from ...linear.realisation import Realisation
from ..signals import MAX_MOMENT, Tap
from .base import Reader

MAX_TICKS = 20  # in one of the law's periods
_NEGLIGIBLE = 1e-14  # the chance of a longer run of lost packets than is counted
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(MAX_MOMENT)


class NoModel(ValueError):
    """A signal can be simulated, but a verdict can't take it."""


class Clocks(NamedTuple):
    """The sensor's period and the law's, in ticks."""

    sensor: int
    law: int

    @classmethod
    def of(cls, sensor: float, law: float) -> "Clocks | None":
        """From the periods in s. None where they have no small common multiple."""
        ratio = Fraction((sensor or law) / law).limit_denominator(MAX_TICKS)
        return (
            cls(ratio.numerator, ratio.denominator) if math.isclose(ratio * law, sensor or law, rel_tol=1e-12) else None
        )


def clocks_of(tap: Tap, period: float) -> Clocks:
    if (clocks := Clocks.of(tap.period, period)) is None:
        nearest = Fraction(tap.period / period).limit_denominator(5) or Fraction(1, 5)
        raise NoModel(
            f"The sensor of {tap} has a period of {tap.period:g} s, and the law one of {period:g} s. Those have no "
            f"small common multiple: it is over {MAX_TICKS} of the sensor's periods. Round the sensor's period, as to "
            f"{nearest * period:.12g} s, or simulate it."
        )
    return clocks


def window_weights(tap: Tap, period: float) -> Array:
    """Of the present sample and of each before it. A command is held between them, and all else runs straight."""
    if not tap.window:
        return np.array([tap.steady_gain])
    count = int(sampling.samples_late(tap.window, period))
    begins = period * np.arange(count)[:, None]
    lengths = np.minimum(period, tap.window - begins)
    since = lengths * (_NODES + 1) / 2
    parts = (begins + since) ** tap.moment * lengths * _WEIGHTS / 2 / tap.window
    older = 1.0 if tap.what == "command" else since / period
    return np.append((parts * (1 - older)).sum(1), 0) + np.append(0, (parts * older).sum(1))


def age_weights(tap: Tap, period: float, share: float = 1.0, since: int | None = None) -> Array:
    """Of the signal at each age in ticks. That is `since` ticks after the sensor sampled, or the mean over those."""
    sensor, law = clocks_of(tap, period)
    losses = math.ceil(math.log(_NEGLIGIBLE) / math.log1p(-share)) if share < 1 else 1
    oldest = np.max(tap.delay) + tap.window + losses * (tap.period or period * (share < 1))
    if sampling.too_many_samples(oldest, period):
        raise NoModel(
            f"Values of {tap} that are {oldest:.4g} s old still count, which is {oldest / period:.0f} samples at "
            f"period={period:g}, over the limit of {sampling.MAX_SAMPLES}. Pass a longer period, or period=None."
        )
    window, chances = window_weights(tap, period), (1 - share) ** np.arange(losses)
    held = np.zeros((len(window) - 1) * law + sensor)
    for j, weight in enumerate(window):
        ages = np.arange(sensor) if since is None else np.array([(since - j * law) % sensor])
        held[j * law + ages] += weight / len(ages)
    return np.convolve(held, np.kron(chances / chances.sum(), np.eye(1, sensor)[0])[: (losses - 1) * sensor + 1])


def on_average(declared: Reader, period: float, shares: list[float]) -> tuple[Reader, list[int]]:
    """A law with a period that reads plain signals instead; and for each of those, the signal that it came from.

    `shares` has the share of packets that arrive, for each signal.
    """
    weights = [age_weights(tap, period, share) for tap, share in zip(declared.taps, shares)]
    taps = [
        Tap(tap.what, tap.ahead, tap.delay + age * period / clocks_of(tap, period).law)
        for tap, own in zip(declared.taps, weights)
        for age in range(len(own))
    ]
    origins = [i for i, own in enumerate(weights) for _ in own]
    return Reader(tuple(taps), weighted(declared.system, weights)), origins


def weighted(system: Realisation, weights: list[Array]) -> Realisation:
    """With each input as a weighted sum of several."""
    origins, factors = np.repeat(np.arange(len(weights)), [*map(len, weights)]), np.concatenate(weights)
    return Realisation(system.a, system.b[..., origins] * factors, system.c, system.d[..., origins] * factors)


def window_system(window: float, highest: int) -> Realisation:
    """From a signal to the value for each moment up to the `highest`. Its states are those, over window^moment."""
    n = highest + 1
    rates = np.column_stack([np.diag(np.arange(1.0, n), -1), np.eye(n, 1), -np.ones(n)]) / window
    table = np.vstack([rates, np.eye(n, n + 2) * window ** np.arange(n)[:, None], np.eye(1, n + 2, n)])
    return Realisation.from_table(table, n, delays=np.array([window]), conserved=n)


def legendre_system(window: float, highest: int, reach: float) -> Realisation:
    """As `window_system`, to within rounding up to the frequency `reach`, with no integrators and no delay.

    Its states are the window's Legendre coefficients (Voelker, Kajić and Eliasmith, "Legendre memory units").
    """
    n = legendre_order(window, reach)
    degrees = np.arange(n)
    scales, signs = np.sqrt(2 * degrees + 1), (-1.0) ** degrees
    a = -np.outer(scales, scales) * np.where(degrees[:, None] < degrees, 1, np.outer(signs, signs))
    nodes, weights = np.polynomial.legendre.leggauss(highest + 1)
    moments = (window * (nodes + 1) / 2) ** np.arange(highest + 1)[:, None] * weights / 2
    c = np.tril(moments @ np.polynomial.legendre.legvander(nodes, n - 1)) * scales
    return Realisation(a / window, (scales * signs)[:, None] / window, c, np.zeros((highest + 1, 1)))


def legendre_order(window: float, reach: float) -> int:
    return math.ceil(0.8 * window * reach + 8)


def windows_of(tap: Tap) -> list[tuple[Any, int]]:
    """Each one's length and moment. Over its phases, a sensor's last sample is the mean over its period."""
    return [(length, moment) for length, moment in ((tap.period, 0), (tap.window, tap.moment)) if np.any(length)]


def integrators(taps: Sequence[Tap]) -> int:
    """The power of s under these signals' windows, in a law with no period."""
    return max((sum(moment + 1 for _, moment in windows_of(tap)) for tap in taps), default=0)


def over_integrators(tap: Tap, power: int) -> Quasi:
    """The signal's windows, times this power of s. The lengths may be arrays."""
    found = Quasi.of(*[0] * (power - integrators([tap])), 1)
    for length, moment in windows_of(tap):
        series = (length**k / math.factorial(k) for k in range(moment + 1))
        found = found * (ONE - Quasi.of(*series, delay=length)) * (math.factorial(moment) / length)
    return found


def with_windows_inside(declared: Reader, system_of: Callable[[float, int], Realisation] = window_system) -> Reader:
    """A law with no period that reads plain signals instead. The moments of one window share a chain."""
    taps = declared.taps
    blocks = [Block(declared.system, taps, ["command"])]
    for tap in dict.fromkeys(tap._replace(moment=0) for tap in taps if tap.window):
        highest = max(own.moment for own in taps if own._replace(moment=0) == tap)
        moments = [tap._replace(moment=moment) for moment in range(highest + 1)]
        blocks.append(Block(system_of(tap.window, highest), [tap._replace(window=0.0)], moments))
    for tap in dict.fromkeys(tap._replace(window=0.0, moment=0) for tap in taps if tap.period):
        blocks.append(Block(system_of(tap.period, 0), [tap._replace(period=0.0)], [tap]))
    plain = tuple(dict.fromkeys(Tap(tap.what, tap.ahead, tap.delay) for tap in taps))
    return Reader(plain, wire(blocks, ["command"], plain).system)
