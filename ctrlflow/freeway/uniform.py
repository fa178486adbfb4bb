"""Uniform flows, and the linear model near one."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from scipy.optimize import brentq

from .. import _checks
from .._checks import Array
from . import inputs, tables
from .corridor import Corridor

MAX_LINEAR_SECTIONS = 1000  # the matrices are dense
DENSER_SHARE = {"mean": 0.5, "denser": 1.0, "thinner": 0.0}
NUDGE = 1e-40  # the complex step: nothing is subtracted, so it can be tiny


@dataclass(frozen=True)
class FreewayEquilibrium:
    """A flow that stays as it is. A `Freeway` has one number for all sections, and a `Metanet` one for each.

    Attributes
    ----------
    density : float or ndarray
        In veh/km of one lane.
    speed : float or ndarray
        In km/h.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> flow = cf.Freeway().equilibrium(1500)
    >>> round(flow.density * flow.speed, 6)
    1500.0
    """

    density: Any
    speed: Any


def speed_at(c: tables.Constants, density: Any) -> Any:
    from . import kernel

    return kernel.equilibrium_speed(c, density)


def _critical_density(c: tables.Constants) -> float:
    return float(c.jam_density * (1 + c.inner_exponent * c.outer_exponent) ** (-1 / c.inner_exponent))


def capacity(c: tables.Constants) -> float:
    density = _critical_density(c)
    return float(density * speed_at(c, density))


def equilibrium(c: tables.Constants, inflow: float, congested: bool) -> FreewayEquilibrium:
    inflow, most = _checks.number("inflow", inflow, at_least=0), capacity(c)
    if inflow > most:
        raise ValueError(
            f"The freeway has no equilibrium at inflow={inflow:g} veh/h: its capacity is {most:.6g} veh/h. "
            "Pass a lower inflow, for one lane."
        )
    ends = (_critical_density(c), c.jam_density if _checks.flag("congested", congested) else 0)
    density = brentq(lambda k: k * speed_at(c, k) - inflow, *ends, xtol=1e-300, maxiter=2000)
    return FreewayEquilibrium(density, float(speed_at(c, density)))


def check_linear_size(sections: int) -> None:
    if sections > MAX_LINEAR_SECTIONS:
        raise ValueError(
            f"The freeway has {sections:,} sections, but a linear model has dense matrices, and takes up to "
            f"{MAX_LINEAR_SECTIONS:,}. Pass a shorter stretch."
        )


def _operating_point(
    freeway: Corridor, inflow: float, congested: bool, ahead: str, speed: float | None
) -> FreewayEquilibrium:
    sections = len(freeway.lengths)
    check_linear_size(sections)
    if not isinstance(ahead, str) or ahead not in DENSER_SHARE:
        raise ValueError(f"ahead={ahead!r} is not a slope of the kink. Pass 'mean', 'denser' or 'thinner'.")
    for name in ("entrance_speed", "exit_density"):
        if getattr(freeway, name) is not None:
            raise ValueError(
                f"With {name}={getattr(freeway, name):g}, a uniform flow need not stay uniform. "
                f"Linearise freeway.replace({name}=None)."
            )
    # Without a flow the road is empty or at a standstill, and its limits act.
    inflow = _checks.number("inflow", inflow, above=0)
    if speed is None:
        return equilibrium(tables.constants(freeway), inflow, congested)
    if congested or ahead != "mean":
        raise ValueError(f"speed={speed!r} gives the controlled road, with one flow and no kink. Pass it alone.")
    speed = _checks.number("speed", speed, above=0)
    inputs.check_speeds("speed", np.full(sections, speed), freeway)
    if inflow >= speed * freeway.jam_density:
        raise ValueError(
            f"speed={speed:g} km/h can't carry inflow={inflow:g} veh/h below the jam density. "
            f"Pass a speed above {inflow / freeway.jam_density:.4g} km/h, or a lower inflow."
        )
    return FreewayEquilibrium(inflow / speed, speed)


def _behind(values: Array) -> Array:
    return np.vstack([values[:1], values[:-1]])


def _ahead(values: Array) -> Array:
    return np.vstack([values[1:], values[-1:]])


def linearize(freeway: Corridor, inflow: float, congested: bool, ahead: str, speed: float | None) -> ct.StateSpace:
    from . import kernel

    point = _operating_point(freeway, inflow, congested, ahead, speed)
    c, n = tables.constants(freeway), len(freeway.lengths)
    lengths = np.array(freeway.lengths)[:, None]
    # Column j nudges state j along the imaginary axis, which differentiates the kernel's own formulas.
    k, v = np.split(np.repeat([point.density, point.speed], n)[:, None] + 1j * NUDGE * np.eye(2 * n), 2)
    flow = k * v
    onward = kernel.crossing_flow(c, flow, _ahead(flow)).imag / NUDGE
    next_speed = kernel.drift(c, lengths, k, v, _behind(flow), _behind(v))
    if speed is None:
        share = DENSER_SHARE[ahead]
        gain = share * kernel.denser_gain(c, point.density) + (1 - share) * c.anticipation_thinner
        next_speed -= kernel.anticipation(c, gain, lengths, k, _ahead(k))
    filling = c.time_step / lengths
    a = np.vstack([np.eye(n, 2 * n) - filling * np.diff(onward, axis=0, prepend=0), next_speed.imag / NUDGE])
    sources = np.vstack([filling * np.eye(n), np.zeros((n, n))])
    b = np.hstack([sources[:, [0, *freeway.on_ramps]], -sources[:, list(freeway.off_ramps)]])
    signals, states = freeway._demand_labels(), freeway._section_labels("density", "speed")
    if speed is not None:
        b, signals = np.hstack([b, -np.eye(2 * n, n, -n)]), signals + freeway._section_labels("command")
    return linear_system(a, b, onward[-1], c.time_step, states, signals)


def linear_system(
    a: Array, b: Array, outflow: Array, dt: float, states: list[str], signals: list[str]
) -> ct.StateSpace:
    """A linear model whose outputs are its states and the exit's flow."""
    seen, names = np.vstack([np.eye(len(a)), outflow]), {"inputs": signals, "outputs": [*states, "outflow"]}
    return ct.ss(a, b, seen, 0, dt, states=states, remove_useless_states=False, **names)
