"""Verdicts over a box, against reference values and against the plain verdict."""

import math
import pickle
from dataclasses import dataclass

import control as ct
import numpy as np
import pytest

import ctrlflow as cf
from ctrlflow._progress import Lines
from ctrlflow.analysis.uncertain import verdict as verdicts

s = ct.tf("s")
ACC, ACC_BOX = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.5), {"lag": (0.2, 0.5), "delay": (0.1, 0.2)}
CACC, CACC_BOX = cf.CACC(kp=0.2, kd=0.7, link_delay=0.1, time_gap=0.9), {"lag": (0.3, 0.8), "delay": (0.1, 0.4)}
TRUCK = cf.Powertrain(
    mass=25e3, drag_area=5.7, rolling=0.006, power=330e3, brake_force=150e3, engine_lag=0.5, brake_lag=0.3
)
LORRY = cf.ACC(gap_gain=0.12, speed_gain=0.45, time_gap=3, delay=0.2, drivetrain=TRUCK)
LOADS = {"mass": (15e3, 40e3), "grade": (-0.03, 0.01), "delay": (0.1, 0.2)}


@dataclass(frozen=True, kw_only=True)
class Radio(cf.Law):
    latency: float = 0.1

    def acceleration(self, gap, speed, lead_speed, heard=cf.signal("acceleration", ahead=1, delay="latency")):
        return 2 * (gap - 2 - 1.7 * speed) + 0.3 * (lead_speed - speed) + 0.3 * heard


@dataclass(frozen=True, kw_only=True)
class Dip(cf.Law):
    time_gap: float = 1.5
    least: float = 0.3

    def acceleration(self, gap, speed, lead_speed):
        gain = np.interp(speed, [17.3, 17.305, 17.31], [0.8, self.least, 0.8])
        return 0.2 * (gap - 2 - self.time_gap * speed) + gain * (lead_speed - speed)


@pytest.mark.parametrize(
    ("law", "box", "peak", "worst"),
    [
        (ACC, {"uncertain": ACC_BOX}, 1.00913, {"lag": 0.5, "delay": 0.2}),
        (Radio(lag=0.12, delay=0.22), {"uncertain": {"latency": (0, 1.4)}}, 2.23297, {"latency": 0.678}),
        (cf.OVM(), {"gap": (5, 25)}, 2 / 3**0.5, {"gap": 15}),
        (Dip(), {"speed": (1, 30)}, 1.0497, {"speed": 17.305}),
    ],
)
def test_the_worst_vehicle_is_found_and_confirmed(law, box, peak, worst):
    found = cf.string_stability(law, **box)
    assert (found.stable, bool(found), found.decided, found.plant_stable, found.worst_ahead) == (
        False,
        False,
        True,
        True,
        None,
    )
    assert (found.peak, found.worst) == (pytest.approx(peak, abs=1e-5), pytest.approx(worst, abs=1e-3))
    point = {name: x for name, x in found.worst.items() if name in ("gap", "speed")}
    own = law.replace(**{name: x for name, x in found.worst.items() if name not in point})
    assert cf.string_stability(own, **point).peak == found.peak


def test_the_slowest_behind_the_quickest():
    found = cf.string_stability(CACC, uncertain=CACC_BOX)
    assert (found.worst, found.worst_ahead) == ({"lag": 0.8, "delay": 0.4}, {"lag": 0.3, "delay": 0.1})
    x = 1j * np.linspace(0.5, 1, 20_001)
    own, ahead = (np.exp(-delay * x) / (lag * x + 1) for lag, delay in ((0.8, 0.4), (0.3, 0.1)))
    loop = own * (0.2 + 0.7 * x) / x**2
    assert found.peak == pytest.approx(abs((loop + np.exp(-0.1 * x) * own / ahead) / (1 + loop) / (1 + 0.9 * x)).max())
    assert "behind lag=0.3, delay=0.1" in str(found)
    assert cf.string_stability(CACC, uncertain=CACC_BOX, mixed=False)


