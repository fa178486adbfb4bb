"""What a law's constructor makes of many values of its fields: which it accepts, and what the law then holds.

A user's ``__post_init__`` may reject, clamp or derive anything. It is traced if it can be, and else called for each.
"""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from ... import _fields
from ..._checks import Array
from . import store
from .path import NotHeld, Untraceable
from .stand_ins import attributes
from .symbols import Symbol, kind_of
from .tables import is_number
from .tracer import Graph, trace
from .values import values

_REJECTS = (ValueError, ArithmeticError)


class Variants(NamedTuple):
    exist: Array
    changes: dict[str, Array]  # each attribute that differs from the law's in some variant that exists


def variants(law: Any, given: Mapping[str, Array]) -> Variants | None:
    """As ``law.replace`` gives them. None if they differ in more than floats, or than `given` for the controller."""
    names, found = _floats(law, given), _traced(law, given)
    if found is not None and not has_our_checks(law):
        # A sample of those that it accepts, and of those that it rejects.
        index = np.hstack([store.some_of([np.flatnonzero(found.exist == own)], 6)[0] for own in (0, 1)]).astype(int)
        wanted = _one_by_one(law, {name: x[index] for name, x in given.items()}, names)
        found = found if wanted is not None and _agree(found, index, wanted) else None
    if (found := found or _one_by_one(law, given, names)) is None:
        return None
    differ = (
        name for name, x in found.changes.items() if name in given or (x[found.exist] != getattr(law, name)).any()
    )
    return found._replace(changes={name: found.changes[name] for name in differ})


def _floats(law: Any, given: Collection[str]) -> list[str]:
    return [name for name, x in attributes(law).items() if (is_number(x) and kind_of(x) is float) or name in given]


def has_our_checks(owner: Any) -> bool:
    return type(owner).__post_init__.__module__.startswith("ctrlflow.")  # type: ignore[no-any-return]


def is_usual(kind: Any, base: Any) -> bool:
    """Whether a class is built just as its `base` is."""
    return kind.__post_init__ is base.__post_init__ and _is_built_as_usual(kind)


def _is_built_as_usual(kind: Any) -> bool:
    return "__create_fn__" in kind.__init__.__code__.co_qualname and kind.replace.__module__.startswith("ctrlflow.")


def _agree(found: Variants, index: Array, wanted: Variants) -> bool:
    pairs = ((found.changes[name][index][wanted.exist], x[wanted.exist]) for name, x in wanted.changes.items())
    return np.array_equal(found.exist[index], wanted.exist) and all(np.allclose(*own, 1e-12, 0) for own in pairs)


def trace_constructor(law: Any, given: Collection[str]) -> tuple[Graph, Any, list[str]] | None:
    """A graph from the `given` fields to the law's floats, unknown where it rejects them; its law; those floats."""
    held, names = attributes(law), _floats(law, given)
    if not (set(given) <= set(names) and _is_built_as_usual(type(law))):
        return None
    blank = object.__new__(type(law))
    others = held.keys() - {*names, *law._kept_from_systems}

    def construct(stand_in: Any, inputs: list[Symbol], _: Any) -> list[Any]:
        own, inputs[0].path.is_strict = vars(stand_in), True
        own.update({name: held[name] for name in _fields.names(law)}, **dict(zip(given, inputs)))
        try:
            stand_in.__post_init__()
        except _REJECTS:
            raise
        except (Exception, NotHeld) as error:  # the graph's unknown values must all be rejections
            raise Untraceable(repr(error)) from None
        if not all(is_same(own.get(name, held[name]), held[name]) for name in others) or own.keys() - held.keys():
            raise Untraceable("it derives more than floats")
        if not all(name in own and (name in given or isinstance(own[name], float | int)) for name in names):
            raise Untraceable("it derives something else in place of a float")
        return [own[name] for name in names]

    for name in law._kept_from_systems:
        vars(blank)[name] = held[name]
    try:
        return trace(blank, [construct], len(given)), blank, names
    except Untraceable:
        return None


def _traced(law: Any, given: Mapping[str, Array]) -> Variants | None:
    if (traced := trace_constructor(law, given)) is None:
        return None
    graph, blank, names = traced
    ((results, unknown),), point = graph.functions, list(given.values())
    rejected, *found = np.broadcast_arrays(*values(graph, (unknown, *results), blank, point, {}), point[0])[:-1]
    # NaN may be one of Python's errors, or a value that the law keeps.
    return Variants(~rejected, dict(zip(names, found))) if all(np.isfinite(x[~rejected]).all() for x in found) else None


def _one_by_one(law: Any, given: Mapping[str, Array], names: list[str]) -> Variants | None:
    held = attributes(law)
    distinct, index = np.unique(np.column_stack(list(given.values())), axis=0, return_inverse=True)
    exist, table = np.zeros(len(distinct), bool), np.zeros((len(distinct), len(names)))
    for i, row in enumerate(distinct.tolist()):
        changes = dict(zip(given, row))
        try:
            own = attributes(law.replace(**changes))
        except _REJECTS:
            continue
        wanted = dict(held)
        if rest := {name: x for name, x in changes.items() if name not in names}:
            wanted["control"] = dataclasses.replace(law.control, **rest)
        is_alike = own.keys() == held.keys() and all(kind_of(own[name]) in (int, float) for name in names)
        if not is_alike or not all(is_same(own[name], wanted[name]) for name in held.keys() - names):
            return None
        exist[i], table[i] = True, [own[name] for name in names]
    return Variants(exist[index.ravel()], dict(zip(names, table[index.ravel()].T)))


def is_same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if isinstance(first, tuple | list):
        return len(first) == len(second) and all(map(is_same, first, second))
    if isinstance(first, np.ndarray):
        return first.dtype != object and np.array_equal(first, second)
    if dataclasses.is_dataclass(first) and hasattr(first, "__dict__"):
        return is_same([*vars(first).items()], [*vars(second).items()])
    return (kind_of(first) is not None or isinstance(first, str)) and bool(first == second)


def reads_parts(law: Any, parts: Collection[str]) -> bool:
    """Whether its equation may read any of these parts itself, as ``self.drivetrain.mass`` does."""
    parts = {*parts} - {""}
    if not parts or type(law).__module__.startswith("ctrlflow."):
        return False
    if (graph := store.graph_of(law)) is not None:
        return not parts.isdisjoint(graph.read)
    kinds = [kind for kind in type(law).__mro__ if not kind.__module__.startswith("ctrlflow.")]
    members = (getattr(x, "fget", x) for kind in kinds for name, x in vars(kind).items() if not name.startswith("__"))
    return any(not parts.isdisjoint(own.__code__.co_names) for own in members if hasattr(own, "__code__"))
