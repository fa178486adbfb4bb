"""Figures for stability maps."""

from collections.abc import Mapping, Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._checks import Array
from . import style

Regions = Mapping[str, tuple[str, Array]]

# Nested regions darken inwards and differ in their edges, so that they read in grey too.
_LOOKS: dict[str, tuple[Any, str, Any, str | None]] = {
    "plant": ("#e3eff7", "0.35", ":", None),
    "ring": ("#a9d1ec", style.BLUE, "--", None),
    "string": ("#4f9fd0", "black", "-", None),
    "calm": ("none", style.RED, "-.", "//"),
    "invalid": ("0.88", "0.55", "-", "xx"),
    "unjudged": ("#fdf0c8", "#8a6500", "-", "oo"),
}
MARK: dict[str, Any] = {
    "marker": "*",
    "markersize": 15,
    "markerfacecolor": "white",
    "markeredgecolor": "black",
    "linestyle": "",
}


def draw_regions(ax: Any, axes: Sequence[Array], regions: Regions) -> list[Any]:
    """Fill and outline each region, and return what was drawn."""
    (x, rows), (y, cols) = (_cells(values) for values in axes)
    drawn = []
    for kind, (_, cells) in regions.items():
        if not cells.any():
            continue
        face, edge, dashes, hatch = _LOOKS[kind]
        field = cells[np.ix_(rows, cols)].T.astype(np.float32)
        filled = ax.contourf(x, y, field, levels=[0.5, 1.5], colors=[face], hatches=[hatch])
        filled.set(edgecolor=(edge, 0.55), linewidth=0)
        drawn.append(filled)
        if not cells.all():
            drawn.append(ax.contour(x, y, field, levels=[0.5], colors=[edge], linestyles=[dashes], linewidths=1.2))
    return drawn


def _cells(values: Array) -> tuple[Array, Array]:
    """Increasing coordinates and the index of each. A single value becomes a narrow strip."""
    coordinates, index = np.unique(values, return_index=True)
    if len(coordinates) > 1:
        return coordinates, index
    return coordinates + np.array([-0.5, 0.5]) * (0.1 * abs(coordinates[0]) or 1), np.zeros(2, int)


def keys(regions: Regions, everything: bool = False) -> list[Any]:
    return [
        Patch(facecolor=face, edgecolor=edge, linestyle=dashes, hatch=hatch, label=label)
        for kind, (label, cells) in regions.items()
        for face, edge, dashes, hatch in [_LOOKS[kind]]
        if cells.any() or everything
    ]


def map_plot(
    axes: Sequence[Array], labels: Sequence[str], regions: Regions, present: Sequence[float | None], ax: Any
) -> ct.ControlPlot:
    ax = style.axes(ax, height=5.2)
    draw_regions(ax, axes, regions)
    handles = keys(regions)
    if not (regions["plant"][1] | regions["invalid"][1] | regions["unjudged"][1]).all():
        handles.insert(0, Patch(facecolor="white", edgecolor="0.6", label="unstable"))
    limits = [_cells(values)[0][[0, -1]] for values in axes]
    if all(value is not None and low <= value <= high for value, (low, high) in zip(present, limits)):
        ax.plot(*present, clip_on=False, zorder=5, **MARK)
        handles.append(Line2D([], [], label="present design", **MARK))
    ax.set(xlim=limits[0], ylim=limits[1], xlabel=style.plain(labels[0]), ylabel=style.plain(labels[1]))
    ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, frameon=False)
    return style.finish(ax)
