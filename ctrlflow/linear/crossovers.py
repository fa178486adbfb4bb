"""Margins from an open loop's frequency response, for many designs at once. Stability is the caller's to judge."""

import math
from typing import NamedTuple

import numpy as np

from .._checks import Array
from . import search

# Past this gain the phase of a loop with integrators is rounding, so no gain margin is read there.
_HUGE = 1e8


class Readings(NamedTuple):
    """One entry for each design. A frequency is NaN where there is no such crossing."""

    gain: Array
    phase: Array
    delay: Array
    disk: Array
    peak_sensitivity: Array
    phase_crossover: Array
    gain_crossover: Array
    sensitivity_omega: Array


def read(loop: search.Function, grid: Array, table: Array, ends: Array, end_values: Array) -> Readings:
    """`table` is `loop` on the grid. At the frequencies `ends` it is real, with `end_values` as ``[design, end]``."""
    count = len(table)

    def sine(designs: Array, omega: Array) -> Array:
        return _sine(loop(designs, omega))

    is_left = (table.real < 0) & (abs(table) < _HUGE)
    designs, omega = search.crossings(sine, grid, _sine(table), is_left)
    value = loop(designs, omega[:, None])[:, 0]
    designs = np.append(designs, np.repeat(np.arange(count), len(ends)))
    omega, value = np.append(omega, np.tile(ends, count)), np.append(value, end_values)
    real = (abs(value.imag) < -1e-6 * value.real) & (abs(value) < _HUGE) & (abs(value) > 1e-3 / _HUGE)
    gains = 1 / abs(value[real])
    gain, phase_crossover = _least(abs(np.log(gains)), designs[real], count, gains, omega[real])

    is_clear = abs(abs(table) - 1) > 1e-13  # a gain that only tends to 1 doesn't cross it
    designs, omega = search.crossings(lambda *at: abs(loop(*at)) - 1, grid, abs(table) - 1, is_clear)
    angles = np.angle(-loop(designs, omega[:, None])[:, 0])
    phase, gain_crossover = _least(abs(angles), designs, count, np.degrees(angles), omega)
    delays = angles % (2 * math.pi) / omega
    delay = _least(delays, designs, count, delays, omega)[0]

    # The sensitivity and the disk's S − ½ share each call: the second half of the designs stands for the disk.
    def heights(designs: Array, omega: Array) -> Array:
        return abs(_sensitivity(loop(designs % count, omega)) - 0.5 * (designs >= count)[:, None])

    on_grid, at_ends = (np.vstack([abs(x), abs(x - 0.5)]) for x in map(_sensitivity, (table, end_values)))
    best, where = search.peaks(heights, grid, on_grid)
    where = np.where(at_ends.max(1) >= best * (1 - 1e-12), ends[at_ends.argmax(1)], where)
    best = np.maximum(best, at_ends.max(1))
    disk = 1 / np.maximum(best[count:], 1e-300)
    return Readings(gain, phase, delay, disk, best[:count], phase_crossover, gain_crossover, where[:count])


def _sine(value: Array) -> Array:
    return np.asarray(value.imag / (abs(value) + 1e-300))


def _sensitivity(value: Array) -> Array:
    return np.asarray(1 / (1 + value + 1e-150))


def _least(key: Array, designs: Array, count: int, values: Array, omega: Array) -> tuple[Array, Array]:
    """For each design, the value and the frequency with the least key."""
    found, where = np.full(count, np.inf), np.full(count, np.nan)
    order = np.argsort(key, kind="stable")
    present, first = np.unique(designs[order], return_index=True)
    found[present], where[present] = values[order[first]], omega[order[first]]
    return found, where
