"""A factor that cancels at zero is no pole after `minreal`, and none in a drivetrain or a controller."""

import math
import pickle

import control as ct
import numpy as np
import pytest

import ctrlflow as cf

s = ct.tf("s")
HOLD = (1 - cf.delay(0.1)) / (0.1 * s)
PD = (0.2 + 0.7 * s) / s**2 / (0.1 * s + 1)


def rational_hold(width):
    """The Padé model of a window, with its factor divided out by hand."""
    num, den = ct.pade(width, 8)
    return ct.tf(np.polysub(den, num)[:-1] / width, den)


def test_the_loop_round_a_hold():
    loop = (HOLD * PD).minreal()
    found = cf.margins(loop)
    assert found.stable and found.delay == pytest.approx(1.464, abs=5e-4)
    assert ct.feedback(loop).poles()[0] == pytest.approx(-0.3751 + 0.2901j, abs=1e-4)
    assert (found.gain, found.phase) == pytest.approx(ct.margin(rational_hold(0.1) * PD)[:2], rel=1e-7)
    assert not cf.margins(HOLD * PD)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_holds_in_series(power):
    system, reference = pickle.loads(pickle.dumps((HOLD**power).minreal())), rational_hold(0.1) ** power
    points = np.array([0, 1e-12j, 1e-6j, 1e-3j, 0.5j, 3j, 10j])
    assert system(points) == pytest.approx(reference(points), rel=1e-9)
    assert system.norm("inf") == pytest.approx(1, rel=1e-9)
    assert not system.poles().size and abs(system.zeros(70)) == pytest.approx([20 * math.pi] * 2 * power, rel=1e-4)
    assert system.pade(4).poles().real.max() < -10 and system.pade(4).dcgain() == pytest.approx(1)
    assert abs(system.sample(0.04).poles()).max() < 0.1 and system.sample(0.04).dcgain() == pytest.approx(1)


def test_the_other_figures_of_a_hold():
    assert HOLD.minreal().norm(2) == pytest.approx(math.sqrt(10), rel=1e-6)
    assert HOLD.minreal().step_info()["RiseTime"] == pytest.approx(0.08, abs=2e-3)
    assert math.isinf(HOLD.norm("inf"))


def test_a_factor_that_feedback_keeps():
    closed = ct.feedback((2 - 2 * cf.delay(1)) / (s * (s + 1)))
    assert abs(closed.poles()[0]) < 1e-12
    assert closed.minreal().poles()[0] == pytest.approx(-1.0274 + 2.6235j, abs=1e-4)
    assert cf.string_stability(closed.minreal()).plant_stable


def test_the_count_survives_algebra():
    hold = HOLD.minreal()
    through_improper = hold * (s + 1) ** 3 / (s + 2) ** 3
    for system in (
        hold * hold,
        hold + hold,
        hold / (1 + hold),
        through_improper,
        ct.feedback(hold * s**2, 1 / (s + 1) ** 2) / (s + 1) ** 2,
    ):
        assert abs(system.poles()).min(initial=1) > 0.1


@pytest.mark.parametrize("other", [1 / s, 1 / s**2, s / s, (s - 1) / (s - 1)])
def test_every_other_pole_still_counts(other):
    assert math.isinf((HOLD.minreal() * other).norm("inf"))
    assert not cf.string_stability(HOLD.minreal() * other).plant_stable


def test_a_factor_that_only_nearly_cancels_is_a_pole():
    assert math.isinf(((1 - 0.999999 * cf.delay(0.1)) / s).minreal().norm("inf"))


def on_speed(system):
    return cf.DelaySystem(system, inputs="v") if isinstance(system, cf.DelaySystem) else ct.ss(system, inputs="v")


STAGES = {
    "drivetrain": lambda hold: {"drivetrain": hold(0.4)},
    "two in series": lambda hold: {"drivetrain": hold(0.4) * hold(0.2)},
    "two side by side": lambda hold: {"drivetrain": (hold(0.4) + hold(0.2)) / 2},
    "controller": lambda hold: {"control": on_speed(0.3 * (hold(0.5) - 1))},
}
LAWS = [
    cf.ACC(gap_gain=0.2, speed_gain=0.7, time_gap=2.5, lag=0.1),
    cf.ACC(gap_gain=0.2, speed_gain=0.3, time_gap=1, delay=0.1),
    cf.ACC(gap_gain=3, speed_gain=0, time_gap=0.1, lag=0.3),
    cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, link_delay=0.1),
    cf.RelativeSpeed(time_constant=2),
]


def both(law, stage):
    exact = law.replace(**STAGES[stage](lambda width: (1 - cf.delay(width)) / (width * s)))
    return exact, law.replace(**STAGES[stage](lambda width: ct.ss(rational_hold(width))))


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("law", LAWS)
def test_a_window_in_a_stage_agrees_with_its_pade_model(law, stage):
    tools = [
        lambda law: cf.string_stability(law),
        lambda law: cf.string_stability([law, LAWS[0], law], leader=cf.OVM(lag=0.1)),
        lambda law: cf.ring_stability(law, 7),
        lambda law: cf.ring_stability([law, LAWS[0], law]),
        cf.margins,
    ]
    for tool in tools:
        found, wanted = map(tool, both(law, stage))
        assert found.stable == wanted.stable
        for figure in ("peak", "growth_rate", "phase", "delay"):
            assert getattr(found, figure, 0) == pytest.approx(getattr(wanted, figure, 0), rel=1e-5)


def test_a_window_in_ranges_loci_and_runs():
    tools = [
        lambda law: cf.stable_range(law, "time_gap", (0.5, 4), samples=8),
        lambda law: cf.root_locus(law, "speed_gain", np.linspace(0, 20, 9)).crossings,
        lambda law: cf.max_ring_size(law.replace(time_gap=1)),
        lambda law: cf.string_stability(law).peak_to_peak,
        lambda law: cf.simulate_platoon(law, 2, leader=([1, 3], [20, 18]), duration=20).speed,
    ]
    for tool in tools:
        found, wanted = map(tool, both(LAWS[0], "drivetrain"))
        np.testing.assert_allclose(found, wanted, rtol=1e-4)


def test_a_plain_hidden_pole_in_a_stage_still_counts():
    for hidden in (s / s, (s - 1) / (s - 1)):
        law = LAWS[0].replace(control=on_speed(-0.1 * HOLD * hidden))
        assert not cf.string_stability(law).plant_stable and not cf.margins(law)
    with pytest.raises(ValueError, match="no gain at zero frequency"):
        LAWS[0].replace(drivetrain=HOLD * s / (s + 1))


def test_a_head_whose_command_is_heard_can_have_no_window():
    with pytest.raises(ValueError, match="Pass another leader="):
        cf.string_stability([LAWS[3].replace(drivetrain=HOLD), LAWS[0], LAWS[3]], leader=cf.OVM(drivetrain=HOLD))
