"""Many variants of one law, linearised at once."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ..._checks import Array
from ...laws.base import Law
from ...linear import quasi, sampling
from ...linear.realisation import Realisation
from ...wiring import evaluation
from ...wiring.drivetrains import nonlinear_drivetrain
from ...wiring.forms import linearisation
from ...wiring.forms.linearisation import LinearVehicle
from ...wiring.graph import plain, store
from ...wiring.signals import Others
from ...wiring.signature import equation_of
from ...wiring.stages import control as controllers
from ...wiring.stages import sensors
from ...wiring.stages.base import Stage
from ...wiring.stages.chain import STAGES
from ...wiring.stages.drivetrain import Delayed, DrivetrainStage
from ...wiring.uniform import load, state_roles
from ...wiring.uniform.equilibrium import steady_point, uniform_flow
from ..vehicles import has_usual_model
from .judgement import JUDGED, NO_EQUILIBRIUM, REFUSED, groups

Columns = Mapping[str, Array]
Linearised = tuple[Array, list[tuple[Array, LinearVehicle]]]
FEW_FOR_A_BATCH = 3  # designs


class Systems(NamedTuple):
    """A linear ``control`` or ``drivetrain`` in many designs: rational systems of one size, each with a dead time."""

    tables: Array
    dead_times: Array

    @classmethod
    def of(cls, part: str, typical: Realisation, tables: Array, delays: Array) -> "Systems | None":
        """From systems that are wired as the `typical` one is. None unless its delays are a drivetrain's dead time."""
        if not len(typical.delays):
            return cls(tables, np.zeros(len(tables)))
        if part == "control" or (split := quasi.split_delays(typical)) is None or split[1] != [sum(typical.delays)]:
            return None
        return cls(typical.with_table(tables, typical.nstates).pade(1, negligible=np.inf).table, delays.sum(1))

    def stage(self, part: str, law: Any, period: Any) -> Stage:
        system = Realisation.from_table(self.tables, self.tables.shape[1] - 1)
        if part == "drivetrain":
            return Delayed(part, system, dead_time=self.dead_times)
        return controllers.in_time_base(system, controllers.taps_of(law.control), bool(law.control.dt), period)


class Variants(NamedTuple):
    """A law, and how each variant differs: in its attributes, those of its parts, the flow, and its linear systems."""

    law: Any
    own: Columns
    control: Columns
    drivetrain: Columns
    flow: Columns
    systems: Mapping[str, Systems]

    @property
    def count(self) -> int:  # type: ignore[override]
        columns = [*(x for part in self[1:-1] for x in part.values()), *(own.tables for own in self.systems.values())]
        return len(columns[0]) if columns else 0

    def members(self, index: Any) -> "Variants":
        columns = ({name: x[index] for name, x in part.items()} for part in self[1:-1])
        systems = {part: Systems(*(x[index] for x in own)) for part, own in self.systems.items()}
        return Variants(self.law, *columns, systems)  # type: ignore[call-arg]

    def as_law(self) -> Any:
        """One law, whose fields are the arrays. Its tables' entries, and a drivetrain's, show only in its gains."""
        own: dict[str, Any] = {name: x for name, x in self.own.items() if plain.attribute_of(name) == name}
        if self.control:
            own["control"] = plain.with_values(self.law.control, self.control)
        period = own.get("period", self.law.period or 0.0)
        return plain.with_values(self.law, own | {k: x.stage(k, self.law, period) for k, x in self.systems.items()})


Batches = list[tuple[Array, Variants]]  # each with its designs' indices


@store.traces_once
def linearise(variants: Variants, point: Mapping[str, float], others: Others | None = None) -> Linearised | None:
    """Each variant's status; and those with a linear model, in batches of one structure: their indices and model.

    None where that wouldn't be what `linearize` gives for each.
    """
    law = variants.law
    if (
        not (variants.count and has_usual_model(law) and _has_arrays(law))
        or type(law).equilibrium is not Law.equilibrium
    ):
        return None
    status = np.where(_is_refused(variants._replace(systems={}).as_law()), REFUSED, np.full(variants.count, JUDGED))
    if not (index := np.flatnonzero(status == JUDGED)).size:
        return status, []
    variants = variants.members(index) if len(index) < len(status) else variants
    if (shaping := _shaping(variants, point)) is None:
        return None
    shaping = {**shaping, **{load.PREFIX + name: x for name, x in variants.drivetrain.items()}}
    gains, plant_gains, status[index] = _gains(law, shaping, variants.flow, point, others or {})
    has_lag = variants.own["lag"] > 0 if "lag" in variants.own else np.zeros(len(index), bool)
    kept = [*state_roles.in_linear_model(law, gains)]
    kept += [variants.own[name] > 0 for name in equation_of(law).fields("window") if name in variants.own]
    if plant_gains is not None:
        kept += [*DrivetrainStage(nonlinear_drivetrain(law)).in_model(plant_gains)]
    structure = sum((2.0**i * own for i, own in enumerate(kept, 1)), has_lag)
    batches = []
    for members in groups(structure, status[index] == JUDGED):
        own_gains = (None if own is None else _of(own, members) for own in (gains, plant_gains))
        try:
            vehicle = linearisation.from_gains(variants.members(members).as_law(), *own_gains).without_unread()  # type: ignore[arg-type]
        except sensors.NoModel:  # for some of them at least
            return None
        status[index[members]] = np.where(linearisation.has_window_of_integrators(vehicle), REFUSED, JUDGED)
        batches.append((index[members], vehicle))
    return status, batches


