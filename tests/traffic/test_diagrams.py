import multiprocessing
import os
import signal
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import MILANES, PLOEG, TREIBER
from hypothesis import given
from hypothesis import strategies as st

import ctrlflow as cf
from ctrlflow import _display
from ctrlflow.traffic.flow import Experiment

PAPER = cf.BangBang(accel=2, brake=2)
DELAYED = PAPER.replace(delay=0.1)
JAMMED = [0.46, 0.5, 0.54]


@pytest.mark.parametrize(
    ("rate", "wanted"),
    [(2, [0.9, 0.88, 0.8, 0.85, 0.75, 0.65, 0.7, 0.5]), (1.5, [0.9, 0.86, 0.8, 0.81, 0.75, 0.69, 0.7, 0.5])],
)
def test_reference_flows_without_a_delay(rate, wanted):
    diagram = cf.fundamental_diagram(cf.BangBang(accel=rate, brake=rate), [0.3, 0.32, 0.4, *JAMMED, 0.7, 1])
    assert diagram.estimate == pytest.approx(wanted, abs=1e-12)
    assert diagram.flow == pytest.approx(wanted, abs=0.002)
    assert set(diagram.verdict) == {"unknown"} and not diagram.collided.any()


@pytest.mark.parametrize(
    ("delay", "wanted", "tolerance", "stepped"),
    [
        (0.05, [0.8234, 0.7501, 0.6767], 0.015, 0),
        (0.1, [0.8265, 0.7562, 0.6833], 0.015, 1),
        (0.2, [0.8305, 0.8303, 0.8301], 0.005, 2),
        (0.3, [0.8235, 0.8243, 0.8249], 0.005, 0),
    ],
)
def test_reference_flows_with_a_delay(delay, wanted, tolerance, stepped):
    assert cf.flow_against_delay(PAPER, delay, JAMMED).flow[0] == pytest.approx(wanted, abs=tolerance)
    # The reference's own step takes seconds a ring, so it is tried at one density.
    found = cf.flow_against_delay(PAPER, delay, JAMMED[stepped], step=1e-4).flow.item()
    assert found == pytest.approx(wanted[stepped], abs=1e-4)


def test_reference_flows_at_a_coarse_step():
    assert cf.fundamental_diagram(DELAYED, JAMMED, step=5e-4).flow == pytest.approx([0.812, 0.7438, 0.6848], abs=1e-4)


@given(st.floats(1.5, 4), st.floats(1.5, 4), st.floats(0, 0.15), st.integers(20, 150))
def test_the_estimate_is_the_papers_equations_12_13_and_15(accel, brake, delay, cars):
    rho, (up, down) = cars / 100, (a / (1 + 2 * a * delay) for a in (accel, brake))
    nearest = np.clip(np.floor(100 / cars + 0.5), 1, 3)
    r = 2 * up * down * (1 - rho * (nearest - 1 / (2 * down))) / (rho * (up + down))
    wanted = rho * (nearest - 1 + r) if 0 < r < 1 else rho * min(100 // cars, 3)
    law = cf.BangBang(accel=accel, brake=brake, delay=delay)
    assert cf.fundamental_diagram(law, rho, duration=1e-12, step=1).estimate[0] == pytest.approx(wanted, abs=1e-9)


def test_the_estimate_holds_for_another_staircase():
    law = cf.BangBang(accel=2.5, brake=2.5, thresholds=(4, 10), speeds=(0, 2, 5))
    diagram = cf.fundamental_diagram(law, [0.06, 0.09, 0.1, 0.15, 0.22], length=400, duration=1500)
    assert diagram.flow == pytest.approx(diagram.estimate, abs=0.002)


def test_a_smooth_law_leaves_its_uniform_flow_where_that_is_unstable():
    cars = np.arange(6, 40, 4)
    diagram = cf.fundamental_diagram(cf.OVM(), cars / 300, 300, duration=1500)
    shifted = np.tanh((300 / cars - 15) / 5)
    assert diagram.estimate == pytest.approx(cars / 300 * 5 * (shifted + np.tanh(3)))
    stable = 2 * (1 - shifted**2) * np.cos(np.pi / cars) ** 2 < 1
    assert diagram.verdict.tolist() == np.where(stable, "stable", "unstable").tolist()
    assert ((abs(diagram.flow - diagram.estimate) < 1e-5) == stable).all()
    assert "unstable at 3 densities from 0.06 to 0.08667" in str(diagram)


@pytest.mark.parametrize(
    "law",
    [
        cf.OVM(),
        cf.OVM(delay=0.337, lag=0.1),
        cf.OVM(delay=0.011),
        cf.OVM(period=0.37, delay=0.9, saturation=(-2, 1), control=cf.Washout(-2, 1)),
        cf.OVM(period=0.1, delay=0.3),
        PLOEG.replace(delay=0.23),
        TREIBER,
    ],
)
def test_the_flow_is_that_of_the_stored_run(law):
    run = cf.simulate_ring(law, 8, length=112, duration=60.03, output_step=20.01)
    wanted = (run.position[:, 3] - run.position[:, 1]).sum() / (112 * 40.02)
    assert cf.fundamental_diagram(law, 1 / 14, 112, duration=60.03).flow[0] == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("law", [PAPER, DELAYED, DELAYED.replace(lag=0.13, accel=2.1)])
def test_bang_bang_vehicles_start_at_one_point(law):
    run = cf.simulate_ring(law, 4, initial_gaps=[9, 0, 0, 0], initial_speeds=0, duration=10)
    diagram = cf.fundamental_diagram(law, 4 / 9, 9, duration=10, warmup=0)
    assert diagram.flow[0] == pytest.approx(run.position[:, -1].sum() / 90, rel=1e-9)
    assert diagram.collided[0] == bool(run.collisions)


@pytest.mark.parametrize(("law", "duration"), [(PAPER, 50), (DELAYED, 500), (cf.OVM(delay=0.3), 1500)])
def test_memory_does_not_grow_with_the_duration(law, duration):
    def peak(duration):
        tracemalloc.start()
        cf.fundamental_diagram(law, 0.1, duration=duration)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    cf.fundamental_diagram(law, 0.1, duration=1)
    assert peak(20 * duration) < peak(duration) + 100_000


def test_every_executor_gives_the_same_bits():
    def flows(executor):
        options = {"duration": 200, "executor": executor}
        sweeps = [cf.flow_against_delay(law, [0, 0.17], [0.07, 0.5], **options) for law in (PAPER, cf.OVM())]
        return np.array([sweep.flow for sweep in sweeps])

    with ThreadPoolExecutor(1) as serial, ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as apart:
        assert (flows(None) == flows(serial)).all() and (flows(apart) == flows(serial)).all()


def test_a_sweep_runs_on_every_core_and_shows_progress(monkeypatch, capsys):
    meeting, launch = threading.Barrier(3, timeout=30), Experiment.launch
    monkeypatch.setattr("ctrlflow.traffic.flow._cores", lambda: 3)
    monkeypatch.setattr(Experiment, "launch", lambda ring: (meeting.wait(), launch(ring))[1])
    monkeypatch.setattr(_display, "PROGRESS_AFTER", 0)
    cf.fundamental_diagram(DELAYED, JAMMED * 2, duration=10)
    assert "Running rings" in capsys.readouterr().err


@pytest.mark.parametrize(("law", "step"), [(PAPER.replace(delay=1e-4), None), (PAPER, 1e-5), (cf.OVM(), 2e-4)])
def test_ctrl_c_stops_a_sweep(law, step):
    cf.fundamental_diagram(law, 0.5, duration=1, step=step)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            cf.fundamental_diagram(law, [0.5] * 200, step=step)  # an hour's work
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("ThreadPoolExecutor")]


