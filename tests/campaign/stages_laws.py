"""What ctrlflow is given for each of the cars in `stages`, written as a user would."""

import functools
from dataclasses import dataclass, fields

import control as ct
import numpy as np
from stages_oracle import WIDTH

import ctrlflow as cf

STANDSTILL = 60  # m, which leaves a gap under any load


@dataclass(frozen=True, kw_only=True)
class Motor(cf.Drivetrain):
    drag: float
    friction: float
    limit: float
    rise: float

    def change(self, command, thrust):
        return (self.limit * np.tanh(command / self.limit) - thrust) / self.rise

    def acceleration(self, command, speed, thrust=cf.state(change)):
        return thrust - self.drag * speed**2 - self.friction


def as_nlsys(motor):
    return ct.nlsys(
        lambda t, x, u, _: [motor.change(u[0], x[0])],
        lambda t, x, u, _: [motor.acceleration(u[0], u[1], x[0])],
        inputs=["u", "v"],
        outputs=1,
        states=1,
    )


@functools.cache
def own_type(heard, states, reads, bent):
    """A law with a radar, a radio, any of five states, and up to three windows, given as (what, ahead, moment)."""
    radar, unused = {"delay": "radar_delay", "wait": "wait", "period": "radar_period"}, cf.signal("speed")
    radio = cf.signal(heard, ahead=1, delay="link_delay", period="link_period") if heard else unused
    windows = [
        cf.signal(what, ahead=ahead, delay=f"delay{i}", window=f"window{i}", moment=moment)
        for i, (what, ahead, moment) in enumerate(reads)
    ]
    windows += [unused] * 3

    @dataclass(frozen=True, kw_only=True)
    class Own(cf.Law):
        kp: float
        ki: float
        kd: float
        time_gap: float
        feed: float
        link_delay: float
        link_period: float | None
        radar_delay: float
        radar_period: float | None
        wait: float
        gap_window: float | None
        boost: float
        mode: float
        speed0: float
        share: float = 1.0
        time_constant: float = 1.0
        gain0: float = 0.0
        gain1: float = 0.0
        gain2: float = 0.0
        delay0: float = 0.0
        delay1: float = 0.0
        delay2: float = 0.0
        window0: float = 0.0
        window1: float = 0.0
        window2: float = 0.0

        def error(self, seen, speed):
            return seen - STANDSTILL - self.time_gap * speed

        def blend(self, seen_speed, speed, smooth):
            return smooth + self.share * (seen_speed - speed - smooth)

        def add(self, seen, speed, total):
            return total + self.period * self.error(seen, speed)

        def follow(self, smooth, told, slow):
            return (self.kd * smooth + self.feed * told - slow) / self.time_constant

        def repeat(self, slow):
            return slow

        def switch(self, speed, lead_speed, latch):
            return 1.0 if speed > lead_speed + 3 else 0.0 if speed < lead_speed - 3 else latch

        def start(self):
            return self.mode

        def acceleration(
            self,
            gap,
            speed,
            lead_speed,
            seen=cf.signal("gap", window="gap_window", **radar),
            seen_speed=cf.signal("speed", ahead=1, **radar),
            told=radio,
            one=windows[0],
            two=windows[1],
            three=windows[2],
            smooth=cf.state(update=blend) if "smooth" in states else unused,
            total=cf.state(update=add) if "total" in states else unused,
            slow=cf.state(rate=follow) if "slow" in states else unused,
            echo=cf.state(update=repeat) if "slow" in states else unused,
            latch=cf.state(update=switch, initial=start) if "latch" in states else unused,
        ):
            error = self.error(seen, speed)
            value = self.kp * (WIDTH * np.tanh(error / WIDTH) if bent else error)
            if "latch" in states and latch > 0.5:
                value = value * (1 + self.boost)
            if "slow" in states:
                value = value + (slow + echo) / 2
            else:
                value = value + self.kd * (smooth if "smooth" in states else seen_speed - speed) + self.feed * told
            steady = {"gap": STANDSTILL + self.time_gap * self.speed0, "speed": self.speed0}
            for i, ((what, _, moment), x) in enumerate(zip(reads, (one, two, three))):
                usual = steady.get(what, 0) * getattr(self, f"window{i}") ** moment / (moment + 1)
                value = value + getattr(self, f"gain{i}") * (x - usual)
            return value + self.ki * total

    return Own


@functools.cache
def predictor_type(span):
    """Bekiaris-Liberis, Roncoli and Papageorgiou's. It looks ahead by the field named `span`."""

    @dataclass(frozen=True, kw_only=True)
    class Predictor(cf.Law):
        kp: float
        ki: float
        kd: float
        time_gap: float
        horizon: float

        def drift(self, gap, speed):
            return (gap - STANDSTILL) / self.time_gap - speed

        def acceleration(
            self,
            gap,
            speed,
            lead_speed,
            total=cf.state(drift),
            m0=cf.signal("command", window=span),
            m1=cf.signal("command", window=span, moment=1),
            m2=cf.signal("command", window=span, moment=2),
        ):
            d, h = getattr(self, span), self.time_gap
            later = total + d / h * gap - (d + d * d / 2 / h) * speed - d * m1 - d * m2 / 2 / h
            return self.kp * (gap - d * speed - d * m1) + self.ki * later - self.kd * (speed + d * m0)

    return Predictor


def filled(kind, car, **given):
    return kind(**{field.name: car[field.name] for field in fields(kind) if field.name in car} | given)


def law_of(car):
    drivetrain = car["drive"] and filled(cf.Powertrain if car["drive"] == "truck" else Motor, car)
    given = {"drivetrain": as_nlsys(drivetrain) if car["drive"] == "nlsys" else drivetrain}
    match car["control"]:
        case "washout":
            given["control"] = cf.Washout(car["alpha"], car["beta"])
        case "speed":
            given["control"] = cf.SpeedFeedback(car["extra"])
        case "a_lead":
            given["control"] = ct.tf(car["extra"], [0.4, 1], inputs="a_lead")
    match car["law"]:
        case "Own":
            kind = own_type(car["heard"], car["states"], car["reads"], car["bent"])
            return filled(kind, car, speed0=car["speed"], **given)
        case "Predictor":
            return filled(predictor_type(car["span"]), car, **given)
        case "ACC":
            given |= {"gap_gain": car["kp"], "speed_gain": car["kd"]}
        case "SpacingControl":
            pid = [car["kd"], car["kp"], car["ki"]]
            given["feedback"] = ct.tf(pid, [1, 0]) if car["ki"] else ct.tf(pid[:2], 1)
            if car["heard"]:
                given["feedforward"] = ct.tf(car["feed"], 1, inputs="u_lead" if car["heard"] == "command" else "a_lead")
            given["filtered"] = bool(car["filtered"])
    return filled(getattr(cf, car["law"]), car, standstill_gap=STANDSTILL, **given)
