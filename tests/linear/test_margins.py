"""Margins, against reference values, python-control, and the closed loop's own poles."""

import math

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ctrlflow as cf

s = ct.tf("s")
ACC = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, lag=0.5, delay=0.2)
RATIONAL = (0.23 + 1.022 * s) / (s**2 * (0.5 * s + 1))
# Gain margin and its frequency, phase margin and its frequency, delay margin, peak sensitivity, disk.
PI = (3.14159, 0.314159, 61.3521, 0.1, 10.7080, 1.59049, 0.883246)
DELAYED = (4.53675, 2.74169, 40.4012, 0.948948, 0.743068, 1.78272, 0.689174)
SAMPLED = (3.66841, 2.40302, 37.6896, 0.948661, 0.693407, 1.91665, 0.631012)


def figures(found):
    names = ("gain", "phase_crossover", "phase", "gain_crossover", "delay", "peak_sensitivity", "disk")
    return [getattr(found, name) for name in names]


@pytest.mark.parametrize(
    "loop, wanted, sensitivity_omega",
    [
        (0.1 * cf.delay(5) / s, PI, "0.2288"),
        ((1 + 1 / (10 * s)) * (cf.delay(5) / (10 * s + 1)), PI, "0.2288"),
        (cf.delay(0.2) * RATIONAL, DELAYED, "1.349"),
        (ACC, DELAYED, "1.349"),
        (ACC.replace(lag=0, delay=0, drivetrain=cf.delay(0.2) / (0.5 * s + 1)), DELAYED, "1.349"),
        (ACC.replace(period=0.1), SAMPLED, "1.311"),
        (ct.c2d(cf.delay(0.2) * RATIONAL, 0.1), SAMPLED, "1.311"),
        (ct.c2d(RATIONAL, 0.1) * ct.tf(1, [1, 0, 0], 0.1), SAMPLED, "1.311"),
    ],
)
def test_reference_loops(loop, wanted, sensitivity_omega):
    found = cf.margins(loop)
    assert found.stable and figures(found) == pytest.approx(wanted, rel=6e-6)
    assert str(found).endswith(f"at {sensitivity_omega} rad/s")


@st.composite
def loops(draw):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    poles, zeros = -(10 ** rng.uniform(-1, 1, rng.integers(1, 4))), -(10 ** rng.uniform(-1, 1, rng.integers(0, 2)))
    poles[0] *= rng.choice([1, 1, 0, -0.2])
    loop = ct.zpk(zeros, [*poles, -3], 10 ** rng.uniform(-0.5, 1.5))
    if rng.random() < 0.4:
        omega, damping = 10 ** rng.uniform(0, 1), 10 ** rng.uniform(-3, -1)
        loop *= (s**2 + 2 * damping * omega * s + rng.uniform(0.7, 1.3) * omega**2) / (
            s**2 + 2 * damping * omega * s + omega**2
        )
    return loop, 10 ** rng.uniform(-2, -0.3)


@given(loops())
def test_rational_loops_agree_with_python_control(case):
    loop, _ = case
    found, (gain, phase, *_) = cf.margins(loop), ct.stability_margins(loop)
    assert found.stable == (ct.feedback(loop).poles().real.max() < 0)
    assert (found.gain, found.phase) == pytest.approx((gain, phase), rel=1e-6)
    if found.stable:
        # Not ct.linfnorm, which can miss a peak that is near the gain at infinite frequency.
        omega = np.union1d(np.geomspace(1e-5, 1e6, 3000), np.geomspace(0.5, 20, 30000))
        sensitivity = 1 / (1 + loop(1j * omega))
        assert found.peak_sensitivity == pytest.approx(abs(sensitivity).max(), rel=1e-3)
        assert found.disk == pytest.approx(1 / abs(sensitivity - 0.5).max(), rel=1e-3)


