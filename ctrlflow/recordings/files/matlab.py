"""A MATLAB file's variables as tables."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat, whosmat

from ..._checks import Array
from ..._display import listing
from .options import Refusal
from .source import check_bytes, parsing


def frames(data: bytes) -> tuple[dict[str, pd.DataFrame], str]:
    """Each table by its name, and a sentence that lists the variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise Refusal("It is a MATLAB 7.3 file, which is HDF5. Save it again with save(name, '-v7').")
    with parsing("a MATLAB file", "Save it again with '-v7'."):
        shapes = whosmat(io.BytesIO(data))
        check_bytes(sum(8 * math.prod(shape) for _, shape, _ in shapes))
        loaded = loadmat(io.BytesIO(data), simplify_cells=True)
    variables = {name: x for name, x in loaded.items() if name[:2] != "__"}
    described = [f"{name} ({'×'.join(map(str, shape))} {kind})" for name, shape, kind in shapes]
    about = f"Its variables are {listing(described) or 'none'}."
    if not (found := dict(_tables("variables", variables))):
        raise Refusal(f"{about} None is a column or a matrix of numbers. Save a table with table2array.")
    return found, about


def _is_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiu" and value.ndim in (1, 2) and value.size > 1


def _upright(values: Array) -> Array:
    return (values.T if values.shape[0] < values.shape[-1] else values).astype(float)


def _tables(title: str, variables: dict[str, Any]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Vectors make one table, with the matrices that are as long. Any other matrix, and each struct, is its own.

    The matrices in a cell array are the runs of one table.
    """
    arrays = {}
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _tables(name, value)
        elif isinstance(value, list):
            yield from _tables(name, {f"{name}{i}": item for i, item in enumerate(value, 1)})
        elif _is_numbers(value):
            arrays[name] = _upright(value)
        elif isinstance(value, np.ndarray) and value.dtype == object:
            cells = enumerate(value.ravel("F"), 1)
            if runs := {at: pd.DataFrame(_upright(x)) for at, x in cells if _is_numbers(x) and x.ndim == 2}:
                yield name, pd.concat(runs, names=["run", None]).droplevel(1)
    longest = max(map(len, arrays.values()), default=0)
    rows = max((len(x) for x in arrays.values() if x.ndim == 1 and len(x) > longest / 2), default=0)
    columns: dict[str, Any] = {}
    for name, values in arrays.items():
        if len(values) == rows:
            columns |= {name: values} if values.ndim == 1 else {f"{name}{i}": x for i, x in enumerate(values.T, 1)}
        elif values.ndim == 2:
            yield name, pd.DataFrame(values)
    if columns:
        yield title, pd.DataFrame(columns)
