"""The variants of one law whose named numbers take the values in some columns, worked out without building each."""

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from ... import _fields
from ..._checks import Array
from ...laws import names
from ...laws.base import Law, within_limits
from ...linear.delay_system import realise
from ...linear.realisation import Realisation
from ...wiring.drivetrains import Drivetrain
from ...wiring.graph import construction, plain
from ...wiring.stages.control import Controller
from .variants import FEW_FOR_A_BATCH, Batches, Columns, Systems, Variants, structure_fields


def variants_of(law: Law, columns: Columns) -> Batches | None:
    """Those that exist, in batches of one structure. None where each has to be built by itself."""
    targets, exist = names.numbers(law), np.ones(len(next(iter(columns.values()))), bool)
    for name, values in columns.items():
        if (target := targets.get(name)) is None or target.part:
            exist &= _fields.within(values, **(target.metadata.get("limits", {}) if target else {"at_least": 0}))
    pid = {name: own.field.name for name in columns if (own := targets.get(name)) and own.field and _is_pid(law, own)}
    if pid:
        terms = plain.with_values(law.feedback, {pid[name]: columns[name] for name in pid})._terms  # type: ignore[attr-defined]
        kinds = np.array([np.broadcast_to(own, exist.shape) for own in terms])
        if (law.feedback._terms != kinds[:, exist].T).any():  # type: ignore[attr-defined]
            return _apart(law, columns, np.where(exist, kinds, np.nan), list(pid))
    if (built := _built(law, columns, targets)) is None:
        return None
    if shared := structure_fields(built[1]) & built[1].own.keys():
        fixed = [name for name in columns if name in shared]
        others = {name: x for name, x in columns.items() if name not in fixed}
        is_ours = construction.has_our_checks(law)  # or building it in two steps might give something else
        return _apart(law, others, np.array([columns[name] for name in fixed]), [], fixed) if is_ours else None
    index = np.flatnonzero(exist & built[0])
    return [(index, built[1].members(index) if len(index) < len(exist) else built[1])] if index.size else []


def _is_pid(law: Law, target: names.Target) -> bool:
    return target.part in law._system_fields


def _apart(law: Law, columns: Columns, labels: Array, typical: list[str], fixed: Any = ()) -> Batches | None:
    """Batches for each distinct column of `labels`, from a law with those values of the `fixed` fields.

    It takes the `typical` ones from the first such design. A label of NaN marks one that doesn't exist.
    """
    if not (columns and labels.size):
        return None
    exist = np.flatnonzero(~np.isnan(labels).any(0))
    distinct, which = np.unique(labels[:, exist], axis=1, return_inverse=True)
    if fixed and distinct.shape[1] * FEW_FOR_A_BATCH > len(which):
        return None
    batches = []
    for k, values in enumerate(distinct.T.tolist()):
        index = exist[which.ravel() == k]
        try:
            one = law.replace(**dict(zip(fixed, values)), **{name: float(columns[name][index[0]]) for name in typical})
        except (ValueError, ArithmeticError):  # though it might take them with other values of the rest
            return None
        if (found := variants_of(one, {name: x[index] for name, x in columns.items()})) is None:
            return None
        batches += [(index[members], variants) for members, variants in found]
    return batches


def _built(law: Law, columns: Columns, targets: Mapping[str, names.Target]) -> tuple[Any, Variants] | None:
    """Which variants the constructors accept, and what those then hold."""
    fields: dict[str, dict[str, Array]] = {part: {} for part in ("", "control", "drivetrain", "feedback")}
    flow, gains = {}, {}
    for name, values in columns.items():
        if (target := targets.get(name)) is None:
            flow[name] = values
        elif target.field is None:
            gains[target.part] = values
        else:
            fields[target.part][target.field.name] = values
    own, control, drivetrain, pid = fields.values()
    if "drivetrain" in gains and isinstance(law.drivetrain, Drivetrain):
        drivetrain["_gain"] = gains.pop("drivetrain") * law.drivetrain._gain
    exist: Any = True
    is_ours = construction.has_our_checks(law)  # ours don't look at the law's parts
    if (drivetrain or pid or gains) and not is_ours:
        return None
    if construction.reads_parts(law, [targets[name].part for name in columns if name in targets]):
        return None
    if (systems := _multiplied_systems(law, gains)) is None:
        return None
    inside = {part: gain for part, gain in gains.items() if part in law._system_fields}
    if (entries := law._varied_systems(pid, inside) if pid or inside else {}) is None:  # type: ignore[attr-defined]
        return None
    if drivetrain:
        if (built := construction.variants(law.drivetrain, drivetrain)) is None:
            return None
        exist, drivetrain = built
    if construction.is_usual(type(law), Law) or not (own or (control and not is_ours)):
        exist = exist & within_limits(law, own)
    elif (control.keys() & _fields.names(law) and not is_ours) or (
        built := construction.variants(law, own if is_ours else own | control)
    ) is None:
        return None
    else:
        exist, own = exist & built.exist, built.changes
    return exist, Variants(law, own | entries, control, drivetrain, flow, systems)


def _multiplied_systems(law: Law, gains: Columns) -> dict[str, Systems] | None:
    """Its linear ``control`` and ``drivetrain``. A gain of 0 takes a system's poles away, so no batch has it."""
    found = {}
    for part, gain in gains.items():
        if (part != "drivetrain" and not gain.all()) or isinstance(given := getattr(law, part), Controller):
            return None
        if part not in law._system_fields:
            if not isinstance(given, ct.LTI | None):
                return None
            system = Realisation.static(1) if given is None else realise(given)
            tables = np.repeat(system.table[None], len(gain), 0)
            tables[:, system.nstates] *= gain[:, None]
            if (stacked := Systems.of(part, system, tables, np.tile(system.delays, (len(gain), 1)))) is None:
                return None
            found[part] = stacked
    return found
