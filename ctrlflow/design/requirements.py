"""What `tune` may require besides stability, and how far many designs fall short of it."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .. import _checks
from .._checks import Array
from .._display import progress
from ..analysis.many import batches
from ..analysis.many.family import INVALID, Family
from ..analysis.neighbours import law_margins
from ..laws.base import Law
from ..linear import crossovers, quasi
from ..linear.margins import Margins
from ..linear.quasi import Quasi
from ..wiring.forms.transfer import Transfer


class Requirement(NamedTuple):
    attribute: str  # of `Margins`, or of `StringVerdict`
    is_floor: bool
    unit: str
    limits: dict[str, float]
    is_of_loop: bool = True  # a loop has quick figures, while a line's costs a step response for each design

    @property
    def spare(self) -> float:
        """A quick figure must beat its limit by this factor, so that the exact one passes too."""
        if not self.is_of_loop:
            return 1.0
        return 1 + 1e-6 if self.is_floor else 1 - 1e-6


KNOWN = {
    "gain_margin": Requirement("gain", True, "", {"above": 1}),
    "phase_margin": Requirement("phase", True, "°", {"above": 0, "at_most": 180}),
    "delay_margin": Requirement("delay", True, " s", {"above": 0}),
    "disk_margin": Requirement("disk", True, "", {"above": 0, "at_most": 2}),
    "peak_sensitivity": Requirement("peak_sensitivity", False, "", {"at_least": 1}),
    "peak_to_peak": Requirement("peak_to_peak", False, "", {"at_least": 1}, is_of_loop=False),
}
_CHUNK = 1000  # designs at once


def read(require: Any) -> dict[str, float]:
    if require is None:
        return {}
    if not isinstance(require, Mapping):
        raise TypeError(f"require={require!r:.60} is no dict. Pass one such as {{'phase_margin': 45}}.")
    for name in require:
        if name not in KNOWN:
            raise ValueError(_checks.unknown_name("tune", name, KNOWN, "requirement"))
    return {name: _checks.number(name, value, **KNOWN[name].limits) for name, value in require.items()}


def figure(name: str, result: Any) -> Array:
    """Gain and phase may change either way, so their margins count by their sizes."""
    value = np.asarray(getattr(result, KNOWN[name].attribute))
    return np.maximum(value, 1 / value) if name == "gain_margin" else abs(value)


def shortfall(name: str, wanted: float, reached: Any) -> Array:
    """From 0, where it is met, to 1."""
    ratio = np.divide(reached, wanted) if KNOWN[name].is_floor else np.divide(wanted, reached)
    return np.nan_to_num(1 - ratio, nan=1, neginf=0).clip(0, 1)


def describe(name: str, wanted: float, reached: float) -> str:
    rule = KNOWN[name]
    limit = f"{'at least' if rule.is_floor else 'at most'} {wanted:g}{rule.unit}"
    text = f"{name} {limit}: {reached:.5g}{rule.unit}"
    return f"{text}, not met" if shortfall(name, wanted, reached) else text


def law_of(design: Any) -> Law:
    if not isinstance(design, Law):
        raise TypeError(
            f"require= is about a law's open loop, but the function returns a {type(design).__name__}. Return one "
            "law, such as a cf.SpacingControl round your controller."
        )
    return design


def margins_in(family: Family, values: Mapping[str, float]) -> Margins:
    design, point = family.design(values)
    return law_margins(law_of(design), point, family.ahead or (), family.behind)


def line_figures(family: Family, columns: Array, name: str) -> Array:
    found = np.full(columns.shape[1], np.nan)
    with progress(len(found), name.replace("_", " ").capitalize(), "design") as bar:
        for i, values in enumerate(columns.T):
            design = dict(zip(family.names, values))
            with suppress(*INVALID):
                found[i] = figure(name, family.line_verdict(design))
            bar.update()
    return found


def quick_figures(family: Family, columns: Array, names: list[str]) -> dict[str, Array]:
    """For stable designs, on one grid of frequencies. They steer the search, and `margins` checks its answer."""
    found = {name: np.full(columns.shape[1], np.nan) for name in names}
    for start in range(0, columns.shape[1] if names else 0, _CHUNK):
        for index, *loop in loops(family, columns[:, start : start + _CHUNK]):
            readings = _readings(len(index), *loop)
            for name in names:
                found[name][start + index] = figure(name, readings)
    for i in np.flatnonzero(np.isnan(found[names[0]])) if names and family.behind else ():
        with suppress(*INVALID):
            exact = margins_in(family, dict(zip(family.names, columns[:, i])))
            for name in names:
                found[name][i] = figure(name, exact)
    return found


def loops(family: Family, columns: Array) -> Iterator[tuple[Array, Quasi, Quasi, Any]]:
    """Batches of open loops: their indices, numerators, denominators and periods."""
    found = batches.models(family if family.behind else dataclasses.replace(family, ahead=None), columns)
    for index, vehicle, around in found.batches:
        own = Transfer(vehicle)
        if not (around and vehicle.looks_behind):
            yield index, own.loop, own.own, own.period
        elif around.takes(own):
            yield index, *around.open_loop(own), 0.0
    groups: dict[bool, dict[int, Transfer]] = {}
    for i in () if family.behind else found.singles:
        with suppress(*INVALID):
            design, point = family.design(dict(zip(family.names, columns[:, i])))
            own = Transfer(law_of(design)._linearised(point.get("gap"), point.get("speed")))
            groups.setdefault(bool(own.period), {})[i] = own
    for group in groups.values():
        num, den, periods = zip(*((own.loop, own.own, own.period) for own in group.values()))
        yield np.array(list(group)), Quasi.stack(num), Quasi.stack(den), np.array(periods)


def _readings(count: int, num: Quasi, den: Quasi, period: Any) -> crossovers.Readings:
    """With a period, frequencies are in rad/sample, so that all designs share one grid."""
    is_sampled = bool(np.any(period))
    unit = np.broadcast_to(period if is_sampled else 1.0, count)

    def loop(designs: Array, omega: Array) -> Array:
        s = 1j * omega / unit[designs, None]
        x = quasi.variable(s, unit[designs] * is_sampled)
        return np.asarray(num.members(designs)(x, s) / (den.members(designs)(x, s) + 1e-300))

    lateness = max(num.longest_delay, den.longest_delay) / unit.min()
    top = min(math.pi if is_sampled else 1e4, 20 / (lateness or 1e-9))
    grid = np.geomspace(1e-4 * unit.min(), top, 250)
    table = loop(np.arange(count), grid[None])
    is_level = abs(table[:, 0].imag) < 1e-2 * abs(table[:, 0])
    far = table[:, -1].real if top in (math.pi, 1e4) else -abs(table[:, -1])
    ends = np.column_stack([np.where(is_level & (abs(table[:, 0]) < 1e4), table[:, 0].real, 1e100), far])
    found = crossovers.worst([crossovers.at_ends(np.array([0, top]), ends), crossovers.on_grid(loop, grid, table)])
    return found._replace(delay=found.delay * unit * (is_sampled | (abs(far) < 1)))
