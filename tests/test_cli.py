import base64
import json
import os
import shlex
import subprocess
import sys
from html.parser import HTMLParser
from types import SimpleNamespace

import pytest
from recordings import made_up
from recordings.logs import CALM, LIVELY, drive, noisy, openacc

import ctrlflow as cf
from ctrlflow.cli import main

NAMES = ["lead", "<script>alert(1)</script>", "\x1b[2J$\\frac$ & 車"]


def test_demo(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    _, alone, assisted = capsys.readouterr().out.split("==")
    assert "Not string stable" in alone and "is not stable" in alone and "a jam has formed" in alone
    assert "marginal" in assisted and "A ring of 20 is stable" in assisted and "no jam" in assisted
    assert [path.read_bytes()[:4] for path in tmp_path.iterdir()] == [b"\x89PNG"] * 8


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    path = tmp_path_factory.mktemp("log") / "run &amp; log.csv"
    path.write_text(openacc(noisy(drive([LIVELY, CALM])), NAMES), encoding="utf-8")
    return path


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_assess_prints_the_table_and_writes_a_page(log, tmp_path, capsys):
    assert main(["assess", str(log), "--report", str(tmp_path / "out.html")]) == 0
    out = capsys.readouterr().out
    assert "Amplifies: 1, damps: 1" in out and "would cure it" in out and "\x1b" not in out
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags and NAMES[1] in page.text and log.name in page.text
    pictures = [base64.b64decode(link.removeprefix("data:image/png;base64,")) for link in page.links]
    assert [picture[:4] for picture in pictures] == [b"\x89PNG"] * 6
    answer, details = page.text.split("The recording", 1)
    assert f"1: {NAMES[1]}amplifies" in answer and "車damps" in answer and f"ctrlflow {cf.__version__}" in answer
    assert all(fact in details for fact in ("1/2/2024", "Distance setting = S", "OpenACC's", "Used 400 s"))


def test_assess_json(log, capsys):
    assert main(["assess", str(log), "--json"]) == 0
    rows = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert [(row["name"], row["verdict"]) for row in rows] == [(NAMES[1], "amplifies"), (NAMES[2], "damps")]
    assert rows[0]["cure"] > LIVELY.time_gap and rows[1]["cure"] is None


def test_assess_names_the_flags_that_it_needs(log, tmp_path, capsys):
    path = tmp_path / "odd.csv"
    path.write_text("a,b,c,d,e,f\n" + log.read_text(encoding="utf-8").split("\n", 6)[6])
    assert main(["assess", str(path)]) == 1
    assert "--columns time=t --columns speed=ahead" in capsys.readouterr().err
    flags = [f"--columns={pair}" for pair in ("time=a", "speed=b", "speed=c", "gap=e")]
    assert main(["assess", str(path), "--json", "--units", "speed=m/s", *flags]) == 0
    assert [row["verdict"] for row in json.loads(capsys.readouterr().out)] == ["amplifies"]


def followers(capsys, *words):
    assert main(["assess", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_assess_takes_a_time_step(tmp_path, capsys):
    table, timed, framed = made_up.pair(made_up.platoon(2, seconds=25)), tmp_path / "t.csv", tmp_path / "frames.csv"
    table.to_csv(timed, index=False)
    table.drop(columns="t").to_csv(framed, index_label="frame")
    assert main(["assess", str(framed)]) == 1
    assert "between frames as --time-step" in capsys.readouterr().err
    (found,), (wanted,) = followers(capsys, framed, "--time-step", 0.1), followers(capsys, timed)
    assert found["swing_high"] == pytest.approx(wanted["swing_high"])


def test_all_runs_of_several_files_make_one_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run = made_up.platoon(3, seconds=25)
    made_up.pairs(run, (4, "<b>wet</b>")).to_csv("pairs.csv", index=False)
    made_up.numbered(run, (7, 31, 12)).to_csv("cut.csv", index=False)
    rows = followers(capsys, "pairs.csv", "cut.csv")
    wanted = [("pairs.csv", "4"), ("pairs.csv", "<b>wet</b>"), ("cut.csv", None), ("cut.csv", None)]
    assert [(row["file"], row["run"]) for row in rows] == wanted
    assert all(row["swing_low"] <= 1 <= row["swing_high"] for row in rows)  # each car copies the one ahead
    assert [row["run"] for row in followers(capsys, "pairs.csv", "--run", 4)] == ["4"]
    assert main(["assess", "pairs.csv", "lost.csv", "--report", "out.html", "--next-test", "next.csv"]) == 1
    out, error = capsys.readouterr()
    assert out.count("swing ratio") == 1 and "pairs.csv, run 4" in out and "lost.csv doesn't exist" in error
    page = Page((tmp_path / "out.html").read_text(encoding="utf-8"))
    assert "b" not in page.tags and "run <b>wet</b>" in page.text and "Left out: lost.csv" in page.text
    assert "gaps in metres" in page.text and "--units gap=ft" in page.text
    assert cf.read_recording("next.csv").speed.mean() == pytest.approx(15, abs=0.1)


def test_the_command_that_a_refusal_offers_reads_a_file_a_car(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run = made_up.platoon(2, seconds=25)
    for name, speed, position in zip(("van 2.txt", "van 1.txt"), run.speed, run.position):
        (tmp_path / name).write_text("".join(f"{t} {v} {x}\n" for t, v, x in zip(run.time, speed, position)))
    assert (
        main(["assess", "van 1.txt", "van 2.txt", "--file-a-car", "--vehicle-length", "4.5", "--window", "5", "-"]) == 1
    )
    error = capsys.readouterr().err
    assert main(shlex.split(error[error.index("ctrlflow assess") :])[1:]) == 0
    out = capsys.readouterr().out
    assert "van 2, van 1" in out and "from 5 to 25 s" in out and f"Gaps: {run.gap[0, 50:].min():.4g} to" in out


@pytest.mark.parametrize(("platform", "quoted"), [("linux", "'van 1.txt'"), ("win32", '"van 1.txt"')])
def test_an_offered_command_is_quoted_for_the_shell(platform, quoted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run = made_up.platoon(2, seconds=25)
    for name, speed, position in zip(("van2.txt", "van 1.txt"), run.speed, run.position):
        (tmp_path / name).write_text("".join(f"{t} {v} {x}\n" for t, v, x in zip(run.time, speed, position)))
    monkeypatch.setattr("ctrlflow.cli.sys", SimpleNamespace(platform=platform, stdout=sys.stdout, stderr=sys.stderr))
    assert main(["assess", "van 1.txt", "van2.txt", "--file-a-car"]) == 1
    assert f"ctrlflow assess {quoted} van2.txt --file-a-car" in capsys.readouterr().err


def test_output_to_a_file_in_a_windows_code_page(log, tmp_path):
    with (tmp_path / "out.txt").open("wb") as file:
        command = [sys.executable, "-m", "ctrlflow", "assess", log]
        done = subprocess.run(command, stdout=file, stderr=file, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    out = (tmp_path / "out.txt").read_text("cp1252")
    assert done.returncode == 0 and "Amplifies: 1, damps: 1" in out and "\\u8eca" in out and "%|" not in out


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (None, [], "doesn't exist"),
        ("time,v1,v2\n0,1,1\n2,1,1\n0,5,1\n", [], "Row 4, column 'time'"),
        ("time,speed\n0,1\n1,2\n", [], "no follower"),
        ("\x1b[2J,\x07\n", [], "None of its first"),
        ("time,speed\n", ["--units", "speed=parsec"], "m/s, km/h"),
        ("time,speed\n", ["--report", "bad.csv"], "would overwrite"),
        ("time,speed\n", ["--report", "no/out.html"], "can't be written"),
    ],
)
def test_a_bad_file_gives_one_line(content, flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if content is not None:
        (tmp_path / "bad.csv").write_text(content)
    assert main(["assess", "bad.csv", *flags]) == 1
    out, error = capsys.readouterr()
    assert not out and message in error and error[:-1].isprintable()
