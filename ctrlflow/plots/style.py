"""What every figure shares. Colour never carries meaning alone: line styles and hatches repeat it."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from html import escape
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .layout import Sheet

# Okabe and Ito's palette, which stays distinct without full colour vision.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
MARKERS = "osD^vP"


def axes(ax: Any, rows: int = 1, height: float | None = None, share_x: bool = True) -> Any:
    """The given axes, or new ones: one Axes, or an array of `rows`."""
    if ax is None:
        size = (7.5, height or 2.8 + 1.8 * rows)
        return plt.subplots(rows, 1, sharex=share_x, figsize=size, layout="constrained")[1]
    given = np.ravel(ax)
    if not all(isinstance(own, Axes) for own in given):
        raise TypeError(f"ax={ax!r:.60} is no axes. To save a plot, call .plot().figure.savefig(name).")
    if len(given) != rows:
        raise ValueError(f"ax holds {len(given)} axes, but this plot has {rows} panels. Pass {rows}, or None.")
    return given[0] if rows == 1 else given


def colour_bar(ax: Any, drawn: Any, label: str, **options: Any) -> Any:
    """In an inset, which takes no room for good, and leaves panels above one another in line."""
    return ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.03, 1)), label=label, **options)


def finish(ax: Any, subject: object = "", first: Sequence[Any] = (), apart: bool = False) -> ct.ControlPlot:
    """Add the legend, headed by the `subject`, and wrap the drawn axes as python-control does.

    The handles in `first` lead the legend. With `apart`, each panel has a legend of its own.
    """
    panels = np.array(np.ravel(ax), dtype=object).reshape(-1, 1)
    for group in panels if apart else panels.T:
        entries: dict[str, Any] = {}
        for handle in [*first, *(own for panel in group for own in panel.get_legend_handles_labels()[0])]:
            entries.setdefault(handle.get_label(), handle)
        Sheet(list(group), entries, plain(subject) if group[-1] is panels[-1, 0] else "")
    lines = np.empty(panels.shape, dtype=object)
    for i, panel in enumerate(panels[:, 0]):
        lines[i, 0] = list(panel.lines)
    legends = np.array([[panel.get_legend()] for panel in panels[:, 0]], dtype=object)
    return ct.ControlPlot(lines, panels, panels[0, 0].figure, legend=legends)


def plain(text: object) -> str:
    """A user's text as a label: matplotlib would read $…$ as mathematics, and hide a leading underscore."""
    label = str(text).replace("$", r"\$")
    return " " + label if label.startswith("_") else label


def as_img(draw: Callable[[Any], Any], shape: tuple[int, int], size: tuple[float, float], description: str) -> str:
    """An HTML image that holds its own data. pyplot doesn't know the figure, so no window opens."""
    figure = Figure(figsize=size, layout="constrained")
    draw(figure.subplots(*shape, sharex="col"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page has the same name as text
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=130)
    data = base64.b64encode(buffer.getvalue()).decode()
    return f'<img alt="{escape(description)}" width="{round(100 * size[0])}" src="data:image/png;base64,{data}">'
