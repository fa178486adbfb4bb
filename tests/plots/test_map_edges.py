import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.path import Path

import ctrlflow as cf
from ctrlflow.plots.maps import draw_regions

# With no lag or delay, it is string stable where gap_gain·time_gap² + 2·speed_gain·time_gap ≥ 2.
LAW = cf.ACC(gap_gain=0.5, speed_gain=0.3, time_gap=1)
GRID = {"speed_gain": np.linspace(0.01, 1, 12), "time_gap": np.geomspace(2.5, 0.5, 11)}


def fill(ax, kind):
    (drawn,) = (own for own in ax.collections if own.get_gid() == kind)
    return drawn


def covers(drawn, points):
    """By the even-odd rule, so that holes count."""
    outlines = [Path(outline) for outline in drawn.get_paths()[0].to_polygons()]
    return sum(outline.contains_points(points) for outline in outlines) % 2 == 1


def inner_cells(found):
    """Those on the frame are moved a hair inside it."""
    axes = [x.clip(x.min() + 1e-9, x.max() - 1e-9) for x in found.axes.values()]
    return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 2)


@pytest.mark.parametrize("law", [LAW, lambda speed_gain, time_gap: LAW.replace(**locals())])
def test_an_edge_is_the_true_curve_from_its_stable_side(law):
    found = cf.stability_map(law, GRID)
    drawn = fill(found.plot().axes[0, 0], "string")
    assert (covers(drawn, inner_cells(found)) == found.string_stable.ravel()).all()
    gain, time_gap = drawn.get_paths()[0].vertices.T
    excess = 0.5 * time_gap**2 + 2 * gain * time_gap - 2
    is_inner = (gain > 0.01) & (gain < 1) & (time_gap < 2.5)
    assert excess.min() >= 0 and is_inner.sum() > 12 and excess[is_inner].max() < 0.006


def test_a_stored_map_covers_no_unstable_cell_and_says_that_its_edges_are_rough():
    found = cf.stability_map(lambda speed_gain, time_gap: LAW.replace(**locals()), GRID)
    ax = pickle.loads(pickle.dumps(found)).plot().axes[0, 0]
    assert (covers(fill(ax, "string"), inner_cells(found)) == found.string_stable.ravel()).all()
    assert "midway" in ax.get_legend().get_title().get_text()
    found.plot()
    assert "midway" not in pickle.loads(pickle.dumps(found)).plot().axes[0, 0].get_legend().get_title().get_text()


def test_a_function_that_has_changed_is_not_asked_for_the_edges():
    scale = [1]
    found = cf.stability_map(lambda a, b: ct.tf(b, [1, scale[0] * a, b]), {"a": [1, 2, 3], "b": [0.7, 1.5, 3]})
    scale[0] = 10
    assert "midway" in found.plot().axes[0, 0].get_legend().get_title().get_text()


def test_cells_that_touch_at_a_corner_are_not_joined():
    ax = plt.subplots()[1]
    draw_regions(ax, [np.arange(2.0)] * 2, {"string": ("", np.eye(2, dtype=bool))})
    assert not covers(fill(ax, "string"), [(0.5, 0.5)])


def test_a_map_with_no_string_stable_cell_says_so_and_has_no_fill():
    found = cf.stability_map(LAW, {"speed_gain": [0.1, 0.2, 0.3], "time_gap": [0.3, 0.5]}, ring=2)
    ax = found.plot().axes[0, 0]
    assert ax.get_title() == "No cell is string stable" and found.ring_stable.any()
    assert not any(own.get_facecolor()[:, 3].any() for own in ax.collections)
