"""What version 0.1 stored still opens and works. That version wrote the files in ``release_0_1``."""

import pickle
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ctrlflow as cf

STORED = Path(__file__).with_name("release_0_1")
TABLE = pd.read_csv(STORED / "run.csv")


def load(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def test_stored_models_give_the_stored_run():
    road, control, flow = load("models")
    assert road == cf.Freeway(lengths=[0.5, 0.8, 0.6], on_ramps=[1], off_ramps=[2], exit_density=30)
    assert control == control.replace() and flow.speed == pytest.approx(road.equilibrium(1500).speed)
    flows = {"inflow": 1800, "on_ramp_flow": {1: 900}, "off_ramp_flow": {2: 200}}
    run = cf.simulate_freeway(road, steps=8, initial_density=[100, 105, 40], control=control, **flows)
    pd.testing.assert_frame_equal(run.to_pandas(), TABLE, rtol=1e-12)
    assert str(run) == str(load("run"))


def test_a_stored_run_tabulates_and_draws():
    run = load("run")
    pd.testing.assert_frame_equal(run.to_pandas(), TABLE, rtol=1e-12)
    assert isinstance(run.first_limit, cf.FreewayLimit)
    assert_allclose(run.plot().axes[0, 0].images[0].get_array(), run.density)
