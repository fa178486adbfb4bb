"""The oracle for drivetrains, discrete states, slow sensors and windows. It shares no code with ctrlflow.

A car is a flat dict, and `xp` is numpy or mpmath. Every signal is a multiple of a car's command U, so a law reads
U = ahead·U[1] + own·U, and G = ahead/(1 − own). With a period T, q = e^(−sT) and σ = (1 − q)/T.
"""

import math
from fractions import Fraction

import numpy as np
import precise
from equations import pole, rate, washout

WIDTH = 40  # of the tanh on the spacing error, in m
ALIAS_GAIN = 1 + 1e-5  # the most that a periodic loop may have, where its mean is called stable
WHOLE = 1e-12  # a time this close to a whole number of samples is one


def drive(car):
    """The steady command, and the gain, lag and drag in (s + drag)·V = gain·U/(1 + lag·s)."""
    speed = car["speed"]
    if car["drive"] == "truck":  # the inner loop cancels the drag, but only through the lag
        mass, nominal = car["mass"], car["nominal_mass"]
        excess = 9.81 * ((mass - nominal) * car["rolling"] + mass * car["grade"])
        force = excess + 9.81 * nominal * car["rolling"] + 0.6 * car["drag_area"] * speed**2
        lag = car["engine_lag"] if force > 0 else car["brake_lag"]
        inertia = mass + 1.2 * car["drag_area"] * speed * lag
        return excess / nominal, nominal / inertia, mass * lag / inertia, 0
    if car["drive"]:
        load = (car["drag"] * speed**2 + car["friction"]) / car["limit"]
        return car["limit"] * math.atanh(load), 1 - load**2, car["rise"], 2 * car["drag"] * speed
    return 0, 1, 0, 0


def kernel(z, moment, xp):
    """∫ x^moment·e^(−zx) dx from 0 to 1."""
    if xp is not np:
        return xp.hyp1f1(moment + 1, moment + 2, -z) / (moment + 1)
    value, small = -np.expm1(-z) / z, abs(z) < 1
    for m in range(1, moment + 1):
        value = (m * value - np.exp(-z)) / z
    value[small] = np.polyval([1 / math.factorial(k) / (moment + k + 1) for k in range(19, -1, -1)], -z[small])
    return value


def taps(window, moment, period, held):
    """A sampled window's weights, the newest sample's first."""
    edges = np.minimum(np.arange(math.ceil(window / period - WHOLE) + 1) * period, window)
    area, first = (np.diff(edges**n) / n / window for n in (moment + 1, moment + 2))
    older = area if held else (first - edges[:-1] * area) / period
    return np.append(area - older, 0) + np.append(0, older)


def ticks(sensor, period):
    """p and q, where the sensor's period is p/q of the law's."""
    return Fraction(float(sensor / period)).limit_denominator(100).as_integer_ratio()


