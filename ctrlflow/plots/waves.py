"""Figures for waves: their fronts in a run, where they grow, and at which gaps they last."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from . import style
from .trajectories import draw_spacetime

Spans = Sequence[tuple[float, float]]


def fronts_plot(
    time: Array,
    position: Array,
    speed: Array,
    length: float | None,
    fronts: Array,
    road_speed: float,
    subject: object,
    ax: Any,
) -> ct.ControlPlot:
    """`fronts` has rows of a time and a position."""
    ax = style.axes(ax, height=5.2)
    draw_spacetime(time, position, speed, length, ax)
    limits = ax.get_ylim()
    when, where = fronts.T
    if when.size:
        middle = np.argsort(when)[len(when) // 2]
        path = where[middle] + road_speed * (time - when[middle])
        if length:
            where, path = where % length, path % length
            path[1:][abs(np.diff(path)) > length / 2] = np.nan
        ax.plot(time, path, color=style.RED, linewidth=2, label=f"measured speed, {3.6 * road_speed:.4g} km/h")
        look: dict[str, Any] = {"color": "white", "mec": "black", "ms": 3.5, "mew": 0.6}
        ax.plot(when, where, "o", label="a vehicle slows down", **look)
    ax.set(ylim=limits, title="Waves on the road")
    return style.finish(ax, subject)


def spread_plot(
    road: Array, growth: Array, edges: Sequence[float], title: str, subject: object, ax: Any
) -> ct.ControlPlot:
    ax = style.axes(ax, height=4.6)
    ax.plot(road, growth, color=style.BLUE, label="growth rate")
    if edges:
        label = f"grows, from {edges[0]:.3g} to {edges[1]:.3g} m/s"
        ax.fill_between(road, growth.clip(0), facecolor="none", edgecolor=style.RED, hatch="///", lw=0, label=label)
    ax.axhline(0, color="black", linewidth=0.8)
    ax.axvline(0, color="black", linestyle=":", linewidth=1, label="a fixed place")
    height = growth.max() if edges else abs(growth).max() / 4
    ax.set(xlim=road[[0, -1]], ylim=(max(growth.min(), -3 * height) - 0.1 * height, 1.3 * height), title=title)
    ax.set(xlabel="the observer's speed on the road (m/s)", ylabel="growth rate (1/s)")
    return style.finish(ax, subject)


def jams_plot(
    gaps: Array, speeds: Array, swings: Array, unstable: Spans, jams: Spans, title: str, subject: object, ax: Any
) -> ct.ControlPlot:
    ax = style.axes(ax, height=4.8)
    breaks, holds = (sum(((gaps >= a) & (gaps <= b) for a, b in own), 0 * gaps) > 0 for own in (unstable, jams))
    ax.plot(gaps, np.where(breaks, np.nan, speeds), color=style.BLUE, label="uniform flow, stable")
    if unstable:
        ax.plot(gaps, np.where(breaks, speeds, np.nan), "--", color=style.BLUE, label="uniform flow, unstable")
    if len(swings):
        ax.plot(swings[:, 0], swings[:, 2], "^", color=style.RED, ms=5, label="fastest vehicle in a jam")
        ax.plot(swings[:, 0], swings[:, 1], "v", color="black", ms=5, label="slowest vehicle in a jam")
    if (both := holds & ~breaks).any():
        look: dict[str, Any] = {"facecolor": "0.93", "edgecolor": "0.7", "hatch": "//", "lw": 0, "zorder": 0}
        ax.fill_between(gaps, 0, 1, where=both, transform=ax.get_xaxis_transform(), label="either can last", **look)
    ax.set(xlim=gaps[[0, -1]], xlabel="mean gap (m)", ylabel="speed (m/s)", title=title)
    return style.finish(ax, subject)