def test_the_density_that_was_run_is_reported():
    diagram = cf.fundamental_diagram(DELAYED, [0.333, 0.29], duration=30)
    assert diagram.density.tolist() == [0.33, 0.29]
    assert str(diagram).endswith("density 0.333 ran as 0.33.")


def test_tables_and_figures():
    sweep = cf.flow_against_delay(PAPER, [0.3, 0.1], JAMMED, duration=100)
    row = sweep.to_pandas().query("delay == 0.3 and density == 0.54")
    assert row.flow.item() == sweep.flow[0, 2] and row.collided.item() and "collided in 3 of the 6" in str(sweep)
    diagram = cf.fundamental_diagram(cf.OVM(), [0.02, 0.07], duration=100)
    assert diagram.to_pandas().verdict.tolist() == ["stable", "unstable"]
    for result, label in ((sweep, "with collisions"), (diagram, "uniform flow is unstable")):
        ax = plt.subplots()[1]
        assert isinstance(result.plot(ax), ct.ControlPlot) and ax.get_ylabel() == "flow (veh/s)"
        assert label in [text.get_text() for text in ax.get_legend().get_texts()]
    assert ax.lines[1].get_xdata().tolist() == [0.07]


def test_a_run_that_diverges_names_its_density():
    with pytest.raises(RuntimeError, match="diverged") as caught:
        cf.fundamental_diagram(MILANES, [0.02], 1000)
    assert "density 0.02" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.fundamental_diagram(PAPER, [0.5, 0]), r"densities\[1\]=0 must be above 0"),
        (lambda: cf.fundamental_diagram(PAPER, [np.nan]), "not finite"),
        (lambda: cf.fundamental_diagram(PAPER, []), "empty"),
        (lambda: cf.fundamental_diagram(PAPER, 0.001), "0.1 vehicles.*longer ring"),
        (lambda: cf.fundamental_diagram(PAPER, 1e9), "shorter ring"),
        (lambda: cf.fundamental_diagram(PAPER, 0.5, warmup=3000), "shorter warmup"),
        (lambda: cf.fundamental_diagram([PAPER, PAPER], 0.5), "simulate_ring"),
        (lambda: cf.fundamental_diagram(PAPER, 0.5, executor=4), "concurrent.futures.Executor"),
        (lambda: cf.fundamental_diagram(TREIBER, 0.6), "no uniform flow at a density of 0.6"),
        (lambda: cf.fundamental_diagram(cf.RelativeSpeed(time_constant=1), 0.1), "any speed at any gap"),
        (lambda: cf.flow_against_delay(PAPER, [0.1, -1], 0.5), r"delays\[1\]=-1"),
        (lambda: cf.flow_against_delay(PAPER, [0.1, 1e-7], 0.5), "events swamp"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
