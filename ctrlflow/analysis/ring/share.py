"""How many vehicles of a long line must be controlled."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ...wiring.forms import aliases
from .. import variance
from ..string.connected import Endless, EndlessSweep
from ..string.response import Response
from ..string.sweep import Sweep
from ..string.verdict import judge
from ..vehicles import DC_TOLERANCE, Line, read_line

_PATTERN = 1000  # vehicles, where their order matters


def min_share(
    controlled: Any,
    human: Any,
    *,
    gap: float | None = None,
    speed: float | None = None,
    dc_tolerance: float = DC_TOLERANCE,
) -> float:
    """The smallest share of controlled vehicles at which a long mixed line damps every frequency.

    That is the least p in [0, 1] with p·ln|G_controlled| + (1 − p)·ln|G_human| ≤ 0 at every frequency.

    Where a vehicle's gain depends on whom it follows, so does the share. The controlled vehicles are then spread
    evenly, and the share is found by bisection to 0.001, ending on the stable side.

    Parameters
    ----------
    controlled, human : Law or linear system
        A system is the map from the speed ahead to a vehicle's own.
    gap, speed, dc_tolerance
        As in `string_stability`. `gap` is the mean of the two kinds' gaps.

    Returns
    -------
    float
        0 where the humans need no help, and ``math.inf`` where no share is enough.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> round(cf.min_share(cf.OVM(control=cf.Washout(-5, 4.5)), cf.OVM(), gap=15), 5)
    0.56057
    """
    line = read_line([controlled, human], gap, speed, dc_tolerance, closed=True, endless=gap is None)
    if line.obstacle:
        line.require_models()
    if any(own.linear and aliases.has_own_loop(own.linear) for own in line.kinds):
        raise ValueError(
            "A vehicle has a sensor with its own period in its loop, and whether its aliases matter depends on the "
            "mix. Pass string_stability a list with each share."
        )
    share = _by_pattern(line) if line.by_equations else _by_product(*(line.responses[own] for own in line.vehicles))
    present = [own for own, part in zip(line.vehicles, (share, 1 - share)) if part]
    return share if math.isinf(share) or variance.is_bounded_in_line(replace(line, vehicles=present)) else math.inf


def _by_product(cure: Response, cause: Response) -> float:
    def mixed(share: float) -> Sweep:
        return Sweep([(r, weight) for r, weight in ((cure, share), (cause, 1 - share)) if weight])

    if judge(mixed(0)):
        return 0.0
    if not (cure.settles and cause.settles):
        return 1.0 if judge(mixed(1)) else math.inf

    def needed(omega: Array) -> Array:
        (_, damping, slack), (_, growth, error) = cure.evaluate(omega), cause.evaluate(omega)
        damping = np.where(abs(damping) <= slack, 0, damping)
        return np.where(growth > error, growth / np.maximum(growth - damping, abs(growth) / 2 + 1e-300), 0.0)

    # Each frequency that the humans amplify sets a lower limit. The mix at the largest shows where to look next.
    share, sweep = 0.0, mixed(0)
    while True:
        least = float(needed(sweep.samples[0]).max())
        if not share < least <= 1:
            return math.inf
        share = least
        sweep = mixed(min(1.0, share + 1e-9))
        if judge(sweep):
            return share


def _by_pattern(line: Line) -> float:
    controlled, human = line.models

    def stable(count: int) -> bool:
        size = _PATTERN // math.gcd(count, _PATTERN)
        places = np.diff(np.arange(size + 1) * count // _PATTERN)
        pattern = [controlled if is_controlled else human for is_controlled in places]
        return bool(judge(EndlessSweep([(Endless(pattern, line.dc_tolerance), 1)])))

    if stable(0):
        return 0.0
    # Controlled vehicles may help one another less than they help humans, so a middling share is tried too.
    high = next((count for count in range(_PATTERN // 10, _PATTERN + 1, _PATTERN // 10) if stable(count)), None)
    if high is None:
        return math.inf
    low = high - _PATTERN // 10
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if stable(middle) else (middle, high)
    return high / _PATTERN
