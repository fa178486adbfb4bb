import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from harness import require, speedup, timed

import ctrlflow as cf

CARS, CAR_LENGTH, GAP, STEP, STEPS = 1000, 5.0, 15.0, 0.1, 1000
LAW = cf.IDM(desired_speed=30, time_gap=1, standstill_gap=2, max_accel=1, comfort_brake=1.5)
EDGE = CARS * (GAP + CAR_LENGTH) / 4
FRONTS = CAR_LENGTH + 1 + (GAP + CAR_LENGTH) * np.arange(CARS) + 10 * np.sin(np.arange(CARS) * np.pi / 50) ** 2


def write_scenario(folder, speed):
    import sumo

    corners = [(0, 0), (EDGE, 0), (EDGE, EDGE), (0, EDGE)]
    nodes = "".join(f'<node id="n{i}" x="{x}" y="{y}"/>' for i, (x, y) in enumerate(corners))
    edges = "".join(f'<edge id="e{i}" from="n{i}" to="n{(i + 1) % 4}" speed="30" length="{EDGE}"/>' for i in range(4))
    (folder / "nodes.xml").write_text(f"<nodes>{nodes}</nodes>")
    (folder / "edges.xml").write_text(f"<edges>{edges}</edges>")
    build = ["-n", "nodes.xml", "-e", "edges.xml", "-o", "net.xml", "--no-internal-links", "--xml-validation", "never"]
    subprocess.run([Path(sumo.SUMO_HOME) / "bin/netconvert", *build], cwd=folder, check=True, capture_output=True)
    kind = (
        f'<vType id="idm" carFollowModel="IDM" accel="1" decel="1.5" tau="1" minGap="2" maxSpeed="30" delta="4" '
        f'length="{CAR_LENGTH}" speedDev="0" stepping="{STEP}"/>'
    )
    routes = "".join(f'<route id="r{i}" edges="{" ".join(f"e{(i + k) % 4}" for k in range(4))}"/>' for i in range(4))
    cars = "".join(
        f'<vehicle id="{i}" type="idm" route="r{int(x // EDGE)}" depart="0" departPos="{x % EDGE}" '
        f'departSpeed="{speed}" insertionChecks="none"/>'
        for i, x in enumerate(FRONTS)
    )
    (folder / "routes.xml").write_text(f"<routes>{kind}{routes}{cars}</routes>")


def run_sumo(folder):
    """The time of the steps alone, and the last speeds from front to back."""
    import libsumo

    options = ["--step-length", str(STEP), "--step-method.ballistic", "--no-step-log", "--xml-validation", "never"]
    libsumo.start(["sumo", "-n", str(folder / "net.xml"), "-r", str(folder / "routes.xml"), *options])
    libsumo.simulationStep()  # inserts the cars
    start = time.perf_counter()
    libsumo.simulationStep((STEPS + 1) * STEP)
    seconds = time.perf_counter() - start
    speeds = np.array([libsumo.vehicle.getSpeed(str(i)) for i in reversed(range(CARS))])
    libsumo.close()
    return seconds, speeds


def bench_idm_ring():
    speed = LAW.equilibrium(gap=GAP).speed
    gaps = (np.diff(FRONTS, append=FRONTS[0] + 4 * EDGE) - CAR_LENGTH)[::-1]
    with tempfile.TemporaryDirectory() as name:
        write_scenario(Path(name), speed)
        theirs, wanted = min((run_sumo(Path(name)) for _ in range(3)), key=lambda run: run[0])
    timing = {"duration": STEPS * STEP, "step": STEP, "output_step": STEPS * STEP}
    ours, run = timed(lambda: cf.simulate_ring(LAW, CARS, initial_gaps=gaps, initial_speeds=speed, **timing))
    # SUMO's scheme is of first order, so it follows the wave only roughly.
    error, wave = abs(run.speed[:, -1] - wanted).max(), np.ptp(run.speed[:, -1])
    require(error < 0.02 * wave, f"{error} m/s in a wave of {wave} m/s")
    detail = f"{CARS * STEPS / ours / 1e6:.0f} million vehicle-steps a second; speeds within {error:.0e} m/s"
    yield speedup("IDM ring, 1,000 cars, 1,000 steps of 0.1 s", "libsumo, same step", ours, theirs, 20, detail)
