"""The kernels give the same numbers as plain Python."""

import os
import pickle
import subprocess
import sys

from numpy.testing import assert_allclose

SCRIPT = """
import ctrlflow as cf
road = cf.Freeway(lengths=[0.5, 0.8, 0.45], on_ramps=[2], off_ramps=[1])
flows = dict(steps=60, initial_density=[20, 0, 105], inflow=1800, on_ramp_flow={2: 900}, off_ramp_flow={1: 900})
control = cf.Backstepping(20, command_limit=30)
runs = [cf.simulate_freeway(road, control=each, **flows) for each in (None, control, control.nlsys(road))]
road = cf.Metanet(lanes=[3, 3, 3, 3, 2, 2], off_ramps={1: 0.1})
flows = dict(steps=12, initial_density=[20, 0, 180, 30, 40, 40], inflow=5000, on_ramp_flow={4: 1500})
controls = None, cf.Alinea(queue_limit=5), cf.FreewayMPC(horizon=2, moves=1)
runs += [cf.simulate_freeway(road, control=each, **flows) for each in controls]
plant = road.linearize(3000, on_ramp_flow={4: 500}, controlled=True).A
"""


def test_runs_without_the_compiler_agree():
    code = SCRIPT + "import pickle, sys; pickle.dump((runs, plant), sys.stdout.buffer)"
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code], env=environment, stdout=subprocess.PIPE
    )
    exec(SCRIPT, compiled := {})
    runs, plant = pickle.loads(plain.stdout)
    assert_allclose(plant, compiled["plant"], atol=1e-9)
    for ours, theirs in zip(runs, compiled["runs"], strict=True):
        assert_allclose(ours.to_pandas(), theirs.to_pandas(), atol=1e-9)
        assert ours.limits == theirs.limits
