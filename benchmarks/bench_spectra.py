import tracemalloc

import control as ct
import numpy as np
from harness import Row, duration, require, speedup, timed

import ctrlflow as cf

WASHOUT = cf.OVM(control=cf.Washout(-5, 4.5)).linearize(gap=15)


def farthest(found, wanted):
    return abs(np.asarray(found)[:, None] - np.asarray(wanted)).min(1).max()


def bench_ring_spectrum():
    composed = cf.ring(WASHOUT, 500, reduced=True)
    ours, verdict = timed(lambda: cf.ring_stability(WASHOUT, 500))
    theirs, poles = timed(lambda: ct.poles(composed))
    error = max(farthest(verdict.poles, poles), farthest(poles, verdict.poles))
    require(error < 1e-9, error)
    work, peer = "Spectrum of a washout ring of 500", "`ct.poles` of the composed ring"
    yield speedup(work, peer, ours, theirs, 1000, f"poles within {error:.0e}")


def bench_spectrum_growth():
    times, peaks = [], []
    for n in (10_000, 100_000):
        times.append(timed(lambda n=n: cf.ring_stability(WASHOUT, n))[0])
        tracemalloc.start()
        cf.ring_stability(WASHOUT, n)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    work, peer = "Spectrum of 100,000 cars", "10,000 cars"
    yield Row(f"{work}, time", peer, times[1] / times[0], 12, duration(times[1]), at_most=True)
    yield Row(f"{work}, memory", peer, peaks[1] / peaks[0], 12, f"{peaks[1] / 1e6:.0f} MB", at_most=True)


def bench_delay_roots():
    import tdscontrol

    car = cf.ACC(gap_gain=0.24, speed_gain=0.8, time_gap=1 / 0.6, delay=0.6).linearize()
    matrices = [np.asfortranarray(m) for m in ([[0.0, 0], [-1, 0]], [[-1.2, 0.24], [0, 0]])]
    system = tdscontrol.tds(matrices, [0, 0.6])
    ours, roots = timed(lambda: ct.poles(car))
    theirs, found = timed(lambda: tdscontrol.roots(system, roots.real.min() - 0.01))
    error = max(farthest(roots, found), farthest(found, roots))
    require(error < 1e-9, error)
    work = f"The {len(roots)} rightmost roots of a delayed ACC follower (`ct.poles`)"
    yield speedup(work, "tdscontrol", ours, theirs, 1, f"roots within {error:.0e}")
