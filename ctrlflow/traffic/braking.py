"""An emergency stop at the head of a platoon."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import control as ct
import numpy as np
from scipy.optimize import brentq

from .. import _checks, _fields
from .._checks import Array
from .._display import Result
from ..laws.base import Law, require_laws
from ..simulation.safety import smallest_gaps
from ..simulation.scenario import CutIn, Outage
from ..simulation.schedule import LONGEST_STEP, check_size
from ..simulation.simulate import simulate_platoon
from ..simulation.trajectories import Trajectories
from ..wiring.equation import equation_of
from ..wiring.flow import distinct, gaps_at

SHORTEST_RUN = 60.0  # s
TIME_GAPS = 0.01, 20.0  # s, between which a safe one is sought
_PRECISION = 1e-6  # s, of that
_DOUBLINGS = 3  # of the run, while a follower still moves


@dataclass(frozen=True)
class Stop:
    laws: list[Law]
    speed: float
    brake: float
    options: dict[str, Any]  # of `simulate_platoon`

    def run(self) -> Trajectories:
        stop, gaps = self.speed / self.brake, gaps_at(self.laws, self.speed, closed=False)
        duration = max(SHORTEST_RUN, stop + 2 * gaps.sum() / self.speed)
        options: dict[str, Any] = dict(
            self.options, leader=([0, stop], [self.speed, 0]), initial_gaps=gaps, reverse=False
        )
        for doubling in range(_DOUBLINGS + 1):
            run = simulate_platoon(self.laws, duration=duration * 2**doubling, **options)
            if self.is_over(run):
                break
        return run

    def is_over(self, run: Trajectories) -> bool:
        """Whether each follower only creeps, and would take over 20 s to reach the one ahead."""
        speed, gap = run.speed[1:, -1], run.gap[1:, -1]
        return bool(((speed < 0.01 * self.speed) & ((20 * speed < abs(gap)) | (speed < 1e-6))).all())

    def with_time_gap(self, time_gap: float) -> Stop:
        changed = {id(law): law.replace(time_gap=time_gap) for law in distinct(self.laws) if _has_time_gap(law)}
        return replace(self, laws=[changed.get(id(law), law) for law in self.laws])


def _has_time_gap(law: Any) -> bool:
    return "time_gap" in _fields.names(law)


@dataclass(frozen=True, repr=False, eq=False)
class BrakeTest(Result):
    """The answer of `brake_test`. It is truthy when safe.

    Attributes
    ----------
    safe : bool
        Whether no gap fell below zero.
    gaps : ndarray
        Each follower's smallest gap, in m. Vehicles pass through each other, so a negative one is an overlap.
    run : Trajectories

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1, lag=0.5, delay=0.2, saturation=(-6, 2))
    >>> test = cf.brake_test(law, 10, speed=30, brake=6)
    >>> test.safe, round(test.safe_time_gap, 3)
    (False, 1.301)
    """

    safe: bool
    gaps: Array
    run: Trajectories
    _stop: Stop

    def __bool__(self) -> bool:
        return self.safe

    @cached_property
    def safe_time_gap(self) -> float | None:
        """The smallest ``time_gap`` with no collision, in s, found to 1e-6 when asked for. None where no law has one.

        In a list, every law that has one gets the same. The search doubles or halves the present value, so it finds
        the boundary next to that. It gives ``math.inf`` where even 20 s is unsafe, and 0.01 where even that is safe.
        """
        present = [getattr(law, "time_gap") for law in distinct(self._stop.laws) if _has_time_gap(law)]  # noqa: B009
        if not present:
            return None
        stop = replace(self._stop, options=self._stop.options | {"output_step": self.run.time[1]})

        @cache
        def room(time_gap: float) -> float:
            run = self.run if present == [time_gap] else stop.with_time_gap(time_gap).run()
            least = float(smallest_gaps(run).min())
            return min(least, -1e-12) if run.collisions else max(least, 1e-12)

        near = far = float(np.clip(max(present), *TIME_GAPS))
        while (room(far) > 0) == (room(near) > 0):
            near, far = far, float(np.clip(far / 2 if room(far) > 0 else 2 * far, *TIME_GAPS))
            if near == far:
                return far if room(far) > 0 else math.inf
        found = brentq(room, near, far, xtol=_PRECISION / 2)
        while room(found) < 0:
            found += _PRECISION / 2
        return float(found)

    def __str__(self) -> str:
        stop, worst = self._stop, int(self.gaps.argmin())
        event = f"the leader brakes at {stop.brake:g} m/s² from {stop.speed:g} m/s"
        lines = [f"Safe: no collision when {event}."]
        if not self.safe:
            first, count = self.run.collisions[0], len(self.run.collisions)
            closing = self.run.safety().loc[first.vehicle, "contact_speed"]
            lines = [
                f"Not safe: {count} of {len(self.gaps)} followers collide when {event}.",
                f"Follower {first.vehicle} is the first, at {first.time:.4g} s, closing at {closing:.4g} m/s.",
            ]
        lines.append(f"The smallest gap is {self.gaps[worst]:.4g} m, for follower {worst + 1}.")
        if not stop.is_over(self.run):
            lines.append(f"A follower still moves when the run ends, at {self.run.time[-1]:g} s.")
        if stop.options["noise"] or any(equation_of(law).delivery(law) < 1 for law in distinct(stop.laws)):
            lines.append("This is one draw of the noise and the lost packets. Try other seeds too.")
        return "\n  ".join(lines)

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the speeds, gaps and accelerations until all have nearly stopped, on three axes `ax` or new ones."""
        moving = (self.run.speed > 0.02 * self._stop.speed).any(0)
        last = max([self.run.time[moving][-1], *(crash.time for crash in self.run.collisions)])
        drawn = self.run.window(0, 1.1 * last + 1).plot(ax, acceleration=True)
        drawn.axes[0, 0].set_title(f"{str(self).split(':')[0]}: the smallest gap is {self.gaps.min():.3g} m")
        return drawn


