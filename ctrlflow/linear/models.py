"""The systems that a linearised law gives: the vehicle, the plant and the open loop."""

from typing import Any, NamedTuple

import control as ct
import numpy as np

from .._checks import Array
from . import polynomials, sampling
from .delay_system import as_system, pure_delay
from .follower import LinearFollower
from .realisation import Realisation, connect, observer_form, series

# `offset` is what a sampled vehicle's position has beyond the sum of its sampled speeds.
INPUTS = ("v_lead", "offset_lead", "command_lead", "u")
OUTPUTS = ("v", "offset", "gap")


class Block(NamedTuple):
    """One vehicle with physical states, from `INPUTS` to `OUTPUTS`."""

    system: Realisation
    states: list[str]
    gap_is_neutral: bool

    def pick(self, outputs: list[str], inputs: list[str]) -> "Block":
        """Keep some signals. A neutral gap that is no longer shown leaves the state."""
        system = self.system.select([OUTPUTS.index(y) for y in outputs], [INPUTS.index(u) for u in inputs])
        if "gap" in outputs or not self.gap_is_neutral:
            return self._replace(system=system)
        return Block(system.without_state(1), self.states[:1] + self.states[2:], False)


def block(follower: LinearFollower) -> Block:
    """Write out each signal as a row over the states and inputs."""
    period, lag = follower.period, follower.lag
    held = sampling.hold(period, follower.delay, lag) if period else None
    queued = 0 if held is None else int(held.whole) + bool(held.rest > 0 or follower.reads_acceleration)
    heard = int(sampling.samples_late(follower.link_delay, period)) if period and follower.listens else 0
    shaper, controller = follower.shaper, follower.controller
    sizes = {"law": shaper.nstates, "control": controller.nstates, "queue": queued, "heard": heard}
    states = ["v", "gap"] + ["a"] * bool(lag) + [f"{k}[{i}]" for k, n in sizes.items() for i in range(n)]
    lateness = {"late": follower.delay, "late_link": follower.link_delay * follower.listens}
    channels = [] if period else [name for name, delay in lateness.items() if delay]
    columns = [*states, *INPUTS, *channels]
    eye = np.eye(len(columns))
    row, nothing = dict(zip(columns, eye)), np.zeros(len(columns))
    law, control, queue, inbox = (eye[[c.startswith(k + "[") for c in columns]] for k in sizes)

    accel = row.get("a", nothing)
    offset = nothing
    if held is not None:
        old = queue[held.whole] if queued > held.whole else nothing
        offset = period / 2 * row["v"] + held.accel_offset * accel + held.old_offset * old
    gap = row["gap"] + row["offset_lead"] - offset
    closing = row["v_lead"] - row["v"]
    demand = follower.gap_gain * gap + follower.speed_gain * row["v"] + follower.lead_gain * row["v_lead"]

    sensed = np.array([gap, row["v"], row["v_lead"]])
    washed = bool(polynomials.washes_out_gap(controller))
    control_rates = np.zeros_like(control)
    if washed:
        # Measure its state from where the gap would leave it, so that a small gap gain isn't lost in rounding.
        sensed[0] -= row["gap"]
        control_rates += np.linalg.solve(controller.a, controller.b[:, :1]) * closing
    control_rates += controller.a @ control + controller.b @ sensed
    command = (shaper.c @ law + shaper.d[:, :1] * demand + controller.c @ control + controller.d @ sensed)[0]
    sent = command + row["u"]
    line, link = np.vstack([sent, queue]), np.vstack([row["command_lead"], inbox])

    if held is None:
        applied = row.get("late", sent)
        accel_rate = [(applied - accel) / lag] if lag else []
        accel = accel if lag else applied
        speed_rate = accel
    else:
        new = line[held.whole]
        change = (held.rise * (old - accel) + held.new_rise * (new - old)) / period
        speed_rate = new + held.rest / period * (old - new) - lag * change
        accel_rate, accel = ([change], accel) if lag else ([], old)
    law_rates = shaper.a @ law + shaper.b @ np.array([demand, accel, row.get("late_link", link[-1])])
    rates = np.vstack([speed_rate, closing, *accel_rate, law_rates, control_rates])
    if period:
        rates = np.vstack([eye[: len(rates)] + period * rates, line[:-1], link[:-1]])
    delayed = [{"late": sent, "late_link": row["command_lead"]}[name] for name in channels]
    table = np.vstack([rates, row["v"], offset, gap, *delayed])
    delays = np.array([lateness[name] for name in channels], dtype=float)
    system = Realisation.from_table(table, len(states), delays=delays, period=period)
    return Block(system, states, washed and not follower.gap_gain)


def leader(follower: LinearFollower) -> tuple[Realisation, bool]:
    """From a sampled leader's speed to (speed, offset), and whether it moves as this follower does.

    Samples of the speed leave the distance between them open. Where the follower reads the gap, the leader is
    a like vehicle, if a stable filter can tell its motion. Otherwise its speed runs straight between samples.
    """
    period = follower.period
    straight = Realisation.static([[1.0], [period / 2]], period)
    if not period or not follower.reads_gap:
        return straight, True
    _, speed, position, _, _ = polynomials.drive(follower)
    if not follower.lag and not sampling.split_delay(follower.delay, period)[1]:
        return straight, True
    speed = np.trim_zeros(speed, "b")
    if (abs(1 + period * np.roots(speed[::-1])) > 1 - 1e-9).any():
        return straight, False
    offset = polynomials.add(position, -speed)[1 : len(speed) + 1]
    parts = [Realisation.static(1), sampling.from_rates(observer_form(speed[::-1], [offset[::-1]]), period)]
    return connect(parts, inlet=np.ones((2, 1)), outlet=np.eye(2)), True


