"""The arithmetic behind maps and long rings, against references that share none of it."""

import subprocess
import sys

import control as ct
import numpy as np
import pytest
from numpy.polynomial import polynomial

import ctrlflow as cf
from ctrlflow.analysis.many import family
from ctrlflow.analysis.ring import waves
from ctrlflow.linear import polynomials as batch


def from_roots(roots):
    return np.array([polynomial.polyfromroots(own) for own in roots.T]).T


def assert_discs_hold(found, errors, wanted):
    assert (abs(found[:, None] - wanted) <= errors[:, None]).any(0).all()


@pytest.mark.parametrize("count", [5, 150])
@pytest.mark.parametrize("degree", [1, 2, 3, 4, 9])
@pytest.mark.parametrize("is_real", [True, False])
def test_the_discs_hold_every_root(degree, count, is_real):
    rng = np.random.default_rng(degree)
    wanted = 10 ** rng.uniform(-3, 3, (degree, count)) * np.exp(2j * np.pi * rng.random((degree, count)))
    if is_real:
        wanted[2:] = wanted[2:].real
        wanted[:2] = [wanted[0], wanted[0].conj()] if degree > 1 else wanted.real
    p = from_roots(wanted)
    with np.errstate(all="ignore"):
        found, errors = batch.find_roots(p.real if is_real else p, 1e-13)
    assert_discs_hold(found, errors, wanted)
    assert np.median(errors / abs(found)) < 1e-10


@pytest.mark.parametrize("times", [2, 3, 4, 5])
def test_a_multiple_root_keeps_its_side_of_the_axis(times):
    wanted = -np.ones((times, 40)) * np.arange(1, 41)
    with np.errstate(all="ignore"):
        found, errors = batch.find_roots(from_roots(wanted), 1e-13)
    assert_discs_hold(found, errors, wanted)
    assert (found.real + errors < 0).all()


def test_guesses_on_one_root_hide_no_other():
    wanted = np.tile([[-1.0], [-2], [-3], [0.5]], 40)
    with np.errstate(all="ignore"):
        assert_discs_hold(*batch.find_roots(from_roots(wanted), 1e-13, wanted[[0, 0, 1, 2]] + 0j), wanted)


def test_a_polynomial_that_cannot_be_solved_says_so_and_spoils_no_other():
    p = np.array([[2, 3, 1], [2, 3, 0], [0, 3, 1], [np.inf, 3, 1], [2, np.nan, 1]]).T
    with np.errstate(all="ignore"):
        errors = batch.find_roots(p, 1e-13)[1]
    assert np.isnan(errors).all(0).tolist() == [False, True, True, True, True]


@pytest.mark.parametrize("depth", [1e-2, 1e-6, 1e-11])
def test_no_narrow_dip_is_missed(depth):
    place = np.geomspace(1e-4, 1e4, 50)
    rest = from_roots(-np.array([place * 30, np.ones(50)]))
    for side in (1, -1):
        dip = np.array([place**2 * (1 + side * depth), -2 * place, np.ones(50)])
        assert (batch.sign_on_half_line(batch.product(dip, rest)) == side).all()


def test_the_peak_of_a_resonance():
    damping = np.geomspace(1e-4, 2, 30)
    den = batch.squared(np.array([np.ones(30), 2 * damping, np.ones(30)]))
    wanted = np.where(damping < 0.5**0.5, 1 / (4 * damping**2 * (1 - damping**2)), 1).clip(max=1e6)
    assert batch.greatest_ratio(np.eye(3, 1) * np.ones(30), den, 1e6) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_small_eigenvalues(size):
    rng = np.random.default_rng(size)
    matrices = rng.normal(size=(100, size, size)) + 1j * rng.normal(size=(100, size, size))
    assert_discs_hold(*batch.small_eigenvalues(matrices), np.linalg.eigvals(matrices).T)


@pytest.mark.parametrize(
    "vehicle",
    [
        cf.OVM(control=cf.Washout(-5, 4.5)).linearize(gap=15),
        cf.OVM(sensitivity=2 - 1e-3).linearize(gap=15),
        cf.OVM(period=0.01).linearize(gap=15),
        ct.tf([0.3, 1], [1, 1]),
        ct.tf(0.5, [1, 3, 3, 1]),
    ],
)
def test_a_rings_waves_by_formula_are_its_eigenvalues(vehicle, monkeypatch):
    found = cf.ring_stability(vehicle, 400)
    monkeypatch.setattr(waves, "_MANY", np.inf)
    wanted = cf.ring_stability(vehicle, 400)
    assert (found.stable, found.wavenumber, len(found.poles)) == (wanted.stable, wanted.wavenumber, len(wanted.poles))
    assert found.growth_rate == pytest.approx(wanted.growth_rate, rel=1e-8)
    assert (abs(found.poles[:, None] - wanted.poles).min(0) <= 1e-9 * abs(wanted.poles)).all()


def test_a_stiff_rings_fast_waves_solve_its_equation():
    poles = cf.ring_stability(cf.OVM(lag=1e-7), 400, gap=15).poles
    s = poles[(abs(poles) < 10) & (abs(poles.imag) > 1.3)]
    turns = np.log(1e-7 * s**3 + s**2 + s + 1) * 400 / (2j * np.pi)
    assert len(s) > 50 and turns == pytest.approx(turns.real.round(), abs=1e-10)


def test_a_map_of_long_rings_takes_its_waves_in_blocks():
    law, axes = cf.OVM(delay=0.1, lag=0.1), {"sensitivity": [1.5, 2.5, 4], "gap": [11, 15]}
    found = cf.stability_map(law, axes, ring=45, growth_rate=True)
    wanted = [
        [cf.ring_stability(law.replace(sensitivity=k), 45, gap=gap) for gap in axes["gap"]] for k in axes["sensitivity"]
    ]
    assert found.growth_rate == pytest.approx(np.array([[x.growth_rate for x in row] for row in wanted]), rel=1e-6)
    assert cf.stability_map(law, axes, ring=45).ring_stable.tolist() == [list(map(bool, row)) for row in wanted]


def test_a_wave_on_the_axis_needs_no_exact_verdict_beside_one_that_grows(monkeypatch):
    monkeypatch.delattr(family.Family, "_judge_exactly")
    found = cf.stability_map(cf.OVM(), {"sensitivity": [1], "gap": [15]}, ring=20, growth_rate=True)  # wave 5 has s = j
    assert not found.ring_stable[0, 0]
    assert found.growth_rate[0, 0] == pytest.approx(cf.ring_stability(cf.OVM(), 20, gap=15).growth_rate, rel=1e-9)


def test_a_map_waits_for_no_compiler():
    script = """
import sys, ctrlflow as cf
cf.stability_map(cf.OVM(delay=0.1), {"sensitivity": [1, 3], "lag": [0, 0.1]}, gap=15, ring=5, peak=True)
assert "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
