"""A family of designs: a law, or a function, and the parameters that vary."""

import dataclasses
import inspect
import itertools
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from ... import _checks, _fields
from ..._checks import Array
from ..._display import progress
from ...laws.base import Law, require_law
from ...laws.names import numbers, shortest
from ...linear import quasi
from ...linear.quasi import Quasi
from ...wiring import switching
from ...wiring.forms import aliases, linearisation
from ...wiring.forms.linearisation import LinearVehicle
from ...wiring.forms.transfer import Transfer
from ...wiring.graph.store import keeping_graphs
from ...wiring.uniform import flow
from ...wiring.uniform.equilibrium import NoEquilibrium
from .. import variance
from ..neighbours import read_laws
from ..ring.verdict import MAX_VEHICLES, RingVerdict, ring_stability
from ..string.connected import HeadToTail
from ..string.verdict import StringVerdict, string_stability
from ..vehicles import DC_TOLERANCE, has_usual_model, read_line, read_system
from . import screening, variants
from .judgement import JUDGED, NO_EQUILIBRIUM, REFUSED, REJECTED, UNSUPPORTED, Judgement, Request, Screened

POINT_UNITS = {"gap": "m", "speed": "m/s"}
INVALID = (ValueError, ArithmeticError)  # what a design raises where it doesn't exist, or its verdict is refused


