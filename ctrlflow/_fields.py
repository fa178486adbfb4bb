"""Fields that know their unit and their limits."""

import dataclasses
import inspect
import math
import numbers
from collections.abc import Container, Mapping
from typing import Any, Self

import numpy as np

from . import _checks


class UnknownField(TypeError, ValueError):
    """A misspelt name: a wrong keyword in a constructor, and a wrong value where names are data."""


def parameter(default: Any = dataclasses.MISSING, *, unit: str = "", is_option: bool = False, **limits: float) -> Any:
    """A numeric dataclass field. `limits` are ``above``, ``at_least`` and ``at_most``, which if infinite allows that.

    An option is printed, and fitted by default, only once it is set.
    """
    return dataclasses.field(default=default, metadata={"unit": unit, "limits": limits, "is_option": is_option})


def is_unset(owner: Any, field: dataclasses.Field[Any]) -> bool:
    return bool(field.metadata.get("is_option") and not getattr(owner, field.name))


def names(owner: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(owner) if field.init]


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def validate(owner: Any, but: Container[str] = ()) -> None:
    """Hold each numeric field to its limits. A user's plain field need only be finite."""
    for field in dataclasses.fields(owner):
        value = getattr(owner, field.name, None)
        optional = (value is None and field.default is None) or field.name in but
        is_endless = is_number(value) and value == math.inf == field.metadata.get("limits", {}).get("at_most")
        if not (optional or is_endless) and (
            "limits" in field.metadata or is_number(value) or field.type in (float, "float")
        ):
            label = f"{type(owner).__name__}'s {field.name}"
            _checks.number(label, value, **field.metadata.get("limits", {}))


def within(values: Any, above: float = -math.inf, at_least: float = -math.inf, at_most: float = math.inf) -> Any:
    """Which of an array of values keep to a field's limits."""
    return (values > above) & (values >= at_least) & (values <= at_most)


class _SignatureOfInit:
    """Lets help() and editors show a class's fields, rather than the catch-all arguments of its __new__."""

    def __get__(self, instance: Any, owner: Any) -> inspect.Signature:
        found = inspect.signature(owner.__init__)
        fields = getattr(owner, "__dataclass_fields__", {})
        hidden = {"self", *(name for name, field in fields.items() if field.metadata.get("is_hidden"))}
        return inspect.Signature([p for p in found.parameters.values() if p.name not in hidden])


class Checked:
    """Base of dataclasses that validate their fields and answer a misspelt one with the valid names."""

    __signature__ = _SignatureOfInit()

    def __new__(cls, *args: Any, **fields: Any) -> Any:
        valid = names(cls)
        for name in fields:
            if name not in valid:
                raise UnknownField(_checks.unknown_name(cls.__name__, name, cls.__signature__.parameters))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        validate(self)


def require_dataclass(kind: type) -> None:
    if "__dataclass_fields__" not in vars(kind) and inspect.get_annotations(kind):
        raise TypeError(
            f"{kind.__name__} declares fields but is not a dataclass. Put "
            "@dataclass(frozen=True, kw_only=True) above it."
        )


def within_limits(owner: Any, values: Mapping[str, Any]) -> Any:
    """Where these values keep to the limits of the fields that they are for. They are arrays, or traced numbers."""
    valid: Any = True
    for field in dataclasses.fields(owner):
        if isinstance(value := values.get(field.name), np.ndarray | float | int):
            valid &= within(value, **field.metadata.get("limits", {}))
    return valid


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
