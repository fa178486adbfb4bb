"""A nonlinear plant, against reference values and its own equations."""

import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from real_cars import HILL, MOTOR_SYSTEM, TRUCK, TRUCK_ACC, Motor, law
from scipy.integrate import solve_ivp

import ctrlflow as cf

ACC = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.2)
s = ct.tf("s")


@pytest.mark.parametrize(
    ("mass", "grade", "gap", "peak", "time_gap"),
    [
        (15e3, 0, 45.8038, 1, 1.5900),
        (25e3, 0, 46, 1, 1.7979),
        (40e3, 0, 46.2943, 1.06579, 2.6359),
        (15e3, -0.03, 44.3323, 1, 1.1584),
        (40e3, -0.03, 42.3703, 1.05205, 2.6343),
    ],
)
def test_the_trucks_reference_values(mass, grade, gap, peak, time_gap):
    truck = TRUCK_ACC.replace(mass=mass, grade=grade)
    assert truck.equilibrium(speed=22).gap == pytest.approx(gap, abs=5e-5)
    assert truck.equilibrium(gap=truck.equilibrium(speed=22).gap).speed == pytest.approx(22)
    assert cf.string_stability(truck, speed=22).peak == pytest.approx(peak, abs=5e-6)
    assert cf.stable_range(truck, "time_gap", (0.5, 5), speed=22)[0][0] == pytest.approx(time_gap, abs=5e-5)


def test_a_truck_falls_behind_on_a_hill():
    truck = TRUCK_ACC.replace(time_gap=2.5, mass=40e3, grade=HILL)
    run = cf.simulate_platoon(truck, 1, leader=([0, 200], [22, 22]), output_step=0.01)
    assert [run.speed[1].min(), run.speed[1].max()] == pytest.approx([18.2898, 28.7281], abs=1e-4)
    assert run.gap[1].max() == pytest.approx(215.106, abs=1e-3)
    assert (run.states["engine"][1] * run.speed[1]).max() == pytest.approx(330e3, rel=0.02)


@pytest.mark.parametrize(("mass", "least"), [(25e3, 2.2226), (40e3, -2.8323)])
def test_a_truck_behind_a_leader_that_brakes(mass, least):
    truck = TRUCK_ACC.replace(time_gap=2.5, mass=mass)
    run = cf.simulate_platoon(truck, 1, leader=([0, 4.4, 25], [22, 0, 0]))
    assert run.safety()["min_gap"][1] == pytest.approx(least, abs=1e-4)
    assert run.speed.min() == 0
    assert cf.brake_test(truck, 1, speed=22, brake=5).safe == (least > 0)


def test_a_loaded_truck_rests_at_a_command_above_zero():
    test = cf.brake_test(TRUCK_ACC.replace(time_gap=3.5, mass=30e3), 1, speed=20, brake=2)
    assert test.safe and test.run.command[1, -1] > 0.01


def test_a_truck_doesnt_roll_back_on_a_slope():
    truck = TRUCK_ACC.replace(grade=0.1, mass=40e3)
    run = cf.simulate_platoon(truck, 1, leader=([0, 20], [0, 0]), initial_gaps=2, initial_states={"engine": 0})
    assert not run.speed.any() and not run.negative_speeds
    assert truck.replace(delay=0).nlsys().dynamics(0, [0, 2, 0, 0], [0])[0] == 0


def closed_form(drag, speed, delay=0.0):
    """The loop of ACC round the motor, and G."""
    plant = 1 / ((0.3 * s + 1) * (s + 2 * drag * speed))
    loop = plant * (0.2 / s + 0.2 * 1.2 + 0.6)
    return lambda x: (np.exp(-x * delay) * loop(x), np.exp(-x * delay) * plant(x) * (0.2 / x + 0.6))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(drag=st.floats(0, 0.01), speed=st.floats(1, 35), delay=st.sampled_from([0, 0.15]))
def test_the_speed_feeds_back_into_the_plant(drag, speed, delay):
    car, x = ACC.replace(drivetrain=Motor(drag=drag), delay=delay), 0.7j
    loop, forward = closed_form(drag, speed, delay)(x)
    assert car.equilibrium(speed=speed).gap == pytest.approx(2 + 1.2 * speed + drag * speed**2 / 0.2)
    assert car.loop(speed=speed)(x) == pytest.approx(loop)
    assert car.linearize(speed=speed)(x) == pytest.approx(forward / (1 + loop))
    assert cf.platoon(car, 2, speed=speed)(x)[1, 0] == pytest.approx((forward / (1 + loop)) ** 2)


