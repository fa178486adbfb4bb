"""Lengths, stops, cut-ins, outages and noise."""

import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from cases import BRAKER, CAR, DRIVER, JAMMING, PLOEG, between, staged_laws
from hypothesis import given, settings
from scipy.integrate import solve_ivp

import ctrlflow as cf

PLAIN = cf.ACC(gap_gain=0.2, speed_gain=0.8, time_gap=1.5)
STEADY, STOP, DIP = ([0, 30], [25, 25]), ([0, 5, 40], [30, 0, 0]), ([0, 2, 6, 9, 30], [20, 20, 14, 20, 20])
BANG = cf.BangBang(accel=1, brake=2, delay=0.1)


@pytest.mark.parametrize("law", [JAMMING, BANG])
def test_lengths_change_only_the_positions(law):
    lengths = np.array([4, 12, 5, 3.0])
    points, cars = (
        cf.simulate_ring(law, 4, length=60 + own.sum(), vehicle_length=own, duration=20)
        for own in (0 * lengths, lengths)
    )
    assert cars.gap == pytest.approx(points.gap, abs=1e-9) and cars.gap.sum(0) == pytest.approx(60)
    assert -np.diff(cars.position, axis=0) == pytest.approx(cars.gap[1:] + lengths[:-1, None])


def test_a_platoon_takes_one_length_for_each_row_or_each_follower():
    for lengths, ahead in (([7, 4, 5], [7, 4]), ([4, 5], [4, 4]), (3, [3, 3])):
        run = cf.simulate_platoon(PLAIN, 2, leader=STEADY, vehicle_length=lengths)
        assert -np.diff(run.position[:, 0]) - run.gap[1:, 0] == pytest.approx(ahead)


def test_a_run_that_reversed_names_the_keyword():
    backwards, stopped = (cf.simulate_platoon(BRAKER, 3, leader=STOP, reverse=flag) for flag in (True, False))
    assert backwards.speed.min() < 0 and "reverse=False" in str(backwards)
    assert stopped.speed.min() == 0 and "reverse" not in str(stopped) and (np.diff(stopped.position) >= -1e-9).all()


@pytest.mark.parametrize("step", [None, 0.3])
def test_the_stop_is_found_exactly(step):
    law = cf.ACC(gap_gain=10, speed_gain=0, time_gap=1, standstill_gap=500, saturation=(-3, 1))
    start = {"initial_gaps": 100, "initial_speeds": 10}
    run = cf.simulate_platoon(law, 1, leader=([0, 9], [0, 0]), reverse=False, step=step, **start)
    assert run.gap[1, -1] == pytest.approx(100 - 100 / 6, abs=1e-8)
    assert run.acceleration[1] == pytest.approx(np.where(run.time < 10 / 3, -3, 0))


@settings(max_examples=12, deadline=None, derandomize=True)
@given(staged_laws())
def test_the_acceleration_is_the_slope_of_the_speed(law):
    run = cf.simulate_platoon(law, 2, leader=lambda t: 5 + np.sin(t), duration=8, output_step=0.002)
    gained = np.cumsum(run.acceleration[:, :-1], axis=1) * 0.002
    assert gained == pytest.approx(run.speed[:, 1:] - run.speed[:, :1], abs=0.01)


def test_the_command_is_what_the_law_asks_for():
    run = cf.simulate_platoon(BRAKER, 2, leader=STOP)
    asked = 0.23 * (run.gap[1:] - 2 - run.speed[1:]) + 0.7 * -np.diff(run.speed, axis=0)
    assert run.command[1:] == pytest.approx(asked, abs=1e-9) and run.command.min() < -6 <= run.acceleration.min()
    assert run.to_pandas().command.tolist() == run.command.ravel().tolist()
    assert (pickle.loads(pickle.dumps(cf.simulate_platoon(BRAKER, 2, leader=STOP))).command == run.command).all()


def test_bang_bang_has_accelerations_too():
    run = cf.simulate_ring(BANG, 5, length=20, duration=10, initial_speeds=0)
    assert set(np.unique(run.acceleration)) <= {-BANG.brake, 0, BANG.accel} and run.acceleration.any()
    assert run.command.shape == run.speed.shape


