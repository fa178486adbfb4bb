"""A law's equation, read from its signature: what it reads, what it keeps, and how to call it.

Its *inputs* are the gap, the speed and the leader's speed, then the declared signals, then the states. Its *outputs*
are the command, then each state's rate.
"""

import dis
import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from .. import _checks, _fields
from . import binding
from .signals import USUAL, Signal, State, Tap, read_ahead


@lru_cache(maxsize=256)
def _names_in(code: Any) -> set[Any]:
    operands = (step.argval for step in dis.get_instructions(code))
    return {name for names in operands for name in (names if isinstance(names, tuple) else [names])}


class Output(NamedTuple):
    function: Any
    method: str | None  # its name on the law, if it has one
    takes_law: bool
    positional: int  # how many of the first inputs it takes by position
    named: dict[str, int]  # and which it takes by name
    unread: frozenset[int] = frozenset()  # of the former

    def __call__(self, law: Any, inputs: Sequence[Any]) -> Any:
        function = getattr(law, self.method) if self.method else self.function
        first = [law] if self.takes_law and not self.method else []
        return function(*first, *inputs[: self.positional], **{name: inputs[i] for name, i in self.named.items()})

    @property
    def reads(self) -> list[int]:
        """The inputs that it looks at, which can be fewer than it takes."""
        used = set(self.named)
        if hasattr(self.function, "__code__") and not hasattr(self.function, "__wrapped__"):
            used = _names_in(self.function.__code__)
        first = [i for i in range(self.positional) if i not in self.unread]
        return [*first, *(i for name, i in self.named.items() if name in used or "locals" in used)]


@dataclass(frozen=True, eq=False)
class Equation:
    names: tuple[str, ...]  # of the inputs
    signals: dict[str, Signal]
    outputs: tuple[Output, ...]
    looked_up: frozenset[str]  # every name that the outputs may look up on the law
    # Where it is known that the states rest at zero: what is zero in a uniform flow, and above it at a longer gap.
    spacing_error: Output | None = None
    variant: str = ""  # tells apart the equations of one class
    is_discrete: bool = False  # whether the rates are held between samples too, as a difference equation's are

    @property
    def states(self) -> tuple[str, ...]:
        return self.names[len(USUAL) + len(self.signals) :]

    def fields(self, role: str) -> list[str]:
        """The fields that give some signal's "ahead", "delay" or "delivery"."""
        return [given for signal in self.signals.values() if isinstance(given := getattr(signal, role), str)]

    def taps(self, law: Any) -> tuple[Tap, ...]:
        """The inputs that aren't states."""
        declared = []
        for signal in self.signals.values():
            ahead = read_ahead("ahead", _value(law, signal.ahead))
            declared.append(Tap("age") if signal.what == "age" else Tap(signal.what, ahead, _value(law, signal.delay)))
        return (*USUAL, *declared)

    @property
    def in_packet(self) -> tuple[bool, ...]:
        """For each of `taps`, whether it was declared with a delivery."""
        return (False,) * len(USUAL) + tuple(own.delivery != 1 and own.what != "age" for own in self.signals.values())

    @property
    def ages(self) -> list[int]:
        """The inputs that count the time since a packet."""
        return [i for i, own in enumerate(self.signals.values(), len(USUAL)) if own.what == "age"]

    def delivery(self, law: Any) -> Any:
        """The share of its packets that arrive."""
        return next((_value(law, own.delivery) for own in self.signals.values() if own.delivery != 1), 1.0)

    def validate(self, law: Any) -> None:
        for name, signal in self.signals.items():
            label = f"{type(law).__name__}'s signal {name!r}"
            for role in ("ahead", "delay", "delivery"):
                if isinstance(field := getattr(signal, role), str) and not hasattr(law, field):
                    missing = _checks.unknown_name(type(law).__name__, field, _fields.names(law))
                    raise _fields.UnknownField(f"{label} takes its {role} from a field that doesn't exist. {missing}")
            read_ahead(f"{label} has ahead", _value(law, signal.ahead))
            _checks.number(f"{label} has a delay, and {signal.delay}", _value(law, signal.delay), at_least=0)
            if signal.delivery != 1:
                self._validate_delivery(law, label, signal)

    def _validate_delivery(self, law: Any, label: str, signal: Signal) -> None:
        name = signal.delivery if isinstance(signal.delivery, str) else "delivery"
        share = _checks.number(name, _value(law, signal.delivery), above=0, at_most=1)
        if share != self.delivery(law):
            raise ValueError(
                f"{label} has {name}={share:g}, and another has {self.delivery(law):g}, but they travel in one packet. "
                "Give them the same delivery."
            )
        if share < 1 and law.period is None:
            raise ValueError(
                f"{label} has {name}={share:g}, but the law has no period, so there are no packets to lose. Pass "
                "period=, the time between packets in s."
            )


