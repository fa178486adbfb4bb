"""Reads the `Equation` of a law or a drivetrain from the signature of its `acceleration`."""

import inspect
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .. import _checks
from .equation import Equation, Output
from .signals import PREVIOUS, USUAL, Signal, State

_MOST_CLASSES = 512  # whose equations are kept
_known: dict[type, tuple[Equation, list[Any]]] = {}


def equation_of(law: Any) -> Equation:
    """That of the law's class, unless the number of its states depends on its fields."""
    kind = law.__class__
    if hasattr(kind, "_own_equation"):
        return law._own_equation()  # type: ignore[no-any-return]
    equation, read_from = _known.get(kind, (None, []))
    # A notebook may have edited the class in place.
    if equation is None or not all(map(operator.is_, read_from, _signatures(kind, equation))):
        equation = _read_drivetrain(kind) if hasattr(kind, "_is_drivetrain") else _read_law(kind)
        if len(_known) >= _MOST_CLASSES:
            _known.clear()
        _known[kind] = equation, _signatures(kind, equation)
    return equation


def _signatures(kind: Any, equation: Equation) -> list[Any]:
    """All that the equation was read from, as it is now."""
    found: list[Any] = []
    for output in equation.functions:
        function = getattr(kind, output.method, None) if output.method else output.function
        while function is not None:
            found += [getattr(function, part, None) for part in ("__code__", "__defaults__", "__kwdefaults__")]
            function = getattr(function, "__wrapped__", None)
    return found


def _read_law(kind: Any) -> Equation:
    method = kind._equation_method
    parameters = _parameters(kind, method)
    declared = _declared(kind, parameters, ("gap", "speed", "lead_speed"))
    if method != "acceleration" and any(isinstance(p.default, Signal | State) for p in _parameters(kind)):
        raise TypeError(
            f"{kind.__name__}.acceleration declares a signal or a state, but its parent calls it with three "
            "arguments. Subclass Law instead, and write the whole equation."
        )
    usual = [p.name for p in parameters[:3]] if len(parameters) >= 3 else ["gap", "speed", "lead_speed"]
    return _equation(kind, method, usual, declared, positional=3)


def _read_drivetrain(kind: Any) -> Equation:
    parameters = _parameters(kind)
    if len(parameters) < 2 or any(p.kind is not p.POSITIONAL_OR_KEYWORD for p in parameters[:2]):
        raise TypeError(f"{kind.__name__}.acceleration must take the command and then the speed. Add them.")
    command, speed = (p.name for p in parameters[:2])
    declared = {command: Signal("command"), **_declared(kind, parameters, ("command", "speed"))}
    for name, own in declared.items():
        is_signal = isinstance(own, Signal)
        if (own.period or own.window or own.delivery != 1 or own.what == "age") if is_signal else own.is_updated:
            raise TypeError(
                f"{kind.__name__} declares {name!r} with {'a sensor of its own' if is_signal else 'an update'}, but a "
                "drivetrain is continuous physics. Move it to the law, or use a state with a rate."
            )
        if is_signal and (own.what, own.ahead) == ("command", 0):
            declared[name] = replace(own, what=PREVIOUS.what)
    return with_scaled_command(_equation(kind, "acceleration", ["(gap)", speed, "(lead speed)"], declared, 0, speed))


@dataclass(frozen=True, eq=False)
class _OfScaledCommand(Output):
    commands: tuple[int, ...] = ()

    def __call__(self, law: Any, inputs: Sequence[Any], swap: Callable[[Any], Any] | None = None) -> Any:
        return super().__call__(law, [law._gain * x if i in self.commands else x for i, x in enumerate(inputs)], swap)


def with_scaled_command(equation: Equation) -> Equation:
    """A drivetrain's equation, with its command multiplied by what ``"drivetrain.gain"`` has set."""
    commands = tuple(i for i, own in enumerate(equation.signals.values(), len(USUAL)) if own.what == PREVIOUS.what)
    outputs = tuple(_OfScaledCommand(**vars(output), commands=commands) for output in equation.outputs)
    return replace(equation, outputs=outputs)


