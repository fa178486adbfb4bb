"""Check random laws, written in ordinary Python, against plain calls of their own methods.

    python tests/campaign/random_laws.py [laws] [processes] [--first 1100]
    python tests/campaign/random_laws.py --seed 17

For each law it compares the values, the gains, a map's cells and a compiled run. A law that keeps to what the manual
allows must also be traced. The exit status is 1 on any difference.
"""

import argparse
import contextlib
import io
import os
import random
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
from tqdm import tqdm

import ctrlflow as cf
from ctrlflow.simulation.solver import compiler
from ctrlflow.wiring import evaluation

# In these, x and y stand for any expression, t for a condition, and i for a whole number from 0 to 2.
# np.where gives an array, which must be of floats, or NumPy refuses the law's own `k += 0.5`.
LEAVES = [
    "gap / 30", "speed / 17", "(lead_speed - speed)", "self.c", "self.kd", "self._derived", "self.half", "GAIN",
    "self.n ** -1", "self.LIMIT", "self.lag", "0.37", "2", "self.scaled(speed / 20)", "self.cached",
]  # fmt: skip
NUMBERS = [
    "({x} + {y})", "({x} - {y})", "({x} * {y})", "({x} / (1 + {y} ** 2))", "abs({x})", "(-{x})", "min({x}, {y})",
    "max({x}, {y}, 0.1)", "max(v for v in ({x}, {y}))", "({x} if {t} else {y})", "({t} * {x})", "({t} + {t})",
    "({t} - 0.5 * {t})", "({t} and {x} or {y})", "float({t})", "math.tanh({x})", "math.sin({x})", "exp(-abs({x}))",
    "math.sqrt(1 + {x} ** 2)", "math.log(2 + abs({x}), 3)", "math.atan2({x}, 1.5)", "math.copysign(0.3, {x} + 0.013)",
    "math.hypot(1, {x})", "(1 + abs({x})) ** 0.7", "np.tanh({x})", "np.clip({x}, -0.4, 1.3)", "np.maximum({x}, {y})",
    "np.where({t}, {x}, 1.0 * {y})", "np.sign({x} + 0.013)", "np.interp({x}, [-1, 0.21, 2.3], [0.5, -0.2, 1])",
    "np.interp({x}, (0.11, 1.1 + abs(self.c)), (self.kd, {y}))", "np.interp({x}, self.knots, self.gains)",
    "self.gains[{i}]", "TABLE[{i}]", "ARRAY[{i}]", "(0.2, 0.9, 0.3)[{i}]", "{{0: 0.1, 1: 0.7, 2: 0.4}}[{i}]",
    "self.gains[-1 - {i}]", "MATRIX[{i}, {i}]", "({i} * self.n // 2)", "({i} ** 2 % 3)", "({i} + 1) ** -1",
    "(math.floor({x} + 0.013) / 4)", "(round({x} + 0.013) / 4)", "(({x} + 0.013) % 0.7)", "helper({x})",
    "helper({x}, scale={y})", "guarded_root({x})", "guarded_ratio({i})", "guarded_table({x})", "self.bent({x})",
    "sum(g * {x} for g in self.gains)", "np.tanh(MATRIX @ np.array([{x}, {y}, 1.0])) @ ARRAY",
    "np.maximum(self.weights @ [{x}, {y}], 0).sum()", "np.polyval(self.gains, np.tanh({x}))",
]  # fmt: skip
UNTRACEABLE = ["special.gammaln(2 + abs({x} + speed))", "halved({x} + speed)", "float(SPLINE(np.tanh({x} + speed)))"]
CONDITIONS = [
    "({x} < {y} + 0.013)", "(gap >= 31.3)", "(speed > 10.7)", "(0.213 < {x} <= 1.413)", "(not {t})", "({t} and {t})",
    "({t} or {t})", "({t} & {t})", "({i} == 1)", "(self.c > 0.93)", "(self.mode == 'on')", "(np.exp({x}) > 1.9)",
]  # fmt: skip
WHOLE = [
    "min(int(abs({x}) + 0.013), 2)", "(int(speed / 6.13) % 3)", "int({t})", "(self.n - 1)",
    "bisect.bisect((12.1, 19.3), speed)",
]  # fmt: skip
STATEMENTS = [
    "if {t}:\n    k += {x}",
    "if {t}:\n    k = {x}\nelif {t}:\n    k *= 0.5\nelse:\n    k -= {y}",
    "for weight in self.gains:\n    k += weight * ({x} > weight + 0.013)",
    "for _ in range(self.n):\n    k = math.tanh(k + {x})",
    "try:\n    k += (0.2, 0.3)[int(speed / 9.1)]\nexcept Exception:\n    k += {x}",
    "try:\n    k += math.log({x} + 0.013)\nexcept ValueError:\n    k -= 1",
]
CONSTRUCTORS = [
    "pass",
    "object.__setattr__(self, 'kd', 0.8 * self.c)",
    "object.__setattr__(self, 'c', min(self.c, 1.1))",
    "object.__setattr__(self, 'c', self.c / 2)",
    "object.__setattr__(self, 'kd', float(special.gamma(1 + abs(self.c))))",
    "object.__setattr__(self, 'gains', (self.c, 0.3, 0.6))",
    "vars(self).update(kd=1.0 if self.c > 1 else 0.2)",
    "if 0.5 < self.c < 1:\n            raise ValueError(f'c={self.c:g} is not allowed')",
]
MODULE = """
import bisect, functools, math
from dataclasses import dataclass, field
from math import exp
import numpy as np
from scipy import interpolate, special
import ctrlflow as cf

GAIN, TABLE, ARRAY = {gain}, [0.4, 1, 0.25], np.array([0.3, -0.6, 1.1])
MATRIX = np.array([[0.5, -1, 0.2], [0.1, 0.9, -0.4], [-0.7, 0.3, 0.6]])
SPLINE = interpolate.CubicSpline([-1, 0, 0.5, 1], [0.2, 0.4, 0.1, 0.7])

def helper(x, scale=GAIN):
    return scale * math.atan(x) if x > -0.513 else min(x, scale)

def guarded_root(x):
    try:
        return math.sqrt(x - 0.513)
    except ValueError:
        return -0.2

def guarded_ratio(i):
    try:
        return 1 / i
    except ZeroDivisionError:
        return 3

def guarded_table(x):
    try:
        return TABLE[int(2 * x + 0.013)]
    except IndexError:
        return 0.8

def halved(x):
    while x > 1.013:
        x /= 2
    return x

@dataclass(frozen=True, kw_only=True)
class Parent(cf.Law):
    def bent(self, x):
        return max(math.tanh(x), 0.1 * x)

@dataclass(frozen=True, kw_only=True)
class Random(Parent):
    c: float = 1.23
    kd: float = 0.6
    n: int = 2
    mode: str = "on"
    gains: tuple = (0.2, 0.5, 0.35)
    knots: tuple = (-0.51, 0.43, 1.71)
    weights: np.ndarray = field(default_factory=lambda: np.array([[0.4, -0.3], [-0.2, 0.8]]))
    LIMIT = 0.45

    def __post_init__(self):
        super().__post_init__()
        {constructor}
        object.__setattr__(self, "_derived", 1 / (1 + self.c**2))

    @property
    def half(self):
        return self.c / 2

    @functools.cached_property
    def cached(self):
        return math.cos(self.c)

    def _times(self, factor, x):
        return factor * self.c * x

    scaled = functools.partialmethod(_times, 0.5)

    def bent(self, x):
        return {parent} + 0.1

    def acceleration(self, gap, speed, lead_speed{state}):
        k = {first}
{statements}
        spring = 0.2 + 0.1 * math.tanh({second})
        return spring * (gap - 2 - 1.5 * speed) + (0.55 + 0.4 * math.tanh(k)) * (lead_speed - speed){use}
"""
FILTER = ", seen=cf.state(lambda self, lead_speed, seen: 2 * math.tanh(lead_speed - seen))", " + 0.1 * (seen - speed)"
CELLS = {"c": [0.3, 0.75, 1.05, 1.9], "speed": [7.9, 15.3, 24.7]}
STEP, STEPS = 0.125, 80


