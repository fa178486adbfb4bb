"""The ``ctrlflow`` command."""

import argparse
import ast
import contextlib
import dataclasses
import io
import re
import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import ctrlflow as cf

from . import _checks, _page
from ._design_file import call_with_design, read_design
from ._display import STAND_INS, progress, shown
from .recordings.batch import Entry, as_json, as_text
from .recordings.files.headers import ROLES, SINGLE
from .recordings.files.options import Refusal
from .recordings.next_test import profile, shared
from .recordings.reading import CALL, readers

_KEYWORDS = (
    "columns", "units", "vehicles", "vehicle_length", "max_dropout", "encoding", "decimal", "sheet", "run", "window",
    "time_step",
)  # fmt: skip
_QUOTED = "File: ", "Run: ", "Date: ", "Settings: "  # notes in the file's own words


def demo(arguments: argparse.Namespace) -> int:
    """Yamamoto and Sakaguchi's ring of 20, with and without their washout control."""
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    designs = {
        "uncontrolled": ("Drivers alone", cf.OVM()),
        "washout": ("With washout control (alpha = -8, beta = 4)", cf.OVM(control=cf.Washout(alpha=-8, beta=4))),
    }
    print("20 cars on a ring of 300 m.")
    for name, (title, law) in designs.items():
        car = law.linearize(gap=15)
        string, ring = cf.string_stability(car), cf.ring_stability(car, 20)
        print(f"\n== {title}\n{string}\n{ring}", flush=True)
        run = cf.simulate_ring(law, 20, length=300, duration=300)
        slowest, fastest = run.speed[:, -1].min(), run.speed[:, -1].max()
        outcome = "a jam has formed" if slowest < fastest / 2 else "no jam"
        print(f"After 300 s, speeds run from {slowest:.2f} to {fastest:.2f} m/s: {outcome}.")
        figures = {"gain": string.plot, "poles": ring.plot, "speeds": run.plot, "spacetime": run.plot_spacetime}
        for kind, draw in figures.items():
            figure, path = draw().figure, Path(f"{name}_{kind}.png")
            figure.suptitle(title)
            figure.savefig(path, dpi=130)
            plt.close(figure)
            print(f"Wrote {path}")
    return 0


def assess(arguments: argparse.Namespace) -> int:
    """Judge each follower in each run of each file. One that can't be read doesn't stop the others."""
    from .recordings.report import as_html

    for flag, path in (("--report", arguments.report), ("--next-test", arguments.next_test)):
        _check_output(flag, path, arguments)
    entries, unread = _assess_all(arguments)
    if not entries:
        return 1
    if arguments.report:
        arguments.report.write_text(as_html(entries, unread, cf.__version__), encoding="utf-8", errors="replace")
        print(f"Wrote {arguments.report}", file=sys.stderr)
    plans = [plan for entry in entries for plan in entry.result._plans()]
    if arguments.next_test and plans:
        leader = profile(shared(plans))
        rows = (f"{time:.1f},{speed:.3f}\n" for time, speed in zip(leader.time, leader.speed[0]))
        arguments.next_test.write_text("".join(["time (s),speed (m/s)\n", *rows]), encoding="utf-8")
        print(f"Wrote {arguments.next_test}: {shared(plans)}", file=sys.stderr)
    elif arguments.next_test:
        print(f"Every follower has its verdict, so {arguments.next_test} was not written.", file=sys.stderr)
    print(as_json(entries) if arguments.json else as_text(entries))
    if plans and not (arguments.json or arguments.next_test):
        print("\nTo save the leader's speeds for the next test, add --next-test OUT.csv.")
    return int(bool(unread))


def _check_output(flag: str, path: Path | None, arguments: argparse.Namespace) -> None:
    if path is None:
        return
    _page.require_writable(flag, path)
    inputs = [inner for file in map(Path, arguments.file) for inner in (file.iterdir() if file.is_dir() else [file])]
    logs = [file for file in inputs if file.exists() and (file.suffix != ".html" or str(file) in arguments.file)]
    if path.exists() and any(map(path.samefile, logs)):
        raise ValueError(f"{flag} {path} would overwrite the recording. Pass another name.")
    if flag == "--next-test" and arguments.report and path.resolve() == arguments.report.resolve():
        raise ValueError(f"--report and --next-test both name {path}. Pass two names.")


def _assess_all(arguments: argparse.Namespace) -> tuple[list[Entry], list[str]]:
    """What was assessed, and why the rest was not."""
    keywords = {name: getattr(arguments, name) for name in _KEYWORDS}
    keywords |= {"columns": _columns(arguments.columns), "units": dict(arguments.units)}
    sources = [arguments.file] if arguments.file_a_car else [[file] for file in arguments.file]
    names = [", ".join(Path(file).absolute().name for file in files) for files in sources]
    if len(set(names)) < len(names):
        names = [", ".join(files) for files in sources]
    entries, unread = [], []

    @contextlib.contextmanager
    def carrying_on(files: list[str]) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError) as error:
            unread.append(_message(error, files))
            _say(unread[-1])

    with progress(len(sources), "Assessing", "recording") as bar:
        for name, files in zip(names, sources):
            runs = {}
            with carrying_on(files):
                runs = readers(files if len(files) > 1 else files[0], keywords, every=True)
            bar.total += len(runs) - 1
            for run, read in runs.items():
                with carrying_on(files):
                    entries.append(Entry(name, run, _assess_one(read(), name, arguments.driver)))
                bar.update()
    return entries, unread


