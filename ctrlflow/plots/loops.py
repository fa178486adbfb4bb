"""Bode, Nyquist and Nichols plots of an open loop, with its margins marked.

python-control would read the margins afresh from the plotted points, and joins a delay's turns with straight chords.
"""

import math
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from . import style
from .layers import HIDDEN, Layer

Band = Callable[[Array], Array] | None  # from frequencies to the loops all over a box, a row each
CIRCLE = np.exp(np.linspace(0, 2j * np.pi, 400))
_FAR = 1e3  # a greater gain is left out, so that no line crosses the view on its way round a pole
_GAIN_MARK: dict[str, Any] = {"color": style.RED, "marker": "s", "linewidth": 2, "markersize": 4.5}
_PHASE_MARK: dict[str, Any] = {"color": style.GREEN, "marker": "o", "linewidth": 2, "markersize": 5}
_GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.6}
_CRITICAL: dict[str, Any] = {"color": "black", "markersize": 11, "mew": 2, "label": "critical point", "zorder": 4}


def _polar(found: Any) -> tuple[Array, Array, Array, Array]:
    """Frequencies, the gain in dB, the unwrapped phase in degrees, and which of them lie round the crossovers."""
    crossovers = [*(omega for _, omega in found._gain_margins), found.gain_crossover]
    loop, marks = found._loop, [omega for omega in crossovers if omega and math.isfinite(omega)]
    omega = np.union1d(loop.drawn_frequencies(), marks)
    value = loop(omega)
    marks = marks or [omega[np.argmin(abs(abs(value) / abs(value).max() - 0.5) * np.maximum(omega, 1 / omega))]]
    phase = np.degrees(np.unwrap(np.angle(value)))
    shown = (omega >= min(marks) / 40) & (omega <= max(marks) * (4 if loop.lateness else 30))
    anchor = phase[np.searchsorted(omega, found.gain_crossover or omega[shown][0]).clip(max=len(omega) - 1)]
    phase -= 360 * np.floor((anchor + 360 - 1) / 360) if found.stable else 360 * np.floor((phase[0] + 315) / 360)
    return omega, 20 * np.log10(abs(value) + 1e-300), phase, shown


def _polar_band(band: Callable[[Array], Array], omega: Array, gain: Array, phase: Array) -> tuple[Array, Array]:
    """Their gains and phases, on the same turn as the drawn loop's at the lowest frequency."""
    ratio = band(omega) / (10 ** (gain / 20) * np.exp(1j * np.radians(phase)))
    return gain + 20 * np.log10(abs(ratio)), phase + np.degrees(np.unwrap(np.angle(ratio)))


def _swept(ax: Any, x: Array, y: Array, layer: Layer) -> None:
    """Curves in rows. As one broad line they fill their band evenly, however they cross."""
    x, y = (np.pad(own, ((0, 0), (0, 1)), constant_values=np.nan).ravel() for own in (x, y))
    ax.plot(x, y, zorder=1, rasterized=True, **layer.band | {"linewidth": 3})


def _layer(found: Any, ax: Any, label: object, band: Band) -> Layer:
    whose = "The worst loop that was found" if band else "The closed loop"
    return Layer(ax, label, found._subject, f"{whose} is {'stable' if found.stable else 'not stable'}")


def _mark_gain(layer: Layer, ax: Any, x: Any, y: Any, gain: float, where: str = "") -> None:
    label = f"gain margin {gain:.3g} ({20 * math.log10(gain):.1f} dB){where}"
    layer.mark(ax, x, y, label, "gain margin", markevery=[1], **_GAIN_MARK | {"marker": "s" if gain > 1 else "D"})


def _mark_phase(layer: Layer, ax: Any, x: Any, y: Any, phase: float, where: str = "") -> None:
    layer.mark(ax, x, y, f"phase margin {phase:.1f}°{where}", "phase margin", markevery=[len(x) - 1], **_PHASE_MARK)


def _padded(values: Array) -> tuple[float, float]:
    room = 0.06 * np.ptp(values) or 1.0
    return values.min() - room, values.max() + room


def _half_turns(phase: Array) -> Array:
    """The odd multiples of 180° that the phase comes near."""
    return 360 * np.arange(math.ceil((phase.min() - 270) / 360), math.floor((phase.max() - 90) / 360) + 1) + 180


def bode(found: Any, ax: Any, label: object, band: Band = None) -> ct.ControlPlot:
    top, bottom = panels = style.axes(ax, 2)
    layer, (omega, gain, phase, shown) = _layer(found, panels, label, band), _polar(found)
    view, levels = omega[shown][[0, -1]], _half_turns(phase[shown])
    (layer.key,) = top.semilogx(omega, gain, **layer.look)
    bottom.semilogx(omega, phase, **layer.look)
    for panel, rows in zip(panels, _polar_band(band, omega[shown], gain[shown], phase[shown]) if band else ()):
        panel.fill_between(omega[shown], rows.min(0), rows.max(0), **layer.band)
        layer.show(panel, ylim=_padded(rows))
    top.axhline(0, **_GUIDE)
    for level in levels:
        bottom.axhline(level, **_GUIDE)
    for factor, crossover in found._gain_margins:
        at, where = np.clip(crossover, *view), f"{crossover:.3g} rad/s" if crossover < math.inf else "high frequency"
        _mark_gain(layer, top, [at, at], [0, -20 * math.log10(factor)], factor, f" at {where}")
        layer.when_shared(bottom.axvline(at, color=style.RED, linestyle="--", linewidth=0.8), **HIDDEN)
    if at := found.gain_crossover:
        angle = np.interp(at, omega, phase)
        _mark_phase(layer, bottom, [at, at], [angle - found.phase, angle], found.phase, f" at {at:.3g} rad/s")
        layer.when_shared(top.axvline(at, color=style.GREEN, linestyle="--", linewidth=0.8), **HIDDEN)
    view = view * [1 / 1.1, 1.1]  # so that a mark at either end shows whole
    layer.show(top, xlim=view, ylim=_padded(np.append(gain[shown], 0)))
    layer.show(bottom, xlim=view, ylim=_padded(np.append(phase[shown], levels)))
    top.set(ylabel="gain (dB)")
    bottom.set(xlabel="frequency (rad/s)", ylabel="phase (°)")
    return layer.finish()


