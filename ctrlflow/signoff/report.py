"""A check for a reviewer, as one HTML page; and for a program, as JSON or JUnit."""

import json
import math
import re
from collections.abc import Iterator
from functools import partial
from importlib import metadata
from typing import Any
from xml.etree import ElementTree

from .. import _page
from .._display import progress
from .._page import tag
from ..analysis.uncertain.fleet import Fleet, describe
from ..laws.base import Law
from ..plots.style import as_img
from ..traffic.manoeuvres import Limits
from . import figures
from .rows import KINDS, UNJUDGED, Row

CAVEAT = "A pass is evidence about this model, and certifies nothing."
_STYLE = """
.outcome { border-left: .5rem solid #0072b2; background: #d6eaf6; padding: .6rem .9rem }
.outcome.failed { border-color: #b34700; background: #fde3d3 }
.outcome b { display: block; font-size: 1.3rem }
.tests { font-size: 15px }
.tests td { overflow-wrap: anywhere }
.tests td:nth-child(n+2):nth-child(-n+5) { white-space: nowrap }
.tests td:nth-child(6) { font-size: 13px }
.tests .failed { background: #fde3d3 }
.tests .failed td:nth-child(2) { font-weight: 700 }
@media screen and (max-width: 48rem) {
  .tests thead { display: none }
  .tests tr { display: flex; flex-wrap: wrap; border-bottom: 1px solid #ccc; padding: .3rem 0 }
  .tests td { box-sizing: border-box; border: 0; padding: 0 .4rem }
  .tests td:nth-child(1) { flex: 0 0 72%; font-weight: 600 }
  .tests td:nth-child(2) { flex: 0 0 28%; text-align: right }
  .tests td:nth-child(6) { flex: 1 0 90% }
}
@media print {
  .tests, .tests td:nth-child(6) { font-size: 8pt }
  .tests td { padding: .15rem .4rem }
  section img { max-width: 50% }
}
"""
_BASES = (
    "Proved: shown by the exact verdict, or over a box by bounds, or refuted by a vehicle that fails. Searched: the "
    "worst that was found among the vehicles or the manoeuvres that were tried, which may miss a worse one. Simulated: "
    "one run of one known vehicle. A row that could not be judged fails."
)
_NOT_IN_XML = re.compile("[^\t\n\r -\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def facts(law: Law, speed: Any, fleet: Fleet, mixed: bool, limits: Limits, left_out: list[str]) -> dict[str, str]:
    box = ", ".join(
        f"{fleet.family.label(name)} from {low:g} to {high:g}" for name, (low, high) in fleet.bounds.items()
    )
    order = "Each vehicle has its own values, in any order." if mixed else "All vehicles have the same values."
    found = {
        "Law": repr(law),
        "Speeds": f"From {speed[0]:g} to {speed[1]:g} m/s." if isinstance(speed, tuple) else f"{speed:g} m/s.",
        "Uncertain": f"{box}. {order}" if box else "Nothing: every number is taken as exact.",
        "Worst leader": f"Up to {limits.speed:g} m/s, within {limits.accel:g} m/s² up and {limits.brake:g} m/s² down.",
        "Comfort": "After ISO 15622, from 5 to 20 m/s: braking 5 to 3.5 m/s² and acceleration 4 to 2 m/s² over 2 s, "
        "and jerk towards braking 5 to 2.5 m/s³ over 1 s.",
        "Model": "One lane, with no steering, no noise and no limit to a sensor's range. No vehicle reverses. The "
        "verdict and the margins are about small disturbances of steady following. Each run has one follower.",
    }
    if law.saturation is None and law.drivetrain is None:
        found["Model"] += " The law has no saturation, so the vehicle does whatever it asks."
    return found | ({"Left out": f"{'; '.join(left_out)}: the law hears no radio."} if left_out else {})


def record(row: Row) -> dict[str, Any]:
    return {
        name: getattr(row, name) for name in ("test", "value", "limit", "unit", "passed", "worst", "basis", "detail")
    }


def as_html(check: Any) -> str:
    rows, word = check._rows, "Pass" if check.passed else "Fail"
    lines = (_page.row(_cells(row), kind="" if row.passed else "failed") for row in rows)
    heading = _page.row(["test", "outcome", "value", "limit", "basis", "worst at"], "th")
    parts = [
        tag("h1", f"Check of {check._name}"),
        f'<p class="outcome{"" if check.passed else " failed"}">{tag("b", word)}{tag("span", check._headline)}</p>',
        tag("p", f"{CAVEAT} Checked by ctrlflow {metadata.version('ctrlflow')}.", "note"),
        tag("h2", "The design, and what was assumed"),
        _page.definitions(check._facts.items()),
        tag("h2", "Tests"),
        f'<table class="tests"><thead>{heading}</thead><tbody>{"".join(lines)}</tbody></table>',
        tag("p", _BASES, "note"),
        *_sections("Failures", [row for row in rows if not row.passed]),
        *_sections("The closest pass of each kind", _closest(rows)),
    ]
    return _page.page(f"{word}: ctrlflow check of {check._name}", _STYLE, parts)


def _cells(row: Row) -> list[str]:
    return [row.test, row.outcome, row.figure, row.bound, row.basis, describe(row.worst) if row.worst else ""]


def _closest(rows: tuple[Row, ...]) -> list[Row]:
    def room(row: Row) -> float:
        return (row.value - row.limit) / (row.limit or 1) * (1 if row.is_floor else -1)

    kinds = ([row for row in rows if row.passed and row.kind == kind] for kind in KINDS)
    return [min(own, key=room) for own in kinds if own]


def _sections(title: str, rows: list[Row]) -> Iterator[str]:
    yield tag("h2", title) if rows else ""
    with progress(len(rows), "Drawing", "figure") as bar:
        for row in rows:
            finding = f"{row.figure}, against {row.bound}. " if row.basis != UNJUDGED else ""
            where = f" It is worst at {describe(row.worst)}." if row.worst and row.kind != KINDS[0] else ""
            yield f"<section>{tag('h3', f'{row.test}: {row.outcome}')}{tag('p', finding + row.detail + where)}"
            if row.evidence is not None:
                count = figures.panels(row)
                yield as_img(partial(figures.draw, row), (count, 1), (6.2, 3.9 + 0.6 * count), row.test)
            yield "</section>"
            bar.update()


def as_json(check: Any) -> str:
    """JSON has no NaN and no infinity. The first is null, and the second is the text "inf"."""
    rows = [record(row) for row in check._rows]
    for row in rows:
        row["value"] = (
            row["value"] if math.isfinite(row["value"]) else None if math.isnan(row["value"]) else str(row["value"])
        )
    return json.dumps(
        {"passed": check.passed, "summary": check._headline, "design": check._facts, "tests": rows}, indent=2
    )


def as_junit(check: Any) -> str:
    def text(given: object) -> str:
        return _NOT_IN_XML.sub(lambda match: repr(match[0])[1:-1], str(given))

    rows, root = check._rows, ElementTree.Element("testsuites")
    counts = {"tests": len(rows), "failures": sum(not row.passed for row in rows), "errors": 0}
    suite = ElementTree.SubElement(
        root, "testsuite", {"name": text(check._name), **{k: str(n) for k, n in counts.items()}}
    )
    for row in rows:
        case = ElementTree.SubElement(
            suite, "testcase", name=text(row.test), classname=text(f"{check._name}.{row.kind}")
        )
        if not row.passed:
            ElementTree.SubElement(case, "failure", message=text(row.reason), type=row.basis).text = text(row.reason)
        ElementTree.SubElement(case, "system-out").text = text("; ".join(filter(None, _cells(row)[1:])))
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
