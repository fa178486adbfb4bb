"""Find the table in delimited text: its separator, its header and its rows."""

import csv
import io
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import Array
from ..._display import progress
from ...simulation.trajectories import shown
from . import headers
from .cells import Table, decimal_marks

HEADER_WITHIN = 200  # rows
_HEAD_BYTES = 200_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_LABELS = ("vehicle", "driver", "lane")
_NO_ROWS = "It has a header, but no rows of data. Export it again."
_LONG = 20_000_000  # bytes: enough to be worth a progress bar
_CHUNK = 1 << 18  # bytes scanned at once, so that the work stays in the processor's cache


class NoTable(ValueError):
    """No row names a time and a speed."""


class _Watched(io.BytesIO):
    def __init__(self, data: bytes):
        super().__init__(data)
        self.bar = progress(len(data), "Reading", "B")

    def read(self, size: int | None = -1) -> bytes:
        part = super().read(size)
        self.bar.update(len(part))
        return part

    def close(self) -> None:
        self.bar.close()
        super().close()


def read_table(data: bytes, named: Mapping[str, Any], units: Mapping[str, str], decimal: str | None) -> Table:
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    if data.find(b"\n", 0, _HEAD_BYTES) < 0 or re.search(rb"\r[^\n]", data[:2000]):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    head = data[:_HEAD_BYTES].split(b"\n", HEADER_WITHIN)[:HEADER_WITHIN]
    at, separator, header = _find_header(head, named)
    columns = headers.choose(header, named)
    first = at + 1
    below = _fields(head[first], separator) if first < len(head) else []
    numeric = [column.index for key, column in columns.items() if key[0] not in _LABELS]
    cells_below = [below[i] for i in numeric if i < len(below)]
    is_units = len(cells_below) == len(numeric) and not any(re.search(r"^[-+.,]*\d|:\d", x) for x in cells_below)
    columns = headers.with_units(columns, units, below if is_units else ())
    first += is_units
    above = [_fields(line, separator) for line in head[:at]]
    usual = _usual_decimal(head[first : first + 20], separator, numeric)
    body = data[sum(map(len, head[:first])) + first :]
    if separator == " ":
        body, separator = re.sub(rb"(?m)^ +| +(?=\r?$)", b"", body), "\t"
        body = re.sub(rb" +", b"\t", body)
    body, rows, width = _even_rows(body, separator, header, first + 1)
    beyond = list(range(len(header), width))
    wanted = sorted({column.index for column in columns.values()}) + beyond
    labels = [column.index for key, column in columns.items() if key[0] in _LABELS]
    # Whole numbers and words have quicker parsers. Other labels stay as written: 1.10 and 1.1 are two vehicles.
    firsts = {i: "".join(below[i : i + 1]) for i in labels}
    kinds = {i: "category" if x[:1].isalpha() else object for i, x in firsts.items() if not x.isdigit()}
    cells = _parse(body, separator, wanted, kinds, decimal or usual or ".")
    if not cells or any(cells[i].dtype.kind != "i" for i in labels if i not in kinds):
        cells = _parse(body, separator, wanted, dict.fromkeys(labels, object), decimal or usual or ".")
    if not cells or len(cells[wanted[0]]) != len(rows):
        raise ValueError("Its rows can't be told apart. Look for a stray quotation mark or line end, and remove it.")
    for index in beyond:
        if (filled := ~pd.isna(cells.pop(index))).any():
            raise ValueError(_uneven(rows[filled.argmax()], width, len(header)))
    table = Table(columns, cells, rows, above, decimal, usual)
    if pd.isna(cells[columns["time", None].index]).any():
        table.keep(~np.all([pd.isna(x) for x in cells.values()], axis=0))
    if not len(table.rows):
        raise ValueError(_NO_ROWS)
    return table


def _parse(body: bytes, separator: str, wanted: list[int], kinds: dict[int, Any], decimal: str) -> dict[int, Any]:
    try:
        with warnings.catch_warnings(), _Watched(body) if len(body) > _LONG else io.BytesIO(body) as file:
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `Table.numbers` names the cell
            frame = pd.read_csv(
                file,
                sep=separator,
                header=None,
                usecols=wanted,
                dtype=kinds or None,
                decimal=decimal,
                keep_default_na=False,
                na_values=["", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "null", "NULL"],
                skipinitialspace=True,
            )
    except (TypeError, ValueError):
        return {}
    return {i: column.array if kinds.get(i) == "category" else column.to_numpy() for i, column in frame.items()}


def _fields(line: bytes, separator: str) -> list[str]:
    text = line.decode(errors="replace").replace("\r", "")
    if separator == " ":  # a unit in brackets belongs to the name before it
        return re.findall(r"[^\s#]+(?: [(\[][^)\]]*[)\]])?", text)
    quoted = '"' in text and len(text) < csv.field_size_limit()
    fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if quoted else text.split(separator)
    return [headers.tidy(field) for field in fields]