class Writer:
    def __init__(self, seed):
        self.random = random.Random(seed)

    def fill(self, form, depth):
        parts = {"{x}": NUMBERS if depth > 0 else LEAVES, "{t}": CONDITIONS if depth > 0 else CONDITIONS[1:3]}
        parts |= {"{y}": NUMBERS if depth > 1 else LEAVES, "{i}": WHOLE if depth > 0 else WHOLE[3:]}
        for mark, choices in parts.items():
            while mark in form:
                form = form.replace(mark, f"({self.fill(self.random.choice(choices), depth - 1)})", 1)
        return form.replace("{{", "{").replace("}}", "}")

    def source(self):
        """The module's text, and whether its law keeps to what can be traced."""
        choose, is_traceable = self.random.choice, self.random.random() > 0.05
        statements = [self.fill(choose(STATEMENTS), 1) for _ in range(self.random.randint(0, 2))]
        state, use = FILTER if self.random.random() < 0.25 else ("", "")
        text = MODULE.format(
            gain=round(self.random.uniform(0.2, 1), 3),
            constructor=choose(CONSTRUCTORS),
            parent=choose(["super().bent(x)", "Parent.bent(self, x)", "super(Random, self).bent(x)"]),
            first=self.fill(choose(NUMBERS if is_traceable else UNTRACEABLE), 2),
            statements="\n".join(" " * 8 + line for statement in statements for line in statement.splitlines()),
            second=self.fill(choose(NUMBERS), 0),
            state=state,
            use=use,
        )
        return text, is_traceable


