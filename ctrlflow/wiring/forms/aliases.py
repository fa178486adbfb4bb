"""A vehicle whose sensors are slower than its law, exactly: a system that changes from sample to sample, and repeats.

Verdicts are about its mean. Round a loop, though, a sensor's aliases come back to it and are folded down again. These
checks refuse where that changes the answer.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ..._checks import Array
from ...linear import algebra, quasi
from ...linear.realisation import Realisation
from ..stages import sensors
from . import line
from .linearisation import LinearVehicle
from .transfer import Transfer

MAX_WORK = 2e11  # samples in the common period × phases or waves × states³
_SURE = 1e-6  # 1/s: an exact growth rate beyond this, on the other side from the mean's, contradicts it
_TRACE = 1e-150  # of each weight, so that the models at all samples have the same states
_WAVES = 24  # round a ring
_FREQUENCIES, _LOW = 100, 200  # for the exact gain; and for its bound, under half the common rate
_SMALL_GAIN = 0.3  # round a loop
_GAIN_SLACK = 2e-5  # in ln|G|²: the most by which aliases may lift a stable gain past 1
_CLEAR_GROWTH = 2e-3  # in ln|G|²: a mean gain that is so far over 1 must not be due to the mean alone
_REMEDY = "Give the sensor a shorter period, lower the gains on it, or simulate with several seeds."


def has_own_loop(vehicle: LinearVehicle) -> bool:
    return any(tap.is_own for tap in vehicle.slow_taps)


def require_same_own_loop(vehicle: LinearVehicle) -> None:
    """The vehicle settles behind a steady leader at every phase of its sensors if its mean does, and else not."""
    if not has_own_loop(vehicle) or vehicle.loses_feedback:  # whose variance is refused
        return
    mean = _growth([_alone(vehicle).a], vehicle)
    exact = max(_growth([own.a for own in steps], vehicle) for steps in _own_cycles(vehicle))
    if mean < 0 < exact - _SURE or mean > 0 > exact + _SURE:
        raise ValueError(
            f"The aliases of a slow sensor matter in this loop: in the mean over its phases the loop grows at "
            f"{mean:.3g} 1/s, but exactly at {exact:.3g} 1/s. So the mean can't judge it. {_REMEDY}"
        )


def require_same_ring(vehicles: Sequence[LinearVehicle], repeats: int, wave: int) -> None:
    """For a ring that is stable in the mean, whose worst wave has this number. Its sensors are taken to be in step."""
    pattern, count = line.pattern_of(vehicles)
    repeats, periods = repeats * count, {tap.period for own in pattern for tap in own.slow_taps}
    if not (period := pattern[0].drive.period):
        raise ValueError(
            f"A sensor has a period of {max(periods):g} s, and round a ring its signal comes back to it, but the law "
            "has no period. So no model shows whether that loop is stable. Give the law a period too."
        )
    waves = np.geomspace(1, repeats // 2 + 1, _WAVES).round() - 1
    waves = np.union1d(waves, [min(wave % repeats, -wave % repeats)])
    samples = _samples(periods, period)
    kinds = [{own: _at_sample(own, k, dict.fromkeys(periods, 0)) for own in set(pattern)} for k in range(samples)]
    first, laps = line.cell([kinds[0][own] for own in pattern])
    _check_size(samples * len(waves), first.nstates)
    ports = np.arange(len(laps))
    cells = [line.cell([kind[own] for own in pattern])[0].select(ports, ports) for kind in kinds]
    for turn in np.exp(2j * np.pi * np.outer(waves / repeats, laps)):
        exact = _growth([algebra.closed(cell, cell.table, turn[None]).a[0] for cell in cells], pattern[0])
        if exact > _SURE:
            raise ValueError(
                f"The aliases of slow sensors matter on this ring: every wave decays in the mean over their phases, "
                f"but with the sensors in step one grows at {exact:.3g} 1/s. So the mean can't judge it. {_REMEDY}"
            )


def require_same_gain(counts: Mapping[LinearVehicle, float], omega: Array, level: Array, is_stable: bool) -> None:
    """`level` is ln|G|² at these frequencies, in the mean, through so many of each of these vehicles."""
    if not (counts := {vehicle: count for vehicle, count in counts.items() if has_own_loop(vehicle)}):
        return
    chosen = np.searchsorted(omega, np.geomspace(omega[omega > 0][0], omega[-1], _FREQUENCIES)[:-1])
    chosen = np.union1d(chosen, [level.argmax()])
    chosen = chosen[omega[chosen] > 1e-6]
    omega, mean = omega[chosen], level[chosen]
    exact = mean + sum(count * _added_level(vehicle, omega) for vehicle, count in counts.items())
    slack = _GAIN_SLACK * max(sum(counts.values()), 1)
    if exact.max() > slack if is_stable else mean.max() > _CLEAR_GROWTH and exact.max() <= 0:
        worst = (exact if is_stable else mean).argmax()
        raise ValueError(
            f"The aliases of a slow sensor matter in this loop: at {omega[worst]:.3g} rad/s they change the gain from "
            f"{math.exp(mean[worst] / 2):.6g} to {math.exp(exact[worst] / 2):.6g}. So the mean can't judge it. "
            f"{_REMEDY}"
        )


def surely_negligible(own: Transfer, is_stable: Array) -> Array:
    """For many designs: where a bound shows that neither check on a line would refuse. `is_stable` is in the mean.

    An alias is what a sensor's samples differ from their mean by. It goes round the loop above half the common rate,
    where the gain is small, and comes back no larger than the signal that it causes there.
    """
    vehicle, count = own.vehicle, len(is_stable)
    periods = {tap.period for tap in vehicle.slow_taps if tap.is_own}
    if not periods or len(own.recursion) > 1:
        return np.full(count, not periods)
    edge = math.pi / (_samples(periods, own.period) * own.period)
    omega = np.append(np.geomspace(1e-4 * edge, edge, _LOW), np.geomspace(edge, math.pi / own.period, _LOW // 4))
    s = 1j * omega
    x, low, high = quasi.variable(s, own.period), slice(_LOW), slice(_LOW, None)
    den = np.broadcast_to(own.den(x, s), (count, len(s)))
    gain, size = (
        abs(own.recursion[0](x, s) / den)[:, low],
        abs(den * np.where(np.reshape(own.gap_is_free, (-1, 1)), x, 1)),
    )
    weights, sizes, swings, is_own = [], [], [], []
    for tap, weight in own.declared_weights():
        if tap.period in periods:
            sensor, law = sensors.clocks_of(tap, own.period)
            seen = [own.motion.signal(tap.what, tap.delay + age * own.period / law)(x, s) for age in range(sensor)]
            weights.append(abs(weight(x, s)) * tap.steady_gain / size)
            sizes.append(abs(np.array(seen)).max(0) * (not tap.ahead))
            swings.append(np.std(seen, axis=0)[..., low])
            is_own.append(not tap.ahead)
    round_the_loop = sum(weight * own for weight, own in zip(weights, sizes))[:, high].max(1, keepdims=True)  # type: ignore[index]
    back = [
        swing * sum(first[:, low] * (own * weight)[:, high].max(1, keepdims=True) for first, own in zip(weights, sizes))
        for weight, swing in zip(weights, swings)
    ]
    inner, outer = (sum((x for x, own in zip(back, is_own) if own == side), 0 * gain) for side in (True, False))
    inner, outer = (x / (1 - _SMALL_GAIN) for x in (inner, outer))
    is_resolved = (abs(np.angle(den[:, 1:] / den[:, :-1])) < 1).all(1)  # so no resonance lies between the frequencies
    is_small = (round_the_loop[:, 0] < _SMALL_GAIN) & (inner.max(1) < _SMALL_GAIN)
    stays_stable = (gain + outer <= (1 - inner) * math.exp(_GAIN_SLACK / 2)).all(1)
    stays_unstable = (gain - outer > 1 + inner).any(1) | (gain.max(1) < math.exp(_CLEAR_GROWTH / 4))
    return np.asarray(is_resolved & is_small & np.where(is_stable, stays_stable, stays_unstable))


def _added_level(vehicle: LinearVehicle, omega: Array) -> Array:
    """What the aliases that come back add to ln|G|², behind a like vehicle."""
    z = np.exp(1j * omega * vehicle.drive.period)
    exact = np.mean([_mean_response(steps, z) for steps in _own_cycles(vehicle)], 0)
    sizes = [
        abs(np.linalg.eigvals(own)).max(1, initial=1e-100) for own in (exact, _mean_response([_alone(vehicle)], z))
    ]
    return np.asarray(2 * np.log(sizes[0] / sizes[1]))


def _mean_response(steps: list[Realisation], z: Array) -> Array:
    """The part of the output that has the input's own frequency, as ``[frequency, output, input]``."""
    z = z[:, None, None]
    state = np.zeros((len(z), *steps[0].b.shape), complex)
    for own in steps:
        state = (own.a @ state + own.b) / z
    cycle = _over_a_cycle([own.a for own in steps])
    state, total = np.linalg.solve(np.eye(len(cycle)) - cycle / z ** len(steps), state), 0
    for own in steps:
        total, state = total + own.c @ state + own.d, (own.a @ state + own.b) / z
    return np.asarray(total) / len(steps)


