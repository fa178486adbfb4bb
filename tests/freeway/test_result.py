"""A run prints, tabulates and draws what it holds."""

import pickle

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctrlflow as cf


def jammed(ramps=(1,), steps=60):
    road = cf.Freeway(lengths=[0.5, 1, 0.6, 0.7], on_ramps=ramps)
    flows = {"inflow": 1800, "on_ramp_flow": dict.fromkeys(ramps, 900)}
    return cf.simulate_freeway(road, steps=steps, initial_density=70, **flows)


def test_the_summary_says_when_a_limit_acted(example):
    text = str(cf.simulate_freeway(cf.Freeway(), steps=120, **example))
    assert "without control" in text and "negative speed, first at step 38" in text and "Queues" in text
    text = str(cf.simulate_freeway(cf.Freeway(), steps=120, control=cf.Backstepping(45), **example))
    assert "92.6 veh·h" in text and "No limit acted" in text and "Queues" not in text


def test_the_table_has_a_row_for_each_section_and_step():
    run = pickle.loads(pickle.dumps(jammed(ramps=(0, 1))))
    table = run.to_pandas().pivot(index="section", columns="step")
    assert_array_equal([table["density"], table["speed"]], [run.density, run.speed])
    assert_array_equal(table["queue"][:2], [run.queue + run.ramp_queue[0], run.ramp_queue[1]])
    assert_array_equal(table["time"].loc[2], run.time)


@pytest.mark.parametrize(("ramps", "steps"), [((), 1), ((1,), 60), ((0, 1, 2, 3), 5000)])
def test_the_figure_has_units_and_every_queue(ramps, steps):
    run = jammed(ramps, steps)
    plot = run.plot()
    plot.figure.canvas.draw()
    assert isinstance(plot, ct.ControlPlot) and len(plot.figure.axes) == 3
    bars = [bar for ax in plot.figure.axes for bar in ax.child_axes]
    assert (
        len(bars) == 2
        and all("(" in ax.get_ylabel() for ax in plot.figure.axes + bars)
        and plot.axes[2, 0].get_legend()
    )
    drawn = [line.get_ydata() for line in plot.lines[2, 0] if line.get_label() != "first limit"]
    assert_allclose(np.sum(drawn, axis=0), run.queue + sum(run.ramp_queue.values()))


def test_the_figure_draws_on_given_axes():
    run, axes = jammed(), plt.subplots(3, 2)[1]
    assert run.plot(axes[:, 1]).axes[0, 0] is axes[0, 1]
    assert_allclose([axes[row, 1].images[0].get_array() for row in (0, 1)], [run.density, run.speed])
    assert axes[0, 1].get_ylim() == pytest.approx((0, 2.8))


def test_a_long_road_is_drawn_as_means_by_length():
    road = cf.Freeway(lengths=[0.5, 1.5] * 120)
    run = cf.simulate_freeway(road, steps=1, initial_density=[100, 20] * 120, inflow=0)
    assert_allclose(run.plot().axes[0, 0].images[0].get_array()[:, 0], np.full(120, 40))


def test_a_metered_run_prints_tabulates_and_draws_its_commands(rush_hour):
    run = pickle.loads(pickle.dumps(cf.simulate_freeway(cf.Metanet(), control=cf.Alinea(queue_limit=100), **rush_hour)))
    assert "1,372.0 veh·h" in str(run) and f"rate of {run.meter_rate[4].min():.2f}" in str(run)
    table = run.to_pandas().pivot(index="section", columns="step")
    assert_array_equal(table["meter_rate"].iloc[3:5, :-1], [np.ones(900), run.meter_rate[4]])
    assert_array_equal(table["speed_limit"], 102)
    plot = run.plot()
    assert plot.axes.shape == (5, 1) and all(ax.get_legend() for ax in plot.axes[2:, 0])
    assert_array_equal(plot.lines[3, 0][0].get_ydata()[:-1], run.meter_rate[4])
    assert [line.get_label() for line in plot.lines[4, 0]] == ["sign, section 2", "sign, section 3"]
    with pytest.raises(AttributeError, match="meter_rate"):
        _ = run.peak_command


def test_many_meters_are_drawn_as_their_mean_and_their_lowest():
    road = cf.Metanet(on_ramps=dict.fromkeys(range(6), 1000), signs=[])
    flows = {"inflow": 3000, "on_ramp_flow": dict.fromkeys(range(6), 400)}
    run = cf.simulate_freeway(road, steps=200, initial_density=30, control=cf.Alinea(), **flows)
    drawn = [line.get_ydata()[:-1] for line in run.plot().lines[-1, 0]]
    assert_allclose(drawn, [run.command.mean(axis=0), run.command.min(axis=0)])
