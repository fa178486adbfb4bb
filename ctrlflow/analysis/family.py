"""A family of designs: a law, or a function, and the parameters that vary."""

import dataclasses
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .. import _checks, _fields
from .._checks import Array
from ..laws import variants
from ..laws.base import Law, require_law
from ..linear import polynomials
from ..linear.vehicles import read_vehicle
from .judgement import UNSUPPORTED, Judgement, Request
from .ring import MAX_VEHICLES, ring_stability
from .string import string_stability

POINT_UNITS = {"gap": "m", "speed": "m/s"}
INVALID = (ValueError, ArithmeticError)  # what a design raises where it doesn't exist


@dataclass(frozen=True)
class Family:
    source: Any  # a Law, or a function of named parameters
    names: tuple[str, ...]
    point: dict[str, float]  # gap= and speed=, as given

    @classmethod
    def read(cls, source: Any, names: Any, gap: Any, speed: Any) -> "Family":
        if isinstance(source, ct.InputOutputSystem):
            raise TypeError(
                "law is a linear system, which has no parameters to vary. Pass a law, or a function of named "
                "parameters that returns a system."
            )
        if not callable(source) or isinstance(source, type):
            require_law(source)
        given = {"gap": gap, "speed": speed}
        point = {name: _checks.number(name, value, at_least=0) for name, value in given.items() if value is not None}
        family = cls(source, tuple(names), point)
        if family.is_law:
            family._check_law()
        else:
            family._check_function()
        return family

    @property
    def is_law(self) -> bool:
        return isinstance(self.source, Law)

    def _check_law(self) -> None:
        law, numeric = self.source, variants.numeric_fields(self.source)
        for name in self.names:
            if name not in numeric and name not in POINT_UNITS:
                valid = [*numeric, *POINT_UNITS]
                raise _fields.UnknownField(_checks.unknown_name(type(law).__name__, name, valid, "numeric field"))
        varied = {name for name in self.names if name not in numeric}
        if varied and len(varied | self.point.keys()) > 1:
            raise ValueError("The gap and the speed of a uniform flow fix each other. Give or vary only one of them.")
        if type(law).linearize is not Law.linearize:
            law.linearize(**self.point)  # a law that has no linear model says why
        elif not varied and not self.point:
            variants.require_linear(law)

    def _check_function(self) -> None:
        parameters = inspect.signature(self.source).parameters
        owner = getattr(self.source, "__name__", "The function")
        for name in self.names:
            if not self._takes(name) and name not in self.point:
                raise _fields.UnknownField(_checks.unknown_name(owner, name, parameters, "parameter"))
        for name, parameter in parameters.items():
            loose = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            if parameter.default is parameter.empty and not loose and name not in (*self.names, *self.point):
                raise TypeError(f"{owner} needs {name!r}, which is not varied. Vary it, or give it a default.")

    def _takes(self, name: str) -> bool:
        parameters = inspect.signature(self.source).parameters
        return name in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    def label(self, name: str) -> str:
        """The name with its unit, where that is known."""
        fields = variants.numeric_fields(self.source) if self.is_law else {}
        unit = fields[name][1].metadata.get("unit") if name in fields else POINT_UNITS.get(name)
        return f"{name} ({unit})" if unit else name

    def present(self, name: str) -> float | None:
        """The parameter's value in the design as it was given."""
        if self.is_law:
            fields = variants.numeric_fields(self.source)
            value: Any = getattr(fields[name][0], name) if name in fields else self.point.get(name)
        else:
            parameter = inspect.signature(self.source).parameters.get(name)
            value = self.point.get(name, getattr(parameter, "default", None))
        return float(value) if _fields.is_number(value) else None

    def design(self, values: Mapping[str, float]) -> tuple[Any, dict[str, Any]]:
        """The law, or what the function returns, at these values; and the operating point."""
        values = {name: float(value) for name, value in values.items()}
        if self.is_law:
            fields = variants.numeric_fields(self.source)
            point = self.point | {name: value for name, value in values.items() if name not in fields}
            return self.source.replace(**{name: values[name] for name in values if name in fields}), point
        point = self.point | {name: values[name] for name in POINT_UNITS if name in values}
        given = {name: value for name, value in (point | values).items() if name not in point or self._takes(name)}
        return self.source(**given), point

    def system(self, values: Mapping[str, float]) -> Any:
        design, point = self.design(values)
        return design.linearize(**point) if isinstance(design, Law) else design

    def at(self, **point: float) -> "Family":
        return dataclasses.replace(self, point=self.point | point)

    def judge(self, columns: Array, request: Request, exact: bool = True) -> Judgement:
        """Judge the designs in `columns`, which has a row for each name.

        Unless `exact`, a design within rounding of a boundary counts as unstable, which is far quicker.
        """
        from .screening import screen

        count = columns.shape[1]
        result, doubts = Judgement.blank(count), np.full(count, UNSUPPORTED)
        systems: dict[int, Any] = {}
        if self.is_law and variants.can_vary(self.source, self.names):
            valid, follower = variants.linearise_many(self.source, dict(zip(self.names, columns)), self.point)
            doubts[~valid] = 0
            quick = np.flatnonzero(valid)
            transfer, period = (polynomials.transfer(follower), follower.period) if follower else (None, 0.0)
        else:
            for i, values in enumerate(columns.T):
                try:
                    systems[i] = self.system(dict(zip(self.names, values)))
                except INVALID:
                    doubts[i] = 0
            quick, transfer, period = _transfers(systems)
        if transfer is not None:
            found, doubts[quick] = screen(transfer, np.asarray(period), len(quick), request)
            result.put(quick, found)
        for i in np.flatnonzero(doubts if exact else doubts & UNSUPPORTED).tolist():
            try:
                system = systems[i] if systems else self.system(dict(zip(self.names, columns[:, i])))
                result.put(i, judge_exactly(system, request))
            except INVALID:
                result.put(slice(i, i + 1), Judgement.blank(1))
        return result

    def why_invalid(self, values: Mapping[str, float], request: Request) -> str:
        try:
            judge_exactly(self.system(values), request)
        except INVALID as error:
            return str(error)
        return ""


