"""METANET's runs, steady flows and linear models. The pinned values come from sym-metanet and from plain NumPy."""

import re

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import ctrlflow as cf

ROAD = cf.Metanet()
T = ROAD.time_step
VARIED = cf.Metanet(
    [0.8, 0.6, 1.1, 0.7, 0.9, 1], [3, 3, 3, 2, 3, 3], {4: 1800, 0: 1500}, {3: 0.15, 5: 0.1}, [0, 2], exit_density=25
)
LIMITS_60 = {"speed_limit[2]": 60, "speed_limit[3]": 60}


def holding(commands):
    return ct.nlsys(None, lambda t, x, u, params: [*commands.values()], inputs="queue", outputs=[*commands], dt=0.25)


def states(run):
    return np.vstack([run.density, run.speed, run.queue, *run.ramp_queue.values()])


@pytest.mark.parametrize(
    ("metering", "control", "spent", "queues"),
    [
        ("cap", None, 1438.28, (141.366, 0.336)),
        ("cap", holding(LIMITS_60), 1477.56, (157.876, 0.003)),
        ("cap", holding({"meter_rate[4]": 0.5}), 1401.26, (128.211, 137.5)),
        ("share", holding({"meter_rate[4]": 0.5}), 1377.71, (118.252, 172.057)),
        ("cap", cf.Alinea(queue_limit=100), 1371.97, (9.313, 100)),
        ("cap", cf.Alinea(70, queue_limit={4: 100}), 1378.06, (12.441, 100)),
        ("cap", cf.Alinea(), 1120.40, (0, 284.552)),
    ],
)
def test_the_benchmark(rush_hour, metering, control, spent, queues):
    run = cf.simulate_freeway(ROAD.replace(metering=metering), control=control, **rush_hour)
    assert run.total_time_spent == pytest.approx(spent, abs=5e-3)
    assert (run.queue.max(), run.ramp_queue[4].max()) == pytest.approx(queues, abs=5e-4)
    assert run.limits == ()


def test_one_step(rush_hour):
    first = rush_hour | {"steps": 1}
    run = cf.simulate_freeway(ROAD, control=holding(LIMITS_60 | {"meter_rate[4]": 0.2}), **first)
    assert_allclose(run.density[:, 1], [21.9722, 22, 22.5139, 24.0417, 29.8889, 31.9889], atol=5e-5, rtol=0)
    assert_allclose(run.speed[:, 1], [79.9405, 79.6716, 70.9667, 66.8715, 66.2117, 62.9005], atol=5e-5, rtol=0)
    assert run.ramp_queue[4][1] == pytest.approx(0.277778, abs=5e-7)
    run = cf.simulate_freeway(ROAD.replace(lanes=[2, 2, 2, 2, 1, 1]), **first)
    assert_allclose(
        [run.speed[3, 1], run.density[4, 1], run.speed[4, 1]], [57.1321, 35.5556, 66.2021], atol=5e-5, rtol=0
    )
    assert ROAD.capacity == pytest.approx(2 * 1999.99, abs=0.01)


@pytest.mark.parametrize("metering", ["cap", "share"])
def test_a_varied_road_follows_the_equations_in_a_run_and_in_python_control(metanet, metering):
    road, rng = VARIED.replace(metering=metering), np.random.default_rng(0)
    demands = rng.uniform([2000, 100, 300], [7000, 900, 2200], (21, 3)).repeat(12, axis=0)
    commands = rng.uniform([0, 0, 30, 30], [1, 1, 110, 110], (42, 4)).repeat(6, axis=0)
    system = road.nlsys(controlled=True)
    replay = ct.nlsys(
        None, lambda t, x, u, params: commands[round(t / T)], inputs="queue", outputs=system.input_labels[3:], dt=6 * T
    )
    flows = {"inflow": demands[:-1, 0], "on_ramp_flow": {0: demands[:-1, 1], 4: demands[:-1, 2]}}
    run = cf.simulate_freeway(road, steps=251, initial_density=20, control=replay, **flows)
    assert run.limits == () and states(run)[12:].max(axis=1).min() > 1
    for step, (before, after) in enumerate(zip(states(run).T, states(run).T[1:])):
        wanted, outflow = metanet(road, before, demands[step], commands[step, :2], commands[step, 2:])
        assert_allclose([*after, run.outflow[step]], [*wanted, outflow], atol=1e-9)
    assert_allclose(run.ramp_outflow[3], 0.15 * 2 * (run.density * run.speed)[3, :-1])
    assert_array_equal([run.meter_rate[4], run.speed_limit[0]], commands[:-1, 1:3].T)
    response = ct.input_output_response(system, run.time, np.hstack([demands, commands]).T, states(run)[:, 0])
    assert_array_equal(response.states, states(run))
    assert_array_equal(response.outputs["ramp_outflow[5]"][:-1], run.ramp_outflow[5])


