"""python-control's plots and step response, for any mix of its systems and those with exact delays.

Responses with delays are computed here, and python-control draws them.
"""

from __future__ import annotations

import math
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._display import warn_user
from . import foreign_calls, time_response
from .bode import Bode
from .margins import margins_of
from .nyquist import Contour, UncountedResponse
from .poles import Poles
from .realisation import from_control

_RATIONAL = ct.StateSpace, ct.TransferFunction
_SIDES = {"right": 1, "left": -1, "none": 1}
_CONTOUR_OPTIONS = ("indent_radius", "indent_direction", "indent_points", "encirclement_threshold")
_RESPONSE_OPTIONS = ("omega_limits", "omega_num", "warn_encirclements", "warn_nyquist", *_CONTOUR_OPTIONS)


class DelayResponse(ct.FrequencyResponseData):  # type: ignore[misc]
    """A delay system's frequency response. It keeps the `system`, since the samples don't tell the phase's turns."""

    system: Any

    @classmethod
    def of(cls, system: Any, omega: Array, **options: Any) -> DelayResponse:
        names = {"sysname": system.name, "inputs": system.input_labels, "outputs": system.output_labels}
        response = cls(system(1j * omega, squeeze=False), omega, **names, **options)
        response.system = system
        return response

    def plot(self, plot_type: str | None = None, *args: Any, **options: Any) -> Any:
        draw = {"bode": bode_plot, "nichols": nichols_plot}.get(plot_type or self.plot_type)
        return draw(self, *args, **options) if draw else super().plot(plot_type, *args, **options)

    @property
    def sysname(self) -> Any:
        # python-control's plots read this of every response, and unwrap the phase from the samples alone.
        if foreign_calls.is_called_by("bode_plot", "nichols_plot"):
            steps = np.diff(Bode(self.system._form).phase(self.omega))
            if not (abs(steps) < math.pi).all():
                foreign_calls.advise(None)
        return self._sysname

    @sysname.setter
    def sysname(self, name: Any) -> None:
        self._sysname = name


def bode_plot(
    data: Any,
    omega: ArrayLike | None = None,
    *fmt: Any,
    omega_limits: ArrayLike | None = None,
    omega_num: int | None = None,
    **options: Any,
) -> Any:
    """``ct.bode_plot``, for systems with exact delays too.

    A delayed system's phase counts every turn since zero frequency, however coarse `omega` is. It starts from −90° for
    each integrator, and −180° for a negative gain.

    Parameters
    ----------
    data : system, FrequencyResponseData, or a list of any of them
        With no `DelaySystem` among them, the result is python-control's own.
    omega : array_like, optional
        Frequencies in rad/s, or a list of two limits. By default they resolve each resonance and the delays' ripple.
    *fmt : str
        A matplotlib format, such as ``"r--"``.
    omega_limits : (float, float), optional
        The range in rad/s, or in Hz with ``Hz=True``.
    omega_num : int, optional
        The number of frequencies in that range.
    **options
        As for ``ct.bode_plot``: `dB`, `Hz`, `deg`, `wrap_phase`, `label`, `ax`, line styles and the rest.
        `display_margins` shows exact margins, whatever the frequencies are, and says if the closed loop isn't stable.

    Returns
    -------
    ct.ControlPlot

    Examples
    --------
    >>> import matplotlib.pyplot as plt, ctrlflow as cf
    >>> plot = cf.bode_plot(cf.delay(1), [1, 10, 100])
    >>> print(plot.lines[1, 0][0].get_ydata().round())
    [  -57.  -573. -5730.]
    >>> plt.close(plot.figure)
    """
    items = _listed(data)
    if not any(map(_delayed_source, items)):
        return ct.bode_plot(data, omega, *fmt, omega_limits=omega_limits, omega_num=omega_num, **options)
    from ..plots import delayed

    unit = 2 * math.pi if delayed.setting(options, "Hz") else 1
    limits = None if omega_limits is None else unit * _limits(omega_limits)
    responses = _frequency_responses(items, omega, limits, omega_num)
    wrap, start = (delayed.setting(options, name) for name in ("wrap_phase", "initial_phase"))
    radian = math.degrees(1) if delayed.setting(options, "deg") else 1
    phases = [None if wrap is True else _phase(item, response) for item, response in zip(items, responses)]
    for phase in (phase for phase in phases if phase is not None):
        if start is not None:
            phase -= (
                2 * math.pi * np.rint((phase[..., :1] - _checks.number("initial_phase", start) / radian) / math.tau)
            )
        if wrap is not False:
            phase += math.tau * np.ceil((_checks.number("wrap_phase", wrap) / radian - phase) / math.tau).clip(min=0)

    legacy, shown = options.pop("plot", None), options.pop("margins", options.pop("display_margins", None))
    if shown == "overlay" and len(items) > 1:
        raise NotImplementedError("display_margins='overlay' has room for one system. Pass one, or True for a list.")
    marks = [delayed.Marks(own.sysname, *_margins(item)) for item, own in zip(items, responses)] if shown else []
    if legacy is not False:
        options = {"grid": False, **options} if shown else options
        plot = ct.bode_plot(responses, None, *fmt, omega_limits=omega_limits, **options)
        figure = delayed.BodeFigure(plot, responses, options)
        figure.set_phases(phases)
        figure.hide_rounding()
        for index, own in enumerate(marks):
            figure.mark(index, own, shown == "overlay")
        if options.get("ax") is None and plot.axes.shape[1] == 1 and len(plot.axes) <= 2:
            delayed.fit(plot)  # which would push a MIMO figure's output names off its edge
    if legacy is None:
        return plot
    found = ct.bode_plot(responses, plot=False, **options)  # python-control's deprecated gains, phases and frequencies
    for own, phase in zip(found[1] if len(items) > 1 else [found[1]], phases):
        own[...] = own if phase is None else phase.reshape(own.shape)
    return found


