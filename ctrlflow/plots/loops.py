"""Bode, Nyquist and Nichols plots of an open loop, with its margins marked.

python-control would read the margins afresh from the plotted points, and joins a delay's turns with straight chords.
"""

import math
from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from . import style

CIRCLE = np.exp(np.linspace(0, 2j * np.pi, 400))
_GAIN_MARK: dict[str, Any] = {"color": style.RED, "marker": "s", "linewidth": 2, "markersize": 5}
_PHASE_MARK: dict[str, Any] = {"color": style.GREEN, "marker": "o", "linewidth": 2, "markersize": 5}
_GUIDE: dict[str, Any] = {"color": "0.3", "linestyle": ":", "linewidth": 1}
_CRITICAL: dict[str, Any] = {"color": "black", "markersize": 11, "mew": 2, "label": "critical point", "zorder": 4}


def _crossovers(found: Any) -> list[float]:
    return [omega for omega in (found.phase_crossover, found.gain_crossover) if omega and math.isfinite(omega)]


def _polar(found: Any) -> tuple[Array, Array, Array]:
    """The frequencies round the crossovers, the gain in dB, and the phase in degrees, unwrapped."""
    loop, marks = found._loop, _crossovers(found)
    omega = np.union1d(loop.drawn_frequencies(), marks)
    value = loop(omega)
    marks = marks or [omega[np.argmin(abs(abs(value) / abs(value).max() - 0.5) * np.maximum(omega, 1 / omega))]]
    phase = np.degrees(np.unwrap(np.angle(value)))
    shown = (omega >= min(marks) / 40) & (omega <= max(marks) * (4 if loop.lateness else 30))
    anchor = phase[np.searchsorted(omega, found.gain_crossover or omega[shown][0]).clip(max=len(omega) - 1)]
    phase -= 360 * np.floor((anchor + 360 - 1) / 360) if found.stable else 360 * np.floor((phase[0] + 315) / 360)
    return omega[shown], 20 * np.log10(abs(value[shown]) + 1e-300), phase[shown]


def _title(found: Any) -> str:
    return f"The closed loop is {'stable' if found.stable else 'not stable'}"


def _labels(found: Any) -> tuple[str, str]:
    return f"gain margin {found.gain:.3g} ({20 * math.log10(found.gain):.1f} dB)", f"phase margin {found.phase:.1f}°"


def _half_turns(phase: Array) -> Array:
    """The odd multiples of 180° that the phase comes near."""
    return 360 * np.arange(math.ceil((phase.min() - 270) / 360), math.floor((phase.max() - 90) / 360) + 1) + 180


def bode(found: Any, ax: Any) -> ct.ControlPlot:
    top, bottom = style.axes(ax, 2)
    omega, gain, phase = _polar(found)
    gain_label, phase_label = _labels(found)
    top.semilogx(omega, gain, color=style.BLUE, label="open loop")
    top.axhline(0, label="gain of 1", **_GUIDE)
    bottom.semilogx(omega, phase, color=style.BLUE, label="open loop")
    for i, level in enumerate(_half_turns(phase)):
        bottom.axhline(level, label=None if i else "phase of −180°", **_GUIDE)
    if found.phase_crossover is not None:
        at = np.clip(found.phase_crossover, omega[0], omega[-1])
        where = f"{found.phase_crossover:.3g} rad/s" if math.isfinite(found.phase_crossover) else "high frequency"
        label = f"{gain_label}\nat {where}"
        top.plot([at, at], [0, -20 * math.log10(found.gain)], label=label, clip_on=False, **_GAIN_MARK)
        bottom.axvline(at, color=style.RED, linestyle="--", linewidth=0.8)
    if at := found.gain_crossover:
        angle = np.interp(at, omega, phase)
        bottom.plot([at, at], [angle - found.phase, angle], label=f"{phase_label}\nat {at:.3g} rad/s", **_PHASE_MARK)
        top.axvline(at, color=style.GREEN, linestyle="--", linewidth=0.8)
    top.set(title=_title(found), ylabel="gain (dB)", xlim=omega[[0, -1]])
    bottom.set(xlabel="frequency (rad/s)", ylabel="phase (°)", xlim=omega[[0, -1]])
    for panel in (top, bottom):
        panel.legend(**style.BESIDE)
    return style.finish([top, bottom])


