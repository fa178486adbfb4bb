import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlflow as cf

PLAIN = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, lag=0.5)
LAWS = [PLAIN, PLAIN.replace(delay=0.2), PLAIN.replace(delay=0.2, period=0.1), PLAIN.replace(delay=1.5)]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(ax):
    return {artist.get_label().split(" at ")[0]: artist for artist in [*ax.lines, *ax.patches]}


def assert_all_is_on_the_page(plot):
    plot.figure.canvas.draw()
    for ax in plot.axes.ravel():
        for part in (plot.axes[-1, 0].get_legend(), ax.yaxis.label):
            assert all(plot.figure.bbox.contains(*corner) for corner in part.get_window_extent().corners())


@pytest.mark.parametrize("law", LAWS)
def test_bode_marks_the_margins(law):
    found = cf.margins(law)
    plot = found.plot()
    omega, phase = drawn(plot.axes[1, 0])[f"phase margin {found.phase:.1f}°"].get_data()
    assert omega[0] == found.gain_crossover and phase == pytest.approx([-180, found.phase - 180])
    assert_all_is_on_the_page(plot)


@pytest.mark.parametrize("law", LAWS)
def test_nyquist_has_no_chords(law):
    plot = cf.margins(law).plot_nyquist()
    parts = drawn(plot.axes[0, 0])
    curve = parts["open loop, ω > 0"].get_xydata() @ [1, 1j]
    curve = curve[(abs(curve) > 0.02) & (abs(curve) < 4)]
    assert abs(np.angle(curve[1:] / curve[:-1])).max() < 0.1
    assert {"unit circle", "critical point"} <= parts.keys()
    assert any("disk" in label for label in parts) == cf.margins(law).stable
    assert_all_is_on_the_page(plot)


@pytest.mark.parametrize("law", LAWS)
def test_nichols_is_unwrapped_and_shows_the_crossing(law):
    found = cf.margins(law)
    ax = found.plot_nichols().axes[0, 0]
    assert abs(np.diff(drawn(ax)["open loop"].get_xdata())).max() < 10
    assert ax.viewLim.contains(-180, 0) and ax.viewLim.contains(found.phase - 180, 0)


def test_tuning_shows_before_after_and_the_requirements():
    require = {"phase_margin": 45, "peak_sensitivity": 1.7, "gain_margin": 3}
    plot = cf.tune(LAWS[1].replace(gap_gain=0.1), {"speed_gain": (0, 2), "time_gap": (1, 3)}, require=require).plot()
    assert {"before", "after"} <= drawn(plot.axes[0, 0]).keys()
    assert {"before", "after", "phase margin ≥ 45°", "peak sensitivity ≤ 1.7"} <= drawn(plot.axes[1, 0]).keys()
    assert_all_is_on_the_page(plot)
