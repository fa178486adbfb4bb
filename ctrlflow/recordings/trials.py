"""The laws that a fit tries, in the form that the integrator takes."""

from dataclasses import replace

import numpy as np

from .. import _fields
from .._checks import Array
from ..laws.base import Law
from ..linear.realisation import Realisation
from ..simulation.equations.kinds import Kind
from ..simulation.solver.tiers import TIERS
from ..wiring.drivetrains import nonlinear_drivetrain
from ..wiring.evaluation import gains
from ..wiring.graph.construction import is_usual
from ..wiring.graph.plain import with_values
from ..wiring.signature import equation_of
from ..wiring.stages.base import Linear
from ..wiring.stages.chain import Chain
from ..wiring.uniform import load
from ..wiring.uniform.equilibrium import steady_point
from .unknowns import LIMITS, Unknowns

_SHORTEST_LAG = 0.5  # in steps: Kutta's method is unstable below 0.4
_STABLE_REACH = 2.0  # of a pole times the step: Kutta's method is unstable past 2.5
_GAP, _SPEED = 30.0, 15.0  # m and m/s, at which a law's quickness is judged
_TRACE = 1e-9  # s: a free delay is never quite zero, so that the result is smooth in it down to its bound


class Trials:
    def __init__(self, unknowns: Unknowns):
        self.unknowns = unknowns
        # The bounds keep to the fields' limits, so checking each trial again would only take time.
        own, law = {*_fields.names(unknowns.law), *LIMITS}, unknowns.law
        self._is_plain = unknowns.build == law.replace and is_usual(type(law), Law) and own.issuperset(unknowns.names)
        self.faults: list[BaseException] = []  # what the trial laws raised
        self._least = np.where(unknowns.are_delays, _TRACE, -np.inf)
        TIERS.compile_from_now_on()  # a fit takes hundreds of runs

    def law(self, values: Array) -> Law | None:
        values = np.maximum(values, self._least)
        if self._is_plain:
            return with_values(self.unknowns.law, self.unknowns.changes(values))  # type: ignore[no-any-return]
        try:
            return self.unknowns.apply(values)
        except ValueError as fault:  # a user's law may have limits that its fields don't state
            self.faults.append(fault)
            return None

    def kind(self, law: Law, step: float) -> Kind:
        chain = Chain.of(law)
        if law.lag or "lag" in self.unknowns.names:
            lag = Linear("lag", _tempered(law.lag, _SHORTEST_LAG * step))
            chain = replace(chain, plant=tuple(lag if stage.name == "lag" else stage for stage in chain.plant))
        return Kind(law, chain)

    @property
    def longest_step(self) -> float:
        """At which the first law is integrated stably, with room to spare, in s."""
        return 1 / _quickest_pole(self.unknowns.law)

    def held_by_step(self, values: Array, step: float) -> Array:
        """Which unknowns have made the law as quick as this step can follow. The data may want it quicker still."""
        quickest = _quickest_pole(self.unknowns.apply(values))
        if quickest * step < _STABLE_REACH:
            return np.zeros(len(values), bool)
        nudged = (self.law(values * (1 + 0.01 * own)) for own in np.eye(len(values)))
        return np.array([law is None or abs(_quickest_pole(law) / quickest - 1) > 0.002 for law in nudged])


def _quickest_pole(law: Law) -> float:
    """Of its drivetrain, a continuous controller and its own states, in 1/s."""
    others = (stage for stage in Chain.of(law).stages[1:] if stage.name != "lag" and not stage.is_stepped)
    matrices = [np.zeros((0, 0)), *(stage.linear().system.a for stage in others if not stage.equation_owner)]
    if count := len(equation_of(law).states):
        slopes = np.nan_to_num(gains(law, steady_point(law, _GAP, _SPEED))[1:, -count:])
        slopes[equation_of(law).updated] = 0
        matrices.append(slopes)
    if (drivetrain := nonlinear_drivetrain(law)) and (count := len(equation_of(drivetrain).states)):
        matrices.append(np.nan_to_num(load.steady_gains(drivetrain, _GAP, _SPEED, {})[1:, -count:]))
    return float(max(abs(np.linalg.eigvals(a)).max(initial=1e-9) for a in matrices))


def _tempered(lag: float, shortest: float) -> Realisation:
    """A lag that is too quick for the step is a share of a slower one, with the same mean delay.

    Its error is of second order in the step, and it is smooth in the lag down to zero.
    """
    slower = max(lag, shortest)
    return Realisation.from_table(np.array([[-1 / slower, 1 / slower], [lag / slower, 1 - lag / slower]]), 1)
