"""Sensors with their own periods, waits and windows."""

import math

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from real_cars import TRUCK, TRUCK_ACC, Filtered, Latched, MeanGap, Motor, Predictor, Sensed, law, swing
from scipy.integrate import quad

import ctrlflow as cf

SENSED = Sensed(period=0.02, lag=0.3)
SLOW = SENSED.replace(radar_period=0.2, radio_period=0.5)
CACC = cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, lag=0.1)
s = ct.tf("s")


@pytest.mark.parametrize(
    ("radar", "radio", "least"), [(None, None, 0.55153), (0.06, 0.1, 0.57243), (0.2, 0.5, 0.64796)]
)
@pytest.mark.filterwarnings("error")
def test_the_reference_limits_with_slow_sensors(radar, radio, least):
    car = SENSED.replace(radar_period=radar, radio_period=radio)
    assert cf.stable_range(car, "time_gap", (0.3, 2), samples=50) == [(pytest.approx(least, abs=5e-6), 2)]
    assert ("mean over their phases" in str(cf.string_stability(car))) == bool(radar)


def recording(what, **declared):
    """A law that does nothing, and keeps what it reads."""

    @law
    class Listener(cf.Law):
        def acceleration(self, gap, speed, lead_speed, read=cf.signal(what, **declared)):
            return 1e-30 * read

    return Listener


def read_by(listener, leader=lambda t: 20 + t, duration=3, **options):
    run = cf.simulate_platoon(listener, 2, leader=leader, duration=duration, initial_gaps=30, **options)
    return run.time[:-1], 1e30 * run.command[1, :-1]


@pytest.mark.parametrize(("period", "ages"), [(0.06, [0, 0.02, 0.04]), (0.05, [0, 0.01, 0.02, 0.03, 0.04])])
def test_a_run_reads_the_last_sample_that_has_arrived(period, ages):
    listener, firsts = recording("speed", ahead=1, delay=0.1, wait=0.03, period=period)(period=0.02), set()
    for seed in range(12):
        time, read = read_by(listener, seed=seed)
        age = (time - (read - 20) - 0.13)[20:].round(9)
        assert sorted(set(age)) == ages
        firsts.add(age[0])
    assert len(firsts) > 2


def test_a_continuous_law_may_have_a_slow_radio():
    time, read = read_by(recording("speed", ahead=1, period=0.25)(), output_step=0.01)
    assert np.diff(np.unique(read.round(9)))[1:] == pytest.approx(0.25) and (time - read + 20).max() < 0.25
    mean = (1 - np.exp(-0.7j * 0.2)) / (0.7j * 0.2)
    plant, feedback = 1 / ((0.07j + 1) * -0.49), 0.2 + 0.49j
    wanted = (plant * feedback + mean) / ((1 + 0.49j) * (1 + plant * feedback))
    assert CACC.replace(link_period=0.2).linearize()(0.7j) == pytest.approx(wanted)


def test_the_built_in_laws_have_the_same_sensors():
    options = {"period": 0.02, "lag": 0.3, "link_delay": 0.04, "link_period": 0.1, "time_gap": 0}
    feedforward = ct.tf(0.7, 1, inputs="a_lead")
    ours = cf.SpacingControl(
        feedback=0.3 + 0.6 * s, feedforward=feedforward, radar_delay=0.1, radar_period=0.06, **options
    )
    theirs = SENSED.replace(radar_period=0.06, radio_period=0.1, time_gap=0)
    assert ours.linearize()(np.exp(0.02j)) == pytest.approx(theirs.linearize()(np.exp(0.02j)))
    runs = (cf.simulate_platoon(own, 2, leader=([1, 2, 5], [20, 19, 19]), seed=3).gap for own in (ours, theirs))
    np.testing.assert_allclose(*runs, atol=1e-9)
    plain = ours.replace(radar_delay=0, radar_period=None, time_gap=0.5)
    found = cf.stability_map(plain, {"radar_delay": [0, 0.3], "link_period": [0.02, 0.5]}, peak=True)
    assert found.peak[-1, -1] == pytest.approx(
        cf.string_stability(plain.replace(radar_delay=0.3, link_period=0.5)).peak
    )


def test_lost_packets_of_a_slow_radio():
    car, z = CACC.replace(period=0.02, link_period=0.1, delivery=0.8), np.exp(0.02j)
    deaf = cf.SpacingControl(feedback=0.2 + 0.7 * s, filtered=True, time_gap=0.7, lag=0.1, period=0.02).linearize()(z)
    heard = CACC.replace(period=0.02).linearize()(z) - deaf
    mean = np.mean(z ** -np.arange(5)) * 0.8 / (1 - 0.2 * z**-5)
    assert car.linearize()(z) == pytest.approx(deaf + mean * heard)
    _, read = read_by(recording("speed", ahead=1, period=0.1, delivery=0.8)(period=0.02), duration=60)
    steps = np.diff(np.unique(read.round(9)))[1:] / 0.1
    assert steps == pytest.approx(steps.round()) and steps.mean() == pytest.approx(1 / 0.8, rel=0.05)


