"""How results print, and how long work shows its progress."""

import codecs
import decimal
import functools
import html
import math
import re
import sys
import unicodedata
import warnings
from collections.abc import Sequence
from typing import Any

from ._progress import Lines

PROGRESS_AFTER = 2.0  # seconds: quick work stays silent
DIGITS = 4  # significant, of a printed limit
_MOST_LOST = 0.01  # of an interval's width, by rounding its ends
STAND_INS = "ctrlflow.stand_ins"  # for the `errors` of a stream
_SIGNS = {
    "−": "-", "–": "-", "—": "-", "·": "*", "×": "x", "±": "+/-", "≤": "<=", "≥": ">=", "≈": "~", "≠": "!=", "→": "->",
    "∞": "inf", "√": "sqrt", "°": " deg", "²": "^2", "³": "^3", "’": "'", "½": "1/2", "λ": "lambda",
}  # fmt: skip


def _stand_in(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    bare = "".join(part for part in unicodedata.normalize("NFKD", character) if not unicodedata.combining(part))
    return bare if bare.isascii() else ascii(character)[1:-1]


def _stand_ins(error: Any) -> tuple[str, int]:
    return "".join(map(_stand_in, error.object[error.start : error.end])), error.end


codecs.register_error(STAND_INS, _stand_ins)


def printable(text: str, stream: Any) -> str:
    """With stand-ins, such as pi for π, for what the stream can't encode."""
    encoding = getattr(stream, "encoding", None)
    if not isinstance(encoding, str) or getattr(stream, "errors", None) == STAND_INS:
        return text
    return text.encode(encoding, STAND_INS).decode(encoding)


class Result:
    """Base of results, which print as the lines of `__str__` in a terminal and in Jupyter.

    Declare subclasses with ``@dataclass(frozen=True, repr=False, eq=False)``. Their `__str__` may use any character.
    """

    def __init_subclass__(cls) -> None:
        if text := vars(cls).get("__str__"):
            fitted = functools.wraps(text)(lambda self: printable(text(self), sys.stdout))
            cls.__str__ = fitted  # type: ignore[method-assign, assignment]

    def __str__(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def rounded(value: float, towards: float, digits: int = DIGITS) -> float:
    """To significant digits, on the side of `towards`. A value that has no more than those stays as it is."""
    way = decimal.ROUND_CEILING if towards > value else decimal.ROUND_FLOOR
    return float(decimal.Context(digits, way).create_decimal(repr(float(value))))


def rounded_inwards(low: float, high: float) -> tuple[float, float]:
    """With as many more digits as a narrow interval needs."""
    for digits in range(DIGITS, sys.float_info.dig + 1):
        ends = rounded(low, math.inf, digits), rounded(high, -math.inf, digits)
        if ends[1] - ends[0] >= (1 - _MOST_LOST) * (high - low):
            return ends
    return low, high


class Intervals(list[tuple[float, float]]):
    """A list of (low, high) at full precision, which prints with its ends rounded inwards."""

    def __repr__(self) -> str:
        try:
            return repr([rounded_inwards(*pair) for pair in self])
        except (TypeError, ValueError):  # its owner has put something else in it
            return super().__repr__()


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listing(items: Sequence[object], most: int = 12) -> str:
    first = ", ".join(map(str, items[:most]))
    return f"{first} and {len(items) - most:,} more" if len(items) > most else first


def shown(text: str, width: int = 40) -> str:
    """A name from a file, cut to length, and with no characters that a terminal would obey."""
    safe = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[: width + 1])
    return safe if len(safe) <= width else safe[: width - 1] + "…"


def per_sample(text: str) -> str:
    """A verdict's text, for a discrete system whose period is unknown."""
    text = text.replace(" 1/s", " a sample").replace("rad/s", "rad/sample")
    return re.sub(r"(?<=\d) s\b", " samples", text)


def progress(total: float, description: str, unit: str = "it") -> Any:
    """On standard error, once the work has proved to be long: a bar where one can be redrawn, or else a few lines."""
    is_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "marimo"))
    if not (is_notebook or getattr(sys.stderr, "isatty", bool)()):
        return Lines(total, description, PROGRESS_AFTER)
    from tqdm import tqdm

    is_rounded = total >= 1e4 or isinstance(total, float)
    return tqdm(total=total, desc=description, unit=unit, unit_scale=is_rounded, delay=PROGRESS_AFTER, leave=False)


def warn_user(message: str) -> None:
    """A warning that points at the user's own line."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ctrlflow."):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message, sys.stderr), stacklevel=level)
