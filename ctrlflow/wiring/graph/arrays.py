"""NumPy on symbols: its functions of numbers, and small arrays, whose entries are traced one by one."""

import math
import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from . import tables
from .operations import OPERATIONS
from .symbols import Symbol, apply, for_the_user, is_finite, logic, where

_SMALL = 256  # entries


def _sign(x: Symbol) -> Symbol:
    return where(x > 0, x.like(1.0), where(x < 0, x.like(-1.0), x * 0.0))


# Those that aren't rows of the table of operations, or that are Python's operators.
_UFUNCS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "power": operator.pow,
    "float_power": operator.pow,
    "positive": operator.pos,
    "absolute": abs,
    "fabs": lambda x: abs(x.converted(float)),
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "exp2": lambda x: 2.0**x,
    "ceil": lambda x: -apply("floor", -x),
    "fmod": lambda x, y: np.copysign(abs(x) % abs(y), x),
    "fmax": lambda x, y: where(x == x, apply("max", x, y), y),
    "fmin": lambda x, y: where(x == x, apply("min", x, y), y),
    "sign": _sign,
    "heaviside": lambda x, at_zero: where(x == 0, at_zero, (_sign(x) + 1) / 2),
    "copysign": lambda x, y: where(apply("signbit", y), -abs(x), abs(x)),
    "radians": lambda x: x * (math.pi / 180),
    "deg2rad": lambda x: x * (math.pi / 180),
    "degrees": lambda x: x * (180 / math.pi),
    "rad2deg": lambda x: x * (180 / math.pi),
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "not_equal": operator.ne,
    "isnan": lambda x: x != x,
    "isinf": lambda x: abs(x) == math.inf,
    "isfinite": is_finite,
    "logical_and": partial(logic, "and"),
    "logical_or": partial(logic, "or"),
    "logical_xor": lambda x, y: x.converted(bool) != y.converted(bool),
    "logical_not": partial(logic, "not"),
    "bitwise_and": operator.and_,
    "bitwise_or": operator.or_,
    "invert": operator.invert,
}


def symbols_in(value: Any) -> Iterator[Symbol]:
    if type(value) is Symbol:
        yield value
    elif isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        for entry in value.flat if isinstance(value, np.ndarray) else value:
            yield from symbols_in(entry)


def _on_numbers(function: Callable[..., Any], traced: Callable[..., Any], *arguments: Any) -> Any:
    """One of NumPy's functions on single numbers: itself on plain ones, or `traced` if there is a symbol among them."""
    symbol = next((x for x in arguments if type(x) is Symbol), None)
    if symbol is None:
        return function(*arguments)
    result = traced(*(Symbol(own.path, own.node, own.kind, True) for own in map(symbol.like, arguments)))
    return for_the_user(Symbol(result.path, result.node, result.kind, True))


def _unwrapped(value: Any) -> Any:
    """As NumPy can take it without coming back here. An array that holds no symbol holds plain numbers."""
    if type(value) is Symbol:
        return np.array(value, object)
    if type(value) in (list, tuple) and any(type(x) in (Symbol, Entries) for x in value):
        return type(value)(np.array(x, object) if type(x) is Symbol else _unwrapped(x) for x in value)
    if not isinstance(value, Entries):
        return value
    plain = value.view(np.ndarray)
    return np.array(plain.tolist()) if plain.dtype == object and next(symbols_in(plain), None) is None else plain


def _wrapped(value: Any) -> Any:
    """As the user gets it. A small array of floats is made of objects, so that symbols can be put in it."""
    if type(value) is not np.ndarray:
        return value
    if value.dtype == object:
        entries = (x.item() if type(x) is np.ndarray else x for x in value.flat)
        value = np.fromiter(entries, object).reshape(value.shape)
        if not value.ndim:
            return value.item()
        value = _unwrapped(value.view(Entries))
    if value.ndim:
        return (value.astype(object) if value.dtype == float and value.size <= _SMALL else value).view(Entries)
    return value


def _counted(value: Any) -> Any:
    """With conditions as whole numbers, as NumPy's sums take them."""
    entries = array(value)
    return array(entries, int) if all(x.kind is bool for x in symbols_in(entries)) else entries


def _entry_by_entry(function: Callable[..., Any], traced: Callable[..., Any], count: int) -> Any:
    return np.frompyfunc(partial(_on_numbers, function, traced), count, 1, identity=None)


def _in_place(ufunc: Any, target: Any, other: Symbol) -> Any:
    """As ``target += other``, for a plain array with no axes. It can't hold a symbol, so its name is bound anew."""
    result = ufunc(target[()], other)
    if not np.can_cast(result.__class__, target.dtype, "same_kind"):
        raise TypeError(f"Cannot cast ufunc {ufunc.__name__!r} output to {target.dtype}")
    return result


