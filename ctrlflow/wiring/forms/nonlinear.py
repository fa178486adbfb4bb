"""A law as a python-control nonlinear system."""

from typing import Any

import control as ct
import numpy as np
from scipy.optimize import fsolve

from ..._checks import Array
from ...linear import quasi
from ...linear.blocks import AlgebraicLoop
from ..graph.store import traces_once
from ..signals import LEAD_SPEED, Tap
from ..stages.base import PREVIOUS, Linear, Stage
from ..stages.chain import Chain, Staged
from ..uniform.equilibrium import Equilibrium, steady_value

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
        found[signal.delay if isinstance(signal.delay, str) else f"the delay of {name}"] = tap.delay
    for own in chain.stages:
        found[f"its {'controller' if own is chain.control else own.name}'s delay"] = own.delays.sum()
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
    if flow is None and not all(map(_ignores_steady_flow, chain.stages)):
        raise ValueError(
            f"{type(law).__name__}'s controller acts on deviations from a uniform flow, so it must know that flow. "
            "Pass gap= or speed= to nlsys."
        )
    stages = [*chain.plant, *chain.controller]  # as their states stand
    heard = list(dict.fromkeys([LEAD_SPEED, *(tap for stage in chain.stages for tap in stage.taps if tap.ahead)]))
    shared = [what for what in ("command", "acceleration") if any(tap.what == what for tap in heard)]
    states = ["v", "gap", *(name for stage in stages for name in stage.state_names)]
    ends = np.cumsum([2, *(stage.order for stage in stages)])
    steady = [
        np.array([steady_value(tap, flow.gap, flow.speed, {}) for tap in stage.taps])
        if flow and not stage.is_absolute
        else 0.0
        for stage in stages
    ]
    direct = [tap for stage in chain.controller for tap in _passed_straight(stage)]
    is_instant = all(PREVIOUS in _passed_straight(stage) for stage in chain.plant)
    implicit = Tap("command") in direct or (Tap("acceleration") in direct and is_instant)

    # The law is bound in, because ct.interconnect would let one vehicle's params override another's.
    def respond(x: Array, u: Array, command: float) -> tuple[float, float, list[float]]:
        """Given the command: the command that the controller then asks for, the acceleration, and the rates."""
        own = {"speed": x[0], "gap": x[1], "command": command, "distance": 0.0, "age": 0.0}
        read = {Tap(what): value for what, value in own.items()} | dict(zip(heard, u)) | {PREVIOUS: command}
        asked, rates = 0.0, []
        for i, stage in enumerate(stages):
            output, *more = stage.respond(
                x[ends[i] : ends[i + 1]], np.array([read[tap] for tap in stage.taps]) - steady[i]
            )
            rates += more
            if i < len(chain.plant):
                read[PREVIOUS] = read[Tap("acceleration")] = output
            else:
                asked += output
        return asked, read[PREVIOUS], [read[PREVIOUS], u[0] - x[0], *rates]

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
