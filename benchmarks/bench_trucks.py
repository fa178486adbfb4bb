import control as ct
import numpy as np
from bench_maps import against_a_loop
from harness import require, speedup, timed
from scipy.integrate import solve_ivp

import ctrlflow as cf

TRUCKS, DURATION, SPEED, MASS, NOMINAL = 100, 400, 22.0, 40e3, 25e3
HILL = np.array([[400, 500, 1500, 1600], [0, 0.04, 0.04, 0]])
TRUCK = cf.Powertrain(
    mass=NOMINAL, drag_area=5.7, rolling=0.006, power=330e3, brake_force=150e3, engine_lag=0.5, brake_lag=0.3
)
LAW = cf.ACC(gap_gain=0.12, speed_gain=0.45, time_gap=3, drivetrain=TRUCK)


def resistance(mass, speed):
    return 9.81 * 0.006 * mass + 0.6 * 5.7 * speed**2


def vectorised(times, tolerance, method):
    """The forces are over the mass, so that one tolerance suits every state."""

    def rates(t, x):
        gap, speed, engine, brake = x.reshape(4, TRUCKS)
        closing = np.append(SPEED, speed[:-1]) - speed
        demand = NOMINAL * (0.12 * (gap - 2 - 3 * speed) + 0.45 * closing) + resistance(NOMINAL, speed)
        slope = np.interp(SPEED * t - np.cumsum(gap), *HILL)
        acceleration = engine + brake - resistance(MASS, speed) / MASS - 9.81 * slope
        pull = np.minimum(np.maximum(demand, 0), 330e3 / np.maximum(speed, 1))
        push = np.minimum(np.maximum(demand, -150e3), 0)
        return np.concatenate([closing, acceleration, (pull / MASS - engine) / 0.5, (push / MASS - brake) / 0.3])

    gap = 2 + 3 * SPEED + 9.81 * 0.006 * (MASS / NOMINAL - 1) / 0.12
    start = np.repeat([gap, SPEED, resistance(MASS, SPEED) / MASS, 0], TRUCKS)
    found = solve_ivp(rates, (0, DURATION), start, method, times, rtol=tolerance, atol=tolerance)
    return found.y[TRUCKS : 2 * TRUCKS]


def bench_hill():
    law = LAW.replace(mass=MASS, grade=HILL)
    seconds, run = timed(lambda: cf.simulate_platoon(law, TRUCKS, leader=([0, DURATION], [SPEED, SPEED])))
    truth = vectorised(run.time, 1e-12, "RK45")
    error = abs(run.speed[1:] - truth).max()
    require(error < 1e-3, error)
    peers = []
    for method in ("RK45", "DOP853"):  # the kinks favour the lower order
        errors = ((x, abs(vectorised(run.time, x, method) - truth).max()) for x in 10 ** -np.arange(7, 12, 0.5))
        tolerance, theirs = next(pair for pair in errors if pair[1] <= error)
        peers.append((timed(lambda x=tolerance, m=method: vectorised(run.time, x, m))[0], method, theirs))
    best, method, theirs = min(peers)
    agreement = f"errors {error:.0e} and {theirs:.0e} m/s"
    yield speedup("100 trucks over a hill, 400 s", f"vectorised `solve_ivp`, {method}", seconds, best, 15, agreement)


def bench_truck_map():
    axes = {"mass": np.linspace(10e3, 40e3, 200), "time_gap": np.linspace(1, 3, 200)}
    (num, den), drag = ct.pade(0.2, 6), 1.2 * 5.7 * SPEED

    def pade_model(mass, time_gap):
        plant = np.polymul(den, [0.5 * mass, mass + 0.5 * drag, 0, 0]) / NOMINAL
        loop = np.polymul(num, [0.45 + 0.12 * time_gap, 0.12])
        return ct.tf(np.polymul(num, [0.45, 0.12]), np.polyadd(plant, loop))

    def draw(**options):
        return cf.stability_map(LAW.replace(delay=0.2), axes, speed=SPEED, **options)

    work, peer = "200 × 200 map of a truck's mass and time gap", "a python-control loop on Padé models of order 6"
    yield against_a_loop(work, peer, draw, pade_model, 200)
