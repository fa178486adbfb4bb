"""Models behave as values, and bad input gets an error that says where and what to do."""

import dataclasses
import pickle
import subprocess
import sys

import control as ct
import numpy as np
import pytest

import ctrlflow as cf

ROAD = cf.Freeway()
RAMPS = cf.Freeway(on_ramps=[3])
METERED = cf.Metanet()
T = ROAD.time_step
COMMANDS = [f"command[{i}]" for i in range(12)]


def run(road=ROAD, **changes):
    return cf.simulate_freeway(road, **{"steps": 10, "initial_density": 18, "inflow": 1500} | changes)


def metered(control=None, road=METERED, **changes):
    return run(road, control=control, on_ramp_flow=dict.fromkeys(road.on_ramps, 500), **changes)


def meter(rate=1, **changes):
    signals = {"inputs": "queue", "outputs": "meter_rate[4]", "dt": 1 / 60} | changes
    return metered(ct.nlsys(None, lambda t, x, u, params: rate, **signals))


def own(give=lambda t: np.zeros(12), **changes):
    signals = {"inputs": "queue", "outputs": COMMANDS, "dt": T} | changes
    return run(control=ct.nlsys(None, lambda t, x, u, params: give(t), **signals))


def respond(inflow=1500, density=18, speed=80, queue=0):
    return ct.input_output_response(ROAD.nlsys(), np.array([0, T]), inflow, [density] * 12 + [speed] * 12 + [queue])


@pytest.mark.parametrize(
    "model",
    [
        cf.Freeway(lengths=np.array([0.5, 1]), on_ramps=[1]),
        cf.Backstepping([40, 50], command_limit=[0, 9]),
        cf.Backstepping(np.full((12, 5), 45), model=ROAD),
        cf.Metanet(lanes=np.array([3, 3, 3, 2, 2, 2]), off_ramps={1: 0.1}),
        cf.Alinea(queue_limit={4: 100}),
        cf.FreewayMPC(model=METERED),
    ],
)
def test_models_are_values(model):
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model == model.replace() and hash(copy) == hash(model)
    field = next(name for name in ("free_speed", "target_speed", "queue_limit") if hasattr(model, name))
    assert model != model.replace(**{field: 1})
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.time_step = 1


def test_a_target_is_copied():
    table = np.full((12, 5), 45.0)
    control = cf.Backstepping(table)
    table[:] = 0
    assert control.target_speed.min() == 45 and not control.target_speed.flags.writeable


