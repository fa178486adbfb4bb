"""Figures for string and ring verdicts."""

from collections.abc import Mapping, Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.ticker import MaxNLocator

from .._checks import Array
from . import style


def gain_plot(
    omega: Array,
    gain: Array,
    bands: Sequence[tuple[float, float]],
    peak: tuple[float, float] | None,
    title: str,
    ax: Any,
) -> ct.ControlPlot:
    ax = style.axes(ax)
    ax.semilogx(omega, gain, color=style.BLUE, label="gain")
    ax.axhline(1, color="black", linestyle="--", linewidth=1, label="limit of 1")
    for i, (low, high) in enumerate(bands):
        shading = {"facecolor": (style.ORANGE, 0.2), "edgecolor": (style.ORANGE, 0.6), "hatch": "//"}
        ax.axvspan(max(low, omega[0]), min(high, omega[-1]), label=None if i else "grows", **shading)
    if peak is not None and 0 < peak[0] < np.inf:
        ax.plot(*peak, "o", color=style.RED, label=f"peak {peak[1]:.4g} at {peak[0]:.3g} rad/s")
    if gain.max() > 20:
        ax.set(yscale="log", ylim=(1e-2, 3 * gain.max()))
    else:
        ax.set_ylim(0, 1.15 * max(gain.max(), 1))
    ax.set(xlim=omega[[0, -1]], xlabel="frequency (rad/s)", ylabel="speed gain |G| (m/s per m/s)", title=title)
    ax.legend(loc="lower left", framealpha=0.95)
    return style.finish(ax)


def along_plot(omega: Array, gains: Mapping[int, Array], peaks: Array, title: str, ax: Any) -> ct.ControlPlot:
    """`gains` holds some followers' gains from the head, by their places."""
    curves, heights = style.axes(ax, 2, share_x=False)
    for (place, gain), colour, dashes in zip(gains.items(), style.COLOURS, style.DASHES):
        curves.semilogx(omega, gain, color=colour, linestyle=dashes, label=f"follower {place}")
    places = np.arange(1, len(peaks) + 1)
    heights.plot(places, peaks, color=style.BLUE, marker="o" if len(peaks) <= 40 else None, label="peak")
    heights.xaxis.set_major_locator(MaxNLocator(integer=True))
    top = min(float(peaks.max()), 1e300)
    for panel in (curves, heights):
        panel.axhline(1, color="black", linewidth=0.8, label="limit of 1")
        panel.set(**({"yscale": "log", "ylim": (1e-2, 3 * top)} if top > 20 else {"ylim": (0, 1.15 * max(top, 1))}))
        panel.legend(**style.BESIDE)
    curves.set(xlim=omega[[0, -1]], xlabel="frequency (rad/s)", ylabel="gain (m/s per m/s)", title=title)
    heights.set(xlabel="follower (counted from the head)", ylabel="peak gain (m/s per m/s)")
    return style.finish([curves, heights])


def ring_plot(rates: Array, waves: Array, title: str, ax: Any) -> ct.ControlPlot:
    ax = style.axes(ax)
    lasting = np.isfinite(rates)
    rates, waves = rates[lasting], waves[lasting]
    if rates.size:
        # Fast poles far to the left would squeeze the ones that decide the verdict onto the axis.
        leading = rates[np.unique(waves, return_index=True)[1]]
        shown = rates.real >= leading.real.min() - np.ptp(leading.real) - 0.1 * abs(leading).max()
        label = "poles" if shown.all() else f"poles ({(~shown).sum()} faster ones lie further left)"
        dots = ax.scatter(rates.real[shown], rates.imag[shown], c=waves[shown], s=22, label=label)
        ax.figure.colorbar(dots, ax=ax, label="wave number", ticks=MaxNLocator(integer=True))
        worst = f"wave {waves[0]}: {rates[0].real:+.3g} 1/s"
        ax.plot(rates[0].real, abs(rates[0].imag), "s", color=style.RED, mfc="none", ms=11, label=worst)
    ax.axvline(0, color="black", linestyle="--", linewidth=1, label="stability limit")
    ax.set(xlabel="growth rate (1/s)", ylabel="frequency (rad/s)", title=title)
    ax.legend(**style.BELOW)
    return style.finish(ax)
