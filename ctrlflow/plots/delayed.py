"""What python-control's figures lack with a delay: the phase's whole turns, exact margins, and a note on the poles."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import MultipleLocator, NullLocator

from .._checks import Array

_TICKS_DOWN = 14  # at most, in all the panels of a column
_LEVEL = 1e-9  # a gain that varies by less is constant but for rounding
_NEAR_CRITICAL = -6  # dB: with less gain, a curve keeps at least ½ from −1
_MOST_CHARTS = 30  # turns of a Nichols plot, beyond which their charts would be a blur
_NAMES_WIDTH = 0.02  # of the figure
_GUIDE: dict[str, Any] = {"color": "black", "linestyle": ":", "zorder": -20}
_ROOTS_NOTE = "\nWith a delay, only the rightmost poles are shown,\nand the zeros nearest the origin."


class Marks(NamedTuple):
    """A loop's margins, as a ratio and in degrees, at frequencies in rad/s that are NaN where there is no crossing."""

    name: str
    gain: float
    phase: float
    phase_crossover: float
    gain_crossover: float
    is_unstable: bool


class BodeFigure:
    """A figure from ``ct.bode_plot``, and the `options` that it was drawn with."""

    def __init__(self, plot: ct.ControlPlot, responses: Sequence[Any], options: dict[str, Any]):
        self.plot, self.options = plot, options
        self.in_db, self.in_hz, self.in_degrees = (setting(options, name) for name in ("dB", "Hz", "deg"))
        self.radian = math.degrees(1) if self.in_degrees else 1.0
        self.has_gain = bool(options.get("plot_magnitude", True))
        self.has_phase = next(x for x in (options.get("plot_phase"), responses[0].plot_phase, True) if x is not None)
        # Each response's phase lines, by output and input. Every panel holds its lines in the order of drawing.
        self.phase_lines: list[dict[tuple[int, int], Any]] = []
        waiting = {place: iter(lines) for place, lines in np.ndenumerate(plot.lines)}
        for response in responses if self.has_phase else []:
            channels = np.ndindex(response.noutputs, response.ninputs)
            self.phase_lines.append({channel: next(waiting[self._panel(*channel)]) for channel in channels})

    def _panel(self, output: int, input: int) -> tuple[int, int]:
        row = 0 if self.options.get("overlay_outputs") else output
        return 2 * row + 1 if self.has_gain else row, 0 if self.options.get("overlay_inputs") else input

    def set_phases(self, phases: Sequence[Array | None]) -> None:
        """In radians, for each response that has one to correct."""
        for lines, phase in zip(self.phase_lines, phases):
            for channel, line in lines.items() if phase is not None else []:
                line.set_ydata(np.asarray(phase)[channel] * self.radian)
        panels = {line.axes for lines in self.phase_lines for line in lines.values()}
        for ax in panels:
            ax.relim()
        for ax in panels:
            ax.autoscale_view(scalex=False)
            # Halving or doubling 45° keeps −180° on a tick for as long as there is room.
            eighth = math.pi / 4 * self.radian
            ticks = max(_TICKS_DOWN / len(self.plot.axes), 4)
            doublings = math.ceil(math.log2(np.ptp(ax.get_ylim()) / ticks / eighth))
            ax.yaxis.set_major_locator(MultipleLocator(eighth * 2**doublings if doublings >= 0 else eighth / 3))
            ax.yaxis.set_minor_locator(NullLocator())

    def hide_rounding(self) -> None:
        """A pure delay's gain is 1, and an axis that fits its samples would magnify their rounding."""
        for ax in self.plot.axes[:: 1 + self.has_phase].flat if self.has_gain else []:
            low, high = ax.dataLim.intervaly
            if high - low < _LEVEL * (1 if self.in_db else high):
                ax.set_ylim((low - 20, high + 20) if self.in_db else (low / 10, high * 10), auto=True)

    def mark(self, index: int, marks: Marks, as_overlay: bool) -> None:
        """Draw the margins of one of the responses, and write them above the figure or inside it."""
        top, bottom = self.plot.axes[0, 0], self.plot.axes[-1, 0]
        limits, unit = top.get_xlim(), 2 * math.pi if self.in_hz else 1
        gain_at, phase_at = marks.phase_crossover / unit, marks.gain_crossover / unit
        gain = 20 * math.log10(marks.gain) if self.in_db else marks.gain
        angle = math.radians(marks.phase) * self.radian
        for at in (gain_at, phase_at):
            for ax in {top, bottom} if limits[0] < at < limits[1] else []:
                ax.axvline(at, **_GUIDE)
        if self.has_gain:
            top.axhline(0 if self.in_db else 1, **_GUIDE)
            if limits[0] < gain_at < limits[1]:
                top.plot([gain_at] * 2, [0, -gain] if self.in_db else [1, 1 / gain], color="black")
        if self.has_phase and limits[0] < phase_at < limits[1]:
            half, drawn = math.pi * self.radian, np.interp(phase_at, *self.phase_lines[index][0, 0].get_data())
            level = 2 * half * np.rint((drawn - angle + half) / (2 * half)) - half
            bottom.axhline(level, **_GUIDE)
            bottom.plot([phase_at] * 2, [level + angle, level], color="black")

        def worded(value: float, name: str, at: float) -> str:
            where = "" if math.isnan(at) else f" (at {_figure(at)} {'Hz' if self.in_hz else 'rad/s'})"
            return f"{_figure(value)}{name}{where}"

        gain_text = worded(gain, " dB" if self.in_db else "", gain_at)
        phase_text = worded(angle, " deg" if self.in_degrees else " rad", phase_at)
        # An unstable loop can have margins that look sound.
        warning = "\nThe closed loop is not stable" if marks.is_unstable else ""
        if as_overlay:
            top.text(0.04, 0.06, f"G.M.: {gain_text}{warning}", transform=top.transAxes, fontsize="small")
            bottom.text(
                0.04, 0.06 + 0.12 * (top is bottom), f"P.M.: {phase_text}", transform=bottom.transAxes, size="small"
            )
        else:
            title = f"{top.get_title()}\n{marks.name}: Gm = {gain_text}, Pm = {phase_text}{warning}"
            top.set_title(title.lstrip("\n"), fontsize="medium")


