"""Stand-in numbers. Each passes for a Python or a NumPy number, and what is done with it becomes a node."""

import math
import numbers
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from .nodes import Node
from .operations import OPERATIONS, Shape
from .path import NotHeld, Path, Untraceable

_INDICES = range(-2, 16)  # tried in turn, where Python insists on an int
_WHOLE = ("add", "subtract", "multiply", "negative", "floor_divide", "remainder", "max", "min", "maximum", "minimum")
_IN_NUMPY = {bool: np.bool_, int: np.int64, float: np.float64}


def _operator(method: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    def operate(self: "Symbol", other: Any) -> Any:
        if type(other) is not Symbol and (other := self.like(other)) is NotImplemented:
            return NotImplemented
        return method(other, self) if reflected else method(self, other)

    return operate


def _comparison(method: Callable[..., Any], reflected: bool = False) -> Callable[..., Any]:
    operate = _operator(method, reflected)

    def compare(self: "Symbol", other: Any) -> Any:
        result = operate(self, other)
        return result if is_ours(sys._getframe(1).f_globals) else for_the_user(result)

    return compare


def is_ours(names: dict[str, Any]) -> bool:
    """Whether these are the globals of ctrlflow's own code, which knows what a symbol can do."""
    return (names.get("__name__") or "").startswith("ctrlflow.")


def for_the_user(value: Any) -> Any:
    """A condition becomes a real bool, where the path is eager."""
    if type(value) is Symbol and value.kind is bool and value.path.is_eager:
        return value.__class__(bool(value))
    return value


def _both_ways(method: Callable[..., Any]) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return _operator(method), _operator(method, reflected=True)


def apply(operation: str, *arguments: "Symbol") -> "Symbol":
    """An operation on numbers, whose result has the type that it would have on plain ones."""
    path = arguments[0].path
    if arguments[-1].path is not path:
        arguments[-1].path.stop(Untraceable("it keeps a value from one call to the next"))
    node = path.nodes.apply(operation, *[argument.number for argument in arguments])
    kind: type = float
    if OPERATIONS[operation].shape in (Shape.COMPARISON, Shape.LOGIC):
        kind = bool
    elif operation in _WHOLE and arguments[0].kind is not float and arguments[-1].kind is not float:
        kind = int
    return Symbol(path, node, kind, arguments[0].is_numpy or arguments[-1].is_numpy)


def logic(operation: str, *arguments: "Symbol") -> "Symbol":
    first, last = arguments[0], arguments[-1]
    node = first.path.nodes.apply(operation, *[argument.condition for argument in arguments])
    return Symbol(first.path, node, bool, first.is_numpy or last.is_numpy)


def where(condition: "Symbol", yes: "Symbol", no: "Symbol") -> "Symbol":
    kind = yes.kind if yes.kind is no.kind else float if float in (yes.kind, no.kind) else int
    choices = (yes.node, no.node) if kind is bool else (yes.number, no.number)
    return Symbol(yes.path, yes.path.nodes.where(condition.condition, *choices), kind, yes.is_numpy or no.is_numpy)


def _sum_or_product(arithmetic: str, on_conditions: str) -> Callable[..., "Symbol"]:
    """Python counts True + True as 2, and NumPy as True."""

    def operate(x: "Symbol", y: "Symbol") -> "Symbol":
        is_logic = x.kind is y.kind is bool and (x.is_numpy or y.is_numpy)
        return logic(on_conditions, x, y) if is_logic else apply(arithmetic, x, y)

    return operate


def _division(operation: str) -> Callable[..., "Symbol"]:
    def operate(x: "Symbol", y: "Symbol") -> "Symbol":
        if not (x.is_numpy or y.is_numpy or (y.constant or 0)):
            x.path.raise_if(lambda: y == 0, ZeroDivisionError("division by zero"))
        return apply(operation, x, y)

    return operate


def _power(x: "Symbol", y: "Symbol") -> "Symbol":
    if y.constant in (2, 3, 4):  # products are quicker
        square = apply("multiply", x, x)
        result = square if y.constant == 2 else apply("multiply", square, x if y.constant == 3 else square)
    else:
        if not (x.is_numpy or y.is_numpy):
            x.path.raise_if(lambda: (x == 0) & (y < 0), ZeroDivisionError("zero to a negative power"))
        result = apply("power", x, y)
    is_whole = float not in (x.kind, y.kind) and (y.constant or -1) >= 0
    return Symbol(x.path, result.node, int if is_whole else float, x.is_numpy or y.is_numpy)


def _bitwise(operation: Callable[..., "Symbol"]) -> Callable[..., "Symbol"]:
    def operate(x: "Symbol", y: "Symbol") -> "Symbol":
        if x.kind is y.kind is bool:
            return operation(x, y)
        return x.path.refuse((x + y).node, "it works on the bits of a number")

    return operate


class Symbol:
    """`kind` is bool, int or float. `is_numpy` if it stands for NumPy's type, which divides by zero without a word."""

    __slots__ = ("is_numpy", "kind", "node", "path")

    def __init__(self, path: Path, node: Node, kind: type = float, is_numpy: bool = False):
        self.path, self.node, self.kind, self.is_numpy = path, node, kind, is_numpy

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for isinstance
        return _IN_NUMPY[self.kind] if self.is_numpy else self.kind

    def like(self, value: Any) -> Any:
        """A number as a symbol beside this one. NotImplemented for anything else."""
        if type(value) is np.ndarray and not value.ndim:  # as np.where makes of plain numbers
            value = value[()]
        if type(value) is Symbol:
            return value
        if (kind := kind_of(value)) is None:
            return NotImplemented
        self.path.has_single_precision |= type(value) is np.float32
        node = self.path.nodes.constant(bool(value) if kind is bool else float(value))
        return Symbol(self.path, node, kind, isinstance(value, np.generic))

    def converted(self, kind: type, is_numpy: bool = False) -> "Symbol":
        """As ``bool(x)``, ``int(x)`` or ``float(x)``."""
        if kind is int and self.kind is float:
            return self._whole("trunc").converted(int, is_numpy)
        return Symbol(self.path, self.condition if kind is bool else self.number, kind, is_numpy)

    def _whole(self, operation: str) -> "Symbol":
        if self.kind is not float:
            return self.converted(int)
        self.path.raise_if(lambda: self != self, ValueError("cannot convert float NaN to integer"))
        return Symbol(self.path, apply(operation, self).node, int)

    @property
    def constant(self) -> float | None:
        return self.node.label if self.node.operation == "constant" else None

    @property
    def number(self) -> Node:
        nodes = self.path.nodes
        return nodes.where(self.node, nodes.constant(1.0), nodes.constant(0.0)) if self.kind is bool else self.node

    @property
    def condition(self) -> Node:
        return self.node if self.kind is bool else (self != 0).node

    __add__, __radd__ = _both_ways(_sum_or_product("add", "or"))
    __mul__, __rmul__ = _both_ways(_sum_or_product("multiply", "and"))
    __sub__, __rsub__ = _both_ways(lambda x, y: apply("subtract", x, y))
    __truediv__, __rtruediv__ = _both_ways(_division("divide"))
    __floordiv__, __rfloordiv__ = _both_ways(_division("floor_divide"))
    __mod__, __rmod__ = _both_ways(_division("remainder"))
    __divmod__, __rdivmod__ = _both_ways(lambda x, y: (x // y, x % y))
    __pow__, __rpow__ = _both_ways(_power)
    __lt__, __gt__ = (_comparison(lambda x, y: apply("less", x, y), way) for way in (False, True))
    __le__, __ge__ = (_comparison(lambda x, y: apply("less_equal", x, y), way) for way in (False, True))
    __eq__ = _comparison(lambda x, y: apply("equal", x, y))
    __ne__ = _comparison(lambda x, y: logic("not", x == y))
    __and__, __rand__ = _both_ways(_bitwise(lambda x, y: logic("and", x, y)))
    __or__, __ror__ = _both_ways(_bitwise(lambda x, y: logic("or", x, y)))
    __xor__, __rxor__ = _both_ways(_bitwise(lambda x, y: x != y))

    def __neg__(self) -> "Symbol":
        return apply("negative", self)

    def __pos__(self) -> "Symbol":
        return self.converted(int) if self.kind is bool else self

    def __abs__(self) -> "Symbol":
        return apply("maximum", self, -self)

    def __invert__(self) -> "Symbol":
        return logic("not", self) if self.kind is bool and self.is_numpy else -self - 1

    def __floor__(self) -> "Symbol":
        return self._whole("floor")

    def __ceil__(self) -> "Symbol":
        return -(-self)._whole("floor")

    def __trunc__(self) -> "Symbol":
        return self._whole("trunc")

    def __round__(self, digits: int | None = None) -> "Symbol":
        return self._whole("rint") if digits is None else apply("rint", self * 10.0**digits) / 10.0**digits

    def __bool__(self) -> bool:
        return self.path.decide(self.condition)

    def __index__(self) -> int:
        if self.kind is float:
            raise TypeError("'float' object cannot be interpreted as an integer")
        if not self.node.inputs and self.node.fields - self.path.varied:  # a map's axis branches, as a signal does
            self.path.refuse(self.node, "it counts or looks up by a field")
        if self.kind is bool:
            return int(bool(self))
        if not (self >= _INDICES[0]) & (self <= _INDICES[-1]):
            self.path.stop(NotHeld())
        return next((index for index in _INDICES[:-1] if self <= index), _INDICES[-1])

    def __float__(self) -> float:
        self.path.refuse(self.node, "it calls a function that takes only plain numbers")

    def __int__(self) -> int:
        return self.converted(int).__index__()

    def __hash__(self) -> int:
        return hash(float(self) if self.kind is float else self.__index__())

    def __format__(self, _: str = "") -> str:
        return "<a traced number>"  # in the message of an error that nobody will see

    __repr__ = __format__

    def __deepcopy__(self, _: Any = None) -> "Symbol":
        return self

    __copy__ = __deepcopy__

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "dtype" or not (hasattr(np.float64, name) or name in OPERATIONS):
            raise AttributeError(f"'float' object has no attribute {name!r}")
        if name in ("shape", "ndim", "size"):
            return getattr(np.float64(0), name)
        if name == "item":
            return lambda: self.converted(self.kind)
        if name in ("clip", "round") or name in OPERATIONS:  # as NumPy's functions do with an array of objects
            return lambda *arguments: getattr(np, name)(self, *arguments)
        return self.path.refuse(self.node, f"it asks a number for its .{name}")


def kind_of(value: Any) -> type | None:
    """bool, int or float for a plain real number, and otherwise None."""
    if type(value) in _IN_NUMPY:
        return type(value)
    if isinstance(value, np.bool_):
        return bool
    return int if isinstance(value, numbers.Integral) else float if isinstance(value, numbers.Real) else None


def is_finite(x: Symbol) -> Symbol:
    return abs(x) < math.inf
