"""Find the least-squares law: from several starts on a thinned recording, and then on all of it."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._display import progress
from .descent import Minimum, Quadratic, minimise
from .replay import LONGEST_STEP, STARTS, WILD, Replay
from .stretches import Following, Unusable
from .trials import Trials
from .unknowns import LIMITS, Unknowns

_ROUGH_STEP = 0.4  # s
_TRIALS, _DESCENTS = 24, 3
_ATTEMPTS = 5  # at the last descent, each with a shorter step or with new weights
_NUDGE = 1e-6
_CHI_SQUARE = 0.02  # a step that lowers χ² by less moves no parameter by over 0.14 standard errors


class _Effort(NamedTuple):
    damping: float
    tolerances: tuple[float, float]  # the least and the most slack, as shares of the cost
    steps: int


_ROUGHLY, _CLOSELY = _Effort(1e-2, (1e-2, 1e-2), 30), _Effort(1e-4, (2e-5, 1e-4), 100)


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

    def change(self, x: Array, other: Replay) -> Array:
        """What another replay would add to the residuals."""
        return self.weighted(other.run(x[None, : self.count], self._shifts(x, 1))[0] - self.nudged_runs(x)[0][-1])

    def nudged_runs(self, x: Array) -> tuple[Array, Array]:
        """With each unknown nudged, then each kind of shift, and last with none; and the nudges.

        They run side by side, since a further trial costs far less than a further run. The stretches are independent,
        so all shift at once.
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
        self.bar.update()
        self._last = x.tobytes(), runs, nudges
        return runs, nudges

    def residuals_and_slopes(self, x: Array) -> tuple[Array, Array]:
        runs, nudges = self.nudged_runs(x)
        slopes = self.weighted(runs[:-1] - runs[-1])
        slopes /= nudges[:, None, None]
        return self.weighted(runs[-1] - self.replay.measured), slopes

    def errors(self, x: Array) -> Array:
        return self.replay.compared(self.nudged_runs(x)[0][-1] - self.replay.measured)

    def quadratic(self, x: Array, tolerances: tuple[float, float]) -> Quadratic:
        residuals, slopes = self.residuals_and_slopes(x)
        gram, pull = np.zeros((len(x), len(x))), np.zeros(len(x))
        for k, span in enumerate(self.replay.spans):
            own = np.append(np.arange(self.count), self.count + k * self.starts + np.arange(self.starts))
            for signal in range(2):
                part = slopes[:, signal, span]
                gram[own[:, None], own] += part @ part.T
                pull[own] += part @ residuals[signal, span]
        cost = float(np.vdot(residuals, residuals))
        slack = np.clip(_CHI_SQUARE * _long_run_variance(residuals), *np.multiply(tolerances, cost))
        return Quadratic(cost, pull, gram, float(slack))

    def descend(self, x: Array, effort: _Effort) -> Minimum:
        reach = np.tile(self.replay.reach[: self.starts], len(self.replay.spans))
        bounds = np.append(self.unknowns.low, -reach), np.append(self.unknowns.high, reach)
        size = np.append(self.unknowns.size(x[: self.count]), np.ones(len(reach)))
        model = partial(self.quadratic, tolerances=effort.tolerances)
        return minimise(model, x, bounds, size, effort.damping, effort.steps)


