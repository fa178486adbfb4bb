"""Laws of every kind, a plant that shares no code with ctrlflow, and exported C behind ctypes."""

import ctypes
import math
import re
import shutil
import subprocess
from dataclasses import dataclass, field

import control as ct
import numpy as np
import pytest
from real_cars import Predictor
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import ctrlflow as cf

STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-Wshadow", "-Wconversion"]
STRICT += ["-Wdouble-promotion", "-Wstrict-prototypes"]
needs_cc = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
LEADER = [0, 1, 3, 8, 12, 30], [20, 20, 12, 12, 21, 21]


@dataclass(frozen=True, kw_only=True)
class Follower(cf.Law):
    time_gap: float = 1.5

    def error(self, gap, speed):
        return gap - 2 - self.time_gap * speed

    def base(self, gap, speed, lead_speed):
        return 0.3 * self.error(gap, speed) + 0.7 * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Filtered(Follower):
    """States with a rate, one of which rests at the speed, and one with an update."""

    seconds: float = 0.4

    def smoothing(self, lead_speed, smooth):
        return (lead_speed - smooth) / self.seconds

    def mixing(self, gap, speed, mixed, total):
        return mixed + 0.3 * (self.error(gap, speed) + 0.01 * total - mixed)

    def summing(self, mixed):
        return mixed

    def acceleration(
        self, gap, speed, lead_speed, smooth=cf.state(smoothing), total=cf.state(summing), mixed=cf.state(update=mixing)
    ):
        return 0.3 * mixed + 0.7 * (smooth - speed) + 0.01 * total


@dataclass(frozen=True, kw_only=True)
class Curved(Follower):
    """A rate that is nowhere linear, and a rest that isn't linear in the speed."""

    def pull(self, speed, drag):
        return 3 * math.tanh(0.001 * speed**2 - drag)

    def acceleration(self, gap, speed, lead_speed, drag=cf.state(pull)):
        return self.base(gap, speed, lead_speed) + drag


@dataclass(frozen=True, kw_only=True)
class Latched(Follower):
    def switch(self, speed, lead_speed, wary):
        return 1.0 if speed - lead_speed > 1.5 else 0.0 if speed - lead_speed < -0.5 else wary

    def acceleration(self, gap, speed, lead_speed, wary=cf.state(update=switch, initial=0)):
        return self.base(gap - 4 * wary, speed, lead_speed)


@dataclass(frozen=True, kw_only=True)
class Tabled(Follower):
    gains: tuple = (0.5, 0.45, 0.4, 0.36, 0.33, 0.3, 0.28, 0.25)

    def acceleration(self, gap, speed, lead_speed):
        gain = np.interp(speed, [0, 4, 8, 13, 17, 21, 26, 33], self.gains)
        return gain * self.error(gap, speed) + (0.9 if lead_speed < speed else 0.6) * (lead_speed - speed)


@dataclass(frozen=True, kw_only=True)
class Windowed(Follower):
    window: float = 0.73

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        mean=cf.signal("gap", window="window", wait=0.2),
        tilt=cf.signal("speed", ahead=1, window=0.5, moment=2),
        before=cf.signal("speed", ahead=1, delay=0.1, wait=0.3),
        last=cf.signal("command", delay=0.15),
    ):
        return self.base(mean, speed, 6 * tilt + 0.5 * before) + 0.2 * last


@dataclass(frozen=True, kw_only=True)
class Awkward(Follower):
    double: float = 0.3
    double_: float = 0.1
    τ: float = field(default=0.5, metadata={"unit": "s */ int x; /* ??/"})
    tau: float = 2.0
    NAN: float = 0.1
    间距: float = 1.0
    u: float = 0.2
    note: str = '*/ #error <&"\x01 \\\n/* $name {} ??/'

    def rate(self, static, switch):
        return (static - switch) / self.τ

    def acceleration(
        self,
        gap,
        speed,
        lead_speed,
        static=cf.signal("acceleration", ahead=1),
        v=cf.signal("speed", ahead=2),
        switch=cf.state(rate),
        hold=cf.state(update=lambda hold, v, speed: 0.5 * hold + v - speed),
    ):
        extra = self.double * switch + self.double_ * hold + self.NAN * self.间距 / self.tau + self.u * (v - speed)
        return self.base(gap, speed, lead_speed) + extra


