"""Split a follower's speed into its response to the vehicle ahead, what is left of its start, and the rest.

    speed = B(z)/A(z)·speed ahead + C(z)/A(z)·impulse + offset + residual

This is no following law, but any linear response with four poles and up to 3 s of delay. Each stretch has its own C
and offset, so it may start in any state. No window is involved, so it doesn't matter when a manoeuvre comes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.optimize import least_squares
from scipy.signal import lfilter

from .._checks import Array
from .stretches import Following

_STEP = 0.3  # s: quicker samples are thinned to about this
_ORDER = 4
_MEMORY, _FEWEST_TAPS = 3.0, 5  # of B and of C, in s and in samples
# The frequency in rad/s and the damping ratio of each of two pairs of poles
_FIRST_GUESS, _LEAST, _MOST = np.log([[0.3, 1.0, 1.5, 0.7], [0.03, 0.05, 0.03, 0.05], [6.0, 5.0, 6.0, 5.0]])
_ROUNDING = 1e-11


class Parts(NamedTuple):
    """One stretch, as changes from its first speeds."""

    ahead: Array
    speed: Array
    forced: Array  # the response to `ahead`, had the car started in steady state
    residual: Array
    fitted_shapes: Array  # orthonormal rows: noise of these shapes is taken for motion, and is not in `residual`


@dataclass(frozen=True)
class FittedResponse:
    step: float
    parts: list[Parts]
    numerator: Array
    denominator: Array
    scatter: Array  # S·Sᵀ is the covariance of B and A, for white noise of variance 1

    def at(self, omega: Array) -> tuple[Array, Array]:
        """B/A, and its variance for such noise. That is large where a start could be mistaken for a response."""
        delays = np.exp(-1j * self.step * np.outer(omega, np.arange(len(self.numerator))))
        shapes = delays / (delays[:, : _ORDER + 1] @ self.denominator)[:, None]
        value = shapes @ self.numerator
        slopes = np.hstack([shapes, -value[:, None] * shapes[:, 1 : _ORDER + 1]])
        return value, (abs(slopes @ self.scatter) ** 2).sum(axis=1)


def thinned_step(data: Following) -> float:
    return data.step * max(1, round(_STEP / data.step))


def fit_response(data: Following) -> FittedResponse:
    step = thinned_step(data)
    taps = max(round(_MEMORY / step), _FEWEST_TAPS)
    pairs = [[_smoothed_changes(x, round(step / data.step)) for x in (s.lead_speed, s.speed)] for s in data.stretches]
    size = np.sqrt(sum(speed @ speed for _, speed in pairs)) or 1.0

    def misses(poles: Array) -> Array:
        return _solve(pairs, _denominator(poles, step), taps)[1] / size

    poles = least_squares(
        misses, _FIRST_GUESS, bounds=(_LEAST, _MOST), diff_step=1e-4, ftol=1e-3, gtol=1e-15, max_nfev=25
    ).x
    denominator = _denominator(poles, step)
    numerator, residual, starts = _solve(pairs, denominator, taps)
    edges = np.cumsum([len(speed) for _, speed in pairs])[:-1]
    residuals = np.split(residual, edges)
    slopes = [
        np.hstack([_lagged(ahead, denominator, taps), -_lagged(speed - rest, denominator, _ORDER + 1)[:, 1:]])
        for (ahead, speed), rest in zip(pairs, residuals)
    ]
    shapes, scatter = _decompose(slopes, starts)
    parts = [
        Parts(ahead, speed, lfilter(numerator, denominator, ahead), rest, np.hstack([own, start]).T)
        for (ahead, speed), rest, own, start in zip(pairs, residuals, np.split(shapes, edges), starts)
    ]
    return FittedResponse(step, parts, numerator, denominator, scatter)


def _smoothed_changes(speed: Array, factor: int) -> Array:
    """Thinned, and from the first. Both speeds pass this filter against aliasing, which leaves their ratio alone."""
    triangle = np.convolve(np.ones(factor), np.ones(factor)) / factor**2
    smooth = np.convolve(speed, triangle, "valid")[::factor]
    return smooth - smooth[0]


def _denominator(poles: Array, step: float) -> Array:
    omega, damping = np.exp(poles).reshape(2, 2).T
    roots = omega * (-damping + [[1], [-1]] * np.sqrt(damping**2 - 1 + 0j))
    return np.poly(np.exp(step * roots.ravel())).real


def _lagged(values: Array, denominator: Array, count: int) -> Array:
    """Column k is `values` through 1/A, k samples late."""
    padded = np.concatenate([np.zeros(count - 1), lfilter([1.0], denominator, values)])
    return np.lib.stride_tricks.sliding_window_view(padded, count)[:, ::-1]


def _solve(pairs: list[list[Array]], denominator: Array, taps: int) -> tuple[Array, Array, list[Array]]:
    """The best B for this A, the residual, and an orthonormal basis of what each stretch's start can add."""
    starts = [qr(_lagged(np.ones(len(speed)), denominator, taps + 1), mode="economic")[0] for _, speed in pairs]
    shapes, scatter = _decompose([_lagged(ahead, denominator, taps) for ahead, _ in pairs], starts)
    unexplained = _without_starts([speed for _, speed in pairs], starts)
    weights = shapes.T @ unexplained
    return scatter @ weights, unexplained - shapes @ weights, starts


def _without_starts(signals: list[Array], starts: list[Array]) -> Array:
    return np.concatenate([x - start @ (start.T @ x) for x, start in zip(signals, starts)])


def _decompose(columns: list[Array], starts: list[Array]) -> tuple[Array, Array]:
    """An orthonormal basis of what the columns add to the starts, and the map from it to their coefficients."""
    floor = _ROUNDING * max(1.0, *(float(np.linalg.norm(x)) for x in columns))
    shapes, sizes, axes = np.linalg.svd(_without_starts(columns, starts), full_matrices=False)
    return shapes * (sizes > floor), axes.T / np.maximum(sizes, floor)
