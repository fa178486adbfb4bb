"""Run a user's function, unchanged, with stand-ins for the names that it uses."""

import types
from collections.abc import Callable
from typing import Any

_LIBRARIES = ("numpy", "scipy", "numba", "control", "pandas", "builtins")


def used_names(code: types.CodeType) -> set[str]:
    inner = (used_names(const) for const in code.co_consts if isinstance(const, types.CodeType))
    return set(code.co_names).union(*inner)


def is_helper(value: Any) -> bool:
    """Whether this is a plain function of the user's, which a law may call."""
    return isinstance(value, types.FunctionType) and (value.__module__ or "").split(".")[0] not in _LIBRARIES


def rebind(function: Any, swap: Callable[[Any], Any]) -> Any:
    """A copy of `function` whose globals and closure have each gone through `swap`."""
    scope = function.__globals__
    used = {name: swap(scope[name]) for name in used_names(function.__code__) if name in scope}
    cells = tuple(types.CellType(swap(cell.cell_contents)) for cell in function.__closure__ or ())
    namespace = {"__builtins__": scope.get("__builtins__"), "__name__": scope.get("__name__"), **used}
    copy = types.FunctionType(function.__code__, namespace, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def reachable_functions(kind: Any, roots: list[Any]) -> list[Any]:
    """`roots`, and every method of `kind` and every helper that they may call."""
    found: list[Any] = []
    queue = list(roots)
    while queue:
        function: Any = queue.pop()
        function = function.fget if isinstance(function, property) else getattr(function, "__func__", function)
        if is_helper(function) and function not in found:
            found.append(function)
            used = sorted(used_names(function.__code__))
            queue += [function.__globals__.get(name) for name in used]
            queue += [vars(base).get(name) for name in used for base in kind.__mro__]
            queue += [cell.cell_contents for cell in function.__closure__ or ()]
    return found


def reachable_names(kind: Any, roots: list[Any]) -> set[str]:
    return set().union(*(used_names(function.__code__) for function in reachable_functions(kind, roots)))
