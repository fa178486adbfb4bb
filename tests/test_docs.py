"""The README's example, the manual's links, and the extension with which the site's build runs its examples."""

import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

spec = importlib.util.spec_from_file_location("examples", ROOT / "docs/_ext/examples.py")
examples = importlib.util.module_from_spec(spec)
spec.loader.exec_module(examples)

DRAW = "import matplotlib.pyplot as plt\nplt.figure().add_subplot()\n"


def block(code, output=None):
    return f"```python\n{code}```\n" + (f"\n```text\n{output}\n```\n" if output else "")


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def links(page):
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)) if not link.startswith("http")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_readme_prints_what_it_states():
    found, _ = examples.run(PAGES[0].read_text(encoding="utf-8"), "README.md")
    examples.check(found, "README.md")
    assert found[0].stated and found[0].link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in links(page):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.is_file(), link
        assert not anchor or anchor in anchors(target), link


def test_committed_figures_are_used_and_small():
    linked = {page.parent / link for page in PAGES for link in links(page)}
    for figure in (ROOT / "docs/figures").iterdir():
        assert figure in linked
        assert figure.stat().st_size < 50_000, figure


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (block("1 / 0\n"), "ZeroDivisionError"),
        (block("import warnings\nwarnings.warn('careful')\n"), "careful"),
        (block("print('Not stable')\n", "Stable"), "prints\nNot stable"),
        (block("print(1.01)\n", "1.00"), "prints\n1.01"),
        (block("print(-0.5)\n", "0.5"), "prints\n-0.5"),
        (block("print(1001)\n", "1000"), "prints\n1001"),
        (block("print('unstated')\n"), "prints\nunstated"),
        (block("pass\n", "never printed"), "states\nnever printed"),
        ("![](figures/a.png)\n" + block("pass\n"), "must draw a figure"),
        (block(DRAW) + "![](figures/a.png)\n", "no block follows"),
    ],
)
def test_a_page_that_disagrees_with_its_code_is_refused(text, complaint, tmp_path):
    with pytest.raises(examples.ExampleError, match=complaint):
        examples.illustrate(text, tmp_path / "page.md", tmp_path / "build")


def test_blocks_share_their_names_and_last_digits_may_differ(tmp_path):
    text = block("x = 1.23456\n") + "\nThen\n\n" + block("print('gain', x)\n", "gain  1.2346") + "\nThe end.\n"
    assert examples.illustrate(text, tmp_path / "page.md", tmp_path / "build") == text


def test_refreshing_rewrites_outputs_and_linked_figures(tmp_path):
    (tmp_path / "figures").mkdir()
    page, start = tmp_path / "page.md", "![A figure](figures/a.png)\n\n"
    page.write_text(start + block(DRAW + "print(2)\n", "1"))
    examples.refresh(page)
    assert page.read_text() == start + block(DRAW + "print(2)\n", "2")
    with Image.open(tmp_path / "figures/a.png") as figure:
        assert figure.mode == "P"


def test_the_site_draws_afresh_outside_the_sources_and_fails_on_a_wrong_output(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    (source / "conf.py").write_text(
        f"import sys\nsys.path.insert(0, {str(ROOT / 'docs/_ext')!r})\nextensions = ['myst_parser', 'examples']\n"
    )
    (source / "index.md").write_text(
        "# Good\n\n![A figure](figures/a.png)\n\n" + block(2 * DRAW + "open('log', 'w')\n")
    )
    (source / "wrong.md").write_text("---\norphan: true\n---\n# Wrong\n\n" + block("print(2)\n", "1"))
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "--keep-going", source, site]
    build = subprocess.run(command, capture_output=True, text=True, cwd=source)
    assert build.returncode == 1
    assert build.stderr.count("WARNING") == 1 and "but the page states" in build.stderr
    assert len(list(site.glob("_images/*.png"))) == 2
    assert {path.name for path in source.iterdir()} == {"conf.py", "index.md", "wrong.md"}
