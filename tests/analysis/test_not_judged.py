"""Stable, unstable and not judged stay apart in maps, ranges, tuning and the sliders."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

import ctrlflow as cf

ACC = cf.ACC(gap_gain=0.2, speed_gain=0.8, time_gap=1.5)
GRID = {"gain": np.linspace(0.1, 1, 4), "leak": [-0.1, 0, 0.1]}


@dataclass(frozen=True, kw_only=True)
class Predictor(cf.Law):
    """It adds to its speed the commands that are still on their way."""

    gain: float = 0.8
    leak: float = 0.0

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        now=cf.signal("command"),
        before=cf.signal("command", delay="delay"),
        coming=cf.state(lambda self, now, before, coming: now - before - self.leak * coming),
    ):
        return 0.2 * (gap - 2 - 2.5 * (speed + coming)) + self.gain * (lead_speed - speed - coming)


@dataclass(frozen=True, kw_only=True)
class Kinked(cf.Law):
    """From a `gain` of 0.6 to 0.7 it answers closing and opening differently."""

    gain: float = 0.8

    def acceleration(self, gap, speed, lead_speed):
        kink = 0.1 * abs(lead_speed - speed) if 0.6 < self.gain < 0.7 else 0
        return 0.2 * (gap - 2 - 1.5 * speed) + self.gain * (lead_speed - speed) + kink


def single(law, **point):
    try:
        return "stable" if cf.string_stability(law, **point) else "unstable"
    except ValueError:
        return "not judged"


@pytest.mark.parametrize("stages", [{"delay": 0.3}, {"delay": 0.3, "lag": 0.2, "period": 0.1}])
@pytest.mark.parametrize("as_function", [False, True])
def test_each_cell_has_its_single_verdicts_outcome(stages, as_function):
    law = Predictor(**stages)
    found = cf.stability_map((lambda gain, leak: law.replace(gain=gain, leak=leak)) if as_function else law, GRID)
    outcomes = np.where(found.not_judged, "not judged", np.where(found.string_stable, "stable", "unstable"))
    wanted = [[single(law.replace(gain=gain, leak=leak)) for leak in GRID["leak"]] for gain in GRID["gain"]]
    assert outcomes.tolist() == wanted and set(np.ravel(wanted)) == {"stable", "unstable", "not judged"}
    assert (found.valid == ~found.not_judged).all() and found.to_pandas().not_judged.sum() == 4
    assert "not judged: 4 (33.3%)\n    for example: The law's states sum up" in str(found)
    labels = [text.get_text() for text in found.plot().axes[0, 0].get_legend().get_texts()]
    assert {"not judged", "unstable"} <= set(labels) and "invalid or no equilibrium" not in labels


def test_what_does_not_exist_is_not_counted_as_refused():
    found = cf.stability_map(cf.OVM(period=0.001), {"delay": [-1, 0.001, 5], "speed": [5, 20]})
    assert found.valid.tolist() == [[False, False], [True, False], [False, False]]
    assert found.not_judged[:2].sum() == 0 and found.not_judged[2, 0] and "over the limit of 1000" in str(found)


def test_a_map_from_before_there_were_three_outcomes():
    found = pickle.loads(pickle.dumps(cf.stability_map(cf.OVM(), {"sensitivity": [1, 2], "speed": [5, 20]})))
    del vars(found)["_refused"], vars(found)["_why_refused"]
    assert not found.not_judged.any() and "invalid or no equilibrium: 2" in str(found)


def test_the_remedies_for_a_predictor_work():
    law = Predictor(delay=0.3)
    for tool in (cf.string_stability, cf.margins, lambda law: cf.ring_stability(law, 5)):
        with pytest.raises(ValueError, match="as in a predictor"):
            tool(law)
    cancelled, leaky = cf.string_stability(law.linearize().minreal()), cf.string_stability(law.replace(leak=1e-5))
    assert cancelled.plant_stable and cancelled.peak == pytest.approx(leaky.peak, rel=1e-4)


def test_a_range_says_how_many_and_why():
    with pytest.warns(UserWarning, match=r"199 of the 2,001 values of gain, between 0.6005 and 0.6995, .* a kink"):
        found = cf.stable_range(Kinked(), "gain", (0, 1), speed=20)
    np.testing.assert_allclose(found, [(31 / 60, 0.6), (0.7, 1)], atol=1e-7)
    with pytest.raises(ValueError, match=r"2,001 of the 2,001 values of gain.* as in a predictor"):
        cf.stable_range(Predictor(delay=0.3), "gain", (0.1, 1))
    with pytest.warns(UserWarning, match="has no equilibrium"):
        cf.stable_range(cf.OVM(), "speed", (1, 20))


@pytest.mark.filterwarnings("error")
def test_values_that_the_law_rejects_need_no_warning():
    assert cf.stable_range(ACC, "lag", (-1, 0.1))[0][0] == pytest.approx(0, abs=1e-7)


def test_tuning_says_how_many_and_why():
    result = cf.tune(Predictor(delay=0.3), {"gain": (0.1, 1)})
    assert not result and np.isnan(result.peak) and result.failures[0].startswith("Not judged")
    assert str(result).startswith("No design within the bounds could be judged") and "as in a predictor" in str(result)
    result = cf.tune(Kinked(), {"gain": (0.1, 1)}, speed=20)
    assert result and "could not be judged, and are neither" in str(result) and "a kink" in str(result)
    assert "judged" not in str(cf.tune(ACC, {"speed_gain": (0.1, 1)}))


def test_tuning_a_list_says_that_it_is_no_mix():
    assert "Each law was judged among its own kind" in str(cf.tune([ACC, ACC.replace(lag=0.2)], {"time_gap": (1, 3)}))


def test_the_sliders_say_not_judged():
    view = cf.explore(Kinked(gain=0.65), {"gain": (0, 1)}, speed=20, show=False)
    assert not view.stable and "Not judged: Kinked has no linearisation" in repr(view)


@pytest.mark.parametrize("name", [["lag"], ("lag", "delay"), 3, None])
def test_a_name_that_is_no_string(name):
    for tool in (cf.stable_range, cf.root_locus):
        with pytest.raises(TypeError, match="is no name of a parameter"):
            tool(ACC, name, (0, 1))


@pytest.mark.parametrize("field", ["time_gap", "period", "link_delay", "filtered"])
def test_text_in_place_of_a_number(field):
    with pytest.raises(TypeError, match=f"{field}='1' is n"):
        cf.SpacingControl(**{"feedback": 1, "time_gap": 1, "filtered": True, field: "1"})
