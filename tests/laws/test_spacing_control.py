"""An engineer's own feedback and feedforward, in every tool."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pytest

import ctrlflow as cf

s = ct.tf("s")
PID = 0.3 + 0.02 / s + 0.8 * s
OMEGA = np.array([0.05, 0.7, 4])
STAGES = {"time_gap": 1.0, "lag": 0.1, "delay": 0.2, "link_delay": 0.02}
MEASURED = ct.tf([0.1, 0.8], [0.05, 1], inputs="a_lead")
LAWS = {
    "number": cf.SpacingControl(feedback=0.6, time_gap=2, lag=0.1),
    "pid": cf.SpacingControl(feedback=PID, time_gap=1, lag=0.5, delay=0.1),
    "pd with no lag": cf.SpacingControl(feedback=0.3 + 0.8 * s, time_gap=1),
    "state space": cf.SpacingControl(feedback=ct.ss((0.2 + 0.7 * s) / (0.05 * s + 1)), feedforward=0.5, **STAGES),
    "filtered": cf.SpacingControl(feedback=PID, feedforward=1, filtered=True, **STAGES),
    "measured": cf.SpacingControl(feedback=PID, feedforward=MEASURED, filtered=True, **STAGES),
    "inverse": cf.SpacingControl(
        feedback=PID, feedforward=ct.tf([0.1, 1], 1, inputs="a_lead"), filtered=True, **STAGES
    ),
}


def by_hand(law, x):
    def value(system):
        return system(x) if isinstance(system, ct.LTI) else system or 0

    drive, policy = np.exp(-law.delay * x) / (law.lag * x + 1), law.time_gap * x + 1
    shaped = policy if law.filtered else 1
    loop = value(law.feedback) * drive / x**2 / shaped
    heard = drive if getattr(law.feedforward, "input_labels", None) == ["a_lead"] else 1
    return (loop + value(law.feedforward) * heard * np.exp(-law.link_delay * x) / shaped) / (1 + policy * loop)


@pytest.mark.parametrize("name", LAWS)
def test_the_linear_model_is_the_books(name):
    law = LAWS[name]
    assert law.linearize()(1j * OMEGA) == pytest.approx(by_hand(law, 1j * OMEGA))
    assert law.equilibrium(speed=20).gap == pytest.approx(2 + 20 * law.time_gap)
    peak = abs(by_hand(law, 1j * np.geomspace(1e-4, 100, 20000))).max()
    assert cf.string_stability(law).peak == pytest.approx(peak, rel=1e-6)
    assert pickle.loads(pickle.dumps(law)).linearize()(1j) == law.linearize()(1j)


DIGITAL = ct.c2d((0.2 + 0.7 * s) / (0.02 * s + 1), 0.1, "tustin")  # with a pole left of z = 0


@pytest.mark.parametrize(
    "law",
    [
        *(LAWS[name].replace(period=period) for name in ("pid", "pd with no lag", "inverse") for period in (None, 0.1)),
        LAWS["state space"],
        LAWS["measured"].replace(feedback=DIGITAL, period=0.1),
    ],
)
def test_a_run_agrees_with_the_linear_model(law):
    period = law.period
    run = cf.simulate_platoon(law, 3, leader=lambda t: 20 + np.sin(0.7 * t), duration=250, output_step=0.1)
    late = run.time > 200
    basis = np.transpose([np.sin(0.7 * run.time), np.cos(0.7 * run.time), run.time**0])[late]
    swings = np.hypot(*np.linalg.lstsq(basis, run.speed[:, late].T)[0][:2])
    gain = abs(cf.platoon([law] * 3)(np.exp(0.07j) if period else 0.7j))[:3, 0]
    assert swings[3] / swings[2] == pytest.approx(gain[2] / gain[1], rel=1e-4)


def test_a_discrete_feedback_is_used_as_it_is():
    law = cf.SpacingControl(feedback=DIGITAL, filtered=True, period=0.1, **STAGES)
    plant = ct.c2d(cf.delay(0.2) * (s + 1) / (s**2 * (0.1 * s + 1)), 0.1)
    z = np.exp(0.1j * OMEGA)
    assert law.loop()(z) == pytest.approx(DIGITAL(z) * ct.c2d(1 / (s + 1), 0.1)(z) * plant(z))
    found = cf.stability_map(law, {"period": [0.1, 0.2], "time_gap": [1, 4]})
    assert found.valid.tolist() == [[True, True], [False, False]] and found.string_stable[0].tolist() == [False, True]


@pytest.mark.parametrize("period", [None, 0.1])
def test_it_is_cacc(period):
    own = cf.SpacingControl(feedback=0.2 + 0.7 * s, feedforward=1, filtered=True, period=period, **STAGES)
    cacc = cf.CACC(kp=0.2, kd=0.7, period=period, standstill_gap=2, **STAGES)
    runs = [cf.simulate_platoon(law, 4, leader=([0, 5, 10], [20, 20, 12]), duration=40) for law in (own, cacc)]
    assert runs[0].gap[1:] == pytest.approx(runs[1].gap[1:], abs=1e-5)
    assert cf.ring_stability(own, 10).growth_rate == pytest.approx(cf.ring_stability(cacc, 10).growth_rate)
    assert cf.max_ring_size(own.replace(time_gap=0.2)) == cf.max_ring_size(cacc.replace(time_gap=0.2))
    shares = [cf.min_share(law, cf.OVM(period=period), speed=5) for law in (own, cacc)]
    assert shares[0] == pytest.approx(shares[1])


@pytest.mark.parametrize("forward, least", [(1, 0.252166), (None, 10**0.5)])
def test_least_time_gaps(forward, least):
    law = cf.SpacingControl(feedback=0.2 + 0.7 * s, feedforward=forward, filtered=True, **STAGES)
    assert cf.stable_range(law, "time_gap", (0.1, 5))[0][0] == pytest.approx(least, rel=3e-6)


def test_pd_on_the_errors_rate_reaches_its_bound():
    law = cf.SpacingControl(feedback=2 + 1.98 * s, time_gap=1, lag=0.5, delay=0.2)
    assert cf.stable_range(law, "time_gap", (0.8, 1.01))[0][0] == pytest.approx(1, abs=1e-5)
    assert cf.margins(law).peak_sensitivity > 1


@pytest.mark.parametrize("name, first", [("number", "feedback"), ("filtered", "feedforward"), ("inverse", "lag")])
def test_maps_agree_with_verdicts(name, first):
    axes = {first: [0.1, 0.5, 0.95], "time_gap": [0.2, 0.6, 1.5, 4]}
    with ThreadPoolExecutor(1) as pool:
        found = cf.stability_map(LAWS[name], axes, executor=pool)
    wanted = [
        [cf.string_stability(LAWS[name].replace(**{first: x}, time_gap=h)).stable for h in axes["time_gap"]]
        for x in axes[first]
    ]
    assert found.string_stable.tolist() == wanted and np.any(wanted) and not np.all(wanted)


def test_fit_finds_the_time_gap_and_the_lag():
    law = LAWS["pid"]
    run = cf.simulate_platoon(law, 1, leader=([0, 9, 20, 31, 45, 60], [20, 20, 15, 22, 18, 18]), output_step=0.1)
    found = cf.fit(law.replace(time_gap=1.5, lag=0.3), run, 1, free=["time_gap", "lag"]).law
    assert (found.time_gap, found.lag) == pytest.approx((1, 0.5), rel=0.02)


def test_an_unstable_state_of_the_controller_is_not_hidden():
    assert not cf.string_stability(LAWS["filtered"].replace(feedforward=ct.tf([1, -1], [1, -1])))
    assert not cf.string_stability(LAWS["filtered"].replace(feedback=PID * ct.tf([1, -1], [1, -1])))


@pytest.mark.parametrize(
    "fields, error, text",
    [
        ({"feedback": s**2}, ValueError, "improper by 2"),
        ({"feedback": "pid"}, TypeError, "no rational system"),
        ({"feedback": cf.delay(1)}, TypeError, "delay="),
        ({"feedback": ct.tf(1, [1, 0.5], 0.1)}, ValueError, "same period"),
        ({"feedback": ct.tf([1, 0], 1, 0.1), "period": 0.1}, ValueError, "before it is taken"),
        ({"feedback": ct.rss(2, 1, 2)}, ValueError, "one of each"),
        ({"feedback": np.nan}, ValueError, "feedback"),
        ({"feedback": ct.tf(np.inf, [1, 1])}, ValueError, "NaN or infinity"),
        ({"feedforward": s + 1}, ValueError, "filtered=True"),
        ({"filtered": True, "time_gap": 0}, ValueError, "time_gap=0"),
        ({"filtered": "yes"}, TypeError, "filtered"),
        ({"feedback": ct.rss(21)}, ValueError, "limit of 20"),
    ],
)
def test_bad_fields(fields, error, text):
    with pytest.raises(error, match=text):
        cf.SpacingControl(**{"feedback": 1, "time_gap": 1} | fields)
