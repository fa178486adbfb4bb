"""Controllers, whose output adds to a law's command."""

from dataclasses import dataclass, replace
from typing import Any

import control as ct

from .._fields import parameter
from ..wiring.stages.control import Controller


@dataclass(frozen=True)
class Washout(Controller):
    """Washout control of the gap, after Yamamoto and Sakaguchi.

    ::

        ξ' = u = alpha·ξ + beta·gap        u/gap = beta·s/(s − alpha)

    It has no gain at zero frequency, so it leaves the driver's equilibrium alone.

    Parameters
    ----------
    alpha : float
        The filter's pole, in 1/s. A stable design needs it negative.
    beta : float
        The gain on quick changes of gap, in 1/s².

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.OVM(control=cf.Washout(alpha=-5, beta=4.5))
    >>> bool(cf.string_stability(law.linearize(gap=15)))
    True
    """

    alpha: float = parameter(unit="1/s")
    beta: float = parameter(unit="1/s²")

    def _rows(self) -> list[list[Any]]:
        return [[self.alpha, self.beta, 0, 0]] * 2

    def _times(self, gain: float) -> Controller:
        return replace(self, beta=gain * self.beta)

    def ss(self) -> ct.StateSpace:
        """The controller as a python-control system, from ``gap`` to ``u``."""
        return self._matrices().select([0], [0]).statespace(inputs=["gap"], outputs=["u"], states=["xi"])


@dataclass(frozen=True)
class SpeedFeedback(Controller):
    """Feedback of the speed difference: u = gain·(v_lead − v).

    Parameters
    ----------
    gain : float
        In 1/s.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.SpeedFeedback(0.5).ss().D
    array([[-0.5,  0.5]])
    """

    gain: float = parameter(unit="1/s")

    def _rows(self) -> list[list[Any]]:
        return [[0, -self.gain, self.gain]]

    def ss(self) -> ct.StateSpace:
        """The controller as a python-control system, from ``v`` and ``v_lead`` to ``u``."""
        return self._matrices().select([0], [1, 2]).statespace(inputs=["v", "v_lead"], outputs=["u"], states=[])
