import math

import control as ct
import numpy as np
import pytest
from cases import CURVED, MILANES, OROSZ, PLOEG, TREIBER, at, between, kishi, staged_laws, washout
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import ctrlflow as cf

HUMAN = cf.OVM().linearize(gap=15)


@pytest.mark.parametrize(
    ("system", "peak", "omega"),
    [
        (HUMAN, 1.15470054, 0.707107),
        (washout(-8, 3.7), 1.00079786, 0.206880),
        (washout(-0.5, 3), 1.47051280, 1.838717),
        (CURVED.linearize(gap=4), 1.00726046, 0.391399),
        (MILANES.linearize(), 1.58984652, 0.422853),
        (MILANES.replace(period=0.5).linearize(), 1.83824631, 0.456219),
        (MILANES.replace(period=0.5, delay=0.7).linearize(), 6.03536775, 0.531953),
        (
            cf.ACC(gap_gain=0.5, speed_gain=0, time_gap=1.5, period=0.4, delay=0.1).linearize(),
            1.21541545,
            0.605817,
        ),
        (OROSZ.linearize(), 1.05567077, 1.500425),
        (cf.OVM(delay=0.3).linearize(gap=15), 1.41665896, 0.997655),
        (cf.RelativeSpeed(time_constant=1 / 0.37, delay=1.5).linearize(), 1.02808817, 0.367677),
    ],
)
def test_reference_peaks(system, peak, omega):
    verdict = cf.string_stability(system)
    assert verdict.plant_stable and not verdict and not verdict.marginal
    assert verdict.peak == pytest.approx(peak, abs=5e-9)
    assert verdict.peak_omega == pytest.approx(omega, abs=6e-7)
    edges = np.array([edge for edge in np.ravel(verdict.bands) if edge])
    np.testing.assert_allclose(abs(at(system, edges)), 1, rtol=1e-10)


@pytest.mark.parametrize(("alpha", "beta"), [(-8, 4), (-4, 2)])
@pytest.mark.parametrize("form", [lambda g: g, ct.tf, lambda g: ct.similarity_transform(g, np.tri(3) + 0.3)])
def test_the_published_designs_are_marginal(alpha, beta, form):
    on, below, above = (cf.string_stability(form(washout(alpha, beta + e))) for e in (0, -1e-6, 1e-6))
    assert on.stable and on.marginal and on.peak == 1 and on.bands == ()
    assert not below.stable and below.bands[0][0] == 0
    assert above.stable and not above.marginal


@given(between(-10, -0.01), between(-2, 10))
def test_washout_against_the_closed_form(alpha, beta):
    d1, d2, d3, n1 = 1 - alpha, 1 + beta - alpha, -alpha, 1 + beta
    eta, zeta = d1**2 - 2 * d2, d2**2 - 2 * d1 * d3 - n1**2
    assume(min(abs(zeta), abs(d1 * d2 - d3), abs(eta**2 - 4 * zeta)) > 1e-9)
    verdict = cf.string_stability(washout(alpha, beta))
    assert verdict.plant_stable == (d2 > 0 and d1 * d2 > d3)
    assert verdict.stable == (verdict.plant_stable and zeta >= 0 and (eta >= 0 or eta**2 <= 4 * zeta))


def test_a_hump_that_touches_1_at_a_high_frequency():
    # At alpha = -2, η = 3 − 2β, ζ = 4β − 4, and η² = 4ζ at β = (7 + √24)/2.
    edge = (7 + math.sqrt(24)) / 2
    inside, on, outside = (cf.string_stability(washout(-2, edge + e)) for e in (-1e-9, 0, 1e-9))
    assert inside.stable and not inside.marginal
    assert on.marginal
    assert not outside.stable and outside.bands[0][0] > 2


@pytest.mark.parametrize(
    "system",
    [
        ct.tf(0.5, [1, -1]),
        ct.tf([1, -1], np.polymul([1, -1], [1, 2])),
        ct.ss(np.diag([-1, 1e-7]), [[1], [0]], [[0.5, 0]], 0),
        ct.tf([1, 0], [1, 2, 0]),
        ct.tf([1, 0, 1], np.polymul([1, 0, 1], [1, 2])),
        ct.tf([1, -1.1], np.polymul([1, -1.1], [4, 0]), 0.1),
        ct.tf(0.1, [1, 1], 0.1),
        cf.delay(0.3) * ct.tf([1, -1], np.polymul([1, -1], [1, 2])),
        washout(0, 4),
        cf.OVM(control=ct.tf([1, -1], np.polymul([1, -1], [1, 2]), inputs="v_lead")).linearize(gap=15),
    ],
)
def test_an_unstable_pole_is_never_stable(system):
    verdict = cf.string_stability(system)
    assert not verdict and not verdict.plant_stable and verdict.peak == math.inf
    assert "doesn't settle" in str(verdict)
    assert not cf.ring_stability(system, 6)
    assert cf.max_ring_size(system) in (0, 1)


