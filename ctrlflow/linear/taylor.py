"""A function near zero frequency, from its values on a circle round it.

Close to zero, rounding swamps an integrator or a factor that cancels. On a circle that holds no pole it doesn't, and
Cauchy's formula carries the values inwards.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array

POINTS = 64
HALF_CIRCLE = np.exp(2j * np.pi * np.arange(POINTS // 2 + 1) / POINTS)  # a real system mirrors the other half
_TERMS = 50  # enough for full precision at half the radius. The rest hold only rounding, or else a pole is inside.


class Taylor(NamedTuple):
    radius: float
    coefficients: Array  # of the powers of s/radius, along the first axis
    noise: Array  # in each of them

    @classmethod
    def through(cls, values: Array, radius: float) -> "Taylor":
        """From the values at radius·HALF_CIRCLE, along the first axis."""
        series = np.fft.irfft(values.conj(), POINTS, axis=0)
        return cls(radius, series[:_TERMS], abs(series[_TERMS:]).max(0))

    def covers(self, s: Array) -> Array:
        return abs(s) < self.radius / 2

    def __call__(self, s: Array) -> Array:
        """With the points along the first axis."""
        flat = np.vander(s / self.radius, _TERMS, increasing=True) @ self.coefficients.reshape(_TERMS, -1)
        return flat.reshape(len(s), *self.coefficients.shape[1:])