def nyquist_curve(found: Any) -> Array:
    value = found._loop(found._loop.drawn_frequencies())
    return np.where(abs(value) < 1e3, value, np.nan)  # so that no line crosses the view on its way round a pole


def disk(size: float) -> Array:
    """The edge of the region that a loop with this disk margin keeps out of: −1 over each allowed change."""
    half = min(size, 1.98) / 2
    return np.asarray((half * CIRCLE - 1) / (1 + half * CIRCLE))


def nyquist_frame(ax: Any) -> None:
    ax.plot(CIRCLE.real, CIRCLE.imag, label="unit circle", **_GUIDE)
    ax.plot(-1, 0, "+", **_CRITICAL)
    ax.set(xlabel="real part of L", ylabel="imaginary part of L", aspect="equal", xlim=(-2.8, 1.4), ylim=(-1.7, 1.7))


def keep_out(ax: Any, edge: Array, label: str, colour: str = style.ORANGE, hatch: str = "//") -> None:
    ax.fill(edge.real, edge.imag, facecolor=(colour, 0.15), edgecolor=(colour, 0.7), hatch=hatch, label=label)


def nyquist(found: Any, ax: Any) -> ct.ControlPlot:
    ax, value = style.axes(ax, height=4.6), nyquist_curve(found)
    gain_label, phase_label = _labels(found)
    ax.plot(value.real, value.imag, color=style.BLUE, label="open loop, ω > 0")
    ax.plot(value.real, -value.imag, color=style.BLUE, linestyle="--", linewidth=0.7, label="ω < 0")
    nyquist_frame(ax)
    if found.stable:
        keep_out(ax, disk(found.disk), f"disk margin {found.disk:.3g}")
    if found.phase_crossover is not None:
        ax.plot([-1, -1 / found.gain], [0, 0], markevery=[1], label=gain_label, **_GAIN_MARK)
        zoom = float(np.clip(1 / found.gain / 2.4, 1, 10))
        ax.set(xlim=(-2.8 * zoom, 1.4 * zoom), ylim=(-1.7 * zoom, 1.7 * zoom))
    if found.gain_crossover is not None:
        arc = -np.exp(1j * np.radians(np.linspace(0, found.phase, 50)))
        ax.plot(arc.real, arc.imag, markevery=[49], label=phase_label, **_PHASE_MARK)
    ax.set_title(_title(found))
    ax.legend(**style.BESIDE)
    return style.finish(ax)


def nichols(found: Any, ax: Any) -> ct.ControlPlot:
    ax, (omega, gain, phase) = style.axes(ax, height=4.6), _polar(found)
    gain_label, phase_label = _labels(found)
    ax.plot(phase, gain, color=style.BLUE, label="open loop")
    critical = _half_turns(phase) if len(_half_turns(phase)) else np.array([-180])
    ax.plot(critical, 0 * critical, "+", **_CRITICAL)
    ax.axhline(0, label="gain of 1", **_GUIDE)
    seen = [critical[-1] + 0j]
    if found.stable:
        edge = np.degrees(np.angle(-disk(found.disk))) + 20j * np.log10(abs(disk(found.disk)))
        for i, centre in enumerate(critical):
            keep_out(ax, centre + edge, "" if i else f"disk margin {found.disk:.3g}")
    if found.phase_crossover is not None:
        angle = 360 * round((np.interp(found.phase_crossover, omega, phase) + 180) / 360) - 180
        ax.plot([angle, angle], [0, -20 * math.log10(found.gain)], markevery=[1], label=gain_label, **_GAIN_MARK)
        seen.append(angle - 20j * math.log10(found.gain))
    if found.gain_crossover is not None:
        angle = np.interp(found.gain_crossover, omega, phase)
        ax.plot([angle - found.phase, angle], [0, 0], markevery=[1], label=phase_label, **_PHASE_MARK)
        seen += [angle, angle - found.phase]
    corners = np.array(seen)
    ax.set_xlim(corners.real.min() - 120, max(corners.real.max() + 45, min(phase.max() + 15, corners.real.max() + 200)))
    ax.set_ylim(corners.imag.min() - 20, corners.imag.max() + 35)
    ax.set(xlabel="phase (°)", ylabel="gain (dB)", title=_title(found))
    ax.legend(**style.BESIDE)
    return style.finish(ax)
