"""Compiling with numba, and caching the result safely. Importing this loads numba, so only the kernels do."""

import functools
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic, overload

from . import _cache

COMPILES = not numba.config.DISABLE_JIT
_compiling = threading.RLock()  # numba's cache folder is one setting for all threads

# For the small functions that kernels call. They are cached as part of their callers.
inner = numba.njit(error_model="numpy", forceinline=True)


def kernel(purpose: str, **options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function that Python calls, on its first use. `purpose` completes "Compiling ..."."""
    options = {"error_model": "numpy", "nogil": True, **options}

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.cache
        def compiled_for(types: tuple[Any, ...]) -> Any:
            # A folder for each signature: two processes that add to one of numba's indexes can mix up its files.
            name = f"{function.__name__}-{_cache.digest(function.__module__, types)}"
            return cached(name, purpose, lambda cache: numba.njit([types], cache=cache, **options)(function))

        @functools.wraps(function)
        def run(*args: Any) -> Any:
            if not COMPILES:
                with np.errstate(all="ignore"):  # as in compiled code
                    return function(*args)
            return compiled_for(tuple(map(numba.typeof, args)))(*args)

        return run

    return decorate


def cached(name: str | None, purpose: str, build: Callable[[bool], Any]) -> Any:
    """Return ``build(cache)``, with numba's cache in the folder `name`. With no name, nothing is kept."""
    folder = _cache.folder_for(name) if name else None
    with _compiling:
        if folder and any(folder.glob("*/*.nbc")) and _is_writable(folder):
            try:
                return _build_in(folder, build)
            except Exception:  # a damaged file fails in many ways
                shutil.rmtree(folder, ignore_errors=True)
        print(f"Compiling {purpose} ...", file=sys.stderr, flush=True)
        if folder and _is_writable(folder):
            try:
                return _build_in(folder, build)
            except numba.NumbaError:
                raise
            except Exception:  # a full disk, or a damaged index
                shutil.rmtree(folder, ignore_errors=True)
        return build(False)


def _is_writable(folder: Path) -> bool:
    """Asked first, because numba would otherwise fall back on the package's own folder."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for place in (folder, *folder.iterdir()):
            tempfile.TemporaryFile(dir=place if place.is_dir() else folder).close()
    except OSError:
        return False
    return True


def _build_in(folder: Path, build: Callable[[bool], Any]) -> Any:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return build(True)
    finally:
        numba.config.CACHE_DIR = usual


def borrowed(array: Any) -> Any:
    """A view of a contiguous array that numba keeps no reference count for.

    Counting costs as much as the arithmetic in a tight loop of small functions. Borrow only a kernel's arguments,
    which its caller keeps alive.
    """
    return array


@intrinsic
def _as_pointer(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@overload(borrowed, strict=False)
def _borrowed(array: Any) -> Any:
    if array.layout != "C":
        return None
    return lambda array: numba.carray(_as_pointer(array.ctypes.data), array.shape, array.dtype)


def can_cache() -> bool:
    """Whether numba has anywhere to write: beside the package, or in the user's cache folder."""
    try:
        numba.njit(cache=True)(can_cache)
    except RuntimeError:
        return False
    return True
