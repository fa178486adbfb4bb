"""Turn a law's equation into a C function that the integrator can call.

The function finds the law's numbers in the memory, so changing a parameter never recompiles, and it loops over a group
of vehicles itself::

    status = function(memory, lists, slots, count)

From ``lists[slots]`` on stand: whether the rates are wanted, rather than the command; where the numbers are; how far
apart two vehicles' numbers are, or 0 if they share them; and the rows of the inputs and then of the outputs.
"""

import ctypes
import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from .. import _cache, _numba
from .._checks import Array
from .._display import warn_user
from ..laws.base import Law
from ..wiring import evaluation
from ..wiring.equation import Equation, equation_of
from .fingerprint import fingerprint
from .translation import Translation

DONE = 0x600D  # any other status means that the law raised
_DOUBLES, _INTEGERS = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int64)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, _DOUBLES, _INTEGERS, ctypes.c_int64, ctypes.c_int64)
_POINTERS = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.int64)
_SOURCE = """
def {name}(m, lists, slots, count):
    wants_rates, numbers, stride = lists[slots], lists[slots + 1], lists[slots + 2]
    {rows}
    run = 1 if stride else count
    for first in range(0, count, run):
        p = numbers + first * stride
        law = make_law({fields}None, 0)
        if {has_rates} and wants_rates:
            for i in range(first, first + run):
                {rates}
        else:
            for i in range(first, first + run):
                {command}
    return {done}
"""
_compiled: dict[Any, Any] = {}


class LawFunction(NamedTuple):
    address: int  # 0 for a law that must run in Python
    numbers: Array


def call_function(address: int, memory: Any, lists: Any, slots: int, count: int) -> int:
    doubles, integers = ctypes.c_double.from_buffer(memory), ctypes.c_int64.from_buffer(lists)
    return int(_PROTOTYPE(int(address))(doubles, integers, slots, count))


@overload(call_function, strict=False)
def _call_function(address: Any, memory: Any, lists: Any, slots: Any, count: Any) -> Any:
    at_address = _numba.cast_to(numba.typeof(_PROTOTYPE(0)))
    return lambda address, memory, lists, slots, count: at_address(address)(memory.data, lists.data, slots, count)


def callback(function: Callable[[], None], errors: list[BaseException]) -> tuple[int, Any]:
    """The address of a C wrapper round `function`, and what must be kept alive. Its exceptions go to `errors`."""

    def guarded(*_: Any) -> int:
        try:
            function()
        except BaseException as error:  # Ctrl-C too: C can't carry an exception
            errors.append(error)
            return 0
        return DONE

    wrapped = _PROTOTYPE(guarded)
    return ctypes.cast(wrapped, ctypes.c_void_p).value or 0, wrapped


def law_function(law: Law, check: bool = True) -> LawFunction:
    """Compile the law, or find that it can't be. Unless `check`, one of its class has just been checked."""
    kind, equation = type(law), equation_of(law)
    numbers, layout, constants = _flatten(law, equation)
    if not _numba.COMPILES:
        return LawFunction(0, numbers)
    key = kind, equation.variant, layout, tuple((name, _identity(value)) for name, value in constants.items())
    is_ours = kind.__module__.startswith("ctrlflow.")
    if key in _compiled and (is_ours or not check or _compiled[key][0] is None):
        return LawFunction(getattr(_compiled[key][0], "address", 0), numbers)
    # numba freezes the globals that a law reads, so a change in one needs a new function.
    source = kind.__qualname__ if is_ours else fingerprint(kind, equation, constants)
    function, _, compiled_from = _compiled.get(key, (None, None, None))
    fault = "numba can't compile {}"
    try:
        if function is None or source != compiled_from:
            function = _compile(kind, equation, layout, constants, source)
        fault = "The compiled {} failed its check against Python"
        if not is_ours and not _agrees(law, function, numbers):
            function = _compile(kind, equation, layout, constants, None)
            if not _agrees(law, function, numbers):
                raise ValueError("it gives other numbers")
    except Exception as error:  # numba's errors share no narrower base
        function = None
        _warn(fault.format(f"{kind.__name__}.acceleration"), error)
    _compiled[key] = function, constants, source  # which keeps the constants' identities in use
    return LawFunction(getattr(function, "address", 0), numbers)


def _warn(fault: str, error: Exception) -> None:
    lines = [line.strip() for line in str(error).splitlines() if line.strip() and "Failed in" not in line]
    reason = (lines[0] if lines else type(error).__name__)[:160]
    warn_user(
        f"{fault} ({reason}), so it runs in Python, about a hundred times slower. For speed, use only numbers, "
        "arrays, math and NumPy in it, and give a number for any input."
    )


