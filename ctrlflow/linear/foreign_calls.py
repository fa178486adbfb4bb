"""What python-control's functions meet when they are given a `DelaySystem`: where they can't be right, advice.

They know only their own types. Their errors don't mention the delay, and some of their plots go wrong without one. The
system sees which function is asking for its type, and speaks first. Nothing in python-control is changed.
"""

import sys
import warnings
from types import FrameType
from typing import Any

_PADE = "Pass g.pade(order), a rational model of the delay."
_JOIN = (
    "Join systems with *, +, ct.series, ct.parallel and ct.feedback, which keep the delay exact. Wrap a rational "
    "system that comes first, as in ct.feedback(cf.DelaySystem(h), g) or cf.DelaySystem(h)/g. Or pass g.pade(order)."
)
_REMEDIES = {
    "step_response": "Call cf.step_response, which takes the same arguments, or pass g.pade(order).",
    "impulse_response": "Call g.impulse_response(timepts), or pass g.pade(order).",
    "forced_response input_output_response": "Call g.forced_response(timepts, inputs), or pass g.pade(order).",
    "step_info": "Call g.step_info(), or pass g.pade(order).",
    "stability_margins disk_margins phase_crossover_frequencies": "Call cf.margins(g), or pass g.pade(order).",
    "system_norm linfnorm": "Call g.norm(2) or g.norm('inf'), or pass g.pade(order).",
    "pole_zero_plot": "Call cf.pole_zero_plot, which takes the same arguments, or pass g.pade(order).",
    "root_locus_map root_locus_plot": "Call cf.root_locus on the law, or pass g.pade(order).",
    "sisotool": "Call cf.bode_plot, cf.step_response and cf.root_locus, or pass g.pade(order).",
    "gangof4_response": "Draw S = 1/(1 + P*C) and its products with cf.bode_plot, or pass g.pade(order).",
    "interconnect": _JOIN,
    "initial_response ss tf ss2tf gram hankel_singular_values model_reduction lqr lqe": _PADE,
    "create_statefbk_iosystem create_estimator_iosystem reachable_form observable_form similarity_transform": _PADE,
    "canonical_form modal_form ssdata tfdata ss2io solve_passivity_LMI": _PADE,
    "_convert_to_statespace _convert_to_transfer_function": _JOIN,
}
_REFUSED = {name: remedy for names, remedy in _REMEDIES.items() for name in names.split()}
_FREQUENCIES = ("omega", "omega_limits", "omega_num")
_WARNED = {
    "bode_plot": "may ignore the frequencies, and lose whole turns of the phase. Call cf.bode_plot instead",
    "nichols_plot": "may ignore the frequencies, and lose whole turns of the phase. Call cf.nichols_plot instead",
    "nyquist_plot": "may ignore the frequencies, and miss poles on the axis. Call cf.nyquist_plot instead",
    "nyquist_response": "may count the encirclements wrongly. Call cf.nyquist_response instead",
    "singular_values_plot": "may ignore the frequencies. Call ct.singular_values_response(g, omega).plot() instead",
    "pole_zero_map": "gives only the rightmost poles. Call cf.pole_zero_plot, whose figure says so",
}


def callers() -> list[FrameType]:
    """The functions of python-control that have called the delay system, outermost first."""
    frame, found = sys._getframe(1), []
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{__package__}."):
        frame = frame.f_back
    while frame.f_back and frame.f_globals.get("__package__") == "control":
        found.append(frame)
        frame = frame.f_back
    return found[::-1]


def is_called_by(*names: str) -> bool:
    return any(frame.f_code.co_name in names for frame in callers())


def advise(system: Any) -> None:
    """Raise or warn, if a function of python-control that can't be trusted with a delay has been given this."""
    frames = callers()
    called = frames[0].f_code.co_name if frames else ""
    for frame in frames:
        name = frame.f_code.co_name
        if (frame.f_globals["__name__"], name) == ("control.nlsys", "__init__"):  # its operators connect systems there
            name = "interconnect"
        if name in _REFUSED:
            raise TypeError(f"python-control's {called} can't take g, a system with an exact delay. {_REFUSED[name]}")
        if name in _WARNED:
            if not _is_plain_plot(frame, system):
                _warn(f"With an exact delay, ct.{name} {_WARNED[name]}.", frames[0])
            return


def _is_plain_plot(frame: FrameType, system: Any) -> bool:
    """One system, at frequencies of its own choice, which it draws rightly."""
    given = {**frame.f_locals, **frame.f_locals.get("kwargs", {})}
    data = given.get("data", ())
    data = data[0] if type(data) in (list, tuple) and len(data) == 1 else data
    is_chosen = given.get("display_margins") or any(given.get(name) is not None for name in _FREQUENCIES)
    return data is system and not is_chosen


def _warn(message: str, outermost: FrameType) -> None:
    frame, level = sys._getframe(), 2
    while frame is not outermost and frame.f_back:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def missing(name: str) -> AttributeError:
    return AttributeError(
        f"A DelaySystem has no {name!r}, so this function can't take it. Call its own methods instead: "
        ".step_response(), .impulse_response(), .forced_response(times, inputs), .step_info(), .margins(), .norm(p) or "
        ".minreal(). For any other tool, pass .frd(omega) or .pade(order)."
    )
