"""Several assessed recordings as one table, in text or in JSON."""

import json
import math
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from .._display import shown
from .assessment import HEADINGS, Assessment, aligned, summary

_CAUTIONS = "Assumed: ", "Warning: ", "Left out: "


class Entry(NamedTuple):
    file: str
    run: str  # "" for a file that holds one
    result: Assessment

    @property
    def label(self) -> str:
        return shown(self.file, 200) + (f", run {shown(self.run)}" if self.run else "")


def as_text(entries: Sequence[Entry]) -> str:
    if len(entries) == 1:
        return f"{entries[0].result._recording}\n\n{entries[0].result}"
    table = [("recording", *HEADINGS), *((entry.label, *cells) for entry in entries for cells in entry.result._cells())]
    lines = [f"{len(entries)} recordings, {summary([entry.result for entry in entries])}", "", *aligned(table)]
    cautions = [[note for note in entry.result._recording.notes if note.startswith(_CAUTIONS)] for entry in entries]
    common = [note for note in cautions[0] if all(note in own for own in cautions)]
    if common:
        lines += ["", "In every recording", *map(_indented, common)]
    for entry, own in zip(entries, cautions):
        lines += ["", entry.label, *(_indented(note) for note in own if note not in common), *entry.result._reasons()]
    return "\n".join(lines)


def _indented(note: str) -> str:
    return textwrap.fill(note, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def as_json(entries: Sequence[Entry]) -> str:
    """JSON has no NaN or infinity, so both are null."""
    rows = [
        {key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in row.items()}
        | {"file": entry.file, "run": entry.run or None}
        for entry in entries
        for row in entry.result._records()
    ]
    return json.dumps(rows, indent=2, allow_nan=False)
