"""Families of vehicles that hear several others, judged by their assembled equations.

With X the positions, a car's command is a sum of links, and its drive gives s²X = drive·command::

    (kp + ki/s)·(X[1] − X − time_gap·s·X) + kd·s·(X[1] − X) + Σ gain·e^(−s·delay)·(a signal of the car k ahead)
"""

import functools
from dataclasses import dataclass

import control as ct
import numpy as np
import precise
from cars import pick, spread

import ctrlflow as cf


def drive(car, s, xp):
    return xp.exp(-s * car["delay"]) / (1 + car["lag"] * s) / (1 + car["slow"] * s + car["slow"] ** 2 / 3 * s * s)


def couplings(cars, i, s, xp):
    """Pairs of (k, c), where s²X = Σ c·X[k ahead]. A head's command is its acceleration."""
    car = cars[i]
    spacing = car["kp"] + (car["ki"] / s if car["ki"] else 0)
    terms = [(1, spacing + car["kd"] * s), (0, -spacing * (1 + car["time_gap"] * s) - car["kd"] * s)]
    for what, k, gain, delay in car["links"]:
        late = gain * xp.exp(-s * delay)
        if what == "speed":
            terms += [(k, late * s), (0, -gain * s)]
        elif what == "gap":
            terms += [(k + 1, late), (k, -late)]
        else:
            source = cars[(i - k) % len(cars)] if what == "command" and (car["on_ring"] or k <= i) else None
            terms.append((k, late * s * s / (drive(source, s, xp) if source else 1)))
    return [(k, c * drive(car, s, xp)) for k, c in terms]


def assembled(cars, s, xp):
    """Rows of M·X = b·(the head's position), as [M, b]. Each has no pole on the right, and tends to 1."""
    n, rows = len(cars), []
    for i, car in enumerate(cars):
        row = [0 * s for _ in range(n + 1)]
        row[i] = s * s
        for k, c in couplings(cars, i, s, xp):
            if car["on_ring"] or k <= i:
                row[(i - k) % n] = row[(i - k) % n] - c
            else:
                row[n] = row[n] + c
        scale = (s / (s + 1) if car["ki"] else 1) / (s + 1) ** 2
        rows.append([entry * scale for entry in row])
    return rows


def determinant(rows, xp):
    if xp is np:
        return np.linalg.det(np.moveaxis(np.array(rows), -1, 0))
    return xp.det(xp.matrix(rows))


def characteristic(cars, s, xp):
    """On a ring, without the root that stands for the common position."""
    value = determinant([row[:-1] for row in assembled(cars, s, xp)], xp)
    return value * (1 + 1 / s) if cars[0]["on_ring"] else value


def tail_gain(cars, s, xp):
    rows = assembled(cars, s, xp)
    return determinant([row[:-2] + row[-1:] for row in rows], xp) / determinant([row[:-1] for row in rows], xp)


def endless_roots(car, s, xp):
    """Of the recursion between like cars, which hear up to two ahead."""
    by = [sum(c for k, c in couplings([car] * 4, 3, s, xp) if k == ahead) for ahead in range(3)]
    first, second = by[1] / (s * s - by[0]), by[2] / (s * s - by[0])
    root = xp.sqrt(first * first + 4 * second)
    return (first + root) / 2, (first - root) / 2


def line_margin(cars, endless):
    alone = [car | {"links": [(what, 9, *rest) for what, _, *rest in car["links"] if what == "speed"]} for car in cars]
    settles, omega = precise.root_margin(characteristic, alone if endless else cars)
    if settles < 0:
        return -1.0

    def slack(cars, omega, xp):
        if endless:
            size = (np.maximum if xp is np else max)(*map(abs, endless_roots(cars[0], 1j * omega, xp)))
        else:
            size = abs(tail_gain(cars, 1j * omega, xp))
        return -xp.log(size + 1e-300) * precise.weight(omega)

    return precise.gain_margin(
        lambda w: slack(cars, w, np), lambda w: slack(precise.in_mp(cars), precise.mp.mpf(w), precise.mp), omega[1:]
    )


@functools.cache
def law_type(kinds):
    """A law with up to two links, given as (what, how far ahead)."""
    (first, k), (second, j) = [*kinds, ("speed", 0), ("speed", 0)][:2]

    @dataclass(frozen=True, kw_only=True)
    class Linked(cf.Law):
        kp: float
        ki: float
        kd: float
        time_gap: float
        gain0: float = 0.0
        gain1: float = 0.0
        delay0: float = 0.0
        delay1: float = 0.0

        def error(self, gap, speed):
            return gap - 2 - self.time_gap * speed

        def acceleration(
            self,
            gap,
            speed,
            lead_speed,
            total=cf.state(error),
            one=cf.signal(first, ahead=k, delay="delay0"),
            other=cf.signal(second, ahead=j, delay="delay1"),
        ):
            heard = self.gain0 * (one - speed * (first == "speed")) + self.gain1 * (other - speed * (second == "speed"))
            return self.kp * self.error(gap, speed) + self.ki * total + self.kd * (lead_speed - speed) + heard

    return Linked


