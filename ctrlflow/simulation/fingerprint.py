"""A name for all that a user's compiled law depends on, so that an edit never runs stale code."""

import inspect
import numbers
import types
from typing import Any

import numpy as np

from .. import _cache
from ..wiring import binding
from ..wiring.equation import Equation
from ..wiring.signals import Signal, State

_LIBRARIES = ("numpy", "math", "cmath", "scipy", "builtins", "operator")


class _Opaque(Exception):
    """A value whose changes we couldn't see."""


def fingerprint(kind: type, equation: Equation, constants: dict[str, Any]) -> str | None:
    """Of the code of every function that the equation may call, and each value that those read. None if unknown."""
    functions = binding.reachable_functions(kind, [output.function for output in equation.outputs])
    members = {name: inspect.getattr_static(kind, name) for name in equation.looked_up if hasattr(kind, name)}
    members = {name: x for name, x in members.items() if name not in getattr(kind, "__dataclass_fields__")}  # noqa: B009

    def describe(value: Any) -> Any:
        value = value.fget if isinstance(value, property) else getattr(value, "__func__", value)
        if value is None or isinstance(value, numbers.Number | str | bytes | Signal):
            return repr(value)
        if isinstance(value, tuple | frozenset):
            return [*map(describe, value if isinstance(value, tuple) else sorted(value, key=repr))]
        if isinstance(value, np.ndarray) and value.dtype != object:
            return value.dtype.str, value.shape, value.tobytes()
        if isinstance(value, types.CodeType):
            return value.co_code, describe(value.co_consts), value.co_names, value.co_varnames, value.co_freevars
        if isinstance(value, State):
            return "a state"
        if any(value is known for known in (*functions, *kind.__mro__)):
            return (*functions, *kind.__mro__).index(value)
        name = getattr(value, "__name__", "")
        home = name if isinstance(value, types.ModuleType) else getattr(value, "__module__", "numpy")
        if name and (home or "").split(".")[0] in (*_LIBRARIES, "ctrlflow"):
            return home, name
        raise _Opaque

    def read_by(function: Any) -> Any:
        scope = function.__globals__
        used = [
            (name, describe(scope[name])) for name in sorted(binding.used_names(function.__code__)) if name in scope
        ]
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
        return describe((function.__code__, cells, defaults)), used

    try:
        outputs = [(describe(output.function), output.named) for output in equation.outputs]
        attributes = describe(tuple(sorted((members | constants).items())))
        return _cache.digest(kind.__qualname__, outputs, attributes, [*map(read_by, functions)])
    except _Opaque:
        return None
