import copy
import dataclasses
import inspect
import pickle

import control as ct
import numpy as np
import pytest
from cases import CURVED, MILANES, PLOEG, TREIBER, CosinePolicy, at

import ctrlflow as cf


def test_replace_reaches_the_controller_and_leaves_the_original():
    law = cf.OVM(control=cf.Washout(-8, 4))
    assert law.replace(beta=3, lag=0.1) == cf.OVM(control=cf.Washout(-8, 3), lag=0.1)
    assert law.control.beta == 4
    assert cf.OVM().replace(control=cf.Washout(-1, 1), beta=2).control.beta == 2


def test_a_shared_name_means_the_laws_own_field():
    law = CosinePolicy(control=cf.Washout(-8, 4)).replace(beta=2)
    assert (law.beta, law.control.beta) == (2, 4)


def test_the_signature_shows_the_fields():
    assert list(inspect.signature(cf.Washout).parameters) == ["alpha", "beta"]
    assert "alpha" in inspect.signature(CosinePolicy).parameters


def test_laws_are_frozen_and_keyword_only():
    with pytest.raises(dataclasses.FrozenInstanceError):
        cf.OVM().sensitivity = 2
    with pytest.raises(TypeError):
        cf.OVM(1.0)


@pytest.mark.parametrize("law", [cf.OVM(control=cf.Washout(-8, 4)), CURVED, PLOEG, TREIBER, CosinePolicy()])
def test_pickle(law):
    assert pickle.loads(pickle.dumps(law)) == law == copy.deepcopy(law)


@pytest.mark.parametrize("control", [cf.Washout(-5, 4.5).ss(), ct.tf([4.5, 0], [1, 5], inputs="gap")])
def test_a_users_controller_pickles_and_acts_as_the_built_in(control):
    law = pickle.loads(pickle.dumps(cf.OVM(control=control)))
    wanted = cf.OVM(control=cf.Washout(-5, 4.5)).linearize(gap=15)
    np.testing.assert_allclose(at(law.linearize(gap=15)), at(wanted), rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.OVM(sensitivity=np.nan), "sensitivity=nan is not finite"),
        (lambda: CosinePolicy(alpha=np.nan), "alpha=nan is not finite"),
        (lambda: cf.OVM(sensitivity="1"), "sensitivity='1' is not a number"),
        (lambda: cf.RelativeSpeed(time_constant=-1), "time_constant=-1 must be above 0"),
        (lambda: cf.OVM(lag=-0.1), "lag=-0.1 must be at least 0"),
        (lambda: cf.OVM(delay=-1), "delay=-1 must be at least 0"),
        (lambda: cf.OVM(period=0), "period=0 must be above 0"),
        (lambda: cf.OVM(sensitivty=1), "Did you mean 'sensitivity'"),
        (lambda: cf.OVM(control=cf.Washout(-1, 1)).replace(betta=1), "Did you mean 'beta'"),
        (lambda: cf.Washout(np.inf, 1), "alpha=inf"),
        (lambda: cf.OVM(saturation=(2, -3)), r"saturation=\(2, -3\) must be \(lowest, highest\)"),
        (lambda: cf.OVM(saturation=3), "Pass a pair"),
        (lambda: cf.OVM(control=3), "not a controller"),
        (lambda: cf.OVM(control=ct.tf(1, [1, 1])), "Name them from"),
        (lambda: cf.OVM(control=ct.tf([1, 0], 1, inputs="gap")), "improper"),
        (lambda: cf.OVM(control=ct.rss(1, 2, 1)), "2 outputs"),
        (lambda: cf.OVM(control=cf.delay(1)), "don't say what it reads"),
        (lambda: cf.OVM(control=ct.tf(1, [1, 0], 0.1, inputs="gap")), "time bases differ"),
        (lambda: cf.OVM(period=0.2, control=ct.tf(1, [1, 0], 0.1, inputs="gap")), "time bases differ"),
        (lambda: cf.Law(), "has no equation"),
        (lambda: cf.OVM().linearize(), "needs an operating point"),
        (
            lambda: cf.OVM().equilibrium(speed=12),
            "speed=12: its speeds lie between 0 and 9.975. Pass a lower",
        ),
        (lambda: MILANES.equilibrium(gap=1), "gap=1: its gaps lie between 2 and .* Pass a higher gap"),
        (lambda: cf.OVM().equilibrium(gap=15, speed=1), "no equilibrium"),
        (lambda: cf.OVM().equilibrium(gap=np.nan), "gap=nan"),
        (lambda: MILANES.replace(period=1e-4, delay=1).linearize(), "over the limit of 1000"),
        (lambda: cf.OVM(delay=0.1).nlsys(), "delay=0.1"),
        (lambda: cf.OVM(control=ct.tf(1, [1, 1], inputs="gap")).nlsys(), "Pass gap= or speed="),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_forgotten_decorator_is_named():
    class Forgetful(cf.Law):
        gain: float = 1.0

        def acceleration(self, gap, speed, lead_speed):
            return self.gain * (lead_speed - speed)

    with pytest.raises(TypeError, match="not a dataclass"):
        Forgetful()


def test_equilibria_match_closed_forms():
    assert cf.OVM().equilibrium(gap=15).speed == pytest.approx(5 * np.tanh(3), rel=1e-14)
    assert cf.OVM().equilibrium(speed=5 * np.tanh(3)).gap == pytest.approx(15, rel=1e-14)
    assert TREIBER.equilibrium(speed=20).gap == pytest.approx(22 / np.sqrt(1 - (2 / 3) ** 4), rel=1e-14)
    assert TREIBER.equilibrium(speed=0).gap == pytest.approx(2, rel=1e-14)
    assert TREIBER.equilibrium(gap=230 / 22 - 5).speed == pytest.approx(3.45407, abs=5e-6)
    assert cf.RelativeSpeed(time_constant=1).equilibrium(gap=7, speed=3) == cf.Equilibrium(7, 3)


def test_of_several_equilibria_the_restoring_one_is_taken():
    assert CosinePolicy().equilibrium(speed=1).gap == pytest.approx(5 + 30 / np.pi * np.arccos(14 / 15))


def test_interconnected_vehicles_keep_their_own_parameters():
    laws = [cf.OVM(sensitivity=2, lag=0.2, saturation=(-0.3, 1)), cf.OVM(control=cf.Washout(-4, 2))]
    first, second = (law.nlsys(gap=15, name=name) for law, name in zip(laws, "ab"))
    line = ct.interconnect(
        [first, second],
        [["b.v_lead", "a.v"]],
        inplist=["a.v_lead"],
        outlist=["a.v", "b.v"],
        check_unused=False,
    )
    speed, time = cf.OVM().equilibrium(gap=15).speed, np.linspace(0, 20, 201)
    leader = np.interp(time, [2, 4], [speed, 3])
    slow = ct.input_output_response(
        line, time, leader, [speed, 15, 0, speed, 15, 0], solve_ivp_kwargs={"rtol": 1e-9, "atol": 1e-9}
    )
    run = cf.simulate_platoon(laws, leader=(time, leader), step=0.01, output_step=0.1)
    np.testing.assert_allclose(run.speed[1:], slow.outputs, atol=2e-5)
