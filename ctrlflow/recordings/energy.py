"""A bound that every linear, string-stable car obeys, whatever the vehicle ahead does and whenever the record ends.

From steady state, a causal system whose gain is at most 1 has never put out more energy than it has taken in. That
still holds after the same causal filter on both sides. It doesn't hold after a tapered window.
"""

from functools import lru_cache

import numpy as np
from scipy import signal

from .._checks import Array
from .response import FittedResponse
from .stretches import Following

_HALF_BAND = 1.25  # each band reaches this factor to either side
_NONLINEAR = 1 / 3  # string-stable IDM and OVM cars need up to 0.25 behind steps and stops
_MANOEUVRE = 10.0  # s
_CRAWL = 2.0  # m/s


def energy_gains(data: Following, response: FittedResponse, omega: Array) -> Array:
    """The follower's rms speed over that ahead, in a band round each of `omega`, less noise and distortion."""
    ahead, own = np.reshape([_amplitudes(response, centre) for centre in omega], (-1, 2)).T
    return np.maximum(own - _distortion(data, response), 0) / ahead


def _amplitudes(response: FittedResponse, centre: float) -> Array:
    """The roots of the energies in a band: of the vehicle ahead, and of the follower less its noise.

    The follower's is the least of three readings: as recorded, which is right if it started in steady state; without
    what is left of its start; and from the fitted response alone.
    """
    band = _band(centre, response.step)
    signals = ([p.ahead, p.speed, p.forced + p.residual, p.forced, p.residual] for p in response.parts)
    energies = [(signal.sosfilt(band, rows) ** 2).sum(axis=1) for rows in signals]
    ahead, recorded, from_steady, forced, noise = np.sum(energies, axis=0)
    return np.sqrt([ahead, max(min(recorded - noise, from_steady - noise, forced), 0)])


@lru_cache(maxsize=512)  # a platoon's followers share their frequencies, and a design costs more than its use
def _band(centre: float, step: float) -> Array:
    edges = centre / _HALF_BAND, min(centre * _HALF_BAND, 0.99 * np.pi / step)
    return np.asarray(signal.butter(2, edges, "bandpass", fs=2 * np.pi / step, output="sos"))


def _distortion(data: Following, response: FittedResponse) -> float:
    """The amplitude that a car which is string stable at each speed, but isn't linear, may spill into any band.

    Such a car departs from its linear model as its relative speed grows against its speed. Over many manoeuvres that
    shows in the residual, but in one or two it passes for gain. This allowance is from simulation, and is not proved.
    """
    ahead, own = data.joined("lead_speed"), data.joined("speed")
    departure = (abs(ahead - own) / np.maximum(ahead, own).clip(_CRAWL)).max()
    squares = np.concatenate([(part.ahead - part.forced) ** 2 for part in response.parts]) + 1e-30
    seconds = response.step * squares.sum() ** 2 / (squares @ squares)  # for which the relative speed is large
    return float(_NONLINEAR * departure * np.sqrt(squares.sum()) / max(seconds / _MANOEUVRE, 1))
