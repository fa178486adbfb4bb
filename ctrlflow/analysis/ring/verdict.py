"""Ring stability: does a wave grow as it goes round a closed road?"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from ... import _checks
from ..._checks import Array
from ..._display import Result, per_sample
from ..._subject import UNKNOWN, Subject, subject_of
from ...linear import quasi
from ...linear.search import narrowed
from ...wiring.forms import aliases
from .. import variance
from ..string.connected import Endless
from ..string.response import Response
from ..string.sweep import Sweep
from ..string.verdict import ABOUT_PHASES, adjustments, endless_sweep, judge
from ..vehicles import DC_TOLERANCE, Line, read_line
from . import winding
from .waves import Cell, model_size, turns_of_product

if TYPE_CHECKING:
    import pandas as pd

_DENSE_STATES, _DENSE_WORK = 100, 2e7  # a delayed ring past both is solved for its rightmost roots alone
MAX_VEHICLES = 2_000_000


@dataclass(frozen=True, repr=False, eq=False)
class RingVerdict(Result):
    """The answer of `ring_stability`. It is truthy when stable.

    Attributes
    ----------
    stable : bool
        Whether the growth rate is below zero. With lost packets, all else is about the mean, and this also
        needs the variance to stay bounded.
    growth_rate : float
        The largest real part of a pole, in 1/s; ln|z|/period in discrete time, or ln|z| where the period
        is unknown. For a neutral ring that decays quickly it is only an upper bound, and there are no `poles`.
    poles : ndarray
        Fastest-growing first, in s or in z, without the mode that stands for the sum of the gaps. With
        delays, the rightmost of each wave; for a long mix with delays, or long sampled delays, only the first few.
    wavenumber : int
        How many times the worst wave fits round the ring, from 0 to n/2.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> verdict = cf.ring_stability(cf.OVM().linearize(gap=15), 20)
    >>> verdict.stable, verdict.wavenumber, len(verdict.poles)
    (False, 3, 39)
    """

    stable: bool
    growth_rate: float
    poles: Array
    wavenumber: int
    _size: int
    _rates: Array  # the poles in the s-plane
    _wavenumbers: Callable[[], Array]  # of each pole, worked out when asked for
    _notes: tuple[str, ...]
    _has_period: bool
    _subject: Subject = UNKNOWN

    def __bool__(self) -> bool:
        return self.stable

    def __str__(self) -> str:
        text = "\n  ".join([self._finding(), *self._notes])
        return text if self._has_period else per_sample(text)

    def _finding(self) -> str:
        head = f"A ring of {self._size} is {'stable' if self.stable else 'not stable'}"
        if self.growth_rate < 0 and not self.stable:
            return f"{head}: with lost packets every wave decays in the mean, but the variance grows without bound."
        if math.isinf(self.growth_rate):
            return f"{head}: it has no lasting mode."
        if not self._rates.size:
            return f"{head}: every wave decays at {-self.growth_rate:.4g} 1/s or faster."
        wave = f"wave number {self.wavenumber}"
        shape = (
            f"spans {round(self._size / self.wavenumber, 2):,.7g} vehicles" if self.wavenumber else "moves all alike"
        )
        detail = f"  That wave {shape}, and each sees it at {abs(self._rates[0].imag):.4g} rad/s."
        if self.growth_rate == 0:
            return f"{head}: {wave} is on the boundary, and never dies away.\n{detail}"
        rate = abs(self.growth_rate)
        trend = f"every wave decays. The slowest, {wave}, decays" if self.stable else f"{wave} grows"
        change = "halves" if self.stable else "doubles"
        return f"{head}: {trend} at {rate:.4g} 1/s, so it {change} every {math.log(2) / rate:.4g} s.\n{detail}"

    def to_pandas(self) -> pd.DataFrame:
        """One row a pole: ``wavenumber``, ``growth_rate`` in 1/s, ``omega`` in rad/s, and ``pole``."""
        import pandas as pd

        columns = {"growth_rate": self._rates.real, "omega": self._rates.imag, "pole": self.poles}
        return pd.DataFrame({"wavenumber": self._wavenumbers(), **columns})

    def plot(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw the slow poles in the s-plane, coloured by wave number.

        With a `label`, or among other rings on the same `ax`, they have one colour and one marker.
        """
        from ...plots.stability import ring_plot

        return ring_plot(self, ax, label)


