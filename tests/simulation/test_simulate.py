import os
import signal
import threading

import control as ct
import numpy as np
import pandas as pd
import pytest
from cases import MILANES, PLOEG, TREIBER, at, between, staged_laws
from hypothesis import assume, given, settings
from scipy.integrate import solve_ivp

import ctrlflow as cf

GAPS = [16, 14] + [15] * 18


@pytest.mark.parametrize(
    ("control", "wanted"),
    [
        (None, [9.152633, 0.647675, 9.477586]),
        (cf.Washout(-8, 4), [4.956839, 4.954180, 4.995275]),
        (cf.Washout(-4, 2), [4.958964, 4.953445, 4.998305]),
        (ct.tf([2, 0], [1, 4], inputs="gap"), [4.958964, 4.953445, 4.998305]),
    ],
)
def test_reference_runs(control, wanted):
    run = cf.simulate_ring(cf.OVM(control=control), 20, length=300, duration=100, initial_gaps=GAPS)
    last = run.speed[:, -1]
    assert [last[0], last.min(), last.max()] == pytest.approx(wanted, abs=1e-5)
    assert run.time[-1] == 100
    np.testing.assert_allclose(run.gap.sum(0), 300, rtol=1e-12)
    np.testing.assert_allclose(run.position[:-1] - run.position[1:], run.gap[1:], atol=1e-9)
    np.testing.assert_allclose(run.position[:, -1] - run.position[:, 0], np.trapezoid(run.speed, run.time), 1e-5)


@pytest.mark.parametrize(
    "law",
    [
        cf.OVM(control=cf.Washout(-2, 1), lag=0.5),
        cf.OVM(delay=0.4),
        cf.OVM(delay=0.337),
        cf.OVM(delay=0.011),
        cf.OVM(period=0.4, delay=0.2, lag=0.5),
        PLOEG.replace(lag=0.5, delay=0.23),
    ],
)
def test_the_integrator_is_of_fourth_order(law):
    def run(step):
        return cf.simulate_ring(law, 4, duration=8, initial_gaps=[19, 11, 15, 15], step=step, output_step=0.4).speed

    errors = [abs(run(step) - run(0.001)).max() for step in (0.1, 0.025)]
    assert 3.5 < np.log(errors[0] / errors[1]) / np.log(4) < 4.8


def test_a_mixed_ring_against_scipy():
    laws = [cf.OVM(), TREIBER, TREIBER, MILANES, cf.OVM(sensitivity=2)]
    run = cf.simulate_ring(laws, length=55, duration=30)

    def rates(t, x):
        gap, speed = x.reshape(2, -1)
        ahead = np.roll(speed, 1)
        return [*(ahead - speed), *(law.acceleration(*own) for law, *own in zip(laws, gap, speed, ahead))]

    slow = solve_ivp(rates, (0, 30), [*run.gap[:, 0], *run.speed[:, 0]], "DOP853", run.time, rtol=1e-11, atol=1e-11)
    np.testing.assert_allclose([*run.gap, *run.speed], slow.y, atol=1e-5)
    assert run.gap[:, 0].sum() == pytest.approx(55)
    assert laws[3].acceleration(run.gap[3, 0], run.speed[3, 0], run.speed[2, 0]) == pytest.approx(0, abs=1e-9)


def test_a_sparse_mixed_ring_starts_at_the_slowest_top_speed():
    run = cf.simulate_ring([TREIBER, TREIBER, cf.OVM()], length=1000, duration=1)
    assert run.speed[2, 0] == pytest.approx(9.975, abs=1e-3)
    assert run.gap[:, 0].sum() == pytest.approx(1000)


def test_the_default_start_shows_the_waves_and_repeats():
    jam, again = (cf.simulate_ring(cf.OVM(), 20, length=300, duration=300) for _ in range(2))
    calm = cf.simulate_ring(cf.OVM(control=cf.Washout(-8, 4)), 20, length=300, duration=300)
    assert np.array_equal(jam.speed, again.speed)
    assert np.ptp(jam.speed[:, -1]) > 8 and np.ptp(calm.speed[:, -1]) < 0.02


def sine_amplitudes(run, omega, settled):
    late = run.time >= settled
    basis = np.column_stack([np.cos(omega * run.time), np.sin(omega * run.time), np.ones(len(run.time))])
    cosine, sine, _ = np.linalg.lstsq(basis[late], run.speed[:, late].T)[0]
    return cosine - 1j * sine


