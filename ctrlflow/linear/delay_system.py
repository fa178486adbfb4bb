"""Linear systems with exact delays."""

import numbers
import warnings
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from . import algebra, margins, roots, time_response
from .realisation import Realisation, from_control, pure_delay

_READ_BY_PLOTS = {
    "_bode_response": ("omega", "magnitude", "phase", "plot_magnitude", "plot_phase", "title", "frdata"),
    "_nyquist_response": ("contour", "response", "count"),
}


class DelaySystem(ct.LTI):
    """A continuous state-space model closed around its delays.

    ::

        x' = A x + B [u; w]      [y; z] = C x + D [u; w]      w_j(t) = z_j(t − delays[j])

    Sums, products and feedback with python-control's systems have the same form, so every delay stays
    exact. Make one with `delay`, or get one from a law that has a delay.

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

    def __init__(self, system: Any, *, name: str | None = None, inputs: Any = None, outputs: Any = None):
        self._parts = parts = _operand(system)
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
        return self._parts.delays.copy()

    def __repr__(self) -> str:
        delays = ", ".join(f"{delay:g}" for delay in np.unique(self.delays)) or "none"
        return (
            f"<DelaySystem {self.name}: {self.input_labels} -> {self.output_labels}, "
            f"{self._parts.nstates} states, delays (s): {delays}>"
        )

    __str__ = __repr__

    def _repr_html_(self) -> None:
        return None

    _repr_markdown_ = _repr_html_

    def __call__(self, x: ArrayLike, squeeze: bool | None = None, warn_infinite: bool = True) -> Any:
        """Evaluate at the complex points `x`, in rad/s. The result is shaped as python-control's is."""
        s = np.atleast_1d(np.asarray(x, dtype=complex))
        if s.ndim != 1:
            raise ValueError(f"x has shape {s.shape}. Pass one point or a flat list of points.")
        size = max(1, 2_000_000 // (1 + len(self._parts.table)) ** 2)
        pieces = [self._evaluate(s[i : i + size], len(s) > 1) for i in range(0, max(len(s), 1), size)]
        values = np.concatenate(pieces).transpose(1, 2, 0)
        if warn_infinite and np.isinf(values).any():
            warnings.warn("the system was evaluated at one of its poles", RuntimeWarning, stacklevel=2)
        if np.ndim(x) == 0:
            values = values[..., 0]
        if squeeze:
            return np.squeeze(values)
        return values[0, 0] if squeeze is None and self.issiso() else values

    def _evaluate(self, s: Array, on_contour: bool) -> Array:
        at_zero = (s == 0) & bool(self._parts.conserved)
        try:
            if not at_zero.any():
                return self._parts.response(s)
        except np.linalg.LinAlgError:
            pass
        if len(s) > 1:
            return np.concatenate([self._evaluate(half, on_contour) for half in np.array_split(s, 2)])
        # A root of the characteristic matrix. The mean round it gives the limit, unless it is a pole.
        circle = 1e-5 * np.exp(1j * (0.05 + np.arange(8) * np.pi / 4))
        near, far = self._parts.response(s + circle), self._parts.response(s + 2 * circle)
        growth = abs(near).mean(0) / np.maximum(abs(far).mean(0), 1e-300)
        # ct.nyquist_plot starts at 0 and indents only for its own types. For up to two integrators,
        # a value from just right of the pole closes the contour on the correct side.
        indent = on_contour & (s[0] == 0) & (growth < 6)
        pole = np.where(indent, self._parts.response(s + 1e-4 * circle[0])[0], complex(np.inf, np.nan))
        return np.where(growth > 1.5, pole, near.mean(0))[None]

    def __getitem__(self, key: Any) -> "DelaySystem":
        if not isinstance(key, tuple) or len(key) != 2:
            raise ValueError(f"The index {key!r} is not a pair. Write system[outputs, inputs].")
        rows, cols = _indices(key[0], self.output_labels), _indices(key[1], self.input_labels)
        return DelaySystem(
            self._parts.select(rows, cols),
            inputs=[self.input_labels[i] for i in cols],
            outputs=[self.output_labels[i] for i in rows],
        )

    def __neg__(self) -> "DelaySystem":
        return self * -1

    def __add__(self, other: Any) -> "DelaySystem":
        return DelaySystem(algebra.add(self._parts, _operand(other))) if _is_operand(other) else NotImplemented

    __radd__ = __add__

    def __sub__(self, other: Any) -> "DelaySystem":
        return self + -DelaySystem(other) if _is_operand(other) else NotImplemented

    def __rsub__(self, other: Any) -> "DelaySystem":
        return -self + other

    def __mul__(self, other: Any) -> "DelaySystem":
        if self.issiso() and _is_improper(other):
            return DelaySystem(algebra.with_derivatives(self._parts, other))
        return DelaySystem(algebra.multiply(self._parts, _operand(other))) if _is_operand(other) else NotImplemented

    def __rmul__(self, other: Any) -> "DelaySystem":
        if self.issiso() and _is_improper(other):
            return self * other
        return DelaySystem(algebra.multiply(_operand(other), self._parts)) if _is_operand(other) else NotImplemented

    def __truediv__(self, other: Any) -> "DelaySystem":
        if isinstance(other, DelaySystem):
            return other.__rtruediv__(self)
        return self * (1 / other) if _is_operand(other) else NotImplemented

    def __rtruediv__(self, other: Any) -> "DelaySystem":
        raise TypeError(
            "Dividing by a DelaySystem can give a predictor. Write 1/(1 + L) as "
            "ct.feedback(cf.DelaySystem(1), L), and L/(1 + L) as ct.feedback(L)."
        )

    def __pow__(self, power: int) -> "DelaySystem":
        factors = [self] * _checks.count("power", power, at_least=0)
        return ct.series(DelaySystem(np.eye(self.ninputs)), *factors)

    def feedback(self, other: Any = 1, sign: float = -1) -> "DelaySystem":
        """Close the loop through `other`: G/(1 − sign·other·G). ``ct.feedback`` calls this."""
        return DelaySystem(algebra.feedback(self._parts, _operand(other), sign))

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
        roots.refuse_neutral(self._parts)
        wanted = self._parts.nstates + 4 if count is None else _checks.count("count", count)
        return roots.rightmost_roots(self._parts, wanted, _checks.number("right_of", right_of))

    def zeros(self) -> Array:
        """Not available: raises ``NotImplementedError``. Use ``.pade(order).zeros()``."""
        raise NotImplementedError("A DelaySystem's zeros are not computed. Use .pade(order).zeros().")

    def frd(self, omega: ArrayLike) -> ct.FrequencyResponseData:
        """The exact response at the increasing frequencies `omega`, in rad/s."""
        omega = _checks.increasing("omega", np.atleast_1d(omega))
        return ct.frd(
            self(1j * omega, squeeze=False), omega, smooth=len(omega) > 3, sysname=self.name, **self._signals()
        )

    def pade(self, order: int) -> ct.StateSpace:
        """A rational model, with a Padé approximant of this order in place of each delay."""
        order = _checks.count("order", order)
        if order * len(self.delays) > roots.MAX_STATES:
            raise ValueError(f"order={order} gives over {roots.MAX_STATES} states. Pass a lower order.")
        return self._parts.pade(order).statespace(**self._signals())

    def margins(self) -> margins.Margins:
        """The gain, phase and delay margins of this open loop under negative unit feedback."""
        if not self.issiso():
            raise ValueError("Margins need one input and one output. Pick them with system[output, input].")
        return margins.margins(self._parts, self.feedback()._parts)

    def step_response(self, timepts: ArrayLike | None = None) -> ct.TimeResponseData:
        """The response to a unit step on each input, at the times `timepts` or up to that final time, in s."""
        return time_response.step_response(self._parts, timepts, sysname=self.name, **self._signals())

    def forced_response(self, timepts: ArrayLike, inputs: ArrayLike) -> ct.TimeResponseData:
        """The response from rest to `inputs`, which run straight between the times `timepts`, in s."""
        return time_response.forced_response(self._parts, timepts, inputs, self.name, self._signals())

    def bode_plot(self, omega: ArrayLike | None = None, **options: Any) -> ct.ControlPlot:
        """Draw the exact Bode plot, at the frequencies `omega` in rad/s. `options` go to ``ct.bode_plot``."""
        return ct.bode_plot(self._bode_response(omega, **_take(options)), **options)

    def nyquist_plot(self, omega: ArrayLike | None = None, **options: Any) -> ct.ControlPlot:
        """Draw the exact Nyquist plot, at the frequencies `omega` in rad/s. `options` go to ``ct.nyquist_plot``."""
        return ct.nyquist_plot(self._nyquist_response(omega, **_take(options, "warn_encirclements")), **options)

    def _bode_response(self, omega: Any = None, **options: Any) -> Any:
        if omega is None and "omega_limits" not in options:
            poles = abs(self.poles(max(self._parts.nstates, 1)))
            marks = np.append(poles[poles > 1e-7 * poles.max(initial=0)], 1 / (self.delays.sum() or 1))
            options["omega_limits"] = marks.min() / 20, marks.max() * 5
        return ct.frequency_response(self, omega, **options)

    def _nyquist_response(self, omega: Any = None, **options: Any) -> Any:
        if omega is None and "omega_limits" not in options and self.issiso():
            omega = margins.contour(self._parts, self.feedback()._parts)[0]
            beyond = np.geomspace(1.001, 30, 400) * omega[-1]  # small gains, which bring the curve home
            omega = np.concatenate([[0], omega[omega > 1e6 * omega[0]], beyond])
        return ct.nyquist_response(self, omega, **options)

    def __getattr__(self, name: str) -> Any:
        # ct.bode_plot and ct.nyquist_plot take any type but their own for a response, and read these from it.
        for compute, names in _READ_BY_PLOTS.items():
            if name in names:
                plotted = self.__dict__.setdefault("_plotted", {})
                if compute not in plotted:
                    plotted[compute] = getattr(self, compute)()
                return getattr(plotted[compute], name)
        if name == "sysname":
            return self.name
        raise AttributeError(f"A DelaySystem has no {name!r}. For a rational model, use .pade(order).")

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_plotted"}

    def _signals(self) -> dict[str, list[str]]:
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


def _take(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Remove the options that are meant for computing a response, rather than for drawing it."""
    return {name: options.pop(name) for name in ("omega_limits", "omega_num", *names) if name in options}


def _is_operand(value: Any) -> bool:
    return isinstance(value, DelaySystem | ct.StateSpace | ct.TransferFunction | numbers.Real | np.ndarray)


def _operand(value: Any) -> Realisation:
    if isinstance(value, Realisation):
        return value
    if not _is_operand(value):
        raise TypeError(
            f"A DelaySystem can't hold a {type(value).__name__}. Pass a StateSpace, a TransferFunction or a "
            "number. For frequency data, work with .frd(omega)."
        )
    parts = realise(value) if isinstance(value, ct.LTI) else Realisation.static(value)
    if parts.period:
        raise ValueError(
            f"A continuous delay can't join a discrete system (dt={value.dt}): the time bases differ. "
            "Multiply by 1/z for each sample, or give a law both period= and delay=."
        )
    if not np.isfinite(parts.table).all():
        raise ValueError("The system holds NaN or infinity. Pass finite coefficients.")
    return parts


def _is_improper(value: Any) -> bool:
    is_tf = isinstance(value, ct.TransferFunction) and value.issiso() and value.isctime()
    return bool(is_tf and len(value.num[0][0]) > len(value.den[0][0]))


def _indices(key: Any, labels: list[str]) -> list[int]:
    if isinstance(key, slice):
        return list(range(len(labels))[key])
    keys = key if isinstance(key, list) else [key]
    for name in keys:
        if isinstance(name, str) and name not in labels:
            raise ValueError(f"The system has no signal {name!r}. Use one of {labels}.")
    return [labels.index(k) if isinstance(k, str) else range(len(labels))[k] for k in keys]