def test_a_cut_in_against_scipy():
    cut_in = cf.CutIn(time=3.33, vehicle=1, gap=10, speed=22, law=PLAIN.replace(time_gap=1))
    run = cf.simulate_platoon(PLAIN, 2, leader=STEADY, vehicle_length=5, events=[cut_in])

    def rates(t, x):
        gap, speed = x.reshape(2, 3)
        closing = np.append(25, speed[:-1]) - speed
        return np.append(closing, 0.2 * (gap - 2 - np.array([1, 1.5, 1.5]) * speed) + 0.8 * closing)

    after, order = run.time > 3.33, [3, 1, 2]
    first = [39.5 - 15, 10, 39.5, 22, 25, 25]
    wanted = solve_ivp(rates, (3.33, 30), first, t_eval=run.time[after], rtol=1e-10, atol=1e-10).y
    assert np.vstack([run.gap[order], run.speed[order]])[:, after] == pytest.approx(wanted, abs=1e-5)
    assert np.isnan(run.speed[3, ~after]).all() and np.isnan(run.acceleration[3, ~after]).all()
    assert -np.diff(run.position[[0, *order]][:, after], axis=0) == pytest.approx(run.gap[order][:, after] + 5)
    assert run.cut_ins == (cf.Incident(1, 3.33),) and "cut-in" in str(run)


@pytest.mark.parametrize(
    ("stages", "reacts"), [({"delay": 0.5}, 5.55), ({"period": 0.4, "delay": 0.3}, 5.5), ({}, 5.05)]
)
def test_a_follower_sees_the_newcomer_when_its_delay_allows(stages, reacts):
    events = [cf.CutIn(time=5.05, vehicle=1, gap=10, speed=20)]
    run = cf.simulate_platoon(PLAIN.replace(**stages), 1, leader=STEADY, events=events, output_step=0.01)
    assert run.time[(abs(run.acceleration[1]) > 1e-6).argmax()] == pytest.approx(reacts)


def test_a_cut_in_that_ends_inside_the_other_car_is_a_collision():
    events = [cf.CutIn(time=1, vehicle=1, gap=3, speed=15)]
    run = cf.simulate_platoon(BRAKER, 1, leader=STEADY, vehicle_length=5, events=events, reverse=False)
    contact = run.safety().loc[1]
    assert contact.min_gap < -5 and contact.contact_time == pytest.approx(1.3, abs=2e-3)
    assert contact.contact_speed == pytest.approx(10, abs=0.1)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(staged_laws(), between(0, 6))
def test_a_cut_in_behind_leaves_those_ahead_alone(law, time):
    leader, events = lambda t: 5 + 0.3 * np.sin(t), [cf.CutIn(time=time, vehicle=3, gap=1, speed=5, law=law)]
    options = {"leader": leader, "duration": 10, "noise": {"gap": 0.01}, "output_step": 0.1}
    plain, cut = (cf.simulate_platoon(law, 3, events=own, **options) for own in ([], events))
    assert cut.speed[:3] == pytest.approx(plain.speed[:3], abs=2e-5)


def test_cut_ins_on_a_ring_keep_its_length():
    events = [cf.CutIn(time=t, vehicle=row, gap=8, speed=18, law=DRIVER) for t, row in ((2, 0), (20, 5), (20, 2))]
    run = cf.simulate_ring(DRIVER, 5, length=200, vehicle_length=4, duration=60, events=events)
    assert np.nansum(run.gap + 4, axis=0) == pytest.approx(200)
    assert np.diff(run.position[:, -101:]) / 0.1 == pytest.approx(
        (run.speed[:, -101:-1] + run.speed[:, -100:]) / 2, abs=1e-3
    )
    assert len(run.safety()) == 8 and not run.collisions


def test_those_that_hear_far_ahead_hear_the_newcomer():
    events = [cf.CutIn(time=2, vehicle=2, gap=15, speed=20, law=PLAIN.replace(time_gap=0.3))]
    run = cf.simulate_platoon([DRIVER, DRIVER, CAR], leader=([0, 40], [20, 20]), events=events)
    assert run.speed[:, -1] == pytest.approx(20, abs=0.1) and run.speed[3].min() < 19.5


@dataclass(frozen=True, kw_only=True)
class Listener(cf.Law):
    def acceleration(self, gap, speed, lead_speed, heard=cf.signal("acceleration", ahead=1), age=cf.signal("age")):
        return heard + 1e-3 * age


