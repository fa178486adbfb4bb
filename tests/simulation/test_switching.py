from dataclasses import dataclass
from decimal import Decimal

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ctrlflow as cf
from ctrlflow.simulation.switching import exact

PAPER = cf.BangBang(accel=2, brake=2, delay=0.1)
SEEDS = st.integers(0, 10**6)


def from_a_point(law, n, **options):
    return cf.simulate_ring(law, n, initial_gaps=[2 * n] + [0] * (n - 1), initial_speeds=0, **options)


def random_ring(seed):
    """Unlike vehicles, and a start without ties."""
    rng, laws = np.random.default_rng(seed), []
    for _ in range(rng.integers(1, 5)):
        stairs, (accel, brake) = rng.integers(0, 5), rng.uniform(0.5, 4, 2)
        steps = {"thresholds": rng.uniform(0.2, 1.5, stairs).cumsum(), "speeds": rng.uniform(0, 3, stairs + 1)}
        laws.append(cf.BangBang(accel=accel, brake=brake, delay=int(rng.integers(5, 70)) / 100, **steps))
    return laws, {"initial_gaps": rng.uniform(0.1, 4, len(laws)), "initial_speeds": rng.uniform(0, 3, len(laws))}


def by_every_root(laws, initial_gaps, initial_speeds, duration):
    """One clock for the whole ring, in 28 digits: go to the nearest root of anything, and ask the laws again."""
    gaps, speeds = [*map(Decimal, initial_gaps)], [*map(Decimal, initial_speeds)]
    now, end, past = Decimal(0), Decimal(duration), Decimal("1e-20")
    commands = [Decimal(law.acceleration(g, v, 0)) for law, g, v in zip(laws, gaps, speeds)]
    accels, waiting = commands.copy(), []
    while now < end:
        motions = [(speeds[i - 1] - speeds[i], accels[i - 1] - accels[i]) for i in range(len(laws))]
        waits = [end - now, *(due - now for due, _, _ in waiting)]
        for law, gap, speed, accel, (w, c) in zip(laws, gaps, speeds, accels, motions):
            waits += [(Decimal(wanted) - speed) / accel for wanted in law.speeds]
            for room in (Decimal(threshold) - gap for threshold in law.thresholds):
                if c and w * w + 2 * c * room >= 0:
                    waits += [(sign * (w * w + 2 * c * room).sqrt() - w) / c for sign in (1, -1)]
                elif w and not c:
                    waits.append(room / w)
        s = min(wait for wait in waits if wait > 0) + past
        gaps = [gap + w * s + c * s * s / 2 for gap, (w, c) in zip(gaps, motions)]
        speeds, now = [speed + accel * s for speed, accel in zip(speeds, accels)], now + s
        while waiting and min(waiting)[0] <= now:
            _, i, accels[i] = waiting.pop(waiting.index(min(waiting)))
        for i, law in enumerate(laws):
            if (command := Decimal(law.acceleration(gaps[i], speeds[i], 0))) != commands[i]:
                commands[i] = command
                waiting.append((now + Decimal(law.delay), i, command))
    return np.array([gaps, speeds], float)


def by_plain_steps(laws, initial_gaps, initial_speeds, duration, step):
    """The paper's scheme for any laws, with a lag where they have one."""
    gaps, speeds, felt, commands = np.array(initial_gaps), np.array(initial_speeds), np.zeros(len(laws)), []
    for k in range(round(duration / step)):
        commands.append([law.acceleration(gaps[i], speeds[i], speeds[i - 1]) for i, law in enumerate(laws)])
        for i, law in enumerate(laws):
            late = commands[max(0, k - round(law.delay / step))][i]
            felt[i] = felt[i] + (late - felt[i]) * step / law.lag if law.lag else late
        moved = (speeds + felt * step / 2) * step
        gaps, speeds = gaps + np.roll(moved, 1) - moved, speeds + felt * step
    return np.array([gaps, speeds])


def last(run):
    return np.array([run.gap[:, -1], run.speed[:, -1]])


def test_a_lone_vehicle_rides_a_known_sawtooth():
    a, b, delay = 2, 3, 0.13
    run = cf.simulate_ring(
        cf.BangBang(accel=a, brake=b, delay=delay), 1, length=50, initial_speeds=0, duration=500, output_step=0.037
    )
    fall, rise = (a + b) * delay / b, (a + b) * delay / a
    peaks = 3 / a + delay + (fall + rise) * np.arange(1000)
    corners = np.append(0, np.column_stack([peaks, peaks + fall]))
    speeds = np.append(0, np.tile([3 + a * delay, 3 - b * delay], 1000))
    np.testing.assert_allclose(run.speed[0], np.interp(run.time, corners, speeds), atol=1e-9)
    times = np.append(corners[corners < 500], 500)
    assert run.position[0, -1] == pytest.approx(np.trapezoid(np.interp(times, corners, speeds), times), abs=1e-8)


