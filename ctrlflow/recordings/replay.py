"""Drive trial laws behind the recorded leader."""

import itertools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct, idct

from .._checks import Array
from ..laws.base import Law
from ..laws.equilibrium import uniform_flow
from ..simulation.compiler import law_function
from ..simulation.simulate import simulate_platoon
from .kernel import WILD, follow
from .stretches import Following, Stretch
from .unknowns import Unknowns, is_plain

LONGEST_STEP = 0.1  # s
STARTS = 3  # each stretch's first speed, gap and acceleration are unknown too, since the first sample is noisy


class Lanes(NamedTuple):
    """Laws as the kernel takes them."""

    addresses: Array
    numbers: Array  # each one's four stages, and then its compiled function's parameters
    keep_alive: Any


class Trials:
    """Turns values of the unknowns into laws, and laws into lanes."""

    def __init__(self, unknowns: Unknowns):
        self.unknowns = unknowns
        self.faults: list[BaseException] = []  # what the trial laws raised
        self.template: tuple[Lanes, Array, Array] | None = None
        if is_plain(unknowns.law) and type(unknowns.law).__post_init__ is Law.__post_init__:
            # Building a law costs more than simulating it. So find where each unknown lands, and write it there.
            shares = np.random.default_rng(0).uniform(0.01, 0.02, (2, len(unknowns.names)))
            probes = unknowns.start + shares * (np.minimum(unknowns.high, unknowns.start + 1) - unknowns.start)
            probes -= shares[::-1] * (unknowns.start - np.maximum(unknowns.low, unknowns.start - 1))
            lanes = self._compile([unknowns.apply(values) for values in probes])
            places, sources = np.nonzero(lanes.numbers[0][:, None] == probes[0])
            self.template = lanes, places, sources
            if np.ptp(lanes.addresses) or not np.array_equal(self.lanes(probes).numbers, lanes.numbers):
                self.template = None

    def law(self, values: Array) -> Law | None:
        try:
            return self.unknowns.apply(values)
        except ValueError as fault:  # a user's law may have limits that its fields don't state
            self.faults.append(fault)
            return None

    def lanes(self, points: Array) -> Lanes:
        if self.template is None:
            laws = {values.tobytes(): values for values in points}
            built = {key: self.law(values) for key, values in laws.items()}
            return self._compile([built[values.tobytes()] for values in points])
        lanes, places, sources = self.template
        numbers = lanes.numbers[:1].repeat(len(points), axis=0)
        numbers[:, places] = points[:, sources]
        return Lanes(lanes.addresses[:1].repeat(len(points)), numbers, lanes.keep_alive)

    def _compile(self, given: list[Law | None]) -> Lanes:
        """A law that couldn't be built gets the address 0."""
        laws = [law or self.unknowns.law for law in given]
        functions = [law_function(law, self.faults) for law in laws]
        numbers = [
            (law.delay, law.lag, *(law.saturation or (-np.inf, np.inf)), *function.parameters)
            for law, function in zip(laws, functions)
        ]
        addresses = [function.address if law else 0 for law, function in zip(given, functions)]
        return Lanes(np.array(addresses), np.array(numbers, float), functions)


