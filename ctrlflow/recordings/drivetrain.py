"""Fit a vehicle's stages to its recorded command."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..laws.base import Law, require_law
from ..laws.names import targets
from ..simulation.trajectories import Trajectories
from ..wiring.drivetrains import is_stage, nonlinear_drivetrain
from ..wiring.graph.store import traces_once
from ..wiring.stages.drivetrain import DrivetrainStage
from .fitting import Fit, require_replayable, with_intervals
from .stretches import Following, Unusable, cut, durations, mostly_there, require_recording, row_among
from .unknowns import LIMITS, read_unknowns

_USUAL = "drivetrain.gain", "lag", "delay"
_SHORTEST = 3.0  # s


@traces_once
def fit_drivetrain(
    law: Law,
    recording: Trajectories,
    *,
    vehicle: int | str = 0,
    free: Sequence[str] | Mapping[str, tuple[float, float] | None] | None = None,
) -> Fit:
    """Fit a law's delay, lag and drivetrain to one vehicle's recorded command, as from a step test.

    ::

        command → delay → saturation → lag → drivetrain → acceleration → speed
        by default:  lag·a' = gain·command(t − delay) − a

    It minimises the errors in the acceleration and in the speed, or in whichever was recorded. The law's own equation
    and its controller play no part. A linear drivetrain is allowed a steady acceleration too, for the slope and the
    drag, which is not kept in the law. Dropouts and standstill are left out.

    Parameters
    ----------
    law : Law
        The values of its stages are where the search starts, and stay as they are unless they are free.
    recording : Trajectories
        With a `command` in m/s². A command that mostly stays as it was, or that is logged once a `period`, is taken
        as held between samples. Any other runs straight. Start the log in steady driving.
    vehicle : int or str
        Its row, or its name.
    free : list of str, or dict of str to (low, high), optional
        By default ``"drivetrain.gain"``, `lag` and `delay`, in s. It may also name ``"saturation"``, and the fields
        of a `Drivetrain`, such as a `Powertrain`'s ``"mass"``.

    Returns
    -------
    Fit
        Its `law` has the fitted stages, and its `uncertain` is a box round that law.

    Examples
    --------
    >>> import control as ct, ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.1, speed_gain=0.6, time_gap=2.5)
    >>> car = law.replace(delay=0.25, lag=0.45, drivetrain=ct.tf(0.85, 1))
    >>> run = cf.simulate_platoon(car, 1, leader=([5, 6, 20, 21, 40], [20, 17, 17, 20, 20]))
    >>> fit = cf.fit_drivetrain(law, run, vehicle=1)
    >>> fit.to_pandas().value.round(2).tolist()
    [0.85, 0.45, 0.25]
    >>> cf.string_stability(fit.law, uncertain=fit.uncertain).stable
    True
    """
    law, data = require_law(law), _commanded(recording, vehicle)
    if free is None and not is_stage(law):
        raise ValueError(
            f"{type(law).__name__} defines drivetrain itself, so it has no such stage whose gain could be fitted. "
            "Rename that, or pass free=['lag', 'delay']."
        )
    command = data.joined("lead_speed")
    unknowns = read_unknowns(law, _USUAL if free is None else free, (command.min(), command.max()))
    for name in unknowns.names:
        if name not in ("delay", "lag", *LIMITS) and targets(law)[name].part != "drivetrain":
            raise ValueError(
                f"free has {name!r}, which acts before the command, so the response to a recorded command says nothing "
                "of it. Free the delay, the lag, the saturation or the drivetrain's numbers, or use cf.fit."
            )
    _require_signals(law, data)
    require_replayable(data, nonlinear_drivetrain(law))
    from .command_replay import CommandReplay
    from .search import solve

    found = with_intervals(solve(data, unknowns, CommandReplay), data, unknowns)
    return replace(found, rmse_gap=math.nan, rmse_acceleration=found.rmse_gap, _of_drivetrain=True)


def _commanded(recording: Trajectories, vehicle: int | str) -> Following:
    require_recording(recording)
    row = row_among(range(len(recording.speed)), "of the vehicles", recording, vehicle)
    if recording.command is None or (known := np.isfinite(recording.command[row])).sum() < 2:
        raise ValueError(
            f"The recording has no command for vehicle {row}. Pass the vehicle= that has one, or name its column, as "
            "in read_recording(path, columns={'command': 'a_cmd'})."
        )
    missing = np.full(len(recording.time), np.nan)
    given = recording.speed[row], missing if recording.acceleration is None else recording.acceleration[row]
    if np.array_equal(recording.command[row], given[1], equal_nan=True):
        raise ValueError(
            f"The command of vehicle {row} is a copy of its acceleration, as for a simulation's leader, so it shows no "
            "drivetrain. Pass another vehicle=, or name the column of the real command."
        )
    responses = [own if mostly_there(own, known) else missing for own in given]
    if np.isnan(responses).all():
        raise ValueError(f"Vehicle {row} has no speed or acceleration for most of its commands. Record one of them.")
    data = cut(recording, row, [recording.command[row], *responses], None, np.zeros_like(known[1:]), _SHORTEST, {})
    if not data.stretches:
        detail = f" ({durations(data.left_out)})" if data.left_out else ""
        raise Unusable(
            f"Vehicle {row} is never on the move for {_SHORTEST:g} s and 10 samples on end{detail}. Pass a longer test."
        )
    if not any(np.ptp(stretch.lead_speed) for stretch in data.stretches):
        raise Unusable(
            f"The command of vehicle {row} never changes while it is on the move. Pass a log that starts before a step."
        )
    return data


def _require_signals(law: Law, data: Following) -> None:
    if (drivetrain := nonlinear_drivetrain(law)) is None:
        return
    stage, name = DrivetrainStage(drivetrain), type(drivetrain).__name__
    read = stage.reads(slice(None))
    for i, tap in enumerate(stage.taps):
        if i in read and (tap.ahead or tap.is_length):
            raise ValueError(
                f"{name} reads {tap}, but this fit replays one vehicle by itself. Fit a drivetrain without that "
                "signal, or use cf.fit behind the recorded leader."
            )
    if np.isnan(data.stretches[0].speed[0]):
        raise ValueError(f"{name} is nonlinear, so it needs the speed, and vehicle {data.vehicle} has none. Record it.")
