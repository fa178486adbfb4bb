"""The road and its controller as python-control systems."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ctrlflow as cf

ROAD = cf.Freeway()
RAMPS = cf.Freeway(lengths=[0.5, 0.8, 0.45, 0.6], on_ramps=[2], off_ramps=[1])
T = ROAD.time_step
SPEEDS, COMMANDS = ([f"{name}[{i}]" for i in range(12)] for name in ("speed", "command"))


def closed(road, controller):
    plant = road.nlsys(controlled=True)
    flows = [name for name in plant.input_labels if not name.startswith("command")]
    seen = plant.output_labels
    return ct.interconnect([plant, controller], inplist=flows, inputs=flows, outlist=seen, outputs=seen)


def respond(system, run, flows):
    start = np.zeros(system.nstates)
    start[: 2 * len(run.density)] = np.append(run.density[:, 0], run.speed[:, 0])
    return ct.input_output_response(system, run.time, flows, start)


@pytest.mark.parametrize(
    "control",
    [
        None,
        cf.Backstepping([60, 50, 12, 40]),
        cf.Backstepping(lambda t: 20 - 20 * t, 0.5, 0.8, model=RAMPS.replace(free_speed=95), command_limit=45),
        cf.Backstepping(np.linspace([50, 40, 30, 20], 5, 151).T),
    ],
)
def test_python_control_gives_the_same_numbers_through_a_jam(control):
    inflow = np.linspace(1500, 2400, 151)
    flows = {"inflow": inflow[:-1], "on_ramp_flow": {2: 900}, "off_ramp_flow": {1: 200}}
    run = cf.simulate_freeway(RAMPS, steps=150, initial_density=[20, 30, 60, 20], control=control, **flows)
    system = closed(RAMPS, control.nlsys(RAMPS)) if control else RAMPS.nlsys()
    seen = respond(system, run, [inflow, 900, 200]).outputs
    assert run.queue[-1] > 0 and run.ramp_queue[2].max() > 0
    assert_array_equal(seen[:8], np.vstack([run.density, run.speed]))
    assert_array_equal([seen["queue"], seen["ramp_queue[2]"]], [run.queue, run.ramp_queue[2]])
    assert_array_equal([seen["outflow"][:-1], seen["ramp_outflow[1]"][:-1]], [run.outflow, run.ramp_outflow[1]])


def integral_controller():
    """Its signals are in an order of its own."""
    return ct.nlsys(
        lambda t, x, u, params: x + params["gain"] * (u - 50),
        lambda t, x, u, params: x + 0.1 * (u - 50),
        inputs=SPEEDS[::-1],
        outputs=COMMANDS[::-1],
        states=12,
        params={"gain": 0.05},
        dt=T,
    )


@pytest.mark.parametrize(
    "controller",
    [
        integral_controller(),
        ct.ss(0.5, 0.001, np.ones((12, 1)), 0, T, inputs="inflow", outputs=COMMANDS),
        ct.ss([], [], [], 0.1 * np.eye(12), inputs=SPEEDS, outputs=COMMANDS),
        ct.nlsys(None, lambda t, x, u, params: t * np.sqrt(u), inputs=SPEEDS, outputs=COMMANDS, dt=True),
        ct.tf([[[0.1]]] * 12, [[[1, -0.5]]] * 12, T, inputs="density[6]", outputs=COMMANDS),
    ],
)
def test_a_users_controller_acts_as_it_does_in_python_control(example, controller):
    run = cf.simulate_freeway(ROAD, steps=25, control=controller, **example)
    assert_allclose(respond(closed(ROAD, controller), run, 1500).outputs[SPEEDS], run.speed, rtol=1e-11)
    assert run.controlled and run.peak_command > 0.1


def test_a_users_controller_can_stand_in_for_backstepping(example):
    control = cf.Backstepping(45)
    built_in, own = (cf.simulate_freeway(ROAD, steps=60, control=c, **example) for c in (control, control.nlsys(ROAD)))
    assert_array_equal(own.speed, built_in.speed)
    integral = cf.simulate_freeway(ROAD, steps=2000, control=integral_controller(), **example)
    assert_allclose(integral.speed[:, -1], 50, rtol=1e-6)


def test_the_closed_loop_has_poles_at_the_two_gains():
    road = cf.Freeway(lengths=[0.5, 0.7, 0.6])
    loop = closed(road, cf.Backstepping(45, c_error=0.8, c_auxiliary=-0.3).nlsys(road))
    poles = ct.linearize(loop, [1500 / 45] * 3 + [45] * 3 + [0] * 4 + [1], 1500).poles()
    assert (abs(poles - 0.8) < 1e-5).sum() == 3 and (abs(poles + 0.3) < 1e-5).sum() == 3


def test_capacity_is_the_top_of_the_flow_curve():
    k = np.linspace(0, 110, 1_000_001)
    assert ROAD.capacity == pytest.approx((k * 93.1 * (1 - (k / 110) ** 1.86) ** 4.05).max(), rel=1e-10)
    assert ROAD.equilibrium(ROAD.capacity) == ROAD.equilibrium(ROAD.capacity, congested=True)


@pytest.mark.parametrize("inflow", [0, 1e-3, 1200, 2500])
def test_equilibria_of_greenshields_road(inflow):
    road = cf.Freeway(free_speed=100, jam_density=100, inner_exponent=1, outer_exponent=1)
    assert road.capacity == 2500
    for sign in (-1, 1):
        flow, density = road.equilibrium(inflow, congested=sign > 0), 50 + sign * np.sqrt(2500 - inflow)
        assert (flow.density, flow.speed) == pytest.approx((density, 100 - density), abs=1e-11)


@pytest.mark.parametrize("congested", [False, True])
def test_an_equilibrium_stays(congested):
    flow = ROAD.equilibrium(1500, congested=congested)
    run = cf.simulate_freeway(ROAD, steps=20, initial_density=flow.density, inflow=1500)
    assert_allclose(run.density, flow.density, rtol=1e-11)
    assert_allclose(run.speed, flow.speed, rtol=1e-11)


@pytest.mark.parametrize("congested", [False, True])
def test_each_slope_of_the_kink_meets_differences_of_the_papers_equations(paper, congested):
    flow, h = RAMPS.equilibrium(1400, congested=congested), 1e-5
    point = np.repeat([flow.density, flow.speed], 4)

    def step(x):
        k, v, _ = paper(x[:4], x[4:], [1400], RAMPS.lengths)
        return np.append(k[:, 1], v[:, 1])

    central = np.transpose([step(point + h * e) - step(point - h * e) for e in np.eye(8)]) / (2 * h)
    assert_allclose(RAMPS.linearize(1400, congested=congested).A, central, atol=1e-6)
    for ahead, sign in (("denser", 1), ("thinner", -1)):
        change = sign * np.array([1, 2, 4, 5, 1, -1, 2, 0])
        a = RAMPS.linearize(1400, congested=congested, ahead=ahead).A
        assert_allclose(a @ change, (step(point + h * change) - step(point)) / h, atol=1e-5)


def test_the_controlled_plant_meets_python_controls_linearisation():
    plant, system = RAMPS.linearize(1400, speed=45), RAMPS.nlsys(controlled=True)
    wanted = ct.linearize(system, [1400 / 45] * 4 + [45] * 4 + [0, 0], [1400] + [0] * 6)
    rows = [system.output_index[name] for name in plant.output_labels]
    assert (plant.dt, plant.input_labels) == (T, system.input_labels)
    for ours, theirs in ((plant.A, wanted.A[:8, :8]), (plant.B, wanted.B[:8]), (plant.C, wanted.C[rows, :8])):
        assert_allclose(ours, theirs, atol=1e-5)
    assert_allclose(ct.dcgain(plant)[-1, :3], [1, 1, -1])


def test_the_linear_model_predicts_a_small_wave():
    omega, time = 2 * np.pi / (40 * T), np.arange(400) * T
    flow = ROAD.equilibrium(1700)
    run = cf.simulate_freeway(ROAD, steps=400, initial_density=flow.density, inflow=1700 + 0.1 * np.cos(omega * time))
    measured = 2 * np.mean(((run.outflow - 1700) / 0.1 * np.exp(-1j * omega * time))[200:])
    errors = {
        ahead: abs(ROAD.linearize(1700, ahead=ahead)["outflow", "inflow"](np.exp(1j * omega * T)) / measured - 1)
        for ahead in ("mean", "denser", "thinner")
    }
    assert errors["mean"] < 0.01 < min(errors["denser"], errors["thinner"])
