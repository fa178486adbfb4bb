import math
import operator
import pickle

import control as ct
import numpy as np
import pytest
from cases import OMEGA, OROSZ, at, between, farthest
from hypothesis import given
from scipy.special import gammainc, lambertw

import ctrlflow as cf

S = 1j * OMEGA
LAG = ct.tf(2, [1, 3])
LATE = cf.delay(0.7) * ct.tf([1, 2], [1, 1, 4])
LATE_VALUES = np.exp(-0.7 * S) * (S + 2) / (S**2 + S + 4)
OTHERS = [
    (LAG, at(LAG)),
    (ct.ss(LAG), at(LAG)),
    (1.5, 1.5),
    (np.float64(2), 2),
    (cf.delay(0.2), np.exp(-0.2 * S)),
]
OPERATIONS = [
    (operator.add, operator.add),
    (operator.sub, operator.sub),
    (operator.mul, operator.mul),
    (ct.series, operator.mul),
    (ct.parallel, operator.add),
]


def test_it_is_a_direct_subclass_of_lti_and_pickles():
    assert cf.DelaySystem.__bases__ == (ct.LTI,)
    np.testing.assert_allclose(at(pickle.loads(pickle.dumps(LATE))), LATE_VALUES)


@pytest.mark.parametrize(("other", "values"), OTHERS)
@pytest.mark.parametrize(("operation", "on_values"), OPERATIONS)
def test_algebra_is_exact_in_either_order(operation, on_values, other, values):
    np.testing.assert_allclose(at(operation(LATE, other)), on_values(LATE_VALUES, values), rtol=1e-12)
    np.testing.assert_allclose(at(operation(other, LATE)), on_values(values, LATE_VALUES), rtol=1e-12)


@pytest.mark.parametrize(("other", "values"), OTHERS)
@pytest.mark.parametrize("sign", [-1, 1])
def test_feedback(other, values, sign):
    loop = 1 - sign * LATE_VALUES * values
    np.testing.assert_allclose(at(ct.feedback(LATE, other, sign)), LATE_VALUES / loop, rtol=1e-12)
    np.testing.assert_allclose(at(ct.feedback(cf.DelaySystem(other), LATE, sign)), values / loop, rtol=1e-12)


def test_more_algebra_and_names():
    np.testing.assert_allclose(at(-(LATE**2) / 2), -(LATE_VALUES**2) / 2)
    np.testing.assert_allclose(at(LATE / ct.tf([1, 1], [1, 2])), LATE_VALUES * (S + 2) / (S + 1))
    np.testing.assert_allclose(at(ct.tf([1, 0.5], 1) * LATE), (S + 0.5) * LATE_VALUES)
    np.testing.assert_allclose(at(LATE * ct.tf([1, 0.5], 1)), (S + 0.5) * LATE_VALUES)
    assert ct.feedback(LATE, 1, name="closed", inputs="r").input_labels == ["r"]
    plant = OROSZ.plant()
    np.testing.assert_allclose(at(plant["v", "v_lead"]), at(OROSZ.linearize()))
    np.testing.assert_allclose(at(np.array([[1, 2]]) * plant)[0], at(plant)[0] + 2 * at(plant)[1])


@pytest.mark.parametrize(
    "operation",
    [
        ct.ss,
        ct.tf,
        ct.step_response,
        ct.impulse_response,
        ct.margin,
        ct.linfnorm,
        lambda g: ct.step_response(g, np.linspace(0, 1, 5)),
        lambda g: ct.forced_response(g, np.linspace(0, 1, 5), 1),
        lambda g: ct.append(ct.ss(LAG), g),
        lambda g: ct.feedback(LAG, g),
        lambda g: ct.feedback(ct.ss(LAG), g),
        lambda g: ct.feedback(1, g),
        lambda g: ct.interconnect([g], inplist="u[0]", outlist="y[0]"),
        lambda g: LAG / g,
        lambda g: ct.ss(LAG) / g,
        lambda g: g * ct.tf(1, [1, 0], 0.1),
    ],
)
def test_no_operation_drops_a_delay(operation):
    with pytest.raises((TypeError, ValueError, AttributeError, NotImplementedError)):
        operation(LATE)


