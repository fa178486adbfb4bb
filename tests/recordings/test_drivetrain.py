"""Step tests whose responses come from closed forms and from SciPy, not from our simulator."""

import dataclasses
import pickle

import control as ct
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from recordings.logs import LIVELY, drive, noisy, wandering
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import ctrlflow as cf

LAW = cf.ACC(gap_gain=0.1, speed_gain=0.9, time_gap=2.5)
TRUTH = {"drivetrain.gain": 0.85, "lag": 0.45, "delay": 0.25}
STEPS = (2, 1), (7, -1), (11, -2), (14, 2), (19, 0.5), (25, -1.5), (29, 1)  # s, and by how many m/s²
TRUCK = cf.Powertrain(mass=25e3, drag_area=5.7, rolling=0.006, engine_lag=0.5, brake_lag=0.5)


def step_test(seed=0, step=0.05, early=0.0, wander=0.0, slope=0.0, gain=0.85, lag=0.45, delay=0.25):
    """Each step comes `early` before the sample that shows it. A road that `wander`s pushes the car at random."""
    rng, time = np.random.default_rng(seed), step * np.arange(round(40 / step) + 1)
    at, size = np.transpose(STEPS)
    since = (time[:, None] - at + early - delay).clip(0)
    risen, pole = 1 - np.exp(-since / lag), np.exp(-step)
    push = slope + wander * lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=len(time)))
    acceleration = gain * risen @ size + push + rng.normal(0, 0.05, len(time))
    speed = 15 + gain * (since - lag * risen) @ size + step * push.cumsum() + rng.normal(0, 0.02, len(time))
    return one_car(time, (time[:, None] > at - 1e-9) @ size, speed, acceleration)


def one_car(time, command, speed, acceleration):
    nothing = np.full((1, len(time)), np.nan)
    signals = {"command": [command], "speed": [speed], "acceleration": [acceleration]}
    return cf.Trajectories(time=time, position=nothing, gap=nothing, **signals)


def without(log, signal):
    return dataclasses.replace(log, **{signal: np.nan * getattr(log, signal)}) if signal else log


def values(fit):
    return dict(fit.to_pandas()[["parameter", "value"]].to_numpy())


def holds(fit, truth=TRUTH):
    return [low <= truth[name] <= high for name, (low, high) in fit.intervals.items()]


@pytest.fixture(scope="module")
def fit():
    return cf.fit_drivetrain(LAW, step_test())


@pytest.mark.parametrize("missing", [None, "acceleration", "speed"])
def test_it_recovers_the_three_values(missing):
    fit = cf.fit_drivetrain(LAW, without(step_test(step=0.02), missing))
    assert values(fit) == pytest.approx(TRUTH, rel=0.05) and all(holds(fit)) and not fit.undetermined
    errors = [np.nan if missing == name else size for name, size in (("speed", 0.02), ("acceleration", 0.05))]
    assert_allclose([fit.rmse_speed, fit.rmse_acceleration], errors, rtol=0.1)
    assert ("was recorded" in str(fit)) == (f"no {missing} was" in str(fit)) == bool(missing)


def test_from_a_file_with_a_dropout_on_a_slope(read):
    log = step_test(slope=-0.2)
    table = pd.DataFrame({"t": log.time, "v": log.speed[0], "accel": log.acceleration[0], "cmd": log.command[0]})
    fit = cf.fit_drivetrain(LAW, read(table[(table.t < 8.5) | (table.t > 11.5)]))
    assert values(fit) == pytest.approx(TRUTH, rel=0.05) and "2 stretches" in str(fit)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [None, "acceleration"])
@pytest.mark.parametrize("wander", [0, 0.03])
def test_the_intervals_hold_the_truth_in_nine_trials_of_ten(missing, wander):
    early = np.random.default_rng(0).uniform(0, 0.05, 30)
    logs = (without(step_test(seed, early=own, wander=wander), missing) for seed, own in enumerate(early))
    assert (np.mean([holds(cf.fit_drivetrain(LAW, log)) for log in logs], axis=0) >= 0.9).all()


