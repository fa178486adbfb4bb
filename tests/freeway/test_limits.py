"""The road stays physical."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ctrlflow as cf

ROAD = cf.Freeway()
T = ROAD.time_step


def assert_physical(run):
    assert run.density.min() >= 0 and run.density.max() <= run.freeway.jam_density
    top = np.array(run.freeway.lengths)[:, None] / run.freeway.time_step
    assert run.speed.min() >= 0 and (run.speed <= top).all() and np.isfinite(run.command).all()
    for values in (run.queue, run.outflow, *run.ramp_queue.values(), *run.ramp_outflow.values()):
        assert values.min() >= 0


@pytest.mark.parametrize("control", [None, cf.Backstepping(10)])
@pytest.mark.parametrize("inflow", [1500, 1500.123])
def test_a_day_of_jam_loses_no_vehicle(vehicles_lost, example, control, inflow):
    run = cf.simulate_freeway(ROAD, steps=5760, control=control, **example | {"inflow": inflow})
    assert_physical(run)
    assert run.queue[-1] > 9000
    assert abs(vehicles_lost(run, inflow)) < 1e-9


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.integers(1, 15), st.sampled_from(["none", "exact", "wrong"]))
def test_random_roads_conserve_vehicles_within_bounds(vehicles_lost, seed, n, kind):
    rng, steps = np.random.default_rng(seed), 500
    road = cf.Freeway(
        lengths=rng.uniform(0.5, 1.5, n),
        on_ramps=np.flatnonzero(rng.random(n) < 0.3),
        off_ramps=np.flatnonzero(rng.random(n) < 0.3),
        time_step=rng.uniform(3, 15) / 3600,
        free_speed=rng.uniform(60, 119),
        jam_density=rng.uniform(80, 180),
        inner_exponent=rng.uniform(0.5, 3),
        outer_exponent=rng.uniform(0.5, 5),
        relaxation_time=rng.uniform(8, 60) / 3600,
        flow_weight=rng.uniform(0.5, 1),
        jam_margin=rng.uniform(0.1, 60),
        entrance_speed=rng.choice([None, 0, 100]),
        exit_density=rng.choice([None, 0, 80]),
    )

    def extreme(top, size):
        return np.clip(rng.uniform(-0.3, 1.3, size), 0, 1) * top

    wrong = {"model": road.replace(jam_density=80, free_speed=110), "command_limit": 30} if kind == "wrong" else {}
    inflow = extreme(3500, 10).repeat(50)
    merging = {section: extreme(1500, steps) for section in road.on_ramps}
    run = cf.simulate_freeway(
        road,
        steps=steps,
        initial_density=extreme(road.jam_density, n),
        initial_speed=extreme(119, n),
        inflow=inflow,
        on_ramp_flow=merging,
        off_ramp_flow={section: extreme(2000, steps) for section in road.off_ramps},
        control=None if kind == "none" else cf.Backstepping(extreme(119, n), *rng.uniform(-0.99, 0.99, 2), **wrong),
    )
    assert_physical(run)
    assert abs(vehicles_lost(run, inflow, *merging.values())) < 1e-9


def test_a_target_too_slow_for_the_inflow_fills_the_road_and_then_the_queue(example):
    run = cf.simulate_freeway(ROAD, steps=2400, control=cf.Backstepping(10), **example)
    assert run.first_limit.kind == "full"
    assert_allclose(run.density[:, -1], 110)
    assert run.outflow[-1] == pytest.approx(10 * 110)
    assert run.queue[-1] - run.queue[-241] == pytest.approx(1500 - 10 * 110)


def test_a_queue_drains_at_capacity_and_counts_as_time_spent():
    control = cf.Backstepping(lambda t: 5 if t < 0.5 else 60)
    run = cf.simulate_freeway(ROAD, steps=600, initial_density=20, inflow=1200, control=control)
    assert run.queue.max() > 100 and run.queue[-1] == 0
    assert np.diff(run.queue).min() == pytest.approx((1200 - ROAD.capacity) * T)
    present = 120 + np.cumsum(1200 - run.outflow) * T
    assert run.total_time_spent == pytest.approx(present.sum() * T)


def test_the_road_and_a_ramp_share_the_room_in_proportion():
    road = cf.Freeway(lengths=[0.5, 0.5], on_ramps=[1], flow_weight=1)
    run = cf.simulate_freeway(
        road, steps=1, initial_density=[30, 108], initial_speed=[48, 0], inflow=0, on_ramp_flow={1: 480}
    )
    # Six vehicles from the road and two from the ramp want the one place.
    assert_allclose(run.density[:, 1], [30 - 0.75 / 0.5, 110])
    assert run.ramp_queue[1][1] == pytest.approx(2 - 0.25)
    assert [(limit.step, limit.section) for limit in run.limits if limit.kind == "full"] == [(1, 1)]


def test_a_section_gives_no_more_than_it_holds():
    road = cf.Freeway(lengths=[0.5], off_ramps=[0])
    run = cf.simulate_freeway(road, steps=2, initial_density=4, initial_speed=60, inflow=0, off_ramp_flow={0: 720})
    # It holds two vehicles, while the exit asks for one and the ramp for three.
    assert_allclose([run.outflow * T, run.ramp_outflow[0] * T], [[0.5, 0], [1.5, 0]], atol=1e-15)
    assert (run.first_limit.step, run.first_limit.kind) == (1, "empty")


def test_an_empty_road_at_rest_fills_to_its_equilibrium():
    run = cf.simulate_freeway(ROAD, steps=400, initial_density=0, initial_speed=0, inflow=1000)
    assert_allclose(run.density[:, -1], ROAD.equilibrium(1000).density)


def test_no_car_crosses_a_section_in_one_step():
    control = cf.Backstepping(100, model=ROAD.replace(free_speed=60))
    run = cf.simulate_freeway(ROAD, steps=50, initial_density=10, inflow=900, control=control)
    assert run.speed.max() == pytest.approx(120) and run.first_limit.kind == "top speed"


@pytest.mark.parametrize(("limit", "lowest", "highest"), [(4, -4, 4), ((0, 12), 0, 12)])
def test_the_command_keeps_to_its_limit(example, limit, lowest, highest):
    run = cf.simulate_freeway(ROAD, steps=120, control=cf.Backstepping(45, command_limit=limit), **example)
    assert (run.command.min(), run.command.max()) == (lowest, highest)
    free = cf.simulate_freeway(ROAD, steps=120, control=cf.Backstepping(45), **example)
    assert run.first_limit.kind == "command"
    assert run.first_limit.step == np.argmax((run.speed != free.speed).any(axis=0))


@pytest.mark.parametrize("control", [None, cf.Backstepping(100)])
@pytest.mark.parametrize(
    ("inflow", "merging", "turning"),
    [
        (1000, {}, {2: 300}),
        (1000, {}, {0: 300}),
        (1000, {}, {5: 300}),
        (1000, {}, {2: 1000}),
        (1000, {}, {1: 300, 2: 300, 3: 300}),
        (100, {2: 900}, {2: 800}),
        (1000, {3: 1000}, {2: 980}),  # the flow ahead draws on a section that is all but empty
    ],
)
def test_an_off_ramp_on_a_short_section_gets_its_flow(vehicles_lost, inflow, merging, turning, control):
    road = cf.Freeway(lengths=[0.3] * 6, on_ramps=[*merging], off_ramps=[*turning], free_speed=102, time_step=10 / 3600)
    flows = {"inflow": inflow, "on_ramp_flow": merging, "off_ramp_flow": turning}
    run = cf.simulate_freeway(road, steps=720, initial_density=10, control=control, **flows)
    assert {section: flow[-100:].mean() for section, flow in run.ramp_outflow.items()} == pytest.approx(turning)
    assert abs(vehicles_lost(run, inflow, *merging.values())) < 1e-9


def test_an_off_ramp_that_asks_for_more_than_arrives_gets_all_of_it():
    run = cf.simulate_freeway(
        ROAD.replace(off_ramps=[2]), steps=400, initial_density=10, inflow=1000, off_ramp_flow={2: 1500}
    )
    assert run.ramp_outflow[2][-1] == pytest.approx(1000) and run.first_limit.kind == "empty"


def test_a_busy_off_ramp_follows_the_paper_while_its_density_is_positive(paper):
    road, ramps = cf.Freeway(lengths=[0.45] * 4, off_ramps=[1]), np.outer([0, -700, 0, 0], np.ones(60))
    run = cf.simulate_freeway(road, steps=60, initial_density=12, initial_speed=85, inflow=1000, off_ramp_flow={1: 700})
    assert_allclose(run.density, paper([12] * 4, [85] * 4, [1000] * 60, road.lengths, ramps)[0])
    assert run.limits == ()
