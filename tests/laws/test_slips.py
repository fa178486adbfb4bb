"""Ways to write a law that would be judged as another law than was meant."""

from dataclasses import dataclass, field

import pytest

import ctrlflow as cf

law = dataclass(frozen=True, kw_only=True)


@law
class Sums(cf.Law):
    total: float = 0

    def acceleration(self, gap, speed, lead_speed):
        self.total += gap - 2 * speed
        return lead_speed - speed + self.total


class SumsUnfrozen(cf.Law):
    total = 0.0
    acceleration = Sums.acceleration


@law
class SumsInAList(cf.Law):
    kept: list = field(default_factory=lambda: [0.0])

    def acceleration(self, gap, speed, lead_speed):
        self.kept[0] += gap - 2 * speed
        return lead_speed - speed + self.kept[0]


@law
class Scribbles(cf.Law):
    def acceleration(self, gap, speed, lead_speed):
        self.error = gap - 2 * speed
        return 0.2 * self.error + lead_speed - speed


class ScribblesUnfrozen(cf.Law):
    acceleration = Scribbles.acceleration


@pytest.mark.parametrize("kind", [Sums, SumsUnfrozen, SumsInAList, Scribbles])
def test_a_value_that_is_kept_on_the_law_is_refused(kind):
    with pytest.raises(TypeError, match=r"declare a cf\.state"):
        cf.string_stability(kind(period=0.1), speed=10)
    with pytest.raises(TypeError, match=r"declare a cf\.state"):
        cf.simulate_platoon(kind(period=0.1), 1, leader=([0, 5], [10, 12]))


def test_a_value_that_is_written_before_it_is_read_is_no_memory():
    same = cf.ACC(gap_gain=0.2, speed_gain=1, time_gap=2, lag=0.9)
    assert cf.string_stability(ScribblesUnfrozen(lag=0.9)).peak == pytest.approx(cf.string_stability(same).peak)


def test_arguments_in_another_order_are_refused():
    class Swapped(cf.Law):
        def acceleration(self, gap, lead_speed, speed):
            return gap - 2 * speed

    class Engine(cf.Drivetrain):
        def acceleration(self, speed, command):
            return command

    for kind in (Swapped, Engine):
        with pytest.raises(TypeError, match="in that order"):
            kind()


def test_a_class_is_not_taken_for_a_linear_system():
    with pytest.raises(TypeError, match="Pass an instance"):
        cf.string_stability(cf.OVM, speed=5)
