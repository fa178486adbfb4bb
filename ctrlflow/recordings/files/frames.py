"""A pandas DataFrame as a table."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import Array
from . import choice, guess, headers
from .cells import LABELS, Table
from .options import Options, Refusal


def read_frame(frame: pd.DataFrame, options: Options) -> Table:
    """Its index counts as further columns, after the last."""
    header = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    series = [frame.iloc[:, i] for i in range(len(header))]
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if (name is not None or values.dtype.kind in "fmM") and str(name) not in header:
            header.append(str(name or ("timestamp" if values.dtype.kind in "mM" else "index")))
            series.append(values.to_series())
    if frame.empty:
        raise Refusal("It has no rows of data. Pass a table with a row for each time.")
    header = [headers.tidy(name) for name in header]
    if headers.lacking(headers.quantities(header, options.columns), options.time_step):
        raise guess.refusal(header, [_cells(x.iloc[: guess.ROWS], False) for x in series], options)
    columns = headers.with_units(choice.choose(header, options.columns), options.units)
    cells = {column.index: _cells(series[column.index], key[0] in LABELS) for key, column in columns.items()}
    return Table(columns, cells, np.arange(len(frame)), header, decimal=options.decimal).without_empty_rows()


def _cells(series: Any, is_label: bool) -> Array:
    if series.dtype.kind == "M" and series.dt.tz is not None:
        series = series.dt.tz_convert(None)
    if series.dtype.kind in "mM" and not is_label:
        return series.to_numpy()
    if is_label:
        return series.convert_dtypes().to_numpy(object, na_value=None)
    if series.dtype.kind in "fiu":
        return series.to_numpy(float if series.hasnans or series.dtype.kind == "f" else np.int64)
    return series.to_numpy(object, na_value=None)
