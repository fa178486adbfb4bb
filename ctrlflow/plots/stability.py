"""Figures for string and ring verdicts."""

import re
from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np
from matplotlib.ticker import MaxNLocator

from .._checks import Array
from . import style
from .layers import HIDDEN, Layer

LIMIT: dict[str, Any] = {"color": "black", "linewidth": 0.8}  # thin and solid, unlike any result's line
GAIN_LABEL = "speed gain |G| (m/s per m/s)"
_LINEAR_UP_TO = 20  # a greater gain takes a logarithmic scale
_BEYOND = np.geomspace(1.05, 100, 60)  # a curve goes on past its own view, which another on the same axes may widen


def _finding(verdict: Any) -> str:
    return re.sub(r" of \d+ vehicles", "", str(verdict).split(":")[0])  # the caption counts them


def _gain_axis(layer: Layer, ax: Any, top: float) -> None:
    ax.axhline(1, label="limit of 1", **LIMIT)
    tops = layer.views[ax, "gain"] = [min(top, 1e300), *layer.views.get((ax, "gain"), [1])]
    if max(tops) > _LINEAR_UP_TO:
        ax.set(yscale="log", ylim=(1e-2, 3 * max(tops)))
    else:
        ax.set_ylim(0, 1.15 * max(tops))


def draw_gain(verdict: Any, ax: Any, layer: Layer) -> None:
    view, gain = verdict._curve()
    higher = view[-1] * _BEYOND
    curve = verdict._curve(np.append(view[0] / _BEYOND, higher[higher < verdict._sweep.highest]))
    layer.remark = "" if verdict.plant_stable else " (doesn't settle)"  # its gain may well stay under 1
    (layer.key,) = ax.semilogx(*curve, label=f"gain{layer.remark}", **layer.look)
    _gain_axis(layer, ax, gain.max())
    for low, high in verdict.bands:
        shading = {"facecolor": (style.ORANGE, 0.2), "edgecolor": (style.ORANGE, 0.6), "hatch": "//"}
        layer.when_shared(ax.axvspan(max(low, view[0]), min(high, view[-1]), label="grows", **shading), **HIDDEN)
    if verdict.bands and 0 < verdict.peak_omega < np.inf:
        label = f"peak {verdict.peak:.4g} at {verdict.peak_omega:.3g} rad/s"
        look = {"marker": "o", "markersize": 5, "linestyle": "", "color": style.RED}
        layer.mark(ax, verdict.peak_omega, verdict.peak, label, "peak above 1", **look)
    layer.show(ax, xlim=view[[0, -1]])
    ax.set(xlabel="frequency (rad/s)", ylabel=GAIN_LABEL)


def gain_plot(verdict: Any, ax: Any, label: object) -> ct.ControlPlot:
    ax, cause = style.axes(ax), "" if verdict.plant_stable else ", as the follower itself is unstable"
    layer = Layer(ax, label, verdict._subject, _finding(verdict) + cause)
    draw_gain(verdict, ax, layer)
    return layer.finish()


def along_plot(verdict: Any, omega: Array, gains: Mapping[int, Array], ax: Any, label: object) -> ct.ControlPlot:
    """`gains` holds some followers' gains from the head, by their places. Among other lines, the last stands alone."""
    curves, heights = panels = style.axes(ax, 2, share_x=False)
    layer, peaks = Layer(panels, label, verdict._subject, _finding(verdict)), verdict.peaks
    for (place, gain), colour, dashes in zip(gains.items(), style.COLOURS, style.DASHES):
        (layer.key,) = curves.semilogx(omega, gain, color=colour, linestyle=dashes, label=f"follower {place}")
        layer.when_shared(layer.key, **layer.look if place == len(peaks) else HIDDEN)
    marker = layer.marker if len(peaks) <= 40 else None
    line = heights.plot(np.arange(1, len(peaks) + 1), peaks, color="0.3", marker=marker, markersize=4)
    layer.when_shared(*line, **layer.look)
    heights.xaxis.set_major_locator(MaxNLocator(integer=True))
    for panel in panels:
        _gain_axis(layer, panel, float(peaks.max()))
    layer.show(curves, xlim=omega[[0, -1]])
    curves.set(xlabel="frequency (rad/s)", ylabel="gain (m/s per m/s)")
    heights.set(xlabel="follower (counted from the head)", ylabel="peak gain (m/s per m/s)")
    return layer.finish(plain_if_labelled=True)


def ring_plot(verdict: Any, ax: Any, label: object) -> ct.ControlPlot:
    ax, lasting = style.axes(ax), np.isfinite(verdict._rates)
    layer = Layer(ax, label, verdict._subject, _finding(verdict))
    rates, waves = verdict._rates[lasting], verdict._wavenumbers()[lasting]
    shown = np.ones(len(rates), bool)
    if rates.size:
        # Fast poles far to the left would squeeze the ones that decide the verdict onto the axis.
        leading = rates[np.unique(waves, return_index=True)[1]]
        shown = rates.real >= leading.real.min() - np.ptp(leading.real) - 0.1 * abs(leading).max()
        text = "poles" if shown.all() else f"poles ({(~shown).sum()} faster ones lie further left)"
        dots = ax.scatter(rates.real[shown], rates.imag[shown], c=waves[shown], s=16, label=text)
        bar = style.colour_bar(ax, dots, "wave number", ticks=MaxNLocator(integer=True))
        layer.when_shared(dots, bar.ax, **HIDDEN)
        worst = f"wave {waves[0]}: {rates[0].real:+.3g} 1/s"
        look = {"marker": "s", "linestyle": "", "color": style.RED, "mfc": "none", "ms": 9}
        layer.mark(ax, rates[0].real, abs(rates[0].imag), worst, "worst wave", **look)
    look = {"marker": layer.marker, "linestyle": "", "color": layer.colour, "ms": 3.5}
    (layer.key,) = ax.plot(rates.real[shown], rates.imag[shown], **look | HIDDEN)
    layer.when_shared(layer.key, visible=True)
    ax.axvline(0, label="stability limit", **LIMIT)
    ax.set(xlabel="growth rate (1/s)", ylabel="frequency (rad/s)")
    return layer.finish(plain_if_labelled=True)


def fleet_plot(
    verdict: Any, nominal: Any, omega: Array, least: Array, most: Array, ax: Any, label: object
) -> ct.ControlPlot:
    """The gains that were found in a box lie between the `least` and the `most`."""
    ax = style.axes(ax)
    layer = Layer(ax, label, verdict._subject, _finding(verdict))
    draw_gain(verdict._plain, ax, layer)
    layer.key.set_label(f"{'worst' if verdict.decided and not verdict else 'nearest to the limit'}{layer.remark}")
    ax.fill_between(omega, least, most, **layer.band)
    _gain_axis(layer, ax, np.nanmax(most))
    if nominal is not None:
        line = ax.semilogx(*nominal._curve(omega), color="black", linestyle="--", linewidth=1, label="nominal")
        layer.when_shared(*line, **HIDDEN)
    return layer.finish()
