"""A law's equation, read from its signature: what it reads, what it keeps, and how to call it.

Its *inputs* are the gap, the speed and the leader's speed, then the declared signals, then the states. Its *outputs*
are the command, then each state's rate.
"""

import inspect
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from .. import _checks, _fields
from .._checks import Array
from .signals import USUAL, Signal, State, Tap, read_ahead

# Gaps, speeds and leaders' speeds, scattered over standstill to motorway, and over closing and opening.
_SCATTER = np.array(
    [
        [20, 0.3, 1.7, 4.3, 9.1, 41, 97, 530],
        [10, 0.1, 6.1, 1.3, 23, 13, 47, 0.7],
        [10, 0.4, 0.2, 1.1, 37, 14, 29, 61],
    ]
)
_MOST_CLASSES = 512  # whose equations are kept
EVERYDAY, EVERYDAY_SIZE = [0, 4, 5], 10.0  # the points among those in ordinary traffic, and their signals' size


@dataclass(frozen=True, eq=False)
class Output:
    function: Any
    method: str | None  # its name on the law, if it has one
    takes_law: bool
    positional: int  # how many of the first inputs it takes by position
    named: dict[str, int]  # and which it takes by name

    def __call__(self, law: Any, inputs: Sequence[Any], swap: Callable[[Any], Any] | None = None) -> Any:
        """`swap` gives the form of a loose function that can be traced."""
        named = {name: inputs[i] for name, i in self.named.items()}
        if self.method:
            return getattr(law, self.method)(*inputs[: self.positional], **named)
        function = swap(self.function) if swap else self.function
        return function(*[law] * self.takes_law, *inputs[: self.positional], **named)

    @property
    def takes(self) -> list[int]:
        return [*range(self.positional), *self.named.values()]


@dataclass(frozen=True, eq=False)
class Equation:
    names: tuple[str, ...]  # of the inputs
    signals: dict[str, Signal]
    outputs: tuple[Output, ...]
    # Where it is known that the states rest at zero: what is zero in a uniform flow, and above it at a longer gap.
    spacing_error: Output | None = None
    is_discrete: bool = False  # whether the rates are held between samples too, as a difference equation's are

    @cached_property
    def functions(self) -> tuple[Output, ...]:
        """All that is traced."""
        return (*self.outputs, self.spacing_error) if self.spacing_error else self.outputs

    def scattered_point(self) -> Array:
        """Eight unlike values of each input."""
        point = np.vstack([_SCATTER, _more_scatter(len(self.names) - len(USUAL))])
        point[self.ages] = 0
        return point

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


@cache
def _more_scatter(count: int) -> Array:
    more = np.random.default_rng(0).permuted(np.tile([-31, -7.3, -0.9, 0.2, 2.3, 11, 83], (count, 1)), axis=1)
    return np.insert(more, 0, 0.37, axis=1)


_known: dict[type, tuple[Equation, list[Any]]] = {}


def equation_of(law: Any) -> Equation:
    """That of the law's class, unless the number of its states depends on its fields."""
    kind = law.__class__
    if hasattr(kind, "_own_equation"):
        return law._own_equation()  # type: ignore[no-any-return]
    equation, read_from = _known.get(kind, (None, []))
    # A notebook may have edited the class in place.
    if equation is None or not all(map(operator.is_, read_from, _signatures(kind, equation))):
        equation = _read(kind)
        if len(_known) >= _MOST_CLASSES:
            _known.clear()
        _known[kind] = equation, _signatures(kind, equation)
    return equation


def _signatures(kind: Any, equation: Equation) -> list[Any]:
    """All that the equation was read from, as it is now."""
    found: list[Any] = []
    for output in equation.outputs:
        function = getattr(kind, output.method, None) if output.method else output.function
        while function is not None:
            found += [getattr(function, part, None) for part in ("__code__", "__defaults__", "__kwdefaults__")]
            function = getattr(function, "__wrapped__", None)
    return found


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
    return Equation(names, signals, outputs)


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
