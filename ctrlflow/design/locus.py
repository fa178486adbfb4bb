"""How a follower's poles move as one parameter varies."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, linear_sum_assignment

from .. import _checks
from .._checks import Array
from .._display import Result, progress
from .._subject import UNKNOWN, Subject, shared, subject_of
from ..analysis.many.family import INVALID, Family
from ..analysis.neighbours import Neighbours, read_laws
from ..analysis.vehicles import read_system
from ..laws.base import Law
from ..linear import roots
from ..linear.poles import Poles
from ..linear.realisation import Realisation

MAX_VALUES = 10_000
_LISTED = 8  # crossings that are printed
_HALVINGS = 7  # of a step in which it isn't clear which root went where


@dataclass(frozen=True, repr=False, eq=False)
class RootLocus(Result):
    """The answer of `root_locus`.

    Attributes
    ----------
    values : ndarray
        The parameter's.
    poles : ndarray
        As ``[value, branch]``, in 1/s, or in z where there is a period. A delay gives endlessly many branches, and
        these are the ones that come near the right. While a branch is far to the left, as most are when the delay
        is short, it is −inf, or 0 in z.
    stable : ndarray of bool
        At each value, whether every pole decays.
    crossings : tuple of (float, float)
        Each value at which a branch crosses the axis, or the unit circle, with its frequency there in rad/s.

    Examples
    --------
    >>> import numpy as np, ctrlflow as cf
    >>> cf.root_locus(cf.RelativeSpeed(time_constant=1), "delay", np.linspace(0, 2, 41))
    The poles for 41 values of delay (s), from 0 to 2. The follower settles at 32 of them.
      At 1.570796 a branch crosses the axis at 1 rad/s, and becomes unstable.
    """

    values: Array
    poles: Array
    stable: Array
    crossings: tuple[tuple[float, float], ...]
    _outward: tuple[bool, ...]
    _places: tuple[complex, ...]  # of the crossings
    _paths: Array  # the poles with every step between the values
    _label: str
    _is_sampled: bool
    _subject: Subject = UNKNOWN

    def __str__(self) -> str:
        edge = "unit circle" if self._is_sampled else "axis"
        lines = [
            f"The poles for {len(self.values)} values of {self._label}, from {self.values[0]:.6g} to "
            f"{self.values[-1]:.6g}. The follower settles at {self.stable.sum()} of them."
        ]
        for (value, omega), outward in list(zip(self.crossings, self._outward))[:_LISTED]:
            turns = "unstable" if outward else "stable"
            lines.append(f"At {value:.7g} a branch crosses the {edge} at {omega:.4g} rad/s, and becomes {turns}.")
        if len(self.crossings) > _LISTED:
            lines.append(f"… and {len(self.crossings) - _LISTED} more crossings.")
        return "\n  ".join(lines)

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the branches, with their starts, their ends and their crossings marked."""
        from ..plots.locus import locus_plot

        marks = [(place, value) for place, (value, _) in zip(self._places, self.crossings)]
        return locus_plot(self._paths, self.values, marks, self._label, self._is_sampled, self._subject, ax)


def root_locus(
    law: Any,
    name: str,
    values: ArrayLike,
    *,
    gap: float | None = None,
    speed: float | None = None,
    ahead: Sequence[Any] | None = None,
    behind: Sequence[Any] | None = None,
) -> RootLocus:
    """Follow each pole of one follower, behind a steady leader, as a parameter varies. Delays are exact.

    Parameters
    ----------
    law : Law or function
        As in `stability_map`. A function returns a law, or a closed loop as a linear system.
    name : str
        The parameter, which may be the delay itself, ``gap`` or ``speed``.
    values : array_like
        In rising or falling order. Steps are halved wherever branches come close. A branch that crosses and comes
        back between two values may be missed.
    gap, speed : float, optional
        The operating point, in m or m/s.
    ahead, behind : list of Law, optional
        As in `margins`. The poles are then those of all the vehicles in the loop.

    Returns
    -------
    RootLocus

    Examples
    --------
    >>> import numpy as np, ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.24, speed_gain=0.8, time_gap=1.5, delay=0.6)
    >>> locus = cf.root_locus(law, "speed_gain", np.linspace(0, 3, 31))
    >>> [round(value, 3) for value, omega in locus.crossings]
    [2.195]
    """
    family, given = Family.read(law, [name], gap, speed), _checks.vector("values", values)
    if not 2 <= len(given) <= MAX_VALUES:
        raise ValueError(f"values holds {len(given)} numbers. Pass from 2 to {MAX_VALUES:,}.")
    _checks.increasing("values", given if given[1] > given[0] else given[::-1])
    others = read_laws("ahead", ahead), read_laws("behind", behind)

    @cache
    def spectrum(value: float) -> _Spectrum:
        try:
            return _Spectrum(_closed_loop(*family.design({name: value}), *others))
        except INVALID as error:
            raise ValueError(f"There are no poles at {name}={value:g}. {error}") from None

    steps, is_sampled = [float(given[0])], bool(spectrum(given[0]).period)
    with progress(len(given) - 1, "Root locus", "value") as bar:
        for start, end in pairwise(given.tolist()):
            steps += _steps(spectrum, start, end, _HALVINGS)
            bar.update()
    if any(bool(spectrum(value).period) != is_sampled for value in steps):
        raise ValueError("Some designs are sampled and others aren't, so their poles share no plane. Pass one kind.")
    paths = _branches([spectrum(value) for value in steps])
    found = _crossings(spectrum, steps, paths)
    poles = paths[np.isin(steps, given)]
    ends = (family.design({name: value}) for value in given[[0, -1]])
    return RootLocus(
        values=given,
        poles=np.where(np.isnan(poles), 0 if is_sampled else -math.inf, poles),
        stable=np.array([spectrum(value).stable for value in given]),
        crossings=tuple((value, spectrum(value).frequency(place)) for value, place, _ in found),
        _outward=tuple(outward for *_, outward in found),
        _places=tuple(place for _, place, _ in found),
        _paths=paths,
        _label=family.label(name),
        _is_sampled=is_sampled,
        _subject=shared([subject_of(design, **point) for design, point in ends]).among(*others),
    )


