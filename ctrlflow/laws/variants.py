"""Many variants of one law, linearised at once."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import control as ct
import numpy as np

from .. import _fields
from .._checks import Array
from ..linear import sampling
from ..linear.follower import LinearFollower
from . import controllers, evaluation, lanes, linearisation
from .base import STAGES, Law
from .equilibrium import uniform_flow


def numeric_fields(law: Law) -> dict[str, tuple[Any, dataclasses.Field[Any]]]:
    """Each name that can vary, with the law or controller that has it, and its field."""
    owners: list[Any] = [law, law.control] if isinstance(law.control, controllers.Controller) else [law]
    found: dict[str, tuple[Any, dataclasses.Field[Any]]] = {}
    for owner in owners:
        for field in dataclasses.fields(owner):
            if field.init and ("limits" in field.metadata or _fields.is_number(getattr(owner, field.name))):
                found.setdefault(field.name, (owner, field))
    return found


def require_linear(law: Law) -> None:
    linearisation.gains_at(law, None, None)


def can_vary(law: Law, names: Iterable[str]) -> bool:
    """Whether `linearise_many` gives what `linearize` would for each variant."""
    own_period = isinstance(law.control, ct.InputOutputSystem) and law.control.dt and "period" in names
    return type(law).linearize is Law.linearize and not own_period


def linearise_many(
    law: Law, columns: Mapping[str, Array], point: Mapping[str, float]
) -> tuple[Array, LinearFollower | None]:
    """Which variants exist and have a linear model, and those models as one batch."""
    fields = numeric_fields(law)
    valid = np.ones(len(next(iter(columns.values()))), bool)
    for name, values in columns.items():
        valid &= _fields.within(values, **(fields[name][1].metadata.get("limits", {}) if name in fields else {}))
        valid &= name in fields or values >= 0
    own = [name for name in columns if name in fields and fields[name][0] is law]
    if type(law).__post_init__ is not Law.__post_init__ and own:
        valid[valid] = _accepted(law, {name: columns[name][valid] for name in own})
    period = columns.get("period", law.period)
    if period is not None:
        for name in ("delay", "link_delay"):
            valid &= ~sampling.too_many_samples(columns.get(name, getattr(law, name, 0)), period)
    if not valid.any():
        return valid, None
    shaping = {k: v[valid] for k, v in columns.items() if k not in fields or (k in own and k not in STAGES)}
    gains = np.broadcast_to(_gains(law, shaping, point, own).reshape(3, -1), (3, valid.sum()))
    smooth = np.isfinite(gains).all(0)
    valid[valid] = smooth
    if not valid.any():
        return valid, None
    changes = {name: values[valid] for name, values in columns.items() if name in fields}
    return valid, linearisation.follower(law, gains[:, smooth], changes)


def _gains(law: Law, columns: dict[str, Array], point: Mapping[str, float], own: list[str]) -> Array:
    index: Any = slice(None)
    if len(columns) == 1:  # one axis of a map: each of its values is worked out once
        ((name, values),) = columns.items()
        columns[name], index = np.unique(values, return_inverse=True)
    changes = {name: values for name, values in columns.items() if name in own}
    where = {**point, **{name: values for name, values in columns.items() if name not in own}}
    if not where:
        return evaluation.constant_gains(law, changes).reshape(3, -1)[:, index]
    gap, speed = uniform_flow(law, where.get("gap"), where.get("speed"), changes)
    found = np.isfinite(gap + speed)
    # A stand-in point keeps NaN out of the law; its gains are thrown away.
    gap, speed = np.where(found, gap, 10.0), np.where(found, speed, 1.0)
    return np.where(found, evaluation.gains(law, gap, speed, speed, changes), np.nan).reshape(3, -1)[:, index]


def _accepted(law: Law, changes: dict[str, Array]) -> Array:
    """Which variants pass the checks that a user's law makes of its own fields."""

    def check(*values: Any) -> float:
        try:
            lanes.StandIn(law, dict(zip(changes, values))).__post_init__()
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
        return lanes.run(check, [lanes.Lanes(values) for values in changes.values()])[0] > 0
    except Exception:  # it does something that only plain numbers can
        return np.array([check_one(*values) for values in zip(*(v.tolist() for v in changes.values()))], bool)
