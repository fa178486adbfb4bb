"""Fitting a figure's text to its size, from a screen down to a paper's column, and again whenever it is resized.

The legend goes under its panels, where it hides nothing, with the caption as its title.
"""

import re
import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine, TightLayoutEngine
from matplotlib.textpath import text_to_path
from matplotlib.transforms import blended_transform_factory, offset_copy

_NARROW = 265  # points of width, under which the text takes a paper's sizes
_PAPER = {"axes.titlesize": 8, "axes.labelsize": 7.5, "xtick.labelsize": 7, "legend.fontsize": 7}
_RC: Any = mpl.rcParams
_FILL = 0.91  # of the room for a text, since hinting widens it a little
_BREAK = re.compile(r"(?<=.)(?<! per) (?!per |m/s|rad/s)")  # a unit stays whole, and with its number
_HANDLE, _PAD, _BETWEEN = 2.4, 0.5, 1.0  # of a legend's entry, in font sizes


class Sheet:
    """Panels that share a legend. `entries` has a handle for each of its labels."""

    def __init__(self, panels: Sequence[Any], entries: dict[str, Any], caption: str):
        self.panels, self.entries, self.caption = panels, entries, caption
        self.legend = panels[-1].get_legend()
        self.depth = 0.0  # points from the last panel down to the legend
        self.is_narrow = False
        vars(panels[-1])["_ctrlflow_sheet"] = self
        self.set_fonts()
        self.fit()
        _adopt(panels[-1].figure.canvas.figure)

    def _size(self, name: str) -> float:
        usual = FontProperties(size=_RC[name]).get_size_in_points()
        return min(usual, _PAPER[name]) if self.is_narrow else usual

    def _axes(self) -> list[Any]:
        """The panels and their colour bars."""
        bars = (getattr(own, "colorbar", None) for ax in self.panels for own in (*ax.collections, *ax.images))
        return [*self.panels, *(bar.ax for bar in bars if bar)]

    def set_fonts(self) -> None:
        was_narrow, self.is_narrow = self.is_narrow, bool(np.ptp(_room(self.panels[0])) < _NARROW)
        for ax in self._axes() if was_narrow or self.is_narrow else ():
            ax.title.set_size(self._size("axes.titlesize"))
            ax.tick_params(which="both", labelsize=self._size("xtick.labelsize"))
            for axis in (ax.xaxis, ax.yaxis):
                axis.label.set_size(self._size("axes.labelsize"))
                axis.offsetText.set_size(self._size("xtick.labelsize"))

    def fit(self) -> None:
        """To the panels as they now lie."""
        for ax in self._axes():
            ax.apply_aspect()
            left, bottom, right, top = ax.bbox.extents * 72 / ax.figure.dpi
            if ax in self.panels:
                width = 2 * abs(np.subtract(_room(ax), (left + right) / 2)).min()
                _rewrap(ax.title, width)
                _rewrap(ax.xaxis.label, width)
            _rewrap(ax.yaxis.label, 1.1 * (top - bottom))  # it may reach a little past the corners
        if self.panels[-1].get_legend() is self.legend and (self.entries or self.caption):  # or the user changed it
            self._place_legend()

    def _place_legend(self) -> None:
        ax, size = self.panels[-1], self._size("legend.fontsize")
        ends = np.array([_room(panel) for panel in self.panels])
        width, scale = np.ptp(ends), 72 / ax.figure.dpi
        labels = [_wrapped(label, width - (_HANDLE + _PAD) * size, size) for label in self.entries]
        widths = np.array([_width(label, size) + (_HANDLE + _PAD + _BETWEEN) * size for label in labels])
        needs = {n: sum(map(max, np.array_split(widths, n))) - _BETWEEN * size for n in range(2, len(labels) + 1)}
        columns = max((n for n, need in needs.items() if need < _FILL * width), default=1)
        beside = (panel for panel in self.panels if panel.bbox.containsy((ax.bbox.y0 + ax.bbox.y1) / 2))
        boxes = [ax.bbox, *filter(None, (panel.xaxis.get_tightbbox() for panel in beside))]
        self.depth = (ax.bbox.y0 - min(box.y0 for box in boxes)) * scale + 0.6 * size
        middle = ((ends.min() + width / 2) / scale - ax.figure.bbox.x0) / ax.figure.bbox.width
        place = blended_transform_factory(ax.figure.transSubfigure, ax.transAxes)
        self.legend = ax.legend(
            list(self.entries.values()), labels, ncols=columns, frameon=False, fontsize=size,
            title=_wrapped(self.caption, width, 0.9 * size), title_fontsize=0.9 * size,
            loc="upper center", bbox_to_anchor=(middle, 0),
            bbox_transform=offset_copy(place, ax.figure, y=-self.depth, units="points"),
            handlelength=_HANDLE, handletextpad=_PAD, columnspacing=_BETWEEN,
            markerscale=0.8, labelspacing=0.3, borderpad=0, borderaxespad=0,
        )  # fmt: skip
        self.legend.get_title().set(alpha=0.75, multialignment="center")


