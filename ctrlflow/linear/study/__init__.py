"""python-control's plots and step response, for any mix of its systems and those with exact delays.

Responses with delays are computed here, and python-control draws them.
"""

from .bode_plots import DelayResponse, bode_plot, nichols_plot
from .nyquist_plots import nyquist_plot, nyquist_response
from .pole_zero import pole_zero_plot
from .steps import step_response

__all__ = [
    "DelayResponse",
    "bode_plot",
    "nichols_plot",
    "nyquist_plot",
    "nyquist_response",
    "pole_zero_plot",
    "step_response",
]