@settings(max_examples=80)
@given(staged_laws(), between(0.2, 2))
def test_a_small_sine_grows_by_the_linear_gain(law, omega):
    system = law.linearize(speed=5)
    poles = ct.poles(system)
    decay = -np.log(abs(poles).max()) / law.period if law.period else -poles.real.max()
    assume(decay > 0.08)
    run = cf.simulate_platoon(
        law,
        2,
        leader=lambda t: 5 + 1e-3 * np.sin(omega * t),
        duration=400,
        step=0.02,
        output_step=law.period or 0.1,
    )
    whole = slice(None, -1)  # the last sample may fall between two sampling instants
    amplitudes = sine_amplitudes(
        cf.Trajectories(time=run.time[whole], **{k: getattr(run, k)[:, whole] for k in ("position", "speed", "gap")}),
        omega,
        250,
    )
    assert amplitudes[2] / amplitudes[1] == pytest.approx(at(system, np.array([omega]))[0], rel=1e-4)


@pytest.mark.parametrize("delay", [0.0137, 0.25, 0.777])
def test_a_delay_is_not_rounded_to_the_step(delay):
    law = cf.RelativeSpeed(time_constant=1, delay=delay)
    run = cf.simulate_platoon(law, 2, leader=lambda t: float(t > 1.234), duration=10, step=0.1)
    late = run.time > 1.234
    wanted = cf.platoon(law.linearize(), 2).step_response(np.append(0, run.time[late] - 1.234)).outputs[:, 0, 1:]
    np.testing.assert_allclose([*run.speed[1:, late], *(run.gap[1:, late] - 2)], wanted, atol=5e-6)


def test_samplers_out_of_step_against_a_plain_loop():
    period, delay, phases, tick = 0.5, 0.13, [0.07, 0.31, 0.0], 0.01
    law = cf.RelativeSpeed(time_constant=1, period=period, delay=delay)
    run = cf.simulate_platoon(law, 3, leader=([0, 1], [0, 1]), duration=6, phases=phases, step=0.25)
    speed, held = np.zeros((601, 4)), np.zeros((601 + 13, 3))
    for k in range(600):
        for i, phase in enumerate(phases):
            due = (k - round(phase / tick)) % 50 == 0
            held[k + 13, i] = speed[k, i] - speed[k, i + 1] if due else held[k + 12, i]
        speed[k + 1] = [min((k + 1) * tick, 1), *(speed[k, 1:] + tick * held[k])]
    np.testing.assert_allclose(run.speed, speed[::25].T, atol=1e-12)


def test_unequal_periods_and_continuous_vehicles_share_a_line():
    laws = [
        MILANES.replace(period=0.3, delay=0.1),
        PLOEG,
        MILANES.replace(period=0.07),
        MILANES.replace(delay=0.2),
    ]
    coarse, fine = (
        cf.simulate_platoon(laws, leader=([1, 3], [20, 18]), duration=20, step=step, output_step=1)
        for step in (None, 0.002)
    )
    np.testing.assert_allclose(coarse.speed, fine.speed, atol=1e-4)


def test_cacc_hears_a_prescribed_leaders_acceleration():
    law = PLOEG.replace(lag=0, link_delay=0)  # G = 1/(1 + h s)
    run = cf.simulate_platoon(law, 1, leader=([0, 10], [10, 20]))
    np.testing.assert_allclose(run.speed[1], 10 + run.time - 0.7 * (1 - np.exp(-run.time / 0.7)), atol=1e-5)


@pytest.mark.parametrize("period", [None, 0.2])
def test_a_nonlinear_controller(period):
    linear = cf.Washout(-4, 2).ss()
    linear = ct.c2d(linear, period) if period else linear
    wrapped = ct.nlsys(
        lambda t, x, u, p: linear.A @ x + linear.B @ u,
        lambda t, x, u, p: linear.C @ x + linear.D @ u,
        inputs="gap",
        outputs=1,
        states=1,
        dt=linear.dt,
    )
    own, wanted = (
        cf.simulate_ring(cf.OVM(control=control, period=period), 3, initial_gaps=[17, 13, 15], duration=5)
        for control in (wrapped, linear)
    )
    np.testing.assert_allclose(own.speed, wanted.speed, atol=1e-9)


def test_saturation_and_incidents():
    law = cf.RelativeSpeed(time_constant=0.01, saturation=(-1, 1))
    run = cf.simulate_platoon(law, 1, leader=lambda t: 0, initial_gaps=18, initial_speeds=10, duration=5)
    np.testing.assert_allclose(run.speed[1], 10 - run.time, atol=1e-12)
    assert run.collisions == (cf.Incident(1, pytest.approx(2, abs=1e-4)),)
    assert np.isnan(run.gap[0]).all() and "Collision: vehicle 1 at 2 s" in str(run)
    swinging = cf.simulate_platoon(MILANES, 2, leader=([0, 5], [10, 0]), duration=40)
    first = swinging.negative_speeds[0]
    assert first.vehicle == 1 and first.time == pytest.approx(swinging.time[np.argmax(swinging.speed[1] < 0)], abs=0.1)


