"""The scenarios of a check, and the search for the worst leader."""

import numpy as np
from harness import require, speedup, timed
from scipy.integrate import solve_ivp

import ctrlflow as cf
from ctrlflow.signoff.driving import drive

DELAY, SAME_GAP = 0.2, 1e-3  # s, m
LAW = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.8, lag=0.5, delay=DELAY, saturation=(-6, 2))


def smallest_gap(scene, run, tolerance):
    """By the method of steps, from the same start and for as long as our run."""

    def command(t, x):
        gap, speed, _ = x
        return np.clip(0.23 * (gap - 2 - 1.8 * speed) + 0.7 * (np.interp(t, *scene.leader) - speed), -6, 2)

    def rates(t, x, past):
        _, speed, acceleration = x
        late = command(t - DELAY, past(t - DELAY)) if past else first
        moving = speed > 0 or acceleration > 0
        return [np.interp(t, *scene.leader) - speed, acceleration * moving, (late - acceleration) / 0.5]

    x, past, least = [run.gap[1, 0], run.speed[1, 0], 0.0], None, np.inf
    first = command(0, x)
    for start in np.arange(0, run.time[-1] - 1e-9, DELAY):
        span = start, start + DELAY
        solved = solve_ivp(rates, span, x, args=(past,), dense_output=True, rtol=tolerance, atol=tolerance)
        x, past = solved.y[:, -1], solved.sol
        least = min(least, past(np.linspace(*span, 5))[0].min())
    return least


def bench_scenarios():
    scenes = [own for own in cf.scenarios(30) if not own.events]
    ours, found = timed(lambda: [drive(LAW, scene) for scene in scenes])

    def peer(tolerance):
        return [smallest_gap(scene, own.run, tolerance) for scene, own in zip(scenes, found)]

    gaps = [own.gap for own in found]
    tolerance = next((x for x in 10.0 ** -np.arange(3, 10) if np.allclose(peer(x), gaps, 0, SAME_GAP)), None)
    require(tolerance, "the scenarios' smallest gaps")
    theirs, _ = timed(lambda: peer(tolerance))
    work = f"{len(scenes)} scenarios of a check"
    yield speedup(work, "the same runs round `solve_ivp`", ours, theirs, 30, f"gaps within {SAME_GAP:g} m")


def bench_worst_leader():
    ours, found = timed(lambda: cf.worst_leader(LAW, speed=30, accel=2, brake=6))
    one, run = timed(lambda: cf.simulate_platoon(LAW, 1, leader=found.leader, reverse=False))
    require(abs(run.gap[1].min() - found.gap) < 0.01, "the worst leader's gap")
    work = f"The worst of {found._trials:,} leaders"
    yield speedup(
        work, "as many calls of `simulate_platoon`", ours, one * found._trials, 5, "it replays to the same gap"
    )
