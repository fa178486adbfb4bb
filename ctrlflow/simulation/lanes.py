"""One platoon behind many leaders at once, each in a lane of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import Array
from ..laws.base import Law
from ..wiring.uniform.flow import distinct
from .chance import Chance
from .equations.fleet import Fleet
from .equations.kinds import Kind
from .equations.road import Lanes
from .run import Run, Tracks, plan_for
from .scenario import Scenario
from .solver import methods
from .solver.tiers import TIERS
from .start import platoon_start
from .switching import runs as switching


class Trials:
    """These followers, which don't reverse, from steady following at one speed. The steps are fixed, and so rougher."""

    def __init__(self, laws: list[Law], speed: float):
        self._start = platoon_start(laws, speed, None, None)
        laws, self._step = switching.sampled(laws, None)
        kinds = distinct(laws)
        self._kinds, self._periods = [Kind(law, reverse=False) for law in kinds], [law.period or 0.0 for law in laws]
        self._which = np.array([[own is law for own in kinds].index(True) for law in laws])
        TIERS.compile_from_now_on()

    def gaps(self, times: Array, leaders: Array) -> Array:
        """The least gap in each lane at each time. `leaders` has a row of speeds at those times for each."""
        count, length = len(leaders), len(self._which)
        start, size = self._start, count * length
        repeated: dict[str, Any] = {
            name: np.tile(getattr(start, name), count) for name in ("gaps", "speeds", "flow_gaps")
        }
        start = replace(
            start, **repeated, further_speeds=(start.lead_speed,) * (count - 1), further_gaps=(0.0,) * (count - 1)
        )
        chance = Chance(Scenario(reverse=False), times[-1], np.tile(self._periods, count), np.zeros(size))
        fleet = Fleet(self._kinds, np.tile(self._which, count), Lanes(size, count), start, chance, np.arange(size))
        cubics = np.zeros((len(times) - 1, 2 * count - 1, 4))  # the leaders have no gaps
        cubics[:, :count, 0], cubics[:, :count, 1] = leaders.T[:-1], np.diff(leaders).T
        plan = plan_for(
            fleet, Tracks(times, cubics, times[1:-1]), times[-1], self._step or min(fleet.natural_step(), times[1])
        )
        plan = plan._replace(
            smoothest=int(len(fleet.equations.clocks) > 0), passes=1, lands=False, watches=False, finds_stops=False
        )
        run = Run(fleet, methods.KUTTA, plan, times)
        for _ in run.bursts():
            pass
        run.check()
        return np.asarray(run.output.gap.reshape(len(times), count, length).min(2).T)
