import math

import control as ct
import mpmath
import pytest
from cases import OROSZ, TREIBER, between, farthest, kishi, staged_laws, washout
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import ctrlflow as cf

HUMAN = cf.OVM().linearize(gap=15)


def to_digits(text):
    mantissa, _, exponent = text.partition("e")
    return pytest.approx(float(text), abs=0.51 * 10.0 ** (int(exponent or 0) - len(mantissa.split(".")[1])))


@pytest.mark.parametrize(
    ("system", "rates"),
    [
        (HUMAN, "0.0706960 0.0757190 0.0773501"),
        (washout(-8, 4), "-0.1400388 -0.00329432 -6.6961e-10"),
        (washout(-4, 2), "-0.1238150 -0.00270277 -5.3570e-10"),
        (washout(-5, 4.5), "-0.4035968 -0.0392938 -1.57913e-5"),
        (washout(-8, 3.7), "-0.1201849 -0.000219053 0.000761539"),
        (washout(-0.5, 3), "0.3267820 0.3240656 0.3269093"),
    ],
)
def test_reference_washout_rings(system, rates):
    for n, rate in zip((6, 20, 1000), rates.split()):
        verdict = cf.ring_stability(system, n)
        assert verdict.growth_rate == to_digits(rate)
        assert verdict.stable == rate.startswith("-")
        assert len(verdict.poles) == n * system.nstates - 1


@pytest.mark.parametrize(
    ("system", "n", "rate"),
    [
        (OROSZ.linearize(), 20, "0.03175124"),
        (cf.OVM(delay=0.3).linearize(gap=15), 20, "0.15329370"),
        (TREIBER.linearize(gap=230 / 22 - 5), 22, "0.023460"),
        (kishi(0.5, 0.2), 20, "-0.00507768"),
        (kishi(0.5, 0.3), 20, "0.01470870"),
        ([washout(-5, 4.5)] * 11 + [HUMAN] * 9, None, "0.0008081"),
        ([washout(-5, 4.5)] * 12 + [HUMAN] * 8, None, "-0.0031203"),
    ],
)
def test_other_reference_rings(system, n, rate):
    assert cf.ring_stability(system, n).growth_rate == to_digits(rate)


def test_the_worst_wave_is_named():
    verdict = cf.ring_stability(OROSZ.linearize(), 20)
    assert verdict.wavenumber == 5
    assert "wave number 5 grows at 0.03175 1/s" in str(verdict)
    assert verdict.to_pandas().wavenumber.max() == 10
    nearly_alike = [OROSZ.replace(speed_gain=0.8 + 1e-9).linearize(), OROSZ.linearize()] * 10
    assert cf.ring_stability(nearly_alike).wavenumber == 5


def test_a_growth_rate_far_below_rounding_against_high_precision():
    with mpmath.workdps(60):
        turn = mpmath.expjpi(mpmath.mpf(2) / 100_000)
        root = mpmath.findroot(lambda s: s**3 + 9 * s**2 + 13 * s + 8 - turn * (5 * s + 8), 6e-5j)
        wanted = float(root.real)
    assert -1e-17 < wanted < 0
    assert cf.ring_stability(washout(-8, 4), 100_000).growth_rate == pytest.approx(wanted, rel=1e-4, abs=0)


@given(between(0.2, 3), st.integers(2, 60))
def test_ovm_against_the_closed_form(sensitivity, n):
    limit = 2 * math.cos(math.pi / n) ** 2
    assume(abs(sensitivity - limit) > 1e-9)
    assert cf.ring_stability(cf.OVM(sensitivity=sensitivity).linearize(gap=15), n).stable == (sensitivity > limit)


def test_the_boundary_is_not_stable():
    verdict = cf.ring_stability(HUMAN, 4)  # a = 2 cos²(π/4)
    assert not verdict and verdict.growth_rate == 0
    assert cf.max_ring_size(HUMAN) == 3


@pytest.mark.parametrize(
    "cars",
    [
        [HUMAN, washout(-5, 4.5), ct.tf(1, [2, 1]), HUMAN, ct.tf([1, 2], [2, 2])],
        [HUMAN, ct.tf(0.5, [1, 1])] * 2,
        [ct.tf(2, [1, 1]), ct.tf(0.4, [1, 2, 1])],
        [kishi(0.5, 0.2), kishi(0.5, 0.7), kishi(0.5, 0)],
    ],
)
def test_mixed_rings_against_python_control(cars):
    poles, found = ct.poles(cf.ring(cars, reduced=True)), cf.ring_stability(cars).poles
    assert len(poles) == len(found)
    assert max(farthest(poles, found), farthest(found, poles)) < 1e-7


def test_a_mixed_ring_with_delays_against_pade():
    cars = [OROSZ.linearize(), HUMAN, cf.OVM(delay=0.3).linearize(gap=15)] * 2 + [HUMAN]
    wanted = ct.poles(cf.ring(cars, reduced=True).pade(8)).real.max()
    assert cf.ring_stability(cars).growth_rate == pytest.approx(wanted, abs=1e-9)


def test_a_long_mixed_ring_solves_its_equation():
    controlled = washout(-5, 4.5)
    verdict = cf.ring_stability([HUMAN] * 149 + [controlled] * 151)
    root = verdict.poles[0]
    assert HUMAN(root) ** 149 * controlled(root) ** 151 == pytest.approx(1, abs=1e-9)
    assert not verdict  # the share is under 0.56


@pytest.mark.parametrize(("beta", "size"), [(3.5, 15), (3.7, 20), (3.8, 25), (4, math.inf)])
def test_reference_ring_sizes(beta, size):
    assert cf.max_ring_size(washout(-8, beta)) == size


def test_a_large_ring_size_is_exact():
    car = washout(-8, 4 - 1e-6)
    size = cf.max_ring_size(car)
    assert size > 5000
    assert cf.ring_stability(car, size) and not cf.ring_stability(car, size + 1)


@settings(max_examples=25)
@given(staged_laws().map(lambda law: law.linearize(speed=5)) | st.builds(washout, between(-2, -0.2), between(0.01, 8)))
def test_max_ring_size_against_trying_each(system):
    stable = [cf.ring_stability(system, n).stable for n in range(1, 16)] + [False]
    assert min(cf.max_ring_size(system), 15) == stable.index(False)


def test_bad_input():
    with pytest.raises(ValueError, match="n=0 is too few"):
        cf.ring_stability(HUMAN, 0)
    with pytest.raises(ValueError, match="over the limit"):
        cf.ring_stability(HUMAN, 10**9)
    with pytest.raises(ValueError, match="over the limit"):
        cf.ring_stability([HUMAN] * 5000 + [washout(-5, 4.5)])
    with pytest.raises(ValueError, match="no solution"):
        cf.ring_stability(ct.tf(1, 1), 3)
