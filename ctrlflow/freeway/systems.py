"""The road as a python-control system, and a python-control system as the road's controller."""

import math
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
        inputs.check_commands(u[len(demands) :], step)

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
                f"control={system!r:.80} is not a controller. Pass cf.Backstepping(target_speed), a discrete "
                "python-control system, or None."
            )
        self.system = ct.ss(system) if isinstance(system, ct.TransferFunction) else system
        self.time_step = freeway.time_step
        if self.system.nstates is None:
            raise ValueError("The controller doesn't say how many states it has. Pass states= to ct.nlsys.")
        # A system without states is the same in either time base.
        timeless = system.dt is None or system.dt is True or (system.dt == 0 and not self.system.nstates)
        if not timeless and not math.isclose(system.dt, self.time_step, rel_tol=1e-9):
            raise ValueError(
                f"The controller has dt={system.dt:g}, but the freeway's time_step is {self.time_step:g} h. "
                "Build it with dt=freeway.time_step, or discretise it with ct.c2d."
            )
        offered = {name: i for i, name in enumerate(freeway._state_labels() + freeway._demand_labels())}
        for name in system.input_labels:
            if name not in offered:
                raise ValueError(
                    f"The controller reads {name!r}, which the freeway doesn't offer. Name its inputs from "
                    "density[i], speed[i], queue, ramp_queue[i], inflow, on_ramp_flow[i] and off_ramp_flow[i], "
                    f"with i a section from 0 to {len(freeway.lengths) - 1}."
                )
        commands = freeway._command_labels()
        if wrong := [name for name in commands if name not in system.output_index]:
            raise ValueError(
                f"The controller has no output {wrong[0]!r}, for section {commands.index(wrong[0])}. "
                f"Name its outputs command[0] to {commands[-1]}."
            )
        if len(system.output_labels) > len(commands):
            extra = next(name for name in system.output_labels if name not in commands)
            raise ValueError(f"The controller gives {extra!r}, which the freeway doesn't take. Leave it out.")
        self.reads = np.array([offered[name] for name in system.input_labels], dtype=int)
        self.gives = np.array([system.output_index[name] for name in commands])
        self.state = np.zeros(self.system.nstates)

    def command(self, step: int, state: Array, demand: Array) -> Array:
        """The command at `step`. The controller's state moves on."""
        time, sensed = step * self.time_step, np.concatenate([state, demand])[self.reads]
        try:
            given = np.ravel(self.system.output(time, self.state, sensed))
            if self.state.size:
                self.state = np.ravel(self.system.dynamics(time, self.state, sensed))
        except Exception as error:
            error.add_note(f"Raised by the controller at step {step}, t={time:g} h.")
            raise
        if len(given) != len(self.gives):
            raise ValueError(
                f"The controller gave {len(given)} commands at step {step}. Return {len(self.gives)}, one a section."
            )
        command = inputs.floats("command", given[self.gives])
        inputs.check_commands(command, step)
        return command
