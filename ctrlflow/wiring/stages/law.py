"""The law's own equation, with its states, as a stage."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import Array
from ...linear import sampling
from ...linear.realisation import Realisation
from ..graph import plain, store
from ..signals import USUAL, Tap
from ..signature import equation_of
from ..uniform import load, state_roles
from ..uniform.states import initial_states, settled_states
from .base import Reader, Stage

_LEAST_GAIN = 1e-100  # squares of a smaller one would underflow, and it does nothing within the age of the universe


class EquationStage(Stage):
    """A stage that a user may have written: a law or a drivetrain."""

    is_absolute = True

    def __init__(self, owner: Any):
        self.equation_owner, self.equation = owner, equation_of(owner)
        self.taps, self.order = self.equation.taps(owner), len(self.equation.states)
        self.holds_rates, self.updated = self.equation.is_discrete, self.equation.updated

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

    def with_initials(self, states: Array, start: Array) -> Array:
        """Those states that have an ``initial`` take it."""
        if self.equation.initials:
            initials = initial_states(self.equation_owner, list(start), {})
            store.check(self.equation_owner, [*start, *states], {})
            for i in self.equation.initials:
                states[i] = initials[i]
        return states

    def cleaned(self, gains: Array) -> Array:
        """With the gains on equal signals added up in the first of them."""
        gains, apart = np.where(abs(gains) < _LEAST_GAIN, 0.0, gains), self.equation.in_packet
        firsts: dict[Tap, int] = {}
        for i, tap in enumerate(self.taps):
            if tap.moment and not np.any(tap.window):  # which leaves nothing
                gains[:, i] = 0
            elif not (apart[i] or np.ndim(tap.delay + tap.window)) and (first := firsts.setdefault(tap, i)) != i:
                gains[:, first], gains[:, i] = gains[:, first] + gains[:, i], 0.0
        return gains

    def system_of(self, gains: Array, kept: Array, read: list[int]) -> Realisation:
        """From some of its `taps` to its output, through the `kept` states."""
        table = gains[np.append(kept + 1, 0)][:, np.append(kept + len(self.taps), read)]
        return Realisation.from_table(np.moveaxis(table, (0, 1), (-2, -1)), len(kept))


class LawStage(EquationStage):
    name = "law"

    def at_rest(self, start: Array, flow: Array) -> tuple[Array, Array]:
        """In the uniform flow, or where there is none, as near to rest as they can be."""
        law, states = self.equation_owner, np.zeros((self.order, start.shape[1]))
        if self.order:
            signals = list(np.where(np.isfinite(flow).all(0), flow, start))
            command = np.nan_to_num(load.steady_command(law, signals[0], signals[1], {}))
            states[:] = settled_states(law, signals, command=command)
        return self.with_initials(states, start), states[:0]

    def with_gains(self, gains: Array, period: Any) -> tuple[Reader, list[int]]:
        """Its linear form, which depends on the operating point; and which of its `taps` that has."""
        gains = self.cleaned(gains)
        kept = np.flatnonzero(
            state_roles.in_linear_model(self.equation_owner, gains).any(tuple(range(1, gains.ndim - 1)))
        )
        read = [i for i in range(len(self.taps)) if i < len(USUAL) or gains[np.append(0, kept + 1), i].any()]
        read = [i for i in read if i not in self.equation.ages]  # which stay at zero
        system, n = self.system_of(gains, kept, read), len(kept)
        if updated := np.flatnonzero(np.isin(kept, self.updated)).tolist():
            rows = sampling.with_updates(system.table[..., :n, :], updated, period)
            system = replace(system, a=rows[..., :n], b=rows[..., n:])
        elif np.any(period) and not self.holds_rates:
            system = sampling.discretise(system, period)
        return Reader(tuple(self.taps[i] for i in read), system), read


def named_states(stage: Stage) -> tuple[str, ...]:
    """Those that its equation declares."""
    return stage.equation.states if isinstance(stage, EquationStage) else ()
