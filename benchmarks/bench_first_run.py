"""A whole process on an empty cache, imports included, against one that only imports python-control."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bench_recordings import REAL_LOG, logged
from harness import Row, duration

RING = "cf.simulate_ring(cf.OVM(), 20, length=300, duration=200)"
PLATOON = """
law = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1, delay=0.2, link_delay=0.05, saturation=(-6, 2))
cf.simulate_platoon(law, 5, leader=([5, 9, 60], [25, 13, 13]))
"""
MAPS = {
    "washout": """
axes = {"alpha": np.linspace(-10, 0, 300), "beta": np.linspace(0, 10, 300)}
cf.stability_map(cf.OVM(control=cf.Washout(-8, 4)), axes, gap=15)
""",
    "washout with a ring's growth rate": """
axes = {"alpha": np.linspace(-10, -0.1, 200), "beta": np.linspace(0, 10, 200)}
cf.stability_map(cf.OVM(control=cf.Washout(-8, 4)), axes, gap=15, ring=20, growth_rate=True)
""",
    "ACC with delay": """
axes = {"gap_gain": np.linspace(0.01, 1, 100), "speed_gain": np.linspace(0, 1.5, 100)}
cf.stability_map(cf.ACC(gap_gain=0.24, speed_gain=0.8, time_gap=1 / 0.6, delay=0.6), axes)
""",
    "a connected car": """
from own_laws import Connected
car = Connected(drivetrain=ct.tf(1, [0.05, 0.4, 1]) * cf.delay(0.1), saturation=(-6, 2))
human = cf.IDM(desired_speed=33, time_gap=1.4, standstill_gap=2, max_accel=1, comfort_brake=2, delay=0.5)
axes = {"feedforward": np.linspace(0, 1, 200), "latency": np.linspace(0, 2, 200)}
cf.stability_map(car, axes, ahead=[human, human], speed=20)
""",
}


def seconds(*arguments):
    with tempfile.TemporaryDirectory() as cache:
        settings = {"cwd": Path(__file__).parent, "env": os.environ | {"CTRLFLOW_CACHE_DIR": cache}}
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], capture_output=True, check=True, **settings)
        return time.perf_counter() - start


def first(work, target, *arguments):
    ours, theirs = map(min, zip(*((seconds(*arguments), seconds("-c", "import control")) for _ in range(3))))
    detail = f"{duration(ours)} against {duration(theirs)}"
    return Row(work, "`import control`", ours / theirs, target, detail, at_most=True)


def bench_first_run():
    scripts = {
        "The first simulation: an OVM ring of 20, 200 s": RING,
        "The first simulation: 5 CACC cars with delays and a saturation, 60 s": PLATOON,
    } | {f"The first map: {name}": script for name, script in MAPS.items()}
    for work, script in scripts.items():
        yield first(work, 4, "-c", f"import control as ct, numpy as np, ctrlflow as cf\n{script}")
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log.csv")
        logged(5, 540).to_pandas().to_csv(log, index=False)
        yield first("The first `ctrlflow assess`: 6 cars, 9 min", 8, "-m", "ctrlflow", "assess", str(log))
    if REAL_LOG.is_file():
        yield first("The first `ctrlflow assess`: 6 real cars, 9 min", 8, "-m", "ctrlflow", "assess", str(REAL_LOG))
