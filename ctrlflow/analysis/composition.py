"""Platoons and rings as single linear systems."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from ..linear.delay_system import as_system
from ..linear.realisation import Realisation, connect
from ..wiring.forms import line as lines
from .vehicles import DC_TOLERANCE, Line, read_line

MAX_STATES = 6000


def platoon(
    vehicle: Any,
    n: int | None = None,
    *,
    gap: float | None = None,
    speed: float | None = None,
    controlled: Sequence[int] = (),
    dc_tolerance: float = DC_TOLERANCE,
) -> Any:
    """A line of followers behind a leader, as one linear system.

    ::

        v[i] = G_i v[i−1]        gap[i]' = v[i−1] − v[i]        v[0] = v_lead

    Parameters
    ----------
    vehicle : Law or linear system, or list of them from front to back
        A system is the map G from the speed ahead to a vehicle's own.
    n : int, optional
        The number of followers. Leave it out with a list.
    gap, speed, dc_tolerance
        As in `string_stability`.
    controlled : list of int
        Followers, counted from 1, that get an input ``u[i]`` in m/s², which adds to their command. It needs laws.

    Returns
    -------
    StateSpace or DelaySystem
        From ``v_lead`` to ``v[1]`` … ``v[n]`` in m/s and ``gap[1]`` … ``gap[n]`` in m, as deviations from
        the uniform flow. There are no gaps where some G(0) isn't 1, because that vehicle holds none.

    Notes
    -----
    Laws follow the leader of `simulate_platoon`: its acceleration stands for its command, and its speed runs straight
    between samples. Linear systems follow a like vehicle.

    Repeated poles drift in a long platoon's matrices. Judge it with `string_stability`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.platoon(cf.OVM().linearize(gap=15), 2).output_labels
    ['v[1]', 'v[2]', 'gap[1]', 'gap[2]']
    """
    line = _read(vehicle, n, gap, speed, dc_tolerance, closed=False)
    places = range(1, len(line.vehicles) + 1)
    inputs = ["v_lead", *_controls(controlled, places, line)]
    head = lines.like_head(line.vehicles[0].drive) if _needs_like_head(line) else None
    if _is_wired(line, controlled) and (head is not None or not _needs_like_head(line)):
        system = lines.platoon(line.models, _ports(places), list(controlled), head).system
        return as_system(system, inputs=inputs, outputs=_labels(places, True))
    blocks = _blocks(line)
    n, width = len(blocks), blocks[0].noutputs
    wiring = np.kron(np.eye(n, k=-1), np.eye(1, width))
    system = connect(blocks, wiring=wiring, inlet=np.eye(n, 1), outlet=_shown(n, width))
    return as_system(system, inputs=inputs, outputs=_labels(places, width > 1))


def ring(
    vehicle: Any,
    n: int | None = None,
    reduced: bool = False,
    *,
    gap: float | None = None,
    speed: float | None = None,
    controlled: Sequence[int] = (),
    dc_tolerance: float = DC_TOLERANCE,
) -> Any:
    """Vehicles on a closed road, as one linear system.

    Vehicle 0 follows the last one. The disturbance d adds to its speed, and it reacts as to any other
    change in its distance to the car ahead::

        v[0] = G_0 v[n−1] + (1 − G_0) d        v[i] = G_i v[i−1]

    Parameters
    ----------
    vehicle : Law or linear system, or list of them from front to back
        A system is the map G from the speed ahead to a vehicle's own.
    n : int, optional
        The number of vehicles. Leave it out with a list.
    reduced : bool
        Remove the mode at zero that stands for the sum of the gaps. Nothing excites it, but it makes the
        norms infinite.
    gap, speed, dc_tolerance
        As in `string_stability`. `gap` is the mean gap.
    controlled : list of int
        Vehicles, counted from 0, that get an input ``u[i]`` in m/s², which adds to their command. It needs laws.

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
    line = _read(vehicle, n, gap, speed, dc_tolerance, closed=True)
    n = len(line.vehicles)
    inputs = ["d", *_controls(controlled, range(n), line)]
    if _is_wired(line, controlled):
        line.require_fit_on_ring(n)
        system = lines.ring(line.models, _ports(range(n)), list(controlled)).system
    else:
        blocks = _blocks(line)
        width = blocks[0].noutputs
        wiring, outlet = np.kron(np.roll(np.eye(n), 1, axis=0), np.eye(1, width)), _shown(n, width)
        inlet = np.roll(np.eye(n, 1), 1, axis=0) - np.eye(n, 1)
        system = connect(blocks, wiring=wiring, inlet=inlet, outlet=outlet, through=np.eye(len(outlet), 1))
    has_gaps = system.noutputs > n
    if reduced and has_gaps:
        system = _without_length(system, system.c[n : 2 * n].sum(0))
    return as_system(system, inputs=inputs, outputs=_labels(range(n), has_gaps))


