"""Many variants of one law, linearised at once."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import control as ct
import numpy as np

from .. import _fields
from .._checks import Array
from ..laws.base import Law
from ..linear import sampling
from ..wiring import control as controllers
from ..wiring import duals, evaluation, linearisation, state_roles
from ..wiring.equation import equation_of
from ..wiring.equilibrium import steady_point, uniform_flow
from ..wiring.linearisation import LinearVehicle
from ..wiring.stages import STAGES
from .judgement import JUDGED, NO_EQUILIBRIUM, REFUSED, REJECTED, groups
from .vehicles import has_usual_model


def numeric_fields(law: Law) -> dict[str, tuple[Any, dataclasses.Field[Any]]]:
    """Each name that can vary, with the law or controller that has it, and its field."""
    owners: list[Any] = [law, law.control] if isinstance(law.control, controllers.Controller) else [law]
    found: dict[str, tuple[Any, dataclasses.Field[Any]]] = {}
    for owner in owners:
        for field in dataclasses.fields(owner):
            if field.init and ("limits" in field.metadata or _fields.is_number(getattr(owner, field.name))):
                found.setdefault(field.name, (owner, field))
    return found


def can_vary(law: Law, names: Iterable[str]) -> bool:
    """Whether `linearise_many` gives what `linearize` would for each variant."""
    own_period = isinstance(law.control, ct.InputOutputSystem) and law.control.dt and "period" in names
    return has_usual_model(law) and not own_period and not set(names) & set(equation_of(law).fields("ahead"))


def linearise_many(
    law: Law, columns: Mapping[str, Array], point: Mapping[str, float]
) -> tuple[Array, list[tuple[Array, LinearVehicle]]]:
    """Each variant's status; and those with a linear model, in batches of one structure: their indices and model."""
    fields, equation = numeric_fields(law), equation_of(law)
    own = [name for name in columns if name in fields and fields[name][0] is law]
    status = np.where(_exist(law, columns, own), np.where(_is_refused(law, columns, own), REFUSED, JUDGED), REJECTED)
    index = np.flatnonzero(status == JUDGED)
    if not index.size:
        return status, []
    # A stage or a signal's delay leaves the gains alone, unless the equation itself looks at it.
    idle = set() if evaluation.keeps_derived_values(law) else {*STAGES, *equation.fields("delay")} - equation.looked_up
    shaping = {k: v[index] for k, v in columns.items() if k not in fields or (k in own and k not in idle)}
    gains, status[index] = _gains(law, shaping, point, own)
    has_lag = columns["lag"][index] > 0 if "lag" in columns else np.zeros(len(index), bool)
    structure = has_lag + 2.0 ** np.arange(1, len(gains)) @ state_roles.in_linear_model(law, gains)
    batches = []
    for members in groups(structure, status[index] == JUDGED):
        changes = {name: values[index[members]] for name, values in columns.items() if name in fields}
        own_gains = gains.take(members, -1) if gains.shape[-1] > 1 else gains[..., 0]
        vehicle = linearisation.from_gains(law, own_gains, changes).without_unread()
        status[index[members]] = np.where(linearisation.has_window_of_integrators(vehicle), REFUSED, JUDGED)
        batches.append((index[members], vehicle))
    return status, batches


def _exist(law: Law, columns: Mapping[str, Array], own: list[str]) -> Array:
    fields, equation = numeric_fields(law), equation_of(law)
    valid = np.ones(len(next(iter(columns.values()))), bool)
    for name, values in columns.items():
        valid &= _fields.within(values, **(fields[name][1].metadata.get("limits", {}) if name in fields else {}))
        if name not in fields or name in equation.fields("delay"):
            valid &= values >= 0
        if name in equation.fields("delivery"):
            valid &= (values == 1) | ((values > 0) & (values < 1) & ("period" in columns or law.period is not None))
    if type(law).__post_init__ is not Law.__post_init__ and own:
        valid[valid] = _accepted(law, {name: columns[name][valid] for name in own})
    return valid


def _is_refused(law: Law, columns: Mapping[str, Array], own: list[str]) -> Any:
    """As `linearise` would, whatever the gains are."""
    equation, period = equation_of(law), columns.get("period", law.period)
    refused: Any = False
    if equation.ages:
        refused = equation.delivery(duals.StandIn(law, {name: columns[name] for name in own})) != 1
    for name in ("delay", *equation.fields("delay")) if period is not None else ():
        refused = refused | sampling.too_many_samples(columns.get(name, getattr(law, name)), period)
    return refused


def _gains(law: Law, columns: dict[str, Array], point: Mapping[str, float], own: list[str]) -> tuple[Array, Array]:
    """As ``[output, input, variant]``, with one variant for all where no column shapes them; and the status."""
    index: Any = slice(None)
    if len(columns) == 1:  # one axis of a map: each of its values is worked out once
        ((name, values),) = columns.items()
        columns[name], index = np.unique(values, return_inverse=True)
    changes = {name: values for name, values in columns.items() if name in own}
    where = {**point, **{name: values for name, values in columns.items() if name not in own}}
    found: Any = True
    has_model: Any
    if where:
        gap, speed = uniform_flow(law, where.get("gap"), where.get("speed"), changes)
        found = np.isfinite(gap + speed)
        # A stand-in point keeps NaN out of the law; its gains are thrown away.
        inputs = steady_point(law, np.where(found, gap, 10.0), np.where(found, speed, 1.0), changes)
        gains = evaluation.gains(law, inputs, changes)
        has_model = np.isfinite(gains).all((0, 1)) & ~state_roles.is_critical(law, gains, inputs, changes)
    else:
        gains = evaluation.constant_gains(law, changes)
        has_model = np.isfinite(gains).all((0, 1))
    status = np.where(found, np.where(has_model, JUDGED, REFUSED), NO_EQUILIBRIUM)
    return gains.reshape(*gains.shape[:2], -1)[..., index], status.ravel()[index]


def _accepted(law: Law, changes: dict[str, Array]) -> Array:
    """Which variants pass the checks that a user's law makes of its own fields."""

    def check(*values: Any) -> float:
        try:
            duals.StandIn(law, dict(zip(changes, values))).__post_init__()
        except ValueError:
            return 0.0
        return 1.0

    def check_one(*values: float) -> bool:
        try:
            law.replace(**dict(zip(changes, values)))
        except (ValueError, ArithmeticError):
            return False
        return True

    try:
        return duals.run(check, [duals.Duals(values) for values in changes.values()])[0] > 0
    except Exception:  # it does something that only plain numbers can
        return np.array([check_one(*values) for values in zip(*(v.tolist() for v in changes.values()))], bool)
