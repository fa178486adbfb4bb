import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctrlflow as cf

s = ct.tf("s")
STAGES = {"time_gap": 1.5, "lag": 0.2, "delay": 0.1}
FORMS = [
    (0.5, 0, 0, 0),
    (0.5, 0.01, 0, 0),
    (0.5, 0, 1.5, 0),
    (0.5, 0.01, 1.5, 0),
    (0.5, 0.01, 1.5, 0.1),
    (0, 0, 1, 0.1),
]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(*[st.sampled_from([0, 0.03, 0.7, 2])] * 4)
def test_its_transfer_function_is_the_formula_with_no_spare_pole(kp, ki, kd, filter):
    found, x = cf.PID(kp, ki, kd, filter).tf(), 0.3 + 0.8j
    assert found(x) == pytest.approx(kp + ki / x + kd * x / (filter * x + 1))
    assert len(found.poles()) == bool(ki) + bool(kd and filter)


@pytest.mark.parametrize("gains", FORMS)
@pytest.mark.parametrize("more", [{"filtered": True}, {"filtered": True, "feedforward": 1, "period": 0.1}, {}])
def test_it_is_judged_as_its_transfer_function_is(gains, more):
    pid = cf.PID(*gains)
    ours, theirs = (cf.SpacingControl(feedback=x, **STAGES, **more) for x in (pid, pid.tf()))
    found, wanted = cf.string_stability(ours.replace(saturation=(-3, 1)), speed=20), cf.string_stability(theirs)
    assert (found.stable, found.plant_stable) == (wanted.stable, wanted.plant_stable)
    assert (found.peak, found.growth_rate) == pytest.approx((wanted.peak, wanted.growth_rate), rel=1e-7)


@pytest.mark.parametrize("period", [None, 0.1])
def test_within_its_limits_it_runs_as_its_transfer_function(period):
    pid, leader = cf.PID(0.5, 0.05, 1.5, 0.1), ([2, 6], [20, 18])
    laws = (
        cf.SpacingControl(feedback=x, saturation=(-3, 2), period=period, filtered=True, **STAGES)
        for x in (pid, pid.tf())
    )
    ours, theirs = (cf.simulate_platoon(law, 2, leader=leader, duration=30) for law in laws)
    np.testing.assert_allclose(ours.speed, theirs.speed, atol=1e-5)
    assert set(ours.states) == {"integral", "filtered_error", "x0"}


@pytest.mark.parametrize("more", [{}, {"filtered": True}, {"filtered": True, "period": 0.05}])
@pytest.mark.parametrize("sign", [1, -1])
def test_its_integrator_does_not_wind_up(more, sign):
    pid, leader = cf.PID(0.3, 0.03, 0.9), ([1, 4], [20, 20 + 6 * sign])
    laws = (cf.SpacingControl(feedback=x, saturation=(-0.4, 0.4), **STAGES, **more) for x in (pid, pid.tf()))
    ours, wound = (cf.simulate_platoon(law.replace(standstill_gap=60), 1, leader=leader, duration=150) for law in laws)
    overshoots = [(-sign * (run.gap[-1] - 60 - 1.5 * run.speed[-1])).max() for run in (ours, wound)]
    assert overshoots[0] < overshoots[1] / 2
    is_past = sign * ours.command[-1] > 0.46
    pushes = is_past[1:] & is_past[:-1] & (sign * (ours.gap[-1] - 60 - 1.5 * ours.speed[-1])[:-1] > 0.5)
    assert pushes.sum() > 20
    assert (sign * np.diff(ours.states["integral"][-1])[pushes]).max() < 1e-6


def test_its_integrator_takes_up_a_load():
    truck = cf.Powertrain(mass=25e3, drag_area=5.7, rolling=0.006, engine_lag=0.5, brake_lag=0.3, grade=0.01)
    law = cf.SpacingControl(feedback=cf.PID(0.3, 0.01, 0.9), filtered=True, time_gap=3, drivetrain=truck)
    assert law.replace(saturation=(-3, 1)).equilibrium(speed=20).gap == pytest.approx(62)
    assert law.replace(ki=0).equilibrium(speed=20).gap == pytest.approx(62 + 9.81 * 0.01 / 0.3)


def test_its_gains_go_by_name():
    law = cf.SpacingControl(feedback=cf.PID(0.5, 0.01, 1.5), filtered=True, **STAGES)
    assert law.replace(kp=1, **{"feedback.filter": 0.1}).feedback == cf.PID(1, 0.01, 1.5, 0.1)
    assert law.replace(**{"feedback.gain": 2}).feedback == cf.PID(1, 0.02, 3)
    assert pickle.loads(pickle.dumps(law)) == law
    assert cf.stability_map(law, {"kp": [0.5], "ki": [0.01]})._labels == ("kp (1/s²)", "ki (1/s³)")
    assert cf.tune(law, {"kp": (0.1, 2), "time_gap": (0.5, 3)}, objective="time_gap").law.feedback.ki == 0.01


def test_a_fit_recovers_its_gains():
    law = cf.SpacingControl(feedback=cf.PID(0.4, 0, 1.1), filtered=True, time_gap=1.5, lag=0.3)
    run = cf.simulate_platoon(law, 1, leader=([5, 10, 25, 32], [20, 15, 15, 21]), duration=60)
    found = cf.fit(law.replace(kp=0.2, kd=0.6), run, free=["kp", "kd"]).law.feedback
    assert (found.kp, found.kd) == pytest.approx((0.4, 1.1), rel=1e-2)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cf.PID(1, filter=-1), "filter"),
        (lambda: cf.PID(np.nan), "kp"),
        (lambda: cf.PID(kp=1, kf=2), "kf"),
        (lambda: cf.SpacingControl(feedback=1, feedforward=cf.PID(1), time_gap=1), "feedforward=PID"),
        (lambda: cf.OVM(control=cf.PID(1)), "SpacingControl"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


@pytest.mark.parametrize("feedback", [cf.PID(0.5, 0.01, 1.5, 0.1), 0.5 + 1.5 * s, 0.5])
def test_the_locus_of_the_feedbacks_gain_is_the_classical_one(feedback):
    law = cf.SpacingControl(feedback=feedback, time_gap=1.5, lag=0.2, filtered=True)
    gains = np.array([0.3, 1, 4])
    found, wanted = cf.root_locus(law, "feedback.gain", gains), ct.root_locus_map(law.loop(), gains)
    for ours, theirs in zip(found.poles, wanted.loci):
        np.testing.assert_allclose(np.sort_complex(ours.round(7)), np.sort_complex(theirs.round(7)), atol=1e-5)
