"""A string-stable controller for a given time gap, drivetrain and delays."""

from __future__ import annotations

import itertools
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import Result, progress, rounded
from .._refusals import is_ours
from ..analysis.string.verdict import StringVerdict, plain_verdict
from ..laws.spacing_control import SpacingControl
from ..linear.delay_system import realise
from ..linear.margins import Margins
from ..linear.realisation import Realisation, pure_delay, series
from ..wiring.drivetrains import nonlinear_drivetrain
from ..wiring.stages.chain import Chain
from ..wiring.stages.drive import Drive
from . import hinfinity
from .margins import margins

MAX_SENSITIVITY, GOOD_SENSITIVITY = 2.5, 2.0
FEW_STATES = 6  # a controller with more is taken only where none with as few will do
MAX_DRIVE_STATES = 20  # with three for each delay
_CHECKED = 12  # of the best designs, which are reduced and then get the exact verdict
_LOSS = 0.03  # the share of the peak sensitivity, or of the decay, that a lower order may cost


@dataclass(frozen=True, repr=False, eq=False)
class Synthesis(Result):
    """The answer of `synthesize`. It is truthy when feasible.

    Attributes
    ----------
    feasible : bool
        Whether a controller was found that passed the exact verdict, with a peak sensitivity under 2.5.
    least_time_gap : float
        In s: about the shortest at which `law` stays string stable. Where not feasible, the shortest that any
        controller on the way reached, which is worth asking for instead; infinite if there was none.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.synthesize(time_gap=0.1, lag=0.5, delay=0.2).feasible
    False
    """

    feasible: bool
    least_time_gap: float
    _time_gap: float
    _law: SpacingControl | None = None
    _verdict: StringVerdict | None = None
    _margins: Margins | None = None

    @property
    def law(self) -> SpacingControl:
        """The controller, with the given stages. Raises unless `feasible`."""
        if self._law is None:
            raise ValueError(f"There is no law. {self}")
        return self._law

    def __bool__(self) -> bool:
        return self.feasible

    def __str__(self) -> str:
        least = rounded(self.least_time_gap, math.inf, 3)
        if self._law is None or self._verdict is None or self._margins is None:
            best = f"The shortest that was reached is {least:g} s. Ask for a little more than that."
            return (
                f"No string-stable controller with a peak sensitivity under {MAX_SENSITIVITY} was found for a time "
                f"gap of {self._time_gap:g} s.\n  "
                + (best if math.isfinite(self.least_time_gap) else "None was found for any. Check the drivetrain.")
            )
        parts = {name: getattr(self._law, name) for name in ("feedback", "feedforward")}
        sizes = " and ".join(f"a {name} of order {_order(x)}" for name, x in parts.items() if x is not None)
        return (
            f"String stable at a time gap of {self._time_gap:g} s, with exact delays, and down to about "
            f"{least:g} s.\n  It has {sizes}.\n"
            f"  The peak sensitivity is {self._margins.peak_sensitivity:.3g}, the phase margin "
            f"{self._margins.phase:.3g}°, and the slowest mode decays at {-self._verdict.growth_rate:.3g} 1/s."
        )


def synthesize(
    *, time_gap: float, lag: float = 0, delay: float = 0, drivetrain: Any = None, link_delay: float | None = None
) -> Synthesis:
    """Design a string-stable `SpacingControl` by H∞ synthesis, and check it with exact delays.

    ::

        command = (feedback·e + feedforward·(the leader's command, link_delay ago))/(time_gap·s + 1)

    A few hundred weightings are solved on Padé models. Of those that are string stable, it prefers the quickest to
    settle and a peak sensitivity under 2, and allows 2.5. The best are reduced to the lowest order that costs under 3%
    of either figure. Not feasible means that this search found none, not that none exists.

    Parameters
    ----------
    time_gap : float
        In s.
    lag, delay, drivetrain
        The vehicle's stages, as in `Law`. The vehicles are alike.
    link_delay : float, optional
        The radio's delay, in s. Without it, the controller has radar alone.

    Returns
    -------
    Synthesis

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.synthesize(time_gap=0.2, lag=0.1, delay=0.2, link_delay=0.02).law
    >>> cf.string_stability(law).stable
    True
    """
    stages = {"lag": lag, "delay": delay, "drivetrain": drivetrain, "link_delay": link_delay or 0}
    blank = SpacingControl(feedback=1, filtered=True, time_gap=_checks.number("time_gap", time_gap, above=0), **stages)
    if nonlinear_drivetrain(blank) is not None:
        raise TypeError(
            "drivetrain is nonlinear, and a synthesis has no operating point. Pass a linear model of it, such as its "
            "lag, and then judge the result with law.replace(drivetrain=...)."
        )
    plant = _Plant(blank, link_delay is not None)
    designs = sorted(plant.designs(), key=_cost)
    fitting = [design for design in designs if design.least_time_gap <= time_gap]
    reduced = [plant.reduced(design) for design in fitting[:_CHECKED]]
    for design in sorted(reduced, key=lambda design: (design.order > FEW_STATES, _cost(design))):
        if (found := _checked(blank, design)) is not None:
            return found
    if fitting:
        raise ValueError(
            "Controllers were found, but they are too large or too ill-conditioned for the exact verdict to confirm. "
            "Reduce the drivetrain, as with ct.balred."
        )
    return Synthesis(False, min((design.least_time_gap for design in designs), default=math.inf), time_gap)


