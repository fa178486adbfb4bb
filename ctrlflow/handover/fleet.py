"""The vehicles that one law drives in another simulator: their sensors, their controllers and their plants."""

import numpy as np

from .._checks import Array
from ..linear.sampling import split_delay
from ..wiring.signals import Tap
from .description import Description
from .plant import SIGNALS, Plant
from .traffic import Heard, Traffic, read
from .trial import first_outputs


class Fleet:
    """Each array in `_kept` has a column for each of its `members`."""

    def __init__(self, found: Description, step: float):
        self.found, self._step = found, step
        self._every = self._steps("a period", found.period)
        self._inputs = [(own, *self._timing(own.name, own.tap, own.delivery)) for own in found.inputs]
        self.plant = Plant(found, step)
        used = [own.tap for own in found.inputs if own.node.inputs & found.read]
        self.listens = any(tap.what in ("acceleration", "command") for tap in used)
        self.hears_commands = any(tap.what == "command" for tap in used)
        self._predicts = any(tap.window and tap.source == Tap("command") for tap in found.chain.law.taps)
        sizes = {"memory": found.size, "outputs": 2, "sensed": len(found.inputs), "plant": len(self.plant.states)}
        sizes |= {"commands": self.plant.late + 2, "age": 1, "acceleration": 1, "speed": 1}
        sizes |= {f"past {i}": late for i, (_, late, _) in enumerate(self._inputs) if late}
        self._kept = {name: np.zeros((size, 0)) for name, size in sizes.items()}
        self.members = self.places = self._new = np.zeros(0, int)

    def _steps(self, what: str, seconds: float) -> int:
        whole, rest = split_delay(seconds, self._step)
        if rest:
            raise ValueError(
                f"{self.found.name} has {what} of {seconds:g} s, which is no whole number of SUMO's steps of "
                f"{self._step:g} s. Start SUMO with a --step-length that divides it."
            )
        return int(whole)

    def _timing(self, name: str, tap: Tap, delivery: float) -> tuple[int, int]:
        """A signal's delay and its sensor's period, in steps."""
        if tap.ahead < 0 or delivery < 1:
            cause = f"reads {tap}" if tap.ahead < 0 else f"has delivery={delivery:g}"
            raise ValueError(
                f"{self.found.name}'s signal {name!r} {cause}, but in SUMO a vehicle looks only ahead, and loses no "
                "packets. Take that out of the law, or simulate it in ctrlflow."
            )
        return self._steps(f"in {name!r} a delay", tap.delay), self._steps(f"in {name!r} a period", tap.period)

    def enlist(self, traffic: Traffic, places: Array) -> tuple[Array, Array]:
        """Drive the vehicles at these places from now on. Returns the serials of those that join, and that leave."""
        self.places, before, now = places, self.members, traffic.serials[places]
        if before.tobytes() == now.tobytes():
            return now[:0], now[:0]
        _, old, new = np.intersect1d(before, now, return_indices=True)
        for name, rows in self._kept.items():
            self._kept[name] = np.zeros((len(rows), len(now)))
            self._kept[name][:, new] = rows[:, old]
        self.members, self._new = now, np.delete(np.arange(len(now)), new)
        self._kept["speed"][0, self._new] = traffic.speed[places[self._new]]
        if len(self._new):
            self._kept["plant"][:, self._new] = self.plant.start(self._felt(traffic)[:, self._new])
        return now[self._new], np.delete(before, old)

    def overruled(self, traffic: Traffic, tolerance: float) -> Array:
        """The places of those whose speed is not what the last step was to make it."""
        return self.places[abs(traffic.speed[self.places] - self._kept["speed"][0]) > tolerance]

    def tell(self, heard: Heard) -> None:
        heard.is_driven[self.places] = True
        heard.acceleration[self.places], heard.command[self.places] = (
            self._kept["acceleration"],
            self._kept["outputs"][0],
        )

    def _felt(self, traffic: Traffic) -> Array:
        return np.array([read(tap, traffic, None, self.places)[0] for tap in SIGNALS])

    def decide(self, traffic: Traffic, heard: Heard | None) -> Array:
        """The commands at this instant. It may be asked again, as those of the vehicles ahead become known."""
        found, kept, new = self.found, self._kept, self._new
        self._sensed, self._newest, age = np.empty_like(kept["sensed"]), {}, kept["age"][0]
        for i, (own, late, every) in enumerate(self._inputs):
            value, sources = read(own.tap, traffic, heard, self.places)
            if late:
                past, self._newest[f"past {i}"] = kept[f"past {i}"], value
                past[:, new] = value[new]
                if own.tap.what == "command" and heard:  # SUMO tells what its own model did only a step later
                    past[0] = np.where(heard.is_driven[sources], past[0], value)
                value = past[-1]
            self._sensed[i] = np.where(age % every, kept["sensed"][i], value) if every > 1 else value
        if len(new):
            kept["memory"][:, new] = found.start(self._sensed[:, new])
        self._point = found.point(kept["memory"], self._sensed)
        self._outputs = found.outputs(self._point)
        if self._every > 1:
            self._outputs = np.where(age % self._every, kept["outputs"], self._outputs)
        return self._outputs[0]  # type: ignore[no-any-return]

    def advance(self, traffic: Traffic, is_heard: bool) -> Array:
        """Carry out what was decided. Returns each vehicle's mean acceleration over the step."""
        found, kept, new, age = self.found, self._kept, self._new, self._kept["age"][0]
        if found.size and not (waits := age % self._every > 0).all():
            kept["memory"] = np.where(
                waits, kept["memory"], found.advance(kept["memory"], self._point, self._outputs[0])
            )
        if len(new):  # as in a run, it has been commanding this all along, unless it sums up its own past commands
            first = first_outputs(found, self._sensed) if self._predicts else self._outputs
            kept["commands"][:, new], self._new = first[1, new], new[:0]
        for name, row in (("commands", self._outputs[1]), *self._newest.items()):
            kept[name][1:], kept[name][0] = kept[name][:-1], row
        kept["outputs"], kept["sensed"] = self._outputs, self._sensed
        age += 1
        if self.plant.acceleration is self.plant.command:
            gain, last = self.plant.times @ kept["commands"], kept["commands"][self.plant.late]
        else:
            kept["plant"], gain, last = self.plant.move(kept["plant"], self._felt(traffic), kept["commands"])
        kept["speed"][0] = speed = np.maximum(traffic.speed[self.places] + gain, 0)
        if is_heard:
            kept["acceleration"][0] = np.where(speed > 0, last, np.maximum(last, 0))
        return gain / self._step
