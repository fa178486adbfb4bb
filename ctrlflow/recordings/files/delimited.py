"""Find the table in delimited text: its separator, its header and its rows."""

import csv
import io
import os
import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import Array
from ..._display import counted, progress, warn_user
from . import choice, guess, headers, ngsim, vissim
from .cells import LABELS, NO_ROWS, Table, decimal_marks
from .options import NoTable, Options, Refusal

HEADER_WITHIN = 200  # rows
_HEAD_BYTES = 200_000
_SEPARATORS = (",", ";", "\t", "|", " ")
_PIECE = 1_000_000  # bytes that one thread parses at a time
_CHUNK = 1 << 18  # bytes scanned at once, so that the work stays in the processor's cache


def read_table(data: bytes, options: Options) -> Table:
    named, units, decimal = options.columns, options.units, options.decimal
    if b"\0" in data:
        data = data.replace(b"\0", b"")
    if data.find(b"\n", 0, _HEAD_BYTES) < 0 or re.search(rb"\r[^\n]", data[:2000]):
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    head = data[:_HEAD_BYTES].split(b"\n", HEADER_WITHIN)[:HEADER_WITHIN]
    at, separator, header = _find_header(data, head, options)
    if is_vissim := bool(vissim.MARK.match(header[0])):
        header[0] = vissim.MARK.sub("", header[0])
        named = {"vehicle": "NO", **named} if "NO" in map(str.upper, header) else named
    columns = choice.choose(header, named)
    first = at + 1
    below = _fields(head[first], separator) if first < len(head) else []
    numeric = [column.index for key, column in columns.items() if key[0] not in LABELS]
    cells_below = [below[i] for i in numeric if i < len(below)]
    is_units = (
        at >= 0 and len(cells_below) == len(numeric) and not any(re.search(r"^[-+.,]*\d|:\d", x) for x in cells_below)
    )
    columns = headers.with_units(columns, units, below if is_units else vissim.units(head[:at], header) * is_vissim)
    first += is_units
    above = [] if is_vissim else [_fields(line, separator) for line in head[: max(at, 0)]]
    usual = _usual_decimal(head[first : first + 20], separator, numeric)
    start = sum(map(len, head[:first])) + first
    if separator == " ":
        data, start, separator = _tabbed(_pieces(data, start)), 0, "\t"
    count, width = _regular_shape(data, start, separator, header)
    rows = first + 1 + np.arange(count)
    if not count:
        (data, rows, width), start = _even_rows(data[start:], separator, header, first + 1), 0
    body = _pieces(data, start)
    beyond = list(range(len(header), width))
    wanted = sorted({column.index for column in columns.values()}) + beyond
    labels = [column.index for key, column in columns.items() if key[0] in LABELS]
    # Whole numbers and words have quicker parsers. Other labels stay as written: 1.10 and 1.1 are two vehicles.
    firsts = {i: "".join(below[i : i + 1]) for i in labels}
    kinds = {i: "category" if x[:1].isalpha() else object for i, x in firsts.items() if not x.isdigit()}
    cells = _parse(body, separator, wanted, kinds, decimal or usual or ".")
    if not cells or any(cells[i].dtype.kind != "i" for i in labels if i not in kinds):
        cells = _parse(body, separator, wanted, dict.fromkeys(labels, object), decimal or usual or ".")
    if not cells or len(cells[wanted[0]]) != len(rows):
        raise Refusal("Its rows can't be told apart. Look for a stray quotation mark or line end, and remove it.")
    for index in beyond:
        if (filled := ~pd.isna(cells.pop(index))).any():
            raise Refusal(_uneven(rows[filled.argmax()], width, len(header)))
    is_openacc = any(column.name.upper().startswith("IVS") for column in columns.values())
    standard = "OpenACC" if is_openacc else ""
    return Table(columns, cells, rows, header, above, decimal, usual, standard).without_empty_rows()