@pytest.mark.parametrize("order", [1, 2, 5, 8])
def test_pade_is_python_controls(order):
    wanted = ct.feedback(ct.tf(*ct.pade(0.7, order)) * ct.tf(*ct.pade(0.2, order)) * LAG)
    np.testing.assert_allclose(at(ct.feedback(cf.delay(0.7) * cf.delay(0.2) * LAG).pade(order)), at(wanted), 1e-9)


def test_frd():
    np.testing.assert_allclose(LATE.frd(OMEGA).complex, LATE_VALUES)
    assert ct.bode_plot([ct.frequency_response(LAG, OMEGA), LATE.frd(OMEGA)]).axes.shape == (2, 1)


@given(between(0.002, 30).filter(lambda delay: abs(delay - 1 / math.e) > 1e-4))
def test_roots_against_lamberts_w(delay):
    exact = np.array([lambertw(-delay, k) for k in range(-200, 200)]) / delay
    system = cf.RelativeSpeed(time_constant=1, delay=delay).linearize()
    for found in (ct.poles(system), system.poles(count=25)):
        assert farthest(found, exact) < 1e-9
        assert len(found) == (exact.real >= found.real.min() - 1e-7).sum()


def test_reference_roots():
    assert ct.poles(OROSZ.linearize())[0] == pytest.approx(-0.24230684, abs=5e-9)
    assert ct.poles(cf.OVM(delay=0.3).linearize(gap=15))[0] == pytest.approx(-0.44829866 + 1.09725579j, abs=1e-8)


@pytest.mark.parametrize("law", [OROSZ.replace(lag=1e-3), OROSZ.replace(delay=1e-6), OROSZ.replace(speed_gain=40)])
def test_no_root_is_missed_by_the_argument_principle(law):
    found = ct.poles(law.linearize())
    line = found.real.min() - 1e-5 * abs(found.real.min())
    s = line + 1j * np.sinh(np.linspace(0, 21, 3_000_001))
    order = 2 + bool(law.lag)
    value = s**2 * (law.lag * s + 1) + ((law.speed_gain + 0.4) * s + 0.24) * np.exp(-s * law.delay)
    turned = np.unwrap(np.angle(value))
    assert len(found) == round(order / 2 - (turned[-1] - turned[0]) / np.pi)


@pytest.mark.parametrize("delay", [1e-7, 1e-9, 1e-12, 1e-15, 3e-23])
@pytest.mark.parametrize("speed_gain", [-0.41, -0.39, 0.8])
def test_a_vanishing_delay_changes_nothing(delay, speed_gain):
    late, prompt = (OROSZ.replace(speed_gain=speed_gain, delay=d).linearize() for d in (delay, 0))
    assert ct.poles(late)[0].real == pytest.approx(prompt.poles().real.max(), abs=1e-6)
    assert cf.string_stability(late).stable == cf.string_stability(prompt).stable
    assert cf.ring_stability(late, 9).growth_rate == pytest.approx(cf.ring_stability(prompt, 9).growth_rate, abs=1e-6)


def test_a_delay_outside_any_loop_adds_no_root():
    assert farthest(ct.poles(LATE), np.roots([1, 1, 4])) < 1e-12
    assert ct.poles(cf.delay(1)).size == 0


def test_a_neutral_system_is_refused_by_name():
    neutral = ct.feedback(0.5 * cf.delay(1))
    np.testing.assert_allclose(at(neutral), 1 / (1 + 2 * np.exp(S)))
    with pytest.raises(ValueError, match="neutral"):
        ct.poles(neutral)
    with pytest.raises(ValueError, match="neutral"):
        cf.string_stability(ct.feedback(1.5 * cf.delay(1)))
    assert cf.string_stability(0.9 * neutral).peak == pytest.approx(0.9)  # its roots all have Re s = −ln 2


@pytest.mark.parametrize(("delay", "turns"), [(0.6, 0), (1.5, 2), (8, 4)])
def test_python_controls_nyquist_counts_the_unstable_poles(delay, turns):
    law = OROSZ.replace(delay=delay)
    with pytest.warns(UserWarning, match="cf.nyquist_response"):
        count = ct.nyquist_response(law.loop()).count
    assert count == (ct.poles(law.linearize()).real > 0).sum() == turns


