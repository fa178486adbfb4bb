"""The gaps at which a ring holds a jam, which can be more than those at which one forms by itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import Result, progress, rounded, warn_user
from .._refusals import suppress_ours
from .._subject import UNKNOWN, Subject, subject_of
from ..analysis.many.family import Family, read_bounds
from ..analysis.many.grids import intervals, scan
from ..analysis.many.judgement import NO_EQUILIBRIUM, Request
from ..laws.base import Law, require_law
from ..linear.search import stretches
from ..simulation.schedule import LONGEST_STEP, check_size
from ..simulation.start import ring_start
from ..wiring.uniform.equilibrium import uniform_flow

MAX_VEHICLES = 1000
SCAN = 13  # evenly spaced gaps at which a jam is tried
PRECISION = 3e-4  # of an end, as a share of the bounds' span
_MARKS = 65  # times at which a run is looked at
_GONE = 2e-3  # of the swing that a run starts with
_LASTING = 0.97  # of the swing in the third quarter of a run, which the last quarter must keep


class Jam(NamedTuple):
    """A ring's state, from front to back."""

    gaps: Array
    speeds: Array

    def blocks(self, mean: float) -> Jam | None:
        """One dense block and one free block, with this jam's extremes, in the shares that give this mean gap."""
        n, low, high = len(self.gaps), max(self.gaps.min(), 0), self.gaps.max()
        if not low < mean < high:
            return None
        free = np.clip(n * (mean - low) / (high - low) - np.arange(n), 0, 1)
        return Jam(low + free * (high - low), self.speeds.min() + free * np.ptp(self.speeds))

    def stretched(self, mean: float) -> Jam:
        gaps = (self.gaps + mean - self.gaps.mean()).clip(0)
        return Jam(gaps * mean / gaps.mean(), self.speeds)


class JamSearch:
    """Runs of one ring, and the jams that lasted in them, by mean gap."""

    def __init__(self, law: Law, n: int, duration: float, ran: Callable[[], Any]):
        self.law, self.n, self.marks, self.ran = law, n, np.linspace(0, duration, _MARKS), ran
        self.jams: dict[float, Jam] = {}

    def lasts(self, mean: float) -> bool:
        starts: list[Jam | None] = [self._hard_stop(mean)]
        if self.jams:
            widest = max(self.jams.values(), key=lambda jam: np.ptp(jam.speeds))
            nearest = self.jams[min(self.jams, key=lambda known: abs(known - mean))]
            starts = [widest.blocks(mean) or starts[0], nearest.stretched(mean)]
        jam = next(filter(None, (self._outcome(start) for start in starts if start)), None)
        if jam:
            self.jams[mean] = jam
        self.ran()
        return jam is not None

    def _hard_stop(self, mean: float) -> Jam:
        """Half of the vehicles stand in a queue."""
        packed = np.fmax(np.fmin(uniform_flow(self.law, None, np.zeros(1), {})[0][0], 0.9 * mean), 0.1 * mean)
        queued = np.arange(self.n) >= self.n / 2
        free = (self.n * mean - packed * queued.sum()) / (~queued).sum()
        speed = np.fmax.reduce(flow_speeds(self.law, np.array([mean, free])))
        return Jam(np.where(queued, packed, free), np.where(queued, 0.0, speed))

    def _outcome(self, first: Jam) -> Jam | None:
        from ..simulation import legs  # it loads numba

        laws = [self.law] * self.n
        start, length = ring_start(laws, None, first.gaps, first.speeds)
        record, bursts = legs.launch_ring(laws, start, self.marks, None, reverse=False)
        gone = _GONE * np.ptp(first.speeds)
        try:
            for reached in bursts:
                if np.ptp(record.speed[:, max(int(np.searchsorted(self.marks, reached)) - 1, 0)]) < gone:
                    return None
        except RuntimeError as error:
            error.add_note(f"In a jam of {self.n} vehicles, at a mean gap of {length / self.n:g} m.")
            raise
        earlier, later = np.ptp(record.speed[:, 1:], axis=0).reshape(4, -1).mean(1)[2:]
        if later <= max(gone, _LASTING * earlier):
            return None
        position = record.position[:, -1]
        return Jam(-np.diff(position, prepend=position[-1] + length), record.speed[:, -1].copy())


def flow_speeds(law: Law, gaps: Array) -> Array:
    """NaN where there is no uniform flow."""
    return np.asarray(uniform_flow(law, gaps, None, {})[1])


