"""A report as one HTML page that needs no other file. All that it is given stays text."""

from collections.abc import Iterable
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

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
.warning { border: 2px solid #b34700; padding: .4rem .6rem }
.note { color: #555; font-size: 14px }
@media screen and (max-width: 40rem) {
  dl { display: block }
  dd { margin-bottom: .4rem }
}
@media print {
  body { font-size: 10pt; margin: 0; max-width: none }
  pre { white-space: pre-wrap; font-size: 8pt }
  .note { font-size: 8.5pt }
  .wide table { font-size: 8pt; white-space: normal }
}
"""


def page(title: str, style: str, parts: Iterable[str]) -> str:
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"{tag('title', title)}\n<style>{_STYLE}{style}</style>\n</head>\n<body>",
    ]
    return "\n".join([*head, *parts, "</body>\n</html>\n"])


def require_writable(name: str, path: str | PathLike[str]) -> None:
    if Path(path).is_dir() or not Path(path).parent.is_dir():
        raise ValueError(f"{name} {path} can't be written. Pass a file's name, in a folder that exists.")


def write(path: str | PathLike[str], text: str) -> None:
    require_writable("The file", path)
    Path(path).write_text(text, encoding="utf-8", errors="replace")


def tag(name: str, text: str, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(text)}</{name}>"


def row(cells: Iterable[str], name: str = "td", kind: str = "") -> str:
    return f'<tr class="{kind}">{"".join(tag(name, cell) for cell in cells)}</tr>'


def definitions(pairs: Iterable[Any]) -> str:
    return f"<dl>{''.join(tag('dt', label) + tag('dd', text) for label, text in pairs)}</dl>"
