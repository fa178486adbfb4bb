import control as ct
import numpy as np
import pytest
from cases import MILANES, OMEGA, PLOEG, at, between, farthest, staged_laws, washout
from hypothesis import given
from hypothesis import strategies as st

import ctrlflow as cf

S = 1j * OMEGA


@given(between(-10, -0.1), between(-2, 10))
def test_washout_against_the_papers_transfer_function(alpha, beta):
    wanted = ct.tf([1 + beta, -alpha], [1, 1 - alpha, 1 + beta - alpha, -alpha])
    np.testing.assert_allclose(at(washout(alpha, beta)), at(wanted), rtol=1e-10)


def test_plant_against_the_paper():
    wanted = np.array([[1 + 0 * S, S], [S + 1, -1 + 0 * S]]) / (S**2 + S + 1)
    plant = cf.OVM(control=cf.Washout(-8, 4)).plant(gap=15)
    assert (plant.input_labels, plant.output_labels) == (["v_lead", "u"], ["v", "gap"])
    np.testing.assert_allclose(at(plant), wanted, rtol=1e-12)


def test_python_control_takes_the_models_as_they_are():
    law = cf.OVM(control=cf.Washout(-5, 4.5), lag=0.1)
    car, loop = law.linearize(gap=15), law.loop(gap=15)
    assert (type(car), type(loop)) == (ct.StateSpace, ct.TransferFunction)
    assert ct.bode_plot(car).axes.shape == (2, 1)
    assert ct.nyquist_response(loop).count == 0
    assert ct.step_response(car, 60).outputs[-1] == pytest.approx(1, abs=1e-6)
    assert 0 < ct.margin(loop)[1] < 90
    closed = ct.interconnect([law.plant(gap=15), law.control.ss()], inputs="v_lead", outputs="v")
    np.testing.assert_allclose(at(closed), at(car), rtol=1e-8)


@given(staged_laws(sampled=False))
def test_python_controls_gain_margin_is_not_misled_by_the_integrators(law):
    loop = law.replace(delay=0).loop(speed=5)
    assert ct.margin(loop)[0] > 1


@given(staged_laws())
def test_the_loops_roots_are_the_followers_poles(law):
    poles = ct.poles(law.linearize(speed=5))
    closed = ct.poles(ct.feedback(law.loop(speed=5)))
    slow = poles[abs(poles) > 0.3] if law.period else poles[poles.real > poles.real.max() - 0.5]
    assert farthest(slow, closed) < 1e-6


@given(between(0.05, 1), st.integers(0, 4), st.just(0.0) | between(0.01, 0.99), between(0, 1))
def test_sampled_acc_against_the_closed_form(period, whole, fraction, speed_gain):
    rest, z = fraction * period, np.exp(S * period)
    q = ((period - rest) * z + rest) / (z ** (whole + 1) * (z - 1))
    p = (period * q + ((period - rest) ** 2 * z / 2 + rest * (period - rest / 2)) / z ** (whole + 1)) / (z - 1)
    law = MILANES.replace(speed_gain=speed_gain, period=period, delay=whole * period + rest)
    loop = 0.23 * p + (speed_gain + 0.23 * 1.1) * q
    np.testing.assert_allclose(at(law.linearize()), (0.23 * p + speed_gain * q) / (1 + loop), rtol=1e-8)
    np.testing.assert_allclose(at(law.loop()), loop, rtol=1e-8)
    np.testing.assert_allclose(at(law.plant())[:, 1], [q / (1 + loop), -p / (1 + loop)], rtol=1e-8)
    assert law.linearize().nstates == 2 + whole + (fraction > 0)
    if fraction < 0.499:
        vehicle = at(law.linearize())
        np.testing.assert_allclose(at(law.plant())[:, 0], [vehicle, p / q * (1 - vehicle)], rtol=1e-7)
    kishi = cf.RelativeSpeed(time_constant=2, period=period, delay=law.delay)
    np.testing.assert_allclose(at(kishi.loop()), q / 2, rtol=1e-8)
    np.testing.assert_allclose(at(kishi.linearize()), q / (2 + q), rtol=1e-8)