def test_braking_for_a_standing_leader_in_closed_form():
    # The gap 10 − t² meets the threshold 6 at t = 2. Braking begins at 2.5, at speed 5 and gap 3.75, which
    # then runs out 1 s later. The speed passes zero at 5, and is still falling at the end.
    law = cf.BangBang(accel=2, brake=2, thresholds=[6], speeds=[0, 9], delay=0.5)
    run = cf.simulate_platoon(law, 1, leader=([0], [0]), initial_gaps=10, duration=5.4)
    s = run.time - 2.5
    np.testing.assert_allclose(run.gap[1], np.where(s < 0, 10 - run.time**2, 3.75 - 5 * s + s**2), atol=1e-12)
    assert run.collisions == (cf.Incident(1, pytest.approx(5 - np.sqrt(10) / 2)),)
    assert run.negative_speeds == (cf.Incident(1, pytest.approx(5)),)
    stepped = cf.simulate_platoon(law, 1, leader=([0], [0]), initial_gaps=10, duration=5.4, step=1e-4)
    assert stepped.collisions == (cf.Incident(1, pytest.approx(run.collisions[0].time, abs=1e-3)),)
    assert stepped.negative_speeds == (cf.Incident(1, pytest.approx(5, abs=1e-3)),)
    assert not cf.simulate_platoon(law, 1, leader=([0], [0]), initial_gaps=10, duration=4.9).negative_speeds


@given(SEEDS)
def test_the_exact_solver_agrees_with_one_clock_in_28_digits(seed):
    laws, start = random_ring(seed)
    found = last(cf.simulate_ring(laws, duration=12, **start))
    np.testing.assert_allclose(found, by_every_root(laws, duration=12, **start), atol=1e-8)


@given(SEEDS)
@settings(max_examples=20)
def test_fixed_steps_are_the_papers_scheme(seed):
    laws, start = random_ring(seed)
    laws[0] = laws[0].replace(delay=laws[0].delay * (seed % 2))
    found = last(cf.simulate_ring(laws, duration=6, step=0.01, output_step=0.037, **start))
    np.testing.assert_allclose(found, by_plain_steps(laws, duration=6, step=0.01, **start), atol=1e-10)


@pytest.mark.parametrize("delay", [0.1, 0.1234567])
def test_fixed_steps_converge_to_the_exact_run_from_the_papers_start(delay):
    law = PAPER.replace(delay=delay)
    exact = from_a_point(law, 6, duration=6)
    steps = [1e-4, 2e-5, 5e-6, 1e-6]
    errors = [abs(from_a_point(law, 6, duration=6, step=step).position - exact.position).max() for step in steps]
    assert np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx(1, abs=0.15)
    assert errors[-1] < 500 * steps[-1]


def test_a_delay_is_not_rounded_to_the_step():
    law = cf.BangBang(accel=1, brake=1, thresholds=[], speeds=[0.95], delay=0.125)
    run = cf.simulate_ring(law, 1, length=9, initial_speeds=0, duration=1.3, step=0.1)
    assert run.speed[0, -1] == pytest.approx(1.125 - 0.175)  # the command turns at the sample at t = 1


@pytest.mark.parametrize("gap", [2, 2.5])
def test_simultaneous_events_keep_a_uniform_ring_uniform(gap):
    run = cf.simulate_ring(PAPER, 30, initial_gaps=gap, initial_speeds=2, duration=200)
    assert (run.speed == run.speed[0]).all()
    np.testing.assert_allclose(run.gap, gap, atol=1e-10)
    assert run.position[0, -1] == pytest.approx(400)


def test_a_queue_at_one_point_leaves_in_order():
    run = from_a_point(PAPER, 50, duration=40)
    assert not run.collisions
    leaving = (run.speed > 0.5).argmax(1)
    assert (np.diff(leaving[:20]) > 0).all()
    assert (run.position[-1] == run.position[-2])[:200].all()
    np.testing.assert_allclose(run.gap.sum(0), 100)


@pytest.mark.parametrize("delay", [0.1, 0.25, 7])
def test_the_motion_does_not_depend_on_how_the_work_is_cut(delay, monkeypatch):
    law = PAPER.replace(delay=delay)
    wanted = from_a_point(law, 20, duration=400, output_step=0.5).position[:, :601:200]
    monkeypatch.setattr(exact, "BUFFER", 2)
    assert (from_a_point(law, 20, duration=300, output_step=100).position == wanted).all()
    monkeypatch.setattr(exact, "MAX_PIECES", 40)
    with pytest.raises(RuntimeError, match=r"swamps the exact solver. Pass step="):
        from_a_point(law, 20, duration=300)


