"""Short runs of the campaign on boxes, and checks that it can fail."""

from collections import Counter
from types import SimpleNamespace

import boxes as campaign
import boxes_oracle as oracle
import pytest


def test_the_first_boxes_meet_the_targets():
    assert campaign.report(map(campaign.check, range(5))) == 0


@pytest.mark.slow
def test_no_verdict_on_any_kind_of_box_is_wrong():
    total = sum((campaign.check(seed)[1] for seed in range(len(campaign.SCHEDULE))), Counter())
    assert not any(total[name] for name in campaign.FAILURES)
    assert total["stable"] and total["refuted"]


@pytest.mark.parametrize(("seed", "stable", "failure"), [(0, True, "false stable"), (2, False, "unconfirmed")])
def test_a_wrong_verdict_fails_the_campaign(monkeypatch, capsys, seed, stable, failure):
    def judge(kind, box):
        worst = {name: high for name, (_, high) in box.sides.items()}
        return SimpleNamespace(stable=stable, decided=True, worst=worst, worst_ahead=None)

    monkeypatch.setattr(campaign, "judge", judge)
    assert campaign.report([campaign.check(seed)]) == 1
    assert f"{failure}: seed {seed}" in capsys.readouterr().out


@pytest.mark.parametrize(("undecided", "status"), [(1, 0), (2, 1)])
def test_one_clear_box_in_a_hundred_may_be_undecided(undecided, status):
    assert campaign.report([("acc", Counter({"clear": 100, "clear undecided": undecided}), [])]) == status


@pytest.mark.parametrize(("delay", "settles"), [(0.1, True), (2.5, False)])
def test_the_oracle_finds_a_follower_that_does_not_settle_though_its_gain_is_under_1(delay, settles):
    car = {"kp": 0.2, "kd": 0.7, "time_gap": 1, "link_delay": 0, "lag": 0.1, "delay": delay}
    assert (oracle.Box(oracle.cacc, car, {}, mixed=False).slack_of(car, car) > 0) == settles
