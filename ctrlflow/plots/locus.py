"""The figure of a root locus."""

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from . import style
from .loops import CIRCLE

_LABELLED = 5  # crossings that the legend names


def locus_plot(
    paths: Array,
    values: Array,
    crossings: Sequence[tuple[complex, float]],
    label: str,
    is_sampled: bool,
    subject: object,
    ax: Any,
) -> ct.ControlPlot:
    ax, name = style.axes(ax, height=5.2), style.plain(label)
    ax.plot(paths.real, paths.imag, color=style.BLUE, linewidth=1.3)
    ax.plot([], [], color=style.BLUE, label="branches")
    ax.plot(paths[0].real, paths[0].imag, "x", color="black", markersize=8, label=f"start: {values[0]:.4g}")
    ax.plot(paths[-1].real, paths[-1].imag, "o", color="black", mfc="white", label=f"end: {values[-1]:.4g}")
    for (place, value), marker in zip(crossings, "sD^vP" + "." * len(crossings)):
        text = f"crosses at {value:.4g}" if marker != "." else None
        ax.plot([place.real] * 2, [place.imag, -place.imag], marker, color=style.RED, label=text, zorder=4)
    limit: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "label": "stability limit"}
    if is_sampled:
        ax.plot(CIRCLE.real, CIRCLE.imag, **limit)
        ax.set(xlabel="real part of z", ylabel="imaginary part of z", aspect="equal")
    else:
        ax.axvline(0, **limit)
        ax.set(xlabel="growth rate (1/s)", ylabel="frequency (rad/s)")
        _frame(ax, paths, [place for place, _ in crossings[:_LABELLED]])
    ax.set_title(f"The poles as {name} varies")
    return style.finish(ax, subject)


def _frame(ax: Any, paths: Array, crossings: list[complex]) -> None:
    """Round the slowest poles. Fast ones far to the left would squeeze those onto the axis."""
    present = np.isfinite(paths).any(1)
    if not present.any():
        return
    rows = np.where(np.isfinite(paths), paths, -np.inf)[present]
    leading = np.append(rows[np.arange(len(rows)), rows.real.argmax(1)], crossings)
    near = paths[abs(paths) <= 4 * abs(leading).max()]
    size = max(float(abs(near).max()), 1e-9)
    height = max(abs(near.imag).max(), size / 4) * 1.1
    ax.set(xlim=(near.real.min() - 0.08 * size, max(near.real.max(), 0) + 0.08 * size), ylim=(-height, height))
