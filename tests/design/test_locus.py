import control as ct
import numpy as np
import pytest
from scipy.special import lambertw

import ctrlflow as cf

s = ct.tf("s")
ACC = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, lag=0.5)


def test_each_branch_keeps_to_one_branch_of_lamberts_w():
    delays = np.linspace(0.5, 9, 18)
    locus = cf.root_locus(cf.RelativeSpeed(time_constant=1), "delay", delays)
    branches = {k: lambertw(-delays, k) / delays for k in range(-6, 6)}
    assert locus.poles.shape[1] >= 4
    for path in locus.poles.T:
        seen = np.isfinite(path)
        assert any(np.allclose(path[seen], own[seen], atol=1e-7) for own in branches.values())
    np.testing.assert_allclose(locus.crossings, [(np.pi / 2, 1), (5 * np.pi / 2, 1)], rtol=1e-7)
    assert np.array_equal(locus.stable, delays < np.pi / 2)


def test_a_rational_loop_is_python_controls():
    loop, gains = (s + 3) / (s * (s + 1) * (s + 2) * (s + 8)), np.linspace(0.5, 200, 40)
    locus = cf.root_locus(lambda k: ct.feedback(k * loop), "k", gains)
    theirs = ct.root_locus_map(loop, gains).loci
    assert abs(locus.poles[:, :, None] - theirs[:, None]).min(2).max() < 1e-8
    gain, _, omega, _ = ct.margin(loop)
    np.testing.assert_allclose(locus.crossings, [(gain, omega)], rtol=1e-7)


@pytest.mark.parametrize(("period", "crossing"), [(None, (0.943068, 0.948948)), (0.1, (0.893407, 0.948661))])
@pytest.mark.parametrize("direction", [1, -1])
def test_a_delay_crosses_at_the_reference_delay_margin(period, crossing, direction):
    locus = cf.root_locus(ACC.replace(period=period), "delay", np.linspace(0, 1.2, 13)[::direction])
    np.testing.assert_allclose(locus.crossings, [crossing], rtol=2e-5)
    assert ("becomes unstable" if direction > 0 else "becomes stable") in str(locus)


def test_the_operating_point_crosses_out_and_back():
    law = cf.OVM(delay=0.8)
    ends = [value for value, _ in cf.root_locus(law, "gap", np.linspace(5, 25, 11)).crossings]
    assert len(ends) == 2 and sum(ends) == pytest.approx(30)
    assert ct.poles(law.linearize(gap=ends[0]))[0].real == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "values", "text"),
    [
        ("delay", [1], "from 2 to"),
        ("delay", [0, 2, 1], "increas"),
        ("delay", [-1, 1], "no poles at delay=-1"),
        ("dealy", [0, 1], "delay"),
    ],
)
def test_bad_input(name, values, text):
    with pytest.raises((ValueError, TypeError), match=text):
        cf.root_locus(ACC, name, values)
