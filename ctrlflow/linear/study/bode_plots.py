"""Bode and Nichols plots."""

from __future__ import annotations

import math
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._display import warn_user
from ...plots import delayed
from .. import foreign_calls
from ..bode import Bode
from ..margins import margins_of
from .arguments import asked_for, checked_limits, is_delayed, listed, matrices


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

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        # python-control's plots ask for the type of what they draw, and then unwrap its phase from the samples alone.
        if foreign_calls.is_called_by("bode_plot", "nichols_plot"):
            steps = np.diff(Bode(self.system._form).phase(self.omega))
            if not (abs(steps) < math.pi).all():
                foreign_calls.advise(None)
        return type(self)


def delayed_source(item: Any) -> Any:
    """The delay system that this is, or is the response of. Otherwise None."""
    return item if is_delayed(item) else item.system if isinstance(item, DelayResponse) else None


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
    items = listed(data)
    if not any(map(delayed_source, items)):
        return ct.bode_plot(data, omega, *fmt, omega_limits=omega_limits, omega_num=omega_num, **options)

    unit = 2 * math.pi if delayed.setting(options, "Hz") else 1
    limits = None if omega_limits is None else unit * checked_limits(omega_limits)
    responses = _frequency_responses(items, omega, limits, omega_num)
    phases = [_shifted(_phase(item, response), options) for item, response in zip(items, responses)]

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
        if options.get("ax") is None:
            delayed.fit(plot)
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
    items, limits, number = listed(data), options.pop("omega_limits", None), options.pop("omega_num", None)
    if not any(map(delayed_source, items)) and limits is None and number is None:
        return ct.nichols_plot(data, omega, *fmt, **options)

    responses, grid = _frequency_responses(items, omega, limits, number), options.pop("grid", None)
    plot = ct.nichols_plot(responses, None, *fmt, grid=False, **options)
    phases = [_phase(item, response) for item, response in zip(items, responses)]
    is_default = omega is None and limits is None and not any(isinstance(item, DelayResponse) for item in items)
    delayed.set_nichols_phases(plot, phases, ct.config.defaults["nichols.grid"] if grid is None else grid, is_default)
    return plot


def _frequency_responses(items: list[Any], omega: Any, limits: Any, number: int | None) -> list[Any]:
    """Of systems, at frequencies that they share. Responses stay as they are. All are of python-control's own type."""
    systems = [item for item in items if not isinstance(item, ct.FrequencyResponseData)]
    if not systems and (omega is not None or number is not None):
        warn_user("Responses are drawn at their own frequencies. Leave out omega and omega_num, or pass the systems.")
    omega, limits = asked_for(omega, limits)
    is_default = omega is None and limits is None
    if omega is None and systems:
        late = [Bode(item._form) for item in systems if is_delayed(item)]
        if limits is None:
            ends = np.array([own.limits for own in late] or [ct.frequency_response(systems)[0].omega[[0, -1]]])
            # A rational system may lower the start. To raise the end would flatten all of the phase but the delay's.
            lows = [ct.frequency_response(item).omega[0] for item in systems if not is_delayed(item)]
            limits = np.array([min([*ends[:, 0], *lows]), ends[:, 1].max()])
        low, high = limits
        if number is None and late:
            omega = np.unique(np.concatenate([own.between(low, high) for own in late]))
        else:
            number = ct.config.defaults["freqplot.number_of_samples"] if number is None else number
            omega = np.geomspace(low, high, _checks.count("omega_num", number))

    def response(item: Any) -> Any:
        if not isinstance(item, ct.FrequencyResponseData):
            is_cut = is_default and item.isdtime(strict=True)
            item = item.frequency_response(np.extract(np.less(omega, math.pi / item.dt), omega) if is_cut else omega)
        if not isinstance(item, DelayResponse):
            return item
        return ct.FrequencyResponseData(item, sysname=item.sysname, title=item.title, plot_phase=item.plot_phase)

    return [response(item) for item in items]


def _phase(item: Any, response: Any) -> Array | None:
    source = delayed_source(item)
    return Bode(source._form).phase(response.omega) if source else None


def _shifted(phase: Array | None, options: dict[str, Any]) -> Array | None:
    """By the whole turns that `initial_phase` and `wrap_phase` ask for. None where python-control's own is right."""
    wrap, start = (delayed.setting(options, name) for name in ("wrap_phase", "initial_phase"))
    if phase is None or wrap is True:
        return None
    turn = 360 if delayed.setting(options, "deg") else math.tau
    turns = phase / math.tau
    if start is not None:
        turns -= np.rint(turns[..., :1] - _checks.number("initial_phase", start) / turn)
    if wrap is not False:
        turns += np.ceil(_checks.number("wrap_phase", wrap) / turn - turns).clip(min=0)
    return math.tau * turns


def _margins(item: Any) -> tuple[float, float, float, float, bool]:
    """The gain and phase margins, their frequencies, and whether the closed loop is known not to be stable."""
    if not item.issiso():
        raise NotImplementedError("Margins need one input and one output. Pick them with system[output, input].")
    source = delayed_source(item) or item
    if isinstance(source, ct.FrequencyResponseData):
        gain, phase, phase_crossover, gain_crossover = ct.margin(source)
        return gain, phase, phase_crossover, gain_crossover, False
    found = margins_of(matrices(source))
    crossovers = (math.nan if at is None else at for at in (found.phase_crossover, found.gain_crossover))
    return found.gain, found.phase, next(crossovers), next(crossovers), not found.stable
