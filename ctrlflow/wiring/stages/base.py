"""What every stage has: its equations in time, and its linear forms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.differentiate import jacobian
from scipy.optimize import least_squares

from ..._checks import Array
from ...linear import quasi, sampling
from ...linear.blocks import numbered
from ...linear.quasi import Quasi
from ...linear.realisation import Realisation
from ..signals import PREVIOUS, Tap

DIRECT = Realisation.static(1)
_AT_REST = 1e-12  # the most that a stage's output and rates may be in the uniform flow


class Reader(NamedTuple):
    """A linear system from some signals to a stage's output.

    Its matrices are rates: they act on s, or on δ = (z − 1)/period. They may carry leading axes, for many designs.
    """

    taps: tuple[Tap, ...]
    system: Realisation


class Stage:
    """A block with one output. A new one needs only a `name`, its `order` and `respond`.

    Its inputs and its states are deviations from the uniform flow, unless it `is_absolute`.
    """

    name: str
    order: int = 0  # how many states it has
    taps: tuple[Tap, ...] = (PREVIOUS,)
    is_absolute = False
    is_stepped = False  # whether its states change only at samples, so that it gives their next values, not their rates
    holds_rates = False  # whether its rates are worked out at the samples, and held in between
    updated: Sequence[int] = ()  # where it isn't stepped as a whole: those of its states that are
    equation_owner: Any = None  # a law, or the like, whose traced equation it is

    def respond(self, states: Array, inputs: Array, part: slice = slice(None)) -> Sequence[float]:
        """That part of: its output, and then its states' rates."""
        raise NotImplementedError

    @property
    def parts(self) -> list[slice]:
        """Those of `respond` that are worked out apart, the output's first."""
        return [slice(None)]

    def reads(self, part: slice) -> list[int]:
        """What a part depends on, among the inputs and then the states."""
        return list(range(len(self.taps) + self.order))

    @property
    def state_names(self) -> list[str]:
        return numbered(self.name, self.order)

    @property
    def delays(self) -> Array:
        """Inside it."""
        return np.zeros(0)

    def without_dead_time(self) -> tuple["Stage", float]:
        """The stage with its delay taken out, and that delay."""
        return self, 0.0

    def at_rest(self, start: Array, flow: Array) -> tuple[Array, Array]:
        """Its states and what is in its delays as a run starts. All four arrays have a column for each vehicle."""
        deviations = start - np.nan_to_num(flow)
        states = np.zeros((self.order, deviations.shape[1]))
        for i in np.flatnonzero(deviations.any(0)) if self.order else ():

            def drift(own: Array, inputs: Array = deviations[:, i]) -> Array:
                return np.asarray(self.respond(own, inputs)[1:]) - self.is_stepped * own

            states[:, i] = least_squares(drift, states[:, i], xtol=1e-14, ftol=1e-14, gtol=1e-14).x
        return states, states[:0]

    def linear(self) -> "Linear":
        """About the uniform flow."""
        rest = np.zeros(self.order + len(self.taps))

        def everything(points: Array) -> Array:
            """The rates first, as a system's table has them."""
            found = np.apply_along_axis(lambda point: self.respond(point[: self.order], point[self.order :]), 0, points)
            return np.roll(found, -1, axis=0)

        if abs(everything(rest)).max() > _AT_REST:
            raise ValueError(
                f"{self.name} is not at rest when its state and inputs are zero, so it would move the uniform flow. "
                "It sees deviations: shift its state and output so that zero is its equilibrium."
            )
        central, forward = (
            jacobian(everything, rest, initial_step=1e-3, step_direction=side, tolerances={"atol": 1e-13}).df
            for side in (0, 1)
        )
        if not np.allclose(central, forward, rtol=1e-5, atol=1e-7):
            raise ValueError(f"{self.name} has a kink at zero, so it has no linearisation. Smooth it, or simulate.")
        return Linear(self.name, Realisation.from_table(central, self.order), self.taps)


@dataclass(frozen=True, eq=False)
class Linear(Stage):
    """A stage that is its own linear form. Its matrices are rates, as a `Reader`'s are."""

    name: str
    system: Realisation
    taps: tuple[Tap, ...] = (PREVIOUS,)
    period: Any = 0.0  # of its states' steps, if they take any

    @property
    def order(self) -> int:  # type: ignore[override]
        return self.system.nstates

    @property
    def is_stepped(self) -> bool:  # type: ignore[override]
        return bool(np.any(self.period))

    @property
    def delays(self) -> Array:
        return self.system.delays

    @cached_property
    def table(self) -> Array:
        """From (states, inputs, delays' outputs) to (rates or next states, output, delays' inputs)."""
        return sampling.from_rates(self.system, self.period).table

    def respond(self, states: Array, inputs: Array, part: slice = slice(None)) -> Sequence[float]:
        return np.roll(self.table @ np.append(states, inputs), 1)[part]  # type: ignore[return-value]

    def fraction(self) -> tuple[Quasi, Quasi]:
        """The denominator and the numerator, where it has one input."""
        den, ((num,),) = quasi.fraction(self.system)
        return den, num

    def without_dead_time(self) -> tuple[Stage, float]:
        if not len(self.delays) or not (split := quasi.split_delays(self.system)) or any(split[1][1:]):
            return self, 0.0
        return replace(self, system=split[0]), split[1][0]

    def at_rest(self, start: Array, flow: Array) -> tuple[Array, Array]:
        """An integrator starts at zero."""
        n, m, deviations = self.order, len(self.taps), start - np.nan_to_num(flow)
        found = np.zeros((n + len(self.delays), deviations.shape[1]))
        if found.size and deviations.any():
            inner = np.delete(self.system.table, n, axis=0)
            inner[n:, n + m :] -= np.eye(len(self.delays))
            found = np.linalg.lstsq(np.delete(inner, np.s_[n : n + m], axis=1), -inner[:, n : n + m] @ deviations)[0]
        return found[:n], found[n:]

    def linear(self) -> "Linear":
        return self
