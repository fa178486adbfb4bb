"""Find the least-squares law: from several starts on a thinned recording, and then on all of it."""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from .._checks import Array
from .._display import progress
from .replay import LONGEST_STEP, STARTS, WILD, Replay
from .stretches import Following, Unusable
from .trials import Trials
from .unknowns import LIMITS, Unknowns

_ROUGH_STEP = 0.4  # s
_TRIALS, _DESCENTS = 24, 3
_NUDGE = 1e-6


class Solution(NamedTuple):
    values: Array
    simulated: Array  # [(speed, gap), sample]
    residuals: Array  # weighted, of the same shape
    slopes: Array  # of the residuals by each unknown, less what the stretches' starts could do instead
    replay_error: Array  # what a more exact replay would add to the residuals
    held: Array  # the unknowns that the step, and not the data, may have stopped
    settled: bool


class _Problem:
    """Its variables are the unknowns, followed by the shifts of each stretch's start if those are free."""

    def __init__(self, replay: Replay, weights: Array, free_starts: bool, bar: Any):
        self.replay, self.weights, self.bar = replay, weights, bar
        self.unknowns = replay.trials.unknowns
        self.count = len(self.unknowns.names)
        self.starts = STARTS * free_starts
        self._last = b"", np.zeros(0), np.zeros(0)

    def _shifts(self, x: Array, trials: int) -> Array:
        shifts = np.zeros((trials, len(self.replay.spans), STARTS))
        shifts[:, :, : self.starts] = x[self.count :].reshape(len(self.replay.spans), self.starts)
        return shifts

    def weighted(self, differences: Array) -> Array:
        return self.replay.compared(differences) * self.weights

    def costs(self, points: Array) -> Array:
        runs = self.replay.run(points, self._shifts(points[0], len(points)))
        return (self.weighted(runs - self.replay.measured) ** 2).sum(axis=(1, 2))

    def simulated(self, x: Array) -> Array:
        return self.replay.run(x[None, : self.count], self._shifts(x, 1))[0]

    def residuals_and_slopes(self, x: Array) -> tuple[Array, Array]:
        """Slopes by each unknown, then by each kind of shift. The stretches are independent, so all shift at once.

        They come from one run with the residuals, since a further trial costs far less than a further run.
        """
        if self._last[0] == x.tobytes():
            return self._last[1:]
        values, nudged = x[: self.count], self.count + self.starts
        nudges = np.append(_NUDGE * self.unknowns.size(values), [_NUDGE] * self.starts)
        nudges[: self.count][values + nudges[: self.count] > self.unknowns.high] *= -1
        shifts = self._shifts(x, nudged + 1)
        shifts[self.count : nudged] += _NUDGE * np.eye(self.starts, STARTS)[:, None]
        for _ in range(2):
            runs = self.replay.run(values + np.eye(nudged + 1, self.count) * nudges[: self.count], shifts)
            if not (refused := runs[: self.count, 0, 0] == WILD).any():
                break
            nudges[: self.count][refused] *= -1  # the law has a limit of its own just there
        slopes = self.weighted(runs[:-1] - runs[-1]) / nudges[:, None, None]
        self.bar.update()
        self._last = x.tobytes(), self.weighted(runs[-1] - self.replay.measured), slopes
        return self._last[1:]

    # Least squares sees the residuals r and their Jacobian J only through |r|, JᵀJ and Jᵀr. So it is handed a
    # small problem that has the same three, and never factorises a matrix as long as the recording.
    def short_residuals(self, x: Array) -> Array:
        return np.append(np.linalg.norm(self.residuals_and_slopes(x)[0]), np.zeros(len(x)))

    def short_jacobian(self, x: Array) -> Array:
        residuals, slopes = self.residuals_and_slopes(x)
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
        reach = np.tile(self.replay.reach[: self.starts], len(self.replay.spans))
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
            gtol=1e-12,
            max_nfev=most,
        )


def _scatter(unknowns: Unknowns) -> Array:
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


