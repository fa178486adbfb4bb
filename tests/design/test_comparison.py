import pickle

import control as ct
import numpy as np
import pytest

import ctrlflow as cf

LAW = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, lag=0.5)
DESIGNS = {"$a$": LAW.replace(time_gap=1), "_b": LAW.replace(time_gap=2), "bang": cf.BangBang(accel=2, brake=2)}


@pytest.fixture(scope="module")
def found():
    return pickle.loads(pickle.dumps(cf.compare(DESIGNS, speed=2)))


def test_a_row_a_design_agrees_with_python_control(found):
    table = found.to_pandas()
    assert table.verdict.to_dict() == {"$a$": "not string stable", "_b": "string stable", "bang": "not judged"}
    for label in ("$a$", "_b"):
        assert table.peak[label] == pytest.approx(ct.linfnorm(DESIGNS[label].linearize())[0], rel=1e-6)
        assert table.phase_margin[label] == pytest.approx(ct.margin(DESIGNS[label].loop())[1])


def test_a_design_that_cannot_be_judged_is_neither_stable_nor_unstable(found):
    row = found.to_pandas().loc["bang"]
    assert row.drop(["verdict", "reason"]).isna().all() and "BangBang" in row.reason
    assert f"bang: Not judged. {row.reason}" in str(found)
    with pytest.raises(ValueError, match="no design could be judged"):
        cf.compare({"bang": DESIGNS["bang"]}, speed=2).plot()


def test_the_plot_keeps_the_labels_and_draws_the_fifth_followers_step(found):
    plot = found.plot()
    plot.figure.canvas.draw()
    gains, _, steps = plot.axes[:, 0]
    assert [text.get_text() for text in steps.get_legend().get_texts()][:3] == [r"\$a\$", " _b", "bang (not judged)"]
    assert gains.get_title().splitlines() == [r"Not string stable: \$a\$", "String stable: _b", "Not judged: bang"]
    for line, label in zip(steps.lines, ("$a$", "_b")):
        time = np.linspace(0, line.get_xdata()[-1], 200)
        wanted = ct.step_response(ct.series(*[DESIGNS[label].linearize() for _ in range(5)]), time).outputs
        np.testing.assert_allclose(np.interp(time, *line.get_data()), wanted, atol=0.01)


@pytest.mark.parametrize(
    "designs, point, complaint",
    [
        ([LAW], {}, "Pass a dict"),
        ({}, {}, "is empty"),
        ({"a": LAW.linearize()}, {}, r"designs\['a'\] is a StateSpace"),
        ({"a": LAW}, {"speed": -1}, "speed"),
    ],
)
def test_bad_input(designs, point, complaint):
    with pytest.raises((TypeError, ValueError), match=complaint):
        cf.compare(designs, **point)
