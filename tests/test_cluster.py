"""Work on a real Dask cluster, with worker processes on loopback."""

import os

import control as ct
import numpy as np
import pytest
from dask.distributed import Client, LocalCluster

import ctrlflow as cf

# As in a user's script or notebook, the workers can't import this class.
SCRIPT = """
from dataclasses import dataclass
import numpy as np
import ctrlflow as cf

def wanted(gap):
    return 1 + np.tanh(gap - 2)

@dataclass(frozen=True, kw_only=True)
class Bando(cf.Law):
    gain: float = 1.0

    def acceleration(self, gap, speed, lead_speed):
        return self.gain * (wanted(gap) - speed)
"""


@pytest.fixture(scope="module")
def executor():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        yield client.get_executor()


@pytest.fixture(scope="module")
def users_law():
    script = {"__name__": "__main__"}
    exec(SCRIPT, script)
    return script["Bando"]()


def same(work, executor):
    return work(executor=executor).to_pandas().equals(work().to_pandas())


def test_a_map_of_a_users_law_with_their_controller(executor, users_law):
    law = users_law.replace(control=ct.ss(-4, 2, -4, 2, inputs="gap"), delay=0.1)
    axes = {"gain": np.linspace(0, 3, 150), "gap": np.linspace(0, 5, 150)}
    assert same(lambda **where: cf.stability_map(law, axes, ring=6, growth_rate=True, **where), executor)


@pytest.mark.slow
def test_fundamental_diagrams(executor, users_law):
    for law in (users_law, cf.BangBang(accel=2, brake=2, delay=0.1)):
        assert same(lambda law=law, **where: cf.fundamental_diagram(law, [0.3, 0.5, 0.7], length=20, **where), executor)


@pytest.mark.slow
def test_an_assessment(executor):
    time = np.arange(2000) * 0.1
    leader = 20 + np.sin(0.4 * time) + 0.5 * np.sin(0.13 * time) + 0.3 * np.sin(0.9 * time)
    law = cf.ACC(gap_gain=0.23, speed_gain=0.2, time_gap=1.1, lag=0.3)
    recording = cf.simulate_platoon(law, 2, leader=(time, leader))
    assert same(lambda **where: cf.assess(recording, **where), executor)


def test_an_error_in_a_worker_reaches_the_user(executor):
    def faulty(a, b):
        raise KeyError(f"no table for a={a:g}")

    with pytest.raises(KeyError, match="no table for a=7"):
        cf.stability_map(faulty, {"a": [7], "b": [1]}, executor=executor)


def test_a_map_survives_the_loss_of_a_worker(executor, tmp_path):
    marker, parent = tmp_path / "died", os.getpid()

    def fatal_once(zeta, gain):
        if os.getpid() != parent and zeta > 1 and not marker.exists():
            marker.touch()
            os._exit(1)
        return ct.tf(gain, [1, 2 * zeta, 1])

    axes = {"zeta": np.linspace(0.1, 2, 40), "gain": np.linspace(0.5, 1.1, 30)}
    assert same(lambda **where: cf.stability_map(fatal_once, axes, peak=True, **where), executor)
    assert marker.exists()