def setting(options: dict[str, Any], name: str) -> Any:
    """An option of ``ct.bode_plot``, or else the user's default for it."""
    return options.get(name, ct.config.defaults.get(f"freqplot.{name}"))


def _figure(value: float) -> str:
    return f"{value:.2f}" if abs(value) >= 0.1 else f"{value:.2g}"


def fit(plot: ct.ControlPlot) -> None:
    """Make room for text that has been added to a figure of python-control's own."""
    with plt.rc_context(ct.rcParams):
        plot.figure.tight_layout(rect=(_NAMES_WIDTH if len(plot.axes) > 2 else 0, 0, 1, 1))
    for text in plot.figure.texts:  # long tick labels push a MIMO figure's output names over its edge
        text.set_x(max(text.get_position()[0], _NAMES_WIDTH / 2))


def set_nichols_phases(plot: ct.ControlPlot, phases: Sequence[Array | None], grid: bool, trim: bool) -> None:
    """In radians. To `trim` a curve ends it half a turn after it has left the critical points for good.

    The chart is drawn afterwards, since it covers the range that the curves have then.
    """
    ax = plot.axes[0, 0]
    for (line,), phase in zip(plot.lines, phases):
        if phase is not None:
            angle, gain = np.degrees(phase[0, 0]), line.get_ydata()
            is_shown = angle >= angle[gain > _NEAR_CRITICAL].min(initial=-180) - 180
            end = np.flatnonzero(is_shown).max(initial=0) + 1 if trim and is_shown.any() else len(angle)
            line.set_data(angle[:end], gain[:end])
    ax.relim()
    ax.autoscale_view()
    low, high = ax.dataLim.intervalx
    if high - low < 360 * _MOST_CHARTS:
        critical = 360 * np.arange(math.ceil((low + 180) / 360), math.floor((high + 180) / 360) + 1) - 180
        ax.plot(critical, 0 * critical, "r+")
        if grid:
            before = len(ax.texts)
            ct.nichols_grid(ax=ax)
            for text in ax.texts[before:] if high - low > 720 else []:
                text.remove()  # three charts or more leave no room for their labels


def note_rightmost(plot: ct.ControlPlot) -> None:
    """Under the axis, where it hides no root and no title."""
    ax = plot.axes[0, 0]
    ax.set_xlabel(ax.get_xlabel().removesuffix(_ROOTS_NOTE) + _ROOTS_NOTE)