def test_commands_beyond_their_range_are_cut_and_reported(rush_hour):
    run = cf.simulate_freeway(ROAD, control=holding({"meter_rate[4]": 7, "speed_limit[2]": -5}), **rush_hour)
    assert_array_equal(run.command.T, [[1, 0, 102]] * 900)
    assert run.first_limit == cf.FreewayLimit(1, 2, "command")


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.integers(1, 12), st.sampled_from(["none", "alinea", "random"]))
def test_random_roads_conserve_vehicles_within_bounds(vehicles_lost, seed, n, kind):
    rng, steps = np.random.default_rng(seed), 400

    def extreme(top, size=None):
        return np.clip(rng.uniform(-0.3, 1.3, size), 0, 1) * top

    def some():
        return {*np.flatnonzero(rng.random(n) < 0.3), rng.integers(n)}

    lengths, free_speed = rng.uniform(0.1, 1.5, n), rng.uniform(60, 130)
    road = cf.Metanet(
        lengths,
        rng.integers(1, 6, n),
        {section: 10 ** rng.uniform(2, 5.5) for section in some()},
        {section: extreme(1) for section in some()},
        some(),
        metering="cap" if kind == "alinea" else rng.choice(["cap", "share"]),
        time_step=1e-6,
        free_speed=free_speed,
        critical_density=rng.uniform(20, 60),
        jam_density=rng.uniform(80, 180),
        exponent=rng.uniform(1, 4),
        relaxation_time=rng.uniform(8, 60) / 3600,
        anticipation=extreme(120),
        merge_weight=extreme(2),
        drop_weight=extreme(5),
        exit_density=rng.choice([None, 0, 80]),
    )
    road = road.replace(time_step=rng.uniform(0.5, 0.999) * road._longest_stable_step(lengths.min()))
    names = road.nlsys(controlled=True).input_labels[1 + len(road.on_ramps) :]
    tops = [1 if name.startswith("meter") else 130 for name in names]
    control = {
        "none": None,
        "alinea": cf.Alinea(queue_limit=extreme(100), period=3 * road.time_step),
        "random": ct.nlsys(
            None, lambda *_: extreme(tops, len(tops)), inputs="queue", outputs=names, dt=40 * road.time_step
        ),
    }[kind]
    inflow, merging = extreme(12000, 8).repeat(50), {section: extreme(3000, steps) for section in road.on_ramps}
    start = {"initial_density": extreme(road.jam_density, n), "initial_speed": extreme(free_speed, n)}
    run = cf.simulate_freeway(road, steps=steps, inflow=inflow, on_ramp_flow=merging, control=control, **start)
    for values in (states(run), run.command, run.outflow, *run.ramp_outflow.values()):
        assert np.isfinite(values).all() and values.min() >= 0
    assert run.density.max() <= road.jam_density
    assert abs(vehicles_lost(run, inflow, *merging.values())) < 1e-9


def test_a_day_of_jam_behind_a_lane_drop_loses_no_vehicle(vehicles_lost):
    road = cf.Metanet(lanes=[4, 4, 4, 4, 1, 1], off_ramps={1: 0.2})
    run = cf.simulate_freeway(road, steps=8640, initial_density=10, inflow=6000.123, on_ramp_flow={4: 700})
    assert run.queue[-1] > 50_000
    assert abs(vehicles_lost(run, 6000.123, 700)) < 1e-9


@pytest.mark.parametrize(("length", "seconds"), [(0.02, 10), (0.1, 3), (0.25, 10), (0.35, 10), (2, 30)])
def test_a_step_too_long_is_refused_and_the_one_it_names_works(length, seconds):
    def spent(step):
        road = cf.Metanet([length] * 12, on_ramps={}, time_step=step)
        run = cf.simulate_freeway(road, steps=round(0.5 / step), initial_density=np.linspace(8, 16, 12), inflow=3800)
        assert run.limits == ()
        return run.total_time_spent

    with pytest.raises(ValueError, match="too long for section 0") as error:
        spent(seconds / 3600)
    named = np.divide(*map(int, re.search(r"such as time_step=(\d+)/(\d+)", str(error.value)).groups()))
    assert spent(named) == pytest.approx(spent(named / 10), rel=0.01)


