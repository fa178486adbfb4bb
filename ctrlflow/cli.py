"""The ``ctrlflow`` command."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import ctrlflow as cf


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


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ctrlflow", description="Stability of vehicles that follow one another.")
    parser.add_argument("--version", action="version", version=f"ctrlflow {cf.__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")
    about = "judge and simulate a ring of 20 with and without washout control, and write PNG figures here"
    commands.add_parser("demo", help=about, description=about).set_defaults(run=demo)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        arguments.run(arguments)
    except (OSError, ValueError) as error:
        print(f"ctrlflow: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0
