"""Random loops for `campaign.py --margins`, and their margins from closed forms that share no code with ctrlflow.

A loop is (numerator/denominator)·e^{−s·delay}/s^integrators, perhaps sampled. The oracle keeps the integrators apart
from the polynomials, and ctrlflow gets the loop multiplied out, in one of the forms in which users build them.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq, minimize_scalar

import ctrlflow as cf

s = ct.tf("s")
TOLERANCE = 1e-5  # relative, or in radians
FIGURES = ("gain", "phase", "delay", "peak_sensitivity", "disk")


class Case(NamedTuple):
    given: Any  # to `cf.margins`
    response: Any  # L at an array of frequencies
    integrators: int
    unstable_poles: int  # of the open loop
    lateness: float
    period: float = 0.0


def spread(rng, low, high):
    return float(np.exp(rng.uniform(math.log(low), math.log(high))))


def continuous(given, num, den, integrators, delay):
    def response(omega):
        x = 1j * omega
        return np.polyval(num, x) / np.polyval(den, x) * np.exp(-x * delay) / x**integrators

    return Case(given, response, integrators, int((np.roots(den).real > 0).sum()), delay)


def in_some_form(rng, rational):
    """As a transfer function, in python-control's state space, or in coordinates that mix all the states."""
    form = rng.integers(3)
    if form < 2:
        return ct.ss(rational) if form else rational
    system = ct.ss(rational)
    turn = np.linalg.qr(rng.normal(size=system.A.shape))[0]
    return ct.ss(turn.T @ system.A @ turn, turn.T @ system.B, system.C @ turn, system.D)


def pid_gains(rng):
    kp = spread(rng, 0.1, 1.5)
    return kp, kp * spread(rng, 1e-3, 0.3), spread(rng, 0.3, 2.5), spread(rng, 0.05, 0.6)


def pid_law(rng):
    kp, ki, kd, lag = pid_gains(rng)
    time_gap, delay, filtered = (
        rng.uniform(0.5, 2.5),
        rng.choice([0, 1, 1]) * spread(rng, 0.02, 0.4),
        rng.random() < 0.6,
    )
    feedback = kp + ki / s + kd * s
    if filtered:
        num, den = [kd, kp, ki], [lag, 1]
    else:  # its derivative has a filter, or the loop would keep its gain
        feedback, fast = feedback / (0.05 * s + 1), np.polymul([lag, 1], [0.05, 1])
        num, den = np.polymul([kd, kp, ki], [time_gap, 1]), fast
    law = cf.SpacingControl(feedback=feedback, time_gap=time_gap, filtered=filtered, lag=lag, delay=delay)
    return continuous(law, num, den, 3, delay)


def integrators(rng):
    """From one to five, with enough lead to make many of them stable."""
    count, crossover = rng.integers(1, 6), spread(rng, 0.1, 10)
    num = crossover * np.poly([-crossover * spread(rng, 0.02, 0.5) for _ in range(count - 1)]) * np.ones(1)
    den = np.polymul([spread(rng, 0.01, 0.5) / crossover, 1], [spread(rng, 0.01, 0.1) / crossover, 1])
    delay = rng.choice([0, 1]) * spread(rng, 0.02, 0.8) / crossover
    given = in_some_form(rng, ct.tf(num, np.append(den, np.zeros(count))))
    return continuous(given * cf.delay(delay) if delay else given, num, den, count, delay)


@dataclass(frozen=True, kw_only=True)
class WithStates(cf.Law):
    """A PID whose derivative is filtered, and whose integrator counts in a `unit` of its own."""

    kp: float
    ki: float
    kd: float
    time_gap: float
    smoothing: float
    unit: float

    def error(self, gap, speed):
        return self.unit * (gap - 2 - self.time_gap * speed)

    def closing(self, speed, lead_speed, smoothed):
        return (lead_speed - speed - smoothed) / self.smoothing

    def acceleration(self, gap, speed, lead_speed, total=cf.state(error), smoothed=cf.state(closing)):
        return (self.kp * self.error(gap, speed) + self.ki * total) / self.unit + self.kd * smoothed


def law_with_states(rng):
    kp, ki, kd, lag = pid_gains(rng)
    time_gap, smoothing, delay = (
        rng.uniform(0.5, 2.5),
        spread(rng, 0.02, 0.5),
        rng.choice([0, 1]) * spread(rng, 0.02, 0.4),
    )
    fields = {"time_gap": time_gap, "smoothing": smoothing, "unit": spread(rng, 1e-4, 1e4), "lag": lag, "delay": delay}
    num = np.polyadd(np.polymul(np.polymul([kp, ki], [time_gap, 1]), [smoothing, 1]), [kd, 0, 0])
    return continuous(WithStates(kp=kp, ki=ki, kd=kd, **fields), num, np.polymul([lag, 1], [smoothing, 1]), 3, delay)


def unstable_plant(rng):
    pole, count = spread(rng, 0.05, 2), rng.integers(0, 3)
    crossover = pole * spread(rng, 0.7, 12)
    den = np.poly([pole]) if rng.random() < 0.6 else np.poly(pole * np.exp([1.1j, -1.1j])).real
    num = crossover * np.poly([-crossover * spread(rng, 0.03, 0.5) for _ in range(len(den) - 2 + count)]) * np.ones(1)
    den, delay = (
        np.polymul(den, [spread(rng, 0.01, 0.2) / crossover, 1]),
        rng.choice([0, 0.3]) * rng.random() / crossover,
    )
    given = in_some_form(rng, ct.tf(num, np.append(den, np.zeros(count))))
    return continuous(given * cf.delay(delay) if delay else given, num, den, count, delay)


