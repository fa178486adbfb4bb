import json
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from html.parser import HTMLParser
from multiprocessing import get_context
from xml.etree import ElementTree

import control as ct
import numpy as np
import pytest

import ctrlflow as cf
from ctrlflow.analysis.uncertain.fleet import Fleet
from ctrlflow.cli import main
from ctrlflow.signoff import report
from ctrlflow.signoff.analysing import linear_rows
from ctrlflow.signoff.driving import drive, scenario_rows

ACC = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.8, lag=0.3, delay=0.1, saturation=(-3, 2))
BOX = {"lag": (0.2, 0.4), "delay": (0.05, 0.15)}
ODD = "<script>$x_1$ & \x07\"'</b>"
SCENES = [cf.Scenario("gentle", leader=([1, 9], [20, 12])), cf.Scenario(ODD, leader=([1, 4], [20, 0]), comfort=False)]


@pytest.fixture(scope="module")
def found():
    return cf.check(
        ACC, speed=(5, 20), uncertain=BOX, require={"phase_margin": 30, "gain_margin": 20}, scenarios=SCENES
    )


def test_the_table_has_what_each_call_gives(found):
    table = found.to_pandas().set_index("test")
    assert list(table.passed.items()) == [
        *{"string stability": True, "phase_margin": True, "gain_margin": False, "gentle": True}.items(),
        *{"gentle: comfort": True, ODD: False, "worst leader": True}.items(),
    ]
    assert not (found or found.passed) and table.basis.tolist() == ["proved", *["searched"] * 6]
    slowest = ACC.replace(lag=0.4, delay=0.15)
    assert table.value["phase_margin"] == pytest.approx(cf.margins(slowest).phase)
    run = cf.simulate_platoon(slowest, 1, leader=SCENES[1].leader, duration=40, reverse=False, output_step=0.01)
    assert (table.value[ODD], table.worst[ODD]) == (
        pytest.approx(run.gap[1].min(), abs=1e-3),
        {"lag": 0.4, "delay": 0.15},
    )
    assert table.value["gentle: comfort"] == pytest.approx(found.runs["gentle: comfort"].comfort().iloc[1, :3].max())
    assert set(found.runs) == set(table.index[3:])
    assert "\x07" not in str(found)


def test_any_row_can_be_drawn(found):
    assert found.plot(ODD).axes.shape == (3, 1)
    with pytest.raises(ValueError, match="Did you mean 'gentle'"):
        found.plot("gentl")


