"""Verdicts with lost packets, against reference values and against the second moments written out."""

from dataclasses import dataclass
from itertools import product

import control as ct
import numpy as np
import pytest
from cases import NETWORKED, PLOEG, at, between
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import ctrlflow as cf

DT = 0.1
LOSSY = PLOEG.replace(period=DT, delivery=0.5)


def moments(law, n, is_ring):
    """The spectral radii of the mean and of the second moment of n cars, over every pattern of losses."""
    ahead = np.roll(np.eye(n), 1, axis=0) if is_ring else np.eye(n, k=-1)
    one, zero = np.eye(n), np.zeros((n, n))
    fresh = np.hstack([law.alpha * np.pi / 2 * one, law.beta * ahead - (law.alpha + law.beta) * one, zero])
    moves = np.block([[one, DT * (ahead - one), DT**2 / 2 * (ahead - one)], [zero, one, DT * one]])
    # The gaps of a ring add up to its length.
    basis = np.linalg.svd(np.repeat([[1.0, 0, 0]], n, axis=1))[2][1:].T if is_ring else np.eye(3 * n)
    mean = second = 0
    for arrived in map(np.array, product((0, 1), repeat=n)):
        chance = np.where(arrived, law.delivery, 1 - law.delivery).prod()
        step = basis.T @ np.vstack([moves, np.where(arrived[:, None], fresh, np.hstack([zero, zero, one]))]) @ basis
        mean, second = mean + chance * step, second + chance * np.kron(step, step)
    return [abs(np.linalg.eigvals(matrix)).max() for matrix in (mean, second)]


@pytest.mark.parametrize(
    ("delivery", "peak", "omega", "rho", "gain"),
    [
        (1, 1, 0, 0.872742, 0.911425),
        (0.8, 1, 0, 0.874226, 0.923856),
        (0.5, 1, 0, 0.878090, 0.963262),
        (0.3, 1.12870, 1.70442, 0.940200, 1.04227),
    ],
)
def test_the_mean_gain(delivery, peak, omega, rho, gain):
    law = NETWORKED.replace(delivery=delivery)
    verdict = cf.string_stability(law)
    assert (verdict.peak, verdict.peak_omega) == pytest.approx((peak, omega), abs=1e-5)
    assert verdict.plant_stable and verdict.stable == (peak == 1)
    assert abs(at(law.linearize(), np.ones(1))) == pytest.approx(gain, abs=5e-6)
    assert moments(law, 1, False)[1] == pytest.approx(rho, abs=1e-6)


def test_the_three_critical_shares():
    def found(**options):
        ((low, high),) = cf.stable_range(NETWORKED, "delivery", (0.01, 1), samples=40, **options)
        assert high == 1
        return low

    assert found() == pytest.approx(0.392712, abs=1e-6)
    assert found(region="plant_stable") == pytest.approx(0.226503, abs=1e-6)
    mean = brentq(lambda p: cf.string_stability(NETWORKED.replace(delivery=p)).growth_rate, 0.02, 0.2)
    assert mean == pytest.approx(0.0599730, abs=1e-7)


def test_the_verdict_says_which_failed():
    growing, straying, wild = (cf.string_stability(NETWORKED.replace(delivery=p)) for p in (0.3, 0.1, 0.03))
    assert "about the mean" in str(growing) and "variance stays bounded" in str(growing)
    assert "variance grows without bound" in str(straying) and straying.growth_rate < 0
    assert not straying and not straying.plant_stable and straying.peak_to_peak == np.inf
    assert "doesn't settle" in str(wild)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(between(0.2, 3), between(0.3, 4), between(0.08, 0.7), st.integers(0, 3))
def test_stability_is_that_of_the_second_moment(alpha, beta, delivery, ring):
    law = NETWORKED.replace(alpha=alpha, beta=beta, delivery=delivery)
    stable = cf.ring_stability(law, ring).stable if ring else cf.string_stability(law).plant_stable
    assert stable == (moments(law, ring or 1, ring > 0)[1] < 1)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_critical_share_on_a_ring(n):
    wanted = brentq(lambda p: moments(NETWORKED.replace(delivery=p), n, True)[1] - 1, 0.1, 0.9)
    assert moments(NETWORKED.replace(delivery=wanted), n, True)[0] < 1
    ((low, _),) = cf.stable_range(NETWORKED, "delivery", (0.1, 1), ring=n, samples=10)
    assert low == pytest.approx(wanted, abs=1e-6)
    for p in (wanted - 1e-5, wanted + 1e-5):
        mixed = [NETWORKED.replace(delivery=p + 1e-12 * i) for i in range(n)]
        assert cf.ring_stability(mixed).stable == (p > wanted)
    assert "variance grows" in str(cf.ring_stability(NETWORKED.replace(delivery=wanted - 1e-3), n))


