"""Figures for a run of the freeway."""

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from . import style

MAX_COLUMNS = 2000  # more steps than this are averaged in blocks
# Both run evenly in lightness, and show a jam as dark.
SCALES = {"density": ("density (veh/km)", "magma_r"), "speed": ("speed (km/h)", "viridis")}


def run_plot(
    time: Array,
    edges: Array,
    fields: Mapping[str, tuple[Array, float]],
    queues: Mapping[str, Array],
    limit_time: float | None,
    title: str,
    ax: Any,
) -> ct.ControlPlot:
    """`fields` holds the density and the speed, each with the top of its colour scale."""
    panels = style.axes(ax, 3, height=7)
    starts = np.arange(0, len(time), -(-len(time) // MAX_COLUMNS))
    bounds = np.append(starts, len(time))
    for panel, (name, (values, top)) in zip(panels, fields.items()):
        label, colours = SCALES[name]
        means = np.add.reduceat(values, starts, axis=1) / np.diff(bounds)
        image = panel.pcolorfast((bounds - 0.5) * time[1], edges, means, cmap=colours, vmin=0, vmax=top)
        panel.figure.colorbar(image, ax=panel, label=label, aspect=12)
        panel.set(xlim=time[[0, -1]], ylabel="position (km)")
    panels[0].set_title(title)
    for (label, queue), colour, dashes in zip(queues.items(), style.COLOURS, style.DASHES):
        panels[2].plot(time, queue, color=colour, ls=dashes, label=label)
    if limit_time is not None:
        panels[2].axvline(limit_time, color="0.4", linewidth=0.8, marker="v", label="first limit")
    top = max(1.0, *(queue.max() for queue in queues.values()))
    panels[2].set(xlim=time[[0, -1]], ylim=(-0.04 * top, 1.1 * top), xlabel="time (h)", ylabel="queue (vehicles)")
    panels[2].legend(loc="best")
    return style.finish(panels)
