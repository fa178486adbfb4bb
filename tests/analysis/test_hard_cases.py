"""Designs on which a verdict is easily wrong, slow or refused."""

import math

import control as ct
import numpy as np
import pytest
from cases import CAR, PLOEG, at

import ctrlflow as cf

FOLLOWER = ct.tf([1.1, 0.2], [0.1, 1, 1.46, 0.2])
CALM = cf.ACC(gap_gain=0.2, speed_gain=0.8, time_gap=1.5)
s = ct.tf("s")


def test_a_low_hump_behind_a_delay():
    law = cf.OVM(sensitivity=1.2, control=cf.SpeedFeedback(1.0), delay=0.14, lag=0.9)
    for given, point in ((law.linearize(gap=26), {}), (law, {"gap": 26})):
        verdict = cf.string_stability(given, **point)
        assert not verdict
        assert (verdict.peak, verdict.peak_omega) == (
            pytest.approx(1.000282, abs=1e-6),
            pytest.approx(1.4467, abs=1e-4),
        )
        assert cf.ring_stability(given, 4, **point).growth_rate == pytest.approx(1.096e-5, rel=1e-3)
        assert cf.max_ring_size(given, **point) == 3


def test_growth_between_the_samples():
    laws = [cf.RelativeSpeed(time_constant=0.55, period=1), cf.RelativeSpeed(time_constant=2.2, period=1, delay=0.5)]
    run = cf.simulate_platoon(laws, leader=lambda t: 10 + 0.1 * np.cos(np.pi * t), duration=200, output_step=0.01)
    assert np.ptp(run.speed[2, -400:]) / 0.2 == pytest.approx(2.27, abs=0.005)
    for line in (laws, [law.linearize() for law in laws]):
        verdict = cf.string_stability(line)
        assert not verdict
        assert (verdict.peak, verdict.peak_omega) == pytest.approx((2.27, np.pi), abs=0.005)
    assert "at the sampling instants" in str(cf.string_stability([ct.tf(law.linearize()) for law in laws]))


def by_interconnection():
    control = ct.ss([], [], [], [[0.2, -1.1, 0.8]], inputs=["gap", "v", "v_lead"], outputs="u")
    car = ct.ss([[0, 0], [-1, 0]], np.eye(2), np.eye(2), 0, inputs=["u", "v_lead"], outputs=["v", "gap"])
    return ct.interconnect([control, car], inputs="v_lead", outputs="v")


@pytest.mark.parametrize(
    ("convert", "exact"),
    [
        (lambda: ct.ss(FOLLOWER), FOLLOWER),
        (lambda: ct.feedback(ct.ss(ct.minreal(FOLLOWER / (1 - FOLLOWER), verbose=False))), FOLLOWER),
        (lambda: ct.balred(ct.ss(FOLLOWER / (1e-5 * s + 1)), 3, "matchdc"), FOLLOWER),
        (lambda: ct.c2d(ct.ss(FOLLOWER), 1e-3, "bilinear"), FOLLOWER),
        (lambda: ct.linearize(CALM.nlsys(speed=20), [20, 32], [20])[0, 0], CALM.linearize()),
        (by_interconnection, CALM.linearize()),
    ],
)
def test_a_converted_model_has_the_verdict_of_the_system_it_stands_for(convert, exact):
    model = convert()
    assert cf.string_stability(model)
    assert cf.max_ring_size(model) == math.inf
    assert cf.ring_stability(model, 10).growth_rate == pytest.approx(cf.ring_stability(exact, 10).growth_rate, rel=1e-3)
    assert cf.platoon(model, 2).output_labels[-1] == "gap[2]"
    assert ct.poles(cf.ring(model, 3, reduced=True)).size == 3 * model.nstates - 1
    if not model.dt:
        human = cf.OVM().linearize(gap=15)
        assert cf.min_share(model, human) == pytest.approx(cf.min_share(exact, human), rel=1e-3)


def test_the_decay_of_a_converted_ring():
    assert cf.ring_stability(ct.ss(FOLLOWER), 10).growth_rate == pytest.approx(-0.16329, abs=1e-5)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("cheap", [0.3, 1, 3])
def test_a_loop_closed_round_an_h_infinity_controller(cheap):
    """Its very fast pole and its rounding must not decide the verdict."""
    car = ct.tf(1, [0.1, 1, 0])
    controller = ct.mixsyn(
        ct.ss(1 / ((s + 1e-3) * (0.1 * s + 1))), ct.ss((0.5 * s + 0.3) / (s + 1e-3)), ct.ss([], [], [], cheap)
    )[0]
    for late in (1, cf.delay(0.1)):
        closed = ct.feedback(ct.ss(car) * controller * late)
        peak = abs(at(closed, np.geomspace(1e-3, 100, 5000))).max()
        verdict = cf.string_stability(closed)
        assert verdict.plant_stable
        assert verdict.stable == (peak < 1)
        assert verdict.peak == pytest.approx(max(peak, 1), rel=1e-6)