def _own_cycles(vehicle: LinearVehicle) -> Iterator[list[Realisation]]:
    """Its systems at each sample of the common period, for each way in which its own loop's clocks can stand."""
    period, periods = vehicle.drive.period, sorted({tap.period for tap in vehicle.slow_taps if tap.is_own})
    samples = _samples(periods, period)
    # Shifting all the clocks by a sample only starts the cycle elsewhere.
    ways = [math.gcd(_samples([own], period), _samples(periods[:i], period)) for i, own in enumerate(periods)]
    _check_size(samples * math.prod(ways), _alone(vehicle).nstates)
    for shifts in itertools.product(*map(range, ways)):
        yield [_alone(_at_sample(vehicle, k, dict(zip(periods, shifts)))) for k in range(samples)]


def _samples(periods: Sequence[float] | set[float], period: float) -> int:
    return math.lcm(*(clocks.sensor for own in periods if (clocks := sensors.Clocks.of(own, period))))


def _at_sample(vehicle: LinearVehicle, sample: int, shifts: Mapping[float, int]) -> LinearVehicle:
    """With the sensors of these periods as they are at this sample, each so many samples ahead in its cycle."""
    if vehicle.declared is None:
        return vehicle
    period, weights, first = vehicle.drive.period, [], 0
    for tap in vehicle.declared.taps:
        share = vehicle.packet.share if vehicle.packet and first in vehicle.packet.inputs else 1.0
        since = (sample + shifts[tap.period]) * sensors.clocks_of(tap, period).law if tap.period in shifts else None
        mean = sensors.age_weights(tap, period, share)
        weights.append(sensors.age_weights(tap, period, share, since) + _TRACE * mean)
        first += len(mean)
    return replace(vehicle, law=vehicle.law._replace(system=sensors.weighted(vehicle.declared.system, weights)))


def _alone(vehicle: LinearVehicle) -> Realisation:
    """From the signals that it reads of other vehicles to its own of the same kinds."""
    system, laps = line.cell([vehicle.among_its_like()])
    return system.select(np.arange(len(laps)), np.arange(len(laps)))


def _over_a_cycle(matrices: list[Array]) -> Array:
    return reduce(lambda product, matrix: matrix @ product, matrices)


def _growth(matrices: list[Array], vehicle: LinearVehicle) -> float:
    """In 1/s."""
    radius = abs(np.linalg.eigvals(_over_a_cycle(matrices))).max(initial=1e-300)
    return math.log(radius) / (len(matrices) * vehicle.drive.period)


def _check_size(products: int, states: int) -> None:
    if products * max(states, 400) ** 3 > MAX_WORK:
        raise ValueError(
            f"Over the common period of its sensors, this takes {products:,} models of {states} states, which is over "
            "the limit. Choose periods with a smaller common multiple, or fewer kinds of vehicle, or simulate."
        )
