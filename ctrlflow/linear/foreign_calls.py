"""What python-control's functions meet when they are given a `DelaySystem`.

They ask it for attributes that only a rational system or a response has. The plots get those, and the rest get advice.
"""

import traceback
from collections.abc import Callable
from typing import Any

import control as ct
import numpy as np

from .loop import Loop
from .realisation import Realisation
from .roots import rightmost_roots

READ_BY_BODE = ("omega", "magnitude", "phase", "plot_magnitude", "plot_phase", "title", "frdata")
READ_BY_NYQUIST = ("contour", "response", "count")
_ADVICE = (
    "Call its own methods instead: .step_response(), .impulse_response(), .forced_response(times, inputs), "
    ".step_info(), .margins(), .norm(p) or .minreal(). For any other tool, pass .frd(omega) or .pade(order)."
)


def missing(name: str) -> AttributeError:
    return AttributeError(f"A DelaySystem has no {name!r}, so this function can't take it. {_ADVICE}")


def reader(name: str) -> Callable[[Any, Realisation], Any] | None:
    """What computes the response that a plot expects to find this attribute on."""
    if name in READ_BY_NYQUIST:
        return nyquist_response
    if name not in READ_BY_BODE:
        return None
    # This plot reads the same attributes as Bode's, and would draw the real part: less than the gain.
    callers = (frame.f_code.co_name for frame, _ in traceback.walk_stack(None))
    return singular_values if "singular_values_plot" in callers else bode_response


def singular_values(system: Any, parts: Realisation) -> ct.FrequencyResponseData:
    return ct.singular_values_response(system, bode_response(system, parts).omega)


def bode_response(system: Any, parts: Realisation, omega: Any = None, **options: Any) -> Any:
    """The phase is unwrapped, however far apart the frequencies are."""
    if omega is None and "omega_limits" not in options:
        poles = abs(rightmost_roots(parts, max(parts.nstates, 1)))
        marks = np.append(poles[poles > 1e-7 * poles.max(initial=0)], 1 / (parts.delays.sum() or 1))
        options["omega_limits"] = marks.min() / 20, min(marks.max() * 5, 15 / (parts.delays.sum() or 1e-300))
    return ct.frequency_response(system, omega, **options)


def nyquist_response(system: Any, parts: Realisation, omega: Any = None, **options: Any) -> Any:
    if omega is None and "omega_limits" not in options and system.issiso():
        omega = np.append(0, Loop(parts).drawn_frequencies())
    return ct.nyquist_response(system, omega, **options)