def test_every_route_to_a_verdict_checks_the_variance():
    bad, good = (NETWORKED.replace(delivery=p) for p in (0.2, 0.9))
    other = cf.ACC(gap_gain=0.05, speed_gain=0.3, time_gap=4, period=DT)
    for design in (bad.linearize(), [good, bad], [bad, *[other] * 30], [bad.linearize(), good.linearize()]):
        assert not cf.string_stability(design).plant_stable
    axes = {"delivery": [0.2, 0.25, 0.5, 1, 1.5], "beta": [1.4]}
    for source in (NETWORKED, lambda delivery, beta: NETWORKED.replace(delivery=delivery, beta=beta)):
        found = cf.stability_map(source, axes)
        assert found.plant_stable.ravel().tolist() == [False, True, True, True, False]
        assert found.string_stable.ravel().tolist() == [False, False, True, True, False]
    assert cf.stability_map(NETWORKED, axes, ahead=[other]).plant_stable.ravel().tolist()[:2] == [False, True]
    assert cf.min_share(other, bad) == np.inf
    assert not cf.explore(bad, {"beta": (1, 2)}, show=False).stable


def test_a_lossy_feedforward_is_a_filter_on_the_radio():
    p, z = 0.5, np.exp(1j * DT * np.array([0.1, 0.7, 3]))
    heard = cf.SpacingControl(feedback=0.3, time_gap=1.5, feedforward=1, period=DT)
    none, whole, part = (law.linearize()(z) for law in (heard.replace(feedforward=0), heard, heard.replace(delivery=p)))
    assert part == pytest.approx(none + (whole - none) * p * z / (z - 1 + p))
    assert cf.margins(LOSSY).phase == pytest.approx(cf.margins(LOSSY.replace(delivery=1)).phase)


def test_the_mean_of_many_runs_follows_the_mean_model():
    laws, leader = [LOSSY.replace(delivery=0.3, link_delay=0.1)] * 2, ([0, 1, 3, 12], [20, 20, 18, 18])
    runs = np.array([cf.simulate_platoon(laws, leader=leader, seed=seed, step=DT).speed[2] for seed in range(200)])
    time = np.arange(121) * DT
    mean = 20 + ct.forced_response(cf.platoon(laws), time, np.interp(time, *leader) - 20).outputs[1]
    perfect = cf.simulate_platoon(laws[0].replace(delivery=1), 2, leader=leader, step=DT).speed[2]
    assert (abs(runs.mean(0) - mean) <= 4 * runs.std(0) / np.sqrt(200) + 1e-6).all()
    assert abs(perfect - mean).max() > 10 * abs(runs.mean(0) - mean).max()


@pytest.mark.parametrize(("delivery", "gain", "variance"), [(0.8, 0.923856, 7.49354e-5), (0.5, 0.963262, 0.00128787)])
def test_a_long_run_has_the_tabled_variance(delivery, gain, variance):
    law = NETWORKED.replace(delivery=delivery)
    time = np.arange(0, 12000.05, DT)
    run = cf.simulate_platoon(law, 1, leader=(time, 20 + np.sin(time)), step=DT).window(50)
    basis = np.column_stack([np.sin(run.time), np.cos(run.time)])
    fitted, squares, *_ = np.linalg.lstsq(basis, run.speed[1] - 20)
    assert np.hypot(*fitted) == pytest.approx(gain, rel=2e-3)
    assert squares[0] / len(run.time) == pytest.approx(variance, rel=0.08)


@dataclass(frozen=True, kw_only=True)
class Wary(cf.Law):
    delivery: float = 1

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        heard=cf.signal("acceleration", ahead=1, delivery="delivery"),
        age=cf.signal("age"),
    ):
        return 0.2 * (gap - 2 - speed) + 0.7 * (lead_speed - speed) + (0.5 * heard if age < 0.35 else 0.0)


def test_a_law_that_reads_the_age_is_judged_with_a_fresh_packet():
    law = Wary(period=DT, lag=0.3)
    assert cf.string_stability(law).plant_stable
    assert cf.stability_map(law, {"delivery": [0.5, 1], "lag": [0.3]}).valid.ravel().tolist() == [False, True]
    assert Wary(lag=0.3).nlsys().dynamics(0, [20, 22, 0], [20, 1])[2] == pytest.approx(0.5 / 0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PLOEG.replace(delivery=0.9), "delivery=0.9, but the law has no period"),
        (lambda: LOSSY.replace(delivery=0), "delivery"),
        (lambda: cf.stable_range(PLOEG, "delivery", (0.1, 0.9)), "no period"),
        (lambda: cf.string_stability(Wary(period=DT, delivery=0.9)), "age of its packets"),
        (lambda: cf.max_ring_size(LOSSY), "ring_stability for each size"),
        (lambda: cf.ring_stability(LOSSY.replace(time_gap=2), 200_000), "over the limit"),
        (lambda: cf.margins(NETWORKED.replace(delivery=0.9)), "own feedback comes in packets"),
        (lambda: cf.root_locus(NETWORKED, "delivery", [0.5, 1]), "own feedback comes in packets"),
        (lambda: cf.wave_spread(NETWORKED.replace(delivery=0.1), speed=20), "variance grows"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