def test_building_a_model_loads_neither_numba_nor_pandas():
    code = "import sys, ctrlflow as cf; cf.Freeway(); cf.Metanet(); print({'numba', 'pandas'} & {*sys.modules})"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.Freeway(lengths=[0.5, 0.3]), r"whole of section 1 \(0.3 km\). Pass a time_step below .*11.6 s"),
        (lambda: cf.Freeway(time_step=15), "section 0.*looks like seconds.*time_step=15/3600"),
        (lambda: cf.Freeway(time_step=0.5), "looks like seconds"),
        (lambda: cf.Freeway(relaxation_time=20.4), "relaxation_time=20.4/3600"),
        (lambda: cf.Freeway(lengths=[2], time_step=60 / 3600), "twice relaxation_time"),
        (lambda: cf.Freeway(lengths=[0.5, 500]), "Section 1 .* metres"),
        (lambda: cf.Freeway(lengths=[0.5, np.nan]), "Section 1 has a length of nan"),
        (lambda: cf.Freeway(lengths=0.5), "one length for each"),
        (lambda: cf.Freeway(lengths=[]), "one length for each"),
        (lambda: cf.Freeway(on_ramps=[12]), "section 12. Pass whole numbers from 0 to 11"),
        (lambda: cf.Freeway(off_ramps=[2, 2]), "section 2 twice"),
        (lambda: cf.Freeway(on_ramps={3: 400}), "flows to simulate_freeway"),
        (lambda: cf.Freeway(exit_density=120), "past section 11, is above the jam density"),
        (lambda: cf.Freeway(entrance_speed=200), "200 km/h would cross the whole of section 0"),
        (lambda: cf.Freeway(flow_weight=1.1), "flow_weight=1.1 must be at most 1"),
        (lambda: ROAD.replace(jam_densty=100), "Did you mean 'jam_density'"),
        (lambda: ROAD.equilibrium(2000), "capacity is 1952.13"),
        (lambda: ROAD.equilibrium(1500, congested="free"), "neither True nor False"),
        (lambda: ROAD.nlsys(controlled=cf.Backstepping(45)), "neither True nor False"),
        (lambda: ROAD.linearize(0), "inflow=0 must be above 0"),
        (lambda: ROAD.linearize(1500, ahead="left"), "'mean', 'denser' or 'thinner'"),
        (lambda: ROAD.linearize(1500, speed=10), "speed above 13.64"),
        (lambda: ROAD.linearize(1500, speed=45, congested=True), "Pass it alone"),
        (lambda: ROAD.replace(exit_density=5).linearize(1500), "exit_density=None"),
        (lambda: cf.Freeway(lengths=[0.5] * 1001).linearize(1500), "up to 1,000"),
        (lambda: cf.Backstepping(45, c_error=1), "c_error=1 has a size of 1 or more.*between -1 and 1"),
        (lambda: cf.Backstepping(45, c_auxiliary=-1.2), "c_auxiliary=-1.2 has a size"),
        (lambda: cf.Backstepping([45, -1]), "-1 km/h in section 1"),
        (lambda: cf.Backstepping("45"), "not a number"),
        (lambda: cf.Backstepping(np.ones((2, 2, 2))), "has shape"),
        (lambda: cf.Backstepping(45, model="road"), "not a Freeway"),
        (lambda: cf.Backstepping(45, command_limit=(5, -5)), "not a range that holds 0"),
        (lambda: cf.Backstepping(45, command_limit=-5), "at least 0"),
        (lambda: run(cf.Backstepping(45)), "not a Freeway"),
        (lambda: run(steps=10.5), "not a whole number"),
        (lambda: run(steps=10**12), "at most 3,571,428"),
        (lambda: run(initial_density=[18] * 11 + [111]), "111 veh/km in section 11.*raise jam_density"),
        (lambda: run(initial_density=[18] * 11), "12 sections, 0 to 11. Pass one number for each section"),
        (lambda: run(initial_speed=[80, np.nan] * 6), "nan km/h in section 1"),
        (lambda: run(initial_speed=121), "section 0. Pass a speed from 0 to 120"),
        (lambda: run(inflow=-1), "inflow is -1 veh/h at step 0, in section 0"),
        (lambda: run(inflow=[1500] * 11), "10 steps. Pass one flow for each step"),
        (lambda: run(inflow=lambda t: None), r"inflow\(t\)=None is not a number"),
        (lambda: run(RAMPS, on_ramp_flow={3: lambda t: 1 - 100 * t}), "at step 3, in section 3"),
        (lambda: run(RAMPS), "no flow for the ramp in section 3"),
        (lambda: run(RAMPS, on_ramp_flow=400), "not a dict"),
        (lambda: run(off_ramp_flow={3: 400}), r"section 3.*replace\(off_ramps="),
        (lambda: run(control=cf.Backstepping([45] * 11)), "12 sections"),
        (lambda: run(control=cf.Backstepping(np.ones((11, 11)))), "a row for each section"),
        (lambda: run(control=cf.Backstepping(np.ones((12, 10)))), "11 columns"),
        (lambda: run(control=cf.Backstepping(130)), "130 km/h in section 0"),
        (lambda: run(control=cf.Backstepping(lambda t: 1 - 100 * t)), "section 0 at step 3"),
        (lambda: run(control=cf.Backstepping(45, model=cf.Freeway(lengths=[1]))), "model has 1 sections"),
        (lambda: run(control=cf.Backstepping(45, model=cf.Freeway(time_step=T / 2))), "model has time_step"),
        (lambda: run(control=45), "not a controller"),
        (lambda: own(dt=15), "dt=15.*dt=freeway.time_step"),
        (lambda: run(control=ct.ss(-1, 1, 1, 0)), "dt=0.*ct.c2d"),
        (lambda: own(inputs="speed[12]"), r"reads 'speed\[12\]'"),
        (lambda: own(outputs=COMMANDS[:-1]), "for section 11"),
        (lambda: own(outputs=[*COMMANDS, "command[12]"]), r"gives 'command\[12\]'"),
        (lambda: own(lambda t: np.zeros(3)), "gave 3 commands"),
        (lambda: own(lambda t: [0, np.nan if t else 0] * 6), "section 1 is nan at step 1"),
        (lambda: respond(inflow=-5), "inflow is -5"),
        (lambda: respond(density=111), "111 veh/km in section 0"),
        (lambda: respond(speed=-1), "-1 km/h in section 0"),
        (lambda: respond(queue=-1), "queue is -1"),
        (lambda: ROAD.nlsys().dynamics(0, [18] * 12, [1500]), "Pass 25 and 1"),
        (lambda: cf.Backstepping(45).nlsys(ROAD).output(0, [0] * 13, [-1] * 24), r"density\[0\]=-1"),
        (lambda: cf.Backstepping(45).nlsys(ROAD).output(0, [0] * 12, [1] * 24), "Pass 13 and 24"),
        (lambda: cf.Backstepping([[45, 45]]).nlsys(ROAD).output(2 * T, [0] * 13, [1] * 24), "steps 0 to 1, not 2"),
        (lambda: cf.Freeway(lengths=[0.3]), "such as time_step=6/3600"),
        (lambda: cf.Metanet(time_step=10), "looks like seconds.*time_step=10/3600"),
        (lambda: cf.Metanet([1, 1]), "on_ramps names section 4. Pass whole numbers from 0 to 1, or none"),
        (lambda: cf.Metanet(lanes=[2, 2]), "6 sections"),
        (lambda: cf.Metanet(lanes=[2, 2, 0, 2, 2, 2]), "Section 2 has 0 lanes"),
        (lambda: cf.Metanet(lanes=2.5), "2.5 lanes. Pass whole numbers"),
        (lambda: cf.Metanet(on_ramps=[4]), "Pass {section: capacity}"),
        (lambda: cf.Metanet(on_ramps={4: 0}), r"on_ramps\[4\]=0 must be above 0"),
        (lambda: cf.Metanet(off_ramps={2: 20}), r"off_ramps\[2\]=20 must be at most 1"),
        (lambda: cf.Metanet(signs=[6]), "signs names section 6"),
        (lambda: cf.Metanet(signs={2: 60}), "not a list of sections"),
        (lambda: cf.Metanet(metering="in"), "'cap' or 'share'"),
        (lambda: cf.Metanet(jam_density=30), "not below jam_density=30"),
        (lambda: METERED.equilibrium(4100), "no steady flow.*2050 veh/h a lane"),
        (lambda: METERED.equilibrium(1000, on_ramp_flow={4: 2100}), "within its ramp's capacity"),
        (lambda: METERED.equilibrium(1000, speed_limit={1: 60}), r"section 1.*sections \[2, 3\]"),
        (lambda: METERED.linearize(0), "inflow=0 must be above 0"),
        (lambda: cf.Metanet([1] * 1001).linearize(1000), "up to 1,000"),
        (lambda: metered(road=cf.Metanet(off_ramps={2: 0.1}), off_ramp_flow={2: 300}), "take shares"),
        (lambda: metered(cf.Backstepping(45)), "For a Metanet, use cf.Alinea"),
        (lambda: run(control=cf.Alinea()), "not a Metanet"),
        (lambda: run(control=cf.FreewayMPC()), "not a Metanet"),
        (lambda: cf.Alinea(queue_limit=-1), "queue_limit=-1 must be at least 0"),
        (lambda: metered(cf.Alinea(queue_limit={3: 50})), r"section 3.*sections \[4\]"),
        (lambda: metered(cf.Alinea(period=60)), "period=60/3600"),
        (lambda: metered(cf.Alinea(period=25 / 3600)), "a whole number of steps"),
        (lambda: metered(cf.Alinea(set_point=200)), "would never act"),
        (lambda: metered(cf.Alinea(), cf.Metanet(metering="share")), "metering='cap'"),
        (lambda: metered(cf.Alinea(), cf.Metanet(on_ramps={})), "no on-ramp"),
        (lambda: cf.FreewayMPC(signs=[2]), "neither True nor False"),
        (lambda: cf.FreewayMPC(horizon=7 / 60), "not a whole number"),
        (lambda: cf.FreewayMPC(horizon=3), "moves=5 don't fit"),
        (lambda: cf.FreewayMPC(model=ROAD), "not a Metanet"),
        (lambda: metered(cf.FreewayMPC(model=cf.Metanet(signs=[1]))), "model differs"),
        (lambda: metered(cf.FreewayMPC(signs=False), cf.Metanet(on_ramps={})), "nothing to set"),
        (lambda: metered(cf.FreewayMPC(lowest_limit=110)), "no range"),
        (lambda: metered(cf.FreewayMPC(), cf.Metanet([1] * 50, signs=range(50))), "255 values"),
        (lambda: metered(cf.FreewayMPC(horizon=1000)), "6,000 steps"),
        (lambda: meter(np.nan), "meter_rate for section 4 is nan at step 0"),
        (lambda: meter(outputs="rate"), r"gives 'rate'.*meter_rate\[4\], speed_limit\[2\], speed_limit\[3\]"),
        (lambda: meter(dt=15 / 3600), "a whole number of steps"),
    ],
)
def test_errors(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_short_section_gets_no_hint_about_seconds():
    with pytest.raises(ValueError, match="section 0") as error:
        cf.Freeway(lengths=[0.1])
    assert "seconds" not in str(error.value)
