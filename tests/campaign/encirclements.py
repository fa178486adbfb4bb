"""Random delayed loops, and their counts of encirclements from poles that are found with no code of ctrlflow's.

    python tests/campaign/encirclements.py [number of loops] [first seed]

A continuous loop's poles come from Chebyshev collocation of its delay equation. A sampled loop's are eigenvalues.
"""

import sys
import warnings

import control as ct
import numpy as np
from loops import in_some_form, spread

import ctrlflow as cf

NODES = 50  # which resolve roots up to about 60 rad of the longest delay


def unstable_roots(den, terms):
    """How many roots of den(s) + Σ num(s)·e^{−s·delay} lie on the right. `den` is monic, and of the highest degree."""
    n, longest = len(den) - 1, max(delay for delay, _ in terms)
    nodes = longest * (np.cos(np.pi * np.arange(NODES) / (NODES - 1)) - 1) / 2
    weights = (-1.0) ** np.arange(NODES) * np.r_[0.5, np.ones(NODES - 2), 0.5]
    slope = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(NODES))
    generator = np.kron(slope - np.diag(slope.sum(1)), np.eye(n))
    generator[:n] = np.pad(np.eye(n, k=1), ((0, 0), (0, n * (NODES - 1))))
    for delay, num in [(0, den[1:]), *terms]:
        share = weights / (nodes + delay + 1e-100)
        generator[n - 1] -= np.kron(share / share.sum(), np.pad(num[::-1], (0, n - len(num))))
    roots = np.linalg.eigvals(generator)
    assert abs(roots[roots.real > 0]).max(initial=0) * longest < 60
    return int((roots.real > 0).sum())


def random_loop(seed):
    """Its kind, the loop, and its closed poles on the right less its open ones."""
    rng = np.random.default_rng(seed)
    kind = ("one delay", "one delay", "two paths", "inner loop", "sampled")[seed % 5]
    poles = [-spread(rng, 0.2, 20) * rng.choice([1, 1, 1, 1, -0.1]) for _ in range(rng.integers(1, 3))]
    poles += [0.0] * rng.integers(4)
    if rng.random() < 0.4:
        pair = spread(rng, 0.3, 3) * (1j - rng.choice([0, 0, 0, 1e-3, 0.2, -0.02]))
        poles += [pair, pair.conjugate()] * (2 if rng.random() < 0.15 else 1)
    zeros = [-spread(rng, 0.03, 1) * rng.choice([1] * 7 + [-3]) for _ in range(max(len(poles) - rng.integers(1, 3), 0))]
    den, num, delay = np.poly(poles).real, np.atleast_1d(np.poly(zeros)), spread(rng, 0.02, 2)
    crossover = spread(rng, 0.1, 5)
    num *= rng.choice([1] * 7 + [-1]) / abs(np.polyval(num, 1j * crossover) / np.polyval(den, 1j * crossover))
    num *= min(1, 20 / (delay * abs(num[0])))
    opened, plant = sum(np.real(poles) > 0), in_some_form(rng, ct.tf(num, den))
    if kind == "sampled":
        period = spread(rng, 0.02, 0.3)
        loop = (cf.delay(min(delay, 12 * period)) * ct.ss(ct.tf(num, den))).sample(period)
        return kind, loop, (abs(ct.feedback(loop).poles()) > 1).sum() - opened
    loop, terms = cf.delay(delay) * plant, [(delay, num)]
    other, share = delay * spread(rng, 0.1, 1), rng.uniform(-0.8, 0.8)
    if kind == "two paths":
        loop, terms = (cf.delay(delay) + share * cf.delay(other)) * plant, [*terms, (other, share * num)]
    if kind == "inner loop":
        loop = cf.delay(delay) * ct.feedback(cf.DelaySystem(plant), share * cf.delay(other))
        terms.append((other, share * num))
        opened = unstable_roots(den, terms[1:])
    return kind, loop, unstable_roots(den, terms) - opened


def judge(seed):
    """The loop's kind, the right count, and ctrlflow's or else why it gives none."""
    kind, loop, wanted = random_loop(seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", ".*just right of the axis")  # which comes with a count
        response = cf.nyquist_response(loop, warn_nyquist=False)
    return kind, int(wanted), str(caught[0].message) if caught else response.count


if __name__ == "__main__":
    number, first = (*map(int, sys.argv[1:]), *(1000, 0)[len(sys.argv) - 1 :])
    results = {seed: judge(seed) for seed in range(first, first + number)}
    for seed, (kind, wanted, found) in results.items():
        if found != wanted:
            print(f"seed {seed}, {kind}: {wanted} is right, but got {found}")
    print(f"{sum(wanted == found for _, wanted, found in results.values())} of {number} agree")
    print("counts, and how often:", *np.unique([wanted for _, wanted, _ in results.values()], return_counts=True))
