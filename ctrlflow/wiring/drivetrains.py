"""A nonlinear plant: the base of users' drivetrains, and python-control's nonlinear systems as one of those."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar, Self

import control as ct
import numpy as np

from .. import _fields
from .equation import Equation, Output
from .graph import store
from .graph.stand_ins import is_stand_in
from .signals import PREVIOUS, Signal
from .signature import equation_of, with_scaled_command


@dataclass(frozen=True, kw_only=True)
class Drivetrain(_fields.Replaceable):
    """What makes an acceleration of a command. Subclass it as a frozen, keyword-only dataclass, as you would `Law`.

    ::

        v' = acceleration(command, v, ...)

    Further arguments declare its states, with `state`, and what else it reads, with `signal`. There, its own
    ``"command"`` is the one that it is given. It stays continuous under a law with a `period`. The law's `replace`,
    maps and tuning reach its fields by name.

    In a uniform flow the law must give the command that holds the speed, so the steady gap depends on the load.
    Verdicts take a drivetrain that depends on nothing but its command, its own speed and its own acceleration.

    Attributes
    ----------
    can_reverse : bool
        Of the class. Set it to False, and the vehicle stops at zero speed until its acceleration is positive again.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import ctrlflow as cf
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Motor(cf.Drivetrain):
    ...     drag: float = 4e-4
    ...
    ...     def rise(self, command, thrust):
    ...         return (command - thrust) / 0.3
    ...
    ...     def acceleration(self, command, speed, thrust=cf.state(rise)):
    ...         return thrust - self.drag * speed**2
    >>> law = cf.ACC(gap_gain=0.2, speed_gain=0.6, time_gap=1.5, drivetrain=Motor())
    >>> round(law.equilibrium(speed=20).gap, 6), round(law.replace(drag=0).equilibrium(speed=20).gap, 6)
    (32.8, 32.0)
    """

    _gain: float = dataclasses.field(default=1.0, repr=False, metadata={"is_hidden": True})  # of its command

    can_reverse: ClassVar[bool] = True
    _is_drivetrain = True
    _kept_from_systems = ()

    def __new__(cls, *args: Any, **given: Any) -> Self:
        if cls.acceleration is Drivetrain.acceleration:
            raise TypeError(
                f"{cls.__name__} has no equation. Subclass Drivetrain and define acceleration(self, command, speed)."
            )
        _fields.require_dataclass(cls)
        return super().__new__(cls, *args, **given)

    def __post_init__(self) -> None:
        if is_stand_in(self):  # a map traces a subclass's own checks, and varies only numbers
            if not _fields.within_limits(self, vars(self)):
                raise ValueError("A field is outside its limits.")
            return
        plain = (field.name for field in dataclasses.fields(self) if "limits" not in field.metadata)
        endless = [name for name in plain if _fields.is_number(x := getattr(self, name, 0)) and math.isinf(x)]
        _fields.validate(self, but=endless)  # such as a limit that isn't there
        equation_of(self).validate(self)

    def acceleration(self, command: float, speed: float) -> float:
        """The vehicle's acceleration in m/s², given the command in m/s², after the law's lag, and the speed in m/s."""
        raise NotImplementedError


_COMMAND, _TIME, _STATES = 3, 4, 5  # among the inputs of a `NonlinearSystem`


@dataclass(frozen=True, kw_only=True, eq=False)
class NonlinearSystem(Drivetrain):
    """A ``ct.NonlinearIOSystem``. Its functions are fields, so that they are traced as a law's helpers are."""

    update: Any
    output: Any
    params: dict[str, Any]
    inputs: tuple[str, ...]
    states: tuple[str, ...]

    @classmethod
    def of(cls, system: ct.NonlinearIOSystem) -> "NonlinearSystem":
        is_plain = not isinstance(system, ct.InterconnectedSystem)
        update, output = (system.updfcn, system.outfcn) if is_plain else (system.dynamics, system.output)
        labels: Any = {"inputs": tuple(system.input_labels), "states": tuple(system.state_labels)}
        return cls(update=update, output=output, params=system.params, **labels)

    def _own_equation(self) -> Equation:
        return _equation(self.states)

    def acceleration(self, command: float, speed: float) -> float:
        return float(_entry(0, self, 0.0, speed, 0.0, command, *[0.0] * (1 + len(self.states))))


def _entry(index: int, system: NonlinearSystem, *inputs: float) -> Any:
    """The acceleration, or from 1 on, a state's rate."""
    x = np.array(inputs[_STATES:])
    u = np.array([inputs[1] if label == "v" else inputs[_COMMAND] for label in system.inputs])
    function = system.update if index else system.output
    found = x if function is None else function(inputs[_TIME], x, u, system.params)
    return np.ravel(np.array(found))[max(index - 1, 0)]


@cache
def _equation(states: tuple[str, ...]) -> Equation:
    names = ("(gap)", "speed", "(lead speed)", "command", "time", *states)
    outputs = tuple(Output(partial(_entry, i), None, True, len(names), {}) for i in range(1 + len(states)))
    return with_scaled_command(Equation(names, {"command": Signal(PREVIOUS.what), "time": Signal("time")}, outputs))


def is_stage(law: Any) -> bool:
    """A law may have a field or a method of its own called ``drivetrain``, and then has no such stage."""
    field = law.__dataclass_fields__.get("drivetrain")
    return bool(field and field.metadata.get("is_stage"))


def drivetrain_of(law: Any) -> Any:
    """As it was given."""
    return law.drivetrain if is_stage(law) else None


def nonlinear_drivetrain(law: Any) -> Drivetrain | None:
    """The law's drivetrain, unless that is a linear system."""
    given = drivetrain_of(law)
    if given is None or isinstance(given, ct.LTI):
        return None
    return given if isinstance(given, Drivetrain) else store.remembered(given, (), partial(NonlinearSystem.of, given))