@pytest.mark.parametrize(
    ("law", "box", "least"),
    [
        (ACC, {"uncertain": ACC_BOX}, 1.54178),
        (CACC, {"uncertain": CACC_BOX, "mixed": False}, 0.88176),
        pytest.param(CACC, {"uncertain": CACC_BOX}, 2.92097, marks=pytest.mark.slow),
        pytest.param(LORRY, {"uncertain": LOADS, "speed": (5, 25)}, 2.6364, marks=pytest.mark.slow),
        (Dip(), {"speed": (1, 30)}, (0.49**0.5 - 0.3) / 0.2),
    ],
)
def test_the_smallest_time_gap(law, box, least):
    assert cf.stable_range(law, "time_gap", (0.5, 4), samples=201, **box) == [(pytest.approx(least, abs=1e-5), 4)]


@dataclass(frozen=True, kw_only=True)
class Remembers(cf.Law):
    time_gap: float = 2
    span: float = 0.5

    def error(self, gap, speed):
        return gap - 2 - self.time_gap * speed

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        mean=cf.signal("acceleration", ahead=1, window="span", moment=1),
        total=cf.state(error),
    ):
        return 0.3 * math.tanh(self.error(gap, speed)) + 0.6 * (lead_speed - speed) + 0.5 * mean + 0.01 * total


@dataclass(frozen=True, kw_only=True)
class TwoAhead(cf.Law):
    time_gap: float = 2

    def acceleration(self, gap, speed, lead_speed, second=cf.signal("speed", ahead=2, delay=0.1)):
        return 0.2 * (gap - self.time_gap * speed) + 0.4 * (lead_speed - speed) + 0.1 * (second - speed)


@dataclass(frozen=True, kw_only=True)
class Latched(cf.Law):
    time_gap: float = 2

    def switch(self, speed, fast):
        return 1.0 if speed > 16 else 0.0 if speed < 14 else fast

    def acceleration(self, gap, speed, lead_speed, fast=cf.state(update=switch, initial=0)):
        return 0.2 * (gap - self.time_gap * speed) + (0.6 - 0.3 * fast) * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Derives(cf.Law):
    time_gap: float = 2
    damping: float = 0.5

    def __post_init__(self):
        super().__post_init__()
        object.__setattr__(self, "gain", max(self.damping, 0.3) ** 2)

    def acceleration(self, gap, speed, lead_speed):
        return 0.2 * (gap - self.time_gap * speed) + self.gain * (lead_speed - speed)