def _declared(kind: Any, parameters: list[inspect.Parameter], usual: tuple[str, ...]) -> dict[str, Any]:
    """The signals and states after the `usual` arguments."""
    count, first = len(usual), f"{', '.join(usual[:-1])} and {usual[-1]}"
    if any(isinstance(p.default, Signal | State) for p in parameters[:count]):
        raise TypeError(
            f"{kind.__name__}.acceleration declares a signal or a state among its first "
            f"{'three' if count == 3 else 'two'} arguments. Put {first} first."
        )
    given = [p.name for p in parameters[:count]]
    if any(name in usual and name != own for name, own in zip(given, usual)):
        raise TypeError(
            f"{kind.__name__}.acceleration takes {', '.join(given)}, but it is called with {first}, in that order. "
            "Put them so."
        )
    return {p.name: p.default for p in parameters if isinstance(p.default, Signal | State)}


def _equation(
    kind: Any, method: str, usual: list[str], declared: dict[str, Any], positional: int, *by_name: str
) -> Equation:
    signals = {name: given for name, given in declared.items() if isinstance(given, Signal)}
    states = {name: given for name, given in declared.items() if isinstance(given, State)}
    names = (*usual, *signals, *states)
    named = {name: names.index(name) for name in (*by_name, *declared)}
    outputs, initials = [Output(getattr(kind, method), method, True, positional, named)], {}
    for i, (name, given) in enumerate(states.items()):
        output = _function(kind, name, "update" if given.is_updated else "rate", given.function, names)
        outputs.append(replace(output, updates=names.index(name)) if given.is_updated else output)
        if given.initial is not None:
            initials[i] = _initial(kind, name, given.initial, names[: -len(states)])
    return Equation(names, signals, tuple(outputs), initials=initials)


def _parameters(kind: Any, method: str = "acceleration") -> list[inspect.Parameter]:
    is_static = isinstance(inspect.getattr_static(kind, method), staticmethod | classmethod)
    return list(inspect.signature(getattr(kind, method)).parameters.values())[not is_static :]


def _initial(kind: Any, state: str, initial: Any, signals: tuple[str, ...]) -> Output:
    if isinstance(initial, float):
        return Output(lambda: initial, None, False, 0, {})
    if isinstance(initial, str) and initial in kind.__dataclass_fields__:
        return Output(lambda law: getattr(law, initial), None, True, 0, {})
    return _function(kind, state, "initial", initial, signals)


def _function(kind: Any, state: str, role: str, given: Any, names: tuple[str, ...]) -> Output:
    """A state's "rate", "update" or "initial", which may take any of these inputs."""
    label = f"{kind.__name__}'s state {state!r}"
    # A method is looked up by its name, so that a subclass can override it.
    found = (name for base in kind.__mro__ for name, member in vars(base).items() if member is given)
    method = given if isinstance(given, str) else next(found, None)
    if method is None:
        parameters = list(inspect.signature(given).parameters.values())
        takes_law = bool(parameters) and parameters[0].name not in names
        function, parameters = given, parameters[takes_law:]
    elif callable(function := getattr(kind, method, None)):
        takes_law = not isinstance(inspect.getattr_static(kind, method), staticmethod)
        parameters = _parameters(kind, method)
    else:
        raise TypeError(f"{label} has {role}={method!r}, but the law has no such method. Define it, or mend the name.")
    for p in parameters:
        if p.name not in names and (p.default is p.empty or isinstance(p.default, Signal | State)):
            valid = [name for name in names if name.isidentifier()]
            missing = _checks.unknown_name("acceleration", p.name, valid, "signal" if role == "initial" else "argument")
            raise TypeError(f"The {role} of {label} takes {p.name!r}, but {missing}")
    return Output(function, method, takes_law, 0, {p.name: names.index(p.name) for p in parameters if p.name in names})