@pytest.mark.slow
def test_the_report_opens_with_the_outcome_and_keeps_names_as_text(found, tmp_path):
    class Reader(HTMLParser):
        tags, text = [("title", {})], ""

        def handle_starttag(self, tag, attributes):
            self.tags.append((tag, dict(attributes)))

        def handle_data(self, data):
            self.text += data if self.tags[-1][0] not in ("style", "title") else ""

    found.report(tmp_path / "page.html")
    (page := Reader()).feed((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert re.match(r"\s*Check of ACC\s*FailFailed 2 of 7 tests. The first is gain_margin", page.text)
    assert ODD in page.text and "certifies nothing" in page.text and "script" not in dict(page.tags)
    images = [own["src"] for tag, own in page.tags if tag == "img"]
    assert len(images) == 2 + 5 and all(own.startswith("data:image/png") for own in images)


def test_junit_and_json_keep_names_as_text(found):
    (suite,) = ElementTree.fromstring(report.as_junit(found).encode())
    assert (suite.get("tests"), suite.get("failures")) == ("7", "2")
    assert [case.get("name") for case in suite if case.find("failure") is not None] == [
        "gain_margin",
        ODD.replace("\x07", r"\x07"),
    ]
    assert json.loads(report.as_json(found))["tests"][5]["test"] == ODD


def test_the_standard_scenarios():
    scenes = {own.name: own for own in cf.scenarios(30)}
    assert len(scenes) == 16 and sum(own.comfort for own in scenes.values()) == 11
    assert (scenes["stopped car, at 30 m/s"].gap, scenes["slower car"].gap) == pytest.approx(
        (285, (30 - 50 / 9) ** 2 / 4 + 60)
    )
    (cut_in,) = scenes["cut-in"].events
    assert cut_in.gap / (50 / 3 - cut_in.speed) == pytest.approx(3)
    for name, own in scenes.items():
        times, speeds = own.leader
        assert np.min(np.diff(speeds) / np.diff(times), initial=0) > (-6.001 if name == "hard stop" else -2.501)
    assert max(max(own.leader[1]) for own in cf.scenarios(8)) == 8


def test_a_close_follower_can_be_cut_in_on_and_reacts_late():
    (scene,) = (own for own in cf.scenarios(30) if own.name == "cut-in")
    assert drive(ACC.replace(time_gap=0.5), scene).run.cut_ins
    prompt, late = (drive(ACC.replace(delay=x), scene).gap for x in (0, 0.3))
    assert late == pytest.approx(prompt - 0.3 * 50 / 9, abs=0.2)


def test_a_late_creep_into_the_leader_is_contact():
    law = cf.OVM(sensitivity=3, control=ct.tf(-0.01, 1, inputs="v"))
    assert drive(law, cf.Scenario("stop", leader=([0, 8], [8, 0]))).run.collisions[0].time == pytest.approx(
        103.2, abs=0.1
    )


def test_what_cannot_be_judged_fails_and_says_why():
    scenes = [cf.Scenario("too fast", leader=([0], [15]))]
    found = cf.check(cf.OVM(), speed=15, require={"phase_margin": 30}, scenarios=scenes)
    table = found.to_pandas()[:4]
    assert (
        not table.passed.any() and set(table.basis) == {"not judged"} and table.detail.str.contains("equilibrium").all()
    )


def test_a_follower_must_move_off():
    assert drive(cf.ACC(gap_gain=0, speed_gain=0, time_gap=1), cf.Scenario("go", leader=([0, 5], [0, 5]), gap=5)).stays


@pytest.mark.slow
def test_radio_scenarios_are_for_laws_that_listen():
    scenes = cf.scenarios(20)[-1:]
    assert len(cf.check(ACC, speed=20, scenarios=scenes).to_pandas()) == 2
    table = cf.check(cf.CACC(kp=0.2, kd=0.7, time_gap=0.6, lag=0.1, period=0.1), speed=20, scenarios=scenes).to_pandas()
    assert table.passed.tolist()[:2] == [True, False] and table.basis[1] == "simulated"


@pytest.mark.slow
def test_stop_and_go_passes():
    found = cf.check(cf.StopAndGo(period=0.02, lag=0.3, delay=0.1), speed=(1, 29), uncertain=BOX)
    assert found.passed, str(found)


@pytest.mark.slow
def test_each_corner_meets_its_own_worst_leader():
    """No leader brings the nominal bus closer than it stands at rest."""
    bus = cf.ACC(gap_gain=0.11, speed_gain=0.38, time_gap=2.7, standstill_gap=4, lag=0.55, delay=0.3)
    bus, box = bus.replace(saturation=(-5, 1.2)), {"lag": (0.4, 0.7), "drivetrain.gain": (0.72, 1.03)}
    assert "stands still" in str(cf.worst_leader(bus, speed=17, accel=2, brake=4))
    row = cf.check(bus, speed=17, uncertain=box, brake=4, scenarios=[]).to_pandas().iloc[-1]
    assert not row.passed and row.worst == {"lag": 0.7, "drivetrain.gain": 0.72}


def test_stop_and_go_cruises_holds_and_pulls_away():
    law = cf.StopAndGo(set_speed=25, lag=0.3, delay=0.1)
    run = cf.simulate_platoon(law, 1, leader=([0, 5, 60, 75, 150], [10, 0, 0, 30, 30]), reverse=False)
    held = run.window(30, 60)
    assert not held.speed[1].any() and (held.command[1] < 0).all() and 3 < held.gap[1, 0] < 3.5
    assert run.speed[1, -1] == pytest.approx(25) and law.equilibrium(speed=20).gap == pytest.approx(39)


@pytest.mark.slow
def test_an_executor_gives_the_same(found):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        again = cf.check(
            ACC,
            speed=(5, 20),
            uncertain=BOX,
            require={"phase_margin": 30, "gain_margin": 20},
            scenarios=SCENES,
            executor=pool,
        )
    assert str(again) == str(found)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"speed": (20, 5)}, "bounds of speed"),
        ({"speed": "fast"}, "speed"),
        ({"uncertain": {"lagg": (0, 1)}}, "Did you mean 'lag'"),
        ({"require": {"phase": 30}}, "phase_margin"),
        ({"scenarios": SCENES * 2}, "Two tests are called"),
        ({"scenarios": ["stop"]}, "no list of scenarios"),
    ],
)
def test_bad_input_is_an_error_and_no_row(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cf.check(ACC, **{"speed": 20} | changes)


DESIGN = (
    "import ctrlflow as cf\nlaw = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.8)\nspeed = 20\nscenarios = []\n"
)


@pytest.mark.parametrize(("more", "status"), [("print('noise')", 0), ("require = {'phase_margin': 170}", 1)])
def test_the_command_gives_a_status_and_files(more, status, tmp_path, capsys):
    (tmp_path / "design.py").write_text(DESIGN + more)
    assert main(["check", str(tmp_path / "design.py"), "--json", "--junit", str(tmp_path / "out.xml")]) == status
    assert json.loads(capsys.readouterr().out)["passed"] == (not status)
    assert ElementTree.parse(tmp_path / "out.xml").getroot()[0].get("failures") == str(status)


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("x = 1 / 0", "line 5: ZeroDivisionError"),
        ("x = (", "line 5: SyntaxError"),
        ("\nuncertain = {'lagg': (0, 1)}", "line 6: .*Did you mean 'lag'"),
        ("del speed", "defines no speed"),
        (
            "class Mine(cf.Law):\n    def acceleration(self, gap, v, lead):\n        return gapp\nlaw = Mine()",
            "line 7: NameError",
        ),
    ],
)
def test_a_mistake_in_the_file_gives_its_line_and_status_2(more, said, tmp_path, capsys):
    (tmp_path / "design.py").write_text(DESIGN + more)
    assert main(["check", str(tmp_path / "design.py")]) == 2
    assert re.search(said, capsys.readouterr().err)