def test_idm_comes_through_standstill():
    stop = cf.simulate_platoon(TREIBER, 5, leader=([0, 5, 15, 40, 60], [0, 0, 20, 20, 0]), duration=150)
    jam = cf.simulate_ring(TREIBER, 22, length=120, duration=600)
    for run in (stop, jam):
        assert not run.collisions and -0.05 < run.speed.min() < 0.01
    assert abs(stop.speed[:, -1]).max() < 0.01 and stop.gap[1:, -1].max() < 2.001


def test_a_diverging_run_says_when():
    with pytest.raises(RuntimeError, match=r"diverged at t=\d+.* s: vehicle \d"):
        cf.simulate_ring(cf.RelativeSpeed(time_constant=1, delay=3), 5, length=100, duration=1000)


def test_ctrl_c_stops_a_long_run():
    cf.simulate_ring(cf.OVM(), 2, length=30, duration=1)
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            cf.simulate_ring(cf.OVM(), 10**5, length=15e5, duration=1e5, output_step=1e4)  # an hour's work
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_outputs_and_tables():
    run = cf.simulate_platoon(MILANES, 2, leader=lambda t: 20, duration=1.05, output_step=0.5)
    assert run.time.tolist() == [0, 0.5, 1, 1.05]
    np.testing.assert_allclose(run.position[0], 20 * run.time)
    assert run.to_pandas().shape == (12, 7)
    again = cf.simulate_platoon(MILANES, 1, leader=run)
    assert again.time[-1] == 1.05


def ring(**changes):
    return cf.simulate_ring(**{"law": cf.OVM(), "n": 3, "length": 45, "duration": 1, **changes})


def platoon(leader, **changes):
    return cf.simulate_platoon(cf.OVM(), 2, leader=leader, **{"duration": 2, **changes})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ring(n=0), "n=0 is too few"),
        (lambda: ring(initial_gaps=[15, 15, 16]), "add up to 46, but length=45"),
        (lambda: ring(initial_gaps=[15, 30]), "Pass 3 numbers"),
        (lambda: ring(initial_gaps=[-1, 23, 23]), r"initial_gaps\[0\]=-1"),
        (lambda: ring(initial_speeds=[1, np.nan, 1]), r"initial_speeds\[1\] is nan"),
        (lambda: ring(duration=-1), "duration=-1"),
        (lambda: ring(step=0), "step=0"),
        (lambda: ring(law=cf.OVM().linearize(gap=15)), "Pass a law"),
        (lambda: ring(law=cf.OVM), "Pass an instance"),
        (lambda: ring(law=MILANES, length=3), "no uniform flow"),
        (lambda: ring(phases=0.1), "period=None"),
        (lambda: ring(n=10**6, duration=1e4), "GB of memory.*output_step="),
        (lambda: ring(law=cf.OVM(period=1e-9)), "over the limit"),
        (lambda: platoon(([0, 2, 1], [5, 5, 5])), r"times\[2\]=1 follows 2"),
        (lambda: platoon(([0, 1], [5, np.nan])), r"speeds\[1\] is nan"),
        (lambda: platoon(([0, 1], [5])), "2 times and 1 speeds"),
        (lambda: platoon(([100, 101], [5, 5])), "subtract the first time"),
        (lambda: platoon(lambda t: np.nan if t > 1 else 5), r"leader\(1.*nan"),
        (lambda: platoon(lambda t: 12), "no equilibrium at speed=12"),
        (lambda: platoon(5), "not a speed profile"),
        (lambda: platoon(lambda t: 5, duration=None), "duration is missing"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_measured_leader_drives_five_cars(recordings):
    log = pd.read_csv(recordings / "zalazone_dynamic_part1.csv", skiprows=5)[["Time", "Speed1"]].dropna()
    for time_gap, stable in ((1.1, False), (2.7, True)):
        law = MILANES.replace(time_gap=time_gap)
        run = cf.simulate_platoon(law, 5, leader=(log.Time, log.Speed1))
        energy = np.sqrt(((run.speed - run.speed[0, 0]) ** 2).mean(1))
        swings = np.ptp(run.speed, axis=1)
        assert cf.string_stability(law.linearize()).stable is stable
        assert ((np.diff(energy) < 0) == stable).all()
        assert ((np.diff(swings) < 0) == stable).all()
