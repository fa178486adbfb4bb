"""Everything that the sliders show for one design, as plain arrays."""

import math
from typing import Any

import numpy as np

from .._checks import Array
from ..analysis.family import INVALID, Family
from ..laws.base import Law
from ..linear.delay_system import realise
from ..linear.margins import margins_of
from . import step


def scene(family: Family, values: dict[str, float], ring: int) -> dict[str, Any]:
    """The keyword arguments of `Dashboard.show`."""
    try:
        design, point = family.design(values)
        line = family.line_verdict(values)
        circle = family.ring_verdict(values, ring) if ring else None
        drawn = _in_nyquist_plot(design, point)
        margins = margins_of(realise(drawn[0])) if isinstance(design, Law) and drawn else None
    except INVALID as error:
        return {"lines": [str(error)], "stable": False}
    sweep, duration = line._sweep, step.duration(line)
    fastest = abs(sweep.poles[np.isfinite(sweep.poles)]).max(initial=1)
    omega = np.geomspace(1e-3 * min(sweep.slowest, 1), min(sweep.highest, 300 * max(fastest, 1)), 700)
    omega = np.union1d(omega, [line.peak_omega] if omega[0] < line.peak_omega < omega[-1] else [])
    omega = np.union1d(omega, sweep.grid[(sweep.grid > omega[0]) & (sweep.grid < omega[-1])][:1000])
    return {
        "lines": [str(verdict).splitlines()[0] for verdict in (line, circle) if verdict is not None],
        "stable": line.stable if circle is None else circle.stable and line.plant_stable,
        "gain": (omega, np.exp(sweep.evaluate(omega)[0] / 2)),
        "nyquist": np.prod([_response(system, omega) for system in drawn] or [0 * omega], axis=0),
        "margins": margins,
        "step": step.speeds(line, 2 * duration),
        "poles": sweep.poles,
        "ring_poles": None if circle is None else circle._rates[: min(4 * ring, 2000)],
        "focus": line.peak_omega if line.bands and 0 < line.peak_omega < math.inf else sweep.slowest,
    }


def _in_nyquist_plot(design: Any, point: dict[str, Any]) -> list[Any]:
    """The systems whose product is drawn: a law's open loop, or those that a function returned."""
    if not isinstance(design, Law):
        systems = design if isinstance(design, list | tuple) else [design]
        return [system for system in systems if not isinstance(system, Law)]
    try:
        return [design.loop(**point)]
    except ValueError:  # a law whose feedback may be lost has a verdict, but no loop
        return []


def _response(system: Any, omega: Array) -> Array:
    parts = realise(system)
    if parts.nstates > 30:
        return system(np.exp(1j * omega * parts.period) if parts.period else 1j * omega, squeeze=True)
    s = 1j * omega + 1e-12  # just off any undamped pole
    return (parts.rational_response(np.exp(s * parts.period)) if parts.period else parts.response(s))[:, 0, 0]