def _parse(
    body: list[memoryview], separator: str, wanted: list[int], kinds: dict[int, Any], decimal: str
) -> dict[int, Any]:
    def parse(piece: memoryview) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(piece),
            sep=separator,
            header=None,
            usecols=wanted,
            dtype=kinds or None,
            decimal=decimal,
            keep_default_na=False,
            na_values=["", "nan", "NaN", "NA", "N/A", "n/a", "#N/A", "null", "NULL"],
            skipinitialspace=True,
            low_memory=False,
        )

    frames, size = [], sum(map(len, body))
    try:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 8)) as pool, progress(size, "Reading", "B") as bar:
            for piece, frame in zip(body, pool.map(parse, body)):
                frames.append(frame)
                bar.update(len(piece))
    except (pd.errors.ParserError, pd.errors.EmptyDataError):
        return {}
    whole = pd.concat(frames, ignore_index=True)
    return {i: column.array if column.dtype == "category" else column.to_numpy() for i, column in whole.items()}


def _pieces(body: bytes, start: int) -> list[memoryview]:
    """Runs of whole rows, with no copy made. A line end within quotes ends no row."""
    pieces, has_quotes = [], b'"' in body
    while start < len(body):
        end = body.find(b"\n", start + _PIECE) + 1 or len(body)
        if has_quotes and body.count(b'"', start, end) % 2:
            end = len(body)
        pieces.append(memoryview(body)[start:end])
        start = end
    return pieces


def _fields(line: bytes, separator: str) -> list[str]:
    text = line.decode(errors="replace").replace("\r", "")
    if separator == " ":  # a unit in brackets belongs to the name before it
        return re.findall(r"[^\s#]+(?: [(\[][^)\]]*[)\]])?", text)
    quoted = '"' in text and len(text) < csv.field_size_limit()
    fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True)) if quoted else text.split(separator)
    return [headers.tidy(field) for field in fields]


def _find_header(data: bytes, head: list[bytes], options: Options) -> tuple[int, str, list[str]]:
    """The header's line, or the line before the data if there is none; the separator; and the columns' names."""
    named, lesser = options.columns, None
    # Vissim's comments repeat the names.
    skipped = next((at for at, line in enumerate(head) if b"$VEHICLE:" in line[:12].upper()), 0)
    for separators in (_SEPARATORS[:-1], _SEPARATORS[-1:]):  # a title's words are split by spaces too
        for at, line in enumerate(head[skipped:], skipped):
            for separator in separators:
                if separator.encode() not in line or not re.search(rb"[A-Za-z\x80-\xff]", line):
                    continue
                fields = _fields(line, separator)
                known = headers.quantities(fields, named, by_position=False)
                if headers.lacking(known, options.time_step):
                    continue
                is_whole = known >= {"time", "speed"}
                if is_whole and separator != " ":
                    return at, separator, fields
                is_over_numbers = _heads_numbers(head[at + 1 : at + 4], separator, len(fields))
                if is_whole and is_over_numbers:
                    return at, separator, fields
                if is_over_numbers and not lesser:  # a title may well name a position, or just a speed
                    lesser = at, separator, fields
    if lesser:
        return lesser
    if not any(line.strip() for line in head):
        raise NoTable("It is empty. Export it again.")
    first, separator, fields = _find_numbers(head)
    at, header = first - 1, ngsim.header_for(fields) or [str(i) for i in range(len(fields))]
    above = [i for i in range(first) if any(_fields(head[i], separator))]
    for i in above[:-3:-1]:  # the names, with or without a row of units below them
        names = _fields(head[i], separator)
        if len(names) != len(fields) or _is_data(names) or (at < first - 1 and not all(names)):
            break
        at, header = i, names
    if not headers.lacking(headers.quantities(header, named), options.time_step):
        return at, separator, header
    lines = data[: 100 * _HEAD_BYTES].split(b"\n", first + guess.ROWS)[first : first + guess.ROWS]
    rows = [row for line in lines if len(row := _fields(line, separator)) == len(header) and any(row)]
    raise guess.refusal(header, list(np.array(rows, dtype=object).T), options)


def _is_data(fields: list[str]) -> bool:
    return sum(bool(re.fullmatch(r"[-+.,]*\d[-+\d.,:/ eETZ]*", field)) for field in fields) >= 2


