"""A bound that every linear, string-stable car obeys, whatever the vehicle ahead does and whenever the record ends.

From steady state, a causal system whose gain is at most 1 has never put out more energy than it has taken in. That
still holds after the same causal filter on both sides. It doesn't hold after a tapered window.
"""

import numpy as np
from scipy import signal

from .._checks import Array
from .response import Response
from .stretches import STANDSTILL

_HALF_BAND = 1.25  # each band reaches this factor to either side
_NONLINEAR = 0.5  # string-stable IDM and OVM cars need up to about 0.4 behind steps and stops
_MANOEUVRE = 10.0  # s


def energy_gain(response: Response, omega: float) -> float:
    """The follower's rms speed over that of the vehicle ahead, in a band round `omega`, less its noise.

    It is the least of three readings: as recorded, which needs no model if the car started in steady state; without
    what is left of its start; and from the fitted response alone.
    """
    edges = omega / _HALF_BAND, min(omega * _HALF_BAND, 0.99 * np.pi / response.step)
    band = signal.butter(2, edges, "bandpass", fs=2 * np.pi / response.step, output="sos")

    def energies(*signals: Array) -> Array:
        return (signal.sosfilt(band, signals) ** 2).sum(axis=1)

    ahead, recorded, from_steady, forced, noise = np.sum(
        [energies(p.ahead, p.speed, p.forced + p.residual, p.forced, p.residual) for p in response.parts], axis=0
    )
    return float(np.sqrt(max(min(recorded - noise, from_steady - noise, forced), 0) / ahead))


def nonlinear_allowance(response: Response, top_speed: float) -> float:
    """How far a car that is string stable at each speed, but isn't linear, may pass the bound. This is not proved.

    Such a car departs from its linear model in proportion to its relative speed. Over many manoeuvres that shows in
    the residual, but in a single one it passes for gain.
    """
    squares = np.concatenate([(part.ahead - part.forced) ** 2 for part in response.parts]) + 1e-30
    seconds = response.step * squares.sum() ** 2 / (squares @ squares)  # for which the relative speed is large
    size = np.sqrt(squares.max()) / max(top_speed, STANDSTILL)
    return float(_NONLINEAR * size / np.sqrt(max(seconds / _MANOEUVRE, 1)))
