import dataclasses
import pickle
from dataclasses import dataclass
from functools import partial

import control as ct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from recordings.logs import CALM, GUESS, LIVELY, drive, noisy, spliced, wandering

import ctrlflow as cf
from ctrlflow.recordings.replay import Replay, Trials
from ctrlflow.recordings.stretches import following
from ctrlflow.recordings.unknowns import read_unknowns

RUN = drive(LIVELY)
IDM = cf.IDM(desired_speed=30, time_gap=1.4, standstill_gap=3, max_accel=1.2, comfort_brake=2, delay=0.3, lag=0.4)


@dataclass(frozen=True, kw_only=True)
class Tanh(cf.Law):
    pull: float = 0.8
    match: float = 0.5

    def acceleration(self, gap, speed, lead_speed):
        return self.pull * np.tanh((gap - 1.5 * speed) / 8) + self.match * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Picky(Tanh):
    def __post_init__(self):
        super().__post_init__()
        if self.match > 0.6:
            raise ValueError("match is too large")


def recovered(result, truth, tolerance=0.05):
    for name in result.intervals:
        owner = (truth, result.law) if hasattr(truth, name) else (truth.control, result.law.control)
        assert getattr(owner[1], name) == pytest.approx(getattr(owner[0], name), rel=tolerance), name


def kernel_error(law, step):
    run = cf.simulate_platoon(law, 1, leader=wandering(40), step=0.01, output_step=0.1)
    unknowns = read_unknowns(law, ["time_gap"], (-1, 1))
    replay = Replay(following(run, 1, None), Trials(unknowns), 1, step)
    return abs(replay.run(unknowns.start[None], np.zeros((1, 1, 3)))[0] - [run.speed[1], run.gap[1]]).max()


@given(
    law=st.sampled_from([LIVELY, IDM]),
    delay=st.just(0.0) | st.floats(0.01, 0.6),
    lag=st.just(0.0) | st.floats(0.02, 0.6),
    saturation=st.sampled_from([None, (-0.6, 0.4)]),
)
def test_a_replay_agrees_with_the_simulator(law, delay, lag, saturation):
    assert kernel_error(law.replace(delay=delay, lag=lag, saturation=saturation), 0.025) < 2e-3


@pytest.mark.parametrize("delay", [0, 0.43])
def test_a_replay_is_at_least_of_second_order(delay):
    law = LIVELY.replace(delay=delay)
    assert kernel_error(law, 0.1) / kernel_error(law, 0.05) > 4


@pytest.mark.parametrize(
    "start", [GUESS, GUESS.replace(gap_gain=2, speed_gain=0.01, delay=2), GUESS.replace(gap_gain=0.005, time_gap=0)]
)
def test_a_known_follower_is_recovered_from_far_off(start):
    result = cf.fit(start, noisy(RUN))
    recovered(result, LIVELY)
    assert result.rmse_speed == pytest.approx(0.03, rel=0.1) and result.rmse_gap == pytest.approx(0.1, rel=0.2)
    assert result.undetermined == result.at_bound == ()


@pytest.mark.parametrize(
    ("truth", "start"),
    [
        (Tanh(delay=0.35, lag=0.4), {"pull": 2, "match": 0.2, "delay": 0, "lag": 0}),
        (Picky(), {"pull": 2, "match": 0.6}),
        (IDM, {"time_gap": 1, "max_accel": 2, "comfort_brake": 1, "desired_speed": 35, "lag": 0.1}),
        (LIVELY.replace(control=cf.Washout(-0.5, 0.1)), {"time_gap": 2, "beta": 0.05, "lag": 0.2}),
        (LIVELY.replace(period=0.5), {"time_gap": 2, "delay": 0.1}),
        (cf.CACC(kp=0.2, kd=0.7, time_gap=0.8, lag=0.3, link_delay=0.3), {"time_gap": 1.5, "link_delay": 0.1}),
    ],
    ids=["user's", "user's with limits", "IDM", "controller", "sampled", "CACC"],
)
def test_any_law(truth, start):
    run = noisy(drive(truth, wandering(150)), speed=0.01, gap=0.03, leader=False)
    recovered(cf.fit(truth.replace(**start), run, free=list(start)), truth)


