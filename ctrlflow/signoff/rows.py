"""One line of a check's table."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

PROVED, SEARCHED, SIMULATED, UNJUDGED = "proved", "searched", "simulated", "not judged"
KINDS = STRING, MARGIN, CONTACT, COMFORT, LEADER = "verdict", "margin", "contact", "comfort", "worst leader"
# What a test raises where it can't be made: a refusal, or a run that diverges. A fault in the user's code is neither.
CANNOT_JUDGE = (ValueError, ArithmeticError, RuntimeError, LookupError)


class Row(NamedTuple):
    test: str
    kind: str
    value: float
    limit: float
    is_floor: bool
    unit: str
    passed: bool
    worst: dict[str, float]
    basis: str
    detail: str = ""
    evidence: Any = None  # the verdict, the margins or the run

    @classmethod
    def attempt(cls, blanks: list["Row"], judge: Callable[[], list["Row"]]) -> list["Row"]:
        """One that couldn't be judged fails, and says why."""
        try:
            return judge()
        except CANNOT_JUDGE as error:
            return [own._replace(detail=" ".join([str(error), *getattr(error, "__notes__", ())])) for own in blanks]

    @classmethod
    def blank(cls, test: str, kind: str, limit: float, is_floor: bool, unit: str = "") -> "Row":
        return cls(test, kind, math.nan, limit, is_floor, unit, False, {}, UNJUDGED)

    @property
    def outcome(self) -> str:
        return "pass" if self.passed else UNJUDGED if self.basis == UNJUDGED else "FAIL"

    def _with_unit(self, number: float, digits: int = 4) -> str:
        return f"{number:.{digits}g}{' ' * (self.unit not in ('', '°'))}{self.unit}"

    @property
    def figure(self) -> str:
        """With as many digits as tell a failure from its limit."""
        digits = next(
            (
                n
                for n in range(4, 17)
                if self.passed or self._with_unit(self.value, n) != self._with_unit(self.limit, n)
            ),
            4,
        )
        return "" if math.isnan(self.value) else self._with_unit(self.value, digits)

    @property
    def bound(self) -> str:
        return f"{'at least' if self.is_floor else 'at most'} {self._with_unit(self.limit, 6)}"

    @property
    def reason(self) -> str:
        """Of a failure."""
        if self.basis == UNJUDGED:
            return f"{self.test}: could not be judged. {self.detail}"
        return f"{self.test}: {self.figure}, but it must be {self.bound}. {self.detail}".strip()
