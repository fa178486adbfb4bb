"""A family's designs as batches of linear models, and the quick verdicts on those."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._checks import Array
from ..._display import progress
from ...laws.base import Law
from ...linear import quasi
from ...linear.quasi import Quasi
from ...wiring import switching
from ...wiring.forms import aliases, linearisation
from ...wiring.forms.linearisation import LinearVehicle
from ...wiring.forms.transfer import Transfer
from ...wiring.graph.store import keeping_graphs, traces_once
from ...wiring.signals import Others
from .. import variance
from ..vehicles import DC_TOLERANCE, has_usual_model, read_line, read_system
from . import screening, stacking, variants
from .columns import variants_of
from .judgement import INVALID, JUDGED, REJECTED, UNSUPPORTED, Judgement, Request, Screened
from .surroundings import Surroundings

Family = Any  # as in family.py, which imports this


class Batch(NamedTuple):
    designs: Array
    vehicle: LinearVehicle
    surroundings: Surroundings | None


class Models(NamedTuple):
    status: Array  # of each design, as far as is known
    batches: list[Batch]

    @property
    def singles(self) -> list[int]:
        """The designs that exist, and are in no batch."""
        is_single = self.status == JUDGED
        for batch in self.batches:
            is_single[batch.designs] = False
        return np.flatnonzero(is_single).tolist()  # type: ignore[no-any-return]


def models(family: Family, columns: Array, built: dict[int, Any] | None = None) -> Models:
    """Designs that had to be built, and may be judged as they are, go into `built`."""
    named, status = dict(zip(family.names, columns)), np.full(columns.shape[1], REJECTED)
    if not family.is_law or (found := traces_once(variants_of)(family.source, named)) is None:
        found = _stacked(family, columns, status, {} if built is None else built)
    batches = []
    with keeping_graphs():
        for index, own in found:
            status[index] = JUDGED
            for members, around, others in _placed(family, own):
                alike = own if len(members) == len(index) else own.members(members)
                if (linearised := variants.linearise(alike, family.point, others)) is not None:
                    status[index[members]] = linearised[0]
                    batches += [Batch(index[members[some]], vehicle, around) for some, vehicle in linearised[1]]
    return Models(status, batches)


def _stacked(family: Family, columns: Array, status: Array, built: dict[int, Any]) -> variants.Batches:
    stack, samples = stacking.Stack(), dict[int, Any]()
    extremes = {*columns.argmin(1).tolist(), *columns.argmax(1).tolist()}
    for i, values in enumerate(columns.T.tolist()):
        with suppress(*INVALID):
            design, point = built[i] = family.design(dict(zip(family.names, values)))
            status[i] = JUDGED if min(point.values(), default=0) >= 0 or not isinstance(design, Law) else REJECTED
            if isinstance(design, Law) and status[i] == JUDGED:
                stack.add(i, design)
                if i in extremes or not samples:
                    samples[i] = stacking.fingerprint(design)
    if any(stacking.fingerprint(built[i][0]) != before for i, before in samples.items()):
        built.clear()  # the function changes something that its laws read, so each is judged as soon as it is built
        return []
    found = stack.batches({name: x for name, x in zip(family.names, columns) if name in family.flow_names})
    return [(index, own) for index, own in found if _has_flow(own.law, {*family.point, *family.flow_names})]


def _has_flow(law: Law, given: set[str]) -> bool:
    """Whether it passes the checks that a single verdict begins with."""
    try:
        switching.refuse_linear_model(law)
        linearisation.refuse_for_runs(law)
        linearisation.require_whole_point(law, given)
    except INVALID:
        return False
    return has_usual_model(law)


def _placed(family: Family, own: variants.Variants) -> Iterator[tuple[Array, Surroundings | None, Others]]:
    """The designs with the same vehicles round them, which change with the speed. A mean gap ties those to each."""
    everyone = np.arange(own.count)
    if family.ahead is None:
        yield everyone, None, {}
    elif "gap" not in (*family.point, *own.flow):
        speeds = own.flow.get("speed")
        for speed in [family.point.get("speed")] if speeds is None else np.unique(speeds).tolist():
            if (around := Surroundings.of(own.law, family.ahead, family.behind, speed)) is None:
                continue
            try:
                others = around.others(own.law)
            except INVALID:  # it reads past an end of the line
                continue
            yield everyone if speeds is None else np.flatnonzero(speeds == speed), around, others


def screen(family: Family, columns: Array, request: Request) -> Screened:
    """The quick verdicts, and the doubts about each."""
    built: dict[int, Any] = {}
    found = models(family, columns, built)
    result, doubts = Judgement.blank(len(found.status), found.status), UNSUPPORTED * (found.status == JUDGED)
    screened = [(batch.designs, _screen_batch(family, columns, batch, request)) for batch in found.batches]
    if family.ahead is None:
        screened += _screen_singles(family, columns, found.singles, built, request)
    for index, (part, doubt) in screened:
        is_judged = found.status[index] == JUDGED
        result.put(index[is_judged], (own[is_judged] for own in part))
        doubts[index[is_judged]] = doubt[is_judged]
    return result, doubts


def _screen_batch(family: Family, columns: Array, batch: Batch, request: Request) -> Screened:
    index, vehicle, around = batch
    reaches = [tap.ahead for tap in vehicle.taps]
    if vehicle.conserved > (0 if around else vehicle.in_windows):
        return Judgement.unsupported(len(index))
    if around:
        own = Transfer(vehicle)
        return (
            screening.screen_among(around, own, len(index), request)
            if around.takes(own)
            else Judgement.unsupported(len(index))
        )
    if min(reaches, default=0) < 0 or (request.ring and max(reaches, default=0) > request.ring):
        return Judgement.unsupported(len(index))  # the exact verdict says what is wrong
    own = Transfer(vehicle)
    found, doubts = screening.screen([own.den, *own.recursion], own.period, len(index), request, vehicle.conserved)
    if vehicle.slow_taps:
        is_sure = aliases.surely_negligible(own, found.string_stable) & ~found.ring_stable
        doubts = doubts | np.where(is_sure, 0, UNSUPPORTED)
    if vehicle.packet and (request.ring or vehicle.loses_feedback):
        _check_variances(family, columns[:, index], request, found, doubts)
    return found, np.where(linearisation.has_no_solution(vehicle), UNSUPPORTED, doubts)


def _check_variances(family: Family, columns: Array, request: Request, found: Judgement, doubts: Array) -> None:
    """The quick verdicts are about the mean. Take back those whose variance grows."""
    settled = np.flatnonzero(found.plant_stable | found.ring_stable)
    with progress(len(settled), "Variances", "design") as bar:
        for i in settled:
            try:
                design, point = family.design(dict(zip(family.names, columns[:, i])))
                line = read_line([design], **point, closed=False, endless=True)
                if found.plant_stable[i] and not variance.is_bounded_in_line(line):
                    found.plant_stable[i] = found.string_stable[i] = found.non_oscillatory[i] = False
                found.ring_stable[i] = found.ring_stable[i] and variance.is_bounded_on_ring(line, request.ring)
            except INVALID:
                doubts[i] |= UNSUPPORTED
            bar.update()


def _screen_singles(
    family: Family, columns: Array, singles: list[int], built: dict[int, Any], request: Request
) -> Iterator[tuple[Array, Screened]]:
    """Each is linearised by itself, and then they are judged together."""
    groups: dict[int, dict[int, tuple[list[Quasi], float]]] = {}
    for i in singles:
        try:
            design, point = built.get(i) or family.design(dict(zip(family.names, columns[:, i])))
        except INVALID:
            continue
        if (found := _recursion(design, point, request.ring)) is not None:
            groups.setdefault(len(found[0]), {})[i] = found
    for group in groups.values():
        rows, periods = zip(*group.values())
        sums = [Quasi.stack(members) for members in zip(*rows)]
        yield np.array(list(group)), screening.screen(sums, np.array(periods), len(group), request)


def _recursion(design: Any, point: dict[str, float], ring: int) -> tuple[list[Quasi], float] | None:
    """A design's denominator and recursion, and its period; or None where only the exact verdict can take it."""
    if isinstance(design, list | tuple):
        return None
    if not isinstance(design, Law) and not (isinstance(design, ct.LTI) and design.issiso()):
        read_system(design, "The function's result")  # which says what is wrong with it
    try:
        (vehicle,) = read_line(
            [design], **(point if isinstance(design, Law) else {}), closed=False, endless=True
        ).vehicles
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
