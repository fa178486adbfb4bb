"""A law's ``control=``: what it may read, and its linear model."""

import re
from dataclasses import replace
from typing import Any, NamedTuple

import control as ct
import numpy as np
from scipy.differentiate import jacobian

from .._checks import Array
from .._fields import Checked
from ..linear import cancelling, quasi, sampling
from ..linear.delay_system import DelaySystem, realise
from ..linear.realisation import Realisation
from .signals import USUAL, Tap, read_ahead

_INPUT = re.compile(r"(?P<what>gap|v|a|u)(?:(?<!gap)_(?P<lead>lead)|_(?P<side>ahead|behind)\[(?P<count>[1-9]\d*)\])?")
_KINDS = {"gap": "gap", "v": "speed", "a": "acceleration", "u": "command"}


class Reader(NamedTuple):
    """A linear system from some signals to a part of the command.

    Its matrices are rates: they act on s, or on δ = (z − 1)/period. They may carry leading axes, for many designs.
    """

    taps: tuple[Tap, ...]
    system: Realisation


NO_CONTROLLER = Reader((), Realisation.static(np.zeros((1, 0))))


class Controller(Checked):
    """Base of the built-in controllers."""

    def _matrices(self) -> Realisation:
        """From the gap, the speed and the leader's speed to the output. The fields may be arrays."""
        raise NotImplementedError


def is_nonlinear(control: Any) -> bool:
    return isinstance(control, ct.NonlinearIOSystem) and not isinstance(control, ct.LTI)


def taps_of(control: Any) -> tuple[Tap, ...]:
    if control is None or isinstance(control, Controller):
        return () if control is None else USUAL
    found = [match for label in control.input_labels if (match := _INPUT.fullmatch(label))]
    if not found or len(found) < control.ninputs:
        raise ValueError(
            f"control has the inputs {control.input_labels}, which don't say what it reads. Name them from "
            "'gap', 'v' and 'v_lead', as in ct.tf(num, den, inputs='gap'); from 'a', 'u', 'a_lead' and 'u_lead'; or "
            "as 'v_ahead[2]' and 'gap_behind[1]'."
        )
    places = [1 if m["lead"] else int(m["count"] or 0) * (-1 if m["side"] == "behind" else 1) for m in found]
    return tuple(Tap(_KINDS[m["what"]], read_ahead(m.string, place)) for m, place in zip(found, places))


def validate(control: Any, period: float | None) -> None:
    if control is None or isinstance(control, Controller):
        return
    if not isinstance(control, ct.TransferFunction | ct.NonlinearIOSystem | DelaySystem):
        raise TypeError(
            f"control={control!r:.60} is not a controller. Pass cf.Washout(...), cf.SpeedFeedback(...), or a "
            "python-control state-space model, transfer function or nonlinear system."
        )
    if control.noutputs != 1:
        raise ValueError(f"control has {control.noutputs} outputs. Give it one: the extra acceleration.")
    taps_of(control)
    if control.dt and (period is None or (control.dt is not True and abs(control.dt / period - 1) > 1e-12)):
        raise ValueError(
            f"control is discrete (dt={control.dt}) but the law has period={period}: the time bases differ. "
            "Give the law the controller's period, or pass a continuous controller."
        )
    if is_nonlinear(control):
        return
    if not np.isfinite(realise(control).table).all():
        raise ValueError("control holds NaN or infinity. Pass a system with finite coefficients.")
    if period and quasi.split_delays(realise(control)) is None:
        raise ValueError(
            "control has a delay in a loop or in one of several paths, which has no exact sampled form. Give each "
            "input one delay, pass control.pade(order), or pass period=None."
        )


def reader(control: Any, period: Any) -> Reader:
    """The controller's linear model in the law's time base."""
    if control is None:
        return NO_CONTROLLER
    taps = taps_of(control)
    if isinstance(control, Controller):
        system = control._matrices()
    else:
        system = _linearised(control) if is_nonlinear(control) else replace(realise(control), period=0.0)
        if control.dt:
            step = np.asarray(period)[..., None, None]
            return Reader(taps, replace(system, a=(system.a - np.eye(system.nstates)) / step, b=system.b / step))
    if not np.any(period):
        return Reader(taps, cancelling.with_windows(system))
    system, delays = quasi.split_delays(system) or (system, [])
    return Reader(tuple(tap._replace(delay=d) for tap, d in zip(taps, delays)), sampling.discretise(system, period))


def respond(control: ct.NonlinearIOSystem, state: Array, inputs: Array) -> Array:
    """A nonlinear controller's update, followed by its output."""
    update = control.dynamics(0.0, state, inputs) if control.nstates else []
    return np.concatenate([np.ravel(update), np.ravel(control.output(0.0, state, inputs))])


def _linearised(control: ct.NonlinearIOSystem) -> Realisation:
    n = control.nstates or 0
    rest = np.zeros(n + control.ninputs)

    def everything(points: Array) -> Array:
        return np.apply_along_axis(lambda point: respond(control, point[:n], point[n:]), 0, points)

    if abs(everything(rest)).max() > 1e-12:
        raise ValueError(
            "control is not at rest when its state and inputs are zero, so it would move the uniform flow. "
            "It sees deviations: shift its state and output so that zero is its equilibrium."
        )
    central, forward = (
        jacobian(everything, rest, initial_step=1e-3, step_direction=side, tolerances={"atol": 1e-13}).df
        for side in (0, 1)
    )
    if not np.allclose(central, forward, rtol=1e-5, atol=1e-7):
        raise ValueError("control has a kink at zero, so it has no linearisation. Smooth it, or simulate.")
    return Realisation.from_table(central, n)
