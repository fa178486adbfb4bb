"""METANET's equations with their derivatives, and ALINEA. Importing this loads numba.

Flows are counted here in vehicles a step. Each formula is followed by its chain rule, so that both take the same
branch. Derivatives are kept in `slopes`, with a row for each quantity and a column for each thing that it depends
on. A plain run passes None, and that work is compiled away.
"""

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._numba import borrowed, inner
from .compiling import admit, compiled, note
from .history import COMMAND, FULL, LIMITS, STANDSTILL, TOP_SPEED, History
from .tables import ABSENT, AlineaSettings, MetanetConstants, MetanetTable

# The last rows of `slopes`: the exit's flow, and the flows out of and into the section in hand.
OUTFLOW, LEAVING, ARRIVING, MERGING = -4, -3, -2, -1


class Road(NamedTuple):
    """A `MetanetTable` with its rows named."""

    constants: MetanetConstants
    meters_share: bool
    lengths: Array
    lanes: Array
    ramp_capacity: Array
    turning_share: Array
    meter: Array
    sign: Array


class Rows(NamedTuple):
    """Where each block of `slopes` starts. The state comes first."""

    demand: int
    command: int
    after: int  # the next state
    total: int


class Step(NamedTuple):
    state: Array
    demand: Array
    command: Array
    after: Array
    leaving: Array
    limits: Array
    number: int  # the step that `after` is the state of


@inner
def unpack(table: MetanetTable) -> Road:
    sizes, places = borrowed(table.sizes), borrowed(table.places)
    return Road(table.constants, table.meters_share, sizes[0], sizes[1], sizes[2], sizes[3], places[0], places[1])


@inner
def _rows(now: Step) -> Rows:
    states, demands = len(now.state), len(now.demand)
    after = states + demands + len(now.command)
    return Rows(states, states + demands, after, after + states - OUTFLOW)


@inner
def _chain(slopes: Any, row: int, terms: Any) -> None:
    """Set `row` from pairs of another row and the partial derivative with respect to it."""
    if slopes is not None:
        for column in range(slopes.shape[1]):
            total = 0.0
            for source, partial in terms:
                total += partial * slopes[source, column]
            slopes[row, column] = total


@inner
def desired_speed(c: MetanetConstants, density: Any) -> Any:
    return c.free_speed * np.exp(-((density / c.critical_density) ** c.exponent) / c.exponent)


@inner
def _flow(road: Road, now: Step, i: int, slopes: Any, row: int) -> float:
    n, scale = len(road.lengths), road.constants.time_step * road.lanes[i]
    density, speed = now.state[i], now.state[n + i]
    _chain(slopes, row, ((i, scale * speed), (n + i, scale * density)))
    return scale * density * speed


@inner
def _offer(road: Road, now: Step, origin: int, slopes: Any, row: int) -> float:
    """All that waits or arrives at an origin. Origin 0 is the entrance, and the on-ramps follow."""
    queue, dt = 2 * len(road.lengths) + origin, road.constants.time_step
    _chain(slopes, row, ((queue, 1.0), (_rows(now).demand + origin, dt)))
    return now.state[queue] + dt * now.demand[origin]


@inner
def _let_in(road: Road, now: Step, origin: int, flow: float, slopes: Any, row: int) -> float:
    queue, dt, rows = 2 * len(road.lengths) + origin, road.constants.time_step, _rows(now)
    flow, now.after[queue] = admit(now.state[queue], dt * now.demand[origin], flow)
    _chain(slopes, rows.after + queue, ((queue, 1.0), (rows.demand + origin, dt), (row, -1.0)))
    return flow


@inner
def _entrance_flow(road: Road, now: Step, slopes: Any) -> float:
    """The entrance passes the capacity, or the congested flow at the first section's speed or limit."""
    c, n, sign = road.constants, len(road.lengths), road.sign[0]
    flow = _offer(road, now, 0, slopes, ARRIVING)
    speed, source = now.state[n], n
    if sign != ABSENT and now.command[sign] < speed:
        speed, source = now.command[sign], _rows(now).command + sign
    scale, critical_speed = c.time_step * road.lanes[0] * c.critical_density, c.free_speed * np.exp(-1 / c.exponent)
    most, by_speed = scale * min(speed, critical_speed), 0.0
    if 0 < speed < critical_speed:
        crowding = c.exponent * (np.log(c.free_speed) - np.log(speed))
        most *= crowding ** (1 / c.exponent)
        by_speed = most / speed * (1 - 1 / crowding)
    if most < flow:
        flow = most
        _chain(slopes, ARRIVING, ((source, by_speed),))
    return flow


