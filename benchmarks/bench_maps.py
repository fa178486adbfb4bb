import subprocess
import sys
from dataclasses import dataclass

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from harness import Row, duration, require, speedup, timed

import ctrlflow as cf

WASHOUT = cf.OVM(control=cf.Washout(-8, 4))
PEER_CELLS = 600


@dataclass(frozen=True, kw_only=True)
class UsersOVM(cf.Law):
    sensitivity: float = 1.0

    def acceleration(self, gap, speed, lead_speed):
        wanted = 5 * (np.tanh((gap - 15) / 5) + np.tanh(3)) if gap > 0 else 0.0
        return self.sensitivity * (wanted - speed)


def against_a_loop(work, peer, draw_map, make_system, target):
    """The peer takes a random sample of the cells. Its norm can't decide a cell whose peak is within 1e-6 of 1."""
    ours, found = timed(draw_map)
    first, second = found.axes.values()
    cells = np.random.default_rng(0).integers(0, found.valid.shape, (PEER_CELLS, 2))

    def loop():
        systems = (make_system(first[i], second[j]) for i, j in cells)
        return np.array([ct.linfnorm(g)[0] if ct.poles(g).real.max() < -1e-12 else np.inf for g in systems])

    theirs, peaks = timed(loop)
    stable = found.string_stable[tuple(cells.T)]
    require(not stable[peaks > 1 + 1e-6].any(), "a cell that the peer finds unstable is stable here")
    doubtful = cells[~stable & (peaks <= 1 + 1e-6)]
    if len(doubtful):
        peak = draw_map(peak=True).peak[tuple(doubtful.T)]
        require((peak < 1 + 1e-5).all(), "a cell that the peer finds stable is clearly unstable here")
    agreement = f"a cell; {PEER_CELLS - len(doubtful)} of {PEER_CELLS} verdicts alike"
    return speedup(work, peer, ours / found.valid.size, theirs / PEER_CELLS, target, agreement)


def bench_washout_map():
    axes = {"alpha": np.linspace(-10, 0, 300), "beta": np.linspace(0, 10, 300)}
    yield against_a_loop(
        "300 × 300 washout map",
        "a loop of `ct.tf`, `ct.poles` and `ct.linfnorm`",
        lambda **options: cf.stability_map(WASHOUT, axes, gap=15, **options),
        lambda alpha, beta: ct.tf([1 + beta, -alpha], [1, 1 - alpha, 1 + beta - alpha, -alpha]),
        2000,
    )


def bench_delay_map():
    law = cf.ACC(gap_gain=0.24, speed_gain=0.8, time_gap=1 / 0.6, delay=0.6)
    axes = {"gap_gain": np.linspace(0.01, 1, 100), "speed_gain": np.linspace(0, 1.5, 100)}
    num, den = ct.pade(0.6, 6)

    def pade_model(k1, k2):
        loop = np.polymul(num, [k2 + k1 / 0.6, k1])
        return ct.tf(np.polymul(num, [k2, k1]), np.polyadd(np.polymul(den, [1, 0, 0]), loop))

    work, peer = "100 × 100 map of ACC with delay", "that loop on Padé models of order 6"
    yield against_a_loop(work, peer, lambda **options: cf.stability_map(law, axes, **options), pade_model, 20)


def bench_users_law_map():
    axes = {"sensitivity": np.linspace(0.2, 3, 300), "gap": np.linspace(1, 30, 300)}
    (own, found), (built_in, wanted) = (timed(lambda x=x: cf.stability_map(x, axes)) for x in (UsersOVM(), cf.OVM()))
    require(np.array_equal(found.string_stable, wanted.string_stable), "the two laws' maps")
    yield Row("300 × 300 map of a user's law with an `if`", "`OVM`", own / built_in, 1.5, duration(own), at_most=True)


def bench_large_map_memory():
    script = """
import resource, numpy as np, ctrlflow as cf
axes = {"alpha": np.linspace(-10, 0, 2000), "beta": np.linspace(0, 10, 2000)}
cf.stability_map(cf.OVM(control=cf.Washout(-8, 4)), axes, gap=15)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
    # A process inherits its parent's peak, so a small one stands between.
    between = "import subprocess, sys; subprocess.run([sys.executable, '-c', sys.argv[1]], check=True)"
    output = subprocess.run([sys.executable, "-c", between, script], capture_output=True, check=True).stdout
    size = int(output) * (1 if sys.platform == "darwin" else 1024)
    yield Row("2000 × 2000 map, the process's memory", "1 GB", size / 1e9, 1, f"{size / 1e6:.0f} MB", at_most=True)


def bench_slider_redraw():
    plt.switch_backend("Agg")
    delayed = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.6, lag=0.5, delay=0.2)
    cases = {
        "washout with a ring of 20": (WASHOUT, {"beta": (1, 9), "alpha": (-10, -0.1)}, {"gap": 15, "ring": 20}),
        "ACC with a delay": (delayed, {"speed_gain": (0.2, 1.5), "time_gap": (0.5, 3)}, {}),
        "sampled ACC": (delayed.replace(period=0.1), {"speed_gain": (0.2, 1.5), "time_gap": (0.5, 3)}, {}),
    }
    for work, (law, bounds, options) in cases.items():
        seconds = mean_redraw(cf.explore(law, bounds, show=False, **options), *next(iter(bounds.items())))
        yield Row(f"A slider's redraw, {work}", "60 ms", seconds / 0.06, 1, duration(seconds), at_most=True)


def mean_redraw(view, name, ends):
    sweep = np.linspace(*ends, 40)
    return timed(lambda: [view.set(**{name: value}) for value in sweep])[0] / len(sweep)
