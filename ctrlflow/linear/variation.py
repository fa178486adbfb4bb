"""The 1-norm of an impulse response, which is the total variation of the step response."""

import math

import numpy as np

from .._checks import Array
from . import time_response
from .realisation import Realisation

MAX_STATES = 500
MAX_SAMPLES = 10**7
_DECAYS = 18  # time constants after which a mode counts as gone
_SETTLED = 1e-7


def check_size(states: int) -> None:
    if states > MAX_STATES:
        raise ValueError(
            f"The step response takes {states} or more states and delays, over the limit of {MAX_STATES}. Pass fewer "
            "vehicles. The product of their own figures is an upper bound."
        )


def one_norm(system: Realisation, poles: Array) -> float:
    """Of a stable system with one input and one output. `poles` are its rightmost ones, in the s-plane."""
    size = system.nstates + len(system.delays)
    check_size(size // 4 if system.period else size)
    poles = poles[np.isfinite(poles)]
    poles = poles[np.argsort(-poles.real)]
    slowest = -poles[0].real if poles.size else 1 / (system.delays.sum() + system.period * size or 1.0)
    near_zero = np.array([1e-6j * slowest])
    final = system.response(near_zero, np.exp(near_zero * system.period) if system.period else None)[0, 0, 0].real
    # Once a single real mode is left, the response runs straight to its end.
    is_lone = len(poles) > 1 and not poles[0].imag
    span = _DECAYS / (-poles[1].real if is_lone else slowest) + 2 * (system.delays.sum() + system.period * size)
    while True:
        time, step = (_sampled_step if system.period else time_response.whole_step)(system, span)
        early, whole = (_variation(part, final) for part in (step[time <= 0.8 * span], step))
        has_turned_for_good = is_lone or abs(step[-1] - final) <= 100 * _SETTLED * whole
        if whole - early <= _SETTLED * whole and has_turned_for_good:
            return whole
        span *= 2


def _variation(values: Array, final: float) -> float:
    return float(abs(np.diff(values, prepend=0.0, append=final)).sum())


def _sampled_step(system: Realisation, span: float) -> tuple[Array, Array]:
    if (count := math.ceil(span / system.period)) > MAX_SAMPLES:
        raise ValueError(
            f"The step response lasts {count:.3g} samples, over the limit of {MAX_SAMPLES:.0e}, since the design "
            "is close to instability. Move it away from that boundary."
        )
    block = min(2 ** (count - 1).bit_length(), 4096)  # samples at a time
    states, power = time_response.iterates(system.a, system.b, block), np.linalg.matrix_power(system.a, block)
    impulse, row = [system.d[0]], system.c[0]
    for _ in range(math.ceil(count / block)):
        impulse.append(row @ states)
        row = row @ power
    step = np.cumsum(np.concatenate(impulse))
    return system.period * np.arange(len(step)), step