def test_a_sampled_lag_and_controller_against_python_controls_hold():
    law = cf.OVM(control=cf.Washout(-4, 2), period=0.2, delay=0.4, lag=0.3)
    q, p = (at(ct.c2d(ct.tf(1, [0.3, 1] + [0] * k), 0.2)) * np.exp(-0.4 * S) for k in (1, 2))
    by_gap = 1 + at(ct.c2d(ct.tf([2, 0], [1, 4]), 0.2))
    np.testing.assert_allclose(at(law.linearize(gap=15)), by_gap * p / (1 + by_gap * p + q), rtol=1e-7)
    discrete = law.replace(control=ct.c2d(law.control.ss(), 0.2))
    np.testing.assert_allclose(at(discrete.linearize(gap=15)), at(law.linearize(gap=15)), rtol=1e-10)


@pytest.mark.parametrize(("delay", "period", "samples"), [(0.3, 0.1, 3), (0.7, 0.1, 7), (0.1 + 0.2, 0.1, 3)])
def test_whole_samples_whatever_floating_point_says(delay, period, samples):
    assert cf.RelativeSpeed(time_constant=1, period=period, delay=delay).linearize().nstates == 1 + samples


@pytest.mark.parametrize(("delay", "link_delay", "lag"), [(0, 0.15, 0.1), (0.2, 0.02, 0.1), (0.1, 0, 0), (0, 0, 0)])
def test_cacc_against_the_closed_form(delay, link_delay, lag):
    law = PLOEG.replace(delay=delay, link_delay=link_delay, lag=lag)
    drive, link = np.exp(-delay * S) / (lag * S + 1), np.exp(-link_delay * S)
    loop = (0.2 + 0.7 * S) * drive / S**2
    np.testing.assert_allclose(at(law.linearize()), (loop + link) / ((1 + loop) * (1 + 0.7 * S)), rtol=1e-10)
    np.testing.assert_allclose(at(law.loop()), loop, rtol=1e-10)
    behind_prescribed = (loop + link * drive) / ((1 + loop) * (1 + 0.7 * S))
    np.testing.assert_allclose(at(law.plant())[0, 0], behind_prescribed, rtol=1e-10)
    assert isinstance(law.linearize(), cf.DelaySystem if delay or link_delay else ct.StateSpace)


@pytest.mark.parametrize("link_delay", [0, 0.15])
def test_sampled_cacc_plant_against_simulation(link_delay):
    law, time = PLOEG.replace(period=0.1, delay=0.13, link_delay=link_delay), np.arange(100) * 0.1
    change = np.sin(time) * (time > 1)
    run = cf.simulate_platoon(law, 1, leader=(time, 10 + change), step=0.002, output_step=0.1)
    linear = ct.forced_response(law.plant(), time, [change, 0 * time]).outputs
    np.testing.assert_allclose(linear, [run.speed[1] - 10, run.gap[1] - 9], atol=1e-7)


def test_a_controller_with_several_inputs_and_a_nonlinear_one():
    lead_lag = ct.tf([[[1, 0], [0.5], [-0.5]]], [[[1, 2], [1, 2], [2, 4]]], inputs=["gap", "v_lead", "v"])
    wanted = (1 + S / (S + 2) + 0.5 * S / (S + 2)) / (S**2 + S + 1 + S / (S + 2) + 0.25 * S / (S + 2))
    car = cf.OVM(control=lead_lag).linearize(gap=15)
    np.testing.assert_allclose(at(car), wanted, rtol=1e-12)
    assert car.nstates == 3
    soft = ct.nlsys(
        lambda t, x, u, p: -4 * x + 2 * u,
        lambda t, x, u, p: np.tanh(-4 * x + 2 * u),
        inputs="gap",
        states=1,
        outputs=1,
    )
    np.testing.assert_allclose(at(cf.OVM(control=soft).linearize(gap=15)), at(washout(-4, 2)), rtol=1e-9)


def test_a_gap_that_nothing_holds_is_not_a_pole():
    assert cf.RelativeSpeed(time_constant=2).linearize().poles() == [-0.5]
    assert cf.string_stability(MILANES.replace(gap_gain=0).linearize())
    assert cf.string_stability(cf.RelativeSpeed(time_constant=2).plant()["v", "v_lead"])
    for period in (None, 0.1):
        law = cf.RelativeSpeed(time_constant=2, control=cf.Washout(-3, 0.5), period=period)
        assert cf.string_stability(law.linearize())
