"""Figures for measured gains, fits and assessments."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import LogLocator, NullFormatter

from .._checks import Array
from . import style

MAX_PANELS = 60
_GAIN, _FREQUENCY = "speed gain (m/s per m/s)", "frequency (rad/s)"
_OMEGA_SHOWN = 0.04, 4.0
_MOST_NAMES = 36
_VERDICTS = {
    "amplifies": {"marker": ">", "color": style.RED},
    "damps": {"marker": "<", "color": style.BLUE},
    "undetermined": {"marker": "o", "color": "0.3", "markerfacecolor": "white"},
}


def _frequency_axis(ax: Any, low: float, high: float) -> None:
    ax.set(xscale="log", xlim=(low, high))
    ax.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter=NullFormatter())


def _measured(ax: Any, measured: Any, top: float = 0.0) -> None:
    """`measured` has the arrays of a `MeasuredGain`."""
    omega, gain, trusted = measured.omega, measured.gain, measured.trusted
    ax.errorbar(
        omega[trusted], gain[trusted], ((gain - measured.low)[trusted], (measured.high - gain)[trusted]),
        fmt="o", ms=3.5, color=style.BLUE, elinewidth=1, label="measured, with 95% band",
    )  # fmt: skip
    ax.plot(omega[~trusted], gain[~trusted], "x", ms=3, color="0.65", label="not trusted", zorder=1)
    ax.axhline(1, color="black", linestyle=":", linewidth=1, label="limit of 1")
    most = max(gain[trusted].max(initial=1.2), 1.2)
    ax.set_ylim(0, 1.1 * min(max(measured.high[trusted].max(initial=most), top), 1.6 * most))


def measured_plot(measured: Any, coherent: float, title: str, ax: Any) -> ct.ControlPlot:
    upper, lower = panels = style.axes(ax, 2, 5.4)
    _measured(upper, measured)
    upper.set(ylabel=_GAIN, title=style.plain(title))
    lower.plot(measured.omega, measured.coherence, color=style.BLUE)
    lower.axhline(coherent, color="black", linestyle="--", linewidth=1, label="least trusted coherence")
    lower.set(xlabel=_FREQUENCY, ylabel="coherence (0 to 1)", ylim=(0, 1.05))
    for panel in panels:
        _frequency_axis(panel, 0.8 * measured.omega[0], 1.1 * measured.omega[-1])
    return style.finish(panels)


def fit_plot(curves: Array, title: str, ax: Any) -> ct.ControlPlot:
    """`curves` are the time, the speed ahead, the recorded speed and gap, and the fitted ones."""
    return _overlay(curves, ("vehicle ahead", "speed (m/s)", "gap (m)"), {"linewidth": 1.4}, title, ax)


def drivetrain_plot(curves: Array, title: str, ax: Any) -> ct.ControlPlot:
    """`curves` are the time, the command, the recorded speed and acceleration, and the fitted ones."""
    labels = "command", "acceleration (m/s²)", "speed (m/s)"
    # An accelerometer's noise would hide the model.
    return _overlay(curves[[0, 1, 3, 2, 5, 4]], labels, {"linewidth": 1.8, "alpha": 0.45}, title, ax)


def _overlay(curves: Array, labels: Sequence[str], look: Mapping[str, float], title: str, ax: Any) -> ct.ControlPlot:
    time, given = curves[:2]
    panels = style.axes(ax, 2, 5.4)
    panels[0].plot(time, given, color="0.6", linewidth=0.8, label=labels[0])
    for panel, seen, fitted, label in zip(panels, curves[2:4], curves[4:], labels[1:]):
        panel.plot(time, seen, color=style.BLUE, label="recorded", **look)
        panel.plot(time, fitted, "--", color=style.RED, linewidth=1.1, label="fitted")
        panel.set(ylabel=label, xlim=time[[0, -1]])
        panel.ticklabel_format(useOffset=False)
    panels[0].set_title(style.plain(title))
    panels[1].set_xlabel("time (s)")
    return style.finish(panels)


def _verdict(ax: Any, title: str, measured: Any, omega: Array, fitted: Array, is_good: bool) -> None:
    if measured is None:
        ax.text(0.5, 0.5, "no gain measured", transform=ax.transAxes, ha="center", color="0.4")
        ax.set_ylim(0, 1.3)
    else:
        _measured(ax, measured, np.nan_to_num(fitted).max())
        look = {"ls": "-", "label": "fitted"} if is_good else {"ls": "--", "label": "fitted, not reliable"}
        ax.plot(omega, fitted, color=style.RED, linewidth=1.3, **look)
    _frequency_axis(ax, *_OMEGA_SHOWN)
    ax.set_title(style.plain(title))


def verdicts_plot(followers: Sequence[tuple[Any, ...]], ax: Any) -> ct.ControlPlot:
    count = len(followers)
    if count > MAX_PANELS:
        raise ValueError(f"{count} followers are over a figure's limit of {MAX_PANELS}. Plot some of .gains instead.")
    if ax is None:
        columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
        rows = math.ceil(count / columns)
        figure = plt.figure(figsize=(max(7.5, 3 * columns), 1.3 + 2.5 * rows), layout="constrained")
        panels = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    else:
        panels, columns = list(np.ravel(style.axes(ax, count))), 1
    for i, (panel, follower) in enumerate(zip(panels, followers)):
        _verdict(panel, *follower)
        panel.set(xlabel=_FREQUENCY, ylabel=None if i % columns else _GAIN)
    return style.finish(panels)


def swings_height(cars: int) -> float:
    """In inches."""
    return 1.5 + 0.28 * min(cars, _MOST_NAMES)


def swings_plot(
    names: Sequence[str], ranges: Array, ratios: Mapping[int, tuple[str, float, float, float]], ax: Any
) -> ct.ControlPlot:
    """`ratios` has each follower's verdict, and its swing ratio with that one's interval."""
    if ax is None:
        _, panels = plt.subplots(1, 2, figsize=(7.5, swings_height(len(names))), layout="constrained")
    else:
        panels = style.axes(ax, 2)
    left, right = panels
    rows, named = np.arange(len(names)), slice(None, None, math.ceil(len(names) / _MOST_NAMES))
    left.barh(rows, ranges[:, 1] - ranges[:, 0], 0.5, ranges[:, 0], color="0.6")
    left.use_sticky_edges = False
    left.set(xlabel="speed range\n(m/s)", yticks=rows[named], yticklabels=map(style.plain, names[named]))
    right.axvline(1, color="black", linestyle=":", linewidth=1, label="no growth")
    for verdict, look in _VERDICTS.items():
        if found := [(row, *rest) for row, (own, *rest) in ratios.items() if own == verdict and np.isfinite(rest[0])]:
            at, ratio, low, high = np.transpose(found)
            right.errorbar(ratio, at, xerr=(ratio - low, high - ratio), ls="none", capsize=2, label=verdict, **look)
    low, high = right.get_xlim()
    right.set(xlim=(min(low, 0.9), max(high, 1.1)), yticks=rows[named], yticklabels=[])
    right.set_xlabel("swing ratio, with 95%\n(m/s per m/s)")
    for panel in panels:
        panel.set_ylim(len(names) - 0.5, -0.5)
        panel.grid(axis="y", color="0.92")
        panel.set_axisbelow(True)
    return style.finish(panels)
