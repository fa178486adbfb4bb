"""The short way to a small loop's roots, against the general way and against Lambert's W."""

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


def test_the_first_try_finds_what_the_general_way_does():
    rng, tried = np.random.default_rng(0), 0
    for _ in range(200):
        n, k, count = rng.integers(1, 5), rng.integers(1, 3), int(rng.integers(1, 5))
        parts = (rng.normal(size=shape) * 10 ** rng.uniform(-1.5, 0.5) for shape in ((n, n), (n, k), (k, n)))
        system = loop(*parts, 10 ** rng.uniform(-2, 0.3, k))
        if first := roots._at_first_try(system, count, -0.3):
            (wanted,), (line,) = roots.batch_roots(roots._members(system, None), count, -0.3)
            assert first[1] == pytest.approx(line)
            assert np.sort(first[0]) == pytest.approx(np.sort(wanted[np.isfinite(wanted)]), rel=1e-10)
            tried += 1
    assert tried > 50


@pytest.mark.parametrize(
    "system",
    [loop(0, 1, -40, [1]), loop(0, 1, -1, [1e-12]), loop([[0, 30], [-30, 0.1]], [[0], [1]], [[0.1, 0]], [1])],
    ids=["high gain", "tiny delay", "fast unstable mode"],
)
def test_the_first_try_declines_what_its_model_cannot_reach(system):
    assert roots._at_first_try(system, 1, -1e-9) is None
