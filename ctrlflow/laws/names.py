"""The names by which `replace`, maps, ranges, tuning and fits reach a law's numbers, and those of its parts."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .. import _checks, _fields
from ..linear.delay_system import DelaySystem
from ..wiring.drivetrains import Drivetrain, is_stage
from ..wiring.stages.control import Controller
from .pid import PID


class Target(NamedTuple):
    """What a name stands for."""

    part: str  # the law's field that holds it, or "" for the law itself
    field: dataclasses.Field[Any] | None  # None for the gain that multiplies the part
    value: Any

    @property
    def metadata(self) -> Mapping[str, Any]:
        if self.field is None:
            return {"limits": {"above": 0} if self.part == "drivetrain" else {}}
        return self.field.metadata

    @property
    def is_numeric(self) -> bool:
        return "limits" in self.metadata or _fields.is_number(self.value)


def targets(law: Any) -> dict[str, Target]:
    """A name that two fields share means the law's, or else its controller's."""
    found = {field.name: Target("", field, getattr(law, field.name)) for field in _open_fields(law)}
    for part in ("control", *["drivetrain"] * is_stage(law), *law._system_fields):
        owner = getattr(law, part)
        for field in _open_fields(owner) if isinstance(owner, Controller | Drivetrain | PID) else ():
            found.setdefault(field.name, target := Target(part, field, getattr(owner, field.name)))
            found[f"{part}.{field.name}"] = target
        if owner is not None or part == "drivetrain":
            found.setdefault(f"{part}.gain", Target(part, None, 1.0))
    return found


def numbers(law: Any) -> dict[str, Target]:
    """Those that can vary."""
    return {name: target for name, target in targets(law).items() if target.is_numeric}


def shortest(named: dict[str, Target]) -> list[str]:
    """One name for each target, for a list that a user reads."""
    return list({id(target): name for name, target in reversed(named.items())}.values())[::-1]


def _open_fields(owner: Any) -> list[dataclasses.Field[Any]]:
    return [field for field in dataclasses.fields(owner) if field.init and not field.metadata.get("is_hidden")]


def with_parts_changed(law: Any, changes: Mapping[str, Any]) -> Any:
    """For names that aren't the law's own fields."""
    named, fields, gains = targets(law), dict[str, dict[str, Any]](), {}
    for name, value in changes.items():
        if (target := named.get(name)) is None:
            raise _fields.UnknownField(_checks.unknown_name(type(law).__name__, name, shortest(named)))
        if target.field is None:
            gains[target.part] = _checks.number(name, value, **target.metadata["limits"])
        elif target.field.name in fields.setdefault(target.part, {}):
            raise ValueError(f"{name!r} and another of {list(changes)} are the same field. Pass only one.")
        else:
            fields[target.part][target.field.name] = value
    parts = {part: dataclasses.replace(getattr(law, part), **own) for part, own in fields.items()}
    parts |= {part: _times(parts.get(part, getattr(law, part)), gain, part) for part, gain in gains.items()}
    return dataclasses.replace(law, **parts)


def _times(given: Any, gain: float, part: str) -> Any:
    """A system keeps its signals' names, which say what it reads. A nonlinear drivetrain has its command multiplied."""
    if given is None or gain == 1:
        return given if gain == 1 else ct.tf(gain, 1)
    if isinstance(given, Drivetrain):
        return dataclasses.replace(given, _gain=gain * given._gain)
    if not isinstance(given, ct.InputOutputSystem):
        return given._times(gain) if isinstance(given, Controller | PID) else gain * given
    labels = {"inputs": given.input_labels, "outputs": given.output_labels}
    if isinstance(given, ct.TransferFunction):
        return ct.tf([[gain * num for num in given.num[0]]], given.den, given.dt, **labels)
    if isinstance(given, ct.StateSpace):
        return ct.ss(given.A, given.B, gain * given.C, gain * given.D, given.dt, **labels)
    if isinstance(given, DelaySystem):
        return DelaySystem(gain * given, **labels)
    is_plain = not isinstance(given, ct.InterconnectedSystem)
    update, output = (given.updfcn, given.outfcn) if is_plain else (given.dynamics, given.output)
    factors = [gain if part == "drivetrain" and label != "v" else 1.0 for label in given.input_labels]

    def rates(t: float, x: Any, u: Any, params: Any) -> Any:
        return update(t, x, u * factors, params)

    def result(t: float, x: Any, u: Any, params: Any) -> Any:
        found = x if output is None else output(t, x, u * factors, params)
        return found if part == "drivetrain" else gain * np.asarray(found)

    states = given.state_labels or None
    return ct.nlsys(rates if states else None, result, states=states, params=given.params, dt=given.dt, **labels)
