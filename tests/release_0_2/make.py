"""Wrote the files beside it, when run with commit cde08c9 installed. Don't run it with a later one."""

import pickle
from pathlib import Path

import control as ct
from own_laws import Connected

import ctrlflow as cf

DRIVE = {"leader": ([1, 2], [15, 14]), "duration": 4, "step": 0.01, "output_step": 0.5}
CUT_IN = DRIVE | {"events": [cf.CutIn(time=1.5, vehicle=2, gap=8, speed=14)], "vehicle_length": 4}
TRAFFIC = {"steps": 30, "initial_density": 25, "inflow": 3500, "on_ramp_flow": {4: 600}}

if __name__ == "__main__":
    s = ct.tf("s")
    drivetrain = cf.delay(0.1) / (0.1 * s + 1)
    laws = [
        cf.SpacingControl(feedback=0.2 + 0.02 / s + 0.7 * s, feedforward=1, filtered=True, time_gap=1, link_delay=0.1),
        cf.SpacingControl(feedback=ct.ss(-5, 1, -17, 3.7), time_gap=1.5, drivetrain=drivetrain, period=0.1, lag=0.05),
        Connected(drivetrain=drivetrain, saturation=(-6, 2)),
        cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, link_delay=0.15, drivetrain=drivetrain),
    ]
    road = cf.Metanet()
    stored = {
        "laws": laws,
        "runs": [cf.simulate_platoon(law, 2, **DRIVE) for law in laws],
        "verdicts": [cf.string_stability([law] * 3, speed=15) for law in laws],
        "cut_in": cf.simulate_platoon(laws[0], 2, **CUT_IN),
        "road": road,
        "traffic": cf.simulate_freeway(road, **TRAFFIC),
        "equilibrium": laws[2].equilibrium(speed=15),
        "system": laws[3].linearize(),
        "ring": cf.ring_stability(cf.OVM(delay=0.1), 10, gap=15),
        "map": cf.stability_map(laws[3], {"time_gap": [0.1, 1, 3], "lag": [-1, 0.1]}),
    }
    stored["printed"] = [str(own) for own in (*stored["verdicts"], stored["ring"], stored["map"])]
    Path(__file__).with_name("stored.pickle").write_bytes(pickle.dumps(stored))
    stored["cut_in"].to_pandas().to_csv(Path(__file__).with_name("cut_in.csv"), index=False)
    stored["runs"][2].to_pandas().to_csv(Path(__file__).with_name("run.csv"), index=False)
