"""A law with a state, a radio and a drivetrain, in every tool, against its equations written out."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import control as ct
import numpy as np
import pytest
from cases import CAR, DRIVER, DRIVETRAIN, OMEGA, PLOEG, at, gain, swing
from matplotlib.text import Text
from own_laws import Connected, OwnCACC
from scipy.optimize import newton

import ctrlflow as cf

CALM = DRIVER.replace(time_gap=1, max_accel=2)


def couplings(s, car=CAR):
    """v = first·v_lead + second·(the speed two ahead), and the loop."""
    drive = np.exp(-0.1 * s) / (0.05 * s**2 + 0.4 * s + 1)
    spacing = car.gap_gain + car.integral_gain / s
    loop = drive * (spacing * (1 / s + car.time_gap) + car.speed_gain) / s
    first = drive * (spacing / s + car.speed_gain) / s / (1 + loop)
    return first, drive * car.feedforward * np.exp(-car.latency * s) / (1 + loop), loop


def largest_root(omega, car=CAR):
    first, second, _ = couplings(1j * omega, car)
    spread = np.sqrt(first**2 + 4 * second)
    return np.maximum(abs(first + spread), abs(first - spread)) / 2


def behind(human, omega, car=CAR):
    first, second, _ = couplings(1j * omega, car)
    ahead = at(human.linearize(speed=20), omega)
    return abs(first * ahead**2 + second * ahead)


def test_the_equilibrium_and_the_loop():
    assert CAR.equilibrium(speed=20).gap == pytest.approx(26)
    assert CAR.equilibrium(gap=26).speed == pytest.approx(20)
    first, second, loop = couplings(1j * OMEGA)
    np.testing.assert_allclose(at(CAR.loop()), loop, rtol=1e-9)
    np.testing.assert_allclose(at(CAR.plant())[0, 0], first + second, rtol=1e-9)
    np.testing.assert_allclose(at(CAR.replace(feedforward=0).linearize()), first, rtol=1e-9)
    with pytest.raises(ValueError, match=r"acceleration of the vehicle 2 ahead.*string_stability, ring_stability"):
        CAR.linearize()


@pytest.mark.parametrize("changes", [{}, {"feedforward": 0.9}, {"latency": 1.5}, {"time_gap": 0.5}])
def test_an_endless_line_grows_by_the_largest_root(changes):
    car, omega = CAR.replace(**changes), np.geomspace(1e-3, 30, 20_000)
    verdict, wanted = cf.string_stability(car, speed=20), largest_root(omega, car)
    np.testing.assert_allclose(gain(verdict, OMEGA), largest_root(OMEGA, car), rtol=1e-9)
    assert verdict.stable == (wanted.max() < 1)
    assert verdict.peak == pytest.approx(max(wanted.max(), 1), rel=1e-6)


def test_head_to_tail_in_theory_and_in_simulation():
    line = [DRIVER, DRIVER, CAR]
    verdict = cf.string_stability(line, speed=20)
    np.testing.assert_allclose(gain(verdict, OMEGA), behind(DRIVER, OMEGA), rtol=1e-9)
    assert verdict.peaks[-1] == verdict.peak == pytest.approx(behind(DRIVER, np.linspace(0.01, 1, 9000)).max())
    assert verdict.growth_rate == pytest.approx(cf.platoon(line, speed=20).poles().real.max(), abs=1e-7)
    np.testing.assert_allclose(abs(at(cf.platoon(line, speed=20))[2, 0]), behind(DRIVER, OMEGA), rtol=1e-8)
    assert swing(line, 0.77, 20)[-1] == pytest.approx(behind(DRIVER, 0.77), rel=1e-4)


def test_a_thousand_in_line_overflow_nothing():
    car = CAR.replace(feedforward=0.9)
    long, endless = cf.string_stability([car] * 1000), cf.string_stability(car)
    assert np.log(long.peak) / 1000 == pytest.approx(np.log(endless.peak), rel=0.02)
    assert cf.string_stability([CAR.replace(time_gap=2)] * 1000)


def test_rings_against_the_characteristic_equation_and_a_run():
    car = CAR.replace(time_gap=0.5)
    size = cf.max_ring_size(car, speed=20)
    assert [cf.ring_stability(car, n).stable for n in range(2, size + 2)] == [True] * (size - 1) + [False]
    verdict = cf.ring_stability(car, 12, gap=12)
    turn = np.exp(-2j * np.pi * verdict.wavenumber / 12 * np.sign(verdict.poles[0].imag))

    def miss(s):
        first, second, _ = couplings(s, car)
        return min((first * z + second * z**2 - 1 for z in (turn, 1 / turn)), key=abs)

    assert newton(miss, verdict.poles[0] + 0.001) == pytest.approx(verdict.poles[0], abs=1e-8)
    run = cf.simulate_ring(car, 12, length=144, duration=300, initial_speeds=20 + 1e-7 * np.eye(12)[0])
    growth = np.polyfit(run.time[2000:], np.log(run.speed[:, 2000:].std(0)), 1)[0]
    assert growth == pytest.approx(verdict.growth_rate, rel=0.02)


def test_a_mixed_ring_against_its_composed_model():
    mix = [DRIVER.replace(delay=0), Connected(lag=0.3, latency=0), PLOEG.replace(link_delay=0)] * 2
    poles = ct.poles(cf.ring(mix, reduced=True, speed=20))
    assert cf.ring_stability(mix, speed=20).growth_rate == pytest.approx(poles.real.max(), rel=1e-8)


def test_the_least_share_against_a_long_ring():
    share = cf.min_share(CAR, DRIVER, speed=20)

    def longest_wave(count):
        """ln|gain| over a thousand vehicles, from the recursion."""
        omega = np.array([0.005])
        first, second, _ = couplings(1j * omega)
        human, speeds = at(DRIVER.linearize(speed=20), omega), [1, 1]
        for is_car in np.tile(np.diff(np.arange(1001) * count // 1000), 2):
            speeds.append(first * speeds[-1] + second * speeds[-2] if is_car else human * speeds[-1])
        return np.log(abs(speeds[-1] / speeds[-1001]))

    assert longest_wave(round(1000 * share)) < 0 < longest_wave(round(1000 * share) - 5)


@pytest.mark.parametrize("ahead", [None, [CALM, CALM]])
def test_a_map_against_the_formula(ahead):
    axes = {"feedforward": np.linspace(0, 1.5, 16), "latency": np.linspace(0, 2, 11)}
    found, omega = cf.stability_map(CAR, axes, ahead=ahead, speed=20), np.geomspace(1e-3, 40, 3000)
    human = at(CALM.linearize(speed=20), omega)
    wanted = np.zeros_like(found.string_stable)
    for i, j in np.ndindex(wanted.shape):
        car = CAR.replace(feedforward=axes["feedforward"][i], latency=axes["latency"][j])
        first, second, _ = couplings(1j * omega, car)
        wanted[i, j] = (abs(first * human**2 + second * human) if ahead else largest_root(omega, car)).max() < 1
    assert 10 < wanted.sum() < wanted.size - 10
    assert np.array_equal(found.string_stable, wanted)
    with ThreadPoolExecutor(2) as pool:
        shared = cf.stability_map(CAR, axes, ahead=ahead, speed=20, executor=pool)
    assert np.array_equal(shared.string_stable, wanted)


def test_a_map_of_rings_against_single_verdicts():
    axes = {"feedforward": np.linspace(0, 0.9, 5), "time_gap": np.linspace(0.2, 1.5, 6)}
    wanted = [
        [cf.ring_stability(CAR.replace(feedforward=f, time_gap=h), 7).stable for h in axes["time_gap"]]
        for f in axes["feedforward"]
    ]
    assert np.array_equal(cf.stability_map(CAR, axes, ring=7).ring_stable, wanted)
    assert 0 < np.sum(wanted) < 30


def test_ranges_tuning_and_sliders_behind_humans():
    ahead, omega = [CALM, CALM], np.geomspace(1e-3, 30, 3000)
    ((low, _),) = cf.stable_range(CAR, "time_gap", (0.1, 2), ahead=ahead, speed=20)
    peaks = [behind(CALM, omega, CAR.replace(time_gap=low * k)).max() for k in (0.999, 1.001)]
    assert peaks[0] > 1 > peaks[1]
    tuned = cf.tune(CAR, {"time_gap": (0.5, 2), "feedforward": (0, 1)}, ahead=ahead, speed=20)
    assert tuned.feasible
    assert behind(CALM, omega, tuned.law).max() < 1
    explorer = cf.explore(CAR, {"time_gap": (0.5, 2)}, ahead=ahead, speed=20)
    assert any("head to tail of 3" in text.get_text() for text in explorer.figure.findobj(Text))


def test_a_fit_reads_the_recorded_vehicle_two_ahead():
    truth = CAR.replace(latency=0.4, feedforward=0.5)
    leader = [0, 10, 14, 30, 36, 50, 52, 70, 75, 100], [20, 20, 15, 15, 22, 22, 19, 19, 23, 23]
    run = cf.simulate_platoon([DRIVER, DRIVER, truth], leader=leader)
    free = ["gap_gain", "speed_gain", "integral_gain", "feedforward", "time_gap", "latency"]
    found = cf.fit(CAR.replace(gap_gain=0.3, time_gap=1.5), run, 3, free)
    assert [getattr(found.law, name) for name in free] == pytest.approx(
        [getattr(truth, name) for name in free], rel=0.03
    )
    assert found.rmse_speed < 2e-3


@pytest.mark.parametrize("drivetrain", [DRIVETRAIN, ct.tf(1, [0.3, 1]), ct.ss(-2, 2, 1, 0)])
def test_pickling(drivetrain):
    car = Connected(drivetrain=drivetrain)
    np.testing.assert_array_equal(at(pickle.loads(pickle.dumps(car)).loop()), at(car.loop()))


@pytest.mark.parametrize("stages", [{}, {"delay": 0.1, "saturation": (-2, 1)}, {"period": 0.1, "delay": 0.05}])
def test_a_users_own_cacc_gives_the_same_numbers(stages):
    ours, theirs = PLOEG.replace(**stages), OwnCACC(lag=0.1, link_delay=0.15, **stages)
    np.testing.assert_allclose(at(theirs.linearize()), at(ours.linearize()), rtol=1e-10)
    runs = [cf.simulate_platoon(law, 4, leader=([1, 3], [20, 15]), duration=30) for law in (ours, theirs)]
    np.testing.assert_allclose(runs[0].speed, runs[1].speed, atol=1e-6)
