"""Nyquist plots, and the count of encirclements."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._display import warn_user
from ..nyquist import Contour, UncountedResponse
from .arguments import RATIONAL, asked_for, listed, matrices
from .bode_plots import delayed_source

_SIDES = {"right": 1, "left": -1, "none": 1}
_CONTOUR_OPTIONS = ("indent_radius", "indent_direction", "indent_points", "encirclement_threshold")
_RESPONSE_OPTIONS = ("omega_limits", "omega_num", "warn_encirclements", "warn_nyquist", *_CONTOUR_OPTIONS)


def nyquist_response(
    sysdata: Any,
    omega: ArrayLike | None = None,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    return_contour: bool = False,
    warn_encirclements: bool = True,
    warn_nyquist: bool = True,
    **options: Any,
) -> Any:
    """``ct.nyquist_response``, for loops with exact delays too.

    The contour is indented round each pole on the axis. The result's ``count`` is the number of clockwise encirclements
    of −1, which is the closed loop's unstable poles less the open loop's. For a delayed loop it is that of the whole
    contour, whatever frequencies are asked for, and it is checked against those poles. Where there is no such number,
    as for a curve through −1, a warning says why and ``count`` raises.

    Parameters
    ----------
    sysdata : system, FrequencyResponseData, or a list of any of them
        Open loops with one input and one output. A rational one gets python-control's own result, unless that
        miscounts on its default contour, as it can for a sampled loop with integrators.
    omega : array_like, optional
        Frequencies in rad/s, or a list of two limits. By default they follow the delays' spiral in to its centre.
    omega_limits : (float, float), optional
        The range in rad/s.
    omega_num : int, optional
        The number of frequencies in that range.
    return_contour : bool
        Whether the result unpacks as ``count, contour``.
    warn_encirclements, warn_nyquist : bool
        Whether to warn where there is no count, and of frequencies above π/period.
    **options
        `indent_radius` in rad/s, `indent_direction` and `indent_points`, as in python-control. By default the radius
        suits each pole.

    Returns
    -------
    ct.NyquistResponseData, or a list of them

    Examples
    --------
    >>> import control as ct, ctrlflow as cf
    >>> cf.nyquist_response(cf.delay(0.01) * ct.tf(200, [1, 0])).count
    2
    """
    items = listed(sysdata)
    if unknown := sorted(options.keys() - _CONTOUR_OPTIONS):
        raise TypeError(_checks.unknown_name("nyquist_response", unknown[0], _CONTOUR_OPTIONS, "option"))
    is_default = omega is None and omega_limits is None and omega_num is None and not options
    responses, others = list(items), []
    for i, item in enumerate(items):
        if source := delayed_source(item):
            given = item.omega if item is not source and omega is None and omega_limits is None else omega
            responses[i] = _nyquist(
                source, given, omega_limits, omega_num, return_contour, warn_encirclements, **options
            )
        elif not isinstance(item, ct.NyquistResponseData):
            others.append(i)
    if others:
        exact = [
            _rational_nyquist(items[i], return_contour, warn_encirclements) if is_default else None for i in others
        ]
        is_sure = all(own is not None and not isinstance(own, UncountedResponse) for own in exact)
        arguments = omega, omega_limits, omega_num, return_contour, warn_encirclements and not is_sure, warn_nyquist
        try:
            found = ct.nyquist_response([items[i] for i in others], *arguments, **options)
        except IndexError:  # it can't indent round z = −1
            if any(own is None for own in exact):
                raise
            found = exact
        for i, own, theirs in zip(others, exact, found):
            is_wrong = own is not None and not isinstance(own, UncountedResponse) and own.count != theirs.count
            responses[i] = own if is_wrong else theirs
    return ct.NyquistResponseList(responses) if isinstance(sysdata, list | tuple) else responses[0]


def nyquist_plot(data: Any, omega: ArrayLike | None = None, *args: Any, **options: Any) -> Any:
    """``ct.nyquist_plot``, for loops with exact delays too. It draws `nyquist_response`, which has the count.

    Parameters
    ----------
    data : system, FrequencyResponseData, NyquistResponseData, or a list of any of them
        Open loops with one input and one output.
    omega : array_like, optional
        Frequencies in rad/s, or a list of two limits. By default they follow the delays' spiral in to its centre.
    *args, **options
        As for ``ct.nyquist_plot``: `omega_limits`, `omega_num`, `indent_radius`, `label`, `ax`, `unit_circle`, line
        styles and the rest.

    Returns
    -------
    ct.ControlPlot

    Examples
    --------
    >>> import control as ct, matplotlib.pyplot as plt, ctrlflow as cf
    >>> plant = ct.tf([0.8, 0.2], [1, 0, 0])
    >>> plot = cf.nyquist_plot([plant, cf.delay(0.4) * plant], label=["prompt", "late"])
    >>> plot.lines.shape
    (2, 4)
    >>> plt.close(plot.figure)
    """
    computing = {name: options.pop(name) for name in _RESPONSE_OPTIONS if name in options}
    return ct.nyquist_plot(list(nyquist_response(listed(data), omega, **computing)), None, *args, **options)


def _nyquist(
    system: Any,
    omega: Any,
    limits: Any,
    number: int | None,
    return_contour: bool,
    warn: bool,
    indent_radius: float | None = None,
    indent_direction: str | None = None,
    indent_points: int | None = None,
    encirclement_threshold: float | None = None,  # a count on the whole contour is a whole number
) -> Any:
    if not system.issiso():
        raise ct.ControlMIMONotImplemented(
            "A Nyquist plot needs one input and one output. Pick them with system[output, input]."
        )
    direction = indent_direction or ct.config.defaults["nyquist.indent_direction"]
    if direction not in _SIDES:
        raise ValueError(f"indent_direction={direction!r} is no side. Pass 'right', 'left' or 'none'.")
    parts = matrices(system)
    radius = None if indent_radius is None else _checks.number("indent_radius", indent_radius, above=0)
    points = _checks.count("indent_points", indent_points or ct.config.defaults["nyquist.indent_points"], at_least=3)
    contour = Contour(parts, _SIDES[direction], radius, points)

    omega, limits = asked_for(omega, limits)
    is_free = omega is None and number is None
    if omega is None and number is not None:
        low, high = contour.frequencies[[1, -1]] if limits is None else limits
        omega = np.geomspace(low, high, _checks.count("omega_num", number))
        omega[0] *= limits is not None
    elif omega is None:
        omega = contour.frequencies if limits is None else contour.between(*limits)
    s = 1j * omega if direction == "none" else contour.through(omega, is_free)
    curve = np.exp(s * parts.period) if parts.period else s, contour.response(s), system.dt, system.name, return_contour
    try:
        count = contour.count()
    except ValueError as error:
        reason = f"The encirclements of {system.name} can't be counted. {error}"
        if warn:
            warn_user(reason)
        return UncountedResponse(reason, *curve)
    if warn and (barely := contour.barely_unstable()).size:
        warn_user(
            f"{system.name} has a pole at s = {barely[0]:.3g}, just right of the axis, so a count of 0 doesn't mean "
            "a stable closed loop. Take stability from cf.margins(loop).stable."
        )
    return ct.NyquistResponseData(count, *curve)


def _rational_nyquist(system: Any, return_contour: bool, warn: bool) -> Any:
    """A second opinion on python-control's count, or None where only python-control takes the system."""
    try:
        return _nyquist(system, None, None, None, return_contour, warn) if isinstance(system, RATIONAL) else None
    except ValueError:  # it is improper, or closing its loop has no solution
        return None
