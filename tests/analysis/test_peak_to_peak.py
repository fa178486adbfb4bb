import control as ct
import numpy as np
import pytest
from cases import CAR, DRIVER, MILANES, OROSZ, PLOEG, CosinePolicy, between, staged_laws
from hypothesis import given, settings

import ctrlflow as cf


def acc(gap_gain, speed_gain, time_gap):
    return cf.ACC(gap_gain=gap_gain, speed_gain=speed_gain, time_gap=time_gap)


def variation(steps):
    return abs(np.diff(steps, prepend=0)).sum()


@pytest.mark.parametrize(
    ("law", "peak", "wanted"),
    [
        (acc(0.2, 0.8, 1.5), 1, 1),
        (cf.PathCACC(lag=0.1), 1, 1),
        (cf.PathCACC(lag=0.5), 1, 1),
        (acc(1, 0, 1.5), 1, 1.05841),
        (PLOEG, 1, 1.04664),
        (MILANES, 1.58985, 1.97442),
        (CosinePolicy(delay=0.4), 1.23029, 1.45108),
    ],
)
def test_reference_values(law, peak, wanted):
    verdict = cf.string_stability(law, speed=15)
    assert (verdict.peak, verdict.peak_to_peak) == pytest.approx((peak, wanted), abs=6e-6)
    assert (verdict.peak_to_peak == 1) == (wanted == 1)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(between(0.02, 0.95), between(-2, 2))
def test_second_order_closed_form(damping, decade):
    omega = 10**decade
    verdict = cf.string_stability(ct.tf(omega**2, [1, 2 * damping * omega, omega**2]))
    assert verdict.peak_to_peak == pytest.approx(1 / np.tanh(np.pi * damping / (2 * np.sqrt(1 - damping**2))), rel=1e-6)


@pytest.mark.parametrize(
    ("system", "wanted"),
    [
        (ct.tf([-1, 1], [1, 1]), 3),
        (ct.tf([-1, 1], [1, 1]) * cf.delay(0.7), 3),
        (ct.tf([3, 1], [1, 1]), 5),
        (ct.tf(1, [1e-3, 1]) * ct.tf([200, 1], [100, 1]), 3 - 2e-5 * (1 + np.log(1e5 * 2))),
        (ct.tf(1, [1, 1]) * (1.5 - 0.5 * cf.delay(5)), 2 - 3 * np.exp(-5)),
        (ct.tf(1.5, [1, 0.5], 0.1), 3),
        (ct.tf([2, -1], [1, 0, 0], True), 3),
        (ct.tf(0.5, 1), 0.5),
        (ct.tf(1, [1, -1]), np.inf),
    ],
)
def test_jumps_stiffness_and_samples(system, wanted):
    assert cf.string_stability(system).peak_to_peak == pytest.approx(wanted, rel=2e-5)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(staged_laws())
def test_any_stages_against_a_dense_step_response(law):
    verdict, system = cf.string_stability(law, speed=5), law.linearize(speed=5)
    if verdict.growth_rate < -0.05:
        time = np.arange(0, -12 / verdict.growth_rate, law.period or 0.02)
        steps = system.step_response(time) if isinstance(system, cf.DelaySystem) else ct.step_response(system, time)
        assert verdict.peak_to_peak == pytest.approx(variation(steps.outputs), rel=5e-3)
    assert verdict.peak_to_peak >= verdict.peak


@pytest.mark.parametrize("laws", [[OROSZ, MILANES, OROSZ], [DRIVER, DRIVER, CAR]])
def test_lists_against_a_small_step_in_simulation(laws):
    run = cf.simulate_platoon(laws, leader=([0, 1e-3], [20, 20.001]), duration=250, output_step=0.01)
    found = cf.string_stability(laws, speed=20).peak_to_peak
    assert found == pytest.approx(variation(run.speed[-1] - 20) / 0.001, rel=3e-3)


def test_a_list_that_hears_the_command_of_a_head_with_stages():
    head = PLOEG.replace(delay=0.2, drivetrain=ct.tf([0.2, 1], [0.3, 1]))
    laws = [PLOEG, PLOEG.replace(lag=0.3, delay=0.1)]
    verdict = cf.string_stability(laws, leader=head)
    # The same answer by the inverse transform of the verdict's own gain, along a line right of the axis.
    omega, shift = (np.arange(2**15) + 0.5) * 2 * np.pi / 200, 0.04
    s = shift + 1j * omega
    spectrum = np.exp(verdict._along.logarithm(s)[0][0] - s) / s
    time = np.arange(2**16) * 200 / 2**16
    steps = (np.fft.ifft(spectrum, 2**16) * np.exp((shift + 1j * omega[0]) * time)).real * 2**17 / 200
    steps = steps[time < 60] + np.exp(-200 * shift)
    assert verdict.peak_to_peak == pytest.approx(variation(steps[::8]), rel=2e-3)
    assert verdict.peak_to_peak != pytest.approx(cf.string_stability(laws).peak_to_peak, rel=1e-2)


def test_tuning_for_no_overshoot_finds_critical_damping():
    result = cf.tune(acc(1, 0, 1.5), {"time_gap": (1, 3)}, objective="time_gap", require={"peak_to_peak": 1.01})
    damping = result.law.time_gap / 2
    assert 1 / np.tanh(np.pi * damping / (2 * np.sqrt(1 - damping**2))) == pytest.approx(1.01, abs=1e-4)
    assert result.reached["peak_to_peak"] <= 1.01 and "peak_to_peak at most 1.01" in str(result)


def test_a_requirement_that_nothing_meets_is_named():
    result = cf.tune(acc(1, 0, 1.5), {"time_gap": (1.45, 1.6)}, require={"peak_to_peak": 1})
    assert not result and result.obstacles == ("peak_to_peak",)


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (CAR, "Pass string_stability a list"),
        ([acc(0.2, 0.8, 1.5)] * 1000, "over the limit"),
        ([PLOEG.replace(period=0.1), PLOEG.replace(period=0.1, lag=0.2)], "head's command"),
    ],
)
def test_refusals(design, message):
    verdict = cf.string_stability(design, speed=20)
    with pytest.raises(ValueError, match=message):
        _ = verdict.peak_to_peak
