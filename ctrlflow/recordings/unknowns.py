"""The numbers of a law that a fit may change, and their bounds."""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import control as ct
import numpy as np

from .. import _checks, _fields
from .._checks import Array
from ..laws.base import Law, require_law
from ..laws.names import targets
from ..wiring.signature import equation_of

LIMITS = ("saturation[0]", "saturation[1]")
_LONGEST_DELAY, _LONGEST_LAG = 4.0, 5.0  # s
_SMALL = {"s": 0.5, "m": 4.0, "1/s": 0.1}  # by unit: a value below this is judged by its absolute error


@dataclass(frozen=True)
class Unknowns:
    law: Law  # at the start
    build: Callable[..., Law]  # from values by name
    names: tuple[str, ...]
    units: tuple[str, ...]
    start: Array
    low: Array
    high: Array
    small: Array  # the least size by which each one's changes are measured

    def changes(self, values: Array) -> dict[str, Any]:
        found: dict[str, Any] = dict(zip(self.names, values.tolist()))
        if LIMITS[0] in found:
            found["saturation"] = found.pop(LIMITS[0]), found.pop(LIMITS[1])
        return found

    def apply(self, values: Array) -> Law:
        changes = self.changes(values)
        if LIMITS[0] not in self.names:
            return self.build(**changes)
        saturation = changes.pop("saturation")
        return self.build(**changes).replace(saturation=saturation)

    def settle(self, values: Array) -> Array:
        """A search nears a bound without reaching it, and a delay of 1e-20 s is harder to analyse than none."""
        # A simulation's step shrinks with its lag, so that one is rounded sooner.
        near = self.small * np.where(np.array(self.names) == "lag", 1e-2, 1e-3)
        for bound in (self.low, self.high):
            values = np.where(abs(values - bound) < near, bound, values)
        return values

    @property
    def are_delays(self) -> Array:
        return np.isin(self.names, _delays(self.law))

    def size(self, values: Array) -> Array:
        return np.maximum(abs(values), self.small)


def _delays(law: Law) -> list[str]:
    return ["delay", *equation_of(law).fields("delay", "wait")]


def first_law(source: Any) -> Law:
    """The law itself, or the one that a function builds from its defaults."""
    if not _is_builder(source):
        return require_law(source)
    for name, parameter in inspect.signature(source).parameters.items():
        if parameter.default is parameter.empty:
            raise TypeError(f"The function's argument {name!r} has no default. Give it one, where the fit is to start.")
    return require_law(source(), "What the function returns")


def _is_builder(source: Any) -> bool:
    return inspect.isroutine(source) or isinstance(source, partial)


def _numbers(source: Any, law: Law) -> dict[str, tuple[float, Mapping[str, Any]]]:
    """Each number that may be fitted, with its value, and its field's unit and limits."""
    known = targets(law)
    if _is_builder(source):
        values = {name: parameter.default for name, parameter in inspect.signature(source).parameters.items()}
    else:
        values = {name: own.value for name, own in known.items() if not own.field or own.field.type not in (int, "int")}
    fixed = ["period", *equation_of(law).fields("ahead", "delivery", "period"), *law._idle_fields()]
    return {
        name: (float(value), known[name].metadata if name in known else {})
        for name, value in values.items()
        if _fields.is_number(value) and math.isfinite(value) and name not in fixed
    }


def _is_free_by_default(source: Any, law: Law, name: str) -> bool:
    """A recording of speeds says little about a drivetrain's many numbers, and a gain repeats those of its part."""
    if _is_builder(source):
        return True
    target = targets(law)[name]
    return (
        "." not in name and target.part != "drivetrain" and not (target.metadata.get("is_option") and not target.value)
    )


def read_unknowns(source: Any, free: Any, accelerations: tuple[float, float]) -> Unknowns:
    """`source` is a law, or a function that builds one.

    `accelerations` are the recording's extremes, inside which a saturation must start to have any effect.
    """
    law = first_law(source)
    numeric = _numbers(source, law)
    known = inspect.signature(source).parameters if _is_builder(source) else targets(law)
    if free is None:
        free = [name for name in numeric if _is_free_by_default(source, law, name)]
        free.sort(key=lambda name: name in ("lag", *_delays(law)))
    elif not isinstance(free, str | Mapping | list | tuple):
        raise TypeError(f"free={free!r:.60} is not a list of names. Pass one, or a dict of name: (low, high).")
    ranges = dict(free) if isinstance(free, Mapping) else dict.fromkeys([free] if isinstance(free, str) else free)
    if not ranges:
        raise ValueError(f"free is empty. Pass some of {', '.join(numeric)}, or None for all.")
    rows: list[tuple[Any, ...]] = []
    for name, given in ranges.items():
        if name == "saturation" and given is None:
            lowest, highest = law.saturation or (min(0.6 * accelerations[0], -0.2), max(0.6 * accelerations[1], 0.2))
            rows += [(LIMITS[0], "m/s²", max(lowest, -20), -20, -0.05, 1.0)]
            rows += [(LIMITS[1], "m/s²", min(highest, 20), 0.05, 20, 1.0)]
        elif name not in known:
            owner = "The function" if _is_builder(source) else type(law).__name__
            raise ValueError(_checks.unknown_name(owner, name, [*numeric, "saturation"]) + _hint(source))
        elif name not in numeric:
            raise ValueError(
                f"{name} can't be fitted{' within bounds' if name == 'saturation' else ''}. Pass some of "
                f"{', '.join(numeric)}, or 'saturation' without bounds.{_hint(source)}"
            )
        else:
            rows.append(_unknown(law, name, *numeric[name], given))
    names, units, *numbers = zip(*rows)
    start, low, high, small = np.array(numbers, float)
    build = source if _is_builder(source) else law.replace
    return Unknowns(law, build, names, units, start.clip(low, high), low, high, small)


def _hint(source: Any) -> str:
    has_systems = isinstance(source, Law) and any(isinstance(value, ct.LTI) for value in vars(source).values())
    return " To fit a system's coefficients, pass a function that builds the law." if has_systems else ""


def _unknown(law: Law, name: str, value: float, metadata: Mapping[str, Any], given: Any) -> tuple[Any, ...]:
    unit, limits = metadata.get("unit", ""), metadata.get("limits", {})
    small = _SMALL.get(unit, abs(value) / 100 or 0.1)
    reach = 100 * max(abs(value), small, 0.1)
    least = limits["above"] + 1e-3 * small if "above" in limits else limits.get("at_least", -math.inf)
    most = limits.get("at_most", math.inf)
    longest = {"lag": _LONGEST_LAG} | dict.fromkeys(_delays(law), _LONGEST_DELAY)
    if name in longest:
        small, least = _SMALL["s"], max(least, 0.0)
    if given is None:  # a field that states no limit keeps its sign
        low = least if math.isfinite(least) else 1e-3 * value if value > 0 else -reach
        high = min(most, 1e-3 * value if value < 0 else max(longest.get(name, reach), 2 * value))
    else:
        low, high = _checks.vector(f"free[{name!r}]", given, 2)
        if not limits.get("above", least) <= low < high <= most:
            raise ValueError(
                f"free[{name!r}]=({low:g}, {high:g}) is no range for it. Pass (low, high), with low below high, "
                f"between {limits.get('above', least):g} and {most:g}."
            )
        low, small = max(low, least), min(small, (high - low) / 4)
    return name, unit, value, low, high, small
