"""The poles of vehicles that read one another both ways, behind a steady head.

A dense eigenvalue solve can't be trusted here: it calls a stable, asymmetric line of 400 unstable. Like vehicles with
like links share one small problem for each eigenvalue of the links' matrix instead.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import bandwidth, eigvalsh_tridiagonal, matrix_balance
from scipy.sparse import coo_array, csgraph

from ..._checks import Array
from ...linear import algebra, quasi, roots
from ...linear.poles import MAX_DOUBT, ROUNDING, Poles, all_decay
from ...linear.quasi import Quasi
from ...linear.realisation import Realisation
from ...wiring.forms import line
from ...wiring.forms.transfer import Transfer
from ..ring.waves import model_size
from .connected import heard_lateness

MAX_DENSE_STATES, MAX_LIKE_VEHICLES = 1200, 3000


@dataclass(frozen=True, eq=False)
class Modes:
    """Stands for `Poles` as the plant of several vehicles together."""

    slow_poles: Array
    clearance: float
    open_poles: Array
    period: float
    adjustment = 0.0

    @property
    def settles(self) -> bool:
        return all_decay(self.slow_poles, self.period)

    @property
    def non_oscillatory(self) -> bool:
        return self.settles and bool(abs(self.slow_poles[0].imag) <= 1e-6 * abs(self.slow_poles[0]))


def coupled_plants(transfers: Sequence[Transfer], alone: Mapping[Transfer, Poles]) -> list[Any]:
    """For each follower, the plant that it is part of: itself, or all that it both reads and is read by."""
    n, aheads = len(transfers), {own: {tap.ahead for tap, _ in own.heard} for own in alone}
    pairs = np.array([(i, i - k) for i, own in enumerate(transfers) for k in aheads[own] if i >= k], int).reshape(-1, 2)
    labels = csgraph.connected_components(coo_array((np.ones(len(pairs)), pairs.T), (n, n)), connection="strong")[1]
    plants: list[Any] = [alone[own] for own in transfers]
    for label in np.flatnonzero(np.bincount(labels) > 1):
        members = np.flatnonzero(labels == label)
        own = list(dict.fromkeys(plants[i] for i in members))
        clearance = min(plant.clearance for plant in own)
        kinds = {transfers[i] for i in members.tolist()}
        longest = max(max(kind.den.longest_delay, heard_lateness(kind)) for kind in kinds)
        clearance = min(clearance, 0.5 / longest) if longest else clearance
        inside = pairs[(labels[pairs] == label).all(1)]
        found = _by_structure(transfers, members, inside, clearance) or _densely(transfers, members, clearance)
        poles, clearance = found
        modes = Modes(roots.rightmost_first(poles), clearance, np.hstack([p.open_poles for p in own]), own[0].period)
        for i in members:
            plants[i] = modes
    return plants


def _by_structure(
    transfers: Sequence[Transfer], members: Array, pairs: Array, clearance: float
) -> tuple[Array, float] | None:
    """Where the equations are (den·I + link·M)·Z = 0 for a matrix of numbers M, whose eigenvalues are sure."""
    keys = [(transfers[i], transfers[j], i - j) for i, j in pairs.tolist()]
    links, den = {key: Transfer.link(*key) for key in dict.fromkeys(keys)}, transfers[members[0]].den
    link = max(links.values(), key=lambda own: float(own.size(np.ones(1))[0]))
    kinds = dict.fromkeys(transfers[i] for i in members)
    weights = {key: _multiple(-1.0 * own, Quasi(), link) for key, own in links.items()}
    shifts = {own: _multiple(own.den, den, link) for own in kinds}
    is_alike = not np.isnan([*weights.values(), *shifts.values()]).any()
    if len(members) > MAX_LIKE_VEHICLES or not is_alike or any(own.vehicle.conserved for own in kinds):
        return None
    matrix = np.diag([shifts[transfers[i]] for i in members])
    matrix[tuple(np.searchsorted(members, pairs).T)] = [weights[key] for key in keys]
    products = matrix.diagonal(1) * matrix.diagonal(-1)
    if max(bandwidth(matrix)) <= 1 and (products >= 0).all():  # then it is similar to a symmetric matrix
        gains = eigvalsh_tridiagonal(matrix.diagonal(), np.sqrt(products))
    elif np.allclose(matrix, matrix.T, rtol=ROUNDING, atol=0):
        gains = np.linalg.eigvalsh(matrix)
    else:
        return None
    loop = quasi.realise(den, link, transfers[0].period)
    poles, clearance = _closed_poles(loop, gains, clearance)
    # A mode that rounding in its eigenvalue could move onto the axis is taken to be there.
    worst = np.unravel_index(poles.real.argmax(), poles.shape)
    slack = 4 * ROUNDING * abs(matrix).sum(1).max() * np.array([-1, 1])
    if poles[worst].real < 0 <= _closed_poles(loop, gains[worst[0]] + slack, clearance)[0].real.max():
        poles[worst] = 1j * poles[worst].imag
    return poles[np.isfinite(poles)], clearance


def _multiple(total: Quasi, base: Quasi, unit: Quasi) -> float:
    """The number k for which total = base + k·unit, or NaN."""
    parts = total, base, unit
    width = max(part.width for part in parts)
    delays = sorted({round(float(term.delay), 12) for part in parts for term in part.terms})
    table = np.zeros((3, len(delays), width))
    for row, part in zip(table, parts):
        for delay, coefficients in part.terms:
            row[delays.index(round(float(delay), 12)), : len(coefficients)] += coefficients
    first, second, third = table.reshape(3, -1)
    if not third.any():
        return math.nan
    at = abs(third / (abs(first) + abs(second) + abs(third) + 1e-300)).argmax()
    factor = (first[at] - second[at]) / third[at]
    miss, size = abs(first - second - factor * third), abs(first) + abs(second) + abs(factor * third)
    return float(factor) if (miss <= ROUNDING * size).all() else math.nan


def _closed_poles(loop: Realisation, gains: Array, clearance: float) -> tuple[Array, float]:
    """A row of s-plane poles for each gain of negative feedback, and how far left of the axis none is missing."""
    closed = algebra.closed(loop, loop.table, -gains[:, None])
    if not len(loop.delays):
        return roots.to_s_plane(np.linalg.eigvals(closed.a), loop.period), clearance
    roots.refuse_neutral(closed, above=-1e-9)
    clearance = min(clearance, -roots.search_floor(closed))
    return roots.batch_roots(closed, 1, -clearance)[0], clearance


def _densely(transfers: Sequence[Transfer], members: Array, clearance: float) -> tuple[Array, float]:
    """By the assembled matrices. It refuses where rounding moves the slowest pole."""
    unlike = (
        f"Followers {members[0] + 1} to {members[-1] + 1} read one another both ways, and their links differ in more "
        "than their size"
    )
    remedy = "Use fewer vehicles, or like vehicles whose gains ahead and behind are in one proportion, or simulate."
    kinds = dict.fromkeys(transfers[i].vehicle for i in members)
    sizes = {vehicle: model_size(line.cell([vehicle])[0]) for vehicle in kinds}
    if (states := sum(sizes[transfers[i].vehicle] for i in members)) > MAX_DENSE_STATES:
        raise ValueError(f"{unlike}. Their {states} states are over the limit of {MAX_DENSE_STATES}. {remedy}")
    system = line.part([own.vehicle for own in transfers], members + 1)
    a = matrix_balance(system.pade(6).a if len(system.delays) else system.a, permute=False)[0]
    noise = np.random.default_rng(0).normal(size=(2, *a.shape)) * ROUNDING * abs(a).max() / math.sqrt(len(a))
    poles, *moved = (roots.to_s_plane(np.linalg.eigvals(a + own), system.period) for own in (0, *noise))
    rates = [own[np.argsort(abs(own))[system.conserved :]].real.max() for own in (poles, *moved)]
    if not np.ptp(rates) < MAX_DOUBT * abs(rates[0]):
        raise ValueError(f"{unlike}. Their slowest pole is lost in rounding. {remedy}")
    if len(system.delays):
        roots.refuse_neutral(system, above=-1e-9)
        clearance = min(clearance, -roots.search_floor(system))
        poles = roots.rightmost_roots(system, 1, -clearance)
    return poles if poles.size else np.array([-clearance], complex), clearance
