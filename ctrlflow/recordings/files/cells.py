"""A table's cells as numbers, times and labels. A cell that could mean two things is an error."""

import re
import unicodedata
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._checks import Array
from .headers import Column, Key, tidy, unit_factor

_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_CLOCK = re.compile(r"(?:(.*?)[ T_]+)??(?:(\d+):)?(\d+):(\d\d)(?:[.,:](\d+))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
_DRIVERS = dict.fromkeys(("human", "manual"), "Human") | {"acc": "ACC"}
_SWITCH = dict.fromkeys(("0", "false", "off", "no"), "Human") | dict.fromkeys(("1", "true", "on", "yes"), "ACC")
DAY = 86400


@dataclass
class Table:
    columns: dict[Key, Column]
    cells: dict[int, Any]  # by a column's index: an array, or a Categorical of labels
    rows: Array  # each one's number in the file
    above: list[list[str]] = field(default_factory=list)  # the rows over the header
    decimal: str | None = None  # the user's
    usual_decimal: str | None = None  # the file's, where that is plain

    def keep(self, wanted: Array) -> None:
        if not wanted.all():
            self.cells, self.rows = {i: cells[wanted] for i, cells in self.cells.items()}, self.rows[wanted]

    def refuse(self, key: Key, at: Any, complaint: str) -> NoReturn:
        column = self.columns[key]
        cell = self.cells[column.index][at]
        shown = "an empty cell" if pd.isna(cell) else f"{str(cell)[:40]!r}"
        raise ValueError(f"Row {self.rows[at]}, {column}: {shown} {complaint}")

    def numbers(self, key: Key) -> Array:
        """A column in SI units, with NaN for a missing value."""
        column = self.columns[key]
        cells = self.cells[column.index]
        values = cells.astype(float) if cells.dtype.kind in "fiu" else self._spelt(key, cells)
        if np.isinf(values).any():
            self.refuse(key, np.isinf(values).argmax(), "is not finite. Correct it, or leave the cell empty.")
        return values * unit_factor(key[0], column.unit) if column.unit else values

    def _spelt(self, key: Key, cells: Array) -> Array:
        """Numbers that the quick parser left as text."""
        text = pd.Series(["" if pd.isna(x) else self._as_written(x) for x in cells], dtype=object)
        text = text.mask(text.str.lower().isin(_MISSING), "nan")
        decimal = self.decimal or self._decimal(key, text)
        group = rf"[{'.' if decimal == ',' else ','} '’]"
        grouped = text.str.fullmatch(rf"[-+]?[1-9]\d{{0,2}}({group}\d{{3}})+([{decimal}]\d*)?")
        text = text.mask(grouped, text[grouped].str.replace(group, "", regex=True))
        valid = text.str.fullmatch(rf"nan|[-+]?(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][-+]?\d+)?").to_numpy()
        if not valid.all():
            self.refuse(key, valid.argmin(), "is not a number. Correct it, or leave the cell empty if it is unknown.")
        return np.array(text.str.replace(",", "."), dtype=float)

    def _as_written(self, cell: Any) -> str:
        if isinstance(cell, str):
            return tidy(cell).replace("−", "-")
        return str(cell).replace(".", self.decimal or self.usual_decimal or ".")  # parsed in an earlier chunk

    def _decimal(self, key: Key, text: Any) -> str:
        sure = decimal_marks("\n".join(text))
        if len(sure) == 1:
            return sure.pop()
        usual = self.usual_decimal or "."
        odd = text.str.fullmatch(rf"[-+]?\d+[{'.' if usual == ',' else ','}]\d+").to_numpy()
        if odd.any():
            remedy = "Pass decimal=',' or decimal='.', and use one mark throughout."
            self.refuse(key, odd.argmax(), f"is ambiguous: its mark may set off decimals or thousands. {remedy}")
        return usual

    def times(self) -> Array:
        """In s. Clock times count from the earliest."""
        key = "time", None
        cells = self.cells[self.columns[key].index]
        if (empty := pd.isna(cells)).any():
            self.refuse(key, empty.argmax(), "stands where the time should be. Fill it in, or delete the row.")
        if isinstance(cells[0], str) and ":" in cells[0]:
            return self._clock(key, cells)
        values = self.numbers(key)
        if np.isnan(values).any():
            self.refuse(key, np.isnan(values).argmax(), "is not a time. Fill it in, or delete the row.")
        return values

    def _clock(self, key: Key, cells: Array) -> Array:
        has_date = bool(re.match(r"\d{4}-\d\d-\d\d", cells[0]))
        stamps = None
        if has_date or re.fullmatch(r"\d\d:\d\d:\d\d(\.\d+)?Z?", cells[0]):
            text = cells if has_date else [f"2000-01-01 {cell}" for cell in cells]
            stamps = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce", cache=False)
        if stamps is None or stamps.hasnans:
            seconds, has_date = self._free_clock(key, cells)
        else:
            seconds = (stamps - stamps[0].normalize()).total_seconds().to_numpy()
        if not has_date and seconds[0] > DAY / 2 and seconds.max() > DAY - 3600 and seconds.min() < 3600:
            seconds = np.where(seconds < DAY / 2, seconds + DAY, seconds)  # it ran past midnight
        return (seconds - seconds.min()).round(9)

    def _free_clock(self, key: Key, cells: Array) -> tuple[Array, bool]:
        seconds, dates = np.empty(len(cells)), []
        unit = unit_factor("time", self.columns[key].unit)
        for i, cell in enumerate(cells):
            parts = _CLOCK.fullmatch(tidy(str(cell)))
            if not parts or int(parts[4]) > 60 or (parts[2] and int(parts[3]) > 59):
                self.refuse(key, i, "is not a time. Write seconds, or a clock time such as 14:05:09.3.")
            date, hour, minute, second, fraction, half = parts.groups()
            if hour is None and (date or half or not (fraction or unit == 1)):
                remedy = "Write hours:minutes:seconds, or pass units={'time': 's'} for minutes and seconds."
                self.refuse(key, i, f"may be hours and minutes, or minutes and seconds. {remedy}")
            hours = int(hour or 0) if not half else int(hour) % 12 + 12 * (half.lower() == "p")
            seconds[i] = 3600 * hours + 60 * int(minute) + float(f"{second}.{fraction or 0}")
            dates.append(date or "")
        codes, days = pd.factorize(np.array(dates, dtype=object))
        if len(days) == 1:
            return seconds, bool(days[0])
        for first in (True, False):  # 01/02 then 02/02 are days on end in only one reading
            read = pd.to_datetime(days, format="mixed", dayfirst=first, utc=True, errors="coerce")
            if not read.hasnans and (abs(np.diff((read - read[0]).days)) <= 1).all():
                return seconds + DAY * (read - read[0]).days.to_numpy()[codes], True
        return self.refuse(key, (codes > 0).argmax(), "has an ambiguous date. Write it as 2024-02-01 14:05:09.")

    def labels(self, key: Key) -> tuple[Array, list[str]]:
        """Each cell's index among the distinct labels, which are in order of appearance. "" is a missing one."""
        codes, raw = pd.factorize(self.cells[self.columns[key].index], use_na_sentinel=False)
        clean = ["" if pd.isna(x) else label(str(x)) for x in raw]
        if key[0] == "driver":
            known = _DRIVERS | (_SWITCH if "acc" in self.columns[key].name.lower() else {})
            clean = [known.get(tidy(x).lower().removesuffix(".0").rstrip("."), x) for x in clean]
        # Spellings that differ only in their case are one label.
        merged, distinct = pd.factorize(np.array([x.casefold() for x in clean], dtype=object))
        commonest = {merged[i]: clean[i] for i in np.argsort(np.bincount(codes), kind="stable")}
        return merged[codes], [commonest[i] for i in range(len(distinct))]


def label(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def decimal_marks(text: str) -> set[str]:
    """The marks that set off decimals somewhere in these lines of numbers, and can't be setting off thousands."""
    pattern = r"^[-+]?(?:(?:0|\d{{4,}})?{0}\d+|[\d{1} ]*\d{0}(?:\d{{1,2}}|\d{{4,}})|\d+[{1} ][\d{1} ]+{0}\d+)$"
    marks = ((",", "."), (".", ","))
    return {m for m, other in marks if m in text and re.search(pattern.format(f"[{m}]", other), text, re.MULTILINE)}
