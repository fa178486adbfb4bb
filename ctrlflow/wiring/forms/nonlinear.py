"""A law as a python-control nonlinear system."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from scipy.optimize import fsolve

from ..._checks import Array
from ...linear import quasi
from ...linear.blocks import AlgebraicLoop
from ..drivetrains import nonlinear_drivetrain
from ..graph.store import traces_once
from ..signals import KINDS, LEAD_SPEED, PREVIOUS, Tap, steady_value
from ..stages.base import Linear, Stage
from ..stages.chain import Chain, Staged
from ..uniform import load
from ..uniform.equilibrium import Equilibrium

_ACCELERATION = Tap("acceleration")
_SHORT = {"speed": "v", "acceleration": "a"}


def _label(tap: Tap) -> str:
    """The name of another vehicle's signal."""
    what = _SHORT.get(tap.what, tap.what)
    if np.isinf(tap.ahead):
        return f"{what}_head"
    return f"{what}_lead" if tap.ahead == 1 else f"{what}_{'ahead' if tap.ahead > 0 else 'behind'}[{abs(tap.ahead)}]"


def _refuse_lateness(law: Staged, chain: Chain) -> None:
    found: dict[str, Any] = {"period": law.period, "delay": law.delay}
    for (name, signal), tap in zip(chain.law.equation.signals.items(), chain.law.taps[3:]):
        for role in ("delay", "period", "window"):
            given = getattr(signal, role)
            found[given if isinstance(given, str) else f"the {role} of {name}"] = getattr(tap, role)
    for own in chain.stages:
        found[f"its {'controller' if own is chain.control else own.name}'s delay"] = own.delays.sum() + sum(
            tap.delay for tap in own.taps if own is not chain.law
        )
    for stage, value in found.items():
        if value:
            raise ValueError(
                f"{type(law).__name__} has {stage}={value:g}, which a continuous ct.NonlinearIOSystem can't hold. Use "
                "simulate_platoon or simulate_ring, or take that stage out with replace()."
            )


@traces_once
def nonlinear_system(law: Staged, flow: Equilibrium | None, name: str | None) -> ct.NonlinearIOSystem:
    chain = Chain.of(law)
    _refuse_lateness(law, chain)
    hears_load = (
        nonlinear_drivetrain(law) and chain.control and any(tap.what == "command" for tap in chain.control.taps)
    )
    if flow is None and (hears_load or not all(map(_ignores_steady_flow, chain.stages))):
        raise ValueError(
            f"{type(law).__name__}'s controller acts on deviations from a uniform flow, so it must know that flow. "
            "Pass gap= or speed= to nlsys."
        )
    stages = [*chain.plant, *chain.controller]  # as their states stand
    heard = list(dict.fromkeys([LEAD_SPEED, *(tap for stage in chain.stages for tap in stage.taps if tap.ahead)]))
    shared = [what for what in ("command", "acceleration") if any(tap.what == what for tap in heard)]
    states = ["v", "gap", *(name for stage in stages for name in stage.state_names)]
    has_position = any(Tap("position") in _read_by(stage) for stage in stages)
    drivetrain = nonlinear_drivetrain(law)
    can_reverse = drivetrain is None or drivetrain.can_reverse
    held = load.steady_command(law, flow.gap, flow.speed, {}) if flow else 0.0
    ends = np.cumsum([2, *(stage.order for stage in stages)])
    steady = [
        np.array([steady_value(tap, flow.gap, flow.speed, {}, held) for tap in stage.taps])
        if flow and not stage.is_absolute and stage in chain.controller
        else 0.0
        for stage in stages
    ]
    if _ACCELERATION in _passed_straight(chain.plant[-1]):
        raise AlgebraicLoop("The drivetrain's acceleration depends on itself at the same instant. Give it a state.")
    direct = [tap for stage in chain.controller for tap in _passed_straight(stage)]
    is_instant = all(PREVIOUS in _passed_straight(stage) for stage in chain.plant)
    implicit = Tap("command") in direct or (_ACCELERATION in direct and is_instant)

    # The law is bound in, because ct.interconnect would let one vehicle's params override another's.
    def respond(t: float, x: Array, u: Array, command: float) -> tuple[float, float, list[float]]:
        """Given the command: the command that the controller then asks for, the acceleration, and the rates."""
        own = {"speed": x[0], "gap": x[1], "command": command, "time": t, "position": x[-1] * has_position}
        read = {Tap(what): own.get(what, 0.0) for what in KINDS} | dict(zip(heard, u)) | {PREVIOUS: command}
        asked, rates = 0.0, []

        def part_of(i: int, part: slice) -> Sequence[float]:
            inputs = np.array([read[tap] for tap in stages[i].taps]) - steady[i]
            return stages[i].respond(x[ends[i] : ends[i + 1]], inputs, part)

        for i in range(len(stages)):
            if i == len(chain.plant) - 1:  # whose rates may read the acceleration
                (acceleration,) = part_of(i, slice(1))
                read[_ACCELERATION] = acceleration if can_reverse or x[0] > 0 else max(acceleration, 0.0)
            output, *more = part_of(i, slice(None))
            rates += more
            if i < len(chain.plant):
                read[PREVIOUS] = output
            else:
                asked += output
        return asked, read[_ACCELERATION], [read[_ACCELERATION], u[0] - x[0], *rates, *[x[0]] * has_position]

    def command(t: float, x: Array, u: Array) -> float:
        if not implicit:
            return respond(t, x, u, 0.0)[0]
        (found,), details, *_ = fsolve(lambda c: respond(t, x, u, c[0])[0] - c[0], 0.0, xtol=1e-13, full_output=True)
        if not abs(details["fvec"]).max() < 1e-8:
            raise AlgebraicLoop(
                f"{type(law).__name__}'s acceleration depends on itself at the same instant, with no solution. Give "
                "the vehicle a lag."
            )
        return float(found)

    def update(t: float, x: Array, u: Array, params: Any) -> list[float]:
        return respond(t, x, u, command(t, x, u))[2]

    def output(t: float, x: Array, u: Array, params: Any) -> Any:
        if not shared:
            return x[:2]
        asked = command(t, x, u)
        return [*x[:2], *(asked if what == "command" else respond(t, x, u, asked)[1] for what in shared)]

    states += ["position"] * has_position
    outputs = ["v", "gap", *(_SHORT.get(what, what) for what in shared)]
    return ct.nlsys(update, output, inputs=[*map(_label, heard)], outputs=outputs, states=states, name=name, dt=0)


def _read_by(stage: Stage) -> list[Tap]:
    return [stage.taps[i] for i in stage.reads(slice(None)) if i < len(stage.taps)]


def _passed_straight(stage: Stage) -> list[Tap]:
    """The inputs that reach its output at the same instant."""
    read = np.flatnonzero(stage.system.d[0]) if isinstance(stage, Linear) else stage.reads(stage.parts[0])
    return [stage.taps[i] for i in read if i < len(stage.taps)]


def _ignores_steady_flow(stage: Stage) -> bool:
    if stage.is_absolute or stage.taps == (PREVIOUS,):
        return True
    if not isinstance(stage, Linear):
        return False
    den, (nums,) = quasi.fraction(stage.system)
    by = (sum(num.at_zero for num, tap in zip(nums, stage.taps) if tap.what == what) for what in ("gap", "speed"))
    return bool(den.at_zero and not any(by))
