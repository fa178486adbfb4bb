"""An open loop under negative unit feedback: its closed poles, and the frequencies that show its margins."""

import math
from functools import cached_property

import numpy as np

from .._checks import Array
from . import algebra, crossovers, frequencies, quasi, roots, values
from .realisation import Realisation

_MAX_PHASE = 3000  # radians of the delays' phase that are followed
_FEW_STATES = 30  # above this, python-control's Hessenberg method is quicker than a solve at each point


class Loop:
    def __init__(self, system: Realisation):
        self.system, self.period = system, system.period
        self.closed = algebra.unit_feedback(system)
        self.highest = math.pi / self.period if self.period else math.inf
        self.lateness = system.nstates * self.period or float(system.delays.sum())
        self._rates = quasi.as_rates(system)

    def __call__(self, omega: Array) -> Array:
        """L at these frequencies, in rad/s."""
        s = 1j * omega.ravel()
        try:
            return self._response(s).reshape(omega.shape)
        except np.linalg.LinAlgError:  # an undamped pole, hit exactly
            return self._response(s + 1e-12 * abs(s)).reshape(omega.shape)

    def _response(self, s: Array) -> Array:
        x = quasi.variable(s, self.period)
        if self.system.nstates > _FEW_STATES and not len(self.system.delays) and s.size:
            return np.asarray(self._rates.statespace().horner(x, warn_infinite=False)[0, 0])
        return values.in_pieces(self._rates, s, x)[:, 0, 0]

    def _poles_of(self, system: Realisation) -> Array:
        """In the s-plane. With delays, those near enough to the axis to shape the response."""
        if self.period:
            return roots.to_s_plane(np.linalg.eigvals(system.a).astype(complex), self.period)
        if roots.neutral_rate(system) > -1e-9:
            return np.array([1j / self.lateness])  # endlessly many reach the axis, and this stands for them
        return roots.rightmost_roots(system, system.nstates, -0.5 / self.lateness if self.lateness else 0.0)

    @cached_property
    def poles(self) -> Array:
        return self._poles_of(self.closed)

    @property
    def stable(self) -> bool:
        poles = self.poles[np.isfinite(self.poles)]
        rounding = 1e-14 * (1 / self.period if self.period else abs(poles).max(initial=0))
        return bool((poles.real < -1e-12 * abs(poles) - rounding).all())

    @cached_property
    def _coarse(self) -> tuple[Array, float]:
        """A grid that resolves every pole, open or closed, and the size of the fastest."""
        marks = np.concatenate([self.poles, self._poles_of(self.system), [-1 / self.lateness] if self.lateness else []])
        marks = marks[np.isfinite(marks)]
        reference = abs(self.poles[np.isfinite(self.poles)])
        reference = reference[reference > 1e-9 * reference.max(initial=0)].min(initial=abs(marks).max(initial=0))
        marks = marks[abs(marks) > 1e-4 * reference]  # not the integrators, which rounding may have moved
        grid, sizes = frequencies.around(marks, self.highest), abs(marks) if marks.size else np.ones(1)
        return grid[grid > 1e-6 * min(sizes.min(), self.highest)], float(sizes.max())

    @cached_property
    def _envelope(self) -> Array:
        return frequencies.envelope(self.system, 1j * self._coarse[0])

    def frequencies_down_to(self, gain: float) -> Array:
        """A grid that follows each turn of the delays while the loop's gain can exceed this, and for three more."""
        grid, fastest = self._coarse
        if self.period:
            return np.union1d(grid, frequencies.ripple(self.lateness, self.highest) if self.lateness else [])
        if not self.lateness:
            return grid
        last = grid[self._envelope >= gain].max(initial=0)
        last = min(1.1 * last, 100 * fastest, _MAX_PHASE / self.lateness) + 6 * math.pi / self.lateness
        return np.union1d(grid[grid < last], frequencies.ripple(self.lateness, last))

    def drawn_frequencies(self) -> Array:
        """Close enough for a smooth curve, and far enough for a spiral to wind in to its centre."""
        grid = self.frequencies_down_to(0.01)
        grid = grid[(grid > 1e3 * grid[0]) & (grid * self.lateness <= max(self.grid[-1] * self.lateness, 400))]
        return np.interp(np.arange(3 * len(grid) - 2) / 3, np.arange(len(grid)), grid)

    @cached_property
    def grid(self) -> Array:
        """Frequencies that hold every crossing that can set a margin."""
        if not len(self.system.delays):
            return self.frequencies_down_to(0.0)
        first = self.frequencies_down_to(min(0.5, self._envelope.max() / 2))
        beyond = self._envelope[self._coarse[0] > first[-1]]
        # A resonance further out may bring the gain back up.
        return first if beyond.max() <= 1.001 * beyond[0] else self.frequencies_down_to(beyond[0])

    def _far_end(self) -> tuple[float, float]:
        """The frequency and the real value of L that is worst past the grid."""
        if self.period:
            return self.highest, float(self(self.grid[-1:])[0].real)
        direct = float(self.system.d[0, 0])
        if not len(self.system.delays):
            return math.inf, direct
        # Out there the delays take every phase before anything else changes.
        omega = self._coarse[0][self._coarse[0] > self.grid[-1]]
        reach = np.minimum(self._envelope[-len(omega) :], 1e6) - abs(direct)
        worst = int(np.flatnonzero(reach >= reach.max() * (1 - 1e-12))[-1])
        return math.inf if worst == len(omega) - 1 else float(omega[worst]), direct - float(reach[worst])

    @cached_property
    def readings(self) -> crossovers.Readings:
        table = self(self.grid)
        is_level = abs(table[0].imag) < 1e-3 * abs(table[0]) and abs(table[0] / table[1] - 1) < 1e-3
        far, value = self._far_end()
        ends, end_values = np.array([0.0, far]), np.array([[table[0].real if is_level else 1e100, value]])
        found = crossovers.read(lambda _, omega: self(omega), self.grid, table[None], ends, end_values)
        keeps_its_gain = not self.period and max(abs(value), abs(self.system.d[0, 0])) >= 1
        return found._replace(delay=np.zeros(1)) if keeps_its_gain else found