def plain(law, point):
    """The command, and the filter's rate if there is one."""
    point = [float(x) for x in point]
    return np.array([law.acceleration(*point), *(2 * np.tanh(point[2] - seen) for seen in point[3:])], float)


def plain_gains(law, point, step=1e-5):
    """Central differences, or None within two steps of a kink or a jump."""
    near, far = (
        [plain(law, point + size * step * np.eye(len(point))[i]) for i in range(len(point))] for size in (1, 2)
    )
    back, further = (
        [plain(law, point - size * step * np.eye(len(point))[i]) for i in range(len(point))] for size in (1, 2)
    )
    here = plain(law, point)
    forward, backward = (
        (4 * np.array(near) - far - 3 * here) / (2 * step),
        (3 * here - 4 * np.array(back) + further) / (2 * step),
    )
    # Of the fourth order: those two share their leading error, which is large where the law is steep.
    central = (8 * np.subtract(near, back) - np.subtract(far, further)) / (12 * step)
    return central.T if np.allclose(forward, backward, rtol=1e-6, atol=1e-7) else None


def plain_cell(law, c, speed, size):
    """Whether the cell is valid, and its peak gain, by a dense grid. None at a kink."""
    try:
        law = law.replace(c=c)
    except ValueError:
        return False, np.nan
    if (gains := plain_gains(law, np.array([2 + 1.5 * speed, speed, speed, speed][:size]))) is None:
        return None
    s, (by_gap, by_speed, by_lead) = 1j * np.geomspace(1e-3, 10, 4000), gains[0, :3]
    heard = by_lead + (0.1 * 2 / (s + 2) if size > 3 else 0)
    return True, max(1, abs((by_gap + heard * s) / (s * s * (law.lag * s + 1) - by_speed * s + by_gap)).max())


def plain_run(law, size):
    """By the classical Runge–Kutta method, behind a leader that brakes from 21.1 m/s at 1 m/s²."""

    def rates(t, x):
        gap, speed, acceleration, *seen = x
        command, *rate = plain(law, [gap, speed, 21.1 - t, *seen])
        return np.array([21.1 - t - speed, acceleration, (command - acceleration) / law.lag, *rate])

    x = np.array([37.7, 20.3, 0.0, 21.1][:size])
    for t in STEP * np.arange(STEPS):
        a = rates(t, x)
        b = rates(t + STEP / 2, x + STEP / 2 * a)
        c = rates(t + STEP / 2, x + STEP / 2 * b)
        x = x + STEP / 6 * (a + 2 * b + 2 * c + rates(t + STEP, x + STEP * c))
    return x[:2]


