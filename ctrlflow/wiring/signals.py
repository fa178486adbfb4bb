"""What a law may declare in its signature: signals that it reads, and states that it keeps."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import _checks

KINDS = ("speed", "gap", "acceleration", "command", "distance", "age", "time", "position")
FOR_RUNS = ("time", "position")  # no uniform flow holds these steady
MAX_REACH = 1000
MAX_MOMENT = 3

# What other vehicles keep in a uniform flow. A number is how far ahead one is whose gap is listed, and math.inf holds
# the distance from the vehicle ahead to the head. A `Tap` has a steady command. One that isn't listed is like this one.
Others = Mapping[Any, float]


@dataclass(frozen=True)
class Signal:
    """As declared. All but `what` and `moment` may be the names of fields."""

    what: str
    ahead: Any = 0
    delay: Any = 0
    delivery: Any = 1
    period: Any = None
    wait: Any = 0
    window: Any = None
    moment: int = 0

    def __repr__(self) -> str:
        """As `help` shows it in a signature."""
        shown = (f"{name}={x!r}" for name, x in vars(self).items() if x or name in ("ahead", "delay"))
        return f"Signal({', '.join(shown)})"


@dataclass(frozen=True)
class State:
    """As declared. Its `function` gives its rate, or if it `is_updated`, its next value."""

    function: Callable[..., Any] | str
    is_updated: bool = False
    initial: Any = None

    def __repr__(self) -> str:
        given = {"update" if self.is_updated else "rate": self.function, "initial": self.initial}
        shown = (f"{name}={getattr(x, '__name__', x)!r}" for name, x in given.items() if x is not None)
        return f"State({', '.join(shown)})"


class Tap(NamedTuple):
    """A signal with its numbers filled in. Where it stands for many designs, `delay` and `window` may be arrays."""

    what: str
    ahead: Any = 0  # a whole number, or math.inf for the head
    delay: Any = 0.0  # with the wait
    period: float = 0.0  # of its sensor, or 0
    window: Any = 0.0
    moment: int = 0

    def __str__(self) -> str:
        if not self.ahead:
            return f"its own {self.what}"
        whose = "the head" if math.isinf(self.ahead) else f"the vehicle {abs(self.ahead)} ahead"
        whose = whose.replace("ahead", "behind") if self.ahead < 0 else whose
        return f"the {self.what} {'to' if self.what == 'distance' else 'of'} {whose}"

    @property
    def source(self) -> "Tap":
        """The quantity itself, as it is at this instant."""
        return Tap(self.what, self.ahead)

    @property
    def is_spread(self) -> bool:
        """Whether it stands for values of several ages."""
        return bool(self.period or np.any(self.window))

    @property
    def is_own(self) -> bool:
        """Whether it depends on this vehicle's own motion."""
        return not self.ahead or self.what == "distance" or (self.what, self.ahead) == ("gap", -1)

    @property
    def steady_gain(self) -> Any:
        """What its window makes of a steady value of 1."""
        return self.window**self.moment / (self.moment + 1)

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
PREVIOUS = Tap("input")  # in the plant: the output of the stage before


def steady_value(tap: Tap, gap: Any, speed: Any, others: Others, command: Any = 0.0) -> Any:
    """A signal's value in a uniform flow. The time and the position are those at which a run starts."""
    if tap.what in ("command", PREVIOUS.what):
        value = others.get(tap.source, command)
    elif not tap.is_length:
        value = speed if tap.what == "speed" else 0.0
    elif math.isinf(tap.ahead):
        value = gap + others.get(math.inf, 0.0)
    else:
        value = sum((others.get(place, gap) for place in tap.gaps), 0.0)
    return value * tap.steady_gain if tap.moment else value