@dataclass(frozen=True)
class Family:
    source: Any  # a Law, or a function of named parameters
    names: tuple[str, ...]
    point: dict[str, float]  # gap= and speed=, as given
    ahead: tuple[Law, ...] | None = None  # between the head and the design, where the verdict is head to tail

    @classmethod
    def read(cls, source: Any, names: Any, gap: Any, speed: Any, ahead: Any = None, ring: Any = None) -> "Family":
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
        family = cls(source, tuple(names), point, _read_ahead(ahead, ring))
        if family.is_law:
            family._check_law()
        else:
            family._check_function()
        return family

    @property
    def is_law(self) -> bool:
        return isinstance(self.source, Law)

    def _check_law(self) -> None:
        law, numeric = self.source, numbers(self.source)
        for name in self.names:
            if name not in numeric and name not in POINT_UNITS:
                valid = [*shortest(numeric), *POINT_UNITS]
                raise _fields.UnknownField(_checks.unknown_name(type(law).__name__, name, valid, "numeric field"))
        if len({id(numeric[name]) for name in self.names if name in numeric}) < len(numeric.keys() & self.names):
            raise ValueError(f"Two of the names {', '.join(self.names)} are for the same field. Vary only one of them.")
        varied = {name for name in self.names if name not in numeric}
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

    def _takes(self, name: str) -> bool:
        parameters = inspect.signature(self.source).parameters
        return name in parameters or any(p.kind is p.VAR_KEYWORD for p in parameters.values())

    def label(self, name: str) -> str:
        """The name with its unit, where that is known."""
        fields = numbers(self.source) if self.is_law else {}
        unit = fields[name].metadata.get("unit") if name in fields else POINT_UNITS.get(name)
        return f"{name} ({unit})" if unit else name

    def present(self, name: str) -> float | None:
        """The parameter's value in the design as it was given."""
        if self.is_law:
            fields = numbers(self.source)
            value: Any = fields[name].value if name in fields else self.point.get(name)
        else:
            parameter = inspect.signature(self.source).parameters.get(name)
            value = self.point.get(name, getattr(parameter, "default", None))
        return float(value) if _fields.is_number(value) else None

    def design(self, values: Mapping[str, float]) -> tuple[Any, dict[str, Any]]:
        """The law, or what the function returns, at these values; and the operating point."""
        values = {name: float(value) for name, value in values.items()}
        if self.is_law:
            fields = numbers(self.source)
            point = self.point | {name: value for name, value in values.items() if name not in fields}
            return self.source.replace(**{name: values[name] for name in values if name in fields}), point
        point = self.point | {name: values[name] for name in POINT_UNITS if name in values}
        given = {name: value for name, value in (point | values).items() if name not in point or self._takes(name)}
        design = self.source(**given)
        if not isinstance(design, Law) and (unused := set(values) - set(given)):
            raise TypeError(f"The function has no parameter {unused.pop()!r}, and returns no law. Add that parameter.")
        return design, point

    def line_verdict(self, values: Mapping[str, float]) -> StringVerdict:
        design, point = self.design(values)
        if self.ahead is not None:
            design = [*self.ahead, *(design if isinstance(design, list | tuple) else [design])]
        return string_stability(design, **_point_for(design, point))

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
        result, doubts = self._screen(columns, request)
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
        return bool(np.mean(self._screen(columns, request)[1] & UNSUPPORTED == 0) > 0.5)

    def _screen(self, columns: Array, request: Request) -> Screened:
        count = columns.shape[1]
        result, doubts = Judgement.blank(count), np.full(count, UNSUPPORTED)
        batches = self._screen_variants(dict(zip(self.names, columns)), request) if self.is_law else None
        if batches is None:
            batches = self._screen_designs(columns, request) if self.ahead is None else iter(())
        for index, (found, doubt) in batches:
            result.put(index, found)
            doubts[index] = doubt
        return result, doubts

    def _screen_variants(self, columns: dict[str, Array], request: Request) -> Iterable[tuple[Array, Screened]] | None:
        if (linearised := variants.linearise_many(self.source, columns, self.point)) is None:
            return None
        status, batches = linearised
        unjudged = np.flatnonzero(status != JUDGED)
        rest = unjudged, (Judgement.blank(len(unjudged), status[unjudged]), np.zeros(len(unjudged), int))
        return itertools.chain(self._screen_batches(batches, columns, request), [rest])

    def _screen_batches(
        self, batches: list[tuple[Array, LinearVehicle]], columns: dict[str, Array], request: Request
    ) -> Iterator[tuple[Array, Screened]]:
        for index, vehicle in batches:
            reaches = [tap.ahead for tap in vehicle.taps]
            if min(reaches, default=0) < 0 or (request.ring and max(reaches, default=0) > request.ring):
                yield index, Judgement.unsupported(len(index))  # the exact verdict says what is wrong
            elif vehicle.conserved > vehicle.in_windows or (vehicle.conserved and self.ahead is not None):
                yield index, Judgement.unsupported(len(index))
            elif self.ahead is None:
                own = Transfer(vehicle)
                found, doubts = screening.screen(
                    [own.den, *own.recursion], own.period, len(index), request, vehicle.conserved
                )
                if vehicle.slow_taps:
                    is_sure = aliases.surely_negligible(own, found.string_stable) & ~found.ring_stable
                    doubts = doubts | np.where(is_sure, 0, UNSUPPORTED)
                if vehicle.packet and (request.ring or vehicle.loses_feedback):
                    self._check_variances({name: x[index] for name, x in columns.items()}, request, found, doubts)
                yield index, (found, np.where(linearisation.has_no_solution(vehicle), UNSUPPORTED, doubts))
            elif "speed" in columns and "speed" not in numbers(self.source):
                yield from self._screen_each_speed(columns, index, request)
            elif (front := self._front(vehicle)) is None:
                yield index, Judgement.unsupported(len(index))
            else:
                yield index, screening.screen_behind(front, Transfer(vehicle), len(index), request)

    def _screen_each_speed(
        self, columns: dict[str, Array], index: Array, request: Request
    ) -> Iterator[tuple[Array, Screened]]:
        """The vehicles ahead change with the speed."""
        for speed in np.unique(columns["speed"][index]):
            some = index[columns["speed"][index] == speed]
            others = {name: values[some] for name, values in columns.items() if name != "speed"}
            others.setdefault("delay", np.full(len(some), self.source.delay))  # so that one column is left
            for inner, screened in self.at(speed=speed)._screen_variants(others, request) or ():
                yield some[inner], screened

    def _check_variances(self, columns: dict[str, Array], request: Request, found: Judgement, doubts: Array) -> None:
        """The quick verdicts are about the mean. Take back those whose variance grows."""
        settled = np.flatnonzero(found.plant_stable | found.ring_stable)
        with progress(len(settled), "Variances", "design") as bar:
            for i in settled:
                try:
                    design, point = self.design({name: values[i] for name, values in columns.items()})
                    line = read_line([design], **point, closed=False, endless=True)
                    if found.plant_stable[i] and not variance.is_bounded_in_line(line):
                        found.plant_stable[i] = found.string_stable[i] = found.non_oscillatory[i] = False
                    found.ring_stable[i] = found.ring_stable[i] and variance.is_bounded_on_ring(line, request.ring)
                except INVALID:
                    doubts[i] |= UNSUPPORTED
                bar.update()

    def _front(self, vehicle: LinearVehicle) -> HeadToTail | None:
        """The vehicles ahead, where all designs can share them. A mean gap, or others' gaps, would tie them to each."""
        ahead = list(self.ahead or ())
        is_tied = "gap" in (*self.point, *self.names) or id(self.source) in flow.coupled_among([*ahead, self.source])
        if not ahead or is_tied or vehicle.drive.sampled or np.any(linearisation.has_no_solution(vehicle)):
            return None
        try:
            line = read_line(ahead, speed=self.point.get("speed"), closed=False)
            if line.period or not line.has_models or any(own.looks_behind for own in line.models):
                return None
            return HeadToTail(line.models, line.vehicles[0].drive, DC_TOLERANCE)
        except INVALID:
            return None

    def _screen_designs(self, columns: Array, request: Request) -> Iterator[tuple[Array, Screened]]:
        """For a function, or a law whose variants can't be linearised together. Each design is built by itself."""
        groups: dict[int, dict[int, tuple[list[Quasi], float]]] = {}
        for i, values in enumerate(columns.T):
            try:
                design, point = self.design(dict(zip(self.names, values)))
            except INVALID:
                yield np.array([i]), (Judgement.blank(1, REJECTED), np.zeros(1, int))
                continue
            if (found := _recursion(design, point, request.ring)) is not None:
                groups.setdefault(len(found[0]), {})[i] = found
        for group in groups.values():
            rows, periods = zip(*group.values())
            sums = [Quasi.stack(members) for members in zip(*rows)]
            yield np.array(list(group)), screening.screen(sums, np.array(periods), len(group), request)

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