@pytest.mark.parametrize(
    ("system", "stable", "marginal", "peak", "omega"),
    [
        (ct.tf(0.5, [1, 1]), True, False, 0.5, 0),
        (ct.tf(2, [1, 1]), False, False, 2, 0),
        (ct.tf(1 + 1e-10, [1, 1]), False, False, 1, 0),
        (ct.tf(-1, [1, 1]), True, False, 1, 0),
        (ct.tf([1, 0], [1, 1, 1]), True, True, 1, 1),
        (ct.tf([2, 1], [1, 1]), False, False, 2, math.inf),
        (ct.tf([-1, 1], [1, 1]), True, True, 1, 0),
        (ct.tf(1, 1), True, True, 1, 0),
        (ct.tf(0, [1, 1]), True, False, 0, 0),
        (ct.tf(0.6, [1, 0.5], 0.1), False, False, 1.2, 10 * math.pi),
        (cf.delay(1), True, True, 1, 0),
        (0.5 + 0.4 * cf.delay(1), True, False, 0.9, 0),
    ],
)
def test_any_gain_at_zero_frequency(system, stable, marginal, peak, omega):
    verdict = cf.string_stability(system, dc_tolerance=0)
    assert (verdict.stable, verdict.marginal) == (stable, marginal)
    assert (verdict.peak, verdict.peak_omega) == pytest.approx((peak, omega), rel=1e-6, abs=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 8), st.booleans())
def test_random_systems_against_slycot(seed, order, discrete):
    rng = np.random.default_rng(seed)
    a = rng.normal(size=(order, order))
    poles = np.linalg.eigvals(a)
    margin = 10 ** rng.uniform(-4, 0)
    a = a / (abs(poles).max() * (1 + margin)) if discrete else a - (poles.real.max() + margin) * np.eye(order)
    system = ct.ss(a, rng.normal(size=(order, 1)), rng.normal(size=(1, order)), 0, 0.1 * discrete)
    norm = ct.linfnorm(system)[0]
    assert cf.string_stability(system).peak == pytest.approx(norm, rel=1e-7)
    assert cf.string_stability(system * (0.999999 / norm))
    assert not cf.string_stability(system * (1.000001 / norm), dc_tolerance=0)


@given(staged_laws())
def test_the_peak_is_no_lower_than_a_fine_grid_shows(law):
    system = law.linearize(speed=5)
    verdict = cf.string_stability(system)
    assume(verdict.plant_stable)
    gain = abs(at(system, np.geomspace(1e-3, math.pi / law.period if law.period else 100, 3000))).max()
    assert gain - 1e-9 <= verdict.peak <= max(1, gain) * 1.01


@pytest.mark.parametrize("damping", [1e-3, 1e-6])
def test_a_narrow_resonance_behind_a_delay_is_found(damping):
    bump = ct.tf([1, 40 * 2 * damping * 37, 37**2], [1, 2 * damping * 37, 37**2])
    verdict = cf.string_stability(ct.feedback(cf.delay(0.2) * ct.tf(1, [1, 0])) * bump)
    wanted = 40 / abs(1 + 37j * np.exp(0.2 * 37j))
    assert not verdict
    assert (verdict.peak, verdict.peak_omega) == pytest.approx((wanted, 37), rel=1e-4)


def test_a_resonance_made_by_the_delay_itself():
    delay = math.pi / 2 - 1e-6
    top = minimize_scalar(
        lambda x: abs(1 + 1j * (1 + x) * np.exp(1j * (1 + x) * delay)),
        bounds=(-1e-5, 1e-5),
        options={"xatol": 1e-14},
    )
    verdict = cf.string_stability(cf.RelativeSpeed(time_constant=1, delay=delay).linearize())
    assert verdict.peak == pytest.approx(1 / top.fun, rel=1e-7)


def test_a_mixed_list_of_300():
    gains = np.random.default_rng(0).uniform(1.2, 2.4, 300)
    verdict = cf.string_stability([cf.OVM(sensitivity=a).linearize(gap=15) for a in gains])
    top = minimize_scalar(
        lambda w: np.log(abs((gains - w**2 + 1j * gains * w) / gains)).sum(),
        bounds=(0.05, 1),
        options={"xatol": 1e-10},
    )
    assert verdict.peak == pytest.approx(math.exp(-top.fun), rel=1e-9)
    assert "head to tail of 300" in str(verdict)


def test_a_list_near_the_boundary_and_with_one_unstable_car():
    slow, quick = (cf.OVM(sensitivity=a).linearize(gap=15) for a in (1.5, 3))  # 1/1.5 + 1/3 = 2/2
    assert cf.string_stability([slow, quick]).marginal
    assert not cf.string_stability([cf.OVM(sensitivity=1.5 - 1e-7).linearize(gap=15), quick])
    assert not cf.string_stability([quick] * 50 + [ct.tf(0.01, [1, -1])]).plant_stable


