"""Predictive control: what it gains, its gradients, and what it does when it can't succeed."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult, minimize_scalar

import ctrlflow as cf
from ctrlflow.freeway import planner

ROAD = cf.Metanet()
PEAK = {"steps": 90, "initial_density": 25, "inflow": 3500, "on_ramp_flow": {4: 1500}}


@pytest.mark.parametrize(
    ("metering", "control", "lowest", "highest"),
    [
        ("cap", cf.FreewayMPC(signs=False, queue_limit=100), 1360, 1370),
        ("share", cf.FreewayMPC(signs=False, queue_limit=100, moves=3), 1360, 1370),
        ("cap", cf.FreewayMPC(queue_limit=100), 1220, 1240),
        ("share", cf.FreewayMPC(queue_limit=100), 1220, 1240),
    ],
)
def test_the_benchmark(rush_hour, metering, control, lowest, highest):
    run = cf.simulate_freeway(ROAD.replace(metering=metering), control=control, **rush_hour)
    assert lowest <= run.total_time_spent <= highest
    assert 99.9 < run.ramp_queue[4].max() <= 100
    assert run.failures == () and run.limits == ()
    assert run.command[1:].min() == pytest.approx(20 if control.signs else 102)
    assert not np.ptp(run.command.reshape(3, 150, 6), axis=2).any()


def test_one_move_is_the_best_by_a_search_on_the_equations(metanet):
    road, start = ROAD.replace(metering="share"), [25.0] * 6 + [70] * 6 + [0, 0]

    def cost(rate):
        state, spent = start, 0
        for _ in range(90):
            state = metanet(road, state, np.array([3500, 1500]), rate, [102, 102])[0]
            spent += (2 * state[:6].sum() + state[12:].sum()) / 360
        return spent + 0.4 * (1 - rate) ** 2

    best = minimize_scalar(cost, bounds=(0, 1), options={"xatol": 1e-4})
    control = cf.FreewayMPC(signs=False, horizon=15, moves=1)
    run = cf.simulate_freeway(road, control=control, **PEAK | {"steps": 1, "initial_speed": 70})
    assert 0.05 < best.x < 0.95 and run.meter_rate[4][0] == pytest.approx(best.x, abs=2e-3)


@given(st.integers(0, 2**32), st.sampled_from(["cap", "share"]), st.booleans())
def test_the_gradients_meet_differences_on_every_branch(seed, metering, signs):
    rng = np.random.default_rng(seed)
    road = cf.Metanet(
        rng.uniform(0.4, 1, 5),
        rng.integers(1, 4, 5),
        {0: 1500, 3: 2000},
        {2: 0.2},
        [0, 2],
        metering=metering,
        jam_density=rng.uniform(60, 120),
        exit_density=rng.choice([None, 50]),
    )
    control = cf.FreewayMPC(signs, {3: 10}, period=3 * road.time_step, horizon=4, moves=2)
    state = np.concatenate([rng.uniform(5, 60, 5), rng.uniform(5, 100, 5), rng.uniform(0, 10, 3)])
    plan = rng.uniform(0.2, 1, (2, 4 if signs else 2))
    predict = control._planner(road, [])._predictor(state, rng.uniform(0, [5000, 1500, 2000], (12, 3)), plan[1])

    def values(plan):
        return np.append(predict(plan).cost, predict(plan).spare)

    nudges = 1e-7 * np.eye(plan.size).reshape(-1, *plan.shape)
    differences = np.transpose([values(plan + nudge) - values(plan - nudge) for nudge in nudges]) / 2e-7
    assert_allclose(np.vstack([predict(plan).cost_slopes, predict(plan).spare_slopes]), differences, atol=1e-5)


def test_a_ramp_that_must_overflow_is_reported_and_the_other_keeps_its_limit():
    road = cf.Metanet(on_ramps={1: 300, 4: 2000})
    traffic = PEAK | {"inflow": 3200, "on_ramp_flow": {1: 700, 4: 1500}}
    with pytest.warns(UserWarning, match="found no plan that keeps the queue limit"):
        run = cf.simulate_freeway(road, control=cf.FreewayMPC(signs=False, queue_limit=50), **traffic)
    assert run.meter_rate[1][6:] == pytest.approx(1) and 49 < run.ramp_queue[4].max() <= 50
    assert run.failures[0][0] == 6  # the first plan that reaches the 45th step


def test_a_queue_limit_of_zero_is_kept_without_complaint():
    run = cf.simulate_freeway(ROAD, control=cf.FreewayMPC(queue_limit=0), **PEAK | {"on_ramp_flow": {4: 800}})
    assert run.ramp_queue[4].max() < 1e-6 and run.failures == ()


def test_solves_cut_short_are_reported_and_keep_the_queue_limit():
    with pytest.warns(UserWarning, match="didn't converge"):
        run = cf.simulate_freeway(ROAD, control=cf.FreewayMPC(queue_limit=50, max_iterations=1), **PEAK)
    assert run.failures and run.ramp_queue[4].max() <= 50 and "didn't converge" in str(run)


@pytest.mark.parametrize("limit", [50, None])
@pytest.mark.parametrize("answer", [np.nan, 0.0])
def test_a_solver_that_breaks_down_leaves_a_safe_plan(monkeypatch, answer, limit):
    solve, calls = planner.minimize, iter(range(1000))

    def break_after_two_plans(cost, start, **options):
        broken = OptimizeResult(x=np.full(len(start), answer), success=False)
        return solve(cost, start, **options) if next(calls) < 4 else broken

    monkeypatch.setattr(planner, "minimize", break_after_two_plans)
    with pytest.warns(UserWarning, match="From step 12 on.*didn't converge in 13 periods"):
        run = cf.simulate_freeway(ROAD, control=cf.FreewayMPC(signs=False, queue_limit=limit), **PEAK)
    assert run.total_time_spent <= cf.simulate_freeway(ROAD, **PEAK).total_time_spent
    assert run.ramp_queue[4].max() <= 50 if limit else run.meter_rate[4][12] < 1


def test_it_plans_with_its_own_model():
    roomy = cf.FreewayMPC(signs=False, model=ROAD.replace(critical_density=100))
    assert cf.simulate_freeway(ROAD, control=roomy, **PEAK).meter_rate[4].min() == pytest.approx(1)
    assert cf.simulate_freeway(ROAD, control=roomy.replace(model=None), **PEAK).meter_rate[4].min() < 0.5


def test_it_can_set_signs_on_a_road_with_no_ramp():
    road = cf.Metanet(lanes=[3, 3, 3, 3, 2, 2], on_ramps={})
    traffic = {"steps": 120, "initial_density": 20, "inflow": 4800}
    run = cf.simulate_freeway(road, control=cf.FreewayMPC(queue_limit=10, horizon=12), **traffic)
    assert run.total_time_spent < cf.simulate_freeway(road, **traffic).total_time_spent and run.failures == ()
