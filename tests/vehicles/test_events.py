"""Disturbances, vehicles that leave, and outages for some."""

import control as ct
import numpy as np
import pytest
from real_cars import TRUCK_ACC, Filtered, MeanGap, Predictor, Sensed

import ctrlflow as cf

ACC = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.2, lag=0.2)
CACC = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1)
STEADY, SLOWING = ([0, 20], [20, 20]), ([2, 8, 20], [20, 14, 14])


@pytest.mark.parametrize("car", [ACC, CACC, CACC.replace(period=0.1)])
def test_a_disturbance_is_the_linear_models_input(car):
    push = [1, 2, 4], [0, 0.5, -0.2]
    options = {"leader": STEADY, "output_step": 0.1}
    run = cf.simulate_platoon(car, 3, disturbances={2: push}, **options)
    system = cf.platoon(car, 3, controlled=[2])
    linear = ct.forced_response(system, run.time, [0 * run.time, np.interp(run.time, *push)]).outputs
    np.testing.assert_allclose(run.speed[1:] - 20, linear[:3], atol=1e-6)
    again = cf.simulate_platoon(car, 3, disturbances={2: lambda t: np.interp(t, *push)}, **options)
    np.testing.assert_allclose(again.speed, run.speed, atol=1e-5)


def test_disturbances_on_a_ring_and_on_bang_bang():
    run = cf.simulate_ring(ACC, 4, duration=200, initial_gaps=26, disturbances={0: lambda t: 0.4, 2: ([0], [-0.4])})
    assert run.gap[:, -1] == pytest.approx([24, 26, 28, 26], abs=1e-4)
    stairs = cf.BangBang(thresholds=[1], speeds=[0, 1], accel=1, brake=1)
    pushed = cf.simulate_platoon(stairs, 1, leader=([0, 1], [1, 1]), disturbances={1: lambda t: 3}, initial_gaps=9)
    assert pushed.speed[1, -1] == pytest.approx(3, abs=0.01)


def test_after_a_cut_out_the_next_follows_as_from_a_new_start():
    options = {"vehicle_length": 5, "output_step": 0.1}
    run = cf.simulate_platoon(ACC, 3, leader=STEADY, events=[cf.CutOut(time=5, vehicle=2)], **options)
    assert np.isnan(run.speed[2, 50:]).all() and np.isfinite(run.speed[2, :50]).all()
    wanted = cf.simulate_platoon(ACC, 2, leader=([0, 15], [20, 20]), initial_gaps=[26, 57], **options)
    np.testing.assert_allclose(run.gap[[1, 3], 50:], wanted.gap[1:], atol=1e-6)
    np.testing.assert_allclose(run.position[3, 50:], wanted.position[2] + 100, atol=1e-6)
    assert run.cut_outs == (cf.Incident(2, 5),) and "cut-out by vehicle 2 at 5 s" in str(run)
    table = run.safety()
    assert table.loc[3, "min_time_to_collision"] == pytest.approx(wanted.safety().loc[2, "min_time_to_collision"])
    assert table.loc[2, "min_gap"] == pytest.approx(26) and run.plot().lines.size and run.plot_spacetime()


@pytest.mark.parametrize(
    "car",
    [
        TRUCK_ACC.replace(mass=30e3),
        Filtered(period=0.1, delay=0.25),
        MeanGap(),
        MeanGap(period=0.1),
        Predictor(delay=0.4),
        Sensed(period=0.02, radar_period=0.05, radio_period=0.1, share=0.9),
    ],
    ids=lambda car: type(car).__name__,
)
def test_changes_of_lane_behind_a_vehicle_leave_it_alone(car):
    newcomer = cf.CutIn(time=4, vehicle=4, gap=5, speed=18, law=car)
    events = [newcomer, cf.CutOut(time=4, vehicle=4), cf.CutOut(time=6.05, vehicle=3), cf.CutOut(time=9, vehicle=5)]
    run, wanted = (cf.simulate_platoon(car, 4, leader=SLOWING, events=own, output_step=0.1) for own in (events, []))
    np.testing.assert_allclose(run.speed[:3], wanted.speed[:3], atol=1e-5)
    assert np.isfinite(run.speed).sum(1).tolist() == [201, 201, 201, 61, 40, 50]
    for name, history in run.states.items():
        np.testing.assert_allclose(history[1:3], wanted.states[name][1:3], rtol=1e-5, atol=1e-4 * abs(history[1]).max())


@pytest.mark.parametrize("vehicle", [0, 1, 3])
def test_a_cut_out_from_a_ring(vehicle):
    event = cf.CutOut(time=5, vehicle=vehicle)
    run = cf.simulate_ring(ACC, 4, length=124, duration=200, vehicle_length=5, events=[event])
    stays = np.arange(4) != vehicle
    assert run.gap[stays, -1] == pytest.approx([109 / 3] * 3, abs=1e-3)
    np.testing.assert_allclose(np.diff(run.position[stays]) / 0.1, run.speed[stays, 1:], atol=0.5)
    assert run.waves() is not None


def test_a_collision_before_a_cut_out_is_kept():
    car = ACC.replace(saturation=(-1, 1))
    run = cf.simulate_platoon(car, 2, leader=([0, 2, 20], [20, 0, 0]), events=[cf.CutOut(time=9, vehicle=1)])
    assert run.collisions[0].vehicle == 1
    assert cf.brake_test(ACC.replace(time_gap=2), 3, speed=20, brake=3, events=[cf.CutOut(time=1, vehicle=1)]).safe


@pytest.mark.parametrize("stages", [{}, {"period": 0.1}, {"link_period": 0.2}, {"period": 0.1, "link_period": 0.2}])
def test_an_outage_for_some(stages):
    def run(*events):
        return cf.simulate_platoon(CACC.replace(**stages), 2, leader=SLOWING, events=events).gap[1:]

    none, last, both = run(), run(cf.Outage(1, 9, vehicles=[2])), run(cf.Outage(1, 9))
    np.testing.assert_allclose(last[0], none[0], atol=1e-5)
    assert last[1].min() < none[1].min() - 1
    np.testing.assert_allclose(run(cf.Outage(1, 9, [1]), cf.Outage(1, 9, 2)), both, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": [cf.CutOut(time=1, vehicle=0)]}, "follows nobody"),
        ({"events": [cf.CutOut(time=1, vehicle=1), cf.CutOut(time=2, vehicle=1)]}, "hasn't left"),
        ({"events": [cf.CutOut(time=1, vehicle=1), cf.CutOut(time=2, vehicle=2)]}, "last follower"),
        ({"events": [cf.CutOut(time=99, vehicle=1)]}, "after the run ends"),
        ({"events": [cf.Outage(1, 2, [3])]}, "vehicle 3, which is no follower"),
        ({"events": [cf.Outage(1, 2, [2])]}, "would change nothing"),
        ({"disturbances": {0: ([0], [1])}}, "vehicle 0, which is no follower"),
        ({"disturbances": {1: 0.5}}, r"disturbances\[1\]=0.5 is not a value profile"),
        ({"disturbances": {1: lambda t: np.nan}}, "not finite"),
        ({"disturbances": [1]}, "is no dict"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cf.simulate_platoon([CACC, ACC], leader=STEADY, **options)


def test_a_run_with_a_cut_out_is_no_recording():
    run = cf.simulate_platoon(ACC, 2, leader=SLOWING, events=[cf.CutOut(time=5, vehicle=1)])
    with pytest.raises(ValueError, match="cuts out at t=5"):
        cf.fit(ACC, run)