def resonant(rng):
    """A driveline that rings, behind a delay."""
    kp, _, kd, lag = pid_gains(rng)
    omega, damping, delay = spread(rng, 3, 60), spread(rng, 0.005, 0.2), spread(rng, 0.02, 0.4)
    den = np.polymul([lag, 1], [1 / omega**2, 2 * damping / omega, 1])
    given = (kp + kd * s) * (cf.delay(delay) * in_some_form(rng, ct.tf(1, den) / s**2))
    return continuous(given, [kd, kp], den, 2, delay)


def sampled(rng):
    """A discrete PID on the gap, with a hold, whole samples of delay and a lag."""
    kp, ki, kd, lag = pid_gains(rng)
    period, late = float(rng.choice([0.01, 0.02, 0.05, 0.1, 0.2])), int(rng.integers(0, 12))
    held = expm(period * np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, -1 / lag, 1 / lag], [0, 0, 0, 0]]))

    def response(omega):
        step = np.expm1(1j * omega * period)  # z − 1
        acceleration = held[2, 3] / (step + 1 - held[2, 2])
        speed = (held[1, 3] + held[1, 2] * acceleration) / step
        position = (held[0, 3] + held[0, 2] * acceleration + held[0, 1] * speed) / step
        return (kp + ki * period / step + kd * step / (step + 1) / period) * position / (step + 1) ** late

    z = ct.tf([1, 0], [1], period)
    pid = kp + ki * period / (z - 1) + kd * (z - 1) / (z * period)
    if rng.random() < 0.5:
        given = cf.SpacingControl(feedback=pid, time_gap=0, lag=lag, period=period, delay=late * period)
    else:
        given = ct.ss(pid) * ct.c2d(in_some_form(rng, 1 / (s**2 * (lag * s + 1))), period) * ct.ss(z**-late)
    return Case(given, response, 3, 0, (late + 2) * period, period)


KINDS = (pid_law, integrators, law_with_states, unstable_plant, resonant, sampled)


def truth(case):
    """The margins by a dense scan, and stability by the turns of 1 + L."""
    top = math.pi / case.period if case.period else 1e6
    omega = np.geomspace(1e-7, top, 40_000)
    if case.lateness:
        omega = np.union1d(omega, np.linspace(0, min(top, 600 / case.lateness), 20_000)[1:])
        omega = omega[omega <= max(600 / case.lateness, top * bool(case.period))]
    value = case.response(omega)

    def zeros(function, where=True):
        signs = function(value) > 0
        places = np.flatnonzero((signs[1:] != signs[:-1]) & where)
        return np.array([brentq(lambda w: function(case.response(w)), *omega[[i, i + 1]], xtol=1e-300) for i in places])

    def highest(function):
        i = int(function(value).argmax().clip(1, len(omega) - 2))
        bounds, options = omega[[i - 1, i + 1]], {"xatol": 1e-14}
        found = minimize_scalar(lambda w: -function(case.response(w)), bounds=bounds, options=options)
        return max(-found.fun, function(value).max(), 0 if case.period else function(0.0))

    ends = [*([] if case.integrators else [value[0].real]), *([value[-1].real] if case.period else [])]
    inside = (value.real < 0)[1:] & (omega[1:] < top * (1 - 1e-9) if case.period else True)
    real = np.append(case.response(zeros(np.imag, inside)).real, ends)
    gains = -1 / real[(real < -1e-11) & (real > -1e8)]
    crossovers = zeros(lambda x: abs(x) - 1)
    angles = np.angle(-case.response(crossovers))
    turned = np.unwrap(np.angle(1 + value))
    right_poles = case.unstable_poles + case.integrators / 2 - (turned[-1] - turned[0]) / math.pi
    assert abs(right_poles - round(right_poles)) < 0.1
    stable = round(right_poles) == 0
    return {
        "stable": stable,
        "gain": gains[abs(np.log(gains)).argmin()] if gains.size else math.inf,
        "phase": np.degrees(angles[abs(angles).argmin()]) if angles.size else math.inf,
        "delay": (angles % (2 * math.pi) / crossovers).min(initial=math.inf) if stable else 0.0,
        "peak_sensitivity": highest(lambda x: abs(1 / (1 + x))) if stable else math.inf,
        "disk": 1 / highest(lambda x: abs(1 / (1 + x) - 0.5)) if stable else 0.0,
    }


def check(seed):
    """One loop's kind, its tally, and a line for each failure."""
    draw = KINDS[seed % len(KINDS)]
    case = draw(np.random.default_rng(seed))
    wanted, where = truth(case), f"seed {seed} ({draw.__name__})"
    tally = {"cases": 1, "stable": wanted["stable"]}
    try:
        found = cf.margins(case.given)
    except ValueError:
        return draw.__name__, tally | {"refused": 1}, []
    if found.stable != wanted["stable"]:
        failure = "false stable" if found.stable else "needless unstable"
        return draw.__name__, tally | {failure: 1}, [f"{failure}: {where}"]
    slack = {"phase": math.degrees(TOLERANCE)}
    failures = [
        f"wrong margin: {where}, {name} {getattr(found, name):.8g} for {wanted[name]:.8g}"
        for name in FIGURES
        if not math.isclose(getattr(found, name), wanted[name], rel_tol=TOLERANCE, abs_tol=slack.get(name, 0))
    ]
    return draw.__name__, tally | {"wrong margin": bool(failures)}, failures
