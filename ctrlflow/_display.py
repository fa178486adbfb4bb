"""How results print, and how long work shows its progress."""

import html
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


def progress(total: float, description: str, unit: str = "it") -> Any:
    """A tqdm bar on standard error that appears only once the work has proved to be long."""
    from tqdm import tqdm

    return tqdm(total=total, desc=description, unit=unit, unit_scale=total >= 1e4, delay=PROGRESS_AFTER, leave=False)