def nyquist_curve(found: Any) -> Array:
    value = found._loop(found._loop.drawn_frequencies())
    return np.where(abs(value) < _FAR, value, np.nan)


def disk(size: float) -> Array:
    """The edge of the region that a loop with this disk margin keeps out of: −1 over each allowed change."""
    half = min(size, 1.98) / 2
    return np.asarray((half * CIRCLE - 1) / (1 + half * CIRCLE))


def nyquist_frame(ax: Any) -> None:
    ax.plot(CIRCLE.real, CIRCLE.imag, label="unit circle", **_GUIDE)
    ax.plot(-1, 0, "+", **_CRITICAL)
    ax.set(xlabel="real part of L", ylabel="imaginary part of L", aspect="equal", xlim=(-2.8, 1.4), ylim=(-1.7, 1.7))


def keep_out(ax: Any, edge: Array, label: str, colour: str = style.ORANGE, hatch: str = "//") -> Any:
    look = {"facecolor": (colour, 0.15), "edgecolor": (colour, 0.7), "hatch": hatch}
    return ax.fill(edge.real, edge.imag, label=label, **look)[0]


def nyquist(found: Any, ax: Any, label: object, band: Band = None) -> ct.ControlPlot:
    ax, value = style.axes(ax, height=5.6), nyquist_curve(found)
    layer = _layer(found, ax, label, band)
    (layer.key,) = ax.plot(value.real, value.imag, label="open loop, ω > 0", **layer.look)
    mirror = ax.plot(value.real, -value.imag, color=layer.colour, linestyle="--", linewidth=0.7, label="ω < 0")
    layer.when_shared(*mirror, **HIDDEN)
    if band:
        rows = band(found._loop.drawn_frequencies())
        _swept(ax, np.where(abs(rows) < _FAR, rows.real, np.nan), rows.imag, layer)
    nyquist_frame(ax)
    if found.stable:
        layer.when_shared(keep_out(ax, disk(found.disk), f"disk margin {found.disk:.3g}"), **HIDDEN)
    for factor, _ in found._gain_margins:
        _mark_gain(layer, ax, [-1, -1 / factor], [0, 0], factor)
    if found.gain_crossover is not None:
        arc = -np.exp(1j * np.radians(np.linspace(0, found.phase, 50)))
        _mark_phase(layer, ax, arc.real, arc.imag, found.phase)
    zoom = float(np.clip(1 / found.gain / 2.4, 1, 10))
    layer.show(ax, xlim=(-2.8 * zoom, 1.4 * zoom), ylim=(-1.7 * min(zoom, 1 + zoom / 3), 1.7 * min(zoom, 1 + zoom / 3)))
    return layer.finish()


def nichols(found: Any, ax: Any, label: object, band: Band = None) -> ct.ControlPlot:
    ax, (*curves, shown) = style.axes(ax, height=5.2), _polar(found)
    layer, (omega, gain, phase) = _layer(found, ax, label, band), (values[shown] for values in curves)
    (layer.key,) = ax.plot(phase, gain, label="open loop", **layer.look)
    if band:
        _swept(ax, *_polar_band(band, omega, gain, phase)[::-1], layer)
    critical = _half_turns(phase) if len(_half_turns(phase)) else np.array([-180])
    ax.plot(critical, 0 * critical, "+", **_CRITICAL)
    ax.axhline(0, **_GUIDE)
    seen = [critical[-1] + 0j]
    if found.stable:
        edge = np.degrees(np.angle(-disk(found.disk))) + 20j * np.log10(abs(disk(found.disk)))
        for centre in critical:
            layer.when_shared(keep_out(ax, centre + edge, f"disk margin {found.disk:.3g}"), **HIDDEN)
    for factor, crossover in found._gain_margins:
        angle = 360 * round((np.interp(crossover, omega, phase) + 180) / 360) - 180
        _mark_gain(layer, ax, [angle, angle], [0, -20 * math.log10(factor)], factor)
        seen.append(angle - 20j * math.log10(factor))
    if found.gain_crossover is not None:
        angle = np.interp(found.gain_crossover, omega, phase)
        _mark_phase(layer, ax, [angle - found.phase, angle], [0, 0], found.phase)
        seen += [angle, angle - found.phase]
    x, y = np.real(seen), np.imag(seen)
    right = max(x.max() + 45, min(phase.max() + 15, x.max() + 200))
    layer.show(ax, xlim=(x.min() - 120, right), ylim=(y.min() - 20, y.max() + 35))
    ax.set(xlabel="phase (°)", ylabel="gain (dB)")
    return layer.finish()
