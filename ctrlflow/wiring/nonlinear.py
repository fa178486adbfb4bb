"""A law as a python-control nonlinear system."""

from typing import Any

import control as ct
import numpy as np
from scipy.optimize import fsolve

from .._checks import Array
from ..linear import quasi
from ..linear.blocks import AlgebraicLoop, numbered
from . import control
from .control import Reader
from .equation import equation_of
from .equilibrium import Equilibrium, steady_value
from .signals import LEAD_SPEED, Tap
from .stages import Drive, Staged

_SHORT = {"speed": "v", "acceleration": "a"}


def _label(tap: Tap) -> str:
    """The name of another vehicle's signal."""
    what = _SHORT.get(tap.what, tap.what)
    if np.isinf(tap.ahead):
        return f"{what}_head"
    return f"{what}_lead" if tap.ahead == 1 else f"{what}_{'ahead' if tap.ahead > 0 else 'behind'}[{abs(tap.ahead)}]"


def _refuse_lateness(law: Staged, drive: Drive, controller: Reader) -> None:
    equation = equation_of(law)
    found: dict[str, Any] = {"period": law.period, "delay": law.delay}
    for (name, signal), tap in zip(equation.signals.items(), equation.taps(law)[3:]):
        found[signal.delay if isinstance(signal.delay, str) else f"the delay of {name}"] = tap.delay
    found["its drivetrain's delay"] = drive.drivetrain.delays.sum()
    found["its controller's delay"] = controller.system.delays.sum()
    for stage, value in found.items():
        if value:
            raise ValueError(
                f"{type(law).__name__} has {stage}={value:g}, which a continuous ct.NonlinearIOSystem can't hold. Use "
                "simulate_platoon or simulate_ring, or take that stage out with replace()."
            )


def nonlinear_system(law: Staged, flow: Equilibrium | None, name: str | None) -> ct.NonlinearIOSystem:
    equation, drive, nonlinear = equation_of(law), Drive.of(law), control.is_nonlinear(law.control)
    controller = control.reader(None if nonlinear else law.control, 0.0)
    _refuse_lateness(law, drive, controller)
    if flow is None and (nonlinear or not _ignores_steady_flow(controller)):
        raise ValueError(
            f"{type(law).__name__}'s controller acts on deviations from a uniform flow, so it must know that flow. "
            "Pass gap= or speed= to nlsys."
        )
    law_taps, control_taps = equation.taps(law), control.taps_of(law.control)
    steady = np.array([steady_value(tap, flow.gap, flow.speed, {}) if flow else 0.0 for tap in control_taps])
    heard = list(dict.fromkeys(tap for tap in (LEAD_SPEED, *law_taps, *control_taps) if tap.ahead))
    shared = [what for what in ("command", "acceleration") if any(tap.what == what for tap in heard)]
    actuator, order = drive.actuator, (law.control.nstates or 0) if nonlinear else controller.system.nstates
    states = ["v", "gap", *(["a"] if law.lag else []), *numbered("drivetrain", drive.drivetrain.nstates)]
    ends = np.cumsum([2, actuator.nstates, len(equation.states)])
    states += numbered("law", len(equation.states)) + numbered("control", order)
    lowest, highest = law.saturation or (-np.inf, np.inf)
    direct = [law_taps[i] for i in equation.outputs[0].reads if i < len(law_taps)] + list(control_taps)
    implicit = Tap("command") in direct or (Tap("acceleration") in direct and actuator.d.any())

    # The law is bound in, because ct.interconnect would let one vehicle's params override another's.
    def respond(x: Array, u: Array, command: float) -> tuple[float, float, list[float]]:
        """Given the command: the command that the law then asks for, the acceleration, and the rates."""
        (speed, gap), moving, kept, controlling = np.split(x, ends)
        applied = min(max(command, lowest), highest)
        acceleration = actuator.c[0] @ moving + actuator.d[0, 0] * applied
        own = {"speed": speed, "gap": gap, "acceleration": acceleration, "command": command, "distance": 0, "age": 0}
        read = {Tap(what): value for what, value in own.items()} | dict(zip(heard, u))
        asked, *rates = (output(law, [*(read[tap] for tap in law_taps), *kept]) for output in equation.outputs)
        sensed = np.array([read[tap] for tap in control_taps]) - steady
        if nonlinear:
            *updates, extra = control.respond(law.control, controlling, sensed)
        else:
            *updates, extra = controller.system.table @ np.append(controlling, sensed)
        moved = actuator.a @ moving + actuator.b[:, 0] * applied
        return asked + extra, acceleration, [acceleration, u[0] - speed, *moved, *rates, *updates]

    def command(x: Array, u: Array) -> float:
        if not implicit:
            return respond(x, u, 0.0)[0]
        (found,), details, *_ = fsolve(lambda c: respond(x, u, c[0])[0] - c[0], 0.0, xtol=1e-13, full_output=True)
        if not abs(details["fvec"]).max() < 1e-8:
            raise AlgebraicLoop(
                f"{type(law).__name__}'s acceleration depends on itself at the same instant, with no solution. Give "
                "the vehicle a lag."
            )
        return float(found)

    def update(t: float, x: Array, u: Array, params: Any) -> list[float]:
        return respond(x, u, command(x, u))[2]

    def output(t: float, x: Array, u: Array, params: Any) -> Any:
        if not shared:
            return x[:2]
        asked = command(x, u)
        return [*x[:2], *(asked if what == "command" else respond(x, u, asked)[1] for what in shared)]

    outputs = ["v", "gap", *(_SHORT.get(what, what) for what in shared)]
    return ct.nlsys(update, output, inputs=[*map(_label, heard)], outputs=outputs, states=states, name=name, dt=0)


def _ignores_steady_flow(controller: Reader) -> bool:
    den, (nums,) = quasi.fraction(controller.system)
    by = {
        what: sum(n.at_zero for n, tap in zip(nums, controller.taps) if tap.what == what) for what in ("gap", "speed")
    }
    return bool(den.at_zero and not by["gap"] and not by["speed"])
