"""A gain close to zero frequency, where ln|G|² is smaller than the rounding in G."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...linear.taylor import HALF_CIRCLE, Taylor

_MAX_NOISE = 1e-7  # in ln G on a circle that is of any use


class NearZero(NamedTuple):
    """The Taylor series of ln G(s) + ln G(−s), which is ln|G|² on the axis, less the first gain's `constant` term."""

    series: Taylor
    constant: float
    noise: float

    @classmethod
    def of(cls, logarithm: Callable[[Array], tuple[Array, Array]], reach: float) -> "NearZero | None":
        """From ln G, with a row for each of some gains, on circles inside `reach`. None where G(0) is 0 or a pole."""
        for radii in reach / 2 / 4.0 ** np.arange(9).reshape(3, 3):
            values, errors = logarithm(np.outer(radii, HALF_CIRCLE).ravel())
            values = values.reshape(-1, len(radii), len(HALF_CIRCLE))
            both = values + values[..., ::-1].conj()
            both -= 2j * math.pi * np.round(both.imag / (2 * math.pi))
            for i, noise in enumerate(errors.reshape(len(radii), -1).mean(1)):
                series = Taylor.through(both[:, i].T, float(radii[i]))
                if series.noise.max() <= noise < _MAX_NOISE:
                    constant = float(series.coefficients[0, 0])
                    series.coefficients[0] = series.coefficients[1::2] = 0  # it is even
                    return cls(series, constant, float(noise))
        return None

    def is_unit(self, dc_tolerance: float) -> bool:
        return abs(self.constant) <= max(self.noise, 2 * dc_tolerance)

    def sharpened(self, omega: Array, level: Array, error: Array) -> tuple[Array, Array]:
        """Levels, as ``[gain, frequency]``, and their rounding, with |G(0)| taken as exactly 1."""
        near, level, error = self.series.covers(omega), level - self.constant, error + self.noise
        level[:, near] = self.series(1j * omega[near]).real.T
        error[near] = 1.4 * self.noise * (omega[near] / self.series.radius) ** 2
        return level, error
