"""Platoons and rings as single linear systems."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from . import models
from .delay_system import as_system
from .realisation import Realisation, connect
from .vehicles import Vehicle, read_vehicles

MAX_STATES = 6000


def platoon(vehicle: Any, n: int | None = None) -> Any:
    """A line of followers behind a leader, as one linear system.

    ::

        v[i] = G_i v[i−1]        gap[i]' = v[i−1] − v[i]        v[0] = v_lead

    Parameters
    ----------
    vehicle : linear system, or list of them from front to back
        The map G from the speed ahead to a vehicle's own.
    n : int, optional
        The number of followers. Leave it out with a list.

    Returns
    -------
    StateSpace or DelaySystem
        From ``v_lead`` to ``v[1]`` … ``v[n]`` in m/s and ``gap[1]`` … ``gap[n]`` in m, as deviations from
        the uniform flow. There are no gaps where some G(0) isn't 1, because that vehicle holds none.

    Notes
    -----
    Repeated poles drift in a long platoon's matrices. Judge it with `string_stability`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.platoon(cf.OVM().linearize(gap=15), 2).output_labels
    ['v[1]', 'v[2]', 'gap[1]', 'gap[2]']
    """
    vehicles, blocks, head = _blocks(vehicle, n, closed=False)
    n, links = len(vehicles), blocks[0].ninputs
    width = blocks[0].noutputs
    wiring = np.zeros((1 + n * links, links + n * width))
    wiring[1 : 1 + links, :links] = np.eye(links)
    wiring[1:, links:] += np.kron(np.eye(n, k=-1), np.eye(links, width))
    outlet = np.hstack([np.zeros((n * (1 + width - links), links)), _shown(n, links, width)])
    system = connect([head, *blocks], wiring=wiring, inlet=np.eye(len(wiring), 1), outlet=outlet)
    return as_system(system, inputs=["v_lead"], outputs=_labels(range(1, n + 1), width > links))


def ring(vehicle: Any, n: int | None = None, reduced: bool = False) -> Any:
    """Vehicles on a closed road, as one linear system.

    Vehicle 0 follows the last one. The disturbance d adds to its speed, and it reacts as to any other
    change in its distance to the car ahead::

        v[0] = G_0 v[n−1] + (1 − G_0) d        v[i] = G_i v[i−1]

    Parameters
    ----------
    vehicle : linear system, or list of them from front to back
        The map G from the speed ahead to a vehicle's own.
    n : int, optional
        The number of vehicles. Leave it out with a list.
    reduced : bool
        Remove the mode at zero that stands for the sum of the gaps. Nothing excites it, but it makes the
        norms infinite.

    Returns
    -------
    StateSpace or DelaySystem
        From ``d`` in m/s to ``v[0]`` … ``v[n−1]`` in m/s and ``gap[0]`` … ``gap[n−1]`` in m. Where some
        G(0) isn't 1 there are no gaps, and no mode to remove.

    Examples
    --------
    >>> import control as ct, ctrlflow as cf
    >>> circle = cf.ring(cf.OVM().linearize(gap=15), 6, reduced=True)
    >>> print(ct.poles(circle).real.max().round(6))
    0.070696
    """
    vehicles, blocks, _ = _blocks(vehicle, n, closed=True)
    n, links, width = len(vehicles), blocks[0].ninputs, blocks[0].noutputs
    wiring = np.kron(np.roll(np.eye(n), 1, axis=0), np.eye(links, width))
    inlet = np.zeros((n * links, 1))
    inlet[0] -= 1
    inlet[links % len(inlet)] += 1
    outlet = _shown(n, links, width)
    system = connect(blocks, wiring=wiring, inlet=inlet, outlet=outlet, through=np.eye(len(outlet), 1))
    has_gaps = width > links
    if reduced and has_gaps:
        system = _without_length(system, system.c[n : 2 * n].sum(0))
    return as_system(system, inputs=["d"], outputs=_labels(range(n), has_gaps))


def _labels(rows: range, has_gaps: bool) -> list[str]:
    return [f"{signal}[{i}]" for signal in ("v", "gap")[: 1 + has_gaps] for i in rows]


def _shown(n: int, links: int, width: int) -> Array:
    """Picks every block's speed, then every block's gap."""
    return np.vstack([np.kron(np.eye(n), np.eye(1, width, k)) for k in (0, *range(links, width))])


def _blocks(vehicle: Any, n: Any, closed: bool) -> tuple[list[Vehicle], list[Realisation], Realisation]:
    """The vehicles, a block for each, and the leader. A block passes on its inputs' kin, then its gap."""
    systems, repeats = _checks.one_or_many("vehicle", vehicle, n)
    vehicles = read_vehicles(systems, closed=closed, speeds_only=False)
    states = repeats * sum(max(v.system.nstates, 1) + len(v.system.delays) for v in vehicles)
    if states > MAX_STATES:
        raise ValueError(
            f"{repeats * len(vehicles)} vehicles make a dense model of {states} states, over the limit of "
            f"{MAX_STATES}. Use string_stability, ring_stability or a simulation, which need no such model."
        )
    followers = [v.follower for v in vehicles if v.follower is not None]
    if len(followers) == len(vehicles) and followers[0].period and not any(f.listens for f in followers):
        head, exact = models.leader(followers[0])
        if closed or exact:
            return vehicles * repeats, [_sampled_block(f) for f in followers] * repeats, head
    read_vehicles(systems, closed=closed)
    spaced = {v: _with_gap(v.system) for v in set(vehicles)}
    blocks = [spaced[v] for v in vehicles]
    if any(block.noutputs == 1 for block in blocks):
        blocks = [v.system for v in vehicles]
    return vehicles * repeats, blocks * repeats, Realisation.static(1)


