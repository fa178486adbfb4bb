"""Controllers, whose output adds to a law's command."""

from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np
from scipy.differentiate import jacobian

from .._checks import Array
from .._fields import Checked, parameter
from ..linear import sampling
from ..linear.delay_system import DelaySystem
from ..linear.follower import NO_CONTROLLER
from ..linear.realisation import Realisation, from_control

SIGNALS = ("gap", "v", "v_lead")


def table(*rows: list[Any]) -> Array:
    """A matrix whose entries may be arrays, which become its leading axes."""
    entries = np.broadcast_arrays(*(entry for row in rows for entry in row))
    return np.stack(entries, -1).reshape(*entries[0].shape, len(rows), -1).astype(float)


class Controller(Checked):
    """Base of the built-in controllers."""

    def _matrices(self) -> Realisation:
        """From `SIGNALS` to the output. The fields may be arrays."""
        raise NotImplementedError

    def _statespace(self, inputs: list[str], states: list[str]) -> ct.StateSpace:
        system = self._matrices().select([0], [SIGNALS.index(name) for name in inputs])
        return system.statespace(inputs=inputs, outputs=["u"], states=states)


@dataclass(frozen=True)
class Washout(Controller):
    """Washout control of the gap, after Yamamoto and Sakaguchi.

    ::

        ξ' = u = alpha·ξ + beta·gap        u/gap = beta·s/(s − alpha)

    It has no gain at zero frequency, so it leaves the driver's equilibrium alone.

    Parameters
    ----------
    alpha : float
        The filter's pole, in 1/s. A stable design needs it negative.
    beta : float
        The gain on quick changes of gap, in 1/s².

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.OVM(control=cf.Washout(alpha=-5, beta=4.5))
    >>> bool(cf.string_stability(law.linearize(gap=15)))
    True
    """

    alpha: float = parameter(unit="1/s")
    beta: float = parameter(unit="1/s²")

    def _matrices(self) -> Realisation:
        row = [self.alpha, self.beta, 0, 0]
        return Realisation.from_table(table(row, row), 1)

    def ss(self) -> ct.StateSpace:
        """The controller as a python-control system, from ``gap`` to ``u``."""
        return self._statespace(["gap"], ["xi"])


@dataclass(frozen=True)
class SpeedFeedback(Controller):
    """Feedback of the speed difference: u = gain·(v_lead − v).

    Parameters
    ----------
    gain : float
        In 1/s.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.SpeedFeedback(0.5).ss().D
    array([[-0.5,  0.5]])
    """

    gain: float = parameter(unit="1/s")

    def _matrices(self) -> Realisation:
        return Realisation.from_table(table([0, -self.gain, self.gain]), 0)

    def ss(self) -> ct.StateSpace:
        """The controller as a python-control system, from ``v`` and ``v_lead`` to ``u``."""
        return self._statespace(["v", "v_lead"], [])


def is_nonlinear(control: Any) -> bool:
    return isinstance(control, ct.NonlinearIOSystem) and not isinstance(control, ct.LTI)


def validate(control: Any, period: float | None) -> None:
    if control is None or isinstance(control, Controller):
        return
    if isinstance(control, DelaySystem):
        raise TypeError(
            "control is a DelaySystem, but a law's only delay is its delay=. Pass the delay there, or use "
            "control.pade(order). For analysis, close the controller round law.plant() with ct.feedback."
        )
    if not isinstance(control, ct.TransferFunction | ct.NonlinearIOSystem):
        raise TypeError(
            f"control={control!r:.60} is not a controller. Pass cf.Washout(...), cf.SpeedFeedback(...), or a "
            "python-control state-space model, transfer function or nonlinear system."
        )
    if control.noutputs != 1:
        raise ValueError(f"control has {control.noutputs} outputs. Give it one: the extra acceleration.")
    if not control.input_labels or not set(control.input_labels) <= set(SIGNALS):
        raise ValueError(
            f"control has the inputs {control.input_labels}, which don't say what it reads. Name them from "
            "'gap', 'v' and 'v_lead', as in ct.tf(num, den, inputs='gap')."
        )
    if control.dt and (period is None or (control.dt is not True and abs(control.dt / period - 1) > 1e-12)):
        raise ValueError(
            f"control is discrete (dt={control.dt}) but the law has period={period}: the time bases differ. "
            "Give the law the controller's period, or pass a continuous controller."
        )
    if not is_nonlinear(control) and not np.isfinite(from_control(control).table).all():
        raise ValueError("control holds NaN or infinity. Pass a system with finite coefficients.")


def rates(control: Any, period: Any) -> Realisation:
    """The controller's linear model from `SIGNALS`, as rates in the law's time base."""
    if control is None:
        return NO_CONTROLLER
    if isinstance(control, Controller):
        system = control._matrices()
    else:
        system = _linearised(control) if is_nonlinear(control) else from_control(control)
        spread = np.eye(3)[[SIGNALS.index(name) for name in control.input_labels]]
        system = Realisation(system.a, system.b @ spread, system.c, system.d @ spread)
        if control.dt:
            step = np.asarray(period)[..., None, None]
            return replace(system, a=(system.a - np.eye(system.nstates)) / step, b=system.b / step)
    return sampling.discretise(system, period) if np.any(period) else system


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


def pack(control: Any) -> Any:
    """python-control's state-space models don't pickle, but their matrices do."""
    if not isinstance(control, ct.StateSpace):
        return control
    signals = {
        "inputs": control.input_labels,
        "outputs": control.output_labels,
        "states": control.state_labels,
    }
    return (control.A, control.B, control.C, control.D, control.dt), {"name": control.name, **signals}


def unpack(packed: Any) -> Any:
    return ct.StateSpace(*packed[0], **packed[1]) if isinstance(packed, tuple) else packed
