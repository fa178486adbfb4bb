"""Noise, lost packets and sensors' phases, drawn before a run.

Each vehicle has a stream for each purpose. So a draw depends on the seed, the vehicle's row and the number of the
sample, and not on the integrator's steps, the duration or the other vehicles.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..wiring.stages.sensors import Clocks
from .events import is_silenced
from .scenario import SENSORS, Scenario

NOISE_PERIOD = 0.1  # s, for a vehicle that doesn't sample
_SENSOR_PHASES = 1 + len(SENSORS)  # the stream after those of the packets and the noises
MAX_DRAWS = 1e8  # for one signal


class Script(NamedTuple):
    """For each of some vehicles: when it ticks, and a value for each tick."""

    periods: Array
    phases: Array
    values: list[Array]


@dataclass(frozen=True)
class Chance:
    scenario: Scenario
    duration: float
    periods: Array  # by row: its law's, or 0
    phases: Array

    @classmethod
    def none(cls, count: int) -> tuple["Chance", Array]:
        """For so many vehicles behind a recording, with their rows."""
        return cls(Scenario(), 0.0, np.zeros(count), np.zeros(count)), np.arange(count)

    def noise(self, sensor: tuple[str, int], rows: Array) -> Script:
        periods, size = np.where(self.periods[rows], self.periods[rows], NOISE_PERIOD), self.scenario.noise[sensor]
        stream, counts = 1 + list(SENSORS.values()).index(sensor), self._counts(periods)
        values = [self._stream(row, stream).normal(0, size, count) for row, count in zip(rows, counts)]
        return Script(periods, self.phases[rows], values)

    def sensor_phases(self, rows: Array, period: float) -> Array:
        """When each one's sensor of this period first delivers. Behind a recording, all do so at once.

        Where it has a small common multiple with the law's period, the phase is one of those that a verdict averages.
        """
        phases = np.zeros(len(rows))
        for i, row in enumerate(rows if self.duration else ()):
            stream = np.random.default_rng([self.scenario.seed, row, _SENSOR_PHASES, round(period * 1e9)])
            if clocks := self.periods[row] and Clocks.of(period, self.periods[row]):
                phases[i] = (self.phases[row] + stream.integers(clocks.sensor) * period / clocks.sensor) % period
            else:
                phases[i] = stream.uniform(0, period)
        return phases

    def packets(self, rows: Array, periods: Array, phases: Array, shares: Array) -> tuple[Script, Script]:
        """At each tick: whether the packet arrives, and the time since one did. One arrived just before the start."""
        if not self.duration:
            raise ValueError(
                f"The law has delivery={shares.min():g}, but a recording doesn't say which packets were lost. Fit it "
                "with delivery=1."
            )
        arrivals, ages = [], []
        for row, period, phase, share, count in zip(rows, periods, phases, shares, self._counts(periods)):
            ticks = np.arange(count)
            arrives = self._stream(row, 0).random(count) < share
            arrivals.append(arrives & ~is_silenced(self.scenario.outages, row, phase + (ticks + 1e-9) * period))
            ages.append(period * (ticks - np.maximum.accumulate(np.where(arrivals[-1], ticks, -1))))
        return Script(periods, phases, arrivals), Script(periods, phases, ages)

    def _stream(self, row: int, purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.scenario.seed, row, purpose])

    def _counts(self, periods: Array) -> Array:
        if (total := (self.duration / periods).sum()) > MAX_DRAWS:
            raise ValueError(
                f"Noise or packets for {len(periods)} vehicles over {self.duration:g} s take {total:.3g} draws, over "
                f"the limit of {MAX_DRAWS:.0e}. Pass a shorter duration, a longer period or fewer vehicles."
            )
        return (self.duration / periods).astype(int) + 2
