"""An engineer's own PID, a function that builds the law, and a car that listens behind, in maps and tuning."""

from dataclasses import dataclass

import control as ct
import numpy as np
from harness import Row, duration, require, speedup, timed

import ctrlflow as cf

STAGES = {"time_gap": 1, "lag": 0.1, "delay": 0.2, "link_delay": 0.1}
CACC = cf.CACC(kp=0.2, kd=0.7, **STAGES)
PID = cf.SpacingControl(feedback=cf.PID(0.2, 0.02, 0.7), feedforward=1, filtered=True, **STAGES)


def cost(work, ours, theirs):
    return Row(work, "`CACC`", ours / theirs, 2, f"{duration(ours)} against {duration(theirs)}", at_most=True)


def bench_pid():
    axes = {"kp": np.linspace(0.05, 2, 200), "kd": np.linspace(0.1, 3, 200)}
    same = [cf.stability_map(law, axes).string_stable for law in (PID.replace(ki=0), CACC)]
    require(np.array_equal(*same), "the maps of a PD and of CACC")
    yield cost("200 × 200 map of a `PID`", *(timed(lambda x=x: cf.stability_map(x, axes))[0] for x in (PID, CACC)))
    bounds = {"kp": (0.05, 2), "kd": (0.1, 3), "time_gap": (0.2, 3)}
    times = [timed(lambda x=x: cf.tune(x, bounds, objective="time_gap"))[0] for x in (PID, CACC)]
    yield cost("Tuning three parameters of a `PID`", *times)


def against_single_verdicts(work, source, axes, target, single, **options):
    ours, found = timed(lambda: cf.stability_map(source, axes, **options))
    cells = np.random.default_rng(0).integers(0, found.valid.shape, (60, 2))
    values = [{name: float(x[i]) for (name, x), i in zip(axes.items(), cell)} for cell in cells]
    theirs, wanted = timed(lambda: [single(**own).stable for own in values])
    require(wanted == found.string_stable[tuple(cells.T)].tolist(), work)
    return speedup(work, "its single verdicts", ours, theirs * found.valid.size / len(cells), target, "60 cells agree")


def bench_function():
    def build(kp, kd):
        return PID.replace(feedback=ct.tf([kd, kp, 0.02], [1, 0]))

    axes = {"kp": np.linspace(0.05, 2, 40), "kd": np.linspace(0.1, 3, 40)}
    work = "40 × 40 map of a function that builds the law"
    yield against_single_verdicts(work, build, axes, 10, lambda **x: cf.string_stability(build(**x)))


@dataclass(frozen=True, kw_only=True)
class Driver(cf.Law):
    def acceleration(self, gap, speed, lead_speed):
        return 0.6 * (15 * (1 - np.cos(np.pi * (gap - 5) / 30)) - speed) + 0.9 * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Listens(Driver):
    k: float = -1
    mu: float = -1

    def acceleration(self, gap, speed, lead_speed, v=cf.signal("speed", ahead=-1), g=cf.signal("gap", ahead=-1)):
        return super().acceleration(gap, speed, lead_speed) + self.k * (v - 15) + self.mu * (g - 20)


def bench_behind():
    two, axes = [Driver()] * 2, {"k": np.linspace(-5, 5, 100), "mu": np.linspace(-5, 5, 100)}

    def single(**values):
        return cf.string_stability([*two, Listens(**values), *two], speed=15)

    work = "100 × 100 map of a car that listens behind, between four drivers"
    yield against_single_verdicts(work, Listens(), axes, 100, single, speed=15, ahead=two, behind=two)
