"""What a user's function sees while it is traced: its law, and each name that it looks up. Its code is unchanged."""

import builtins
import functools
import inspect
import sys
import types
from collections.abc import Callable, Container
from typing import Any

import numpy as np

from . import tables
from .arrays import Entries
from .library import REPLACEMENTS
from .nodes import FIELD, TABLE
from .path import Path
from .symbols import Symbol, is_ours, kind_of

MISSING = object()
_LIBRARIES = {"numpy", "scipy", "numba", "control", "pandas", "ctrlflow", *sys.stdlib_module_names}
_WRITTEN_AS_USERS_DO = ("ctrlflow.laws.", "ctrlflow.wiring.drivetrains")
_BY_IDENTITY = {id(original): replacement for original, replacement in REPLACEMENTS.items()}
_LONGEST, _MOST_ENTRIES = 64, 2500  # of a field whose entries are variables: along any axis, and in all


def attributes(owner: Any) -> dict[str, Any]:
    """All that an instance holds, in slots too, but for what a ``cached_property`` has left there."""
    kind = type(owner)
    held = {name: x for name, x in vars(owner).items() if type(getattr(kind, name, 0)) is not functools.cached_property}
    slots = (name for name in kind.__dataclass_fields__ if name not in held and hasattr(kind, "__slots__"))
    return held | {name: getattr(owner, name) for name in slots if inspect.ismemberdescriptor(getattr(kind, name, 0))}


def is_variable(value: Any) -> bool:
    """Whether a field with this value can stay a variable of the graph, so that a new value needs no new graph."""
    if tables.is_number(value):
        return True
    return tables.is_numeric(value) and max(np.shape(value)) <= _LONGEST and np.size(value) <= _MOST_ENTRIES


class _Globals(dict[str, Any]):
    """Python asks for each global as the function comes to it."""

    def __init__(self, original: dict[str, Any], swap: Callable[[Any], Any]):
        def swapped_import(*arguments: Any) -> Any:
            return swap(builtins.__import__(*arguments))

        super().__init__(__builtins__={"__import__": swapped_import}, __name__=original.get("__name__"))
        self["__package__"] = original.get("__package__")
        self._original, self._swap = original, swap

    def __missing__(self, name: str) -> Any:
        value = self[name] = self._swap(self._original[name] if name in self._original else vars(builtins)[name])
        return value


class _Namespace:
    """A module, a parent class or ``super()``, whose members are swapped as they are asked for."""

    def __init__(self, original: Any, swap: Callable[[Any], Any]):
        self._original, self._swap = original, swap

    def __getattr__(self, name: str) -> Any:
        return self._swap(getattr(self._original, name))

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self._original(*arguments, **options)

    def __instancecheck__(self, instance: Any) -> bool:
        return isinstance(instance, self._original)


