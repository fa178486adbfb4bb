"""Turn a law's graph into a C function that the integrator can call.

The function finds the law's numbers in the memory, so changing one never recompiles, and it loops over a group of
vehicles itself::

    status = function(memory, lists, slots, count)

From ``lists[slots]`` on stand the `Slots`, and then the rows of the inputs and of the outputs. The function also keeps
a few of its calls, spread evenly over the run, so that they can be held to the law's own method.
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
from ...wiring.equation import equation_of
from ...wiring.graph.nodes import CONSTANT
from ...wiring.graph.source import Source
from ...wiring.graph.store import graph_of
from ...wiring.graph.tracer import Graph, Traced
from . import scalar_math

DONE = 0x600D  # any other status means that the law raised, or that its graph has no value
KEPT_CALLS = 16
_DOUBLES, _INTEGERS = ctypes.POINTER(ctypes.c_double), ctypes.POINTER(ctypes.c_int64)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, _DOUBLES, _INTEGERS, ctypes.c_int64, ctypes.c_int64)
_POINTERS = numba.types.CPointer(numba.float64), numba.types.CPointer(numba.int64)
# The n-th call takes one of n places, by the golden ratio, and is kept if that is among the first few.
_FUNCTION = """\
def NAME(m, lists, slots, count):
    p, stride, kept, calls = lists[slots + 1], lists[slots + 2], lists[slots + 3], lists[slots + 4] + 1
    lists[slots + 4] = calls
    {rows}
    run, first, is_unknown = 1 if stride else count, 0, False
    while first < count:
{parts}
        first, p = first + run, p + stride
    turn = calls * 0.6180339887498949
    place = calls - 1 if calls <= {kept} else int((turn - int(turn)) * calls)
    if place < {kept}:
        i, kept = calls * 7919 % count, kept + place * {width}
        {keep}
    return 0 if is_unknown else {done}
"""
_compiled: dict[str, Any] = {}


class Slots(NamedTuple):
    wants_rates: int  # rather than the command
    numbers: int  # where they start
    stride: int  # how far apart two vehicles' numbers are, or 0 if they share them
    kept: int  # where it keeps calls: for each, the vehicle's index plus 1, its inputs and its outputs
    calls: int = 0


class LawFunction(NamedTuple):
    address: int  # 0 for a law that must run in Python
    numbers: Array


IN_PYTHON = LawFunction(0, np.zeros(1))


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
        return [*fixed, "for i in range(first, first + run):", *_indented(moving)]

    parts = loop(outputs[:1], inputs)
    if len(outputs) > 1:
        parts = ["if lists[slots]:", *_indented(loop(outputs[1:], inputs + 1)), "else:", *_indented(parts)]
    rows = range(inputs + len(outputs))
    return source, _FUNCTION.format(
        rows="; ".join(f"row{j} = lists[slots + {len(Slots._fields) + j}]" for j in rows),
        parts="\n".join(_indented(_indented(parts))),
        kept=KEPT_CALLS,
        width=1 + len(rows),
        keep="; ".join(["m[kept] = i + 1", *(f"m[kept + {1 + j}] = m[row{j} + i]" for j in rows)]),
        done=DONE,
    )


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
        signature = numba.int64(*_POINTERS, numba.int64, numba.int64)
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
    memory = np.concatenate([point.ravel(), np.zeros(outputs * count), function.numbers, np.zeros(1 + rows)])
    for wants_rates in range(min(2, outputs)):
        slots = [*Slots(wants_rates, rows * count, 0, len(memory) - 1 - rows), *(count * j for j in range(rows))]
        if call_function(function.address, memory, np.array(slots, np.int64), 0, count) != DONE:
            return None
    return memory[point.size : rows * count].reshape(outputs, count)
