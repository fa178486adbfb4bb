"""Rings that are run only for their flow, many at once."""

import os
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._display import progress
from .._parallel import run_tasks
from ..laws.base import Law
from ..simulation import legs
from ..simulation.schedule import LONGEST_STEP, check_size
from ..simulation.solver import compiler
from ..simulation.solver.tables import COLLISION, Record
from ..simulation.start import Start, ring_start
from ..simulation.switching import runs as switching
from ..simulation.switching import staircases
from ..wiring.switching import switches


@dataclass(frozen=True)
class Experiment:
    law: Law
    vehicles: int
    length: float
    duration: float
    warmup: float
    step: float | None

    def check(self) -> None:
        """Refuse what can't be run, before any of a sweep is."""
        if switching.are_plain([self.law]):
            switching.choose_step([self.law] * self.vehicles, self.duration, self.step)
            return
        (law,), step = switching.sampled([self.law], self.step)
        check_size(self.vehicles, 3, self.duration / min(step or LONGEST_STEP, law.period or np.inf))

    def launch(self) -> tuple[Record, Iterator[float]]:
        laws, marks = [self.law] * self.vehicles, np.unique([0.0, self.warmup, self.duration])
        if switching.are_plain(laws):
            step = switching.choose_step(laws, self.duration, self.step)
            return switching.launch(staircases.line(laws, self.length, self.duration), self._start(), marks, step)
        laws, step = switching.sampled(laws, self.step)
        return legs.launch_ring(laws, self._start(), marks, step)

    def _start(self) -> Start:
        laws, gaps, speeds = [self.law] * self.vehicles, None, None
        if switches(self.law):  # the paper's: all at rest at one point
            gaps, speeds = np.append(self.length, np.zeros(self.vehicles - 1)), 0.0
        return ring_start(laws, self.length, gaps, speeds)[0]


def measure(experiments: list[Experiment], executor: Executor | None) -> tuple[Array, Array]:
    """Each ring's flow, and whether a gap fell below zero in it. By default they share out this machine's cores."""
    for experiment in experiments:
        experiment.check()
    if not switching.are_plain([experiments[0].law]):
        compiler.law_function(experiments[0].law)  # here, or each thread would compile it
    if executor is not None:
        return _gather([(experiment,) for experiment in experiments], executor)
    stop, cores = threading.Event(), _cores()
    # Where all run at once, a count of finished rings would stand at zero until the end.
    tasks = [(experiment, stop, len(experiments) <= cores) for experiment in experiments]
    with ThreadPoolExecutor(cores) as pool:
        try:
            return _gather(tasks, pool)
        finally:
            stop.set()  # Ctrl-C and errors reach only this thread


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _gather(tasks: list[tuple], executor: Executor) -> tuple[Array, Array]:
    flow, collided = np.empty(len(tasks)), np.empty(len(tasks), bool)
    for index, result in run_tasks(_flow, tasks, executor, "Running rings"):
        flow[index], collided[index] = result
    return flow, collided


def _flow(ring: Experiment, stop: threading.Event | None = None, show: bool = False) -> tuple[float, bool]:
    label = f"density {ring.vehicles / ring.length:g}"
    try:
        record, bursts = ring.launch()
        with progress(ring.duration, label, "s") if show else nullcontext() as bar:
            for reached in bursts:
                if stop is not None and stop.is_set():
                    raise CancelledError
                if bar is not None:
                    bar.update(reached - bar.n)
    except Exception as error:
        error.add_note(f"In the ring of {ring.vehicles} vehicles, at {label} and delay {ring.law.delay:g}.")
        raise
    # The vehicles that pass a point in a second, averaged over every point of the ring.
    flow = (record.position[:, -1] - record.position[:, -2]).sum() / (ring.length * (ring.duration - ring.warmup))
    crashes = record.first_times[COLLISION]
    return float(flow), bool(((crashes >= 0) & (crashes <= ring.duration)).any())