@law
class Coarse(cf.Law):
    gain: float = 1.0

    def acceleration(self, gap, speed, lead_speed, own=cf.signal("speed", period=1.0)):
        return self.gain * (lead_speed - own)


def test_it_refuses_where_the_aliases_matter():
    """A speed that is sampled each second is stable up to a gain of 2. Its mean is stable to about π²/2."""
    assert cf.string_stability(Coarse(gain=0.5, period=0.1)).stable
    assert not cf.string_stability(Coarse(gain=8, period=0.1)).plant_stable
    for tool in (cf.string_stability, cf.margins, lambda car: cf.ring_stability(car, 5)):
        with pytest.raises(ValueError, match="aliases of a slow sensor matter"):
            tool(Coarse(gain=2.1, period=0.1))
    assert cf.string_stability(Coarse(gain=1.99, period=0.1)).plant_stable
    found = cf.stability_map(Coarse(period=0.1), {"gain": [0.5, 1.99, 2.01, 8], "lag": [0]}).to_pandas()
    assert found["plant_stable"].tolist() == [True, True, False, False] and found["not_judged"].tolist()[2:] == [1, 0]


@law
class Radar(cf.Law):
    kp: float
    kd: float
    time_gap: float
    every: float

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        seen=cf.signal("gap", period="every"),
        ahead=cf.signal("speed", ahead=1, period="every"),
    ):
        return self.kp * (seen - 2 - self.time_gap * speed) + self.kd * (ahead - speed)


@pytest.mark.parametrize(
    ("fields", "stages"),
    [
        ((0.8, 0.2, 5.922, 1), {"period": 0.5, "lag": 0.3}),  # a gain of 3.88, beside half the sensor's rate
        ((2.5, 1.2, 1.118, 0.75), {"period": 0.5}),  # 1.94, at half the law's
        ((1.7, 0.2, 4.5162, 0.5), {"period": 0.1, "lag": 0.1, "delay": 0.1}),
        ((2, 1, 2.6386, 0.2), {"period": 0.1, "lag": 0.1, "delay": 0.1}),  # 1.00016
    ],
)
def test_a_peak_that_only_the_aliases_make(fields, stages):
    car = Radar(**dict(zip(("kp", "kd", "time_gap", "every"), fields)), **stages)
    with pytest.raises(ValueError, match="aliases of a slow sensor matter"):
        cf.string_stability(car)
    assert cf.stability_map(car, {"kp": [car.kp], "kd": [car.kd]}).not_judged.all()


def test_a_few_waves_that_only_the_aliases_make_grow():
    with pytest.raises(ValueError, match="in step one grows"):
        cf.ring_stability(Radar(kp=0.7, kd=0.4, time_gap=5.806, every=1, period=0.5, lag=0.3), 100)


@pytest.mark.parametrize(
    ("what", "ahead", "moment", "window"),
    [("speed", 1, 3, 1), ("speed", 1, 2, 0.02), ("gap", 0, 2, 1), ("gap", 0, 1, 0.005), ("gap", 0, 3, 12)],
)
def test_windows_with_moments_keep_their_digits(what, ahead, moment, window):
    @law
    class Weighted(cf.Law):
        def acceleration(self, gap, speed, lead_speed, x=cf.signal(what, ahead=ahead, window=window, moment=moment)):
            x *= (moment + 1) / window**moment
            gap, lead_speed = (gap, x) if ahead else (x, lead_speed)
            return 0.2 * (gap - 2 - 2.5 * speed) + 0.6 * (lead_speed - speed)

    nodes, weights = np.polynomial.legendre.leggauss(60)
    s, ages = 1j * np.geomspace(1e-3, 3, 20_000), (nodes + 1) / 2
    mean = np.exp(-np.outer(s, ages * window)) @ (ages**moment * weights) * (moment + 1) / 2
    by_gap, by_lead = (0.2, 0.6 * mean) if ahead else (0.2 * mean, 0.6)
    peak = abs((by_gap + by_lead * s) / (s**2 * (0.3 * s + 1) + 1.1 * s + by_gap)).max()
    verdict = cf.string_stability(Weighted(lag=0.3))
    assert verdict.plant_stable == cf.margins(Weighted(lag=0.3)).stable == (window < 12)
    assert window == 12 or (verdict.stable, verdict.peak) == (peak <= 1, pytest.approx(max(peak, 1), rel=1e-6))
    assert cf.ring_stability(Weighted(lag=0.3), 200).stable == verdict.stable


