"""How results print, and how long work shows its progress."""

import html
import re
import sys
import warnings
from collections.abc import Sequence
from typing import Any

PROGRESS_AFTER = 2.0  # seconds: quick work stays silent


class Result:
    """Base of results, which print as the lines of `__str__` in a terminal and in Jupyter.

    Declare subclasses with ``@dataclass(frozen=True, repr=False, eq=False)``.
    """

    def __str__(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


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
    """A tqdm bar on standard error that appears only once the work has proved to be long."""
    from tqdm import tqdm

    is_rounded = total >= 1e4 or isinstance(total, float)
    return tqdm(total=total, desc=description, unit=unit, unit_scale=is_rounded, delay=PROGRESS_AFTER, leave=False)


def warn_user(message: str) -> None:
    """A warning that points at the user's own line."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ctrlflow."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
