import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import BRAKER, MILANES, OROSZ, kishi, washout

import ctrlflow as cf

HUMAN = cf.OVM().linearize(gap=15)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: cf.string_stability(HUMAN).plot(),
        lambda: cf.string_stability(washout(-8, 4)).plot(),
        lambda: cf.string_stability(ct.tf(1, [1, 0, 1])).plot(),
        lambda: cf.string_stability(kishi(1.5, 0)).plot(),
        lambda: cf.string_stability([HUMAN] * 300).plot(),
        lambda: cf.string_stability([HUMAN] * 12).plot_along(),
        lambda: cf.ring_stability(OROSZ.linearize(), 20).plot(),
        lambda: cf.ring_stability([kishi(0.5, 0.2), kishi(0.5, 0.6)]).plot(),
        lambda: cf.root_locus(MILANES, "delay", np.linspace(0, 2, 11)).plot(),
        lambda: cf.simulate_ring(cf.OVM(), 20, length=300, duration=20).plot(),
        lambda: cf.simulate_ring(cf.OVM(), 20, length=300, duration=20).plot_spacetime(),
        lambda: cf.simulate_platoon(MILANES, 3, leader=([0, 5], [20, 18])).plot_spacetime(),
        lambda: cf.brake_test(BRAKER, 3, speed=30, brake=6).plot(),
        lambda: cf.brake_test(BRAKER, 3, speed=30, brake=6).run.plot_spacetime(),
        lambda: cf.simulate_ring(cf.OVM(), 20, length=300, duration=400).waves().plot(),
        lambda: cf.wave_spread(cf.OVM(), gap=15).plot(),
        lambda: cf.wave_spread(cf.OVM(), gap=25).plot(),
        lambda: cf.jam_range(cf.OVM(), 10, (5, 30), duration=500).plot(),
    ],
)
def test_figures_have_units_and_a_key(draw):
    plot = draw()
    assert isinstance(plot, ct.ControlPlot)
    plot.figure.canvas.draw()
    assert "(" in plot.axes[-1, 0].get_xlabel() and "(" in plot.axes[0, 0].get_ylabel()
    assert plot.axes[-1, 0].get_legend().get_texts() or plot.axes[0, 0].child_axes  # a colour bar


def test_the_gain_plot_draws_python_controls_response_on_given_axes():
    ax = plt.subplots()[1]
    plot = cf.string_stability(HUMAN).plot(ax)
    omega, gain = plot.lines[0, 0][0].get_data()
    np.testing.assert_allclose(gain, ct.frequency_response(HUMAN, omega).magnitude, rtol=1e-10)
    assert plot.axes[0, 0] is ax and len(ax.patches) == 1


def test_the_gain_along_a_line_is_a_power_of_one_cars():
    _, by_follower = cf.string_stability([HUMAN] * 4).plot_along().axes.flat
    assert by_follower.lines[0].get_ydata()[-4:] == pytest.approx((2 / 3**0.5) ** np.arange(1, 5))


@pytest.mark.parametrize(
    "vehicle, cause", [(cf.PathCACC(), "no head"), ([HUMAN, ct.tf(1, [1, -1, 1])], "doesn't settle")]
)
def test_no_gain_along_a_line_that_has_none(vehicle, cause):
    with pytest.raises(ValueError, match=cause):
        cf.string_stability(vehicle).plot_along()


def test_a_ring_with_no_lasting_mode_still_draws():
    verdict = cf.ring_stability(ct.tf(0.5, 1), 3)
    assert not verdict.poles.size and verdict.plot().axes.size
