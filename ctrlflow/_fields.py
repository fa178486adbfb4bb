"""Fields that know their unit and their limits."""

import dataclasses
import inspect
import math
import numbers
from collections.abc import Container
from typing import Any, Self

from . import _checks


class UnknownField(TypeError, ValueError):
    """A misspelt name: a wrong keyword in a constructor, and a wrong value where names are data."""


def parameter(default: Any = dataclasses.MISSING, *, unit: str = "", **limits: float) -> Any:
    """A numeric dataclass field. `limits` are ``above``, ``at_least`` and ``at_most``."""
    return dataclasses.field(default=default, metadata={"unit": unit, "limits": limits})


def names(owner: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(owner) if field.init]


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def validate(owner: Any, but: Container[str] = ()) -> None:
    """Hold each numeric field to its limits. A user's plain field need only be finite."""
    for field in dataclasses.fields(owner):
        value = getattr(owner, field.name, None)
        optional = (value is None and field.default is None) or field.name in but
        if not optional and ("limits" in field.metadata or is_number(value) or field.type in (float, "float")):
            label = f"{type(owner).__name__}'s {field.name}"
            _checks.number(label, value, **field.metadata.get("limits", {}))


def within(values: Any, above: float = -math.inf, at_least: float = -math.inf, at_most: float = math.inf) -> Any:
    """Which of an array of values keep to a field's limits."""
    return (values > above) & (values >= at_least) & (values <= at_most)


class _SignatureOfInit:
    """Lets help() and editors show a class's fields, rather than the catch-all arguments of its __new__."""

    def __get__(self, instance: Any, owner: Any) -> inspect.Signature:
        found = inspect.signature(owner.__init__)
        return inspect.Signature(list(found.parameters.values())[1:])


class Checked:
    """Base of dataclasses that validate their fields and answer a misspelt one with the valid names."""

    __signature__ = _SignatureOfInit()

    def __new__(cls, *args: Any, **fields: Any) -> Any:
        valid = names(cls)
        for name in fields:
            if name not in valid:
                raise UnknownField(_checks.unknown_name(cls.__name__, name, valid))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        validate(self)


class Replaceable(Checked):
    def replace(self, **fields: Any) -> Self:
        """A copy with the given fields changed.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.Freeway().replace(free_speed=80).free_speed, cf.Alinea().replace(queue_limit=100).queue_limit
        (80, 100)
        """
        return dataclasses.replace(self, **fields)  # type: ignore[type-var]