@pytest.mark.parametrize("leader", [([1, 2.3, 5], [2.6, 0.4, 1.7]), lambda t: 1.3 + np.sin(t) + 0.4 * (t > 2.01)])
def test_three_solvers_agree_behind_a_leader(leader):
    # With round rates a stepped speed lands on its target, and each solver's rounding settles the tie its own way.
    laws = [cf.BangBang(accel=5**0.5, brake=3**0.5, delay=0.113), cf.BangBang(accel=2**0.5, brake=np.e, delay=0.171)]
    options = {"leader": leader, "duration": 6, "initial_gaps": [2.71, 1.93]}
    exact, stepped = cf.simulate_platoon(laws, **options), cf.simulate_platoon(laws, step=2e-7, **options)
    general = cf.simulate_platoon([law.replace(period=1e-4) for law in laws], output_step=0.1, **options)
    np.testing.assert_allclose(stepped.position, exact.position, atol=1e-4)
    np.testing.assert_allclose(general.position, cf.simulate_platoon(laws, step=1e-4, **options).position, atol=1e-6)
    np.testing.assert_allclose(general.position[0], exact.position[0], atol=1e-6)
    assert np.isnan(exact.gap[0]).all() and exact.length is None


@pytest.mark.parametrize(
    "other", [cf.OVM(speed_scale=1.5, gap_scale=1, mid_gap=2), PAPER.replace(lag=0.2), PAPER.replace(delay=0)]
)
def test_mixed_traffic_agrees_with_plain_steps(other):
    laws, start = [PAPER, other, PAPER], {"initial_gaps": [3.31, 1.27, 2.13], "initial_speeds": [0.9, 1.43, 2.21]}
    found = last(cf.simulate_ring(laws, duration=3, step=2e-4, **start))
    np.testing.assert_allclose(found, by_plain_steps(laws, duration=3, step=2e-4, **start), atol=5e-3)


@pytest.mark.parametrize(("length", "speed"), [(3, 0), (22.5, 1), (90, 3)])
def test_a_mixed_ring_starts_from_its_uniform_flow(length, speed):
    acc = cf.ACC(gap_gain=1, speed_gain=1, time_gap=2, standstill_gap=0.1)
    run = cf.simulate_ring([PAPER, acc] * 6, length=length, duration=1)
    assert run.speed[2:, 0] == pytest.approx(speed, abs=1e-9)
    assert run.gap[3::2, 0] == pytest.approx(0.1 + 2 * speed)
    assert run.gap[:, 0].sum() == pytest.approx(length)
    assert PAPER.equilibrium(gap=run.gap[2, 0]).speed == speed


def test_the_other_stages():
    def speeds(law, **options):
        return cf.simulate_platoon(law, 2, leader=([0, 3], [0.3, 2.4]), duration=5, **options).speed

    assert (speeds(PAPER.replace(accel=9, brake=7, saturation=(-2, 2))) == speeds(PAPER)).all()
    odd = PAPER.replace(accel=1.91, brake=2.37)
    np.testing.assert_allclose(speeds(odd.replace(period=0.05), output_step=0.1), speeds(odd, step=0.05), atol=1e-9)
    # While it accelerates, v' = 1 + (1 − v) behind a leader at speed 1.
    helped = cf.BangBang(accel=1, brake=1, control=cf.SpeedFeedback(1))
    run = cf.simulate_platoon(helped, 1, leader=([0], [1]), initial_gaps=30, initial_speeds=0, duration=3)
    np.testing.assert_allclose(run.speed[1], 2 - 2 * np.exp(-run.time), atol=1e-3)


def test_a_subclass_runs_its_own_equation():
    @dataclass(frozen=True, kw_only=True)
    class Gentle(cf.BangBang):
        def acceleration(self, gap, speed, lead_speed):
            return self.accel / 4 if speed < 9 else -self.brake

    run = cf.simulate_ring(Gentle(accel=2, brake=2, delay=0.1), 1, length=9, initial_speeds=0, duration=2)
    assert run.speed[0, -1] == pytest.approx(1)


def test_a_nonlinear_controller_adds_to_the_command():
    linear = ct.ss(-1, 1, 0.5, 0, inputs="gap")
    same = ct.nlsys(lambda t, x, u, p: u - x, lambda t, x, u, p: 0.5 * x, inputs="gap", outputs=1, states=1)
    start = {"leader": ([0], [1]), "initial_gaps": 9, "initial_speeds": 0, "duration": 0.5}
    found, wanted = (cf.simulate_platoon(PAPER.replace(control=c), 1, **start).speed for c in (same, linear))
    np.testing.assert_allclose(found, wanted, atol=1e-3)
    assert found[1, -1] > 2


@pytest.mark.parametrize("step", [None, 0.01])
def test_speeds_beyond_all_sense_are_no_result(step):
    with pytest.raises(RuntimeError, match="diverged"):
        from_a_point(PAPER.replace(accel=1e308, brake=1e308, delay=2), 3, duration=30, step=step)


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        (PAPER.replace(delay=1e-9), {}, r"delay=1e-09 is so short that events swamp.*Pass step=0.001"),
        (PAPER.replace(delay=5e-324), {}, "events swamp"),
        (PAPER, {"step": 1e-9}, "Pass a longer step"),
        (PAPER.replace(lag=0.1), {"step": 1e-6}, "over the limit"),
        (PAPER, {"output_step": 1e-5}, "GB of memory"),
    ],
)
def test_too_much_work_is_refused(law, options, message):
    with pytest.raises(ValueError, match=message):
        from_a_point(law, 50, duration=100, **options)