def test_a_map_with_slow_sensors_is_its_single_verdicts():
    car = SLOW.replace(radar_period=0.4, period=0.1)
    grid = {"gain": [0.1, 0.5, 3, 12], "time_gap": [0.3, 2]}
    for row in cf.stability_map(car, grid, peak=True).to_pandas().itertuples():
        verdict = cf.string_stability(car.replace(gain=row.gain, time_gap=row.time_gap))
        assert (row.plant_stable, row.string_stable) == (verdict.plant_stable, verdict.stable)
        assert (row.peak, row.non_oscillatory) == (pytest.approx(verdict.peak), verdict.non_oscillatory)


def test_a_ring_with_slow_sensors():
    car = SENSED.replace(radar_period=0.06, radio_period=0.1)
    verdicts = [cf.ring_stability(car.replace(time_gap=time_gap), 30) for time_gap in (0.2, 0.8)]
    assert [own.stable for own in verdicts] == [False, True] and "mean over their phases" in str(verdicts[1])


def test_the_mean_of_the_gap():
    assert MeanGap().equilibrium(speed=20).gap == pytest.approx(45)
    assert cf.string_stability(MeanGap(window=2)).peak == pytest.approx(1.11037, abs=5e-6)
    assert cf.stable_range(MeanGap(), "window", (0, 3)) == [(0, pytest.approx(4 / 3))]
    assert [cf.string_stability(MeanGap(window=4 / 3 + step)).stable for step in (-1e-6, 1e-6)] == [True, False]


@pytest.mark.parametrize("delay", [0.05, 0.4, 2])
def test_a_predictor_has_three_poles(delay):
    h, system = 2 / math.pi, Predictor(delay=delay).linearize()
    assert ct.poles(system) == pytest.approx([-2.00462, -7.98168, -10.01371], abs=5e-6)
    wanted = ct.tf([delay + 14 * h / 102, 1], [h / 102, 20 * h / 102, 116 * h / 102, 1])(2j) * np.exp(-2j * delay)
    assert system(2j) == pytest.approx(wanted)


def test_a_predictors_verdicts():
    verdict = cf.string_stability(Predictor(delay=0.4))
    assert (verdict.stable, verdict.peak, verdict.peak_to_peak) == (True, 1, 1)
    assert cf.string_stability([Predictor(delay=0.4), MeanGap()], speed=20) and cf.ring_stability(
        Predictor(delay=0.4), 9
    )
    ((_, longest),) = cf.stable_range(Predictor(delay=0.4), "delay", (0.05, 1))
    assert [cf.string_stability(Predictor(delay=longest + step)).stable for step in (-1e-6, 1e-6)] == [True, False]


@pytest.mark.parametrize("stages", [{}, {"period": 0.02}])
def test_a_predictors_margins_are_those_of_the_plant(stages):
    car = Predictor(delay=0.4, **stages)
    margins = cf.margins(car)
    assert margins.stable
    for share, settles in ((0.98, True), (1.02, False)):
        later = car.replace(drivetrain=cf.delay(share * margins.delay))
        assert stages or cf.string_stability(later).plant_stable == settles
        assert cf.string_stability(car.replace(**{"drivetrain.gain": margins.gain**share})).plant_stable == settles


@settings(max_examples=12, deadline=None, derandomize=True)
@given(moment=st.integers(0, 3), window=st.floats(0.3, 2.5), delay=st.sampled_from([0, 0.2]))
def test_a_window_in_a_run_is_its_integral(moment, window, delay):
    def leader(t):
        return 20 + 1 - np.cos(np.maximum(t, 0))

    kind = recording("speed", ahead=1, window=window, moment=moment, delay=delay)
    for listener, tolerance in ((kind(), 1e-6), (kind(period=0.02), 1e-5)):
        time, read = read_by(listener, leader, 8, output_step=0.1)
        wanted = [quad(lambda x, t=t: x**moment * leader(t - delay - x), 0, window)[0] / window for t in time]
        np.testing.assert_allclose(read, wanted, rtol=tolerance)


def test_a_window_doesnt_drift_in_a_long_run():
    run = cf.simulate_platoon(Predictor(delay=0.4), 2, leader=([1, 2, 3, 1500], [20, 25, 18, 18]), output_step=10)
    assert (
        abs(run.gap[1:, -1] - 18 * 2 / math.pi).max() < 1e-7
        and abs(run.states["total"][2, -1] - run.states["total"][2, 9]) < 1e-6
    )


@law
class Averaged(cf.Law):
    def acceleration(self, gap, speed, lead_speed, mean=cf.signal("speed", ahead=1, window=20)):
        return 0.2 * (gap - 2 - 2 * speed) + 0.4 * (lead_speed - speed) + 0.2 * (mean - speed)


