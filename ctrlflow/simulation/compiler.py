"""Turn a law's `acceleration` into a C function that the integrator can call.

The function takes the law's numbers as an array, so changing a parameter never recompiles, and it loops
over a run of like vehicles itself::

    status = function(count, parameters, gap, speed, lead_speed, out)
"""

import ctypes
import dataclasses
import hashlib
import inspect
import types
import warnings
from collections import namedtuple
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload_attribute, overload_method

from .._checks import Array
from ..laws import binding, evaluation
from ..laws.base import STAGES, Law
from . import scalar_math

DONE = 0x600D  # any other status means that the law raised
_DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[_DOUBLES] * 5)
_SIGNATURE = numba.int64(numba.int64, *[numba.types.CPointer(numba.float64)] * 5)
_SOURCE = """
def {name}(count, p, gap, speed, lead_speed, out):
    law = {construction}
    for i in range(count):
        out[i] = acceleration(law, gap[i], speed[i], lead_speed[i])
    return {done}
"""
_PROBES = np.array([[15.3, 4.1, 38.0, 1.2], [5.2, 1.1, 21.0, 0.3], [4.9, 1.4, 23.0, 0.1]])
_compiled: dict[Any, Any] = {}


class LawFunction(NamedTuple):
    address: int
    parameters: Array
    keep_alive: Any


def law_function(law: Law, errors: list[BaseException]) -> LawFunction:
    """Compile the law, or wrap it as it is. A wrapped law puts what it raises into `errors`."""
    numbers, layout, constants = _flatten(law)
    key = (type(law), layout, tuple((name, _identity(value)) for name, value in constants.items()))
    is_builtin = type(law).__module__.startswith("ctrlflow.")
    for _ in range(2):
        if key not in _compiled:
            try:
                _compiled[key] = _compile(type(law), len(numbers), layout, constants, is_builtin), constants
            except Exception as error:  # numba's errors share no narrower base
                _give_up(key, law, constants, _first_cause(error))
        function = _compiled[key][0]
        if function is None:
            break
        if is_builtin or _agrees(law, function, numbers):
            return LawFunction(function.address, numbers, function)
        del _compiled[key]  # numba froze a global that has changed since
    else:
        _give_up(key, law, constants, "its compiled form gives other numbers")
    return _interpreted(law, errors)


def _give_up(key: Any, law: Law, constants: dict[str, Any], reason: str) -> None:
    _compiled[key] = None, constants
    warnings.warn(
        f"numba can't compile {type(law).__name__}.acceleration ({reason}), so it runs in Python, about a "
        "hundred times slower. For speed, use only numbers, arrays, math and NumPy in it.",
        stacklevel=6,
    )


def _first_cause(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip() and "Failed in" not in line]
    return (lines[0] if lines else type(error).__name__)[:160]


def _identity(value: Any) -> Any:
    return value if value is None or isinstance(value, str) else id(value)


def _flatten(law: Law) -> tuple[Array, tuple[tuple[str, str], ...], dict[str, Any]]:
    """The law's numbers in one array, how to read each field from it, and its other attributes."""
    declared = {field.name: field.type for field in dataclasses.fields(law)}
    numbers: list[float] = []
    layout, constants = [], {}
    used = _reachable_names(type(law))
    for name in sorted(used & vars(law).keys()):
        value, at = vars(law)[name], len(numbers)
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biuf" or name.startswith("_"):
            constants[name] = value
            continue
        numbers += array.ravel().tolist()
        if array.ndim:
            layout.append((name, f"carray(p, {len(numbers)})[{at}:].reshape({array.shape})"))
        elif isinstance(value, bool) or (declared.get(name) in (int, "int") and array.dtype.kind != "f"):
            layout.append((name, f"{'bool' if isinstance(value, bool) else 'int'}(p[{at}])"))
        else:
            layout.append((name, f"p[{at}]"))
    return np.array([*numbers, 0.0]), tuple(layout), constants


def _reachable_names(kind: type) -> set[str]:
    """Every name that `acceleration` may look up on its law, through other methods and helpers too."""
    if kind.__module__.startswith("ctrlflow."):
        return {field.name for field in dataclasses.fields(kind)} - set(STAGES)
    names, queue, seen = set(), [kind.acceleration], set()  # type: ignore[attr-defined]
    while queue:
        function = queue.pop()
        function = function.fget if isinstance(function, property) else function
        if binding.is_helper(function) and function not in seen:
            seen.add(function)
            used = binding.used_names(function.__code__)
            names |= used
            queue += [function.__globals__.get(name) for name in used]
            queue += [vars(base).get(name) for name in used for base in kind.__mro__]
    return names


