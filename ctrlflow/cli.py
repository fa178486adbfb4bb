"""The ``ctrlflow`` command."""

import argparse
import io
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import ctrlflow as cf

from .simulation.trajectories import shown


def demo(arguments: argparse.Namespace) -> None:
    """Yamamoto and Sakaguchi's ring of 20, with and without their washout control."""
    import matplotlib.pyplot as plt

    plt.switch_backend("Agg")
    designs = {
        "uncontrolled": ("Drivers alone", cf.OVM()),
        "washout": ("With washout control (alpha = -8, beta = 4)", cf.OVM(control=cf.Washout(alpha=-8, beta=4))),
    }
    print("20 cars on a ring of 300 m. The first run compiles the simulator, which takes some seconds.")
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


def assess(arguments: argparse.Namespace) -> None:
    """Judge each follower in a file."""
    from .recordings.report import as_html, as_json

    file, page = Path(arguments.file), arguments.report
    if page and (page.is_dir() or not page.parent.is_dir()):
        raise ValueError(f"--report {page} can't be written. Pass a file's name, in a folder that exists.")
    if page and page.exists() and file.exists() and page.samefile(file):
        raise ValueError(f"--report {page} would overwrite the recording. Pass another name, such as report.html.")
    columns: dict[str, Any] = {}
    for role, name in arguments.columns:
        if role in ("time", "vehicle") and role in columns:
            raise ValueError(f"--columns names the {role} twice. Pass one column for it.")
        columns.setdefault(role, []).append(name or None)
    is_wide = len(columns.get("speed", ())) > 1
    recording = cf.read_recording(
        file,
        columns={
            role: names if len(names) > 1 or (is_wide and role == "gap" and names[0]) else names[0]
            for role, names in columns.items()
        },
        units=dict(arguments.units),
        **{name: getattr(arguments, name) for name in ("vehicles", "max_dropout", "encoding", "decimal", "sheet")},
    )
    result = cf.assess(recording, driver=arguments.driver)
    if page:
        page.write_text(as_html(result, file.name), encoding="utf-8", errors="replace")
        print(f"Wrote {page}", file=sys.stderr)
    print(as_json(result) if arguments.json else f"{recording}\n\n{result}")


def _pair(text: str) -> tuple[str, str]:
    role, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} has no '='. Write it as in speed=km/h or time=t")
    return role, value


def _add_assess(commands: Any) -> None:
    about = "say which cars of a recorded platoon amplify disturbances, and what time gap would stop it"
    command = commands.add_parser("assess", help=about, description=about)
    command.set_defaults(run=assess)
    command.add_argument("file", metavar="FILE", help="a CSV, .xlsx or SUMO floating-car file")
    command.add_argument("--json", action="store_true", help="print a JSON list with an object for each follower")
    command.add_argument("--report", type=Path, metavar="OUT.html", help="also write one self-contained page")
    command.add_argument("--driver", help="whose driving to judge where the file says, such as ACC or Human")
    add = command.add_argument_group("for what the file leaves open, as in read_recording").add_argument
    pairs = {"type": _pair, "action": "append", "default": []}
    roles = "time, vehicle, speed, gap, position or driver; repeat it for each car, front to back"
    add("--columns", metavar="ROLE=NAME", help=f"the column that holds the {roles}", **pairs)
    add("--units", metavar="ROLE=UNIT", help="the unit of the time, speed, gap or position; may be repeated", **pairs)
    add("--vehicles", nargs="+", metavar="NAME", help="the vehicles to read, front to back")
    add("--max-dropout", type=float, default=1.0, metavar="SECONDS", help="the longest dropout to bridge (default: 1)")
    add("--encoding", help="such as cp1250")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--sheet", help="the workbook's sheet")


def _as_flags(keyword: re.Match[str]) -> str:
    """``units={'time': 'ms'}`` as ``--units time=ms``."""
    flag = "--" + keyword["name"].replace("_", "-")
    pairs = re.findall(r"'(\w+)': (\[[^\]]*\]|[^,}]+)", keyword["dict"] or "")
    flags = [f"{flag} {role}=" + name.strip(" []'") for role, names in pairs for name in names.split(",")]
    return " ".join(flags) or f"{flag} {keyword['value'] or ''}".strip()


def _say(message: object, *_: Any) -> None:
    """One line on standard error, with the command's flags in place of the library's keywords."""
    names = "columns|units|vehicles|max_dropout|encoding|decimal|sheet"
    text = re.sub(rf"\b(?P<name>{names})=(?:(?P<dict>{{.*?}})|(?P<value>['\[\w-]))?", _as_flags, str(message))
    print(f"ctrlflow: {shown(text, 2000)}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ctrlflow", description="Stability of vehicles that follow one another.")
    parser.add_argument("--version", action="version", version=f"ctrlflow {cf.__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")
    about = "judge and simulate a ring of 20 with and without washout control, and write PNG figures here"
    commands.add_parser("demo", help=about, description=about).set_defaults(run=demo)
    _add_assess(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a car's name may not fit the terminal's encoding
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _say  # type: ignore[assignment]
            arguments.run(arguments)
    except (OSError, ValueError) as error:
        _say(error)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
