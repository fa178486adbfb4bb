"""Find the least-squares law: from several starts on a thinned recording, and then on all of it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .._checks import Array
from .._display import progress
from .kernel import WILD
from .replay import LONGEST_STEP, STARTS, Replay
from .stretches import Following, Unusable
from .unknowns import LIMITS, Unknowns, is_plain

_ROUGH_STEP = 0.4  # s
_TRIALS, _DESCENTS = 24, 3
_NUDGE = 1e-6


class Solution(NamedTuple):
    values: Array
    simulated: Array  # [(speed, gap), sample]
    residuals: Array  # weighted, of the same shape
    slopes: Array  # of the residuals by each unknown, less what the stretches' starts could do instead
    settled: bool


class _Problem:
    """Its variables are the unknowns, followed by the shifts of each stretch's start if those are free."""

    def __init__(self, replay: Replay, unknowns: Unknowns, free_starts: bool, bar: Any):
        self.replay, self.unknowns, self.bar = replay, unknowns, bar
        self.count = len(unknowns.names)
        self.starts = (STARTS if is_plain(unknowns.law) else STARTS - 1) * free_starts
        self.target = replay.measured * replay.weights
        self.last: tuple[bytes, Array] = b"", self.target

    def _shifts(self, x: Array, lanes: int) -> Array:
        shifts = np.zeros((lanes, len(self.replay.spans), STARTS))
        shifts[:, :, : self.starts] = x[self.count :].reshape(len(self.replay.spans), self.starts)
        return shifts

    def residuals(self, points: Array) -> Array:
        laws, allowed = [], np.ones(len(points), bool)
        for i, x in enumerate(points):
            try:
                laws.append(self.unknowns.apply(x[: self.count]))
            except ValueError:  # a user's law may have limits that its fields don't state
                laws.append(self.unknowns.law)
                allowed[i] = False
        runs = self.replay.run(laws, np.concatenate([self._shifts(x, 1) for x in points]))
        runs[~allowed] = WILD
        return runs * self.replay.weights - self.target

    def at(self, x: Array) -> Array:
        if self.last[0] != x.tobytes():
            self.last = x.tobytes(), self.residuals(x[None])[0]
        return self.last[1]

    def slopes(self, x: Array) -> Array:
        """By each unknown, then by each kind of shift. The stretches are independent, so all shift at once."""
        values, unknowns = x[: self.count], self.unknowns
        nudges = _NUDGE * unknowns.size(values)
        nudges[values + nudges > unknowns.high] *= -1
        laws = [unknowns.apply(values)] * (self.count + self.starts)
        for i, moved in enumerate(values + np.diag(nudges)):
            try:
                laws[i] = unknowns.apply(moved)
            except ValueError:
                nudges[i] *= -1
                laws[i] = unknowns.apply(2 * values - moved)
        shifts = self._shifts(x, len(laws))
        shifts[self.count :] += _NUDGE * np.eye(self.starts, STARTS)[:, None]
        runs = self.replay.run(laws, shifts)
        runs -= (self.at(x) + self.target) / np.where(self.replay.weights, self.replay.weights, 1)
        runs *= self.replay.weights / np.append(nudges, [_NUDGE] * self.starts)[:, None, None]
        self.bar.update()
        return runs

    # Least squares sees the residuals r and their Jacobian J only through |r|, JᵀJ and Jᵀr. So it is handed a
    # small problem that has the same three, and never factorises a matrix as long as the recording.
    def short_residuals(self, x: Array) -> Array:
        return np.append(np.linalg.norm(self.at(x)), np.zeros(len(x)))

    def short_jacobian(self, x: Array) -> Array:
        slopes, residuals = self.slopes(x), self.at(x)
        gram, pull = np.zeros((len(x), len(x))), np.zeros(len(x))
        for k, span in enumerate(self.replay.spans):
            own = np.append(np.arange(self.count), self.count + k * self.starts + np.arange(self.starts))
            for signal in range(2):
                part = slopes[:, signal, span]
                gram[own[:, None], own] += part @ part.T
                pull[own] += part @ residuals[signal, span]
        pull /= np.linalg.norm(residuals) + 1e-300
        scale = np.sqrt(gram.diagonal()) + 1e-150
        squares, directions = np.linalg.eigh((gram - np.outer(pull, pull)) / scale / scale[:, None])
        return np.vstack([pull, np.sqrt(squares.clip(0))[:, None] * directions.T * scale])

    def descend(self, start: Array, tolerance: float, most: int) -> Any:
        reach = np.tile([2.0, 5.0 if self.replay.has_gap else 50.0, 5.0][: self.starts], len(self.replay.spans))
        low, high = np.append(self.unknowns.low, -reach), np.append(self.unknowns.high, reach)
        x = np.append(start, np.zeros(len(low) - len(start)))
        return least_squares(
            self.short_residuals,
            x,
            self.short_jacobian,
            (low, high),
            x_scale=np.append(self.unknowns.size(x[: self.count]), np.ones(len(reach))),
            ftol=tolerance,
            xtol=1e-7,
            gtol=None,
            max_nfev=most,
        )


