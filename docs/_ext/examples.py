"""Run the manual's examples, check what they print, and draw their figures.

The pages are plain Markdown, with three conventions:

- The ``python`` blocks of a page run in order, as one script, in an empty folder.
- What a block prints stands in a ``text`` block straight after it. Decimals may differ by 0.2%.
- A link to ``figures/NAME.png`` shows the first figure of the next ``python`` block. That file is committed, for
  readers of the repository. The site draws it afresh, and shows every other figure below its block.

As a Sphinx extension, this warns of an error or a wrong output, and writes only into the build folder.
As a script, it rewrites the outputs and the committed figures of the pages given, or of all of them.
"""

import contextlib
import io
import linecache
import logging
import math
import os
import re
import sys
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).parents[2]
EXAMPLE = re.compile(r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?", re.DOTALL | re.MULTILINE)
FIGURE = re.compile(r"!\[[^]]*\]\(((?:docs/)?figures/[^)]+)\)")
DECIMAL = re.compile(r"(\d+\.\d+(?:e[-+]?\d+)?)")
TOLERANCE = 2e-3


class ExampleError(Exception):
    """A page and its code disagree."""


@dataclass(frozen=True)
class Example:
    """One block after it has run, with the prose that leads up to it."""

    line: int
    prose: str
    code: str
    stated: str
    printed: str
    figures: list[Image.Image]

    @property
    def link(self) -> str | None:
        found = FIGURE.search(self.prose)
        return found[1] if found else None

    @property
    def correct(self) -> bool:
        stated, printed = (DECIMAL.split(" ".join(text.split())) for text in (self.stated, self.printed))
        return stated[::2] == printed[::2] and all(
            math.isclose(float(a), float(b), rel_tol=TOLERANCE) for a, b in zip(stated[1::2], printed[1::2])
        )

    def markdown(self, output: str) -> str:
        return f"{self.prose}```python\n{self.code}```\n" + (f"\n```text\n{output}```\n" if output else "")


def take_figures() -> Iterator[Image.Image]:
    for number in plt.get_fignums():
        png = io.BytesIO()
        plt.figure(number).savefig(png, dpi=100, bbox_inches="tight")
        yield Image.open(png).convert("RGB")


def execute(code: str, name: str, script: dict[str, Any]) -> tuple[str, list[Image.Image]]:
    """What the code prints and draws. A warning counts as an error, since a reader would meet it too."""
    linecache.cache[name] = len(code), None, code.splitlines(keepends=True), name
    logging.disable(logging.INFO)  # the site's theme turns on every library's log
    try:
        with (
            contextlib.redirect_stdout(io.StringIO()) as printed,
            contextlib.redirect_stderr(io.StringIO()),  # progress bars
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("error", UserWarning)
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # some between our dependencies are UserWarnings too
            exec(compile(code, name, "exec"), script)
            figures = list(take_figures())
    except Exception as error:
        raise ExampleError(f"{name} failed:\n{traceback.format_exc()}") from error
    finally:
        plt.close("all")
        logging.disable(logging.NOTSET)
    return "".join(line.rstrip() + "\n" for line in printed.getvalue().splitlines()), figures


def run(text: str, page: str) -> tuple[list[Example], str]:
    """A page's examples, and the prose after the last of them."""
    plt.switch_backend("Agg")
    examples, script, end = [], {"__name__": "__main__"}, 0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), plt.rc_context():
        for block in EXAMPLE.finditer(text):
            line, prose = text.count("\n", 0, block.start()) + 1, text[end : block.start()]
            name = f"{page}, the block at line {line}"
            printed, figures = execute(block["code"], name, script)
            if len(FIGURE.findall(prose)) > min(len(figures), 1):
                raise ExampleError(f"{name} must draw a figure for the link above it, and can have only one link.")
            examples.append(Example(line, prose, block["code"], block["output"] or "", printed, figures))
            end = block.end()
    if FIGURE.search(text[end:]):
        raise ExampleError(f"{page} links to a figure that no block follows.")
    return examples, text[end:]


def check(examples: list[Example], page: str) -> None:
    wrong = [
        f"{page}, the block at line {example.line} prints\n{example.printed}but the page states\n{example.stated}"
        for example in examples
        if not example.correct
    ]
    if wrong:
        raise ExampleError("\n".join(wrong) + "If the code is right, run python docs/_ext/examples.py on the page.")


def illustrate(text: str, page: Path, folder: Path) -> str:
    """The page for the site, with fresh figures that are saved in the folder."""
    examples, rest = run(text, page.name)
    check(examples, page.name)
    folder.mkdir(parents=True, exist_ok=True)
    parts = []
    for example in examples:
        links = []
        for number, figure in enumerate(example.figures):
            path = folder / f"{page.stem}-{example.line}-{number}.png"
            figure.save(path, compress_level=3)
            links.append(Path(os.path.relpath(path, page.parent)).as_posix())
        part = example.markdown(example.stated)
        if example.link:
            part = part.replace(f"({example.link})", f"(<{links.pop(0)}>)")
        parts += [part, *(f"\n![The figure that this code draws](<{link}>)\n" for link in links)]
    return "".join(parts) + rest


def save_small(figure: Image.Image, path: Path) -> None:
    """Save with a palette, and with fewer colours until the file is small."""
    for colours in (128, 64, 32):
        small = figure.quantize(colours, Image.Quantize.FASTOCTREE)
        small.putpalette([255 if level > 250 else level for level in small.getpalette()])  # keep the paper white
        small.save(path, optimize=True)
        if path.stat().st_size < 40_000:
            break


def refresh(page: Path) -> None:
    """Rewrite the outputs that are wrong, and the figures that the page links to."""
    examples, rest = run(page.read_text(encoding="utf-8"), page.name)
    for example in examples:
        if example.link:
            save_small(example.figures[0], page.parent / example.link)
    parts = [example.markdown(example.stated if example.correct else example.printed) for example in examples]
    page.write_text("".join(parts) + rest, encoding="utf-8")


def read_page(app: Any, docname: str, source: list[str]) -> None:
    from sphinx.util.logging import getLogger

    if not EXAMPLE.search(source[0]):
        return
    for path in ROOT.glob("ctrlflow/**/*.py"):
        app.env.note_dependency(path)
    try:
        source[0] = illustrate(source[0], Path(app.env.doc2path(docname)), Path(app.doctreedir) / "figures")
    except ExampleError as error:
        app.env.note_reread()  # or the next build would skip the page, and pass
        getLogger(__name__).warning("%s", error, location=docname)


def setup(app: Any) -> dict[str, bool]:
    app.connect("source-read", read_page)
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    for argument in sys.argv[1:] or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        refresh(Path(argument).resolve())
