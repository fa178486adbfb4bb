"""Models whose rounding, scaling or history could pass for stability."""

import control as ct
import numpy as np
import pytest

import ctrlflow as cf

s = ct.tf("s")


def says_stable(judge, *args):
    try:
        return bool(judge(*args))
    except ValueError as error:
        assert "lost in rounding" in str(error)
        return False


@pytest.mark.parametrize("period", [0.1, 0.02, 0.01, 0.003, 0.001])
@pytest.mark.parametrize(
    "system", [0.5 / (s * s + 0.2 * s + 1) ** 3, 0.2 / (s * s + 0.3 * s + 1) ** 2, 1 / (s * s + 1.2 * s + 1) ** 4]
)
def test_a_finely_sampled_transfer_function_is_never_wrongly_stable(system, period):
    sound, fragile = ct.c2d(ct.ss(system), period), ct.c2d(system, period)
    assert not cf.string_stability(sound) and not cf.ring_stability(sound, 10)
    assert not says_stable(cf.string_stability, fragile)
    assert not says_stable(cf.ring_stability, fragile, 10)
    assert not says_stable(lambda g: cf.max_ring_size(g) >= 10, fragile)
    found = cf.stability_map(lambda a, b: fragile, {"a": [0], "b": [0]}, ring=10)
    assert not found.string_stable.any() and not found.ring_stable.any()


def test_the_expansion_at_zero_frequency_does_not_flatten_a_resonance():
    den = np.poly([-1.33, -1.14, -0.324, -0.0124 + 0.3245j, -0.0124 - 0.3245j]).real
    system = ct.tf(0.13 * den[-1], den)
    assert cf.string_stability(ct.c2d(system, 0.025)).peak == pytest.approx(ct.linfnorm(system)[0], rel=5e-3)


def test_a_model_that_was_edited_is_judged_as_it_stands():
    law = cf.ACC(gap_gain=0.2, speed_gain=0.8, time_gap=1.5)

    def edited(leak):
        car = law.linearize()
        car.A[1, 1] += leak
        return car

    assert cf.stable_range(edited, "leak", (0.5, 3), samples=20) == []
    car = law.replace(period=0.1).linearize()
    car.C *= 3
    assert cf.platoon(car, 1).dcgain() == pytest.approx(3)


@pytest.mark.parametrize("system", [-1 / (s + 1), ct.tf(-0.5, [1, -0.5], 0.1)])
@pytest.mark.parametrize("n", [2, 6])
def test_a_gain_of_minus_one_leaves_a_pole_at_zero_on_even_rings(system, n):
    assert cf.ring_stability(system, n).growth_rate == 0
    assert cf.ring_stability(system, n + 1)
    assert cf.max_ring_size(system) == 1
    assert not cf.stability_map(lambda a, b: system, {"a": [0], "b": [0]}, ring=n).ring_stable.any()


def test_large_coefficients_are_no_obstacle():
    def follower(delay):
        return ct.feedback(delay * ((1.5 * s + 0.5) / s**2)) / (2 * s + 1)

    pade, exact = follower(ct.tf(*ct.pade(0.05, 6))), follower(cf.delay(0.05))
    assert cf.ring_stability(pade, 20).growth_rate == pytest.approx(cf.ring_stability(exact, 20).growth_rate, 1e-7)
    assert cf.max_ring_size(pade) == np.inf
    wanted = 100 * (np.cos(2 * np.pi / 40) - 1)
    assert cf.ring_stability(1 / (0.01 * s + 1) ** 8, 5).growth_rate == pytest.approx(wanted, 1e-9)


@pytest.mark.parametrize(
    "law", [cf.RelativeSpeed(time_constant=2, delay=0.2), cf.CACC(kp=0.2, kd=0.7, time_gap=1, link_delay=0.1)]
)
def test_a_delayed_platoon_from_head_to_tail(law):
    assert cf.string_stability(cf.platoon(law.linearize(), 3)["v[3]", "v_lead"])
