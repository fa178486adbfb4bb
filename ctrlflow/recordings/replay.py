"""Drive trial laws behind the recorded leader."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy.fft import dct, idct

from .._checks import Array
from ..simulation.chance import Chance
from ..simulation.equations.fleet import Fleet
from ..simulation.equations.kinds import Kind
from ..simulation.equations.road import Abreast
from ..simulation.run import Run, Tracks, plan_for
from ..simulation.solver import methods
from ..simulation.solver.tables import Output
from ..simulation.start import Start
from ..wiring.forms.linearisation import all_taps
from ..wiring.signature import equation_of
from ..wiring.uniform.equilibrium import uniform_flow
from .stretches import Following, Stretch
from .trials import Trials

LONGEST_STEP = 0.1  # s
STARTS = 3  # each stretch's first speed, gap and acceleration are unknown too, since the first sample is noisy
WILD = 1e3  # m/s: a trial that gets here has diverged


class Replay:
    """The recording at every `thinning`-th sample, and a simulation with steps of at most `step`.

    The speeds ahead run straight between samples, unless the replay is `exact` or the law hears accelerations.
    """

    passes = 1  # over a step that is longer than a delay. With one, that delay reads an extrapolation.
    series = 0  # of the motion, as `Run` counts them

    def __init__(self, data: Following, trials: Trials, thinning: int, step: float, exact: bool = False):
        self.trials, self.has_gap = trials, data.has_gap
        self.recorded = np.isfinite([data.stretches[0].speed[:1], data.stretches[0].gap[:1]])  # [signal, 1]
        self.reach = 2.0, 5.0 if self.has_gap else 50.0, 5.0  # how far each of the STARTS may shift
        self.spacing = data.step * thinning
        self.step = self.spacing / math.ceil(self.spacing / min(step, trials.longest_step) - 1e-3)
        self.stretches = [Stretch(*(_thin(x, thinning) for x in stretch)) for stretch in data.stretches]
        edges = np.cumsum([0] + [len(stretch.time) for stretch in self.stretches])
        self.spans = [slice(first, end) for first, end in itertools.pairwise(edges)]
        self.measured = np.nan_to_num(np.concatenate([(s.speed, s.gap) for s in self.stretches], axis=1))
        self.firsts = np.array([(*self.measured[:, span.start], 0.0) for span in self.spans])
        law = trials.unknowns.law
        curved = exact or any(tap.ahead and tap.what in ("acceleration", "command") for tap in all_taps(law))
        self._needs_flow = law.control is not None or bool(equation_of(law).states) or not self.has_gap
        self._given = 1 + len(data.further[0]) // 2 if data.further else 1
        self._tracks = [
            _tracks([stretch.lead_speed, *(_thin(x, thinning) for x in further)], self.spacing, curved)
            for stretch, further in zip(self.stretches, data.further or [np.zeros(0)] * len(self.stretches))
        ]

    def compared(self, differences: Array) -> Array:
        """What a fit counts of the differences between two motions, ``[..., signal, sample]``. It is linear."""
        return differences

    def run(self, points: Array, shifts: Array) -> Array:
        """``[point, (speed, gap), sample]``. `shifts` is ``[point, stretch, STARTS]``, from the first samples."""
        distinct = {values.tobytes(): values for values in points}
        built = {key: self._kind(values) for key, values in distinct.items()}
        kinds = {key: kind for key, kind in built.items() if kind}
        valid = [i for i, values in enumerate(points) if values.tobytes() in kinds]
        which = np.array([list(kinds).index(points[i].tobytes()) for i in valid])
        runs = np.full((len(points), *self.measured.shape), WILD)
        for k, span in enumerate(self.spans if valid else ()):
            runs[valid, :, span] = self._follow(list(kinds.values()), which, shifts[valid, k] + self.firsts[k], k)
        return runs

    def _kind(self, values: Array) -> Kind | None:
        return None if (law := self.trials.law(values)) is None else self.trials.kind(law, self.step)

    def _follow(self, kinds: list[Kind], which: Array, starts: Array, k: int) -> Array:
        try:
            output = self._simulate(kinds, which, starts, self._tracks[k])
        except (ValueError, ArithmeticError, IndexError) as fault:  # one law's fault must not spoil the others' runs
            if len(which) > 1:
                alone = (self._follow([kinds[i]], np.zeros(1, int), start[None], k) for i, start in zip(which, starts))
                return np.concatenate(list(alone))
            self.trials.faults.append(fault)
            return np.full((1, 2, len(self.stretches[k].time)), WILD)
        if not (abs(output[0]).max() < WILD and abs(output[1]).max() < WILD**2):
            is_tame = (abs(output[0]) < WILD) & (abs(output[1]) < WILD**2)
            output = np.where(np.logical_and.accumulate(is_tame), output, WILD)
        return output.transpose(2, 0, 1)

    def _simulate(self, kinds: list[Kind], which: Array, starts: Array, tracks: Tracks) -> Array:
        """``[(speed, gap), sample, trial]``."""
        speeds, gaps, accelerations = starts.T
        lead_speed, *further = tracks.cubics[0, :, 0]
        flow_speed = max(lead_speed, 0.0)
        flow_gaps = np.full(len(which), np.nan)
        if self._needs_flow:
            flow_gaps = np.array([uniform_flow(kind.law, None, flow_speed)[0] for kind in kinds])[which]
        if not self.has_gap:
            gaps = gaps + np.where(np.isfinite(flow_gaps), flow_gaps, 2 * flow_speed)
        beyond = tuple(further[: self._given - 1]), tuple(further[self._given - 1 :])
        start = Start(gaps, speeds, lead_speed, flow_gaps, flow_speed, *beyond)
        output = self._integrate(kinds, which, start, accelerations, tracks)
        return np.array([output.speed, output.gap])

    def _integrate(self, kinds: list[Kind], which: Array, start: Start, surplus: Array, tracks: Tracks) -> Output:
        fleet = Fleet(kinds, which, Abreast(len(which), self._given), start, *Chance.none(len(which)))
        plan = plan_for(fleet, tracks, tracks.knots[-1], self.step)
        smoothest = int(len(fleet.equations.clocks) > 0)  # only the jumps of a sampled command cut the steps
        plan = plan._replace(smoothest=smoothest, passes=self.passes, lands=False, watches=False)
        run = Run(fleet, methods.KUTTA, plan, tracks.knots, self.series)
        run.start_under_way(surplus)
        for _ in run.bursts():
            pass
        run.check()
        return run.output


def _tracks(signals: list[Array], spacing: float, curved: bool) -> Tracks:
    """Straight lines between the samples, or curves whose slope has no jumps."""
    values = np.transpose(signals)
    rise = np.diff(values, axis=0)
    slopes = np.gradient(values, axis=0)
    first, last = (slopes[:-1], slopes[1:]) if curved else (rise, rise)
    cubics = np.stack([values[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise], axis=-1)
    return Tracks(spacing * np.arange(len(values)), cubics)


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


def _thin(values: Array, thinning: int) -> Array:
    """Every `thinning`-th sample, averaged with its neighbours so that noise doesn't alias."""
    if thinning == 1:
        return values
    half = thinning // 2
    window = np.ones(2 * half + 1)
    window[[0, -1]] = 1 if thinning % 2 else 0.5
    padded = np.concatenate([2 * values[0] - values[half:0:-1], values, 2 * values[-1] - values[-2 : -half - 2 : -1]])
    return np.convolve(padded, window / thinning, "valid")[::thinning].copy()
