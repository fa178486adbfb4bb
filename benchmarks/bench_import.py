import subprocess
import sys

from harness import Row, duration


def import_time(module):
    script = f"import time; start = time.perf_counter(); import {module}; print(time.perf_counter() - start)"
    return float(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout)


def bench_import():
    ours, theirs = map(min, zip(*((import_time("ctrlflow"), import_time("control")) for _ in range(7))))
    detail = f"{duration(ours)} against {duration(theirs)}"
    yield Row("`import ctrlflow`", "`import control`", ours / theirs, 1.2, detail, at_most=True)