def _value(law: Any, given: Any) -> Any:
    return getattr(law, given) if isinstance(given, str) else given


def equation_of(law: Any) -> Equation:
    """That of the law's class, unless the number of its states depends on its fields."""
    return law._own_equation() if hasattr(law.__class__, "_own_equation") else _read(law.__class__)


@lru_cache(maxsize=512)
def _read(kind: Any) -> Equation:
    method = kind._equation_method
    parameters = _parameters(kind, method)
    declared = {p.name: p.default for p in parameters if isinstance(p.default, Signal | State)}
    if any(p.name in declared for p in parameters[:3]):
        raise TypeError(
            f"{kind.__name__}.{method} declares a signal or a state among its first three arguments. Put gap, speed "
            "and lead_speed first."
        )
    if method != "acceleration" and any(isinstance(p.default, Signal | State) for p in _parameters(kind)):
        raise TypeError(
            f"{kind.__name__}.acceleration declares a signal or a state, but its parent calls it with three "
            "arguments. Subclass Law instead, and write the whole equation."
        )
    signals = {name: given for name, given in declared.items() if isinstance(given, Signal)}
    states = {name: given for name, given in declared.items() if isinstance(given, State)}
    usual = [p.name for p in parameters[:3]] if len(parameters) >= 3 else ["gap", "speed", "lead_speed"]
    names = (*usual, *signals, *states)
    command = Output(getattr(kind, method), method, True, 3, {name: names.index(name) for name in declared})
    outputs = (command, *(_rate(kind, name, given.rate, names) for name, given in states.items()))
    looked_up = binding.reachable_names(kind, [output.function for output in outputs])
    return Equation(names, signals, outputs, frozenset(looked_up))


def _parameters(kind: Any, method: str = "acceleration") -> list[inspect.Parameter]:
    is_static = isinstance(inspect.getattr_static(kind, method), staticmethod | classmethod)
    return list(inspect.signature(getattr(kind, method)).parameters.values())[not is_static :]


def _rate(kind: Any, state: str, rate: Any, names: tuple[str, ...]) -> Output:
    label = f"{kind.__name__}'s state {state!r}"
    # A method is looked up by its name, so that a subclass can override it.
    found = (name for base in kind.__mro__ for name, member in vars(base).items() if member is rate)
    method = rate if isinstance(rate, str) else next(found, None)
    if method is None:
        parameters = list(inspect.signature(rate).parameters.values())
        takes_law = bool(parameters) and parameters[0].name not in names
        function, parameters = rate, parameters[takes_law:]
    elif callable(function := getattr(kind, method, None)):
        takes_law = not isinstance(inspect.getattr_static(kind, method), staticmethod)
        parameters = _parameters(kind, method)
    else:
        raise TypeError(f"{label} has rate={method!r}, but the law has no such method. Define it, or mend the name.")
    for p in parameters:
        if p.name not in names and (p.default is p.empty or isinstance(p.default, Signal | State)):
            missing = _checks.unknown_name("acceleration", p.name, names, "argument")
            raise TypeError(f"The rate of {label} takes {p.name!r}, but {missing}")
    return Output(function, method, takes_law, 0, {p.name: names.index(p.name) for p in parameters if p.name in names})
