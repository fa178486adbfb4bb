"""Compiling with numba, and caching the result safely. Importing this loads numba, so only the kernels do."""

import contextlib
import functools
import gc
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload, register_jitable

from . import _cache

COMPILES = not numba.config.DISABLE_JIT
_compiling = threading.RLock()  # numba's cache folder is one setting for all threads

# For the small functions that kernels call. They are cached as part of their callers, and stay plain Python when
# Python calls them. `njit` would also compile an entry from Python, and a copy for each constant argument.
inner = register_jitable(error_model="numpy", forceinline=True)
shared = register_jitable(error_model="numpy")  # for larger ones, which would be slow to compile into each caller
# For one that calls a large function. Each caller that is compiled by itself would compile that large one again.
pasted = numba.njit(error_model="numpy", inline="always")
# For loops that should vectorise, which may fuse and reorder their sums.
vectorised = register_jitable(error_model="numpy", fastmath={"contract", "reassoc"})


def kernel(purpose: str, **options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function that Python calls, on its first use. `purpose` completes "Compiling ..."."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled: dict[Any, Any] = {}

        @functools.wraps(function)
        def run(*args: Any) -> Any:
            if not COMPILES:
                with np.errstate(all="ignore"):  # as in compiled code
                    return function(*args)
            if (key := _layout(args)) not in compiled:
                with _compiling:
                    types = tuple(map(numba.typeof, args))
                    compiled[key] = compiled.get(key) or compile_for(function, types, purpose, **options)
            return compiled[key](*args)

        return run

    return decorate


def compile_for(function: Callable[..., Any], types: tuple[Any, ...], purpose: str, **options: Any) -> Any:
    # A folder for each signature: two processes that add to one of numba's indexes can mix up its files.
    name = f"{_prefix(function)}-{_cache.digest(types)[:8]}"
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, **options}
    return cached(name, purpose, lambda cache: numba.njit([types], cache=cache, **options)(function))


def is_cached(function: Callable[..., Any]) -> bool:
    return any(_cache.folder_for("").glob(f"{_prefix(function)}-*/*/*.nbc"))


def _prefix(function: Callable[..., Any]) -> str:
    """Short, since Windows limits a path to 260 characters, and numba adds about 110."""
    return _cache.digest(function.__module__, function.__name__)[:8]


def _layout(value: Any) -> Any:
    """What decides a value's numba type. Asking numba would take a millisecond at each call."""
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return (type(value), *map(_layout, value)) if isinstance(value, tuple) else type(value)


def cached(name: str | None, purpose: str, build: Callable[[bool], Any]) -> Any:
    """Return ``build(cache)``, with numba's cache in the folder `name`. With no name, nothing is kept."""
    folder = _cache.folder_for(name) if name else None
    with _compiling, _no_collecting():
        fault: Exception | None = None
        if folder and not _why_unwritable(folder):
            _cache.note_use()
            if any(folder.glob("*/*.nbc")):
                try:
                    return _build_in(folder, build)
                except Exception as error:  # a damaged file fails in many ways
                    _say(f"Dropping {folder}, which failed to load: {error!r:.200}.")
                    shutil.rmtree(folder, ignore_errors=True)
            _cache.drop_old_builds()
        _say(f"Compiling {purpose} ...")
        if folder and not (fault := _why_unwritable(folder)):
            try:
                return _build_in(folder, build)
            except numba.NumbaError:
                raise
            except Exception as error:  # raised again below, unless the cache was its cause
                fault = error
                shutil.rmtree(folder, ignore_errors=True)
        compiled = build(False)
        if fault:
            remedy = " Set CTRLFLOW_CACHE_DIR to a folder that can be written." if isinstance(fault, OSError) else ""
            _say(f"It can't be kept in {folder}, so each process compiles it again: {fault!r:.200}.{remedy}")
        return compiled


def _say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextlib.contextmanager
def _no_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, and looking for garbage among them takes a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _why_unwritable(folder: Path) -> OSError | None:
    """Asked first, because numba would otherwise fall back on the package's own folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for place in (folder, *folder.iterdir()):
            tempfile.TemporaryFile(dir=place if place.is_dir() else folder).close()
    except OSError as error:
        return error
    return None


def _build_in(folder: Path, build: Callable[[bool], Any]) -> Any:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return build(True)
    finally:
        numba.config.CACHE_DIR = usual


def borrowed(value: Any) -> Any:
    """A view of an array, or of a named tuple's arrays, that numba keeps no reference count for.

    Counting costs as much as the arithmetic in a tight loop of small functions. Borrow only a kernel's arguments,
    which its caller keeps alive.
    """
    return value


@overload(borrowed, strict=False)
def _borrowed(value: Any) -> Any:
    if isinstance(value, numba.types.BaseNamedTuple):
        fields = ", ".join(f"borrowed(value[{i}])" for i in range(len(value)))
        return eval(f"lambda value: kind({fields})", {"kind": value.instance_class, "borrowed": borrowed})
    if isinstance(value, numba.types.Array) and value.layout == "C":
        return lambda value: numba.carray(_address(value), value.shape)
    return lambda value: value


def _address(array: Any) -> Any:
    """Of a contiguous array's entries, in compiled code."""


@overload(_address, strict=False)
def _compiled_address(array: Any) -> Any:
    at_address = cast_to(numba.types.CPointer(array.dtype))
    return lambda array: at_address(array.ctypes.data)


@functools.cache
def cast_to(kind: Any) -> Any:
    """A compiled function from an address to a pointer of this kind."""

    def cast(context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(kind))

        return kind(address), generate

    return intrinsic(cast)
