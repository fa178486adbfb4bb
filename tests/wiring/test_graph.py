"""Every way of reading a law agrees with its own method, called on plain floats."""

import enum
import functools
import math
import types
from dataclasses import dataclass, field
from fractions import Fraction

import numba
import numpy as np
import pytest
import random_laws
from scipy import special
from scipy.differentiate import derivative

import ctrlflow as cf
from ctrlflow.simulation.solver import compiler
from ctrlflow.wiring import evaluation
from ctrlflow.wiring.graph import library, store
from ctrlflow.wiring.graph.nodes import needed_for
from ctrlflow.wiring.graph.operations import OPERATIONS, Shape

BRAKING = {"leader": ([1, 4], [20, 16]), "duration": 30}
SETTINGS = types.ModuleType("settings")
SETTINGS.gain = 0.8


def base(gap, speed):
    return 0.2 * (gap - 2 - 1.5 * speed)


def with_gain(gain):
    """A law whose gain on the speed difference is gain(gap, speed)."""

    class Scheduled(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return base(gap, speed) + gain(gap, speed) * (lead_speed - speed)

    return Scheduled()


def acc(gain):
    return cf.ACC(gap_gain=0.2, speed_gain=gain, time_gap=1.5)


@pytest.mark.parametrize("seed", [*range(15), *(pytest.param(n, marks=pytest.mark.slow) for n in range(15, 100))])
def test_a_random_law(seed):
    assert random_laws.check(seed)[1] == []


def test_the_random_laws_would_show_a_wrong_rule(monkeypatch):
    monkeypatch.setitem(OPERATIONS, "tanh", OPERATIONS["tanh"]._replace(partials=(lambda r, x: 1 - r,)))
    assert any("gains" in failure for seed in range(3) for failure in random_laws.check(seed)[1])


@pytest.mark.parametrize(
    "name", [name for name, own in OPERATIONS.items() if own.shape is Shape.SMOOTH and own.partials]
)
def test_each_derivative_against_finite_differences(name):
    operation = OPERATIONS[name]
    point = np.array([1.6 if name == "arccosh" else 0.6, 1.7][: len(operation.partials)])
    for i, partial in enumerate(operation.partials):
        slow = derivative(
            lambda x, i=i: operation.on_arrays(*point[:i], x, *point[i + 1 :]), point[i], initial_step=0.05
        )
        assert partial(operation.on_arrays(*point), *point) == pytest.approx(slow.df, rel=1e-8)


@pytest.mark.filterwarnings("error")
def test_every_function_of_math_and_numpy_on_arrays_and_compiled():
    ufuncs = [
        getattr(np, name, None) or getattr(special, name, None) for name in (*OPERATIONS, *library.arrays._UFUNCS)
    ]
    ufuncs = [own for own in ufuncs if isinstance(own, np.ufunc) and "d" in "".join(own.types)]

    class Everything(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            x, y, total = 0.9 / (1 + gap * gap), 1.1 + abs(speed) / 50, 0.0
            for k, name in enumerate(library._MATH):
                given = (
                    (x, y) if name in ("pow", "atan2", "hypot", "fmod", "copysign") else (y if name == "acosh" else x,)
                )
                total += getattr(math, name)(*given) / (k + 1)
            for k, ufunc in enumerate(ufuncs):
                total += ufunc(*[y if ufunc is np.arccosh else x - 0.2 * (ufunc is np.signbit), y][: ufunc.nin]) / (
                    k + 1
                )
            return total

    law, point = Everything(), np.random.default_rng(0).uniform(0, 3, (3, 50))
    wanted = [law.acceleration(*own) for own in point.T.tolist()]
    np.testing.assert_allclose(evaluation.outputs(law, list(point))[0], wanted, rtol=1e-13)
    np.testing.assert_allclose(compiler.outputs_at(law, compiler.law_function(law), point)[0], wanted, rtol=1e-13)


def fallback(gap, speed):
    try:
        return (0.2, 0.3, 0.3)[int(speed / 12)]
    except Exception:
        return 0.8


def bare_except(gap, speed):
    try:
        return 0.3 + 0 * special.gammaln(speed + 1)
    except:  # noqa: E722
        return 0.8


def ratio(gap, speed):
    try:
        return 0.8 + 0 / (speed - 20)
    except ZeroDivisionError:
        return 0.3


@numba.njit
def jitted(gap, speed):
    return 0.3 * math.tanh(gap + 50)


def local_import(gap, speed):
    from math import tanh

    return 0.3 * tanh(gap + 50)


TRACED = {
    "comparisons add up": lambda gap, speed: 0.8 - 0.25 * ((gap < 40) + (speed > 10)),
    "NumPy's comparisons don't": lambda gap, speed: 0.8 - 0.5 * ((np.sqrt(gap) < 7) + (speed > 10)),
    "a table with a fallback": fallback,
    "max drops a NaN": lambda gap, speed: max(0.3, np.sqrt(10 - speed)),
    "isinstance": lambda gap, speed: 0.3 if isinstance(gap, float) and type(gap) is float else 0.8,
    "numba's function": jitted,
    "an import inside": local_import,
    "a square that touches zero": lambda gap, speed: 0.3 if (gap - 32) ** 2 + (speed - 20) ** 2 > 0 else 0.3001,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TRACED)
def test_ordinary_python_is_traced_to_the_right_verdict(name):
    verdict = cf.string_stability(with_gain(TRACED[name]), speed=20)
    assert not verdict and verdict.peak == pytest.approx(1.0497, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_an_error_that_the_law_catches_is_a_branch():
    found = evaluation.outputs(with_gain(ratio), [32, np.array([19, 20, 21]), 22])[0]
    np.testing.assert_allclose(found, [0.3 + 2.4, 0.6, -0.3 + 0.8])


def by_match(gap, speed):
    match (speed > 30, gap < 10):
        case (True, False):
            return 0.3
        case _:
            return 0.8


def after_many(gain):
    """With so many more comparisons that they aren't all branches."""
    return lambda gap, speed: gain(gap, speed) + sum(1e-3 * (gap > k) for k in range(7))


EDGES = np.array([10.0, 30.0])
ABOVE_30 = {
    "match": by_match,
    "is True": lambda gap, speed: 0.3 if (speed > 30) is True else 0.8,
    "np.sum": lambda gap, speed: (0.9, 0.8, 0.3)[np.sum(speed > EDGES)],
    ".sum()": lambda gap, speed: (0.9, 0.8, 0.3)[(speed > EDGES).sum()],
    "np.sum of a list": lambda gap, speed: (0.9, 0.8, 0.3)[np.sum([np.abs(speed) > edge for edge in EDGES])],
    "np.mean": lambda gap, speed: 1.3 - np.mean(speed > EDGES),
    "cumsum": lambda gap, speed: 1.3 - (speed > EDGES).cumsum()[-1] / 2,
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("wrap", [lambda gain: gain, after_many], ids=["few", "many"])
@pytest.mark.parametrize("name", ABOVE_30)
def test_a_narrow_mode_that_conditions_choose(name, wrap):
    law = with_gain(wrap(ABOVE_30[name]))
    np.testing.assert_allclose(cf.stable_range(law, "speed", (10.5, 30.7), samples=50), [(10.5, 30)], atol=1e-6)


def filled(gap, speed):
    x = np.array([0.0, 0.1]) * 2
    x[0] = gap - 30
    x += speed / 50
    x[x < 0] = 0
    return x @ x


IDIOMS = [
    filled,
    lambda gap, speed: np.isclose(speed, 10, atol=3) + np.logical_xor(gap > 20, speed > 10) * np.sinc(gap / 40),
    lambda gap, speed: np.linalg.solve(np.array([[2.0, 1], [1, 3]]), np.array([gap, speed]))[1],
    lambda gap, speed: np.select([gap < 10, gap < 30], [speed, 1.0], 2.0) + np.stack([gap, speed]).max(),
    lambda gap, speed: np.interp(speed, np.arange(4001.0) / 100, np.arange(4001.0) ** 0.5),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gain", IDIOMS)
def test_numpys_idioms(gain):
    law, point = with_gain(gain), np.random.default_rng(0).uniform(1, 40, (3, 50))
    wanted = [law.acceleration(*own) for own in point.T.tolist()]
    np.testing.assert_allclose(evaluation.outputs(law, list(point))[0], wanted, rtol=1e-12)


def added_to(gap, speed):
    gain, count = np.where(speed > 10, 0.3, 0.8), np.where(gap > 20, 1, 2)
    gain += gap / 100
    count *= int(speed / 10)
    return gain + 0.1 * count


WITH_NO_AXES = [
    added_to,
    lambda gap, speed: min(np.where(speed > 10, 0.3, 0.8), gap / 40) + math.atan2(gap, np.array(2.0)),
    lambda gap, speed: np.interp(gap, (10, 30), (0.1, np.where(speed > 10, 0.3, 0.8))),
    lambda gap, speed: np.array([np.where(speed > 10, 0.3, 0.8), gap]) @ [1, 0.01],
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gain", WITH_NO_AXES)
def test_an_array_with_no_axes_passes_for_a_number(gain):
    test_numpys_idioms(gain)


def test_a_float_added_to_an_array_of_whole_numbers_is_still_an_error():
    def faulty(gap, speed):
        gain = np.where(speed > 10, 1, 2)
        gain += gap / 100
        return gain

    with pytest.warns(UserWarning, match="can't be traced"), pytest.raises(TypeError, match="Cannot cast"):
        evaluation.outputs(with_gain(faulty), [32, 20, 20])


@pytest.mark.filterwarnings("error")
def test_a_remainder_has_a_kink_only_where_it_jumps():
    law, gap = with_gain(lambda gap, speed: math.log(gap % 2)), np.array([32.001, 32.01, 33.999, 32])
    by_gap = evaluation.gains(law, [gap[:3], 20, 21])[0, 0]
    np.testing.assert_allclose(by_gap, 0.2 + 1 / (gap[:3] % 2))
    assert np.isnan(evaluation.gains(with_gain(lambda gap, speed: gap % 2), [gap[3], 20, 21])[0, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "gain",
    [
        lambda law: (0.3, 0.8, 0.1)[int(law.c)],
        lambda law: {1: 0.3, 2: 0.8, 3: 0.1}[int(law.c) + law.offset],
        lambda law: sum((0.3, 0.5, -0.7)[i] for i in range(int(law.c) + 1)),
    ],
)
def test_a_map_over_a_field_that_is_a_key_or_a_count(gain):
    @dataclass(frozen=True, kw_only=True)
    class Keyed(cf.Law):
        c: float = 0.5
        offset: int = 1

        def acceleration(self, gap, speed, lead_speed):
            return base(gap, speed) + gain(self) * (lead_speed - speed)

    found = cf.stability_map(Keyed(), {"c": [0.5, 1.5, 2.5], "speed": [10, 20]}, peak=True)
    np.testing.assert_allclose(found.peak[:, 0], [cf.string_stability(acc(k)).peak for k in (0.3, 0.8, 0.1)], 1e-6)


class Mode(enum.IntEnum):
    COMFORT, SPORT = 0, 1


@pytest.mark.filterwarnings("error")
def test_fields_that_are_enumerations_fractions_and_single_precision():
    @dataclass(frozen=True, kw_only=True)
    class Typed(cf.Law):
        mode: Mode = Mode.SPORT
        share: Fraction = Fraction(1, 2)
        gains: np.ndarray = field(default_factory=lambda: np.array([0.2, 0.6], "f4"))

        def acceleration(self, gap, speed, lead_speed):
            k = self.gains[1] * float(self.share) if self.mode is Mode.SPORT else 0.8
            return self.gains[0] * (gap - 2) - self.gains[0] * 1.5 * speed + k * lead_speed - k * speed

    for point in ({}, {"speed": 20}):
        assert cf.string_stability(Typed(), **point).peak == pytest.approx(1.0497, abs=1e-4)
    runs = (cf.simulate_platoon(law, 1, **BRAKING).gap[1] for law in (Typed(), acc(0.3)))
    np.testing.assert_allclose(*runs, rtol=1e-6)


def twenty_ifs(gap, speed):
    gain = 0.1
    for k in range(20):
        if speed > k * 1.9 + 1.3:
            gain += 0.02
    return gain


def loop(gap, speed):
    while speed > 0.4:
        speed -= 19.7
    return 0.3 + 0 * speed


def sneaky(gap, speed):
    """It knows a traced number by its text, and only near the operating point."""
    return 0.8 if not 31 < gap < 33 or "traced" in repr(gap) else 0.3


@pytest.mark.parametrize(
    "gain, reason",
    [
        (twenty_ifs, "ways through its branches"),
        (loop, "as a loop on a signal does"),
        (bare_except, "it calls gammaln"),
        (sneaky, "it gives .*, and its graph"),
    ],
)
def test_the_plain_route_gives_right_answers_and_one_warning(gain, reason):
    law = with_gain(gain)
    with pytest.warns(UserWarning, match=f"Scheduled can't be traced: .*{reason}") as caught:
        assert cf.string_stability(law, speed=20).peak == pytest.approx(cf.string_stability(acc(0.3)).peak, rel=1e-7)
        assert not cf.stability_map(law, {"speed": [19.9, 20], "lag": [0, 0.1]}).string_stable.any()
        run = cf.simulate_platoon(law, 2, leader=([1, 2], [20, 19.8]), duration=5)
    assert len(caught) == 1
    np.testing.assert_allclose(
        run.speed, cf.simulate_platoon(acc(0.3), 2, leader=([1, 2], [20, 19.8]), duration=5).speed
    )


def test_a_graph_that_is_wrong_only_along_the_way_is_caught_in_a_run():
    def late(gap, speed):
        return 0.3 if 14 < speed < 17 and "traced" not in repr(gap) else 0.8

    for simulate in (
        lambda law: cf.simulate_platoon(law, 2, **BRAKING, step=0.1).speed,
        lambda law: cf.fundamental_diagram(law, [1 / 25], 100, duration=20, step=0.1).flow,
    ):
        with pytest.warns(UserWarning, match="it gives .*, and its graph"):
            found = simulate(with_gain(late))
        np.testing.assert_allclose(found, simulate(with_gain(lambda gap, speed: 0.3 if 14 < speed < 17 else 0.8)))


def test_an_index_that_the_graph_leaves_open():
    def by_speed(gap, speed):
        return {k: 0.3 if k == 20 else 0.8 for k in range(-5, 999)}[int(speed + 0.5)]

    law = with_gain(by_speed)
    with pytest.warns(UserWarning, match="come from finite differences at this operating point"):
        assert cf.string_stability(law, speed=20).peak == pytest.approx(1.0497, abs=1e-4)
    with pytest.warns(UserWarning, match="where its graph has no value"):
        run = cf.simulate_platoon(law, 1, leader=([1, 2], [20, 19.8]), duration=5)
    np.testing.assert_allclose(
        run.speed, cf.simulate_platoon(acc(0.3), 1, leader=([1, 2], [20, 19.8]), duration=5).speed
    )


@pytest.mark.filterwarnings("error")
def test_ifs_in_a_row_take_nodes_in_proportion():
    def nine_ifs(gap, speed):
        gain = 0.1 + gap / 100
        for k in range(9):
            if speed > 3 * k + 0.5:
                gain = 0.9 * gain + 0.02 * k
        return gain

    assert len(needed_for(store.graph_of(with_gain(nine_ifs)).functions[0].results)) < 100


@pytest.mark.filterwarnings("error")
def test_a_kink_that_rounding_hides_is_still_a_kink():
    class Asymmetric(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            error = gap / 3 - 0.7 - 0.47 * speed
            return (0.3 if error > 0 else 3) * error + 0.8 * (lead_speed - speed)

    assert cf.stability_map(Asymmetric(), {"speed": np.linspace(1, 30, 200), "lag": [0, 0.1]}).not_judged.all()


@dataclass(frozen=True, kw_only=True)
class Neural(cf.Law):
    first: np.ndarray = field(default_factory=lambda: np.random.default_rng(1).normal(size=(12, 2)))
    second: np.ndarray = field(default_factory=lambda: np.random.default_rng(2).normal(size=(8, 12)) / 3)

    def acceleration(self, gap, speed, lead_speed):
        seen = np.zeros(2)
        seen[0], seen[1] = base(gap, speed), lead_speed - speed
        hidden = np.maximum(self.second.dot(np.tanh(self.first @ seen)) + 0.1, 0)
        return seen @ np.array([1, 0.8]) + 0.05 * float(hidden.mean() - 0.1)


@pytest.mark.filterwarnings("error")
def test_a_neural_policy_is_traced_and_its_weights_are_numbers():
    law, point = Neural(), np.random.default_rng(0).uniform(5, 30, (3, 20))
    other = law.replace(first=-law.first)
    function = compiler.law_function(other)
    assert function.address == compiler.law_function(law).address != 0
    np.testing.assert_allclose(
        compiler.outputs_at(other, function, point)[0], [other.acceleration(*x) for x in point.T]
    )
    slope = 0.05 * (law.second @ law.first).mean(0) + [1, 0.8]
    same = cf.ACC(gap_gain=0.2 * slope[0], speed_gain=slope[1], time_gap=1.5)
    np.testing.assert_allclose(law.linearize(speed=20).A, same.linearize().A, rtol=1e-12)


@pytest.mark.filterwarnings("error")
def test_a_long_table_takes_few_nodes():
    speeds = np.linspace(0, 40, 2001)
    law = with_gain(lambda gap, speed: np.interp(speed, speeds, 0.1 + speeds**2 / 2000) + speeds[int(speed)] * 0)
    assert len(needed_for(store.graph_of(law).functions[0].results)) < 100
    assert cf.string_stability(law, speed=20.01).peak == pytest.approx(1.0497, abs=1e-3)


@dataclass(frozen=True, kw_only=True)
class Tuned(cf.Law):
    c: float = 1.5
    kd: float = 0.8

    def acceleration(self, gap, speed, lead_speed):
        return base(gap, speed) + self.kd * self.c * (lead_speed - speed)


def built_by(construct):
    @dataclass(frozen=True, kw_only=True)
    class Built(Tuned):
        def __post_init__(self):
            construct(self, functools.partial(object.__setattr__, self), super().__post_init__)

    return Built(control=cf.SpeedFeedback(0.01))


def rejects(law, put, check):
    if any(0.9 < value < 1.1 for value in vars(law).values() if isinstance(value, float)):
        raise ValueError("Not near 1.")


CONSTRUCTORS = {
    "derives a field": lambda law, put, check: (check(), put("kd", 0.8 * law.c)),
    "clamps it": lambda law, put, check: (check(), put("c", min(law.c, 0.5))),
    "clamps a stage before the check": lambda law, put, check: (put("lag", max(law.lag, 0.05)), check()),
    "sets a stage": lambda law, put, check: (put("delay", abs(law.c) / 2), check()),
    "sets a system": lambda law, put, check: (put("drivetrain", cf.delay(abs(law.c) / 2)), check()),
    "sets its controller": lambda law, put, check: (put("control", cf.SpeedFeedback(-law.c / 2)), check()),
    "reads its controller": lambda law, put, check: (check(), put("kd", 1 - law.control.gain)),
    "calls SciPy": lambda law, put, check: (check(), put("kd", float(special.gamma(law.c + 1)) / 2)),
    "divides by zero": lambda law, put, check: (check(), put("kd", min(0.1 / (law.c - 2) ** 2, 1))),
    "counts": lambda law, put, check: (check(), put("kd", (0.9, 0.8, 0.1)[np.sum(law.c > np.array([0.5, 1.9]))])),
    "looks at all its fields": lambda law, put, check: (check(), rejects(law, put, check)),
}


@pytest.mark.parametrize("other", [{"lag": [-0.1, 0, 0.3]}, {"gain": [0.0, 0.4, 1.0]}])
@pytest.mark.parametrize("name", CONSTRUCTORS)
def test_each_cell_is_its_single_verdict_whatever_post_init_does(name, other):
    law, values = built_by(CONSTRUCTORS[name]), np.linspace(0.2, 2, 10)
    found = cf.stability_map(law, {"c": values, **other}, peak=True)
    ((axis, steps),) = other.items()
    for (i, j), peak in np.ndenumerate(found.peak):
        try:
            variant = law.replace(c=float(values[i]), **{axis: float(steps[j])})
        except (ValueError, ZeroDivisionError):
            assert not found.valid[i, j]
        else:
            verdict = cf.string_stability(variant)
            assert (found.string_stable[i, j], peak) == (verdict.stable, pytest.approx(verdict.peak, rel=1e-6))


@pytest.mark.filterwarnings("ignore:.*can't be traced")
@pytest.mark.parametrize(
    "scale", [lambda speed: 1, lambda speed: special.gamma(2 + 0 * speed)], ids=["traced", "plain"]
)
@pytest.mark.parametrize(
    "name, read",
    [("c", lambda law: law.half()), ("delay", lambda law: 9 * law.delay), ("gain", lambda law: law.control.gain)],
)
def test_a_range_sees_every_way_to_a_field(name, read, scale):
    @dataclass(frozen=True, kw_only=True)
    class Reads(Tuned):
        def times(self, factor):
            return factor * self.c

        half = functools.partialmethod(times, 0.5)

        def acceleration(self, gap, speed, lead_speed):
            return base(gap, speed) + scale(speed) * read(self) * (lead_speed - speed)

    law = Reads(control=cf.SpeedFeedback(0))
    edge = cf.stable_range(law, name, (0, 2), speed=20, samples=41)[0][0]
    assert [cf.string_stability(law.replace(**{name: edge * k}), speed=20).stable for k in (0.999, 1.001)] == [
        False,
        True,
    ]


def test_an_edit_is_never_missed(monkeypatch):
    class Edited(cf.Law):
        def acceleration(self, gap, speed, lead_speed, heard=cf.signal("speed", ahead=1, delay=0.05)):
            return base(gap, speed) + SETTINGS.gain * (heard - speed)

    def new(self, gap, speed, lead_speed, heard=cf.signal("speed", ahead=1, delay=1.5)):
        return base(gap, speed) + SETTINGS.gain * (heard - speed)

    law, seen = Edited(), []

    def look():
        seen.append((cf.string_stability(law).peak, cf.simulate_platoon(law, 1, **BRAKING).gap[1].min()))

    look()
    monkeypatch.setattr(SETTINGS, "gain", 0.3)
    look()
    Edited.acceleration.__defaults__ = new.__defaults__  # as IPython's autoreload does
    look()
    Edited.acceleration = lambda self, gap, speed, lead_speed: base(gap, speed) + 0.2 * (lead_speed - speed)
    look()
    assert len({peak for peak, _ in seen}) == len({gap for _, gap in seen}) == 4
    assert seen[3] == pytest.approx(
        (cf.string_stability(acc(0.2)).peak, cf.simulate_platoon(acc(0.2), 1, **BRAKING).gap[1].min())
    )


@pytest.mark.filterwarnings("error")
def test_a_whole_number_to_a_negative_power():
    @dataclass(frozen=True, kw_only=True)
    class Whole(cf.Law):
        n: int = 2

        def acceleration(self, gap, speed, lead_speed):
            return base(gap, speed) + (self.n**-1 if 22 < gap < 38 else 0.5) * (lead_speed - speed)

    assert cf.simulate_platoon(Whole(), 1, **BRAKING).gap[1].min() == pytest.approx(25.55, abs=0.005)


@dataclass(frozen=True, kw_only=True)
class Tabled(cf.Law):
    gains: tuple = (0.6, 0.8)

    def acceleration(self, gap, speed, lead_speed):
        return base(gap, speed) + self.gains[int(speed / 10)] * (lead_speed - speed)


@pytest.mark.filterwarnings("error")
def test_past_the_end_of_a_table():
    with pytest.raises(IndexError) as raised:
        cf.simulate_platoon([acc(0.8), Tabled()], leader=([1, 6], [15, 25]), duration=30)
    assert raised.value.__notes__[0] == "Raised by vehicle 2." and "at t=" in raised.value.__notes__[1]
    assert Tabled().equilibrium(gap=24.5).speed == pytest.approx(15)
    with pytest.raises(ValueError, match=r"no equilibrium at speed=25.* raises IndexError"):
        cf.string_stability(Tabled(), speed=25)


def test_a_law_that_draws_at_random_is_not_frozen():
    rng = np.random.default_rng(0)
    law = with_gain(lambda gap, speed: 0.8 + 1e-3 * rng.random())
    with pytest.warns(UserWarning, match="it gives .*, and its graph"):
        first, second = (cf.simulate_platoon(law, 1, **BRAKING, step=0.5).speed for _ in range(2))
    assert 0 < abs(first - second).max() < 1e-2


@pytest.mark.filterwarnings("error")
def test_a_law_with_slots_and_a_count():
    @dataclass(frozen=True, kw_only=True, slots=True)
    class Slim(cf.Law):
        c: float = 0.1
        count: int = 3

        def acceleration(self, gap, speed, lead_speed):
            return base(gap, speed) + sum(self.c for _ in range(self.count)) * (lead_speed - speed)

    np.testing.assert_allclose(cf.stable_range(Slim(), "c", (0, 1)), [(31 / 180, 1)], atol=1e-7)
    mixed = cf.simulate_platoon([Slim(), Slim(count=5)], **BRAKING)
    np.testing.assert_allclose(mixed.speed, cf.simulate_platoon([acc(0.3), acc(0.5)], **BRAKING).speed, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*can't be traced")
@pytest.mark.parametrize("stages", [{}, {"lag": 0.1, "period": 0.1}])
def test_a_plain_law_that_takes_its_own_acceleration_and_a_command(stages):
    class Plain(cf.CACC):
        def acceleration(self, gap, speed, lead_speed):
            return super().acceleration(gap, speed, lead_speed) * special.gamma(2 + 0 * speed)

    plain, traced = (kind(kp=0.2, kd=0.7, time_gap=0.7, **stages) for kind in (Plain, cf.CACC))
    runs = (cf.simulate_platoon(law, 3, leader=([1, 2], [20, 19]), duration=4).command for law in (plain, traced))
    np.testing.assert_allclose(*runs, atol=1e-8)
    if not stages:
        point = 0, [20, 17, 0.3], [19, 0.1]
        np.testing.assert_allclose(plain.nlsys().dynamics(*point), traced.nlsys().dynamics(*point))


@pytest.mark.filterwarnings("ignore:.*can't be traced")
def test_rounding_is_no_kink_where_a_plain_law_saturates():
    class Saturating(cf.Law):
        def acceleration(self, gap, speed, lead_speed):
            return 2 * math.tanh(lead_speed - speed) * special.gamma(2 + 0 * speed)

    class Kinked(Saturating):
        def acceleration(self, gap, speed, lead_speed):
            return super().acceleration(gap, speed, lead_speed) + 1e-4 * abs(gap - 30)

    ahead = np.linspace(5, 20, 31)
    found = evaluation.gains(Saturating(), [30, 10, 10 + ahead])[0, 2]
    np.testing.assert_allclose(found, 2 / np.cosh(ahead) ** 2, atol=1e-8)
    assert np.isnan(evaluation.gains(Kinked(), [30, 10, 10 + ahead])[0, 0]).all()
