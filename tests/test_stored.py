"""What the first release stored still opens, and works."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from cases import PLOEG
from release_0_1.make import BRAKING

import ctrlflow as cf

FOLDER = Path(__file__).with_name("release_0_1")
STORED = pickle.loads((FOLDER / "stored.pickle").read_bytes())


@pytest.mark.parametrize("index", range(len(STORED["laws"])))
def test_a_law_gives_the_run_and_the_verdict_that_it_gave(index):
    law, run = STORED["laws"][index], STORED["runs"][index]
    assert law.drivetrain is None
    assert repr(pickle.loads(pickle.dumps(law.replace(lag=law.lag)))) == repr(law)
    again, stored = cf.simulate_platoon(law, 2, **BRAKING).to_pandas(), run.to_pandas()
    assert list(again)[:5] == list(stored) and run.acceleration is None and len(run.safety()) == 2
    np.testing.assert_allclose(again[list(stored)], stored, atol=1e-6)
    if index < len(STORED["peaks"]):
        assert cf.string_stability(law, speed=5).peak == pytest.approx(STORED["peaks"][index], rel=1e-9)


def test_results_whose_classes_have_moved():
    assert STORED["equilibrium"] == cf.OVM().equilibrium(gap=15)
    assert cf.string_stability(STORED["system"]).peak == cf.string_stability(PLOEG).peak
    assert isinstance(STORED["diagram"], cf.FundamentalDiagram)
    assert len(STORED["diagram"].to_pandas()) == 2 and str(STORED["diagram"])


def test_a_saved_table():
    np.testing.assert_allclose(cf.read_recording(FOLDER / "run.csv").speed, STORED["runs"][0].speed)
