"""Compiled code is kept in the user's cache folder, and no state of that folder changes a result."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import ctrlflow
from ctrlflow import _cache, _numba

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
from ctrlflow.simulation.solver import compiler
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
@pytest.mark.slow
def test_a_truncated_file(place, pattern):
    for path in place.cache.rglob(pattern):
        path.write_bytes(path.read_bytes()[:60])
    assert place.run()[0] == place.wanted
    assert place.run() == (place.wanted, "")


@pytest.mark.slow
def test_a_folder_that_cannot_be_made(place):
    out, err = place.run(CTRLFLOW_CACHE_DIR=str(place.folder / "law.py" / "cache"))
    assert out == place.wanted and "each process compiles it again" in err and "Set CTRLFLOW_CACHE_DIR" in err
    assert not list((place.folder / "ctrlflow").rglob("*.nb?"))


def test_a_failure_to_keep_code_is_told_with_its_own_cause(tmp_path, monkeypatch, capsys):
    def build(cache):
        if cache:
            raise SyntaxError("unterminated string")
        return "compiled"

    monkeypatch.setenv("CTRLFLOW_CACHE_DIR", str(tmp_path))
    assert _numba.cached("name", "it", build) == "compiled"
    said = capsys.readouterr().err
    assert "SyntaxError('unterminated string')" in said and "Set CTRLFLOW_CACHE_DIR" not in said
    with pytest.raises(ZeroDivisionError):
        _numba.cached("name", "it", lambda cache: 1 / 0)


def test_old_builds_go_and_nothing_else_does(place, tmp_path, monkeypatch):
    (build,) = place.cache.iterdir()
    month_ago = (time.time() - 31 * 86_400,) * 2
    old, in_use, mixed, other = (tmp_path / name for name in ("0" * 16, "1" * 16, "2" * 16, "results"))
    for folder in (old, in_use, mixed, other):
        shutil.copytree(build, folder)
    (mixed / "thesis.tex").write_text("mine")
    for path in tmp_path.rglob("*"):
        os.utime(path, month_ago)
    (in_use / "used").touch()
    monkeypatch.setenv("CTRLFLOW_CACHE_DIR", str(tmp_path))
    _numba.cached("name", "it", lambda cache: None)
    assert set(tmp_path.iterdir()) == {in_use, mixed, other, _cache.folder_for("")}


@pytest.mark.slow
def test_loading_a_build_marks_it_as_in_use(place):
    (note,) = place.cache.glob("*/used")
    os.utime(note, (0, 0))
    assert place.run() == (place.wanted, "") and note.stat().st_mtime > 0


def test_paths_leave_room_within_windows_260_characters(place):
    # The cache's own folder takes about 50 and the user's name, and a file that is being written has 21 more.
    assert 50 < max(len(str(path.relative_to(place.cache))) for path in place.cache.rglob("*")) < 150


def test_an_edit_to_a_function_that_a_law_calls(place):
    (place.folder / "policy.py").write_text("def wanted(speed):\n    return 2 + 2.5 * speed\n")
    out, err = place.run()
    assert out.startswith("1.6 ")
    assert err == "Compiling the law Own ...\n"


def test_an_edit_to_any_file_of_ours(place):
    with (place.folder / "ctrlflow/simulation/switching/staircases.py").open("a") as file:
        file.write("# changed\n")
    assert "Compiling the doubler" in place.run()[1]


def test_a_small_first_run_compiles_only_its_law(place):
    out, err = place.run("import ctrlflow as cf; print(cf.simulate_ring(cf.OVM(), 5, length=75, duration=5))")
    assert out.startswith("5 vehicles on a ring")
    assert "Compiling the law OVM" in err and "simulator" not in err


@pytest.mark.slow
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
