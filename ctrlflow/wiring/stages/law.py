"""The law's own equation, with its states, as a stage."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear import sampling
from ...linear.realisation import Realisation
from ..equation import equation_of
from ..graph import plain, store
from ..signals import USUAL
from ..uniform import state_roles
from ..uniform.states import settled_states
from .base import Reader, Stage

_LEAST_GAIN = 1e-100  # squares of a smaller one would underflow, and it does nothing within the age of the universe


class LawStage(Stage):
    name, is_absolute = "law", True

    def __init__(self, law: Any):
        self.equation_owner, self.equation = law, equation_of(law)
        self.taps, self.order, self.holds_rates = (
            self.equation.taps(law),
            len(self.equation.states),
            self.equation.is_discrete,
        )

    def respond(self, states: Array, inputs: Array, part: slice = slice(None)) -> Sequence[float]:
        point = [*inputs.tolist(), *states.tolist()]
        return [plain.call(self.equation_owner, output, point) for output in self.equation.outputs[part]]

    @property
    def parts(self) -> list[slice]:
        """With a period, the command is sampled while the states move on."""
        return [slice(0, 1), slice(1, None)][: 1 + bool(self.order)]

    def reads(self, part: slice) -> list[int]:
        graph, indices = store.graph_of(self.equation_owner), range(1 + self.order)[part]
        return sorted({i for index in indices for i in store.reads(graph, self.equation, index)})

    def at_rest(self, start: Array, flow: Array) -> tuple[Array, Array]:
        """In the uniform flow, or where there is none, as near to rest as they can be."""
        states = np.zeros((self.order, start.shape[1]))
        if self.order:
            states[:] = settled_states(self.equation_owner, list(np.where(np.isfinite(flow).all(0), flow, start)))
        return states, states[:0]

    def with_gains(self, gains: Array, period: Any) -> tuple[Reader, list[int]]:
        """Its linear form, which depends on the operating point; and which of its `taps` that has."""
        gains, count = np.where(abs(gains) < _LEAST_GAIN, 0.0, gains), len(self.taps)
        in_model = state_roles.in_linear_model(self.equation_owner, gains)
        kept = np.flatnonzero(in_model.any(tuple(range(1, gains.ndim - 1))))
        read = [i for i in range(count) if i < len(USUAL) or gains[np.append(0, kept + 1), i].any()]
        read = [i for i in read if i not in self.equation.ages]  # which stay at zero
        table = gains[np.append(kept + 1, 0)][:, np.append(kept + count, read)]
        system = Realisation.from_table(np.moveaxis(table, (0, 1), (-2, -1)), len(kept))
        if np.any(period) and not self.holds_rates:
            system = sampling.discretise(system, period)
        return Reader(tuple(self.taps[i] for i in read), system), read