def pid(kp=0.4, ki=0.04, kd=0.9, time_gap=1.2, smoothing=0.2):
    feedback = ct.tf([kp, ki], [1, 0]) + ct.tf([kd, 0], [smoothing, 1])
    return cf.SpacingControl(feedback=feedback, filtered=True, time_gap=time_gap, lag=0.2)


@pytest.mark.parametrize("smoothing", [0.2, 0.02], ids=["slow filter", "filter quicker than the usual step"])
def test_a_function_that_builds_the_law(smoothing):
    run = noisy(drive(pid(smoothing=smoothing), wandering(100)), speed=0.005, gap=0.01, leader=False)
    guess = partial(pid, kp=0.8, ki=0.02, kd=0.6, time_gap=1.6, smoothing=smoothing)
    table = cf.fit(guess, run, free=["kp", "ki", "kd", "time_gap"]).to_pandas()
    assert_allclose(table.value, [0.4, 0.04, 0.9, 1.2], rtol=0.05)
    assert table.unit.tolist() == ["", "", "", "s"]


@pytest.mark.parametrize(
    ("law", "free", "error", "message"),
    [
        (lambda kp: pid(kp), None, TypeError, "'kp' has no default"),
        (lambda kp=1: ct.tf(kp, [1, 1]), None, TypeError, "What the function returns is a TransferFunction"),
        (pid, ["lag"], ValueError, "The function.*'lag'"),
        (pid(), ["kp"], ValueError, "pass a function that builds the law"),
        (pid(), ["feedback"], ValueError, "pass a function that builds the law"),
    ],
)
def test_refusals_of_functions_and_systems(law, free, error, message):
    with pytest.raises(error, match=message):
        cf.fit(law, RUN, free=free)


def test_a_radio_that_is_absent_is_not_fitted():
    assert read_unknowns(pid(), None, (-1, 1)).names == ("time_gap", "standstill_gap", "delay", "lag")


def test_a_value_that_only_the_step_holds_back_is_flagged():
    run = drive(pid(smoothing=0.005), wandering(60))
    result = cf.fit(pid, noisy(run, speed=0.001, gap=0.003, leader=False), free=["kp", "smoothing"])
    low, high = result.intervals["smoothing"]
    assert low <= 0.005 <= high and result.at_bound == ("smoothing",)


def test_a_law_that_hears_the_command_ahead_cannot_vouch_for_a_car():
    car = cf.CACC(kp=0.2, kd=0.7, time_gap=0.5, lag=0.3, link_delay=0.2)
    assert not cf.string_stability(car)
    run = cf.simulate_platoon(car, 2, leader=wandering(120))
    with pytest.warns(UserWarning, match="can be judged string stable when the car is not"):
        cf.fit(car, run, vehicle=2, free=["link_delay"])
    table = cf.assess(noisy(run), law=car).to_pandas()
    assert "damps" not in table.verdict.tolist() and table.cure.isna().all()
    assert "hears the command ahead" in table.reason[0]


def test_saturation():
    run = noisy(drive(LIVELY.replace(saturation=(-0.7, 0.5))))
    result = cf.fit(LIVELY.replace(time_gap=2), run, free=["time_gap", "saturation"])
    assert_allclose(result.law.saturation, (-0.7, 0.5), rtol=0.02)


@pytest.mark.parametrize("memory", [0, 3])
@pytest.mark.slow
def test_intervals_cover_the_truth_about_as_often_as_they_claim(memory):
    fits = [cf.fit(GUESS, noisy(RUN, seed, memory=memory, leader=False)) for seed in range(80)]
    hits = [[low <= getattr(LIVELY, name) <= high for name, (low, high) in fit.intervals.items()] for fit in fits]
    assert 0.91 <= np.mean(hits) <= 0.985
    assert np.mean(hits, axis=0).min() >= 0.87