def _long_run_variance(residuals: Array) -> float:
    """The cost of one unit of χ², for first-order noise. It is that of the signal which tells more."""
    variance, change = np.mean(residuals**2, axis=1), np.mean(np.diff(residuals) ** 2, axis=1)
    moves = change > 0
    return float((variance[moves] * (4 * variance[moves] / change[moves] - 1)).min(initial=np.inf))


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
    """The best of a few descents on a thinned recording. One that leaves only noise is enough, or two alike."""
    thinning = max(1, min(int(_ROUGH_STEP / data.step + 1e-3), min(len(s.time) for s in data.stretches) // 10))
    problem = _Problem(replays(data, trials, thinning, _ROUGH_STEP), weights, False, bar)
    points = _scatter(trials.unknowns)
    costs = np.concatenate([problem.costs(some) for some in np.array_split(points, 3)])
    costs[0] /= 10  # the user's own start goes first, unless it is far the worse
    found: list[Minimum] = []
    for index in np.argsort(costs)[:_DESCENTS]:
        found = sorted([*found, problem.descend(points[index], _ROUGHLY)], key=lambda result: result.cost)
        if len(found) == 1 and _is_noise(problem.errors(found[0].x)).all():
            break
        if len(found) > 1 and found[1].cost < 1.02 * found[0].cost:
            break
    return found[0].x


def _is_noise(errors: Array) -> Array:
    """For each signal, whether at least half of its error's power is white."""
    return np.mean(np.diff(errors) ** 2, axis=1) >= np.mean(errors**2, axis=1)


def _weights(spreads: Array, errors: Array) -> Array:
    """Each signal counts against its own spread; or against its errors, where those are mostly sensor noise."""
    left = np.mean(errors**2, axis=1, keepdims=True)
    if not (left * spreads > 0).all() or not _is_noise(errors).any():
        return spreads
    misses = np.sqrt(left) * spreads
    return spreads * (misses.max() / misses).clip(max=10)


def solve(data: Following, unknowns: Unknowns, replays: type[Replay]) -> Solution:
    trials = Trials(unknowns)
    replay = replays(data, trials, 1, LONGEST_STEP)
    spreads = replay.recorded / np.maximum(replay.measured.std(axis=1, keepdims=True), 0.02)
    with progress(0, "Fitting", "step") as bar:
        x = np.append(_rough(data, trials, replays, spreads, bar), np.zeros(STARTS * len(replay.spans)))
        problem = _Problem(replay, spreads, True, bar)
        for attempt in range(_ATTEMPTS, 0, -1):
            problem.weights = _weights(spreads, problem.errors(x))
            x, _, settled = problem.descend(x, _CLOSELY)
            x[: problem.count] = unknowns.settle(x[: problem.count])
            errors, half = problem.errors(x), problem.replay.step / 2
            # The step is short enough once halving it changes little beside the fit's own error.
            allowed = 0.03 * np.linalg.norm(errors * problem.weights) + 1e-4 * errors.size**0.5
            replay_error = problem.change(x, replays(data, trials, 1, half, exact=True))
            if attempt == 1:
                break
            finer = replays(data, trials, 1, half)
            if np.linalg.norm(replay_error) > allowed and np.linalg.norm(problem.change(x, finer)) > allowed:
                problem = _Problem(finer, spreads, True, bar)
            elif np.allclose(_weights(spreads, errors), problem.weights, rtol=0.5):
                break
        return _solution(problem, x, replay_error, settled)


def _solution(problem: _Problem, x: Array, replay_error: Array, settled: bool) -> Solution:
    residuals, slopes = problem.residuals_and_slopes(x)
    simulated = problem.nudged_runs(x)[0][-1].copy()
    if (abs(simulated[0]) >= WILD).any():
        faults = problem.replay.trials.faults
        raise Unusable(
            f"{type(problem.unknowns.law).__name__} diverges or is undefined behind this leader, from every start "
            f"that was tried. Pass a law with likelier values.{f' The last fault was: {faults[-1]}' if faults else ''}"
        )
    own, starts = slopes[: problem.count], slopes[problem.count :]
    for span in problem.replay.spans:
        a, b = (part[:, :, span].reshape(len(part), -1) for part in (starts, own))
        own[:, :, span] -= (np.linalg.lstsq(a @ a.T, a @ b.T, rcond=1e-10)[0].T @ a).reshape(len(own), 2, -1)
    values = x[: problem.count]
    held = problem.replay.trials.held_by_step(values, problem.replay.step)
    return Solution(values, simulated, residuals, own, replay_error, held, settled)
