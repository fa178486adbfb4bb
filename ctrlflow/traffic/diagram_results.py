"""Measured flows beside their estimates, as results."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._checks import Array
from .._display import Result
from .._subject import subject_of
from ..laws.base import Law
from ..wiring.switching import switches
from .estimate import estimated_flow

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class _Flows(Result):
    density: Array
    flow: Array
    estimate: Array
    collided: Array
    _law: Law
    _length: float
    _window: tuple[float, float]
    _asked: Array

    def _title(self) -> str:
        return f"{type(self._law).__name__} on a ring of {self._length:g} m"

    def _theory(self) -> str:
        return "estimate" if switches(self._law) else "uniform flow"

    def _describe(self, scope: str, *findings: str) -> str:
        lines = [f"{self._title()}, {scope}, averaged from {self._window[0]:g} to {self._window[1]:g} s.", *findings]
        lines.append(f"It differs from the {self._theory()} by up to {abs(self.flow - self.estimate).max():.2g} veh/s.")
        if self.collided.any():
            lines.append(f"Vehicles collided in {self.collided.sum()} of the {self.flow.size} runs, and drove on.")
        moved = np.flatnonzero(abs(self.density - self._asked) > 1e-9 * self._asked)
        if moved.size:
            shown = ", ".join(f"{self._asked[i]:g} ran as {self.density[i]:g}" for i in moved[:3])
            more = f", and {moved.size - 3} more were rounded" if moved.size > 3 else ""
            lines.append(f"For a whole number of vehicles, density {shown}{more}.")
        return "\n  ".join(lines)


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FundamentalDiagram(_Flows):
    """Flow against density, from `fundamental_diagram`. Each array has one value for each density.

    Attributes
    ----------
    density : ndarray
        The densities that were run, in veh/m: a whole number of vehicles over the ring's length.
    flow, estimate : ndarray
        From simulation and from theory, in veh/s.
    verdict : ndarray of str
        On the uniform flow round this ring, from `ring_stability`: ``"stable"`` or ``"unstable"``, or
        ``"unknown"`` where the law has no linearisation.
    collided : ndarray of bool
        Whether a gap fell below zero at any time in the run.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.fundamental_diagram(cf.OVM(), [1 / 30, 1 / 15], length=300).verdict.tolist()
    ['stable', 'unstable']
    """

    verdict: Array

    def __str__(self) -> str:
        best = self.flow.argmax()
        findings = [f"The flow is highest at {self.density[best]:.4g} veh/m: {self.flow[best]:.4g} veh/s."]
        for verdict, claim in (("unstable", "is unstable"), ("unknown", "could not be judged")):
            if (self.verdict == verdict).any() and not switches(self._law):
                findings.append(f"The uniform flow {claim} at {_span(self.density[self.verdict == verdict])}.")
        return self._describe(f"at {_span(self.density)}", *findings)

    def to_pandas(self) -> pd.DataFrame:
        """One row a density: ``density``, ``flow``, ``estimate``, ``verdict`` and ``collided``."""
        import pandas as pd

        names = ("density", "flow", "estimate", "verdict", "collided")
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the simulated flows over the estimate, and mark where the uniform flow is unstable."""
        from ..plots.flow import diagram_plot

        fine = np.union1d(np.linspace(self.density.min(), self.density.max(), 800), self.density)
        theory = fine, estimated_flow(self._law, 1 / fine), self._theory()
        unstable = self.verdict == "unstable"
        return diagram_plot(
            self.density,
            self.flow,
            self.estimate,
            unstable,
            self.collided,
            theory,
            self._title(),
            subject_of(self._law),
            ax,
        )


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FlowAgainstDelay(_Flows):
    """Flow against delay at several densities, from `flow_against_delay`.

    Attributes
    ----------
    delay : ndarray
        In s.
    density : ndarray
        The densities that were run, in veh/m.
    flow, estimate, collided : ndarray
        ``[delay, density]``, as in `FundamentalDiagram`.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.flow_against_delay(cf.BangBang(accel=2, brake=2), [0.1, 0.2, 0.3], [0.46, 0.54]).flow.shape
    (3, 2)
    """

    delay: Array

    def __str__(self) -> str:
        scope = f"at {_span(self.density)} and {_span(self.delay, ('delay', 'delays'), 's')}"
        return self._describe(scope, f"The flow lies between {self.flow.min():.4g} and {self.flow.max():.4g} veh/s.")

    def to_pandas(self) -> pd.DataFrame:
        """One row a run: ``delay``, ``density``, ``flow``, ``estimate`` and ``collided``."""
        import pandas as pd

        delay, density = np.meshgrid(self.delay, self.density, indexing="ij")
        columns = {name: getattr(self, name).ravel() for name in ("flow", "estimate", "collided")}
        return pd.DataFrame({"delay": delay.ravel(), "density": density.ravel(), **columns})

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the flow and its estimate against the delay, with one line for each density."""
        from ..plots.flow import delay_plot

        flows, subject = (self.flow, self.estimate, self.collided), subject_of(self._law).without("delay")
        return delay_plot(self.delay, self.density, *flows, self._theory(), self._title(), subject, ax)


def _span(values: Array, nouns: tuple[str, str] = ("density", "densities"), unit: str = "veh/m") -> str:
    if len(values) == 1:
        return f"a {nouns[0]} of {values[0]:.4g} {unit}"
    return f"{len(values)} {nouns[1]} from {values.min():.4g} to {values.max():.4g} {unit}"
