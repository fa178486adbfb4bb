"""Runs with vehicles whose command only switches: which solver takes them, and how large they may be."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ..._checks import Array
from ..._display import progress
from ...laws.base import Law
from ...wiring.stages.control import is_nonlinear
from ...wiring.switching import only_switches, switches
from ...wiring.uniform.flow import distinct
from ..leader import Leader
from ..run import incidents
from ..schedule import MAX_BYTES
from ..solver.tables import COLLISION, LARGEST, REVERSAL, Record
from ..start import Start
from ..trajectories import Trajectories
from . import exact, staircases, stepping
from .staircases import Line

PAPER_STEP = 1e-3  # s
_MOMENT = 1e-6  # s
MAX_EVENTS = 2e9
MAX_STEPS = 2e9
MAX_VEHICLE_STEPS = 2e11


def are_plain(laws: list[Law]) -> bool:
    """Whether every vehicle's acceleration is its delayed bang-bang command, which the two solvers here assume."""
    return all(map(only_switches, distinct(laws)))


def sampled(laws: list[Law], step: float | None) -> tuple[list[Law], float | None]:
    """The laws and the step with which the general integrator follows the paper's scheme.

    Runge–Kutta stages mean nothing across a jump, so a bang-bang command is sampled at each step and held.
    """
    jumping = {id(law): law for law in laws if switches(law) and not law.period}
    period = step or PAPER_STEP
    # A nonlinear controller has no sampled form. Its vehicle is left continuous, and is of first order too.
    held = {k: law.replace(period=period) for k, law in jumping.items() if not is_nonlinear(law.control)}
    return [held.get(id(law), law) for law in laws], step if len(held) == len(jumping) else period


def choose_step(laws: list[Law], duration: float, step: float | None) -> float | None:
    """The step for plain vehicles, or None for the exact solver. Refuses a run that is too large."""
    n, delays = len(laws), [law.delay for law in laws]
    if step is None and min(delays) > 0:
        # Holding a speed takes four events in about four delays.
        events = sum(duration / delay for delay in delays)
        if events > MAX_EVENTS:
            raise ValueError(
                f"delay={min(delays):g} is so short that events swamp the exact solver: {n} vehicles would switch "
                f"through about {events:.2g} of them in {duration:g} s, over the limit of {MAX_EVENTS:.0e}. Pass "
                f"step={PAPER_STEP:g} to use fixed steps, delay=0, or a shorter duration."
            )
        return None
    step = step or PAPER_STEP
    steps = duration / step
    if steps > MAX_STEPS or n * steps > MAX_VEHICLE_STEPS or n * min(max(delays), duration) / step > MAX_BYTES:
        raise ValueError(
            f"step={step:g} takes {n} vehicles through {steps:.3g} steps. The limits are {MAX_STEPS:.0e} steps, "
            f"{MAX_VEHICLE_STEPS:.0e} vehicle-steps, and {MAX_BYTES:.0e} commands waiting in the delays. Pass a "
            "longer step or a shorter duration. Where every vehicle has a delay, leave step out to solve exactly."
        )
    return step


def launch(cars: Line, start: Start, times: Array, step: float | None) -> tuple[Record, Iterator[float]]:
    """An empty record, and the bursts of work that fill it in. Each gives the time reached."""
    n = len(start.gaps)
    record = Record(times, np.empty((n, len(times))), np.empty((n, len(times))), np.full((2, n), -1.0))
    given = cars, start.gaps, start.speeds, record

    def bursts() -> Iterator[float]:
        yield from exact.solve(*given) if step is None else stepping.solve(*given, step)
        if not (fastest := max(record.speed.max(), -record.speed.min())) < LARGEST:
            raise RuntimeError(
                f"The run diverged: a vehicle reached a speed of {fastest:.3g} m/s. Check the units of accel, brake "
                "and speeds, or pass a shorter delay or step."
            )

    return record, bursts()


def integrate(
    laws: list[Any], start: Start, road: Leader | float, lengths: Array, times: Array, step: float | None
) -> Trajectories:
    """Run plain bang-bang vehicles behind a leader, or round a ring whose length is `road`."""
    leader, length = (road, None) if isinstance(road, Leader) else (None, road)
    duration, head = float(times[-1]), int(leader is not None)
    cars = staircases.line(laws, leader or road - lengths.sum(), duration)  # type: ignore[operator]
    record = _finished(cars, start, times, step)
    position, speed = record.position, record.speed
    first_times = np.where(record.first_times <= duration, record.first_times, -1.0)
    if leader is not None:
        position = np.vstack([staircases.positions(cars.leader, times), position])
        speed, first_times = np.vstack([leader.speed(times), speed]), np.insert(first_times, 0, -1.0, axis=1)
    gap = np.roll(position, 1, axis=0)
    gap[0] += cars.length or np.nan
    gap -= position
    if lengths.any():
        position -= (np.cumsum(lengths) - lengths)[:, None]

    @cache
    def acceleration() -> Array:
        """Speeds run straight between switches, so the same run, seen a moment later, gives their slopes."""
        moment = min(_MOMENT, np.diff(times).min() / 3)
        beside = np.append(times[:-1] + moment, duration - moment)
        later = _finished(cars, start, np.concatenate([[0], beside, [duration]]), step).speed[:, 1:-1]
        slopes = ((later - speed[head:]) / (beside - times)).round(6)
        return slopes if leader is None else np.vstack([staircases.accelerations(cars.leader, beside), slopes])

    def command() -> Array:
        own = staircases.commands(cars, gap[head:], speed[head:])
        return own if leader is None else np.vstack([acceleration()[0], own])

    return Trajectories(
        time=times,
        position=position,
        speed=speed,
        gap=gap,
        acceleration=acceleration,
        command=command,
        length=length,
        collisions=incidents(first_times[COLLISION]),
        negative_speeds=incidents(first_times[REVERSAL]),
    )


def _finished(cars: Line, start: Start, times: Array, step: float | None) -> Record:
    record, bursts = launch(cars, start, times, step)
    with progress(float(times[-1]), "Simulating", "s") as bar:
        for reached in bursts:
            bar.update(reached - bar.n)
    return record
