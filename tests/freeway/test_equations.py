"""Where no limit acts, the numbers are the paper's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctrlflow as cf
from ctrlflow.freeway import simulate

ROAD = cf.Freeway()
T = 15 / 3600


@pytest.mark.parametrize(
    ("control", "densities"),
    [
        (None, "18.802 18.801 18.808 18.919 20.158 32.075 74.143 17.918 19.204 21.457 22.721 22.986"),
        (cf.Backstepping(45), "24.985 24.130 23.296 22.504 21.651 33.687 36.089 39.508 26.559 26.323 25.876 25.163"),
    ],
)
def test_reference_densities(example, control, densities):
    run = cf.simulate_freeway(ROAD, steps=20, control=control, **example)
    assert_allclose(run.density[:, 20], np.array(densities.split(), float), atol=5e-4, rtol=0)
    assert run.first_limit is None


def test_the_controlled_example(example):
    run = cf.simulate_freeway(ROAD, steps=120, control=cf.Backstepping(45), **example)
    assert run.total_time_spent == pytest.approx(92.600, abs=5e-4)
    m = np.arange(121)
    assert_allclose(run.speed - 45, (run.speed[:, :1] - 45) * 0.9**m * (1 + 0.1 * m), atol=1e-11)
    settled = cf.simulate_freeway(ROAD, steps=600, control=cf.Backstepping(45), **example)
    assert_allclose(settled.density[:, -1], 1500 / 45, rtol=1e-10)
    assert settled.outflow[-1] == pytest.approx(1500)


def test_the_first_limit_is_where_the_paper_breaks_down(example, paper):
    k, v, u = paper(example["initial_density"], example["initial_speed"], [1500] * 38, ROAD.lengths)
    run = cf.simulate_freeway(ROAD, steps=100, **example)
    assert_allclose(run.density[:, :39], k, rtol=1e-11)
    assert_allclose(run.speed[:, :38], v[:, :38], rtol=1e-10)
    assert_allclose(run.command[:, :38], u, atol=1e-10)
    assert v[4, 38] < 0 == run.speed[4, 38]
    assert (run.first_limit.step, run.first_limit.section, run.first_limit.kind) == (38, 4, "standstill")


@pytest.mark.parametrize("controlled", [False, True])
def test_unequal_sections_with_ramps_and_changing_flows(paper, controlled):
    rng, steps = np.random.default_rng(1), 80
    road = cf.Freeway(lengths=[0.5, 0.9, 0.45, 0.7, 0.6], on_ramps=[3, 0], off_ramps=[3, 4])
    k, v, inflow = rng.uniform(15, 25, 5), rng.uniform(60, 80, 5), rng.uniform(900, 1300, steps)
    merging, ramps = rng.uniform(100, 400, steps), np.zeros((5, steps))
    ramps[0], ramps[3], ramps[4] = 150, merging - 200, -600 * T * np.arange(steps)
    target = rng.uniform(50, 70, (5, steps + 1)) if controlled else None
    run = cf.simulate_freeway(
        road,
        steps=steps,
        initial_density=k,
        initial_speed=v,
        inflow=inflow,
        on_ramp_flow={3: merging, 0: 150},
        off_ramp_flow={4: lambda t: 600 * t, 3: 200},
        control=cf.Backstepping(target, 0.7, -0.4, model=road.replace(free_speed=91)) if controlled else None,
    )
    wanted = paper(k, v, inflow, road.lengths, ramps, target, (0.7, -0.4), believed_speed=91)
    assert run.limits == ()
    assert_allclose(np.hstack([run.density, run.speed, run.command]), np.hstack(wanted), atol=1e-10)
    assert_allclose(run.outflow, (wanted[0] * wanted[1])[-1, :-1])
    assert_allclose(run.ramp_outflow[4], -ramps[4])
    assert run.throughput == pytest.approx((run.outflow + 200 - ramps[4]).mean())
    assert run.peak_command == pytest.approx(abs(wanted[2]).max())
    assert run.rms_command == pytest.approx(np.sqrt((wanted[2] ** 2).mean()))
    assert not run.queue.any() and not run.ramp_queue[3].any()


def test_every_way_to_give_a_target_agrees(example):
    def speeds(target):
        return cf.simulate_freeway(ROAD, steps=30, control=cf.Backstepping(target), **example).speed

    by_section, time = np.linspace(40, 60, 12), np.arange(31) * T
    assert_array_equal(speeds(by_section), speeds(lambda t: by_section))
    assert_array_equal(speeds(by_section), speeds(np.tile(by_section[:, None], 31)))
    assert_array_equal(speeds(lambda t: 45 + 80 * t), speeds([45 + 80 * time]))


@pytest.mark.parametrize(("margin", "clears"), [(10, True), (15, False), (35, False)])
def test_the_jam_lasts_from_a_margin_of_15(example, margin, clears):
    run = cf.simulate_freeway(ROAD.replace(jam_margin=margin), steps=240, **example)
    assert (run.density[:, -1].max() < 20) == clears


def test_the_boundaries_act_on_their_own_section_alone():
    start = {"steps": 1, "initial_density": 20, "initial_speed": 64, "inflow": 1280}
    plain = cf.simulate_freeway(ROAD, **start)
    run = cf.simulate_freeway(ROAD.replace(entrance_speed=100, exit_density=45), **start)
    convection = T / 0.5 * 1280 / 75 * (80 - 64)
    anticipation = 12 * 120 / 100 * 15 / 20.4 / 0.5 * 25 / 70
    assert_allclose((run.speed - plain.speed)[:, 1], [convection, *[0] * 10, -anticipation], atol=1e-12)
    assert_array_equal(run.density, plain.density)


def test_a_wrong_model_leaves_the_predicted_error():
    control = cf.Backstepping(45, c_error=0.6, model=ROAD.replace(free_speed=85))
    run = cf.simulate_freeway(ROAD, steps=800, initial_density=20, inflow=1500, control=control)
    k, v = run.density[:, -1], run.speed[:, -1]
    model_error = 15 / 20.4 * (93.1 - 85) * (1 - (k / 110) ** 1.86) ** 4.05
    assert_allclose(v - 45, model_error / (1 - 0.6), rtol=1e-9)


def test_bursts_leave_no_seam(example, monkeypatch):
    control = cf.Backstepping(lambda t: 45 + 20 * t)
    whole = cf.simulate_freeway(ROAD, steps=50, control=control, **example)
    monkeypatch.setattr(simulate, "BURST", 7 * 12)
    assert_array_equal(cf.simulate_freeway(ROAD, steps=50, control=control, **example).speed, whole.speed)