def ring_stability(
    vehicle: Any,
    n: int | None = None,
    *,
    gap: float | None = None,
    speed: float | None = None,
    dc_tolerance: float = DC_TOLERANCE,
) -> RingVerdict:
    """Judge whether a wave grows round a ring.

    For like vehicles the poles solve G = e^{2πjk/n}, one wave number k at a time; for a mix, G_1 ⋯ G_n = 1.
    Where G(0) = 1, one root at k = 0 only says that the gaps add up to the ring's length, and is left out.

    Parameters
    ----------
    vehicle : Law or linear system, or list of them from front to back
        A system is the map G from the speed ahead to a vehicle's own: continuous, discrete or a `DelaySystem`.
    n : int, optional
        The number of vehicles, up to 2,000,000. Leave it out with a list.
    gap, speed, dc_tolerance
        As in `string_stability`. `gap` is the mean gap.

    Returns
    -------
    RingVerdict

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.ring_stability(cf.OVM().linearize(gap=15), 20)
    A ring of 20 is not stable: wave number 3 grows at 0.07572 1/s, so it doubles every 9.154 s.
      That wave spans 6.67 vehicles, and each sees it at 0.7026 rad/s.
    """
    systems, repeats = _checks.one_or_many("vehicle", vehicle, n)
    size = len(systems) * repeats
    if size > MAX_VEHICLES:
        raise ValueError(f"n={size} is over the limit of {MAX_VEHICLES:,}. Use string_stability or max_ring_size.")
    line = read_line(systems, gap, speed, dc_tolerance, closed=True, endless=len(systems) == 1)
    _check_reach(line, size)
    kinds = [] if line.by_equations else [(response, count * repeats) for response, count in line.tally()]
    if kinds and _is_long(kinds):
        rates = winding.rightmost(kinds)
        wavenumbers, worst = partial(turns_of_product, kinds, rates), turns_of_product(kinds, rates[:1])
        floor = -math.inf
    else:
        cell = Cell.of_maps(kinds) if kinds else Cell.of_vehicles(line.models_on_ring, repeats)
        rates, waves = cell.spectrum()
        floor = -math.inf if rates.size else cell.floor
        wavenumbers, worst = partial(cell.wavenumbers, rates, waves), cell.wavenumbers(rates[:1], waves[:1])
    poles = np.exp(rates.real * line.period + 1j * (rates.imag * line.period)) if line.period else rates
    growth = float(rates[0].real) if rates.size else floor
    notes, has_period = adjustments([own for own, _ in kinds]), all(own.has_period for own in line.kinds)
    stable = growth < 0 and variance.is_bounded_on_ring(line, repeats)
    if variance.loses_packets(line) and (stable or growth >= 0):
        note = "With lost packets, this is about the mean."
        notes += (f"{note} The variance stays bounded too." if stable else note,)
    if line.has_slow_sensors:
        notes += (ABOUT_PHASES,)
        if stable:
            if not line.has_models:
                raise ValueError(
                    "A sensor has its own period, and its aliases round a ring take a law for each vehicle."
                )
            aliases.require_same_ring(line.models, repeats)
    subject = subject_of(vehicle, gap, speed)
    return RingVerdict(stable, growth, poles, int(worst.sum()), size, rates, wavenumbers, notes, has_period, subject)


def _check_reach(line: Line, size: float) -> None:
    if line.obstacle:
        line.require_models()
        line.require_fit_on_ring(size)


