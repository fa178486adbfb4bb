import math
import subprocess
import sys
import warnings
from dataclasses import dataclass

import numba
import numpy as np
import pytest
from cases import CosinePolicy
from scipy.interpolate import PchipInterpolator

import ctrlflow as cf
from ctrlflow.simulation.solver import compiler, scalar_math

SCALE = 5.0


def bando(gap):
    return SCALE * (math.tanh((gap - 15) / 5) + math.tanh(3))


@dataclass(frozen=True, kw_only=True)
class Elaborate(cf.Law):
    """OVM(), written with everything that a user might reach for."""

    rate: float = 2.0
    table: tuple = (0.0, 0.5)
    index: int = 1
    mode: str = "on"
    active: bool = True
    ONE = 1.0

    @property
    def sensitivity(self):
        return self.rate * self.table[self.index] * self.ONE

    def wanted(self, gap):
        return np.clip(bando(gap), -100, 100) if self.active and self.mode == "on" else 0.0

    def acceleration(self, gap, speed, lead_speed):
        return self.sensitivity * (self.wanted(gap) - speed)


def run(law):
    return cf.simulate_ring(law, 5, length=75, duration=10).speed


@pytest.mark.filterwarnings("error")
def test_a_users_law_compiles_and_a_changed_global_is_noticed(monkeypatch):
    np.testing.assert_allclose(run(Elaborate()), run(cf.OVM()), rtol=1e-12)
    monkeypatch.setitem(globals(), "SCALE", 6.0)
    np.testing.assert_allclose(run(Elaborate()), run(cf.OVM(speed_scale=6)), rtol=1e-12)


@pytest.mark.filterwarnings("error")
def test_two_laws_may_share_a_methods_name():
    @dataclass(frozen=True, kw_only=True)
    class Other(Elaborate):
        def wanted(self, gap):
            return 2 * bando(gap)

    run(Elaborate())
    np.testing.assert_allclose(run(Other()), run(cf.OVM(speed_scale=10)), rtol=1e-12)


@pytest.mark.filterwarnings("error")
def test_a_subclass_may_call_its_parent():
    @dataclass(frozen=True, kw_only=True)
    class FullDifference(cf.OVM):
        gain: float = 0.4

        def acceleration(self, gap, speed, lead_speed):
            return super().acceleration(gap, speed, lead_speed) + self.gain * (lead_speed - speed)

    same = cf.OVM(control=cf.SpeedFeedback(0.4))
    np.testing.assert_allclose(run(FullDifference()), run(same), rtol=1e-12)
    np.testing.assert_allclose(FullDifference().linearize(gap=15).A, same.linearize(gap=15).A)


def test_changing_a_parameter_never_recompiles():
    for law, changes in (
        (cf.OVM(), {"sensitivity": 1.7, "lag": 0.2}),
        (CosinePolicy(), {"alpha": 1, "delay": 1}),
    ):
        first = compiler.law_function(law)
        assert compiler.law_function(law.replace(**changes)).address == first.address


@pytest.mark.filterwarnings("error")
def test_a_private_derived_number_is_a_parameter_too():
    @dataclass(frozen=True, kw_only=True)
    class Derived(cf.Law):
        time_constant: float = 1.0

        def __post_init__(self):
            object.__setattr__(self, "_rate", 1 / self.time_constant)

        def acceleration(self, gap, speed, lead_speed):
            return self._rate * (bando(gap) - speed)

    first, second = (compiler.law_function(Derived(time_constant=t)) for t in (1, 0.5))
    assert first.address == second.address
    np.testing.assert_allclose(run(Derived(time_constant=0.5)), run(cf.OVM(sensitivity=2)), rtol=1e-12)


def test_a_new_process_loads_built_in_laws_from_disk():
    run(cf.OVM())
    script = """
import ctrlflow as cf
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    cf.simulate_ring(cf.OVM(sensitivity=3, lag=0.1, delay=0.2), 5, length=75, duration=1)
print(len(recorder.buffer))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "0\n"


def test_a_law_that_has_no_graph_runs_with_one_warning():
    line = PchipInterpolator([0, 100], [-2, 98])

    @dataclass(frozen=True, kw_only=True)
    class Tabulated(cf.Law):
        gain: float = 0.3

        def acceleration(self, gap, speed, lead_speed):
            return self.gain * (line(gap) - speed) + 0.5 * (lead_speed - speed)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        speeds = run(Tabulated())
        run(Tabulated(gain=0.2))
    assert len(caught) == 1 and "Tabulated can't be traced" in str(caught[0].message)
    assert caught[0].filename == __file__
    np.testing.assert_allclose(speeds, run(cf.ACC(gap_gain=0.3, speed_gain=0.5, time_gap=1)), rtol=1e-10)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "limit", [lambda speed: 12.0, PchipInterpolator([0, 100], [12, 12])], ids=["compiled", "plain"]
)
def test_an_error_in_a_law_reaches_the_user(limit):
    class Fussy(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            if 11.5 < speed < limit(speed):
                raise KeyError(f"too fast: {speed:.1f}")
            return lead_speed - speed

    with pytest.raises(KeyError, match="too fast: 11") as raised:
        cf.simulate_platoon(Fussy(), 2, leader=([0, 10], [10, 20]), initial_gaps=30)
    assert raised.value.__notes__[0] == "Raised by vehicle 1." and "at t=2." in raised.value.__notes__[1]


@pytest.mark.filterwarnings("error")
def test_a_law_that_raises_almost_everywhere_still_compiles():
    class Narrow(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            if not 11 < speed < 12 or int(speed) ** 30 < 1e20:  # which would overflow a compiled integer
                raise KeyError("out of range")
            return lead_speed - speed

    run = cf.simulate_platoon(Narrow(), 1, leader=([0, 10], [11.2, 11.7]), initial_gaps=30)
    assert compiler.law_function(Narrow()).address and run.speed[1, -1] == pytest.approx(11.65, abs=1e-4)


def test_a_global_with_a_fields_name_does_not_recompile(capsys, monkeypatch):
    @dataclass(frozen=True, kw_only=True)
    class Mine(cf.Law):
        gain: float

        def acceleration(self, gap, speed, lead_speed):
            return self.gain * (gap - 2.123 * speed)

    for gain in (0.1, 0.2, 1):
        monkeypatch.setitem(globals(), "gain", gain)
        run(Mine(gain=gain))
    assert capsys.readouterr().err.count("Compiling the law") <= 1


def test_our_tanh_and_power_are_numpys():
    tanh, power = scalar_math.NAMES["tanh"], scalar_math.NAMES["power"]
    both = numba.njit(lambda x, y: (tanh(x), power(x, y)))
    x = np.concatenate([np.geomspace(1e-300, 1e3, 2000), np.linspace(-25, 25, 20001), [np.inf, np.nan]])
    for y in (4.0, 3.0):
        np.testing.assert_allclose(np.transpose([both(value, y) for value in x]), [np.tanh(x), x**y], rtol=1e-15)