def _recursion(design: Any, point: dict[str, float], ring: int) -> tuple[list[Quasi], float] | None:
    """A design's denominator and recursion, and its period; or None where only the exact verdict can take it."""
    if isinstance(design, list | tuple):
        return None
    if not isinstance(design, Law) and not (isinstance(design, ct.LTI) and design.issiso()):
        read_system(design, "The function's result")  # which says what is wrong with it
    try:
        (vehicle,) = read_line([design], **_point_for(design, point), closed=False, endless=True).vehicles
        if vehicle.linear is not None:
            own = Transfer(vehicle.linear)
            is_too_far = ring and any(tap.ahead > ring for tap in vehicle.linear.taps)
            has_variance = vehicle.linear.packet and (ring or vehicle.linear.loses_feedback)
            is_hard = is_too_far or has_variance or vehicle.linear.conserved or vehicle.linear.declared
            return None if is_hard else ([own.den, *own.recursion], own.period)
    except INVALID:
        return None
    system = vehicle.system
    if system.period or len(system.delays) or not 0 < system.nstates <= 8:
        return None
    den, ((num,),) = quasi.fraction(system)
    if den.at_zero and abs(num.at_zero / den.at_zero - 1) <= DC_TOLERANCE:
        num = num * (den.at_zero / num.at_zero)
        num.terms[0].coefficients[0] = den.at_zero
    return [den, num], 0.0


def _read_ahead(ahead: Any, ring: Any) -> tuple[Law, ...] | None:
    if ahead is None:
        return None
    if ring is not None:
        raise ValueError("ahead= is for a line with a head, and ring= for a ring of like vehicles. Pass one of them.")
    return read_laws("ahead", ahead)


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
