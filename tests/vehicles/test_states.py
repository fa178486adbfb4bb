"""Discrete states, where states start, and their histories."""

import pickle

import control as ct
import numpy as np
import pytest
from real_cars import TRUCK, Filtered, Latched, law
from scipy import special

import ctrlflow as cf

FILTERED = Filtered(period=0.1, lag=0.3)
SLOWING = [1, 3, 9], [20, 17, 17]


def test_the_reference_values():
    assert cf.string_stability(FILTERED).peak == pytest.approx(1.00519, abs=5e-6)
    assert cf.stable_range(FILTERED, "time_gap", (0.5, 3))[0][0] == pytest.approx(1.32173, abs=5e-6)


def test_a_run_is_the_recursion():
    run = cf.simulate_platoon(Filtered(period=0.1), 1, leader=SLOWING, initial_states={"f": 0.5})
    gap, speed, f, rows = 28.0, 20.0, 0.5, []
    for lead, later in zip(run.speed[0], run.speed[0, 1:]):
        command = 0.2 * (gap - 2 - 1.3 * speed) + 0.7 * f
        rows.append((gap, speed, f, command))
        gap += 0.1 * ((lead + later) / 2 - speed - 0.05 * command)
        speed, f = speed + 0.1 * command, f + 0.3 * (lead - speed - f)
    found = [own[1, :-1] for own in (run.gap, run.speed, run.states["f"], run.command)]
    np.testing.assert_allclose(found, np.transpose(rows), atol=1e-9)
    assert list(run.states) == ["f"] and np.isnan(run.states["f"][0]).all()


@law
class Both(cf.Law):
    """Its two kinds of state read each other."""

    def rate(self, smooth, stepped, lead_speed, speed):
        return 2 * (lead_speed - speed + 0.3 * stepped - smooth)

    def update(self, smooth, stepped):
        return 0.6 * stepped + 0.4 * smooth

    def acceleration(self, gap, speed, lead_speed, smooth=cf.state(rate), stepped=cf.state(update=update)):
        return 0.2 * (gap - 2 - 2 * speed) + 0.3 * smooth + 0.2 * stepped


def test_rates_and_updates_together():
    car = Both(period=0.2)
    run = cf.simulate_platoon(car, 1, leader=SLOWING, output_step=0.2)
    smooth, stepped, closing = run.states["smooth"][1, :-1], run.states["stepped"][1, :-1], -np.diff(run.speed, axis=0)
    decay = np.exp(-0.4)
    wanted = decay * smooth[:-1] + (1 - decay) * (closing[0, :-2] + 0.3 * stepped[:-1])
    np.testing.assert_allclose([smooth[1:], stepped[1:]], [wanted, 0.6 * stepped[:-1] + 0.4 * smooth[:-1]], atol=1e-7)
    linear = ct.forced_response(cf.platoon(car, 1), run.time, run.speed[0] - 20).outputs[0]
    np.testing.assert_allclose(linear, run.speed[1] - 20, atol=1e-7)
    found = cf.stability_map(car, {"period": [0.1, 0.5], "lag": [0, 0.3, 0.6, 0.9]}, peak=True)
    assert found.peak[-1, -1] == pytest.approx(cf.string_stability(car.replace(period=0.5, lag=0.9)).peak)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("first", "speed", "time_gap"), [(0, 20, 1), (1, 20, 2), (0, 30, 2), (1, 10, 1)])
def test_a_latch_rests_where_initial_and_the_flow_put_it(first, speed, time_gap):
    car = Latched(first=first, period=0.1, lag=0.3)
    plain = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=time_gap, period=0.1, lag=0.3)
    assert car.equilibrium(speed=speed).gap == pytest.approx(2 + time_gap * speed)
    verdict, wanted = cf.string_stability(car, speed=speed), cf.string_stability(plain)
    assert (verdict.stable, verdict.marginal) == (wanted.stable, False)
    assert (verdict.peak, verdict.growth_rate) == pytest.approx((wanted.peak, wanted.growth_rate))


def test_a_latch_in_a_range_and_a_run():
    car = Latched(period=0.1, lag=0.3)
    with pytest.warns(UserWarning, match="could not be judged"):  # on the threshold
        assert cf.stable_range(car, "speed", (10, 30), samples=21)[0] == pytest.approx((25, 30), abs=1e-2)
    run = cf.simulate_platoon(car, 1, leader=([0, 30, 90, 150], [20, 30, 20, 10]))
    on, off = np.flatnonzero(np.diff(run.states["fast"][1]))
    assert set(run.states["fast"][1]) == {0, 1} and run.speed[1, [on, off]] == pytest.approx([25, 15], abs=0.1)


@pytest.mark.filterwarnings("ignore:.*can't be traced")
def test_a_latch_by_the_plain_route():
    class Plain(Latched):
        def mode(self, speed, fast):
            return super().mode(speed * special.gamma(2 + 0 * speed), fast)

    ours, theirs = (cf.string_stability(kind(period=0.1, lag=0.3), speed=20).peak for kind in (Plain, Latched))
    assert ours == pytest.approx(theirs)


