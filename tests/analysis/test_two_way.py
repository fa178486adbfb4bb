"""Lines in which vehicles read those behind them, against closed forms and the assembled equations."""

from collections import Counter

import control as ct
import numpy as np
import pytest
from cases import DRIVER, OMEGA, at, gain, swing
from scipy.optimize import brentq

import ctrlflow as cf

COASTING = cf.ACC(gap_gain=0, speed_gain=0, time_gap=0)


def bidirectional(n, eps=0.0, speed_eps=None, **stages):
    """Double integrators with k = 1 and b = 0.5. The last has the front term only."""
    speed_eps = eps if speed_eps is None else speed_eps
    front = cf.ACC(gap_gain=1 + eps, speed_gain=0.5 * (1 + speed_eps), time_gap=0, **stages)
    back = [eps - 1, 0.5 * (speed_eps - 1), 0.5 * (1 - speed_eps)]
    both = front.replace(control=ct.ss([], [], [], [back], inputs=["gap_behind[1]", "v", "v_behind[1]"]))
    return [both] * (n - 1) + [front]


def absolute(n, eps):
    """The same, damped by each car's own speed against the head's."""
    links = [ct.ss([], [], [], [[w, -0.5]], inputs=["gap_behind[1]", "v"]) for w in (eps - 1, 0)]
    both, last = (cf.ACC(gap_gain=1 + eps, speed_gain=0, time_gap=0, control=link) for link in links)
    return [both] * (n - 1) + [last.replace(control=ct.ss([], [], [], -0.5, inputs="v"))]


def smallest_eigenvalue(n, eps):
    ratio = np.sqrt((1 + eps) / (1 - eps))
    phi = brentq(lambda x: ratio * np.sin((n + 1) * x) - np.sin(n * x), 1e-9, np.pi / (n + 0.5), xtol=1e-17)
    return 2 - 2 * np.sqrt(1 - eps**2) * np.cos(phi)


@pytest.mark.parametrize(
    ("eps", "n", "relative", "by_own_speed"),
    [
        (0, 10, -0.00558459, -0.0495963),
        (0, 100, -6.10715e-5, -0.000489051),
        (0, 1000, -6.16234e-7, -4.92992e-6),
        (0.1, 10, -0.0119111, -0.128116),
        (0.1, 100, -0.00270836, -0.0226972),
        (0.1, 200, -0.00256174, None),
        (0.1, 400, -0.00252085, None),
        (0.1, 1000, -0.00250869, -0.0209470),
        (0.4, 100, -0.0419560, None),
    ],
)
def test_the_slowest_pole(eps, n, relative, by_own_speed):
    verdict = cf.string_stability(bidirectional(n, eps))
    assert verdict.plant_stable and not verdict
    assert verdict.growth_rate == pytest.approx(relative, rel=5e-6)
    assert verdict.growth_rate == pytest.approx(-smallest_eigenvalue(n, eps) / 4, rel=1e-8)
    if by_own_speed:
        assert cf.string_stability(absolute(n, eps)).growth_rate == pytest.approx(by_own_speed, rel=5e-6)


@pytest.mark.parametrize("n", [10, 40, 100])
def test_following_alone_keeps_its_repeated_pole(n):
    assert cf.string_stability([bidirectional(1)[0]] * n).growth_rate == pytest.approx(-0.25)


TOPOLOGIES = {
    "PF": lambda i: {1},
    "PLF": lambda i: {1, i},
    "TPF": lambda i: {1, min(2, i)},
    "TPLF": lambda i: {1, min(2, i), i},
    "BD": lambda i: {1, -1},
    "BDL": lambda i: {1, -1, i},
}


def topology(name, k2, n=10):
    def seen(what, k):
        return f"{what}_{'ahead' if k > 0 else 'behind'}[{abs(k)}]" if k else what

    def car(heard):
        gains = Counter()
        for k in heard:
            gains.update({seen("gap", j): np.sign(k) for j in range(min(k, 0), max(k, 0))})
            gains.update({seen("v", k): k2, "v": -k2, seen("a", k): 1, "a": -1})
        return COASTING.replace(lag=0.5, control=ct.ss([], [], [], [list(gains.values())], inputs=list(gains)))

    return [car(TOPOLOGIES[name](i) - ({-1} if i == n else set())) for i in range(1, n + 1)]


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_the_six_topologies_of_zheng_and_others(name):
    least, margins = (0.489075, (0.0166909, -0.0208766)) if name == "BD" else (0.25, (0.580357, -0.0120530))
    found = [-cf.string_stability(topology(name, k2)).growth_rate for k2 in (2, 0.2)]
    assert found == pytest.approx(margins, rel=5e-6)
    settles = [cf.string_stability(topology(name, least + change)).plant_stable for change in (-1e-6, 1e-6)]
    assert settles == [False, True]
    line = topology(name, 2)
    np.testing.assert_allclose(gain(cf.string_stability(line), OMEGA), abs(at(cf.platoon(line))[9, 0]), rtol=1e-8)


def seiler(n, both_ways):
    num, den = [2, 1], [0.05, 1]
    front = COASTING.replace(lag=0.1, control=ct.tf(num, den, inputs="gap"))
    both = front.replace(control=ct.tf([[num, np.negative(num)]], [[den, den]], inputs=["gap", "gap_behind[1]"]))
    return [both if both_ways else front] * (n - 1) + [front]


