"""Linear systems with exact delays."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from . import algebra, cancelling, foreign_calls, holding, norms, operands, roots, study, time_response, values, zeros
from .bode import Bode
from .margins import Margins, margins_of
from .poles import Poles
from .ratio import Ratio
from .realisation import Realisation, from_control, pure_delay

# This function of python-control's reads a range from the poles and zeros, which don't show a delay's.
_CHOOSES_FREQUENCIES = "_default_frequency_range"


class DelaySystem(ct.LTI):
    """A continuous state-space model closed around its delays.

    ::

        x' = A x + B [u; w]      [y; z] = C x + D [u; w]      w_j(t) = z_j(t − delays[j])

    Sums, products, quotients and feedback with python-control's systems have the same form, so every delay stays
    exact. Make one with `delay`, or get one from a law that has a delay. With one input and one output it may be
    improper, as a step towards a proper one. Nothing is cancelled until you call `minreal`.

    Parameters
    ----------
    system : StateSpace, TransferFunction, DelaySystem or number
        A continuous system to wrap. ``ct.feedback(g, d)`` raises where only `d` has delays;
        ``ct.feedback(DelaySystem(g), d)`` works.
    name, inputs, outputs : str or list of str, optional
        Names, as in python-control.

    Examples
    --------
    >>> import control as ct, ctrlflow as cf
    >>> closed = ct.feedback(cf.delay(1.0) * ct.tf(1, [1, 0]))
    >>> print(ct.poles(closed)[0].round(6))
    (-0.318132+1.337236j)
    """

    __array_ufunc__ = None  # so that an array on the left defers to our operators
    _improper: Ratio | None = None  # in place of `_parts`

    def __init__(self, system: Any, *, name: str | None = None, inputs: Any = None, outputs: Any = None):
        parts = operands.form_of(_unwrapped(system))
        if isinstance(parts, Ratio):
            self._improper, parts = parts, Realisation.static(0)
        else:
            self._parts = parts
        if isinstance(system, ct.LTI):
            inputs, outputs = inputs or system.input_labels, outputs or system.output_labels
        # Without `states`, python-control's time responses raise rather than drop the delays.
        super().__init__(inputs=inputs or parts.ninputs, outputs=outputs or parts.noutputs, name=name, dt=0)
        if (self.noutputs, self.ninputs) != (parts.noutputs, parts.ninputs):
            raise ValueError(
                f"The system has {parts.ninputs} inputs and {parts.noutputs} outputs, but {self.ninputs} and "
                f"{self.noutputs} are named. Pass one name for each signal."
            )

    @property
    def delays(self) -> Array:
        """The delays in s, one for each delayed signal."""
        if self._improper:
            return np.array([term.delay for part in self._improper[:2] for term in part.terms if term.delay])
        return self._parts.delays.copy()

    @property
    def _form(self) -> operands.Form:
        return self._improper or self._parts

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # `isinstance` reads this whenever the type doesn't match, so python-control does before it gives up on us.
        foreign_calls.advise(self)
        return type(self)

    def __repr__(self) -> str:
        delays = ", ".join(f"{delay:g}" for delay in np.unique(self.delays)) or "none"
        size = "improper" if self._improper else f"{self._parts.nstates} states"
        return f"<DelaySystem {self.name}: {self.input_labels} -> {self.output_labels}, {size}, delays (s): {delays}>"

    __str__ = __repr__

    def _repr_html_(self) -> None:
        return None

    _repr_markdown_ = _repr_html_

    def __call__(self, x: ArrayLike, squeeze: bool | None = None, warn_infinite: bool = True) -> Any:
        """Evaluate at the complex points `x`, in rad/s. The result is shaped as python-control's is."""
        s = np.atleast_1d(np.asarray(x, dtype=complex))
        if s.ndim != 1:
            raise ValueError(f"x has shape {s.shape}. Pass one point or a flat list of points.")
        found = values.evaluate(self._form, s)
        if warn_infinite and np.isinf(found).any():
            warnings.warn("the system was evaluated at one of its poles", RuntimeWarning, stacklevel=2)
        if np.ndim(x) == 0:
            found = found[..., 0]
        if squeeze:
            return np.squeeze(found)
        return found[0, 0] if squeeze is None and self.issiso() else found

    def __getitem__(self, key: Any) -> DelaySystem:
        if not isinstance(key, tuple) or len(key) != 2:
            raise ValueError(
                f"The index {key!r} is not a pair. Write system[outputs, inputs]. To join delay systems, use +, * and "
                "ct.feedback, since ct.interconnect takes only their .pade(order)."
            )
        rows, cols = map(operands.signal_indices, key, (self.output_labels, self.input_labels))
        return DelaySystem(
            self._parts.select(rows, cols),
            inputs=[self.input_labels[i] for i in cols],
            outputs=[self.output_labels[i] for i in rows],
        )

    def __neg__(self) -> DelaySystem:
        return self * -1

    def __add__(self, other: Any) -> DelaySystem:
        return _combined(operands.add, self, other) if _is_operand(other) else NotImplemented

    __radd__ = __add__

    def __sub__(self, other: Any) -> DelaySystem:
        return self + -DelaySystem(other) if _is_operand(other) else NotImplemented

    def __rsub__(self, other: Any) -> DelaySystem:
        return -self + other

    def __mul__(self, other: Any) -> DelaySystem:
        return _combined(operands.multiply, self, other) if _is_operand(other) else NotImplemented

    def __rmul__(self, other: Any) -> DelaySystem:
        return _combined(operands.multiply, other, self) if _is_operand(other) else NotImplemented

    def __truediv__(self, other: Any) -> DelaySystem:
        if isinstance(other, DelaySystem | ct.StateSpace):
            return _combined(operands.divide, self, other)
        return self * (1 / other) if _is_operand(other) else NotImplemented

    def __rtruediv__(self, other: Any) -> DelaySystem:
        return _combined(operands.divide, other, self) if _is_operand(other) else NotImplemented

    def __pow__(self, power: int) -> DelaySystem:
        factors = [self] * abs(_checks.count("power", power, at_least=-1000))
        product = ct.series(DelaySystem(np.eye(self.ninputs)), *factors)
        return product if power >= 0 else np.eye(self.ninputs) / product

    def feedback(self, other: Any = 1, sign: float = -1) -> DelaySystem:
        """Close the loop through `other`: G/(1 − sign·other·G). ``ct.feedback`` calls this."""
        return _combined(operands.feedback, self, other, sign)

    def append(self, other: Any) -> DelaySystem:
        """The two systems side by side, with their inputs and their outputs stacked. ``ct.append`` calls this."""
        return DelaySystem(algebra.side_by_side([self._parts, DelaySystem(other)._parts]))

    def minreal(self, tol: float | None = None) -> DelaySystem:
        """The same system without the poles that a zero cancels whatever the delays are, unstable ones too.

        Algebra such as L/(1 + L) leaves those. A factor that cancels at zero, as in (1 − e^{−sT})/s, keeps its state
        but is no pole any more. `tol` is the relative miss that counts as rounding, by default 1e-9.
        With several inputs or outputs, it removes the states that no input or delay reaches, or that nothing reads.
        """
        tol = 1e-9 if tol is None else _checks.number("tol", tol, at_least=0)
        if self.issiso():
            return DelaySystem(operands.as_ratio(_unwrapped(self)).cancelled(tol), **self._signals())
        least = from_control(self._parts.statespace().minreal(tol))
        parts = cancelling.cancelled(Realisation(least.a, least.b, least.c, least.d, self.delays))
        return DelaySystem(parts, **self._signals())

    def dcgain(self) -> Any:
        """The gain at zero frequency."""
        return np.real(self(0, warn_infinite=False))

    def poles(self, count: int | None = None, right_of: float = 0.0) -> Array:
        """The rightmost roots in 1/s, rightmost first. None is missed to the right of the last one.

        Parameters
        ----------
        count : int, optional
            Return at least this many, where they exist with Re(s)·delay above −12. By default, four more
            than there are states.
        right_of : float
            Return also every root whose real part is above this.
        """
        if foreign_calls.is_called_by(_CHOOSES_FREQUENCIES):
            bode = Bode(self._form)
            # A search must reach every corner, but a plot only its limits. python-control adds a decade on either side.
            return -bode.corners if foreign_calls.is_called_by("bandwidth") else -np.array(bode.limits) * [10, 0.1]
        foreign_calls.advise(self)
        roots.refuse_neutral(self._parts)
        wanted = self._parts.nstates + 4 if count is None else _checks.count("count", count)
        return roots.rightmost_roots(self._parts, wanted, _checks.number("right_of", right_of))

    def zeros(self, radius: float | None = None) -> Array:
        """Every zero within `radius` of the origin, in 1/s, nearest first.

        Where paths with unlike delays add up there are endlessly many, and the default radius is 12 over the spread
        of those delays. Otherwise the default is all of them.
        """
        if foreign_calls.is_called_by(_CHOOSES_FREQUENCIES):
            return np.zeros(0)
        radius = None if radius is None else _checks.number("radius", radius, above=0)
        ratio = operands.as_ratio(_unwrapped(self))
        return zeros.zeros_within(ratio.num, radius)[ratio.conserved :]

    def norm(self, p: float | str = 2) -> float:
        """The H₂ norm, as ``ct.norm`` gives by default, or with ``p="inf"`` the peak gain. Infinite where unstable."""
        if p not in (2, "inf", math.inf):
            raise ValueError(f"p={p!r} is no norm of a system. Pass 2 or 'inf'.")
        if self._improper or not len(self.delays):
            is_stable = not self._improper and Poles(self._parts).settles
            return float(ct.norm(self.pade(1), 2 if p == 2 else "inf", print_warning=False)) if is_stable else math.inf
        return norms.h_two(self._parts) if p == 2 else norms.h_infinity(self._parts)

    def sample(
        self, period: float | None = None, method: str = "zoh", *, name: str | None = None, **others: Any
    ) -> ct.StateSpace:
        """The zero-order-hold model at this period in s, exact for a fraction of a sample too. ``ct.c2d`` calls this.

        No delay may lie in a loop: sample the open loop, and then close it. `Ts` is python-control's name for `period`.
        """
        period = others.pop("Ts", None) if period is None else period
        others = {key: x for key, x in others.items() if x is not None and key != "copy_names"}
        if method != "zoh" or others.keys() - {"inputs", "outputs"}:
            raise ValueError(
                f"A DelaySystem is sampled by a zero-order hold alone, but got {dict(method=method, **others)}. "
                "Leave those out, or use .pade(order).sample(...)."
            )
        system = holding.sampled(self._parts, _checks.number("period", period, above=0))
        system = cancelling.deflated(system, self._parts.conserved * self.noutputs)
        return system.statespace(name=name, **self._signals() | others)

    def frd(self, omega: ArrayLike) -> ct.FrequencyResponseData:
        """The exact response at the increasing frequencies `omega`, in rad/s."""
        omega = _checks.increasing("omega", np.atleast_1d(omega))
        return study.DelayResponse.of(self, omega, smooth=len(omega) > 3)

    def frequency_response(self, omega: ArrayLike | None = None, squeeze: bool | None = None) -> Any:
        """The exact response at the frequencies `omega` in rad/s. ``ct.frequency_response`` calls this."""
        if omega is None:
            omega = (bode := Bode(self._form)).between(*bode.limits)
        return study.DelayResponse.of(self, np.sort(np.atleast_1d(omega)), return_magphase=True, squeeze=squeeze, dt=0)

    def pade(self, order: int) -> ct.StateSpace:
        """A rational model, with a Padé approximant of this order in place of each delay."""
        order = _checks.count("order", order)
        if order * len(self.delays) > roots.MAX_STATES:
            raise ValueError(f"order={order} gives over {roots.MAX_STATES} states. Pass a lower order.")
        return cancelling.deflated(self._parts.pade(order), self._parts.conserved).statespace(**self._signals())

    def margins(self) -> Margins:
        """The margins of this open loop under negative unit feedback."""
        return margins_of(self._parts)

    def step_response(self, timepts: ArrayLike | None = None, *args: Any, **options: Any) -> ct.TimeResponseData:
        """The response to a unit step on each input, at the times `timepts` or up to that final time, in s.

        The other arguments are ``ct.step_response``'s.
        """
        given = time_response.keywords(ct.step_response, timepts, *args, **options)
        return time_response.step_response(self._parts, self, given)

    def impulse_response(self, timepts: ArrayLike | None = None, *args: Any, **options: Any) -> ct.TimeResponseData:
        """The response to a unit impulse on each input, at the times `timepts` or up to that final time, in s.

        The other arguments are ``ct.impulse_response``'s.
        """
        given = time_response.keywords(ct.impulse_response, timepts, *args, **options)
        return time_response.impulse_response(self._parts, self, given)

    def step_info(self, timepts: ArrayLike | None = None, **options: Any) -> Any:
        """``ct.step_info``'s rise time, overshoot and other figures, with its `options`, from the exact response."""
        given = time_response.keywords(ct.step_info, timepts, **options)
        if not (poles := Poles(self._parts, self.poles(1))).settles:
            slowest = poles.slow_poles[0]
            raise ValueError(
                f"The step response doesn't settle: there is a pole at {slowest:.4g}. Look at .step_response(), or "
                "if a zero cancels that pole, call .minreal() first."
            )
        if (timepts := given.pop("timepts", None)) is None:
            timepts = 1.3 * time_response.settling_time(self._parts)
        response = self.step_response(timepts, timepts_num=given.pop("timepts_num", None) or 5001)
        given.setdefault("final_output", np.atleast_2d(self.dcgain()))
        return ct.step_info(response.outputs, response.time, **given)

    def forced_response(
        self, timepts: ArrayLike | None = None, inputs: ArrayLike | None = None, *args: Any, **options: Any
    ) -> ct.TimeResponseData:
        """The response from rest to `inputs`, which run straight between the times `timepts`, in s.

        The other arguments are ``ct.forced_response``'s.
        """
        given = time_response.keywords(ct.forced_response, timepts, inputs, *args, **options)
        return time_response.forced_response(self._parts, self, given)

    def bode_plot(self, omega: ArrayLike | None = None, *fmt: Any, **options: Any) -> ct.ControlPlot:
        """Draw the exact Bode plot at the frequencies `omega` in rad/s, as `bode_plot` does."""
        return study.bode_plot(self, omega, *fmt, **options)

    def nyquist_plot(self, omega: ArrayLike | None = None, **options: Any) -> ct.ControlPlot:
        """Draw the exact Nyquist plot at the frequencies `omega` in rad/s, as `nyquist_plot` does.

        With neither those nor `options`, it is `Margins.plot_nyquist`.
        """
        if omega is None and options.keys() <= {"ax"} and self.issiso():
            return self.margins().plot_nyquist(**options)
        return study.nyquist_plot(self, omega, **options)

    def nichols_plot(self, omega: ArrayLike | None = None, *fmt: Any, **options: Any) -> ct.ControlPlot:
        """Draw the exact Nichols plot at the frequencies `omega` in rad/s, as `nichols_plot` does.

        With neither those nor `options`, it is `Margins.plot_nichols`.
        """
        if omega is None and not fmt and options.keys() <= {"ax"} and self.issiso():
            return self.margins().plot_nichols(**options)
        return study.nichols_plot(self, omega, *fmt, **options)

    def __getattr__(self, name: str) -> Any:
        # python-control's plots take any type but their own for a response, and read it from these.
        if name in ("contour", "response", "count"):
            return getattr(study.nyquist_response(self), name)
        if name in ("plot_phase", "title"):
            return None
        if name in ("omega", "magnitude", "phase", "frdata"):
            response = self.frequency_response()
            # That plot would draw the real part, which is less than the gain.
            is_gain = foreign_calls.is_called_by("singular_values_plot")
            return getattr(ct.singular_values_response(self, response.omega) if is_gain else response, name)
        if name == "sysname":
            return self.name
        if name == "_parts" and self._improper:
            raise ValueError(
                "This system is improper: it would differentiate its input. Multiply it by the plant, or add a filter, "
                "such as 1/(0.01 s + 1), to each derivative."
            )
        raise foreign_calls.missing(name)

    def _signals(self) -> dict[str, Any]:
        return {"inputs": self.input_labels, "outputs": self.output_labels}