class Names:
    """Swaps what a law's functions look up for what can take symbols.

    The law's numbers become variables, unless they are `fixed`. `read` lists its attributes that were asked for.
    """

    def __init__(self, law: Any, path: Path, fixed: Container[str] = ()):
        self.law, self._path, self._fixed = law, path, fixed
        self._held, self._copies = attributes(law), dict[int, tuple[Any, Any]]()
        self.read: dict[str, Any] = {}
        self.may_test_identity = False  # of a condition, as in ``case True`` or ``is False``

    def swap(self, value: Any) -> Any:
        if id(value) in _BY_IDENTITY:
            return _BY_IDENTITY[id(value)]
        kind = type(value)
        if kind is types.FunctionType:
            return self._copy(value) if _is_users(value) else value
        if kind is types.MethodType:
            return types.MethodType(self.swap(value.__func__), value.__self__)
        if kind is functools.partial:
            return functools.partial(self.swap(value.func), *value.args, **value.keywords)
        if kind is types.ModuleType or (isinstance(value, type) and value in type(self.law).__mro__[:-1]):
            return _Namespace(value, self.swap)
        if value is super:
            return self._super
        if kind.__name__ == "CPUDispatcher":  # numba's
            return self.swap(value.py_func)
        self._path.has_single_precision |= kind is np.ndarray and value.dtype == np.float32
        return _indexable(value) if tables.is_numeric(value) else value

    def _copy(self, function: Any) -> Any:
        if id(function) not in self._copies:
            self.may_test_identity |= not is_ours(function.__globals__) and _names_a_bool(function.__code__)
            cells = tuple(types.CellType() for _ in function.__closure__ or ())
            copy = types.FunctionType(function.__code__, _Globals(function.__globals__, self.swap), closure=cells)
            self._copies[id(function)] = function, copy  # first, since it may call itself
            for cell, original in zip(cells, function.__closure__ or ()):
                if original != types.CellType():
                    cell.cell_contents = self.swap(original.cell_contents)
            copy.__defaults__ = tuple(map(self.swap, function.__defaults__ or ()))
            copy.__kwdefaults__ = {name: self.swap(x) for name, x in (function.__kwdefaults__ or {}).items()}
        return self._copies[id(function)][1]

    def _super(self, *arguments: Any) -> Any:
        if not arguments:
            caller = sys._getframe(1)
            arguments = caller.f_locals["__class__"], caller.f_locals[caller.f_code.co_varnames[0]]
        owner, instance = (x._original if type(x) is _Namespace else x for x in arguments)
        return _Namespace(super(owner, instance), self.swap)

    def attribute(self, stand_in: "StandIn", name: str) -> Any:
        kind = type(self.law)
        member: Any = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), MISSING)
        if isinstance(member, property | functools.cached_property):
            return self.swap(member.fget if isinstance(member, property) else member.func)(stand_in)
        if name in self._held:
            if name not in self.read:
                self.read[name] = self._variable(name, self._held[name])
            return self.read[name]
        self.read[name] = MISSING
        if member is MISSING:
            return self.swap(getattr(self.law, name))  # which raises, unless the law has a __getattr__
        return self.swap(member.__get__(stand_in, kind) if hasattr(type(member), "__get__") else member)

    def _variable(self, name: str, value: Any) -> Any:
        if name in self._fixed or not is_variable(value):
            return self.swap(value)
        nodes = self._path.nodes

        def symbol(node: Any, number: Any) -> Symbol:
            self._path.has_single_precision |= type(number) is np.float32
            return Symbol(self._path, node, kind_of(number) or float, isinstance(number, np.generic))

        if kind_of(value):
            return symbol(nodes.leaf(FIELD, name), value)
        table, flat = nodes.leaf(TABLE, name), value.flat if isinstance(value, np.ndarray) else value

        def entry(i: int) -> Any:
            is_varied = (own := f"{name}[{i}]") in self._path.varied
            return nodes.leaf(FIELD, own) if is_varied else nodes.apply("entry", table, nodes.constant(float(i)))

        entries = [symbol(entry(i), x) for i, x in enumerate(flat)]
        if isinstance(value, np.ndarray):
            return _indexable(np.fromiter(entries, object).reshape(value.shape))
        return _indexable(type(value)(entries))


def _indexable(table: Any) -> Any:
    if not isinstance(table, np.ndarray):
        return tables.Tuple(table) if isinstance(table, tuple) else tables.List(table)
    view = table.view(Entries)
    view.flags.writeable = False
    return view


def _names_a_bool(code: types.CodeType) -> bool:
    return any(type(x) is bool or (type(x) is types.CodeType and _names_a_bool(x)) for x in code.co_consts)


def _is_users(function: Any) -> bool:
    module = function.__globals__.get("__name__") or ""
    return module.split(".")[0] not in _LIBRARIES or module.startswith(_WRITTEN_AS_USERS_DO)


class StandIn:
    """Passes for the law. What its methods store on it stays here."""

    __slots__ = ("__dict__", "__names")

    def __init__(self, names: Names):
        self.__names = names

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for super() and isinstance
        return type(self.__names.law)

    def __getattr__(self, name: str) -> Any:
        return self.__names.attribute(self, name)


def is_stand_in(law: Any) -> bool:
    return type(law) is StandIn


def rewritten(stand_in: StandIn) -> list[str]:
    """The law's attributes that a call has read, and then given a value that depends on its inputs."""
    names, stored = stand_in._StandIn__names, vars(stand_in)
    lists = {name: x[: len(getattr(names.law, name))] for name, x in names.read.items() if isinstance(x, list)}
    written = lists | {name: [x] for name, x in stored.items() if name in names.read}
    return [name for name, own in written.items() if any(isinstance(x, Symbol) and x.number.inputs for x in own)]