def vehicle(follower: LinearFollower, name: str | None) -> Any:
    """The map from v_lead to v between like vehicles."""
    states = None
    if follower.listens or (follower.period and follower.reads_gap):
        system = _between_like_vehicles(follower)
    else:
        system, states, _ = block(follower).pick(["v"], ["v_lead"])
    result = as_system(system, states, inputs=["v_lead"], outputs=["v"], name=name)
    # The matrices don't tell how the vehicle moves between samples, nor what it hears from its leader.
    result._origin = follower, system.table
    return result


def _transfer(follower: LinearFollower) -> polynomials.Transfer:
    """The polynomials, without the sample of delay that only a fractional delay needs."""
    transfer, period = polynomials.transfer(follower), follower.period
    if not period or follower.reads_acceleration or sampling.split_delay(follower.delay, period)[1]:
        return transfer
    loop, lead = (_over_z(p, period) for p in (transfer.loop, transfer.lead))
    return transfer._replace(loop=loop, lead=lead, delay=transfer.delay - period)


def _late(seconds: float, period: float) -> Realisation:
    return sampling.shift_register(round(float(seconds) / period), period) if period else pure_delay(float(seconds))


def _between_like_vehicles(follower: LinearFollower) -> Realisation:
    """Realise own·v = E (lead·v_lead − loop·v) + E_link·link·v_lead."""
    own, loop, lead, link, delay, link_delay = _transfer(follower)
    period = follower.period
    if not follower.listens:
        core = observer_form(own[::-1], [lead[::-1], -loop[::-1]])
        parts = [sampling.from_rates(core, period), _late(delay, period)]
        wiring = np.array([[0, 0], [0, 1], [1, 0]])
        return connect(parts, wiring=wiring, inlet=np.eye(3, 1), outlet=np.eye(1, 2, 1))
    # Two delays can't both follow one sum. Transposed, the core has an output for each term instead.
    core = observer_form(own[::-1], [lead[::-1], -loop[::-1], link[::-1]])
    core = Realisation(core.a.T, core.c.T, core.b.T, core.d.T)
    parts = [
        sampling.from_rates(core, period),
        _late(delay, period),
        _late(delay, period),
        _late(link_delay, period),
    ]
    wiring = np.zeros((4, 6))
    wiring[0, 4] = wiring[1, 0] = wiring[2, 1] = wiring[3, 2] = 1
    return connect(parts, wiring=wiring, inlet=np.eye(4, 1), outlet=np.array([[0.0, 0, 0, 1, 0, 1]]))


def _over_z(p: Array, period: float) -> Array:
    """Divide by z = 1 + period·δ, which is a factor."""
    p = np.trim_zeros(p, "b")
    quotient = np.zeros(max(len(p) - 1, 1))
    for i in range(len(p) - 1):
        quotient[i] = p[i] - period * (quotient[i - 1] if i else 0)
    return quotient


def plant(follower: LinearFollower, name: str | None) -> Any:
    """From (v_lead, u) to (v, gap), without the controller."""
    follower = follower.without_controller()
    system, states, _ = block(follower).pick(["v", "gap"], list(INPUTS))
    head = leader(follower)[0] if follower.period else Realisation.static([[1.0], [0.0]])
    if follower.listens:
        system = _hearing_acceleration(follower)
    wiring = np.zeros((5, 4))
    wiring[1, 0] = wiring[2, 1] = 1
    inlet = np.zeros((5, 2))
    inlet[0, 0] = inlet[4, 1] = 1
    inlet[3, 0] = follower.listens
    system = connect([head, system], wiring=wiring, inlet=inlet, outlet=np.eye(2, 4, 2))
    states = [f"leader[{i}]" for i in range(head.nstates)] + states
    return as_system(system, states, inputs=["v_lead", "u"], outputs=["v", "gap"], name=name)


def _hearing_acceleration(follower: LinearFollower) -> Realisation:
    """The block with the leader's speed as its third input, whose rate of change stands for the command."""
    system, states, _ = block(follower).pick(["v", "gap"], list(INPUTS))
    n = system.nstates
    law = np.array([name.startswith("law[") for name in states])
    table = system.table
    # The column through which the link drives the law's own states: an input, a delay or a stored sample.
    stored = [i for i, name in enumerate(states) if name.startswith("heard[")]
    column = stored[-1] if stored else -1 if follower.link_delay else n + INPUTS.index("command_lead")
    # x' = a x + b r' becomes x̃' = a x̃ + a b r, with x = x̃ + b r.
    shift = law * table[:n, column] / (follower.period or 1)
    table[:n, column] *= ~law
    table[:, column] += table[:, :n] @ shift
    table[:n, column] -= shift * bool(follower.period)
    return Realisation.from_table(table, n, delays=system.delays, period=system.period)


def loop(follower: LinearFollower, name: str | None) -> Any:
    """The loop broken at the command, signed for negative feedback."""
    transfer = _transfer(follower)
    names: dict[str, Any] = {"inputs": ["command"], "outputs": ["feedback"], "name": name}
    if not follower.period and not follower.delay:
        # From state space, ct.margin rounds the integrators off zero and finds a false gain margin there.
        return ct.tf(transfer.loop[::-1], transfer.own[::-1], 0, **names)
    core = observer_form(transfer.own[::-1], [transfer.loop[::-1]])
    system = series([sampling.from_rates(core, follower.period), _late(transfer.delay, follower.period)])
    return as_system(system, **names)
