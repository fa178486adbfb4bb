"""A short run of the campaign on verdicts, and checks of its oracle."""

import math

import control as ct
import exact
import families
import loops
import numpy as np
import precise
import pytest
import stages
import stages_oracle
import verdicts as campaign
from cars import plain_law, rational_hump

import ctrlflow as cf

SEEDS = {f"{draw.__name__}-{'ring' if ring else 'line'}": i for i, (_, draw, ring) in enumerate(campaign.SCHEDULE)}
SEEDS |= {"resonance-between-grid-points": 2556}  # rare: about one resonance in a hundred
# The widest swing is next to a command's arrival, or in a fast lag's transient. Then two rings with a lag of 1e-8 s.
HARD = [274, 775, 874, 970, 1474, 768, 1567]
HARD += [4534, 4734]  # sampled rings whose roots crowd at z = −1


def matcher(time_constant, period=None, delay=0.0):
    return {"law": "RelativeSpeed", "time_constant": time_constant, "period": period, "delay": delay, "lag": 0}


@pytest.mark.parametrize("kind", SEEDS)
def test_no_verdict_is_wrong(kind):
    _, tally, failures = campaign.check(SEEDS[kind], cases=8)
    assert not failures
    assert tally["refused"] < tally["cases"] or kind.startswith("finely_sampled")


@pytest.mark.parametrize("seed", HARD)
def test_no_verdict_on_a_hard_family_is_wrong(seed):
    assert not campaign.check(seed)[2]


@pytest.mark.parametrize(("answer", "failure"), [(True, "false stable"), (False, "needless unstable")])
def test_a_wrong_verdict_fails_the_campaign(monkeypatch, capsys, answer, failure):
    monkeypatch.setattr(cf, "string_stability", lambda _: answer)
    seed = SEEDS["continuous-line"]
    assert campaign.report([campaign.check(seed)]) == 1
    assert f"{failure}: seed {seed} " in capsys.readouterr().out


@pytest.mark.parametrize(("period", "delay"), [(None, 0.05), (0.25, 0.0), (0.25, 0.5), (0.3, 0.1)])
def test_the_oracle_finds_kishis_limit(period, delay):
    limit = (period or 0) + 2 * delay
    below, above = (precise.line_margin([matcher(limit * (1 + step), period, delay)]) for step in (-1e-12, 1e-12))
    assert below < 0 < above


def test_the_oracle_finds_the_limit_of_a_delayed_ring():
    # In a ring of two, the difference of the speeds obeys x' = −2·x(t − delay)/time_constant.
    below, above = (precise.ring_margin([matcher(4 / math.pi + step, delay=1.0)], 2) for step in (-1e-12, 1e-12))
    assert below < 0 < above


def test_the_oracle_sees_a_hump_that_is_not_prominent():
    car = {"law": "OVM", "sensitivity": 1.2, "gain": 1.0, "gap": 26.0, "period": None, "delay": 0.14, "lag": 0.9}
    assert precise.line_margin([car]) == pytest.approx(-math.log(1.000282) * precise.weight(1.4467), rel=1e-2)
    assert precise.ring_margin([car], 3) > 0
    assert precise.ring_margin([car], 4) == pytest.approx(-1.096e-5, rel=1e-2)


def test_the_oracle_looks_between_the_samples():
    margin = precise.line_margin([matcher(0.55, 1.0), matcher(2.2, 1.0, 0.5)])
    assert math.exp(-margin / precise.weight(math.pi)) == pytest.approx(2.27, abs=0.01)


@pytest.mark.parametrize(("gain", "stable"), [(1 + 9e-7, True), (1 + 11e-7, False)])
def test_the_oracle_divides_out_a_gain_near_one(gain, stable):
    assert exact.string_stable(ct.tf(gain, [1, 1])) == exact.ring_of_six_stable(ct.ss(-1, 1, gain, 0)) == stable


@pytest.mark.parametrize("on_ring", [False, True])
@pytest.mark.parametrize("draw", [plain_law, rational_hump])
def test_the_two_oracles_agree(draw, on_ring):
    rng, truth = np.random.default_rng(0), exact.ring_of_six_stable if on_ring else exact.string_stable
    for _ in range(3):
        family, boundary = campaign.draw_family(lambda: families.Laws(draw, rng, on_ring, size=6))
        for t in (boundary - 1e-10, boundary + 1e-10):
            assert (family.margin(t) > 0) == truth(family.build(t))


LINKED = {f"{draw.__name__}-{'ring' if ring else 'line'}": i for i, (_, draw, ring) in enumerate(campaign.CONNECTED)}
LINKED |= {"a-command-that-goes-round-at-once": 5}


@pytest.mark.parametrize("kind", LINKED)
def test_no_verdict_on_connected_vehicles_is_wrong(kind):
    _, tally, failures = campaign.check(LINKED[kind], cases=8, order=campaign.CONNECTED)
    assert not failures
    assert tally["refused"] < tally["cases"]


STAGED = {f"{draw.__name__}-{'ring' if ring else 'line'}": i for i, (_, draw, ring) in enumerate(campaign.STAGES)}
STAGED |= {"an-alias-peak-between-frequencies": 580, "a-short-window-with-a-moment": 433}


@pytest.mark.parametrize("kind", STAGED)
def test_no_verdict_on_a_real_vehicles_stages_is_wrong(kind):
    _, tally, failures = campaign.check(STAGED[kind], cases=4, order=campaign.STAGES)
    assert not failures
    assert tally["refused"] < tally["cases"]


RADAR = {"kp": 0.3, "kd": 0.6, "period": 0.02, "lag": 0.3, "radar_delay": 0.1, "radar_period": 0.2}
RADAR |= {"heard": "acceleration", "feed": 0.7, "link_delay": 0.04, "link_period": 0.5}
TRUCK = {"kp": 0.12, "kd": 0.45, "delay": 0.2, "drive": "truck", "mass": 40e3, "nominal_mass": 25e3, "grade": -0.03}
TRUCK |= {"drag_area": 5.7, "rolling": 0.006, "engine_lag": 0.5, "brake_lag": 0.3}
FILTER = {"kp": 0.2, "kd": 0.7, "period": 0.1, "lag": 0.3, "states": ("smooth",), "share": 0.3}


@pytest.mark.parametrize(("car", "time_gap"), [(RADAR, 0.64796), (TRUCK, 2.6343), (FILTER, 1.32173)])
def test_the_oracle_of_the_stages_finds_the_smallest_time_gap(car, time_gap):
    car = stages.PLAIN | {"law": "Own", "speed": 22.0, "period": None, "delay": 0.0, "lag": 0.0} | car
    below, above = (stages_oracle.line_margins(car | {"time_gap": time_gap + step})[1] for step in (-1e-4, 1e-4))
    assert below < 0 < above


@pytest.mark.parametrize("kind", range(len(loops.KINDS)), ids=[draw.__name__ for draw in loops.KINDS])
def test_no_margin_is_wrong(kind):
    results = [loops.check(seed) for seed in range(kind, 300, len(loops.KINDS))]
    assert not [failure for *_, failures in results for failure in failures]
    assert not any("refused" in tally for _, tally, _ in results)


def test_a_wrong_margin_fails_the_campaign(monkeypatch):
    margins = cf.margins
    monkeypatch.setattr(cf, "margins", lambda loop: margins(1.001 * loop))
    assert campaign.report([loops.check(1)]) == 1
