"""Frequency grids that resolve a system's response, narrow resonances included."""

import math

import numpy as np

from .._checks import Array
from .realisation import Realisation

PER_DECADE = 32
PER_RIPPLE = 24  # points in each period of e^{−jω·delay}
MAX_RIPPLE_POINTS = 200_000
_DRAWN_POINTS = 1000
_SMOOTHER = 3  # a drawn turn has this many times PER_RIPPLE points
_DRAWN_PHASE = 3000  # radians, beyond which a figure can't show the turns apart
# Offsets from a resonance, in half-widths, doubling until the logarithmic grid takes over.
_SKIRT = np.concatenate([[0.25, 0.5, 0.75], 1.5 ** np.arange(80)])


def around(poles: Array, highest: float = math.inf) -> Array:
    """Positive frequencies, in rad/s, that resolve the s-plane `poles` and reach far to either side."""
    sizes = abs(poles[np.isfinite(poles) & (poles != 0)])
    low, high = (math.log10(sizes.min()), math.log10(sizes.max())) if sizes.size else (0.0, 0.0)
    low = min(low, math.log10(highest))
    exponents = [
        np.arange(low - 9, low - 2, 1 / 4),
        np.arange(low - 2, high + 2, 1 / PER_DECADE),
        np.arange(high + 2, high + 12, 1 / 4),
    ]
    pieces = [10.0 ** np.concatenate(exponents)]
    sharp = poles[np.isfinite(poles) & (abs(poles.real) < 0.25 * poles.imag)]
    for pole in np.unique(sharp):
        offsets = max(abs(pole.real), 1e-13 * pole.imag) * _SKIRT
        offsets = offsets[offsets < 0.25 * pole.imag]
        pieces += [pole.imag - offsets, pole.imag + offsets, np.array([pole.imag] if pole.real else [])]
    grid = np.unique(np.concatenate(pieces))
    return grid if math.isinf(highest) else np.append(grid[grid < highest * (1 - 1e-9)], highest)


def ripple(delay: float, up_to: float) -> Array:
    """Evenly spaced frequencies that follow the ripple of a delay."""
    spacing = 2 * math.pi / (PER_RIPPLE * delay)
    if up_to > MAX_RIPPLE_POINTS * spacing:
        raise ValueError(
            f"The gain stays high up to {up_to:.3g} rad/s, where {delay:g} s of delay makes it ripple too "
            "often to follow. Add a lag that rolls the gain off, or shorten the delay."
        )
    return np.arange(spacing, up_to, spacing)


def smooth(low: float, high: float, delay: float, poles: Array) -> Array:
    """Frequencies for a drawn curve, which resolve the `poles` and a delay's first turns."""
    spiral = ripple(_SMOOTHER * delay, min(high, _DRAWN_PHASE / delay)) if delay else np.zeros(0)
    more = np.append(spiral, around(poles))
    return np.union1d(np.geomspace(low, high, _DRAWN_POINTS), more[(more > low) & (more < high)])


def envelope(system: Realisation, x: Array) -> Array:
    """A bound on the gain at the points `x` (s or z) that holds whatever the delays' phases are."""
    p, m = system.noutputs, system.ninputs
    try:
        size = abs(system.rational_response(x))
    except np.linalg.LinAlgError:  # with the delays cut open, repeated integrators are singular at low frequencies
        return (
            np.hstack([envelope(system, half) for half in np.array_split(x, 2)]) if len(x) > 1 else np.array([np.inf])
        )
    loop, gain = size[:, p:, m:], size[:, :p, :m]
    bounded = np.ones(len(x), bool)
    if loop.any():
        bounded = abs(np.linalg.eigvals(loop)).max(1) < 1 - 1e-9
        loop = loop * bounded[:, None, None]
    if len(system.delays):
        gain = gain + size[:, :p, m:] @ np.linalg.solve(np.eye(loop.shape[1]) - loop, size[:, p:, :m])
    return np.where(bounded, gain[:, 0, 0] if p == m == 1 else np.linalg.norm(gain, 2, axis=(1, 2)), np.inf)