def nichols_plot(data: Any, omega: ArrayLike | None = None, *fmt: Any, **options: Any) -> Any:
    """``ct.nichols_plot``, for systems with exact delays too. Their phase counts every turn, as in `bode_plot`.

    Parameters
    ----------
    data : system, FrequencyResponseData, or a list of any of them
        Each has one input and one output. With no `DelaySystem` among them, the result is python-control's own.
    omega : array_like, optional
        Frequencies in rad/s, or a list of two limits.
    *fmt : str
        A matplotlib format, such as ``"r--"``.
    **options
        As for ``ct.nichols_plot``: `grid`, `title`, `label`, `ax` and line styles. Also `omega_limits` in rad/s, and
        `omega_num`.

    Returns
    -------
    ct.ControlPlot

    Examples
    --------
    >>> import control as ct, matplotlib.pyplot as plt, ctrlflow as cf
    >>> plot = cf.nichols_plot(cf.delay(1) * ct.tf(1, [1, 0]), [0.1, 1, 10])
    >>> print(plot.lines[0][0].get_xdata().round())
    [ -96. -147. -663.]
    >>> plt.close(plot.figure)
    """
    items, limits, number = _listed(data), options.pop("omega_limits", None), options.pop("omega_num", None)
    if not any(map(_delayed_source, items)) and limits is None and number is None:
        return ct.nichols_plot(data, omega, *fmt, **options)
    from ..plots import delayed

    responses, grid = _frequency_responses(items, omega, limits, number), options.pop("grid", None)
    plot = ct.nichols_plot(responses, None, *fmt, grid=False, **options)
    phases = [_phase(item, response) for item, response in zip(items, responses)]
    is_default = omega is None and limits is None and not any(isinstance(item, DelayResponse) for item in items)
    delayed.set_nichols_phases(plot, phases, ct.config.defaults["nichols.grid"] if grid is None else grid, is_default)
    return plot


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
    items = _listed(sysdata)
    if unknown := sorted(options.keys() - _CONTOUR_OPTIONS):
        raise TypeError(_checks.unknown_name("nyquist_response", unknown[0], _CONTOUR_OPTIONS, "option"))
    is_default = omega is None and omega_limits is None and omega_num is None and not options
    responses, others = list(items), []
    for i, item in enumerate(items):
        if source := _delayed_source(item):
            given = item.omega if item is not source and omega is None and omega_limits is None else omega
            responses[i] = _nyquist(source, given, omega_limits, omega_num, return_contour, **options)
            if warn_encirclements and isinstance(responses[i], UncountedResponse):
                warn_user(responses[i].reason)
        elif not isinstance(item, ct.NyquistResponseData):
            others.append(i)
    if others:
        exact = [_rational_nyquist(items[i], return_contour) if is_default else None for i in others]
        is_sure = all(own is not None and not isinstance(own, UncountedResponse) for own in exact)
        arguments = omega, omega_limits, omega_num, return_contour, warn_encirclements and not is_sure, warn_nyquist
        for i, own, theirs in zip(
            others, exact, ct.nyquist_response([items[i] for i in others], *arguments, **options)
        ):
            responses[i] = theirs
            if isinstance(own, UncountedResponse):
                if warn_encirclements:
                    warn_user(f"{own.reason} Don't rely on python-control's count of {theirs.count}.")
            elif own is not None and own.count != theirs.count:
                responses[i] = own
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
    return ct.nyquist_plot(list(nyquist_response(_listed(data), omega, **computing)), None, *args, **options)


