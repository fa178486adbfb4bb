"""Check verdicts on random followers against an oracle that shares no code with ctrlflow.

    python tests/campaign/verdicts.py [cases] [processes]
    python tests/campaign/verdicts.py --connected [cases] [processes]
    python tests/campaign/verdicts.py --stages [cases] [processes]
    python tests/campaign/verdicts.py --margins [cases] [processes]
    python tests/campaign/verdicts.py --seed 17

Each seed gives a one-parameter family. Its boundary is found, and cases are drawn on both sides of it, half of them
between 1e-11 and 1e-6 away. The oracle judges each case afresh. The exit status is 1 on any of `FAILURES`.
"""

import argparse
import os
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import connected
import loops
import numpy as np
import stages
from families import KINDS
from scipy.optimize import brentq
from tqdm import tqdm

import ctrlflow as cf

LOW, HIGH = 1e-3, 1 - 1e-3  # of t
CASES = 20  # of each family
MAPPED = 4  # every fourth case is a map's cell too, which near the boundary costs a second verdict
MARGINAL, NEAR = 1e-9, 1e-6  # how far from the boundary a marginal "stable", and any "unstable", may be wrong
FAILURES = ("false stable", "needless unstable", "false stable cell", "wrong margin", *stages.FAILURES, "crash")
COLUMNS = ("cases", "stable", "mapped", "refused", "marginal", "near unstable", "moved", *FAILURES)
LEGEND = f"""
marginal: unstable, but called marginal within {MARGINAL:g} of the boundary. Its map cell may say stable too.
near unstable: stable, but called unstable within {NEAR:g} of the boundary.
moved: the original is stable by more than {NEAR:g}, but the conversion's own error made it unstable.
wrong plant: plant_stable is wrongly true, or wrongly false beyond {NEAR:g}.
wrong cell: a cell's plant_stable is wrongly true, or the cell alone is needlessly unstable.
missed refusal: a slow sensor's aliases change the answer, but a verdict was given.
"""


def schedule(kinds):
    return [
        (family, draw, on_ring)
        for family, draw, *shares in kinds
        for on_ring, share in zip((False, True), shares)
        for _ in range(share)
    ]


SCHEDULE, CONNECTED, STAGES = schedule(KINDS), schedule(connected.KINDS), schedule(stages.KINDS)


def draw_family(candidate):
    """The first candidate that is stable at just one end, and a boundary of it."""
    while True:
        family = candidate()
        if (family.margin(LOW) > 0) != (family.margin(HIGH) > 0):
            return family, brentq(family.margin, LOW, HIGH, xtol=1e-12, maxiter=500)


def draw_places(rng, boundary, cases):
    exponents = np.append(rng.uniform(-11, -6, cases // 2), rng.uniform(-6, -2, cases // 3))
    near = boundary + rng.choice([-1, 1], len(exponents)) * 10**exponents
    return np.clip(np.append(near, rng.random(cases - len(near))), LOW, HIGH)


def judge(system, ring, **point):
    """ctrlflow's verdict, or None for a refusal."""
    try:
        if not ring:
            return cf.string_stability(system, **point)
        return cf.ring_stability(system) if isinstance(system, list) else cf.ring_stability(system, ring, **point)
    except ValueError:
        return None


def outcomes(family, t, distance, system, cell):
    """The columns in which one case counts."""
    stable, verdict = family.stable(t, system), judge(system, family.ring, **getattr(family, "point", {}))
    called_stable, called_unstable = bool(verdict), verdict is not None and not verdict
    excused = getattr(verdict, "marginal", False) and abs(distance) <= MARGINAL
    suspect = called_unstable and (stable or family.converted) and abs(distance) > NEAR
    clear = suspect and all(family.margin(t + step) > 0 for step in (0, -NEAR, NEAR))  # of any other boundary too
    found = {
        "cases": True,
        "stable": stable,
        "mapped": cell is not None,
        "refused": verdict is None,
        "marginal": not stable and excused,
        "near unstable": stable and called_unstable and not clear,
        "moved": not stable and clear,
        "false stable": not stable and called_stable and not excused,
        "needless unstable": stable and clear,
        "false stable cell": not stable and cell and not excused,
    }
    if hasattr(family, "faults"):
        found |= family.faults(t, verdict, abs(distance) > NEAR)
    return [name for name, counts in found.items() if counts]


def tried(function, *args):
    """Its result, or what it raised, so that one crash doesn't end a long run."""
    try:
        return function(*args)
    except Exception as error:
        return error


def check(seed, cases=CASES, order=SCHEDULE):
    """One family's kind, its tally, and a line for each failure."""
    rng = np.random.default_rng(seed)
    family_type, draw, on_ring = order[seed % len(order)]
    kind = f"{draw.__name__}, {'ring' if on_ring else 'line'}"
    family, boundary = draw_family(lambda: family_type(draw, rng, on_ring))
    places = draw_places(rng, boundary, cases)
    systems = [family.build(t) for t in places]
    step = getattr(family, "mapped", MAPPED)
    cells, tally, failures = tried(family.cells, places[::step], systems[::step]), Counter(), []
    if isinstance(cells, Exception):
        cells, tally, failures = [], Counter(["crash"]), [f"crash: seed {seed} ({kind}), in the map, {cells!r}"]
    cells = dict(zip(places[::step], cells))
    for t, system in zip(places, systems):
        found = tried(outcomes, family, t, t - boundary, system, cells.get(t))
        where = f"seed {seed} ({kind}), t = {t:.17g}, {t - boundary:+.1e} from the boundary"
        if isinstance(found, Exception):
            found, where = ["cases", "crash"], f"{where}, {found!r}"
        tally.update(found)
        failures += [f"{name}: {where}" for name in found if name in FAILURES]
    return kind, tally, failures


def report(results):
    """Print the failures and the tally, and return the exit status."""
    tallies, total = defaultdict(Counter), Counter()
    for kind, tally, failures in results:
        tallies[kind].update(tally)
        total.update(tally)
        for failure in failures:
            tqdm.write(failure)
    print(f"{'':26}", *(f"{name:>7}" for name in COLUMNS), sep="  ")
    for kind, tally in {**tallies, "all": total}.items():
        print(f"{kind:26}", *(f"{tally[name]:{max(7, len(name))},}" for name in COLUMNS), sep="  ")
    print(LEGEND)
    return int(any(total[name] for name in FAILURES))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=int, nargs="?", default=100_000)
    parser.add_argument("processes", type=int, nargs="?")
    parser.add_argument("--seed", type=int, help="run only this family")
    parser.add_argument("--connected", action="store_true", help="draw vehicles that hear several others")
    parser.add_argument("--stages", action="store_true", help="draw drivetrains, states, slow sensors and windows")
    parser.add_argument("--margins", action="store_true", help="check the margins of the loops in loops.py")
    args = parser.parse_args()
    order = STAGES if args.stages else CONNECTED if args.connected else SCHEDULE
    run = loops.check if args.margins else partial(check, order=order)
    if args.seed is not None:
        return report([run(args.seed)])
    seeds = range(args.cases if args.margins else -(-args.cases // CASES))
    with ProcessPoolExecutor(args.processes) as pool:
        return report(tqdm(pool.map(run, seeds, chunksize=5), total=len(seeds), unit="family", mininterval=5))


if __name__ == "__main__":
    raise SystemExit(main())
