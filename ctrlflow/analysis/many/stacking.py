"""Laws that were built one by one, gathered into batches of those that differ only in their numbers."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._checks import Array
from ...laws.base import Law
from ...linear.delay_system import realise
from ...wiring.drivetrains import Drivetrain, drivetrain_of, nonlinear_drivetrain
from ...wiring.graph import plain, store
from ...wiring.graph.source import Source
from ...wiring.graph.stand_ins import attributes, is_variable
from ...wiring.stages.control import Controller
from .variants import FEW_FOR_A_BATCH, Batches, Columns, Systems, Variants, structure_fields

Place = tuple[str, str]  # of a number or an array: the part that holds it, or "" for the law, and its name there
_TABLE, _DELAYS = "(table)", "(delays)"  # of a linear system
_BY_VALUE = ("saturation", "_shape")  # tuples that a batch must share


class Member(NamedTuple):
    place: int
    law: Law
    numbers: dict[Place, Any]


class Stack:
    """Takes each law as it is built, since the function that builds them may change what it has returned before."""

    def __init__(self) -> None:
        self._groups: dict[Hashable, list[Member]] = {}

    def add(self, index: int, law: Law) -> None:
        numbers: dict[Place, Any] = {}
        self._groups.setdefault(_structure(law, "", numbers), []).append(Member(index, law, numbers))

    def batches(self, flow: Columns) -> Batches:
        """Those that are like too few others are left out."""
        return [batch for members in self._groups.values() for batch in _batches(members, flow)]


def _structure(owner: Any, part: str, numbers: dict[Place, Any]) -> Hashable:
    """All about it but its floats, which go into `numbers`."""
    found: list[Any] = [type(owner)]
    for name, value in attributes(owner).items():
        is_stage = not part and (name == "control" or (name == "drivetrain" and value is drivetrain_of(owner)))
        if isinstance(value, float):
            numbers[part, name] = value
            found += name, type(value)
        elif value is None or type(value) in (int, bool, str) or (name in _BY_VALUE and isinstance(value, tuple)):
            found += name, value, type(value)
        elif is_stage and isinstance(value, Controller | Drivetrain):
            found += name, _structure(value, name, numbers)
        elif is_stage and isinstance(value, ct.LTI):
            system = realise(value)
            numbers[name, _TABLE], numbers[name, _DELAYS] = (table := system.table), system.delays
            links = (table != 0).tobytes() if len(system.delays) else None  # which say where the delays are
            found += name, table.shape, system.nstates, system.conserved, links, value.dt, *value.input_labels
        elif not part and name in owner._system_fields:  # its table has all that counts
            found += name, type(value)
        elif is_variable(value) and np.ndim(value):
            numbers[part, name] = np.array(value)
            found += name, np.shape(value), *(map(type, value) if isinstance(value, tuple | list) else [value.dtype])
        else:
            found += name, id(value)
    return tuple(found)


def _batches(members: list[Member], flow: Columns) -> Iterator[tuple[Array, Variants]]:
    if len(members) < FEW_FOR_A_BATCH:
        return
    index, law = np.array([own.place for own in members]), members[0].law
    stacked = {place: np.array([own.numbers[place] for own in members]) for place in members[0].numbers}
    parts: dict[str, dict[str, Array]] = {"": {}, "control": {}, "drivetrain": {}}
    systems: dict[str, Any] = {}
    for (part, name), values in stacked.items():
        differs = (values != values[0]).any(0).ravel()
        if not differs.any():
            continue
        if name in (_TABLE, _DELAYS):
            systems[part] = Systems.of(part, realise(getattr(law, part)), stacked[part, _TABLE], stacked[part, _DELAYS])
        elif values.ndim == 1:
            parts[part][name] = values
        else:
            entries = values.reshape(len(values), -1).T
            parts[part] |= {plain.entry_name(name, i): entries[i] for i in np.flatnonzero(differs).tolist()}
    if None in systems.values() or any(x.dtype.kind != "f" for own in parts.values() for x in own.values()):
        return
    own, control, drivetrain = parts.values()
    variants = Variants(law, own, control, drivetrain, {name: x[index] for name, x in flow.items()}, systems)
    if not (shared := [own[name] for name in structure_fields(variants) & own.keys()]):
        yield index, variants
        return
    which = np.unique(shared, axis=1, return_inverse=True)[1].ravel()
    for kind in range(which.max() + 1):
        yield from _batches([members[i] for i in np.flatnonzero(which == kind)], flow)


def fingerprint(law: Law) -> Any:
    """Its equations as they are now, with all that they read from outside the law. Ours read nothing there."""
    found = []
    for owner in filter(None, (law, nonlinear_drivetrain(law))):
        if not type(owner).__module__.startswith("ctrlflow.laws."):
            if (graph := store.graph_of(owner)) is None:
                return object()  # which equals nothing
            roots = [node for own in graph.functions for node in (*own.results, own.unknown)]
            source = Source(roots, owner)
            found.append((source.lines(roots, "{}"), [*map(source.name, roots)], source.numbers(owner).tobytes()))
    return found
