"""Which poles lie on the imaginary axis, though rounding has moved them or split a multiple one into a star."""

import numpy as np

from .._checks import Array
from .poles import ROUNDING, balanced_size, eigenvalues, perturbed
from .realisation import Realisation, strong_components
from .roots import is_neutral, rightmost_roots, search_floor, to_s_plane

_UNDAMPED = 1e-9  # a damping ratio that can't be told from none
_SCATTER = 4  # how much further than in a few perturbed copies rounding may have moved a pole
_CONVERSION = 1e-13  # what a change of coordinates may leave of a zero, beside the matrix's size
_MOST_REPEATS = 8
_MOST_MAGNIFIED = 1e3
_APART = 0.1  # the most that a star spreads, beside its distance from the other poles
_DEEPEST = 0.5  # −Re(s)·delay, or −Re(s)·period, beyond which a pole is too far off to matter


def near_axis(system: Realisation) -> tuple[Array, Array]:
    """The rightmost poles in the s-plane, with those on the axis put exactly there; and how far that moved each.

    A neutral system has no rightmost poles. It gives those that it has with its delays cut open.
    """
    has_roots = len(system.delays) and not is_neutral(system)

    def poles_of(own: Realisation) -> Array:
        if has_roots:
            return rightmost_roots(own, 1, max(-_DEEPEST / own.delays.sum(), search_floor(own)))
        poles = to_s_plane(eigenvalues(own.a), own.period)
        return poles[poles.real > -_DEEPEST / own.period] if own.period else poles

    found = poles_of(system)
    doubt = np.maximum(_UNDAMPED * abs(found) + ROUNDING / (system.period or np.inf), _star_widths(system, found))
    for table in perturbed(system.table):
        if (moved := poles_of(system.with_table(table, system.nstates))).size:
            doubt = np.maximum(doubt, _SCATTER * abs(found[:, None] - moved).min(1))
    poles, near = found.copy(), np.flatnonzero(abs(found.real) <= doubt)
    for group in strong_components(abs(found[near, None] - found[near]) <= doubt[near, None] + doubt[near]):
        own = found[near[group]].imag
        poles[near[group]] = 0 if own.min() <= 0 <= own.max() else 1j * own.mean()
    return poles, abs(poles - found)


def _star_widths(system: Realisation, poles: Array) -> Array:
    """For each pole, the width of a group whose polynomial is that of one multiple pole on the axis, or else zero.

    ``ct.ss`` leaves rounding in entries that should be zero. Relative changes of the entries don't show that.
    """
    size = max(balanced_size(system.a), min(abs(system.a).max(initial=0), 1)) / (system.period or 1) or 1.0
    widths = np.zeros(len(poles))
    for i, pole in enumerate(poles):
        nearest = poles[np.argsort(abs(poles - pole))]
        sums = np.cumsum(nearest.real[:_MOST_REPEATS])
        for count in 1 + np.flatnonzero(abs(sums) <= _MOST_MAGNIFIED * _CONVERSION * size):
            star, others = np.split(nearest - 1j * nearest[:count].imag.mean(), [count])
            if abs(star).max() < _APART * abs(others).min(initial=size):
                # Other poles nearby magnify the rounding.
                tolerance = _CONVERSION / max(np.prod((abs(others) / size).clip(max=1)), 1 / _MOST_MAGNIFIED)
                if abs(np.poly(star / size)[1:]).max() <= tolerance:
                    widths[i] = 2 * abs(star).max()
    return widths
