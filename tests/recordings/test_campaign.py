"""The first seeds of the campaign on recordings."""

import pytest
from recordings_campaign import draw

import ctrlflow as cf


@pytest.mark.parametrize("seed", range(28))
def test_no_string_stable_car_is_said_to_amplify(seed):
    assert cf.assess(draw(seed, stable=True).run).verdicts[1] != "amplifies"


@pytest.mark.slow
def test_amplifying_cars_behind_a_wandering_leader_are_caught():
    verdicts = [cf.assess(draw(seed, stable=False).run).verdicts[1] for seed in range(6, 42, 7)]
    assert verdicts.count("amplifies") >= 4 and "damps" not in verdicts
