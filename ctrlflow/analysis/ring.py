"""Ring stability: does a wave grow as it goes round a closed road?"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import Result
from .string import judge, read_kinds
from .sweep import Sweep
from .waves import Cell

MAX_VEHICLES = 2_000_000


@dataclass(frozen=True, repr=False, eq=False)
class RingVerdict(Result):
    """The answer of `ring_stability`. It is truthy when stable.

    Attributes
    ----------
    stable : bool
        Whether the growth rate is below zero.
    growth_rate : float
        The largest real part of a pole, in 1/s; ln|z|/period in discrete time.
    poles : ndarray
        Fastest-growing first, in s or in z, without the mode that stands for the sum of the gaps. With
        delays, the rightmost of each wave.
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
    _waves: Array | None  # each pole's wave number, where the vehicles are alike
    _cell: Cell

    def __bool__(self) -> bool:
        return self.stable

    def __str__(self) -> str:
        head = f"A ring of {self._size} is {'stable' if self.stable else 'not stable'}"
        if math.isinf(self.growth_rate):
            return f"{head}: it has no lasting mode."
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

    def _wavenumbers(self) -> Array:
        return self._cell.wavenumbers(self._rates) if self._waves is None else self._waves

    def to_pandas(self) -> Any:
        """One row a pole: ``wavenumber``, ``growth_rate`` in 1/s, ``omega`` in rad/s, and ``pole``."""
        import pandas as pd

        columns = {"growth_rate": self._rates.real, "omega": self._rates.imag, "pole": self.poles}
        return pd.DataFrame({"wavenumber": self._wavenumbers(), **columns})

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the slow poles in the s-plane, coloured by wave number."""
        from ..plots.stability import ring_plot

        return ring_plot(self._rates, self._wavenumbers(), str(self).split(":")[0], ax)


def ring_stability(vehicle: Any, n: int | None = None) -> RingVerdict:
    """Judge whether a wave grows round a ring.

    For like vehicles the poles solve G = e^{2πjk/n}, one wave number k at a time; for a mix, G_1 ⋯ G_n = 1.
    Where G(0) = 1, one root at k = 0 only says that the gaps add up to the ring's length, and is left out.

    Parameters
    ----------
    vehicle : linear system, or list of them
        The map G from the speed ahead to a vehicle's own: continuous, discrete or a `DelaySystem`.
    n : int, optional
        The number of vehicles, up to 2,000,000. Leave it out with a list.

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
    cell = Cell([(response, count * repeats) for response, count in read_kinds(systems, closed=True)])
    rates, waves = cell.spectrum()
    poles = np.exp(rates.real * cell.period + 1j * (rates.imag * cell.period)) if cell.period else rates
    growth = float(rates[0].real) if rates.size else -math.inf
    alike = len(cell.kinds) == 1
    worst = 0 if not rates.size else int(waves[0] if alike else cell.wavenumbers(rates[:1])[0])
    return RingVerdict(growth < 0, growth, poles, worst, size, rates, waves if alike else None, cell)


def max_ring_size(vehicle: Any) -> int | float:
    """The size up to which every ring of this vehicle is stable.

    A pole crosses the axis only where ``|G(jω)| = 1``, so the phases of G there split all waves into stable
    and unstable arcs. The answer is one less than the first n for which some 2πk/n is in an unstable arc.

    Parameters
    ----------
    vehicle : linear system
        The map G from the speed ahead to a vehicle's own.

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
    ((response, _),) = read_kinds(vehicle, closed=True)
    cell, sweep = Cell([(response, 1)]), Sweep([(response, 1)])

    def unstable(turns: float) -> bool:
        return bool((cell.roots(np.array([turns])).real >= 0).any())

    if unstable(0.0):
        return 0
    if unstable(0.5):
        return 1
    if judge(sweep):
        return math.inf
    edges = np.array([omega for band in sweep.bands for omega in band if 0 < omega < math.inf])
    phases = abs(np.angle(response.evaluate(edges)[0])) / (2 * math.pi)
    turns = np.unique(np.concatenate([[0, 0.5], phases]))
    first: int | float = math.inf
    for low, high in itertools.pairwise(turns):
        if unstable((low + high) / 2):
            # An arc's ends are on the boundary, which isn't stable.
            first = min(first, _simplest_denominator(low * (1 - 1e-11), high * (1 + 1e-11)))
    return first - 1


def _simplest_denominator(low: float, high: float) -> int:
    """The least n for which some k/n lies strictly between `low` and `high`, by continued fractions."""
    before, now = 1, 0
    while math.floor(low) + 1 >= high:
        whole = math.floor(low)
        before, now = now, whole * now + before
        low, high = 1 / (high - whole), 1 / (low - whole) if low > whole else math.inf
    return (math.floor(low) + 1) * now + before