def test_a_long_platoon_as_one_system():
    assert cf.string_stability(cf.platoon(washout(-5, 4.5), 20)["v[20]", "v_lead"])


@pytest.mark.parametrize("gap", [60, 100, 300, 5000])
@pytest.mark.parametrize("stages", [{}, {"control": cf.Washout(-8, 4)}, {"delay": 0.2}])
def test_a_nearly_free_road_is_stable(gap, stages):
    system = cf.OVM(**stages).linearize(gap=gap)
    assert cf.string_stability(system)
    if gap < 1000:
        assert cf.ring_stability(system, 20)


@pytest.mark.parametrize(
    ("law", "name", "edge", "digits"),
    [
        (MILANES, "time_gap", 2.660155, 6),
        (OROSZ, "speed_gain", 0.4, 8),
        (PLOEG, "time_gap", 0.67250, 5),
        (PLOEG.replace(delay=0.2, link_delay=0.02), "time_gap", 0.25217, 5),
    ],
)
def test_reference_limits(law, name, edge, digits):
    below, above = (law.replace(**{name: edge + side * 10.0**-digits}).linearize() for side in (-0.6, 0.6))
    assert not cf.string_stability(below)
    assert cf.string_stability(above)


def test_idm_is_unstable_below_its_limit():
    assert [cf.string_stability(TREIBER.linearize(speed=v)).stable for v in (18.0945, 18.0955)] == [
        False,
        True,
    ]


def test_min_share():
    controlled = washout(-5, 4.5)
    assert cf.min_share(controlled, HUMAN) == pytest.approx(0.560570, abs=5e-7)
    assert cf.min_share(HUMAN, controlled) == 0
    assert cf.min_share(washout(-8, 3.7), HUMAN) == math.inf
    assert cf.min_share(washout(-8, 4), HUMAN) == 1
    assert cf.min_share(controlled, ct.tf(1, [1, -1])) == 1
    assert cf.min_share(ct.tf(0.5, [1, 1]), ct.tf(4, [1, 1])) == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("controlled", "human"),
    [
        (OROSZ.replace(speed_gain=0.6).linearize(), cf.OVM(delay=0.3).linearize(gap=15)),
        (kishi(0.5, 0.1), kishi(0.5, 0.4)),
        (OROSZ.linearize(), MILANES.linearize()),
    ],
)
def test_min_share_against_a_fine_grid(controlled, human):
    omega = np.geomspace(1e-3, 6, 60_000)
    cure, cause = (np.log(abs(at(system, omega))) for system in (controlled, human))
    wanted = (cause / (cause - cure))[cause > 0].max()
    assert cf.min_share(controlled, human) == pytest.approx(wanted, abs=1e-5)


def test_printed_verdicts_say_why():
    assert "from 0 to 1 rad/s grow" in repr(cf.string_stability(HUMAN))
    assert "marginal" in str(cf.string_stability(washout(-8, 4)))
    assert "gain 1 + " in str(cf.string_stability(washout(-8, 4 - 1e-6)))
    assert cf.string_stability(HUMAN)._repr_html_().startswith("<pre>Not string stable")


@pytest.mark.parametrize(
    ("vehicle", "message"),
    [
        (cf.OVM(), "OVM is not linear.*gap= or speed="),
        ([HUMAN, cf.OVM], r"vehicle\[1\] is the class OVM"),
        (ct.rss(2, 2, 1), "1 inputs and 2 outputs"),
        (ct.tf([1, 0, 0], [1, 1]), "improper"),
        (ct.tf(np.nan, [1, 1]), "NaN"),
        (ct.frd(HUMAN, [1, 2]), "can't show an unstable pole"),
        ([], "empty"),
        ([MILANES.replace(period=0.5, delay=d).linearize() for d in (0.1, 0.2)], "between samples.*simulate"),
    ],
)
def test_bad_input(vehicle, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cf.string_stability(vehicle)


def test_a_verdict_names_its_head_where_that_matters():
    car = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.4)
    assert "leader=" in str(cf.string_stability([car] * 2))
    assert "leader=" not in str(cf.string_stability([car] * 2, leader=car))
    assert "leader=" not in str(cf.string_stability([MILANES] * 2))
    bare = cf.string_stability([car], leader=cf.OVM())
    run = cf.simulate_platoon(car, 1, leader=lambda t: 20 + np.sin(bare.peak_omega * t), duration=150)
    assert bare.peak > 1.05 and np.ptp(run.window(100).speed[1]) / 2 == pytest.approx(bare.peak, rel=2e-3)
