"""Exported C: compiled strictly, and run against the simulator, NumPy and itself."""

import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from handed_over import ACC, LAWS, PID, STRICT, Awkward, Compiled, build, closed_loop, needs_cc, self_test

import ctrlflow as cf
from ctrlflow.cli import main
from ctrlflow.handover.algebra import Algebra
from ctrlflow.handover.c_operations import C_FORMS, C_HELPERS
from ctrlflow.handover.c_text import Block, Precision
from ctrlflow.wiring.graph.nodes import TABLE
from ctrlflow.wiring.graph.operations import OPERATIONS, Shape

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
QUICK = ("acc", "windowed")
EVERY = [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in LAWS]


def flow_for(name):
    return {} if name == "bang_bang" else {"speed": 20}


def test_every_operation_has_a_form():
    assert C_FORMS.keys() == OPERATIONS.keys()


@needs_cc
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-13), ("single", 1e-5)])
def test_each_form_gives_what_numpy_does(tmp_path, precision, tolerance):
    algebra, numbers = Algebra(), Precision(precision)
    x, y = algebra.variable(), algebra.variable()
    table, entries = algebra.leaf(TABLE, (-2.0, -0.5, 0.0, 0.0, 0.75, 2.5, 3.0)), [-2, -0.5, 0, 0, 0.75, 2.5, 3]
    less, small = algebra.apply("less", x, y), algebra.apply("less", x, algebra.one)
    given = {"search": (x, table, algebra.node(7)), "where": (less, x, y), "not": (less,), "signbit": (x,)}
    given |= {"entry": (table, algebra.apply("search", x, table, algebra.node(6))), "and": (less, small)}
    given |= {"or": (less, small)} | dict.fromkeys(("floor", "trunc", "rint"), (x,))
    for name, own in OPERATIONS.items():
        given.setdefault(name, (x, y)[: len(own.partials) if own.shape is Shape.SMOOTH else 2])
    nodes = [algebra.apply(name, *arguments) for name, arguments in given.items()]
    nodes += [algebra.apply("maximum", x, algebra.apply("negative", x)), algebra.apply("equal", x, x)]
    values = np.array([-7.5, -2, -0.5, -0.0, 0, 0.25, 0.75, 1, 2.5, 3, 4.5, np.nan])
    block = Block(numbers, {x: "x", y: "y", table: "table"}, nodes)
    prints = [f'printf("%.17g ", (double)({block(node)}));' for node in nodes]
    main = f"""
        static const $real table[] = {numbers.literal(entries)}, values[] = {numbers.literal(values)};
        int main(void) {{ for (int i = 0; i < {len(values) ** 2}; i++) {{
            const $real x = values[i / {len(values)}], y = values[i % {len(values)}];
            {" ".join(block.lines + prints)} }} return 0; }}"""
    text = "\n".join(["#include <math.h>", "#include <stdio.h>", *C_HELPERS.values(), main])
    (tmp_path / "forms.c").write_text(numbers.fill(text))
    build(tmp_path, "-Wno-bad-function-cast", "forms.c", "-o", "forms")
    found = np.array(subprocess.run([tmp_path / "forms"], capture_output=True, text=True).stdout.split(), float)
    wanted = algebra.values(nodes, {x: np.repeat(values, len(values)), y: np.tile(values, len(values))}, {})
    for node, own, right in zip(nodes, found.reshape(-1, len(nodes)).T, wanted):
        np.testing.assert_allclose(own, right, rtol=tolerance, atol=tolerance, err_msg=node.operation)


@needs_cc
@pytest.mark.parametrize("name", EVERY)
def test_it_matches_the_simulator_and_passes_its_own_test(tmp_path, name):
    compiled = Compiled(LAWS[name], tmp_path, **flow_for(name))
    found, wanted = closed_loop(LAWS[name], compiled.names["inputs"], compiled)
    assert np.ptp(wanted) > 3
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-6)
    assert self_test(tmp_path).returncode == 0


@needs_cc
@pytest.mark.slow
def test_a_synthesised_controller(tmp_path):
    law = cf.synthesize(time_gap=0.6, lag=0.1, delay=0.2, link_delay=0.02).law.replace(period=0.02)
    compiled = Compiled(law, tmp_path)
    np.testing.assert_allclose(*closed_loop(law, compiled.names["inputs"], compiled), rtol=0, atol=1e-6)
    cf.export(law, tmp_path / "acc.c", precision="single")
    assert self_test(tmp_path).returncode == 0