def signal(
    what: str,
    *,
    ahead: float | str = 0,
    delay: float | str = 0,
    delivery: float | str = 1,
    period: float | str | None = None,
    wait: float | str = 0,
    window: float | str | None = None,
    moment: int = 0,
) -> Any:
    """Declare a signal that a law reads, as the default of an argument of its `acceleration`.

    ::

        x(t) = what[this vehicle − ahead](t − delay − wait)
        value(t) = x(t), or with a window, ∫ θ^moment·x(t − θ) dθ / window for θ from 0 to window

    Parameters
    ----------
    what : str
        ``"speed"`` in m/s; ``"gap"`` in m; ``"distance"``, the sum of the gaps from here to that vehicle, in m;
        ``"acceleration"`` in m/s²; ``"command"``, which is asked for before the hold and the delay, in m/s²; or
        ``"age"``, the time since this vehicle's last packet arrived, in s, which is 0 while none is lost.
        For runs alone there are ``"time"`` in s, and its own ``"position"`` in m, which starts again at 0 on each
        lap of a ring.
    ahead : int, math.inf or str
        0 is this vehicle, 1 its leader and −1 the one behind. A signal from beyond the head of a platoon is the
        head's, so ``math.inf`` is the platoon's leader. On a ring it wraps round.
    delay : float or str
        In s. The law's own `delay` comes on top.
    delivery : float or str
        The share of packets that arrive, each by its own chance, in a law with a `period`. All of a law's signals with
        a delivery travel in one packet a sample, and a lost one leaves their last values standing.
    period : float or str, optional
        The time between its sensor's samples, in s. The law reads the last that has arrived. Signals with the same
        period share a clock. A run draws each clock's phase, and a verdict is about the mean over the phases.
    wait : float or str
        A delay that the controller makes on purpose, in s. It adds to `delay`.
    window : float or str, optional
        In s. By default the value is then the signal's mean over that time. A law with a `period` has only its
        samples: it takes a command as held between them, and any other signal as running straight.
    moment : int
        From 0 to 3. Each multiplies the value's unit by s.

    Notes
    -----
    A string is the name of a field, so that maps and tuning can vary it. A field of None or 0 means no period, or no
    window.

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
    if _checks.count("moment", moment, at_least=0) > MAX_MOMENT:
        raise ValueError(f"moment={moment} is over the limit of {MAX_MOMENT}. Pass a lower one.")
    if moment and window is None:
        raise ValueError(f"moment={moment} weighs a window, but the {what} signal has none. Pass window= in s.")
    if what in FOR_RUNS and ahead != 0:
        raise ValueError(f"The {what} signal has ahead={ahead!r}, but a vehicle has only its own. Leave ahead out.")
    if what == "age" and (period is not None or window is not None or wait != 0):
        raise ValueError("The age signal is counted by the receiver, so it takes no period, wait or window.")

    def number(role: str, given: Any, **limits: float) -> Any:
        return given if isinstance(given, str) else _checks.number(f"The {what} signal's {role}", given, **limits)

    return Signal(
        what,
        ahead if isinstance(ahead, str) else read_ahead(f"The {what} signal's ahead", ahead),
        number("delay", delay, at_least=0),
        number("delivery", delivery, above=0, at_most=1),
        None if period is None else number("period", period, above=0),
        number("wait", wait, at_least=0),
        None if window is None else number("window", window, above=0),
        int(moment),
    )


def read_ahead(name: str, value: Any) -> float:
    if isinstance(value, float) and value == math.inf:
        return value
    number = _checks.number(name, value, at_least=-MAX_REACH, at_most=MAX_REACH)
    if not number.is_integer():
        raise ValueError(f"{name}={number:g} is no whole number of vehicles. Pass an int, or math.inf for the head.")
    return int(number)


def state(
    rate: Callable[..., Any] | str | None = None,
    *,
    update: Callable[..., Any] | str | None = None,
    initial: float | Callable[..., Any] | str | None = None,
) -> Any:
    """Declare a state that a law or a `Drivetrain` keeps, as the default of an argument of its `acceleration`.

    ::

        state' = rate(...)        or        state[k + 1] = update(...)

    In a uniform flow every state is at rest, and a run starts with the states there.

    Parameters
    ----------
    rate : method, or its name
        It takes any of `acceleration`'s arguments by name, and returns the derivative, in the state's unit per s.
        With a `period`, the signals that it reads are held between samples.
    update : method, or its name
        In place of `rate`, in a law with a `period`. It returns the value for the next sample. The command and all
        the updates read the old values.
    initial : float, or a method of the signals, optional
        Where a run starts; and where the state rests if the uniform flow leaves that open, as it does for a latch.
        A state that has one, and that nothing else reads, need not rest at all, so it can count fuel or distance.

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
    if (rate is None) == (update is None):
        has = "neither a rate nor an update" if rate is None else "both a rate and an update"
        raise TypeError(f"A state has {has}. Pass rate= for its derivative, or update= for its next value.")
    role, gives, function = ("rate", "derivative", rate) if update is None else ("update", "next value", update)
    if not callable(function) and not isinstance(function, str):
        raise TypeError(f"{role}={function!r:.60} is no method. Pass the method that gives the {gives}, or its name.")
    if not (initial is None or callable(initial) or isinstance(initial, str)):
        initial = float(initial) if isinstance(initial, bool) else _checks.number("initial", initial)
    return State(function, update is not None, initial)