class Replay:
    """The recording at every `thinning`-th sample, and a simulation with steps of at most `step`."""

    def __init__(self, data: Following, trials: Trials, thinning: int, step: float):
        self.trials, self.has_gap = trials, data.has_gap
        self.spacing = data.step * thinning
        self.substeps = math.ceil(self.spacing / step - 1e-3)
        self.stretches = [Stretch(*(_thin(x, thinning) for x in stretch)) for stretch in data.stretches]
        self.leaders = [_subdivide(stretch.lead_speed, self.substeps) for stretch in self.stretches]
        edges = np.cumsum([0] + [len(stretch.time) for stretch in self.stretches])
        self.spans = [slice(first, end) for first, end in itertools.pairwise(edges)]
        self.measured = np.nan_to_num(np.concatenate([(s.speed, s.gap) for s in self.stretches], axis=1))
        self.firsts = np.array([(*self.measured[:, span.start], 0.0) for span in self.spans])

    def run(self, points: Array, shifts: Array) -> Array:
        """``[point, (speed, gap), sample]``. `shifts` is ``[point, stretch, STARTS]``, from the first samples."""
        starts = shifts + self.firsts
        if not self.has_gap:
            starts[:, :, 1] += [self._usual_gaps(values) for values in points]
        if is_plain(self.trials.unknowns.law):
            lanes = self.trials.lanes(points)
            parts = [self._lean(lanes, starts[:, k].copy(), k) for k in range(len(self.spans))]
        else:
            laws = [self.trials.law(values) for values in points]
            parts = [
                np.array([self._general(law, start, stretch) for law, start in zip(laws, starts[:, k])])
                for k, stretch in enumerate(self.stretches)
            ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    def _usual_gaps(self, values: Array) -> Array:
        speeds = self.firsts[:, 0].clip(0)
        law = self.trials.law(values)
        gaps = np.nan if law is None else uniform_flow(law, None, speeds)[0]
        return np.where(np.isfinite(gaps), gaps, 2 * speeds)

    def _lean(self, lanes: Lanes, starts: Array, k: int) -> Array:
        out = np.empty((len(starts), 2, len(self.stretches[k].time)))
        timing = self.spacing / self.substeps, self.substeps
        if lanes.addresses.all() and follow(lanes.addresses, lanes.numbers, starts, self.leaders[k], *timing, out):
            return out
        if self.trials.faults and not isinstance(self.trials.faults[-1], Exception):
            raise self.trials.faults[-1]
        if len(starts) == 1:
            return np.full(out.shape, WILD)
        alone = [Lanes(lanes.addresses[[i]], lanes.numbers[[i]], None) for i in range(len(starts))]
        return np.concatenate([self._lean(lane, starts[[i]], k) for i, lane in enumerate(alone)])

    def _general(self, law: Law | None, start: Array, stretch: Stretch) -> Array:
        time = self.spacing * np.arange(len(stretch.time))
        if law is not None:
            try:
                run = simulate_platoon(
                    law,
                    1,
                    leader=(time, stretch.lead_speed),
                    initial_speeds=start[0],
                    initial_gaps=max(start[1], 0.0),
                    step=min(self.spacing / self.substeps, 2 * law.lag or math.inf),
                    output_step=self.spacing,
                )
                return np.clip((run.speed[1], run.gap[1]), -WILD, WILD)
            except (RuntimeError, ValueError, ArithmeticError) as fault:  # it diverged, or has no uniform flow
                self.trials.faults.append(fault)
        return np.full((2, len(time)), WILD)


def denoised(data: Following) -> Following:
    """With the white noise in the speed ahead taken out by a Wiener filter, which shifts nothing in time.

    A simulated follower would respond to that noise, and the fit would make it sluggish to quieten it.
    """
    if data.step > 0.25:  # its quickest changes may be real
        return data
    stretches = []
    for stretch in data.stretches:
        terms = dct(stretch.lead_speed, norm="ortho")
        noise = np.mean(terms[len(terms) // 2 :] ** 2)
        power = np.convolve(terms**2, np.full(31, 1 / 31), "same") + 1e-300
        stretches.append(stretch._replace(lead_speed=idct(terms * (1 - noise / power.clip(noise)), norm="ortho")))
    return replace(data, stretches=tuple(stretches))


def _subdivide(values: Array, parts: int) -> Array:
    if parts == 1:
        return values
    return np.append(values[:-1, None] + np.diff(values)[:, None] * np.arange(parts) / parts, values[-1])


def _thin(values: Array, thinning: int) -> Array:
    """Every `thinning`-th sample, averaged with its neighbours so that noise doesn't alias."""
    if thinning == 1:
        return values
    half = thinning // 2
    window = np.ones(2 * half + 1)
    window[[0, -1]] = 1 if thinning % 2 else 0.5
    padded = np.concatenate([2 * values[0] - values[half:0:-1], values, 2 * values[-1] - values[-2 : -half - 2 : -1]])
    return np.convolve(padded, window / thinning, "valid")[::thinning].copy()
