"""The optimisation behind `FreewayMPC`.

A plan has a row for each move: the meters' rates, then the signs' limits as shares of the free speed.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from .._checks import Array
from .history import History
from .metanet import Metanet

# Each ramp's overflow is an unknown with a steep price, in veh·h a vehicle. So every problem has a solution, and
# a ramp that can't keep its limit doesn't stop the others' control.
OVERFLOW_PRICE = 10.0
MARGIN = 1e-3  # vehicles below the limit, to absorb the solver's tolerance
TOLERANCE = 1e-5  # in veh·h, and in vehicles
FIRST_STEP, LOW_RATE, LOW_LIMIT = 0.25, 0.2, 0.3  # in a plan's units


class Problem(NamedTuple):
    signs: Sequence[int]
    queue_limits: Array
    period: int  # in steps
    steps: int
    moves: int
    lowest_limit: float
    move_weight: float


class Outcome(NamedTuple):
    """What a plan leads to. Slopes are with respect to the flattened plan."""

    cost: float
    cost_slopes: Array
    spare: Array  # the places left in each limited queue, as [step, ramp]
    spare_slopes: Array

    def overflow(self) -> Array:
        return np.maximum(-self.spare.min(axis=0), 0)

    def price(self) -> float:
        return float(self.cost + OVERFLOW_PRICE * self.overflow().sum())


class Planner:
    """Plans once a period through one run, and adds what goes wrong to `failures`."""

    def __init__(self, model: Metanet, problem: Problem, max_iterations: int, failures: list[tuple[int, str]]) -> None:
        self.table, self.problem, self.period = model._table(), problem, problem.period
        self.model, self.max_iterations, self.failures = model, max_iterations, failures
        self.idle = np.array([*model._idle_commands().values()], dtype=float)
        is_sign = np.arange(len(model.on_ramps) + len(problem.signs)) >= len(model.on_ramps)
        self.scale = np.tile(self.idle[: len(is_sign)], (problem.moves, 1))  # from a plan to commands
        self.lowest = is_sign * problem.lowest_limit / self.scale
        self.kinds = [kind for kind in (~is_sign, is_sign) if kind.any()]  # the meters, and the signs
        self.low = np.maximum(np.where(is_sign, LOW_LIMIT, LOW_RATE), self.lowest)
        self.plan = np.ones(self.scale.shape)
        self.limited = np.isfinite(problem.queue_limits)

    def command(self, history: History, step: int) -> Array:
        state, signs = history.states[step], self.problem.signs
        if step == 0:
            speeds = state[len(self.model.lengths) + np.array(signs, dtype=int)]
            self.plan[:, len(self.limited) :] = speeds / self.model.free_speed
            self.plan = np.clip(self.plan, self.lowest, 1)
        # Past the end of the run, the last demand holds.
        demands = history.demands.take(range(step, step + self.problem.steps), axis=0, mode="clip")
        predict = self._predictor(state, demands, self.plan[0])
        shifted = np.vstack([self.plan[1:], self.plan[-1:]])
        # The cost is flat in a meter or a sign that doesn't bind, so each kind also gets a low guess.
        guesses = [shifted, *(np.where(kind, self.low, shifted) for kind in self.kinds)]
        solves = [self._solve(predict, guess) for guess in guesses]
        plans = [*(plan for plan, _ in solves), shifted, np.ones(shifted.shape)]
        self.plan = min(plans, key=lambda plan: predict(plan).price())
        if not all(converged for _, converged in solves):
            self.failures.append((step, "had a solve that didn't converge"))
        if predict(self.plan).overflow().max(initial=0) > MARGIN + TOLERANCE:
            self.failures.append((step, "found no plan that keeps the queue limit"))
        return np.append(self.plan[0] * self.scale[0], self.idle[len(self.plan[0]) :])

    def _predictor(self, state: Array, demands: Array, last_move: Array) -> Callable[[Array], Outcome]:
        from . import metanet_kernel

        weight, scale, ceilings = self.problem.move_weight, self.scale.ravel(), self.problem.queue_limits - MARGIN
        known: dict[bytes, Outcome] = {}  # SLSQP asks for each part of an outcome in turn

        def work_out(plan: Array) -> Outcome:
            found = metanet_kernel.predict(self.table, state, demands, plan * self.scale, self.period)
            found[:, 1:] *= scale
            change = plan - np.vstack([last_move, plan[:-1]])
            change_slopes = change.copy()
            change_slopes[:-1] -= change[1:]
            queues = found[1:].reshape(len(demands), len(ceilings), 1 + plan.size)[:, self.limited]
            return Outcome(
                found[0, 0] + weight * np.vdot(change, change),
                found[0, 1:] + 2 * weight * change_slopes.ravel(),
                ceilings[self.limited] - queues[..., 0],
                -queues[..., 1:].reshape(-1, plan.size),
            )

        def predict(plan: Array) -> Outcome:
            key = plan.tobytes()
            if key not in known:
                known.clear()
                known[key] = work_out(plan.reshape(self.scale.shape))
            return known[key]

        return predict

    def _solve(self, predict: Callable[[Array], Outcome], guess: Array) -> tuple[Array, bool]:
        """The plan that SLSQP reaches from `guess`, and whether it converged. The overflows follow the plan in x."""
        size, ramps = guess.size, int(self.limited.sum())
        prices, overflow_slopes = np.full(ramps, OVERFLOW_PRICE), np.tile(np.eye(ramps), (self.problem.steps, 1))
        queue_limits = {
            "type": "ineq",
            "fun": lambda x: (predict(x[:size]).spare + x[size:]).ravel(),
            "jac": lambda x: np.hstack([predict(x[:size]).spare_slopes, overflow_slopes]),
        }
        # SLSQP's first step is the gradient itself. At full size it can leap over the optimum that the guess is for.
        shrink = FIRST_STEP / max(FIRST_STEP, abs(predict(guess).cost_slopes).max())
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")  # by rounding, in SciPy 1.15
            found = minimize(
                lambda x: shrink * (predict(x[:size]).cost + prices @ x[size:]),
                np.append(guess, predict(guess).overflow()),
                jac=lambda x: shrink * np.append(predict(x[:size]).cost_slopes, prices),
                method="SLSQP",
                bounds=[(lowest, 1) for lowest in self.lowest.flat] + [(0, None)] * ramps,
                constraints=[queue_limits] if ramps else [],
                options={"maxiter": self.max_iterations, "ftol": shrink * TOLERANCE},
            )
        if not np.isfinite(found.x).all():
            return guess, False
        return np.clip(found.x[:size].reshape(guess.shape), self.lowest, 1), found.success