@dataclass(frozen=True, repr=False, eq=False)
class JamRange(Result):
    """The answer of `jam_range`.

    Attributes
    ----------
    unstable : list of (float, float)
        The mean gaps at which uniform flow breaks up by itself, in m.
    jams : list of (float, float)
        The mean gaps at which a jam lasts once it has formed, in m. They include `unstable`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> found = cf.jam_range(cf.OVM(), 10, (5, 30))
    >>> found.jams[0][0] < found.unstable[0][0]
    True
    """

    unstable: list[tuple[float, float]]
    jams: list[tuple[float, float]]
    _size: int
    _flow: tuple[Array, Array]  # gaps and speeds
    _swings: Array  # rows of a mean gap, and the lowest and the highest speed in its jam
    _subject: Subject = UNKNOWN

    def __str__(self) -> str:
        def listed(spans: list[tuple[float, float]]) -> str:
            """Rounded outwards, so that every gap beyond them is clear."""
            return " and ".join(f"from {rounded(a, -np.inf):g} to {rounded(b, np.inf):g} m" for a, b in spans)

        breaks = f"breaks up at mean gaps {listed(self.unstable)}" if self.unstable else "is stable at all these gaps"
        lasts = f"Once formed, a jam lasts {listed(self.jams)}." if self.jams else "No jam was found that lasts."
        return f"On a ring of {self._size}, uniform flow {breaks}.\n  {lasts}"

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the speed of uniform flow against the mean gap, with the lowest and the highest speed in each jam."""
        from ..plots.waves import jams_plot

        return jams_plot(
            *self._flow, self._swings, self.unstable, self.jams, f"A ring of {self._size}", self._subject, ax
        )


def jam_range(law: Law, n: int, bounds: tuple[float, float], *, duration: float | None = None) -> JamRange:
    """Find the mean gaps at which a ring holds a jam, even where its uniform flow is stable.

    The unstable gaps come from `ring_stability`. The jams come from runs in which no vehicle reverses. At 13 gaps, a
    run starts with one dense block. A jam lasts if the spread of speeds in the last quarter of the run is 97% or more
    of that in the third. Each end is then followed by bisection, to 0.03% of the bounds' span. A jam that exists only
    between two of the 13 gaps, away from any unstable ones, or that needs another kind of start, can be missed.

    Parameters
    ----------
    law : Law
    n : int
        The number of vehicles, from 2 to 1,000.
    bounds : (float, float)
        The mean gaps to search, bumper to bumper, in m.
    duration : float, optional
        Of each run, in s. By default, 80 s for each vehicle, and at least 4,000 s.

    Returns
    -------
    JamRange

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.jam_range(cf.OVM(), 10, (5, 30))
    On a ring of 10, uniform flow breaks up at mean gaps from 10.95 to 19.05 m.
      Once formed, a jam lasts from 10.48 to 19.52 m.
    """
    n, (low, high) = _checks.count("n", n, at_least=2), read_bounds("gap", bounds)
    if n > MAX_VEHICLES:
        raise ValueError(f"n={n} is over the limit of {MAX_VEHICLES:,}. Pass fewer: the ends change little past 100.")
    _checks.number("gap's low bound", low, above=0)
    duration = max(4000.0, 80.0 * n) if duration is None else _checks.number("duration", duration, above=0)
    check_size(n, _MARKS, duration / LONGEST_STEP)
    family, gaps = Family.read(require_law(law), ["gap"], None, None), scan(low, high)
    unstable, unjudged = intervals(family, gaps, Request(n), lambda own: own.valid & ~own.ring_stable, NO_EQUILIBRIUM)
    if unjudged:
        warn_user(unjudged)
    speeds = flow_speeds(law, gaps)
    possible = gaps[np.isfinite(speeds)]
    with progress(SCAN + 2 * (2 + round(-np.log2(SCAN * PRECISION))), "Jams", "gap") as bar:
        search = JamSearch(law, n, duration, bar.update)
        lasting = _survey(search, possible[np.linspace(0, len(possible) - 1, SCAN).astype(int)].tolist(), unstable)
        jams = _ends(search, lasting, PRECISION * (high - low))
    swings = np.array([(mean, jam.speeds.min(), jam.speeds.max()) for mean, jam in sorted(search.jams.items())])
    return JamRange(unstable, jams, n, (gaps, speeds), swings.reshape(-1, 3), subject_of(law))


def _survey(search: JamSearch, means: list[float], unstable: list[tuple[float, float]]) -> dict[float, bool]:
    """Whether a jam lasts at each gap. Where uniform flow is unstable, one is sure to."""
    inside = [mean for mean in means if any(low <= mean <= high for low, high in unstable)]
    for mean in [*(sum(span) / 2 for span in unstable), *inside]:
        with suppress_ours(RuntimeError):  # a follower that is unstable by itself may diverge
            search.lasts(mean)
    known = dict.fromkeys([*inside, *(end for span in unstable for end in span)], True)
    # Outwards from the known jams, so that each run can start from one near by.
    rest = sorted(set(means) - set(known), key=lambda mean: min((abs(mean - x) for x in known), default=0))
    return known | {mean: search.lasts(mean) for mean in rest}


def _ends(search: JamSearch, lasting: dict[float, bool], precision: float) -> list[tuple[float, float]]:
    means = sorted(lasting)
    edges = []
    for before, after in pairwise(means):
        if lasting[before] != lasting[after]:
            inside, outside = (before, after) if lasting[before] else (after, before)
            while abs(inside - outside) > precision:
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if search.lasts(middle) else (inside, middle)
            edges.append(inside)
    return stretches(means[0], np.array(edges), means[-1], np.array([lasting[mean] for mean in means]))