def _trials(unknowns: Unknowns) -> Array:
    """The user's start, and others scattered round it, the same each time."""
    draws = np.random.default_rng(0).uniform(-1, 1, (_TRIALS, len(unknowns.names)))
    start = unknowns.start
    points = np.where(start, start, unknowns.small / 2) * 4**draws
    for i, name in enumerate(unknowns.names):
        if name in ("delay", "lag"):
            points[:, i] = 0.5 + 0.45 * draws[:, i]
        elif name in LIMITS:
            points[:, i] = start[i] * 1.6 ** draws[:, i]
    points[0] = start
    # A descent that starts on a bound is slow to leave it.
    margin = np.minimum(0.1 * unknowns.small, (unknowns.high - unknowns.low) / 10)
    return points.clip(unknowns.low + margin, unknowns.high - margin)


def solve(data: Following, unknowns: Unknowns) -> Solution:
    plain = is_plain(unknowns.law)
    with progress(0, "Fitting", "step") as bar:
        thinning = max(1, min(int(_ROUGH_STEP / data.step + 1e-3), min(len(s.time) for s in data.stretches) // 10))
        rough = _Problem(Replay(data, thinning, _ROUGH_STEP if plain else LONGEST_STEP), unknowns, False, bar)
        trials = _trials(unknowns)
        costs = np.concatenate([(rough.residuals(some) ** 2).sum(axis=(1, 2)) for some in np.array_split(trials, 3)])
        costs[0] /= 10  # the user's own start goes first, unless it is far the worse
        found: list[Any] = []
        for index in np.argsort(costs)[:_DESCENTS]:
            found = sorted([*found, rough.descend(trials[index], 1e-3, 30)], key=lambda result: result.cost)
            if len(found) > 1 and found[1].cost < 1.01 * found[0].cost:
                break
        x, step = found[0].x, min(LONGEST_STEP, data.step)
        for _ in range(4):
            problem = _Problem(Replay(data, 1, step), unknowns, True, bar)
            result = problem.descend(x, 1e-5, 100)
            x, step = result.x, step / 2
            residuals = problem.at(x)
            # The step is short enough once halving it changes little beside the fit's own error.
            finer = _Problem(Replay(data, 1, step), unknowns, True, bar).at(x)
            if np.linalg.norm(finer - residuals) < 0.03 * np.linalg.norm(residuals) + 1e-4 * residuals.size**0.5:
                break
        if (weights := _noise_weights(residuals, problem.replay.weights)) is not None:
            problem.replay.weights = weights
            problem = _Problem(problem.replay, unknowns, True, bar)
            result = problem.descend(x, 1e-6, 100)
        return _solution(problem, result.x, result.status > 0)


def _noise_weights(residuals: Array, weights: Array) -> Array | None:
    """Where little but the sensors' noise is left, each signal should count by its noise, not by its spread."""
    left = np.mean(residuals**2, axis=1, keepdims=True)
    white = np.mean(np.diff(residuals) ** 2, axis=1, keepdims=True) / 2
    if not (left > 0).all() or (white < left / 2).all():
        return None
    return weights * (np.sqrt(left.max() / left)).clip(max=10)


def _solution(problem: _Problem, x: Array, settled: bool) -> Solution:
    x = np.append(problem.unknowns.settle(x[: problem.count]), x[problem.count :])
    replay, law = problem.replay, problem.unknowns.apply(x[: problem.count])
    simulated = replay.run([law], problem._shifts(x, 1))[0]
    if (abs(simulated[0]) >= WILD).any():
        cause = f" The last fault was: {replay.fault}" if replay.fault else ""
        raise Unusable(
            f"{type(law).__name__} diverges or is undefined behind this leader, from every start that was tried. "
            f"Pass a law with likelier values.{cause}"
        )
    slopes = problem.slopes(x)
    own, starts = slopes[: problem.count], slopes[problem.count :]
    for span in replay.spans:
        a, b = (part[:, :, span].reshape(len(part), -1) for part in (starts, own))
        own[:, :, span] -= (np.linalg.lstsq(a @ a.T, a @ b.T, rcond=1e-10)[0].T @ a).reshape(len(own), 2, -1)
    return Solution(x[: problem.count], simulated, problem.at(x), own, settled)