@needs_cc
@pytest.mark.slow
def test_single_precision_compiles_and_cppcheck_finds_nothing(tmp_path):
    if not shutil.which("cppcheck"):
        pytest.skip("there is no cppcheck")
    for i, (name, law) in enumerate(LAWS.items()):
        cf.export(law, tmp_path / f"{name}.c", precision="single", **flow_for(name))
        assert self_test(tmp_path, name).returncode == 0, name
        cf.export(law, tmp_path / f"{name}.c", precision=("single", "double")[i % 2], **flow_for(name))
    options = ["--enable=all", "--inconclusive", "--std=c99", "--suppress=missingIncludeSystem", "--quiet", "."]
    assert subprocess.run(["cppcheck", *options], cwd=tmp_path, capture_output=True, text=True).stderr == ""


@needs_cc
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("pid", {"kp": 0.3, "ki": 0.02, "kd": 1.1, "filter": 0.013}),
        pytest.param("washout", {"alpha": -1.5, "beta": 0.7, "time_gap": 1.1}, marks=pytest.mark.slow),
        pytest.param("cacc", {"time_gap": 1.3}, marks=pytest.mark.slow),
        pytest.param("discrete", {"time_gap": 3}, marks=pytest.mark.slow),
        pytest.param("truck", {"time_gap": 3, "ki": 0.02}, marks=pytest.mark.slow),
    ],
)
def test_parameters_changed_at_run_time_give_the_changed_law(tmp_path, name, changes):
    compiled, law = Compiled(LAWS[name], tmp_path), LAWS[name].replace(**changes)
    if name != "washout":  # whose state starts from the parameters
        compiled([LAWS[name].equilibrium(speed=20).gap, 20, 20, 0, 0][: len(compiled.names["inputs"])])
    for parameter, value in changes.items():
        compiled.parameters[compiled.names["parameters"].index(parameter)] = value
    np.testing.assert_allclose(*closed_loop(law, compiled.names["inputs"], compiled), rtol=0, atol=1e-6)


@needs_cc
@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"filtered": True, "saturation": (-3, 2)}], ids=["plain", "anti_windup"])
def test_a_pid_in_single_precision_stays_with_double_for_thirty_minutes(tmp_path, changes):
    law, found = PID.replace(period=0.01, ki=0.002, filter=0.05, **changes), []
    time = np.arange(180_000) * law.period
    speed = 20 + 3 * np.sin(time / 40)
    error = 0.7 + 0.5 * np.sin(time / 3) + 0.02 * np.random.default_rng(0).normal(size=len(time))
    inputs = np.column_stack([2 + 1.5 * speed + error, speed, speed])
    for precision in ("double", "single"):
        (tmp_path / precision).mkdir()
        compiled = Compiled(law, tmp_path / precision, precision)
        found.append([compiled(row)[0] for row in inputs])
    assert max(found[0]) > 2
    print(f"The drift is {abs(np.diff(found, axis=0)).max():.1e} m/s².")
    np.testing.assert_allclose(*found, rtol=0, atol=1e-3)


@needs_cc
def test_a_fault_keeps_the_states_and_repeats_the_command(tmp_path):
    compiled = Compiled(LAWS["filtered"], tmp_path)
    assert compiled([np.nan, 20, 20]) == (0, 0) and compiled.fault == 1
    assert compiled([32, 20, 20])[0] == pytest.approx(0, abs=1e-9) and compiled.fault == 0  # it starts only now
    compiled([35, 20, 21])
    last, state = compiled([35, 20, 21]), compiled.state.tobytes()
    for inputs, fault in (
        ([np.nan, 20, 20], 1),
        ([30, np.inf, 20], 1),
        ([30, 20, -np.inf], 1),
        ([1e308, -1e308, 0], 2),
    ):
        assert (compiled(inputs), compiled.fault, compiled.state.tobytes()) == (last, fault, state)
    assert compiled([35, 20, 21]) != last and compiled.fault == 0


@needs_cc
def test_it_needs_only_math_and_has_no_globals_that_change(tmp_path):
    source = cf.export(PID.replace(period=0.005, saturation=(-3, 2)), tmp_path / "acc.c")[0].read_text()
    assert re.findall("#include (.*)", source) == ['"acc.h"', "<math.h>"] and not re.search(r"while \(|goto", source)
    fast = subprocess.run(["cc", *STRICT, "-ffast-math", "-c", "acc.c"], cwd=tmp_path, capture_output=True, text=True)
    assert fast.returncode and "Fast math" in fast.stderr
    if shutil.which("nm"):
        build(tmp_path, "-fno-stack-protector", "-c", "acc.c")
        symbols = subprocess.run(["nm", "acc.o"], cwd=tmp_path, capture_output=True, text=True).stdout
        assert set(re.findall(r" ([bBdDCU]) (?!_?mem(?:set|cpy))", symbols)) == set()


