"""The oracle for boxes: frequency responses, a test of settling, and a dense search. It shares no code with ctrlflow.

A car is a flat dict of numbers or arrays. A response takes a car, the one ahead and s, and gives N and E, where the
gain is N/(N + E) and N + E is one plus the car's own loop. The two are kept apart so that 1 − |G|² keeps its digits
at low frequency.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize

GAIN = "drivetrain.gain"
LOWEST, HIGHEST = 1e-5, 200.0  # rad/s
LOWEST_OF_SAMPLED_PAIRS = 3e-4  # their E is a difference, whose rounding grows as 1/ω²
STEP = 1e-6  # of a side, for the slopes
UNSETTLED = -1e9  # the slack of a car that doesn't settle
WIDTH = 8  # of the tanh on the spacing error, in m


def plant(car, s):
    """From the command to the acceleration."""
    found = car.get(GAIN, 1) * np.exp(-s * car["delay"]) / (1 + car["lag"] * s)
    if "mass" not in car:
        return found
    mass, drag = car["mass"], car["drag_area"] * car["speed"]
    force = 9.81 * mass * (car["rolling"] + car["grade"]) + 0.6 * drag * car["speed"]
    lag = np.where(force > 0, car["engine_lag"], car["brake_lag"])
    return found * car["nominal_mass"] / (mass * (1 + lag * s) + 1.2 * drag * lag)  # the drag is cancelled late


def follower(car, s, by_gap, by_speed):
    """For command = by_gap·gap − by_speed·speed."""
    speed = plant(car, s) / s
    return by_gap * speed / s, 1 + by_speed * speed


def acc(car, ahead, s):
    return follower(car, s, car["gap_gain"] + car["speed_gain"] * s, car["gap_gain"] * car["time_gap"])


def cacc(car, ahead, s):
    own, late = plant(car, s), car["time_gap"] * s
    loop, heard = (car["kp"] + car["kd"] * s) * own / s**2, np.exp(-s * car["link_delay"]) * own / plant(ahead, s)
    return (loop + heard) / (1 + late), (1 - heard + late * (1 + loop)) / (1 + late)


def pid(car, ahead, s):
    control = car["kp"] + car["ki"] / s + car["kd"] * s / (1 + car["filter"] * s)
    control = control / (1 + car["filtered"] * car["time_gap"] * s)
    return follower(car, s, control, control * car["time_gap"])


def heard(car, ahead, s):
    told = car["feed"] * np.exp(-s * car["latency"])
    num, rest = follower(car, s, car["kp"] + car["kd"] * s + told * s**2, car["kp"] * car["time_gap"])
    return num, rest - told * plant(car, s)


def idm(car, ahead, s):
    speed, most = car["speed"], car["max_accel"]
    free, wanted = (speed / car["desired_speed"]) ** car["exponent"], car["standstill_gap"] + speed * car["time_gap"]
    by_wanted = 2 * most * (1 - free) / wanted
    by_closing = by_wanted * speed / (2 * np.sqrt(most * car["comfort_brake"]))
    by_speed = most * car["exponent"] * free / speed + by_wanted * car["time_gap"]
    return follower(car, s, by_wanted * np.sqrt(1 - free) + by_closing * s, by_speed)


def scheduled(car, ahead, s):
    """The speed gain has a notch, and the spacing is quadratic in the speed."""
    kd = car["kd"] * (1 - car["depth"] * np.maximum(1 - abs(car["speed"] - car["notch"]) / car["width"], 0))
    return follower(car, s, car["kp"] + kd * s, car["kp"] * (car["time_gap"] + 2 * car["curve"] * car["speed"]))


def bent(car, ahead, s):
    """A tanh on the spacing error holds a load, and the speed gain has a smooth dip."""
    kp = car["kp"] * (1 - (car["drag"] * car["speed"] ** 2 / car["kp"] / WIDTH) ** 2)
    kd = car["kd"] * (1 - car["depth"] * np.exp(-(((car["speed"] - car["notch"]) / car["width"]) ** 2)))
    return follower(car, s, kp + kd * s, kp * car["time_gap"] + 2 * car["drag"] * car["speed"])


def states(car, ahead, s):
    by_error = car["kp"] + car["ki"] / s
    closing = car["kd"] * s / (1 + car["smoothing"] * s)
    by_gap = (by_error + closing) * np.exp(-s * car["radar_delay"])
    return follower(car, s, by_gap, by_error * car["time_gap"] + car["damping"] * s / (s + car["washout"]))


def windows(car, ahead, s):
    def mean(length):
        return -np.expm1(-s * length) / (s * length)

    by_gap = car["kp"] * mean(car["gap_window"]) + car["kd"] * s * mean(car["speed_window"])
    return follower(car, s, by_gap, car["kp"] * car["time_gap"])


def lagged(time_constant, period, s):
    """A first-order lag whose input is held."""
    share = -np.expm1(-period / time_constant)
    return share / (np.expm1(s * period) + share)


def samples(car, s):
    """The sampled position, speed and acceleration, for each unit of held command."""
    period, lag = car["period"], car["lag"]
    age = np.floor(car["delay"] / period) + 1
    since, summed = age * period - car["delay"], 1 / np.expm1(s * period)  # the command arrived `since` ago
    acceleration = 1 + np.exp(-since / lag) * (lagged(lag, period, s) - 1)
    speed = period * summed + since - lag * acceleration
    position = period**2 * summed * (summed + 0.5) + since * period * summed + since**2 / 2 - lag * speed
    scale = car[GAIN] * np.exp(-s * period * age)
    return position * scale, speed * scale, acceleration * scale


def sampled(car, ahead, s, kp, kd, told=0, through=1):
    """For a pair of unlike cars, the gain is between the fundamentals of their speeds."""
    position, speed, acceleration = samples(car, s)
    own = through * (kp * position + kd * speed)
    rest = 1 + through * car["time_gap"] * (kp * speed + ("link_delay" in car) * kd * acceleration)
    if ahead is car:
        return own + through * told, rest - through * told
    position, speed, _ = samples(ahead, s)
    num = through * (kp * position + kd * speed + told) * plant(car, s) / plant(ahead, s)
    return num, own - num + rest


def sampled_acc(car, ahead, s):
    return sampled(car, ahead, s, car["gap_gain"], car["speed_gain"])


def sampled_cacc(car, ahead, s):
    period = car["period"]
    told = np.exp(-s * period * np.ceil(car["link_delay"] / period))
    return sampled(car, ahead, s, car["kp"], car["kd"], told, lagged(car["time_gap"], period, s))


@dataclass
class Box:
    """A point has a share of each side: the car's own, then those of the car ahead, and last the frequency's."""

    response: Callable
    car: dict
    sides: dict
    mixed: bool
    paired: list = field(init=False)

    def __post_init__(self):
        counts = self.mixed and (self.response is cacc or "period" in self.car)
        of_plant = ("lag", "delay", GAIN, "mass", "grade", "drag_area", "rolling", "engine_lag", "brake_lag")
        self.paired = [name for name in self.sides if counts and name in of_plant]
        self.ends = np.array([self.sides[name] for name in (*self.sides, *self.paired)])

    def cars(self, shares):
        values = [low + (high - low) * share for (low, high), share in zip(self.ends, shares)]
        car = self.car | dict(zip(self.sides, values))
        return car, car | dict(zip(self.paired, values[len(self.sides) :])) if self.paired else car

    def measure(self, car, ahead, share):
        """(1 − |G|²)·(1 + 1/ω²), and one plus the loop. The frequencies are densest round 1 rad/s."""
        is_sampled = "period" in car
        low = LOWEST_OF_SAMPLED_PAIRS if is_sampled and ahead is not car else LOWEST
        first, last = np.arcsinh(np.log(low)), np.arcsinh(np.log(np.pi / car["period"] if is_sampled else HIGHEST))
        omega = np.exp(np.sinh(first + (last - first) * share))
        num, rest = self.response(car, ahead, 1j * omega)
        den = num + rest
        return (rest * (num + den).conj()).real / (den * den.conj()).real * (1 + omega**-2), den

    def slack(self, point):
        return self.measure(*self.cars(point[:-1]), point[-1])[0]

    def settles(self, den):
        """By the argument principle: the phase makes up a right angle for each of the loop's integrators."""
        turn = np.angle(den[..., 1:] * den[..., :-1].conj()).sum(-1)
        return abs(turn - (2 + ("ki" in self.car)) * np.pi / 2) < 1

    def slack_of(self, car, ahead):
        """Of one car behind another, at its worst frequency."""
        shares = np.linspace(0, 1, 4001)
        slack, den = self.measure(car, ahead, shares)
        if not self.settles(den):
            return UNSETTLED
        padded = np.pad(slack, 1, constant_values=np.inf)
        dips = np.flatnonzero((slack <= padded[2:]) & (slack <= padded[:-2]))
        close = shares[dips[np.argsort(slack[dips])[:20]], None] + np.linspace(-1, 1, 201) * shares[1]
        return self.measure(car, ahead, close.clip(0, 1))[0].min()

    def spread(self, rng, count):
        """Corners, and points on the edges, on the faces and inside. Half of them are at a schedule's notch."""
        size = len(self.ends)
        corners = rng.integers(0, 2, (count, size)) if 2**size > count else [*itertools.product((0, 1), repeat=size)]
        shares = rng.random((count, size))
        shares = np.where(rng.random(shares.shape) < rng.random((count, 1)), shares.round(), shares)
        shares = np.vstack([corners, shares])
        if "notch" in self.car:
            low, high = self.sides["speed"]
            notch = (self.car["notch"] - low) / (high - low)
            shares[rng.random(len(shares)) < 0.5, [*self.sides].index("speed")] = notch
        return shares.T

    def descend(self, point):
        """The least slack near this point, and where it is."""
        steps = STEP * np.hstack([np.zeros((len(point), 1)), np.eye(len(point)), -np.eye(len(point))])

        def with_slopes(x):
            trials = (x[:, None] + steps).clip(0, 1)
            slack, up, down = self.slack(trials), slice(1, len(x) + 1), slice(len(x) + 1, None)
            return slack[0], (slack[up] - slack[down]) / (trials[:, up] - trials[:, down]).diagonal()

        options = {"ftol": 1e-12, "gtol": 1e-8, "maxfun": 60}
        found = minimize(with_slopes, point, jac=True, bounds=[(0, 1)] * len(point), method="L-BFGS-B", options=options)
        return float(self.slack(found.x)), found.x

    def search(self, rng, count, bands, known=()):
        """The least slack in the box, and where it is. It descends from the worst point in each band of frequency."""
        shares, grid = self.spread(rng, count), np.linspace(0, 1, 96)
        slack, den = self.measure(*self.cars(shares[..., None]), grid)
        starts = list(known)
        for band in np.array_split(np.arange(len(grid)), bands):
            i, k = np.unravel_index(slack[:, band].argmin(), (len(slack), len(band)))
            starts.append(np.append(shares[:, i], grid[band[k]]))
        for i in np.flatnonzero(~self.settles(den))[:3]:  # this grid may have stepped over a resonance
            if self.slack_of(*self.cars(shares[:, i])) == UNSETTLED:
                return UNSETTLED, min(starts, key=self.slack)
        return min(map(self.descend, starts), key=lambda found: found[0])