@inner
def _ramp_flow(road: Road, now: Step, i: int, slopes: Any) -> float:
    c, meter = road.constants, road.meter[i]
    rate, rate_row, capacity = now.command[meter], _rows(now).command + meter, c.time_step * road.ramp_capacity[i]
    flow = _offer(road, now, 1 + meter, slopes, MERGING)
    # The second bound keeps a very wide ramp from overfilling a short section.
    by_density = min(capacity / (c.jam_density - c.critical_density), road.lengths[i] * road.lanes[i])
    room = by_density * max(c.jam_density - now.state[i], 0.0)
    if room < flow:
        flow = room
        _chain(slopes, MERGING, ((i, -by_density),))
    most = capacity if road.meters_share else rate * capacity
    if most < flow:
        flow = most
        _chain(slopes, MERGING, ((rate_row, 0.0 if road.meters_share else capacity),))
    if road.meters_share:
        _chain(slopes, MERGING, ((MERGING, rate), (rate_row, flow)))
        flow *= rate
    return _let_in(road, now, 1 + meter, flow, slopes, MERGING)


@inner
def _next_speed(road: Road, now: Step, i: int, merging: float, slopes: Any) -> None:
    c, n, rows, sign = road.constants, len(road.lengths), _rows(now), road.sign[i]
    density, speed, length, lanes = now.state[i], now.state[n + i], road.lengths[i], road.lanes[i]
    crowding = np.exp(c.exponent * np.log(density / c.critical_density))  # quicker than a power
    wanted = c.free_speed * np.exp(-crowding / c.exponent)
    by_density, by_limit = -wanted * crowding / density if density > 0 else 0.0, 0.0
    if sign != ABSENT and (1 + c.speeding) * now.command[sign] < wanted:
        wanted, by_density, by_limit = (1 + c.speeding) * now.command[sign], 0.0, 1 + c.speeding
    behind, ahead = n + max(i - 1, 0), min(i + 1, n - 1)
    density_ahead = now.state[ahead] if i < n - 1 else max(min(density, c.critical_density), c.exit_density)
    rise, offset = density_ahead - density, density + c.anticipation_offset

    relaxation, convection = c.time_step / c.relaxation_time, c.time_step / length
    anticipation = c.anticipation * relaxation / (length * offset)
    merge = c.merge_weight / (length * lanes * offset)
    drop = c.drop_weight * convection * max(lanes - road.lanes[ahead], 0.0) / (lanes * c.critical_density)
    next_speed = (
        speed
        + relaxation * (wanted - speed)
        + convection * speed * (now.state[behind] - speed)
        - anticipation * rise
        - merge * merging * speed
        - drop * density * speed**2
    )
    terms = (
        (i, relaxation * by_density + anticipation + (anticipation * rise + merge * merging * speed) / offset),
        (i, -drop * speed**2),
        (n + i, 1 - relaxation + convection * (now.state[behind] - 2 * speed) - merge * merging),
        (n + i, -2 * drop * density * speed),
        (behind, convection * speed),
        (ahead, -anticipation if density_ahead == now.state[ahead] else 0.0),
        (MERGING, -merge * speed),
        (rows.command + sign, relaxation * by_limit),
    )
    _chain(slopes, rows.after + n + i, terms)
    now.after[n + i] = min(max(next_speed, 0.0), length / c.time_step)
    if now.after[n + i] != next_speed:
        note(now.limits, STANDSTILL if next_speed < 0 else TOP_SPEED, now.number, i)
        _chain(slopes, rows.after + n + i, ((i, 0.0),))


@inner
def _move(road: Road, now: Step, slopes: Any) -> None:
    """Fill the next state and the flows that leave. It works against the traffic, because leavers make room."""
    c, n, off_ramp = road.constants, len(road.lengths), len(now.leaving)
    leaving, staying = _flow(road, now, n - 1, slopes, LEAVING), 1 - max(road.turning_share[n - 1], 0.0)
    now.leaving[0] = staying * leaving / c.time_step
    _chain(slopes, OUTFLOW, ((LEAVING, staying / c.time_step),))
    for i in range(n - 1, -1, -1):
        if road.turning_share[i] != ABSENT:
            off_ramp -= 1
            now.leaving[off_ramp] = road.turning_share[i] * leaving / c.time_step
        merging = 0.0
        _chain(slopes, MERGING, ((i, 0.0),))
        if road.meter[i] != ABSENT:
            merging = _ramp_flow(road, now, i, slopes)
        if i:
            arriving, staying = _flow(road, now, i - 1, slopes, ARRIVING), 1 - max(road.turning_share[i - 1], 0.0)
        else:
            arriving, staying = _entrance_flow(road, now, slopes), 1.0
        lane_length = road.lengths[i] * road.lanes[i]
        room = max((c.jam_density - now.state[i]) * lane_length + leaving - merging, 0.0)
        if staying * arriving > room:
            arriving = room / staying
            _chain(slopes, ARRIVING, ((i, -lane_length / staying), (LEAVING, 1 / staying), (MERGING, -1 / staying)))
            note(now.limits, FULL, now.number, i)
        if i == 0:
            arriving = _let_in(road, now, 0, arriving, slopes, ARRIVING)
        # The flows already keep the density within bounds: this trims only its last bit.
        density = now.state[i] + (staying * arriving + merging - leaving) / lane_length
        now.after[i] = min(max(density, 0.0), c.jam_density)
        terms = (i, 1.0), (ARRIVING, staying / lane_length), (MERGING, 1 / lane_length), (LEAVING, -1 / lane_length)
        _chain(slopes, _rows(now).after + i, terms)
        _next_speed(road, now, i, merging, slopes)
        leaving = arriving
        _chain(slopes, LEAVING, ((ARRIVING, 1.0),))