class _Design(NamedTuple):
    systems: list[Any]  # the feedback, and any feedforward
    least_time_gap: float
    peak_sensitivity: float
    decay: float  # of the loop, in 1/s

    @property
    def order(self) -> int:
        return sum(map(_order, self.systems))


def _cost(design: _Design) -> float:
    """Past a good peak sensitivity, each tenth more must buy twice the decay."""
    return 10 * max(design.peak_sensitivity - GOOD_SENSITIVITY, 0) - math.log2(design.decay)


def _order(system: Any) -> int:
    return realise(system).nstates if isinstance(system, ct.LTI) else 0


class _Plant:
    """Judges designs quickly, on a grid of frequencies with exact delays, and by the poles of a Padé model."""

    def __init__(self, law: SpacingControl, has_radio: bool):
        drive = Drive.of(Chain.of(law))
        exact = series([pure_delay(law.delay), *(stage.system for stage in drive.stages)])
        self.rational, self.time_gap = exact.pade(3).balanced(), law.time_gap
        self.link_delay = law.link_delay if has_radio else None
        if self.rational.nstates > MAX_DRIVE_STATES:
            raise ValueError(
                f"The vehicle has {self.rational.nstates} states, counting 3 for each delay, over the limit of "
                f"{MAX_DRIVE_STATES}. Reduce the drivetrain, as with ct.balred."
            )
        poles = abs(np.linalg.eigvals(exact.a))
        self.slowness = float(exact.delays.sum() + (1 / poles[poles > 1e-9]).sum()) or law.time_gap / 2
        self.s = 1j * np.geomspace(1e-3 / max(self.slowness, law.time_gap), 300 / min(self.slowness, law.time_gap), 500)
        self.vehicle = exact.response(self.s)[:, 0, 0] / self.s**2
        self.radio = np.exp(-self.s * law.link_delay)
        self.model = self.rational.statespace() * ct.ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], 0, 0)

    def designs(self) -> Iterator[_Design]:
        """Those that settle and are robust enough. The weights are scaled to the vehicle's own time."""
        gaps = self.time_gap * np.array([1, 1.25, 2, 5]) if self.time_gap > self.slowness / 10 else [self.slowness]
        errors = np.geomspace(1e-4, 3, 10) / self.slowness**2
        trials = list(itertools.product([*gaps, 2 * self.slowness], errors, [0.1, 0.03, 0.01, 0.003]))
        with progress(len(trials), "Synthesis", "design") as bar:
            for time_gap, error, noise in trials:
                for excess in (1.5, 10):  # over the least level that this noise allows
                    weights = hinfinity.Weights(time_gap, error, noise, 1 + excess * noise**2)
                    systems = hinfinity.controller(self.rational, self.link_delay, weights)
                    if systems and (design := self.judge(systems)):
                        yield design
                bar.update()

    def judge(self, systems: list[Any]) -> _Design | None:
        feedback, *forward = (self._response(system) for system in systems)
        loop = feedback * self.vehicle
        peak = float(abs(1 / (1 + loop)).max())
        if not peak < MAX_SENSITIVITY * 0.995:
            return None
        decay = -float(ct.feedback(self.model * systems[0]).poles().real.max())
        # The string's gain is this over time_gap·s + 1.
        gain = abs((loop + (forward[0] * self.radio if forward else 0)) / (1 + loop))
        least = math.sqrt(max(((gain**2 - 1) / abs(self.s) ** 2).max(), 0)) * 1.002
        return _Design(systems, least, peak, decay) if decay > 0 else None

    def _response(self, system: Any) -> Array:
        parts: Realisation = realise(system)
        poles, modes = np.linalg.eig(parts.a)
        weights = (parts.c @ modes)[0] * np.linalg.lstsq(modes, parts.b[:, 0])[0]
        return np.asarray((1 / (self.s[:, None] - poles)) @ weights + parts.d[0, 0])

    def reduced(self, full: _Design) -> _Design:
        """The design of the lowest total order that is as good."""
        options = [list(_lower_orders(system)) for system in full.systems]
        for systems in sorted(itertools.product(*options), key=lambda systems: sum(map(_order, systems))):
            if design := self.judge(list(systems)):
                is_robust = design.peak_sensitivity <= full.peak_sensitivity * (1 + _LOSS)
                if is_robust and design.decay >= full.decay * (1 - _LOSS) and design.least_time_gap <= self.time_gap:
                    return design
        return full


def _lower_orders(system: ct.StateSpace) -> Iterator[ct.StateSpace]:
    """By singular perturbation, which keeps the low frequencies where string stability is decided."""
    yield ct.ss([], [], [], system.dcgain(), 0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that an unstable controller keeps its unstable states
        lower = [ct.balred(system, order, method="matchdc") for order in range(1, min(system.nstates, 9))]
    yield from (ct.ss(own.A, own.B, own.C, own.D, 0) for own in lower)
    yield system


def _checked(blank: SpacingControl, design: _Design) -> Synthesis | None:
    try:
        law = blank.replace(**dict(zip(("feedback", "feedforward"), design.systems)))
        verdict, found = plain_verdict(law), margins(law)
    except ValueError as error:
        if not is_ours(error):
            raise
        return None  # too many states, or too ill-conditioned to judge
    if not verdict or verdict.marginal or not found.peak_sensitivity < MAX_SENSITIVITY:
        return None
    return Synthesis(True, design.least_time_gap, law.time_gap, law, verdict, found)
