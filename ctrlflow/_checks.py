"""Checks on users' input. Each error names the value, the cause and the remedy."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """Return `value` as a finite float within the given limits."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} is not a number. Pass one real number.")
    result = float(value)
    if not math.isfinite(result):
        raise ValueError(f"{name}={result} is not finite. Pass a finite number.")
    if above is not None and result <= above:
        raise ValueError(f"{name}={result:g} must be above {above:g}. Pass a larger value.")
    if at_least is not None and result < at_least:
        raise ValueError(f"{name}={result:g} must be at least {at_least:g}. Pass a larger value.")
    if at_most is not None and result > at_most:
        raise ValueError(f"{name}={result:g} must be at most {at_most:g}. Pass a smaller value.")
    return result


def count(name: str, value: Any, *, at_least: int = 1) -> int:
    """Return `value` as a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name}={value!r} is not a whole number. Pass an int of at least {at_least}.")
    if int(value) < at_least:
        raise ValueError(f"{name}={value} is too few. Pass a whole number of at least {at_least}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r:.80} is neither True nor False. Pass one of those.")
    return bool(value)


def vector(name: str, values: Any, size: int | None = None) -> Array:
    """Return `values` as a finite 1-D float array. With `size`, one number stands for all."""
    try:
        result = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name}={values!r:.80} is not a list of numbers. Pass real numbers.") from None
    if size is not None and result.ndim == 0:
        result = np.full(size, result)
    if result.ndim != 1 or (size is not None and len(result) != size):
        wanted = "a flat list of numbers" if size is None else f"{size} numbers, or one for all"
        raise ValueError(f"{name} has shape {result.shape}. Pass {wanted}.")
    bad = np.flatnonzero(~np.isfinite(result))
    if bad.size:
        raise ValueError(f"{name}[{bad[0]}] is {result[bad[0]]}, not finite. Remove or replace it.")
    return result


def increasing(name: str, values: Any) -> Array:
    """Return `values` as a finite, strictly increasing array."""
    result = vector(name, values)
    back = np.flatnonzero(np.diff(result) <= 0)
    if back.size:
        i = back[0] + 1
        raise ValueError(
            f"{name} must increase, but {name}[{i}]={result[i]:g} follows {result[i - 1]:g}. "
            "Sort them and drop repeats."
        )
    return result


def unknown_name(owner: str, name: str, valid: Iterable[str], kind: str = "field") -> str:
    """The message for a misspelt name, with the likeliest intended one."""
    names = list(valid)
    close = difflib.get_close_matches(str(name), names, n=1)
    guess = f" Did you mean {close[0]!r}?" if close else ""
    return f"{owner} has no {kind} {name!r}.{guess} Valid names: {', '.join(names)}."


def one_or_many(name: str, items: Any, n: Any) -> tuple[list[Any], int]:
    """Read the `(vehicle, n)` or `[vehicles]` convention as a list and how often it repeats."""
    if not isinstance(items, list | tuple):
        if n is None:
            raise TypeError(f"n is missing. Pass the number of vehicles, or a list as {name}.")
        return [items], count("n", n)
    if not items:
        raise ValueError(f"{name} is an empty list. Pass at least one vehicle.")
    if n is not None and count("n", n) != len(items):
        raise ValueError(f"n={n}, but the list has {len(items)} vehicles. Leave n out with a list.")
    return list(items), 1
