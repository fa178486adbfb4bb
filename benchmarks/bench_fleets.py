"""Verdicts and tuning against a box of parameters."""

import control as ct
import numpy as np
from harness import Row, duration, require, speedup, timed

import ctrlflow as cf

CACC = cf.CACC(kp=0.2, kd=0.7, time_gap=1.2, lag=0.2, delay=0.1, link_delay=0.1)
FLEET = {"lag": (0.1, 0.5), "delay": (0.05, 0.3), "link_delay": (0.02, 0.15)}


def is_stable(lag, delay, link_delay, kp, kd):
    num, den = ct.pade(delay, 4)
    loop = ct.tf(np.polymul(num, [kd, kp]), np.polymul(den, [lag, 1, 0, 0]))
    gain = (ct.feedback(loop) + ct.tf(*ct.pade(link_delay, 4)) * ct.feedback(1, loop)) * ct.tf(1, [CACC.time_gap, 1])
    return (ct.poles(gain).real < 0).all() and ct.linfnorm(gain)[0] <= 1 + 1e-6


def bench_proof():
    box = FLEET | {"kp": (0.18, 0.22), "kd": (0.63, 0.77)}
    samples = np.random.default_rng(0).uniform(*np.transpose([*box.values()]), (1000, len(box)))
    ours, verdict = timed(lambda: cf.string_stability(CACC, uncertain=box, mixed=False))
    theirs, stable = timed(lambda: all(is_stable(*row) for row in samples))
    require(verdict.stable and stable, "the verdicts on the box")
    peer = "1,000 samples through `ct.poles` and `ct.linfnorm`, on Padé models of order 4"
    yield speedup("A proof over five parameters", peer, ours, theirs, 10, "the samples prove nothing")


def tuning_cost(work, law, bounds, box, nominal):
    ours, found = timed(lambda: cf.tune(law, bounds, objective="time_gap", **box))
    plain, _ = timed(lambda: cf.tune(law, bounds, objective="time_gap", **nominal))
    proof, verdict = timed(lambda: cf.string_stability(law.replace(time_gap=4), **box))
    require(verdict.stable and cf.string_stability(found.law, **box).stable, work)
    detail = f"{duration(ours)} against {duration(plain)}; a proof takes {duration(proof)}"
    return Row(work, "the nominal `tune`", ours / plain, 10, detail, at_most=True)


def bench_tuning():
    bounds = {"kp": (0.1, 1), "kd": (0.3, 2), "time_gap": (0.5, 5)}
    yield tuning_cost("Tuning three parameters for a mixed fleet of CACC", CACC, bounds, {"uncertain": FLEET}, {})


def bench_truck():
    truck = cf.Powertrain(
        mass=25e3, drag_area=5.7, rolling=0.006, power=330e3, brake_force=150e3, engine_lag=0.5, brake_lag=0.3
    )
    pid = cf.PID(kp=0.3, ki=0.01, kd=0.9)
    law = cf.SpacingControl(feedback=pid, filtered=True, time_gap=4, period=0.02, delay=0.2, drivetrain=truck)
    box = {"speed": (5, 24), "uncertain": {"mass": (15e3, 40e3), "delay": (0.1, 0.3), "grade": (-0.03, 0.01)}}
    bounds = {"kp": (0.05, 1), "kd": (0.2, 2), "time_gap": (1, 5)}
    yield tuning_cost("The same for a sampled PID on trucks, at any speed", law, bounds, box, {"speed": 24})
