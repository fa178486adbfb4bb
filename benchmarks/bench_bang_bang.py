import time

import numpy as np
from harness import require, speedup, timed

import ctrlflow as cf

CARS, LENGTH, RATE = 50, 100.0, 2.0
GAPS = np.append(LENGTH, np.zeros(CARS - 1))


def ours(delay, duration, step, output_step):
    law = cf.BangBang(accel=RATE, brake=RATE, delay=delay)
    start = {"initial_gaps": GAPS, "initial_speeds": 0}
    return cf.simulate_ring(law, CARS, duration=duration, step=step, output_step=output_step, **start).position


def vectorised(steps, step):
    """The paper's scheme without a delay, with the few calls that its own staircase allows."""
    line, speed = np.zeros(CARS + 1), np.zeros(CARS)
    ahead, position, changes = line[:-1], line[1:], np.array([-RATE * step, RATE * step])
    thresholds, speeds = np.array([1.0, 2.0, 3.0]), np.arange(4.0)
    for _ in range(steps):
        line[0] = line[-1] + LENGTH
        wanted = speeds[thresholds.searchsorted(ahead - position, "right")]
        faster = speed + changes.take(wanted >= speed)
        position += (speed + faster) * (step / 2)
        speed = faster
    return position


def bench_fixed_steps():
    theirs, wanted = timed(lambda: vectorised(300_000, 1e-3))
    seconds, found = timed(lambda: ours(0, 300, 1e-3, 300)[:, -1])
    error = abs(found - wanted).max()
    require(error < 1e-9, error)
    work, peer = "Bang-bang by fixed steps, 50 cars, 300,000 steps", "the same scheme vectorised in NumPy"
    yield speedup(work, peer, seconds, theirs, 50, f"positions differ by {error:.0e} m")


def bench_exact_solver():
    seconds, exact = timed(lambda: ours(0.1, 3000, None, 5))
    ours(0.1, 1, 1e-5, 1)
    began = time.perf_counter()  # once: it is long enough to time well
    stepped = ours(0.1, 3000, 1e-5, 5)
    theirs = time.perf_counter() - began
    # The two settle into different jams, so positions agree only early on, and flows only as well as the
    # flows of different steps do.
    early = abs(exact[:, 1] - stepped[:, 1]).max()
    flows = [(run[:, -1] - run[:, 200]).sum() / (LENGTH * 2000) for run in (exact, stepped)]
    require(early < 5e-3 and abs(flows[0] - flows[1]) < 0.015, (early, flows))
    agreement = f"positions differ by {early:.0e} m at 5 s; flows {flows[0]:.4f} and {flows[1]:.4f}"
    work, peer = "Bang-bang solved exactly, 50 cars, delay 0.1, 3000 s", "our compiled fixed steps of 1e-5"
    yield speedup(work, peer, seconds, theirs, 50, agreement)
