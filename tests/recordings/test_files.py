"""A file as people save it reads the same as a clean one, or is refused with the cause."""

import datetime
import gzip
import io
import re
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import ctrlflow as cf
from ctrlflow.recordings.files import delimited, source, tracks

HEADER = ["time", "leader_speed", "follower_speed", "gap", "driver"]
ROWS = [[k / 10, 20 + k / 8, 19.5 + k / 8, 998.25 + k / 2, "ACC"] for k in range(12)]
CLEAN = "\n".join(",".join(map(str, row)) for row in [HEADER, *ROWS]) + "\n"


def check(found):
    numbers = np.array([row[:4] for row in ROWS]).T
    assert_allclose([found.time, *found.speed, found.gap[1]], numbers, atol=1e-9)
    assert set(found.drivers[1]) == {"ACC"}


def european(text):
    return text.replace(",", ";").replace(".", ",")


def clock(form, start="2024-02-01 23:59:59.5"):
    def stamp(found):
        return (datetime.datetime.fromisoformat(start) + datetime.timedelta(seconds=float(found[0]))).strftime(form)

    return re.sub(r"(?m)^[\d.]+", stamp, CLEAN)


SAVED = {
    "tabs and decimal commas": european(CLEAN).replace(";", "\t"),
    "thousands points": european(CLEAN).replace(";100", ";1.00"),
    "thousands spaces": european(CLEAN).replace(";100", ";1\u202f00"),
    "thousands commas": re.sub(r",100([\d.]+)", r',"1,00\1"', CLEAN),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "aligned by spaces": "# " + CLEAN.replace(",", "   "),
    "units row": CLEAN.replace("driver\n", "driver\n[s],m/s,m/s,m,\n"),
    "trailing separators": CLEAN.replace("ACC\n", "ACC,\n") + ",,,,,\n\n",
    "comments": CLEAN.replace("\n0.5,", "\n# lap, two\n0.5,"),
    "a note with a line break": CLEAN.replace("\n", ",\n")
    .replace("r,\n", "r,note\n")
    .replace("C,\n", 'C,"a,\nb"\n', 1),
    "a switch": CLEAN.replace("ACC", "TRUE").replace("driver", "ACC active"),
    "clock past midnight": clock("%H:%M:%S.%f"),
    "twelve-hour clock": clock("%m/%d/%Y %I:%M:%S.%f %p"),
    "day first": clock("%d.%m.%Y %H:%M:%S.%f"),
    "ISO": clock("%Y-%m-%dT%H:%M:%S.%f+02:00"),
    "clock with a decimal comma": european(clock("%H:%M:%S.%f", "2024-02-01 09:00:00")),
    "minutes and seconds": clock("%M:%S.%f", "2024-02-01 09:07:59.7"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", SAVED)
def test_reads_the_same(read, name):
    check(read(SAVED[name]))


@given(
    separator=st.sampled_from([",", ";", "\t", "|", ", "]),
    comma=st.booleans(),
    quote=st.sampled_from(["", '"']),
    case=st.sampled_from([str.upper, str.title, str.swapcase, str]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    title=st.sampled_from([[], ["Speed over time, Köln; run 3", ""], ["sep=;"]]),
    blanks=st.lists(st.integers(0, 12), max_size=3),
    order=st.permutations(range(5)),
)
def test_any_mixture_of_habits(tmp_path_factory, separator, comma, quote, case, end, encoding, title, blanks, **rest):
    mark = "," if comma and (quote or "," not in separator) else "."
    rows = [[quote + case(str(row[i])).replace(".", mark) + quote for i in rest["order"]] for row in [HEADER, *ROWS]]
    lines = [separator.join(row) for row in rows]
    for at in blanks:
        lines.insert(at, separator * (at % 5))
    path = tmp_path_factory.mktemp("habits") / "log.csv"
    path.write_bytes(end.join(title + lines).encode(encoding))
    check(cf.read_recording(path))


@given(st.integers(0, len(CLEAN) - 1), st.sampled_from([*',;"\n\r\0#-e: ', "", "\xff"]), st.integers(0, 2))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, at, junk, cut):
    path = tmp_path_factory.mktemp("damage") / "log.csv"
    path.write_bytes((CLEAN[:at] + junk + CLEAN[at + cut :]).encode("latin-1"))
    try:
        found = cf.read_recording(path)
    except ValueError as error:
        assert str(error).startswith(str(path)) and str(error).endswith(".")
    else:
        assert (np.diff(found.time) > 0).all()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_workbooks(read):
    check(read(workbook(notes=[["dry road"]], data=[["Run 3"], [], HEADER, *ROWS[:4], [], *ROWS[4:]])))
    start = datetime.datetime(2024, 2, 1, 9)
    for kind in (lambda x: x, lambda x: x.time(), lambda x: x - start):
        rows = [[kind(start + datetime.timedelta(seconds=row[0])), *row[1:]] for row in ROWS]
        check(read(workbook(data=[HEADER, *rows])))
    both = workbook(one=[HEADER, *ROWS[:5]], two=[HEADER, *ROWS])
    with pytest.raises(ValueError, match="Pick one with sheet="):
        read(both)
    check(read(both, sheet="two"))
    with pytest.raises(ValueError, match=r"Row 6, column 'time'.*backwards"):
        read(workbook(data=[["Run 3"], [], HEADER, ROWS[0], ROWS[2], [0, *ROWS[1][1:]]]))
    with pytest.raises(ValueError, match="damaged workbook"):
        read(both[:2000])


REFUSED = {
    r"Row 8, column 'time': '0.2' runs backwards.*Sort": "\n" + CLEAN.replace("\n0.5,", "\n0.2,"),
    r"Row 7, column 'time'.*repeats the time of row 6": CLEAN.replace("\n0.5,", "\n0.4,"),
    r"Row 3 has 6 fields.*decimal comma": CLEAN.replace("20.125", "20,125", 1),
    r"Row 3 has 4 fields": CLEAN.replace("20.125,", "", 1),
    r"Row 2 has 6 fields": CLEAN.replace("ACC\n", "ACC,7\n"),
    r"Row 3, column 'leader_speed': '#DIV/0!' is not a number": CLEAN.replace("20.125", "#DIV/0!"),
    r"Row 3, column 'leader_speed'.*not finite": CLEAN.replace("20.125", "inf"),
    r"Row 3, column 'leader_speed'.*over 150 m/s": CLEAN.replace("20.125", "-999"),
    r"Row 3, column 'time'.*where the time should be": CLEAN.replace("\n0.1,", "\n,"),
    r"Row 3 opens a quotation mark": CLEAN.replace("20.125", '"20.125', 1),
    r"Row 2, column 'speed': '1,250' is ambiguous.*decimal=": "time\tspeed\n0\t1,250\n1\t2,500\n",
    r"Row 2, column 'time'.*hours and minutes": "time,speed\n10:15,3\n10:16,4\n",
    r"Both column 'gap' .at 3. and column 'Gap'": CLEAN.replace("driver", "Gap"),
    r"unit 'furlongs' of column 'gap \(furlongs\)'": CLEAN.replace("gap", "gap (furlongs)"),
    r"unit 's' of column 'gap \(s\)'": CLEAN.replace("gap", "gap (s)"),
    r"100 apart.*'ms'": "time,speed\n0,3\n100,4\n200,4\n",
    r"no rows of data": CLEAN.split("\n")[0],
    r"is empty": "",
    r"None of its first 200 rows": bytes(range(1, 256)) * 9,
    r"old or password-protected": b"\xd0\xcf\x11\xe0" + bytes(99),
    r"encoding is unknown.*encoding=": CLEAN.replace("ACC", "водитель").encode("cp1251"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_is_refused_with_the_place_and_the_remedy(read, message):
    with pytest.raises(ValueError, match=message):
        read(REFUSED[message])


def test_the_remedies_work(read):
    assert read("time\tspeed\n0\t1,250\n1\t2,500\n", decimal=",").speed.tolist() == [[1.25, 2.5]]
    assert read("time,speed\n10:15,3\n10:16,4\n", units={"time": "s"}).time.tolist() == [0, 1]
    assert read(CLEAN.replace("ACC", "водитель").encode("cp1251"), encoding="cp1251").drivers[1, 0] == "водитель"
    check(read(CLEAN.replace("gap", "gap (lidar)"), units={"gap": "m"}))


def test_what_is_guessed_or_dropped_is_said(read):
    with pytest.warns(UserWarning, match="read as cp1252"):
        assert read(CLEAN.replace("ACC", "Jürgen").encode("cp1252")).drivers[1, 0] == "Jürgen"
    with pytest.warns(UserWarning, match="Row 13, the file's last, is cut short"):
        assert len(read(CLEAN[:-9]).time) == 11


def test_sizes_past_the_limits_are_refused(read, tmp_path, monkeypatch):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(source.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 500 MB"):
        cf.read_recording(path)
    with pytest.raises(ValueError, match=f"limit of {tracks.MAX_VEHICLES:,} vehicles"):
        read("time,speed1,speed999999999\n0,1,1\n1,1,1\n")
    monkeypatch.setattr(source, "MAX_BYTES", 20_000)
    for packed in (gzip.compress(CLEAN.encode() * 999), workbook(data=[HEADER, *ROWS * 40])):
        assert len(packed) < 20_000
        with pytest.raises(ValueError, match="more than the limit"):
            read(packed)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"columns": {"sped": "a"}}, "Did you mean 'speed'"),
        ({"columns": ["a"]}, "not a dict"),
        ({"columns": {"time": -1}}, "not a column's name"),
        ({"units": {"speed": "m"}}, "m/s, km/h, mph"),
        ({"vehicles": "leader"}, "Pass a list"),
        ({"max_dropout": -1}, "at least 0"),
        ({"decimal": ";"}, "no decimal mark"),
        ({"encoding": "klingon"}, "is unknown"),
    ],
)
def test_bad_keywords(read, keywords, message):
    with pytest.raises((TypeError, ValueError), match=message):
        read(CLEAN, **keywords)


def test_readers_and_compilers_load_only_when_used():
    code = """
import sys, control
heavy = {"numba", "openpyxl", "defusedxml", "pandas"} - set(sys.modules)  # an old Pillow loads defusedxml itself
import ctrlflow
print(sorted(heavy & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "[]"


@pytest.mark.filterwarnings("ignore:.*implausible")
@pytest.mark.parametrize("separator", [",", ";"])
def test_a_file_that_is_parsed_in_pieces_reads_the_same(read, monkeypatch, separator):
    rows = [[k / 10, 20 + (k > 99) / 4, 19, "" if k < 60 else 30, "ACC" if k > 70 else ""] for k in range(200)]
    rows[120][2], rows[150][4] = "\u22121", '"two\nlines"'
    text = "".join(separator.join(map(str, row)) + "\n" for row in [HEADER, *rows])
    whole = read(text).to_pandas()
    monkeypatch.setattr(delimited, "_PIECE", 40)
    assert read(text).to_pandas().equals(whole) and whole.speed.min() == -1