def _assess_one(recording: cf.Trajectories, name: str, driver: str | None) -> cf.Assessment:
    notes = tuple(note if note.startswith(_QUOTED) else _with_flags(note) for note in recording.notes)
    try:
        return cf.assess(dataclasses.replace(recording, notes=notes), driver=driver)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _columns(pairs: list[tuple[str, str]]) -> dict[str, Any]:
    """A role that is repeated lists each car's column. An empty name leaves one out."""
    columns: dict[str, list[str | None]] = {}
    for role, name in pairs:
        if role in SINGLE and role in columns:
            raise ValueError(f"--columns names the {role} twice. Pass one column for it.")
        columns.setdefault(role, []).append(name or None)
    is_wide = len(columns.get("speed", ())) > 1
    return {
        role: names if len(names) > 1 or (is_wide and role == "gap" and names[0]) else names[0]
        for role, names in columns.items()
    }


def _pair(text: str) -> tuple[str, str]:
    role, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} has no '='. Write it as in speed=km/h or time=t")
    return role, value


def _seconds(text: str) -> float | None:
    return None if text == "-" else float(text)


def _add_assess(commands: Any) -> None:
    about = "say which cars of a recorded platoon amplify disturbances, and what time gap would stop it"
    command = commands.add_parser("assess", help=about, description=about)
    command.set_defaults(command=assess)
    add = command.add_argument
    add("file", nargs="+", metavar="FILE", help="a CSV, .xlsx, .mat or SUMO file, or a folder with a file a car")
    add("--json", action="store_true", help="print a JSON list with an object for each follower")
    add("--report", type=Path, metavar="OUT.html", help="also write one self-contained page")
    add("--next-test", type=Path, metavar="OUT.csv", help="also write the leader's speeds that would settle the rest")
    add("--driver", help="whose driving to judge where the file says, such as ACC or Human")
    add = command.add_argument_group("for what the file leaves open, as in read_recording").add_argument
    pairs = {"type": _pair, "action": "append", "default": []}
    roles = f"{', '.join(ROLES[:-1])} or {ROLES[-1]}, by name or from 0; repeat it for each car, front to back"
    add("--columns", metavar="ROLE=NAME", help=f"the column that holds the {roles}", **pairs)
    add("--units", metavar="ROLE=UNIT", help="the unit of the time, speed, gap and so on; may be repeated", **pairs)
    add("--vehicles", nargs="+", metavar="NAME", help="the vehicles to read, front to back")
    add("--vehicle-length", type=float, metavar="METRES", help="what to take off gaps that come from positions")
    add("--max-dropout", type=float, default=1.0, metavar="SECONDS", help="the longest dropout to bridge (default: 1)")
    add("--encoding", help="such as cp1250")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", help="the workbook's sheet, or the MATLAB variable")
    add("--run", help="the one run to assess (default: all)")
    add("--window", nargs=2, type=_seconds, metavar=("START", "END"), help="the times to keep, in s; - for no limit")
    add("--time-step", type=float, metavar="SECONDS", help="the time between frames or rows, if no column is a time")
    add("--file-a-car", action="store_true", help="the files are the cars of one platoon")


def export(arguments: argparse.Namespace) -> int:
    """Write the controller of a design file's law. Any error has the status 2."""
    try:
        design = read_design(arguments.design)
        if "law" not in design:
            raise ValueError(f"{arguments.design} defines no law. Add a line such as law = cf.ACC(period=0.02).")
        flow = {name: _middle(name, design[name]) for name in ("speed", "gap") if name in design}
        written = cf.export(design["law"], arguments.output, precision=arguments.precision, **flow)
    except (ImportError, OSError, RuntimeError, TypeError, ValueError) as error:
        _say(shown(str(error), 2000))
        return 2
    print(*(f"Wrote {path}" for path in written), sep="\n")
    return 0


def _middle(name: str, given: Any) -> Any:
    if not isinstance(given, tuple | list):
        return given
    if len(given) != 2:
        raise ValueError(f"{name}={given!r:.60} is no range. Give it as a number, or as (low, high).")
    return sum(_checks.number(name, end) for end in given) / 2


