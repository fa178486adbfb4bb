"""Loops along a row, written once for compiled code and for NumPy.

In ``for i in each(count)``, compiled code takes one index at a time, and Python takes all of them at once as an array.
So the body may not branch on an entry: it uses `choose` and `summed`.
"""

import functools
from typing import Any

import numba
import numpy as np
from numba.extending import lower_builtin, type_callable


def _compiled_as(result: Any, generate: Any) -> Any:
    """Give a function's type and instructions directly. An overload would be compiled by itself, which is slower."""

    def register(function: Any) -> Any:
        type_callable(function)(lambda context: result)
        lower_builtin(function, numba.types.VarArg(numba.types.Any))(generate)
        return function

    return register


def _as_range(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.get_function(range, signature)(builder, args)


@_compiled_as(lambda count: numba.types.range_state64_type, _as_range)
def each(count: int) -> Any:
    return _all_at_once(count)


@functools.lru_cache(64)
def _all_at_once(count: int) -> tuple[Any, ...]:
    return (np.arange(count),) if count else ()


def _either(condition: Any, yes: Any, no: Any) -> Any:
    kind = numba.boolean if isinstance(yes, numba.types.Boolean) else numba.float64
    return kind(numba.boolean, kind, kind)


@_compiled_as(_either, lambda context, builder, signature, args: builder.select(*args))
def choose(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no)


@_compiled_as(lambda entries: entries, lambda context, builder, signature, args: args[0])
def summed(entries: Any) -> Any:
    return entries.sum()


def _forbid_inlining(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.function.attributes.add("noinline")
    return context.get_dummy_value()


@_compiled_as(lambda: numba.types.none, _forbid_inlining)
def never_inlined() -> None:
    """Keeps the function that calls this out of its callers, where its loops would be optimised again and again."""