def pole_zero_plot(data: Any, *args: Any, **options: Any) -> Any:
    """``ct.pole_zero_plot``, for systems with exact delays too.

    A delay in a loop gives endlessly many poles. The figure has the rightmost, from `DelaySystem.poles`, and says so.
    It has a delayed system's zeros only where that has one input and one output.

    Parameters
    ----------
    data : system, PoleZeroData, or a list of any of them
        With no `DelaySystem` among them, the result is python-control's own.
    *args, **options
        As for ``ct.pole_zero_plot``: `grid`, `title`, `color`, `label`, `ax` and the rest.

    Returns
    -------
    ct.ControlPlot

    Examples
    --------
    >>> import control as ct, matplotlib.pyplot as plt, ctrlflow as cf
    >>> plot = cf.pole_zero_plot(ct.feedback(cf.delay(1) * ct.tf(1, [1, 0])))
    >>> print(plot.lines[0, 0][0].get_xydata()[0].round(3))
    [-0.318  1.337]
    >>> plt.close(plot.figure)
    """
    items = _listed(data)
    plot = ct.pole_zero_plot([_roots(item) for item in items], *args, **options)
    if (late := list(filter(_is_delayed, items))) and isinstance(plot, ct.ControlPlot):
        from ..plots import delayed

        delayed.note_rightmost(plot, all(item.issiso() for item in late))
        if options.get("ax") is None:
            delayed.fit(plot)
    return plot


def step_response(sysdata: Any, timepts: ArrayLike | None = None, *args: Any, **options: Any) -> Any:
    """``ct.step_response``, for systems with exact delays too. Those start from rest, and give no states.

    Parameters
    ----------
    sysdata : system, or a list of any mix
        With no `DelaySystem` among them, the result is python-control's own.
    timepts : array_like or float, optional
        The times in s, or the final time. By default, long enough for the slowest system to settle.
    *args, **options
        As for ``ct.step_response``: `input_indices`, `output_indices`, `timepts_num`, `transpose`, `squeeze`, and the
        short names such as `T`.

    Returns
    -------
    ct.TimeResponseData, or a list of them
        Either has a ``plot`` method.

    Examples
    --------
    >>> import control as ct, ctrlflow as cf
    >>> time, speed = cf.step_response(cf.delay(1) * ct.tf(1, [1, 1]), T=[0, 1, 2])
    >>> print(speed.round(3))
    [0.    0.    0.632]
    """
    items = _listed(sysdata)
    if not any(map(_is_delayed, items)):
        return ct.step_response(sysdata, timepts, *args, **options)
    given = time_response.keywords(ct.step_response, timepts, *args, **options)
    if (final := given.pop("timepts", None)) is None:
        final = max(
            time_response.settling_time(item._parts) if _is_delayed(item) else ct.step_response(item).time[-1]
            for item in items
        )
    time = time_response.times(final, given.pop("timepts_num", None))
    responses = [
        item.step_response(time, **given)
        if _is_delayed(item)
        else ct.step_response(item, final if item.isdtime(strict=True) else time, **given)
        for item in items
    ]
    return ct.TimeResponseList(responses) if isinstance(sysdata, list | tuple) else responses[0]


def _listed(data: Any) -> list[Any]:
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


def _is_delayed(item: Any) -> bool:
    """A `DelaySystem`, whose methods call this module, so that it can't be imported here."""
    return hasattr(type(item), "_form")


def _delayed_source(item: Any) -> Any:
    """The delay system that this is, or is the response of. Otherwise None."""
    return item if _is_delayed(item) else item.system if isinstance(item, DelayResponse) else None


def _limits(given: Any) -> Array:
    limits = _checks.increasing("omega_limits", _checks.vector("omega_limits", given, 2))
    _checks.number("omega_limits[0]", limits[0], above=0)
    return limits


def _asked_for(omega: Any, limits: Any) -> tuple[Array | None, Array | None]:
    """The frequencies or else their limits, where either is given. As in python-control, a list of two is limits."""
    if omega is None or (limits is None and isinstance(omega, list | tuple) and len(omega) == 2):
        limits = limits if omega is None else omega
        return None, None if limits is None else _limits(limits)
    if limits is not None:
        warn_user("Both omega and omega_limits are given, so the response is at omega. Pass only one.")
    if not np.size(omega):
        raise ValueError("omega is empty. Pass at least one frequency, or None.")
    return np.sort(_checks.vector("omega", np.atleast_1d(omega))), None


