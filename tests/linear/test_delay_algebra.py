"""Division, cancellation, zeros, norms, sampling and the time responses of delay systems."""

import math
import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import trapezoid
from scipy.special import lambertw

import ctrlflow as cf

s = ct.tf("s")
POINTS = np.array([0.3j, 1 + 2j, -0.2 + 5j])
TIMES = [0, 10, 15, 20, 40]


def test_a_high_order_keeps_its_digits_far_above_its_poles():
    late = ct.tf(1, np.poly([-1] * 20)) * cf.delay(1)
    assert abs(late(30j)) == pytest.approx(901**-10, rel=1e-7, abs=0)


def test_cacc_as_the_books_write_it():
    loop = (0.2 + 0.7 * s) / (s**2 * (0.1 * s + 1))
    written = (loop + cf.delay(0.15)) * (1 / (1 + loop)) / (1 + 0.8 * s)
    assert ".minreal()" in str(cf.string_stability(written))
    law = cf.CACC(kp=0.2, kd=0.7, time_gap=0.8, lag=0.1, link_delay=0.15)
    assert cf.string_stability(written.minreal()).stable and cf.string_stability(law).stable
    assert ct.minreal(written, verbose=False)(POINTS) == pytest.approx(law.linearize()(POINTS))


def test_the_order_of_factors_does_not_matter():
    late, pd, mass = cf.delay(0.1), 0.2 + 0.7 * s, 1 / s**2
    wanted = np.exp(-0.1 * POINTS) * (0.2 + 0.7 * POINTS) / POINTS**2
    for loop in (late * pd * mass, pd * late * mass, mass * (late * pd), late * mass * pd, pd * (late / s / s)):
        assert loop(POINTS) == pytest.approx(wanted)
        assert cf.margins(loop).phase == pytest.approx(cf.margins(pd * mass * late).phase)
    assert pickle.loads(pickle.dumps(late * pd))(2j) == (late * pd)(2j)
    with pytest.raises(ValueError, match="improper"):
        (late * pd).step_response()


@st.composite
def systems(draw, feedthrough=True):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))

    def part():
        poles = -rng.uniform(0.3, 4, rng.integers(1, 3))
        return ct.zpk(rng.uniform(-3, 3, len(poles) - 1), poles, rng.uniform(0.2, 1)) * cf.delay(rng.uniform(0.1, 1))

    return part() + part() + rng.choice([0, 2]) * feedthrough


@given(systems(), systems())
def test_quotients_and_cancelling(first, second):
    divisor = 1 + second
    quotient = first * divisor / divisor
    assert quotient(POINTS) == pytest.approx(first(POINTS), rel=1e-7)
    assert (first / divisor).minreal()(POINTS) == pytest.approx(first(POINTS) / divisor(POINTS), rel=1e-6)
    assert (divisor**-2)(POINTS) == pytest.approx(divisor(POINTS) ** -2)


def test_a_predictor_is_refused():
    assert (cf.delay(3) / (s + 1) / cf.delay(1))(1j) == pytest.approx(np.exp(-2j) / (1 + 1j))
    with pytest.raises(ValueError, match=r"predictor.*cf.delay\(1\)"):
        1 / cf.delay(1)
    with pytest.raises(ValueError, match="zero at every"):
        cf.delay(1) / (0 * cf.delay(1))


