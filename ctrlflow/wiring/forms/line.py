"""A line or a ring of vehicles in state space, each joined to those that it reads."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear import algebra, quasi, sampling
from ...linear.blocks import Block, Name, numbered, summed, wire
from ...linear.poles import all_decay
from ...linear.quasi import Quasi
from ...linear.realisation import Realisation, observer_form
from ..stages.drive import Drive
from .linearisation import LinearVehicle
from .state_space import SPEED, Port, times_read, vehicle_block
from .transfer import Motion


def at(index: int, what: str, time: float = 0.0) -> Name:
    """A port's name in a line."""
    return index, what, time


def _placed(block: Block, index: int, size: int | None = None) -> Block:
    """The vehicle at `index`. On a ring of `size`, it reads round the end."""

    def rename(name: Any) -> Name:
        if not isinstance(name, Port):
            return at(index, name)
        return at((index - name.ahead) % size if size else index - name.ahead, name.what, name.time)

    return block.renamed(rename)


def _blocks(vehicles: Sequence[LinearVehicle], lean: bool) -> list[Block]:
    """A block for each. If `lean`, a gap that other states already tell gets no state, which would be a false pole."""
    kinds = dict.fromkeys(vehicles)
    times = times_read(kinds)
    blocks = {vehicle: vehicle_block(vehicle, times) for vehicle in kinds}
    if lean:
        blocks = {vehicle: _without_free_gap(block) for vehicle, block in blocks.items()}
    return [blocks[vehicle] for vehicle in vehicles]


def tidied(block: Block) -> Block:
    return block.without_unread("old command").without_unread("gap")


def platoon(
    vehicles: Sequence[LinearVehicle], outputs: list[Name], controlled: Sequence[int], head: Realisation | None = None
) -> Block:
    """From the head's speed and the `controlled` followers' "u" to `outputs`. The head is 0, and followers count on.

    The head's acceleration stands for its command, and its speed runs straight between samples, unless `head` gives
    its offset.
    """
    placed = [vehicle.placed(i, len(vehicles)) for i, vehicle in enumerate(vehicles, 1)]
    blocks = _head(vehicles[0].drive.period, times_read(dict.fromkeys(placed)), head)
    blocks += [_placed(block, i) for i, block in enumerate(_blocks(placed, lean=not controlled), 1)]
    line = wire(blocks, outputs, [at(0, "speed"), *(at(i, "u") for i in controlled), "rate"])
    line = line._replace(system=algebra.with_rate_of_first_input(line.system), inputs=line.inputs[:-1])
    return line.without_unread("old command").without_unread("head's last rate")


def head_to_tail(vehicles: Sequence[LinearVehicle], head: Drive) -> Realisation:
    """From the head's speed to the tail's. Where the head's command is heard, the input is that much earlier."""
    tail, placed = at(len(vehicles), "speed"), [own.placed(i, len(vehicles)) for i, own in enumerate(vehicles, 1)]
    if not any(tap.what == "command" and tap.ahead == i for i, own in enumerate(placed, 1) for tap in own.taps):
        return platoon(vehicles, [tail], []).system
    blocks, order = _driven_head(head)
    blocks += [_placed(block, i) for i, block in enumerate(_blocks(placed, lean=True), 1)]
    system = wire(blocks, [tail], [("derivative", k) for k in range(order, -1, -1)]).system
    for left in range(order, 0, -1):  # the first input is the rate of the second
        system = algebra.with_rate_of_first_input(system.select([0], [*range(1, left + 1), 0]))
    return system


