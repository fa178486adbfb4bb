"""Each of python-control's public functions that takes a system is right about a DelaySystem, or raises."""

import inspect
import re

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import ctrlflow as cf

pytestmark = pytest.mark.filterwarnings("ignore")

PLANT, OTHER = ct.tf([1, 3], [1, 1, 2]), ct.tf(2, [1, 4])
LATE = cf.delay(0.5) * PLANT
CLOSED = ct.feedback(0.3 * LATE)  # the delay moves its poles and its gain too, so dropping it would show in any answer
OMEGA = np.geomspace(0.1, 5, 30)
SYSTEM_PARAMETERS = {"sys", "sys1", "sysc", "sysdata", "system", "syslist", "xsys", "plant", "data", "g", "P", "L", "H"}
TAKE_ANY = {"ss", "tf", "frd", "margin", "ss2tf", "tf2ss", "ss2io", "tf2io", "lqr", "dlqr", "lqe", "dlqe", "gangof4"}
ARGUMENTS = {
    **{"orders": 1, "Ts": 0.1, "omega": OMEGA, "x": 1j, "type": "c", "nmeas": 1, "ncon": 1, "xeq": [0, 0], "C": OTHER},
    **{"T": np.eye(2), "QN": 1, "RN": 1, "gain": np.ones((1, 2)), "Q": [[1, -1]], "inputv": [1], "outputv": [1]},
    **{"F": ct.saturation_nonlinearity(0.1), "A": np.linspace(0.2, 2, 5)},
}
FURTHER = {"augw": [OTHER], "mixsyn": [OTHER], "gangof4": [OTHER], "forced_response": [OMEGA * 0, OMEGA]}
FURTHER |= {name: [OTHER] for name in ("append", "series", "parallel")}
FURTHER |= {name: [np.eye(2), 1] for name in ("lqr", "dlqr")} | {name: [1, 1] for name in ("lqe", "dlqe")}


def exact(s):
    loop = 0.3 * np.exp(-0.5 * s) * PLANT(s)
    return loop / (1 + loop)


def close(found, wanted):
    return np.allclose(found, wanted, rtol=1e-8, atol=1e-10)


def is_system(wanted):
    return lambda found: close(found(1j * OMEGA), wanted(1j * OMEGA))


def is_response(found):
    return close(np.squeeze(found.frdata), exact(1j * found.omega))


def are_poles(found):
    return len(found) > 2 and close(1 / exact(found), 0)


def is_bode(plot):
    omega, gain = plot.lines[0, 0][0].get_data()
    return close(gain, abs(exact(1j * omega)))


def is_on_the_curve(points):
    curve = exact(1j * np.append(0, np.geomspace(1e-4, 400, 20_000)))
    return abs(points[:: len(points) // 50, None] - curve).min(1).max() < 2e-3


def is_nichols(plot):
    phase, decibels = plot.lines[0][0].get_data()
    return is_on_the_curve(10 ** (decibels / 20) * np.exp(1j * np.radians(phase)))


def is_nyquist(plot):
    return is_on_the_curve(np.ma.compressed(plot.axes[0, 0].lines[0].get_xydata() @ [1, 1j]))


RIGHT = {
    "append": lambda found: close(found(2j), np.diag([exact(2j), OTHER(2j)])),
    "bandwidth": lambda found: close(abs(exact(1j * found) / exact(0)), 10 ** (-3 / 20)),
    "connect": is_system(lambda s: exact(s) / (1 + exact(s))),
    "damp": lambda found: are_poles(found[2]),
    "dcgain": lambda found: close(found, exact(0)),
    "describing_function_response": lambda found: close(found.response.response, exact(found.response.contour)),
    "evalfr": lambda found: close(found, exact(1j)),
    "feedback": is_system(lambda s: exact(s) / (1 + exact(s))),
    "negate": is_system(lambda s: -exact(s)),
    "nyquist_response": lambda found: close(found.response, exact(found.contour)) and found.count == 0,
    "parallel": is_system(lambda s: exact(s) + OTHER(s)),
    "pole_zero_map": lambda found: are_poles(found.poles),
    "poles": are_poles,
    "series": is_system(lambda s: exact(s) * OTHER(s)),
    "singular_values_plot": lambda plot: close(
        plot.lines[0][0].get_ydata(), abs(exact(1j * plot.lines[0][0].get_xdata()))
    ),
    "singular_values_response": lambda found: close(np.squeeze(found.frdata), abs(exact(1j * found.omega))),
    "zeros": lambda found: close(found, [-3]),
    "frd": is_response,
    **dict.fromkeys(["freqresp", "frequency_response"], is_response),
    **dict.fromkeys(["minreal", "minimal_realization"], is_system(exact)),
    **dict.fromkeys(["bode", "bode_plot"], is_bode),
    **dict.fromkeys(["nichols", "nichols_plot"], is_nichols),
    **dict.fromkeys(["nyquist", "nyquist_plot"], is_nyquist),
    **dict.fromkeys(["isctime", "issiso"], lambda found: found),
    **dict.fromkeys(["isdtime", "timebase"], lambda found: not found),
    "iosys_repr": lambda found: "DelaySystem" in found,
}
FURTHER["frd"] = [OMEGA]
# These raise in python-control's own words: they take no linear system, no continuous one, or need cvxopt.
UNADVISED = {
    *("connection_table", "describing_function_plot", "phase_plane_plot", "dlqr", "dlqe"),
    *("get_output_fb_index", "get_input_ff_index", "ispassive", "solve_passivity_LMI"),
}


def takes_a_system(name, function):
    first = next(iter(inspect.signature(function).parameters), None)
    return not name.startswith("_") and (first in SYSTEM_PARAMETERS or name in TAKE_ANY)


FUNCTIONS = {name: f for name, f in vars(ct).items() if inspect.isfunction(f) and takes_a_system(name, f)}


def call(name):
    _, *others = inspect.signature(FUNCTIONS[name]).parameters.values()
    needed = [p.name for p in others if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
    arguments = FURTHER.get(name) or [ARGUMENTS[parameter] for parameter in needed]
    try:
        return FUNCTIONS[name]([CLOSED] if name == "interconnect" else CLOSED, *arguments)
    finally:
        plt.close("all")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_none_drops_the_delay(name):
    if name in RIGHT:
        assert RIGHT[name](call(name))
    else:
        with pytest.raises(Exception) as raised:
            call(name)
        # ct.margin prints our error, and raises its own on top of it.
        assert name in UNADVISED or re.search(
            r"\.pade\(order\)|then close it", f"{raised.value} {raised.value.__context__}"
        )


@pytest.mark.parametrize("other", [OTHER, ct.ss(OTHER)])
def test_none_drops_the_delay_of_its_second_system(other):
    assert RIGHT["series"](ct.series(other, CLOSED)) and RIGHT["parallel"](ct.parallel(other, CLOSED))
    for function in (ct.append, ct.feedback, ct.gangof4_response, ct.augw, ct.mixsyn):
        with pytest.raises(TypeError, match=r"\.pade\(order\)"):
            function(other, CLOSED)
    assert is_system(lambda s: OTHER(s) / (1 + OTHER(s) * exact(s)))(ct.feedback(cf.DelaySystem(other), CLOSED))


def test_the_walk_finds_the_functions():
    assert len(FUNCTIONS) > 90 and RIGHT.keys() | UNADVISED <= FUNCTIONS.keys()
