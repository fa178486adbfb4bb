"""Margins of stability for laws with delays and periods, which are positive where stable.

Floats decide only where they are far clear of their rounding, and mpmath decides the rest.
The grid suits the campaign's cars: gains up to about 30, time constants up to 100 s and delays up to 3 s.
"""

import math

import equations
import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 50

GRID = np.concatenate([np.geomspace(5e-4, 0.02, 60)[:-1], np.geomspace(0.02, 50, 400), np.geomspace(55, 1e5, 40)])
PASSES, CUTS = 5, np.arange(1, 32) / 32  # which narrow a cell to 1e-9 of its frequency
DOUBT = 1e-10  # in ln|G|, whose rounding is about 1e-15, and more at a sharp resonance


def frequencies(period):
    return np.append(GRID[0.99 * math.pi / period > GRID], math.pi / period) if period else GRID


def in_mp(cars):
    return [{name: mp.mpf(x) if isinstance(x, float) else x for name, x in car.items()} for car in cars]


def chain(cars, s, xp):
    nums, dens = zip(*(equations.transfer(car, s, xp) for car in cars))
    return math.prod(nums), math.prod(dens)


def refine(function, omega, rough):
    """Cut up the cells that `rough` picks, until it picks none or they are as narrow as they get."""
    values = function(omega)
    for _ in range(PASSES):
        if not (cells := np.flatnonzero(rough(omega, values))).size:
            break
        new = (omega[cells, None] + np.diff(omega)[cells, None] * CUTS).ravel()
        places = np.repeat(cells + 1, len(CUTS))
        omega, values = np.insert(omega, places, new), np.insert(values, places, function(new))
    return omega, values


def turns_fast(_, values):
    """Size counts as well as phase, since two roots in one cell would turn the phase full circle."""
    change = abs(values[1:] / values[:-1] - 1)
    cells = change > 0.7
    cells[1:-1] |= cells[:-2] & cells[2:]
    return cells


def root_margin(function, cars, also=(), from_zero=False):
    """The argument principle. Returns the distance of the root nearest the axis, signed, and the frequencies used.

    A real root that passes through zero is placed to only about 1e-8, unless the count starts `from_zero`.
    """
    omega = np.union1d([1e-6, *also], frequencies(cars[0]["period"]))
    omega, values = refine(lambda w: function(cars, 1j * w, np), omega, turns_fast)
    unresolved = np.flatnonzero(turns_fast(omega, values))
    for i in {*unresolved, *(unresolved + 1)}:
        values[i] = complex(function(in_mp(cars), mp.mpc(0, omega[i]), mp))
    ratios = values[1:] / values[:-1]
    first = np.angle(values[0] / complex(function(in_mp(cars), mp.mpc(0, 1e-22), mp))) if from_zero else 0
    stable = abs(first + np.angle(ratios).sum()) < math.pi / 2
    steps = 1j * np.diff(omega) / (ratios - 1 + 1e-300)
    distance = abs(steps[abs(steps / omega[1:]).argmin()].real) + 1e-300
    return distance if stable else -distance, omega


def ring_margin(cars, repeats=1):
    def characteristic(cars, s, xp):
        """Without the root that stands for the sum of the gaps."""
        num, den = chain(cars, s, xp)
        return (den**repeats - num**repeats) * (1 + 1 / equations.rate(cars[0], s, xp))

    # Where a hold's zero at z = −1 meets a pole, every wave has a root there, and one cell would hide them.
    crowd = math.pi / period * (1 - np.geomspace(1e-13, 1e-2, 150)) if (period := cars[0]["period"]) else ()
    return root_margin(characteristic, cars, crowd)[0]


def line_margin(cars):
    """Several sampled cars are judged between the samples too."""
    grids = []
    for car in cars:
        settles, omega = root_margin(lambda one, s, xp: equations.transfer(one[0], s, xp)[1], [car])
        if settles < 0:
            return -1.0
        grids.append(omega[1:])  # fine round every resonance
    between = len(cars) > 1 and bool(cars[0]["period"])

    def slack(cars, omega, since, xp):
        """−ln|G|, scaled so that it keeps its sign at zero frequency."""
        s = 1j * omega
        num, den = chain(cars, s, xp)
        size = abs(num / den)
        if between:
            extra = equations.behind_sinusoid(cars[0], s, xp) * equations.between_samples(cars[-1], s, since, xp)
            size = size * (np.maximum if xp is np else max)(1, abs(extra))
        return -xp.log(size + 1e-300) * weight(omega)

    def rounded(omega):
        return slack(cars, omega, between and equations.widest_moment(cars[-1], omega), np)

    def precisely(omega):
        since = between and equations.widest_moment(cars[-1], np.array([max(float(omega), 1e-3)]))[0]
        return slack(in_mp(cars), mp.mpf(omega), mp.mpf(since), mp)

    return gain_margin(rounded, precisely, np.unique(np.concatenate(grids)))


def gain_margin(rounded, precisely, omega):
    """The least of a weighted −ln|G|, given in floats and in mpmath, from frequencies that show every resonance."""
    omega, values = refine(rounded, omega[omega >= GRID[0]], may_cross)
    low, rise = dips(values)
    doubtful = (abs(values) < DOUBT * weight(omega)) | (low & (abs(values) < 100 * rise))
    bottoms = [bottom(precisely, omega[i], omega[-1]) for i in np.flatnonzero(low & doubtful) if i]
    if doubtful[0]:
        bottoms.append(precisely(1e-12))
    return float(min([values[~doubtful].min(initial=np.inf), *bottoms]))


def weight(omega):
    return 1 + 1 / omega**2


def dips(values):
    """Which values are local minima, and how far their higher neighbour is above them."""
    before, after = np.append(values[1], values[:-1]), np.append(values[1:], values[-2])
    return values <= np.minimum(before, after), np.maximum(before, after) - values


def may_cross(omega, values):
    """The cells beside each dip that is near zero, however shallow. A parabola hides only a quarter of the rise."""
    low, rise = dips(values)
    low &= (abs(values) < 100 * rise) & (rise > DOUBT * weight(omega))
    low[0] = False  # zero frequency is left to mpmath
    return low[:-1] | low[1:]


def bottom(function, omega, highest):
    """The least value near `omega`, by one step of Newton's method."""
    step = mp.mpf(omega) / 10**6
    left, middle, right = (function(omega + k * step) for k in (-1, 0, 1))
    vertex = omega - step * (right - left) / (2 * (left - 2 * middle + right))
    return min(middle, function(min(max(vertex, omega / 2), highest)))
