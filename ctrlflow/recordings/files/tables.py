"""Whatever was passed as a source, as tables: one, or one for each vehicle."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..._display import listing, progress
from . import ngsim, source, vissim
from .apart import is_one_vehicle
from .cells import Table
from .delimited import read_table
from .frames import read_frame
from .options import NoTable, Options, Refusal
from .times import read_times
from .tracks import check_size

_SUFFIXES = {".csv", ".tsv", ".txt", ".dat", ".log", ".gz", ".xlsx", ".mat"}


def read_tables(given: Any, options: Options) -> dict[str, Table]:
    if isinstance(given, pd.DataFrame):
        tables = {"": read_frame(given, options)}
    elif isinstance(given, Path) and not given.is_dir():
        tables = _in_file(given, options)
    else:
        return _a_vehicle_each(given, options)
    for table in tables.values():
        if ngsim.is_ngsim(table):
            ngsim.state_units(table)
        vissim.name_lanes(table)
        read_times(table, options.time_step)
    return tables


def _a_vehicle_each(given: Path | list[Any], options: Options) -> dict[str, Table]:
    items, skipped = given, []
    if isinstance(items, Path):
        files = sorted(path for path in items.iterdir() if not path.name.startswith((".", "~$")))
        items = [x for x in files if x.suffix.lower() in _SUFFIXES and x.is_file() and x.stem.lower() != "readme"]
        skipped = [path.name for path in files if path not in items]
        if not items:
            raise Refusal(f"It is a folder with no tables, only: {listing(skipped) or 'nothing'}. Pass a file.")
    check_size(len(items), 1)
    source.check_bytes(sum(item.stat().st_size for item in items if isinstance(item, Path) and item.exists()))
    names = [x.name.removesuffix(".gz").rsplit(".", 1)[0] if isinstance(x, Path) else "" for x in items]
    if len(set(names)) < len(names) or "" in names:
        names = [str(x) if isinstance(x, Path) else f"vehicle {i}" for i, x in enumerate(items)]
    if len(set(names)) < len(names):
        raise Refusal("It names a file twice. Pass each vehicle's file once.")
    tables = {}
    with progress(len(items), "Reading", "file") as bar:
        for name, item in zip(names, items):
            try:
                tables[name], *more = read_tables(item, options).values()
            except Refusal as error:
                raise error.within(f"In {getattr(item, 'stem', name)!r:.40}:") from None
            if len(items) > 1 and (more or not is_one_vehicle(tables[name])):
                raise Refusal(
                    f"Of {listing(names)}, {name!r:.40} holds several vehicles, but a folder or a list is read as a "
                    "file a vehicle. Read each recording on its own."
                )
            bar.update()
    if skipped:
        tables[names[0]].notes.append(f"Left out: the files {listing(skipped)}.")
    return tables


def _in_file(path: Path, options: Options) -> dict[str, Table]:
    data = source.load(path)
    if data.startswith(b"PK\x03\x04"):
        sheets = source.sheets(data, options.sheet)
        return _of_sheets(
            {name: (text.count(b"\n"), partial(read_table, text, options)) for name, text in sheets.items()}
        )
    if re.match(rb"MATLAB \d\.\d MAT-file", data) or path.suffix.lower() == ".mat":
        return _of_matlab(data, options)
    data, is_guessed = source.as_utf8(data, options.encoding)
    if re.match(rb"\s*<(\?xml|!|[\w-]+(\s|/?>\s*(<|$)))", data[:1000]):
        from .sumo import read_xml

        table = read_xml(data, options)
    else:
        table = read_table(data, options)
    table.is_guessed = is_guessed
    return {"": table}


def _of_matlab(data: bytes, options: Options) -> dict[str, Table]:
    from .matlab import frames

    found, about = frames(data)
    if options.sheet not in (None, *found):
        raise Refusal(f"It has no table {options.sheet!r:.40}. {about} Pass one of {list(found)} as sheet=.")
    wanted = found if options.sheet is None else {options.sheet: found[options.sheet]}
    try:
        return _of_sheets({name: (len(x), partial(read_frame, x, options)) for name, x in wanted.items()})
    except Refusal as error:
        raise error.within(about) from None


def _of_sheets(sheets: dict[str, tuple[int, Callable[[], Table]]]) -> dict[str, Table]:
    """From each sheet's number of rows and its reader. Sheets of notes are passed over."""
    tables, faults = {}, []
    for name, (rows, read) in sheets.items():
        try:
            tables[name] = read()
        except NoTable as fault:
            faults.append((rows, name, fault))
    measured = [name for name, x in tables.items() if not any(c.is_source for c in x.columns.values())]
    for name in [name for name in tables if measured and name not in measured]:  # a route, say, beside the log
        faults.append(
            (len(tables.pop(name).rows), name, NoTable("It lacks a time or a speed. Add it, or pass sheet=."))
        )
    if faults:
        rows, name, largest = max(faults)
        # Without a sheet that is as long as the vehicles', one of them might be paired with the wrong leader.
        if not tables or (len(tables) > 1 and rows > min(len(table.rows) for table in tables.values()) / 2):
            raise (
                largest.within(f"It has the sheets {listing([*sheets])}. In {name!r:.40}:")
                if len(sheets) > 1
                else largest
            )
        next(iter(tables.values())).notes.append(f"Left out: the sheets {listing([name for _, name, _ in faults])}.")
    if len(tables) > 1 and not all(map(is_one_vehicle, tables.values())):
        names = list(tables)
        raise Refusal(f"The sheets {names} each hold a recording. Pick one with sheet=.", sheet=names[0])
    return tables
