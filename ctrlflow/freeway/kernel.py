"""The freeway's equations and the backstepping law. Importing this loads numba."""

from typing import Any

import numpy as np

from .._checks import Array
from .._numba import inner
from .compiling import admit, compiled, note
from .history import COMMAND, EMPTY, FULL, STANDSTILL, TOP_SPEED, History
from .tables import UNSET, Constants, Gains, Road


@inner
def equilibrium_speed(c: Constants, density: Any) -> Any:
    # A controller's model may have a lower jam density than the road that it measures.
    slack = np.maximum(1 - (density / c.jam_density) ** c.inner_exponent, 0.0)
    return c.free_speed * slack**c.outer_exponent


@inner
def crossing_flow(c: Constants, flow: Any, flow_ahead: Any) -> Any:
    return c.flow_weight * flow + (1 - c.flow_weight) * flow_ahead


@inner
def drift(c: Constants, length: Any, density: Any, speed: Any, flow_behind: Any, speed_behind: Any) -> Any:
    """The paper's f: the next speed before anticipation or control."""
    relaxation = (equilibrium_speed(c, density) - speed) / c.relaxation_time
    convection = flow_behind / (density + c.convection_offset) * (np.sqrt(speed_behind * speed) - speed) / length
    return speed + c.time_step * (relaxation + convection)


@inner
def denser_gain(c: Constants, density_ahead: Any) -> Any:
    return c.anticipation_denser * c.anticipation_scale / (c.jam_density - density_ahead + c.jam_margin)


@inner
def anticipation(c: Constants, gain: Any, length: Any, density: Any, density_ahead: Any) -> Any:
    rise = (density_ahead - density) / (density + c.anticipation_offset)
    return gain * c.time_step / (c.relaxation_time * length) * rise


@inner
def _section_drift(c: Constants, length: float, state: Array, n: int, i: int) -> float:
    behind = max(i - 1, 0)
    # With the first section's own speed behind it, convection vanishes, so the density there is never needed.
    speed_behind = c.entrance_speed if i == 0 and c.entrance_speed != UNSET else state[n + behind]
    return drift(c, length, state[i], state[n + i], state[behind] * state[n + behind], speed_behind)


@inner
def _offer(c: Constants, waiting: float, demand: float) -> float:
    """The vehicles that try to enter. A queue adds to the demand only up to the road's capacity."""
    return min(waiting + c.time_step * demand, c.time_step * max(demand, c.capacity))


@inner
def _move_vehicles(
    road: Road, state: Array, demand: Array, after: Array, leaving: Array, limits: Array, step: int
) -> None:
    """Update the densities and queues. Flows are counted here in vehicles a step."""
    c, lengths, on_ramp, off_ramp, on_ramps = road
    n, dt = len(lengths), c.time_step
    onward, turning, merges = np.empty(n), np.zeros(n), np.zeros(n)
    entering = _offer(c, state[2 * n], demand[0])
    for i in range(n):
        ahead, held = min(i + 1, n - 1), state[i] * lengths[i]
        onward[i] = dt * crossing_flow(c, state[i] * state[n + i], state[ahead] * state[n + ahead])
        if on_ramp[i]:
            merges[i] = _offer(c, state[2 * n + on_ramp[i]], demand[on_ramp[i]])
        if off_ramp[i]:
            turning[i] = dt * demand[off_ramp[i]]
        if onward[i] > held:
            onward[i] = held
            note(limits, EMPTY, step, i)
        # No vehicle crosses a whole section in a step, but one that has just come in can reach its off-ramp.
        present, wanted = held + merges[i] + (onward[i - 1] if i else entering), onward[i] + turning[i]
        if wanted > present:
            onward[i] *= present / wanted
            turning[i] *= present / wanted
            note(limits, EMPTY, step, i)
        if off_ramp[i]:
            leaving[off_ramp[i] - on_ramps] = turning[i] / dt
    leaving[0] = onward[n - 1] / dt
    # Against the traffic, because those that leave a section make room in it.
    for i in range(n - 1, -1, -1):
        ramp, gone = on_ramp[i], onward[i] + turning[i]
        main, merging = onward[i - 1] if i else entering, merges[i]
        room = (c.jam_density - state[i]) * lengths[i] + gone
        if main + merging > room:
            share = room / (main + merging)
            main, merging = share * main, share * merging
            note(limits, FULL, step, i)
        if i:
            onward[i - 1] = main
        else:
            main, after[2 * n] = admit(state[2 * n], dt * demand[0], main)
        if ramp:
            merging, after[2 * n + ramp] = admit(state[2 * n + ramp], dt * demand[ramp], merging)
        # The flows already keep the density within bounds: this trims only its last bit.
        after[i] = min(max(state[i] + (main + merging - gone) / lengths[i], 0.0), c.jam_density)