def _rough(data: Following, trials: Trials, replays: type[Replay], weights: Array, bar: Any) -> Array:
    """The best of a few descents on a thinned recording. Two that end alike are enough."""
    thinning = max(1, min(int(_ROUGH_STEP / data.step + 1e-3), min(len(s.time) for s in data.stretches) // 10))
    problem = _Problem(replays(data, trials, thinning, _ROUGH_STEP), weights, False, bar)
    points = _scatter(trials.unknowns)
    costs = np.concatenate([problem.costs(some) for some in np.array_split(points, 3)])
    costs[0] /= 10  # the user's own start goes first, unless it is far the worse
    found: list[Any] = []
    for index in np.argsort(costs)[:_DESCENTS]:
        found = sorted([*found, problem.descend(points[index], 1e-2, 30)], key=lambda result: result.cost)
        if len(found) > 1 and found[1].cost < 1.02 * found[0].cost:
            break
    return found[0].x


def _weights(spreads: Array, errors: Array) -> Array:
    """Each signal counts against its own spread; or against its errors, where those are mostly sensor noise."""
    left = np.mean(errors**2, axis=1, keepdims=True)
    white = np.mean(np.diff(errors) ** 2, axis=1, keepdims=True) / 2
    if not (left * spreads > 0).all() or (white < left / 2).all():
        return spreads
    misses = np.sqrt(left) * spreads
    return spreads * (misses.max() / misses).clip(max=10)


def solve(data: Following, unknowns: Unknowns, replays: type[Replay]) -> Solution:
    trials = Trials(unknowns)
    replay = replays(data, trials, 1, LONGEST_STEP)
    spreads = replay.recorded / np.maximum(replay.measured.std(axis=1, keepdims=True), 0.02)
    with progress(0, "Fitting", "step") as bar:
        x = _rough(data, trials, replays, spreads, bar)
        weights = _weights(
            spreads, replay.compared(_Problem(replay, spreads, False, bar).simulated(x) - replay.measured)
        )
        for _ in range(5):
            problem = _Problem(replay, weights, True, bar)
            result = problem.descend(x, 2e-5, 100)
            x, simulated = result.x, problem.simulated(result.x)
            errors = replay.compared(simulated - replay.measured)
            # The step is short enough once halving it changes little beside the fit's own error.
            finer = _Problem(replays(data, trials, 1, replay.step / 2), weights, True, bar)
            change = np.linalg.norm(problem.weighted(finer.simulated(x) - simulated))
            is_coarse = change > 0.03 * np.linalg.norm(errors * weights) + 1e-4 * errors.size**0.5
            if is_coarse:
                replay = finer.replay
            weights = _weights(spreads, errors)
            if not is_coarse and np.allclose(weights, problem.weights, rtol=0.5):
                break
        exacter = _Problem(replays(data, trials, 1, replay.step / 2, exact=True), problem.weights, True, bar)
        return _solution(problem, exacter, x, result.status > 0)


def _solution(problem: _Problem, exacter: _Problem, x: Array, settled: bool) -> Solution:
    x = np.append(problem.unknowns.settle(x[: problem.count]), x[problem.count :])
    simulated = problem.simulated(x)
    if (abs(simulated[0]) >= WILD).any():
        faults = problem.replay.trials.faults
        raise Unusable(
            f"{type(problem.unknowns.law).__name__} diverges or is undefined behind this leader, from every start "
            f"that was tried. Pass a law with likelier values.{f' The last fault was: {faults[-1]}' if faults else ''}"
        )
    residuals, slopes = problem.residuals_and_slopes(x)
    own, starts = slopes[: problem.count], slopes[problem.count :]
    for span in problem.replay.spans:
        a, b = (part[:, :, span].reshape(len(part), -1) for part in (starts, own))
        own[:, :, span] -= (np.linalg.lstsq(a @ a.T, a @ b.T, rcond=1e-10)[0].T @ a).reshape(len(own), 2, -1)
    replay_error = problem.weighted(exacter.simulated(x) - simulated)
    values = x[: problem.count]
    held = problem.replay.trials.held_by_step(values, problem.replay.step)
    return Solution(values, simulated, residuals, own, replay_error, held, settled)
