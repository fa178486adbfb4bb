"""With lost packets the mean can settle while single runs stray ever further from it. This finds out whether they do.

A packet's fate adds an error to what its vehicle hears, whose covariance is (1 − p)/p times that of the signals' change
since the last packet. Through the mean system, those errors come back as further changes. The variance is bounded
where the gain round that loop is below 1. See Bamieh and Filo, "An input-output approach to structured stochastic
uncertainty".
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from scipy.linalg import schur, solve_discrete_lyapunov

from .._checks import Array
from .._display import progress
from ..linear import algebra
from ..linear.realisation import Realisation, reachable
from ..wiring.forms import line
from ..wiring.forms.linearisation import LinearVehicle
from .vehicles import Line

MAX_WORK = 1e10  # Lyapunov equations × states³, with at least 70 states counted: about a minute


def loses_packets(given: Line) -> bool:
    return any(vehicle.linear and vehicle.linear.packet for vehicle in given.kinds)


def is_bounded_in_line(given: Line) -> bool:
    """For followers whose mean settles. Where none looks behind, each one's errors come back only to itself."""
    models = [vehicle.linear for vehicle in given.kinds if vehicle.linear]
    if not loses_packets(given):
        return True
    if any(model.looks_behind for model in models):
        size = len(given.vehicles)
        return _is_bounded([model.placed(i, size) for i, model in enumerate(given.models, 1)], 0)
    return all(_is_bounded([model.among_its_like()], 0) for model in models if model.loses_feedback)


def is_bounded_on_ring(given: Line, repeats: int) -> bool:
    """For a ring of so many repeats of the line, whose mean settles."""
    if not loses_packets(given):
        return True
    if not given.has_models:
        raise ValueError(
            "A vehicle loses packets, and the variance round a ring takes a model of every vehicle, but the list "
            "holds a linear system. Pass laws."
        )
    pattern, count = line.pattern_of(given.models)
    return _is_bounded(pattern, repeats * count)


def _is_bounded(vehicles: Sequence[LinearVehicle], repeats: int) -> bool:
    """With no `repeats`, all other vehicles are held steady."""
    if any(vehicle.declared for vehicle in vehicles):
        raise ValueError(
            "Lost packets come back round a loop here, and their variance isn't known for a law with a window or a "
            "sensor of its own period. Judge it with a delivery of 1, and simulate the losses."
        )
    packets = [vehicle.packet for vehicle in vehicles if vehicle.packet]
    owner = np.repeat(np.arange(len(packets)), [len(packet.inputs) for packet in packets])
    pairs = [(a, b) for own in range(len(packets)) for a, b in product(np.flatnonzero(owner == own), repeat=2)]
    waves = np.arange(repeats // 2 + 1)
    states = {own: line.lossy_cell([own])[0].nstates for own in set(vehicles)} if len(vehicles) > 1 else {}
    _check_size(len(waves) * len(pairs), sum(states.get(own, 0) for own in vehicles))
    cell, laps = line.lossy_cell(vehicles)
    _check_size(len(waves) * len(pairs), cell.nstates)
    first, second = np.transpose(pairs)
    gain = np.zeros((len(pairs), len(pairs)))
    with progress(len(waves) * len(pairs), "Variance", "equation") as bar:
        for wave in waves:
            turns = np.exp(-2j * np.pi * laps * wave / repeats) if repeats else 0.0 * laps
            system = algebra.closed(cell, cell.table, turns[None])
            a, b, c, d = _without_steady_modes(Realisation.from_table(system.table[0], cell.nstates))
            _refuse_instant_loop(d, owner)
            weight = (2 if 0 < 2 * wave < repeats else 1) / max(repeats, 1)
            for column, (j, k) in enumerate(pairs):
                spread = solve_discrete_lyapunov(a, np.outer(b[:, j], b[:, k].conj())) if len(a) else a
                changes = c @ spread @ c.conj().T + np.outer(d[:, j], d[:, k].conj())
                gain[:, column] += weight * changes[first, second].real
                bar.update()
    shares = np.array([packet.share for packet in packets])[owner[first]]
    return bool(abs(np.linalg.eigvals(gain * (1 - shares) / shares)).max() < 1 - 1e-9)


def _without_steady_modes(system: Realisation) -> tuple[Array, Array, Array, Array]:
    """A mode at z = 1, such as a free gap or a ring's length, changes no signal from one sample to the next."""
    a, basis, count = schur(system.a, "complex", sort=lambda z: abs(z - 1) < 1e-10)
    return a[count:, count:], basis[:, count:].conj().T @ system.b, system.c @ basis[:, count:], system.d


def _refuse_instant_loop(direct: Array, owner: Array) -> None:
    members = np.eye(owner.max() + 1)[owner]
    links = members.T @ (abs(direct) > 1e-12) @ members
    if links.any() and np.trace(links @ reachable(links)):
        raise ValueError(
            "A packet that may be lost holds a command that depends on that same packet, at the same instant. Give "
            "the signal a delay of a period or more."
        )


def _check_size(equations: int, states: int) -> None:
    if equations * max(states, 70) ** 3 > MAX_WORK:
        raise ValueError(
            f"With lost packets, the variance of these vehicles takes {equations:,} equations of {states} states, over "
            f"the limit of {MAX_WORK:.0e} for equations × states³. Use fewer vehicles or a pattern that repeats, or "
            "simulate them."
        )
