"""Read a measured platoon from a file."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .. import _checks
from ..simulation.trajectories import Trajectories
from .files import headers


def read_recording(
    path: str | os.PathLike[str],
    *,
    columns: Mapping[str, str | Sequence[str | None] | None] | None = None,
    units: Mapping[str, str] | None = None,
    vehicles: Sequence[str | int] | None = None,
    vehicle_length: float | None = None,
    max_dropout: float = 1.0,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Trajectories:
    """Read a platoon, a pair or a drive cycle from CSV, ``.xlsx`` or SUMO's floating-car XML.

    The layout is found from the header: OpenACC's, a leader and a follower, a long table with a row for each
    vehicle and time, or one speed over time. The keywords are for what a file leaves open.

    Parameters
    ----------
    path : str or path
        At most 500 MB, also once unpacked. It may be gzipped.
    columns : dict, optional
        The header's name for any of ``time``, ``vehicle``, ``speed``, ``gap``, ``position`` and ``driver``, or
        None to ignore that quantity. Where each vehicle has its own columns, give a list from front to back.
    units : dict, optional
        For any of ``time``, ``speed``, ``gap`` and ``position``: ``{"speed": "km/h"}``. By default, the unit in
        the header, or else s, m/s and m.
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
        For a workbook with several recordings.

    Returns
    -------
    Trajectories
        In s, m and m/s. Each row follows the one before it, so a car that wasn't logged keeps a row of NaN.
        Clock times count from the earliest.

    Raises
    ------
    ValueError
        If the file is ambiguous or damaged. The message names the row or column, and the remedy.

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
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path is a {type(path).__name__}. Pass the name of a file.")
    columns, units = _roles("columns", columns, headers.ROLES), _roles("units", units, list(headers.UNITS)[:4])
    for role, names in columns.items():
        listed = names if isinstance(names, list | tuple) and role not in ("time", "vehicle") else [names]
        if not all(name is None or isinstance(name, str) for name in listed):
            raise TypeError(f"columns[{role!r}]={names!r:.60} is not a column's name. Pass it as the header has it.")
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
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal={decimal!r:.20} is no decimal mark. Pass '.' or ','.")
    from .files.platoon import read_platoon

    try:
        return read_platoon(Path(path), columns, units, names, vehicle_length, max_dropout, encoding, decimal, sheet)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _roles(name: str, given: Any, valid: Sequence[str]) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise TypeError(f"{name}={given!r:.60} is not a dict. Pass one with keys from {', '.join(valid)}.")
    for role in given or ():
        if role not in valid:
            raise ValueError(_checks.unknown_name(name, role, valid))
    return dict(given or {})