def _driven_head(head: Drive) -> tuple[list[Block], int]:
    """The head's signals from the derivatives of its undelayed speed, and the highest that they take."""
    speed, command = (Motion(head).signal(what).over_x(True) for what in ("speed", "command"))
    below, above = (part.terms[0].coefficients[::-1] for part in (speed, command))
    if head.period or len(speed.terms) > 1 or command.longest_delay or not all_decay(np.roots(below)):
        raise ValueError(
            "A follower hears the head's command, which the head's speed doesn't fix where the head samples, or where "
            "its drivetrain has no stable inverse. Put a follower first that doesn't hear it, or pass another leader=."
        )
    direct, rest = np.polydiv(np.trim_zeros(above, "f"), np.trim_zeros(below, "f"))
    late = sampling.late(speed.longest_delay, 0.0)
    blocks = [
        Block(late, [("derivative", 0)], [at(0, "speed")]),
        Block(late, [("derivative", 1)], [at(0, "acceleration")]),
        summed(at(0, "command"), {("derivative", k): weight for k, weight in enumerate(direct[::-1])}),
        Block(observer_form(below, [rest]), [("derivative", 0)], [at(0, "command")]),
    ]
    return blocks, len(direct) - 1


def part(vehicles: Sequence[LinearVehicle], places: Sequence[int] | Array, broken_at: int = 0) -> Realisation:
    """The followers at `places` of a platoon, while all the others are held steady.

    It has no input or output, unless it is broken at one's command. Then it runs from that to what its law asks for.
    """
    placed = {int(i): vehicles[i - 1].placed(int(i), len(vehicles)) for i in places}
    blocks = dict(zip(placed, _blocks(list(placed.values()), lean=True)))
    if broken_at:
        own = vehicle_block(placed[broken_at], times_read(placed.values()), broken=True)
        blocks[broken_at] = own._replace(states=["own gap" if name == "gap" else name for name in own.states])
    ends = ([at(broken_at, name)] if broken_at else [] for name in ("asked", "u"))
    joined = wire([_placed(block, i) for i, block in blocks.items()], *ends)
    return joined.without_unread("old command").without_unread("own gap").system


def alone(vehicle: LinearVehicle) -> Realisation:
    """A system with its poles, while all others are held steady."""
    return tidied(wire(_blocks([vehicle], lean=True), [], [])).system


def _head(period: float, times: list[float], offset: Realisation | None) -> list[Block]:
    speed = at(0, "speed")
    blocks = [summed(at(0, "command"), {"rate": 1})]
    if not period:
        return [*blocks, summed(at(0, "acceleration"), {"rate": 1})]
    offset = offset or Realisation.static(period / 2)
    blocks += [
        Block(offset, [speed], [at(0, "offset")], numbered("leader", offset.nstates)),
        Block(sampling.late(period, period), ["rate"], [at(0, "acceleration")], ["head's last rate"]),
    ]
    for time in times[1:]:
        blocks += [
            summed(at(0, "acceleration", time), {"rate": 1}),
            summed(at(0, "speed", time), {speed: 1, "rate": time}),
            summed(at(0, "offset", time), {at(0, "offset"): 1, speed: time, "rate": time**2 / 2}),
        ]
    return blocks


def like_head(drive: Drive) -> Realisation | None:
    """From the sampled speed of a vehicle with this drive to its offset, where a stable filter can tell it."""
    motion, period = Motion(drive), drive.period
    speed, position = motion.signal("speed"), motion.signal("position")
    below, above = speed.over_x(True), (position - speed.over_x(True)).over_x(True)
    below, above = (Quasi((0.0, term.coefficients) for term in part.terms) for part in (below, above))
    if (abs(1 + period * np.roots(below.terms[0].coefficients[::-1])) > 1 - 1e-9).any():
        return None
    return quasi.realise(below, above, period)


def ring(vehicles: Sequence[LinearVehicle], outputs: list[Name], controlled: Sequence[int]) -> Block:
    """From "d", which adds to vehicle 0's speed, and the `controlled` vehicles' "u" to `outputs`."""
    size, blocks = len(vehicles), _blocks(vehicles, lean=not controlled)
    # Vehicle 0 doesn't feel d in its own speed, so to it all other speeds seem that much lower.
    seen = [name for name in blocks[0].inputs if isinstance(name, Port) and name.what == "speed"]
    first = [blocks[0].renamed(lambda name: ("seen", name) if name in seen else name)]
    first += [summed(("seen", name), {name: 1, "d": -1}) for name in seen]
    first += [summed(name, {"d": 1}) for name in blocks[0].outputs if isinstance(name, Port) and name.what == "speed"]
    blocks[0] = wire(first, blocks[0].outputs)
    placed = [_placed(block, i, size) for i, block in enumerate(blocks)]
    return wire(placed, outputs, [at(0, "d"), *(at(i, "u") for i in controlled)]).without_unread("old command")


