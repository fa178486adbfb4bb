"""Whether the followers of a leader that has stopped are at rest, so that no gap will close later."""

import numpy as np

from .._checks import Array
from ..simulation.trajectories import Trajectories

STILL = 1e-7  # m of travel, and m/s² of command, in the last quarter of a run
_ROUNDING = 1e-10  # m, of a position


def _last_quarters(values: Array) -> tuple[Array, Array]:
    quarter = (values.shape[1] - 1) // 4
    return values[1:, -2 * quarter - 1 : -quarter], values[1:, -quarter - 1 :]


def restless(run: Trajectories, has_load: bool) -> Array:
    """For each follower, whether it moves, creeps without slowing, or stands and is going to move off.

    One that `has_load` may stand at a command above zero.
    """
    earlier, later = (np.ptp(part, axis=1) for part in _last_quarters(run.position))
    is_there = np.isfinite(run.speed[1:, -1])
    moves = is_there & ~(later <= np.clip(earlier / 2, _ROUNDING, STILL))
    if moves.any():  # the commands take another run
        return moves
    # An integrator that has wound up holds a car still, but only until it has unwound.
    command = _last_quarters(run.command)[1]
    return np.asarray(is_there & ~(command.max(1) <= np.minimum(command[:, 0], np.inf if has_load else 0) + STILL))


def is_at_limit(run: Trajectories, braking: Trajectories) -> bool:
    """Whether a command stays at its lowest. A law that clips its own command may hide a state that is unwinding."""
    command, lowest = _last_quarters(run.command)[1], np.nanmin(braking.command[1:], axis=1)
    return bool(((np.ptp(command, axis=1) <= STILL) & (command[:, -1] <= lowest + STILL)).any())
