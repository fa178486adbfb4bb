"""One-parameter families, with t from 0 to 1: what ctrlflow is given, and what the truth is."""

import cars
import control as ct
import exact
import numpy as np
import precise
import rational

import ctrlflow as cf


class Systems:
    """Rational systems, judged exactly. `ring` is the ring's size, or None for a line."""

    converted = False

    def __init__(self, draw, rng, on_ring):
        self.build, self.ring = draw(rng), 6 if on_ring else None

    def margin(self, t):
        return 1 if self.stable(t, self.build(t)) else -1

    def stable(self, _, system):
        return exact.ring_of_six_stable(system) if self.ring else exact.string_stable(system)

    def cells(self, _, systems):
        axes = {"i": range(len(systems)), "_": [0]}
        return column(cf.stability_map(lambda i, _: systems[int(i)], axes, ring=self.ring))


class Laws:
    """One car, or a list, in which one parameter changes by a factor of up to 5."""

    converted = False

    def __init__(self, draw, rng, on_ring, size=None):
        self.cars, self.index, self.name = draw(rng)
        self.factor = cars.pick(rng, [0.2, 5])
        size = len(self.cars) if len(self.cars) > 1 else size or int(cars.spread(rng, 2, 25))
        self.ring = size if on_ring else None
        self.fixed = {}

    def at(self, t):
        car = self.cars[self.index]
        varied = car | {self.name: car[self.name] * self.factor ** float(t)}
        return [*self.cars[: self.index], varied, *self.cars[self.index + 1 :]]

    def build(self, t):
        for i, car in enumerate(self.at(t)):
            if i == self.index or i not in self.fixed:
                self.fixed[i] = law_of(car).linearize(**point_of(car))
        return list(self.fixed.values()) if len(self.cars) > 1 else self.fixed[0]

    def margin(self, t):
        if self.ring:
            return precise.ring_margin(self.at(t), self.ring // len(self.cars))
        return precise.line_margin(self.at(t))

    def stable(self, t, _):
        return self.margin(t) > 0

    def cells(self, places, _):
        if len(self.cars) > 1:  # a map takes no lists
            return []
        car, other = self.cars[0], "delay" if self.name == "lag" else "lag"
        axes = {self.name: [self.at(t)[0][self.name] for t in places], other: [car[other]]}
        return column(cf.stability_map(law_of(car), axes, ring=self.ring, **point_of(car)))


class Converted(Systems):
    """The margin is the original's, but each converted system is judged as it stands."""

    converted = True

    def __init__(self, convert, rng, on_ring):
        sources = [(Laws, cars.plain_law)] * 2 + [(Laws, cars.rational_hump)]
        if convert is not linearize_nlsys:
            sources += [(Systems, rational.notched)]
        if convert not in (linearize_nlsys, rational.interconnect):  # which takes no feedthrough in a loop
            sources += [(Systems, rational.continuous)]
        if convert in (rational.to_ss, rational.to_tf, rational.feedback, rational.similarity):
            sources += [(Systems, rational.discrete)]
        family, draw = cars.pick(rng, sources)
        self.source, self.convert, self.rng = family(draw, rng, on_ring), convert, rng
        self.ring = self.source.ring = 6 if on_ring else None
        self.margin = self.source.margin

    def build(self, t):
        if self.convert is linearize_nlsys:
            return linearize_nlsys(self.source.at(t)[0])
        return self.convert(self.source.build(t), self.rng)

    def stable(self, t, system):
        if self.convert is linearize_nlsys and self.source.cars[0]["law"] == "RelativeSpeed":
            kept = np.arange(system.nstates) != 1  # nothing reads its gap, whose pole at zero is no part of a verdict
            system = ct.ss(system.A[kept][:, kept], system.B[kept], system.C[:, kept], system.D)
        return super().stable(t, system)


def column(found):
    return (found.ring_stable if found.ring else found.string_stable)[:, 0]


def point_of(car):
    return {name: car[name] for name in ("gap", "speed") if name in car}


def law_of(car):
    fields = {name: value for name, value in car.items() if name not in ("law", "gap", "speed")}
    if "beta" in fields:
        fields["control"] = cf.Washout(fields.pop("alpha"), fields.pop("beta"))
    if "gain" in fields:
        fields["control"] = cf.SpeedFeedback(fields.pop("gain"))
    return getattr(cf, car["law"])(**fields)


def linearize_nlsys(car):
    law, point = law_of(car), point_of(car) or {"speed": 20}
    flow, system = law.equilibrium(**point), law.nlsys(**point)
    state = np.append([flow.speed, flow.gap], np.zeros(system.nstates - 2))
    return ct.linearize(system, state, flow.speed)[0, 0]


# Each kind's families in a line and on a ring, out of every 100.
KINDS = [
    (Systems, rational.continuous, 2, 1),
    (Systems, rational.notched, 2, 1),
    (Systems, rational.any_gain, 2, 1),
    (Systems, rational.discrete, 2, 1),
    (Systems, rational.finely_sampled, 1, 1),
    (Systems, rational.zero_order_hold, 1, 1),
    (Laws, cars.plain_law, 2, 1),
    (Laws, cars.delayed_law, 6, 5),
    (Laws, cars.sampled_law, 3, 3),
    (Laws, cars.sampled_delayed_law, 5, 4),
    (Laws, cars.hump, 3, 1),
    (Laws, cars.shallow_hump, 4, 1),
    (Laws, cars.resonance, 9, 1),
    (Laws, cars.delayed_list, 3, 3),
    (Laws, cars.sampled_list, 2, 2),
    (Laws, cars.speed_matching_list, 2, 1),
    (Converted, rational.to_ss, 2, 2),
    (Converted, rational.to_tf, 2, 1),
    (Converted, rational.feedback, 2, 1),
    (Converted, rational.interconnect, 1, 1),
    (Converted, rational.linearize, 1, 1),
    (Converted, linearize_nlsys, 1, 1),
    (Converted, rational.tustin, 1, 1),
    (Converted, rational.balred, 1, 1),
    (Converted, rational.similarity, 2, 1),
]
