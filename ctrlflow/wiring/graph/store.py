"""Hands out laws' graphs, and keeps each only while one answer is worked out.

A graph holds the globals, the helpers and the code that its law had when it was traced. Any of those may have changed
by the user's next call, and tracing takes a fraction of a millisecond, so each call traces afresh.
"""

import functools
import math
import weakref
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np

from ..._checks import Array
from ..._display import warn_user
from ..equation import Equation, Output
from ..signature import equation_of
from . import plain
from .path import Untraceable
from .stand_ins import rewritten
from .tracer import Graph, trace
from .values import values

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_KEPT = 4  # graphs of one class; a law that needs a field's value has one for each value
_CHECKED = 16  # points of a batch
_SINGLE_PRECISION = 1e5  # times the usual tolerance
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over any grid
_warned: weakref.WeakKeyDictionary[type, set[str]] = weakref.WeakKeyDictionary()


class Mismatch(Exception):
    """A graph differs from its law's own method, so what rests on it must be worked out again without it."""

    def __init__(self, law: Any, reason: str):
        super().__init__(f"{type(law).__name__} differs from its graph: {reason}")
        self.kind, self.reason = type(law), reason


class _Store:
    def __init__(self) -> None:
        self.by_class: dict[Any, list[Graph] | None] = {}  # None where it can't be traced
        self.by_law: dict[Any, tuple[Any, Graph | None]] = {}
        self.distrusted: set[type] = set()
        self.results: dict[Any, tuple[Any, Any]] = {}

    def distrust(self, mismatch: Mismatch) -> None:
        self.distrusted.add(mismatch.kind)
        self.by_law.clear()
        self.results.clear()
        _warn_of_plain_route(mismatch.kind, mismatch.reason)


_current: ContextVar[_Store | None] = ContextVar("graphs", default=None)


@contextmanager
def keeping_graphs() -> Iterator[_Store]:
    """Laws are traced at most once in this block. It must not hold a call of the user's that could change one."""
    token = _current.set(store := _current.get() or _Store())
    try:
        yield store
    finally:
        _current.reset(token)


def traces_once(function: Function) -> Function:
    """Run a function with `keeping_graphs`. If a graph turns out wrong, run it again by the plain route."""

    @functools.wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        token = _current.set(store := _current.get() or _Store())
        try:
            while True:
                known = set(store.distrusted)
                try:
                    return function(*arguments, **options)
                except Mismatch as mismatch:
                    if mismatch.kind in known:  # the graph was handed in from further out
                        raise
                    store.distrust(mismatch)
        finally:
            _current.reset(token)

    return cast(Function, run)


def remembered(owner: Any, key: Hashable, work_out: Callable[[], Result]) -> Result:
    """Something about `owner` that is kept for as long as its graph is."""
    results = (_current.get() or _Store()).results
    if (id(owner), key) not in results:
        results[id(owner), key] = owner, work_out()
    return cast(Result, results[id(owner), key][1])


def graph_of(law: Any, changes: Mapping[str, Any] | None = None) -> Graph | None:
    """With the attributes in `changes` among its variables. None for a law that takes the plain route."""
    store, varied = _current.get() or _Store(), tuple(changes or ())
    if (key := (id(law), *varied)) not in store.by_law:
        first = plain.with_values(
            law, {name: float(np.ravel(x)[0]) for name, x in (changes or {}).items() if np.size(x)}
        )
        store.by_law[key] = law, None if type(law) in store.distrusted else _shared_graph(store, first, varied)
    return store.by_law[key][1]


