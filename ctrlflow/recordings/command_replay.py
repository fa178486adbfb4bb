"""Drive trial drivetrains with the recorded command."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from .._checks import Array
from ..laws.base import Law
from ..simulation.equations.kinds import Kind
from ..simulation.run import Tracks
from ..simulation.start import Start
from ..wiring.drivetrains import drivetrain_of, nonlinear_drivetrain
from .replay import Replay
from .stretches import Following
from .trials import Trials

_MEMORY = 2.0  # s, over which an error in speed is forgotten


@dataclass(frozen=True, kw_only=True)
class Commanded(Law):
    """A replay gives it the recorded command in place of the speed ahead."""

    def acceleration(self, gap: float, speed: float, lead_speed: float) -> float:
        return lead_speed


class CommandReplay(Replay):
    """Its signals are the speed and the acceleration. A stretch's second shift is a steady acceleration.

    That stands for the slope and the drag, of which a linear drivetrain knows nothing. A nonlinear one has its own.
    """

    passes = 2  # the command doesn't depend on the motion, so the second is exact
    series = 1

    def __init__(self, data: Following, trials: Trials, thinning: int, step: float, exact: bool = False):
        super().__init__(data, trials, thinning, step, exact)
        law = trials.unknowns.law
        self.reach, self.firsts[:, 1] = (2.0, 2.0, 10.0), 0.0
        self._is_linear = nonlinear_drivetrain(law) is None
        # A command that is held comes half a sample later than the line through its samples. The log can't tell when
        # between two samples it changed, so the exact replay takes the other reading, and the intervals cover both.
        is_held = np.mean(np.diff(data.joined("lead_speed")) == 0) > 0.5 or (law.period or 0) > 0.99 * data.step
        self._hold = data.step / 2 * (is_held != exact)

    def compared(self, differences: Array) -> Array:
        """With no loop round it, an error in speed lasts for ever. The intervals need errors that fade."""
        faded, keep = differences.copy(), math.exp(-self.spacing / _MEMORY)
        for span in self.spans:
            faded[..., 0, span] = lfilter([1, -1], [1, -keep], differences[..., 0, span])
        return faded

    def _kind(self, values: Array) -> Kind | None:
        if (law := self.trials.law(values)) is None:
            return None
        stages = {"saturation": law.saturation, "lag": law.lag, "drivetrain": drivetrain_of(law)}
        return self.trials.kind(Commanded(delay=law.delay + self._hold, **stages), self.step)

    def _simulate(self, kinds: list[Kind], which: Array, starts: Array, tracks: Tracks) -> Array:
        speeds, steady, surplus = starts.T
        start = Start(np.zeros(len(which)), speeds, tracks.cubics[0, 0, 0], np.full(len(which), np.nan), np.nan)
        output, steady = self._integrate(kinds, which, start, surplus, tracks), steady * self._is_linear
        return np.array([output.speed + steady * tracks.knots[:, None], output.motion[0] + steady])
