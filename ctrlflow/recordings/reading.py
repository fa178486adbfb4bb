"""Read a measured platoon from a file, from several, or from a DataFrame."""

from __future__ import annotations

import math
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from .. import _checks
from .._display import counted, listing, shown, warn_user
from ..simulation.trajectories import Trajectories
from .files import headers
from .files.options import Options, Refusal, is_position

CALL = "Check that this call, which reads it, is what you mean:"
_WITH_UNITS = [role for role in headers.ROLES if role in headers.UNITS]
_PARTS = {"run", "sheet"}  # keywords that only pick a part, and so claim nothing
_MOST_REMEDIES = 4  # one may only lead to the next refusal


def read_recording(
    source: Any = None,
    *,
    columns: Mapping[str, str | int | Sequence[str | int | None] | None] | None = None,
    units: Mapping[str, str] | None = None,
    vehicles: Sequence[str | int] | None = None,
    vehicle_length: float | None = None,
    max_dropout: float = 1.0,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    run: str | int | None = None,
    window: tuple[float | None, float | None] | None = None,
    time_step: float | None = None,
    path: str | os.PathLike[str] | None = None,
) -> Trajectories:
    """Read a platoon, a pair or a drive cycle from CSV, ``.xlsx``, ``.mat``, SUMO's XML or a DataFrame.

    The layout is found from the structure: columns for each car, as in OpenACC; a row for each vehicle and time, as
    in NGSIM; one car's log with its radar; many runs in one table; or a file or a sheet a vehicle. The keywords are
    for what a file leaves open.

    Parameters
    ----------
    source : str, path, DataFrame or list
        A file of at most 500 MB, also once unpacked. It may be gzipped. A folder or a list has one for each vehicle.
    columns : dict, optional
        The column for any of ``time``, ``vehicle``, ``run``, ``speed``, ``gap``, ``position``, ``longitude``,
        ``latitude``, ``relative_speed``, ``acceleration``, ``command`` and ``driver``: its name, its position counted
        from 0, or None to ignore that quantity. Where each vehicle has its own columns, give a list from front to
        back. A column that can't be used is refused.
    units : dict, optional
        For any of ``time``, ``speed``, ``gap``, ``position``, ``relative_speed``, ``acceleration`` and ``command``:
        ``{"speed": "km/h"}``. By default, the unit in the header, or else SI.
    vehicles : list, optional
        The names of the vehicles to read, from front to back.
    vehicle_length : float, optional
        In m, for gaps that come from positions: gap = position ahead − position − length. By default, the
        file's ``length`` column, or else 0.
    max_dropout : float
        Dropouts up to this long, in s, are bridged by straight lines and counted in ``bridged``. Longer ones
        stay NaN.
    encoding : str, optional
        For a file in a legacy code page.
    decimal : {".", ","}, optional
        For a file in which ``1,234`` could be either.
    sheet : str, optional
        For a workbook, or a MATLAB file, with several recordings.
    run : str or int, optional
        For a file with several runs. In NGSIM's traffic, the platoons are the runs, numbered from 1 by size.
    window : (start, end), optional
        The times to keep, in s as the result counts them. None leaves an end open.
    time_step : float, optional
        The seconds between frames, or between rows, for a file with no column of times.
    path : str or path, optional
        Another name for `source`.

    Returns
    -------
    Trajectories
        In s, m and m/s. Each row follows the one before it, so a car that wasn't logged keeps a row of NaN.
        Clock times count from the earliest. Its ``notes`` say what was assumed and what was left out. It has
        ``command`` and ``acceleration`` if the file has a command, or if `columns` names them.

    Raises
    ------
    ValueError
        If the file is ambiguous or damaged. The message names the row or column and the remedy, and gives a call
        that reads the file where its numbers bear one out.

    Examples
    --------
    >>> import pathlib, tempfile, ctrlflow as cf
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = pathlib.Path(folder, "log.csv")
    ...     _ = log.write_text("Time;Leader speed (km/h);Follower speed (km/h);Gap\\n0,0;72;54;30\\n0,1;72;54;30,5")
    ...     run = cf.read_recording(log)
    >>> run.speed[:, 0], run.gap[1]
    (array([20., 15.]), array([30. , 30.5]))
    """
    if path is not None and source is not None:
        raise TypeError("Both source and path are given, but they are the same thing. Pass one.")
    keywords: dict[str, Any] = {"columns": columns, "units": units, "vehicles": vehicles}
    keywords |= {"vehicle_length": vehicle_length, "max_dropout": max_dropout, "encoding": encoding}
    keywords |= {"decimal": decimal, "sheet": sheet, "run": run, "window": window, "time_step": time_step}
    (read,) = readers(path if source is None else source, keywords).values()
    return read()