def brake_test(
    law: Law | list[Law],
    n: int | None = None,
    *,
    speed: float,
    brake: float,
    events: Sequence[CutIn | Outage] = (),
    noise: Mapping[str, float] | None = None,
    seed: int = 0,
) -> BrakeTest:
    """Stop the leader of a platoon in uniform flow as hard as it can, and see whether anyone crashes.

    ::

        v[0](t) = max(speed − brake·t, 0)

    No vehicle reverses. The run lasts 60 s, or longer until the followers have all but stopped. A law with no
    `saturation` may brake harder than any car can.

    Parameters
    ----------
    law : Law, or list of them from front to back
    n : int, optional
        The number of followers. Leave it out with a list.
    speed : float
        Before the stop, in m/s.
    brake : float
        The leader's deceleration, in m/s², above zero.
    events, noise, seed : optional
        As in `simulate_ring`.

    Returns
    -------
    BrakeTest

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1, lag=0.5, delay=0.2, saturation=(-6, 2))
    >>> cf.brake_test(law, 10, speed=30, brake=6)
    Not safe: 10 of 10 followers collide when the leader brakes at 6 m/s² from 30 m/s.
      Follower 1 is the first, at 4.672 s, closing at 8.37 m/s.
      The smallest gap is -8.609 m, for follower 1.
    """
    laws, repeats = require_laws(law, n)
    speed, brake = _checks.number("speed", speed, above=0), _checks.number("brake", brake, above=0)
    check_size(len(laws) * repeats, SHORTEST_RUN / LONGEST_STEP)
    stop = Stop(laws * repeats, speed, brake, {"events": events, "noise": noise, "seed": seed})
    run = stop.run()
    return BrakeTest(not run.collisions, smallest_gaps(run), run, stop)