@pytest.mark.parametrize("loop", [cf.delay(0.01) * ct.tf(200, [1, 0]), cf.delay(100) * ct.tf(2, [1, 1]), OROSZ.loop()])
def test_the_nyquist_plot_follows_fast_and_slow_loops(loop):
    assert loop.count == (ct.poles(ct.feedback(loop)).real > 0).sum()


@pytest.mark.parametrize("plant", [ct.tf(1, [0.01, 1]), ct.tf(1, [1e-5, 1]), ct.tf(100, [1, 1, 100])])
@pytest.mark.parametrize("samples", [6, 21])
def test_step_response_of_fast_modes_on_a_coarse_grid(plant, samples):
    time = np.linspace(0, 5, samples)
    wanted = np.append(0 * time[time < 1], ct.step_response(plant, time[time >= 1] - 1).outputs)
    for system in (cf.delay(1) * plant, plant * cf.delay(1)):
        np.testing.assert_allclose(system.step_response(time).outputs, wanted, atol=1e-6)


def test_a_fast_echo_against_its_series():
    time, k = np.arange(31.0), np.arange(1, 31)[:, None]
    wanted = -((-0.9) ** k * gammainc(k, np.maximum(time - k, 0) / 0.01)).sum(0)
    echo = ct.feedback(cf.delay(1) * ct.tf(0.9, [0.01, 1]))
    np.testing.assert_allclose(echo.step_response(time).outputs, wanted, atol=1e-5)


def test_python_controls_plots():
    assert ct.bode_plot(OROSZ.linearize()).axes.shape == (2, 1)
    assert ct.nyquist_plot(OROSZ.loop()).axes.shape == (1, 1)
    assert OROSZ.loop().margins().plot().axes.shape == (2, 1)
    assert OROSZ.linearize().step_response().plot().axes.shape == (1, 1)
    assert OROSZ.loop().dcgain() == np.inf


def test_margins_against_a_closed_form_and_python_control():
    found = cf.RelativeSpeed(time_constant=2, delay=0.5).loop().margins()
    assert (found.gain, found.delay) == pytest.approx((2 * np.pi, np.pi - 0.5), rel=1e-12)
    found = OROSZ.loop().margins()
    wanted = ct.margin(OROSZ.loop().pade(8))
    assert (found.gain, found.phase, found.phase_crossover, found.gain_crossover) == pytest.approx(wanted, 1e-8)
    assert ct.margin(OROSZ.loop().frd(np.geomspace(0.01, 5, 999))) == pytest.approx(wanted, 1e-5)
    edge = OROSZ.replace(delay=0.6 + found.delay)
    assert ct.poles(edge.linearize())[0].real == pytest.approx(0, abs=1e-10)
    assert not OROSZ.replace(delay=2).loop().margins()


@pytest.mark.parametrize("delay", [0.013, 0.37, 1.4])
def test_step_response_against_the_method_of_steps(delay):
    time = np.linspace(0, 8, 31)
    terms = [-((-np.maximum(time - k * delay, 0)) ** k) / math.factorial(k) for k in range(1, 60)]
    response = cf.RelativeSpeed(time_constant=1, delay=delay).linearize().step_response(time)
    np.testing.assert_allclose(response.outputs, np.sum(terms, 0), atol=1e-7)


def test_responses_with_jumps_and_ramps():
    time = np.linspace(0, 3, 13)
    echo = ct.feedback(0.5 * cf.delay(1)).step_response(time).outputs
    np.testing.assert_allclose(echo, np.array([0, 0.5, 0.25, 0.375])[time.astype(int)], atol=1e-12)
    ramp = (cf.delay(0.3) * LAG).forced_response(time, time).outputs
    late = np.maximum(time - 0.3, 0)
    np.testing.assert_allclose(ramp, 2 / 9 * (3 * late - 1 + np.exp(-3 * late)), atol=1e-7)
    assert OROSZ.plant().step_response(80).outputs[1, :, -1] == pytest.approx([1 / 0.6, -1 / 0.24], abs=1e-6)


def test_bad_input():
    with pytest.raises(ValueError, match="seconds=-1 must be at least 0"):
        cf.delay(-1)
    with pytest.raises(ValueError, match="time bases differ"):
        ct.tf(1, [1, 0], 0.1) * cf.delay(1)
    with pytest.raises(ValueError, match="over the limit"):
        ct.feedback(cf.delay(1e-9) * LAG).step_response(10)
