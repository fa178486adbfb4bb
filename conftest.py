"""Settings shared by the tests and the docstrings' examples."""

import gc
import os
from pathlib import Path

# Small matrices gain nothing from threads, and parallel test workers would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import matplotlib.pyplot as plt
import pytest
from hypothesis import HealthCheck, settings

from ctrlflow.simulation.solver.tiers import TIERS

TIERS.compile_from_now_on()  # the tests hold thousands of runs

# With numba and Matplotlib loaded, collecting garbage at the usual pace is slow.
gc.set_threshold(50_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_runtest_setup(item):
    if item.name.endswith(".SumoDriver"):  # its docstring's example
        pytest.importorskip("libsumo")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def recordings():
    """The folder of measured platoons, which are other people's data and not part of the project."""
    folder = Path(os.environ.get("CTRLFLOW_RECORDINGS", Path(__file__).parent.parent / "shared/recordings"))
    if not folder.is_dir():
        pytest.skip("the OpenACC recordings are absent: point CTRLFLOW_RECORDINGS at their folder")
    return folder