def _closed_loop(design: Any, point: dict[str, float], ahead: Sequence[Law], behind: Sequence[Law]) -> Realisation:
    if isinstance(design, Law):
        return Neighbours.of(design, point, ahead, behind).closed_loop()
    if ahead or behind:
        raise TypeError("ahead= and behind= are for a law, but the function returns none. Leave them out.")
    return read_system(design, "The function's result").system


class _Spectrum:
    """Poles, most unstable first. The first `shown` earn a branch, and the rest let one be followed to the left."""

    def __init__(self, system: Realisation):
        self.system, self.period = system, system.period
        if len(system.delays):
            self.poles = roots.rightmost_roots(system, system.nstates + 12)
        else:
            self.poles = np.linalg.eigvals(system.a).astype(complex)
        self.poles = self.poles[np.argsort(-self.excess(self.poles), kind="stable")]
        excess = self.excess(self.poles)
        self.shown = len(excess)
        if len(system.delays) and len(excess) > system.nstates + 1:
            self.shown = int((excess >= min(excess[system.nstates + 1], 0) - 1e-9).sum())

    @property
    def stable(self) -> bool:
        return Poles(self.system, roots.to_s_plane(self.poles, self.period)).settles

    def excess(self, poles: Array) -> Array:
        return abs(poles) - 1 if self.period else poles.real

    def frequency(self, pole: complex) -> float:
        return float(abs(np.angle(pole)) / self.period if self.period else abs(pole.imag))


def _pairs(before: Array, after: Array) -> tuple[Array, Array, Array]:
    """Which root went where, and how far. A root that left the view has no partner."""
    apart = abs(before[:, None] - after)
    sizes = np.minimum(abs(before)[:, None], abs(after)) + np.median(abs(np.append(before, [1, *after])))
    rows, columns = linear_sum_assignment(np.minimum(apart / sizes, 1) ** 2)
    near = apart[rows, columns] < sizes[rows, columns]
    return rows[near], columns[near], apart[rows, columns][near]


def _steps(spectrum: Callable[[float], _Spectrum], start: float, end: float, halvings: int) -> list[float]:
    """The values after `start`, up to `end`, in steps over which no root moves far towards another."""
    before, after = spectrum(start), spectrum(end)
    rows, columns, moved = _pairs(before.poles, after.poles)
    apart = abs(before.poles[:, None] - before.poles)
    room = np.where(apart > 1e-7 * abs(before.poles), apart, np.inf).min(1, initial=np.inf)
    matters = (rows < before.shown) | (columns < after.shown)
    is_clear = (moved < 0.4 * room[rows])[matters].all() and (rows < before.shown).sum() == before.shown
    if not halvings or (is_clear and (columns < after.shown).sum() == after.shown):
        return [end]
    middle = (start + end) / 2
    return _steps(spectrum, start, middle, halvings - 1) + _steps(spectrum, middle, end, halvings - 1)


def _branches(spectra: list[_Spectrum]) -> Array:
    """As ``[step, branch]``, with NaN where a branch is out of view."""
    numbers, count = [np.arange(len(spectra[0].poles))], len(spectra[0].poles)
    for before, after in pairwise(spectra):
        rows, columns, _ = _pairs(before.poles, after.poles)
        own = np.full(len(after.poles), -1)
        own[columns] = numbers[-1][rows]
        own[own < 0] = count + np.arange(len(own) - len(columns))
        numbers.append(own)
        count += len(own) - len(columns)
    kept = np.unique(np.concatenate([own[: spectrum.shown] for own, spectrum in zip(numbers, spectra)]))
    paths = np.full((len(spectra), len(kept)), np.nan, complex)
    for row, own, spectrum in zip(paths, numbers, spectra):
        row[np.searchsorted(kept, own[np.isin(own, kept)])] = spectrum.poles[np.isin(own, kept)]
    return paths


def _crossings(spectrum: Callable[[float], _Spectrum], steps: list[float], paths: Array) -> list[Any]:
    """The value, the place and the direction of each. Of a pair of branches, the upper stands for both."""
    excess, found = spectrum(steps[0]).excess(paths), []
    sides = np.where(abs(excess) > 1e-11 * (1 + abs(paths)), np.sign(excess), 0)
    for path, side in zip(paths.T, sides.T):
        clear = np.flatnonzero(side)
        for first, last in pairwise(clear.tolist()):
            if side[first] == side[last] or (path[first] + path[last]).imag < 0:
                continue

            def root(value: float, first: int = first, last: int = last, path: Array = path) -> complex:
                share = (value - steps[first]) / (steps[last] - steps[first])
                poles = spectrum(value).poles
                return complex(poles[abs(poles - path[first] - share * (path[last] - path[first])).argmin()])

            value = brentq(lambda x, root=root: spectrum(x).excess(np.array(root(x))), steps[first], steps[last])
            found.append((float(value), root(value), bool(side[last] > 0)))
    return sorted(found, key=lambda crossing: crossing[0] * np.sign(steps[-1] - steps[0]))