def _array_ufunc(_: Any, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
    name, symbol = ufunc.__name__, next(symbols_in(inputs), None)
    if outs := options.get("out"):
        if outs[0] is inputs[0] and not outs[0].ndim and type(inputs[-1]) is Symbol and len(options) == 1:
            return _in_place(ufunc, *inputs)
        options["out"] = tuple(np.asarray(out) for out in outs)
    if symbol is not None and ufunc is not np.matmul:
        if name not in _UFUNCS and name not in OPERATIONS:
            symbol.path.refuse(sum(symbols_in(inputs)).node, f"it calls {name}")  # type: ignore[union-attr]
        traced = _UFUNCS.get(name) or partial(apply, name)
        if method == "__call__" and not options and not any(isinstance(x, np.ndarray | list | tuple) for x in inputs):
            return _on_numbers(ufunc, traced, *inputs)
        if method in ("reduce", "accumulate") and ufunc in (np.add, np.multiply):
            inputs, options["dtype"] = (_counted(inputs[0]),), None
        ufunc = _entry_by_entry(ufunc, traced, ufunc.nin)
    return _wrapped(getattr(ufunc, method)(*map(_unwrapped, inputs), **options))


def _where(condition: Any, yes: Any, no: Any) -> Any:
    def on_plain(holds: Any, first: Any, second: Any) -> Any:
        return np.where(holds, first, second)[()]

    return _entry_by_entry(on_plain, where, 3)(*map(_unwrapped, (condition, yes, no)))


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, function in ((a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum)):
        a = a if limit is None else function(a, limit)
    return a


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    beside = next(symbols_in([x, xp, fp, left, right]))
    return np.frompyfunc(lambda own: tables.interpolate(beside.like(own), xp, fp, left, right), 1, 1)(_unwrapped(x))


def _searchsorted(a: Any, v: Any, side: str = "left") -> Any:
    return tables.search(a, next(symbols_in([v, a])).like(v), side).converted(int, is_numpy=True)


def _of_counts(function: Any, a: Any, *arguments: Any, **options: Any) -> Any:
    return function(_unwrapped(_counted(a)), *arguments, **options)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.clip: _clip,
    np.interp: _interp,
    np.searchsorted: _searchsorted,
    np.round: lambda a, decimals=0: np.rint(a * 10.0**decimals) / 10.0**decimals,
    np.isclose: lambda a, b, rtol=1e-5, atol=1e-8: np.less_equal(np.abs(a - b), atol + rtol * np.abs(b)),
    np.sinc: lambda x: np.where(x == 0, 1.0, np.sin(math.pi * x) / (math.pi * x)),
    np.linalg.solve: lambda a, b: np.linalg.inv(a) @ array(b),
    **{own: partial(_of_counts, own) for own in (np.sum, np.mean, np.average, np.cumsum, np.prod, np.std, np.var)},
    np.max: lambda a, axis=None: np.maximum.reduce(array(a, ndmin=1), axis),
    np.min: lambda a, axis=None: np.minimum.reduce(array(a, ndmin=1), axis),
}


def _array_function(_: Any, function: Any, __: Any, arguments: Any, options: Any) -> Any:
    if function in _FUNCTIONS and next(symbols_in([*arguments, *options.values()]), None) is not None:
        return _wrapped(_FUNCTIONS[function](*arguments, **options))
    return _wrapped(function(*map(_unwrapped, arguments), **{name: _unwrapped(x) for name, x in options.items()}))


class Entries(np.ndarray):
    """An array that may hold symbols, and that a symbol can index."""

    __array_ufunc__, __array_function__ = _array_ufunc, _array_function  # type: ignore[assignment]

    def __getitem__(self, index: Any) -> Any:
        first, *rest = index if isinstance(index, tuple) and index else [index]
        if type(first) is Symbol and first.kind is not bool:
            place = tables.checked(first, len(self))
            columns = np.asarray(self).reshape(len(self), -1).T
            found = array([tables.pick(column, place) for column in columns]).reshape(self.shape[1:])
            return found[tuple(rest)]
        if rest and isinstance(first, int) and type(rest[0]) is Symbol:
            return self[first][tuple(rest)]
        return super().__getitem__(index)

    def astype(self, dtype: Any, *_: Any, **__: Any) -> Any:  # type: ignore[override]
        return array(self, dtype)


# Set here, since these need the arrays, which need the symbols.
Symbol.__array_ufunc__, Symbol.__array_function__ = _array_ufunc, _array_function  # type: ignore[attr-defined]


def array(given: Any, dtype: Any = None, *, make: Callable[..., Any] = np.array, **options: Any) -> Any:
    """As ``np.array``, or another function that can `make` one."""
    if (symbol := next(symbols_in(given), None)) is None:
        return _wrapped(make(_unwrapped(given), dtype, **options))
    entries = make(given.view(np.ndarray) if isinstance(given, Entries) else given, object, **options)
    kinds = {symbol.like(x).kind for x in entries.flat} if dtype is None else {type(np.dtype(dtype).type(0).item())}
    kind = next(kind for kind in (float, int, bool, *kinds) if kind in kinds)
    if dtype is not None and np.dtype(dtype) not in (float, int, bool):
        symbol.path.refuse(sum(symbols_in(given)).node, f"it makes an array of {np.dtype(dtype)}")  # type: ignore[union-attr]
    convert = np.frompyfunc(lambda x: x.converted(kind, True) if type(x) is Symbol else kind(x), 1, 1)
    return _wrapped(convert(entries))


def _to_fill(make: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments, **options: _wrapped(make(*arguments, **options))


def _through_lists(function: Any) -> Callable[..., Any]:
    """NumPy doesn't look for symbols inside lists."""
    return lambda *arguments, **options: _array_function(None, function, (), arguments, options)


REPLACEMENTS: dict[Any, Any] = {
    np.array: array,
    np.asarray: partial(array, make=np.asarray),
    np.empty: _to_fill(np.zeros),
    **{make: _to_fill(make) for make in (np.zeros, np.ones, np.full)},
    **{function: _through_lists(function) for function in (*_FUNCTIONS, np.concatenate, np.hstack, np.dot)},
}
