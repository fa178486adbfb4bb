"""The road as a python-control system, and a python-control system as the road's controller."""

import itertools
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from . import inputs
from .corridor import Corridor
from .history import History, no_limits


def road_system(freeway: Corridor, controlled: bool, name: str | None) -> ct.NonlinearIOSystem:
    # The road is bound in, because ct.interconnect would let one system's params override another's.
    advance, n, limits = freeway._advance(controlled), len(freeway.lengths), no_limits()
    states, demands, commands = freeway._state_labels(), freeway._demand_labels(), freeway._command_labels()
    signals, exits = demands + commands if controlled else demands, freeway._leaving_labels()

    def move(x: Array, u: Array) -> tuple[Array, Array]:
        state, given = np.array(x, dtype=float), np.array(u, dtype=float)
        if state.shape != (len(states),) or given.shape != (len(signals),):
            raise ValueError(
                f"The freeway got {state.size} states and {given.size} inputs. Pass {len(states)} and "
                f"{len(signals)}, in the order of its state_labels and input_labels."
            )
        command = given[len(demands) :] if controlled else np.empty(len(commands))
        path, leaving = np.array([state, state]), np.empty((1, len(exits)))
        advance(History(path, given[None, : len(demands)], command[None], leaving, limits), 0, 1)
        return path[1], leaving[0]

    def check(t: float, x: Array, u: Array) -> None:
        step = round(t / freeway.time_step)
        inputs.check_densities("density", x[:n], freeway)
        inputs.check_speeds("speed", x[n : 2 * n], freeway)
        if bad := inputs.first_outside(x[2 * n :]):
            raise ValueError(f"{states[2 * n + bad[0]]} is {x[2 * n + bad[0]]:g} vehicles. Start it at 0 or more.")
        inputs.check_demands(u[None, : len(demands)], freeway, step)
        inputs.check_commands(u[len(demands) :], freeway, step)

    def update(t: float, x: Array, u: Array, params: Any) -> Array:
        after = move(x, u)[0]
        check(t, np.asarray(x), np.asarray(u))
        return after

    def output(t: float, x: Array, u: Array, params: Any) -> Array:
        return np.concatenate([x, move(x, u)[1]])

    return ct.nlsys(
        update, output, inputs=signals, outputs=states + exits, states=states, dt=freeway.time_step, name=name
    )


class OwnController:
    """A user's discrete system in the loop, wired by the names of its signals. It starts from a state of zero."""

    def __init__(self, system: Any, freeway: Corridor) -> None:
        if not isinstance(system, ct.NonlinearIOSystem | ct.TransferFunction):
            raise TypeError(
                f"control={system!r:.80} is not a controller. Pass cf.Backstepping(target_speed) for a Freeway, "
                "cf.Alinea() or cf.FreewayMPC() for a Metanet, a discrete python-control system, or None."
            )
        self.system = ct.ss(system) if isinstance(system, ct.TransferFunction) else system
        self.freeway = freeway
        if self.system.nstates is None:
            raise ValueError("The controller doesn't say how many states it has. Pass states= to ct.nlsys.")
        # A system without states is the same in either time base.
        timeless = system.dt is None or system.dt is True or (system.dt == 0 and not self.system.nstates)
        if not timeless and system.dt == 0:
            raise ValueError(
                "The controller has dt=0, so it is continuous. Build it with dt=freeway.time_step, or discretise it "
                "with ct.c2d."
            )
        self.period = 1 if timeless else inputs.period_in_steps("dt", system.dt, freeway)
        offered, commands = freeway._state_labels() + freeway._demand_labels(), freeway._command_labels()
        self.reads = _places(system.input_labels, offered, "reads {!r}, which the freeway doesn't offer")
        idle = freeway._idle_commands()
        for label, (_, section) in zip(commands, freeway._commands()):
            if label not in system.output_index and label not in idle:
                raise ValueError(
                    f"The controller has no output {label!r}, for section {section}. "
                    f"Name its outputs {commands[0]} to {commands[-1]}."
                )
        self.gives = _places(system.output_labels, commands, "gives {!r}, which the freeway doesn't take")
        self.held = np.array([idle.get(label, 0.0) for label in commands])
        self.state = np.zeros(self.system.nstates)

    def command(self, history: History, step: int) -> Array:
        """The command from `step` on. The controller's state moves on."""
        time = step * self.freeway.time_step
        sensed = np.concatenate([history.states[step], history.demands[step]])[self.reads]
        try:
            given = np.ravel(self.system.output(time, self.state, sensed))
            if self.state.size:
                self.state = np.ravel(self.system.dynamics(time, self.state, sensed))
        except Exception as error:
            error.add_note(f"Raised by the controller at step {step}, t={time:g} h.")
            raise
        if len(given) != len(self.gives):
            raise ValueError(
                f"The controller gave {len(given)} commands at step {step}. Return {len(self.gives)}, one an output."
            )
        self.held[self.gives] = inputs.floats("command", given)
        inputs.check_commands(self.held, self.freeway, step)
        return self.held


def _places(names: list[str], known: list[str], complaint: str) -> Array:
    """Where each of a controller's signals lies among the road's."""
    place = {name: i for i, name in enumerate(known)}
    for name in names:
        if name not in place:
            kinds = itertools.groupby(known, lambda label: label.partition("[")[0])
            choices = ", ".join(_shortened(list(group)) for _, group in kinds)
            raise ValueError(f"The controller {complaint.format(name)}. Choose from: {choices or 'nothing'}.")
    return np.array([place[name] for name in names], dtype=int)


def _shortened(labels: list[str]) -> str:
    return ", ".join(labels) if len(labels) < 4 else f"{labels[0]} … {labels[-1]}"
