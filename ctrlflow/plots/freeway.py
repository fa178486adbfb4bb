"""Figures for a run of the freeway."""

import math
from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from . import style

# More than this are averaged in blocks, or the cells that fall between pixels would go unseen.
MAX_ROWS, MAX_COLUMNS = 120, 600
# Both run evenly in lightness, and show a jam as dark.
SCALES = {"density": ("density (veh/km)", "magma_r"), "speed": ("speed (km/h)", "viridis")}
DEVICES = {"meter_rate": ("rate (1 = open)", "meter"), "speed_limit": ("limit (km/h)", "sign")}
MAX_LINES = 4


def _blocks(count: int, most: int) -> Array:
    """The bounds of at most `most` blocks that cover `count` cells."""
    return np.append(np.arange(0, count, math.ceil(count / most)), count)


def run_plot(
    time: Array,
    edges: Array,
    fields: Mapping[str, tuple[Array, float]],
    queues: Mapping[str, Array],
    devices: Mapping[str, tuple[Mapping[int, Array], float]],
    limit_time: float | None,
    title: str,
    ax: Any,
) -> ct.ControlPlot:
    """`fields` holds the density and the speed, each with the top of its colour scale.

    `devices` holds what the meters and the signs did, by section, each with its value when idle.
    """
    devices = {name: device for name, device in devices.items() if device[0]}
    panels = style.axes(ax, 3 + len(devices), height=7 + len(devices))
    rows, columns = _blocks(len(edges) - 1, MAX_ROWS), _blocks(len(time), MAX_COLUMNS)
    for panel, (name, (values, top)) in zip(panels, fields.items()):
        label, colours = SCALES[name]
        means = np.add.reduceat(values, columns[:-1], axis=1) / np.diff(columns)
        means = np.add.reduceat(means * np.diff(edges)[:, None], rows[:-1]) / np.diff(edges[rows])[:, None]
        image = panel.pcolorfast((columns - 0.5) * time[1], edges[rows], means, cmap=colours, vmin=0, vmax=top)
        style.colour_bar(panel, image, label)
        panel.set(xlim=time[[0, -1]], ylabel="position (km)")
    panels[0].set_title(title)
    for (label, queue), colour, dashes in zip(queues.items(), style.COLOURS, style.DASHES):
        panels[2].plot(time, queue, color=colour, ls=dashes, label=label)
    if limit_time is not None:
        panels[2].axvline(limit_time, color="0.4", linewidth=0.8, marker="v", label="first limit")
    _label_lines(panels[2], time, max(1.0, *(queue.max() for queue in queues.values())), "queue (vehicles)")
    for panel, (name, (commands, idle)) in zip(panels[3:], devices.items()):
        _draw_commands(panel, time, commands, idle, *DEVICES[name])
    panels[-1].set_xlabel("time (h)")
    return style.finish(panels, apart=True)


def _draw_commands(panel: Any, time: Array, commands: Mapping[int, Array], idle: float, axis: str, noun: str) -> None:
    table = np.array([*commands.values()])
    lines = {f"{noun}, section {section}": values for section, values in commands.items()}
    if len(lines) > MAX_LINES:
        lines = {f"mean of {len(table)} {noun}s": table.mean(axis=0), "lowest": table.min(axis=0)}
    for (label, values), colour, dashes in zip(lines.items(), style.COLOURS, style.DASHES):
        panel.step(time, np.append(values, values[-1]), where="post", color=colour, ls=dashes, label=label)
    _label_lines(panel, time, max(idle, table.max()), axis)


def _label_lines(panel: Any, time: Array, top: float, axis: str) -> None:
    panel.set(xlim=time[[0, -1]], ylim=(-0.04 * top, 1.08 * top), ylabel=axis)
