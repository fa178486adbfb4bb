"""Drive trial laws behind the recorded leader, and compare them with the recorded follower."""

import math
from collections.abc import Sequence

import numpy as np

from .._checks import Array
from ..laws.base import Law
from ..simulation.compiler import law_function
from ..simulation.simulate import simulate_platoon
from .kernel import WILD, follow
from .stretches import Following, Stretch
from .unknowns import is_plain

LONGEST_STEP = 0.1  # s
STARTS = 3  # each stretch's first speed, gap and acceleration are unknown too, since the first sample is noisy


class Replay:
    """The recording at every `thinning`-th sample, and a simulation with steps of at most `step`."""

    def __init__(self, data: Following, thinning: int = 1, step: float = LONGEST_STEP):
        self.spacing = data.step * thinning
        self.substeps = math.ceil(self.spacing / step - 1e-3)
        self.stretches = [Stretch(*(_thin(x, thinning) for x in stretch)) for stretch in data.stretches]
        self.leaders = [
            np.interp(
                np.arange((len(s.time) - 1) * self.substeps + 1) / self.substeps, np.arange(len(s.time)), s.lead_speed
            )
            for s in self.stretches
        ]
        edges = np.cumsum([0] + [len(s.time) for s in self.stretches])
        self.spans = [slice(first, end) for first, end in zip(edges, edges[1:])]
        self.measured = np.nan_to_num(np.concatenate([(s.speed, s.gap) for s in self.stretches], axis=1))
        # Speed and gap count alike, each against its own spread.
        self.weights = np.array([[1], [data.has_gap]]) / np.maximum(self.measured.std(axis=1, keepdims=True), 0.02)
        self.has_gap = data.has_gap
        self.fault: Exception | None = None

    def run(self, laws: Sequence[Law], shifts: Array) -> Array:
        """``[law, (speed, gap), sample]``. `shifts` is ``[law, stretch, STARTS]``, from the first samples."""
        starts = shifts + np.array([(*self.measured[:, span.start], 0.0) for span in self.spans])
        if not self.has_gap:
            starts[:, :, 1] += [[self._usual_gap(law, s.speed[0]) for s in self.stretches] for law in laws]
        parts = self._lean(laws, starts) if is_plain(laws[0]) else self._general(laws, starts)
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)

    @staticmethod
    def _usual_gap(law: Law, speed: float) -> float:
        try:
            return law.equilibrium(speed=max(speed, 0.0)).gap
        except ValueError:
            return 2 * speed

    def _lean(self, laws: Sequence[Law], starts: Array) -> list[Array]:
        errors: list[BaseException] = []
        compiled = {key: law_function(law, errors) for key, law in {id(law): law for law in laws}.items()}
        addresses = np.array([compiled[id(law)].address for law in laws])
        parameters = np.array([compiled[id(law)].parameters for law in laws])
        stages = np.array([(law.delay, law.lag, *(law.saturation or (-np.inf, np.inf))) for law in laws], float)
        parts, step = [], self.spacing / self.substeps
        for k, leader in enumerate(self.leaders):
            out = np.empty((len(laws), 2, len(self.stretches[k].time)))
            if not follow(addresses, parameters, stages, starts[:, k].copy(), leader, step, self.substeps, out):
                if errors and not isinstance(errors[0], Exception):
                    raise errors[0]
                if len(laws) > 1:  # find the lanes at fault
                    alone = [self._lean([law], starts[i : i + 1]) for i, law in enumerate(laws)]
                    return [np.concatenate(lanes) for lanes in zip(*alone)]
                self.fault, out[:] = errors[0] if errors else None, WILD  # type: ignore[assignment]
            parts.append(out)
        return parts

    def _general(self, laws: Sequence[Law], starts: Array) -> list[Array]:
        parts = []
        for k, stretch in enumerate(self.stretches):
            time = self.spacing * np.arange(len(stretch.time))
            parts.append(np.full((len(laws), 2, len(time)), WILD))
            for i, law in enumerate(laws):
                try:
                    run = simulate_platoon(
                        law,
                        1,
                        leader=(time, stretch.lead_speed),
                        initial_speeds=starts[i, k, 0],
                        initial_gaps=max(starts[i, k, 1], 0.0),
                        step=min(self.spacing / self.substeps, 2 * law.lag or math.inf),
                        output_step=self.spacing,
                    )
                except (RuntimeError, ValueError, ArithmeticError) as fault:  # it diverged, or has no uniform flow
                    self.fault = fault
                    continue
                parts[k][i] = np.clip((run.speed[1], run.gap[1]), -WILD, WILD)
        return parts


def _thin(values: Array, thinning: int) -> Array:
    """Every `thinning`-th sample, averaged with its neighbours so that noise doesn't alias."""
    if thinning == 1:
        return values
    half = thinning // 2
    window = np.ones(2 * half + 1)
    window[[0, -1]] = 1 if thinning % 2 else 0.5
    padded = np.concatenate([2 * values[0] - values[half:0:-1], values, 2 * values[-1] - values[-2 : -half - 2 : -1]])
    return np.convolve(padded, window / thinning, "valid")[::thinning].copy()
