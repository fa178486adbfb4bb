"""Wrote the files beside it, when run with commit 1acd95d installed. Don't run it with a later one."""

import pickle
from pathlib import Path

import control as ct

import ctrlflow as cf

BRAKING = {"leader": ([1, 2], [5, 4]), "duration": 4, "step": 0.01, "output_step": 0.5}

if __name__ == "__main__":
    laws = [
        cf.OVM(control=cf.Washout(-5, 4.5), delay=0.1, saturation=(-3, 2)),
        cf.OVM(control=ct.ss(-2, 1, -2, 1, inputs="gap"), lag=0.2),
        cf.OVM(control=ct.tf([1, 0], [1, 3], inputs="gap"), period=0.1),
        cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.5, control=cf.SpeedFeedback(0.2)),
        cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, link_delay=0.15),
        cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, link_delay=0.15, period=0.1, delay=0.13),
        cf.IDM(desired_speed=30, time_gap=1, standstill_gap=2, max_accel=1, comfort_brake=1.5),
        cf.RelativeSpeed(time_constant=1, period=0.2, delay=0.3),
        cf.BangBang(accel=2, brake=3, delay=0.1, speeds=(0, 2, 4, 6)),
    ]
    runs = [cf.simulate_platoon(law, 2, **BRAKING) for law in laws]
    stored = {
        "laws": laws,
        "runs": runs,
        "peaks": [cf.string_stability(law.linearize(speed=5)).peak for law in laws[:-1]],
        "equilibrium": laws[0].equilibrium(gap=15),
        "system": laws[4].linearize(),
        "diagram": cf.fundamental_diagram(laws[-1], [0.2, 0.5], 10, duration=5),
    }
    Path(__file__).with_name("stored.pickle").write_bytes(pickle.dumps(stored))
    runs[0].to_pandas().to_csv(Path(__file__).with_name("run.csv"), index=False)
