"""Check verdicts on random rational followers against exact arithmetic.

    python benchmarks/campaign.py [followers] [processes]

Each seed gives a one-parameter family. Its stability boundary is found exactly, and followers are drawn on
both sides of it, most of them between 1e-11 and 1e-6 away. The exit status is 1 on any false "stable", marginal or not.
"""

import os
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import control as ct
import exact
import numpy as np
from tqdm import tqdm

import ctrlflow as cf

NEAR, FAR = 14, 6  # followers of each family


def stable_polynomial(rng, order, decades):
    roots = []
    while len(roots) < order:
        size, damping = 10 ** rng.uniform(-decades, decades), 10 ** rng.uniform(-3, 0)
        pair = size * (-damping + np.array([1j, -1j]) * np.sqrt(1 - damping**2))
        roots += list(pair) if order - len(roots) > 1 and rng.random() < 0.6 else [-size]
    return np.poly(roots).real


def continuous(rng):
    """G(0) = 1, and t moves both polynomials from a chain of lags to a resonant system with zeros."""
    order, decades = rng.integers(2, 8), rng.uniform(0.2, 2)
    calm, wild = np.poly(-(10 ** rng.uniform(-decades, decades, order))), stable_polynomial(rng, order, decades)
    zeros = np.append(rng.normal(size=order) * wild[:-1] * (np.arange(order) >= rng.integers(0, order)), 0)

    def family(t):
        den = (1 - t) * calm + t * wild
        return ct.tf(np.append(t * zeros[:-1], den[-1]), den)

    return family


def notched(rng):
    """A lag, and a narrow resonance that a pair of zeros nearly hides."""
    omega, damping, lag = 10 ** rng.uniform(-2, 2), 10 ** rng.uniform(-4, -1), 10 ** rng.uniform(-1, 1)
    den, top = np.polymul([lag, 1], [1, 2 * damping * omega, omega**2]), 3 * np.hypot(1, lag * omega)
    return lambda t: ct.tf([1, 2 * damping * omega * top * t, den[-1]], den)


def any_gain(rng):
    """A dense state-space model, with any gain at zero frequency."""
    order = rng.integers(1, 5)
    a = rng.normal(size=(order, order))
    a -= (np.linalg.eigvals(a).real.max() + 10 ** rng.uniform(-2, 0)) * np.eye(order)
    system = ct.ss(a, rng.normal(size=(order, 1)), rng.normal(size=(1, order)), rng.normal() * (rng.random() < 0.3))
    scale = 2 / ct.linfnorm(system)[0]
    return lambda t: system * (scale * t)


def discrete(rng):
    """Coefficients on a binary grid, so that G(1) = 1 exactly."""
    order = rng.integers(1, 5)
    calm = np.poly(rng.uniform(0, 0.8, order))
    wild = np.poly(np.exp(np.roots(stable_polynomial(rng, order, 0.4)))).real
    zeros = rng.normal(size=order)

    def family(t):
        den, num = (np.round(p * 2.0**46) / 2.0**46 for p in ((1 - t) * calm + t * wild, t * zeros))
        num[-1] = den.sum() - num[:-1].sum()
        return ct.tf(num, den, 0.1)

    return family


def finely_sampled(rng):
    """Transfer functions in z whose poles crowd round 1, so that many must be refused.

    The peak is a resonance: at zero frequency, a gain within rounding of 1 counts as 1 by definition.
    """
    while True:
        den = stable_polynomial(rng, rng.integers(2, 7), 0.5)
        if ct.linfnorm(system := ct.tf(den[-1], den))[0] > 1.05:
            break
    sampled = ct.c2d(system, 10 ** rng.uniform(-2, -0.5)) * (1.9 / ct.linfnorm(system)[0])
    return lambda t: sampled * t


def laws(rng):
    """The models that laws give, along a line through their parameters."""
    alpha, lag, gap = -(10 ** rng.uniform(-0.5, 1)), rng.choice([0, rng.uniform(0.01, 0.5)]), rng.uniform(8, 22)
    beta, speed_gain, gap_gain = rng.uniform(-1, 10), rng.uniform(0, 1.5), rng.uniform(0.02, 1)
    if rng.random() < 0.5:
        return lambda t: cf.OVM(sensitivity=4 - 3.5 * t, control=cf.Washout(alpha, beta * t), lag=lag).linearize(
            gap=gap
        )
    return lambda t: cf.ACC(gap_gain=gap_gain, speed_gain=speed_gain, time_gap=12 * (1 - t), lag=lag / 10).linearize()


def check(seed):
    rng = np.random.default_rng(seed)
    on_ring = seed % 4 == 3
    kind = (continuous, notched, any_gain, discrete, laws, finely_sampled)[seed // 4 % 6]
    truth = exact.ring_of_six_stable if on_ring else exact.string_stable
    while True:
        family = kind(rng)
        low, high = 1e-3, 1 - 1e-3
        if truth(family(low)) and not truth(family(high)):
            break
    for _ in range(42):
        middle = (low + high) / 2
        low, high = (middle, high) if truth(family(middle)) else (low, middle)
    near = low + rng.choice([-1, 1], NEAR) * 10 ** rng.uniform(-11, -6, NEAR)
    places = np.concatenate([near, rng.uniform(0.001, 0.999, FAR)])
    systems = [family(t) for t in places]
    mapped = cf.stability_map(
        lambda i, _: systems[int(i)], {"i": range(len(places)), "_": [0]}, ring=6 if on_ring else None
    )
    cells = (mapped.ring_stable if on_ring else mapped.string_stable)[:, 0]
    tally = Counter({"followers": len(places), "within 1e-6 of the boundary": NEAR, "on a ring": on_ring * len(places)})
    for t, system, cell in zip(places, systems, cells):
        stable = truth(system)
        tally["stable in exact arithmetic"] += stable
        try:
            verdict = cf.ring_stability(system, 6) if on_ring else cf.string_stability(system)
        except ValueError:
            tally[f"refused, {kind.__name__}"] += 1
            tally["map differs from the verdict"] += bool(cell)
            continue
        tally["map differs from the verdict"] += bool(cell != verdict.stable)
        if verdict.stable != stable:
            marginal = getattr(verdict, "marginal", False)
            error = "false unstable" if stable else "marginal, but exactly unstable" if marginal else "false stable"
            tally[error] += 1
            tally[f"{error}, {kind.__name__}"] += 1
            if not stable:
                tqdm.write(f"{error}: seed {seed}, {kind.__name__}, ring={on_ring}, {t - low:+.1e} from the boundary")
    return tally


def main(followers=100_000, processes=None):
    seeds = range(-(-followers // (NEAR + FAR)))
    total = Counter({"false stable": 0, "marginal, but exactly unstable": 0, "false unstable": 0})
    with ProcessPoolExecutor(processes) as pool:
        for tally in tqdm(pool.map(check, seeds, chunksize=5), total=len(seeds), unit="family", mininterval=5):
            total.update(tally)
    for name, count in total.items():
        print(f"{name}: {count:,}")
    return int(total["false stable"] + total["marginal, but exactly unstable"] > 0)


if __name__ == "__main__":
    raise SystemExit(main(*map(int, sys.argv[1:])))