def _is_long(kinds: list[tuple[Response, int]]) -> bool:
    """Whether delays make the cell too large for dense matrices."""
    repeats = math.gcd(*(count for _, count in kinds))
    states = sum(count // repeats * model_size(response.system) for response, count in kinds)
    cores = [response.core for response, _ in kinds]
    is_small = all(len(core.delays) <= quasi.MAX_DELAYS and core.nstates <= 20 and not core.conserved for core in cores)
    is_delayed = any(len(core.delays) for core in cores)
    return is_delayed and is_small and states > _DENSE_STATES and (repeats // 2 + 1) * states**3 > _DENSE_WORK


def max_ring_size(
    vehicle: Any, *, gap: float | None = None, speed: float | None = None, dc_tolerance: float = DC_TOLERANCE
) -> int | float:
    """The size up to which every ring of this vehicle is stable.

    A pole crosses the axis only where ``|G(jω)| = 1``, so the phases of G there split all waves into stable
    and unstable arcs. The answer is one less than the first n for which some 2πk/n is in an unstable arc.

    Parameters
    ----------
    vehicle : Law or linear system
        A system is the map G from the speed ahead to a vehicle's own.
    gap, speed, dc_tolerance
        As in `string_stability`.

    Returns
    -------
    int or float
        ``math.inf`` where every ring is stable, and 0 where even a ring of one isn't.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.max_ring_size(cf.OVM(control=cf.Washout(-8, 3.7)).linearize(gap=15))
    20
    """
    if isinstance(vehicle, list | tuple):
        raise TypeError("vehicle is a list, which is already a ring of one size. Use ring_stability(list).")
    line = read_line([vehicle], gap, speed, dc_tolerance, closed=True, endless=True)
    _check_reach(line, math.inf)
    if variance.loses_packets(line):
        raise ValueError(
            "The vehicle loses packets, and whether the variance stays bounded depends on the size of the ring. Use "
            "ring_stability for each size."
        )
    if line.has_slow_sensors:
        raise ValueError(
            "The vehicle has a sensor with its own period, and whether its aliases matter depends on the size of the "
            "ring. Use ring_stability for each size."
        )
    sweep = endless_sweep(line)
    cell = Cell.of_vehicles(line.models_on_ring, 1) if line.by_equations else Cell.of_maps(line.tally())

    def unstable(turns: float) -> bool:
        return bool((cell.roots(np.array([turns])).real >= 0).any())

    if unstable(0.0):
        return 0
    if unstable(0.5):
        return 1
    if judge(sweep):
        return math.inf
    turns = np.unique(np.concatenate([[0, 0.5], abs(_crossing_phases(sweep)) / (2 * math.pi)]))
    first: int | float = math.inf
    for low, high in itertools.pairwise(turns):
        if unstable((low + high) / 2):
            # An arc's ends are on the boundary, which isn't stable.
            first = min(first, _simplest_denominator(low * (1 - 1e-11), high * (1 + 1e-11)))
    return first - 1


def _crossing_phases(sweep: Sweep) -> Array:
    """The phase of the gain wherever its size is 1; of every root of the recursion, where it has several."""
    gain = sweep.kinds[0][0]
    edges = np.array([omega for band in sweep.bands for omega in band if 0 < omega < math.inf])
    if not isinstance(gain, Endless):
        return np.asarray(np.angle(gain.evaluate(edges)[0]))
    omega, phases = sweep.samples[0], [gain.logarithms(1j * edges)[0][:, 0].imag]
    logarithms = gain.logarithms(1j * omega)[0]
    for rank in range(1, logarithms.shape[1]):
        above = logarithms[:, rank].real > 1e-12
        changes = np.flatnonzero(np.diff(above))

        def size(omega: Array, rank: int = rank) -> Array:
            return gain.logarithms(1j * omega)[0][:, rank].real

        brackets = omega[changes], omega[changes + 1], above[changes]
        edges = narrowed(lambda points: size(points.ravel()).reshape(points.shape), *brackets, rounds=5)
        phases.append(gain.logarithms(1j * edges)[0][:, rank].imag)
    return np.concatenate(phases)


def _simplest_denominator(low: float, high: float) -> int:
    """The least n for which some k/n lies strictly between `low` and `high`, by continued fractions."""
    before, now = 1, 0
    while math.floor(low) + 1 >= high:
        whole = math.floor(low)
        before, now = now, whole * now + before
        low, high = 1 / (high - whole), 1 / (low - whole) if low > whole else math.inf
    return (math.floor(low) + 1) * now + before