def _compile(
    kind: type, size: int, layout: tuple[tuple[str, str], ...], constants: dict[str, Any], cache: bool
) -> Any:
    fields = namedtuple(f"{kind.__name__}Fields", [*(name for name, _ in layout), "end"])  # type: ignore[misc]
    construction = f"Fields({''.join(f'{read}, ' for _, read in layout)}0)"
    jitted: dict[Any, Any] = {}

    def swap(value: Any) -> Any:
        if binding.is_helper(value):
            if value not in jitted:
                jitted[value] = value  # ends a recursion, which numba then refuses
                jitted[value] = numba.njit(**scalar_math.OPTIONS)(binding.rebind(value, swap))
            return jitted[value]
        return scalar_math.STAND_INS.get(id(value), value)

    if not cache:
        samples = {"p": np.zeros(size), "carray": lambda p, n: p[:n]}
        owner = numba.typeof(eval(construction, {"Fields": fields, **samples}))
        for name in _reachable_names(kind) - set(fields._fields):
            if name in constants or hasattr(kind, name):
                member = constants[name] if name in constants else inspect.getattr_static(kind, name)
                _expose(owner, name, member, swap, bound=name not in constants)
    # numba files its cache under the function's name and source file, and checks only that file for changes.
    name = f"{kind.__name__}_{_fingerprint(layout)}" if cache else "user_law"
    source = _SOURCE.format(name=name, construction=construction, done=DONE)
    scope = {"Fields": fields, "carray": numba.carray, "__name__": __name__}
    scope["acceleration"] = swap(kind.acceleration)  # type: ignore[attr-defined]
    exec(compile(source, __file__, "exec"), scope)
    options = {"error_model": "numpy", "fastmath": {"contract"}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        return numba.cfunc(_SIGNATURE, cache=cache and can_cache(), **options)(scope[name])


def can_cache() -> bool:
    """Whether numba has anywhere to write: beside the package, or in the user's cache folder."""
    try:
        numba.njit(cache=True)(can_cache)
    except RuntimeError:
        return False
    return True


def _fingerprint(layout: Any) -> str:
    sources = [*sorted(Path(inspect.getfile(Law)).parent.glob("*.py")), Path(scalar_math.__file__)]
    return hashlib.sha256(
        b"".join(path.read_bytes() for path in sources) + repr(layout).encode()
    ).hexdigest()[:12]


def _expose(owner: Any, name: str, member: Any, swap: Any, bound: bool) -> None:
    """Let compiled code find a method, a property or a constant on the tuple that stands for the law."""
    if isinstance(member, staticmethod):
        member, bound = member.__func__, False
    target = swap(member.fget if isinstance(member, property) else member)

    options = {"jit_options": scalar_math.OPTIONS, "strict": False}
    if isinstance(member, property):
        overload_attribute(owner, name, **options)(lambda law: lambda law: target(law))
    elif callable(member):
        with_law = bound and isinstance(member, types.FunctionType)
        call = (lambda law, *args: target(law, *args)) if with_law else (lambda law, *args: target(*args))
        overload_method(owner, name, **options)(lambda law, *args: call)
    else:
        overload_attribute(owner, name, **options)(lambda law: lambda law: target)


def call(function: LawFunction, gap: Array, speed: Array, lead_speed: Array) -> Array:
    """Run a law's C function from Python. The result is NaN where it raised."""
    out = np.empty(len(gap))
    arrays = [np.ascontiguousarray(x, float) for x in (function.parameters, gap, speed, lead_speed)]
    status = PROTOTYPE(function.address)(len(out), *(x.ctypes.data_as(_DOUBLES) for x in (*arrays, out)))
    return out if status == DONE else np.full(len(out), np.nan)


def _agrees(law: Law, function: Any, numbers: Array) -> bool:
    wanted = evaluation.accelerations(law, *_PROBES)
    defined = np.isfinite(wanted)
    found = call(LawFunction(function.address, numbers, None), *_PROBES[:, defined])
    return bool(np.allclose(found, wanted[defined], rtol=1e-10, atol=1e-12))


def _interpreted(law: Law, errors: list[BaseException]) -> LawFunction:
    def callback(count: int, _: Any, gap: Any, speed: Any, lead_speed: Any, out: Any) -> int:
        try:
            for i in range(count):
                result = law.acceleration(gap[i], speed[i], lead_speed[i])
                out[i] = result if isinstance(result, float) else evaluation.as_acceleration(law, result)
        except BaseException as error:  # Ctrl-C too: C can't carry an exception
            errors.append(error)
            return 0
        return DONE

    return from_callback(callback)


def from_callback(callback: Any) -> LawFunction:
    function = PROTOTYPE(callback)
    return LawFunction(ctypes.cast(function, ctypes.c_void_p).value or 0, np.zeros(1), function)