def _read(vehicle: Any, n: Any, gap: Any, speed: Any, dc_tolerance: float, closed: bool) -> Line:
    items, repeats = _checks.one_or_many("vehicle", vehicle, n)
    _check_size(len(items) * repeats, len(items) * repeats)
    line = read_line(items * repeats, gap, speed, dc_tolerance, closed=closed)
    alone = {own: own.system if own.given is not None else lines.cell([own.model])[0] for own in line.kinds}
    _check_size(len(line.vehicles), sum(max(alone[v].nstates, 1) + len(alone[v].delays) for v in line.vehicles))
    return line


def _check_size(vehicles: int, states: int) -> None:
    if states > MAX_STATES:
        raise ValueError(
            f"{vehicles} vehicles make a dense model of {states} states or more, over the limit of {MAX_STATES}. Use "
            "string_stability, ring_stability or a simulation, which need no such model."
        )


def _controls(controlled: Any, places: range, line: Line) -> list[str]:
    if not isinstance(controlled, list | tuple | range | np.ndarray):
        raise TypeError(f"controlled={controlled!r:.60} is no list. Pass the vehicles' numbers, such as [1].")
    for i, place in enumerate(controlled):
        if _checks.count(f"controlled[{i}]", place, at_least=0) not in places or place in list(controlled)[:i]:
            raise ValueError(
                f"controlled[{i}]={place} is no vehicle here, or is named twice. Pass distinct numbers from "
                f"{places[0]} to {places[-1]}."
            )
    if len(controlled) and not line.has_models:
        raise ValueError("controlled= adds to a command, and a linear system has none. Pass laws.")
    return [f"u[{place}]" for place in controlled]


def _is_wired(line: Line, controlled: Sequence[int]) -> bool:
    """Whether the vehicles are joined stage by stage, rather than by their maps from speed to speed."""
    if not line.has_models:
        return False
    if len(controlled) or any(own.given is None for own in line.kinds):
        return True
    # A sampled system's map alone would leave its gap inexact.
    return bool(line.period) and not any(own.model.hears_command for own in line.kinds)


def _needs_like_head(line: Line) -> bool:
    first = line.vehicles[0]
    return first.given is not None and first.linear is not None and first.linear.sees_between_samples


def _ports(places: range) -> list[Any]:
    return [lines.at(i, what) for what in ("speed", "gap") for i in places]


def _labels(rows: range, has_gaps: bool) -> list[str]:
    return [f"{signal}[{i}]" for signal in ("v", "gap")[: 1 + has_gaps] for i in rows]


def _shown(n: int, width: int) -> Array:
    """Picks every block's speed, then every block's gap."""
    return np.vstack([np.kron(np.eye(n), np.eye(1, width, k)) for k in range(width)])


def _blocks(line: Line) -> list[Realisation]:
    """Each vehicle's map from the speed ahead to its speed, and to its gap if every vehicle holds one."""
    if line.obstacle:
        raise ValueError(f"{line.obstacle} Pass a law for every vehicle, with speed= or gap=, or use simulate_platoon.")
    spaced = {own: _with_gap(own.system, line.dc_tolerance) for own in line.kinds}
    has_gaps = all(block.noutputs > 1 for block in spaced.values())
    return [spaced[own] if has_gaps else own.system for own in line.vehicles]


def _with_gap(system: Realisation, dc_tolerance: float) -> Realisation:
    """Add the integral of v_lead − v as a last output, where the vehicle holds a gap at all.

    It is a combination of the states already there; an integrator would add a false mode at zero.
    """
    try:
        gain = system.response(np.zeros(1), np.ones(1) if system.period else None)[0, 0, 0].real
    except np.linalg.LinAlgError:
        gain = np.nan
    follows = abs(gain - 1) <= max(dc_tolerance, 1e-9)
    system = system.scaled(1 / gain) if follows and abs(gain - 1) > 1e-14 else system
    n, rates = system.nstates, np.hstack(system.rates())
    closing = np.eye(1, rates.shape[1], n)[0] - system.table[n]
    weights = lines.combination(rates, closing)
    if weights is not None:
        row = np.append(weights, np.zeros(system.d.shape[1])) + system.period / 2 * closing
        table = np.insert(system.table, n + 1, row, axis=0)
        return system.with_table(table, n)
    if not len(system.delays) or not follows:
        return system
    # What is still inside a delay belongs to the gap too, and only an integrator can count it.
    table = np.insert(np.insert(system.table, n, closing, axis=0), n, 0, axis=1)
    table = np.insert(table, n + 2, np.eye(1, table.shape[1], n)[0], axis=0)
    return Realisation.from_table(table, n + 1, delays=system.delays, conserved=system.conserved + 1)


def _without_length(system: Realisation, total: Array) -> Realisation:
    """Eliminate one state by `total` · x = 0: the gaps add up to the length of the ring."""
    if not total.any():
        return system
    pivot = int(np.argmax(abs(total)))
    table = system.table
    table[:, : system.nstates] -= np.outer(table[:, pivot], total / total[pivot])
    return system.with_table(table, system.nstates).without_state(pivot)