def _find_numbers(head: list[bytes]) -> tuple[int, str, list[str]]:
    """The first of a few like lines of numbers, their separator, and its fields."""
    filled = [at for at, line in enumerate(head) if line.strip(b" ,;|\t\r") and not line.startswith(b"#")]
    for k, at in enumerate(filled):
        for separator in ("\t", ";", "|", ",", " "):  # a comma may be a decimal mark between any of the first
            rows = [_fields(head[i], separator) for i in filled[k : k + 3]]
            if all(len(row) == len(rows[0]) and _is_data(row) for row in rows):
                return at, separator, rows[0]
    raise NoTable(
        f"None of its first {HEADER_WITHIN} rows names a time and a speed, or starts a table of numbers. It begins "
        f"{head[filled[0] if filled else 0].decode(errors='replace')!r:.80}. Pass a table with a header such as "
        "time,leader_speed,follower_speed,gap, as CSV, .xlsx or .mat, or SUMO's floating-car XML."
    )


def _tabbed(body: list[memoryview]) -> bytes:
    """Columns that are aligned by spaces, with one tab between them."""
    pieces = []
    for piece in body:
        text = np.frombuffer(piece, np.uint8)
        blank = text == 32
        pieces.append(text[~(blank & np.append(True, blank[:-1] | (text[:-1] == 10)))].tobytes())
    return b"".join(pieces).replace(b" \r", b"\r").replace(b" \n", b"\n").rstrip(b" ").replace(b" ", b"\t")


def _heads_numbers(lines: list[bytes], separator: str, width: int) -> bool:
    rows = (line.split() if separator == " " else _fields(line, separator) for line in lines if re.search(rb"\d", line))
    return any(len(row) == width or (separator != " " and len(row) == width + 1) for row in rows)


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


def _named(header: list[str]) -> int:
    return max(i for i, name in enumerate(header) if name) + 1


def _regular_shape(data: bytes, start: int, separator: str, header: list[str]) -> tuple[int, int]:
    """The number of rows from `start` on, and their width, if all are alike. Otherwise there are said to be none."""
    others = bytes(set(range(256)) - {*b'\n"#', ord(separator)})
    marks = b"".join(data[at : at + _CHUNK].translate(None, others) for at in range(start, len(data), _CHUNK))
    marks += b"\n" * (not data.endswith(b"\n"))
    width = marks.find(b"\n") + 1
    if width < _named(header) or marks != (separator * (width - 1) + "\n").encode() * (len(marks) // width):
        return 0, 0
    return len(marks) // width, width


def _even_rows(body: bytes, separator: str, header: list[str], first: int) -> tuple[bytes, Array, int]:
    """The rows without blank ones and comments, their numbers and their width.

    A parser that picks columns would read a row with a field too many or too few into the wrong ones.
    """
    is_whole = body.endswith(b"\n")
    body = body if is_whole else body + b"\n"
    named = _named(header)
    ends, widths, lines = _scan(body, separator)
    if not len(ends) or ends[-1] != len(body):
        raise Refusal(f"Row {first + lines[-1]} opens a quotation mark that is never closed. Remove it.")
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
            warn_user(f"Row {rows[i]}, the file's last, is cut short, and was left out.")
            kept[i] = False
        elif widths[i] == width:
            continue
        elif widths[i] not in (named, len(header)) or row.split(separator.encode())[width:] not in ([], [b""]):
            raise Refusal(_uneven(rows[i], int(widths[i]), named))
        evened = (row + separator.encode() * width).split(separator.encode())
        spare = row.count(separator.encode()) + 1 - widths[i]  # those within quotes
        pieces += [body[done : starts[i]], separator.encode().join(evened[: width + spare]) + b"\n" if kept[i] else b""]
        done = ends[i]
    if not kept.any():
        raise Refusal(NO_ROWS)
    return b"".join([*pieces, body[done:]]) if pieces else body, rows[kept], width


def _uneven(row: int, found: int, wanted: int) -> str:
    remedy = "Look for a decimal comma outside quotes" if found > wanted else "Give each missing value an empty field"
    return f"Row {row} has {counted(found, 'field')}, but the header has {wanted}. {remedy}, or delete the row."
