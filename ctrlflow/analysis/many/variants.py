"""Many variants of one law, linearised at once."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ... import _fields
from ..._checks import Array
from ...laws.base import Law, within_limits
from ...linear import sampling
from ...wiring import evaluation
from ...wiring.equation import equation_of
from ...wiring.forms import linearisation
from ...wiring.forms.linearisation import LinearVehicle
from ...wiring.graph import construction, plain, store
from ...wiring.stages import control as controllers
from ...wiring.stages.chain import STAGES
from ...wiring.uniform import state_roles
from ...wiring.uniform.equilibrium import steady_point, uniform_flow
from ..vehicles import has_usual_model
from .judgement import JUDGED, NO_EQUILIBRIUM, REFUSED, REJECTED, groups

Columns = Mapping[str, Array]


def numeric_fields(law: Law) -> dict[str, tuple[Any, dataclasses.Field[Any]]]:
    """Each name that can vary, with the law or controller that has it, and its field."""
    owners: list[Any] = [law, law.control] if isinstance(law.control, controllers.Controller) else [law]
    found: dict[str, tuple[Any, dataclasses.Field[Any]]] = {}
    for owner in owners:
        for field in dataclasses.fields(owner):
            if field.init and ("limits" in field.metadata or _fields.is_number(getattr(owner, field.name))):
                found.setdefault(field.name, (owner, field))
    return found


class Variants(NamedTuple):
    """A law, and how each variant differs: in the law's own attributes, in its controller's, and in the flow."""

    law: Any
    own: Columns
    control: Columns
    flow: Columns

    def members(self, index: Any) -> "Variants":
        return Variants(self.law, *({name: x[index] for name, x in part.items()} for part in self[1:]))

    def as_law(self) -> Any:
        """One law, whose fields are the arrays."""
        control = {"control": plain.with_values(self.law.control, self.control)} if self.control else {}
        return plain.with_values(self.law, {**self.own, **control})


@store.traces_once
def linearise_many(
    law: Law, columns: Columns, point: Mapping[str, float]
) -> tuple[Array, list[tuple[Array, LinearVehicle]]] | None:
    """Each variant's status; and those with a linear model, in batches of one structure: their indices and model.

    None where that wouldn't be what `linearize` gives for each.
    """
    if not has_usual_model(law) or (built := _build(law, columns)) is None:
        return None
    exist, variants = built
    has_own_period = isinstance(law.control, ct.InputOutputSystem) and law.control.dt
    if variants.own.keys() & {*equation_of(law).fields("ahead"), *(["period"] if has_own_period else [])}:
        return None
    status = np.where(exist, np.where(_is_refused(variants.as_law()), REFUSED, JUDGED), REJECTED)
    if not (index := np.flatnonzero(status == JUDGED)).size:
        return status, []
    variants = variants.members(index) if len(index) < len(status) else variants
    if (shaping := _shaping(variants, point)) is None:
        return None
    gains, status[index] = _gains(law, shaping, variants.flow, point)
    has_lag = variants.own["lag"] > 0 if "lag" in variants.own else np.zeros(len(index), bool)
    structure = has_lag + 2.0 ** np.arange(1, len(gains)) @ state_roles.in_linear_model(law, gains)
    batches = []
    for members in groups(structure, status[index] == JUDGED):
        own_gains = gains.take(members, -1) if gains.shape[-1] > 1 else gains[..., 0]
        vehicle = linearisation.from_gains(variants.members(members).as_law(), own_gains).without_unread()
        status[index[members]] = np.where(linearisation.has_window_of_integrators(vehicle), REFUSED, JUDGED)
        batches.append((index[members], vehicle))
    return status, batches


def _build(law: Law, columns: Columns) -> tuple[Array, Variants] | None:
    """Which variants exist, and what they hold once they have been built."""
    fields = numeric_fields(law)
    flow = {name: x for name, x in columns.items() if name not in fields}
    own = {name: x for name, x in columns.items() if name in fields and fields[name][0] is law}
    control = {name: x for name, x in columns.items() if name in fields and name not in own}
    exist = np.ones(len(next(iter(columns.values()))), bool)
    for name, values in (flow | control).items():
        exist &= _fields.within(values, **(fields[name][1].metadata["limits"] if name in control else {"at_least": 0}))
    if not (own or control) or construction.is_usual(type(law), Law):
        return exist & within_limits(law, own), Variants(law, own, control, flow)
    is_ours = type(law).__post_init__.__module__.startswith("ctrlflow.")  # and so doesn't look at the controller
    built = construction.variants(law, own if is_ours and own else own | control) if own or not is_ours else (True, {})
    return built and (exist & built[0], Variants(law, built[1], control, flow))


def _is_refused(law: Any) -> Any:
    """As `linearise` would, whatever the gains are."""
    equation = equation_of(law)
    refused: Any = equation.delivery(law) != 1 if equation.ages else False
    with np.errstate(all="ignore"):  # in variants that don't exist
        for name in ("delay", *equation.fields("delay")) if law.period is not None else ():
            refused = refused | sampling.too_many_samples(getattr(law, name), law.period)
    return refused


def _shaping(variants: Variants, point: Mapping[str, float]) -> Columns | None:
    """The columns that the gains depend on. A stage, or a signal's delay, is one only if the equation looks at it."""
    law = variants.law
    staged = {*STAGES, *equation_of(law).fields("delay")}
    shaping = {name: x for name, x in variants.own.items() if name not in staged}
    if (graph := store.graph_of(law, shaping)) is not None:
        if variants.control and "control" in graph.read:
            return None
        return {name: x for name, x in variants.own.items() if name in graph.read}
    if not variants.control and len(shaping) == len(variants.own):
        return shaping
    # With no graph to say so, some variants show whether the others make a difference.
    inputs = list(equation_of(law).scattered_point())
    for i in store.some_of([np.arange(len(next(iter({**variants.own, **variants.control}.values()))))])[0].astype(int):
        one = variants.members(i)
        bare = plain.with_values(law, {name: one.own[name] for name in shaping})
        flow = {**point, **one.flow}
        near = [
            own + 0.1 * k for k, own in enumerate(steady_point(bare, flow.get("gap", 30.0), flow.get("speed", 15.0)))
        ]
        at = [*map(np.append, inputs, near)]
        if not np.array_equal(evaluation.outputs(one.as_law(), at), evaluation.outputs(bare, at), equal_nan=True):
            return None if variants.control else variants.own
    return shaping


def _gains(law: Law, changes: Columns, flow: Columns, point: Mapping[str, float]) -> tuple[Array, Array]:
    """As ``[output, input, variant]``, with one variant for all where no column shapes them; and the status."""
    index: Any = slice(None)
    if len(changes) + len(flow) == 1:  # one axis of a map: each of its values is worked out once
        distinct, index = np.unique([*changes.values(), *flow.values()][0], return_inverse=True)
        changes, flow = dict.fromkeys(changes, distinct), dict.fromkeys(flow, distinct)
    found: Any = True
    has_model: Any
    if where := {**point, **flow}:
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