@inner
def _move(
    road: Road, state: Array, demand: Array, command: Array, after: Array, leaving: Array, limits: Array, step: int
) -> None:
    """Fill `after`, the state at `step`, and the flows `leaving` on the way there."""
    c, lengths = road.constants, road.lengths
    n = len(lengths)
    for i in range(n):
        speed, top = _section_drift(c, lengths[i], state, n, i) - command[i], lengths[i] / c.time_step
        if speed < 0 or speed > top:
            note(limits, STANDSTILL if speed < 0 else TOP_SPEED, step, i)
        after[n + i] = min(max(speed, 0.0), top)
    _move_vehicles(road, state, demand, after, leaving, limits, step)


@inner
def _anticipate(road: Road, state: Array, command: Array) -> None:
    """Fill `command` with what drivers do by themselves."""
    c, lengths = road.constants, road.lengths
    n = len(lengths)
    for i in range(n):
        ahead = c.exit_density if i == n - 1 and c.exit_density != UNSET else state[min(i + 1, n - 1)]
        gain = denser_gain(c, ahead) if ahead > state[i] else c.anticipation_thinner
        command[i] = anticipation(c, gain, lengths[i], state[i], ahead)


@inner
def _backstep(
    model: Road,
    gains: Gains,
    state: Array,
    target: Array,
    next_target: Array,
    started: bool,
    auxiliary: Array,
    command: Array,
    limits: Array,
    step: int,
) -> None:
    """Fill `command`, and advance `auxiliary`, the paper's η."""
    c, lengths = model.constants, model.lengths
    n = len(lengths)
    for i in range(n):
        error = state[n + i] - target[i]
        auxiliary[i] = gains.c_auxiliary * (auxiliary[i] if started else (1 - gains.c_error) * error)
        if abs(auxiliary[i]) < 1e-300:  # or it would stick among the subnormal numbers, which are slow
            auxiliary[i] = 0.0
        wanted = _section_drift(c, lengths[i], state, n, i) - next_target[i] - gains.c_error * error - auxiliary[i]
        command[i] = min(max(wanted, gains.lowest), gains.highest)
        if command[i] != wanted:
            note(limits, COMMAND, step, i)


backstep = compiled(_backstep)


@compiled
def advance(road: Road, controlled: bool, history: History, start: int, stop: int) -> None:
    """Run from step `start` to `stop`, under the commands in `history` if `controlled`."""
    states, demands, commands, leaving, limits = history
    for step in range(start, stop):
        if not controlled:
            _anticipate(road, states[step], commands[step])
        _move(road, states[step], demands[step], commands[step], states[step + 1], leaving[step], limits, step + 1)


@compiled
def advance_backstepping(
    road: Road, model: Road, gains: Gains, targets: Array, auxiliary: Array, history: History, start: int, stop: int
) -> None:
    """Run from step `start` to `stop`. `targets` has a row a step, or one row for all."""
    states, demands, commands, leaving, limits = history
    last = len(targets) - 1
    for step in range(start, stop):
        state, command = states[step], commands[step]
        target, next_target = targets[min(step, last)], targets[min(step + 1, last)]
        _backstep(model, gains, state, target, next_target, step > 0, auxiliary, command, limits, step + 1)
        _move(road, state, demands[step], command, states[step + 1], leaving[step], limits, step + 1)