def judge_exactly(system: Any, request: Request) -> tuple[Any, ...]:
    """One design's entry in a `Judgement`, from the verdicts that users call."""
    line = string_stability(system)
    circle = ring_stability(system, request.ring) if request.ring else None
    growth = line.growth_rate if circle is None else circle.growth_rate
    return True, line.plant_stable, line.stable, bool(circle), line.non_oscillatory, line.peak, growth


def _transfers(systems: dict[int, Any]) -> tuple[Array, polynomials.Transfer | None, Any]:
    """The systems that have trustworthy polynomials, and those as one batch."""
    found = {}
    for i, system in systems.items():
        if isinstance(system, list | tuple):
            continue
        try:
            vehicle = read_vehicle(system, "The function's result")
        except ValueError:
            if not system.issiso():
                raise
            continue
        follower = vehicle.follower
        transfer = polynomials.transfer(follower) if follower else polynomials.rational(vehicle.system)
        if transfer is not None:
            found[i] = transfer, vehicle.system.period
    if not found:
        return np.zeros(0, int), None, 0.0
    transfers, periods = zip(*found.values())
    width = max(len(transfer.own) for transfer in transfers)
    own, loop, lead, link = (np.array([polynomials.pad(t[k], width) for t in transfers]) for k in range(4))
    timing = ([t.delay for t in transfers], [t.link_delay for t in transfers])
    return np.array(list(found)), polynomials.Transfer(own, loop, lead, link, *timing), periods


def read_ring(ring: Any) -> int:
    if ring is None:
        return 0
    if _checks.count("ring", ring) > MAX_VEHICLES:
        raise ValueError(f"ring={ring} is over the limit of {MAX_VEHICLES:,}. Leave it out, for string stability.")
    return int(ring)


def read_bounds(name: str, bounds: Any) -> tuple[float, float]:
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError(f"The bounds of {name} are {bounds!r:.60}. Pass a pair (low, high).")
    low, high = (_checks.number(f"{name}'s {end} bound", value) for end, value in zip(("low", "high"), bounds))
    if low >= high:
        raise ValueError(f"The bounds of {name} are ({low:g}, {high:g}). Pass (low, high), with low below high.")
    return low, high


def read_box(bounds: Any) -> tuple[list[str], Array, Array]:
    """The names, low bounds and high bounds of ``{name: (low, high)}``."""
    if not isinstance(bounds, Mapping) or not bounds:
        raise ValueError(f"bounds={bounds!r:.60} names no parameter. Pass {{name: (low, high)}}.")
    low, high = np.array([read_bounds(name, pair) for name, pair in bounds.items()]).T
    return list(bounds), low, high
