"""The laws that a fit tries, in the form that the integrator takes."""

import numpy as np

from .._checks import Array
from ..laws.base import Law
from ..linear.realisation import Realisation
from ..simulation.compiler import law_function
from ..simulation.kinds import Kind
from ..simulation.tiers import TIERS
from ..wiring import control
from ..wiring.stages import Drive
from .unknowns import Unknowns

_SHORTEST_LAG = 0.5  # in steps: Kutta's method is unstable below 0.4
_TRACE = 1e-9  # s: a free delay is never quite zero, so that the result is smooth in it down to its bound


class Trials:
    def __init__(self, unknowns: Unknowns):
        self.unknowns = unknowns
        self.faults: list[BaseException] = []  # what the trial laws raised
        self._least = np.where(unknowns.are_delays, _TRACE, -np.inf)
        law_function(unknowns.law)  # compiled and checked once
        TIERS.compile_from_now_on()  # a fit takes hundreds of runs

    def law(self, values: Array) -> Law | None:
        try:
            return self.unknowns.apply(np.maximum(values, self._least))
        except ValueError as fault:  # a user's law may have limits that its fields don't state
            self.faults.append(fault)
            return None

    def kind(self, values: Array, step: float) -> Kind | None:
        if (law := self.law(values)) is None:
            return None
        kind = Kind(law, law_function(law, check=False))
        if law.lag or "lag" in self.unknowns.names:
            kind.lag = _tempered(law.lag, _SHORTEST_LAG * step)
        return kind

    @property
    def longest_step(self) -> float:
        """At which the drivetrain and a continuous controller are still integrated stably, in s."""
        law = self.unknowns.law
        systems = [Drive.of(law).drivetrain, control.reader(None if law.period else law.control, 0.0).system]
        return 1 / float(max(abs(np.linalg.eigvals(system.a)).max(initial=1e-9) for system in systems))


def _tempered(lag: float, shortest: float) -> Realisation:
    """A lag that is too quick for the step is a share of a slower one, with the same mean delay.

    Its error is of second order in the step, and it is smooth in the lag down to zero.
    """
    slower = max(lag, shortest)
    return Realisation.from_table(np.array([[-1 / slower, 1 / slower], [lag / slower, 1 - lag / slower]]), 1)