def _of(gains: Array, members: Array) -> Array:
    return gains.take(members, -1) if gains.shape[-1] > 1 else gains[..., 0]


def structure_fields(variants: Variants) -> set[str]:
    """Those that a batch must share, since its model can't hold them as arrays."""
    law, equation = variants.law, equation_of(variants.law)
    found = equation.fields("ahead", "period")
    is_spread = any(tap.is_spread for tap in equation.taps(law)) or variants.own.keys() & equation.fields("window")
    if (isinstance(law.control, ct.InputOutputSystem) and law.control.dt) or equation.updated or is_spread:
        found.append("period")
    if is_spread and law.period:  # the weights of the past samples
        found += equation.fields("window", "delivery")
    moments = [signal.what for signal in equation.signals.values() if signal.moment]
    if set(moments) - {"command"} or (moments and nonlinear_drivetrain(law)):  # the uniform flow
        found += equation.fields("window")
    return set(found)


def _has_arrays(law: Law) -> bool:
    """Whether its drivetrain's linear form can be for many designs."""
    drivetrain = nonlinear_drivetrain(law)
    signals = equation_of(drivetrain).signals.values() if drivetrain else ()
    return not any(own.delay or own.wait or own.ahead or own.what == "acceleration" for own in signals)


def _is_refused(law: Any) -> Any:
    """As `linearise` would, whatever the gains are."""
    equation = equation_of(law)
    refused: Any = equation.delivery(law) != 1 if equation.ages else False
    with np.errstate(all="ignore"):  # in variants that don't exist
        for delay in (law.delay, *(tap.delay for tap in equation.taps(law))) if law.period is not None else ():
            refused = refused | sampling.too_many_samples(delay, law.period)
    return refused


def _shaping(variants: Variants, point: Mapping[str, float]) -> Columns | None:
    """The columns that the gains depend on. A stage, or a signal's delay, is one only if the equation looks at it."""
    law = variants.law
    staged = {*STAGES, *equation_of(law).fields("delay", "wait", "window")}
    shaping = {name: x for name, x in variants.own.items() if name not in staged}
    if (graph := store.graph_of(law, shaping)) is not None:
        parts = [*variants.systems, *(part for part in ("control", "drivetrain") if getattr(variants, part))]
        if graph.read.keys() & parts:
            return None
        return {name: x for name, x in variants.own.items() if plain.attribute_of(name) in graph.read}
    if variants.drivetrain or variants.systems:
        return None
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


def _gains(
    law: Law, changes: Columns, flow: Columns, point: Mapping[str, float], others: Others
) -> tuple[Array, Array | None, Array]:
    """The law's and its nonlinear drivetrain's, as ``[output, input, variant]``; and the status.

    One variant stands for all where no column shapes them.
    """
    index: Any = slice(None)
    if len(changes) + len(flow) == 1:  # one axis of a map: each of its values is worked out once
        distinct, index = np.unique([*changes.values(), *flow.values()][0], return_inverse=True)
        changes, flow = dict.fromkeys(changes, distinct), dict.fromkeys(flow, distinct)
    found: Any = True
    has_model: Any
    gap = speed = None
    if where := {**point, **flow}:
        loaded = load.with_steady_command(law, where.get("speed"), changes)
        gap, speed = uniform_flow(law, where.get("gap"), where.get("speed"), loaded, others)
        found = np.isfinite(gap + speed)
        # A stand-in point keeps NaN out of the law; its gains are thrown away.
        gap, speed = np.where(found, gap, 10.0), np.where(found, speed, 1.0)
        inputs = steady_point(law, gap, speed, loaded, others)
        gains = evaluation.gains(law, inputs, changes)
        has_model = np.isfinite(gains).all((0, 1)) & ~state_roles.is_critical(law, gains, inputs, changes)
    else:
        gains = evaluation.constant_gains(law, changes)
        has_model = np.isfinite(gains).all((0, 1))

    def by_variant(own: Array) -> Array:
        own = own.reshape(*own.shape[:2], -1)
        return own[..., index] if own.shape[-1] > 1 else own

    plant_gains = None
    if (drivetrain := nonlinear_drivetrain(law)) is not None:
        plant_gains = load.steady_gains(drivetrain, gap, speed, changes)
        has_model = has_model & np.isfinite(plant_gains).all((0, 1))
        plant_gains = np.nan_to_num(plant_gains)
        for matters in DrivetrainStage(drivetrain).foreign_gains(plant_gains).values():
            has_model = has_model & ~matters
    status = np.where(found, np.where(has_model, JUDGED, REFUSED), NO_EQUILIBRIUM)
    return by_variant(gains), None if plant_gains is None else by_variant(plant_gains), status.ravel()[index]
