"""A family of designs: a law, or a function, and the parameters that vary."""

import dataclasses
import inspect
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from ... import _checks, _fields
from ..._checks import Array
from ..._display import progress
from ...laws.base import Law, require_law
from ...laws.names import Target, numbers, shortest
from ...wiring import switching
from ...wiring.forms import linearisation
from ...wiring.graph.store import keeping_graphs
from ...wiring.uniform.equilibrium import NoEquilibrium
from ..neighbours import read_laws
from ..ring.verdict import MAX_VEHICLES, RingVerdict, ring_stability
from ..string.verdict import StringVerdict, plain_verdict
from ..vehicles import has_usual_model
from . import batches
from .judgement import INVALID, JUDGED, NO_EQUILIBRIUM, REFUSED, REJECTED, UNSUPPORTED, Judgement, Request

POINT_UNITS = {"gap": "m", "speed": "m/s"}


@dataclass(frozen=True)
class Family:
    source: Any  # a Law, or a function of named parameters
    names: tuple[str, ...]
    point: dict[str, float]  # gap= and speed=, as given
    ahead: tuple[Law, ...] | None = None  # between the head and the design, where the verdict is head to tail
    behind: tuple[Law, ...] = ()

    @classmethod
    def read(
        cls, source: Any, names: Any, gap: Any, speed: Any, ahead: Any = None, ring: Any = None, behind: Any = None
    ) -> "Family":
        if isinstance(source, ct.InputOutputSystem):
            raise TypeError(
                "law is a linear system, which has no parameters to vary. Pass a law, or a function of named "
                "parameters that returns a system."
            )
        if not callable(source) or isinstance(source, type):
            require_law(source)
        for name in names:
            if not isinstance(name, str):
                raise TypeError(f"{name!r:.60} is no name of a parameter. Pass one name, as a string.")
        given = {"gap": gap, "speed": speed}
        point = {name: _checks.number(name, value, at_least=0) for name, value in given.items() if value is not None}
        family = cls(source, tuple(names), point, *_read_others(ahead, behind, ring))
        if family.is_law:
            family.check_names()
            family._check_law()
        else:
            family._check_function()
        return family

    @property
    def is_law(self) -> bool:
        return isinstance(self.source, Law)

    @property
    def _numbers(self) -> dict[str, Target]:
        return numbers(self.source) if self.is_law else {}

    @cached_property
    def flow_names(self) -> set[str]:
        """Those of its names that stand for the operating point."""
        return (POINT_UNITS.keys() & self.names) - self._numbers.keys()

    def check_names(self) -> None:
        law, numeric = self.source, self._numbers
        for name in self.names:
            if name not in numeric and name not in POINT_UNITS:
                valid = [*shortest(numeric), *POINT_UNITS]
                raise _fields.UnknownField(_checks.unknown_name(type(law).__name__, name, valid, "numeric field"))
        if len({id(numeric[name]) for name in self.names if name in numeric}) < len(numeric.keys() & self.names):
            raise ValueError(f"Two of the names {', '.join(self.names)} are for the same field. Vary only one of them.")

    def _check_law(self) -> None:
        law, varied = self.source, self.flow_names
        if varied and len(varied | self.point.keys()) > 1 and not linearisation.holds_any_flow(law):
            raise ValueError("The gap and the speed of a uniform flow fix each other. Give or vary only one of them.")
        switching.refuse_linear_model(law)
        linearisation.refuse_for_runs(law)
        if not has_usual_model(law):
            law.linearize(**self.point)  # a law that has no linear model says why
        elif not varied and not self.point:
            linearisation.gains_at(law, None)  # raises unless the law is linear
            linearisation.drivetrain_gains(law, None, None)
        linearisation.require_whole_point(law, varied | self.point.keys())

    def _check_function(self) -> None:
        parameters = inspect.signature(self.source).parameters
        owner = getattr(self.source, "__name__", "The function")
        for name in self.names:
            if not self._takes(name) and name not in POINT_UNITS:
                raise _fields.UnknownField(_checks.unknown_name(owner, name, parameters, "parameter"))
        for name, parameter in parameters.items():
            loose = parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
            if parameter.default is parameter.empty and not loose and name not in (*self.names, *self.point):
                raise TypeError(f"{owner} needs {name!r}, which is not varied. Vary it, or give it a default.")

    @cached_property
    def _arguments(self) -> list[str] | None:
        """The function's, or None if it takes any."""
        parameters = inspect.signature(self.source).parameters
        return None if any(p.kind is p.VAR_KEYWORD for p in parameters.values()) else list(parameters)

    def _takes(self, name: str) -> bool:
        return self._arguments is None or name in self._arguments

    def label(self, name: str) -> str:
        """The name with its unit, where that is known."""
        fields = self._numbers
        unit = fields[name].metadata.get("unit") if name in fields else POINT_UNITS.get(name)
        return f"{name} ({unit})" if unit else name

    def present(self, name: str) -> float | None:
        """The parameter's value in the design as it was given."""
        if self.is_law:
            fields = self._numbers
            value: Any = fields[name].value if name in fields else self.point.get(name)
        else:
            parameter = inspect.signature(self.source).parameters.get(name)
            value = self.point.get(name, getattr(parameter, "default", None))
        return float(value) if _fields.is_number(value) else None

    def design(self, values: Mapping[str, float]) -> tuple[Any, dict[str, Any]]:
        """The law, or what the function returns, at these values; and the operating point."""
        values = {name: float(value) for name, value in values.items()}
        point = self.point | {name: values[name] for name in self.flow_names & values.keys()}
        if self.is_law:
            return self.source.replace(**{name: x for name, x in values.items() if name not in self.flow_names}), point
        given = {name: value for name, value in (point | values).items() if name not in point or self._takes(name)}
        design = self.source(**given)
        if not isinstance(design, Law) and (unused := set(values) - set(given)):
            raise TypeError(f"The function has no parameter {unused.pop()!r}, and returns no law. Add that parameter.")
        return design, point

    def line_verdict(self, values: Mapping[str, float]) -> StringVerdict:
        design, point = self.design(values)
        if self.ahead is not None:
            design = [*self.ahead, *(design if isinstance(design, list | tuple) else [design]), *self.behind]
        return plain_verdict(design, **_point_for(design, point))

    def ring_verdict(self, values: Mapping[str, float], size: int) -> RingVerdict:
        design, point = self.design(values)
        return ring_stability(design, size, **_point_for(design, point))

    def at(self, **point: float) -> "Family":
        return dataclasses.replace(self, point=self.point | point)

    def judge(self, columns: Array, request: Request, exact: bool = True) -> Judgement:
        """Judge the designs in `columns`, which has a row for each name.

        Unless `exact`, a design within rounding of a boundary counts as unstable, which is far quicker.
        """
        with keeping_graphs() if self.is_law else nullcontext():  # a user's function may change what a law reads
            return self._judge(columns, request, exact)

    def _judge(self, columns: Array, request: Request, exact: bool) -> Judgement:
        result, doubts = batches.screen(self, columns, request)
        slow = np.flatnonzero(doubts if exact else doubts & UNSUPPORTED).tolist()
        with progress(len(slow), "Exact verdicts", "design") if len(slow) > 300 else nullcontext() as bar:
            for i in slow:
                values = dict(zip(self.names, columns[:, i]))
                try:
                    result.put(i, self._judge_exactly(values, request))
                except INVALID as error:
                    result.put(slice(i, i + 1), Judgement.blank(1, self.status(values, error)))
                if bar is not None:
                    bar.update()
        return result

    def status(self, values: Mapping[str, float], error: Exception) -> int:
        """What it means that this design's verdict raised the `error`."""
        try:
            point = self.design(values)[1]
        except INVALID:
            return REJECTED
        if min(point.values(), default=0) < 0:
            return REJECTED
        return NO_EQUILIBRIUM if isinstance(error, NoEquilibrium) else REFUSED

    def has_quick_verdicts(self, columns: Array, request: Request) -> bool:
        """Whether most of these designs can be judged without an exact verdict each."""
        return bool(np.mean(batches.screen(self, columns, request)[1] & UNSUPPORTED == 0) > 0.5)

    def why_unjudged(self, values: Mapping[str, float], request: Request) -> str:
        """One such design as an example: its values, and what its verdict raises."""
        where = ", ".join(f"{name}={value:.6g}" for name, value in values.items())
        try:
            self._judge_exactly(values, request)
        except INVALID as error:
            return f"{error} That is at {where}."
        return where

    def _judge_exactly(self, values: Mapping[str, float], request: Request) -> tuple[Any, ...]:
        """One design's entry in a `Judgement`, from the verdicts that users call."""
        line = self.line_verdict(values)
        circle = self.ring_verdict(values, request.ring) if request.ring else None
        growth = line.growth_rate if circle is None else circle.growth_rate
        return JUDGED, line.plant_stable, line.stable, bool(circle), line.non_oscillatory, line.peak, growth


def _point_for(design: Any, point: dict[str, float]) -> dict[str, float]:
    items = design if isinstance(design, list | tuple) else [design]
    return point if any(isinstance(item, Law) for item in items) else {}


def _read_others(ahead: Any, behind: Any, ring: Any) -> tuple[tuple[Law, ...] | None, tuple[Law, ...]]:
    if ahead is None and behind is None:
        return None, ()
    if ring is not None:
        given = "behind" if ahead is None else "ahead"
        raise ValueError(f"{given}= is for a line with a head, and ring= for a ring of like vehicles. Pass only one.")
    return read_laws("ahead", ahead), read_laws("behind", behind)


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