def test_a_window_of_hundreds_of_samples():
    sampled, continuous = (cf.string_stability(Averaged(**stages)) for stages in ({"period": 0.05}, {"delay": 0.025}))
    assert sampled.peak == pytest.approx(continuous.peak, rel=1e-5)
    assert sampled.growth_rate == pytest.approx(continuous.growth_rate, rel=1e-3)


LINEAR = {
    "a truck": TRUCK_ACC.replace(mass=40e3),
    "a sampled truck downhill": TRUCK_ACC.replace(grade=-0.03, period=0.1, delay=0.13, lag=0.1),
    "a cooperative motor": CACC.replace(drivetrain=Motor(), link_delay=0.1, period=0.1),
    "an update": Filtered(period=0.1, lag=0.3),
    "a latch": Latched(first=1, period=0.1, delay=0.15),
    "a window": MeanGap(window=1.7, lag=0.1),
    "a sampled window": MeanGap(window=1.73, period=0.1, drivetrain=Motor(rise_time=0.1)),
    "a predictor": Predictor(delay=0.4),
    "a predictor on a truck": Predictor(delay=0.4, drivetrain=TRUCK.replace(engine_lag=0.005, mass=26e3)),
    "a sampled predictor": Predictor(delay=0.4, period=0.02),
    "slow sensors": SLOW,
    "20 Hz on 50 Hz": SENSED.replace(radar_period=0.05, radio_period=0.1, drivetrain=Motor(rise_time=0.1)),
    "a slow radio on a continuous law": CACC.replace(link_period=0.3),
}


@pytest.mark.parametrize("name", LINEAR)
def test_each_linear_model_is_a_run_of_small_amplitude(name):
    car, omega = LINEAR[name], 0.6
    wanted = car.linearize(speed=20)(np.exp(1j * omega * car.period) if car.period else 1j * omega)
    is_about_the_mean = "slow" in name or "Hz" in name
    assert cf.string_stability(car, speed=20).plant_stable
    # Behind the leader, there are no aliases from a vehicle ahead.
    assert swing(car, omega, count=1 if name == "slow sensors" else 2) == pytest.approx(
        wanted, abs=2e-3 if is_about_the_mean else 3e-5
    )


def made_of_integrators():
    @law
    class Summed(cf.Law):
        def acceleration(
            self, gap, speed, lead_speed, old=cf.signal("gap", delay=1), total=cf.state(lambda gap, old: gap - old)
        ):
            return 0.1 * total + 0.2 * (gap - speed) + lead_speed - speed

    return cf.string_stability(Summed())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (made_of_integrators, "window="),
        (lambda: cf.string_stability(SENSED.replace(radar_period=0.0537)), "no small common multiple"),
        (lambda: cf.string_stability(Sensed(radar_period=0.1)), "Give the law a period"),
        (lambda: cf.ring_stability(CACC.replace(link_period=0.1), 5), "Give the law a period"),
        (lambda: cf.ring_stability(SLOW.replace(share=0.9), 5), "variance isn't known"),
        (lambda: cf.max_ring_size(SLOW), "ring_stability for each size"),
        (lambda: cf.min_share(SLOW, SENSED), "list with each share"),
        (lambda: cf.string_stability(MeanGap(window=30, period=0.02)), "1500 samples"),
        (lambda: MeanGap().nlsys(), "window=1"),
        (lambda: CACC.replace(link_period=0.1).nlsys(), "link_period=0.1"),
        (lambda: MeanGap(window=-1), "at least 0"),
        (lambda: cf.signal("gap", moment=1), "has none"),
        (lambda: cf.signal("gap", window=1, moment=4), "limit of 3"),
        (lambda: cf.signal("time", ahead=1), "only its own"),
        (lambda: recording("gap", period="rate")(), "period from a field that doesn't exist"),
        (lambda: cf.margins(recording("time")()), "depends on the time"),
        (lambda: cf.string_stability(recording("position")(), speed=9), "depends on the position"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("stages", [{}, {"period": 0.1}])
def test_the_time_and_the_position(stages):
    events = [cf.CutIn(time=1, vehicle=1, gap=9, speed=20), cf.CutOut(time=2, vehicle=1)]
    options = {"duration": 3, "initial_gaps": 30, "vehicle_length": 4, "events": events, "output_step": 0.1}
    for what in ("time", "position"):
        listener = recording(what)(**stages)
        line = cf.simulate_platoon(listener, 2, leader=lambda t: 20, **options)
        ring = cf.simulate_ring(listener, 3, initial_speeds=19, **options)
        for run, place in ((line, line.position), (ring, ring.position % 102)):
            wanted = run.time if what == "time" else place[2]
            np.testing.assert_allclose(1e30 * run.command[2, :-1], wanted[:-1], atol=1e-9)