class Mean:
    """A car's signals and filters at s, with each slow sensor taken as its mean over the phases."""

    unit = 1

    def __init__(self, car, s, xp):
        self.car, self.s, self.xp, self.period, self.known = car, s, xp, car["period"], {}
        self.sigma = rate(car, s, xp)
        _, self.gain, lag, self.drag = drive(car)
        self.lags = [x for x in (car["lag"], lag) if x]
        self.q = xp.exp(-s * self.period) if self.period else 1
        self.integral = self.q / self.sigma
        if self.period:  # V/U = Σ r/(s + p), and each mode w is taken as a command arrives
            poles, size = [self.drag, *(1 / x for x in self.lags)], self.gain / math.prod(self.lags)
            self.modes, self.position = [], 0
            for p in poles:
                kept, once, twice = self.spans(p, self.period)
                w = once * self.q / (p * once + kept * self.period * self.sigma)
                r = size / math.prod(other - p for other in poles if other != p)
                self.modes.append((p, r, w))
                self.position = self.position + r * (once * w + twice) * self.integral / self.period

    def spans(self, p, t):
        """e^(−pt), its integral, and that one's."""
        if not p:
            return 1, t, t * t / 2
        once = -self.xp.expm1(-p * t) / p
        return self.xp.exp(-p * t), once, (t - once) / p

    def motion(self, what, delay):
        """The command, acceleration, speed or position `delay` ago. A sample is from just before its instant."""
        s, xp, total = self.s, self.xp, delay + self.car["delay"]
        if what == "command":
            return self.q ** math.ceil(delay / self.period - WHOLE) if self.period else xp.exp(-s * delay)
        if not self.period:
            speed = self.gain * xp.exp(-s * total) / math.prod((1 + x * s for x in self.lags), start=s + self.drag)
            return {"acceleration": speed * s, "speed": speed, "position": speed / s}[what]
        age = math.floor(total / self.period + WHOLE) + 1
        since = age * self.period - total
        if (key := (what, round(float(since), 12))) not in self.known:
            value = self.position if what == "position" else 0
            for p, r, w in self.modes:
                kept, once, twice = self.spans(p, since)
                a, b = {"acceleration": (-p * kept, kept), "speed": (kept, once), "position": (once, twice)}[what]
                value = value + r * a * w + r * b
            self.known[key] = value
        return self.known[key] * self.q**age

    def sensed(self, what, delay, sensor):
        if not sensor:
            return self.motion(what, delay) * self.unit
        if not self.period:
            return self.motion(what, delay) * kernel(self.s * sensor, 0, self.xp)
        p, q = ticks(sensor, self.period)
        return sum(self.motion(what, delay + j * self.period / q) for j in range(p)) / p * self.unit

    def read(self, side, what, ahead=0, delay=0, sensor=0, window=0, moment=0):
        """A signal's part in the command of the car `side` ahead."""
        if what == "gap":
            return (2 * side - 1) * self.read(side, "position", side, delay, sensor, window, moment)
        if side != ahead:
            return 0
        if (key := (what, delay, sensor, window, moment)) not in self.known:
            self.known[key] = self.sensed(what, delay, sensor) * self.window(window, moment, what == "command")
        return self.known[key]

    def window(self, window, moment, held):
        if not window:
            return 1
        if not self.period:
            return window**moment * kernel(self.s * window, moment, self.xp)
        value = 0
        for weight in taps(float(window), moment, float(self.period), held)[::-1].tolist():
            value = value * self.q + weight
        return value

    def lagged(self, time_constant):
        """A state with the rate (x − state)/time_constant."""
        if not self.period:
            return 1 / (1 + time_constant * self.s)
        share = -self.xp.expm1(-self.period / time_constant)
        return share * self.q / pole(time_constant, self.period, self.sigma, self.xp)

    def blended(self, share):
        """A state with the update state + share·(x − state)."""
        return share * self.q / (share + (1 - share) * self.period * self.sigma)


class Periodic(Mean):
    """One clock's sensors as they are: a delay that repeats every p samples. Signals map between p aliases of s."""

    def __init__(self, car, s, clock):
        p, _ = ticks(clock, car["period"])
        super().__init__(car, s[:, None, None] + 2j * np.pi * np.fft.fftfreq(p, car["period"])[:, None], np)
        self.unit, self.clock = np.eye(p), clock

    def sensed(self, what, delay, sensor):
        if sensor != self.clock:
            return super().sensed(what, delay, sensor)
        p, q = ticks(sensor, self.period)
        by_sample = np.concatenate([self.motion(what, delay + k * q % p * self.period / q) for k in range(p)], axis=2)
        to, source = np.indices((p, p))
        return np.fft.fft(by_sample)[:, source, (to - source) % p] / p


def command(at, side):
    """The law, without `control`."""
    car, h = at.car, at.car["time_gap"]
    radar, speed = (car["radar_delay"] + car["wait"], car["radar_period"]), at.read(side, "speed")
    gap = at.read(side, "gap", 0, *radar, car["gap_window"])
    error, closing = gap - h * speed, at.read(side, "speed", 1, *radar) - speed
    link = (car["link_delay"], car["link_period"])
    heard = car["feed"] * at.read(side, car["heard"], 1, *link) if car["heard"] else 0
    kp, ki, kd = car["kp"], car["ki"], car["kd"]
    if car["law"] == "Predictor":
        span = car[car["span"]]
        i1, i2, i3 = (span * at.read(side, "command", window=span, moment=m) / math.factorial(m) for m in range(3))
        total = at.integral * error / h + span / h * gap - (span + span**2 / 2 / h) * speed - i2 - i3 / h
        return kp * (gap - span * speed - i2) + ki * total - kd * (speed + i1)
    if car["law"] != "Own":
        value = kp * error + kd * (closing - (car["law"] != "ACC") * h * at.read(side, "acceleration")) + heard
        if car["filtered"]:  # 1/(s·(1 + hs)) = 1/s − h/(1 + hs)
            return at.lagged(h) * value + ki * (at.integral - h * at.lagged(h)) * error
        return value + ki * at.integral * error
    if car["bent"]:
        spacing = drive(car)[0] * (1 - car["feed"] * (car["heard"] == "command"))
        kp = kp * (1 - (spacing / kp / WIDTH) ** 2)
    if "smooth" in car["states"]:
        closing = at.blended(car["share"]) * closing
    if "slow" in car["states"]:  # it reads one updated state, and another reads it
        slow = at.lagged(car["time_constant"]) * (kd * closing + heard)
        heard = (slow + at.q * slow) / 2 - kd * closing
    value = kp * (1 + car["boost"] * car["mode"]) * error + ki * at.integral * error + kd * closing + heard
    for i, (what, ahead, moment) in enumerate(car["reads"]):
        value = value + car[f"gain{i}"] * at.read(side, what, ahead, car[f"delay{i}"], 0, car[f"window{i}"], moment)
    return value