def differences(law, size, rng):
    """The name of each thing that differs from plain calls."""
    points = rng.uniform([1, 0.5, 0.5, 0.5], [70, 30, 30, 30], (40, 4))[:, :size]
    points[::2, 2] = points[::2, 1] + rng.normal(size=20)
    wanted = np.transpose([plain(law, point) for point in points])
    if not np.allclose(evaluation.outputs(law, list(points.T)), wanted, rtol=1e-11, atol=1e-12):
        yield "values"
    for found, point in zip(np.moveaxis(evaluation.gains(law, list(points[:8].T)), -1, 0), points):
        if (gains := plain_gains(law, point)) is not None and not np.allclose(found, gains, rtol=1e-5, atol=1e-6):
            yield "gains"
    found = cf.stability_map(law, CELLS, peak=True)
    for i, j in np.ndindex(found.valid.shape):
        if cell := plain_cell(law, CELLS["c"][i], CELLS["speed"][j], size):
            is_right = found.valid[i, j] == cell[0] and np.isclose(found.peak[i, j], cell[1], 1e-4, equal_nan=True)
            if not is_right or (cell[1] > 1 + 1e-6 and found.string_stable[i, j]):
                yield "cell"
    start = {"initial_gaps": 37.7, "initial_speeds": 20.3, "step": STEP}
    run = cf.simulate_platoon(law, 1, leader=([0, STEP * STEPS], [21.1, 21.1 - STEP * STEPS]), **start)
    if not np.allclose([run.gap[1, -1], run.speed[1, -1]], plain_run(law, size), rtol=0, atol=1e-8):
        yield "run"


def check(seed):
    """How the law was read, and a line for each failure."""
    text, is_traceable = Writer(seed).source()
    exec(compile(text, f"law{seed}.py", "exec"), names := {"__name__": __name__})
    law = names["Random"](lag=0.3)
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stderr(io.StringIO()):
        warnings.simplefilter("always")
        failures = sorted(set(differences(law, 3 + ("seen=" in text), np.random.default_rng(seed))))
        is_compiled = bool(compiler.law_function(law).address)
    said = [str(warning.message) for warning in caught if "can't be traced" in str(warning.message)]
    if is_traceable and said and "ways through" not in said[0]:
        failures.append(said[0][:120])
    if not is_compiled and len(said) != 1:
        failures.append(f"{len(said)} warnings of the plain route")
    return "traced" if is_compiled and not said else "plain", [f"seed {seed}: {failure}" for failure in failures]


def check_or_report(seed):
    """An error is a failure of that seed, and the others still run."""
    try:
        return check(seed)
    except Exception:
        return "raised", [f"seed {seed}: {traceback.format_exc(-2)}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("laws", type=int, nargs="?", default=2000)
    parser.add_argument("processes", type=int, nargs="?")
    parser.add_argument("--seed", type=int, help="print this law, and check only it")
    parser.add_argument("--first", type=int, default=0, help="leave out the seeds before this one")
    args = parser.parse_args()
    seeds, tally = range(args.first, args.laws) if args.seed is None else [args.seed], Counter()
    if args.seed is not None:
        print(Writer(args.seed).source()[0])
    with ProcessPoolExecutor(args.processes) as pool:
        results = pool.map(check_or_report, seeds, chunksize=5)
        for route, failures in tqdm(results, total=len(seeds), unit="law", mininterval=5):
            tally.update([route, *["wrong"] * bool(failures)])
            for failure in failures:
                tqdm.write(failure)
    print(
        f"{tally['traced']:,} laws were traced, {tally['plain']:,} took the plain route, and {tally['wrong']} differed."
    )
    return int(tally["wrong"] > 0)


if __name__ == "__main__":
    raise SystemExit(main())
