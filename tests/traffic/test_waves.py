import numpy as np
import pytest
from cases import CAR, JAMMING, MILANES, OROSZ
from scipy.optimize import brentq, root

import ctrlflow as cf

BANDO = cf.OVM(speed_scale=1, gap_scale=1, mid_gap=2)
SAMPLED = MILANES.replace(period=0.2, lag=0.1)


def one_jam(law, n, mean, swing, **options):
    gaps = mean + swing * np.where(np.arange(n) < n // 2, 1, -1)
    gaps += mean - gaps.mean()
    return cf.simulate_ring(law, n, initial_gaps=gaps, **options)


@pytest.mark.parametrize(
    ("n", "low", "high", "period"), [(100, 0.322743, 3.67726, 179.866), (20, 0.322816, 3.67718, 35.9731)]
)
def test_the_jam_of_the_optimal_velocity_ring(n, low, high, period):
    run = one_jam(BANDO, n, 2, 1.6, duration=2000)
    late, waves = run.window(1000), run.waves()
    assert (late.gap.min(), late.gap.max()) == pytest.approx((low, high), abs=1e-5)
    assert waves.period == pytest.approx(period, rel=1e-5) and not waves.growing
    assert (np.tanh(2) - waves.speed) / 2 == pytest.approx(0.555970, rel=1e-4)


def test_the_idm_jam_travels_as_on_real_roads():
    run = cf.simulate_ring(JAMMING, 25, length=500, vehicle_length=5, duration=6000)
    late, waves = run.window(3000), run.waves()
    assert (3.6 * waves.speed, waves.period) == pytest.approx((-13.0460, 43.2279), abs=2e-3)
    assert (late.speed.min(), late.speed.max()) == pytest.approx((1.51930, 15.2040), abs=2e-3)
    assert (late.gap.min(), late.gap.max()) == pytest.approx((3.92775, 27.4901), abs=2e-3)
    points = cf.simulate_ring(JAMMING, 25, length=375, duration=6000).waves()
    assert points.speed == pytest.approx(waves.speed + 5 * 25 / waves.period, abs=1e-3)


def test_small_waves_in_a_platoon_travel_at_the_phase_speed():
    omega = 0.3
    run = cf.simulate_platoon(
        MILANES, 6, leader=lambda t: 20 + 0.01 * np.sin(omega * t), duration=600, vehicle_length=5
    )
    waves, lag = run.window(200).waves(), -np.angle(MILANES.linearize()(1j * omega)) / omega
    assert waves.speed == pytest.approx(20 - (24 + 5) / lag, rel=2e-3)
    assert waves.period == pytest.approx(2 * np.pi / omega, rel=1e-4) and waves.growing


def test_growth_and_calm():
    assert cf.simulate_ring(cf.OVM(), 20, length=300, duration=50).waves().growing
    calm = cf.simulate_ring(cf.OVM(sensitivity=3), 5, length=75, duration=300).waves()
    assert not calm and calm.speed is None and not calm.growing
    with pytest.raises(ValueError, match="No wave"):
        calm.plot()


@pytest.mark.parametrize(
    ("speed", "edges", "kind"), [(10, (-13.0548, 8.20325), "absolute"), (3, (-17.1675, -6.15207), "upstream")]
)
def test_reference_edges(speed, edges, kind):
    found = cf.wave_spread(JAMMING, speed=speed, vehicle_length=5)
    assert 3.6 * np.array(found.edges) == pytest.approx(edges, abs=1e-4) and found.kind == kind


def test_where_the_kind_changes():
    change = brentq(lambda speed: cf.wave_spread(JAMMING, speed=speed, vehicle_length=5).edges[1], 4, 8, xtol=1e-6)
    assert change == pytest.approx(5.69290, abs=1e-5)
    assert [cf.wave_spread(JAMMING, speed=v).kind for v in (19.4, 19.41)] == ["downstream", "stable"]
    assert cf.wave_spread(JAMMING, speed=25).edges == ()


SAMPLED_MAP = SAMPLED.linearize()


def two_ahead(s):
    """The larger root of the recursion of a car that also hears the acceleration of the one two ahead."""
    near = 0.2 + 0.02 / s + 0.3 * s
    own = s**2 * (0.05 * s**2 + 0.4 * s + 1) * np.exp(0.1 * s) + near + 0.6 * (0.2 * s + 0.02)
    return max(np.roots([own, -near, -0.2 * s**2 * np.exp(-0.1 * s)]), key=abs)


@pytest.mark.parametrize(
    ("law", "gain"),
    [
        (
            OROSZ.replace(speed_gain=0.3, time_gap=1),
            lambda s: (0.24 + 0.3 * s) / (s**2 * np.exp(0.6 * s) + 0.24 + 0.54 * s),
        ),
        (SAMPLED, lambda s: SAMPLED_MAP(np.exp(0.2 * s))),
        (CAR.replace(time_gap=0.6, speed_gain=0.3, feedforward=0.2), two_ahead),
    ],
)
def test_each_edge_is_a_saddle_with_no_growth(law, gain):
    def conditions(x):
        s, c = complex(*x[:2]), x[2]
        slope = 1 + c * (gain(s + 1e-6) - gain(s - 1e-6)) / 2e-6 / gain(s)
        return slope.real, slope.imag, s.real + c * np.log(abs(gain(s)))

    verdict, gap = cf.string_stability(law, speed=20), law.equilibrium(speed=20).gap
    for edge, sign in zip(cf.wave_spread(law, speed=20).edges, (1, -1), strict=True):
        wanted = (20 - edge) / gap
        starts = [(sign * rate, verdict.peak_omega * share, wanted) for rate in (0.02, 0.1) for share in (0, 0.6, 1)]
        found = [root(conditions, start) for start in starts]
        assert min(abs(own.x[2] / wanted - 1) for own in found if abs(own.fun).max() < 1e-7) < 1e-6


def test_a_follower_that_is_unstable_by_itself_grows_wherever_it_is():
    found = cf.wave_spread(OROSZ.replace(delay=2), speed=20)
    assert found.edges[1] == 20 and found.edges[0] < 20


@pytest.mark.parametrize(
    ("n", "unstable", "jams"),
    [(20, (1.136257, 2.863743), (0.790201, 3.209799)), (100, (1.119325, 2.880675), (0.450772, 3.549228))],
)
def test_the_folds(n, unstable, jams):
    found = cf.jam_range(BANDO, n, (0.2, 4))
    assert found.unstable == [pytest.approx(unstable, abs=1e-6)]
    assert found.jams == [pytest.approx(jams, abs=0.005)]


def test_jams_are_found_where_no_gap_within_the_bounds_is_unstable():
    found = cf.jam_range(BANDO, 20, (2.9, 4))
    assert found.unstable == [] and found.jams == [pytest.approx((2.9, 3.209799), abs=0.005)]


def test_a_stable_linear_law_holds_no_jam():
    found = cf.jam_range(cf.ACC(gap_gain=0.2, speed_gain=0.8, time_gap=1.5), 30, (1, 40))
    assert found.unstable == found.jams == [] and "No jam" in str(found)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cf.jam_range(BANDO, 1, (1, 2)), "n=1"),
        (lambda: cf.jam_range(BANDO, 5000, (1, 2)), "over the limit"),
        (lambda: cf.jam_range(BANDO, 20, (2, 1)), "low below high"),
        (lambda: cf.jam_range(JAMMING, 20, (0.1, 1)), "No value of gap"),
        (lambda: cf.wave_spread(JAMMING), "gap|speed"),
        (lambda: cf.wave_spread(JAMMING, speed=10, vehicle_length=-1), "vehicle_length=-1"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
