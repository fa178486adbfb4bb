"""Figures for simulated and measured runs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.collections import LineCollection

from .._checks import Array
from . import style
from .layers import HIDDEN, Layer

MAX_LINES = 200  # more vehicles than this are thinned
MAX_SEGMENTS = 150_000
CRASH: dict[str, Any] = {"marker": "X", "color": "black", "mec": "white", "ms": 8, "ls": "none", "zorder": 5}


def traces_plot(
    run: Any, series: Mapping[str, Array], closest: tuple[float, float] | None, title: str, ax: Any, label: object
) -> ct.ControlPlot:
    """`series` has a panel's label for each array, and the gaps second. `closest` is a near miss's time and gap.

    Among other runs, each has one look. Its last follower is bold, and the other vehicles are faint.
    """
    panels, time, total = style.axes(ax, len(series)), run.time, len(run.names)
    layer, first = Layer(panels, label, run._subject, title), total - len(run.cut_ins)
    named = np.arange(total)
    if total > 6:
        named = np.append(np.linspace(0, first - 1, 3).round().astype(int), named[first:][:3])
    others = np.setdiff1d(np.arange(0, total, math.ceil(total / MAX_LINES)), named)
    faint = layer.look | {"linewidth": 0.6, "alpha": 0.4 if total <= 6 else 0.2, "label": "_faint"}
    for panel, (axis, values) in zip(panels, series.items()):
        for row in others:
            layer.when_shared(*panel.plot(time, values[row], color="0.8", linewidth=0.5, label="others"), **faint)
        for row, colour, dashes in zip(named.tolist(), style.COLOURS, style.DASHES):
            name = style.plain(run.names[row])
            (line,) = panel.plot(time, values[row], color=colour, ls=dashes, linewidth=1.2, label=name)
            bold = layer.look | {"linewidth": 1.6, "zorder": 3, "label": "_bold"}
            layer.when_shared(line, **bold if row == first - 1 else faint)
            if row == first - 1 and panel is panels[0]:
                layer.key = line
        panel.set_ylabel(axis)
        layer.show(panel, xlim=time[[0, -1]])
        panel.ticklabel_format(useOffset=False)
    if total > 1:
        key = panels[0].plot([], [], color="0.6", linewidth=0.6, **HIDDEN)
        layer.when_shared(*key, visible=True, label="all but the last follower")
    _gap_marks(layer, panels[1], run, closest)
    panels[-1].set_xlabel("time (s)")
    return layer.finish(plain_if_labelled=True)


def _gap_marks(layer: Layer, ax: Any, run: Any, closest: tuple[float, float] | None) -> None:
    if crashes := [incident.time for incident in run.collisions]:
        ax.axhline(0, color="black", linewidth=0.8)
        layer.mark(ax, crashes, np.zeros(len(crashes)), "collision", "collision", **CRASH)
    elif closest:
        look = CRASH | {"marker": "v", "ms": 7}
        layer.mark(ax, *closest, f"closest: {closest[1]:.3g} m", "closest", **look)
    # A newcomer that holds its speed falls ever further back, and its gap would flatten the near miss.
    first = len(run.gap) - len(run.cut_ins)
    gaps = np.append(run.gap[:first], np.fmin.reduce(run.gap[first:], axis=1))
    if (gaps := gaps[np.isfinite(gaps)]).size:
        low, high = min(gaps.min(), 0) if run.cut_ins else gaps.min(), gaps.max()
        room = 0.06 * (high - low) or 1.0
        layer.show(ax, ylim=(low - room, high + room))


def spacetime_plot(run: Any, crashes: Sequence[tuple[float, float]], ax: Any, label: object) -> ct.ControlPlot:
    """`crashes` has the time and the position of each. Among other runs, a look takes the place of the speeds."""
    ax = style.axes(ax, height=5.2)
    layer = Layer(ax, label, run._subject, run._title())
    lines = draw_spacetime(run.time, run.position, run.speed, run.length, ax)
    rows = run.position[:: math.ceil(len(run.position) / MAX_LINES)]
    place = rows % run.length if run.length else rows.copy()
    place[:, 1:][abs(np.diff(place)) > (run.length or math.inf) / 2] = np.nan
    place = np.pad(place, ((0, 0), (0, 1)), constant_values=np.nan)  # one line for all, with breaks between
    time = np.resize(np.append(run.time, np.nan), place.size)
    (layer.key,) = ax.plot(time, place.ravel(), linewidth=0.8, **layer.look | HIDDEN)
    layer.when_shared(lines, lines.colorbar.ax, **HIDDEN)
    layer.when_shared(layer.key, visible=True)
    if len(crashes):
        when, where = np.transpose(crashes)
        layer.mark(ax, when, where % run.length if run.length else where, "collision", "collision", **CRASH)
    layer.show(ax, xlim=run.time[[0, -1]], **{"ylim": (0, run.length)} if run.length else {})
    return layer.finish(plain_if_labelled=True)


def draw_spacetime(time: Array, position: Array, speed: Array, length: float | None, ax: Any) -> Any:
    """Returns the lines, which are coloured by their speeds."""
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
    style.colour_bar(ax, lines, "speed (m/s)").formatter.set_useOffset(False)
    ax.set(xlim=time[[0, -1]], xlabel="time (s)", ylabel="position (m)")
    if length:
        ax.set(ylim=(0, length), ylabel="position round the ring (m)")
    return lines
