"""The two sides of an operation on delay systems: as matrices where there are any, and else as an improper ratio."""

import numbers
from typing import Any

import control as ct
import numpy as np

from . import algebra
from .quasi import ONE, Quasi
from .ratio import Ratio
from .realisation import Realisation, from_control

Form = Realisation | Ratio
RATIONAL = ct.StateSpace, ct.TransferFunction, numbers.Real, np.ndarray


def form_of(value: Any) -> Form:
    if _is_improper(value):
        value = Ratio(Quasi.of(*value.num[0][0][::-1]), Quasi.of(*value.den[0][0][::-1]))
    if isinstance(value, Ratio):
        return value.realisation() or value
    return value if isinstance(value, Realisation) else _matrices(value)


def _matrices(value: Any) -> Realisation:
    if not isinstance(value, RATIONAL):
        raise TypeError(
            f"A DelaySystem can't hold a {type(value).__name__}. Pass a StateSpace, a TransferFunction or a "
            "number. For frequency data, work with .frd(omega)."
        )
    parts = from_control(value) if isinstance(value, ct.LTI) else Realisation.static(value)
    if parts.period:
        raise ValueError(
            f"A continuous delay can't join a discrete system (dt={parts.period:g}): the time bases differ. "
            "Use .sample(period) first, or give a law both period= and delay=."
        )
    if not np.isfinite(parts.table).all():
        raise ValueError("The system holds NaN or infinity. Pass finite coefficients.")
    return parts


def _is_improper(value: Any) -> bool:
    is_tf = isinstance(value, ct.TransferFunction) and value.issiso() and value.isctime()
    return bool(is_tf and len(value.num[0][0]) > len(value.den[0][0]))


def as_ratio(form: Form) -> Ratio:
    if isinstance(form, Ratio):
        return form
    if (form.ninputs, form.noutputs) != (1, 1):
        raise ValueError(
            f"This needs one input and one output, but a system has {form.ninputs} and {form.noutputs}. Pick them with "
            "system[output, input]."
        )
    return Ratio.of(form)


def add(first: Any, second: Any) -> Form:
    left, right = form_of(first), form_of(second)
    if isinstance(left, Realisation) and isinstance(right, Realisation):
        return algebra.add(left, right)
    return as_ratio(left).plus(as_ratio(right))


def multiply(first: Any, second: Any) -> Form:
    left, right = form_of(first), form_of(second)
    if isinstance(left, Realisation) and isinstance(right, Realisation):
        return algebra.multiply(left, right)
    for form, factor in ((left, second), (right, first)):  # this keeps the matrices, however many states they have
        if not isinstance(form, Realisation) or (form.ninputs, form.noutputs) != (1, 1):
            continue
        if _is_improper(factor) and (found := algebra.with_derivatives(form, factor)):
            return found
    return as_ratio(left).times(as_ratio(right))


def divide(first: Any, second: Any) -> Form:
    divisor = form_of(second)
    if isinstance(divisor, Realisation) and (inverse := algebra.inverse(divisor)):
        return multiply(first, inverse)
    return as_ratio(form_of(first)).over(as_ratio(divisor))


def feedback(first: Any, second: Any, sign: float) -> Form:
    forward, back = form_of(first), form_of(second)
    if isinstance(forward, Realisation) and isinstance(back, Realisation):
        return algebra.feedback(forward, back, sign)
    forward, back = as_ratio(forward), as_ratio(back)
    closed = forward.den * back.den - sign * forward.num * back.num
    return Ratio(forward.num * back.den, ONE, forward.conserved + back.conserved).over(Ratio(closed, ONE))


def signal_indices(key: Any, labels: list[str]) -> list[int]:
    if isinstance(key, slice):
        return list(range(len(labels))[key])
    keys = key if isinstance(key, list) else [key]
    for name in keys:
        if isinstance(name, str) and name not in labels:
            raise ValueError(f"The system has no signal {name!r}. Use one of {labels}.")
    return [labels.index(k) if isinstance(k, str) else range(len(labels))[k] for k in keys]
