"""Nonlinear runs of a ring or a platoon."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._subject import subject_of
from ..laws.base import Law, require_laws
from ..wiring.graph.store import keeping_graphs
from ..wiring.switching import switches
from .chance import Chance
from .events import CutIn, CutOut, Outage
from .leader import Leader, read_leader
from .scenario import Cruising, Scenario, read_scenario
from .schedule import LONGEST_STEP, check_size, regular
from .start import Start, platoon_start, ring_start
from .trajectories import Trajectories


class _Timing(NamedTuple):
    duration: float
    step: float | None
    output_step: float | None
    phases: Array


def simulate_ring(
    law: Law | list[Law],
    n: int | None = None,
    *,
    length: float | None = None,
    duration: float,
    initial_gaps: ArrayLike | None = None,
    initial_speeds: ArrayLike | None = None,
    step: float | None = None,
    output_step: float | None = None,
    phases: ArrayLike | None = None,
    vehicle_length: ArrayLike = 0,
    reverse: bool = True,
    events: Sequence[CutIn | CutOut | Outage] = (),
    noise: Mapping[str, float] | None = None,
    seed: int = 0,
    initial_states: Mapping[str, ArrayLike] | None = None,
    disturbances: Mapping[int, Any] | None = None,
) -> Trajectories:
    """Run vehicles round a closed road: gap[i]' = v[i−1] − v[i], and row 0 follows the last row.

    Parameters
    ----------
    law : Law, or list of them from front to back
    n : int, optional
        The number of vehicles. Leave it out with a list.
    length : float, optional
        Of the ring, in m. By default, the sum of `initial_gaps` and of the vehicles' lengths.
    duration : float
        In s.
    initial_gaps, initial_speeds : array_like, optional
        In m and m/s. Each defaults to the uniform flow. With neither, row 0 starts 2% of a gap further back
        and 2% slower, so that an unstable ring shows its waves.
    step : float, optional
        By default, the steps are chosen to hold the error down. Given one, in s, the classical Runge–Kutta method
        takes steps of at most that. Either way, steps are cut at each sample and each arrival of a delayed jump.
        Vehicles with `switching_surfaces`, such as `BangBang`, that all have a delay are by default solved exactly.
        Given a step, or with no delay, a lag, a controller or other laws among them, they take the fixed steps of
        their paper, by default of 0.001.
    output_step : float, optional
        The time between the samples that are kept, in s. By default, `step`, or else 0.1, or less for a quick law;
        for `BangBang`, at least 0.1.
    phases : array_like, optional
        When each vehicle first samples, in s, from 0 up to its period. By default, all at 0.
    vehicle_length : float or array_like
        In m: one for all, or one for each row. Gaps are bumper to bumper, and positions are of the front bumpers.
    reverse : bool
        With False, a vehicle stops at zero speed, and stays until its acceleration is positive again.
    events : list of CutIn, CutOut and Outage
    noise : dict, optional
        Standard deviations of what each vehicle measures: its ``"gap"`` in m, its own ``"speed"`` and the
        ``"lead_speed"`` in m/s, and its own ``"acceleration"`` in m/s². Each is drawn afresh at each of the vehicle's
        samples, or every 0.1 s where it has no period.
    seed : int
        Of the noise, the lost packets and the sensors' phases. The same call gives the same run, with any `step`.
    initial_states : dict, optional
        ``{name: a number, or one a vehicle}``, for the states that the laws and their drivetrains declare.
    disturbances : dict, optional
        ``{row: (times, values) or a function of time}``, in m/s², added to that vehicle's command. Given as points, it
        runs straight between them and is held outside them.

    Returns
    -------
    Trajectories

    Raises
    ------
    RuntimeError
        If the run diverges.

    Warns
    -----
    UserWarning
        If the error can't be held down, as for a law that chatters. The run then takes fixed steps.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> jam = cf.simulate_ring(cf.OVM(), 20, length=300, duration=300)
    >>> print(jam.speed[:, -1].min().round(1), jam.speed[:, -1].max().round(1))
    0.4 9.6
    """
    laws, timing = _read(law, n, duration, step, output_step, phases)
    with keeping_graphs():
        scenario = read_scenario(
            laws, 0, timing.duration, vehicle_length, reverse, events, noise, seed, initial_states, disturbances
        )
        start, length = ring_start(laws, length, initial_gaps, initial_speeds, scenario.lengths[: len(laws)].sum())
        return _solve(laws, start, length, timing, scenario)._about(subject_of(law))


def simulate_platoon(
    law: Law | list[Law],
    n: int | None = None,
    *,
    leader: Any,
    duration: float | None = None,
    initial_gaps: ArrayLike | None = None,
    initial_speeds: ArrayLike | None = None,
    step: float | None = None,
    output_step: float | None = None,
    phases: ArrayLike | None = None,
    vehicle_length: ArrayLike = 0,
    reverse: bool = True,
    events: Sequence[CutIn | CutOut | Outage] = (),
    noise: Mapping[str, float] | None = None,
    seed: int = 0,
    initial_states: Mapping[str, ArrayLike] | None = None,
    disturbances: Mapping[int, Any] | None = None,
) -> Trajectories:
    """Run followers behind a leader whose speed is given: gap[i]' = v[i−1] − v[i].

    Parameters
    ----------
    law : Law, or list of them from front to back
    n : int, optional
        The number of followers. Leave it out with a list.
    leader : function of time, (times, speeds), or Trajectories
        Its speed in m/s, with time in s from the start of the run. Given as points, it runs straight between
        them and is held outside them. Of `Trajectories`, row 0 is used, from its first sample.
    duration : float, optional
        In s. By default, the leader's last time.
    initial_gaps, initial_speeds : array_like, optional
        The followers', in m and m/s. Each defaults to the uniform flow at the leader's first speed.
    step, output_step, phases, vehicle_length, reverse, events, noise, seed, initial_states, disturbances : optional
        As in `simulate_ring`. Where `vehicle_length` has one for each follower, the leader is as long as the first.

    Returns
    -------
    Trajectories
        With the leader in row 0.

    Raises
    ------
    RuntimeError
        If the run diverges.

    Warns
    -----
    UserWarning
        If the error can't be held down, as for a law that chatters. The run then takes fixed steps.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.07, time_gap=1.1)
    >>> run = cf.simulate_platoon(law, 3, leader=([10, 12], [20, 18]), duration=60)
    >>> print(run.speed.min(axis=1).round(1))
    [18.  17.4 16.8 16.2]
    """
    ahead = read_leader(leader)
    if duration is None:
        if ahead.knots is None:
            raise TypeError("duration is missing, and a leader that is a function has no end. Pass it in s.")
        duration = ahead.knots[-1]
    laws, timing = _read(law, n, duration, step, output_step, phases)
    if ahead.knots is not None and len(ahead.knots) > 1 and ahead.knots[0] >= duration:
        raise ValueError(
            f"The leader's times begin at {ahead.knots[0]:g} s, after duration={duration:g}. A run starts at "
            "0: subtract the first time from them."
        )
    with keeping_graphs():
        scenario = read_scenario(
            laws, 1, timing.duration, vehicle_length, reverse, events, noise, seed, initial_states, disturbances
        )
        speed = float(ahead.speed(np.zeros(1))[0])
        start = platoon_start(laws, speed, initial_gaps, initial_speeds)
        subject = subject_of(law)._replace(point=f"from {speed:.4g} m/s")
        return _solve(laws, start, ahead, timing, scenario)._about(subject)


def _solve(laws: list[Law], start: Start, road: Leader | float, timing: _Timing, scenario: Scenario) -> Trajectories:
    from . import legs  # they load numba
    from .switching import runs as switching  # they load numba

    duration, step, output_step, phases = timing
    if switching.are_plain(laws) and not scenario.changes_the_motion:
        step = switching.choose_step(laws, duration, step)
        times = regular(duration, output_step or LONGEST_STEP)
        return switching.integrate(laws, start, road, scenario.lengths, times, step)
    laws = [*laws, *(cut_in.law or Cruising() for cut_in in scenario.cut_ins)]
    head = int(isinstance(road, Leader))
    periods = np.array([0.0] * head + [law.period or 0.0 for law in laws])
    chance = Chance(scenario, duration, periods, np.pad(phases, (head, len(scenario.cut_ins))))
    laws, step = switching.sampled(laws, step)
    return legs.integrate(laws, start, road, chance, step, output_step)


def _read(law: Any, n: Any, duration: Any, step: Any, output_step: Any, phases: Any) -> tuple[list[Law], _Timing]:
    laws, repeats = require_laws(law, n)
    duration = _checks.number("duration", duration, above=0)
    step = None if step is None else _checks.number("step", step, above=0)
    output_step = None if output_step is None else _checks.number("output_step", output_step, above=0)
    steps = duration / (step or LONGEST_STEP)
    if any(switches(law) and not law.period for law in laws):
        # Its steps are too short to keep every one, and each of its solvers has its own limit on them.
        output_step = output_step or max(step or 0, LONGEST_STEP)
        steps = duration / output_step
    check_size(len(laws) * repeats, duration / (output_step or step or LONGEST_STEP), steps)
    laws *= repeats
    if phases is None:
        return laws, _Timing(duration, step, output_step, np.zeros(len(laws)))
    phases = _checks.vector("phases", phases, len(laws))
    for i, (phase, own) in enumerate(zip(phases, laws)):
        if phase and not 0 <= phase < (own.period or 0):
            raise ValueError(
                f"phases[{i}]={phase:g} doesn't fit that vehicle's period={own.period}. Pass a time in s from "
                "0 up to its period, and 0 for a vehicle that doesn't sample."
            )
    return laws, _Timing(duration, step, output_step, phases)
