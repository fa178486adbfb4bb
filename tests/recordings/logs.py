"""Simulated recordings, whose truth is known."""

import dataclasses

import numpy as np
from scipy.signal import lfilter

import ctrlflow as cf

LIVELY = cf.ACC(gap_gain=0.1, speed_gain=0.35, time_gap=1.2, standstill_gap=4, delay=0.4, lag=0.5)
CALM = cf.ACC(gap_gain=0.1, speed_gain=0.6, time_gap=2.4, standstill_gap=4, delay=0.2, lag=0.3)
GUESS = cf.ACC(gap_gain=0.3, speed_gain=0.2, time_gap=2)


def wandering(seconds=400, seed=0, every=5, low=17, high=23):
    times = np.arange(0, seconds + 1, every)
    return times, np.random.default_rng(seed).uniform(low, high, len(times))


def drive(laws, leader=None):
    laws = laws if isinstance(laws, list) else [laws]
    return cf.simulate_platoon(laws, leader=leader or wandering(), output_step=0.1)


def noisy(run, seed=0, speed=0.03, gap=0.1, memory=0.0, leader=True):
    """Add sensor noise, which stays correlated for `memory` seconds."""
    pole = np.exp(-0.1 / memory) if memory else 0.0
    white = np.random.default_rng(seed).normal(size=(2, len(run.speed), len(run.time) + 200))
    noise = lfilter([np.sqrt(1 - pole**2)], [1, -pole], white)[..., 200:]
    noise[0, 0] *= leader
    return dataclasses.replace(run, speed=run.speed + speed * noise[0], gap=run.gap + gap * noise[1])


def spliced(first, second, at, drivers=None):
    """One run until the time `at`, and another from then on."""
    early = first.time < at
    who = None if drivers is None else np.tile(np.where(early, *drivers), (len(first.speed), 1))
    parts = {name: np.where(early, getattr(first, name), getattr(second, name)) for name in ("speed", "gap")}
    return dataclasses.replace(first, drivers=who, **parts)


def openacc(run, names):
    header = ["Time", *(f"Speed{i + 1}" for i in range(len(names))), *(f"IVS{i}" for i in range(1, len(names)))]
    rows = np.vstack([run.time, run.speed, run.gap[1:]]).T
    lines = ["Date,1,2,2024", f"Vehicle_order,{','.join(names)},", f"Number_of_vehicles,{len(names)}", "ACC,1"]
    lines += ["Distance_setting,S", ",".join(header), *(",".join(f"{x:.4f}" for x in row) for row in rows)]
    return "\n".join(lines).replace("nan", "") + "\n"
