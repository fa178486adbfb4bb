"""A law's equation: what it reads, what it keeps, and how to call it.

Its *inputs* are the gap, the speed and the leader's speed, then the declared signals, then the states. Its *outputs*
are the command, then each state's rate or next value. A `Drivetrain` has the same form: its command is its first
declared signal, and its first output is the acceleration.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from .. import _checks, _fields
from .._checks import Array
from .signals import USUAL, Signal, Tap, read_ahead

# Gaps, speeds and leaders' speeds, scattered over standstill to motorway, and over closing and opening.
_SCATTER = np.array(
    [
        [20, 0.3, 1.7, 4.3, 9.1, 41, 97, 530],
        [10, 0.1, 6.1, 1.3, 23, 13, 47, 0.7],
        [10, 0.4, 0.2, 1.1, 37, 14, 29, 61],
    ]
)
EVERYDAY, EVERYDAY_SIZE = [0, 4, 5], 10.0  # the points among those in ordinary traffic, and their signals' size


@dataclass(frozen=True, eq=False)
class Output:
    function: Any
    method: str | None  # its name on the law, if it has one
    takes_law: bool
    positional: int  # how many of the first inputs it takes by position
    named: dict[str, int]  # and which it takes by name
    updates: int | None = None  # the input whose next value it gives, if it is an update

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
    initials: dict[int, Output] = field(default_factory=dict)  # by the state's index among the states

    @cached_property
    def functions(self) -> tuple[Output, ...]:
        """All that is traced."""
        return (*self.outputs, *filter(None, [self.spacing_error]), *self.initials.values())

    @cached_property
    def updated(self) -> list[int]:
        """The states that have an update, by their index among the states."""
        return [i for i, output in enumerate(self.outputs[1:]) if output.updates is not None]

    def scattered_point(self) -> Array:
        """Eight unlike values of each input."""
        point = np.vstack([_SCATTER, _more_scatter(len(self.names) - len(USUAL))])
        point[self.ages] = 0
        return point

    @property
    def states(self) -> tuple[str, ...]:
        return self.names[len(USUAL) + len(self.signals) :]

    def fields(self, *roles: str) -> list[str]:
        """The fields that give one of these parts of some signal, such as its "ahead" or its "delay"."""
        given = (getattr(signal, role) for signal in self.signals.values() for role in roles)
        return [name for name in given if isinstance(name, str)]

    def taps(self, law: Any) -> tuple[Tap, ...]:
        """The inputs that aren't states."""
        return (*USUAL, *[_tap(law, signal) for signal in self.signals.values()]) if self.signals else USUAL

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
        if self.updated and law.period is None:
            raise ValueError(
                f"{type(law).__name__}'s state {self.states[self.updated[0]]!r} has an update, but the law has no "
                "period, so there is no next sample. Pass period= in s, or give the state a rate."
            )
        for name, signal in self.signals.items():
            label = f"{type(law).__name__}'s signal {name!r}"
            for role, given in vars(signal).items():
                if role != "what" and isinstance(given, str) and not hasattr(law, given):
                    missing = _checks.unknown_name(type(law).__name__, given, _fields.names(law))
                    raise _fields.UnknownField(f"{label} takes its {role} from a field that doesn't exist. {missing}")
            read_ahead(f"{label} has ahead", _value(law, signal.ahead))
            for role in ("delay", "wait", "period", "window"):
                if isinstance(given := getattr(signal, role), str):
                    value = getattr(law, given)
                    is_off = value is None and role in ("period", "window")
                    _checks.number(f"{label} has a {role}, and {given}", 0 if is_off else value, at_least=0)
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
        if len(periods := {tap.period for tap, own in zip(self.taps(law), self.in_packet) if own}) > 1:
            raise ValueError(
                f"{label} travels in one packet with every other that has a delivery, but their periods are "
                f"{' and '.join(f'{x:g}' if x else 'None' for x in sorted(periods))}. Give them the same period."
            )
        if share < 1 and law.period is None:
            raise ValueError(
                f"{label} has {name}={share:g}, but the law has no period, so there are no packets to lose. Pass "
                "period=, the time between packets in s."
            )


def _value(law: Any, given: Any) -> Any:
    return getattr(law, given) if isinstance(given, str) else given


def _tap(law: Any, signal: Signal) -> Tap:
    ahead = read_ahead("ahead", _value(law, signal.ahead))
    if signal.what == "age":
        return Tap("age")
    delay = _value(law, signal.delay) + _value(law, signal.wait) if signal.wait else _value(law, signal.delay)
    period, window = (0.0 if (x := _value(law, given)) is None else 1.0 * x for given in (signal.period, signal.window))
    return Tap(signal.what, ahead, delay, period, window, signal.moment)


@cache
def _more_scatter(count: int) -> Array:
    more = np.random.default_rng(0).permuted(np.tile([-31, -7.3, -0.9, 0.2, 2.3, 11, 83], (count, 1)), axis=1)
    return np.insert(more, 0, 0.37, axis=1)
