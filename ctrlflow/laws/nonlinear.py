"""A law as a python-control nonlinear system."""

from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._checks import Array
from ..linear import polynomials
from . import controllers

if TYPE_CHECKING:
    from .base import Law


def nonlinear_system(law: "Law", gap: float | None, speed: float | None, name: str | None) -> Any:
    kind = type(law).__name__
    shaper, link_delay = law._shaper()
    for stage, value in {"period": law.period, "delay": law.delay, "link_delay": link_delay}.items():
        if value:
            raise ValueError(
                f"{kind} has {stage}={value:g}, which a continuous ct.NonlinearIOSystem can't hold. Use "
                "simulate_platoon or simulate_ring, or take that stage out with replace()."
            )
    control = law.control
    nonlinear = controllers.is_nonlinear(control)
    linear = controllers.rates(None if nonlinear else control, 0.0)
    flow = np.zeros(3)
    if gap is not None or speed is not None:
        point = law.equilibrium(gap=gap, speed=speed)
        flow = np.array([point.gap, point.speed, point.speed])
    elif nonlinear or not _ignores_steady_flow(linear):
        raise ValueError(
            f"{kind}'s controller acts on deviations from a uniform flow, so it must know that flow. "
            "Pass gap= or speed= to nlsys."
        )
    reads = [controllers.SIGNALS.index(signal) for signal in control.input_labels] if nonlinear else []
    order = (control.nstates or 0) if nonlinear else linear.nstates
    states = ["v", "gap"] + ["a"] * bool(law.lag) + [f"law[{i}]" for i in range(shaper.nstates)]
    own, first = slice(len(states) - shaper.nstates, len(states)), len(states)
    states += [f"control[{i}]" for i in range(order)]
    lowest, highest = law.saturation or (-np.inf, np.inf)
    listens = bool(shaper.b[:, 2].any())

    # The law is bound in, because ct.interconnect would let one vehicle's params override another's.
    def command(x: Array, lead_speed: float) -> tuple[float, float, Any]:
        demand = total = law.acceleration(x[1], x[0], lead_speed)
        if shaper.nstates:
            total = shaper.c[0] @ x[own] + shaper.d[0, 0] * demand
        if control is None:
            return demand, total, ()
        sensed = np.array([x[1], x[0], lead_speed]) - flow
        if nonlinear:
            *update, extra = controllers.respond(control, x[first:], sensed[reads])
            return demand, total + extra, update
        extra = linear.c[0] @ x[first:] + linear.d[0] @ sensed
        return demand, total + extra, linear.a @ x[first:] + linear.b @ sensed

    def update(t: float, x: Array, u: Array, params: Any) -> list[float]:
        demand, total, control_rates = command(x, u[0])
        applied = min(max(total, lowest), highest)
        accel, lag_rate = (x[2], [(applied - x[2]) / law.lag]) if law.lag else (applied, [])
        law_rates = shaper.a @ x[own] + shaper.b @ [demand, accel, u[-1]] if shaper.nstates else ()
        return [accel, u[0] - x[0], *lag_rate, *law_rates, *control_rates]

    def output(t: float, x: Array, u: Array, params: Any) -> Any:
        return [x[0], x[1], command(x, u[0])[1]] if listens else x[:2]

    inputs, outputs = ["v_lead"] + ["command_lead"] * listens, ["v", "gap"] + ["command"] * listens
    return ct.nlsys(update, output, inputs=inputs, outputs=outputs, states=states, name=name, dt=0)


def _ignores_steady_flow(controller: Any) -> bool:
    den, (by_gap, by_speed, by_lead) = polynomials.fraction(controller)
    return bool(den[0] != 0 and by_gap[0] == 0 and by_speed[0] + by_lead[0] == 0)