def _identity(value: Any) -> Any:
    return value if value is None or isinstance(value, str) else id(value)


def _flatten(law: Law, equation: Equation) -> tuple[Array, tuple[tuple[str, str], ...], dict[str, Any]]:
    """The law's numbers in one array, how to read each field from it, and its other attributes."""
    declared = {field.name: field.type for field in dataclasses.fields(law)}
    numbers: list[float] = []
    layout, constants = [], {}
    for name in sorted(equation.looked_up & vars(law).keys()):
        value, at = vars(law)[name], f"p + {len(numbers)}"
        try:
            array = np.asarray(value)
        except (ValueError, TypeError):
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            constants[name] = value
            continue
        numbers += array.ravel().tolist()
        if array.ndim:
            layout.append((name, f"carray(m, p + {len(numbers)})[{at}:].reshape({array.shape})"))
        elif isinstance(value, bool) or (declared.get(name) in (int, "int") and array.dtype.kind != "f"):
            layout.append((name, f"{'bool' if isinstance(value, bool) else 'int'}(m[{at}])"))
        else:
            layout.append((name, f"m[{at}]"))
    return np.array([*numbers, 0.0]), tuple(layout), constants


def _compile(
    kind: type, equation: Equation, layout: tuple[tuple[str, str], ...], constants: dict[str, Any], source: str | None
) -> Any:
    """`source` stands for all that the compiled code depends on. Without it, nothing is cached."""
    label = "law_" + _cache.digest(source, equation.variant, layout) if source else "law"

    def build(cache: bool) -> Any:
        translation = Translation(kind, equation.looked_up, [name for name, _ in layout], constants)
        scope = {"make_law": translation.make_law, "carray": numba.carray, "__name__": __name__}
        scope |= {f"output{k}": translation.compiled(output.function) for k, output in enumerate(equation.outputs)}
        # numba caches only what has a file, and `inspect` must parse that from the function's first line. So the
        # function claims the line of a real def.
        padding = "\n" * (_source.__code__.co_firstlineno - 1)
        exec(compile(padding + _source(label, equation, layout).lstrip(), __file__, "exec"), scope)
        signature = numba.int64(*_POINTERS, numba.int64, numba.int64)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            return numba.cfunc(signature, cache=cache, error_model="numpy", fastmath={"contract"})(scope[label])

    return _numba.cached(label if source else None, f"the law {kind.__name__}", build)


def _source(name: str, equation: Equation, layout: tuple[tuple[str, str], ...]) -> str:
    inputs, calls = len(equation.names), []
    for k, output in enumerate(equation.outputs):
        arguments = ["law"] if output.takes_law else []
        arguments += [f"m[row{j} + i]" for j in range(output.positional)]
        arguments += [f"{argument}=m[row{j} + i]" for argument, j in output.named.items()]
        calls.append(f"m[row{inputs + k} + i] = output{k}({', '.join(arguments)})")
    return _SOURCE.format(
        name=name,
        rows="; ".join(f"row{j} = lists[slots + {3 + j}]" for j in range(inputs + len(calls))),
        fields="".join(f"{read}, " for _, read in layout),
        has_rates=len(calls) > 1,
        rates="; ".join(calls[1:]) or "pass",
        command=calls[0],
        done=DONE,
    )


def outputs_at(law: Law, function: LawFunction, point: Array) -> Array:
    """The law's outputs at each column of `point`, by its C function if it has one. They are NaN where it raised."""
    if not function.address:
        return evaluation.outputs(law, list(point))
    count, rows = point.shape[1], len(point) + len(equation_of(law).outputs)
    memory = np.concatenate([point.ravel(), np.zeros((rows - len(point)) * count), function.numbers])
    for wants_rates in range(min(2, rows - len(point))):
        slots = np.array([wants_rates, rows * count, 0, *range(0, rows * count, count)], np.int64)
        if call_function(function.address, memory, slots, 0, count) != DONE:
            memory[:] = np.nan
    return memory[point.size : rows * count].reshape(-1, count)


def _agrees(law: Law, function: Any, numbers: Array) -> bool:
    point = evaluation.scattered_point(law)
    wanted = evaluation.outputs(law, list(point))
    defined = np.isfinite(wanted).all(0)
    if not defined.any():
        return True
    found = outputs_at(law, LawFunction(function.address, numbers), np.ascontiguousarray(point[:, defined]))
    return bool(np.allclose(found, wanted[:, defined], rtol=1e-10, atol=1e-12))
