"""Figures for simulated and measured runs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.collections import LineCollection

from .._checks import Array
from . import style

MAX_LINES = 200  # more vehicles than this are thinned
MAX_SEGMENTS = 150_000
CRASH: dict[str, Any] = {"marker": "X", "color": "black", "mec": "white", "ms": 10, "ls": "none", "zorder": 5}


def traces_plot(
    time: Array,
    series: Mapping[str, Array],
    names: Sequence[str],
    newcomers: int,
    crashes: Sequence[float],
    title: str,
    ax: Any,
) -> ct.ControlPlot:
    """`series` has a panel's label for each array, and the gaps second."""
    panels, total = style.axes(ax, len(series)), len(names)
    named = np.arange(total)
    if total > 6:
        named = np.append(np.linspace(0, total - 1 - newcomers, 3).round().astype(int), named[total - newcomers :][:3])
    others = np.setdiff1d(np.arange(0, total, math.ceil(total / MAX_LINES)), named)
    for panel, (label, values) in zip(panels, series.items()):
        for k, row in enumerate(others):
            panel.plot(time, values[row], color="0.8", linewidth=0.5, label=None if k else "others")
        for row, colour, dashes in zip(named.tolist(), style.COLOURS, style.DASHES):
            panel.plot(time, values[row], color=colour, ls=dashes, linewidth=1.2, label=style.plain(names[row]))
        panel.set(ylabel=label, xlim=time[[0, -1]])
        panel.ticklabel_format(useOffset=False)
    keys = panels[0].get_legend_handles_labels()[0]
    if crashes:
        panels[1].axhline(0, color="black", linewidth=0.8)
        keys += panels[1].plot(crashes, np.zeros(len(crashes)), label="collision", **CRASH)
    panels[0].set_title(title)
    panels[0].legend(handles=keys, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    panels[-1].set_xlabel("time (s)")
    return style.finish(panels)


def spacetime_plot(
    time: Array, position: Array, speed: Array, length: float | None, title: str, ax: Any, crashes: Any = ()
) -> ct.ControlPlot:
    ax = style.axes(ax, height=4.8)
    rows = slice(None, None, math.ceil(len(speed) / MAX_LINES))
    cols = slice(None, None, math.ceil(speed[rows].size / MAX_SEGMENTS))
    position, speed = position[rows, cols], speed[rows, cols]
    place = position % length if length else position
    points = np.stack(np.broadcast_arrays(time[cols], place), -1)
    keep = np.isfinite(place[:, 1:] + place[:, :-1] + speed[:, 1:])
    if length:
        keep &= abs(np.diff(place)) < length / 2
    segments: Any = np.stack([points[:, :-1], points[:, 1:]], 2)[keep]
    width = float(np.clip(40 / len(speed), 0.6, 1.6))
    lines = LineCollection(segments, array=speed[:, 1:][keep], linewidths=width, capstyle="round", rasterized=True)
    ax.add_collection(lines)
    ax.autoscale()
    if len(crashes):
        when, where = np.transpose(crashes)
        ax.plot(when, where % length if length else where, label="collision", **CRASH)
        ax.legend(loc="upper left")
    ax.figure.colorbar(lines, ax=ax, label="speed (m/s)").formatter.set_useOffset(False)
    ax.set(xlim=time[[0, -1]], xlabel="time (s)", ylabel="position (m)", title=title)
    if length:
        ax.set(ylim=(0, length), ylabel="position round the ring (m)")
    return style.finish(ax)
