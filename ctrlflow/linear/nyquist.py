"""The Nyquist contour of a loop, indented round its poles on the axis, and its count of encirclements."""

import math
from functools import cached_property

import control as ct
import numpy as np

from .._checks import Array
from . import algebra, frequencies, phase, quasi, roots, values
from .axis_poles import near_axis
from .loop import Loop
from .realisation import Realisation

_RADIUS = 1e-3  # of an indentation, beside the distance to the closed loop's poles: so the gain on it is high
_CLEAR = 100  # times the scatter of a multiple pole, beyond which rounding no longer shapes the response
_APPROACH = 1.05  # the ratio of successive distances from an indented pole


class UncountedResponse(ct.NyquistResponseData):  # type: ignore[misc]
    """A curve with no count. Asking for one raises, since a script could take None or NaN for no encirclement."""

    def __init__(self, reason: str, contour: Array, response: Array, dt: float, sysname: str, return_contour: bool):
        self.reason, self.contour, self.response = reason, contour, response
        self.dt, self.sysname, self.return_contour = dt, sysname, return_contour

    @property
    def count(self) -> int:
        raise ValueError(self.reason)


class Contour:
    """The half above the real axis, in the s-plane. With a period it ends at π/period, which is z = −1.

    `side` is 1 to pass to the right of the poles on the axis, and −1 to the left. Each arc has this many `points`.
    """

    def __init__(self, system: Realisation, side: int = 1, radius: float | None = None, points: int = 200):
        self.system, self.side, self.radius, self.points = system, side, radius, points
        self.highest = math.pi / system.period if system.period else math.inf
        self._widest = min(1 / (system.delays.sum() or 1e-300), self.highest)  # over which a delay turns little
        self._closed_system = algebra.unit_feedback(system)

    def response(self, s: Array) -> Array:
        if not self.system.period:
            return values.evaluate(self.system, s)[0, 0]
        return values.in_pieces(quasi.as_rates(self.system), s, quasi.variable(s, self.system.period), True)[:, 0, 0]

    @cached_property
    def _open(self) -> tuple[Array, Array]:
        return near_axis(self.system)

    @cached_property
    def _closed(self) -> Array:
        return near_axis(self._closed_system)[0]

    @cached_property
    def _poles(self) -> Array:
        """Open and closed. A curve can be drawn without the second kind."""
        try:
            return np.append(self._open[0], self._closed)
        except roots.OutOfReach:
            return self._open[0]

    @cached_property
    def frequencies(self) -> Array:
        """Enough for a smooth curve, from zero."""
        omega = Loop(self.system).drawn_frequencies()
        return np.concatenate([[0], omega[omega < self.highest], [self.highest] if self.system.period else []])

    def between(self, low: float, high: float) -> Array:
        """The same, between two limits."""
        return frequencies.smooth(low, high, self.system.delays.sum(), self._poles)

    @cached_property
    def _arcs(self) -> list[tuple[float, float]]:
        """The frequency and the radius of each indentation."""
        poles, scatter = self._open
        arcs = []
        for centre in np.unique(poles.imag[(poles.real == 0) & (poles.imag >= 0)]):
            distances = abs(self._poles - 1j * centre)
            blur = _CLEAR * scatter[poles == 1j * centre].max()
            room = min(distances[distances > 0].min(initial=max(centre, 1)), self._widest)
            radius = self.radius or max(_RADIUS * room, min(blur, room / 3))
            arcs.append((self.highest if self.highest - centre < radius else centre, radius))
        return arcs

    def through(self, omega: Array, fill: bool = True) -> Array:
        """The contour at these frequencies, with each arc that lies among them. `fill` adds points on the way to it."""
        low, high = omega[0], omega[-1]
        arcs = [(centre, radius) for centre, radius in self._arcs if low <= centre <= high]
        for centre, radius in arcs if fill else []:
            offsets = radius * _APPROACH ** np.arange(1, -math.log(_RADIUS) / math.log(_APPROACH))
            omega = np.union1d(omega, np.append(centre - offsets, centre + offsets).clip(low, high))
        s = 1j * omega
        for centre, radius in arcs:
            angles = np.linspace(-math.pi / 2 * (centre > 0), math.pi / 2 * (centre < self.highest), self.points)
            arc = 1j * centre + radius * (self.side * np.cos(angles) + 1j * np.sin(angles))
            s = np.concatenate([s[s.imag < centre - radius], arc, s[s.imag > centre + radius]])
        return s

    def count(self) -> int:
        """The clockwise encirclements of −1, from the curve. It raises unless the poles bear that number out."""
        if roots.is_neutral(self.system) or roots.is_neutral(self._closed_system):
            raise ValueError(
                "The loop is neutral: a delayed signal keeps a gain of 1 or more at high frequency, so the curve "
                "circles without end. Add a lag, such as 1/(0.01 s + 1), to roll that gain off."
            )
        poles, closed = self._open[0], self._closed
        if (is_marginal := closed.real == 0).any():
            omega = abs(closed[is_marginal].imag).min()
            raise ValueError(
                f"The closed loop is not stable: it has a pole on the axis at {omega:.4g} rad/s. The curve passes "
                "through -1 there, or a zero hides that pole. Change the gain, or in the second case call .minreal()."
            )
        path = self.through(self.frequencies)
        turned = phase.turning(lambda s: 1 + self.response(s), path, self.system.delays.sum())[-1]
        if not self.system.period:  # from here on 1 + L keeps to the half plane of its limit
            turned -= np.angle((1 + self.response(path[-1:])[0]) / (1 + self.system.d[0, 0]))
        enclosed = np.where(poles.real == 0, self.side < 0, poles.real > 0).sum()
        unstable = int((closed.real > 0).sum())
        if np.rint(-turned / math.pi) != unstable - enclosed:
            remedy = "Leave out indent_radius" if self.radius else "Take stability from cf.margins(loop).stable"
            raise ValueError(
                f"The curve's turns round -1 don't match the poles: the closed loop has {unstable} unstable, and the "
                f"open loop {enclosed}. A pole lies too near the contour, or the curve too near -1. {remedy}."
            )
        return int(unstable - enclosed)

    def barely_unstable(self) -> Array:
        """The open loop's unstable poles that a user may take to be on the axis, and so misread the count."""
        poles = self._open[0][self._open[0].real > 0]
        return poles[poles.real < _RADIUS * abs(poles[:, None] - self._closed).min(1, initial=self._widest)]