def with_state(command, **declared):
    @law
    class Own(cf.Law):
        def acceleration(self, gap, speed, lead_speed, x=cf.state(**declared)):
            return 0.2 * (gap - 2 - 2 * speed) + 0.7 * (lead_speed - speed) + command(x)

    return Own(period=0.1)


@pytest.mark.parametrize("update", [lambda x: 1.1 * x, lambda x: -1.1 * x, lambda x, gap: 1.01 * x + 0 * gap])
def test_a_growing_update_is_no_latch(update):
    for command in (lambda x: x, lambda x: x * x):
        assert not cf.string_stability(with_state(command, update=update, initial=0), speed=20).plant_stable


def test_initial_fixes_a_state_that_the_flow_leaves_open():
    for declared in ({"rate": lambda lead_speed, speed: lead_speed - speed}, {"update": lambda x: x}):
        car = with_state(lambda x: 0.1 * x, initial=lambda speed: speed / 5, **declared)
        with np.testing.assert_no_warnings():
            assert car.equilibrium(speed=20).gap == pytest.approx(40)
    with pytest.warns(UserWarning, match="doesn't fix .* 'x'.*initial="):
        with_state(lambda x: 0.1 * x, update=lambda x: x).equilibrium(speed=20)


def test_initial_only_starts_a_state_that_the_flow_fixes():
    car = with_state(lambda x: 0.01 * x, update=lambda x, gap, speed: x + 0.1 * (gap - 2 - 2 * speed), initial=3)
    truck = car.replace(drivetrain=TRUCK, mass=40e3)
    assert truck.equilibrium(speed=20).gap == pytest.approx(42) and cf.string_stability(truck, speed=20).plant_stable
    assert cf.simulate_platoon(truck, 1, leader=SLOWING).states["x"][1, 0] == 3


def test_a_state_that_only_counts_need_not_rest():
    car = with_state(lambda x: 0, update=lambda x: x + 1, initial=0)
    assert cf.string_stability(car, speed=20).stable
    np.testing.assert_array_equal(cf.simulate_platoon(car, 1, leader=SLOWING).states["x"][1, :5], range(5))


def gap_filter(**initial):
    @law
    class Smooth(cf.Law):
        def acceleration(self, gap, speed, lead_speed, seen=cf.state(lambda gap, seen: gap - seen, **initial)):
            return 0.2 * (seen - 2 - 1.5 * speed) + 0.6 * (lead_speed - speed)

    return Smooth()


def test_a_start_far_from_a_filters_rest_warns():
    far = {"leader": ([0, 5], [0, 0]), "initial_gaps": 250, "initial_speeds": 20}
    with pytest.warns(UserWarning, match=r"'seen' starts at 2,.* rest at 250\..* -18 m/s².*initial="):
        assert cf.simulate_platoon(gap_filter(), 1, **far).command[1, 0] == pytest.approx(-18)
    with np.testing.assert_no_warnings():
        for run in (
            cf.simulate_platoon(gap_filter(initial=lambda gap: gap), 1, **far),
            cf.simulate_platoon(gap_filter(), 1, initial_states={"seen": 250}, **far),
        ):
            assert run.command[1, 0] == pytest.approx(31.6)
        cf.simulate_ring(gap_filter(), 5, length=200, duration=1)


def test_histories_in_a_mixed_run():
    plain, truck = cf.OVM(), gap_filter().replace(drivetrain=TRUCK)
    start = {"f": [1, np.nan, np.nan], "engine": 500}
    run = cf.simulate_platoon([FILTERED, plain, truck], leader=([0, 9], [5, 5]), initial_states=start)
    assert {name: np.isfinite(own).all(1).tolist().index(True) for name, own in run.states.items()} == {
        "f": 1,
        "seen": 3,
        "engine": 3,
        "brake": 3,
    }
    assert (run.states["f"][1, 0], run.states["engine"][3, 0]) == (1, 500)
    for own in (run.window(0, 9), pickle.loads(pickle.dumps(run.window(0, 9)))):
        np.testing.assert_array_equal(own.states["seen"], run.states["seen"])
    assert cf.simulate_ring(plain, 3, length=45, duration=1).states == {}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (Filtered, "has an update, but the law has no period"),
        (lambda: cf.state(abs, update=abs), "both a rate and an update"),
        (cf.state, "neither"),
        (lambda: cf.state(abs, initial=np.nan), "not finite"),
        (lambda: with_state(abs, update=lambda x: x, initial=lambda speed, x: x), "no signal 'x'"),
        (lambda: cf.simulate_platoon(FILTERED, 2, leader=SLOWING, initial_states={"ff": 0}), "Did you mean 'f'"),
        (lambda: cf.simulate_platoon(FILTERED, 2, leader=SLOWING, initial_states={"f": [1] * 5}), "Pass 2 numbers"),
        (lambda: cf.simulate_ring(cf.OVM(), 3, length=45, duration=1, initial_states={"f": 0}), "No vehicle has"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