def law_of(car):
    fields = {name: car[name] for name in ("kp", "ki", "kd", "time_gap", "delay", "lag")}
    for i, (_, _, gain, delay) in enumerate(car["links"]):
        fields |= {f"gain{i}": gain, f"delay{i}": delay}
    drivetrain = ct.tf(1, [car["slow"] ** 2 / 3, car["slow"], 1]) if car["slow"] else None
    return law_type(tuple(link[:2] for link in car["links"]))(**fields, drivetrain=drivetrain)


def draw_car(rng, choices):
    """Its links are drawn from `choices`. It has a lag, so that no ring is neutral."""

    def maybe(low, high):
        return spread(rng, low, high) * int(rng.integers(2))

    car = {"kp": spread(rng, 0.1, 1), "ki": maybe(0.005, 0.05), "kd": spread(rng, 0.3, 1.5), "period": None}
    car |= {"time_gap": spread(rng, 0.4, 2), "delay": maybe(0.02, 0.3), "lag": spread(rng, 0.05, 0.4)}
    links = [pick(rng, choices) for _ in range(rng.integers(1, 3) if choices else 0)]
    sizes = {"speed": 0.5, "acceleration": 0.45, "command": 0.4, "gap": -0.4 * car["kp"]}
    car["links"] = [(what, k, sizes[what] * rng.uniform(0.1, 1), maybe(0.05, 1)) for what, k in links]
    return car | {"slow": maybe(0.05, 0.3)}


def links(*places):
    return [(what, k) for what in ("speed", "acceleration") for k in places]


def endless(rng):
    return [draw_car(rng, [*links(1, 2), ("command", 1), ("command", 2)])]


def looking_ahead(rng):
    choices = [*links(1, 2, 3), ("command", 1)]
    return [draw_car(rng, choices * int(i > 0 and rng.random() < 0.7)) for i in range(rng.integers(3, 6))]


def looking_behind(rng):
    cars = [draw_car(rng, [*links(-1, 1, 2), ("gap", -1), ("gap", -1)]) for _ in range(rng.integers(2, 5))]
    return [*cars, draw_car(rng, [])]


def like_both_ways(rng):
    """Their gains ahead and behind are in one proportion."""
    last, share = draw_car(rng, []) | {"ki": 0.0}, rng.uniform(0.2, 0.9)
    back = [("gap", -1, -share * last["kp"], 0.0), ("speed", -1, share * last["kd"], 0.0)]
    return [last | {"links": back}] * int(rng.integers(2, 6)) + [last]


class Linked:
    """In every car, one parameter changes by a factor of up to 5. One car stands for a line, or for a ring of them."""

    converted = False

    def __init__(self, draw, rng, on_ring):
        self.cars = [car | {"on_ring": on_ring} for car in draw(rng)]
        self.name, self.factor = pick(rng, ["time_gap", "time_gap", "lag", "kd"]), pick(rng, [0.2, 5])
        self.repeats = int(rng.integers(3, 8)) if on_ring and len(self.cars) == 1 else 1
        self.ring = self.repeats * len(self.cars) if on_ring else None

    def at(self, t):
        return [car | {self.name: car[self.name] * self.factor ** float(t)} for car in self.cars]

    def build(self, t):
        laws = [*map(law_of, self.at(t))]
        return laws if len(laws) > 1 else laws[0]

    def margin(self, t):
        if self.ring:
            return precise.root_margin(characteristic, self.at(t) * self.repeats)[0]
        return line_margin(self.at(t), len(self.cars) == 1)

    def stable(self, t, _):
        return self.margin(t) > 0

    def cells(self, places, systems):
        """A list's last car is mapped behind the others, one place at a time."""
        if self.ring and len(self.cars) > 1:
            return []
        found = []
        for system in systems:
            *ahead, law = system if isinstance(system, list) else [system]
            axes = {"kp": [law.kp], "time_gap": [law.time_gap]}
            cell = cf.stability_map(law, axes, ring=self.ring, ahead=ahead or None)
            found.append((cell.ring_stable if self.ring else cell.string_stable)[0, 0])
        return found


# Each kind's families in a line and on a ring, out of every 20.
KINDS = [
    (Linked, endless, 3, 3),
    (Linked, looking_ahead, 4, 3),
    (Linked, looking_behind, 3, 2),
    (Linked, like_both_ways, 1, 1),
]