def test_the_command_keeps_the_design_and_says_that_it_runs_it(tmp_path, capsys):
    (design := tmp_path / "design.py").write_text(DESIGN)
    assert main(["check", str(design), "--report", str(design)]) == 2 and design.read_text() == DESIGN
    with pytest.raises(SystemExit):
        main(["check", "--help"])
    assert "run as Python" in " ".join(capsys.readouterr().out.split())


def test_a_box_that_the_file_leaves_unused_is_named(tmp_path, capsys):
    (path := tmp_path / "design.py").write_text(DESIGN + "fleet = {'lag': (0.1, 0.5)}\n")
    main(["check", str(path)])
    assert "fleet, which is not used. Did you mean uncertain" in capsys.readouterr().err


@dataclass(frozen=True, kw_only=True)
class ClosesUp(cf.Law):
    """Its time gap falls slowly from the initial one."""

    def slew(self, time_gap):
        return time_gap + 0.002 * (0.5 - time_gap)

    def acceleration(self, gap, speed, lead_speed, time_gap=cf.state(update=slew, initial=2)):
        return 0.2 * (gap - 3 - time_gap * speed) + 0.7 * (lead_speed - speed)


def test_steady_following_has_its_states_settled():
    law, (scene,) = ClosesUp(period=0.05, lag=0.3), (own for own in cf.scenarios(20) if own.name == "hard stop")
    same = cf.ACC(gap_gain=0.2, speed_gain=0.7, time_gap=0.5, standstill_gap=3, period=0.05, lag=0.3)
    assert drive(law, scene).gap == pytest.approx(drive(same, scene).gap, abs=1e-3)
    ours, theirs = (cf.brake_test([same, own], speed=20, brake=3).run for own in (law, same))
    assert ours.gap[2].min() == pytest.approx(theirs.gap[2].min(), abs=1e-3)


@dataclass(frozen=True, kw_only=True)
class Brakes(cf.Law):
    late: float = 0

    def acceleration(self, gap, speed, lead_speed, seen=cf.signal("speed", ahead=1, delay="late")):
        return -4.0 if seen < 1 else 0.0


@pytest.mark.parametrize("stages", [{}, {"delay": 0.5}, {"late": 0.3, "delay": 0.2}])
def test_a_car_that_is_first_seen_is_a_surprise(stages):
    found = drive(Brakes(**stages), cf.Scenario("seen", leader=([0], [0]), gap=100, speed=20))
    assert found.gap == pytest.approx(100 - 20 * sum(stages.values()) - 20**2 / 8, abs=0.01)
    assert found.shares["jerk"] == pytest.approx(4 / 2.5, rel=0.01)
    assert found.run.speed[:, 0].tolist() == [0, 20] and found.run.gap[1, 0] == 100


@dataclass(frozen=True, kw_only=True)
class Latches(cf.Law):
    def switch(self, speed, fast):
        return 1 if speed > 27 else 0 if speed < 15 else fast

    def acceleration(self, gap, speed, lead_speed, fast=cf.state(update=switch, initial=0)):
        return 0.2 * (gap - 3 - 1.8 * speed) + (0.1 if fast else 0.7) * (lead_speed - speed)


@pytest.mark.parametrize(("speed", "passes"), [(12, True), (25, False)])
def test_one_speed_is_judged_in_every_mode(speed, passes):
    box = {"speed": speed, "uncertain": None, "mixed": True}
    verdict, margin = linear_rows(Latches(period=0.05, lag=0.3), box, {"phase_margin": 30})
    assert verdict.passed == passes and margin.basis == "searched" and "initial of fast" in margin.detail


@dataclass(frozen=True, kw_only=True)
class OddCorner(cf.Law):
    a: float = 0
    b: float = 0
    c: float = 0
    d: float = 0
    e: float = 0

    def acceleration(self, gap, speed, lead_speed):
        is_odd = self.a - self.b + self.c + self.d - self.e > 2.5
        return 0.2 * (gap - (1 if is_odd else 5) - 2 * speed) + 0.7 * (lead_speed - speed)


def test_a_scenario_runs_every_corner():
    fleet = Fleet.read(OddCorner(), dict.fromkeys("abcde", (0, 1)), False, None, None, is_line=False, is_linear=False)
    row, _ = scenario_rows(fleet, fleet.nominal[:, None], SCENES[0])
    assert row.worst == {"a": 1, "b": 0, "c": 1, "d": 1, "e": 0} and row.value == pytest.approx(25, abs=0.1)
