"""One automated car on a ring: optimal control after Zheng, Wang and Li, and the FollowerStopper."""

import control as ct
import numpy as np
import pytest
from cases import TREIBER, CosinePolicy, farthest

import ctrlflow as cf

HUMAN, COASTING = CosinePolicy(), cf.ACC(gap_gain=0, speed_gain=0, time_gap=0)
HUMANS = [HUMAN] * 19
PLANT = cf.ring([COASTING, *HUMANS], reduced=True, speed=15, controlled=range(20))


def optimal(gap_weight=0.03, speed_weight=0.15):
    weights = np.diag([speed_weight] * 20 + [gap_weight] * 20)
    return ct.lqr(PLANT[:, "u[0]"], (q := PLANT.C.T @ weights @ PLANT.C) / 2 + q.T / 2, 1)


@pytest.mark.parametrize(
    ("weights", "cost", "decay", "gains"),
    [
        ((0.03, 0.15), 4.35547, 0.195711, (-0.166646, 1.19230, -0.0147691, 0.121295)),
        ((0.03**2, 0.15**2), 1.01128, 0.251873, (-0.0302043, 0.591106, -0.000837256, -0.00255641)),
    ],
)
def test_the_optimal_gain_becomes_a_law(weights, cost, decay, gains):
    assert cf.ring_stability(HUMAN, 20, speed=15).growth_rate == pytest.approx(0.0269085, rel=5e-6)
    gain, riccati, poles = optimal(*weights)
    noise = PLANT.B[:, 1:]
    assert (PLANT.nstates, np.trace(noise.T @ riccati @ noise)) == (39, pytest.approx(cost, rel=5e-6))
    control = cf.control_from(gain, PLANT, 0)
    named = dict(zip(control.input_labels, -control.D[0]))
    assert [named[name] for name in ("gap", "v", "v_ahead[1]", "v_behind[1]")] == pytest.approx(gains, rel=5e-6)
    verdict = cf.ring_stability([COASTING.replace(control=control), *HUMANS], speed=15)
    assert verdict.growth_rate == pytest.approx(-decay, rel=5e-6)
    assert len(verdict.poles) == 39 and farthest(poles[:3], verdict.poles) < 1e-3


def test_the_same_design_with_a_delay_a_lag_and_a_saturation():
    control = cf.control_from(optimal()[0], PLANT, 0)
    car = COASTING.replace(control=control, delay=0.2, lag=0.3, saturation=(-3, 2))
    verdict, composed = cf.ring_stability([car, *HUMANS], speed=15), cf.ring([car, *HUMANS], reduced=True, speed=15)
    assert verdict.stable
    assert verdict.growth_rate == pytest.approx(ct.poles(composed.pade(5)).real.max(), rel=1e-5)
    assert not cf.ring_stability([car.replace(delay=1.5), *HUMANS], speed=15)
    speeds = 15 - 6.0 * np.eye(20)[17]
    run = cf.simulate_ring([car, *HUMANS], length=410, duration=150, initial_speeds=speeds)
    np.testing.assert_allclose(run.speed[:, -1], 15, atol=1e-4)


@pytest.mark.parametrize("vehicle", [0, 3])
def test_an_output_feedback_from_h2syn(vehicle):
    plant = cf.ring(HUMAN.replace(lag=0.1), 6, reduced=True, speed=15, controlled=range(6))
    b, c = plant.B[:, 1:], plant.C
    # The inputs are noise on each car and on each sensor, and then the command. The outputs are the costs, and then y.
    d = np.block([[np.zeros((12, 19))], [np.eye(1, 19, 18)], [0.1 * np.eye(12, 19, 6)]])
    problem = ct.ss(plant.A, np.hstack([b, np.zeros((17, 12)), b[:, [vehicle]]]), np.vstack([c, 0 * c[:1], c]), d)
    controller = ct.h2syn(problem, 12, 1)
    laws = [HUMAN.replace(lag=0.1)] * 6
    laws[vehicle] = laws[0].replace(control=cf.control_from(controller, plant, vehicle))
    wanted = ct.poles(problem.lft(controller)).real.max()
    assert cf.ring_stability(laws, speed=15).growth_rate == pytest.approx(wanted, rel=1e-6)


def test_a_gain_for_a_platoon():
    plant = cf.platoon(HUMAN, 4, speed=15, controlled=[2])
    gain, _, poles = ct.lqr(plant[:, "u[2]"], np.eye(8), 1)
    laws = [HUMAN, HUMAN.replace(control=cf.control_from(gain, plant, 2)), HUMAN, HUMAN]
    assert cf.string_stability(laws, speed=15).growth_rate == pytest.approx(poles.real.max(), rel=1e-5)


LAGGED = cf.ring(HUMAN.replace(lag=0.1), 3, speed=15, controlled=[0])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones(39), ct.rss(2), 0), "has no vehicles' speeds and gaps"),
        ((np.ones(39), PLANT, 20), "vehicle=20 is not in the plant"),
        ((np.ones(40), PLANT, 0), "design has shape"),
        ((np.ones(9), LAGGED, 0), "states that the speeds and the gaps don't tell"),
        ((ct.rss(2, 1, 3), PLANT, 0), "design has 3 inputs"),
        ((np.ones(6), cf.ring(HUMAN.replace(delay=0.1), 3, speed=15), 0), "plant has delays"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cf.control_from(*arguments)


def test_the_follower_stoppers_wanted_speeds():
    law = cf.FollowerStopper(desired_speed=4.5)
    assert [4 + 0.5 * law.acceleration(gap, 4, 3) for gap in (4, 5.5, 6.5, 8)] == pytest.approx([0, 24 / 11, 3.9, 4.5])
    with pytest.raises(ValueError, match="edges cross"):
        law.replace(brakes=(1, 2, 3))
    with pytest.raises(ValueError, match="kink"):
        cf.string_stability(law, speed=3)


@pytest.mark.filterwarnings("error")
def test_the_follower_stopper_clears_a_formed_wave():
    def speeds(run, start):
        return run.speed[:, (run.time > start + 1e-9) & (run.time < start + 100.1)]

    gaps = 150 / 22 + np.eye(22)[1] - np.eye(22)[0]
    jam = cf.simulate_ring(TREIBER, 22, initial_gaps=gaps, duration=600, output_step=0.5)
    late = speeds(jam, 500)
    assert (late.std(), late.mean(), late.max(), late.min()) == pytest.approx((3.625, 3.198, 10.36, 0), abs=0.005)

    def take_over(desired_speed):
        laws = [cf.FollowerStopper(desired_speed=desired_speed, saturation=(-3, 1.5))] + [TREIBER] * 21
        start = {"initial_gaps": jam.gap[:, -1], "initial_speeds": jam.speed[:, -1]}
        return cf.simulate_ring(laws, duration=300, output_step=0.5, **start)

    run = take_over(4)
    assert (speeds(run, 0).std(), run.gap[:, 1:201].min()) == pytest.approx((2.652, 1.757), abs=5e-4)
    assert speeds(run, 100).std() == pytest.approx(0.73, abs=0.005)
    assert speeds(run, 200).std() < 1e-6
    assert (speeds(run, 200).mean(), run.gap[0, -1]) == pytest.approx((4, 23.9801), abs=5e-5)
    wave = speeds(take_over(4.5), 200)
    assert (wave.std(), wave.mean()) == pytest.approx((2.730, 3.324), abs=5e-4)
