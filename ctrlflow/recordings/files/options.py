"""What the user says about a file, and what a refusal says back."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Options:
    """The keywords of `read_recording`, once checked."""

    columns: Mapping[str, Any]
    units: Mapping[str, str]
    vehicles: Sequence[str] | None
    vehicle_length: float | None
    max_dropout: float
    encoding: str | None
    decimal: str | None
    sheet: str | None
    run: str | None
    window: tuple[float, float] | None
    time_step: float | None = None
    needs_proof: bool = False  # these are a guess of ours, which the numbers must bear out


class Refusal(ValueError):
    """A file isn't read as it stands, but these `keywords` of `read_recording` may settle that."""

    def __init__(self, message: str, **keywords: Any):
        super().__init__(message)
        self.keywords = keywords

    def within(self, place: str) -> "Refusal":
        return type(self)(f"{place} {self}", **self.keywords)


class NoTable(Refusal):
    """No columns are known as a time and a speed."""


def is_position(name: Any) -> bool:
    return isinstance(name, numbers.Integral) and not isinstance(name, bool) and int(name) >= 0