def _room(ax: Any) -> tuple[float, float]:
    """The left and right of the panel's share of the figure, in points."""
    box, shares = ax.bbox, np.array([0.0, 1.0])
    if spec := ax.get_subplotspec():
        spec = spec.get_topmost_subplotspec()
        edges = np.cumsum([0, *spec.get_gridspec().get_width_ratios()])
        box, shares = ax.figure.bbox, edges[[spec.colspan.start, spec.colspan.stop]] / edges[-1]
    left, right = (box.x0 + shares * box.width) * 72 / ax.figure.dpi
    return left, right


@lru_cache(4096)
def _width(text: str, size: float) -> float:
    """In points."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # drawing it says so
        font = FontProperties(size=size)
        return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n"))


def _wrapped(text: str, width: float, size: float) -> str:
    paragraphs = [_BREAK.split(paragraph) for paragraph in text.split("\n")]
    width = max(_FILL * width, *(_width(word, size) for words in paragraphs for word in words))
    lines = []
    for first, *words in paragraphs:
        lines.append(first)
        for word in words:
            if _width(f"{lines[-1]} {word}", size) > width:
                lines.append(word)
            else:
                lines[-1] += f" {word}"
    return "\n".join(lines)


def _rewrap(text: Any, width: float) -> None:
    whole, last = vars(text).get("_ctrlflow_wrapped", (None, None))
    whole = whole if text.get_text() == last else text.get_text()
    if "$" not in whole.replace(r"\$", ""):  # a break would spoil a user's mathematics
        text.set_text(_wrapped(whole, width, text.get_size()))
        vars(text)["_ctrlflow_wrapped"] = whole, text.get_text()


class _Fitting:
    """For a layout engine, which matplotlib runs before each drawing."""

    size: tuple[float, ...]  # of the figure, when its fonts were set
    is_fitted = False

    def execute(self, fig: Any) -> None:
        sheets = [sheet for ax in fig.axes if (sheet := vars(ax).get("_ctrlflow_sheet"))]
        if self.size != (size := tuple(fig.get_size_inches())):
            self.size, self.is_fitted = size, False
            for sheet in sheets:
                sheet.set_fonts()
                sheet.fit()
        for _ in range(0 if self.is_fitted else 2):  # the text's room depends on the layout, and that on the text
            self._lay_out(fig, sheets)
            for sheet in sheets:
                sheet.fit()
        self.is_fitted = True
        self._lay_out(fig, sheets)

    def _lay_out(self, fig: Any, sheets: list[Sheet]) -> None:
        """A legend wider than its panel would squeeze that ever narrower, so a strut as deep stands in for it."""
        struts = {}
        for sheet in sheets:
            ax, legend = sheet.panels[-1], sheet.legend
            if legend is not None and legend is ax.get_legend() and legend.get_visible() and legend.get_in_layout():
                depth = sheet.depth + legend.get_window_extent().height * 72 / fig.dpi
                struts[legend] = ax.annotate("|", (0.5, 0), (0, -depth), "axes fraction", "offset points", size=1)
                legend.set_in_layout(False)
        try:
            super().execute(fig)  # type: ignore[misc]
        finally:
            for legend, strut in struts.items():
                legend.set_in_layout(True)
                strut.remove()


class _Constrained(_Fitting, ConstrainedLayoutEngine):
    pass


class _Tight(_Fitting, TightLayoutEngine):
    """For a figure with no engine. This kind leaves its owner free to call ``tight_layout`` or ``subplots_adjust``."""

    margins: list[float]

    def _lay_out(self, fig: Any, sheets: list[Sheet]) -> None:
        specs = [ax.get_subplotspec() for ax in fig.axes]
        grids = [spec.get_topmost_subplotspec().get_gridspec() for spec in specs if spec]
        is_by_hand = None in specs or any(grid.locally_modified_subplot_params() for grid in grids)
        if not (is_by_hand or fig.subfigs) and self.margins == _margins(fig):
            super()._lay_out(fig, sheets)
            self.margins = _margins(fig)


_SIDES = ("left", "right", "bottom", "top", "wspace", "hspace")


def _margins(fig: Any) -> list[float]:
    return [getattr(fig.subplotpars, side) for side in _SIDES]


def _adopt(fig: Any) -> None:
    present = fig.get_layout_engine()
    if isinstance(present, _Fitting):
        present.is_fitted = False
    elif type(present) in (ConstrainedLayoutEngine, TightLayoutEngine, type(None)):
        engine = _Constrained() if isinstance(present, ConstrainedLayoutEngine) else _Tight(pad=0.4)
        margins = _margins(fig) if present else [_RC[f"figure.subplot.{side}"] for side in _SIDES]
        vars(engine).update(vars(present) if present else {}, margins=margins, size=tuple(fig.get_size_inches()))
        fig.set_layout_engine(engine)