def _sampled_block(follower: Any) -> Realisation:
    """From (v_lead, offset_lead) to (v, offset, gap): exact between the samples too."""
    system = _with_gap(models.block(follower).pick(["v", "offset"], ["v_lead", "offset_lead"]).system, False)
    if system.noutputs == 2:  # the vehicle doesn't settle, so its gap needs a state of its own
        return models.block(follower).pick(["v", "offset", "gap"], ["v_lead", "offset_lead"]).system
    c, d = system.c.copy(), system.d.copy()
    c[2] -= c[1]
    d[2] += np.array([0, 1]) - d[1]
    return replace(system, c=c, d=d)


def _with_gap(system: Realisation, trapezoid: bool = True) -> Realisation:
    """Add the integral of v_lead − v as a last output, where the vehicle holds a gap at all.

    It is a combination of the states already there; an integrator would add a false mode at zero.
    """
    n, p = system.nstates, system.noutputs
    rates = np.hstack(system.rates())
    closing = np.eye(1, rates.shape[1], n)[0] - system.table[n]
    weights = _combination(rates, closing)
    if weights is not None:
        row = np.append(weights, np.zeros(system.d.shape[1])) + trapezoid * system.period / 2 * closing
        table = np.insert(system.table, n + p, row, axis=0)
        return Realisation.from_table(table, n, delays=system.delays, period=system.period, conserved=system.conserved)
    if not len(system.delays) or not _follows(system):
        return system
    # What is still inside a delay belongs to the gap too, and only an integrator can count it.
    table = np.insert(np.insert(system.table, n, closing, axis=0), n, 0, axis=1)
    table = np.insert(table, n + 1 + p, np.eye(1, table.shape[1], n)[0], axis=0)
    return Realisation.from_table(table, n + 1, delays=system.delays, conserved=system.conserved + 1)


def _follows(system: Realisation) -> bool:
    try:
        return bool(abs(system.response(np.zeros(1, complex))[0, 0, 0] - 1) < 1e-9)
    except np.linalg.LinAlgError:
        return False


def _combination(rows: Array, target: Array) -> Array | None:
    """Weights with which `rows` add up to `target`, if there are any."""
    n = len(rows)
    exact = np.flatnonzero((rows == target).all(1))
    if exact.size:
        return np.eye(n)[exact[0]]
    try:
        weights = np.linalg.solve(rows[:, :n].T, target[:n])
    except np.linalg.LinAlgError:
        weights = np.linalg.lstsq(rows.T, target)[0]
    size = abs(weights) @ abs(rows) + abs(target)
    return weights if (abs(weights @ rows - target) <= 1e-9 * (size + 1e-3 * size.max())).all() else None


def _without_length(system: Realisation, total: Array) -> Realisation:
    """Eliminate one state by `total` · x = 0: the gaps add up to the length of the ring."""
    if not total.any():
        return system
    pivot = int(np.argmax(abs(total)))
    table = system.table
    table[:, : system.nstates] -= np.outer(table[:, pivot], total / total[pivot])
    full = Realisation.from_table(
        table, system.nstates, delays=system.delays, period=system.period, conserved=system.conserved
    )
    return full.without_state(pivot)
