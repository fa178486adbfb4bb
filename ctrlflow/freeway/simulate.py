"""Run a freeway, in short bursts so that Ctrl-C and the progress bar get their turn."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._display import progress, warn_user
from . import inputs
from .alinea import Alinea
from .backstepping import Backstepping
from .corridor import Corridor
from .history import LIMITS, Advance, History, no_limits
from .metanet import Metanet
from .model import Freeway
from .mpc import FreewayMPC
from .result import FreewayLimit, FreewayRun, describe_failures
from .systems import OwnController

MAX_SIZE = 50_000_000  # (sections + ramps + 2)·steps, at about 24 bytes each
BURST = 400_000  # sections·steps, a twentieth of a second or so


def simulate_freeway(
    freeway: Freeway | Metanet,
    *,
    steps: int,
    initial_density: Any,
    inflow: Any,
    initial_speed: Any = None,
    control: Any = None,
    on_ramp_flow: Mapping[int, Any] | None = None,
    off_ramp_flow: Mapping[int, Any] | None = None,
) -> FreewayRun:
    """Simulate a freeway, with or without control. `Freeway` and `Metanet` give the equations.

    Parameters
    ----------
    freeway : Freeway or Metanet
        The road. Its queues start empty.
    steps : int
        How many of its time steps to take. ``(sections + ramps + 2)·steps`` may be up to 50 million.
    initial_density : float or array_like
        In veh/km of one lane: one for each section, or one for all.
    inflow : float, array_like or callable
        What arrives at the entrance, in veh/h for all lanes together: one number, one for each step, or a function
        of the time in h, which is read at the start of each step.
    initial_speed : float or array_like, optional
        In km/h. By default the speed V(k) that drivers choose at `initial_density`.
    control : Backstepping, Alinea, FreewayMPC or python-control system, optional
        `Backstepping` drives a `Freeway`; `Alinea` and `FreewayMPC` drive a `Metanet`. Your own discrete system
        names its inputs from the states and inputs of ``freeway.nlsys()``, and starts from a state of 0. Its `dt`
        is a whole number of time steps, over which its outputs are held. For a `Freeway` they are ``command[i]``
        for every section, and for a `Metanet` any of ``meter_rate[i]`` and ``speed_limit[i]``.
    on_ramp_flow, off_ramp_flow : dict, optional
        ``{section: flow}`` for each of the freeway's ramps, with each flow given like `inflow`. The off-ramps
        of a `Metanet` take shares, and no flows.

    Returns
    -------
    FreewayRun

    Examples
    --------
    >>> import ctrlflow as cf
    >>> start = dict(initial_density=[18] * 5 + [52] * 3 + [18] * 4, initial_speed=[81] * 5 + [29] * 3 + [81] * 4)
    >>> run = cf.simulate_freeway(cf.Freeway(), steps=120, inflow=1500, control=cf.Backstepping(45), **start)
    >>> round(run.total_time_spent, 3)
    92.6
    """
    if not isinstance(freeway, Corridor):
        raise TypeError(f"freeway={freeway!r:.80} is not a Freeway or a Metanet. Pass one, such as cf.Metanet().")
    steps, n = _checks.count("steps", steps), len(freeway.lengths)
    on, off = freeway.on_ramps, freeway.off_ramps
    most = MAX_SIZE // (n + len(on) + len(off) + 2)
    if steps > most:
        raise ValueError(
            f"steps={steps:,} is too many to hold in memory for {n:,} sections. Pass at most {most:,}, or use "
            "fewer sections."
        )
    start = _start(freeway, initial_density, initial_speed)
    time = np.arange(steps + 1) * freeway.time_step
    history = History(
        states=np.empty((steps + 1, len(start))),
        demands=inputs.demands(freeway, time[:-1], inflow, on_ramp_flow, off_ramp_flow),
        commands=np.empty((steps, len(freeway._commands()))),
        leaving=np.empty((steps, 1 + len(off))),
        limits=no_limits(),
    )
    history.states[0] = start
    failures: list[tuple[int, str]] = []
    _fill(history, *_loop(freeway, control, time, failures))
    if failures:
        warn_user(f"{describe_failures(failures)} See run.failures.")
    states = history.states.T
    firsts = zip(history.limits.tolist(), LIMITS)
    acted = [FreewayLimit(step, section, kind) for (step, section), kind in firsts if step]
    return FreewayRun(
        freeway=freeway,
        controlled=control is not None,
        time=time,
        density=states[:n],
        speed=states[n : 2 * n],
        queue=states[2 * n],
        ramp_queue=dict(zip(on, states[2 * n + 1 :])),
        command=history.commands.T,
        outflow=history.leaving[:, 0],
        ramp_outflow=dict(zip(off, history.leaving.T[1:])),
        limits=tuple(sorted(acted, key=lambda limit: limit.step)),
        failures=tuple(failures),
    )


def _fill(history: History, advance: Advance, burst: int) -> None:
    steps = len(history.demands)
    advance(history, 0, min(steps, burst))  # it may compile, which would spoil the bar's estimate
    if steps > burst:
        with progress(steps - burst, "Simulating", "step") as bar:
            for done in range(burst, steps, burst):
                end = min(steps, done + burst)
                advance(history, done, end)
                bar.update(end - done)


def _start(freeway: Corridor, density: Any, speed: Any) -> Array:
    n = len(freeway.lengths)
    density = inputs.by_section("initial_density", density, n)
    inputs.check_densities("initial_density", density, freeway)
    speed = freeway._speed_at(density) if speed is None else inputs.by_section("initial_speed", speed, n)
    inputs.check_speeds("initial_speed", speed, freeway)
    return np.concatenate([density, speed, np.zeros(1 + len(freeway.on_ramps))])


def _loop(freeway: Corridor, control: Any, time: Array, failures: list[tuple[int, str]]) -> tuple[Advance, int]:
    """The road under its controller, and how many steps to ask of it at once."""
    burst = max(1, BURST // len(freeway.lengths))
    if control is None:
        return freeway._advance(controlled=False), burst
    if isinstance(control, Backstepping | Alinea):
        return control._advance(freeway, time), burst
    obey = freeway._advance(controlled=True)
    controller = (
        control._planner(freeway, failures) if isinstance(control, FreewayMPC) else OwnController(control, freeway)
    )

    def advance(history: History, start: int, stop: int) -> None:
        history.commands[start:stop] = controller.command(history, start)
        obey(history, start, stop)

    return advance, controller.period
