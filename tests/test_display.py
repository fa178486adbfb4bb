"""Results print in any encoding, and progress suits where it goes."""

import ast
import contextlib
import io
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from cases import BRAKER, PLOEG

import ctrlflow as cf
from ctrlflow import _display, _progress


def printed(value, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="")
    with contextlib.redirect_stdout(stream):
        print(value, [value], flush=True)
    return stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "ascii"])
def test_results_print_in_any_encoding(encoding):
    assert "(pi/period)" in printed(cf.string_stability([PLOEG.replace(period=0.1)] * 2, leader=cf.OVM()), encoding)
    assert ("6 m/s² " if encoding == "cp1252" else "6 m/s^2 ") in printed(
        cf.brake_test(BRAKER, 1, speed=30, brake=6), encoding
    )


def test_only_what_the_encoding_lacks_is_replaced():
    class Odd(_display.Result):
        def __str__(self):
            return "ω ≤ π − 1, 30°, Škoda, Győr, 車"

    assert printed(Odd(), "utf-8").startswith("ω ≤ π − 1, 30°, Škoda, Győr, 車")
    assert printed(Odd(), "cp1252").startswith("omega <= pi - 1, 30°, Škoda, Gyor, \\u8eca")


def test_an_errors_message_fits_windows_usual_code_page():
    """It passes through nothing of ours on its way to ``print(error)``."""
    for path in Path(cf.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Raise):
                text = ast.unparse(node)
                assert text.encode("cp1252", "replace").decode("cp1252") == text, path


def test_a_warning_is_readable_in_any_encoding(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(io.BytesIO(), "ascii"))
    with pytest.warns(UserWarning, match="^up to pi$"):
        _display.warn_user("up to π")


def test_a_day_of_work_writes_a_few_plain_lines_to_a_file(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(_progress, "time", clock)
    now = 0
    with _display.progress(8640, "Outer") as outer:
        for _ in range(8640):
            with _display.progress(2, "Inner") as inner:
                now += 10
                inner.update()
            outer.update()
    lines = capsys.readouterr().err.split("\n")[:-1]
    assert 3 <= len(lines) <= 8 and all(line.isprintable() for line in lines)
    assert lines[-1].startswith("Outer: 47% after 40960 s")


@pytest.mark.parametrize("home", ["terminal", "ipykernel.iostream"])
def test_a_terminal_and_a_notebook_get_a_bar(home, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"__module__": home, "isatty": lambda self: home == "terminal"})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_display, "PROGRESS_AFTER", 0)
    with _display.progress(2, "Work") as bar:
        bar.update()
    assert "\rWork:   0%|" in stream.getvalue()
