"""Figures for the flow round a ring."""

from itertools import cycle
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from . import style

FLOW_LABEL = "flow (veh/s)"


def diagram_plot(
    density: Array,
    flow: Array,
    estimate: Array,
    unstable: Array,
    collided: Array,
    theory: tuple[Array, Array, str],
    title: str,
    subject: object,
    ax: Any,
) -> ct.ControlPlot:
    ax = style.axes(ax)
    ax.plot(*theory[:2], color="black", linewidth=1, label=theory[2])
    if unstable.any():
        ax.plot(density[unstable], estimate[unstable], "x", color=style.RED, ms=7, label=f"{theory[2]} is unstable")
    ax.plot(density, flow, "o", color=style.BLUE, mfc="none", ms=5, label="simulation")
    _mark_collisions(ax, density[collided], flow[collided])
    ax.update_datalim([(density.min(), 0)])
    ax.autoscale_view()
    ax.set(xlabel="density (veh/m)", ylabel=FLOW_LABEL, title=title)
    return style.finish(ax, subject)


def delay_plot(
    delay: Array,
    density: Array,
    flow: Array,
    estimate: Array,
    collided: Array,
    theory: str,
    title: str,
    subject: object,
    ax: Any,
) -> ct.ControlPlot:
    ax, order = style.axes(ax), np.argsort(delay)
    for k, (value, colour, marker) in enumerate(zip(density, cycle(style.COLOURS), cycle(style.MARKERS))):
        look = {"color": colour, "marker": marker, "linewidth": 1}
        ax.plot(delay[order], flow[order, k], ms=3, label=f"{value:g} veh/m", **look)
        ax.plot(delay[order], estimate[order, k], ls="--", ms=5, mfc="white", markevery=[-1], **look)
    ax.plot([], [], color="black", ls="--", linewidth=1, label=theory)
    _mark_collisions(ax, delay[np.nonzero(collided)[0]], flow[collided])
    ax.set(xlabel="delay (s)", ylabel=FLOW_LABEL, title=title)
    return style.finish(ax, subject)


def _mark_collisions(ax: Any, x: Array, flow: Array) -> None:
    if len(x):
        ax.plot(x, flow, "|", color="black", ms=9, mew=0.7, label="with collisions")
