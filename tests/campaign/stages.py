"""Families with nonlinear drivetrains, discrete states, slow sensors and windows, judged by `stages_oracle`."""

import functools
import math

import numpy as np
import stages_oracle as oracle
from cars import pick, spread
from stages_laws import law_of

import ctrlflow as cf

FAILURES = ("wrong plant", "wrong cell", "missed refusal", "needless refusal")
# The law's period, and sensors' periods that go with it.
CLOCKS = {0.02: (0.05, 0.05, 0.06, 0.1, 0.03), 0.05: (0.1, 0.2, 0.075, 0.02), 0.1: (0.2, 0.25, 0.5, 0.04, 0.15)}
SLOW_CLOCKS = {0.1: (0.4, 0.5, 0.8), 0.2: (0.4, 0.5, 0.6, 1.0, 1.6), 0.25: (0.5, 1.0, 2.0), 0.5: (0.75, 1.0, 1.5)}
PLAIN = dict.fromkeys(("ki", "feed", "link_delay", "radar_delay", "wait", "boost", "mode"), 0.0)
PLAIN |= dict.fromkeys(("heard", "link_period", "radar_period", "gap_window", "drive", "control", "filtered", "bent"))
PLAIN |= {"states": (), "reads": ()}


def maybe(rng, low, high):
    return spread(rng, low, high) * int(rng.integers(2))


def draw_time(rng, period, low, high):
    """With a period, half of them are whole numbers of samples."""
    time = spread(rng, low, high)
    return math.ceil(time / period) * period if period and rng.random() < 0.5 else time


def draw_delay(rng, period, high=0.3):
    return draw_time(rng, period, 0.02, high) * int(rng.random() < 0.6)


def draw_period(rng):
    return pick(rng, [0.02, 0.05, 0.1, spread(rng, 0.03, 0.5)])


def draw_drive(rng, kind):
    if kind == "truck":
        car = {"mass": rng.uniform(12e3, 40e3), "nominal_mass": rng.uniform(20e3, 30e3), "power": 2e6}
        car |= {"drag_area": rng.uniform(3, 8), "rolling": rng.uniform(0.004, 0.01), "brake_force": 150e3}
        car |= {"engine_lag": spread(rng, 0.2, 0.8), "brake_lag": spread(rng, 0.1, 0.5)}
        return car | {"drive": kind, "grade": pick(rng, [0.0, rng.uniform(-0.04, 0.03), rng.uniform(-0.04, -0.02)])}
    car = {"drag": spread(rng, 2e-4, 1e-3), "friction": rng.uniform(-0.3, 0.2), "limit": rng.uniform(1.5, 4)}
    return car | {"drive": kind, "rise": spread(rng, 0.1, 0.6)} if kind else {}


def draw_car(rng, laws, period, drives=(None, None, None, "truck", "motor")):
    """A continuous one has a lag or a drivetrain, so that its own loop is not neutral."""
    law = pick(rng, laws)
    car = PLAIN | {"law": law, "period": period, "speed": rng.uniform(5, 30)} | draw_drive(rng, pick(rng, drives))
    car |= {"kp": spread(rng, 0.08, 0.8), "kd": spread(rng, 0.3, 1.5), "time_gap": spread(rng, 0.6, 3)}
    car["delay"] = draw_delay(rng, period)
    car["lag"] = maybe(rng, 0.05, 0.4) if period or car["drive"] else spread(rng, 0.05, 0.4)
    if law != "ACC":
        car |= {"heard": pick(rng, [None, "acceleration", "command"]), "link_delay": draw_delay(rng, period)}
        car["feed"] = rng.uniform(0.1, 0.7) if car["heard"] else 0.0
    if law == "CACC":
        car |= {"heard": "command", "feed": 1.0, "filtered": True}
    if law == "SpacingControl":
        car |= {"ki": maybe(rng, 0.003, 0.05), "kd": car["kd"] * int(rng.random() < 0.7)}
        car |= {"filtered": rng.random() < 0.5, "radar_delay": draw_delay(rng, period, 0.2)}
    if law == "Own":
        car |= {"radar_delay": draw_delay(rng, period, 0.2), "wait": draw_delay(rng, period, 0.1) * pick(rng, [0, 1])}
    car["control"] = pick(rng, [None, None, None, "washout", "speed", "a_lead"])
    if car["control"] == "washout":
        car |= {"alpha": -spread(rng, 0.5, 8), "beta": spread(rng, 0.1, 1.5)}
    return car | {"extra": rng.uniform(0.05, 0.25)}


