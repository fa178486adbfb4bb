"""Which of a law's numbers stay parameters of its controller, and which are filled in."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _fields
from ..laws import names
from ..laws.base import Law
from ..wiring.graph import plain
from ..wiring.graph.construction import is_same
from ..wiring.graph.nodes import FIELD, TABLE, Node
from ..wiring.graph.stand_ins import attributes
from ..wiring.signature import equation_of
from .algebra import Algebra, Term

_NUDGE = 1e-3  # of a field, to see what the law's constructor derives from it


class Parameter(NamedTuple):
    value: Any  # a float, or a flat array
    unit: str = ""
    about: str = ""


class Parameters:
    def __init__(self, law: Law, algebra: Algebra):
        self.law, self.algebra, self._targets = law, algebra, names.targets(law)
        self.free: dict[str, Parameter] = {}
        equation = equation_of(law)
        own_delays = (x.delay for x, tap in zip(equation.signals.values(), equation.taps(law)[3:]) if is_own(tap))
        # The fields that the controller depends on, and that can't change.
        self.fixed = {"period", *equation.fields("wait", "window", "ahead"), *(x for x in own_delays if type(x) is str)}
        self._entries: dict[str, Term] = {}
        for part in law._system_fields:
            if terms := self.of_part(part):
                self._entries |= law._varied_systems(terms, {}) or {}  # type: ignore[attr-defined]

    def add(self, name: str, value: Any, unit: str = "", about: str = "") -> Node:
        target = self._targets.get(name)
        unit = unit or (str(target.metadata.get("unit", "")) if target else "")
        limits = target.metadata.get("limits", {}) if target else {}
        about = about or ", ".join(f"{word.replace('_', ' ')} {x:g}" for word, x in limits.items() if x < math.inf)
        self.free[name] = Parameter(np.ravel(value).astype(float) if np.ndim(value) else float(value), unit, about)
        return self.algebra.leaf(TABLE if np.ndim(value) else FIELD, name)

    def of_part(self, part: str) -> dict[str, Term]:
        """The fields of a built-in controller, which go by the names that `Law.replace` takes."""
        named = ((name, self._targets[name]) for name in names.shortest(self._targets))
        return {
            own.field.name: Term(self.algebra, self.add(name, own.value))
            for name, own in named
            if own.part == part and own.field is not None
        }

    def saturation(self) -> list[Node]:
        table = self.add("saturation", self.law.saturation, "m/s²", "the lowest and the highest command")
        return [self.algebra.apply("entry", table, index) for index in (self.algebra.zero, self.algebra.one)]

    def replaced(self, node: Node) -> Node | None:
        """What a node of the law's graph becomes, if it reads an attribute."""
        if node.operation == "entry" and not (index := node.arguments[1]).arguments and not index.inputs:
            term = (
                None if index.fields else self._entries.get(plain.entry_name(node.arguments[0].label, int(index.label)))
            )
            return term.node if term else None
        if node.arguments or not node.fields:
            return None
        name, value = node.label, getattr(self.law, node.label)
        if name == "saturation":
            return self.saturation()[0].arguments[0]
        if name in self.free or (name not in self.fixed and self._stands_alone(name, value)):
            return self.add(name, value)
        self.fixed.add(name)
        return self.algebra.node(value)

    def _stands_alone(self, name: str, value: Any) -> bool:
        """Whether a new value for this field leaves all else that the law holds as it is."""
        if name not in _fields.names(self.law):
            return False
        held, size = attributes(self.law), np.asarray(value, float)
        for trial in (size + _NUDGE * (1 + abs(size)), size - _NUDGE * abs(size), size * (1 + _NUDGE)):
            given = trial if isinstance(value, np.ndarray) else type(value)(trial) if trial.ndim else float(trial)
            try:
                found = attributes(self.law.replace(**{name: given}))
            except (TypeError, ValueError, ArithmeticError):
                continue
            others = (is_same(found.get(key), x) for key, x in held.items() if key != name)
            return bool(np.array_equal(found[name], trial)) and all(others)
        return False


def is_own(tap: Any) -> bool:
    """Whether it is the controller's own command, which no sensor brings."""
    return bool(tap.what == "command" and not tap.ahead)
