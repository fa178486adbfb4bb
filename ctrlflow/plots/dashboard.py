"""The live panels behind the sliders.

Axes and ticks cost far more to draw than curves, so they are kept as a bitmap, and drawn again only when a
curve leaves its view.
"""

import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal

from .._checks import Array
from . import loops, maps, style

SLIDER_HEIGHT = 0.3  # inches
_NOTHING = np.zeros(0, complex)
# Drawn as outlines, text takes under half as long as it does glyph by glyph.
_LIVE_TEXT: dict[str, Any] = {"va": "top", "fontsize": 10, "parse_math": False, "path_effects": [Normal()]}


class Dashboard:
    def __init__(
        self,
        labels: list[str],
        limits: list[tuple[float, float]],
        is_loop: bool,
        ring: int,
        live_map: bool,
        sliders: int,
    ):
        height = 7.2 + SLIDER_HEIGHT * sliders
        if sliders:
            self.figure = plt.figure(figsize=(10, height), dpi=90)
        else:  # Jupyter shows it as an image, so pyplot must not show it too
            self.figure = Figure(figsize=(10, height), dpi=90)
            FigureCanvasAgg(self.figure)
        self.figure.set_layout_engine("none")
        frame = {"left": 0.07, "right": 0.98, "top": 1 - 1.05 / height, "bottom": 1 - 6.25 / height}
        panels = self.figure.subplots(2, 3, gridspec_kw={**frame, "hspace": 0.42, "wspace": 0.32})
        self.gain_ax, self.nyquist_ax, margins_ax, self.step_ax, self.poles_ax, self.map_ax = panels.ravel()
        heading = self.figure.add_axes((0.02, 1 - 0.7 / height, 0.96, 0.62 / height))
        heading.set_axis_off()
        self.verdict = heading.text(0, 1, "", **_LIVE_TEXT)
        self._build_gain()
        self._build_nyquist(is_loop)
        self._build_poles(ring)
        self._build_step()
        margins_ax.set_axis_off()
        margins_ax.set_title("Margins", loc="left")
        self.margins = margins_ax.text(0, 0.95, "", linespacing=1.8, **_LIVE_TEXT)
        self._is_loop = is_loop
        self.map_ax.set(title="Map", xlim=limits[0], xlabel=style.plain(labels[0]))
        self.map_ax.set(**{"ylim": limits[1], "ylabel": style.plain(labels[1])} if labels[1:] else {"yticks": []})
        (self.mark,) = self.map_ax.plot([], [], clip_on=False, zorder=5, **maps.MARK)
        self.moving = [self.verdict, self.gain, self.locus, self.mirror, self.ring_poles, self.poles, self.mark]
        self.moving += [self.disk, self.margins, self.followers, self.last]
        self._live_map, self._legend_height = live_map, 1 - 7.15 / height
        self._regions: list[Any] = []
        self._background: Any = None
        self._fitted = False
        self.figure.canvas.mpl_connect("draw_event", self._keep_background)

    def _build_gain(self) -> None:
        ax = self.gain_ax
        (self.gain,) = ax.semilogx([1], [1], color=style.BLUE, label="gain")
        ax.axhline(1, color="black", linestyle="--", linewidth=1, label="limit of 1")
        ax.set(title="Bode magnitude", xlabel="frequency (rad/s)", ylabel="|G| (m/s per m/s)", ylim=(0, 1.6))
        ax.legend(loc="lower left", fontsize=8)

    def _build_nyquist(self, is_loop: bool) -> None:
        ax, circle = self.nyquist_ax, np.exp(np.linspace(0, 2j * np.pi, 100))
        (self.locus,) = ax.plot([], [], color=style.BLUE, label="ω > 0")
        (self.mirror,) = ax.plot([], [], color=style.BLUE, linestyle="--", linewidth=0.8, label="ω < 0")
        ax.plot(circle.real, circle.imag, color="0.4", linestyle=":", label="gain of 1")
        (self.disk,) = ax.plot([], [], color=style.RED, linestyle="-.", label="disk margin" if is_loop else None)
        if is_loop:
            ax.plot(-1, 0, "+", color=style.RED, markersize=11, markeredgewidth=2, label="−1")
        title = "Nyquist plot of the loop" if is_loop else "Nyquist plot of G"
        ax.set(title=title, xlabel="real part", ylabel="imaginary part", xlim=(-3, 2.4), ylim=(-2.3, 2.7))
        ax.legend(loc="upper center", fontsize=7, ncols=3, handlelength=1.6, columnspacing=0.8, handletextpad=0.4)

    def _build_step(self) -> None:
        ax = self.step_ax
        ax.axhline(1, color="black", linestyle="--", linewidth=1, label="leader")
        (self.followers,) = ax.plot([], [], color="0.55", linewidth=0.8, label="followers")
        (self.last,) = ax.plot([], [], color=style.BLUE, linewidth=2, label="last follower")
        ax.set(title="Step in the leader's speed", xlabel="time (s)", ylabel="change of speed (m/s)", ylim=(-0.1, 1.6))
        ax.legend(loc="lower right", fontsize=8)

    def _build_poles(self, ring: int) -> None:
        ax = self.poles_ax
        (self.poles,) = ax.plot([], [], "x", color=style.RED, markersize=8, markeredgewidth=2, label="follower")
        (self.ring_poles,) = ax.plot([], [], ".", color=style.BLUE, label=f"ring of {ring}" if ring else None)
        ax.axvline(0, color="black", linestyle="--", linewidth=1)
        ax.set(title="Slowest poles", xlabel="growth rate (1/s)", ylabel="frequency (rad/s)")
        ax.legend(loc="upper left", fontsize=8)

    def set_map(self, axes: Sequence[Array], regions: maps.Regions) -> None:
        if (title := maps.heading(regions, "Map")) != self.map_ax.get_title() or not self.figure.legends:
            self.map_ax.set_title(title, fontsize="large" if title == "Map" else "medium")
            self.figure.legends.clear()
            self._background = None
            place: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, self._legend_height)}
            self.figure.legend(handles=maps.keys(regions, True), ncols=6, frameon=False, fontsize=9, **place)
        for artist in self._regions:
            artist.remove()
        self._regions = maps.draw_regions(self.map_ax, [*axes, np.zeros(1)][:2], regions)
        for artist in self._regions:
            artist.set_animated(self._live_map)

    def show(
        self,
        place: list[float],
        lines: list[str],
        stable: bool | None,
        gain: tuple[Array, Array] = (_NOTHING.real, _NOTHING.real),
        nyquist: Array = _NOTHING,
        poles: Array = _NOTHING,
        ring_poles: Array | None = None,
        focus: float | None = None,
        margins: Any = None,
        step: tuple[Array, Array] = (_NOTHING.real, np.zeros((1, 0))),
    ) -> None:
        wrapped = [part for line in lines for part in textwrap.wrap(line, 130)]
        self.verdict.set(text="\n".join(wrapped[:3]), color={True: "black", False: "#a03c00", None: "0.4"}[stable])
        self.gain.set_data(*gain)
        nyquist = np.where(abs(nyquist) < 100, nyquist, np.nan)
        self.locus.set_data(nyquist.real, nyquist.imag)
        self.mirror.set_data(nyquist.real, -nyquist.imag)
        for line, roots in ((self.poles, poles), (self.ring_poles, _NOTHING if ring_poles is None else ring_poles)):
            line.set_data(roots.real, roots.imag)
        self.mark.set_data(place[:1], place[1:] or [0])
        edge = loops.disk(margins.disk) if margins else _NOTHING
        self.disk.set_data(edge.real, edge.imag)
        self.margins.set_text(_listed(margins) if self._is_loop else "Only a law has a loop\nwith margins.")
        time, speeds = step
        apart = np.pad(speeds[:-1], ((0, 0), (0, 1)), constant_values=np.nan)  # one artist draws faster than several
        self.followers.set_data(np.resize(np.append(time, np.nan), apart.size), apart.ravel())
        self.last.set_data(time, speeds[-1])
        if focus is not None:
            self._keep_step_in_view(time[-1], float(np.nan_to_num(speeds).max()))
            self._keep_in_view(gain[1].max(), focus, poles[np.isfinite(poles)])

    def _keep_step_in_view(self, end: float, highest: float) -> None:
        if not self._fitted or not end / 5 < self.step_ax.get_xlim()[1] < end:
            self.step_ax.set_xlim(0, end / 2.2)
            self._background = None
        top = self.step_ax.get_ylim()[1]
        if min(highest, 4.5) > top or (top > 1.6 and highest < 0.35 * top):
            top = float(np.clip(1.5 * highest, 1.6, 5))
            self.step_ax.set_ylim(min(-0.1, 2 - top), top)
            self._background = None

    def _keep_in_view(self, peak: float, focus: float, poles: Array) -> None:
        low, high = self.gain_ax.get_xlim()
        top, reach = self.gain_ax.get_ylim()[1], self.poles_ax.get_ylim()[1]
        size = abs(poles[0]) if poles.size else 1.0
        if not self._fitted or not 3 * low < focus < high / 2:
            self.gain_ax.set_xlim(focus / 40, focus * 40)
            self._background = None
        if min(peak, 9) > top or (top > 1.6 and peak < 0.3 * top):
            self.gain_ax.set_ylim(0, float(np.clip(1.7 * peak, 1.6, 10)))
            self._background = None
        if not self._fitted or not reach / 30 < max(size, 1e-6) < reach:
            reach = 4 * max(size, 1e-6)
            self.poles_ax.set(xlim=(-1.5 * reach, 0.5 * reach), ylim=(-reach, reach))
            self._background = None
        self._fitted = True

    def _keep_background(self, event: Any) -> None:
        canvas: Any = self.figure.canvas
        if canvas.is_saving():
            self._background = None
        elif canvas.supports_blit:
            self._background = canvas.copy_from_bbox(self.figure.bbox)
            self._draw_moving()

    def _draw_moving(self) -> None:
        for artist in [*self._regions, *self.moving] if self._live_map else self.moving:
            self.figure.draw_artist(artist)

    def render(self) -> None:
        canvas: Any = self.figure.canvas
        for artist in self.moving:
            artist.set_animated(canvas.supports_blit)
        if self._background is None:
            canvas.draw()
        else:
            canvas.restore_region(self._background)
            self._draw_moving()
        canvas.blit(self.figure.bbox)


def _listed(margins: Any) -> str:
    if not margins:
        return "" if margins is None else "None: the closed\nloop is not stable."
    return (
        f"gain {margins.gain:.3g}\nphase {margins.phase:.3g}°\ndelay {margins.delay:.3g} s\n"
        f"disk {margins.disk:.3g}\npeak sensitivity {margins.peak_sensitivity:.3g}"
    )
