"""What a law may declare in its signature: signals that it reads, and states that it keeps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .. import _checks

KINDS = ("speed", "gap", "acceleration", "command", "distance", "age")
MAX_REACH = 1000


@dataclass(frozen=True)
class Signal:
    """As declared. `ahead`, `delay` and `delivery` may be the names of fields."""

    what: str
    ahead: Any
    delay: Any
    delivery: Any


@dataclass(frozen=True)
class State:
    rate: Callable[..., Any] | str


class Tap(NamedTuple):
    """A signal with its numbers filled in. Where it stands for many designs, `delay` is an array."""

    what: str
    ahead: Any = 0  # a whole number, or math.inf for the head
    delay: Any = 0.0

    def __str__(self) -> str:
        if not self.ahead:
            return f"its own {self.what}"
        whose = "the head" if math.isinf(self.ahead) else f"the vehicle {abs(self.ahead)} ahead"
        whose = whose.replace("ahead", "behind") if self.ahead < 0 else whose
        return f"the {self.what} {'to' if self.what == 'distance' else 'of'} {whose}"

    @property
    def gaps(self) -> range:
        """The vehicles whose gaps add up to this signal, by how far ahead each is."""
        if self.what == "distance":
            return range(min(self.ahead, 0), max(self.ahead, 0))
        return range(self.ahead, self.ahead + 1) if self.what == "gap" else range(0)

    @property
    def is_length(self) -> bool:
        return self.what in ("gap", "distance")

    @property
    def is_heard_command(self) -> bool:
        """Whether it is another vehicle's command."""
        return self.what == "command" and self.ahead != 0

    @property
    def is_far(self) -> bool:
        """Whether it takes more than the motion of this vehicle and its leader."""
        return bool(self.ahead < 0 or self.ahead + (self.what == "gap") > 1)

    def in_platoon(self, place: int, size: int) -> "Tap":
        """As the follower at `place`, counted from 1, has it: a signal from beyond the head is the head's."""
        if self.what == "gap" and self.ahead >= place:
            raise ValueError(
                f"Follower {place} reads {self}, which is the head, and the head has no gap. Put a law that "
                "doesn't look so far first in the list."
            )
        if place - self.ahead > size:
            raise ValueError(
                f"Follower {place} of {size} reads {self}, which is beyond the tail. End the list with a law that "
                "doesn't look so far behind."
            )
        return self._replace(ahead=min(self.ahead, place))

    def on_ring(self, size: float) -> "Tap":
        if math.isinf(self.ahead):
            raise ValueError(f"A vehicle reads {self}, but a ring has no head. Give that signal a finite ahead=.")
        if abs(self.ahead) > size:
            raise ValueError(f"A vehicle reads {self}, but the ring has only {size}. Pass more vehicles.")
        return self


GAP, SPEED, LEAD_SPEED = USUAL = Tap("gap"), Tap("speed"), Tap("speed", 1)


def signal(what: str, *, ahead: float | str = 0, delay: float | str = 0, delivery: float | str = 1) -> Any:
    """Declare a signal that a law reads, as the default of an argument of its `acceleration`.

    ::

        value(t) = what[this vehicle − ahead](t − delay)

    Parameters
    ----------
    what : str
        ``"speed"`` in m/s; ``"gap"`` in m; ``"distance"``, the sum of the gaps from here to that vehicle, in m;
        ``"acceleration"`` in m/s²; ``"command"``, which is asked for before the hold and the delay, in m/s²; or
        ``"age"``, the time since this vehicle's last packet arrived, in s, which is 0 while none is lost.
    ahead : int, math.inf or str
        0 is this vehicle, 1 its leader and −1 the one behind. A signal from beyond the head of a platoon is the
        head's, so ``math.inf`` is the platoon's leader. On a ring it wraps round.
    delay : float or str
        In s. The law's own `delay` comes on top.
    delivery : float or str
        The share of packets that arrive, each by its own chance, in a law with a `period`. All of a law's signals with
        a delivery travel in one packet a sample, and a lost one leaves their last values standing.

    Notes
    -----
    `ahead`, `delay` and `delivery` may each be the name of a field, so that maps and tuning can vary them.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import ctrlflow as cf
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Radio(cf.Law):
    ...     latency: float = 0.1
    ...
    ...     def acceleration(self, gap, speed, lead_speed, heard=cf.signal("acceleration", ahead=1, delay="latency")):
    ...         return 0.2 * (gap - speed) + 0.5 * (lead_speed - speed) + 0.6 * heard
    >>> [cf.string_stability(Radio(latency=seconds, lag=0.3)).stable for seconds in (0.1, 1)]
    [True, False]
    """
    if what not in KINDS:
        raise ValueError(_checks.unknown_name("A vehicle", what, KINDS, "signal"))
    return Signal(
        what,
        ahead if isinstance(ahead, str) else read_ahead(f"The {what} signal's ahead", ahead),
        delay if isinstance(delay, str) else _checks.number(f"The {what} signal's delay", delay, at_least=0),
        delivery if isinstance(delivery, str) else _checks.number("delivery", delivery, above=0, at_most=1),
    )


def read_ahead(name: str, value: Any) -> float:
    if isinstance(value, float) and value == math.inf:
        return value
    number = _checks.number(name, value, at_least=-MAX_REACH, at_most=MAX_REACH)
    if not number.is_integer():
        raise ValueError(f"{name}={number:g} is no whole number of vehicles. Pass an int, or math.inf for the head.")
    return int(number)


def state(rate: Callable[..., Any] | str) -> Any:
    """Declare a state that a law keeps, as the default of an argument of its `acceleration`.

    ::

        state' = rate(...)

    In a uniform flow every state's rate is zero, and a run starts with the states there. With a `period`, the
    signals that `rate` reads are held between samples.

    Parameters
    ----------
    rate : method, or its name
        It takes any of `acceleration`'s arguments by name, and returns the derivative, in the state's unit per s.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import ctrlflow as cf
    >>> @dataclass(frozen=True, kw_only=True)
    ... class WithIntegral(cf.Law):
    ...     def error(self, gap, speed):
    ...         return gap - 2 - 1.5 * speed
    ...
    ...     def acceleration(self, gap, speed, lead_speed, total=cf.state(rate=error)):
    ...         return 0.3 * self.error(gap, speed) + 0.7 * (lead_speed - speed) + 0.02 * total - 0.1
    >>> round(WithIntegral().equilibrium(speed=20).gap, 6)
    32.0
    """
    if not callable(rate) and not isinstance(rate, str):
        raise TypeError(f"rate={rate!r:.60} is no method. Pass the method that gives the derivative, or its name.")
    return State(rate)
