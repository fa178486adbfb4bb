import control as ct
import numpy as np
import pytest

import ctrlflow as cf

ACC = cf.ACC(gap_gain=0.1, speed_gain=0.7, time_gap=2, lag=0.5, delay=0.2)
BOX = {"speed_gain": (0, 2), "time_gap": (0.5, 3)}
OMEGA = np.geomspace(1e-2, 30, 5000)


def python_controls(law, **point):
    loop = law.loop(**point)
    loop = ct.tf(loop.pade(6) if isinstance(loop, cf.DelaySystem) else loop)
    gain, phase, distance, _, crossover, _ = ct.stability_margins(loop, method="frd" if loop.dt else "poly")
    return {
        "gain_margin": gain,
        "phase_margin": phase,
        "delay_margin": np.radians(phase) / crossover,
        "disk_margin": ct.disk_margins(loop, OMEGA)[0],
        "peak_sensitivity": 1 / distance,
    }


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("gain_margin", 6.5),
        ("phase_margin", 51.3),
        ("delay_margin", 1.3),
        ("disk_margin", 0.9),
        ("peak_sensitivity", 1.45),
    ],
)
def test_the_smallest_time_gap_is_on_the_requirements_edge(name, wanted):
    found = cf.tune(ACC, BOX, objective="time_gap", require={name: wanted})
    assert found.law.time_gap > 1.435 and cf.string_stability(found.law)  # it is 1.4305 with none
    assert python_controls(found.law)[name] == pytest.approx(wanted, rel=1e-3)
    assert found.reached[name] == pytest.approx(wanted, rel=1e-3) and "not met" not in str(found)
    assert f"{name} at {'most' if name == 'peak_sensitivity' else 'least'} {wanted}" in str(found)


@pytest.mark.slow
def test_a_requirement_holds_for_every_law_and_between_the_operating_points():
    laws = [cf.OVM(delay=delay, control=cf.Washout(-8, 4)) for delay in (0.05, 0.15)]
    found = cf.tune(laws, {"alpha": (-10, -0.1), "beta": (0, 10)}, gap=(11, 22), require={"phase_margin": 45})
    phases = [cf.margins(law, gap=gap).phase for law in found.law for gap in np.linspace(11, 22, 45)]
    assert min(phases) >= 45 and found.reached["phase_margin"] == pytest.approx(min(phases), abs=1e-3)


def test_a_sampled_law_and_a_function():
    def design(speed_gain):
        return ACC.replace(period=0.1, speed_gain=speed_gain)

    options = {
        "bounds": {"speed_gain": (0, 2)},
        "objective": lambda law: -law.speed_gain,
        "require": {"gain_margin": 5},
    }
    first, second = (cf.tune(given, **options).law for given in (design(0.7), design))
    assert first.speed_gain == pytest.approx(second.speed_gain, rel=1e-5)
    assert python_controls(first)["gain_margin"] == pytest.approx(5, rel=2e-3)


def test_it_names_what_stood_in_the_way():
    found = cf.tune(ACC, BOX, require={"phase_margin": 30, "delay_margin": 5})
    assert not found and found.obstacles == ("delay_margin",) and "stood in the way: delay_margin" in str(found)
    with pytest.raises(ValueError, match="meets the requirements"):
        _ = found.law


@pytest.mark.parametrize(
    ("law", "require", "text"),
    [
        (ACC, {"phase": 45}, "phase_margin"),
        (ACC, {"gain_margin": 0.5}, "gain_margin=0.5"),
        (ACC, [45], "no dict"),
        (lambda speed_gain, time_gap: ct.tf(1, [time_gap, 1]), {"phase_margin": 45}, "Return one law"),
    ],
)
def test_bad_input(law, require, text):
    with pytest.raises((ValueError, TypeError), match=text):
        cf.tune(law, BOX, require=require)
