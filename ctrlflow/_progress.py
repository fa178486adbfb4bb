"""Progress as a few plain lines, for output that can't redraw a bar."""

import sys
import time
from typing import ClassVar, Self

_GROWTH = 4  # of the time from the start to each line, so that a day's work takes eight


class Lines:
    """Stands in for a tqdm bar. Of work that runs inside other work, or beside it, only the first is told."""

    _open: ClassVar[list["Lines"]] = []

    def __init__(self, total: float, description: str, delay: float):
        self.total, self.n, self._description = total, 0.0, description
        self._began, self._due = time.monotonic(), delay

    def __enter__(self) -> Self:
        self._open.append(self)
        return self

    def __exit__(self, *_: object) -> None:
        self._open.remove(self)

    def update(self, count: float = 1) -> None:
        self.n += count
        next(iter(self._open), self)._tell()

    def _tell(self) -> None:
        if (seconds := time.monotonic() - self._began) >= self._due:
            self._due = _GROWTH * seconds
            done = f"{min(self.n / self.total, 1):.0%}" if self.total else f"{self.n:,.0f} done"
            print(f"{self._description}: {done} after {seconds:.0f} s", file=sys.stderr, flush=True)