@given(loops(), st.booleans())
def test_each_margin_is_where_the_closed_loop_loses_stability(case, is_sampled):
    rational, late = case

    def loop(gain=1, extra=0):
        delayed = gain * rational * cf.delay(late + extra)
        return delayed.sample(0.05) if is_sampled else delayed

    def is_stable(**change):
        poles = ct.feedback(loop(**change)).poles()
        return abs(poles).max() < 1 if is_sampled else poles.real.max() < 0

    found = cf.margins(loop())
    assert found.stable == is_stable()
    if found.stable:
        assert is_stable(gain=found.gain**0.999) and not is_stable(gain=found.gain**1.001)
        if not is_sampled and found.delay < 10:
            assert is_stable(extra=0.999 * found.delay) and not is_stable(extra=1.001 * found.delay)
        omega = np.geomspace(1e-3, 62, 20000)
        value = loop()(np.exp(0.05j * omega) if is_sampled else 1j * omega)
        assert abs(1 / (1 + value)).max() <= found.peak_sensitivity * (1 + 1e-9)
        assert abs(1 / (1 + value) - 0.5).max() <= (1 + 1e-9) / found.disk


def test_the_disk_is_python_controls():
    disk = ct.disk_margins(RATIONAL, np.geomspace(0.5, 2, 2000))[0]
    assert cf.margins(RATIONAL).disk == pytest.approx(disk, rel=1e-6)


def test_an_unstable_plant_has_a_gain_margin_downwards():
    found = cf.margins(1.5 * cf.delay(0.1) / (s - 1))
    assert found.stable and (found.gain, found.phase_crossover) == pytest.approx((1 / 1.5, 0))
    assert found.delay == pytest.approx(math.acos(1 / 1.5) / math.sqrt(1.25) - 0.1)


def test_a_loop_that_keeps_its_gain_allows_no_delay():
    assert cf.margins(2 * (s + 1) / (s + 3)).delay == 0
    found = cf.margins(0.5 * cf.delay(1))
    assert (found.gain, found.peak_sensitivity, found.delay) == pytest.approx((2, 2, math.inf))
    assert not cf.margins(1.5 * cf.delay(1))


def test_an_unstable_mode_that_a_zero_hides_is_not_stable():
    assert not cf.margins(ct.ss((s - 1) / (s + 2)) * ct.ss(1 / (s - 1)))
    assert not cf.margins((s - 1) / (s + 2) * (cf.delay(0.1) / (s - 1)))
    assert not cf.margins(ct.tf([1, -1], [1, 1, -2]))


@pytest.mark.parametrize(
    "law",
    [
        cf.OVM(),
        cf.OVM(control=cf.Washout(-8, 4), lag=0.1),
        cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, link_delay=0.1),
        cf.PathCACC(lag=0.5, period=0.1),
        cf.RelativeSpeed(time_constant=2, period=0.5, delay=0.2),
    ],
)
@pytest.mark.filterwarnings("ignore:stability_margins")
def test_one_call_for_every_law(law):
    point = {"gap": 15} if isinstance(law, cf.OVM) else {}
    found = cf.margins(law, **point)
    assert found.stable and found.phase == pytest.approx(ct.margin(law.loop(**point))[1], rel=1e-4)


def test_an_unknown_period_is_per_sample():
    assert "rad/sample" in str(cf.margins(ct.tf(0.5, [1, -1], True)))


@pytest.mark.parametrize(
    "loop, options, error, text",
    [
        (ct.frd([1, 2], [1, 2]), {}, TypeError, "ct.margin"),
        ([ACC], {}, TypeError, "one law"),
        (1 / s, {"speed": 20}, TypeError, "Leave them out"),
        (ct.rss(2, 2, 2), {}, ValueError, "one of each"),
        (ct.tf(np.nan, [1, 1]), {}, ValueError, "NaN"),
        (s + 1, {}, ValueError, "improper"),
        (cf.OVM(), {}, ValueError, "gap= or speed="),
    ],
)
def test_bad_input(loop, options, error, text):
    with pytest.raises(error, match=text):
        cf.margins(loop, **options)


