"""Which law a result is about, and at which operating point. It is kept as text, so that any result still pickles."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import control as ct
import numpy as np

from ._display import listing, shown
from ._fields import is_number

_MOST_VALUES = 10  # that a caption lists


class Subject(NamedTuple):
    name: str = ""
    values: tuple[str, ...] = ()  # such as "lag=0.5"
    point: str = ""

    def __str__(self) -> str:
        values = f"({listing(self.values, _MOST_VALUES)})" if self.values else ""
        return " ".join(filter(None, [self.name, values, self.point]))

    def without(self, name: str) -> "Subject":
        return self._replace(values=tuple(value for value in self.values if not value.startswith(f"{name}=")))

    def among(self, ahead: Sequence[Any] | None, behind: Sequence[Any] | None = None) -> "Subject":
        places = [f"{side} {_mix(laws)}" for side, laws in (("behind", ahead), ("ahead of", behind)) if laws]
        return self._replace(point=", ".join(filter(None, [self.point, *places])))


UNKNOWN = Subject()  # of a result that was stored without one


def subject_of(vehicles: Any, gap: float | None = None, speed: float | None = None) -> Subject:
    """Of a law or a linear system, or of a list of them."""
    items = vehicles if isinstance(vehicles, list | tuple) else [vehicles]
    kinds = {tuple(_values(item)) for item in {id(item): item for item in items}.values()}
    point = " and ".join(form.format(x) for form, x in (("{:g} m/s", speed), ("a gap of {:g} m", gap)) if x is not None)
    return Subject(_mix(items), kinds.pop() if len(kinds) == 1 else (), point and f"at {point}")


def shared(subjects: Sequence[Subject]) -> Subject:
    """What is true of them all."""
    names, values, points = (list(dict.fromkeys(part)) for part in zip(*subjects or [UNKNOWN]))
    common = tuple(value for value in values[0] if all(value in own for own in values))
    return Subject(listing(names, 4) if all(names) else "", common, points[0] if len(points) == 1 else "")


def _mix(items: Sequence[Any]) -> str:
    counts = Counter(map(_name, items))
    return listing([name if count == 1 else f"{count:,} × {name}" for name, count in counts.items()], 4)


def _name(item: Any) -> str:
    if isinstance(item, ct.InputOutputSystem):
        return "linear system" if item.name.startswith("sys[") else shown(item.name)
    return type(item).__name__


def _values(owner: Any) -> Iterator[str]:
    """The fields that aren't at their defaults, with those of its parts. A law's own come before its stages."""
    fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
    for field in sorted(fields, key=lambda own: sum(hasattr(base, own.name) for base in type(owner).__mro__[1:])):
        value = getattr(owner, field.name, None)
        is_simple = value is None or is_number(value) or isinstance(value, str | bool)
        if not field.init or not (field.repr or field.metadata.get("is_hidden")):
            continue
        if not (is_simple and value == field.default):
            yield f"{field.name.lstrip('_')}={_text(value)}"
            yield from () if isinstance(value, type) else _values(value)


def _text(value: Any) -> str:
    if is_number(value):
        return f"{float(value):g}"
    if isinstance(value, tuple | list):
        return f"[{listing([*map(_text, value)], 5).replace(', ', ',')}]"
    if isinstance(value, ct.TransferFunction) and value.issiso():
        return "/".join(_text(np.ravel(part[0][0]).tolist()) for part in (value.num, value.den))
    return shown(str(value)) if value is None or isinstance(value, str | bool) else type(value).__name__