def driven(rng, drive):
    car = draw_car(rng, ["ACC", "CACC", "SpacingControl", "Own"], pick(rng, [None, draw_period(rng)]), [drive])
    return car | {"bent": car["law"] == "Own"}, {"truck": ["mass", "mass"], "motor": ["rise"], "nlsys": []}[drive]


def truck(rng):
    return driven(rng, "truck")


def motor(rng):
    return driven(rng, "motor")


def nlsys(rng):
    return driven(rng, "nlsys")


def with_states(rng, car):
    states = pick(rng, [("smooth",), ("total",), ("smooth", "total"), ("smooth", "slow"), ("smooth", "slow", "total")])
    car |= {"share": spread(rng, 0.1, 1.9), "time_constant": spread(rng, 0.03, 0.5)}
    if rng.random() < 0.4:
        states += ("latch",)
        car |= {"boost": rng.uniform(-0.5, 2), "mode": pick(rng, [0.0, 1.0])}
    return car | {"states": states, "ki": spread(rng, 0.003, 0.08) * ("total" in states)}


def updates(rng):
    return with_states(rng, draw_car(rng, ["Own"], draw_period(rng))), []


def slow_radio(rng):
    period = pick(rng, [None, *CLOCKS])
    car = draw_car(rng, ["CACC", "SpacingControl", "Own"], period)
    car["link_period"] = pick(rng, [*CLOCKS[period], 0.5]) if period else spread(rng, 0.05, 1)
    return car if car["heard"] else car | {"heard": "acceleration", "feed": rng.uniform(0.1, 0.7)}, []


def slow_radar(rng, clocks=CLOCKS):
    period = pick(rng, list(clocks))
    car = draw_car(rng, ["SpacingControl", "Own"], period)
    car |= {"radar_period": pick(rng, clocks[period]), "link_period": pick(rng, [None, pick(rng, clocks[period])])}
    if car["link_period"] == car["radar_period"]:  # one clock, so one packet
        car["link_delay"] = car["radar_delay"] + car["wait"]
    return with_states(rng, car) if car["law"] == "Own" and rng.random() < 0.3 else car, []


def aliased_radar(rng):
    """Slow enough, and with gains high enough, for the aliases to matter."""
    car, names = slow_radar(rng, SLOW_CLOCKS)
    return car | {"kp": spread(rng, 0.3, 4), "time_gap": spread(rng, 0.4, 3), "delay": car["delay"] / 2}, names


def windows(rng, period=None):
    car = draw_car(rng, ["Own"], period) | {"gap_window": pick(rng, [None, draw_time(rng, period, 0.05, 1.5)])}
    sizes = {("gap", 0): car["kp"], ("speed", 0): -1, ("speed", 1): 0.6, ("command", 0): -1.5, ("command", 1): 0.4}
    sizes |= {("acceleration", 0): -0.6, ("acceleration", 1): 0.5}
    for i in range(rng.integers(1, 4)):
        source, moment, window = pick(rng, list(sizes)), int(rng.integers(4)), draw_time(rng, period, 0.05, 1.5)
        gain = sizes[source] * rng.uniform(-0.3, 1) * (moment + 1) / window**moment
        car |= {f"gain{i}": gain, f"window{i}": window, f"delay{i}": draw_delay(rng, period)}
        car["reads"] += ((*source, moment),)
    return car, ["window0", "gain0"]


def sampled_windows(rng):
    return windows(rng, draw_period(rng))


def predictor(rng, period=None):
    """Its gains place three poles, if it looks ahead by just its delay and has no other stage."""
    car = draw_car(rng, ["ACC"], period, [None] * 4 + ["truck", "motor"]) | {"law": "Predictor"}
    _, first, second, third = np.poly([-spread(rng, 0.3, 6) for _ in range(3)]).tolist()
    car |= {"kp": second - third * car["time_gap"], "ki": third * car["time_gap"], "kd": first}
    car |= {"delay": draw_time(rng, period, 0.1, 1), "lag": maybe(rng, 0.02, 0.2)}
    car |= {"span": pick(rng, ["delay", "horizon"]), "horizon": car["delay"] * pick(rng, [1, spread(rng, 0.6, 1.5)])}
    return car, [car["span"]] * 2


def sampled_predictor(rng):
    return predictor(rng, pick(rng, [0.02, 0.05, 0.1]))


