"""The integrator gives the same run as plain Python and compiled, and compiles only once that saves time."""

import math
import subprocess
import sys
from dataclasses import dataclass
from typing import NamedTuple

import control as ct
import numba
import numpy as np
import pytest

import ctrlflow as cf
from ctrlflow.simulation import run
from ctrlflow.simulation.solver import tiers, views


@dataclass(frozen=True, kw_only=True)
class Looped(cf.Law):
    """Reads its own acceleration at the same instant, and its distance from the head."""

    def acceleration(
        self, gap, speed, lead_speed, own=cf.signal("acceleration"), far=cf.signal("distance", ahead=math.inf)
    ):
        return 0.2 * (gap - 2 - speed) + 0.7 * (lead_speed - speed) - 0.3 * own + 0.0 * far


ACC = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.0)
CACC = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1)
BRAKING = ([1, 3, 8], [10, 0, 0])
RUNS = {
    "ring": lambda: cf.simulate_ring(cf.OVM(), 7, length=105, duration=15),
    "fixed steps": lambda: cf.simulate_ring(cf.OVM(delay=0.25), 5, length=75, duration=8, step=0.1),
    "unlike delays": lambda: cf.simulate_platoon([ACC.replace(delay=0.02), ACC.replace(delay=0.5)], leader=BRAKING),
    "a crash and a stop": lambda: cf.simulate_platoon(
        ACC.replace(saturation=(-3, 1)), 2, leader=BRAKING, reverse=False
    ),
    "a drivetrain": lambda: cf.simulate_platoon(ACC.replace(drivetrain=ct.tf(1, [0.05, 0.4, 1])), 2, leader=BRAKING),
    "an algebraic loop": lambda: cf.simulate_platoon(Looped(), 3, leader=BRAKING),
    "events": lambda: cf.simulate_platoon(
        CACC.replace(period=0.2, delivery=0.7),
        2,
        leader=BRAKING,
        noise={"gap": 0.1},
        events=[cf.Outage(2, 3), cf.CutIn(time=0.5, vehicle=2, gap=4, speed=10)],
    ),
}


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    """Starts a process's tiers on an empty cache."""

    def start():
        with monkeypatch.context() as patch:
            patch.setenv("CTRLFLOW_CACHE_DIR", str(tmp_path))
            monkeypatch.setattr(run, "TIERS", tiers.Tiers())
        return run.TIERS

    return start


def everything(result):
    series = [result.position, result.speed, result.gap, result.acceleration, result.command]
    return np.array(series), result.collisions, result.negative_speeds


@pytest.mark.parametrize("name", RUNS)
def test_both_give_the_same_numbers(name, fresh, monkeypatch):
    wanted, *incidents = everything(RUNS[name]())
    monkeypatch.setattr(tiers, "ALLOWANCE", math.inf)
    state = fresh()
    found, *same = everything(RUNS[name]())
    assert not state._compiled
    np.testing.assert_array_equal(found, wanted)
    assert same == incidents


def test_a_run_that_is_handed_over_midway_is_the_same(fresh, monkeypatch):
    wanted = RUNS["ring"]().speed
    monkeypatch.setattr(tiers, "ALLOWANCE", 1e-9)
    state = fresh()
    np.testing.assert_array_equal(RUNS["ring"]().speed, wanted)
    assert state._compiled


def test_a_long_run_compiles_without_using_up_the_allowance(fresh, monkeypatch):
    state, calls = fresh(), []
    in_python = state._in_python
    monkeypatch.setattr(state, "_in_python", lambda *args: calls.append(args) or in_python(*args))
    cf.simulate_ring(cf.OVM(), 5, length=75, duration=1e5, output_step=1e3)
    assert len(calls) == 2


def test_a_process_starts_afresh_whatever_others_have_spent(fresh, tmp_path):
    first = fresh()
    RUNS["ring"]()
    assert first._spent > 0 == fresh()._spent and not any(tmp_path.iterdir())


class Inner(NamedTuple):
    scale: float
    table: np.ndarray


class Outer(NamedTuple):
    first: int
    inner: Inner
    out: np.ndarray


def test_views_index_as_numpy_does():
    def fill(given):
        table, out = given.inner.table, given.out
        out[0], out[1], out[2] = table[1, 2, 3], table[1][2][3], table[given.first :][0, 1][2:][1]
        out[3], out[4], out[5] = len(table[1, 0][1:3]), len(table[1, 0][2:99]), given.inner.scale * table.shape[2]

    given, words = Outer(1, Inner(0.25, np.arange(24.0).reshape(2, 3, 4)), np.zeros(6)), []
    views.pack(given, words)
    types, packed = (views.type_of(given),), np.array(words)
    numba.njit([types])(fill).get_overload(types)(packed.ctypes.data)
    wanted = given._replace(out=np.zeros(6))
    fill(wanted)
    assert given.out.tolist() == wanted.out.tolist() == [23, 23, 19, 2, 2, 1]
    with pytest.raises(ValueError, match="contiguous"):
        views.pack(np.zeros(4)[::2], [])


@pytest.mark.slow
def test_views_need_no_undocumented_name_of_numba():
    script = f"""
import runpy, numba.extending
del numba.extending.infer_getattr
from ctrlflow.simulation.solver import views
assert not views._TYPES_ANY_FIELD
runpy.run_path({__file__!r})["test_views_index_as_numpy_does"]()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
