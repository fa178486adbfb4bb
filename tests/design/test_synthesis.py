import control as ct
import numpy as np
import pytest

import ctrlflow as cf
from ctrlflow.design import hinfinity
from ctrlflow.linear.delay_system import realise

S = 1j * np.geomspace(1e-3, 1e3, 20_000)


def by_hand(feedback, feedforward, drive, link_delay):
    """The least time gap and the peak sensitivity, from the loop's equations."""
    loop = feedback(S) * drive / S**2
    gain = (loop + (feedforward(S) * np.exp(-S * link_delay) if feedforward else 0)) / (1 + loop)
    return np.sqrt(((abs(gain) ** 2 - 1) / abs(S) ** 2).max()), abs(1 / (1 + loop)).max()


@pytest.mark.parametrize(
    ("link_delay", "error", "level", "wanted"),
    [
        (0.02, 1, 1.001, (0.174521, 1.76353, 0.311589)),
        (0.02, 1, 1.01, (0.196776, 1.76807, 0.313929)),
        (None, 0.1, 1.001, (0.808386, 2.48500, 3.31839)),
        (None, 0.1, 1.01, (1.49255, 2.30660, 0.897726)),
    ],
)
def test_the_reference_designs(link_delay, error, level, wanted):
    drive = cf.delay(0.2) * ct.tf(1, [0.1, 1])
    feedback, *forward = hinfinity.controller(
        realise(drive).pade(3), link_delay, hinfinity.Weights(1, error, 0.01, level)
    )
    found = by_hand(feedback, forward[0] if forward else None, drive(S), link_delay)
    np.testing.assert_allclose([*found, feedback.dcgain()], wanted, rtol=2e-5)


@pytest.mark.parametrize(
    ("time_gap", "lag", "link_delay", "drivetrain"),
    [
        (0.2, 0.1, 0.02, None),
        (1.0, 0.5, None, None),
        (0.8, 0, 0.1, ct.tf(0.95, [0.05, 0.4, 1]) * cf.delay(0.1)),
        (5, 0, 0.1, ct.tf(np.prod(np.arange(3.0, 15)), np.poly(-np.arange(3.0, 15)))),
    ],
)
def test_a_design_is_string_stable_robust_and_small(time_gap, lag, link_delay, drivetrain):
    found = cf.synthesize(time_gap=time_gap, lag=lag, delay=0.2, link_delay=link_delay, drivetrain=drivetrain)
    law = found.law
    drive = np.exp(-0.2 * S) / (lag * S + 1) * (1 if drivetrain is None else drivetrain(S))
    least, peak = by_hand(law.feedback, law.feedforward, drive, link_delay)
    assert found and least < time_gap and least == pytest.approx(found.least_time_gap, rel=0.01) and peak < 2.5
    assert law.feedback.nstates + (law.feedforward.nstates if link_delay else 0) <= 6
    assert law.loop().pade(8).feedback().poles().real.max() < 0


def test_a_design_holds_in_a_run():
    law = cf.synthesize(time_gap=1, lag=0.5, delay=0.2).law
    run = cf.simulate_platoon(law, 5, leader=([1, 3, 5], [20, 19, 20]), duration=40)
    energy = ((run.speed - 20) ** 2).sum(1)
    assert (np.diff(energy) < 0).all() and abs(run.speed[:, -1] - 20).max() < 1e-3


def test_an_impossible_request_names_one_that_works():
    found = cf.synthesize(time_gap=0.1, lag=0.5, delay=0.2)
    assert not found and f"{np.ceil(1000 * found.least_time_gap) / 1000:g} s" in str(found)
    with pytest.raises(ValueError, match="There is no law"):
        _ = found.law
    assert cf.synthesize(time_gap=1.05 * found.least_time_gap, lag=0.5, delay=0.2)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"time_gap": 0}, "time_gap=0"),
        ({"time_gap": 1, "link_delay": -1}, "link_delay=-1"),
        ({"time_gap": 1, "drivetrain": ct.tf(1, np.poly([-1] * 25))}, "over the limit of 20"),
    ],
)
def test_bad_input(given, text):
    with pytest.raises(ValueError, match=text):
        cf.synthesize(**given)