def test_pi_and_smith_predictor():
    model, pi = 1 / (10 * s + 1), 1 + 1 / (10 * s)
    plant = model * cf.delay(5)
    plain = ct.feedback(pi * plant)
    smith = ct.feedback(cf.DelaySystem(pi) / (1 + pi * (model - plant)) * plant)
    assert plain.step_response(TIMES).outputs[1:] == pytest.approx([0.5, 0.875, 1.020833, 0.999394], abs=1e-6)
    for system in (smith, smith.minreal()):
        assert system.step_response(TIMES).outputs[1:] == pytest.approx(1 - np.exp([-0.5, -1, -1.5, -3.5]), abs=1e-6)
    assert smith.minreal().poles() == pytest.approx([-0.1])
    figures = smith.minreal().step_info()
    assert figures["RiseTime"] == pytest.approx(10 * math.log(9), abs=0.05)
    assert figures["SettlingTime"] == pytest.approx(5 + 10 * math.log(50), abs=0.05)
    assert plain.step_info()["Overshoot"] == pytest.approx(ct.step_info(plain.pade(10))["Overshoot"], abs=0.01)
    with pytest.raises(ValueError, match="doesn't settle"):
        (pi * plant).step_info()


def test_zeros_by_lamberts_w():
    found = ((s + cf.delay(1)) / (s + 2) ** 2).zeros(30)
    wanted = lambertw(-1, np.arange(-5, 5))
    assert np.sort_complex(found.round(9)) == pytest.approx(np.sort_complex(wanted.round(9)))
    assert ct.zeros((s - 3) / (s + 1) * cf.delay(2)) == pytest.approx([3])


@given(systems(feedthrough=False))
@pytest.mark.slow
def test_norms_against_a_dense_grid(system):
    closed = ct.feedback(system, 0.05)
    omega = np.append(0, np.geomspace(1e-3, 3000, 20000))
    gain = abs(closed(1j * omega))
    if closed.poles(1)[0].real < -0.15:
        assert closed.norm("inf") == pytest.approx(gain.max(), rel=1e-6)
        tail = np.mean((gain * omega)[omega > 1000] ** 2) / 3000
        assert closed.norm() ** 2 == pytest.approx((trapezoid(gain**2, omega) + tail) / np.pi, rel=1e-4)


def test_norms_in_closed_form():
    late = 1.2
    assert ct.feedback(cf.delay(late) / s).norm() ** 2 == pytest.approx(math.cos(late) / 2 / (1 - math.sin(late)))
    assert (1 - 0.5 * cf.delay(1)).norm("inf") == pytest.approx(1.5)
    assert cf.delay(1).norm() == ct.feedback(cf.delay(2) / s).norm("inf") == math.inf


def test_impulse_response():
    time = np.linspace(0, 4, 42)
    wanted = np.where(time > 1, np.exp(1 - time), 0)
    for system in (cf.delay(1) / (s + 1), 1 / (s + 1) * cf.delay(1), cf.delay(1) * (1 / (s + 1))):
        assert system.impulse_response(time).outputs == pytest.approx(wanted, abs=1e-6)
    looped = ct.feedback(cf.delay(1) / s).impulse_response(time[time < 3]).outputs
    assert looped == pytest.approx(((time > 1) - np.maximum(time - 2, 0))[time < 3], abs=1e-6)
    with pytest.warns(UserWarning, match="impulses"):
        cf.delay(1).impulse_response(time)


@given(systems(), st.sampled_from([0.05, 0.23, 1.5]))
def test_sampling_is_exact_at_the_samples(system, period):
    time = period * np.arange(25)
    assert ct.step_response(ct.c2d(system, period), time).outputs == pytest.approx(
        system.step_response(time).outputs, abs=2e-6
    )


def test_sampling_several_signals_and_refusals():
    line = cf.DelaySystem(ct.ss(-np.diag([1.0, 2]), np.eye(2), [[1, 1], [0, 1]], 0), inputs=["p", "q"]) * cf.delay(0.25)
    time = 0.1 * np.arange(20)
    assert ct.step_response(line.sample(0.1), time).outputs == pytest.approx(line.step_response(time).outputs, abs=1e-6)
    with pytest.raises(ValueError, match="lies in a loop"):
        ct.feedback(cf.delay(1) / s).sample(0.1)
    with pytest.raises(ValueError, match="zero-order hold alone"):
        ct.c2d(cf.delay(1) / s, 0.1, "tustin")
