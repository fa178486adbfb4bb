"""A whole process on an empty cache, imports included, against one that only imports python-control."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench_recordings import logged
from harness import Row, duration

RING = "cf.simulate_ring(cf.OVM(), 20, length=300, duration=200)"
PLATOON = """
law = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, delay=0.2, link_delay=0.05, saturation=(-6, 2))
cf.simulate_platoon(law, 5, leader=([5, 9, 60], [25, 13, 13]))
"""
MAP = """
grid = {"alpha": np.linspace(-10, -0.1, 300), "beta": np.linspace(0, 10, 300)}
cf.stability_map(cf.OVM(control=cf.Washout(alpha=-8, beta=4)), grid, gap=15)
"""


def seconds(*arguments):
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"CTRLFLOW_CACHE_DIR": cache}
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], env=settings, capture_output=True, check=True)
        return time.perf_counter() - start


def first(work, target, *arguments):
    ours, theirs = map(min, zip(*((seconds(*arguments), seconds("-c", "import control")) for _ in range(3))))
    detail = f"{duration(ours)} against {duration(theirs)}"
    return Row(work, "`import control`", ours / theirs, target, detail, at_most=True)


def bench_first_run():
    for work, script in {
        "The first simulation: an OVM ring of 20, 200 s": RING,
        "The first simulation: 5 CACC cars with delays and a saturation, 60 s": PLATOON,
        "The first map: washout, 300 × 300": MAP,
    }.items():
        yield first(work, 4, "-c", f"import numpy as np, ctrlflow as cf\n{script}")
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        logged(5, 540).to_pandas().to_csv(log, index=False)
        yield first("The first `ctrlflow assess`: 6 cars, 9 min", 8, "-m", "ctrlflow", "assess", str(log))
