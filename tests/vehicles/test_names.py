"""One set of names reaches a law's numbers and those of its parts, in every tool."""

import pickle

import control as ct
import numpy as np
import pytest
from real_cars import TRUCK, TRUCK_ACC, law

import ctrlflow as cf

s = ct.tf("s")
ACC = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.2, lag=0.2, delay=0.1)
OWN = cf.SpacingControl(feedback=0.2 + 0.7 * s, filtered=True, time_gap=1, lag=0.2, delay=0.1)
HEARD = ct.tf(1, [0.1, 1], inputs="a_lead")


def soft(t, x, u, params):
    return params["gain"] * np.tanh(u[0])


def soft_control(gain):
    return ct.nlsys(None, soft, inputs=["gap"], outputs=1, params={"gain": gain})


@pytest.mark.parametrize(
    ("given", "name", "doubled"),
    [
        (ACC, "drivetrain.gain", ACC.replace(gap_gain=0.4, speed_gain=1.2)),
        (ACC.replace(drivetrain=cf.delay(0.1)), "drivetrain.gain", ACC.replace(drivetrain=2 * cf.delay(0.1))),
        (OWN, "feedback.gain", OWN.replace(feedback=0.4 + 1.4 * s)),
        (OWN.replace(feedforward=0.5), "feedforward.gain", OWN.replace(feedforward=1)),
        (
            OWN.replace(feedforward=HEARD),
            "feedforward.gain",
            OWN.replace(feedforward=ct.tf(2, [0.1, 1], inputs="a_lead")),
        ),
        (ACC.replace(control=cf.Washout(-5, 1)), "control.gain", ACC.replace(control=cf.Washout(-5, 2))),
        (ACC.replace(control=cf.SpeedFeedback(0.5)), "control.gain", ACC.replace(control=cf.SpeedFeedback(2))),
        (ACC.replace(control=ct.ss(HEARD)), "control.gain", ACC.replace(control=ct.tf(2, [0.1, 1], inputs="a_lead"))),
        (ACC.replace(control=soft_control(0.1)), "control.gain", ACC.replace(control=soft_control(0.2))),
    ],
)
def test_a_gain_multiplies_its_part(given, name, doubled):
    assert given.replace(**{name: 2}).linearize()(0.7j) == pytest.approx(doubled.linearize()(0.7j))
    found = cf.stability_map(given, {name: [1, 2], "delay": [0.1, 0.2]}, peak=True).to_pandas()
    (cell,) = found[(found[name] == 2) & (found["delay"] == 0.1)]["peak"]
    assert cell == pytest.approx(cf.string_stability(doubled).peak)


def test_the_locus_of_a_gain_crosses_at_the_gain_margin():
    for name in ("feedback.gain", "drivetrain.gain"):
        locus = cf.root_locus(OWN, name, np.linspace(1, 30, 30))
        assert locus.crossings[0][0] == pytest.approx(cf.margins(OWN).gain)


def test_a_drivetrains_gain_stays_with_it():
    weak = TRUCK_ACC.replace(**{"drivetrain.gain": 0.5}).replace(mass=40e3)
    assert "drivetrain=0.5 * Powertrain(mass=40000.0" in repr(pickle.loads(pickle.dumps(weak)))
    same = TRUCK_ACC.replace(mass=40e3, gap_gain=0.06, speed_gain=0.225)
    assert weak.equilibrium(speed=22).gap == pytest.approx(same.equilibrium(speed=22).gap)
    found = cf.stability_map(weak, {"drivetrain.gain": [1, 2], "time_gap": [2, 3]}, speed=22, peak=True)
    assert found.to_pandas().query("time_gap == 2")["peak"].tolist() == pytest.approx(
        [cf.string_stability(same, speed=22).peak, 1.06579], abs=1e-5
    )


@law
class Weighed(cf.Law):
    mass: float = 25e3

    def acceleration(self, gap, speed, lead_speed):
        return self.mass / 25e3 * (0.12 * (gap - 2 - 2 * speed) + 0.45 * (lead_speed - speed))


def test_a_shared_name_is_the_laws_unless_it_says_whose():
    truck = Weighed(drivetrain=TRUCK, delay=0.2)
    assert truck.replace(mass=1).drivetrain.mass == 25e3 and truck.replace(**{"drivetrain.mass": 1}).mass == 25e3
    found = cf.stability_map(truck, {"mass": [25e3, 40e3], "drivetrain.mass": [25e3, 40e3]}, speed=22, peak=True)
    assert found.to_pandas().query("mass == 25e3")["peak"].tolist() == pytest.approx([1, 1.06579], abs=1e-5)


def test_a_law_that_looks_at_its_drivetrain_sees_each_cells():
    class Scaled(cf.ACC):
        def acceleration(self, gap, speed, lead_speed):
            return self.drivetrain.mass / 25e3 * super().acceleration(gap, speed, lead_speed)

    truck = Scaled(gap_gain=0.12, speed_gain=0.45, time_gap=1, drivetrain=TRUCK)
    found = cf.stability_map(truck, {"mass": [25e3, 40e3], "lag": [0, 0.1]}, speed=22, peak=True)
    assert found.peak[-1, -1] == pytest.approx(cf.string_stability(truck.replace(mass=40e3, lag=0.1), speed=22).peak)


def test_the_nominal_mass_stays_when_the_mass_changes():
    assert TRUCK_ACC.replace(mass=40e3).drivetrain.nominal_mass == 25e3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ACC.replace(**{"control.gain": 2}), "no field 'control.gain'"),
        (lambda: ACC.replace(**{"drivetrain.gain": 0}), "must be above 0"),
        (lambda: TRUCK_ACC.replace(**{"mass": 1, "drivetrain.mass": 2}), "the same field"),
        (lambda: cf.stability_map(TRUCK_ACC, {"mass": [1], "drivetrain.mass": [2]}, speed=9), "the same field"),
    ],
)
def test_bad_names(call, message):
    with pytest.raises(ValueError, match=message):
        call()
