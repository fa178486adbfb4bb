"""A delayed loop's roots, against Lambert's W and a long Padé model."""

import numpy as np
import pytest
from scipy.special import lambertw

from ctrlflow.linear import roots
from ctrlflow.linear.realisation import Realisation


def loop(a, b, c, delays):
    matrices = (np.array(x, float, ndmin=2) for x in (a, b, c))
    return Realisation(*matrices, np.zeros((len(delays), len(delays))), np.array(delays, float))


@pytest.mark.parametrize("gain", [0.1, 1, np.pi / 2 - 1e-9, np.pi / 2 + 1e-9, 5, 40])
def test_a_delayed_integrator(gain):
    found = roots.rightmost_roots(loop(0, 1, -gain, [1]), 2)
    wanted = lambertw(-gain, np.arange(-30, 30), tol=1e-15)
    wanted = wanted[wanted.real >= min(found.real.min(), 0) - 1e-12]
    assert len(found) == len(wanted) >= 2
    assert abs(found[:, None] - wanted).min(0).max() < 1e-12


@pytest.mark.parametrize(
    "system",
    [loop(0, 1, -40, [1]), loop(0, 1, -1, [1e-12]), loop([[0, 30], [-30, 0.1]], [[0], [1]], [[0.1, 0]], [1])],
    ids=["high gain", "tiny delay", "fast unstable mode"],
)
def test_roots_that_a_short_pade_model_cannot_reach(system):
    found = roots.rightmost_roots(system, 1)
    assert abs(np.linalg.det(system.characteristic(found))).max() < 1e-9
    assert found[0].real == pytest.approx(np.linalg.eigvals(system.pade(60, 1e-9).a).real.max(), abs=1e-6)
