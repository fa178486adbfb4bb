"""What a fit shows: whether it explains the follower, and what holds for every law that the data allows."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import stdtrit

from .._checks import Array
from ..analysis.many.ranges import stable_range
from ..analysis.string.verdict import StringVerdict, endless_sweep, plain_verdict
from ..analysis.vehicles import read_line
from ..laws.base import Law
from ..simulation.simulate import simulate_platoon
from ..wiring.evaluation import constant_gains
from ..wiring.forms.linearisation import all_taps
from .fitting import Fit
from .gain import MeasuredGain, measure

OMEGA = np.geomspace(0.005, 10, 240)  # rad/s
LONGEST_TIME_GAP = 10.0  # s
_FORM = 0.05  # of each parameter: no car obeys a law's form exactly, and residuals don't show all of that


class Evidence:
    """A law's gain is that along an endless line of like vehicles.

    If it `looks_far`, past its leader, its gain within the recorded platoon depends on the others there, and differs.
    """

    refusal = "it has no linear model"  # for one that an earlier release stored

    def __init__(self, fit: Fit, measured: MeasuredGain | None):
        self.fit, self.measured, self.data = fit, measured, fit._data
        self.looks_far = any(tap.is_far for tap in all_taps(fit.law))
        # A law that isn't linear is judged across the speeds at which it was driven, the usual one first.
        shares = [0.5] if np.isfinite(constant_gains(fit.law)).all() else [0.5, 0.1, 0.9]
        self.speeds = np.quantile(self.data.joined("speed"), shares).tolist()

    @property
    def cost(self) -> float:
        """Σ (error/standard deviation)², over the speed and any gap."""
        errors = {"speed": self.fit.rmse_speed, "gap": self.fit.rmse_gap}
        return float(np.nansum([error**2 / (self.data.joined(name).var() + 1e-12) for name, error in errors.items()]))

    @cached_property
    def error(self) -> float:
        """The error in speed, less sensor noise, over the follower's swing or its swing relative to the car ahead.

        Copying the car ahead would match the first well, but would say nothing about the gain.
        """
        speed = self.data.joined("speed")
        swing = min(_slow_rms(speed - speed.mean()), _slow_rms(speed - self.data.joined("lead_speed")))
        return _slow_rms(self.fit._simulated[0] - speed) / (swing + 1e-12)

    @cached_property
    def mismatch(self) -> float:
        """How far the fitted follower's gain, measured in the same way, lies outside the measured band."""
        measured = self.measured
        if measured is None or not measured.trusted.any():
            return np.inf
        gain = self._fitted_follower.gain
        outside = np.maximum(gain - measured.high, measured.low - gain) / np.maximum(measured.gain, 1)
        return float(outside[measured.trusted].max(initial=0))

    def ceiling(self, measured: MeasuredGain) -> Array:
        """An upper band on the car's own gain at the measured frequencies, whatever the law's form.

        It is the fitted gain, plus what the car measures above the fitted follower, plus the measurement's band.
        """
        added = measured.gain - self._fitted_follower.gain
        fitted = np.interp(measured.omega, OMEGA, self.gains.max(axis=0))
        if self.looks_far:
            fitted = np.maximum(fitted, self._fitted_follower.gain)
        return fitted + np.maximum(added, 0) + measured.high - measured.gain

    @cached_property
    def _fitted_follower(self) -> MeasuredGain:
        return self._measure(self.fit._simulated[0])

    def _measure(self, speed: Array) -> MeasuredGain:
        """The gain to another speed than the follower's, over the same stretches and measured in the same way."""
        speeds = np.split(speed, np.cumsum([len(stretch.time) for stretch in self.data.stretches])[:-1])
        stretches = tuple(stretch._replace(speed=speed) for stretch, speed in zip(self.data.stretches, speeds))
        return measure(replace(self.data, stretches=stretches), None)

    def _verdicts(self, law: Law) -> list[StringVerdict]:
        return [plain_verdict(law, speed=speed) for speed in self.speeds]

    @cached_property
    def worst(self) -> StringVerdict | None:
        """None where the verdict is refused at one of the speeds. Then `refusal` says why."""
        try:
            return max(self._verdicts(self.fit.law), key=lambda verdict: (not verdict, verdict.peak))
        except ValueError as error:
            self.refusal = str(error).split(". ")[0].removesuffix(".")
            return None

    def _gains(self, values: Array) -> Array:
        law = self.fit._unknowns.apply(values)
        sweeps = [endless_sweep(read_line([law], speed=speed, closed=False, endless=True)) for speed in self.speeds]
        return np.exp([sweep.evaluate(np.minimum(OMEGA, sweep.highest))[0] / 2 for sweep in sweeps])

    @cached_property
    def gains(self) -> Array:
        """The fitted gain, ``[speed, OMEGA]``."""
        return self._gains(self.fit._values) if self.worst is not None else np.full((1, len(OMEGA)), np.nan)

    def _region(self, confidence: float) -> Array:
        """The matrix C of the ellipsoid δᵀC⁻¹δ ≤ 1 round the fitted values that the data allows."""
        spread = self.fit._spread
        reach = stdtrit(np.median(spread.freedom), confidence)
        return reach**2 * spread.covariance + np.diag((_FORM * self.fit._unknowns.size(self.fit._values)) ** 2)

    @cached_property
    def _slopes(self) -> Array:
        """Of `gains` by each parameter, along the last axis. NaN where a neighbouring law has no linear model."""
        values, unknowns = self.fit._values, self.fit._unknowns
        nudges = 1e-4 * unknowns.size(values)
        nudges[values + nudges > unknowns.high] *= -1
        try:
            return np.stack([self._gains(x) - self.gains for x in values + np.diag(nudges)], axis=-1) / nudges
        except ValueError:
            return np.full((*self.gains.shape, len(values)), np.nan)

    def doubt(self, confidence: float) -> Array:
        """How far `gains` may be off to either side, to first order."""
        return np.sqrt(np.einsum("swi,ij,swj->sw", self._slopes, self._region(confidence), self._slopes).clip(1e-30))

    def surely_stable(self, confidence: float) -> bool:
        """Whether the region's extremes are all string stable: along each axis, and towards each peak's growth."""
        region, doubts = self._region(confidence), self.doubt(confidence)
        if not self.worst or not np.isfinite(doubts).all():
            return False
        values, unknowns = self.fit._values, self.fit._unknowns
        size = unknowns.size(values)
        squares, axes = np.linalg.eigh(region / size / size[:, None])
        moves = [sign * size * axis * np.sqrt(square) for square, axis in zip(squares, axes.T) for sign in (1, -1)]
        for slopes, gain, doubt in zip(self._slopes, self.gains, doubts):
            for band in np.array_split(np.arange(len(OMEGA)), 6):
                at = band[((gain - 1) / doubt)[band].argmax()]
                moves.insert(0, region @ slopes[at] / doubt[at])
        # Going to the nearest point within the bounds, in the ellipsoid's own measure, keeps what the data fixes:
        # the sum of the delay and the lag, say, where it can't tell them apart.
        whiten = (axes / np.sqrt(squares)).T / size
        bounds = unknowns.low - values, unknowns.high - values
        for move in moves:
            inside = values + lsq_linear(whiten, whiten @ move, bounds, method="bvls").x
            try:
                verdicts = self._verdicts(unknowns.apply(unknowns.settle(inside.clip(unknowns.low, unknowns.high))))
            except ValueError:
                return False
            if not all(verdicts):
                return False
        return True

    def cure(self) -> float:
        """The smallest longer time gap at which the fitted law is string stable at each speed, or infinity."""
        law = self.fit.law
        now = float(law.time_gap)  # type: ignore[attr-defined]
        if now >= LONGEST_TIME_GAP:
            return np.inf
        ranges = [stable_range(law, "time_gap", (now, LONGEST_TIME_GAP), speed=speed) for speed in self.speeds]
        # Whole hundredths, so that the figure as printed is on the stable side.
        steps = np.arange(np.ceil(100 * now), 100 * LONGEST_TIME_GAP + 1) / 100
        for found in ranges:
            steps = steps[[any(low <= step <= high for low, high in found) for step in steps]]
        if law.saturation is not None:  # growth that comes from running into a limit escapes the linear model
            return next((float(step) for step in steps[::10] if self._replays_calmly(step)), np.inf)
        return float(steps[0]) if steps.size else np.inf

    def _replays_calmly(self, time_gap: float) -> bool:
        law, speeds = self.fit.law.replace(time_gap=time_gap), []
        for time, lead_speed, *_ in self.data.stretches:
            leader = self.data.step * np.arange(len(time)), lead_speed
            speeds.append(simulate_platoon(law, 1, leader=leader, output_step=self.data.step).speed[1])
        twin = self._measure(np.concatenate(speeds))
        return bool(twin.low[twin.trusted].max(initial=0) <= 1 and twin.gain[twin.trusted].max(initial=0) <= 1.05)


def _slow_rms(values: Array) -> float:
    """The root mean square of what is left without white noise: neighbouring samples share none of that."""
    return float(np.sqrt(max(np.mean(values[1:] * values[:-1]), 0.01 * np.mean(values**2))))
