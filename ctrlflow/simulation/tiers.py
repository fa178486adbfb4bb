"""Run the integrator as plain Python at first, and compile it once that would save time.

Compiling takes several seconds, and a small run takes one or two without it. Both give the same numbers.
"""

import contextlib
import functools
import threading
import time
from typing import Any

import numba
import numpy as np

from .. import _cache, _numba
from ..wiring import binding
from . import integrator, views
from .tables import RUNNING, Solver

ALLOWANCE = 8.0  # s of uncompiled work, over all the processes that share a cache
_TRIES = 25  # at a step, between two looks at the clock


@functools.cache
def _as_python(function: Any) -> Any:
    """The function, and all that it calls, free of numba's wrappers."""

    def swap(value: Any) -> Any:
        plain = getattr(value, "py_func", value)
        return _as_python(plain) if binding.is_helper(plain) else value

    return binding.rebind(function, swap)


class Tiers:
    def __init__(self) -> None:
        self._compiled: dict[Any, Any] = {}
        self._compiling = threading.Lock()
        self._ledger = _cache.folder_for("seconds-uncompiled")
        self._spent = ALLOWANCE if _numba.is_cached(integrator.advance) else 0.0
        with contextlib.suppress(OSError, ValueError):
            self._spent = max(self._spent, float(self._ledger.read_text()))

    def compile_from_now_on(self) -> None:
        self._spent = ALLOWANCE

    def advance(self, solver: Solver, tries: int) -> int:
        """Go on for at most so many tries at a step, and return the integrator's status."""
        if self._spent < ALLOWANCE or not _numba.COMPILES:
            return self._in_python(solver, min(tries, _TRIES))
        words: list[int] = []
        layout = views.pack(solver, words)
        with self._compiling:
            if layout not in self._compiled:
                types = views.type_of(solver), numba.int64
                compiled = _numba.compile_for(integrator.advance, types, "the simulator")
                self._compiled[layout] = compiled.get_overload(types)
        packed = np.array(words)
        return int(self._compiled[layout](packed.ctypes.data, tries))

    def _in_python(self, solver: Solver, tries: int) -> int:
        now = solver.work.progress[0]
        began, since = time.thread_time(), now.time
        with np.errstate(all="ignore"):  # as in compiled code
            status = _as_python(integrator.advance)(solver, tries)
        seconds = time.thread_time() - began
        self._spent += seconds
        is_under_way = status == RUNNING and now.step > _TRIES  # the first steps are short, and say little of the pace
        if is_under_way and seconds * (solver.plan.duration - now.time) > ALLOWANCE * (now.time - since):
            self.compile_from_now_on()
        with contextlib.suppress(OSError):
            self._ledger.parent.mkdir(parents=True, exist_ok=True)
            self._ledger.write_text(str(self._spent))
        return int(status)


TIERS = Tiers()
