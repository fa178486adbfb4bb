import control as ct
import numpy as np
import pytest
from cases import MILANES, OMEGA, OROSZ, PLOEG, at, farthest, kishi, staged_laws, washout
from hypothesis import given
from hypothesis import strategies as st

import ctrlflow as cf

S = 1j * OMEGA
HUMAN = cf.OVM().linearize(gap=15)


@given(staged_laws())
def test_a_platoons_speeds_are_powers_of_one_vehicle(law):
    car = law.linearize(speed=5)
    line = cf.platoon(car, 3)
    assert type(line) is type(car)
    assert line.output_labels == ["v[1]", "v[2]", "v[3]", "gap[1]", "gap[2]", "gap[3]"]
    speeds = at(car) ** np.arange(4)[:, None]
    np.testing.assert_allclose(at(line)[:3, 0], speeds[1:], rtol=1e-6, atol=1e-12)
    if not law.period:
        np.testing.assert_allclose(at(line)[3:, 0], -np.diff(speeds, axis=0) / S, rtol=1e-6, atol=1e-10)


def test_a_mixed_platoon_with_a_users_transfer_function():
    cars = [HUMAN, ct.tf([1, 2], [1, 3, 2]), washout(-5, 4.5), OROSZ.linearize()]
    speeds = np.cumprod([1 + 0 * S, *map(at, cars)], axis=0)
    np.testing.assert_allclose(at(cf.platoon(cars))[:, 0], [*speeds[1:], *(-np.diff(speeds, axis=0) / S)], 1e-9)


@pytest.mark.parametrize(
    "laws",
    [
        [cf.RelativeSpeed(time_constant=1, period=0.5, delay=0.85, lag=0.2)] * 3,
        [MILANES.replace(period=0.5, delay=0.5, control=cf.Washout(-2, 0.1))] * 3,
        [MILANES.replace(period=0.5, delay=d, lag=lag) for d, lag in [(0, 0), (0.4, 0.3), (0.6, 0)]],
    ],
)
def test_sampled_gaps_are_exact_against_simulation(laws):
    time = np.arange(40) * 0.5
    change = np.minimum(time, 1)
    run = cf.simulate_platoon(laws, leader=(time, 10 + change), step=0.005, output_step=0.5)
    linear = ct.forced_response(cf.platoon([law.linearize() for law in laws]), time, change).outputs
    np.testing.assert_allclose(linear, [*(run.speed[1:] - 10), *(run.gap[1:] - run.gap[1:, :1])], atol=1e-7)


@given(staged_laws(), st.integers(1, 5))
def test_small_rings_agree_with_the_verdict(law, n):
    car = law.linearize(speed=5)
    verdict, poles = cf.ring_stability(car, n), ct.poles(cf.ring(car, n, reduced=True))
    growth = np.log(abs(poles).max()) / law.period if law.period else poles.real.max()
    assert verdict.growth_rate == pytest.approx(growth, abs=1e-6)
    if not law.period and isinstance(car, ct.StateSpace):
        assert len(poles) == len(verdict.poles)
        assert farthest(poles, verdict.poles) < 1e-3  # CACC's repeated poles drift


@pytest.mark.parametrize("car", [washout(-5, 4.5), kishi(0.5, 0.2), ct.tf(1, [1, 1]), PLOEG.linearize()])
def test_a_rings_response_and_its_reduced_form(car):
    g = at(car)
    first = (1 - g) / (1 - g**4)
    for reduced in (False, True):
        response = at(cf.ring(car, 4, reduced=reduced))[:, 0]
        np.testing.assert_allclose(response[:4], first * g ** np.arange(4)[:, None], rtol=1e-7)
        np.testing.assert_allclose(response[4:].sum(0), 0, atol=1e-8)
        if not car.dt:
            np.testing.assert_allclose(response[4], (response[3] - response[0]) / S, rtol=1e-6)


def test_the_reduced_ring_has_finite_norms():
    full, reduced = (cf.ring(washout(-5, 4.5), 20, reduced=flag) for flag in (False, True))
    assert type(reduced) is ct.StateSpace
    assert (full.nstates, reduced.nstates, reduced.input_labels) == (60, 59, ["d"])
    assert abs(full.poles()).min() < 1e-12
    assert reduced.poles().real.max() == pytest.approx(-0.0392938, abs=1e-7)
    assert np.isfinite(ct.linfnorm(reduced)[0])
    assert np.isfinite(ct.norm(reduced["gap[0]", "d"], 2))


def test_without_unit_gain_there_are_no_gaps_and_nothing_is_removed():
    half = ct.tf(0.5, [1, 1])
    circle = cf.ring(half, 3, reduced=True)
    assert circle.output_labels == ["v[0]", "v[1]", "v[2]"]
    assert farthest(circle.poles(), cf.ring_stability(half, 3).poles) < 1e-12


def test_delays_are_kept():
    line = cf.platoon(OROSZ.linearize(), 30)
    assert line.delays.tolist() == [0.6] * 30
    assert ct.poles(line)[0] == pytest.approx(-0.24230684, abs=1e-8)
    assert ct.poles(cf.ring(OROSZ.linearize(), 20))[0].real == pytest.approx(0.03175124, abs=1e-8)
    late = cf.platoon(cf.RelativeSpeed(time_constant=2, delay=0.5).linearize(), 2)
    np.testing.assert_allclose(late.dcgain().ravel(), [1, 1, 2, 2], rtol=1e-8)
    assert ct.poles(late)[0].real < -0.5


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.ring(HUMAN, 0), "n=0 is too few"),
        (lambda: cf.ring(HUMAN, 2.5), "not a whole number"),
        (lambda: cf.ring(HUMAN), "n is missing"),
        (lambda: cf.platoon([HUMAN], 3), "Leave n out"),
        (lambda: cf.platoon([]), "empty"),
        (lambda: cf.platoon(cf.OVM(), 3), "needs an operating point"),
        (lambda: cf.platoon(cf.OVM().plant(gap=15), 3), "2 inputs and 2 outputs"),
        (lambda: cf.platoon(HUMAN, 10**6), "over the limit"),
        (lambda: cf.platoon([HUMAN, kishi(0.5, 0)]), "different time bases.*simulate_platoon"),
        (lambda: cf.ring([kishi(0.4, 0), kishi(0.5, 0)]), "0.4 s, 0.5 s"),
        (lambda: cf.platoon([HUMAN, PLOEG.linearize()]), "same lag and delay"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