def _find_header(head: list[bytes], named: Mapping[str, Any]) -> tuple[int, str, list[str]]:
    likeliest: tuple[int, list[str], set[str]] = 0, [], set()
    for separators in (_SEPARATORS[:-1], _SEPARATORS[-1:]):  # a title's words are split by spaces too
        for at, line in enumerate(head):
            for separator in separators:
                if separator.encode() not in line or not re.search(rb"[A-Za-z\x80-\xff]", line):
                    continue
                fields = _fields(line, separator)
                found = headers.recognise(fields, named)
                has = {key[0] for key in found if key == ("time", None) or key[0] == "speed"}
                if len(has) == 2 and (separator != " " or _heads_numbers(head[at + 1 : at + 4], len(fields))):
                    return at, separator, fields
                if separator != " " and (len(has), len(fields)) > (len(likeliest[2]), len(likeliest[1])):
                    likeliest = at, fields, has
    at, fields, has = likeliest
    if not any(line.strip() for line in head):
        raise NoTable("It is empty. Export it again.")
    if not fields or not "".join(fields).isprintable():
        raise NoTable(
            f"None of its first {HEADER_WITHIN} rows names a time and a speed. Pass a table with a header such as "
            "time,leader_speed,follower_speed,gap, as CSV or .xlsx, or SUMO's floating-car XML."
        )
    try:
        headers.choose(fields, named)
    except ValueError as error:
        raise NoTable(str(error)) from None
    raise NoTable(
        f"No column is known as the {' or the '.join(role for role in ('time', 'speed') if role not in has)}. Row "
        f"{at + 1} has {', '.join(map(shown, fields[:12]))}{', …' * (len(fields) > 12)}. Name them, as in "
        "columns={'time': 't', 'speed': ['ahead', 'behind'], 'gap': ['between']}."
    )


def _heads_numbers(lines: list[bytes], width: int) -> bool:
    return any(len(line.split()) == width and re.search(rb"\d", line) for line in lines)


def _usual_decimal(lines: list[bytes], separator: str, numeric: list[int]) -> str | None:
    if separator == "," and not any(b'"' in line for line in lines):
        return "."
    rows = [_fields(line, separator) for line in lines]
    text = "\n".join(row[i] for row in rows for i in numeric if i < len(row))
    sure = decimal_marks(text)
    if len(sure) == 1:
        return sure.pop()
    # Semicolons are what spreadsheets write where the comma is taken.
    return "," if separator == ";" and "," in text and "." not in text else None


def _scan(body: bytes, separator: str) -> tuple[Array, Array, Array]:
    """Where each row ends, how many fields it has, and how many lines lie before it."""
    text, has_quotes = np.frombuffer(body, np.uint8), b'"' in body
    ends, totals, lines = [], [], []
    seen = breaks = 0
    inside = False
    for start in range(0, len(text), _CHUNK):
        part = text[start : start + _CHUNK]
        newlines, marks = np.flatnonzero(part == 10), np.flatnonzero(part == ord(separator))
        numbers = np.arange(breaks, breaks := breaks + len(newlines)) + 1
        if has_quotes:
            quoted = np.logical_xor.accumulate(part == 34) ^ inside
            marks, numbers, inside = marks[~quoted[marks]], numbers[~quoted[newlines]], quoted[-1]
            newlines = newlines[~quoted[newlines]]
        ends.append(newlines + start + 1)
        totals.append(np.searchsorted(marks, newlines) + seen)
        lines.append(numbers)
        seen += len(marks)
    return np.concatenate(ends), np.diff(np.concatenate([[0], *totals])) + 1, np.concatenate([[0], *lines])


def _even_rows(body: bytes, separator: str, header: list[str], first: int) -> tuple[bytes, Array, int]:
    """The rows without blank ones and comments, their numbers and their width.

    A parser that picks columns would read a row with a field too many or too few into the wrong ones.
    """
    is_whole = body.endswith(b"\n")
    body = body if is_whole else body + b"\n"
    named = max(i for i, name in enumerate(header) if name) + 1
    marks = body.translate(None, bytes(set(range(256)) - {*b'\n"#', ord(separator)}))
    width = marks.index(b"\n") + 1
    if width >= named and marks == (separator * (width - 1) + "\n").encode() * (len(marks) // width):
        return body, first + np.arange(len(marks) // width), width
    ends, widths, lines = _scan(body, separator)
    if not len(ends) or ends[-1] != len(body):
        raise ValueError(f"Row {first + lines[-1]} opens a quotation mark that is never closed. Remove it.")
    rows, starts = first + lines[:-1], np.append(0, ends[:-1])
    full = widths[widths >= named]
    width = int(np.bincount(full).argmax()) if full.size else named
    odd = widths != width
    if b"#" in body:
        odd |= np.frombuffer(body, np.uint8)[starts] == ord("#")
    kept, pieces, done = np.ones(len(rows), bool), [], 0
    for i in np.flatnonzero(odd):
        row = body[starts[i] : ends[i]].rstrip(b"\r\n")
        content = row.strip(b' \t\x1a"' + separator.encode())
        if not content or re.match(rb"```|#(?![A-Z/0]+[!?]|N/A)", content):
            kept[i] = False
        elif widths[i] < width and i == len(rows) - 1 and i and not is_whole:
            warnings.warn(f"Row {rows[i]}, the file's last, is cut short, and was left out.", stacklevel=6)
            kept[i] = False
        elif widths[i] == width:
            continue
        elif widths[i] not in (named, len(header)) or row.split(separator.encode())[width:] not in ([], [b""]):
            raise ValueError(_uneven(rows[i], int(widths[i]), named))
        evened = (row + separator.encode() * width).split(separator.encode())
        spare = row.count(separator.encode()) + 1 - widths[i]  # those within quotes
        pieces += [body[done : starts[i]], separator.encode().join(evened[: width + spare]) + b"\n" if kept[i] else b""]
        done = ends[i]
    if not kept.any():
        raise ValueError(_NO_ROWS)
    return b"".join([*pieces, body[done:]]) if pieces else body, rows[kept], width


def _uneven(row: int, found: int, wanted: int) -> str:
    remedy = "Look for a decimal comma outside quotes" if found > wanted else "Give each missing value an empty field"
    return f"Row {row} has {found} field{'s' * (found != 1)}, but the header has {wanted}. {remedy}, or delete the row."