IDM = cf.IDM(desired_speed=33, time_gap=1.5, standstill_gap=2, max_accel=1, comfort_brake=2)
PID = cf.SpacingControl(feedback=cf.PID(0.3, 0.01, 0.9), filtered=True, time_gap=3, lag=0.3, saturation=(-3, 2))
KINDS = {
    "lag from zero": (ACC, {"lag": (0, 0.5), "drivetrain.gain": (0.8, 1)}, {}),
    "sampled": (ACC.replace(period=0.1, lag=0.3), {"delay": (0.05, 0.32)}, {}),
    "period": (ACC.replace(lag=0.3), {"period": (0.05, 0.3)}, {}),
    "drivetrain": (
        ACC.replace(drivetrain=cf.delay(0.1) / (0.04 * s**2 + 0.3 * s + 1)),
        {"drivetrain.gain": (0.8, 1.2)},
        {},
    ),
    "washout": (ACC.replace(control=cf.Washout(-2, 0.3), lag=0.5), {"beta": (0.1, 0.5)}, {}),
    "control": (
        ACC.replace(control=ct.tf([0.2], [1, 1], inputs="a_lead"), period=0.1, lag=0.4),
        {"control.gain": (0.5, 1)},
        {},
    ),
    "PID": (PID, {"kp": (0.2, 0.4), "ki": (0.002, 0.005), "feedback.gain": (0.9, 1.1)}, {}),
    "filter": (PID.replace(filter=0.1, period=0.05), {"filter": (0.05, 0.2)}, {}),
    "window": (Remembers(lag=0.3), {"span": (0.2, 1)}, {"speed": 20}),
    "sampled window": (Remembers(period=0.1), {"lag": (0.2, 0.4)}, {"speed": 20}),
    "two ahead": (TwoAhead(), {"lag": (0.1, 0.4)}, {}),
    "latch": (Latched(period=0.1, lag=0.2), {}, {"speed": (10, 20)}),
    "derived": (Derives(), {"damping": (0.1, 0.8)}, {}),
    "nonlinear gap": (IDM.replace(max_accel=2.5), {"delay": (0, 0.2)}, {"speed": (15, 25)}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_limit_is_that_of_the_worst_plain_verdict(kind):
    """In these boxes the worst vehicle is on a grid, so the plain ranges there give the limit."""
    law, box, point = KINDS[kind]
    sides = box | {name: x for name, x in point.items() if isinstance(x, tuple)}
    corners = np.array(np.meshgrid(*sides.values())).reshape(len(sides), -1).T
    limit = 0
    for values in corners:
        own = dict(zip(sides, values.tolist()))
        flow = point | {"speed": own.pop("speed")} if "speed" in own else point
        limit = max(limit, cf.stable_range(law.replace(**own), "time_gap", (0.3, 3.5), samples=30, **flow)[-1][0])
    above, below = (
        cf.string_stability(law.replace(time_gap=limit * x), uncertain=box, mixed=False, **point)
        for x in (1.001, 0.999)
    )
    assert (above.stable, below.stable, below.decided) == (True, False, True), str(above)


@pytest.mark.parametrize("law", [cf.RelativeSpeed(time_constant=2), cf.PathCACC()], ids=["free gap", "reads the head"])
def test_laws_of_other_forms_are_shown(law):
    assert cf.string_stability(law, uncertain={"lag": (0.05, 0.1)}, mixed=False)


@pytest.mark.slow
def test_the_sampled_truck_is_shown_in_any_order():
    law = PID.replace(time_gap=4, lag=0, saturation=None, period=0.02, drivetrain=TRUCK)
    assert cf.string_stability(law, speed=(5, 24), uncertain=LOADS | {"delay": (0.1, 0.3)})


def test_ten_parameters():
    law = LORRY.replace(time_gap=3.5)
    names = [
        "mass",
        "drag_area",
        "rolling",
        "engine_lag",
        "brake_lag",
        "delay",
        "gap_gain",
        "speed_gain",
        "time_gap",
        "nominal_mass",
    ]
    values = [getattr(law if hasattr(law, name) else TRUCK, name) for name in names]
    box = {name: (0.85 * x, 1.15 * x) for name, x in zip(names, values)}
    assert cf.string_stability(law, speed=(5, 20), uncertain=box)
    with pytest.raises(ValueError, match="11 uncertain parameters are over the limit of 10"):
        cf.string_stability(law, speed=20, uncertain=box | {"lag": (0.1, 0.2)})


def test_a_follower_that_settles_only_at_the_corners():
    found = cf.string_stability(Dip(least=0, time_gap=0.5, delay=0.3, lag=0.3), speed=(1, 30))
    assert (found.plant_stable, found.decided) == (False, True)


@pytest.mark.parametrize(
    ("law", "box", "why"),
    [
        (lambda lag: ACC.replace(time_gap=2, lag=lag), {"uncertain": {"lag": (0.2, 0.5)}}, "a function builds it"),
        (CACC.replace(time_gap=3, period=0.1, delivery=0.9), {"uncertain": {"lag": (0.3, 0.4)}}, "loses packets"),
        (
            CACC.replace(time_gap=3, period=0.1, link_period=0.2),
            {"uncertain": {"lag": (0.3, 0.4)}},
            "period of its own",
        ),
        (cf.ACC(gap_gain=1, speed_gain=0.5, time_gap=1), {"uncertain": {"time_gap": (1, 2)}}, "too near its limit"),
    ],
)
def test_what_cannot_be_shown_is_undecided(law, box, why):
    found = cf.string_stability(law, **box)
    assert (found.decided, found.stable, bool(found), found.plant_stable) == (False, False, False, False)
    assert str(found).startswith("Undecided") and why in str(found) and "A search of" in str(found)
    assert str(pickle.loads(pickle.dumps(found))) == str(found)


def test_a_function_can_be_refuted():
    found = cf.string_stability(lambda lag, delay: CACC.replace(lag=lag, delay=delay), uncertain=CACC_BOX)
    assert (found.decided, found.peak) == (True, pytest.approx(1.90165, abs=1e-5))


def test_work_past_the_budget_ends_undecided(monkeypatch):
    monkeypatch.setattr(verdicts, "BUDGET", 1e3)
    found = cf.string_stability(ACC.replace(time_gap=1.542), uncertain=ACC_BOX)
    assert not (found.decided or found) and "covered" in str(found)


def test_it_says_which_parameter_costs_most():
    text = str(cf.string_stability(ACC, uncertain={"delay": (0.19, 0.2), "standstill_gap": (1, 5), "lag": (0.1, 0.6)}))
    assert "measured better: lag (9" in text and "standstill_gap (" not in text


@pytest.mark.parametrize(
    ("law", "box", "message"),
    [
        (ACC, {"uncertain": {"lag": (0.5, 0.2)}}, r"bounds of lag are \(0.5, 0.2\)"),
        (ACC, {"speed": (20, 5)}, "bounds of speed"),
        (ACC, {"uncertain": {"lagg": (0.2, 0.5)}}, "Did you mean 'lag'"),
        (ACC, {"uncertain": {"lag": (-0.1, 0.5)}}, "lag=-0.1, which is rejected"),
        (ACC, {"uncertain": {"lag": 0.3}}, "Pass a pair"),
        (ACC, {"uncertain": {"lag": (0, math.inf)}}, "lag's high bound"),
        (ACC, {"uncertain": ["lag"]}, "is no box"),
        (ACC, {"uncertain": ACC_BOX, "mixed": "no"}, "mixed"),
        (ACC, {"uncertain": {"speed": (1, 2)}, "speed": 5}, "only once"),
        ([ACC, ACC], {"uncertain": ACC_BOX}, "one law"),
        (ACC.linearize(), {"uncertain": ACC_BOX}, "no parameters"),
        (cf.OVM(), {"uncertain": ACC_BOX}, "operating point"),
        (cf.OVM(), {"speed": (20, 30)}, "no equilibrium"),
        (TwoAhead(), {"uncertain": ACC_BOX}, "mixed=False"),
        (ACC, {"uncertain": {"period": (0.1, 0.2)}}, "mixed=False"),
    ],
)
def test_bad_boxes_are_named(law, box, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cf.string_stability(law, **box)


def test_the_plot_has_the_nominal_the_worst_and_a_band_round_both():
    ax = cf.string_stability(CACC.replace(lag=0.5, delay=0.2), uncertain=CACC_BOX).plot().axes[0, 0]
    assert {"nominal", "worst", "the box, as searched"} <= {text.get_text() for text in ax.get_legend().get_texts()}
    assert ax.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(1.90165, abs=1e-4)


def test_a_map_has_the_cells_of_single_verdicts():
    axes = {"time_gap": [2.5, 1.3, 1.56], "speed_gain": [0.3, 0.7, 6]}
    found = cf.stability_map(ACC, axes, uncertain=ACC_BOX, peak=True)
    for (i, time_gap), (j, gain) in (
        (a, b) for a in enumerate(axes["time_gap"]) for b in enumerate(axes["speed_gain"])
    ):
        wanted = cf.string_stability(ACC.replace(time_gap=time_gap, speed_gain=gain), uncertain=ACC_BOX)
        assert (found.string_stable[i, j], found.plant_stable[i, j]) == (wanted.stable, wanted.plant_stable)
        assert found.peak[i, j] == pytest.approx(wanted.peak, rel=1e-6)
    assert found.valid.all() and found.string_stable.any() and not found.plant_stable.all()


def test_a_search_makes_no_cell_and_no_value_stable():
    def build(time_gap, speed_gain=0.7, lag=0.3):
        return ACC.replace(time_gap=time_gap, speed_gain=speed_gain, lag=lag)

    box = {"lag": (0.2, 0.5)}
    found = cf.stability_map(build, {"time_gap": [0.5, 2], "speed_gain": [0.6, 0.7]}, uncertain=box)
    assert not found.string_stable.any() and found.not_judged.tolist() == [[False, False], [True, True]]
    with pytest.raises(ValueError, match="a search can miss"):
        cf.stable_range(build, "time_gap", (0.5, 2), uncertain=box, samples=11)


def test_a_spent_budget_takes_its_bar_no_further_than_the_end(monkeypatch):
    for steps in range(3, 40):
        bar = Lines(100.0, "", math.inf)
        monkeypatch.setattr(verdicts, "progress", lambda *_, bar=bar: bar)
        with verdicts.budget() as budget:
            for _ in range(steps + 1):
                budget.spend(verdicts.BUDGET / steps)
        assert 99.999 < bar.n <= 100
