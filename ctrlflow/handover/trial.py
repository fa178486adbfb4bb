"""Short runs of the controller that take each branch they can. They hold it to the law, and make its self-test."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

from .._checks import Array
from .._display import warn_user
from ..laws.base import Law
from ..wiring.graph import plain
from ..wiring.graph.nodes import Node, needed_for
from ..wiring.graph.operations import OPERATIONS, Shape
from ..wiring.graph.store import graph_of, traces_once
from ..wiring.signals import steady_value
from .control import untraceable
from .description import Description
from .motion import Motion, Numbers, Point, rows_of

_RUNS = 128
_FEWEST, _MOST = 40, 600  # samples of a run, besides those that fill its lines
_WORK = 300_000  # operations on rows, after which the search for branches ends
_SCENE = 0.15  # the chance, at each sample, that the traffic changes at once
_HARDEST, _FASTEST = 10.0, 70.0  # m/s² and m/s, of the trial's vehicles
_AT_AN_EDGE = 0.1  # the chance, at a roughness of 1, that a gap or a speed is one of these, or another signal is 0
_CRAWLING = -0.5, 0.0, 0.05, 0.4, 1.5
_CHECKED, _INTEGRATED = 96, 4  # samples that are held to the law's own methods, and to an integration of its rates
_SAME = 1e-9  # of a value, or of 1: more than rounding can do to a graph
_SAME_IN_SINGLE = 1e-5  # the same, where the law's own method works in single precision
_SAME_MOVE = 1e-5  # of a state, or of 1: substeps that miss by more in one period get a warning
_MOST_EVALUATIONS = 20_000  # of rates, in one period: more mean that they chatter


class Sample(NamedTuple):
    memory: Array
    inputs: Array
    outputs: Array
    after: Array
    fault: Array  # 1 where an input isn't finite, and 2 where the law has no value

    def of(self, run: int) -> "Sample":
        return Sample(*(own[..., run] for own in self))


def step(found: Description, memory: Array, inputs: Array, last: Array, numbers: Numbers | None = None) -> Sample:
    """One sample as the C takes it. At a fault, the memory stays and the `last` outputs stand."""
    with np.errstate(all="ignore"):
        outputs = found.outputs(point := found.point(memory, inputs), numbers)
        after = found.advance(memory, point, outputs[0], numbers)
    has_values = np.isfinite(outputs).all(0) & np.isfinite(after).all(0)
    fault = np.where(np.isfinite(inputs).all(0), 2 * ~has_values, 1)
    return Sample(memory, inputs, np.where(fault, last, outputs), np.where(fault, memory, after), fault)


def first_outputs(found: Description, inputs: Array) -> Array:
    point = {found.inputs[2].node: inputs[2]}
    values = found.algebra.values([found.first_command, found.first_limited], point, found.numbers)
    return rows_of(values, inputs.shape[1:])


class Trial:
    """`runs` are the few that take all the branches that any took, each as a list of samples."""

    def __init__(self, found: Description):
        self._found, motion = found, found.motion
        self._roots = [found.limited, *found.updates.values(), *([motion.is_linear, *motion.given] if motion else [])]
        self._nodes = needed_for(self._roots)
        cost = len(self._nodes) + (4 * motion.substeps * len(needed_for(motion.rates)) if motion else 0)
        fill = max((line.length for line in found.lines), default=0)
        self._samples: list[Sample] = []
        taken = []
        for sample in self._drive():
            self._samples.append(sample)
            taken.append(self._branches(sample))
            if len(taken) >= fill + _FEWEST and not len(taken) % _FEWEST:
                is_spent = len(taken) >= fill + _MOST or len(taken) * cost > _WORK
                if is_spent or np.any(taken, (0, 2)).all():
                    break
        self.branches, self.taken = len(taken[0]), int(np.any(taken, (0, 2)).sum())
        self._chosen = self._choose(np.array(taken), fill + _FEWEST)
        self.runs = [[own.of(run) for own in self._samples[:length]] for run, length in self._chosen.items()]
        self._firsts = {(int(own[:, run].argmax()), run) for own in np.swapaxes(taken, 0, 1) for run in self._chosen}

    def _drive(self) -> Iterator[Sample]:
        """Each run has its own roughness, from steady following to scenes that no road has. The first is gentle."""
        found, draws, period = self._found, np.random.default_rng(0), self._found.period
        flow, roughness = found.rests.nominal, np.geomspace(0.03, 3, _RUNS)
        is_restless = np.arange(_RUNS) % 2 == 1  # the others keep to one scene, so that slow states get somewhere

        def scene() -> Array:
            spread = np.exp(roughness * draws.normal(size=(3, _RUNS)).clip(-1.5, 1))
            speed = (flow.speed + 1) * spread[1] - 1
            motion = np.array([(flow.gap + 1) * spread[0] - 0.5, speed, (speed + 1) * spread[2] ** 0.5 - 1])
            motion[1:] = motion[1:].clip(max=_FASTEST)
            crawls = draws.random((3, _RUNS)) < _AT_AN_EDGE * roughness
            motion[crawls] = draws.choice(_CRAWLING, crawls.sum())
            others = 2 * roughness * draws.normal(size=(len(found.inputs), _RUNS))
            return np.vstack([motion, others * (draws.random(others.shape) > _AT_AN_EDGE * roughness)])

        world, sample = scene(), None
        while True:
            gap, speed, lead_speed, *noises = world
            inputs = np.array([gap, speed, lead_speed, *noises[3:]])
            for i, own in enumerate(found.inputs[3:], 3):
                if own.tap.what in ("time", "position", "age"):
                    inputs[i] = inputs[i] ** 2 * {"time": 10, "position": 100, "age": 0.1}[own.tap.what]
                inputs[i] += steady_value(own.tap, gap, lead_speed if own.tap.ahead else speed, {})
            inputs = inputs.astype(np.float32).astype(float)  # so that either precision reads the same numbers
            before = (sample.after, sample.outputs) if sample else (found.start(inputs), first_outputs(found, inputs))
            yield (sample := step(found, before[0], inputs, before[1]))
            world[:3] += period * np.array([lead_speed - speed, sample.outputs[1], noises[0]]).clip(-_HARDEST, _HARDEST)
            world[1:3] = world[1:3].clip(min(_CRAWLING))
            world = np.where(is_restless & (draws.random(_RUNS) < _SCENE), scene(), world)

    def _branches(self, sample: Sample) -> Array:
        """For each way through each choice, in which runs it is taken and its result is used."""
        found, is_good = self._found, sample.fault == 0
        point = found.point(sample.memory, sample.inputs)
        values = dict(zip(self._nodes, found.algebra.values(self._nodes, point, found.numbers)))
        is_used = dict.fromkeys(self._nodes, np.zeros(_RUNS, bool)) | dict.fromkeys(self._roots, np.ones(_RUNS, bool))
        ways, undefined = [], found.algebra.constant(np.nan)
        for node in reversed(self._nodes):
            uses = [is_used[node]] * len(node.arguments)
            if (first := _takes_first(node, values)) is not None:
                uses[-2:] = is_used[node] & first, is_used[node] & ~first
                if (node.arguments[0] if node.operation == "where" else node).inputs:
                    # A fault hides every way but the one that causes it.
                    ways += [own & (is_good | (x is undefined)) for own, x in zip(uses[-2:], node.arguments[-2:])]
            for argument, own in zip(node.arguments, uses):
                is_used[argument] = is_used[argument] | own
        if found.motion and found.motion.is_linear.inputs:
            ways += [is_good & (values[found.motion.is_linear] == way) for way in (True, False)]
        return np.reshape(ways, (-1, _RUNS)).astype(bool)

    def _choose(self, taken: Array, fewest: int) -> dict[int, int]:
        """Each run's length. `taken` is by sample, branch and run."""
        starts = np.isfinite(self._samples[0].memory).all(0) & (self._samples[0].fault == 0)
        if not starts.any():
            raise ValueError(
                f"{self._found.name} gives no finite command in any trial near gap={self._found.rests.nominal.gap:g}, "
                f"speed={self._found.rests.nominal.speed:g}. Check its equation, or pass the speed= that it is for."
            )
        usable = np.flatnonzero(starts)
        chosen = {int(run): fewest for run in (usable[0], *usable[usable % 2 == 1][len(usable) // 4 :][:1])}
        reached = taken.any(0) & starts
        left = reached.any(1) & ~taken[:fewest, :, list(chosen)].any((0, 2))
        while left.any():
            run = int(reached[left].sum(0).argmax())
            last = taken[:, left & reached[:, run], run].argmax(0).max()
            chosen[run] = min(len(taken), max(chosen.get(run, 0), int(last) + _FEWEST // 4))  # so that a state shows it
            left &= ~reached[:, run]
        return chosen

    def check(self) -> None:
        """The law's methods on plain floats are its definition. Raise where the description differs from them."""
        found, draws = self._found, np.random.default_rng(0)
        spread = zip(draws.integers(len(self._samples), size=_CHECKED), draws.integers(_RUNS, size=_CHECKED))
        faults = np.argwhere([own.fault == 2 for own in self._samples])[:_CHECKED].tolist()
        for time, run in (*sorted(self._firsts), *spread, *faults):
            if np.isfinite((sample := self._samples[time].of(run)).memory).all():
                _check_sample(found, sample)
        if found.motion and (miss := max(_miss(found, own) for own in self._hardest(found.motion))) > _SAME_MOVE:
            warn_user(
                f"{found.name}'s rates jump, or are stiff, so the controller's substeps miss the simulator's states by "
                f"up to {miss:.1g} of their size in a period. For the same numbers in both, write them with update=."
            )

    def _hardest(self, motion: Motion) -> list[Sample]:
        """Of the samples in traffic that a road may have, those whose moves differ most from finer substeps."""
        found = self._found
        every = Sample(*(np.hstack([x[..., : _RUNS // 2] for x in own]) for own in zip(*self._samples[:_FEWEST])))
        if not motion.substeps:
            return [every.of(i) for i in range(_INTEGRATED)]
        rows = [[*found.states.values()].index(x) for x in motion.states]
        finer = motion.by_substeps(found.point(every.memory, every.inputs), found.numbers, motion.substeps * 3 // 2 + 1)
        misses = (abs(every.memory[rows] + finer - every.after[rows]) / (1 + abs(every.after[rows]))).max(0)
        return [every.of(i) for i in np.argsort(np.where(every.fault, 0, -misses))[:_INTEGRATED]]


def _takes_first(node: Node, values: Point) -> Array | None:
    """Whether a choice or a corner is its last argument but one."""
    if node.operation == "where":
        return np.asarray(values[node.arguments[0]])
    is_corner = node.arguments and OPERATIONS[node.operation].shape is Shape.CORNER
    return np.asarray(values[node] == values[node.arguments[0]]) if is_corner else None


def _check_sample(found: Description, sample: Sample) -> None:
    law, control, point = found.chain.law, found.chain.control, found.point(sample.memory, sample.inputs) | found.idle

    def at(nodes: list[Node]) -> Array:
        return np.array(found.algebra.values(nodes, point, found.numbers), float)

    signals, states = at(found.signals), [*found.states.values()]
    rates = dict(zip(found.motion.states, found.motion.given)) if found.motion else {}
    ours = at([found.command, *(found.updates.get(x) or rates[x] for x in states)])
    try:
        wanted = np.array(law.respond(sample.memory[: law.order], signals))
        if law.holds_rates:
            wanted[1:] = sample.memory[: law.order] + found.period * wanted[1:]
        if control:
            added, *nexts = control.respond(sample.memory[law.order : len(states)], at(found.deviations))
            wanted = np.concatenate([[wanted[0] + added], wanted[1:], nexts])
            ours[1 + law.order :] = np.where(sample.fault, nexts, sample.after[law.order : len(states)])
    except plain.OUTSIDE_DOMAIN:
        return
    tolerance = _SAME_IN_SINGLE if found.graph.has_single_precision else _SAME
    size = 1 + abs(wanted) + abs(sample.memory).max(initial=0) + abs(sample.inputs).max()
    if (differs := np.isfinite(wanted) & ~(abs(ours - wanted) <= tolerance * size)).any():
        i, (gap, speed, *_) = differs.argmax(), sample.inputs
        reason = f"at gap={gap:.6g}, speed={speed:.6g} it gives {wanted[i]:.9g}, and its graph {ours[i]:.9g}"
        raise untraceable(found.name, reason)


def _miss(found: Description, sample: Sample) -> float:
    """By how much the law's states with a rate miss an integration of its own methods."""
    law, calls = found.chain.law, iter(range(_MOST_EVALUATIONS))
    flowing = np.array([x not in found.updates for x in found.states.values()])[: law.order]
    if sample.fault or not flowing.any():
        return 0.0
    point = found.point(sample.memory, sample.inputs) | found.idle
    signals = np.array(found.algebra.values(found.signals, point, found.numbers), float)

    def rates(_: float, states: Array) -> Array:
        next(calls)
        return np.where(flowing, law.respond(states, signals, slice(1, None)), 0.0)

    try:
        run = solve_ivp(rates, (0, found.period), sample.memory[: law.order], rtol=_SAME, atol=_SAME)
    except (StopIteration, *plain.OUTSIDE_DOMAIN):
        return 0.0
    wanted = run.y[flowing, -1]
    return float((abs(sample.after[: law.order][flowing] - wanted) / (1 + abs(wanted))).max()) if run.success else 0.0


@traces_once
def checked(law: Law, speed: float | None, gap: float | None) -> tuple[Description, Trial]:
    """The law's controller, which has been held to the law's own methods."""
    found = Description(law, speed, gap)
    with np.errstate(all="ignore"):  # a trial goes outside the law's domain on purpose
        trial = Trial(found)
        trial.check()
    if graph_of(law) is None:
        raise untraceable(found.name, "its graph differs from its method in a uniform flow")
    return found, trial
