"""A vehicle whose sensors are slower than its law, exactly: a system that changes from sample to sample, and repeats.

Verdicts are about its mean. Round a loop, though, a sensor's aliases come back to it and are folded down again. These
checks refuse where that changes the answer.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear import algebra, frequencies, quasi
from ...linear.realisation import Realisation
from ...linear.roots import to_s_plane
from ..stages import sensors
from . import line
from .linearisation import LinearVehicle
from .transfer import Transfer

MAX_WORK = 2e11  # samples in the common period × phases or waves × states³
_SURE = 1e-9  # 1/s: a growth rate under this may be the rounding of a neutral mode, such as a ring's length
_ROUNDING = 1e-12  # 1/s, in any other
_TRACE = 1e-150  # of each weight, so that the models at all samples have the same states
_WAVES = 300  # round a ring. A longer one has so many that are evenly spread, and as many again that crowd at zero.
_LOW, _HIGH = 200, 16  # frequencies for a bound: under half the common rate, and in each such band above it
_SMALL_GAIN = 0.3  # round a loop
_HUMPS = 4
_ASIDE = 1e-6  # from zero frequency, in rad/s, and from the highest, where the mean may vanish
_GAIN_SLACK = 1.998e-5  # in ln|G|², so that aliases never lift a stable gain past 1 + 1e-5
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
    least = _SURE if abs(mean) <= 10 * _ROUNDING else -_ROUNDING if mean < 0 else _ROUNDING  # in doubt, it refuses
    if (mean > least) != (exact > least):
        raise ValueError(
            f"The aliases of a slow sensor matter in this loop: in the mean over its phases the loop grows at "
            f"{mean:.3g} 1/s, but exactly at {exact:.3g} 1/s. So the mean can't judge it. {_REMEDY}"
        )


def require_same_ring(vehicles: Sequence[LinearVehicle], repeats: int) -> None:
    """For a ring that is stable in the mean. Its sensors are taken to be in step."""
    pattern, count = line.pattern_of(vehicles)
    repeats, periods = repeats * count, {tap.period for own in pattern for tap in own.slow_taps}
    if not (period := pattern[0].drive.period):
        raise ValueError(
            f"A sensor has a period of {max(periods):g} s, and round a ring its signal comes back to it, but the law "
            "has no period. So no model shows whether that loop is stable. Give the law a period too."
        )
    waves = np.union1d(*(spread(1, repeats // 2 + 1, _WAVES).round() - 1 for spread in (np.linspace, np.geomspace)))
    samples = _samples(periods, period)
    kinds = [{own: _at_sample(own, k, dict.fromkeys(periods, 0)) for own in set(pattern)} for k in range(samples)]
    first, laps = line.cell([kinds[0][own] for own in pattern])
    _check_size(samples * len(waves), first.nstates)
    ports = np.arange(len(laps))
    cells = [line.cell([kind[own] for own in pattern])[0].select(ports, ports) for kind in kinds]
    for wave, turn in zip(waves, np.exp(2j * np.pi * np.outer(waves / repeats, laps))):
        exact = _growth([algebra.closed(cell, cell.table, turn[None]).a[0] for cell in cells], pattern[0])
        if exact > (_ROUNDING if wave else _SURE):
            raise ValueError(
                f"The aliases of slow sensors matter on this ring: every wave decays in the mean over their phases, "
                f"but with the sensors in step one grows at {exact:.3g} 1/s. So the mean can't judge it. {_REMEDY}"
            )


def require_same_gain(
    counts: Mapping[LinearVehicle, float], evaluate: Callable[[Array], Any], grid: Array, is_stable: bool
) -> None:
    """`evaluate` gives ln|G|² in the mean, through so many of each of these vehicles, and `grid` resolves that."""
    if not (cycles := {own: list(_own_cycles(own)) for own in counts if has_own_loop(own)}):
        return
    period, means = next(iter(cycles)).drive.period, {own: [_alone(own)] for own in cycles}
    highest = math.pi / period * (1 - _ASIDE)

    def levels(omega: Array) -> tuple[Array, Array]:
        mean, z = evaluate(omega)[0], np.exp(1j * omega * period)
        return mean, mean + sum(counts[own] * _added_level(cycles[own], means[own], z) for own in cycles)

    poles = np.concatenate([_poles(steps, period) for own in cycles.values() for steps in own])
    omega = np.union1d(grid[:: len(grid) // _LOW + 1], frequencies.around(poles, highest))
    omega = np.union1d(omega[(omega > _ASIDE) & (omega < highest)], np.linspace(0, highest, _LOW // 2)[1:])
    mean, exact = levels(omega)
    for _ in range(4):  # each round closes in on the highest humps
        humps = np.flatnonzero((exact[1:-1] >= exact[:-2]) & (exact[1:-1] > exact[2:]) & (exact[1:-1] > -1))
        if not (humps := humps[np.argsort(-exact[humps + 1])[:_HUMPS]]).size:
            break
        more = np.linspace(omega[humps], omega[humps + 2], 12)[1:-1].ravel()
        order = np.argsort(omega := np.append(omega, more))
        omega, (mean, exact) = omega[order], np.append([mean, exact], levels(more), axis=1)[:, order]
    if exact.max() > _GAIN_SLACK if is_stable else mean.max() > _CLEAR_GROWTH and exact.max() <= 0:
        worst = (exact if is_stable else mean).argmax()
        raise ValueError(
            f"The aliases of a slow sensor matter in this loop: at {omega[worst]:.3g} rad/s they change the gain from "
            f"{math.exp(mean[worst] / 2):.6g} to {math.exp(exact[worst] / 2):.6g}. So the mean can't judge it. "
            f"{_REMEDY}"
        )


def surely_negligible(own: Transfer, is_stable: Array) -> Array:
    """For many designs: where a bound shows that neither check on a line would refuse. `is_stable` is in the mean.

    An alias is what a sensor's samples differ from their mean by. It goes round the loop above half the common rate,
    where the gain is small, and comes back in the same way.
    """
    vehicle, count = own.vehicle, len(is_stable)
    periods = {tap.period for tap in vehicle.slow_taps if tap.is_own}
    if not periods or len(own.recursion) > 1:
        return np.full(count, not periods)
    bands = _samples(periods, own.period)
    edge = math.pi / (bands * own.period)
    above = edge * np.linspace(np.arange(1, bands), np.arange(2, bands + 1), _HIGH).T.ravel()
    s = 1j * np.append(np.geomspace(1e-4 * edge, edge, _LOW), above)
    x, is_low = quasi.variable(s, own.period), np.arange(len(s)) < _LOW
    den = np.broadcast_to(own.den(x, s), (count, len(s)))
    gain, size = abs(own.recursion[0](x, s) / den), abs(den * np.where(np.reshape(own.gap_is_free, (-1, 1)), x, 1))
    # For each signal: how far it moves this vehicle, and how far its samples are from their mean.
    ours, theirs = list[tuple[Array, Array]](), list[tuple[Array, Array]]()
    for tap, weight in own.declared_weights():
        if tap.period in periods:
            sensor, law = sensors.clocks_of(tap, own.period)
            seen = [own.motion.signal(tap.what, tap.delay + age * own.period / law)(x, s) for age in range(sensor)]
            (theirs if tap.ahead else ours).append((abs(weight(x, s)) * tap.steady_gain / size, np.std(seen, axis=0)))

    def through_other_bands(sizes: Any) -> Array:
        """Each frequency has one alias in each band but its own."""
        squares = (sizes[:, _LOW:].reshape(count, -1, _HIGH).max(2) ** 2).sum(1, keepdims=True)
        return np.sqrt(squares + ~is_low * sizes[:, :_LOW].max(1, keepdims=True) ** 2)

    def back(signals: list[tuple[Array, Array]]) -> Array:
        paths = (
            swing * effect * through_other_bands(echo * cause) for cause, swing in signals for effect, echo in ours
        )
        return sum(paths, 0 * gain) / (1 - _SMALL_GAIN)

    inner, outer = back(ours), back(theirs)
    among_aliases = (
        math.sqrt(bands) * through_other_bands(sum((effect * echo for effect, echo in ours), 0 * gain))[:, 0]
    )
    is_resolved = (abs(np.angle(den[:, 1:] / den[:, :-1])) < 1).all(1)  # so no resonance lies between the frequencies
    is_small = (among_aliases < _SMALL_GAIN) & (inner.max(1) < _SMALL_GAIN)
    highest = gain + outer + inner * math.exp(_GAIN_SLACK / 2)
    highest[:, 1:-1] += abs(np.diff(highest, 2)) / 4  # twice what a parabola can hide between the frequencies
    stays_stable = highest.max(1) <= math.exp(_GAIN_SLACK / 2)
    stays_unstable = (gain - outer > 1 + inner).any(1) | (gain.max(1) < math.exp(_CLEAR_GROWTH / 4))
    return np.asarray(is_resolved & is_small & np.where(is_stable, stays_stable, stays_unstable))


def _added_level(cycles: list[list[Realisation]], mean: list[Realisation], z: Array) -> Array:
    """What the aliases that come back add to ln|G|², behind a like vehicle."""
    responses = np.mean([_mean_response(steps, z) for steps in cycles], 0), _mean_response(mean, z)
    exact, averaged = (abs(np.linalg.eigvals(own)).max(1, initial=1e-100) for own in responses)
    return np.asarray(2 * np.log(exact / averaged))


def _poles(steps: list[Realisation], period: float) -> Array:
    """In the s-plane, those that can make a peak narrower than the common rate. Each repeats at that rate."""
    cycle = len(steps) * period
    poles = to_s_plane(np.linalg.eigvals(_over_a_cycle([own.a for own in steps])), cycle)
    poles = poles[(poles.real * cycle > -1) & (abs(poles) > _ASIDE)]
    return np.add.outer(2j * math.pi / cycle * np.arange(len(steps) // 2 + 1), poles).ravel()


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
    if products * max(states, 200) ** 3 > MAX_WORK:
        raise ValueError(
            f"Over the common period of its sensors, this takes {products:,} models of {states} states, which is over "
            "the limit. Choose periods with a smaller common multiple, or fewer kinds of vehicle, or simulate."
        )
