"""What a Bode plot of a delay system needs: frequencies that suit it, and a phase that counts every turn."""

import math
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from .._checks import Array
from .._display import warn_user
from . import frequencies, phase, values
from .axis_poles import near_axis
from .high_frequency import MAX_PHASE
from .operands import Form
from .poles import eigenvalues
from .ratio import Ratio
from .roots import OutOfReach

_SHOWN_PHASE = 15  # radians of the delays' phase: more would flatten the rest of the curve
_AT_ORIGIN = 1e-5  # a zero this small, beside the slowest pole, is one at the origin that rounding has moved
_FLAT = 1e-2  # below this share of the slowest corner, only integrators and the sign set the phase
# The phase is followed this far right of the axis, beside the frequency or 1/delay. So an undamped root turns it as a
# lightly damped one does, and a double root's rounding stays out of reach.
_PASSING = 1e-5


class Bode:
    def __init__(self, form: Form):
        self.form = form
        self.lateness = float(
            max(form.num.longest_delay, form.den.longest_delay) if isinstance(form, Ratio) else form.delays.sum()
        )

    def response(self, s: Array) -> Array:
        """As ``[output, input, point]``."""
        return values.evaluate(self.form, s)

    @cached_property
    def _poles(self) -> Array:
        """Those that shape the response, without the integrators. An improper system gives its terms' roots."""
        if isinstance(self.form, Ratio):
            terms = (*self.form.num.terms, *self.form.den.terms)
            poles = np.concatenate([polynomial.polyroots(term.coefficients) for term in terms]).astype(complex)
            return poles[poles != 0]
        poles = eigenvalues(self.form.a).astype(complex)
        with suppress(OutOfReach):  # they only guide the choice of frequencies
            poles = near_axis(self.form)[0]
        return poles[poles != 0]

    @cached_property
    def corners(self) -> Array:
        """The frequencies at which the response bends."""
        sizes = np.append(abs(self._poles), [1 / self.lateness] if self.lateness else [])
        sizes = sizes if sizes.size else np.ones(1)
        if isinstance(self.form, Ratio):
            return sizes
        with suppress(np.linalg.LinAlgError):  # a neutral loop with a gain of just 1 has no Padé model
            model = self.form.pade(1).statespace()
            more = abs(np.append(model.poles(), model.zeros() if model.issiso() else []))
            least = np.where(np.arange(len(more)) < model.nstates, 1, _AT_ORIGIN) * sizes.min()
            sizes = np.append(sizes, more[np.isfinite(more) & (more > least) & (more * _AT_ORIGIN < sizes.max())])
        return sizes

    @cached_property
    def limits(self) -> tuple[float, float]:
        """A range that holds the corners and the crossings of a gain of 1, but no more turns than those need."""
        marks, wanted = self.corners, 0.0
        if not isinstance(self.form, Ratio):
            grid = frequencies.around(-marks)
            grid = grid[grid > _AT_ORIGIN * marks.min()]
            gain = frequencies.envelope(self.form, 1j * grid)
            crossings = grid[1:][np.diff(gain > 1) & (abs(np.diff(np.log(gain.clip(1e-9, 1e9)))) > _FLAT)]
            marks, wanted = np.append(marks, crossings), 3 * crossings.max(initial=0)
        high = 10 * marks.max()
        if self.lateness:
            high = min(high, max(_SHOWN_PHASE / self.lateness, wanted), MAX_PHASE / self.lateness)
        return float(marks.min() / 20), float(high)

    def between(self, low: float, high: float) -> Array:
        """Frequencies that resolve the resonances and the delays' ripple."""
        return frequencies.smooth(low, high, self.lateness, self._poles)

    def phase(self, omega: Array) -> Array:
        """In radians, as ``[output, input, frequency]``.

        It is continuous from zero frequency, where each integrator gives −π/2 and a negative gain −π.
        """
        start = _FLAT * self.corners.min()
        wanted = abs(omega).clip(min=_FLAT * start)
        guide = frequencies.around(self._poles)
        grid = np.unique(np.concatenate([[start], wanted, guide[(guide > start) & (guide < wanted.max())]]))
        grid = np.append(grid, 2 * grid[-1] if len(grid) < 2 else [])
        path = 1j * grid + _PASSING * grid / np.maximum(grid * self.lateness, 1)
        turned = phase.turning(self.response, path, self.lateness)
        turned = turned[..., np.searchsorted(grid, wanted)] - turned[..., np.searchsorted(grid, [start])]

        low, lower = np.moveaxis(self.response(np.array([1j * start, 0.5j * start])), -1, 0)
        asymptote = math.pi / 2 * np.rint(np.log2((abs(low) + 1e-300) / (abs(lower) + 1e-300)))
        first = asymptote + (np.angle(low) - asymptote + 1.5 * math.pi) % (2 * math.pi) - 1.5 * math.pi
        followed = (first[..., None] + turned) * np.where(omega < 0, -1, 1)

        angle = np.angle(self.response(1j * omega))
        if (is_lost := np.isnan(followed).any((0, 1))).any():
            warn_user(
                f"The phase can't be followed up to {abs(omega[is_lost]).min():.3g} rad/s, so it is left out from "
                "there. The delays ripple too often, or the gain is lost in rounding. Pass lower frequencies, or "
                "wrap_phase=True."
            )
        return angle + 2 * math.pi * np.rint((followed - angle) / (2 * math.pi))
