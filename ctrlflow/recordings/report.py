"""Assessments as one HTML page that needs no other file. It opens with the answer."""

import base64
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from html import escape
from typing import Any

from .._display import progress
from ..plots import recordings as plots
from .assessment import HEADINGS, KEY, Assessment, summary
from .batch import Entry
from .verdicts import AMPLIFIES, Finding

MAX_DRAWN = 50  # followers
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 60rem; margin: 1.5rem auto; padding: 0 1rem; color: #1a1a1a;
  background: white; overflow-wrap: break-word; print-color-adjust: exact }
h1 { font-size: 1.6rem; margin-bottom: .3rem }
h2, h3 { break-after: avoid }
h2 { border-top: 2px solid #555; padding-top: .8rem; margin-top: 2rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem; border-bottom: 1px solid #ccc }
tr, section, img, dl { break-inside: avoid }
img { max-width: 100%; height: auto; vertical-align: top }
section { border-top: 1px solid #bbb; margin-top: 1.5rem }
dl { display: grid; grid-template-columns: max-content minmax(0, 1fr); gap: .2rem 1rem }
dt { font-weight: 600 }
dd { margin: 0 }
pre { font-size: 13px; background: #f4f4f4; padding: .6rem }
pre, .wide { overflow-x: auto }
.wide table { font-size: 14px; white-space: nowrap }
.wide img { min-width: 34rem }
.answer td:first-child { overflow-wrap: anywhere; min-width: 7rem }
.answer td:nth-child(2), .answer td:nth-child(3) { white-space: nowrap }
.answer tbody th { padding-top: 1rem; overflow-wrap: anywhere }
.amplifies { background: #fde3d3 }
.amplifies td:nth-child(2) { font-weight: 600 }
.damps { background: #d6eaf6 }
.warning { border: 2px solid #b34700; padding: .4rem .6rem }
.note { color: #555; font-size: 14px }
@media screen and (max-width: 40rem) {
  dl { display: block }
  dd { margin-bottom: .4rem }
  .answer thead { display: none }
  .answer tr { display: flex; flex-wrap: wrap; border-bottom: 1px solid #ccc; padding: .3rem 0 }
  .answer td, .answer th { border: 0; padding: 0 .5rem; flex: 1 0 90% }
  .answer td:nth-child(1) { flex: 1 1 0; font-weight: 600 }
  .answer td:nth-child(2) { flex: none }
  .answer td:nth-child(3)::before { content: "swing ratio: " }
}
@media print {
  body { font-size: 10pt; margin: 0; max-width: none }
  pre { white-space: pre-wrap; font-size: 8pt }
  section img { max-width: 49% }
  .note { font-size: 8.5pt }
  .wide table { font-size: 8pt; white-space: normal }
}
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
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}: ctrlflow assessment</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        _tag("h1", title),
        _tag("p", f"{summary([entry.result for entry in entries])} Assessed by ctrlflow {version}."),
        *(_tag("p", text, "warning") for text in [*_warnings(entries), *(f"Left out: {why}" for why in unread)]),
        _answer(entries),
        _tag("p", _SWINGS, "note"),
    ]
    count = 0
    with progress(sum(len(entry.result.verdicts) for entry in entries), "Drawing", "car") as bar:
        for entry in entries:
            parts += [_tag("h2", entry.label)] if len(entries) > 1 else []
            parts += _overview(entry.result, "h3" if len(entries) > 1 else "h2", is_drawn=count < MAX_DRAWN)
            for row in entry.result.verdicts:
                parts += _follower(entry.result, row, is_drawn=count < MAX_DRAWN)
                count += 1
                bar.update()
    undrawn = f" Only the first {MAX_DRAWN} followers are drawn." if count > MAX_DRAWN else ""
    return "\n".join([*parts, _tag("p", _RULES + undrawn, "note"), "</body>\n</html>\n"])


def _tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def _row(cells: Iterable[str], name: str = "td", kind: str = "") -> str:
    return f'<tr class="{kind}">{"".join(_tag(name, cell) for cell in cells)}</tr>'


def _image(draw: Callable[[Any], Any], shape: tuple[int, int], size: tuple[float, float], description: str) -> str:
    data = base64.b64encode(plots.as_png(draw, shape, size)).decode()
    return f'<img alt="{escape(description)}" width="{round(100 * size[0])}" src="data:image/png;base64,{data}">'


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
    heading = _row(["car", "verdict", "swing ratio (95%)", "what to do"], "th")
    lines = ['<table class="answer">', f"<thead>{heading}</thead>", "<tbody>"]
    for entry in entries:
        if len(entries) > 1:
            lines.append(f'<tr><th colspan="4">{escape(entry.label)}</th></tr>')
        for row, found in entry.result._findings.items():
            cells = entry.result._label(row, 80), found.verdict, found.swings.figure(), _advice(found)
            lines.append(_row(cells, kind=found.verdict))
    return "\n".join([*lines, "</tbody>\n</table>"])


def _advice(found: Finding) -> str:
    if found.next_test:
        return f"Record {found.next_test}."
    if found.verdict != AMPLIFIES:
        return "Nothing."
    if math.isnan(found.cure):
        return "This run shows no cure."
    return "No longer time gap cures it." if math.isinf(found.cure) else f"Try a time gap above {found.cure:.2f} s."


def _overview(result: Assessment, heading: str, is_drawn: bool) -> Iterator[str]:
    recording = result._recording
    if is_drawn:
        size = 5.2, plots.swings_height(len(recording.names))
        yield _image(result.plot_swings, (1, 2), size, "The swings in speed along the platoon")
    yield _tag(heading, "The recording")
    extent, *facts = (line.strip() for line in str(recording).splitlines())
    yield _tag("p", extent)
    pairs = (fact.split(": ", 1) for fact in facts)
    yield f"<dl>{''.join(_tag('dt', label) + _tag('dd', text) for label, text in pairs)}</dl>"
    if is_drawn:
        yield f'<div class="wide">{_image(recording.plot, (2, 1), (9, 4.5), "Speeds and gaps over time")}</div>'
    yield _tag(heading, "Car by car")
    rows = [_row(HEADINGS, "th"), *map(_row, result._cells())]
    yield f'<div class="wide"><table>{"".join(rows)}</table></div>'
    yield _tag("p", KEY, "note")


def _follower(result: Assessment, row: int, is_drawn: bool) -> Iterator[str]:
    found = result._findings[row]
    yield f"<section>{_tag('h3', f'{result._label(row, 80)}: {found.verdict}')}{_tag('p', found.explained())}"
    if found.fit and is_drawn:
        motion, panel = found.fit.plot, ("", *result._panel(row)[1:])

        def draw_motion(axes: Any) -> None:
            motion(axes)
            axes[0].set_title(" ", pad=10)  # the heading names the car, and the legend needs the room

        yield _image(draw_motion, (2, 1), (4.7, 3.8), f"The recorded and the fitted motion of vehicle {row}")
        yield _image(lambda ax: plots.verdicts_plot([panel], ax), (1, 1), (4.7, 3.8), f"The gain of vehicle {row}")
    if found.fit:
        yield _tag("pre", str(found.fit))
    elif found.used and found.used not in found.reason:
        yield _tag("p", found.used)
    yield "</section>"
