"""A vehicle in state space: one small block for each stage, joined by the names of their signals."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._checks import Array
from ...linear import quasi, sampling
from ...linear.blocks import Block, Name, numbered, summed, wire
from ...linear.realisation import Realisation
from ..signals import GAP, Tap
from ..stages import sensors
from ..stages.base import Reader
from ..stages.drive import Drive
from .linearisation import LinearVehicle
from .transfer import held_outputs


class Port(NamedTuple):
    """A signal of the vehicle that is `ahead` places in front, this `time` after a sampling instant.

    An "offset" is what a sampled vehicle's position has beyond the sum of its sampled speeds.
    """

    what: str
    ahead: int = 0
    time: float = 0.0


COMMAND, SPEED = Port("command"), Port("speed")


def ports_of(tap: Tap, period: float) -> tuple[list[Port], float]:
    """The ports that add up to a signal, and their delay, which with a period is whole samples."""
    delay, time = float(tap.delay), 0.0
    if period:
        rest = float(sampling.split_delay(delay, period)[1])
        delay = float(sampling.samples_late(delay, period)) * period
        time = round(period - rest, 14) if rest and tap.what != "command" else 0.0
    places = [("gap", place) for place in tap.gaps] if tap.is_length else [(tap.what, tap.ahead)]
    return [Port(what, place, time) for what, place in places], delay


def times_read(vehicles: Iterable[LinearVehicle]) -> list[float]:
    """The times after a sampling instant at which some vehicle reads a signal."""
    sources = (ports_of(tap, vehicle.drive.period)[0] for vehicle in vehicles for tap in vehicle.taps)
    return sorted({0.0, *(port.time for ports in sources for port in ports)})


def vehicle_block(vehicle: LinearVehicle, times: list[float], with_losses: bool = False, broken: bool = False) -> Block:
    """From "u", which adds to the command, and other vehicles' ports, to its own ports at each of `times`.

    `with_losses`, each input i of its packet has an input ("error", i) and an output ("change", i) too. If the
    loop is `broken`, "u" is the whole command, and what the law and the controller ask for is the output "asked".
    """
    drive, period = vehicle.drive, vehicle.drive.period
    actuator, queue = _held_drive(drive, times) if period else _continuous_drive(drive)
    plain = sensors.with_windows_inside(vehicle.law) if vehicle.in_windows else vehicle.law
    law = _reader("law", plain, period, keeps_states=vehicle.declared is not None)
    controller = _reader("control", vehicle.controller, period)
    if broken:
        law[0], controller[0] = (own._replace(outputs=["asked"]) for own in (law[0], controller[0]))
    blocks = [
        _integrator("mean acceleration", SPEED, "v", period),
        _integrator("closing", "summed gap", "gap", period),
        summed("closing", {Port("speed", 1): 1, SPEED: -1}),
        *(_gap(time, period) for time in times),
        *actuator,
        *law[:1],
        *controller[:1],
        summed(COMMAND, {"u": 1}),
        *queue,
        *law[1:],
        *controller[1:],
    ]
    offered = [Port(what, 0, time) for what in ("speed", "gap", "acceleration", "offset") for time in times]
    outputs: list[Name] = [COMMAND, *(port for port in offered if period or port.what != "offset")]
    if with_losses and vehicle.packet:
        blocks += [block for i in vehicle.packet.inputs for block in _loss(i, vehicle.packet.share, period)]
        outputs += [("change", i) for i in vehicle.packet.inputs]
    return wire(blocks, [*outputs, "asked"] if broken else outputs)


def _loss(i: int, share: float, period: float) -> list[Block]:
    """The error adds to the signal that the mean law gets. The change is the true signal less its last value."""
    last = Realisation.from_table(np.array([[1 - share, share], [1, 0]]), 1, period=period)
    return [
        summed(("law", i), {("error", i): 1}),
        Block(last, [("law", i)], [("last", i)], ["last"]),
        summed(("change", i), {("law", i): 1, ("error", i): -1, ("last", i): -1}),
    ]


def _integrator(rate: object, output: object, state: str, period: float) -> Block:
    system = sampling.from_rates(Realisation.from_table(np.array([[0.0, 1], [1, 0]]), 1), period)
    return Block(system, [rate], [output], [state])


def _gap(time: float, period: float) -> Block:
    parts: dict[Name, float] = {"summed gap": 1}
    if period:
        parts |= {Port("offset", 1, time): 1, Port("offset", 0, time): -1}
    return summed(Port("gap", 0, time), parts)


def _reader(name: str, reader: Reader, period: float, keeps_states: bool = False) -> list[Block]:
    """The law or the controller, and then a line of delays for each signal that it reads."""
    system, inputs, late = reader.system, [(name, i) for i in range(len(reader.taps))], []
    lines: dict[tuple[Port, ...], dict[int, float]] = {}
    for i in np.flatnonzero(system.table[:, system.nstates :][:, : len(inputs)].any(0)).tolist():
        ports, delay = ports_of(reader.taps[i], period)
        lines.setdefault(tuple(ports), {})[i] = delay
    for sources, delays in lines.items():
        line = sampling.delay_line(list(delays.values()), period)
        if len(sources) != 1:
            line = line.select(range(len(delays)), [0] * len(sources))
        states = numbered(f"heard_{name}{min(delays)}", line.nstates)
        late.append(Block(line, sources, [inputs[i] for i in delays], states))
    if system.nstates and not len(system.delays) and GAP in reader.taps and not keeps_states:
        system, more = _measured_from_the_gap(system, reader.taps.index(GAP))
        return [_named(system, [*inputs, *more], name, period), *late]
    return [_named(system, inputs, name, period), *late]


def _named(system: Realisation, inputs: list, name: str, period: float) -> Block:
    return Block(sampling.from_rates(system, period), inputs, [COMMAND], numbered(name, system.nstates))


def _measured_from_the_gap(system: Realisation, gap: int) -> tuple[Realisation, list[str]]:
    """Measure a washout's state from where the gap would leave it. A small gap gain then isn't lost in rounding."""
    den, (nums,) = quasi.fraction(system)
    if not (nums[gap].has_factor_x and den.at_zero):
        return system, []
    b, d = system.b[:, [gap]], system.d[:, [gap]]
    b, d = np.hstack([system.b, -b, np.linalg.solve(system.a, b)]), np.hstack([system.d, -d, 0 * d])
    return replace(system, b=b, d=d), ["summed gap", "closing"]


def _continuous_drive(drive: Drive) -> tuple[list[Block], list[Block]]:
    names = ["arrived", *(("after", stage.name) for stage in drive.stages)]
    actuator = [
        *(
            Block(stage.system, [names[i], SPEED][: len(stage.taps)], [names[i + 1]], stage.state_names)
            for i, stage in enumerate(drive.stages)
        ),
        summed(Port("acceleration"), {names[-1]: 1}),
        summed("mean acceleration", {Port("acceleration"): 1}),
    ]
    return actuator, [Block(sampling.late(drive.delay, 0.0), [COMMAND], ["arrived"])]


def _held_drive(drive: Drive, times: list[float]) -> tuple[list[Block], list[Block]]:
    """In each period the actuator has the "old" command for the delay's fraction of a sample, and then the "new"."""
    period, actuator = drive.period, drive.actuator
    n, (whole, rest) = actuator.nstates - drive.feels_speed, sampling.split_delay(drive.delay, period)

    def with_speed_last(rows: Array) -> Array:
        """Over the actuator's own states, the old and the new command, and the speed."""
        return rows[:, [*range(n), n + 1, n + 2, n]] if drive.feels_speed else np.pad(rows, ((0, 0), (0, 1)))

    step = with_speed_last(sampling.held_change(actuator, rest, period)[[*range(n), -2, -1]])
    rows: dict[object, Array] = {"mean acceleration": step[n] / period}
    offset, speed = _offset(step, n), np.eye(n + 3)[-1]
    for time in times:
        acceleration, gained, travelled = with_speed_last(held_outputs(actuator, rest, time, period))
        rows[Port("acceleration", 0, time)] = acceleration
        rows[Port("offset", 0, time)] = offset + travelled + time * speed
        if time:
            rows[Port("speed", 0, time)] = speed + gained
    table = np.vstack([step[:n] + np.eye(n, n + 3), *rows.values()])
    states = [name for stage in drive.stages for name in stage.state_names]
    held = Block(Realisation.from_table(table, n, period=period), ["old", "new", SPEED], list(rows), states)
    queue = [
        Block(sampling.late(whole * period, period), [COMMAND], ["new"], numbered("queue", int(whole))),
        Block(sampling.late(period, period), ["new"], ["old"], ["old command"]),
    ]
    return [held], queue


def _offset(step: Array, n: int) -> Array:
    """The row over (state, old, new, speed) whose change in a period is the distance that the acceleration adds."""
    changes = np.vstack([step[:n], np.eye(n + 3)[n + 1] - np.eye(n + 3)[n], step[n]])
    weights = np.linalg.lstsq(changes.T, step[n + 1])[0]
    weights[n] *= step[:, n].any()
    return np.insert(weights, n + 1, 0.0)
