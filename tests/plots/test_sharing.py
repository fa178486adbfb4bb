"""Several results on one set of axes, what a figure says it shows, and whether it fits a paper's column."""

import itertools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlflow as cf

LAW = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, lag=0.5, delay=0.2)
LAWS = {"$5 $car": LAW.replace(time_gap=1), "_now": LAW, "roomy": LAW.replace(time_gap=2)}
COLUMN = 3.35, 2.5


def run(law):
    return cf.simulate_platoon(law, 2, leader=([1, 3, 10], [25, 20, 20]))


KINDS = {
    "string": (1, lambda law: cf.string_stability(law).plot),
    "ring": (1, lambda law: cf.ring_stability(law, 8).plot),
    "along": (2, lambda law: cf.string_stability([law] * 3).plot_along),
    "bode": (2, lambda law: cf.margins(law).plot),
    "nyquist": (1, lambda law: cf.margins(law).plot_nyquist),
    "nichols": (1, lambda law: cf.margins(law).plot_nichols),
    "run": (2, lambda law: run(law).plot),
    "spacetime": (1, lambda law: run(law).plot_spacetime),
}


def the_legend(figure):
    (legend,) = filter(None, (ax.get_legend() for ax in figure.axes))
    return legend


def caption(plot):
    return " ".join(the_legend(plot.figure).get_title().get_text().split())


def assert_nothing_overlaps(figure):
    figure.canvas.draw()
    texts = [text for ax in figure.axes for text in (ax.title, ax.xaxis.label, ax.yaxis.label) if text.get_text()]
    boxes = [part.get_window_extent() for part in (*texts, *figure.axes, the_legend(figure))]
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(first.padded(-0.5).overlaps(second) for first, second in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(
    "kind", [kind if kind in ("string", "bode") else pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS]
)
@pytest.mark.parametrize("is_labelled", [True, False])
def test_three_results_share_a_column(kind, is_labelled):
    rows, plot_of = KINDS[kind]
    figure, ax = plt.subplots(rows, figsize=(3.35, 2 + 0.5 * rows))
    for label, law in LAWS.items():
        plot_of(law)(ax, label=label if is_labelled else None)
    assert_nothing_overlaps(figure)
    legend = the_legend(figure)
    texts, keys = [text.get_text() for text in legend.get_texts()], legend.legend_handles[:3]
    names = [r"\$5 \$car", " _now", "roomy"] if is_labelled else ["time_gap=1", "time_gap=1.4", "time_gap=2"]
    assert texts[:3] == names and len(set(texts)) == len(texts)
    assert len({key.get_color() for key in keys}) == len({(key.get_ls(), key.get_marker()) for key in keys}) == 3
    assert all(key.get_visible() for key in legend.legend_handles)


def test_a_shared_title_calls_only_the_stable_ones_stable():
    ax = plt.subplots()[1]
    for label, law in {"late": LAW.replace(delay=3), "close": LAW, "roomy": LAWS["roomy"]}.items():
        cf.string_stability(law).plot(ax, label=label)
    assert ax.get_title().splitlines()[1:] == ["Not string stable: close", "String stable: roomy"]
    assert ax.get_legend().get_texts()[0].get_text() == "late (doesn't settle)"
    ax.clear()
    assert cf.string_stability(LAW).plot(ax).axes[0, 0].get_title() == "Not string stable"


def test_an_earlier_peak_stays_in_view_and_equal_names_are_numbered():
    ax, peaky = plt.subplots()[1], cf.string_stability(cf.OVM(sensitivity=0.1), gap=15)
    peaky.plot(ax, label="car")
    cf.string_stability(LAWS["roomy"]).plot(ax, label="car")
    assert ax.viewLim.contains(peaky.peak_omega, peaky.peak)
    assert [text.get_text() for text in ax.get_legend().get_texts()][:2] == ["car (1)", "car (2)"]


def test_with_no_label_a_law_is_told_from_those_of_its_own_kind():
    ax = plt.subplots()[1]
    for law in (LAW, LAW.replace(period=0.1), cf.OVM(sensitivity=3)):
        cf.string_stability(law, speed=4).plot(ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()][:3] == ["ACC", "ACC, period=0.1", "OVM"]


def test_a_figure_fits_again_when_it_is_resized_and_still_pickles():
    figure = cf.string_stability(LAW).plot().figure
    figure.set_size_inches(COLUMN)
    assert_nothing_overlaps(figure)
    assert pickle.loads(pickle.dumps(figure)).axes


def test_the_users_own_layout_and_legend_are_left_alone():
    figure, ax = plt.subplots()
    cf.string_stability(LAW).plot(ax)
    figure.subplots_adjust(left=0.3)
    own = ax.legend(loc="center")
    figure.canvas.draw()
    assert ax.get_position().x0 == 0.3 and ax.get_legend() is own
    figure.tight_layout()


def test_a_figure_names_its_law_and_its_operating_point():
    law = cf.OVM(sensitivity=1.5)
    for result in (cf.string_stability(law, gap=15), cf.ring_stability(law, 5, gap=15), cf.margins(law, gap=15)):
        assert caption(pickle.loads(pickle.dumps(result)).plot()) == "OVM (sensitivity=1.5) at a gap of 15 m"
    assert caption(cf.root_locus(law, "lag", [0.1, 0.2], speed=4).plot()) == "OVM (sensitivity=1.5) at 4 m/s"
    assert caption(cf.stability_map(law, {"gap": [10, 20], "lag": [0, 1]}).plot()) == "OVM (sensitivity=1.5)"
    assert caption(run(LAW).window(2, 5).plot()).endswith("time_gap=1.4, delay=0.2, lag=0.5) from 25 m/s")


def test_a_cut_in_shows_the_near_miss():
    event = cf.CutIn(time=1, vehicle=1, gap=8, speed=20)
    found = cf.simulate_platoon(LAW, 1, leader=([0, 60], [25, 25]), events=[event])
    gaps = found.plot().axes[1, 0]
    assert gaps.get_ylim()[0] <= 0 and gaps.get_ylim()[1] < 1.1 * np.nanmax(found.gap[1]) < np.nanmax(found.gap[2]) / 5
    (mark,) = (line for line in gaps.lines if line.get_label().startswith("closest"))
    assert mark.get_ydata() == pytest.approx(np.nanmin(found.gap[1]), abs=0.01)