def soft_control():
    def update(t, x, u, params):
        return [0.8 * x[0] + params["gain"] * np.tanh(u[0])]

    def output(t, x, u, params):
        return x[0] + 0.1 * math.sin(u[1])

    return ct.nlsys(update, output, inputs=["gap", "v"], outputs=1, states=1, dt=0.1, params={"gain": 0.05})


TRUCK = cf.Powertrain(
    mass=25e3, drag_area=5.7, rolling=0.006, power=330e3, brake_force=150e3, engine_lag=0.5, brake_lag=0.3
)
ACC = cf.ACC(gap_gain=0.2, speed_gain=0.7, time_gap=1.5, period=0.1)
PID = cf.SpacingControl(feedback=cf.PID(0.4, 0.05, 0.9, 0.2), time_gap=1.5, period=0.05, lag=0.2)
STAGES = {"period": 0.1, "lag": 0.2, "delay": 0.1}
LAWS = {
    "acc": ACC.replace(delay=0.2, lag=0.3, saturation=(-3, 1.5)),
    "idm": cf.IDM(desired_speed=30, time_gap=1.2, standstill_gap=2, max_accel=1, comfort_brake=1.5, **STAGES),
    "stopper": cf.FollowerStopper(desired_speed=25, gaps=(10, 30, 50), period=0.1, lag=0.1),
    "bang_bang": cf.BangBang(accel=2, brake=3, thresholds=(10, 20, 30), speeds=(0, 9.03, 17.07, 23.01), period=0.1),
    "cacc": cf.CACC(kp=0.2, kd=0.7, time_gap=0.7, link_delay=0.1, **STAGES),
    "path": cf.PathCACC(link_delay=0.1, **STAGES),
    "pid": PID,
    "windup": PID.replace(saturation=(-2.5, 1)),
    "truck": cf.SpacingControl(
        feedback=cf.PID(0.3, 0.01, 0.9), filtered=True, time_gap=4, period=0.02, delay=0.2, drivetrain=TRUCK
    ).replace(mass=32e3, grade=0.01, saturation=(-1.5, 0.5)),
    "discrete": cf.SpacingControl(feedback=ct.tf([1.5, -1.4], [1, -0.5], 0.1), filtered=True, time_gap=2, **STAGES),
    "filtered": Filtered(**STAGES),
    "curved": Curved(**STAGES),
    "latched": Latched(**STAGES),
    "tabled": Tabled(**STAGES),
    "windowed": Windowed(**STAGES),
    "predictor": Predictor(period=0.02, delay=0.4),
    "washout": ACC.replace(control=cf.Washout(alpha=-4, beta=2), lag=0.2),
    "speed_feedback": ACC.replace(control=cf.SpeedFeedback(0.3)),
    "linear": ACC.replace(control=ct.tf([0.1, 0.05], [1, 2, 1], inputs="gap"), lag=0.2),
    "late": ACC.replace(control=cf.DelaySystem(ct.tf(0.2, [1, 1]) * cf.delay(0.3), inputs="v_lead")),
    "stepped": ACC.replace(control=ct.ss(0.6, [[0.1, -0.1]], 1, [[0, 0.1]], 0.1, inputs=["v_lead", "a"]), lag=0.2),
    "nonlinear": ACC.replace(control=soft_control()),
}


def simulated(law, duration=20):
    gaps = [25.0] if isinstance(law, cf.BangBang) else None
    step = law.period / 128  # its default steps miss by more than the controller does, where a rate has a kink
    return cf.simulate_platoon(
        law, 1, leader=LEADER, duration=duration, output_step=law.period, initial_gaps=gaps, step=step
    )


def closed_loop(law, names, step, duration=20):
    """The speeds at the samples, where `step` gives (u, u_limited) from the inputs of these `names`.

    Also returns those of the simulator.
    """
    run, period = simulated(law, duration), law.period
    move, acceleration, state = (_truck if law.drivetrain else _car)(law, run.speed[1, 0])
    gap, speeds, line = run.gap[1, 0], [], None
    for time in run.time:
        lead, before, after = (np.interp(time + own, *LEADER) for own in (0, -period, period))
        signals = {"gap": gap, "v": state[1], "v_lead": lead, "own": acceleration(state), "a": acceleration(state)}
        signals |= {"heard": (lead - before) / period, "before": before, "head_speed": before}
        earlier = (before - np.interp(time - 2 * period, *LEADER)) / period
        signals |= {"lead_acceleration": earlier, "head_acceleration": earlier}
        _, limited = step(np.array([signals[name] for name in names]))
        line = line if line is not None else [0 if isinstance(law, Predictor) else limited] * round(law.delay / period)
        speeds.append(state[1])
        line.append(limited)
        state = move(np.append(0, state[1:]), line.pop(0))
        gap += period * (lead + after) / 2 - state[0]
    return np.array(speeds), run.speed[1]


