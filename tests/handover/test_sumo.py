"""SumoDriver on libsumo, against our own simulator."""

import math
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest
from handed_over import ACC, LAWS, LEADER, TRUCK, Follower
from sumo_roads import CAR_LENGTH, EXACT, start

import ctrlflow as cf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def sumo():
    libsumo = pytest.importorskip("libsumo")
    yield libsumo
    if libsumo.isLoaded():
        libsumo.close()


@dataclass(frozen=True, kw_only=True)
class Far(Follower):
    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        second=cf.signal("speed", ahead=2, delay=0.2),
        distance=cf.signal("distance", ahead=2),
    ):
        return self.base(gap, speed, lead_speed) + 0.2 * (second - speed) + 1e-3 * distance


def on_a_road(sumo, folder, laws, step, duration=15, **options):
    """SUMO's recording and our own run."""
    run = cf.simulate_platoon(
        laws, leader=LEADER, duration=duration, output_step=step, step=step / 16, vehicle_length=5
    )
    kinds = {f"law{i}": law for i, law in enumerate(dict.fromkeys(laws))}
    types = ["head", *(f"law{list(kinds.values()).index(law)}" for law in laws)]
    start(sumo, folder, 2000, list(zip(types, 900 + run.position[:, 0], run.speed[:, 0])), step)
    driver = cf.SumoDriver(sumo, kinds, **options)
    sumo.vehicle.setSpeedMode("0", 0)
    for speed in run.speed[0, 1:]:
        sumo.vehicle.setSpeed("0", speed)
        driver.step()
    return driver.recording([str(i) for i in range(len(types))]), run


def without_lag(name, **changes):
    return LAWS[name].replace(lag=0, **changes)


ROADS = {
    "saturation": [without_lag("acc")] * 3,
    "cacc": [without_lag("cacc")] * 3,
    "mixed": [ACC, without_lag("cacc", link_delay=0), without_lag("idm"), without_lag("cacc", link_delay=0)],
    "states": [without_lag("filtered"), without_lag("latched"), without_lag("washout")],
    "windows": [without_lag("windowed")] * 2,
    "path": [without_lag("path")] * 3,
    "far": [ACC, Far(period=0.1), Far(period=0.1)],
    "heard_at_once": [
        ACC,
        *[cf.SpacingControl(feedback=cf.PID(0.3, 0, 0.6, 0.2), feedforward=0.7, time_gap=1, period=0.1)] * 3,
    ],
}


@pytest.mark.parametrize("name", [pytest.param(x, marks=[pytest.mark.slow] * (x != "saturation")) for x in ROADS])
def test_a_road_matches_our_own_run(sumo, tmp_path, name):
    found, run = on_a_road(sumo, tmp_path, ROADS[name], 0.1)
    assert np.ptp(run.speed[-1]) > 3
    np.testing.assert_allclose(found.gap, run.gap, rtol=0, atol=1e-6)
    np.testing.assert_allclose(found.position - 900, run.position, rtol=0, atol=1e-6)
    np.testing.assert_allclose(np.diff(found.time), 0.1)


def test_a_period_of_several_steps_and_a_delay_between_samples(sumo, tmp_path):
    found, run = on_a_road(sumo, tmp_path, [ACC.replace(period=0.2, delay=0.15)] * 2, 0.05)
    np.testing.assert_allclose(found.gap, run.gap, rtol=0, atol=1e-6)


