"""The map between like vehicles as a ratio of short polynomials and delays.

Coefficients run along the last axis from the constant term up. The variable is s, or δ = (z − 1)/period:
a short period crowds the roots together in z, but not in δ.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from . import sampling
from .follower import LinearFollower
from .realisation import EPS, Realisation


class Transfer(NamedTuple):
    """G = (lead·E + link·E_link)/(own + loop·E), with E = e^{−s·delay} and E_link = e^{−s·link_delay}."""

    own: Array
    loop: Array
    lead: Array
    link: Array
    delay: Any
    link_delay: Any


def polynomial(*coefficients: Any) -> Array:
    return np.stack(np.broadcast_arrays(*coefficients), axis=-1).astype(float)


def pad(p: Array, size: int) -> Array:
    padded = np.zeros((*p.shape[:-1], size))
    padded[..., : p.shape[-1]] = p
    return padded


def add(*terms: Array) -> Array:
    size = max(p.shape[-1] for p in terms)
    return reduce(np.add, (pad(p, size) for p in terms))


def multiply(*factors: Array) -> Array:
    def pair(p: Array, q: Array) -> Array:
        product = np.zeros((*np.broadcast_shapes(p.shape[:-1], q.shape[:-1]), p.shape[-1] + q.shape[-1] - 1))
        for power in range(q.shape[-1]):
            product[..., power : power + p.shape[-1]] += p * q[..., power, None]
        return product

    return reduce(pair, factors)


def fraction(system: Realisation) -> tuple[Array, list[Array]]:
    """A small system's denominator and its numerator for each input, by Faddeev and LeVerrier.

    A constant term that is only rounding is set to zero, so that a washout stays a washout.
    """
    n = system.nstates
    den: list[Any] = [np.ones(())]
    rows, sizes = [system.d[..., 0, :]], [abs(system.d[..., 0, :])]
    adjugate = np.eye(n)
    for k in range(1, n + 1):
        product = system.a @ adjugate
        den.append(-np.trace(product, axis1=-2, axis2=-1) / k)
        direct = den[-1][..., None] * system.d[..., 0, :]
        rows.append((system.c @ adjugate @ system.b)[..., 0, :] + direct)
        sizes.append((abs(system.c) @ abs(adjugate) @ abs(system.b))[..., 0, :] + abs(direct))
        adjugate = product + den[-1][..., None, None] * np.eye(n)
    rows[-1] = np.where(abs(rows[-1]) <= 64 * EPS * sizes[-1], 0.0, rows[-1])
    numerators = [polynomial(*(row[..., j] for row in rows[::-1])) for j in range(system.d.shape[-1])]
    return polynomial(*den[::-1]), numerators


def rational(system: Realisation) -> Transfer | None:
    """A small continuous system's polynomials, or None where they can't be trusted to 1e-12."""
    n = system.nstates
    if system.period or len(system.delays) or not 0 < n <= 8:
        return None
    if np.array_equal(system.a[:, 1:], np.eye(n, n - 1)) and np.array_equal(system.c, np.eye(1, n)):
        den = np.append(-system.a[::-1, 0], 1)  # a transfer function's own coefficients
        num = np.append(system.b[::-1, 0], 0) + system.d[0, 0] * den
    else:
        den, (num,) = fraction(system)
        poles = np.linalg.eigvals(system.a)
        s = (0.3 + 1j) * np.append(abs(poles), 1e-3 * abs(poles).min())
        with np.errstate(all="ignore"):
            below = (s[:, None] - poles).prod(1)
            if not below.all():
                return None
            wanted = [below, below * system.rational_response(s)[:, 0, 0]]
        if not np.allclose([np.polyval(p[::-1], s) for p in (den, num)], wanted, rtol=1e-12, atol=0):
            return None
    return Transfer(den, 0 * den, num, 0 * den, 0.0, 0.0)


def washes_out_gap(controller: Realisation) -> Array:
    """Whether a steady change of gap leaves the controller's output alone."""
    den, numerators = fraction(controller)
    return (numerators[0][..., 0] == 0) & (den[..., 0] != 0)


def drive(follower: LinearFollower) -> tuple[Array, Array, Array, Array, Any]:
    """From the delayed command to acceleration, speed and position: a/lag, v/(x·lag), p/(x²·lag)."""
    period, lag, one = follower.period, follower.lag, polynomial(1)
    if not follower.sampled:
        return one, one, one, polynomial(1, lag), follower.delay
    held = sampling.hold(period, follower.delay, lag)
    slowness = np.where(lag > 0, period / held.rise, 0.0)
    den, accel = polynomial(1, slowness), polynomial(1, held.new_rise * slowness)
    speed = add(multiply(polynomial(1, period - held.rest), den), multiply(polynomial(0, -lag), accel))
    position = add(
        multiply(speed, polynomial(1, period / 2)),
        multiply(polynomial(0, 0, held.accel_offset), accel),
        multiply(polynomial(0, 0, held.old_offset), den),
    )
    return accel, speed, position, den, (held.whole + 1) * period


def transfer(follower: LinearFollower) -> Transfer:
    """The map from the leader's speed to a follower's, where both have this follower's stages."""
    accel, speed, position, lag, delay = drive(follower)
    shaper_den, (by_demand, by_accel, by_link) = fraction(follower.shaper)
    control_den, control = fraction(follower.controller)
    gains = follower.gap_gain, follower.speed_gain, follower.lead_gain
    by_gap, by_speed, by_lead = (
        add(multiply(by_demand, control_den, polynomial(gain)), multiply(numerator, shaper_den))
        for gain, numerator in zip(gains, control)
    )
    x, xx = polynomial(0, 1), polynomial(0, 0, 1)
    spacing = multiply(by_gap, position)
    parts = [
        multiply(shaper_den, control_den, lag, xx),
        add(spacing, -multiply(by_speed, speed, x), -multiply(by_accel, control_den, accel, xx)),
        add(spacing, multiply(by_lead, speed, x)),
        multiply(by_link, control_den, lag, xx),
    ]
    size = max(p.shape[-1] for p in parts)
    # A gap that nothing holds is a neutral mode: a common factor x, which is divided out.
    neutral = ((follower.gap_gain == 0) & washes_out_gap(follower.controller))[..., None]
    padded = (pad(p, size) for p in parts)
    own, loop, lead, link = (np.where(neutral, np.roll(p, -1, axis=-1), p) for p in padded)
    link_delay = follower.link_delay
    if follower.sampled:
        link_delay = sampling.samples_late(link_delay, follower.period) * follower.period
    return Transfer(own, loop, lead, link, delay, link_delay)