@pytest.mark.parametrize("spacing", [0.1, 0.5, 1])
@pytest.mark.parametrize("vehicle", [1, 2], ids=["behind corners", "behind curves"])
def test_intervals_allow_for_the_replays_own_error(spacing, vehicle):
    leader = np.arange(0, 201, 4), np.random.default_rng(0).uniform(18, 22, 51)
    clean = cf.simulate_platoon(LIVELY, 2, leader=leader, output_step=spacing)
    for name, (low, high) in cf.fit(GUESS, clean, vehicle).intervals.items():
        assert low <= getattr(LIVELY, name) <= high, name


def test_it_names_what_is_undetermined_or_at_a_bound():
    one_speed = noisy(drive(LIVELY, wandering(low=19.7, high=20.3)), memory=2, leader=False)
    assert "standstill_gap" in cf.fit(GUESS, one_speed).undetermined
    steady = cf.fit(GUESS, noisy(drive(LIVELY, ([0, 200], [20, 20]))))
    assert steady.undetermined == tuple(steady.intervals)
    held = cf.fit(LIVELY, RUN, free={"time_gap": (1.3, 3), "speed_gain": None})
    assert held.at_bound == ("time_gap",) and held.law.time_gap == 1.3 and "at a bound" in str(held)
    idle = cf.fit(LIVELY.replace(saturation=(-15, 15)), noisy(RUN), free=["time_gap", "saturation"])
    assert all(name in idle.undetermined for name in ("saturation[0]", "saturation[1]"))


def test_speeds_alone_fix_all_but_the_standstill_gap():
    result = cf.fit(GUESS, dataclasses.replace(noisy(RUN), gap=np.full_like(RUN.gap, np.nan)))
    assert result.undetermined == ("standstill_gap",) and "no gap was recorded" in str(result)
    assert result.law.time_gap == pytest.approx(1.2, rel=0.05)


def test_drivers_are_not_mixed():
    run = noisy(spliced(drive(CALM), RUN, 230, ("Human", "ACC")))
    result = cf.fit(GUESS, run)
    recovered(result, LIVELY, 0.1)
    assert "of ACC driving; left out 230 s of other driving" in str(result)
    assert cf.fit(GUESS, run, driver="human").law.time_gap == pytest.approx(CALM.time_gap, rel=0.02)
    with pytest.raises(ValueError, match=r"never driven by 'robot'.*\['ACC', 'Human'\]"):
        cf.fit(GUESS, run, driver="robot")


def test_standstill_cut_ins_glitches_and_dropouts_are_left_out():
    run = noisy(spliced(RUN, drive(LIVELY, wandering(seed=5, low=9, high=14)), 300))
    run.speed[:, :300], run.gap[1, :300] = 0, 9
    run.speed[0, 1000], run.speed[1, 2000:2050] = -1, np.nan
    result = cf.fit(GUESS, run)
    recovered(result, LIVELY)
    assert "in 4 stretches; left out 5 s of dropouts, 30 s of standstill" in str(result)


@pytest.mark.parametrize("step", [0.02, 0.5])
def test_other_rates(step):
    run = cf.simulate_platoon(LIVELY, 1, leader=wandering(200), output_step=step)
    recovered(cf.fit(GUESS, run), LIVELY, 0.02)


def test_the_result_prints_plots_and_pickles():
    result = pickle.loads(pickle.dumps(cf.fit(GUESS, dataclasses.replace(RUN, names=("a", "$x^$")), "$x^$")))
    assert result.to_pandas().set_index("parameter").value["time_gap"] == result.law.time_gap
    figure = result.plot().figure
    figure.canvas.draw()
    assert [panel.get_ylabel() for panel in figure.axes] == ["speed (m/s)", "gap (m)"]


@pytest.mark.parametrize(
    ("free", "message"),
    [
        (["timegap"], "Did you mean 'time_gap'"),
        (["period"], "can't be fitted"),
        ([], "free is empty"),
        ({"time_gap": (2, 1)}, "no range"),
        ({"delay": (-1, 1)}, "no range"),
    ],
)
def test_bad_free(free, message):
    with pytest.raises(ValueError, match=message):
        cf.fit(GUESS, RUN, free=free)


def test_a_law_that_always_diverges_is_refused():
    with pytest.raises(ValueError, match="diverges or is undefined"):
        cf.fit(GUESS.replace(gap_gain=-1), noisy(RUN), free=["standstill_gap"])