def _car(law, speed):
    """The state is the distance, the speed and the acceleration."""
    rates = np.eye(4, k=1)
    rates[2] = [0, 0, -1 / law.lag, 1 / law.lag] if law.lag else 0
    table = expm(rates * law.period)[:3]

    def move(state, command):
        return table @ [*state[:2], state[2] if law.lag else command, command]

    return move, lambda state: state[2], np.array([0, speed, 0.0])


def _truck(law, speed):
    """The distance, the speed, and the forces of the engine and the brakes."""
    truck = law.drivetrain

    def resistance(mass, speed):
        return 9.81 * mass * truck.rolling + 0.6 * truck.drag_area * speed**2

    def acceleration(state):
        return (state[2] + state[3] - resistance(truck.mass, state[1])) / truck.mass - 9.81 * truck.grade

    def rates(_, state, command):
        demand = truck.nominal_mass * command + resistance(truck.nominal_mass, state[1])
        engine, brake = min(max(demand, 0), truck.power / max(state[1], 1)), min(max(demand, -truck.brake_force), 0)
        return (
            state[1],
            acceleration(state),
            (engine - state[2]) / truck.engine_lag,
            (brake - state[3]) / truck.brake_lag,
        )

    def move(state, command):
        return solve_ivp(rates, (0, law.period), state, args=(command,), rtol=1e-11, atol=1e-9).y[:, -1]

    return move, acceleration, np.array([0, speed, -truck.mass * acceleration([0, speed, 0, 0]), 0])


def build(folder, *arguments):
    done = subprocess.run(["cc", *STRICT, *arguments, "-lm"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def self_test(folder, stem="acc"):
    build(folder, f"{stem}.c", f"{stem}_test.c", "-o", "test")
    return subprocess.run([folder / "test"], capture_output=True, text=True)


class Compiled:
    """`parameters` is a view of the C's struct, whose members are `names["parameters"]`."""

    def __init__(self, law, folder, precision="double", **flow):
        _, header, _ = cf.export(law, folder / "acc.c", precision=precision, **flow)
        build(folder, "-shared", "-fPIC", "acc.c", "-o", "acc.so")
        self.library, text = ctypes.CDLL(str(folder / "acc.so")), header.read_text()
        real = ctypes.c_double if precision == "double" else ctypes.c_float
        self.names = {}
        for part in ("inputs", "parameters"):
            members = re.findall(
                r"(?:double|float) (\w+)(?:\[(\d+)\])?;", re.search(rf"{{([^{{]*)}} acc_{part}", text)[1]
            )
            self.names[part] = [name for name, size in members for _ in range(int(size or 1))]
        self.parameters = np.array((real * len(self.names["parameters"])).in_dll(self.library, "acc_defaults"))
        fields = [("u", real), ("u_limited", real), ("fault", ctypes.c_int)]
        self.library.acc_step.restype = type("Outputs", (ctypes.Structure,), {"_fields_": fields})
        self.state, self._inputs = np.full(4096, np.nan), np.zeros(len(self.names["inputs"]), real)
        self._pointers = [ctypes.c_void_p(x.ctypes.data) for x in (self.state, self.parameters, self._inputs)]
        self.is_started = False

    def __call__(self, inputs):
        self._inputs[:] = inputs
        if not self.is_started:
            self.library.acc_start(*self._pointers)
            self.is_started = True
        outputs = self.library.acc_step(*self._pointers)
        self.fault = outputs.fault
        return outputs.u, outputs.u_limited


def stepper(system, params=None):
    """For a python-control system, from a state of zeros."""
    state = [np.zeros(system.nstates or 0)]

    def step(inputs):
        outputs = system.output(0, state[0], inputs, params)
        state[0] = system.dynamics(0, state[0], inputs, params) if len(state[0]) else state[0]
        return outputs

    return step
