"""The uniform flow of a whole line or ring: one speed, and each vehicle's own gap."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..._checks import Array
from .. import switching
from ..drivetrains import nonlinear_drivetrain
from ..graph.store import traces_once
from ..signals import Others, Tap
from ..signature import equation_of
from ..stages.chain import Staged, stage_names
from . import load
from .equilibrium import NoEquilibrium, equilibrium, uniform_flow


def distinct(laws: Sequence[Any]) -> list[Any]:
    return list({id(law): law for law in laws}.values())


def coupled_among(laws: Sequence[Staged]) -> set[int]:
    """The identities of those whose uniform flow depends on the gaps that other vehicles keep, or on their loads."""
    kinds = distinct(laws)
    has_loads = any(nonlinear_drivetrain(law) is not None for law in kinds)

    def is_coupled(tap: Tap) -> bool:
        return (tap.is_length and (math.isinf(tap.ahead) or any(tap.gaps))) or (has_loads and tap.is_heard_command)

    return {id(law) for law in kinds if any(map(is_coupled, equation_of(law).taps(law)))}


def others_of(laws: Sequence[Staged], index: int, gaps: Array, speed: float, closed: bool) -> Others:
    """The gaps that the vehicle at `index` reads besides its own, and the commands. The head's command is zero."""
    law, n, found = laws[index], len(gaps), dict[Any, float]()
    for tap in equation_of(law).taps(law):
        if not (tap.is_length or tap.is_heard_command):
            continue
        near = tap.on_ring(n) if closed else tap.in_platoon(index + 1, n)
        if tap.is_heard_command:
            source, is_head = (index - near.ahead) % n, not closed and near.ahead > index
            command = 0.0 if is_head else float(load.steady_command(laws[source], gaps[source], speed, {}))
            if command or nonlinear_drivetrain(law) is not None:
                found[tap.source] = command
        elif math.isinf(tap.ahead):
            found[math.inf] = float(gaps[:index].sum())
        else:
            found |= {k: float(gaps[(index - k) % n]) if k in near.gaps else 0.0 for k in tap.gaps if k}
    return found


@traces_once
def gaps_at(laws: Sequence[Staged], speed: float, closed: bool) -> Array:
    """Each vehicle's gap at this speed. It raises where one has none."""
    coupled = coupled_among(laws)
    alone = {id(law): law.equilibrium(speed=speed).gap for law in distinct(laws) if closed or id(law) not in coupled}
    gaps = np.array([alone.get(id(law), 2 * speed) for law in laws])
    solved: dict[Any, float] = {}
    for _ in range(200 if coupled else 0):
        before = gaps.copy()
        for i, law in enumerate(laws):
            if id(law) in coupled:
                others = others_of(laws, i, gaps, speed, closed)
                key = id(law), *np.round(list(others.values()), 10)
                if key not in solved:
                    solved[key] = equilibrium(law, None, speed, others).gap
                gaps[i] = solved[key]
        if np.allclose(gaps, before, rtol=0, atol=1e-9):
            return gaps
    if coupled:
        raise NoEquilibrium(
            f"The vehicles read each other's gaps, and find no uniform flow at speed={speed:g} together."
        )
    return gaps


@traces_once
def flow_over(laws: Sequence[Staged], length: float, closed: bool = True) -> tuple[Array, float]:
    """The gaps that add up to `length`, and the one speed at which the vehicles keep them."""
    n, kinds = len(laws), distinct(laws)
    coupled = coupled_among(kinds)
    if all(_same_equation(law, laws[0]) for law in kinds) and (closed or not coupled):
        return np.full(n, length / n), laws[0].equilibrium(gap=length / n).speed
    if not coupled and not any(map(switching.switches, kinds)):  # laws that differ only in their gains agree too
        speeds = [uniform_flow(law, length / n, None)[1] for law in kinds]
        if np.ptp(speeds) <= 1e-13 * speeds[0]:
            return np.full(n, length / n), float(speeds[0])

    def gaps(speed: float) -> Array:
        own = {id(law): _least_gap(law, speed) for law in kinds}
        found = [own[id(law)] for law in laws]
        if coupled and np.isfinite(found).all():
            return gaps_at(laws, speed, closed)
        # Past its top speed, a vehicle falls behind without limit.
        return np.nan_to_num(found, nan=2 * length if speed > 1e-6 else 0.0)

    if gaps(0).sum() > length:
        raise NoEquilibrium(
            f"The vehicles need {gaps(0).sum():g} m at a standstill, more than length={length:g}. Pass more room."
        )
    high = next((speed for speed in 4.0 ** np.arange(1, 11) if gaps(speed).sum() >= length), None)
    if high is None:
        raise NoEquilibrium(f"No speed spreads the vehicles over length={length:g}. Pass less room.")
    speed = brentq(lambda speed: gaps(speed).sum() - length, 0, high, xtol=1e-14, maxiter=500, disp=False)
    found = gaps(max(speed * (1 - 1e-13) - 2e-14, 0))
    # On a sparse ring the slowest kind runs at its top speed, and takes up the room that is left. So does
    # a switching vehicle on one of its stairs.
    slack = gaps(speed * (1 + 1e-9) + 2e-14) - found + 1e-300
    return found + (length - found.sum()) * slack / slack.sum(), speed


def _least_gap(law: Staged, speed: float) -> float:
    if switching.switches(law):
        return switching.staircase_of(law).least_gap(speed)
    return float(uniform_flow(law, None, speed)[0])


def _same_equation(law: Staged, other: Staged) -> bool:
    own = ((name, value) for name, value in vars(law).items() if name not in stage_names(law))
    is_alike = type(law) is type(other) and nonlinear_drivetrain(law) is nonlinear_drivetrain(other)
    return law is other or (is_alike and all(np.array_equal(x, getattr(other, k)) for k, x in own))