@pytest.mark.parametrize("period", [None, 0.25])
def test_an_outage_holds_the_last_value_and_counts_the_age(period):
    start = {"initial_gaps": 50, "output_step": 0.25, "duration": 8}
    run = cf.simulate_platoon(
        Listener(period=period), 1, leader=lambda t: 20 + t**2 / 20, events=[cf.Outage(2, 5)], **start
    )
    last = 2 - (period or 0)
    silent = (run.time >= 2) & (run.time < 5)
    wanted = np.where(silent, last / 10 + 1e-3 * (run.time - last), run.time / 10)
    assert run.command[1, 1:-1] == pytest.approx(wanted[1:-1], abs=1e-6)


def test_the_share_of_packets_that_arrive():
    @dataclass(frozen=True, kw_only=True)
    class Counting(cf.Law):
        def acceleration(self, gap, speed, lead_speed, v=cf.signal("speed", delivery=0.7), age=cf.signal("age")):
            return 1e-6 * age

    run = cf.simulate_platoon(Counting(period=0.1), 3, leader=([0, 1000], [20, 20]), initial_gaps=50)
    arrived = run.command[1:] == 0
    assert arrived.mean(1) == pytest.approx(0.7, abs=0.015) and abs(np.corrcoef(arrived)[0, 1:]).max() < 0.04


def test_a_seed_fixes_the_run_on_any_executor_and_at_any_step():
    law = PLOEG.replace(period=0.1, delivery=0.6)
    run = partial(cf.simulate_platoon, [law, PLAIN], leader=DIP, noise={"gap": 0.1, "speed": 0.05}, output_step=0.1)
    here = run(seed=3)
    with ProcessPoolExecutor(1) as pool:
        there = pool.submit(run, seed=3).result()
    assert (here.speed == there.speed).all() and (here.command == there.command).all()
    for step in (0.013, 0.05):
        assert run(seed=3, step=step).speed == pytest.approx(here.speed, abs=1e-4)
    assert abs(run(seed=4).speed - here.speed).max() > 0.01


@pytest.mark.parametrize(
    ("law", "noise", "scale", "variances"),
    [
        (PLAIN, "gap", 1, {1: 0.0181818, 2: 0.0244929, 5: 0.0324532, 10: 0.0373158, 20: 0.0408465}),
        (PLAIN, "lead_speed", 16, {1: 0.0181818, 5: 0.0324532}),
        (
            cf.ACC(gap_gain=0.23, speed_gain=0.07, time_gap=1.1),
            "gap",
            1,
            {1: 0.0818885, 2: 0.174076, 5: 1.57630, 10: 103.031, 20: 743268},
        ),
    ],
)
def test_the_variance_of_noise_along_the_line(law, noise, scale, variances):
    options = {"leader": ([0, 60_000], [20, 20]), "step": 0.1, "output_step": 1, "noise": {noise: 0.01}}
    run = cf.simulate_platoon(law, max(variances), **options).window(500)
    intensity = 0.01**2 * 0.1 * scale
    assert run.speed[list(variances)].var(1) / intensity == pytest.approx(list(variances.values()), rel=0.08)


def test_a_sampler_draws_its_noise_at_its_own_samples():
    law = cf.RelativeSpeed(time_constant=1e6, period=0.7)
    run = cf.simulate_platoon(
        law, 1, leader=([0, 2100], [20, 20]), noise={"speed": 0.5}, output_step=0.35, phases=[0.35]
    )
    held = run.command[1, 1:-1:2] * 1e6
    assert held == pytest.approx(run.command[1, 2::2] * 1e6) and held.std() == pytest.approx(0.5, rel=0.05)


def test_the_safety_table_of_a_known_approach():
    run = cf.simulate_platoon(
        cf.RelativeSpeed(time_constant=2), 1, leader=([0, 9], [10, 10]), initial_speeds=14, initial_gaps=20
    )
    found = run.safety().loc[1]
    assert found.min_gap == pytest.approx(12 + 8 * np.exp(-4.5)) and found.min_time_to_collision == pytest.approx(5)
    assert found.max_braking == pytest.approx(2) and found.max_jerk == pytest.approx(1, rel=0.03)
    assert np.isnan(found.contact_time) and np.isnan(found.contact_speed)