def _shared_graph(store: _Store, law: Any, varied: tuple[str, ...]) -> Graph | None:
    equation = equation_of(law)
    key = type(law), equation, varied
    if (graphs := store.by_class.setdefault(key, [])) is None:
        return None
    if (graph := next((own for own in graphs if own.fits(law)), None)) is None:
        moving, memory = {*varied, *map(plain.attribute_of, varied)}, list[str]()
        try:
            graph = trace(law, [_traceable(own, memory) for own in equation.functions], len(equation.names), moving)
        except Untraceable as fault:
            store.by_class[key] = None
            _warn_of_plain_route(type(law), str(fault))
            return None
        if memory:
            raise TypeError(f"{type(law).__name__} changes self.{memory[0]} from call to call. {plain.USE_A_STATE}")
        graphs[:] = graph, *graphs[: _KEPT - 1]
    return graph


def _traceable(output: Output, memory: list[str]) -> Callable[..., Any]:
    """What it keeps on the law for its next call, which no graph or model would know of, is added to `memory`."""

    def call(law: Any, inputs: Any, swap: Any) -> list[Any]:
        result = output(law, inputs, swap)
        memory.extend(rewritten(law))
        return [result]

    return call


def check(law: Any, point: Sequence[Any] | Array, changes: Mapping[str, Any], most: int = _CHECKED) -> None:
    """Raise `Mismatch` unless the graph has the method's values at this point, or at some of a batch's."""
    if (graph := graph_of(law, changes)) is None:
        return
    columns, size = some_of([*point, *changes.values()], most), len(point)
    roots = tuple(node for own in graph.functions for node in (*own.results, own.unknown))
    found = values(graph, roots, law, list(columns[:size]), dict(zip(changes, columns[size:])))
    table = np.empty((len(found), columns.shape[1]))
    for i, value in enumerate(found):
        table[i] = value
    functions = equation_of(law).functions
    with np.errstate(all="ignore"):
        for row, own in zip(columns.T.tolist(), table.T.tolist()):
            variant = plain.with_values(law, dict(zip(changes, row[size:])))
            for output, value, is_unknown in zip(functions, own[::2], own[1::2]):
                if not is_unknown:
                    require_same(variant, output, row[:size], value)


def require_same(law: Any, output: Output, inputs: list[float], found: float) -> None:
    if difference := plain.difference(law, output, inputs, found):
        is_single = (graph := graph_of(law)) is not None and graph.has_single_precision
        if not is_single or plain.difference(law, output, inputs, found, _SINGLE_PRECISION):
            raise Mismatch(law, difference)


def some_of(arrays: Sequence[Any], most: int = _CHECKED) -> Array:
    """The same few entries of each of these arrays, as rows. They are spread over the whole, if that has more."""
    shape = np.broadcast_shapes(*{np.shape(own) for own in arrays})
    if (size := math.prod(shape)) > most:
        chosen = (np.arange(most) * _GOLDEN % 1 * size).astype(int)
        return np.array([np.broadcast_to(own, shape).flat[chosen] for own in arrays], float)
    every = np.empty((len(arrays), *shape))
    for i, own in enumerate(arrays):
        every[i] = own
    return every.reshape(len(arrays), size)


def reads(graph: Graph | None, equation: Equation, index: int) -> list[int]:
    """The inputs that one of the outputs depends on. With no graph, those that it takes."""
    if graph is None:
        return equation.outputs[index].takes
    (result,), unknown = graph.functions[index]
    return [i for i in range(len(equation.names)) if (result.inputs | unknown.inputs) >> i & 1]


def all_read(law: Any, changes: Mapping[str, Any] | None = None) -> set[int]:
    """The inputs that any of its outputs depends on."""
    graph, equation = graph_of(law, changes), equation_of(law)
    return {i for index in range(len(equation.outputs)) for i in reads(graph, equation, index)}


def warn_once(kind: type, topic: str, message: str) -> None:
    if topic not in _warned.setdefault(kind, set()):
        _warned[kind].add(topic)
        warn_user(message)


def _warn_of_plain_route(kind: type, reason: str) -> None:
    message = (
        f"{kind.__name__} can't be traced: {reason}. So it runs as plain Python, about a hundred times slower, and its "
        'derivatives come from finite differences. For speed, keep to "What a law may contain" in the manual.'
    )
    warn_once(kind, "plain", message)
