"""A design before and after tuning, with what was required of it."""

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from .._subject import shared
from . import loops, stability, style


def _look(label: str) -> dict[str, Any]:
    is_before = label == "before"
    return {"color": "0.45" if is_before else style.BLUE, "linestyle": "--" if is_before else "-", "label": label}


def tuning_plot(
    verdicts: Mapping[str, Any], margins: Mapping[str, Any], required: Mapping[str, float], cases: Any, ax: Any
) -> ct.ControlPlot:
    """`cases` names the law and the operating point in each panel."""
    rows = 2 if margins and (ax is None or np.size(ax) > 1) else 1
    panels = np.ravel(style.axes(ax, rows, height=3.8 * rows, share_x=False))
    rings = {label: verdict for label, verdict in verdicts.items() if hasattr(verdict, "wavenumber")}
    title = _poles(panels[0], rings) if rings else _gains(panels[0], verdicts)
    if rows == 2:
        _loops(panels[1], margins, required)
    for panel, text, case in zip(panels, (title, "The open loop"), cases):
        panel.set_title(f"{text}, for {case}" if case else text)
    # The two panels may show different cases, which their titles then name.
    return style.finish(panels, shared([own._subject for own in (*verdicts.values(), *margins.values())]))


def _gains(ax: Any, verdicts: Mapping[str, Any]) -> str:
    top, every = 1.0, np.unique(np.concatenate([verdict._curve()[0] for verdict in verdicts.values()]))
    for label, verdict in verdicts.items():
        omega, gain = verdict._curve(every[every <= verdict._sweep.highest])
        text = label if verdict.plant_stable else f"{label} (doesn't settle)"
        ax.semilogx(omega, gain, **_look(label) | {"label": text})
        top = max(top, gain.max())
    ax.axhline(1, label="limit of 1", **stability.LIMIT)
    ax.set(xlabel="frequency (rad/s)", ylabel=stability.GAIN_LABEL, ylim=(0, 1.15 * min(top, 5)))
    return "The gain down the line"


def _poles(ax: Any, verdicts: Mapping[str, Any]) -> str:
    for label, verdict in verdicts.items():
        rates = verdict._rates[np.isfinite(verdict._rates)][: verdict._size]
        marker = {"linestyle": "none", "marker": "x" if label == "before" else "o", "markersize": 5}
        ax.plot(rates.real, rates.imag, **_look(label) | marker)
    ax.axvline(0, label="stability limit", **stability.LIMIT)
    ax.set(xlabel="growth rate (1/s)", ylabel="frequency (rad/s)")
    return "The ring's slowest poles"


def _loops(ax: Any, margins: Mapping[str, Any], required: Mapping[str, float]) -> None:
    for label, found in margins.items():
        value = loops.nyquist_curve(found)
        ax.plot(value.real, value.imag, **_look(label))
    loops.nyquist_frame(ax)
    ax.set(xlim=(-3.4, 1.6), ylim=(-1.7, 1.1))
    if limit := required.get("peak_sensitivity"):
        loops.keep_out(ax, loops.CIRCLE / limit - 1, f"peak sensitivity ≤ {limit:g}")
    if limit := required.get("disk_margin"):
        loops.keep_out(ax, loops.disk(limit), f"disk margin ≥ {limit:g}", style.PURPLE, "\\\\")
    if limit := required.get("gain_margin"):
        ax.plot([-limit, -1 / limit], [0, 0], "s-", color=style.RED, linewidth=2.5, label=f"gain margin ≥ {limit:g}")
    if limit := required.get("phase_margin"):
        _arc(ax, -limit, limit, 1, {"color": style.GREEN, "marker": "o", "label": f"phase margin ≥ {limit:g}°"})
    if (limit := required.get("delay_margin")) and (omega := list(margins.values())[-1].gain_crossover):
        look = {"color": style.SKY, "marker": "D", "label": f"delay margin ≥ {limit:g} s"}
        _arc(ax, 0, min(np.degrees(limit * omega), 360), 1.05, look)


def _arc(ax: Any, start: float, end: float, radius: float, look: dict[str, Any]) -> None:
    """Angles from the critical point, in degrees, at which the loop must not cross the unit circle."""
    arc = -radius * np.exp(1j * np.radians(np.linspace(start, end, 60)))
    ax.plot(arc.real, arc.imag, markevery=[0, 59], linewidth=2.5, markersize=5, **look)
