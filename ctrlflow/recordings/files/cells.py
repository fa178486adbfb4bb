"""A table's cells as numbers, times and labels. A cell that could mean two things is an error."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._checks import Array
from .headers import UNITS, Column, Key, tidy, unit_factor
from .options import Refusal

_HUGE = 1e20  # beyond the nanoseconds since 1970
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_DRIVERS = dict.fromkeys(("human", "manual"), "Human") | {"acc": "ACC"}
_SWITCH = dict.fromkeys(("0", "false", "off", "no"), "Human") | dict.fromkeys(("1", "true", "on", "yes"), "ACC")
TIME: Key = "time", None
FRAME: Key = "frame", None
VEHICLE: Key = "vehicle", None
LANE: Key = "lane", None
RUN: Key = "run", None
LABELS = "vehicle", "driver", "lane", "run", "date", "type", "link"
NO_ROWS = "It has a header, but no rows of data. Export it again."


@dataclass
class Table:
    columns: dict[Key, Column]
    cells: dict[int, Any]  # by a column's index: an array, or a Categorical of labels
    rows: Array  # each one's number in the file
    header: Sequence[str] = ()
    above: list[list[str]] = field(default_factory=list)  # the rows over the header
    decimal: str | None = None  # the user's
    usual_decimal: str | None = None  # the file's, where that is plain
    standard: str = ""  # the format, if it is one that fixes the units
    is_guessed: bool = False  # its encoding
    time: Array = field(default_factory=lambda: np.zeros(0))
    origin: float | None = None  # of clock times, in s since 1970
    start: str = ""  # the same, as the file writes it
    notes: list[str] = field(default_factory=list)
    mended: Counter[str] = field(default_factory=Counter)  # rows that were out of order, shared with all its parts
    used: set[int] = field(default_factory=set)  # the columns that reached a vehicle, shared likewise

    @property
    def counts_rows(self) -> bool:
        """Whether nothing but a row's place tells its time."""
        return self.columns[TIME].is_source and FRAME not in self.columns

    def take(self, wanted: Array | slice) -> "Table":
        cells = {i: cells[wanted] for i, cells in self.cells.items()}
        return replace(
            self, cells=cells, rows=self.rows[wanted], time=self.time[wanted] if self.time.size else self.time
        )

    def take_as_gap(self, column: Column) -> None:
        """Where its name left that open, as "distance" does."""
        for key in [key for key, other in self.columns.items() if other.index == column.index]:
            del self.columns[key]
        self.columns["gap", None] = column
        self.used.add(column.index)

    def without_empty_rows(self) -> "Table":
        table, untimed = self, pd.isna(self.cells[self.columns[TIME].index])
        if untimed.any():
            kept = ~np.all([pd.isna(x) for x in self.cells.values()], axis=0)
            if self.counts_rows:  # an empty row among the others is a sample that was lost
                kept = np.maximum.accumulate(kept) & np.maximum.accumulate(kept[::-1])[::-1]
            elif (untimed := untimed & kept).any():
                self.refuse(TIME, untimed.argmax(), "stands where the time should be. Fill it in, or delete the row.")
            table = self.take(kept)
        if not len(table.rows):
            raise Refusal(NO_ROWS)
        return table

    def refuse(self, key: Key, at: Any, complaint: str, **keywords: Any) -> NoReturn:
        column = self.columns[key]
        cell = self.cells[column.index][at]
        shown = "an empty cell" if pd.isna(cell) else f"{str(cell)[:40]!r}"
        raise Refusal(f"Row {self.rows[at]}, {column}: {shown} {complaint}", **keywords)

    def numbers(self, key: Key) -> Array:
        """A column in SI units, with NaN for a missing value."""
        column = self.columns[key]
        cells = self.cells[column.index]
        values = cells.astype(float) if cells.dtype.kind in "fiu" else self._spelt(key, cells)
        if (is_huge := (values > _HUGE) | (values < -_HUGE)).any():
            self.refuse(key, is_huge.argmax(), "is not finite, or far too large. Correct it, or leave the cell empty.")
        return values * unit_factor(key[0], column.unit) if column.unit and key[0] in UNITS else values

    def if_readable(self, key: Key) -> Array | None:
        """`numbers`, of a column that the file can do without unless the user asked for it."""
        try:
            return self.numbers(key)
        except Refusal as fault:
            if self.columns[key].rank < 0:
                raise
            self.notes.append(f"Left out: {self.columns[key]}. {fault}")
            return None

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
            complaint = f"is ambiguous: its mark may set off decimals or thousands. {remedy}"
            self.refuse(key, odd.argmax(), complaint, decimal="." if usual == "," else ",")
        return usual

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
