"""Reading the systems and the frequencies that a plot is given, as python-control does."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from ... import _checks
from ..._checks import Array
from ..._display import warn_user
from ..realisation import Realisation, from_control

RATIONAL = ct.StateSpace, ct.TransferFunction


def listed(data: Any) -> list[Any]:
    items = list(data) if isinstance(data, list | tuple) else [data]
    if not items:
        raise ValueError("The list of systems is empty. Pass at least one.")
    for item in items:
        if not isinstance(item, ct.InputOutputSystem | ct.NyquistResponseData | ct.PoleZeroData):
            raise TypeError(
                f"A {type(item).__name__} is no system. Pass a python-control system or a DelaySystem, such as a law's "
                ".linearize() or .loop()."
            )
    return items


def is_delayed(item: Any) -> bool:
    """A `DelaySystem`, whose methods call this module, so that it can't be imported here."""
    return hasattr(type(item), "_form")


def matrices(system: Any) -> Realisation:
    return system._parts if is_delayed(system) else from_control(system)


def checked_limits(given: Any) -> Array:
    limits = _checks.increasing("omega_limits", _checks.vector("omega_limits", given, 2))
    _checks.number("omega_limits[0]", limits[0], above=0)
    return limits


def asked_for(omega: Any, limits: Any) -> tuple[Array | None, Array | None]:
    """The frequencies or else their limits, where either is given. As in python-control, a list of two is limits."""
    if omega is None or (limits is None and isinstance(omega, list | tuple) and len(omega) == 2):
        limits = limits if omega is None else omega
        return None, None if limits is None else checked_limits(limits)
    if limits is not None:
        warn_user("Both omega and omega_limits are given, so the response is at omega. Pass only one.")
    if not np.size(omega):
        raise ValueError("omega is empty. Pass at least one frequency, or None.")
    return np.sort(_checks.vector("omega", np.atleast_1d(omega))), None
