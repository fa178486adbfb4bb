"""What each release stored still opens, and works."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from cases import PLOEG
from release_0_1.make import BRAKING
from release_0_2.make import CUT_IN, DRIVE, TRAFFIC

import ctrlflow as cf

FOLDER = Path(__file__).with_name("release_0_1")
STORED = pickle.loads((FOLDER / "stored.pickle").read_bytes())
SECOND_FOLDER = FOLDER.with_name("release_0_2")
SECOND = pickle.loads((SECOND_FOLDER / "stored.pickle").read_bytes())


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


@pytest.mark.parametrize("index", range(len(SECOND["laws"])))
def test_a_law_with_states_or_a_drivetrain(index):
    law, stored = SECOND["laws"][index], SECOND["runs"][index].to_pandas()
    again = cf.simulate_platoon(law, 2, **DRIVE).to_pandas()
    assert {"acceleration", "command"} <= set(stored)
    np.testing.assert_allclose(again[list(stored)], stored, atol=1e-9)
    assert cf.string_stability([law] * 3, speed=15).peak == pytest.approx(SECOND["verdicts"][index].peak, rel=1e-9)


def test_a_run_with_a_cut_in():
    stored, again = SECOND["cut_in"], cf.simulate_platoon(SECOND["laws"][0], 2, **CUT_IN)
    assert stored.cut_ins == again.cut_ins != () and str(stored) == str(again)
    np.testing.assert_allclose(stored.to_pandas(), again.to_pandas(), atol=1e-9)
    np.testing.assert_allclose(stored.safety().min_gap, again.safety().min_gap, atol=1e-9)


def test_a_metanet_and_its_run():
    again = cf.simulate_freeway(SECOND["road"], **TRAFFIC)
    assert SECOND["road"] == cf.Metanet()
    np.testing.assert_allclose(again.to_pandas(), SECOND["traffic"].to_pandas(), rtol=1e-12)


def test_the_second_releases_results():
    assert [str(own) for own in (*SECOND["verdicts"], SECOND["ring"], SECOND["map"])] == SECOND["printed"]
    assert SECOND["equilibrium"] == SECOND["laws"][2].equilibrium(speed=15)
    law, system = SECOND["laws"][3], SECOND["system"]
    assert cf.string_stability([system, law]).peak == pytest.approx(cf.string_stability([law, law]).peak)
    for result in (*SECOND["verdicts"], SECOND["ring"], SECOND["map"]):
        assert result.plot().lines.size


def test_the_second_releases_tables():
    np.testing.assert_allclose(cf.read_recording(SECOND_FOLDER / "run.csv").speed, SECOND["runs"][2].speed)
    with_cut_in = cf.read_recording(SECOND_FOLDER / "cut_in.csv")
    np.testing.assert_allclose(with_cut_in.speed[:, -1], SECOND["cut_in"].speed[[0, 1, 3, 2], -1])  # in road order
