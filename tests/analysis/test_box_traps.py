"""Laws whose failure hides where no sample of the box looks. None may be called stable."""

from dataclasses import dataclass

import numpy as np
import pytest

import ctrlflow as cf

law = dataclass(frozen=True, kw_only=True)
TRUCK = cf.Powertrain(mass=25e3, drag_area=5.7, rolling=0.006, engine_lag=0.3, brake_lag=0.3)
ACC = {"gap_gain": 0.2, "speed_gain": 0.8, "time_gap": 2}


@law
class ByMass(cf.Law):
    def acceleration(self, gap, speed, lead_speed):
        kd = 0.05 if 30e3 < self.drivetrain.mass < 30.05e3 else 0.8
        return 0.2 * (gap - 10 - 2.5 * speed) + kd * (lead_speed - speed)


@law
class FarAway(cf.Law):
    def acceleration(self, gap, speed, lead_speed):
        extra = 300.0 if ((speed - 11.3) * (speed - 17.3)) ** 2 < 1e-6 else 0.0
        return 2 * np.tanh((gap - 2 - extra - 2 * speed) / 10) + (0.8 if gap < 200 else 0.05) * (lead_speed - speed)


@law
class Jumps(cf.Law):
    def acceleration(self, gap, speed, lead_speed):
        return 0.4 * ((gap - 2) / 2 + (0.01 if gap > 36.6 else 0) - speed) + 0.8 * (lead_speed - speed)


@law
class Raises(cf.Law):
    def acceleration(self, gap, speed, lead_speed):
        if 30 < gap < 30.01:
            raise ValueError("no")
        return 0.2 * (gap - 2 - 2 * speed) + 0.8 * (lead_speed - speed)


@law
class Late(cf.CACC):
    x: float = 0.0

    def __post_init__(self):
        object.__setattr__(self, "delay", 2.5 if 0.3 < self.x**2 < 0.3001 else 0.1)
        super().__post_init__()


@law
class LooksBack(cf.ACC):
    def acceleration(self, gap, speed, lead_speed, behind=cf.signal("acceleration", ahead=-1)):
        return super().acceleration(gap, speed, lead_speed) + (5 if 17.3 < speed < 17.31 else 0) * behind


@law
class Hysteresis(cf.Law):
    def switch(self, speed, mode):
        return 1.0 if speed > 20 else 0.0 if speed < 15 else mode

    def acceleration(self, gap, speed, lead_speed, mode=cf.state(update=switch)):
        return 0.2 * (gap - 2 - 2 * speed) + (0.1 if mode > 0.5 and speed < 19 else 0.8) * (lead_speed - speed)


@law
class Dips(cf.ACC):
    def acceleration(self, gap, speed, lead_speed):
        kd = np.interp(speed, [17.3, 17.305, 17.31], [0.8, 0.3, 0.8])
        return 0.2 * (gap - 2 - self.time_gap * speed) + kd * (lead_speed - speed)


SPEEDS = {"speed": (1, 30)}
TRAPS = {
    "reads its drivetrain": (ByMass(drivetrain=TRUCK), {"speed": 20, "uncertain": {"mass": (20e3, 35e3)}}),
    "a flow far from the others": (FarAway(), SPEEDS),
    "no flow at a jump": (Jumps(), SPEEDS),
    "no flow where it raises": (Raises(), SPEEDS),
    "a derived delay": (Late(kp=0.2, kd=0.7, time_gap=1), {"uncertain": {"x": (-1, 1)}, "mixed": False}),
    "reads behind": (LooksBack(**ACC), SPEEDS),
    "a mode that it is left in": (Hysteresis(period=0.1), SPEEDS),
}


@pytest.mark.filterwarnings("ignore:The uniform flow doesn't fix")
@pytest.mark.parametrize("name", TRAPS)
def test_no_trap_is_called_stable(name):
    trap, box = TRAPS[name]
    assert not cf.string_stability(trap.replace(lag=0.1), **box)
    if isinstance(trap, ByMass):  # whose designs are built one by one
        return
    try:
        assert not cf.stable_range(trap, "lag", (0.1, 0.2), **box)
    except ValueError as error:
        assert "can be shown" in str(error) or "neither stable nor unstable" in str(error)