def cell(vehicles: Sequence[LinearVehicle]) -> tuple[Realisation, Array]:
    """A pattern that repeats round a ring, and how many repeats ahead each of its inputs comes from.

    Each input is paired with the output that gives the same signal. The vehicles' speeds are further outputs.
    """
    speeds = [at(i, SPEED.what) for i in range(len(vehicles))]
    return _cell(_blocks(vehicles, lean=False), [], speeds)


def lossy_cell(vehicles: Sequence[LinearVehicle]) -> tuple[Realisation, Array]:
    """As `cell`, but the further inputs and outputs are the errors and the changes of the signals that may be lost."""
    times = times_read(dict.fromkeys(vehicles))
    blocks = {vehicle: vehicle_block(vehicle, times, with_losses=True) for vehicle in dict.fromkeys(vehicles)}
    lossy = [(place, i) for place, own in enumerate(vehicles) if own.packet for i in own.packet.inputs]
    errors, changes = ([(place, (what, i), 0.0) for place, i in lossy] for what in ("error", "change"))
    return _cell([blocks[vehicle] for vehicle in vehicles], errors, changes)


def _cell(own: list[Block], more_inputs: Sequence[Name], more_outputs: Sequence[Name]) -> tuple[Realisation, Array]:
    size, blocks = len(own), [_placed(block, i) for i, block in enumerate(own)]
    read: list[Any] = [name for block in blocks for name in block.inputs if block.reads(name)]
    inputs = [name for name in dict.fromkeys(read) if not 0 <= name[0] < size]
    outputs = [at(index % size, *rest) for index, *rest in inputs]
    whole = wire(blocks, [*outputs, *more_outputs], [*inputs, *more_inputs])
    return tidied(whole).system, np.array([-(name[0] // size) for name in inputs])


def pattern_of(vehicles: Sequence[LinearVehicle]) -> tuple[Sequence[LinearVehicle], int]:
    """The shortest pattern that repeats round this ring, and how many times it does."""
    n = len(vehicles)
    size = next(k for k in range(1, n + 1) if n % k == 0 and list(vehicles[k:]) == list(vehicles[: n - k]))
    return vehicles[:size], n // size


def _without_free_gap(block: Block) -> Block:
    system, n = block.system, block.system.nstates
    gap, table = list(block.states).index("gap"), system.table
    rates = np.delete(np.hstack(system.rates()), n + list(block.inputs).index("u"), axis=1)
    if rates[:, gap].any() or table[n + system.noutputs :, gap].any():
        return block
    weights = combination(np.delete(np.delete(rates, gap, 0), gap, 1), np.delete(rates[gap], gap))
    if weights is None:  # what is still inside a delay belongs to the gap too, and only an integrator can count it
        return block._replace(system=replace(system, conserved=system.conserved + bool(len(system.delays))))
    table[n:, :n] += np.outer(table[n:, gap], np.insert(weights, gap, -1))
    return block._replace(system=system.with_table(table, n)).without_unread("gap")


def combination(rows: Array, target: Array) -> Array | None:
    """Weights with which `rows` add up to `target`, if there are any."""
    n = len(rows)
    exact = np.flatnonzero((rows == target).all(1))
    if exact.size:
        return np.eye(n)[exact[0]]
    try:
        weights = np.linalg.solve(rows[:, :n].T, target[:n])
    except np.linalg.LinAlgError:
        weights = np.linalg.lstsq(rows.T, target)[0]
    size = abs(weights) @ abs(rows) + abs(target)
    return weights if (abs(weights @ rows - target) <= 1e-9 * (size + 1e-3 * size.max())).all() else None
