"""Imports run one way, and the heavy libraries load only when they are first used."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import ctrlflow

ROOT = Path(ctrlflow.__file__).parent
MAY_IMPORT = {
    "linear": set(),
    "laws": {"linear"},
    "analysis": {"linear", "laws"},
    "simulation": {"linear", "laws"},
    "design": {"linear", "laws", "analysis", "simulation"},
    "recordings": {"linear", "laws", "analysis", "simulation"},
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


def test_the_shared_modules_import_no_package():
    for path in ROOT.glob("_[a-z]*.py"):
        assert all(name[0] != "ctrlflow" or name[1].startswith("_") for name in imports(path)), path


def test_a_verdict_loads_no_heavy_library():
    script = """
import sys, ctrlflow as cf
cf.ring_stability(cf.OVM(delay=0.1).linearize(gap=15), 20)
print(sorted({"numba", "pandas", "dask", "distributed", "ipywidgets", "openpyxl", "tqdm"} & sys.modules.keys()))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