def _frequency_responses(items: list[Any], omega: Any, limits: Any, number: int | None) -> list[Any]:
    """Of systems, at frequencies that they share. Responses stay as they are. All are of python-control's own type."""
    systems = [item for item in items if not isinstance(item, ct.FrequencyResponseData)]
    if not systems and (omega is not None or number is not None):
        warn_user("Responses are drawn at their own frequencies. Leave out omega and omega_num, or pass the systems.")
    omega, limits = _asked_for(omega, limits)
    is_default = omega is None and limits is None
    if omega is None and systems:
        late = [Bode(item._form) for item in systems if _is_delayed(item)]
        if limits is None:
            ends = np.array([own.limits for own in late] or [ct.frequency_response(systems)[0].omega[[0, -1]]])
            # A rational system may lower the start. To raise the end would flatten all of the phase but the delay's.
            lows = [ct.frequency_response(item).omega[0] for item in systems if not _is_delayed(item)]
            limits = np.array([min([*ends[:, 0], *lows]), ends[:, 1].max()])
        if number is None:
            omega = np.unique(np.concatenate([own.between(*limits) for own in late] or [np.geomspace(*limits, 1000)]))
        else:
            omega = np.geomspace(*limits, _checks.count("omega_num", number))

    def response(item: Any) -> Any:
        if not isinstance(item, ct.FrequencyResponseData):
            is_cut = is_default and item.isdtime(strict=True)
            item = item.frequency_response(np.extract(np.less(omega, math.pi / item.dt), omega) if is_cut else omega)
        if not isinstance(item, DelayResponse):
            return item
        return ct.FrequencyResponseData(item, sysname=item.sysname, title=item.title, plot_phase=item.plot_phase)

    return [response(item) for item in items]


def _phase(item: Any, response: Any) -> Array | None:
    source = _delayed_source(item)
    return Bode(source._form).phase(response.omega) if source else None


def _margins(item: Any) -> tuple[float, float, float, float, bool]:
    """The gain and phase margins, their frequencies, and whether the closed loop is known not to be stable."""
    if not item.issiso():
        raise NotImplementedError("Margins need one input and one output. Pick them with system[output, input].")
    if not (source := _delayed_source(item)):
        is_unstable = isinstance(item, _RATIONAL) and not Poles(from_control(ct.feedback(item))).settles
        return (*ct.margin(item), is_unstable)
    found = margins_of(source._parts)
    crossovers = (math.nan if at is None else at for at in (found.phase_crossover, found.gain_crossover))
    return found.gain, found.phase, next(crossovers), next(crossovers), not found.stable


def _nyquist(
    system: Any,
    omega: Any,
    limits: Any,
    number: int | None,
    return_contour: bool,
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
    parts = system._parts if _is_delayed(system) else from_control(system)
    radius = None if indent_radius is None else _checks.number("indent_radius", indent_radius, above=0)
    points = _checks.count("indent_points", indent_points or ct.config.defaults["nyquist.indent_points"], at_least=3)
    contour = Contour(parts, _SIDES[direction], radius, points)

    omega, limits = _asked_for(omega, limits)
    is_free = omega is None and number is None
    if omega is None and number is not None:
        omega = np.geomspace(*(contour.frequencies[[1, -1]] if limits is None else limits), number)
        omega[0] *= limits is not None
    elif omega is None:
        omega = contour.frequencies if limits is None else contour.between(*limits)
    s = 1j * omega if direction == "none" else contour.through(omega, is_free)
    curve = np.exp(s * parts.period) if parts.period else s, contour.response(s), system.dt, system.name, return_contour
    try:
        return ct.NyquistResponseData(contour.count(), *curve)
    except ValueError as reason:
        return UncountedResponse(f"The encirclements of {system.name} can't be counted. {reason}", *curve)


def _rational_nyquist(system: Any, return_contour: bool) -> Any:
    """A second opinion on python-control's count, or None where only python-control takes the system."""
    try:
        return _nyquist(system, None, None, None, return_contour) if isinstance(system, _RATIONAL) else None
    except ValueError:  # it is improper, or closing its loop has no solution
        return None


def _roots(item: Any) -> Any:
    if not _is_delayed(item):
        return ct.pole_zero_map(item) if isinstance(item, _RATIONAL) else item
    return ct.PoleZeroData(item.poles(), item.zeros() if item.issiso() else np.zeros(0), dt=0, sysname=item.name)