def test_a_sensor_has_its_own_period_and_the_law_has_the_time_and_its_position(sumo, tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Radar(Follower):
        def acceleration(
            self,
            gap,
            speed,
            lead_speed,
            radar=cf.signal("gap", delay=0.1, period=0.3),
            time=cf.signal("time"),
            position=cf.signal("position"),
        ):
            return self.base(radar, speed, lead_speed) + 0.1 * math.sin(time) + 1e-3 * position

    start(sumo, tmp_path, 2000, [("head", 150, 20), ("acc", 100, 20)], 0.1)
    driver = cf.SumoDriver(sumo, {"acc": (law := Radar(period=0.1))})
    for _ in range(30):
        driver.step()
    run = driver.recording(["0", "1"])
    radar = run.gap[1, np.maximum(np.arange(31) // 3 * 3 - 1, 0)]
    wanted = [*map(law.acceleration, run.gap[1], run.speed[1], run.speed[0], radar, run.time, run.position[1])]
    np.testing.assert_allclose(np.diff(run.speed[1]) / 0.1, wanted[:-1], rtol=0, atol=1e-9)


def test_a_vehicle_that_stops_stays_with_its_law_and_goes_on(sumo, tmp_path):
    start(sumo, tmp_path, 2000, [("head", 106, 0), ("acc", 100, 0)], 0.1)
    driver = cf.SumoDriver(sumo, {"acc": ACC.replace(lag=0.2)})
    for speed in [0] * 50 + [5] * 300:
        sumo.vehicle.setSpeed("0", speed)
        driver.step()
    found = driver.recording(["0", "1"])
    assert not found.speed[1, :51].any() and found.gap[1, -1] == pytest.approx(2 + 1.5 * 5, abs=0.01)


def test_a_ring_matches_our_own_run(sumo, tmp_path):
    law = ACC.replace(delay=0.2, speed_gain=0.3)
    run = cf.simulate_ring(law, 8, length=240, duration=30, output_step=0.1, vehicle_length=CAR_LENGTH)
    start(
        sumo,
        tmp_path,
        240,
        [("acc", (x + 230) % 240, v) for x, v in zip(run.position[:, 0], run.speed[:, 0])],
        0.1,
        True,
    )
    driver = cf.SumoDriver(sumo, {"acc": law})
    for _ in range(300):
        driver.step()
    found = driver.recording(list("01234567"))
    np.testing.assert_allclose(found.gap, run.gap, rtol=0, atol=1e-6)
    assert found.length == pytest.approx(240)


@pytest.mark.slow
@pytest.mark.parametrize(
    "stages",
    [
        {"lag": 0.3},
        {"delay": 0.125, "lag": 0.1, "drivetrain": ct.tf(1, [0.04, 0.3, 1])},
        {"delay": 0.2, "time_gap": 2.5, "drivetrain": TRUCK, "mass": 32e3, "grade": 0.01},
    ],
    ids=["lag", "linear", "truck"],
)
def test_with_a_lag_the_error_goes_by_the_square_of_the_step(sumo, tmp_path, stages):
    errors = []
    for step in (0.1, 0.05):
        found, run = on_a_road(sumo, tmp_path, [ACC.replace(**stages)] * 2, step)
        errors.append(np.nanmax(abs(found.gap - run.gap)))
        sumo.close()
    # The trapezoid rule misses step²/12 of the change in acceleration, for each of two vehicles.
    assert errors[0] < 2 * 0.1**2 / 12 * np.ptp(run.acceleration[1:])
    assert errors[1] == pytest.approx(errors[0] / 4, rel=0.25)


def test_vehicles_enter_and_leave_and_sumo_drives_those_with_no_leader(sumo, tmp_path):
    start(sumo, tmp_path, 600, [("acc", 100, 10), ("acc", 70, 10), ("acc", 10, 20, 2)], 0.1)
    driver, usual, modes = cf.SumoDriver(sumo, {"acc": ACC}), sumo.vehicle.getSpeedMode("0"), {}
    while sumo.simulation.getMinExpectedNumber():
        present = sumo.vehicle.getIDList()
        driver.step()
        modes[present] = {name: sumo.vehicle.getSpeedMode(name) for name in sumo.vehicle.getIDList()} or modes[present]
        if present == ("1", "2") and "1" in sumo.vehicle.getIDList():
            assert modes[present] == {"1": usual, "2": 0}
    found = driver.recording(["0", "1", "2"])
    assert np.nanmax(found.speed[0]) == pytest.approx(30) and ("1", "2") in modes
    assert np.isnan(found.speed[2, 0]) and np.isnan(found.speed[0, -1]) and np.isfinite(found.speed[2, -1])
    assert np.isnan(found.gap[2, -1]) and not found.collisions and found.length is None
    both = np.isfinite(found.speed[1:]).all(0)
    np.testing.assert_allclose((found.position[1] - found.position[2] - CAR_LENGTH)[both], found.gap[2, both])
    with pytest.raises(ValueError, match="No vehicle 'x'"):
        driver.recording(["x"])


def test_a_leader_beyond_sight_is_none_until_it_comes_into_sight(sumo, tmp_path):
    start(sumo, tmp_path, 4000, [("slow", 400, 10), ("acc", 100, 30)], 0.1)
    sumo.vehicle.setSpeed("0", 10)
    driver = cf.SumoDriver(sumo, {"acc": ACC.replace(saturation=(-6, 0.5))}, sight=80)
    for _ in range(600):
        driver.step()
    found = driver.recording(["0", "1"])
    assert (found.speed[1, np.isnan(found.gap[1])][:50] == 30).all() and np.nanmax(found.gap[1]) <= 80
    assert found.gap[1, -1] == pytest.approx(2 + 1.5 * 10, abs=1e-3)


@pytest.mark.parametrize("options", [EXACT, EXACT[:1]], ids=["carries_on", "teleports"])
@pytest.mark.filterwarnings("ignore:.*doesn't have the speed")
def test_a_collision_is_recorded(sumo, tmp_path, options):
    start(sumo, tmp_path, 2000, [("slow", 140, 0), ("acc", 100, 25)], 0.1, options=options)
    sumo.vehicle.setSpeed("0", 0)
    driver = cf.SumoDriver(sumo, {"acc": ACC.replace(saturation=(-1, 1))})
    for _ in range(60):
        driver.step()
    (incident,) = driver.recording(["0", "1"]).collisions
    assert incident.vehicle == 1 and incident.time == pytest.approx(0.1 + 25 - math.sqrt(25**2 - 70), abs=0.15)


def test_it_says_when_sumo_does_something_else(sumo, tmp_path):
    start(sumo, tmp_path, 2000, [("acc", 140, 20), ("acc", 100, 20)], 0.1, options=EXACT[1:])
    with pytest.warns(UserWarning, match="ballistic"):
        driver = cf.SumoDriver(sumo, {"acc": ACC})
    driver.step()
    sumo.vehicle.setPreviousSpeed("1", 5)
    with pytest.warns(UserWarning, match="1 doesn't have the speed"):
        driver.step()
    sumo.simulationStep()
    with pytest.raises(ValueError, match="in place of simulationStep"):
        driver.step()


def test_refusals(sumo, tmp_path):
    @dataclass(frozen=True, kw_only=True)
    class Backward(Follower):
        def acceleration(self, gap, speed, lead_speed, behind=cf.signal("gap", ahead=-1)):
            return self.base(gap, speed, lead_speed) + 0.1 * (gap - behind)

    @dataclass(frozen=True, kw_only=True)
    class Undefined(Follower):
        def acceleration(self, gap, speed, lead_speed):
            return np.sqrt(gap - 36) - 0.1 * speed

    with pytest.raises(TypeError, match="sumo extra"):
        cf.SumoDriver("sumo", {})
    with pytest.raises(ValueError, match="start"):
        cf.SumoDriver(sumo, {"acc": ACC})
    start(sumo, tmp_path, 2000, [("acc", 140, 20), ("acc", 100, 20)], 0.1)
    for laws, message in (
        ({"car": ACC}, "no vehicle type 'car'"),
        ({"acc": ACC.replace(period=None)}, "no period"),
        ({"acc": ACC.replace(period=0.15)}, "--step-length"),
        ({"acc": LAWS["cacc"].replace(link_delay=0.02)}, "'heard' a delay of 0.02"),
        ({"acc": LAWS["cacc"].replace(delivery=0.9)}, "delivery=0.9"),
        ({"acc": Backward(period=0.1)}, "behind"),
        ({"acc": LAWS["linear"]}, "speed="),
    ):
        with pytest.raises(ValueError, match=message):
            cf.SumoDriver(sumo, laws)
    with pytest.raises(RuntimeError, match=r"1 has no finite acceleration.*gap=35"):
        cf.SumoDriver(sumo, {"acc": Undefined(period=0.1)}).step()
