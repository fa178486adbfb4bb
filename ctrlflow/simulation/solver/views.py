"""How the compiled integrator sees its tables: as views of memory that Python keeps alive.

numba passes a named tuple by value, and an array with seven fields and a reference count. With dozens of
arrays, that takes most of the time to compile and stops loops from vectorising. Here a named tuple is one address, and
an array is an address and a shape.

A view of an array has ``len``, ``.shape``, indices and slices of its first axis. No index may be negative.
"""

import functools
import operator
import struct
from typing import Any

import numba
import numpy as np
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    make_attribute_wrapper,
    models,
    overload_attribute,
    register_model,
    type_callable,
    unbox,
)

from ... import _cache

types = numba.types
_WORD = 8  # bytes, of every number and address


class ArrayView(numba.types.Type):
    def __init__(self, dtype: Any, ndim: int):
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"View{ndim}({dtype})")


class TupleView(numba.types.Type):
    def __init__(self, fields: dict[str, Any]):
        self.fields = fields
        for name in () if _TYPES_ANY_FIELD else fields:
            _overload_field(name)
        super().__init__(f"Fields_{_cache.digest(fields)}")


def pack(value: Any, words: list[int]) -> Any:
    """Append the words that describe a value. Returns what decides its type, which is quicker to compare."""
    if isinstance(value, tuple):
        return type(value), *[pack(field, words) for field in value]
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError(f"A kernel can't view an array with strides {value.strides}. Pass a contiguous copy.")
        words += value.ctypes.data, *value.shape
        return value.dtype, value.ndim
    if isinstance(value, float):
        words += struct.unpack("q", struct.pack("d", value))
        return float
    words.append(operator.index(value))
    return int


def type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return TupleView({name: type_of(field) for name, field in value._asdict().items()})  # type: ignore[attr-defined]
    if isinstance(value, np.ndarray):
        return ArrayView(numba.from_dtype(value.dtype), value.ndim)
    return numba.float64 if isinstance(value, float) else numba.int64


def _words_in(kind: Any) -> int:
    if isinstance(kind, TupleView):
        return sum(map(_words_in, kind.fields.values()))
    return 1 + kind.ndim if isinstance(kind, ArrayView) else 1


register_model(TupleView)(models.OpaqueModel)


@register_model(ArrayView)
class _ArrayModel(models.StructModel):
    def __init__(self, manager: Any, kind: ArrayView):
        members = [("data", types.CPointer(kind.dtype)), ("shape", types.UniTuple(numba.int64, kind.ndim))]
        super().__init__(manager, kind, members)


make_attribute_wrapper(ArrayView, "data", "data")
make_attribute_wrapper(ArrayView, "shape", "shape")


@unbox(TupleView)
def _from_address(kind: TupleView, address: Any, c: Any) -> Any:
    return NativeValue(c.pyapi.long_as_voidptr(address))


def _type_any_field() -> bool:
    """The way that compiles quickest, by two names that numba doesn't document. False where they have gone."""
    try:
        from numba.core.typing.templates import AttributeTemplate
        from numba.extending import infer_getattr
    except ImportError:
        return False

    @infer_getattr
    class FieldTypes(AttributeTemplate):
        key = TupleView

        def generic_resolve(self, kind: TupleView, name: str) -> Any:
            return kind.fields.get(name)

    return True


_TYPES_ANY_FIELD = _type_any_field()


@functools.cache
def _overload_field(name: str) -> None:
    """The documented way, which compiles each field by itself."""

    @intrinsic
    def read(context: Any, kind: TupleView) -> Any:
        return kind.fields[name](kind), lambda context, builder, _, args: _field(context, builder, kind, args[0], name)

    @overload_attribute(TupleView, name, strict=False, jit_options={"forceinline": True})
    def field(view: Any) -> Any:
        return (lambda view: read(view)) if name in view.fields else None


@lower_getattr_generic(TupleView)
def _field(context: Any, builder: Any, kind: TupleView, address: Any, name: str) -> Any:
    earlier = list(kind.fields.values())[: list(kind.fields).index(name)]
    address = builder.gep(address, [context.get_constant(numba.int64, _WORD * sum(map(_words_in, earlier)))])
    if isinstance(kind.fields[name], TupleView):
        return address
    value = builder.load(builder.bitcast(address, context.get_value_type(kind.fields[name]).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so that loops needn't read it again
    return value


@type_callable(len)
def _type_len(context: Any) -> Any:
    return lambda array: numba.int64 if isinstance(array, ArrayView) else None


@lower_builtin(len, ArrayView)
def _len(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.extract_value(args[0], [1, 0])


def _item_type(array: Any, index: Any) -> Any:
    if not isinstance(array, ArrayView) or isinstance(index, types.SliceType):
        return array if isinstance(array, ArrayView) else None
    axes_left = array.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    return ArrayView(array.dtype, axes_left) if axes_left else array.dtype


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    return _item_type


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda array, index, value: types.none if isinstance(array, ArrayView) else None


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, list[Any]]:
    """The address of an item, and the item's shape."""
    (kind, index_kind), (array, index) = signature.args[:2], args[:2]
    shape = [builder.extract_value(array, [1, axis]) for axis in range(kind.ndim)]
    if isinstance(index_kind, types.SliceType):
        start, stop = (builder.extract_value(index, end) for end in (0, 1))
        stop = builder.select(builder.icmp_signed("<", stop, shape[0]), stop, shape[0])
        indices, left = [start], [builder.sub(stop, start), *shape[1:]]
    elif isinstance(index_kind, types.BaseTuple):
        parts = [(builder.extract_value(index, axis), own) for axis, own in enumerate(index_kind)]
        indices, left = [context.cast(builder, *part, numba.int64) for part in parts], shape[len(parts) :]
    else:
        indices, left = [context.cast(builder, index, index_kind, numba.int64)], shape[1:]
    offset = indices[0]
    for axis in range(1, kind.ndim):
        offset = builder.mul(offset, shape[axis])
        offset = builder.add(offset, indices[axis]) if axis < len(indices) else offset
    return builder.gep(builder.extract_value(array, 0), [offset], inbounds=True), left


@lower_builtin(operator.getitem, ArrayView, types.Any)
def _getitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    address, shape = _locate(context, builder, signature, args)
    if not shape:
        return context.unpack_value(builder, signature.return_type, address)
    view = builder.insert_value(context.get_constant_null(signature.return_type), address, 0)
    for axis, size in enumerate(shape):
        view = builder.insert_value(view, size, [1, axis])
    return view


@lower_builtin(operator.setitem, ArrayView, types.Any, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    dtype = signature.args[0].dtype
    value = context.cast(builder, args[2], signature.args[2], dtype)
    context.pack_value(builder, dtype, value, _locate(context, builder, signature, args)[0])
    return context.get_dummy_value()
