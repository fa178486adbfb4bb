"""Kishi's sampled follower against his closed forms, with T = 1: μ is the period and λ the delay."""

import math

import control as ct
import numpy as np
import pytest
from cases import between, kishi
from hypothesis import assume, given
from scipy.special import comb, gammainc

import ctrlflow as cf


def verdict(period, delay):
    return cf.string_stability(kishi(period, delay))


@pytest.mark.parametrize(
    ("period", "delay", "size", "peak", "tolerance"),
    [(0.5, 0.2, 0.44721360, 1, 0), (0.5, 0.3, 0.54772256, 1.0178, 5e-5), (0.4, 1.0, 0.93529570, 3.787, 5e-4)],
)
def test_reference_values(period, delay, size, peak, tolerance):
    assert abs(kishi(period, delay).poles()).max() == pytest.approx(size, abs=5e-9)
    assert verdict(period, delay).peak == pytest.approx(peak, abs=tolerance)


@given(between(0.01, 4), between(0, 1))
def test_regions_within_one_sample(mu, share):
    lam = mu * share
    edges = [1 - lam, 2 * (lam + 1) - mu, (1 - math.sqrt(lam)) ** 2 - mu, 1 - mu - 2 * lam]
    assume(min(map(abs, edges)) > 1e-6)
    found = verdict(mu, lam)
    assert found.plant_stable == (edges[0] > 0 and edges[1] > 0)
    assert found.non_oscillatory == (edges[0] > 0 and edges[2] > 0)
    assert found.stable == (edges[3] > 0)


@pytest.mark.parametrize("n", [0, 1, 2, 3, 7, 40, 200])
def test_regions_at_whole_samples(n):
    limits = {
        "plant_stable": 2 * math.sin(math.pi / (4 * n + 2)),
        "non_oscillatory": n**n / (n + 1) ** (n + 1),
        "stable": 1 / (2 * n + 1),
    }
    for name, mu in limits.items():
        found = [getattr(verdict(mu * e, n * mu * e), name) for e in (1 - 1e-6, 1, 1 + 1e-6)]
        assert found == [True, name != "plant_stable", False], name
    assert verdict(limits["stable"], n * limits["stable"]).marginal


@given(between(0.02, 0.5), between(0, 0.8))
def test_fractional_delays_beyond_one_sample(mu, lam):
    assume(abs(mu + 2 * lam - 1) > 1e-9)
    found = verdict(mu, lam)
    assert found.stable == (mu + 2 * lam < 1)
    assert found.stable or not found.non_oscillatory


@pytest.mark.parametrize(
    ("name", "limit"), [("plant_stable", math.pi / 2), ("non_oscillatory", 1 / math.e), ("stable", 0.5)]
)
def test_continuous_limits(name, limit):
    found = [getattr(verdict(None, limit * e), name) for e in (1 - 1e-8, 1, 1 + 1e-8)]
    assert found == [True, name != "plant_stable", False]


@pytest.mark.parametrize(("period", "limit"), [(0.1, 1.521482), (0.4, 1.391577), (0.8, 1.247214)])
def test_where_plant_stability_ends(period, limit):
    assert [verdict(period, limit + e).plant_stable for e in (-6e-7, 6e-7)] == [True, False]


def his_step_response(k, mu, samples):
    j = np.arange(1, k + 1)
    return [1 - (comb(m - 1, j - 1) * (1 - mu) ** (m - j) * mu ** (j - 1)).sum() if m >= k else 0 for m in samples]


def test_step_response_down_a_platoon():
    law, time = cf.RelativeSpeed(time_constant=1, period=0.5), np.arange(12) * 0.5
    linear = ct.forced_response(cf.platoon(law.linearize(), 4), time, 1.0 * (time > 0)).outputs
    run = cf.simulate_platoon(law, 4, leader=lambda t: float(t > 0.4), duration=5.5, output_step=0.25)
    assert linear[2, :8].tolist() == [0, 0, 0, 0, 0.125, 0.3125, 0.5, 0.65625]
    for k in range(1, 5):
        wanted = his_step_response(k, 0.5, range(12))
        np.testing.assert_allclose(linear[k - 1], wanted, atol=1e-14)
        np.testing.assert_allclose(run.speed[k], np.interp(run.time, time, wanted), atol=1e-12)


def test_it_tends_to_pipes():
    errors = []
    for mu in (0.1, 0.01):
        time = np.arange(round(8 / mu)) * mu
        third = ct.forced_response(cf.platoon(kishi(mu, 0), 3), time, 1.0 * (time > 0)).outputs[2]
        errors.append(abs(third - gammainc(3, time)).max())
    assert errors[1] < errors[0] / 9 < 0.005