@pytest.mark.filterwarnings("error")
def test_the_smallest_gap_is_found_between_the_samples():
    coarse, fine = (cf.simulate_platoon(BRAKER, 3, leader=DIP, output_step=step) for step in (0.5, 0.001))
    assert coarse.safety().min_gap.tolist() == pytest.approx(fine.gap[1:].min(1), abs=2e-3)


@pytest.mark.parametrize("step", [0.1, 0.02, 0.002])
def test_a_stop_is_no_jerk(step):
    run = cf.simulate_platoon(BRAKER, 1, leader=STOP, reverse=False, output_step=step)
    # The lag gives the jerk in closed form, from the command of one delay ago.
    arrived = np.interp(run.time - BRAKER.delay, run.time, run.command[1]).clip(*BRAKER.saturation)
    jerk = (arrived - run.acceleration[1]) / BRAKER.lag
    assert run.speed[1, -1] == 0
    assert run.safety().max_jerk[1] == pytest.approx(abs(jerk[run.speed[1] > 0]).max(), rel=0.01)


@pytest.mark.parametrize("step", [1, 5, 20])
def test_samples_too_far_apart_for_the_safety_table(step):
    law = BRAKER.replace(time_gap=1.32)
    run = cf.simulate_platoon(law, 3, leader=STOP, output_step=step, reverse=False)
    with pytest.warns(UserWarning, match=f"samples are {step} s apart.*output_step=0.1"):
        found = run.safety()
    assert not run.collisions and (found.min_gap >= 0).all()


def test_a_swing_that_the_samples_cannot_see():
    run = cf.simulate_platoon(PLAIN, 1, leader=lambda t: 20 + np.sin(np.pi * t), duration=200, output_step=2)
    with pytest.warns(UserWarning, match="too far"):
        run.window(100).safety()


def test_safety_of_a_recording(tmp_path):
    run = cf.simulate_platoon(BRAKER, 2, leader=STOP, reverse=False)
    run.to_pandas().to_csv(tmp_path / "run.csv", index=False)
    recording = cf.read_recording(tmp_path / "run.csv")
    ours, theirs = run.safety(), recording.safety()
    np.testing.assert_allclose(recording.command, run.command)
    for column in ("min_gap", "max_braking", "contact_time", "contact_speed"):
        assert theirs[column].tolist() == pytest.approx(ours[column].tolist(), rel=0.03)


def test_a_window_keeps_its_times_and_incidents():
    run = cf.simulate_platoon(BRAKER, 3, leader=STOP)
    early = run.window(1, 5)
    assert early.time[[0, -1]] == pytest.approx([1, 5]) and early.collisions == run.collisions[:1]
    assert (early.acceleration == run.acceleration[:, 10:51]).all()


def platoon(**options):
    return cf.simulate_platoon(PLAIN, 2, leader=STEADY, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: platoon(events=[cf.CutIn(time=1, vehicle=1, gap=36, speed=9)], vehicle_length=5), "doesn't fit"),
        (lambda: platoon(events=[cf.CutIn(time=31, vehicle=1, gap=5, speed=9)]), "after the run ends"),
        (lambda: platoon(events=[cf.CutIn(time=1, vehicle=0, gap=5, speed=9)]), "vehicle=0"),
        (lambda: platoon(events=[cf.Outage(1, 2)]), "would change nothing"),
        (lambda: platoon(events=["brake"]), "no event"),
        (lambda: cf.Outage(3, 2), "end=2"),
        (lambda: platoon(noise={"gaps": 1}), "'gaps'.*gap"),
        (lambda: platoon(noise={"gap": -1}), "=-1"),
        (lambda: platoon(noise=0.1), "no dict"),
        (lambda: platoon(vehicle_length=[1] * 5), "vehicle_length"),
        (lambda: platoon(reverse="no"), "reverse='no'"),
        (lambda: platoon().window(40, 50), "holds no sample"),
        (lambda: cf.assess(platoon(events=[cf.CutIn(time=1, vehicle=1, gap=5, speed=25)])), "cuts in"),
        (lambda: cf.simulate_ring(PLAIN, 10, length=50, vehicle_length=5, duration=1), "no room"),
        (
            lambda: cf.fit(PLOEG.replace(period=0.1, delivery=0.5), cf.simulate_platoon(PLAIN, 1, leader=DIP)),
            "delivery=1",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
