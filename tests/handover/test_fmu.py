"""Exported FMUs, validated and run by FMPy."""

import importlib.util
import shutil
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
from handed_over import ACC, LAWS, PID, Awkward, build, closed_loop, needs_cc

import ctrlflow as cf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def fmpy():
    pytest.importorskip("fmpy.validation")
    pytest.importorskip("fmpy.fmi2")
    return pytest.importorskip("fmpy")


class Instance:
    """Each call sets the inputs, and takes one period in `parts`. Later parts get inputs that it must ignore."""

    def __init__(self, fmpy, path, parts=1, start=0.0):
        model, folder = fmpy.read_model_description(path), path.with_suffix("")
        if not folder.exists():
            fmpy.extract(path, folder)
        self.references = {own.name: own.valueReference for own in model.modelVariables}
        self.inputs = [own.name for own in model.modelVariables if own.causality == "input"]
        self.step, self.parts, self.time = float(model.defaultExperiment.stepSize) / parts, parts, start
        self.fmu = fmpy.instantiate_fmu(str(folder), model)
        self.fmu.setupExperiment(startTime=start)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def set(self, names, values):
        self.fmu.setReal([self.references[name] for name in names], list(values))

    def __call__(self, inputs):
        found = set()
        for part in range(self.parts):
            self.set(self.inputs, np.add(inputs, part))
            self.fmu.doStep(self.time, self.step)
            self.time += self.step
            found.add(tuple(self.fmu.getReal([self.references["u"], self.references["u_limited"]])))
        (outputs,) = found
        return outputs


@needs_cc
@pytest.mark.parametrize(
    "name", ["pid", *(pytest.param(x, marks=pytest.mark.slow) for x in ("truck", "windowed", "latched", "nonlinear"))]
)
def test_it_validates_and_closes_the_loop_at_a_period_and_at_a_tenth(fmpy, tmp_path, name):
    (path,) = cf.export(LAWS[name], tmp_path / "acc.fmu", speed=20)
    assert fmpy.validation.validate_fmu(str(path)) == []
    for parts, start in ((1, 0.0), (10, 0.0), (10, 1000.003)):
        instance = Instance(fmpy, path, parts, start)
        np.testing.assert_allclose(*closed_loop(LAWS[name], instance.inputs, instance, 10), rtol=0, atol=1e-6)
    assert instance.inputs == cf.controller(LAWS[name], speed=20).input_labels


@needs_cc
def test_instances_share_nothing_and_keep_to_the_standard(fmpy, tmp_path, capfd):
    (path,) = cf.export(PID, tmp_path / "acc.fmu")
    first, second = Instance(fmpy, path), Instance(fmpy, path)
    second.set(["kp", "filter"], [0.2, 0.5])

    def both(inputs):
        first([90, 3, 7])
        return second(inputs)

    np.testing.assert_allclose(*closed_loop(PID.replace(kp=0.2, filter=0.5), second.inputs, both, 5), rtol=0, atol=1e-6)
    saved, time = second.fmu.getFMUState(), second.time
    last = second([40, 20, 20])
    assert second([np.nan, 20, 20]) == last and second.fmu.getInteger([second.references["fault"]]) == [1]
    second.fmu.setFMUState(saved)
    second.fmu.freeFMUState(saved)
    second.time = time
    assert second([40, 20, 20]) == last
    with pytest.raises(Exception, match="fmi2SetReal"):
        second.set(["u"], [1])
    first.fmu.doStep(first.time, 2.5 * PID.period)
    assert "A sample fell within a step" in capfd.readouterr().out
    first.fmu.reset()
    first.time = 0
    assert first([32, 20, 20]) == (0, 0)


@needs_cc
def test_its_sources_compile_cleanly_and_text_stays_text(fmpy, tmp_path):
    law = Awkward(period=0.1, saturation=(-np.inf, 2))
    (path,) = cf.export(law, tmp_path / "2 régulateur.fmu", precision="single")
    assert fmpy.validation.validate_fmu(str(path)) == []
    model = fmpy.read_model_description(path)
    assert {"τ", "间距", "static", "u_2", "saturation[0]"} <= {own.name for own in model.modelVariables}
    assert '*/ #error <&"' in model.description
    assert np.isfinite(fmpy.simulate_fmu(path, stop_time=1, output_interval=0.1)["u"]).all()
    fmpy.extract(path, tmp_path / "parts")
    headers = Path(fmpy.__file__).with_name("c-code")
    sources = [own for group in model.buildConfigurations[0].sourceFileSets for own in group.sourceFiles]
    build(tmp_path / "parts/sources", "-c", f"-I{headers}", *sources)
    if shutil.which("cppcheck"):
        command = ["cppcheck", "--enable=warning,portability", "--quiet", f"-I{headers}", *sources]
        assert subprocess.run(command, cwd=tmp_path / "parts/sources", capture_output=True, text=True).stderr == ""


def test_with_no_compiler_it_has_only_its_sources(fmpy, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    for _ in range(2):  # it may overwrite its own
        with pytest.warns(UserWarning, match="Install gcc"):
            (path,) = cf.export(ACC, tmp_path / "acc.fmu")
    assert fmpy.validation.validate_fmu(str(path)) == []
    with zipfile.ZipFile(path, "a") as packed:
        assert {name.split("/")[0] for name in packed.namelist()} == {
            "modelDescription.xml",
            "sources",
            "documentation",
        }
        packed.writestr("documentation/mine.txt", "mine")
    with pytest.raises(FileExistsError, match="edited"):
        cf.export(ACC, path)


@needs_cc
def test_a_build_that_fails_writes_nothing(fmpy, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "cc -ffast-math")
    with pytest.raises(RuntimeError, match="Fast math"):
        cf.export(ACC, tmp_path / "acc.fmu")
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ImportError, match="fmu extra"):
        cf.export(ACC, tmp_path / "acc.fmu")
