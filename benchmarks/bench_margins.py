import control as ct
import numpy as np
from harness import require, speedup, timed

import ctrlflow as cf

PLANT, DELAY = ct.tf([1.022, 0.23], [0.5, 1, 0, 0]), 0.2
OMEGA = np.geomspace(0.01, 100, 1000)  # enough for the disk margin to 1e-5


def bench_margins():
    loop, rational = cf.delay(DELAY) * PLANT, ct.tf(*ct.pade(DELAY, 8)) * PLANT
    ours, found = timed(lambda: cf.margins(loop))
    theirs, (classical, disk) = timed(lambda: (ct.stability_margins(rational), ct.disk_margins(rational, OMEGA)))
    ratios = np.divide([found.gain, found.phase, 1 / found.peak_sensitivity, found.disk], [*classical[:3], disk[0]])
    error = abs(ratios - 1).max()
    require(error < 1e-4, error)
    work, peer = "Margins of a delayed loop", "`ct.stability_margins` and `ct.disk_margins` on a Padé model of order 8"
    yield speedup(work, peer, ours, theirs, 1, f"within {error:.0e}")
