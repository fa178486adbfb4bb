"""A gain close to zero frequency, where ln|G|² is smaller than the rounding in G."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Array

_POINTS = 64
_CIRCLE = np.exp(2j * math.pi * np.arange(_POINTS) / _POINTS)
_POWERS = np.arange(2, 50, 2)


class NearZero(NamedTuple):
    """The Taylor series of ln G(s) + ln G(−s), which is ln|G|² on the axis. There is a row for each of some gains."""

    radius: float
    constant: float
    coefficients: Array
    noise: float

    @classmethod
    def of(cls, logarithm: Callable[[Array], tuple[Array, Array]], reach: float) -> "NearZero | None":
        """From ln G and its rounding on circles inside `reach`, by Cauchy's formula. None where G(0) is 0 or a pole."""
        for radii in reach / 2 / 4.0 ** np.arange(9).reshape(3, 3):
            values, errors = logarithm(np.outer(radii, _CIRCLE).ravel())
            values = values.reshape(-1, len(radii), _POINTS)
            both = values + np.roll(values, _POINTS // 2, axis=-1)
            both -= 2j * math.pi * np.round(both.imag / (2 * math.pi))
            series = np.fft.fft(both).real / _POINTS
            for i, noise in enumerate(errors.reshape(len(radii), _POINTS).mean(1)):
                if abs(series[:, i, 50:]).max() <= noise < 1e-7:
                    return cls(float(radii[i]), float(series[0, i, 0]), series[:, i, _POWERS], float(noise))
        return None

    def is_unit(self, dc_tolerance: float) -> bool:
        return abs(self.constant) <= max(self.noise, 2 * dc_tolerance)

    def sharpened(self, omega: Array, level: Array, error: Array) -> tuple[Array, Array]:
        """Levels, as ``[gain, frequency]``, and their rounding, with |G(0)| taken as exactly 1."""
        near, level, error = omega < self.radius / 2, level - self.constant, error + self.noise
        ratio = omega[near] / self.radius
        level[:, near] = (self.coefficients * (-1.0) ** (_POWERS // 2)) @ ratio ** _POWERS[:, None]
        error[near] = 1.4 * self.noise * ratio**2
        return level, error