@pytest.mark.parametrize(
    ("road", "inflow", "merging", "limits"),
    [
        (ROAD, 0, {4: 0}, {}),
        (ROAD, 3500, {4: 600}, {}),
        (ROAD, 3990, {4: 0}, {}),
        (ROAD, 3000, {4: 500}, {2: 40}),
        (VARIED, 2500, {0: 400, 4: 900}, {0: 70}),
    ],
)
def test_the_equilibrium_is_where_a_run_settles(road, inflow, merging, limits):
    flow = road.equilibrium(inflow, on_ramp_flow=merging, speed_limit=limits)
    control = holding({f"speed_limit[{sign}]": limits.get(sign, 102) for sign in road.signs})
    run = cf.simulate_freeway(road, steps=9000, initial_density=5, inflow=inflow, on_ramp_flow=merging, control=control)
    assert_allclose([flow.density, flow.speed], [run.density[:, -1], run.speed[:, -1]], atol=1e-7)


@pytest.mark.parametrize("metering", ["cap", "share"])
@pytest.mark.parametrize("controlled", [False, True])
def test_the_linear_model_meets_differences_of_the_equations(metanet, metering, controlled):
    road, point = VARIED.replace(metering=metering), {"on_ramp_flow": {0: 450, 4: 900}, "speed_limit": {0: 70, 2: 60}}
    flow, plant = road.equilibrium(2500, **point), road.linearize(2500, controlled=controlled, **point)
    queues, rates = ([30, 30], [0.3, 0.5]) if controlled else ([0, 0], [1, 1])
    at = np.array([*flow.density, *flow.speed, 0, *queues, 2500, 450, 900, *rates, 70, 60])

    def step(x):
        return np.append(*metanet(road, x[:15], x[15:18], x[18:20], x[20:]))

    assert_allclose(step(at)[:15], at[:15], atol=1e-9)
    slopes = np.transpose([step(at + 1e-4 * e) - step(at - 1e-4 * e) for e in np.eye(22)]) / 2e-4
    system = road.nlsys(controlled=controlled)
    kept = [system.state_index[name] for name in plant.state_labels]
    assert (plant.dt, plant.input_labels, len(kept)) == (T, system.input_labels, 14 if controlled else 12)
    assert_allclose(np.vstack([plant.A, plant.C[-1]]), slopes[[*kept, 15]][:, kept], atol=1e-7)
    assert_allclose(plant.B, slopes[kept, 15 : 15 + plant.ninputs], atol=1e-7)


def test_a_dlqr_design_holds_the_queue_that_it_was_given():
    flows = {"inflow": 3200, "on_ramp_flow": {4: 700}}
    flow, plant = ROAD.equilibrium(**flows), ROAD.linearize(controlled=True, **flows)
    gain = ct.dlqr(plant[:, "meter_rate[4]"], np.diag([1] * 6 + [0] * 6 + [0.05]), 1000)[0]
    target = np.concatenate([flow.density, flow.speed, [40]])
    signals = {"inputs": plant.state_labels, "outputs": "meter_rate[4]", "dt": T}
    control = ct.nlsys(None, lambda t, x, u, params: 700 / 2000 - gain @ (u - target), **signals)
    run = cf.simulate_freeway(ROAD, steps=720, initial_density=[20, 20, 30, 45, 45, 30], control=control, **flows)
    assert_allclose(np.delete(states(run)[:, -1], 12), target, rtol=1e-4)


def test_a_users_system_with_a_period_of_a_minute_can_be_alinea(rush_hour):
    def flow(t, x, u, params):
        return np.clip(2000 + x + 40 * (33.5 - u), 0, 2000)

    signals = {"inputs": "density[4]", "outputs": "meter_rate[4]", "states": 1, "dt": 1 / 60}
    own = ct.nlsys(lambda *now: flow(*now) - 2000, lambda *now: flow(*now) / 2000, **signals)
    theirs, ours = (cf.simulate_freeway(ROAD, control=control, **rush_hour) for control in (own, cf.Alinea()))
    assert_allclose(states(theirs), states(ours), atol=1e-8)


def test_alinea_gives_each_ramp_its_own_queue_limit():
    control = cf.Alinea(set_point=12, queue_limit={4: 30})
    flows = {"inflow": 3000, "on_ramp_flow": {0: 600, 4: 900}}
    run = cf.simulate_freeway(VARIED, steps=360, initial_density=15, control=control, **flows)
    assert run.ramp_queue[4].max() == pytest.approx(30) and run.ramp_queue[0][-1] > 100
    assert run.density[0, -1] == pytest.approx(12, rel=1e-3)


def test_idle_meters_and_signs_are_said_to_be_idle():
    light = {"inflow": 1000, "on_ramp_flow": {4: 100}, "initial_density": 6}
    text = str(cf.simulate_freeway(cf.Metanet(), steps=30, control=cf.Alinea(), **light))
    assert "Meters: always open" in text and "Signs: always blank" in text