def test_a_powertrain():
    def rates(t, x):
        speed, engine, brake = x
        demand = 25e3 * command(t - 0.2) + 9.81 * 25e3 * 0.006 + 0.6 * 5.7 * speed**2
        pull = (engine + brake - 0.6 * 5.7 * speed**2) / 32e3 - 9.81 * 0.006
        return pull, (max(demand, 0) - engine) / 0.8, (min(demand, 0) - brake) / 0.3

    def command(t):
        return sum(size * (t > at - 1e-9) for at, size in STEPS) / 2

    time, rng = 0.05 * np.arange(801), np.random.default_rng(0)
    x = solve_ivp(rates, (0, 40), [15, 9.81 * 25e3 * 0.006 + 0.6 * 5.7 * 15**2, 0], t_eval=time, max_step=0.02).y
    acceleration = np.array([rates(*point)[0] for point in zip(time, x.T)])
    log = one_car(time, command(time), *rng.normal([x[0], acceleration], 0.005))
    truth = {"mass": 32e3, "engine_lag": 0.8, "brake_lag": 0.3, "delay": 0.2}
    fit = cf.fit_drivetrain(LAW.replace(drivetrain=TRUCK), log, free=list(truth))
    assert values(fit) == pytest.approx(truth, rel=0.05) and all(holds(fit, truth))
    assert fit.law.drivetrain.nominal_mass == 25e3 and fit.uncertain == fit.intervals


@pytest.mark.parametrize("given", [1, 0.5])
def test_the_box_goes_with_the_fitted_law(given):
    fit = cf.fit_drivetrain(LAW.replace(drivetrain=ct.tf(given, 1)), step_test())
    ends = [fit.law.replace(**{"drivetrain.gain": x}).drivetrain.dcgain() for x in fit.uncertain["drivetrain.gain"]]
    assert ends[0] < 0.85 < ends[1] and ends == pytest.approx(given * np.array(fit.intervals["drivetrain.gain"]))


def test_a_verdict_on_the_box(fit):
    """For slow waves an ACC needs gain·(gap_gain·time_gap² + 2·speed_gain·time_gap) ≥ 2."""
    least = np.roots([0.1, 1.2, -2 / 0.85]).max()
    laws = (fit.law.replace(speed_gain=0.6, time_gap=share * least) for share in (0.98, 1.1))
    assert [cf.string_stability(law, uncertain=fit.uncertain).stable for law in laws] == [False, True]


def test_the_box_of_a_follower_keeps_to_limits_and_has_no_saturation():
    car = LIVELY.replace(delay=0, saturation=(-0.6, 0.5))
    fit = cf.fit(car, noisy(drive(car, wandering(100))), free=["time_gap", "delay", "saturation"])
    assert list(fit.uncertain) == ["time_gap", "delay"] and fit.uncertain["delay"][0] == 0
    assert not cf.string_stability(fit.law, uncertain=fit.uncertain).stable


def test_its_plot_lays_the_model_over_the_log(fit):
    upper, lower = pickle.loads(pickle.dumps(fit)).plot().axes[:, 0]
    log = step_test()
    for panel, signal, noise in ((upper, log.acceleration[0], 0.05), (lower, log.speed[0], 0.02)):
        recorded, fitted = (line.get_ydata() for line in panel.lines[-2:])
        assert_allclose(recorded, signal)
        assert np.std(fitted - signal) == pytest.approx(noise, rel=0.1)
    assert_allclose(upper.lines[0].get_ydata(), log.command[0])


def test_a_response_that_ignores_the_command_fixes_nothing():
    log = dataclasses.replace(step_test(gain=0), acceleration=None)
    assert set(cf.fit_drivetrain(LAW, log).undetermined) == set(TRUTH)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Drafting(cf.Drivetrain):
    def acceleration(self, command, speed, room=cf.signal("gap")):
        return command - 1e-4 * room


LOG = step_test()


@pytest.mark.parametrize(
    ("law", "log", "keywords", "said"),
    [
        (LAW, dataclasses.replace(LOG, command=None), {}, "no command for vehicle 0"),
        (LAW, dataclasses.replace(LOG, command=0 * LOG.command), {}, "never changes"),
        (LAW, without(without(LOG, "speed"), "acceleration"), {}, "no speed or acceleration"),
        (LAW, dataclasses.replace(LOG, command=LOG.acceleration), {}, "a copy of its acceleration"),
        (LAW, LOG.window(1, 3), {}, "never on the move for 3 s"),
        (LAW, LOG, {"vehicle": 1}, "vehicle=1 is not one of the vehicles"),
        (LAW, LOG, {"free": ["time_gap"]}, "'time_gap', which acts before the command"),
        (LAW.replace(drivetrain=TRUCK), without(LOG, "speed"), {}, "needs the speed"),
        (LAW.replace(drivetrain=Drafting()), LOG, {}, "reads its own gap"),
    ],
)
def test_refusals(law, log, keywords, said):
    with pytest.raises(ValueError, match=said):
        cf.fit_drivetrain(law, log, **keywords)
