"""``control=``: a controller whose output adds to the law's. It sees deviations from the uniform flow."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..._checks import Array
from ..._fields import Checked
from ...linear import cancelling, quasi, sampling
from ...linear.delay_system import DelaySystem, realise
from ...linear.realisation import Realisation, matrix
from ..signals import USUAL, Tap, read_ahead
from .base import Linear, Reader, Stage

_INPUT = re.compile(r"(?P<what>gap|v|a|u)(?:(?<!gap)_(?P<lead>lead)|_(?P<side>ahead|behind)\[(?P<count>[1-9]\d*)\])?")
_KINDS = {"gap": "gap", "v": "speed", "a": "acceleration", "u": "command"}
NO_CONTROLLER = Reader((), Realisation.static(np.zeros((1, 0))))


class Controller(Checked):
    """Base of the built-in controllers."""

    def _rows(self) -> list[list[Any]]:
        """Each state's rate and then the output, over the states, the gap, the speed and the leader's speed."""
        raise NotImplementedError

    def _matrices(self) -> Realisation:
        """The fields may be arrays."""
        return Realisation.from_table(matrix(*(rows := self._rows())), len(rows) - 1)

    def _times(self, gain: float) -> "Controller":
        """With its output multiplied. One that has a field called gain has no need of this."""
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
            "python-control state-space model, transfer function or nonlinear system. A PID is the feedback of a "
            "SpacingControl."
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


def control_stage(control: Any, period: Any) -> Stage | None:
    if isinstance(control, Stage | None):  # one for many designs comes as a stage
        return control
    if is_nonlinear(control):
        return NonlinearControl(control, period)
    if isinstance(control, Controller):
        return in_time_base(control._matrices(), USUAL, False, period)
    return in_time_base(replace(realise(control), period=0.0), taps_of(control), bool(control.dt), period)


def in_time_base(system: Realisation, taps: tuple[Tap, ...], is_discrete: bool, period: Any) -> Linear:
    """With the law's period. If the system `is_discrete`, its matrices give its next state."""
    if is_discrete:
        step = np.asarray(period)[..., None, None]
        system = replace(system, a=(system.a - np.eye(system.nstates)) / step, b=system.b / step)
    elif not np.any(period):
        system = cancelling.with_windows(system) if len(system.delays) else system
    else:
        system, delays = quasi.split_delays(system) or (system, [])
        taps, system = tuple(tap._replace(delay=d) for tap, d in zip(taps, delays)), sampling.discretise(system, period)
    return Linear("control", system, taps, period)


class NonlinearControl(Stage):
    name = "control"

    def __init__(self, control: ct.NonlinearIOSystem, period: Any):
        self._control, self._period = control, period
        self.taps, self.order, self.is_stepped = taps_of(control), control.nstates or 0, bool(np.any(period))

    def respond(self, states: Array, inputs: Array, part: slice = slice(None)) -> Sequence[float]:
        rates = self._control.dynamics(0.0, states, inputs) if self.order else []
        return [*np.ravel(self._control.output(0.0, states, inputs)), *np.ravel(rates)][part]

    def at_rest(self, start: Array, flow: Array) -> tuple[Array, Array]:
        if self.is_stepped and self.order and not self._control.dt:
            raise ValueError(
                "control is a continuous nonlinear system with states, which has no exact sampled form. "
                f"Write it as a discrete system with dt={self._period:g}."
            )
        return super().at_rest(start, flow)

    def linear(self) -> Linear:
        return in_time_base(super().linear().system, self.taps, bool(self._control.dt), self._period)
