"""Compiled code is kept in the user's cache folder, and no state of that folder changes a result."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ctrlflow

LAW = """
from dataclasses import dataclass
import ctrlflow as cf
from policy import wanted

@dataclass(frozen=True, kw_only=True)
class Own(cf.Law):
    def acceleration(self, gap, speed, lead_speed, total=cf.state(lambda gap, speed: gap - wanted(speed))):
        return 0.3 * (gap - wanted(speed)) + 0.7 * (lead_speed - speed) + 0.02 * total
"""
KERNEL = """
from ctrlflow._numba import kernel

@kernel("the doubler")
def doubled(x):
    return 2 * x
"""
# A user's law, and a kernel that is cached as ours are but compiles at once.
SCRIPT = """
import numpy as np, ctrlflow as cf
from ctrlflow.simulation import compiler
from law import Own
from small import doubled

command = compiler.outputs_at(Own(), compiler.law_function(Own()), np.array([[30.0], [10], [11], [0]]))[0, 0]
print(round(command, 9), round(doubled(command), 9))
"""


class Place:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"

    def start(self, script=SCRIPT, **settings):
        environment = os.environ | {"CTRLFLOW_CACHE_DIR": str(self.cache), "PYTHONDONTWRITEBYTECODE": "1"} | settings
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", script], cwd=self.folder, env=environment, **pipes)

    def run(self, *args, **settings):
        process = self.start(*args, **settings)
        out, err = process.communicate()
        assert process.returncode == 0, err
        return out, err


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    """A copy of the package and a user's law, after two processes have filled an empty cache at once."""
    place = Place(tmp_path_factory.mktemp("project"))
    shutil.copytree(
        Path(ctrlflow.__file__).parent, place.folder / "ctrlflow", ignore=shutil.ignore_patterns("__pycache__")
    )
    (place.folder / "law.py").write_text(LAW)
    (place.folder / "small.py").write_text(KERNEL)
    (place.folder / "policy.py").write_text("def wanted(speed):\n    return 2 + 1.5 * speed\n")
    place.before = set(place.folder.rglob("*"))
    place.outputs = [process.communicate() for process in [place.start(), place.start()]]
    place.wanted = place.run(NUMBA_DISABLE_JIT="1")[0]
    shutil.copytree(place.folder, place.folder.with_name("clean"))
    return place


@pytest.fixture
def place(first):
    shutil.rmtree(first.folder)
    shutil.copytree(first.folder.with_name("clean"), first.folder)
    return first


def test_two_processes_compile_aloud_and_a_third_finds_it_kept(place):
    assert place.wanted.startswith("4.6 ")
    assert [out for out, _ in place.outputs] == [place.wanted] * 2
    said = "".join(err for _, err in place.outputs)
    assert "Compiling the law Own" in said and "Compiling the doubler" in said
    assert place.run() == (place.wanted, "")
    assert all(place.cache in (path, *path.parents) for path in set(place.folder.rglob("*")) - place.before)


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
def test_a_truncated_file(place, pattern):
    for path in place.cache.rglob(pattern):
        path.write_bytes(path.read_bytes()[:60])
    assert place.run()[0] == place.wanted
    assert place.run() == (place.wanted, "")


def test_a_folder_that_cannot_be_made(place):
    assert place.run(CTRLFLOW_CACHE_DIR=str(place.folder / "law.py" / "cache"))[0] == place.wanted
    assert not list((place.folder / "ctrlflow").rglob("*.nb?"))


def test_an_edit_to_a_function_that_a_law_calls(place):
    (place.folder / "policy.py").write_text("def wanted(speed):\n    return 2 + 2.5 * speed\n")
    out, err = place.run()
    assert out.startswith("1.6 ")
    assert err == "Compiling the law Own ...\n"


def test_an_edit_to_any_file_of_ours(place):
    with (place.folder / "ctrlflow/simulation/staircases.py").open("a") as file:
        file.write("# changed\n")
    assert "Compiling the doubler" in place.run()[1]


def test_a_small_first_run_compiles_only_its_law(place):
    out, err = place.run("import ctrlflow as cf; print(cf.simulate_ring(cf.OVM(), 5, length=75, duration=5))")
    assert out.startswith("5 vehicles on a ring")
    assert "Compiling the law OVM" in err and "simulator" not in err


def test_every_kernel_runs_without_compiling(place):
    script = """
import control as ct, numpy as np, ctrlflow as cf
from law import Own
laws = [Own(delay=0.2, lag=0.1, saturation=(-1, 1)), cf.OVM(period=0.3), cf.CACC(kp=0.2, kd=0.7, time_gap=1)]
run = cf.simulate_platoon(laws, leader=([0, 1, 6, 12], [5, 4, 6, 5]))
print(run.speed[:, -1].round(5), round(cf.fit(laws[2].replace(kd=0.5), run, 3, ["kd"]).law.kd, 2))
print(cf.simulate_ring(cf.BangBang(accel=2, brake=3, delay=0.1), 3, initial_gaps=[5, 1, 1], duration=5).speed[:, -1])
"""
    usual = os.environ.get("CTRLFLOW_CACHE_DIR", "")
    moved = f"import sys; sys.path.append(sys.path.pop(0))\n{script}"  # to the installed package, whose cache is warm
    assert place.run(script, NUMBA_DISABLE_JIT="1")[0] == place.run(moved, CTRLFLOW_CACHE_DIR=usual)[0]