@inner
def _step_of(history: History, step: int) -> Step:
    states, demands, commands = borrowed(history.states), borrowed(history.demands), borrowed(history.commands)
    leaving, limits = borrowed(history.leaving), borrowed(history.limits)
    return Step(states[step], demands[step], commands[step], states[step + 1], leaving[step], limits, step + 1)


@inner
def _set(now: Step, i: int, place: int, wanted: float, most: float) -> None:
    now.command[place] = min(max(wanted, 0.0), most)
    if now.command[place] != wanted:
        note(now.limits, COMMAND, now.number, i)


@compiled
def advance(table: MetanetTable, controlled: bool, history: History, start: int, stop: int) -> None:
    """Run from step `start` to `stop`, under the commands in `history` if `controlled`."""
    road = unpack(table)
    for step in range(start, stop):
        now = _step_of(history, step)
        for i in range(len(road.lengths)):
            meter, sign = road.meter[i], road.sign[i]
            if meter != ABSENT:
                _set(now, i, meter, now.command[meter] if controlled else 1.0, 1.0)
            if sign != ABSENT:
                _set(now, i, sign, now.command[sign] if controlled else road.constants.free_speed, np.inf)
        _move(road, now, None)


@compiled
def advance_alinea(
    table: MetanetTable, law: AlineaSettings, flows: Array, history: History, start: int, stop: int
) -> None:
    """Run from step `start` to `stop`. `flows` is the law's own state, with an entry for each meter."""
    road = unpack(table)
    c, n, meters = road.constants, len(road.lengths), len(flows)
    for step in range(start, stop):
        now = _step_of(history, step)
        now.command[meters:] = c.free_speed
        for i in range(n):
            meter, capacity = road.meter[i], road.ramp_capacity[i]
            if meter != ABSENT and step % law.period:
                now.command[meter] = history.commands[step - 1, meter]
            elif meter != ABSENT:
                flows[meter] = min(max(flows[meter] + law.gain * (law.set_point - now.state[i]), 0.0), capacity)
                excess = now.state[2 * n + 1 + meter] - law.queue_limits[meter]
                override = now.demand[1 + meter] + excess / (law.period * c.time_step)
                now.command[meter] = min(max(flows[meter], override) / capacity, 1.0)
        _move(road, now, None)


@inner
def _scratch_step(road: Road, state: Array, demand: Array, command: Array) -> Step:
    leaving, limits = np.empty(1 + len(road.lengths)), np.zeros((len(LIMITS), 2), np.int64)
    return Step(state.copy(), demand.copy(), command.copy(), np.empty(len(state)), leaving, limits, 1)


@compiled
def differentiate(table: MetanetTable, state: Array, demand: Array, command: Array) -> tuple[Array, Array, Array]:
    """The next state, and its and the exit flow's derivatives with respect to the state, demand and command."""
    road = unpack(table)
    now = _scratch_step(road, state, demand, command)
    rows = _rows(now)
    slopes = np.eye(rows.total, rows.after)
    _move(road, now, slopes)
    return now.after, slopes[rows.after : OUTFLOW], slopes[OUTFLOW]


@compiled
def predict(table: MetanetTable, state: Array, demands: Array, plan: Array, period: int) -> Array:
    """What follows from `plan`, whose rows each hold for `period` steps, and whose last row holds to the end.

    A row of `plan` is the start of a command: the signs that it leaves out are blank. The result's first row is
    the total time spent, and the rest are each step's ramp queues. Its first column holds these values, and the
    rest their derivatives with respect to the flattened `plan`.
    """
    road = unpack(table)
    c, n, (moves, width), meters = road.constants, len(road.lengths), plan.shape, demands.shape[1] - 1
    now = _scratch_step(road, state, demands[0], np.full(meters + (road.sign != ABSENT).sum(), c.free_speed))
    rows = _rows(now)
    slopes, result = np.zeros((rows.total, plan.size)), np.zeros((1 + len(demands) * meters, 1 + plan.size))
    for step in range(len(demands)):
        move = min(step // period, moves - 1)
        for origin in range(1 + meters):
            now.demand[origin] = demands[step, origin]
        for place in range(width):
            now.command[place] = plan[move, place]
            slopes[rows.command + place] = 0.0
            slopes[rows.command + place, move * width + place] = 1.0
        _move(road, now, slopes)
        for row in range(len(state)):
            now.state[row] = now.after[row]
            _chain(slopes, row, ((rows.after + row, 1.0),))
            if row < n:
                _add(result[0], c.time_step * road.lengths[row] * road.lanes[row], now.state[row], slopes[row])
            elif row >= 2 * n:
                _add(result[0], c.time_step, now.state[row], slopes[row])
            if row > 2 * n:
                _add(result[step * meters + row - 2 * n], 1.0, now.state[row], slopes[row])
    return result


@inner
def _add(total: Array, weight: float, value: float, slopes: Array) -> None:
    total[0] += weight * value
    for column in range(len(slopes)):
        total[1 + column] += weight * slopes[column]