@pytest.mark.parametrize("delay", [0, 0.13])
def test_it_stays_continuous_under_a_period(delay):
    car = ACC.replace(drivetrain=Motor(), period=0.1, delay=delay)
    plant = 1 / ((0.3 * s + 1) * (s + 0.08))
    harmonics = 0.7j + 2j * np.pi / 0.1 * np.arange(-3000, 3001)
    held = (1 - np.exp(-0.07j)) / (0.1 * harmonics) * np.exp(-delay * harmonics) * plant(harmonics)
    loop = (held * (0.2 / harmonics + 0.84)).sum()
    z = np.exp(0.07j)
    assert car.loop(speed=20)(z) == pytest.approx(loop)
    assert car.linearize(speed=20)(z) == pytest.approx((held * (0.2 / harmonics + 0.6)).sum() / (1 + loop))
    poles = (np.sort_complex(ct.poles(own)) for own in (cf.platoon(car, 1, speed=20), car.linearize(speed=20)))
    np.testing.assert_allclose(*(own[-3:] for own in poles), atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_a_nonlinear_system_is_the_same_as_a_class():
    ours, theirs = (ACC.replace(drivetrain=own, lag=0.1, delay=0.1) for own in (Motor(), MOTOR_SYSTEM))
    for tool in (
        lambda car: cf.string_stability(car, speed=20).peak,
        lambda car: cf.margins(car.replace(**{"drivetrain.gain": 2}), speed=20).phase,
        lambda car: cf.stability_map(car, {"time_gap": [1, 2], "speed": [5, 30]}, peak=True).peak,
        lambda car: cf.simulate_platoon(car, 2, leader=([1, 3, 9], [20, 15, 15])).states["thrust"],
        lambda car: pickle.loads(pickle.dumps(car)).equilibrium(gap=30).speed,
    ):
        np.testing.assert_allclose(tool(theirs), tool(ours), rtol=1e-7)


@pytest.mark.filterwarnings("error")
def test_drivetrains_that_read_only_their_command():
    def rates(t, x, u, params):
        found = np.zeros(1)
        found[0] = (np.clip(u[0], -3, 2) - x[0]) / 0.5
        return found

    static = ct.nlsys(None, lambda t, x, u, params: 2 * np.tanh(u / 2), inputs=1, outputs=1)
    for system, same in ((static, ACC), (ct.nlsys(rates, inputs=1, states=1), ACC.replace(lag=0.5))):
        car = ACC.replace(drivetrain=system)
        assert cf.string_stability(car, speed=20).peak == pytest.approx(cf.string_stability(same).peak)
        assert cf.stable_range(car, "time_gap", (1, 3), speed=20) == cf.stable_range(same, "time_gap", (1, 3))
        runs = (cf.simulate_platoon(own, 1, leader=([1, 3, 9], [20, 19.9, 19.9])).speed for own in (car, same))
        np.testing.assert_allclose(*runs, atol=1e-4)


def test_a_state_that_grows_unseen_in_a_drivetrain():
    @law
    class Drifting(cf.Drivetrain):
        def acceleration(self, command, speed, x=cf.state(lambda x: 0.5 * x)):
            return command + x**3

    assert not cf.string_stability(ACC.replace(drivetrain=Drifting()), speed=20).plant_stable


def test_an_interconnected_system_runs_as_plain_python():
    joined = ct.interconnect([MOTOR_SYSTEM], inputs=["u", "v"], outputs=["a"])
    with pytest.warns(UserWarning, match="can't be traced"):
        peak = cf.string_stability(ACC.replace(drivetrain=joined), speed=20).peak
    assert peak == pytest.approx(cf.string_stability(ACC.replace(drivetrain=Motor()), speed=20).peak)


def test_a_run_and_nlsys_keep_to_the_equations():
    car = ACC.replace(drivetrain=Motor(most=1.5), lag=0.2, saturation=(-2, 3))

    def rates(t, x):
        speed, gap, lagged, thrust = x
        lead = np.interp(t, [1, 3, 6], [20, 12, 24])
        command = np.clip(ACC.acceleration(gap, speed, lead), -2, 3)
        return thrust - 2e-3 * speed**2, lead - speed, (command - lagged) / 0.2, (min(lagged, 1.5) - thrust) / 0.3

    run = cf.simulate_platoon(car, 1, leader=([1, 3, 6, 12], [20, 12, 24, 24]))
    wanted = solve_ivp(rates, (0, 12), [20, 30, 0.8, 0.8], t_eval=run.time, rtol=1e-11, atol=1e-11).y
    np.testing.assert_allclose([run.speed[1], run.gap[1], run.states["thrust"][1]], wanted[[0, 1, 3]], atol=1e-5)
    np.testing.assert_allclose(car.nlsys().dynamics(0, wanted[:, -1], [24]), rates(12, wanted[:, -1]))


LOADED = {
    "an integrator": cf.SpacingControl(feedback=0.3 + 0.02 / s + 0.9 * s, filtered=True, time_gap=3, period=0.02),
    "a heard command": cf.CACC(kp=0.1, kd=0.5, time_gap=1.5, link_delay=0.1, lag=0.1),
    "a feedforward": cf.SpacingControl(feedback=0.1 + 0.5 * s, feedforward=1, filtered=True, time_gap=1.5),
    "a controller": ACC.replace(control=ct.tf(0.3, [1, 1], inputs="u_lead"), delay=0.2),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", LOADED)
def test_a_run_of_unlike_trucks_starts_in_its_uniform_flow(name):
    trucks = [LOADED[name].replace(drivetrain=TRUCK, mass=mass, grade=0.005) for mass in (40e3, 15e3, 30e3)]
    for run in (
        cf.simulate_platoon([*trucks, LOADED[name]], leader=([0, 20], [20, 20])),
        cf.simulate_ring(trucks, length=90, duration=20, initial_speeds=ring_speed(trucks)),
    ):
        assert np.ptp(run.speed) < 1e-6


def ring_speed(trucks):
    return cf.simulate_ring(trucks, length=90, duration=0.1).speed[1, 0]


def test_an_integrator_or_a_like_leader_carries_the_load():
    for name in ("an integrator", "a heard command", "a feedforward"):
        truck = LOADED[name].replace(drivetrain=TRUCK, mass=40e3)
        assert truck.equilibrium(speed=20).gap == pytest.approx(2 + 20 * truck.time_gap)


@pytest.mark.parametrize("stages", [{}, {"period": 0.1}])
def test_a_map_is_its_single_verdicts(stages):
    truck = TRUCK_ACC.replace(**stages)
    grid = {"mass": [-1, 15e3, 40e3], "grade": [-0.03, 0.0, 0.06]}
    found = cf.stability_map(truck, grid, speed=22, peak=True).to_pandas()
    for row in found.itertuples():
        try:
            peak = cf.string_stability(truck.replace(mass=row.mass, grade=row.grade), speed=22).peak
        except ValueError:
            peak = np.nan
        assert row.peak == pytest.approx(peak, nan_ok=True)
    assert found["peak"].notna().sum() == 5


def test_the_other_tools_take_it():
    heavy = TRUCK_ACC.replace(mass=40e3)
    tuned = cf.tune(heavy, {"time_gap": (1, 4), "engine_lag": (0.4, 0.5)}, speed=22, objective="time_gap").law
    assert cf.string_stability(tuned, speed=22) and tuned.time_gap < 2.6359
    size = cf.max_ring_size(heavy, speed=22)
    assert [cf.ring_stability(heavy, n, speed=22).stable for n in (size, size + 1)] == [True, False]
    growth = ct.poles(cf.ring(heavy.replace(delay=0), 6, reduced=True, speed=22)).real.max()
    assert cf.ring_stability(heavy.replace(delay=0), 6, speed=22).growth_rate == pytest.approx(growth)
    locus = cf.root_locus(heavy, "drivetrain.gain", np.linspace(1, 20, 20), speed=22)
    assert locus.crossings[0][0] == pytest.approx(cf.margins(heavy, speed=22).gain)
    follower = LOADED["a heard command"].replace(drivetrain=TRUCK)
    behind = [cf.string_stability([follower], speed=22, leader=own).peak for own in (None, follower, heavy)]
    assert behind[0] == behind[1] != behind[2]


def test_a_fit_finds_a_drivetrains_field():
    car = ACC.replace(drivetrain=Motor())
    run = cf.simulate_platoon(car, 1, leader=([10, 14, 40, 46, 90], [20, 14, 14, 22, 22]))
    found = cf.fit(car.replace(drag=1e-3, rise_time=0.6), run, free=["drag", "drivetrain.rise_time"]).law.drivetrain
    assert (found.drag, found.rise_time) == pytest.approx((2e-3, 0.3), rel=0.02)


@law
class InnerLoop(cf.Drivetrain):
    """It integrates its error in acceleration, after a dead time, and counts the work done."""

    def error(self, late, own):
        return 3 * (late - own)

    def power(self, thrust, speed):
        return thrust * speed

    def acceleration(
        self,
        command,
        speed,
        late=cf.signal("command", delay=0.1),
        own=cf.signal("acceleration"),
        thrust=cf.state(error),
        work=cf.state(power, initial=0),
    ):
        return thrust - 0.5


@pytest.mark.parametrize("stages", [{}, {"period": 0.1}])
def test_a_drivetrain_with_a_delay_a_loop_and_a_counter(stages):
    ours, linear = ACC.replace(drivetrain=InnerLoop(), **stages), ACC.replace(delay=0.1, lag=1 / 3, **stages)
    assert cf.string_stability(ours, speed=20).peak == pytest.approx(cf.string_stability(linear).peak)
    runs = [cf.simulate_platoon(own, 1, leader=([1, 3, 9], [20, 15, 15]), output_step=0.1) for own in (ours, linear)]
    np.testing.assert_allclose(runs[0].speed, runs[1].speed, atol=1e-6)
    assert runs[0].states["work"][1, 10] == pytest.approx(0.5 * 20)


@law
class Drafting(cf.Drivetrain):
    def acceleration(self, command, speed, gap=cf.signal("gap")):
        return command - 2e-3 * speed**2 * gap / (gap + 10)


def test_drag_that_depends_on_the_gap_is_for_runs():
    car = ACC.replace(drivetrain=Drafting())
    gap = car.equilibrium(speed=20).gap
    assert 0.2 * (gap - 26) == pytest.approx(0.8 * gap / (gap + 10))
    assert np.ptp(cf.simulate_platoon(car, 2, leader=([0, 9], [20, 20])).speed) < 1e-8
    with pytest.raises(ValueError, match="Drafting depends on its own gap"):
        cf.string_stability(car, speed=20)
    with pytest.raises(ValueError, match="Drafting depends on its own gap"):
        cf.stable_range(car, "time_gap", (1, 2), speed=20, samples=5)


def stepped():
    @law
    class Geared(cf.Drivetrain):
        def acceleration(self, command, speed, gear=cf.state(update=lambda gear: gear)):
            return command

    return Geared()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: TRUCK_ACC.replace(grade=0.06).equilibrium(speed=22), r"can't hold speed=22.*to 18\.\d m/s"),
        (lambda: cf.simulate_platoon(TRUCK_ACC, 1, leader=([0, 9], [60, 60])), "can't hold speed=60"),
        (lambda: TRUCK_ACC.replace(grade=0.02, saturation=(-3, 0.1)).equilibrium(speed=9), "0.1962.*saturation"),
        (lambda: cf.string_stability(TRUCK_ACC.replace(grade=HILL), speed=22), "position.*profile, such as of grade"),
        (lambda: cf.stability_map(TRUCK_ACC.replace(grade=HILL), {"mass": [1], "lag": [1]}, speed=9), "profile"),
        (lambda: cf.margins(TRUCK_ACC), "Powertrain is not linear"),
        (lambda: cf.margins(TRUCK_ACC.replace(drag_area=0, rolling=0), speed=9), "between an engine and brakes"),
        (lambda: cf.synthesize(time_gap=1, drivetrain=TRUCK), "no operating point"),
        (lambda: TRUCK_ACC.replace(mas=1), "Did you mean 'mass'"),
        (lambda: TRUCK.replace(grade=4), "pass 0.04"),
        (lambda: TRUCK.replace(grade="flat"), "is no slope"),
        (lambda: TRUCK.replace(grade=([1, 0], [0, 0])), "must increase"),
        (lambda: TRUCK.replace(power=-np.inf), "not finite"),
        (lambda: ACC.replace(drivetrain=Motor), "Pass an instance"),
        (lambda: ACC.replace(drivetrain=ct.nlsys(None, motor, inputs=2, outputs=1)), r"inputs=\['u'\]"),
        (lambda: cf.Drivetrain(), "has no equation"),
        (stepped, "continuous physics"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def motor(t, x, u, params):
    return u[0]
