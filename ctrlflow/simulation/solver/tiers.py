"""Run the integrator as plain Python at first, and compile it once that would save time.

Compiling takes several seconds, and a small run takes one or two without it. Both give the same numbers.
"""

import functools
import threading
import time
import types
from typing import Any

import numba
import numpy as np

from ... import _numba
from . import integrator, views
from .tables import RUNNING, Solver

ALLOWANCE = 8.0  # s of uncompiled work in one process
_TRIES = 25  # at a step, between two looks at the clock


@functools.cache
def _globals_in_python(module: str) -> dict[str, Any]:
    return {}


def _as_python(function: Any) -> Any:
    """The function, and all that it calls, free of numba's wrappers."""
    plain = getattr(function, "py_func", function)
    if not isinstance(plain, types.FunctionType) or not plain.__module__.startswith(__package__):
        return function
    if not (scope := _globals_in_python(plain.__module__)):
        scope.update(plain.__globals__)
        scope.update({name: _as_python(value) for name, value in plain.__globals__.items()})
    return types.FunctionType(plain.__code__, scope, argdefs=plain.__defaults__, closure=plain.__closure__)


class Tiers:
    def __init__(self) -> None:
        self._compiled: dict[Any, Any] = {}
        self._compiling = threading.Lock()
        self._spent = ALLOWANCE if _numba.is_cached(integrator.advance) else 0.0
        self._advance_in_python = _as_python(integrator.advance)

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
                kinds = views.type_of(solver), numba.int64
                compiled = _numba.compile_for(integrator.advance, kinds, "the simulator")
                self._compiled[layout] = compiled.get_overload(kinds)
        packed = np.array(words)
        return int(self._compiled[layout](packed.ctypes.data, tries))

    def _in_python(self, solver: Solver, tries: int) -> int:
        now = solver.work.progress[0]
        began, since = time.thread_time(), now.time
        with np.errstate(all="ignore"):  # as in compiled code
            status = self._advance_in_python(solver, tries)
        seconds = time.thread_time() - began
        self._spent += seconds
        is_under_way = status == RUNNING and now.step > _TRIES  # the first steps are short, and say little of the pace
        if is_under_way and seconds * (solver.plan.duration - now.time) > ALLOWANCE * (now.time - since):
            self.compile_from_now_on()
        return int(status)


TIERS = Tiers()
