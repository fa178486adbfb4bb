"""Run a law's functions once for each way through their branches, and merge the results into one graph."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .nodes import INPUT, Node, needed_for
from .path import NeedsValues, NotHeld, Path, Stop, TooManyPaths, Untraceable
from .stand_ins import MISSING, Names, StandIn, attributes, is_variable
from .symbols import Symbol

MAX_PATHS = 1024  # through one function: ten ``if``s in a row
_FEW_PATHS = 64  # with more, comparisons are branches only where the function branches on them
_TRIAL_PATHS, _HOPELESS = 32, 16  # if the first so many each take this many branches, it gives up at once
MAX_NODES = 5000  # beyond which compiling would take longer than most runs in Python

# Called with a stand-in for the law, the inputs, and what swaps a loose function's names. It returns some numbers.
Function = Callable[[Any, list[Symbol], Callable[[Any], Any]], Sequence[Any]]


class Traced(NamedTuple):
    """One function's results. Where `unknown` holds they mean nothing: there it raises, or only it can tell."""

    results: tuple[Node, ...]
    unknown: Node


@dataclass(frozen=True, eq=False)
class Graph:
    functions: tuple[Traced, ...]
    read: dict[str, Any]  # for each attribute of the law that was asked for, what the graph assumes of it
    fixed: frozenset[str]  # those of them that are numbers, and yet no variables
    has_single_precision: bool  # in the method. The graph has none, so the two differ by its rounding.
    is_whole: bool  # whether the function raises wherever the graph has no value
    derived: dict[Any, Any] = field(default_factory=dict)  # what has been read from it so far

    def fits(self, law: Any) -> bool:
        """Whether it holds for another law of the same class."""
        held = attributes(law)
        return all(_assumption(held.get(name, MISSING), name in self.fixed) == x for name, x in self.read.items())


class _Same(NamedTuple):
    """Keeps an object alive, so that its identity stays its own."""

    identity: int
    holder: Any = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and self.identity == other.identity


def _assumption(value: Any, is_fixed: bool) -> Any:
    if type(value) in (float, int, bool, str):
        return (type(value), value) if is_fixed or not is_variable(value) else type(value)
    if is_fixed or not is_variable(value):
        return _Same(id(value), value)
    return [*map(type, value)] if isinstance(value, tuple | list) else (type(value), value.dtype, np.shape(value))


def trace(law: Any, functions: Sequence[Function], count: int, varied: Collection[str] = ()) -> Graph:
    """Trace functions of `count` inputs. Raises `Untraceable`, with the reason, where no graph can hold them.

    The law's numbers stay variables as far as they can, and those that are `varied` must.
    """
    fixed: frozenset[str] = frozenset()
    while True:
        names = Names(law, path := Path(is_eager=True, varied=varied), fixed)
        try:
            try:
                return _graph(names, path, functions, count, fixed, _FEW_PATHS)
            except TooManyPaths:
                names = Names(law, path := Path(is_eager=names.may_test_identity, varied=varied), fixed)
                graph = _graph(names, path, functions, count, fixed, MAX_PATHS)
            if names.may_test_identity and not path.is_eager:  # in a helper that the first try didn't reach
                raise Untraceable("it has many branches, and may ask whether a condition `is True`")
            return graph
        except NeedsValues as need:
            more, reason = need.fields, need.reason
        except Untraceable as error:  # perhaps only for values that its fields don't have
            held = attributes(law)
            more, reason = frozenset(name for name in names.read if is_variable(held.get(name))), str(error)
        if not more - fixed - set(varied):
            raise Untraceable(reason)
        fixed |= more - set(varied)


def _graph(
    names: Names, path: Path, functions: Sequence[Function], count: int, fixed: frozenset[str], most: int
) -> Graph:
    inputs = [Symbol(path, path.nodes.leaf(INPUT, i)) for i in range(count)]
    calls = (partial(_call, function, names, inputs) for function in functions)
    traced = tuple(_Explorer(path, call, most).explore() for call in calls)
    if len(needed_for(node for own in traced for node in (*own.results, own.unknown))) > MAX_NODES:
        raise Untraceable(f"it has over {MAX_NODES:,} operations")
    held = attributes(names.law)
    read = {name: _assumption(held.get(name, MISSING), name in fixed) for name in names.read}
    return Graph(traced, read, fixed, path.has_single_precision, path.is_whole)


def _call(function: Function, names: Names, inputs: list[Symbol]) -> Sequence[Any]:
    return function(StandIn(names), inputs, names.swap)


class _Explorer:
    def __init__(self, path: Path, call: Callable[[], Sequence[Any]], most: int):
        self.most = most
        self.path, self.call, self.runs, self.fewest_branches = path, call, 0, _HOPELESS
        self.error: Exception | None = None  # the first that the function raised

    def explore(self) -> Traced:
        found = self._all_after([], [])
        if not found.results and self.error:
            raise Untraceable(f"it raises {self.error!r:.100}")
        return found

    def _all_after(self, conditions: list[Node], outcomes: list[bool]) -> Traced:
        """All the ways through that start with these `outcomes` of these `conditions`."""
        found = self._run(outcomes)
        met, taken = list(self.path.taken), list(self.path.taken.values())
        if met[: len(conditions)] != conditions:
            raise Untraceable("it does other things each time that it is called")
        for place in reversed(range(len(outcomes), len(met))):
            found = self._merge(met[place], found, self._all_after(met[: place + 1], [*taken[:place], False]))
        return found

    def _merge(self, condition: Node, yes: Traced, no: Traced) -> Traced:
        nodes = self.path.nodes
        results = tuple(nodes.merge(condition, *pair) for pair in zip(yes.results, no.results))
        return Traced(results or yes.results or no.results, nodes.merge(condition, yes.unknown, no.unknown))

    def _run(self, outcomes: list[bool]) -> Traced:
        path, self.runs = self.path, self.runs + 1
        if self.runs > self.most or (self.runs > _TRIAL_PATHS and self.fewest_branches >= _HOPELESS):
            raise TooManyPaths(f"it has over {MAX_PATHS:,} ways through its branches")
        path.restart(outcomes)
        found = Traced((), path.nodes.true)
        try:
            with np.errstate(all="ignore"):
                found = Traced(tuple(map(self._node_of, path.call(self.call))), path.nodes.false)
        except Stop as stop:
            path.stopped = stop if isinstance(path.stopped, NotHeld | None) else path.stopped
        except (TypeError, AttributeError, RecursionError) as error:  # most likely a stand-in is at fault
            path.stopped = path.stopped or Untraceable(f"on traced numbers it raises {error!r:.100}")
        except Exception as error:
            self.error = self.error or error
        self.fewest_branches = min(self.fewest_branches, len(path.taken))
        if path.stopped is not None and not isinstance(path.stopped, NotHeld):
            raise path.stopped
        path.is_whole &= path.stopped is None
        return found if path.stopped is None else Traced((), path.nodes.true)

    def _node_of(self, result: Any) -> Node:
        nodes = self.path.nodes
        if isinstance(result, np.ndarray) and result.size == 1:
            result = result.item()
        symbol = Symbol(self.path, nodes.false).like(result)
        if symbol is NotImplemented:
            raise ValueError(f"{result!r:.40} is not one real number")  # which the plain call will say, if it gets here
        if symbol.path is not self.path:
            raise Untraceable("it keeps a value from one call to the next")
        return nodes.where(self.path.undefined, nodes.constant(np.nan), symbol.number)
