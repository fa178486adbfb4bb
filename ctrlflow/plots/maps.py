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
Edge = Mapping[tuple[int, int], tuple[float, float]]

# Nested regions darken inwards and differ in their edges, so that they read in grey too.
_LOOKS: dict[str, tuple[Any, str, Any, str | None]] = {
    "plant": ("#e3eff7", "0.35", ":", None),
    "ring": ("#a9d1ec", style.BLUE, "--", None),
    "string": ("#4f9fd0", "black", "-", None),
    "calm": ("none", style.RED, "-.", "//"),
    "invalid": ("0.88", "0.55", "-", "xx"),
    "unjudged": ("#fdf0c8", "#8a6500", "-", "oo"),
}
# Where no design is string stable, a blue fill would reassure.
_BARE = _LOOKS | {"plant": ("none", "0.35", ":", ".."), "ring": ("none", style.BLUE, "--", "\\\\")}
_LEVEL = 0.501  # over a half, so that cells which touch only at a corner aren't joined
MARK: dict[str, Any] = {
    "marker": "*",
    "markersize": 13,
    "markerfacecolor": "white",
    "markeredgecolor": "black",
    "linestyle": "",
}


def _looks(regions: Regions) -> dict[str, tuple[Any, str, Any, str | None]]:
    return _LOOKS if regions["string"][1].any() else _BARE


def heading(regions: Regions, usual: str) -> str:
    if regions["string"][1].any():
        return usual
    return f"No cell {'that was judged ' if regions['unjudged'][1].any() else ''}is string stable"


def draw_regions(
    ax: Any, axes: Sequence[Array], regions: Regions, edges: Mapping[str, Edge] | None = None
) -> list[Any]:
    """Fill and outline each region, and return what was drawn. Without `edges`, they run midway between cells."""
    (x, rows), (y, cols) = (_cells(values) for values in axes)
    drawn = []
    for kind, (_, cells) in regions.items():
        if not cells.any():
            continue
        face, edge, dashes, hatch = _looks(regions)[kind]
        field = cells[np.ix_(rows, cols)].T.astype(np.float32)
        own = [ax.contourf(x, y, field, levels=[_LEVEL, 1.5], colors=[face], hatches=[hatch])]
        own[0].set(edgecolor=(edge, 0.55), linewidth=0, gid=kind)
        if not cells.all():
            own.append(ax.contour(x, y, field, levels=[_LEVEL], colors=[edge], linestyles=[dashes], linewidths=1.2))
        for contours in own if edges else ():
            _move(contours.get_paths()[0].vertices, x, y, (edges or {})[kind])
        drawn += own
    return drawn


def _move(vertices: Array, x: Array, y: Array, edge: Edge) -> None:
    """Each vertex that lies midway between two cells goes to where the edge really is."""
    indices = [np.interp(own, axis, np.arange(len(axis))) for own, axis in zip(vertices.T, (x, y))]
    for vertex, (i, j) in zip(vertices, np.rint(2 * np.transpose(indices)).astype(int).tolist()):
        vertex[:] = edge.get((i, j), vertex)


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
        for face, edge, dashes, hatch in [_looks(regions)[kind]]
        if cells.any() or everything
    ]


def map_plot(
    axes: Sequence[Array],
    labels: Sequence[str],
    regions: Regions,
    edges: Mapping[str, Edge] | None,
    present: Sequence[float | None],
    subject: object,
    ax: Any,
) -> ct.ControlPlot:
    ax = style.axes(ax, height=5.6)
    draw_regions(ax, axes, regions, edges)
    handles = keys(regions)
    if not (regions["plant"][1] | regions["invalid"][1] | regions["unjudged"][1]).all():
        handles.insert(0, Patch(facecolor="white", edgecolor="0.6", label="unstable"))
    limits = [_cells(values)[0][[0, -1]] for values in axes]
    if all(value is not None and low <= value <= high for value, (low, high) in zip(present, limits)):
        ax.plot(*present, clip_on=False, zorder=5, **MARK)
        handles.append(Line2D([], [], label="present design", **MARK))
    ax.set(xlim=limits[0], ylim=limits[1], xlabel=style.plain(labels[0]), ylabel=style.plain(labels[1]))
    ax.set_title(heading(regions, ax.get_title()))
    rough = "" if edges is not None else "Edges are drawn midway between cells."
    return style.finish(ax, "\n".join(filter(None, [str(subject), rough])), handles)
