"""An open loop under negative unit feedback: its closed poles, and the frequencies that show its margins."""

import math
from functools import cached_property

import numpy as np

from .._checks import Array
from . import algebra, crossovers, frequencies, high_frequency, quasi, roots, values
from .crossovers import Readings
from .high_frequency import MAX_PHASE, THREE_TURNS
from .poles import Poles, eigenvalues, lost_in_rounding, perturbed
from .realisation import EPS, Realisation
from .sampling import with_delays_extracted
from .taylor import HALF_CIRCLE, Taylor

_FEW_STATES = 30  # above this, python-control's Hessenberg method is quicker than a solve at each point
_ON_A_POLE = 1e100
_EXTREME = 1e4  # a gain past which, up or down, some states are so tiny beside others that a solve needs refining
_MAX_TAIL = 0.1  # of a series, beside its largest coefficient: more comes from a pole inside its circle
_CLEAN = 1e-9  # so little noise near zero frequency, where rounding does most harm, leaves every margin sure
_MAX_NOISE = 1e-3  # the most that rounding in the model may change L by, where a margin is read


class Loop:
    def __init__(self, system: Realisation):
        self.system, self.period = system, system.period
        self.highest = math.pi / self.period if self.period else math.inf
        self.lateness = system.nstates * self.period or float(system.delays.sum())
        self._core = with_delays_extracted(system)
        self._rates = quasi.as_rates(self._core)
        closed = algebra.unit_feedback(system)
        self._closed = None if roots.neutral_rate(closed) > -1e-9 else Poles(closed)

    @property
    def stable(self) -> bool:
        """Where delays feed one another with a gain of 1 or more, endlessly many poles reach the axis."""
        return self._closed is not None and self._closed.settles

    def __call__(self, omega: Array) -> Array:
        """L at these frequencies, in rad/s."""
        s = 1j * omega.ravel()
        if self._near_zero is None or not (near := self._near_zero.covers(s)).any():
            return _response(self._rates, s).reshape(omega.shape)
        found = np.empty_like(s)
        sensitivity, complement = self._near_zero(s[near]).T
        found[near] = complement / (sensitivity + 1e-300)
        if not near.all():
            found[~near] = _response(self._rates, s[~near])
        return found.reshape(omega.shape)

    @cached_property
    def _poles(self) -> Array:
        """The closed loop's, but for any at zero. With delays, those near enough to the axis to shape the response."""
        if self._closed is None:
            return np.array([1j / self.lateness])
        poles = self._closed.slow_poles[np.isfinite(self._closed.slow_poles)]
        return poles[abs(poles) > 1e-6 * abs(poles).max(initial=0)] if self._closed.has_pole_at_zero else poles

    @cached_property
    def _near_zero(self) -> Taylor | None:
        """The series of S = 1/(1 + L) and of 1 − S. Each integrator of L is a coefficient of S that is exactly zero.

        Rounding splits m integrators by the m-th root of the precision, but the closed loop has no pole there. So in
        S it only adds noise, whose size a perturbed copy of the loop shows.
        """
        reach = min(abs(self._poles).min(initial=math.inf), 0.5 / self.lateness if self.lateness else math.inf)
        if math.isinf(reach):
            return None
        loops = self._with_copies(reach / 2 * HALF_CIRCLE)
        series = Taylor.through(np.stack([np.ones_like(loops), loops], -1) / (1 + loops[..., None]), reach / 2)
        own, moved = series.coefficients[:, 0], series.coefficients[:, 1:]
        size = abs(own).max(0)
        noise = np.maximum(abs(moved - own[:, None]).max(1), 4 * series.noise[0] + 4 * EPS * size)
        if (noise >= _MAX_TAIL * size).any():
            return None
        return Taylor(reach / 2, np.where(abs(own) > noise, own, 0.0), noise.max(0))

    def _with_copies(self, s: Array) -> Array:
        """L, and beside it L of copies whose entries are off by the allowed rounding, as ``[point, copy]``."""
        return np.array([_response(rates, s) for rates in (self._rates, *self._copies)]).T

    @cached_property
    def _copies(self) -> list[Realisation]:
        core = self._core
        return [quasi.as_rates(core.with_table(table, core.nstates)) for table in perturbed(core.table)[:2]]

    def require_sure(self) -> None:
        """Raise if the model's rounding leaves L open where a margin is read, or where noise may have hidden one."""
        series, found = self._near_zero, self.readings
        if series is not None and (series.noise < _CLEAN * abs(series.coefficients).max(0)).all():
            return
        table, limit = self(self.grid), np.maximum(found.gain, 1 / found.gain).clip(max=_EXTREME)
        could_set = np.diff(table.imag > 0) & ((table.real < -1) & (abs(table) < limit))[1:]
        omega = np.concatenate([found.phase_crossover, found.gain_crossover, self.grid[1:][could_set]])
        omega = omega[np.isfinite(omega) & (omega > 0)]
        if series is not None:
            omega = omega[~series.covers(omega)]
        loops = self._with_copies(1j * omega)
        if (abs(loops - loops[:, :1]) > _MAX_NOISE * abs(loops[:, :1])).any():
            raise lost_in_rounding("the loop's margins")

    @cached_property
    def _coarse(self) -> tuple[Array, float]:
        """A grid that resolves every pole, open or closed, and the size of the fastest."""
        if self.period or roots.neutral_rate(self.system) > -1e-9:
            own = roots.to_s_plane(eigenvalues(self.system.a), self.period)
        else:
            own = roots.rightmost_roots(self.system, self.system.nstates, -0.5 / self.lateness if self.lateness else 0)
        marks = np.concatenate([self._poles, own, [-1 / self.lateness] if self.lateness else []])
        marks = marks[np.isfinite(marks)]
        slowest = abs(self._poles).min(initial=abs(marks).max(initial=0))
        marks = marks[abs(marks) > 1e-4 * slowest]  # not the integrators, which rounding may have moved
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
        last = min(1.1 * last, 100 * fastest, MAX_PHASE / self.lateness) + THREE_TURNS / self.lateness
        return np.union1d(grid[grid < last], frequencies.ripple(self.lateness, last))

    def drawn_frequencies(self) -> Array:
        """Close enough for a smooth curve, and far enough for a spiral to wind in to its centre."""
        grid = self.frequencies_down_to(0.01)
        grid = grid[(grid > 1e3 * grid[0]) & (grid * self.lateness <= max(self.grid[-1] * self.lateness, 400))]
        return np.interp(np.arange(3 * len(grid) - 2) / 3, np.arange(len(grid)), grid)

    @cached_property
    def grid(self) -> Array:
        """Frequencies that hold every crossing of a gain of 1."""
        return self.frequencies_down_to(min(0.5, self._envelope.max() / 2) if len(self.system.delays) else 0.0)

    @cached_property
    def readings(self) -> Readings:
        """A frequency is infinite where the margin is only approached at high frequency."""
        if self.period:
            return crossovers.worst([self._at_ends, self._read(self.grid)])
        far, kept_gain = high_frequency.readings(self.system)
        if not len(self.system.delays):
            found = crossovers.worst([self._at_ends, far, self._read(self.grid)])
        else:
            found = crossovers.worst([self._at_ends, self._read(self.grid), far])
            least = float(np.minimum(found.gain, 1 / found.gain)[0])  # a smaller gain can set no margin
            found = self._read_on(found, least)
        return found._replace(delay=np.zeros(1)) if kept_gain >= 1 else found

    @cached_property
    def other_gain_margin(self) -> tuple[float, float] | None:
        """The factor and the frequency on the other side of 1 from the nearest margin, unless it is extreme."""
        found = self.readings
        if found.gain[0] < 1 and len(self.system.delays) and not self.period:
            found = self._read_on(found, 1 / min(found.rise[0], _EXTREME))
        gain, omega = (found.rise, found.rise_omega) if self.readings.gain[0] < 1 else (found.fall, found.fall_omega)
        return (float(gain[0]), float(omega[0])) if 1 / _EXTREME < gain[0] < _EXTREME else None

    def _read_on(self, found: Readings, gain: float) -> Readings:
        """Past the grid, as far as the loop's gain can exceed this."""
        if (self._envelope[self._coarse[0] > self.grid[-1]] > gain * (1 + 1e-9)).any():
            return crossovers.worst([found, self._read(self.frequencies_down_to(gain))])
        return found

    def _read(self, grid: Array) -> Readings:
        return crossovers.on_grid(lambda _, omega: self(omega), grid, self(grid)[None])

    @property
    def _at_ends(self) -> Readings:
        """At zero frequency, and with a period at π/period, where L is real."""
        ends = np.array([0.0, self.highest][: 1 + bool(self.period)])
        if self._near_zero is not None:
            return crossovers.at_ends(ends, self(ends).real.clip(-_ON_A_POLE, _ON_A_POLE)[None])
        first, second, *last = self(np.append(self.grid[:2], ends[1:]))
        is_level = abs(first.imag) < 1e-3 * abs(first) and abs(first / second - 1) < 1e-3
        return crossovers.at_ends(ends, np.real([[first if is_level else _ON_A_POLE, *last]]))


def _response(rates: Realisation, s: Array) -> Array:
    x = quasi.variable(s, rates.period)
    if rates.nstates > _FEW_STATES and not len(rates.delays) and s.size:
        return np.nan_to_num(rates.statespace().horner(x, warn_infinite=False)[0, 0], nan=0, posinf=_ON_A_POLE)
    try:
        found = values.in_pieces(rates, s, x)[:, 0, 0]
    except np.linalg.LinAlgError:
        if len(s) == 1:
            return np.array([_ON_A_POLE], complex)
        return np.concatenate([_response(rates, half) for half in np.array_split(s, 2)])
    if (extreme := (abs(found) > _EXTREME) | (abs(found) < 1 / _EXTREME)).any():
        found[extreme] = values.in_pieces(rates, s[extreme], x[extreme], refine=True)[:, 0, 0]
    return found
