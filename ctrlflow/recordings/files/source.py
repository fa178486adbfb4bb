"""A file's bytes as UTF-8 text, whether it was compressed, in another encoding, or a workbook."""

import codecs
import contextlib
import csv
import datetime
import gzip
import io
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..._display import progress, warn_user
from .options import Refusal

MAX_BYTES = 500_000_000  # also once unpacked
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def load(path: Path) -> bytes:
    if not path.exists():
        raise FileNotFoundError(f"{path} doesn't exist. Check its name and its folder.")
    size = path.stat().st_size
    check_bytes(size)
    with path.open("rb") as file:
        data = file.read() if size else file.read(MAX_BYTES + 1)  # a pipe states no size
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise Refusal(f"It is a damaged gzip file ({error}). Copy or export it again.") from None
    check_bytes(len(data))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise Refusal("It is an old or password-protected Excel workbook. Save it as a plain .xlsx or as CSV.")
    return data


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise Refusal(
            f"It holds more than the limit of {MAX_BYTES / 1e6:g} MB. Split it, or keep fewer columns or rows."
        )


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """The text in UTF-8, and whether its encoding was guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding) or _marked_encoding(data)
    if encoding is None:
        try:
            if not data.isascii():
                data.decode()
        except UnicodeDecodeError:
            # Numbers read the same in every code page. `check_guess` looks at the text that is kept.
            return data.decode("cp1252", "replace").encode(), True
        return data, False
    try:
        return data.decode(encoding).encode(), False
    except LookupError:
        raise Refusal(f"encoding={encoding!r:.40} is unknown. Pass one such as 'utf-8' or 'cp1250'.") from None
    except UnicodeError as error:
        raise Refusal(f"It is not {encoding} text ({error}). Pass the right encoding=.") from None


def _marked_encoding(data: bytes) -> str | None:
    head = data[:200]
    for zeros, name in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return name
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head)
    return declared[1].decode() if declared and declared[1].lower() != b"utf-8" else None


def check_guess(labels: set[str]) -> None:
    """Of text in an unknown code page, keep only what looks like Western European words, and say so."""
    foreign = sorted(label for label in labels if not label.isascii())
    for label in foreign:
        if re.search(r"[^\x00-\x7fÀ-ÖØ-öø-ÿŠšŽžŒœ]|[^\x00-\x7f]{3}|Ã[^\x00-\x7f]|^[^A-Za-z]*$", label):
            raise Refusal(
                f"It is not UTF-8, and its encoding is unknown: {label!r:.40} looks garbled. Pass encoding=, such "
                "as 'cp1251' or 'gbk', or save it as UTF-8."
            )
    if foreign:
        warn_user(f"The file is not UTF-8, so it was read as cp1252. If {foreign[0]!r:.40} is garbled, pass encoding=.")


@contextlib.contextmanager
def parsing(kind: str, remedy: str) -> Iterator[None]:
    """SciPy and openpyxl raise errors of any type on a damaged file, so only those with other causes can be named."""
    try:
        yield
    except (Refusal, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        raise Refusal(f"It can't be read as {kind} ({type(error).__name__}: {error!s:.80}). {remedy}") from None


def sheets(data: bytes, sheet: str | None) -> dict[str, bytes]:
    """A workbook's sheets as CSV, row for row."""
    import openpyxl

    try:
        unpacked = sum(item.file_size for item in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except zipfile.BadZipFile as error:
        raise Refusal(f"It is a damaged workbook ({error}). Copy or export it again.") from None
    check_bytes(unpacked)
    with parsing("an .xlsx workbook", "Save it as .xlsx or CSV."), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions that it skips
        pages = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
        found = {page.title: _as_csv(page) for page in pages if sheet in (None, page.title)}
    if not found:
        raise Refusal(f"It has no sheet {sheet!r}. Pass one of {[page.title for page in pages]} as sheet=.")
    return found


def _as_csv(page: Any) -> bytes:
    rows = []
    with progress(page.max_row or 0, "Reading", "row") as bar:
        page.reset_dimensions()  # some writers state a wrong size
        for row in page.iter_rows(values_only=True):
            rows.append([x.total_seconds() if isinstance(x, datetime.timedelta) else x for x in row])
            bar.update()
    width = max(map(len, rows), default=0)
    check_bytes(width * len(rows))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(row + [None] * (width - len(row)) for row in rows)
    return text.getvalue().encode()