def check(arguments: argparse.Namespace) -> int:
    """Check a design file's law. The status is 0 for a pass, 1 for a failure and 2 for an error."""
    from .signoff import report

    try:
        outputs = {"--report": arguments.report, "--junit": arguments.junit}
        for flag, path in outputs.items():
            if path is not None:
                _page.require_writable(flag, path)
        paths = [Path(path).resolve() for path in (arguments.design, *outputs.values()) if path is not None]
        if len(set(paths)) < len(paths):
            raise ValueError("The design, --report and --junit name one file twice. Pass a name for each.")
        with contextlib.redirect_stdout(sys.stderr):  # what the file prints must not spoil the JSON
            found = call_with_design(cf.check, arguments.design)
        if arguments.report:
            found.report(arguments.report)
        if arguments.junit:
            _page.write(arguments.junit, report.as_junit(found))
    except (OSError, TypeError, ValueError) as error:
        _say(shown(str(error), 2000))
        return 2
    print(report.as_json(found) if arguments.json else found)
    return int(not found.passed)


def _add_check(commands: Any) -> None:
    about = "put a design through the verdict, its margins, the scenarios and the worst leader"
    status = "The status is 0 for a pass, 1 for a failure and 2 for an error."
    command = commands.add_parser("check", help=about, description=about, epilog=status)
    command.set_defaults(command=check)
    add = command.add_argument
    defines = "it defines law and speed, and may define the other arguments of ctrlflow.check"
    add("design", metavar="DESIGN.py", help=f"a file that is run as Python, so pass only one that you trust; {defines}")
    add("--report", type=Path, metavar="OUT.html", help="also write one self-contained page")
    add("--json", action="store_true", help="print the table as JSON")
    add("--junit", type=Path, metavar="OUT.xml", help="also write the table as a JUnit file")


def _add_export(commands: Any) -> None:
    about = "write a law's controller as C with its self-test, or as an FMU"
    command = commands.add_parser("export", help=about, description=about)
    command.set_defaults(command=export)
    add = command.add_argument
    defines = "it defines law, and may define speed or gap, as a number or as a range whose middle is taken"
    add("design", metavar="DESIGN.py", help=f"a file that is run as Python, so pass only one that you trust; {defines}")
    add("output", metavar="OUT", help="acc.c writes acc.c, acc.h and acc_test.c; acc.fmu writes an FMU")
    add("--precision", choices=("double", "single"), default="double", help="of the C's numbers (default: double)")


def _flags(name: str, value: Any) -> list[str]:
    """A keyword of `read_recording`, as the command takes it."""
    flag = "--" + name.replace("_", "-")
    if isinstance(value, dict):
        listed = {role: own if isinstance(own, list) else [own] for role, own in value.items()}
        pairs = [f"{role}={'' if item is None else item}" for role, own in listed.items() for item in own]
        return [word for pair in pairs for word in (flag, pair)]
    if isinstance(value, list | tuple):
        return [flag, *("-" if item is None else str(item) for item in value)]
    return [flag, str(value)]


def _for_shell(words: list[str]) -> str:
    """Windows' cmd knows no single quotes. It, PowerShell and Git Bash all take double ones."""
    if sys.platform != "win32":
        return shlex.join(words)

    def quoted(word: str) -> str:
        escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", word).replace('"', '""')
        return word if re.fullmatch(r"[\w.:=/+-]+", word) else f'"{escaped}"'

    return " ".join(map(quoted, words))


def _with_flags(text: str) -> str:
    """``units={'time': 'ms'}`` as ``--units time=ms``, and ``run=`` as ``--run``."""

    def flags(keyword: re.Match[str]) -> str:
        name, value = keyword.groups()
        try:
            return _for_shell(_flags(name, ast.literal_eval(value.replace("...", "'...'")) if value else []))
        except (SyntaxError, ValueError):
            return f"{_flags(name, [])[0]} {value}"

    return re.sub(rf"(?:^|(?<= ))({'|'.join(_KEYWORDS)})=({{.*?}}|\[.*?\]|'.*?'|-?\d[\d.]*\b)?(?!\w)", flags, text)


def _message(error: Exception, files: list[str]) -> str:
    """A refusal's call as a command."""
    text, _, call = str(error).partition(CALL)
    if not (call and isinstance(error, Refusal)):
        return shown(_with_flags(str(error)), 2000)
    flags = [word for name, value in error.keywords.items() for word in _flags(name, value)]
    if len(files) > 1:
        flags.insert(0, "--file-a-car")
    command = _for_shell(["ctrlflow", "assess", *files, *flags])
    return f"{shown(_with_flags(text), 2000)}{CALL} {shown(command, 20_000)}"


def _say(message: str) -> None:
    print(f"ctrlflow: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ctrlflow", description="Stability of vehicles that follow one another.")
    parser.add_argument("--version", action="version", version=f"ctrlflow {cf.__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")
    about = "judge and simulate a ring of 20 with and without washout control, and write PNG figures here"
    commands.add_parser("demo", help=about, description=about).set_defaults(command=demo)
    _add_assess(commands)
    _add_check(commands)
    _add_export(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=STAND_INS)
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say(_message(message, []))  # type: ignore[arg-type]
            return arguments.command(arguments)
    except (OSError, ValueError) as error:
        _say(_message(error, []))
        return 1
    except KeyboardInterrupt:
        return 130
