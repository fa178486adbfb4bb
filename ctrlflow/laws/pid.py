"""A PID controller on the spacing error."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import control as ct

from .._fields import Replaceable, parameter


class Terms(NamedTuple):
    """Which of its terms a PID has, besides the proportional one. For many designs, each is an array."""

    integral: Any
    filtered_derivative: Any
    ideal_derivative: Any


@dataclass(frozen=True)
class PID(Replaceable):
    """A PID controller with anti-windup, as the `feedback` of a `SpacingControl`.

    ::

        kp + ki/s + kd·s/(filter·s + 1)

    The integrator stops while the law's command is past its `saturation` and the error would push it further. It fades
    out over the first 0.05 m/s² beyond the limit, so that it doesn't chatter. Within the limits this is exactly `tf`.

    The law's `replace`, maps, ranges, tuning and fits reach these fields by name. In a run, its states are
    ``integral``, in m/s², and ``filtered_error``, in m.

    Parameters
    ----------
    kp : float
        In 1/s².
    ki : float
        In 1/s³.
    kd : float
        In 1/s.
    filter : float
        The derivative's time constant, in s. At 0, the error's rate comes from the speed difference and the vehicle's
        own acceleration.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.SpacingControl(feedback=cf.PID(0.5, 0.01, 1.5), filtered=True, time_gap=1.5, lag=0.2, delay=0.1)
    >>> round(cf.margins(law).phase, 2), law.replace(kd=1).feedback
    (52.37, PID(kp=0.5, ki=0.01, kd=1, filter=0))
    """

    kp: float = parameter(unit="1/s²")
    ki: float = parameter(0, unit="1/s³", is_option=True)
    kd: float = parameter(0, unit="1/s")
    filter: float = parameter(0, unit="s", at_least=0, is_option=True)

    def tf(self) -> ct.TransferFunction:
        """From the error in m to the command in m/s². A term that is zero brings no pole.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.PID(kp=2, ki=1).tf().zeros().real
        array([-0.5])
        """
        derivative = ct.tf([self.kd, 0], [self.filter, 1])
        return self.kp + ct.tf(self.ki, [1, 0]) + derivative

    @property
    def _terms(self) -> Terms:
        return Terms(self.ki != 0, (self.kd != 0) & (self.filter != 0), (self.kd != 0) & (self.filter == 0))

    def _rows(self, terms: Terms) -> list[list[Any]]:
        """Each state's rate and then the output, over (e, e', the states). The fields may stand for many values."""
        pace = 1 / self.filter if terms.filtered_derivative else 0.0
        rows = [
            [self.ki, 0.0, 0.0, 0.0],
            [pace, 0.0, 0.0, -pace],
            [self.kp + self.kd * pace, self.kd if terms.ideal_derivative else 0.0, 1.0, -self.kd * pace],
        ]
        states = [i for i in (0, 1) if terms[i]]
        return [[rows[i][j] for j in (0, 1, *(2 + k for k in states))] for i in (*states, 2)]

    def _times(self, gain: float) -> "PID":
        return replace(self, kp=gain * self.kp, ki=gain * self.ki, kd=gain * self.kd)
