"""Clock times as seconds. Cells that differ only in their digits are read together, which makes that quick."""

import re
from collections.abc import Callable
from typing import NoReturn

import numpy as np
import pandas as pd

from ..._checks import Array
from .headers import tidy

DAY = 86400
_GPS_EPOCH = 315964800  # 6 January 1980, in s since 1970
_LONGEST = 64  # characters
_GPS = re.compile(r"\s*(?P<week>\d{4}):(?P<second>\d{1,6})(?:[.,](?P<fraction>\d+))?\s*")
_CLOCK = re.compile(
    r"\s*(?:(?P<date>.*?)[ T_]+)??(?:(?P<hour>\d+):)?(?P<minute>\d+):(?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?:Z|UTC|(?P<sign>[-+])(?P<zone_hour>\d\d):?(?P<zone_minute>\d\d)?)?\s*",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_NO_TIME = "is not a time. Write seconds, or a clock time such as 14:05:09.3."
Refuse = Callable[[int, str], NoReturn]


def is_gps_time(text: str) -> bool:
    return bool(_GPS.fullmatch(text))


def read_clock(cells: Array, is_seconds: bool, refuse: Refuse) -> tuple[Array, float]:
    """Seconds from an origin, and that origin in s since 1970, which is 0 where there is no date."""
    text = _as_bytes(cells)
    letters = text.view(np.uint8).reshape(len(text), -1)
    shapes = (letters - (letters - 48) * (letters - 48 < 10)).view(text.dtype).ravel()  # every digit becomes 0
    is_gps = any(re.match(rb"\s*0000:000", shape) for shape in shapes[[0, -1]])
    seconds, days, dates = np.empty(len(text)), np.empty(len(text), int), dict[str, int]()
    left = np.arange(len(text))
    while left.size:
        alike = shapes[left] == shapes[left[0]]
        rows, left = left[alike], left[~alike]
        parts = (_GPS if is_gps else _CLOCK).fullmatch(shapes[rows[0]].decode())
        if not parts:
            refuse(rows[0], _NO_TIME)
        block = letters[rows]
        if is_gps:
            weeks = _number(block, parts, "week") - int(text[0].split(b":")[0])
            seconds[rows] = 7 * DAY * weeks + _number(block, parts, "second") + _number(block, parts, "fraction")
            continue
        seconds[rows] = _time_of_day(block, parts, is_seconds, rows, refuse)
        stamps = block[:, slice(*parts.span("date"))]
        changes = np.flatnonzero(np.append(True, (stamps[1:] != stamps[:-1]).any(axis=1)))
        codes = [dates.setdefault(stamps[at].tobytes().decode(), len(dates)) for at in changes]
        days[rows] = np.repeat(codes, np.diff(changes, append=len(rows)))
    if is_gps:
        return seconds, _GPS_EPOCH + 7.0 * DAY * int(text[0].split(b":")[0])
    if list(dates) == [""]:
        is_overnight = seconds[0] > DAY / 2 and seconds.max() > DAY - 3600 and seconds.min() < 3600
        return seconds + DAY * (is_overnight & (seconds < DAY / 2)), 0.0
    midnights = _midnights(list(dates), days, refuse)
    return seconds + (midnights - midnights[0])[days], float(midnights[0])


def _as_bytes(cells: Array) -> Array:
    first = len(str(cells[0]))
    for width in (first + 8, _LONGEST) if first + 8 < _LONGEST else (_LONGEST,):
        try:
            text = cells.astype(f"S{width}")
        except UnicodeError:
            text = np.array([tidy(str(cell)).encode("ascii", "replace") for cell in cells], f"S{width}")
        if not text.view(np.uint8)[width - 1 :: width].any():
            break
    return text


def _number(block: Array, parts: re.Match[str], name: str) -> Array:
    first, end = parts.span(name)
    value = np.zeros(len(block))
    for place in range(first, end):
        value = 10 * value + (block[:, place] - 48)
    return value / 10.0 ** (end - first) if name == "fraction" else value


def _time_of_day(block: Array, parts: re.Match[str], is_seconds: bool, rows: Array, refuse: Refuse) -> Array:
    hour, minute, second = (_number(block, parts, name) for name in ("hour", "minute", "second"))
    if parts["hour"] is None and _ISO.fullmatch(parts["date"] or "") and not parts["fraction"]:
        hour, minute, second = minute, second, hour
    elif parts["hour"] is None and (parts["date"] or parts["half"] or not (parts["fraction"] or is_seconds)):
        remedy = "Write hours:minutes:seconds, or pass units={'time': 's'} for minutes and seconds."
        refuse(rows[0], f"may be hours and minutes, or minutes and seconds. {remedy}")
    if (wrong := (second > 60) | ((minute > 59) & bool(parts["hour"]))).any():
        refuse(rows[wrong.argmax()], _NO_TIME)
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    total = 3600 * hour + 60 * minute + second + _number(block, parts, "fraction")
    if parts["sign"]:
        zone = 3600 * _number(block, parts, "zone_hour") + 60 * _number(block, parts, "zone_minute")
        total += zone if parts["sign"] == "-" else -zone
    return total


def _midnights(dates: list[str], days: Array, refuse: Refuse) -> Array:
    """When each date begins, in s since 1970."""
    is_iso = all(map(_ISO.fullmatch, dates))
    for dayfirst in (False,) if is_iso else (True, False):  # 01/02 then 02/02 are days on end in only one reading
        read = pd.to_datetime(dates, format="mixed", dayfirst=dayfirst, utc=True, errors="coerce")
        midnights = (read - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()
        if not read.hasnans and (is_iso or (np.diff(np.sort(midnights)) <= DAY).all()):
            return midnights
    if len(dates) == 1:
        return np.zeros(1)
    return refuse(int((days > 0).argmax()), "has an ambiguous date. Write it as 2024-02-01 14:05:09.")