class Staged:
    """One parameter changes by a factor of up to 5. The boundary is a ring's, a line's or a single follower's.

    With a slow radar, it may also be one of the exact periodic loop, where a refusal sets in.
    """

    converted, mapped = False, 1

    def __init__(self, draw, rng, on_ring):
        self.car, names = draw(rng)
        self.ring, self.point = int(spread(rng, 4, 25)) if on_ring else None, {"speed": self.car["speed"]}
        names += ["time_gap"] * 2 + ["kp"] * (self.car["law"] != "SpacingControl")
        names += ["lag"] * bool(self.car["lag"]) + ["delay"] * bool(self.car["lag"] and self.car["delay"])
        self.name = pick(rng, names)
        self.factor = pick(rng, {"mass": [0.5, 2], "kp": [5], "window0": [0.3, 2]}.get(self.name, [0.2, 5]))
        sensors = {self.car["radar_period"], self.car["heard"] and self.car["link_period"]}
        self.clocks = [*sensors - {None}] if self.car["period"] else []
        self.of_line, self.exactly = rng.random() < 0.8, draw is aliased_radar and rng.random() < 0.6
        self.truth, self.found = functools.cache(self.truth), {}

    def at(self, t):
        return self.car | {self.name: self.car[self.name] * self.factor ** float(t)}

    def build(self, t):
        return law_of(self.at(t))

    def margin(self, t):
        car = self.at(t)
        if self.ring:
            return oracle.ring_margin(car, self.ring)
        if self.exactly:
            return oracle.periodic_margins(car, self.of_line)[self.of_line]
        return oracle.line_margins(car)[1] if self.of_line else oracle.plant_margin(car)[0]

    def truth(self, t):
        """Whether it is stable, whether a single follower settles, and whether a verdict must be refused."""
        if self.ring:
            stable = exactly = self.margin(t) > 0
            if stable and len(self.clocks) == 1:
                exactly = oracle.periodic_roots(self.at(t), *self.clocks, self.ring)[0] > 0
            return exactly, None, stable != exactly
        settles, stable = (margin > 0 for margin in oracle.line_margins(self.at(t)))
        if not self.car["radar_period"]:
            return stable, settles, False
        exactly, bounded = (margin > 0 for margin in oracle.periodic_margins(self.at(t), stable))
        return stable and bounded, settles and exactly, settles != exactly or (stable and not bounded)

    def stable(self, t, _):
        return self.truth(t)[0]

    def cells(self, places, systems):
        name = "gap_gain" if (self.name, self.car["law"]) == ("kp", "ACC") else self.name
        axes = {name: [self.at(t)[self.name] for t in places], "speed": [self.car["speed"]]}
        found = cf.stability_map(systems[0], axes, ring=self.ring)
        stable = (found.ring_stable if self.ring else found.string_stable)[:, 0]
        # A cell on a ring needs the line's verdict too, which may be refused by itself.
        self.found = dict(
            zip(places, zip(stable | (found.not_judged[:, 0] & bool(self.ring)), found.plant_stable[:, 0]))
        )
        return stable

    def faults(self, t, verdict, clear):
        """The columns in `FAILURES`. `clear` says that t is not near the boundary."""
        (stable, settles, refuse), (cell, cell_settles) = self.truth(t), self.found.get(t, (True, False))
        judged, line = verdict is not None, not self.ring
        return {
            "wrong plant": line and judged and verdict.plant_stable != settles and (clear or not settles),
            "wrong cell": (line and cell_settles and not settles) or (clear and stable and verdict and not cell),
            "missed refusal": refuse and judged and (clear or verdict.stable),
            "needless refusal": not refuse and not judged and clear and not self.may_refuse(t),
        }

    def may_refuse(self, t):
        """Where only the mean's gain exceeds 1, on a ring with two clocks, or on one with a clock and no period."""
        if self.ring:
            return len(self.clocks) > 1 or (self.car["link_period"] and not self.car["period"])
        car = self.at(t)
        return car["radar_period"] and oracle.line_margins(car)[1] < 0 < oracle.periodic_margins(car)[1]


# Each kind's families in a line and on a ring, out of every 50.
KINDS = [
    (Staged, truck, 5, 2),
    (Staged, motor, 2, 1),
    (Staged, nlsys, 2, 1),
    (Staged, updates, 5, 2),
    (Staged, slow_radio, 3, 1),
    (Staged, slow_radar, 3, 1),
    (Staged, aliased_radar, 4, 1),
    (Staged, windows, 4, 2),
    (Staged, predictor, 3, 1),
    (Staged, sampled_windows, 3, 1),
    (Staged, sampled_predictor, 2, 1),
]