@needs_cc
@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("latched", "4.0 * state->wary", "4.001 * state->wary"),
        pytest.param("latched", "< (-0.5)", "< (-5.0)", marks=pytest.mark.slow),
        pytest.param("truck", "held[0] * lesser", "0.9 * held[0] * lesser", marks=pytest.mark.slow),
        pytest.param("idm", "greater_or_nan(t5, 0.0)", "t5", marks=pytest.mark.slow),
        pytest.param("acc", " && isfinite(inputs->v_lead)", "", marks=pytest.mark.slow),
        pytest.param("cacc", "before->time_gap != now", "before->time_gap > now", marks=pytest.mark.slow),
    ],
)
def test_the_self_test_fails_on_a_mistake_in_any_branch(tmp_path, name, right, wrong):
    source = cf.export(LAWS[name], tmp_path / "acc.c")[0]
    assert right in source.read_text()
    source.write_text(source.read_text().replace(right, wrong))
    assert self_test(tmp_path).returncode == 1


@needs_cc
@pytest.mark.parametrize("stem", ["int", "2 régulateur"])
def test_names_are_made_safe_and_text_stays_in_its_comment(tmp_path, stem):
    _, header, _ = cf.export(Awkward(period=0.1), tmp_path / f"{stem}.c")
    assert self_test(tmp_path, stem).returncode == 0
    assert "in Python, double" in header.read_text(encoding="ascii")


def test_it_overwrites_only_its_own_files_and_only_if_they_are_unedited(tmp_path):
    paths = cf.export(ACC, tmp_path / "acc.c")
    paths[0].write_bytes(paths[0].read_bytes().replace(b"\n", b"\r\n"))
    assert cf.export(ACC.replace(time_gap=2.25), tmp_path / "acc.c") == paths and "2.25" in paths[0].read_text()
    for text, message in ((paths[2].read_text() + "/* mine */", "edited"), ("mine", "not from an export")):
        paths[2].write_text(text)
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        with pytest.raises(FileExistsError, match=message):
            cf.export(ACC, tmp_path / "acc.c")
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("has_old_files", [False, True])
def test_a_failure_leaves_no_half_of_an_export(tmp_path, monkeypatch, has_old_files):
    if has_old_files:
        cf.export(PID, tmp_path / "acc.c")
    before, replace = {path: path.read_bytes() for path in tmp_path.iterdir()}, os.replace

    def failing(source, target):
        if source.name.startswith("new") and target.name == "acc_test.c":
            raise OSError("The disk is full")
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing)
    with pytest.raises(OSError, match="full"):
        cf.export(ACC, tmp_path / "acc.c")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_bad_arguments(tmp_path):
    for path, options, message in (
        ("acc.cpp", {}, r"\.c or \.fmu"),
        ('a"b.c', {}, "can't name"),
        ("math.c", {}, "standard header"),
        ("acc.c", {"precision": "half"}, "'double' or 'single'"),
        ("nowhere/acc.c", {}, "doesn't exist"),
    ):
        with pytest.raises((ValueError, FileNotFoundError), match=message):
            cf.export(ACC, tmp_path / path, **options)
    with pytest.raises(ValueError, match="no float can"):
        cf.export(ACC.replace(saturation=(-1e99, 1)), tmp_path / "acc.c", precision="single")
    with pytest.raises(TypeError, match="Pass a law"):
        cf.export(ACC.linearize(), tmp_path / "acc.c")
    assert not list(tmp_path.iterdir())


DESIGN = """\
import control as ct, ctrlflow as cf
law = cf.ACC(gap_gain=0.2, speed_gain=0.7, time_gap=1.5, period=0.1, control=ct.tf(0.1, [1, 1], inputs="v"))
speed = (10, 30)
"""


def test_the_command_exports_a_design_file(tmp_path, capsys):
    (design := tmp_path / "design.py").write_text(DESIGN)
    assert main(["export", str(design), str(tmp_path / "acc.c")]) == 0
    assert ".flow_speed = 20.0" in (tmp_path / "acc.c").read_text() and capsys.readouterr().out.count("Wrote") == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DESIGN + "law.replace(mas=3)\n", "design.py, line 4: UnknownField"),
        (DESIGN + "def f(:\n", "design.py, line 4: SyntaxError"),
        (DESIGN + "def f():\n    1 / 0\nf()\n", "design.py, line 5: ZeroDivisionError"),
        (DESIGN + "raise SystemExit(0)\n", "design.py, line 4"),
        (DESIGN + "speed = (1, 2, 3)\n", "no range"),
        (DESIGN + "law = 3\n", "Pass a law"),
        ("x = 1\n", "defines no law"),
        (None, "can't be read"),
    ],
)
def test_a_mistake_in_the_design_file_has_status_2(tmp_path, capsys, text, message):
    if text:
        (tmp_path / "design.py").write_text(text)
    assert main(["export", str(tmp_path / "design.py"), str(tmp_path / "acc.c")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "acc.c").exists()
