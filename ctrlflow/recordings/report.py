"""Assessments as one HTML page that needs no other file. It opens with the answer."""

import math
from collections.abc import Iterator, Sequence
from html import escape
from typing import Any

from .. import _page
from .._display import progress
from .._page import tag
from ..plots import recordings as plots
from ..plots.style import as_img
from .assessment import FAR_KEY, HEADINGS, KEY, Assessment, summary
from .batch import Entry
from .verdicts import AMPLIFIES, Finding

MAX_DRAWN = 50  # followers
_STYLE = """
.answer td:first-child { overflow-wrap: anywhere; min-width: 7rem }
.answer td:nth-child(2), .answer td:nth-child(3) { white-space: nowrap }
.answer tbody th { padding-top: 1rem; overflow-wrap: anywhere }
.amplifies { background: #fde3d3 }
.amplifies td:nth-child(2) { font-weight: 600 }
.damps { background: #d6eaf6 }
@media screen and (max-width: 40rem) {
  .answer thead { display: none }
  .answer tr { display: flex; flex-wrap: wrap; border-bottom: 1px solid #ccc; padding: .3rem 0 }
  .answer td, .answer th { border: 0; padding: 0 .5rem; flex: 1 0 90% }
  .answer td:nth-child(1) { flex: 1 1 0; font-weight: 600 }
  .answer td:nth-child(2) { flex: none }
  .answer td:nth-child(3)::before { content: "swing ratio: " }
}
@media print { section img { max-width: 49% } }
"""
_SWINGS = (
    "The swing ratio is the size of a car's rises and falls in speed over those of the car ahead, with its 95% "
    "interval. It holds for the manoeuvres that were driven, while a verdict covers slow and quick ones alike."
)
_RULES = (
    "A car amplifies where its measured gain is clearly above 1, or a good fit's surely is. It damps only where the "
    "fit, its uncertainty and the measurement agree, and the vehicle ahead stirred the frequencies that matter; or "
    "where a test in rounds measures a gain surely under 1 at every wave. A verdict holds for the speeds and "
    "manoeuvres of this recording. A cure is the boundary of the fitted law: leave a margin, and test it."
)


def as_html(entries: Sequence[Entry], unread: Sequence[str], version: str) -> str:
    """`unread` has a message for each file or run that was refused."""
    title = entries[0].label if len(entries) == 1 else f"{len(entries)} recordings"
    parts = [
        tag("h1", title),
        tag("p", f"{summary([entry.result for entry in entries])} Assessed by ctrlflow {version}."),
        *(tag("p", text, "warning") for text in [*_warnings(entries), *(f"Left out: {why}" for why in unread)]),
        _answer(entries),
        tag("p", _SWINGS, "note"),
    ]
    count = 0
    with progress(sum(len(entry.result.verdicts) for entry in entries), "Drawing", "car") as bar:
        for entry in entries:
            parts += [tag("h2", entry.label)] if len(entries) > 1 else []
            parts += _overview(entry.result, "h3" if len(entries) > 1 else "h2", is_drawn=count < MAX_DRAWN)
            for row in entry.result.verdicts:
                parts += _follower(entry.result, row, is_drawn=count < MAX_DRAWN)
                count += 1
                bar.update()
    undrawn = f" Only the first {MAX_DRAWN} followers are drawn." if count > MAX_DRAWN else ""
    return _page.page(f"{title}: ctrlflow assessment", _STYLE, [*parts, tag("p", _RULES + undrawn, "note")])


def _warnings(entries: Sequence[Entry]) -> list[str]:
    found = [
        f"{entry.file}: {note}" if len(entries) > 1 else note
        for entry in entries
        for note in entry.result._recording.notes
        if note.startswith("Warning: ")
    ]
    return list(dict.fromkeys(found))


def _answer(entries: Sequence[Entry]) -> str:
    """A line a car."""
    heading = _page.row(["car", "verdict", "swing ratio (95%)", "what to do"], "th")
    lines = ['<table class="answer">', f"<thead>{heading}</thead>", "<tbody>"]
    for entry in entries:
        if len(entries) > 1:
            lines.append(f'<tr><th colspan="4">{escape(entry.label)}</th></tr>')
        for row, found in entry.result._findings.items():
            cells = entry.result._label(row, 80), found.verdict, found.swings.figure(), _advice(found)
            lines.append(_page.row(cells, kind=found.verdict))
    return "\n".join([*lines, "</tbody>\n</table>"])


def _advice(found: Finding) -> str:
    if found.next_test:
        return f"Record {found.next_test}."
    if found.verdict != AMPLIFIES:
        return "Nothing."
    if math.isnan(found.cure):
        return "This run shows no cure."
    if math.isinf(found.cure):
        return "No longer time gap cures it."
    far = " That is far outside the time gap that was driven, so test it first." if found.cure_is_far else ""
    return f"Try a time gap above {found.cure:.2f} s.{far}"


def _overview(result: Assessment, heading: str, is_drawn: bool) -> Iterator[str]:
    recording = result._recording
    if is_drawn:
        size = 5.2, plots.swings_height(len(recording.names))
        yield as_img(result.plot_swings, (1, 2), size, "The swings in speed along the platoon")
    yield tag(heading, "The recording")
    extent, *facts = (line.strip() for line in str(recording).splitlines())
    yield tag("p", extent)
    yield _page.definitions(fact.split(": ", 1) for fact in facts)
    if is_drawn:
        yield f'<div class="wide">{as_img(recording.plot, (2, 1), (9, 4.5), "Speeds and gaps over time")}</div>'
    yield tag(heading, "Car by car")
    rows = [_page.row(HEADINGS, "th"), *map(_page.row, result._cells())]
    yield f'<div class="wide"><table>{"".join(rows)}</table></div>'
    yield tag("p", KEY + f" {FAR_KEY}" * any(found.cure_is_far for found in result._findings.values()), "note")


def _follower(result: Assessment, row: int, is_drawn: bool) -> Iterator[str]:
    found = result._findings[row]
    yield f"<section>{tag('h3', f'{result._label(row, 80)}: {found.verdict}')}{tag('p', found.explained())}"
    if found.fit and is_drawn:
        motion, panel = found.fit.plot, ("", *result._panel(row)[1:])

        def draw_motion(axes: Any) -> None:
            motion(axes)
            axes[0].set_title(" ", pad=10)  # the heading names the car, and the legend needs the room

        yield as_img(draw_motion, (2, 1), (4.7, 3.8), f"The recorded and the fitted motion of vehicle {row}")
        yield as_img(lambda ax: plots.verdicts_plot([panel], ax), (1, 1), (4.7, 3.8), f"The gain of vehicle {row}")
    if found.fit:
        yield tag("pre", str(found.fit))
    elif found.used and found.used not in found.reason:
        yield tag("p", found.used)
    yield "</section>"
