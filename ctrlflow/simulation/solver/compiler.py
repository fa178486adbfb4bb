"""Turn a law's graph into a C function that the integrator can call.

The function finds the law's numbers in the memory, so changing one never recompiles, and it loops over a group of
vehicles itself::

    status = function(memory, slots, count)

`slots` has the `Slots`, and then the rows of the inputs and of the outputs. numba's time goes by the operation, so the
function does nothing that the integrator can do for it.
"""

import ctypes
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload

from ... import _cache, _numba
from ..._checks import Array
from ...wiring import evaluation
from ...wiring.graph.nodes import CONSTANT
from ...wiring.graph.source import Source
from ...wiring.graph.store import graph_of
from ...wiring.graph.tracer import Graph, Traced
from ...wiring.signature import equation_of
from . import scalar_math

DONE = 0x600D  # any other status means that the law raised, or that its graph has no value
_DOUBLES, _INTEGERS = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int64)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, _DOUBLES, _INTEGERS, ctypes.c_int64)
_POINTERS = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.int64)
_FUNCTION = """\
def NAME(m, slots, count):
    p, stride, run = slots[1], slots[2], slots[3]
    {rows}
    first, is_unknown = 0, False
    while first < count:
        end = first + run
{parts}
        first, p = end, p + stride
    return {status}
"""
_compiled: dict[str, Any] = {}


class Slots(NamedTuple):
    wants_rates: int  # rather than the command
    numbers: int  # where they start
    stride: int  # how far apart two vehicles' numbers are, or 0 if they share them
    run: int  # how many vehicles in a row share them


class LawFunction(NamedTuple):
    address: int  # 0 for a law that must run in Python
    numbers: Array


IN_PYTHON = LawFunction(0, np.zeros(1))


def call_function(address: int, memory: Any, slots: Any, count: int) -> int:
    doubles, integers = ctypes.c_double.from_buffer(memory), ctypes.c_int64.from_buffer(slots)
    return int(_PROTOTYPE(int(address))(doubles, integers, count))


@overload(call_function, strict=False)
def _call_function(address: Any, memory: Any, slots: Any, count: Any) -> Any:
    at_address = _numba.cast_to(numba.typeof(_PROTOTYPE(0)))
    return lambda address, memory, slots, count: at_address(address)(memory.data, slots.data, count)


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


def law_function(law: Any) -> LawFunction:
    """Compile the law, if it has a graph."""
    if not _numba.COMPILES or (graph := graph_of(law)) is None:
        return IN_PYTHON
    if "compiled" not in graph.derived:
        source, text = _write(graph, law)
        if text not in _compiled:
            _compiled.setdefault(text, _compile(text, type(law).__name__))
        graph.derived["compiled"] = source, _compiled[text].address
    source, address = graph.derived["compiled"]
    return LawFunction(address, source.numbers(law))


def _write(graph: Graph, law: Any) -> tuple[Source, str]:
    equation = equation_of(law)
    inputs, outputs = len(equation.names), graph.functions[: len(equation.outputs)]
    source = Source([node for own in outputs for node in (*own.results, own.unknown)], law)

    def loop(traced: tuple[Traced, ...], row: int) -> list[str]:
        fixed, moving = source.lines([node for own in traced for node in (*own.results, own.unknown)], "m[row{} + i]")
        moving += [f"m[row{row + k} + i] = {source.name(own.results[0])}" for k, own in enumerate(traced)]
        moving += [f"is_unknown |= {source.name(own.unknown)}" for own in traced if own.unknown.operation != CONSTANT]
        return [*fixed, "for i in range(first, end):", *_indented(moving)]

    parts = loop(outputs[:1], inputs)
    if len(outputs) > 1:
        parts = ["if slots[0]:", *_indented(loop(outputs[1:], inputs + 1)), "else:", *_indented(parts)]
    body = "\n".join(_indented(_indented(parts)))
    rows = (f"row{j} = slots[{len(Slots._fields) + j}]" for j in range(inputs + len(outputs)) if f"row{j} " in body)
    status = f"0 if is_unknown else {DONE}" if "is_unknown" in body else DONE
    return source, _FUNCTION.format(rows="; ".join(rows), parts=body, status=status)


def _indented(lines: list[str]) -> list[str]:
    return [f"    {line}" for line in lines]


def _compile(text: str, law_name: str) -> Any:
    """The text is all that the compiled code depends on, besides ctrlflow itself. So it is the cache's key."""
    label = f"law_{_cache.digest(text)}"

    def build(cache: bool) -> Any:
        scope = {**scalar_math.NAMES, "__name__": __name__}
        # numba caches only what has a file, and `inspect` must parse that from the function's first line. So the
        # function claims the line of a real def.
        padding = "\n" * (_indented.__code__.co_firstlineno - 1)
        exec(compile(padding + text.replace("NAME", label, 1), __file__, "exec"), scope)
        signature = numba.int64(*_POINTERS, numba.int64)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            return numba.cfunc(signature, cache=cache, error_model="numpy", fastmath={"contract"})(scope[label])

    return _numba.cached(label, f"the law {law_name}", build)


def outputs_at(law: Any, function: LawFunction, point: Array) -> Array:
    """The law's outputs at each column of `point`: by its C function, where it has one and that has values."""
    found = _by_function(law, function, point) if function.address else None
    return evaluation.outputs(law, list(point)) if found is None else found


def is_known_at(law: Any, function: LawFunction, point: Array) -> bool:
    return _by_function(law, function, point) is not None


def _by_function(law: Any, function: LawFunction, point: Array) -> Array | None:
    count, outputs = point.shape[1], len(equation_of(law).outputs)
    rows = len(point) + outputs
    memory = np.concatenate([point.ravel(), np.zeros(outputs * count), function.numbers])
    for wants_rates in range(min(2, outputs)):
        slots = [*Slots(wants_rates, rows * count, 0, count), *(count * j for j in range(rows))]
        if call_function(function.address, memory, np.array(slots, np.int64), count) != DONE:
            return None
    return memory[point.size : rows * count].reshape(outputs, count)
