"""An engineer's own feedback and feedforward, round a time-gap policy."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .. import _checks, _fields
from .._checks import Array
from .._fields import parameter
from ..linear.realisation import Realisation, from_control, observer_form
from ..linear.sampling import discretise
from ..wiring.equation import Equation, Output
from ..wiring.graph import plain
from ..wiring.graph.stand_ins import is_stand_in
from ..wiring.signals import Signal
from .base import Law
from .pid import PID

MAX_STATES = 20
_FADE = 0.05  # m/s² past the saturation, over which a PID's integrator comes to a stop


@dataclass(frozen=True, kw_only=True)
class SpacingControl(Law):
    """Your own linear feedback on the spacing error, with an optional feedforward by radio.

    ::

        command = feedback·e + feedforward·(the leader's command, link_delay ago)
        e = gap − standstill_gap − time_gap·v

    Parameters
    ----------
    feedback : PID, number or python-control system
        From e in m to the command in m/s². If continuous, it may be improper by one order, as a PID is. The rate of e
        then comes from the speed difference and the vehicle's own acceleration. With a `period`, it is discretised by
        a zero-order hold, unless it is discrete already, with that period.
    time_gap : float
        In s.
    standstill_gap : float
        In m.
    feedforward : number or python-control system, optional
        If its input is named ``a_lead``, it hears the leader's measured acceleration instead. If `filtered`, it may
        be improper by one order.
    filtered : bool
        Whether the command is divided by (time_gap·s + 1). The loop then doesn't depend on the time gap, and
        ``feedback=kp + kd*s, feedforward=1`` is `CACC`.
    link_delay : float
        The radio's delay, in s. `delay` is the actuator's.
    delivery : float
        The share of the radio's packets that arrive. Under 1, it needs a `period`.
    link_period : float, optional
        The time between the radio's packets, in s. By default there is one at each of the law's samples.
    radar_delay : float
        How late the gap and the leader's speed are, in s.
    radar_period : float, optional
        The time between their samples, in s. A verdict then needs a `period` too.
    control, period, delay, saturation, lag, drivetrain
        See `Law`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> pd = cf.PID(kp=0.2, kd=0.7)
    >>> law = cf.SpacingControl(feedback=pd, feedforward=1, filtered=True, time_gap=1, lag=0.1, delay=0.2)
    >>> round(cf.stable_range(law.replace(link_delay=0.02), "time_gap", (0.1, 1))[0][0], 4)
    0.2522
    """

    feedback: Any
    time_gap: float = parameter(unit="s", at_least=0)
    standstill_gap: float = parameter(2, unit="m", at_least=0)
    feedforward: Any = None
    filtered: bool = False
    link_delay: float = parameter(0, unit="s", at_least=0)
    delivery: float = parameter(1, above=0, at_most=1)
    link_period: float | None = parameter(None, unit="s", above=0, is_option=True)
    radar_delay: float = parameter(0, unit="s", at_least=0, is_option=True)
    radar_period: float | None = parameter(None, unit="s", above=0, is_option=True)

    _system_fields = ("feedback", "feedforward")
    _kept_from_systems = ("_table", "_shape")

    def __post_init__(self) -> None:
        if not is_stand_in(self):  # a map's stand-in varies only numbers, which it has checked
            _fields.validate(self)
            _checks.flag("filtered", self.filtered)
        if self.filtered and self.time_gap <= 0:
            raise ValueError("time_gap=0 leaves filtered=True nothing to filter with. Pass a larger one, or False.")
        for name in self._system_fields:
            if (dt := getattr(getattr(self, name), "dt", 0)) and (dt is True or self.period != dt):
                raise ValueError(f"{name} is discrete, with dt={dt}. Give it and the law the same period, in s.")
        if not is_stand_in(self):  # the table holds none of those numbers
            self._read_systems()
        super().__post_init__()

    def _read_systems(self) -> None:
        if type(self).acceleration is not SpacingControl.acceleration:
            raise TypeError(
                f"{type(self).__name__} overrides acceleration, but a SpacingControl's equation is its systems. "
                "Subclass Law instead, with cf.state for each state."
            )
        back = _read("feedback", self.feedback)
        forward = _read("feedforward", 0 if self.feedforward is None else self.feedforward)
        if forward.d[0, 1] and not self.filtered:
            raise ValueError(
                "feedforward is improper, so it would differentiate what the radio sends. Pass filtered=True, or add "
                "a filter such as 1/(0.01 s + 1)."
            )
        is_discrete = bool(back.period or forward.period)
        if is_discrete:
            back, forward = (_as_differences(system, self.period) for system in (back, forward))
        n, order = back.nstates, back.nstates + forward.nstates
        if order > MAX_STATES:
            raise ValueError(
                f"feedback and feedforward have {order} states, over the limit of {MAX_STATES}. Reduce them, as with "
                "ct.balred."
            )
        table = np.zeros((order + 1, _SIGNALS + order))  # each state's rate and then the sum, as `_row` reads them
        table[:n, :2], table[:n, _SIGNALS : _SIGNALS + n] = back.b, back.a
        table[n:-1, 2:_SIGNALS], table[n:-1, _SIGNALS + n :] = forward.b, forward.a
        table[-1:] = np.hstack([back.d, forward.d, back.c, forward.c])
        is_measured = getattr(self.feedforward, "input_labels", None) == ["a_lead"]
        heard = None if self.feedforward is None else "acceleration" if is_measured else "command"
        numbers = _fields.is_number(self.feedback), _fields.is_number(self.feedforward)
        passes_heard = bool(heard and table[-1, 3 if self.filtered else 2])
        terms = self.feedback._terms if isinstance(self.feedback, PID) else ()
        named = tuple(name for name, is_there in zip((_INTEGRAL, "filtered_error"), terms) if is_there)
        shape = _Shape(
            order, bool(self.filtered), heard, bool(table[-1, 1]), passes_heard, is_discrete, *numbers, named
        )
        vars(self).update(_table=table, _shape=shape)

    def _varied_systems(self, fields: Mapping[str, Any], gains: Mapping[str, Any]) -> dict[str, Any] | None:
        """The entries of its table, for many values of a PID's `fields` and of the systems' `gains`, none of them 0.

        The PID must keep the terms that it has. None where each design has to be built by itself.
        """
        table, entries = vars(self)["_table"], dict[tuple[int, int], Any]()
        if fields:
            if vars(self)["_shape"].is_discrete:
                return None
            *rates, total = plain.with_values(self.feedback, fields)._rows(self.feedback._terms)
            for i, row in (*enumerate(rates), (len(table) - 1, total)):
                columns = (0, 1, *range(_SIGNALS, _SIGNALS + len(rates)))
                entries |= {(i, j): x for j, x in zip(columns, row) if not isinstance(x, float | int)}
        for part, gain in gains.items():
            for i, j in np.ndindex(len(table), 2):
                place = i, j + 2 * self._system_fields.index(part)
                if place in entries or table[place]:
                    entries[place] = gain * entries.get(place, table[place])
        return {plain.entry_name("_table", i * table.shape[1] + j): x for (i, j), x in entries.items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._read_systems()

    def _idle_fields(self) -> tuple[str, ...]:
        return ("link_delay", "delivery") if self.feedforward is None else ()

    def _own_equation(self) -> Equation:
        return _equation(self._shape)  # type: ignore[attr-defined]

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        """The command in m/s² while every state, the vehicle's own acceleration and the radio's signal are zero."""
        equation = self._own_equation()
        zeros = [0.0] * (len(equation.names) - _OWN)
        return float(equation.outputs[0](self, [gap, speed, lead_speed, gap, lead_speed, *zeros]))


def _read(name: str, given: Any) -> Realisation:
    """From a signal and its rate of change. A number counts as 1, since the equation reads it from its field."""
    if _fields.is_number(given):
        return Realisation.static([[1, 0]])
    if isinstance(given, PID) and name == "feedback":
        rows = np.array(given._rows(given._terms), float)
        return Realisation(rows[:-1, 2:], rows[:-1, :2], rows[-1:, 2:], rows[-1:, :2])
    if not isinstance(given, ct.TransferFunction | ct.StateSpace):
        remedy = " For a delay, use delay=, link_delay= or .pade(order)." if isinstance(given, ct.LTI) else ""
        kinds = "a cf.PID, " * (name == "feedback") + "a ct.tf or a ct.ss"
        raise TypeError(f"{name}={given!r:.60} is no rational system. Pass a number, {kinds}.{remedy}")
    if not given.issiso():
        raise ValueError(f"{name} has {given.ninputs} inputs and {given.noutputs} outputs. Give it one of each.")
    slope = 0.0
    if isinstance(given, ct.TransferFunction):
        num, den = given.num[0][0], given.den[0][0]
        if given.dt and len(num) > len(den):
            raise ValueError(f"{name} is improper, so it would read a sample before it is taken. Divide it by z.")
        if len(num) > len(den) + 1:
            raise ValueError(
                f"{name} is improper by {len(num) - len(den)} orders, and one is the most. Add a filter, such as "
                "1/(0.01 s + 1)."
            )
        if len(num) > len(den):
            slope = num[0] / den[0]
            num = (num - slope * np.append(den, 0))[1:]
        system = observer_form(den, [num])
    else:
        system = from_control(given)
    table = system.table
    if not np.isfinite(table).all() or not np.isfinite(slope):
        raise ValueError(f"{name} holds NaN or infinity. Pass a system with finite coefficients.")
    rate = slope * np.eye(len(table))[:, -1:]
    table = np.hstack([system.balanced().table, rate])  # so that one tolerance suits every state in a run
    return Realisation.from_table(table, system.nstates, period=float(given.dt or 0))


def _as_differences(system: Realisation, period: Any) -> Realisation:
    """Its states' rates become their changes over a period, divided by that period."""
    return Realisation(*system.rates(), system.c, system.d) if system.period else discretise(system, period)


class _Shape(NamedTuple):
    """All that the equation's code depends on. Its numbers are in the law."""

    order: int
    filtered: bool
    heard: str | None
    reads_error_rate: bool
    passes_heard: bool  # straight to the command, through no state
    is_discrete: bool
    feedback_is_number: bool
    feedforward_is_number: bool
    named_states: tuple[str, ...]  # a PID's, which come first


# An output's inputs are the usual three, the radar's two, the own acceleration, the heard signal, and then the states.
_SPEED, _GAP, _LEAD_SPEED, _OWN, _HEARD, _STATES = 1, 3, 4, 5, 6, 7
_SIGNALS = 4  # the table's columns before the states: e, the heard signal, and the rate of each
_INTEGRAL = "integral"


def _error(law: Any, *inputs: float) -> float:
    return inputs[_GAP] - law.standstill_gap - law.time_gap * inputs[_SPEED]


def _unit(law: Any) -> float:
    return 1.0


def _pace(law: Any) -> float:
    return 1 / law.time_gap


def _sampled_pace(law: Any) -> float:
    return -np.expm1(-law.period / law.time_gap) / law.period


def _row(shape: _Shape, index: int) -> Callable[..., float]:
    """A row of the table times (e, e', heard, the states). That is a state's rate, or for the last row the sum."""
    back = (lambda law: law.feedback) if shape.feedback_is_number else _unit
    forward = (lambda law: law.feedforward) if shape.feedforward_is_number else _unit
    order, is_command = shape.order, index == shape.order and not shape.filtered
    # A command that seemed to read an acceleration or another command would seem to depend on itself.
    reads_rate = index == order and shape.reads_error_rate
    hears = shape.passes_heard if is_command else bool(shape.heard)

    def row(law: Any, *inputs: float) -> float:
        weights: Array = law._table[index]
        total = weights[0] * back(law) * _error(law, *inputs)
        if reads_rate:
            total = total + weights[1] * (inputs[_LEAD_SPEED] - inputs[_SPEED] - law.time_gap * inputs[_OWN])
        if hears:
            total = total + weights[2] * forward(law) * inputs[_HEARD]
        for j in range(order):
            total = total + weights[_SIGNALS + j] * inputs[_STATES + j]
        return total

    return row


def _filter(shape: _Shape) -> tuple[Callable[..., float], Callable[..., float]]:
    """The command and the last state's rate. A term in the heard signal's rate passes straight through the filter."""
    unfiltered, last = _row(shape, shape.order), shape.order
    pace = _sampled_pace if shape.is_discrete else _pace

    def command(law: Any, *inputs: float) -> float:
        state = inputs[_STATES + last]
        return state + law._table[last, 3] * inputs[_HEARD] / law.time_gap if shape.passes_heard else state

    def rate(law: Any, *inputs: float) -> float:
        return (unfiltered(law, *inputs) - command(law, *inputs)) * pace(law)

    return command, rate


def _without_windup(rate: Callable[..., float], command: Callable[..., float]) -> Callable[..., float]:
    def limited(law: Any, *inputs: float) -> float:
        wanted = rate(law, *inputs)
        if law.saturation is None:
            return wanted
        asked = command(law, *inputs)
        excess = asked - law.saturation[1] if wanted > 0 else law.saturation[0] - asked
        return wanted * min(max(1 - excess / _FADE, 0.0), 1.0)

    return limited


@cache
def _equation(shape: _Shape) -> Equation:
    *rates, command = (_row(shape, index) for index in range(shape.order + 1))
    if shape.filtered:
        command, rate = _filter(shape)
        rates.append(rate)
    if _INTEGRAL in shape.named_states:
        rates[0] = _without_windup(rates[0], command)
    radar: Any = {"delay": "radar_delay", "period": "radar_period"}
    signals = {
        "radar_gap": Signal("gap", 0, **radar),
        "radar_speed": Signal("speed", 1, **radar),
        "own": Signal("acceleration" if shape.reads_error_rate else "speed"),
        "heard": Signal(shape.heard, 1, "link_delay", "delivery", "link_period") if shape.heard else Signal("speed"),
    }
    states = (*shape.named_states, *(f"x{i}" for i in range(len(rates) - len(shape.named_states))))
    names = ("gap", "speed", "lead_speed", *signals, *states)
    outputs = tuple(Output(function, None, True, len(names), {}) for function in (command, *rates))
    return Equation(names, signals, outputs, Output(_error, None, True, _OWN, {}), shape.is_discrete)
