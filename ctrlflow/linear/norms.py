"""The H₂ and H∞ norms of a stable system with exact delays, from its frequency response."""

import math

import numpy as np

from .._checks import Array
from . import frequencies, panels, search
from .poles import Poles
from .realisation import Realisation, reachable
from .roots import rightmost_roots
from .values import evaluate, in_pieces

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_TURNS = 60  # of the slowest ripple, past which it is averaged
_MAX_PHASE = 40_000  # radians of the delays' phase


def _poles_if_stable(system: Realisation) -> Array | None:
    """With the poles that the system has while its delays are cut open."""
    poles = rightmost_roots(system, system.nstates + 2, -1 / system.delays.sum())
    if not Poles(system, poles).settles:
        return None
    cut_open = np.linalg.eigvals(system.a)
    return np.concatenate([poles, cut_open[abs(cut_open) * system.delays.sum() > 1], [-1 / system.delays.sum()]])


def h_infinity(system: Realisation) -> float:
    if (poles := _poles_if_stable(system)) is None:
        return math.inf

    def gain(_: Array, omega: Array) -> Array:
        s = 1j * omega.ravel()
        found = evaluate(system, s).transpose(2, 0, 1) if system.conserved else in_pieces(system, s, s)
        return np.linalg.norm(found, 2, axis=(1, 2)).reshape(omega.shape)

    grid = frequencies.around(poles)
    grid = grid[grid > 1e-6 * abs(poles).min()]
    bound = frequencies.envelope(system, 1j * grid)
    matters = grid[bound >= gain(grid, grid).max() * (1 - 1e-9)].max(initial=0)
    top = min(1.1 * matters, 200 * abs(poles).max(), _MAX_PHASE / system.delays.sum())
    beyond = bound[grid > top].max(initial=0)  # out there the delays take every phase before anything else changes
    grid = np.union1d(grid, frequencies.ripple(system.delays.sum(), top))
    return float(max(search.peaks(gain, grid, gain(grid, grid[None]))[0][0], beyond))


def passes_impulses(system: Realisation) -> bool:
    """Whether an input reaches an output through no state."""
    p, m, direct = system.noutputs, system.ninputs, system.d != 0
    chains = reachable(direct[p:, m:]) if len(system.delays) else np.zeros((0, 0), bool)
    return bool(direct[:p, :m].any() or (direct[:p, m:] @ chains @ direct[p:, :m]).any())


def h_two(system: Realisation) -> float:
    """√(∫|G|² dω/π). A taper hands the integral over from the response itself to its mean over the delays' phases."""
    if passes_impulses(system) or (poles := _poles_if_stable(system)) is None:
        return math.inf
    longest = system.delays.sum()
    beats = np.diff(np.unique(np.append(0, system.delays).round(12)))  # two paths beat at their delays' difference
    top = min(2 * math.pi * _TURNS / beats.min(initial=longest), _MAX_PHASE / 4 / longest)
    ringing = abs(poles[abs(poles.real) < 0.1 * abs(poles)]).max(initial=0)
    top = max(top, min(4 * ringing, _MAX_PHASE / longest))

    def power(omega: Array, phase: Array) -> Array:
        return np.asarray((abs(in_pieces(system, 1j * phase, 1j * omega)) ** 2).sum((1, 2)))

    def taper(omega: Array) -> Array:
        return np.asarray(np.cos(math.pi / 2 * np.sin(math.pi * (omega / top - 0.5).clip(0, 0.5)) ** 2) ** 2)

    omega, weights = _quadrature(panels.cover(poles, top, 4 / longest))
    total = (weights * taper(omega)) @ power(omega, omega)
    end = 1e9 * max(top, abs(poles).max())
    handover = panels.cover(poles, top, top / 8, start=top / 2)
    omega, weights = _quadrature(np.vstack([handover, panels.cover(poles, end, end, start=top)]))
    phases = np.linspace(0, top / 6, math.ceil(top * longest / 6) + 3)[1:-1]
    window = np.sin(6 * math.pi * phases / top) ** 4
    means = power(np.repeat(omega, len(phases)), np.tile(phases, len(omega))).reshape(len(omega), -1) @ window
    return math.sqrt((total + (weights * (1 - taper(omega))) @ means / window.sum()) / math.pi)


def _quadrature(spans: Array) -> tuple[Array, Array]:
    return panels.nodes(spans, _NODES).ravel(), (np.diff(spans) * _WEIGHTS / 2).ravel()