def control(at, side):
    car = at.car
    match car["control"]:
        case "washout":
            return washout(car, at.sigma, at.xp) * at.read(side, "gap")
        case "speed":
            return car["extra"] * (at.read(side, "speed", 1) - at.read(side, "speed"))
        case "a_lead":
            return car["extra"] * at.lagged(0.4) * at.read(side, "acceleration", 1)
    return 0


def transfer(at):
    """G's numerator and denominator. Neither has an unstable pole, and the denominator tends to 1 with s."""
    own, ahead = (command(at, side) + control(at, side) for side in (0, 1))
    scale = (at.sigma / (at.sigma + 1)) ** (2 if at.car["ki"] else 1) * (at.sigma + at.drag) / (at.sigma + 1)
    return ahead * scale, (at.unit - own) * scale


def plant_margin(car):
    """The margin of a single follower, and frequencies that show its resonances."""
    return precise.root_margin(lambda cars, s, xp: transfer(Mean(cars[0], s, xp))[1], [car])


def line_margins(car):
    """Of a single follower, and of an endless line."""
    settles, omega = plant_margin(car)
    if settles < 0:
        return settles, -1.0

    def slack(car, omega, xp):
        num, den = transfer(Mean(car, 1j * omega, xp))
        size = np.maximum(abs(num / den), 0.1) if xp is np else abs(num / den)  # a window's zeros need no refining
        return -xp.log(size) * precise.weight(omega)

    mp, [exact] = precise.mp, precise.in_mp([car])
    return settles, precise.gain_margin(lambda w: slack(car, w, np), lambda w: slack(exact, mp.mpf(w), mp), omega[1:])


def ring_margin(car, size):
    def characteristic(cars, s, xp):
        """Without the root that stands for the sum of the gaps."""
        at = Mean(cars[0], s, xp)
        num, den = transfer(at)
        return (den**size - num**size) * (1 + 1 / at.sigma)

    def without_own_roots(cars, s, xp):
        return characteristic(cars, s, xp) / transfer(Mean(cars[0], s, xp))[1] ** size

    crowd = math.pi / car["period"] * (1 - np.geomspace(1e-13, 1e-2, 50)) if car["period"] else ()
    margin = precise.root_margin(characteristic, [car], crowd, from_zero=True)[0]
    if abs(margin) > 1e-7 or abs(own := plant_margin(car)[0]) > 1e-7:
        return margin
    # A root that the leader doesn't excite is in every wave, and so many together turn too fast to follow.
    return min(own, precise.root_margin(without_own_roots, [car], crowd, from_zero=True)[0])


def periodic_roots(car, clock, size=None):
    """As `plant_margin`, for the exact loop of one follower, or of a ring whose sensors are in step."""
    common = {"period": car["period"] * ticks(clock, car["period"])[0]}

    def characteristic(_, s, xp):
        s = np.atleast_1d(s).astype(complex)
        num, den = transfer(Periodic(car, s, clock))
        values = np.linalg.det(den)
        if size:
            round_trip = np.linalg.matrix_power(np.linalg.solve(den, num), size)
            values = values**size * np.linalg.det(np.eye(den.shape[1]) - round_trip) * (1 + 1 / rate(common, s, np))
        return values if xp is np else values[0]

    return precise.root_margin(characteristic, [common])


def periodic_margins(car, gain=True):
    """Of the exact loop round a slow radar, and of its gain, in the mean over the phases, under `ALIAS_GAIN`."""

    def slack(omega):
        num, den = transfer(Periodic(car, 1j * omega, car["radar_period"]))
        return ALIAS_GAIN - abs(np.linalg.solve(den, num).diagonal(axis1=1, axis2=2)).max(axis=1)

    settles, omega = periodic_roots(car, car["radar_period"])
    if settles < 0 or not gain:
        return settles, -1.0
    return settles, precise.refine(slack, omega[omega >= precise.GRID[0]], precise.may_cross)[1].min()
