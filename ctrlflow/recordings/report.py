"""An assessment as one HTML page that needs no other file, and as JSON."""

import base64
import json
import math
from html import escape

from .._display import progress
from ..plots import recordings as plots
from .assessment import HEADINGS, KEY, Assessment

MAX_SECTIONS = 50
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a;
  background: white; overflow-wrap: break-word }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .3rem .6rem; border-bottom: 1px solid #ccc; white-space: nowrap }
img { max-width: 100%; height: auto }
section { border-top: 1px solid #999; margin-top: 2rem; break-inside: avoid }
pre, .wide { overflow-x: auto }
pre { font-size: 13px; background: #f4f4f4; padding: .6rem }
.amplifies { background: #fde3d3; font-weight: 600 }
.damps { background: #d6eaf6 }
.note { color: #555; font-size: 14px }
"""
_RULES = (
    "A car amplifies where its measured gain is clearly above 1, or a good fit's surely is. It damps only where the "
    "fit, its uncertainty and the measurement agree, and the vehicle ahead stirred the frequencies that matter. A "
    "verdict holds for the speeds and manoeuvres of this recording. A cure is the boundary of the fitted law: leave "
    "a margin, and test it."
)


def as_json(result: Assessment) -> str:
    """JSON has no NaN or infinity, so both are null."""
    rows = [
        {key: None if isinstance(value, float) and not math.isfinite(value) else value for key, value in row.items()}
        for row in result._records()
    ]
    return json.dumps(rows, indent=2, allow_nan=False)


def _image(png: bytes, description: str) -> str:
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def as_html(result: Assessment, title: str) -> str:
    rows = "".join(
        f'<tr class="{verdict}">{"".join(f"<td>{escape(cell)}</td>" for cell in cells)}</tr>\n'
        for verdict, cells in zip(result.verdicts.values(), result._cells())
    )
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}: ctrlflow assessment</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(title)}</h1>\n<p>{escape(result._summary())}</p>",
        f'<div class="wide"><table>\n<tr>{"".join(f"<th>{name}</th>" for name in HEADINGS)}</tr>\n{rows}</table></div>',
        f'<p class="note">{escape(KEY)} {escape(_RULES)}</p>',
        f"<h2>The recording</h2>\n<pre>{escape(str(result._recording))}</pre>",
        _image(plots.as_png(result._recording.plot, 2, (10, 5)), "Speeds and gaps over time"),
    ]
    with progress(len(result.verdicts), "Drawing", "car") as bar:
        for count, (row, found) in enumerate(result._findings.items()):
            name = f"{row}: {result._recording.names[row]}"
            parts.append(f"<section>\n<h2>{escape(name)}: {found.verdict}</h2>\n<p>{escape(found.reason)}</p>")
            if found.fit and count < MAX_SECTIONS:
                png = plots.follower_png(found.fit.plot, result._panel(row))
                parts.append(_image(png, f"The recorded and the fitted motion and gain of vehicle {row}"))
            if found.fit:
                parts.append(f"<pre>{escape(str(found.fit))}</pre>")
            parts.append("</section>")
            bar.update()
    return "\n".join([*parts, "</body>\n</html>\n"])
