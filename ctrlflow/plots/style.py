"""What every figure shares. Colour never carries meaning alone: line styles and hatches repeat it."""

from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np

# Okabe and Ito's palette, which stays distinct without full colour vision.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
# Places for a legend that hide no line.
BESIDE: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
BELOW: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 2, "frameon": False}


def axes(ax: Any, rows: int = 1, height: float | None = None, share_x: bool = True) -> Any:
    """The given axes, or new ones: one Axes, or an array of `rows`."""
    if ax is None:
        size = (7.5, height or 2.2 + 2 * rows)
        return plt.subplots(rows, 1, sharex=share_x, figsize=size, layout="compressed")[1]
    given = np.ravel(ax)
    if len(given) != rows:
        raise ValueError(f"ax holds {len(given)} axes, but this plot has {rows} panels. Pass {rows}, or None.")
    return given[0] if rows == 1 else given


def finish(ax: Any) -> ct.ControlPlot:
    """Wrap drawn axes as python-control does."""
    panels = np.array(np.ravel(ax), dtype=object).reshape(-1, 1)
    lines = np.empty(panels.shape, dtype=object)
    for i, panel in enumerate(panels[:, 0]):
        lines[i, 0] = list(panel.lines)
    legends = np.array([[panel.get_legend()] for panel in panels[:, 0]], dtype=object)
    return ct.ControlPlot(lines, panels, panels[0, 0].figure, legend=legends)


def plain(text: object) -> str:
    """A user's text as a label: matplotlib would read $…$ as mathematics, and hide a leading underscore."""
    label = str(text).replace("$", r"\$")
    return " " + label if label.startswith("_") else label
