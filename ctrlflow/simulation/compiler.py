"""Turn a law's `acceleration` into a C function that the integrator can call.

The function takes the law's numbers as an array, so changing a parameter never recompiles, and it loops
over a run of like vehicles itself::

    status = function(count, parameters, gap, speed, lead_speed, out)
"""

import ctypes
import dataclasses
import hashlib
import inspect
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np

from .._checks import Array
from .._numba import can_cache
from ..laws import evaluation
from ..laws.base import Law
from . import scalar_math
from .translation import Translation, reachable_names

DONE = 0x600D  # any other status means that the law raised
_DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[_DOUBLES] * 5)
_SIGNATURE = numba.int64(numba.int64, *[numba.types.CPointer(numba.float64)] * 5)
_SOURCE = """
def {name}(count, p, gap, speed, lead_speed, out):
    law = make_law({fields}None)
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
                _compiled[key] = _compile(type(law), layout, constants, is_builtin), constants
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
    for name in sorted(reachable_names(type(law)) & vars(law).keys()):
        value, at = vars(law)[name], len(numbers)
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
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


def _compile(kind: type, layout: tuple[tuple[str, str], ...], constants: dict[str, Any], cache: bool) -> Any:
    translation = Translation(kind, [name for name, _ in layout], constants)
    # numba files its cache under the function's name and source file, and checks only that file for changes.
    name = f"{kind.__name__}_{_fingerprint(layout)}" if cache else "user_law"
    source = _SOURCE.format(name=name, fields="".join(f"{read}, " for _, read in layout), done=DONE)
    scope = {"make_law": translation.make_law, "acceleration": translation.acceleration}
    scope |= {"carray": numba.carray, "__name__": __name__}
    exec(compile(source, __file__, "exec"), scope)
    options = {"error_model": "numpy", "fastmath": {"contract"}}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        return numba.cfunc(_SIGNATURE, cache=cache and can_cache(), **options)(scope[name])


def _fingerprint(layout: Any) -> str:
    sources = [*sorted(Path(inspect.getfile(Law)).parent.glob("*.py")), Path(scalar_math.__file__)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources) + repr(layout).encode()).hexdigest()[:12]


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
