"""Where on the road a small disturbance grows: upstream, downstream, or on the spot.

Seen by an observer who falls back c vehicles a second, it grows at the least of σ + c·M(σ) over all σ right of the
follower's poles, where M(σ) is the greatest ln|G(σ + jω)|. That is the value at the saddle point, and needs no choice
among saddles.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from scipy.optimize import minimize_scalar

from .. import _checks
from .._checks import Array
from .._display import Result
from .._subject import UNKNOWN, Subject
from ..analysis.string.connected import Endless
from ..analysis.string.verdict import StringVerdict, plain_verdict
from ..laws.base import Law, require_law

_KINDS = {
    "upstream": "A disturbance grows as it travels upstream",
    "downstream": "A disturbance grows as it travels downstream",
    "absolute": "A disturbance grows on the spot, and spreads both ways",
}


class Contours:
    """M(σ) for one law."""

    def __init__(self, verdict: StringVerdict):
        assert verdict._given is not None
        self.line, sweep = verdict._given.line, verdict._sweep
        self.endless = Endless(self.line.models, self.line.dc_tolerance) if self.line.obstacle else None
        self.scale, self.leftmost = sweep.slowest, max(verdict.growth_rate, -30 * sweep.fastest)
        top = min(sweep.highest, 1e3 * sweep.fastest)
        known = np.append(sweep.grid, [verdict.peak_omega, *abs(sweep.poles.imag)])
        self.omega = np.union1d(np.append(0, np.geomspace(1e-3 * self.scale, top, 300)), known[known <= top])

    def _level(self, s: Array) -> Array:
        if self.endless:
            return np.asarray(self.endless.logarithms(s)[0][:, 0].real)
        system = self.line.vehicles[0].system
        gain = system.response(s, np.exp(s * system.period) if system.period else None)[:, 0, 0]
        return np.log(abs(gain) + 1e-300)

    def greatest(self, rate: float) -> float:
        omega = self.omega
        for _ in range(4):
            levels = self._level(rate + 1j * omega)
            best = int(levels.argmax())
            omega = np.linspace(omega[max(best - 1, 0)], omega[min(best + 1, len(omega) - 1)], 17)
        return float(levels[best])

    def rates(self, sign: int, count: int) -> Array:
        """Values of σ with this sign, right of the poles."""
        if sign > 0:
            return max(self.leftmost, 0) + self.scale * np.geomspace(1e-7, 100, count)
        return self.leftmost / (1 + np.geomspace(1e-4, 1e7, count)) if self.leftmost < 0 else np.zeros(0)

    def edge(self, sign: int) -> float:
        """The fastest (for a sign of 1) or the slowest c with no growth, in vehicles a second."""
        if not (rates := self.rates(sign, 30)).size:
            return 0.0

        def cost(rate: float) -> float:
            return self.greatest(rate) / abs(rate)

        best = int(np.argmin([cost(rate) for rate in rates]))
        bounds = sorted(rates[[max(best - 1, 0), min(best + 1, len(rates) - 1)]])
        least = minimize_scalar(cost, bounds=bounds, method="bounded", options={"xatol": 1e-6 * abs(rates[best])}).fun
        return -sign / least if sign * least < 0 else math.inf


@dataclass(frozen=True, repr=False, eq=False)
class WaveSpread(Result):
    """The answer of `wave_spread`.

    Attributes
    ----------
    edges : tuple of float
        The two speeds on the road between which a disturbance grows, in m/s, lowest first. Negative is against the
        traffic. Empty where the flow is stable.
    kind : str
        ``"stable"``; ``"upstream"`` or ``"downstream"``, where it grows but leaves any fixed place; or ``"absolute"``.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.wave_spread(cf.OVM(), gap=15).kind
    'absolute'
    """

    edges: tuple[float, ...]
    kind: str
    _contours: Contours
    _speed: float
    _spacing: float
    _subject: Subject = UNKNOWN

    def __str__(self) -> str:
        if not self.edges:
            return "The flow is string stable, so a small disturbance grows nowhere."
        low, high = self.edges
        return (
            f"{_KINDS[self.kind]}.\n  Its edges move at {low:.4g} and {high:.4g} m/s on the road "
            f"({3.6 * low:.4g} and {3.6 * high:.4g} km/h)."
        )

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the growth rate that an observer sees, against that observer's speed on the road."""
        from ..plots.waves import spread_plot

        contours = self._contours
        rates = np.append(contours.rates(-1, 200), contours.rates(1, 200))
        levels = np.array([contours.greatest(rate) for rate in rates])
        if self.edges and math.isfinite(self.edges[0]):
            low, high = self.edges + np.ptp(self.edges) * np.array([-0.5, 0.5])
        else:
            nearest = abs(rates - 1e-3 * contours.scale).argmin()
            low, high = self._speed - 3 * self._spacing * abs(rates[nearest] / levels[nearest]), self._speed
        road = np.linspace(min(low, -0.1 * abs(high)), min(max(high, -0.1 * low), self._speed), 400)
        growth = (rates + np.outer((self._speed - road) / self._spacing, levels)).min(1)
        return spread_plot(
            road, growth, self.edges, _KINDS.get(self.kind, "A disturbance grows nowhere"), self._subject, ax
        )


def wave_spread(
    law: Law, *, speed: float | None = None, gap: float | None = None, vehicle_length: float = 0
) -> WaveSpread:
    """Find between which speeds on the road a small disturbance grows, in an endless line of like vehicles.

    ::

        road speed = speed − c·(gap + vehicle_length),  for each c in vehicles/s along which it neither grows nor decays

    The kinds are those of Ward and Wilson, "Criteria for convective versus absolute string instability in
    car-following models". Delays and sampling are exact.

    Parameters
    ----------
    law : Law
    speed, gap : float
        The uniform flow, by either one, in m/s or m.
    vehicle_length : float
        In m.

    Returns
    -------
    WaveSpread

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.IDM(desired_speed=30, time_gap=1.4, standstill_gap=2, max_accel=1, comfort_brake=2)
    >>> [cf.wave_spread(law, speed=speed, vehicle_length=5).kind for speed in (3, 10, 25)]
    ['upstream', 'absolute', 'stable']
    """
    length = _checks.number("vehicle_length", vehicle_length, at_least=0)
    flow = require_law(law).equilibrium(gap=gap, speed=speed)
    verdict = plain_verdict(law, gap=gap, speed=speed)
    if not verdict.plant_stable and verdict._mean_settles:
        raise ValueError(f"{str(verdict).splitlines()[0]} So its mean shows no spread. Pass a higher delivery.")
    contours, spacing = Contours(verdict), flow.gap + length
    if verdict:
        return WaveSpread((), "stable", contours, flow.speed, spacing, verdict._subject)
    low, high = (flow.speed - contours.edge(sign) * spacing for sign in (1, -1))
    kind = "upstream" if high < 0 else "downstream" if low > 0 else "absolute"
    return WaveSpread((float(low), float(high)), kind, contours, flow.speed, spacing, verdict._subject)