def delay(seconds: float) -> DelaySystem:
    """An exact delay, e^{−s·seconds}.

    Parameters
    ----------
    seconds : float
        The delay in s, zero or more.

    Returns
    -------
    DelaySystem

    Examples
    --------
    >>> import control as ct, ctrlflow as cf
    >>> late = cf.delay(0.5) * ct.tf(1, [1, 1])
    >>> print(late(1j).round(4))
    (0.1991-0.6785j)
    """
    return DelaySystem(pure_delay(_checks.number("seconds", seconds, at_least=0)))


def as_system(parts: Realisation, states: list[str] | None = None, **names: Any) -> Any:
    """A plain ``ct.StateSpace`` where there is no delay, else a `DelaySystem`."""
    return DelaySystem(parts, **names) if len(parts.delays) else parts.statespace(states=states, **names)


def realise(system: Any) -> Realisation:
    """The matrices of a rational or delayed system, with nothing cancelled."""
    return system._parts if isinstance(system, DelaySystem) else from_control(system)


def _is_operand(value: Any) -> bool:
    return isinstance(value, (DelaySystem, *operands.RATIONAL))


def _unwrapped(value: Any) -> Any:
    return value._form if isinstance(value, DelaySystem) else value


def _combined(operation: Callable[..., operands.Form], first: Any, second: Any, *more: Any) -> DelaySystem:
    return DelaySystem(operation(_unwrapped(first), _unwrapped(second), *more))
