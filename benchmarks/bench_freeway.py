import tracemalloc

import control as ct
import numpy as np
from harness import Row, duration, require, speedup, timed

import ctrlflow as cf

DENSITY, SPEED = [18] * 5 + [52] * 3 + [18] * 4, [81] * 5 + [29] * 3 + [81] * 4
DAY = 5760  # steps of 15 s
CONTROL = cf.Backstepping(45)


def example(sections, steps):
    """The paper's example, repeated along the road."""
    road = cf.Freeway(lengths=[0.5] * sections)
    start = {"initial_density": np.resize(DENSITY, sections), "initial_speed": np.resize(SPEED, sections)}
    return lambda: cf.simulate_freeway(road, steps=steps, inflow=1500, control=CONTROL, **start)


def bench_freeway_day():
    ours, run = timed(example(12, DAY))
    plant = run.freeway.nlsys(controlled=True)
    loop = ct.interconnect([plant, CONTROL.nlsys(run.freeway)], inplist="inflow", outlist=plant.output_labels)
    start = DENSITY + SPEED + [0] * 14
    theirs, response = timed(lambda: ct.input_output_response(loop, run.time, 1500, start))
    error = abs(response.outputs[:24] - np.vstack([run.density, run.speed])).max()
    require(error < 1e-9, error)
    work, peer = "The controlled freeway of 12 sections, 24 h", "`ct.input_output_response`"
    yield speedup(work, peer, ours, theirs, 50, f"states within {error:.0e}")


def cost(sections, steps):
    simulate = example(sections, steps)
    seconds, run = timed(simulate, budget=4)  # the first calls also pay for fresh memory
    m = np.arange(steps + 1)
    error = abs(run.speed - 45 - (run.speed[:, :1] - 45) * 0.9**m * (1 + 0.1 * m)).max()
    require(error < 1e-9, error)
    tracemalloc.start()
    simulate()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def bench_freeway_growth():
    seconds, peak = cost(1000, DAY)
    work = "A freeway of 1,000 sections, 24 h"
    for peer, smaller in (("100 sections", cost(100, DAY)), ("2.4 h", cost(1000, DAY // 10))):
        yield Row(f"{work}, time", peer, seconds / smaller[0], 12, duration(seconds), at_most=True)
        yield Row(f"{work}, memory", peer, peak / smaller[1], 12, f"{peak / 1e6:.0f} MB", at_most=True)