def largest_gain_to_the_gaps(line, near):
    n = len(line)
    system = cf.platoon(line, controlled=range(1, n + 1))[n:, 1:]
    # With the tail's states first, pivoting never mixes the small swings at the head with the huge ones behind.
    a, b, c = system.A[::-1, ::-1], system.B[::-1], system.C[:, ::-1]
    for _ in range(4):
        sizes = np.linalg.norm(c @ np.linalg.solve(1j * near[:, None, None] * np.eye(len(a)) - a, b), 2, axis=(1, 2))
        best = np.clip(sizes.argmax(), 1, len(near) - 2)
        near = np.linspace(near[best - 1], near[best + 1], 21)
    return sizes.max()


@pytest.mark.parametrize(
    ("n", "integrators", "lagged"),
    [
        (5, (62.0405, 57.4817, 8.84722, 24.7498), (2.59670, 1.41094, 2.60108, 6.84825)),
        (10, (3849.03, 3530.79, 16.9848, 89.5947), (6.74285, 4.06694, 4.69799, 24.3634)),
        (20, (1.48150e7, 1.35219e7, 33.2142, 340.871), (45.4660, 28.2506, 9.03108, 92.2732)),
        (40, (2.19484e14, 1.99833e14, 65.6464, 1329.77), (2067.16, 1277.63, 17.7696, 359.541)),
    ],
)
def test_peak_gains_to_the_last_car_and_to_all_gaps(n, integrators, lagged):
    lines = [bidirectional(1) * n, bidirectional(n), seiler(n, False), seiler(n, True)]
    found = []
    for line in lines:
        verdict = cf.string_stability(line)
        found += [verdict.peak, largest_gain_to_the_gaps(line, verdict.peak_omega * np.linspace(0.5, 1.5, 41))]
    assert found == pytest.approx([*integrators, *lagged], rel=6e-6)


@pytest.mark.parametrize(
    "line",
    [
        bidirectional(6, 0.2, delay=0.05, lag=0.05),
        bidirectional(6, 0.1, 0.3),
        bidirectional(4, 0.1, 0.3, delay=0.05),
        [DRIVER, *bidirectional(3, 0.3, lag=0.1)[:2], DRIVER, DRIVER],
        [bidirectional(2, 0.5)[0], cf.RelativeSpeed(time_constant=0.4), DRIVER.replace(delay=0)],
    ],
)
def test_against_the_composed_model_and_a_run(line):
    verdict, system = cf.string_stability(line, speed=20), cf.platoon(line, speed=20)
    n, omega = len(line), np.geomspace(0.01, 10, 4000)
    assert verdict.growth_rate == pytest.approx(ct.poles(system).real.max(), rel=1e-6)
    np.testing.assert_allclose(gain(verdict, OMEGA), abs(at(system)[n - 1, 0]), rtol=1e-8)
    np.testing.assert_allclose(verdict.peaks, abs(at(system, omega)[:n, 0]).max(1).clip(1), rtol=5e-4)
    np.testing.assert_allclose(swing(line, 0.77, 20, settle=700), abs(system(0.77j)[:n, 0]), rtol=2e-3)


@pytest.mark.parametrize("speed_eps", [0.2, 0.4])
def test_sampled_vehicles(speed_eps):
    line = bidirectional(5, 0.2, speed_eps, period=0.1, delay=0.03)
    verdict, poles = cf.string_stability(line), ct.poles(cf.platoon(line))
    assert verdict.growth_rate == pytest.approx(np.log(abs(poles).max()) / 0.1, rel=1e-7)
    assert verdict.peak == pytest.approx(swing(line, verdict.peak_omega, 20, settle=600)[-1], rel=1e-3)


def test_a_delay_that_unsettles_only_the_quickest_mode():
    # Each mode is s² + λ(1 + s/2)·e^(−sτ), which crosses the axis where τ·ω = arctan(ω/2).
    largest = 2 - 2 * np.cos(39 * np.pi / 41)
    omega = brentq(lambda w: w**2 - largest * np.hypot(1, w / 2), 1, 10)
    limit = np.arctan(omega / 2) / omega
    settles = [cf.string_stability(bidirectional(20, delay=limit * k)).plant_stable for k in (1 - 1e-6, 1 + 1e-6)]
    assert settles == [True, False]


def test_a_line_that_nothing_ties_to_its_head_never_settles():
    link = ct.ss([], [], [], [[-1, -0.5, 0.5]], inputs=["gap_behind[1]", "v", "v_behind[1]"])
    assert not cf.string_stability([COASTING.replace(control=link), *bidirectional(7)]).plant_stable


def test_a_two_way_line_can_be_string_stable():
    front = cf.ACC(gap_gain=0.2, speed_gain=0.8, time_gap=2)
    both = front.replace(control=ct.ss([], [], [], [[-0.1, 0.1]], inputs=["v", "v_behind[1]"]))

    def line(time_gap):
        return [both.replace(time_gap=time_gap)] * 5 + [front.replace(time_gap=time_gap)]

    ((low, _),) = cf.stable_range(line, "time_gap", (0.5, 3), samples=12)
    peaks = [abs(at(cf.platoon(line(low * k)), np.geomspace(1e-3, 5, 500))[5, 0]).max() for k in (0.999, 1.001)]
    assert peaks[0] > 1 > peaks[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cf.string_stability(bidirectional(3)[:2]), "Follower 2 of 2 .* beyond the tail"),
        (lambda: cf.platoon(bidirectional(3)[:2]), "beyond the tail"),
        (lambda: cf.string_stability(bidirectional(2)[0]), "a list that ends with a law that doesn't look behind"),
        (lambda: cf.max_ring_size(bidirectional(2)[0]), "ring_stability for each size"),
        (lambda: cf.string_stability(bidirectional(150, 0.4, 0.41)), "slowest pole is lost in rounding"),
        (lambda: cf.string_stability(bidirectional(1000, 0.1, 0.2)), "over the limit"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