def readers(source: Any, keywords: dict[str, Any], every: bool = False) -> dict[str, Callable[[], Trajectories]]:
    """A reader for the run that is asked for, or for `every` run, by name. The file itself is read only once."""
    given, options = _source(source), _options(**keywords)
    try:
        found = _runs(given, options, every)
    except Refusal as error:
        raise _with_call(error, given, keywords) from None
    refused: list[str] = []

    def read(name: str) -> Trajectories:
        try:
            recording = found[name]()
        except Refusal as error:
            fault = error.within(f"In run {name!r:.40}:") if len(found) > 1 else error
            if refused:  # trying a call reads the file again, which is too slow for each of many runs
                fault = Refusal(str(fault))
            refused.append(name)
            raise _with_call(fault, given, keywords | ({"run": name} if len(found) > 1 else {})) from None
        for note in recording.notes:
            if note.startswith("Warning: "):
                warn_user(f"{_title(given)}: {note.removeprefix('Warning: ')}")
        return recording

    return {name: partial(read, name) for name in found}


def _runs(given: Any, options: Options, every: bool = False) -> dict[str, Callable[[], Trajectories]]:
    from .files.platoon import find_runs

    found = find_runs(given, _title(given, short=True), options)
    names = [name for name in found if name]
    if options.run is None and every and len(names) > 1:
        return {name: found[name] for name in names}
    if wanted := [name for name in found if name.casefold() == (options.run or "").casefold()]:
        return {wanted[0]: found[wanted[0]]}
    if not names:
        raise Refusal(f"It holds one run, and none called {options.run!r:.40}. Leave run= out.", run=None)
    lack = "" if options.run is None else f", but no run {options.run!r:.40}"
    raise Refusal(
        f"It holds {counted(len(names), 'run')}{lack}: {listing([shown(x) for x in names], 30)}. Pick one with run=.",
        run=int(names[0]) if names[0].isdecimal() and str(int(names[0])) == names[0] else names[0],
    )


def _with_call(error: Refusal, given: Any, keywords: dict[str, Any]) -> Refusal:
    """The refusal under the source's name. A call is offered only if it reads the file and the numbers agree."""
    message, remedy = f"{_title(given)}: {error}", error.keywords
    items = given if isinstance(given, list) else [given]
    is_pipe = any(isinstance(item, Path) and not (item.is_file() or item.is_dir()) for item in items)
    claimed: set[str] = set()
    for _ in range(0 if is_pipe else _MOST_REMEDIES):
        if not remedy:
            break
        claimed |= remedy.keys() - _PARTS
        keywords = keywords | {
            name: {**(keywords[name] or {}), **value} if isinstance(value, dict) else value
            for name, value in remedy.items()
        }
        try:
            with warnings.catch_warnings(action="ignore"):
                (read,) = _runs(given, _options(**keywords, needs_proof=bool(claimed))).values()
                read()
        except Refusal as further:
            remedy = further.keywords
            continue
        said = {name: x for name, x in keywords.items() if x not in (None, {}) and (name, x) != ("max_dropout", 1)}
        paths = [str(item) for item in items if isinstance(item, Path)]
        first = "source" if len(paths) < len(items) else repr(paths if isinstance(given, list) else paths[0])
        call = ", ".join([first, *(f"{name}={value!r}" for name, value in said.items())])
        return Refusal(f"{message} {CALL} cf.read_recording({call}).", **said)
    return Refusal(message)


