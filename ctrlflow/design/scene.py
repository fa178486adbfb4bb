"""Everything that the sliders show for one design, as plain arrays."""

import math
from typing import Any

import numpy as np

from .._checks import Array
from ..analysis.many.family import INVALID, Family
from ..analysis.neighbours import open_loop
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
    except INVALID as error:
        return {"lines": [f"Not judged: {error}"], "stable": None}
    lines = [str(verdict).splitlines()[0] for verdict in (line, circle) if verdict is not None]
    margins = None
    if isinstance(design, Law):
        try:
            margins = margins_of(open_loop(design, point, family.ahead or (), family.behind))
        except INVALID as error:  # as for a law whose feedback may be lost, which has a verdict but no loop
            lines.append(f"No margins: {error}")
    sweep, duration = line._sweep, step.duration(line)
    fastest = abs(sweep.poles[np.isfinite(sweep.poles)]).max(initial=1)
    omega = np.geomspace(1e-3 * min(sweep.slowest, 1), min(sweep.highest, 300 * max(fastest, 1)), 700)
    omega = np.union1d(omega, [line.peak_omega] if omega[0] < line.peak_omega < omega[-1] else [])
    omega = np.union1d(omega, sweep.grid[(sweep.grid > omega[0]) & (sweep.grid < omega[-1])][:1000])
    return {
        "lines": lines,
        "stable": line.stable if circle is None else circle.stable and line.plant_stable,
        "gain": (omega, np.exp(sweep.evaluate(omega)[0] / 2)),
        "nyquist": _product(design, omega) if margins is None else margins._loop(omega),
        "margins": margins,
        "step": step.speeds(line, 2 * duration),
        "poles": sweep.poles,
        "ring_poles": None if circle is None else circle._rates[: min(4 * ring, 2000)],
        "focus": line.peak_omega if line.bands and 0 < line.peak_omega < math.inf else sweep.slowest,
    }


def _product(design: Any, omega: Array) -> Array:
    """Of the systems that a function returned."""
    items = design if isinstance(design, list | tuple) else [design]
    return np.prod([_response(item, omega) for item in items if not isinstance(item, Law)] or [0 * omega], axis=0)


def _response(system: Any, omega: Array) -> Array:
    parts = realise(system)
    if parts.nstates > 30:
        return system(np.exp(1j * omega * parts.period) if parts.period else 1j * omega, squeeze=True)
    s = 1j * omega + 1e-12  # just off any undamped pole
    return (parts.rational_response(np.exp(s * parts.period)) if parts.period else parts.response(s))[:, 0, 0]