@pytest.mark.parametrize(
    ("update", "is_stable"),
    [
        (lambda town, speed: speed < 9 if town else speed < 6, False),
        (lambda town, speed: speed < 6 or (town > 0 and speed < 9), False),
        (lambda town, speed: town * (speed < 9) + (1 - town) * (speed < 6), False),
        (lambda town, speed: 7 - speed if speed < 6 else town, False),
        (lambda town, speed: town + 1 if speed < 6 else town if speed < 9 else 0, False),
        (lambda town, speed: speed < 6.5 if town else speed < 6, True),
        (lambda town, speed: town + 0.05 if speed < 6 else 0, True),
    ],
)
def test_a_mode_that_is_entered_below_the_range_counts_if_it_lasts_into_it(update, is_stable):
    @law
    class Bus(cf.Law):
        def acceleration(self, gap, speed, lead_speed, town=cf.state(update=update, initial=0)):
            return 0.11 * (gap - 4 - (1.4 if town > 0.5 else 2.7) * speed) + 0.38 * (lead_speed - speed)

    verdict = cf.string_stability(Bus(period=0.05, lag=0.55, delay=0.3), speed=(7, 17))
    assert verdict.stable == is_stable == ("town may be left in a mode" not in str(verdict))


def test_a_map_follows_a_law_that_reads_its_own_drivetrain():
    found = cf.stability_map(ByMass(drivetrain=TRUCK), {"mass": [25e3, 30.02e3], "lag": [0, 0.01]}, speed=20)
    assert found.string_stable.tolist() == [[True, True], [False, False]]


def test_tuning_over_a_range_sees_between_its_points():
    found = cf.tune(Dips(**ACC), {"time_gap": (0.5, 4)}, objective="time_gap", **SPEEDS)
    assert found.law.time_gap == pytest.approx((np.sqrt(0.3**2 + 2 * 0.2) - 0.3) / 0.2, abs=1e-3)


def test_a_truck_with_no_limit_on_its_power_is_shown():
    truck = cf.ACC(**ACC, drivetrain=TRUCK).replace(time_gap=2.5, standstill_gap=10)
    assert cf.string_stability(truck, speed=20, uncertain={"mass": (20e3, 35e3)})


def test_a_grade_that_some_trucks_cannot_climb_is_named():
    truck = cf.ACC(**ACC, drivetrain=TRUCK).replace(time_gap=3.5, power=330e3)
    found = cf.string_stability(truck, speed=24, uncertain={"grade": (0, 0.08)})
    assert not found and "can't hold speed" in str(found)


def test_a_map_shows_the_cells_in_which_a_term_is_zero():
    car = cf.SpacingControl(feedback=cf.PID(0.5, 0.01, 1.5, 0.1), time_gap=3, delay=0.05, filtered=True)
    found = cf.stability_map(car, {"ki": [0, 0.01], "filter": [0, 0.1]}, uncertain={"lag": (0.05, 0.2)})
    assert found.string_stable.all()


def test_an_empty_box_is_the_one_vehicle():
    assert str(cf.string_stability(cf.ACC(**ACC), uncertain={})) == str(cf.string_stability(cf.ACC(**ACC)))


@pytest.mark.parametrize("time_gap", [1, 2.2])
def test_a_clamped_integrator_is_decided(time_gap):
    class Clamped(cf.Law):
        def add(self, gap, speed, total):
            return min(max(total + 0.0005 * (gap - 3 - time_gap * speed), -0.5), 0.5)

        def acceleration(self, gap, speed, lead_speed, total=cf.state(update=add)):
            return 0.2 * (gap - 3 - time_gap * speed) + 0.7 * (lead_speed - speed) + total

    own = Clamped(period=0.05, lag=0.3, delay=0.1)
    verdict = cf.string_stability(own, **SPEEDS)
    assert verdict.decided and verdict.stable == cf.string_stability(own, speed=10).stable == (time_gap > 2)
