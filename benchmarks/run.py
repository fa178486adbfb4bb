"""Run the benchmarks, check each answer against its peer's, and print the ratios as a Markdown table.

python benchmarks/run.py [part of a name ...]
"""

import importlib
import inspect
import os
import sys
from pathlib import Path

# One thread on both sides, so that a ratio doesn't depend on the number of cores.
os.environ["OPENBLAS_NUM_THREADS"] = "1"


def benchmarks():
    for path in sorted(Path(__file__).parent.glob("bench_*.py")):
        module = importlib.import_module(path.stem)
        for name, function in vars(module).items():
            if name.startswith("bench_") and inspect.isfunction(function):
                yield f"{path.stem}.{name}", function


def main(wanted):
    from ctrlflow.simulation.solver.tiers import TIERS

    TIERS.compile_from_now_on()  # bench_first_run times the start, in processes of its own
    print("| Work | Peer | Ratio | Target | Detail |\n|---|---|---|---|---|")
    short = 0
    for name, function in benchmarks():
        if not wanted or any(part in name for part in wanted):
            for row in function():
                short += not row.met
                target = f"{'≤' if row.at_most else '≥'} {row.target:g}×{'' if row.met else ' (missed)'}"
                ratio = f"{row.ratio:,.0f}" if row.ratio >= 100 else f"{row.ratio:.3g}"
                print(f"| {row.work} | {row.peer} | {ratio}× | {target} | {row.detail} |", flush=True)
    return int(short > 0)


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