def _source(source: Any, is_item: bool = False) -> Any:
    """A path, a DataFrame, or a list of those."""
    if isinstance(source, str | os.PathLike):
        return Path(source)
    if "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame):
        return source
    if isinstance(source, list | tuple) and source and not is_item:
        return [_source(item, True) for item in source]
    raise TypeError(
        f"source={source!r:.40} is a {type(source).__name__}. Pass the name of a file or a folder, a DataFrame, or a "
        "list with one for each vehicle."
    )


def _title(given: Any, short: bool = False) -> str:
    if isinstance(given, list):
        return listing([_title(item, True) for item in given], 6)
    return "a DataFrame" if not isinstance(given, Path) else given.absolute().name if short else str(given)


def _options(
    columns: Any, units: Any, vehicles: Any, vehicle_length: Any, max_dropout: Any, run: Any, window: Any, **rest: Any
) -> Options:
    columns, units = _roles("columns", columns, headers.ROLES), _roles("units", units, _WITH_UNITS)
    for role, names in columns.items():
        listed = names if isinstance(names, list | tuple) and role not in headers.SINGLE else [names]
        if not all(name is None or isinstance(name, str) or is_position(name) for name in listed):
            raise TypeError(
                f"columns[{role!r}]={names!r:.60} is not a column's name or position. Pass it as the header has it, or "
                "counted from 0."
            )
    if (columns.get("longitude") is None) != (columns.get("latitude") is None):
        raise ValueError("columns has only one of 'longitude' and 'latitude'. Pass both.")
    for role, unit in units.items():
        if not isinstance(unit, str) or headers.unit_factor(role, unit) is None:
            raise ValueError(f"units[{role!r}]={unit!r:.40} is unknown. Pass one of {headers.usual_units(role)}.")
    names = None
    if vehicles is not None:
        names = [] if isinstance(vehicles, str | int) else [str(name) for name in vehicles]
        if not names or len(set(names)) < len(names):
            raise ValueError(f"vehicles={vehicles!r:.60} is no platoon. Pass a list with each name once, front first.")
    if vehicle_length is not None:
        vehicle_length = _checks.number("vehicle_length", vehicle_length, at_least=0)
    max_dropout = _checks.number("max_dropout", max_dropout, at_least=0)
    if rest.get("time_step") is not None:
        rest["time_step"] = _checks.number("time_step", rest["time_step"], above=0)
    if rest["decimal"] not in (None, ".", ","):
        raise ValueError(f"decimal={rest['decimal']!r:.20} is no decimal mark. Pass '.' or ','.")
    if run is not None and (isinstance(run, bool) or not isinstance(run, str | numbers.Real)):
        raise TypeError(f"run={run!r:.40} is not one run. Pass its name or its number.")
    run = None if run is None else str(run).removesuffix(".0")
    return Options(columns, units, names, vehicle_length, max_dropout, run=run, window=_window(window), **rest)


def _window(window: Any) -> tuple[float, float] | None:
    if window is None:
        return None
    if isinstance(window, str) or not hasattr(window, "__len__") or len(window) != 2:
        raise TypeError(f"window={window!r:.40} is not a pair. Pass (start, end), in s.")
    start, end = (
        far if time is None or time == far else _checks.number(f"window's {name}", time)
        for name, time, far in zip(("start", "end"), window, (-math.inf, math.inf))
    )
    if start >= end:
        raise ValueError(f"window={window!r:.40} doesn't end after it starts. Pass (start, end), in s.")
    return start, end


def _roles(name: str, given: Any, valid: Sequence[str]) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"{name}={given!r:.60} is not a dict. Pass one with keys from {', '.join(valid)}.")
    for role in given or ():
        if role not in valid:
            raise ValueError(_checks.unknown_name(name, role, valid))
    return dict(given or {})
