"""Enclosures hold every value of their formulas, and branch and bound shows only what is true."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special
from scipy.linalg import expm

from ctrlflow.analysis.uncertain import fractions, responses
from ctrlflow.wiring.bounds import formulas
from ctrlflow.wiring.bounds.boxes import Boxes, Budget, Problem
from ctrlflow.wiring.bounds.enclosures import Program
from ctrlflow.wiring.graph.operations import OPERATIONS, Shape

X, Y = SIDES = formulas.variable(0), formulas.variable(1)
UNARY = [name for name, own in OPERATIONS.items() if own.shape is Shape.SMOOTH and len(own.partials) == 1]


def require_enclosed(formula, function, seed=0, scale=4.0):
    rng = np.random.default_rng(seed)
    middle, half = rng.uniform(-scale, scale, (2, 300)), scale * 10 ** rng.uniform(-6, 0, (2, 300))
    (found,) = Program([formula], SIDES)(middle - half, middle + half)
    shares = np.concatenate([rng.uniform(-1, 1, (40, 2, 300)), rng.choice([-1.0, 1], (8, 2, 300))])
    with np.errstate(all="ignore"):
        values = function(*(middle + half * shares).swapaxes(0, 1))
        miss = abs(values - found.centre - (found.slopes * shares).sum(1))
    has_bounds = np.isfinite(found.low + found.high)
    assert has_bounds.sum() > 20
    assert np.isfinite(values[:, has_bounds]).all()
    assert ((values >= found.low) & (values <= found.high) & (miss <= found.errors.sum(0)))[:, has_bounds].all()


@pytest.mark.parametrize("name", UNARY)
def test_each_function_is_enclosed(name):
    require_enclosed(formulas.apply(name, X * Y / 4 + X), lambda x, y: OPERATIONS[name].on_arrays(x * y / 4 + x))


@pytest.mark.parametrize("exponent", [-3, -2, -1, -0.5, 0.3, 1.7, 2, 3, 6])
def test_powers_are_enclosed(exponent):
    require_enclosed((X + Y / 3) ** exponent * Y, lambda x, y: (x + y / 3) ** exponent * y)


@pytest.mark.parametrize("order", range(-1, 6))
@pytest.mark.parametrize("scale", [1, 30])
def test_bessel_functions_are_enclosed(order, scale):
    def exact(x, y):
        return np.cos(x * y) if order < 0 else special.spherical_jn(order, abs(x * y)) / abs(x * y) ** order

    require_enclosed(formulas.bessel(order, X * X * Y * Y), exact, scale=scale)


def test_the_bessel_functions_keep_under_their_tail():
    x = np.linspace(0, 200, 100_001)
    assert max((x * abs(special.spherical_jn(order, x))).max() for order in range(1, 8)) < 1.3


STEPS = [
    lambda a, b, f: a + 0.3 * b,
    lambda a, b, f: a - b,
    lambda a, b, f: a * b,
    lambda a, b, f: a / (1 + b * b),
    lambda a, b, f: f("tanh", a) * b,
    lambda a, b, f: f("sin", a + b),
    lambda a, b, f: f("hypot", a, b + 1),
]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(0, 9), st.integers(0, 9)), min_size=1, max_size=6))
def test_any_composition_is_enclosed_and_differentiated(steps):
    def build(x, y, apply=lambda name, *given: OPERATIONS[name].on_arrays(*given)):
        values = [x, y]
        for step, i, j in steps:
            values.append(step(values[i % len(values)], values[j % len(values)], apply))
        return values[-1] + x

    formula = build(X, Y, formulas.apply)
    require_enclosed(formula, build, scale=2)
    slope = formulas.substituted(formulas.derivative(formula, Y), {X: 0.7, Y: -0.4})
    assert slope == pytest.approx((build(0.7, -0.4 + 1e-6) - build(0.7, -0.4 - 1e-6)) / 2e-6, rel=1e-5, abs=1e-7)


def test_what_cancels_is_zero():
    assert (X * Y / X - Y, -(X - Y) * Y - Y * (Y - X)) == (0, 0)
    assert formulas.is_zero((X + Y) * (X - Y) - X * X + Y * Y)
    assert not formulas.is_zero((X + Y) * (X - Y) - X * X + Y * Y * (1 + 1e-9))


@pytest.mark.parametrize(("lift", "holds"), [(1e-8, True), (-1e-8, False)])
@pytest.mark.parametrize("conditions", [[], [1 - X * X - Y * Y]])
def test_branch_and_bound_settles_a_minimum(lift, holds, conditions):
    claim = X + Y + 2**0.5 if conditions else (X - Y * Y) ** 2 + (Y - 0.3) ** 2
    box = Boxes(np.full((2, 1), -2.0), np.full((2, 1), 2.0), np.zeros(1, int))
    found = Problem([claim + lift], conditions, SIDES).solve(box, Budget(1e6))
    assert (not len(found.open.origin)) == holds


@pytest.mark.parametrize("moment", range(4))
def test_a_window_and_its_quotients_by_s(moment):
    s, window = 1.3j, responses.Window(0.8, moment, 1.3**2)
    wanted = integrate.quad(lambda t: t**moment * np.exp(-s * 0.8 * t), 0, 1, complex_func=True)[0]
    for _ in range(3):
        assert window.value.real + s * window.value.rest == pytest.approx(wanted, rel=1e-11)
        wanted, window = (wanted - window.at_zero) / s, window.over_s


def test_fractions_and_holds_agree_with_matrices():
    table, period, x = np.random.default_rng(1).normal(size=(4, 5)), 0.7, 0.3 + 1j
    a, b, c, d = table[:3, :3], table[:3, 3:], table[3, :3], table[3, 3:]
    den, nums = fractions.fraction(table.tolist())
    found = [np.polyval(num[::-1], x) / np.polyval(den[::-1], x) for num in nums]
    assert found == pytest.approx(c @ np.linalg.solve(x * np.eye(3) - a, b) + d)
    step = expm(np.vstack([table[:3], np.zeros((2, 5))]) * period)[:3]
    held = fractions.held(table[:3].tolist(), [False] * 3, period, abs)
    np.testing.assert_allclose(held, (step - np.eye(3, 5)) / period, atol=1e-13)