def test_a_gain_near_one_is_taken_as_one_and_the_verdict_says_so():
    near = FOLLOWER * (1 + 3e-7)
    assert "1 + 3e-07 at zero frequency is taken as 1" in str(cf.string_stability(near))
    assert "taken as 1" in str(cf.ring_stability(near, 10))
    assert "taken as 1" not in str(cf.string_stability(ct.ss(FOLLOWER)))
    assert not cf.string_stability(FOLLOWER * (1 + 2e-6))
    assert not cf.string_stability(near, dc_tolerance=0)
    assert not cf.ring_stability(near, 10, dc_tolerance=0)
    assert cf.max_ring_size(near, dc_tolerance=0) == 0
    assert cf.min_share(near, near, dc_tolerance=0) == math.inf
    assert cf.platoon(near, 1, dc_tolerance=0).output_labels == ["v[1]"]


@pytest.mark.parametrize("convert", [lambda g: g, ct.tf, lambda g: ct.ss(ct.tf(g)) * (1 - 5e-7)])
def test_a_washout_gain_that_is_a_millionth_too_low(convert):
    edge = 4  # where (1 + β − α)² − 2(1 − α)(−α) = (1 + β)², with α = −8
    verdicts = [
        cf.string_stability(convert(cf.OVM(control=cf.Washout(-8, edge + d)).linearize(gap=15))) for d in (-1e-6, 1e-6)
    ]
    assert [verdict.stable for verdict in verdicts] == [False, True]


@pytest.mark.parametrize("lag", [0, 1e-3, 1e-5, 2e-8])
def test_a_very_fast_pole_behind_a_delay(lag):
    law = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, link_delay=0.15, delay=0.1, lag=lag)
    assert cf.string_stability(law.linearize())
    assert cf.ring_stability(law, 5).growth_rate == pytest.approx(
        cf.ring_stability(law.replace(lag=0), 5).growth_rate, rel=2e-3
    )


def test_a_hopeless_delay_is_refused():
    with pytest.raises(ValueError, match="delay"):
        cf.ring_stability(cf.OVM(delay=1e4).linearize(gap=15), 20)


@pytest.mark.parametrize("delay", [0, 0.1, 0.5])
def test_a_ring_sampled_at_a_kilohertz_is_close_to_a_continuous_one(delay):
    sampled, smooth = (cf.OVM(delay=delay, period=0.001), cf.OVM(delay=delay + 0.0005))
    found, wanted = (cf.ring_stability(law.linearize(gap=15), 20) for law in (sampled, smooth))
    assert (found.growth_rate, found.wavenumber) == (pytest.approx(wanted.growth_rate, rel=1e-5), wanted.wavenumber)


def test_a_long_ring_of_unlike_delayed_vehicles():
    laws = [cf.OVM(sensitivity=k, delay=0.1) for k in np.linspace(0.8, 1.6, 151)]
    dense = cf.ring_stability([law.linearize(gap=15).pade(2) for law in laws])
    found = cf.ring_stability(laws, gap=15)
    assert (found.growth_rate, found.wavenumber) == (pytest.approx(dense.growth_rate, rel=1e-6), dense.wavenumber)


def test_an_unknown_period_gives_rates_per_sample():
    text = str(cf.ring_stability(ct.tf([0.5], [1, -0.5], True), 5))
    assert "0.2119 a sample" in text
    assert "1/s" not in text and "rad/s." not in text


@pytest.mark.parametrize("default", [0.1, None, True])
def test_no_result_depends_on_python_controls_defaults(default, monkeypatch):
    def results():
        laws = [cf.OVM(control=cf.Washout(-5, 4), lag=0.2), cf.OVM(delay=0.2), cf.OVM(period=0.2), PLOEG]
        systems = [getattr(law, name)(speed=5) for law in laws for name in ("linearize", "plant", "loop")]
        systems += [make(law, 3, speed=5) for law in laws for make in (cf.platoon, cf.ring)]
        systems += [2 * cf.delay(0.1) + 1, cf.delay(0.1).pade(2), laws[1].linearize(gap=15).pade(3)]
        verdicts = [str(f(law, speed=5)) for law in (*laws, CAR) for f in (cf.string_stability, cf.max_ring_size)]
        verdicts += [str(cf.ring_stability(law, 7, speed=5)) for law in laws] + [str(laws[1].loop(gap=15).margins())]
        others = [laws[0].nlsys(gap=15), cf.Freeway().linearize(1500), cf.Freeway().nlsys()]
        return [
            (type(g), g.dt, g.state_labels if isinstance(g, ct.StateSpace) else None) for g in systems + others
        ], verdicts

    wanted = results()
    for name, value in {
        "control.default_dt": default,
        "statesp.remove_useless_states": True,
        "control.squeeze_frequency_response": False,
    }.items():
        monkeypatch.setitem(ct.config.defaults, name, value)
    assert results() == wanted
