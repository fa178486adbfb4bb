"""Margins from an open loop's frequency response, for many designs at once. Stability is the caller's to judge."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._checks import Array
from . import search

_HUGE = 1e8  # a gain that stands for a pole on the axis, across which the phase jumps and crosses nothing
_TIE = 1e-11  # margins this close are one and the same
FREQUENCIES = ("phase_crossover", "gain_crossover", "sensitivity_omega", "rise_omega", "fall_omega")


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
    # The nearest gain margins above 1 and below it, of which `gain` is one. Both are infinite where there is none.
    rise: Array = np.array([math.inf])
    rise_omega: Array = np.array([math.nan])
    fall: Array = np.array([math.inf])
    fall_omega: Array = np.array([math.nan])


def on_grid(loop: search.Function, grid: Array, table: Array) -> Readings:
    """Between the ends of the grid, on which `loop` has the values `table`."""
    count = len(table)

    def sine(designs: Array, omega: Array) -> Array:
        return _sine(loop(designs, omega))

    is_left = (table.real < 0) & (abs(table) < _HUGE)
    designs, omega = search.crossings(sine, grid, _sine(table), is_left)
    gain, phase_crossover, *sides = _gain_margins(designs, count, omega, loop(designs, omega[:, None])[:, 0])

    is_clear = abs(abs(table) - 1) > 1e-13  # a gain that only tends to 1 doesn't cross it
    is_clear = np.logical_or.accumulate(is_clear, 1) & np.logical_or.accumulate(is_clear[:, ::-1], 1)[:, ::-1]
    designs, omega = search.crossings(lambda *at: abs(loop(*at)) - 1, grid, abs(table) - 1, is_clear)
    angles = np.angle(-loop(designs, omega[:, None])[:, 0])
    phase, gain_crossover = _least(abs(angles), designs, count, np.degrees(angles), omega)
    delays = angles % (2 * math.pi) / omega
    delay = _least(delays, designs, count, delays, omega)[0]

    # The sensitivity and the disk's S − ½ share each call: the second half of the designs stands for the disk.
    def heights(designs: Array, omega: Array) -> Array:
        return abs(_sensitivity(loop(designs % count, omega)) - 0.5 * (designs >= count)[:, None])

    sensitivity = _sensitivity(table)
    best, where = search.peaks(heights, grid, abs(np.vstack([sensitivity, sensitivity - 0.5])))
    disk = 1 / np.maximum(best[count:], 1e-300)
    return Readings(gain, phase, delay, disk, best[:count], phase_crossover, gain_crossover, where[:count], *sides)


def at_ends(omega: Array, values: Array) -> Readings:
    """At frequencies where the loop is real, with these `values` as ``[design, frequency]``."""
    count, sensitivity = len(values), _sensitivity(values)
    designs = np.arange(count).repeat(len(omega))
    gain, where, *sides = _gain_margins(designs, count, np.tile(omega, count), values.ravel())
    none, disk = np.full(count, np.inf), 1 / np.maximum(abs(sensitivity - 0.5).max(1), 1e-300)
    peak, peak_omega = abs(sensitivity).max(1), omega[abs(sensitivity).argmax(1)]
    return Readings(gain, none, none, disk, peak, where, np.full(count, np.nan), peak_omega, *sides)


def worst(parts: Sequence[Readings]) -> Readings:
    """Each margin from the part in which it is least. In a tie, that is the first."""
    every = Readings(*np.array(parts).swapaxes(0, 1))

    def first_least(sizes: Array, *figures: Array) -> list[Array]:
        part = (sizes <= sizes.min(0) * (1 + _TIE)).argmax(0)
        return [figure[part, np.arange(len(part))] for figure in figures]

    gain, phase_crossover = first_least(np.maximum(every.gain, 1 / every.gain), every.gain, every.phase_crossover)
    phase, gain_crossover = first_least(abs(every.phase), every.phase, every.gain_crossover)
    peak, where = first_least(1 / every.peak_sensitivity, every.peak_sensitivity, every.sensitivity_omega)
    rise = first_least(every.rise, every.rise, every.rise_omega)
    fall = first_least(np.maximum(every.fall, 1 / every.fall), every.fall, every.fall_omega)
    delay, disk = every.delay.min(0), every.disk.min(0)
    return Readings(gain, phase, delay, disk, peak, phase_crossover, gain_crossover, where, *rise, *fall)


def _gain_margins(designs: Array, count: int, omega: Array, value: Array) -> list[Array]:
    """Of the values on the negative real axis, each design's nearest to −1: of all, to its right, and to its left."""
    real = (abs(value.imag) < -1e-6 * value.real) & (abs(value) < _HUGE) & (abs(value) > 1e-3 / _HUGE)
    found: list[Array] = []
    for side in (real, real & (abs(value) < 1), real & (abs(value) > 1)):
        gains = 1 / abs(value[side])
        found += _least(abs(np.log(gains)), designs[side], count, gains, omega[side])
    return found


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