def test_a_pid_keeps_its_three_integrators():
    law = cf.SpacingControl(feedback=0.5 + 0.01 / s + 1.5 * s, time_gap=1.5, filtered=True, lag=0.2, delay=0.1)
    found, omega = cf.margins(law), 1.47104
    assert abs(0.5j * omega + 0.01 - 1.5 * omega**2) / omega**3 / math.hypot(1, 0.2 * omega) == pytest.approx(1, 1e-4)
    assert (found.phase, found.gain_crossover) == pytest.approx((52.37, omega), rel=1e-4)


def test_an_undamped_closed_loop_has_no_phase_margin():
    found = cf.margins(1 / s**2)
    assert not found and (found.phase, found.gain_crossover) == pytest.approx((0, 1), abs=1e-9)


def test_a_margin_that_is_only_approached():
    found = cf.margins(0.2 * cf.delay(0.4) + (0.9 * s + 0.25) / s**2)
    assert (found.gain, found.peak_sensitivity, found.phase_crossover) == pytest.approx((5, 1.25, math.inf))
    assert str(found).count("approached at high frequency") == 2
    assert "at high frequency" in found.plot().axes[1, 0].get_legend().get_texts()[0].get_text()


@pytest.mark.parametrize("second, gain", [(2, 1 / (0.2 - 0.1)), (math.sqrt(2), 1 / (0.2 + 0.1))])
def test_two_delays_line_up_only_if_their_ratio_lets_them(second, gain):
    assert cf.margins(0.2 * cf.delay(1) + 0.1 * cf.delay(second)).gain == pytest.approx(gain)


def test_a_late_crossing_behind_a_quiet_stretch():
    loop = cf.delay(1) * (0.05 / (s + 1) + 0.3 * 40 * s / (s**2 + 40 * s + 80**2))
    omega = np.linspace(60, 100, 400_001)
    value = loop(1j * omega)
    crossings = value.real[np.flatnonzero(np.diff(value.imag > 0))]
    assert cf.margins(loop).gain == pytest.approx(-1 / crossings.min(), rel=1e-5)


@pytest.mark.parametrize("period", [0.005, 0.003, 0.002, 0.0005])
def test_rounding_that_reaches_a_margin_is_refused(period):
    with pytest.raises(ValueError, match="lost in rounding"):
        cf.margins(ct.c2d((0.5 + 0.01 / s + 1.5 * s) / s**2 / (0.2 * s + 1), period))


@pytest.mark.parametrize("form", [ct.tf, ct.ss])
def test_samples_of_delay_are_evaluated_as_one_delay(form):
    period, samples = 0.05, 100
    found = cf.margins(form(ct.tf(0.1 * period, [1, -1] + [0] * samples, period)))
    omega = 2 / period * math.asin(0.1 * period / 2)
    assert found.phase == pytest.approx(90 - math.degrees(omega * period * (samples + 0.5)))
    assert found._loop._core.nstates <= 3


@pytest.mark.parametrize("period", [None, 0.1])
@pytest.mark.parametrize("delay", [0, 0.1])
@pytest.mark.parametrize("gap_gain, lag", [(1e-6, 1e-9), (1e-5, 0.1), (-1e-9, 1e-6), (0.3, 0.2), (30, 2)])
def test_every_tool_agrees_on_whether_the_poles_are_stable(gap_gain, lag, delay, period):
    def law(gap_gain):
        return cf.SpacingControl(feedback=gap_gain + 0 * s, time_gap=1, lag=lag, delay=delay, period=period).replace(
            control=ct.tf([[[1], [-1]]], [[[1], [1]]], inputs=["v_lead", "v"])
        )

    wanted = 0 < gap_gain < 1
    assert cf.string_stability(law(gap_gain)).plant_stable == cf.margins(law(gap_gain)).stable == wanted
    assert cf.root_locus(law, "gap_gain", [gap_gain, 1.001 * gap_gain]).stable.tolist() == [wanted] * 2
