"""Rings round which an acceleration passes with no lag between."""

import control as ct
import numpy as np
import pytest
from scipy.optimize import newton

import ctrlflow as cf


def listener(gamma, sigma=0.2, ahead=1):
    link = cf.DelaySystem(gamma * cf.delay(sigma), inputs=f"a_ahead[{ahead}]")
    return cf.ACC(gap_gain=0.6 * np.pi / 2, speed_gain=0.9, time_gap=2 / np.pi, control=link)


def rightmost(gamma, n, sigma=0.2):
    """By Newton's method from a grid of starts, on each wave's own equation."""
    starts = (np.linspace(-3, 0.5, 6)[:, None] + 1j * np.linspace(-70, 70, 281)).ravel()
    found = []
    for z in np.exp(2j * np.pi * np.arange(n) / n):

        def equation(s, z=z):
            return s**2 * (1 - z * gamma * np.exp(-sigma * s)) + (1.5 - 0.9 * z) * s + 0.3 * np.pi * (1 - z)

        with np.errstate(all="ignore"):
            roots = newton(equation, starts, maxiter=100, full_output=True).root
            found += [*roots[(abs(equation(roots)) < 1e-7) & (abs(roots) > 1e-6)]]
    return np.real(found).max()


@pytest.mark.filterwarnings("ignore:some failed to converge", "ignore:RMS of")
@pytest.mark.parametrize("gamma", [0.1, 0.5, -0.5, 0.9])
def test_gains_under_one_are_judged_by_the_roots(gamma):
    verdict = cf.ring_stability(listener(gamma), 12)
    assert verdict.growth_rate == pytest.approx(rightmost(gamma, 12), rel=1e-6)


@pytest.mark.parametrize(("gamma", "rate"), [(0.5, "-3.466"), (1.1, "0.4766")])
def test_the_rate_that_far_roots_approach(gamma, rate):
    from ctrlflow.linear import delay_system, roots

    assert f"{roots.neutral_rate(delay_system.realise(cf.ring(listener(gamma), 4))):.4g}" == rate


@pytest.mark.parametrize("laws", [[listener(1.1)] * 5, [listener(1.0)] * 5, [listener(-2.1), listener(0.5, 0.3)]])
def test_gains_of_one_or_more_are_never_stable(laws):
    with pytest.raises(ValueError, match=r"neutral.*1 or more"):
        cf.ring_stability(laws)


def test_links_that_close_no_cycle_may_be_large():
    laws = [listener(1.5), listener(0.0).replace(control=None), listener(0.9)]
    wanted = ct.poles(cf.ring(laws, reduced=True).pade(8)).real.max()
    assert cf.ring_stability(laws).growth_rate == pytest.approx(wanted, rel=1e-7)


def test_a_quick_decay_is_given_as_a_bound():
    laws = [listener(1.5), listener(0.0).replace(control=None), listener(0.5, ahead=2)]
    verdict = cf.ring_stability(laws)
    assert ct.poles(cf.ring(laws, reduced=True).pade(8)).real.max() < verdict.growth_rate < 0
    assert "or faster" in str(verdict)


def test_a_ring_shorter_than_a_signals_reach():
    with pytest.raises(ValueError, match="4 ahead, but the ring has only 3"):
        cf.ring_stability(listener(0.5, ahead=4), 3)
