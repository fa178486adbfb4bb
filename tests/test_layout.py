"""Imports run one way, and the heavy libraries load only when they are first used."""

import ast
import graphlib
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

import ctrlflow

ROOT = Path(ctrlflow.__file__).parent
MAY_IMPORT = {
    "linear": set(),
    "wiring": {"linear"},
    "laws": {"linear", "wiring"},
    "analysis": {"linear", "wiring", "laws"},
    "simulation": {"linear", "wiring", "laws"},
    "design": {"linear", "wiring", "laws", "analysis"},
    "traffic": {"linear", "wiring", "laws", "analysis", "simulation"},
    "recordings": {"linear", "wiring", "laws", "analysis", "simulation"},
    "signoff": {"linear", "wiring", "laws", "analysis", "simulation", "design", "traffic"},
    "handover": {"linear", "wiring", "laws", "simulation"},
    "freeway": set(),
    "plots": set(),
}
PEERS = {"jitcdde", "tdscontrol", "libsumo", "dask", "distributed"}


def imports(path):
    """The absolute name of everything that a module imports, at any depth."""
    package = ["ctrlflow", *path.relative_to(ROOT).parts[:-1]]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            yield from ([*base, *(node.module.split(".") if node.module else []), alias.name] for alias in node.names)


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} == MAY_IMPORT.keys()


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    for path in (ROOT / package).rglob("*.py"):
        for name in imports(path):
            assert name[0] not in PEERS, path
            assert name[0] != "matplotlib" or package == "plots", path
            if name[0] == "ctrlflow":
                assert name[1].startswith("_") or name[1] in {package, "plots", *MAY_IMPORT[package]}, (path, name)


def test_no_files_import_each_other_in_a_circle():
    modules = {
        ".".join(["ctrlflow", *path.relative_to(ROOT).with_suffix("").parts]): path for path in ROOT.rglob("*.py")
    }
    needs = {
        module: {".".join(name[:end]) for name in imports(path) for end in (-1, None)} & modules.keys()
        for module, path in modules.items()
    }
    assert "ctrlflow.wiring.signature" in needs["ctrlflow.laws.base"]
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(modules)


def test_nothing_outside_the_laws_knows_one_by_name():
    """But for those that build one: `assess` its default car, and `synthesize` its answer."""
    builds = {"verdicts.py": {"ACC"}, "synthesis.py": {"SpacingControl"}}
    laws = {name for name, x in vars(ctrlflow).items() if isinstance(x, type) and ctrlflow.Law in x.__mro__[1:]}
    for path in ROOT.glob("*/**/*.py"):
        if path.parent.name != "laws":
            known = laws & {name[-1] for name in imports(path)}
            assert known <= builds.get(path.name, set()), path


def test_every_library_that_is_imported_is_declared():
    declared = {re.match(r"[\w-]+", line)[0] for line in metadata.requires("ctrlflow")}
    imported = {name[0] for path in ROOT.rglob("*.py") for name in imports(path)}
    imported = {"pillow" if name == "PIL" else name for name in imported}
    assert imported - set(sys.stdlib_module_names) - declared <= {"ctrlflow", "IPython"}  # which ipywidgets brings


def test_only_the_documented_parts_of_numba_are_imported():
    names = [name for path in ROOT.rglob("*.py") for name in imports(path) if name[0] == "numba" and name[1:]]
    # views.py does without that one where it has gone.
    assert {name[-1] for name in names if name[1] != "extending"} == {"AttributeTemplate"}


def test_the_shared_modules_import_no_package():
    for path in ROOT.glob("_[a-z]*.py"):
        assert all(name[0] != "ctrlflow" or name[1].startswith("_") for name in imports(path)), path


def test_a_verdict_loads_no_heavy_library():
    script = """
import sys, ctrlflow as cf
cf.ring_stability(cf.OVM(delay=0.1).linearize(gap=15), 20)
heavy = {"numba", "pandas", "dask", "distributed", "ipywidgets", "openpyxl", "tqdm", "fmpy", "libsumo"}
print(sorted(heavy & sys.modules.keys()))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
