"""The gain from the speed ahead to a follower's own, measured frequency by frequency."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from scipy import signal
from scipy.special import stdtrit

from .. import _checks
from .._checks import Array
from .._display import Result
from ..simulation.trajectories import Trajectories
from .energy import energy_gains
from .response import FittedResponse, Parts, fit_response, thinned_step
from .stretches import Following, Unusable, following

if TYPE_CHECKING:
    import pandas as pd

CONFIDENCE = 0.95
HIGHEST = 4.0  # rad/s: no car follows anything quicker
COHERENT = 0.6
STEADY = 0.1  # m/s: a vehicle whose speed has a smaller standard deviation stirs nothing
UNEXPLAINED = "explains too little of its motion, or changes speed only close to an end of the record"
_WINDOWS = (120.0, 90.0, 60.0, 45.0, 30.0, 20.0)  # s
_FEWEST, _PLENTY = 3.5, 8  # independent windows
_SPAN = 0.48  # of its length: overlapping Hann's windows are worth one independent window for each such span
_WIDEST = 0.5  # to either side, of 1 or of a larger gain: a wider band says nothing
_PRECISION = 5e-4  # the standard error that thinning and the response's form leave, even without noise
_FAINTEST = 0.01  # m/s: the leader's rms speed within one frequency's band
_SHARE = 0.02  # of its strongest acceleration's power, below which leakage from there can outweigh a frequency


@dataclass(frozen=True, repr=False, eq=False)
class MeasuredGain(Result):
    """The answer of `measured_gain`.

    Attributes
    ----------
    omega : ndarray
        The frequencies, in rad/s.
    gain : ndarray
        The follower's speed over the speed ahead, in m/s per m/s.
    low, high : ndarray
        The gain's 95% confidence band.
    coherence : ndarray
        The share of the follower's motion that the vehicle ahead explains, from 0 to 1.
    trusted : ndarray of bool
        Where the vehicle ahead stirred the frequency, the coherence is at least 0.6, and the band is within ±0.5
        (±50% of a gain above 1).

    Examples
    --------
    >>> import ctrlflow as cf
    >>> steady = cf.simulate_platoon(cf.OVM(), 1, leader=lambda t: 5, duration=300)
    >>> bool(cf.measured_gain(steady).trusted.any())
    False
    """

    omega: Array
    gain: Array
    low: Array
    high: Array
    coherence: Array
    trusted: Array
    _response: Array
    _stirred: Array
    _error: Array  # the gain's standard error
    _freedom: Array
    _data: Following
    _energy_gain: Array  # 0 where the gain isn't trusted

    def _band(self, confidence: float) -> tuple[Array, Array]:
        return _band(self.gain, self._error, self._freedom, confidence)

    def _top(self) -> int | None:
        """The trusted frequency with the largest gain."""
        return int(np.where(self.trusted, self.gain, -1).argmax()) if self.trusted.any() else None

    def __str__(self) -> str:
        top, head = self._top(), f"Measured gain of {self._data.title()}"
        if top is None:
            cause = UNEXPLAINED if self._stirred.any() else "was too steady once the first seconds were over"
            return f"{head}: none can be trusted, since the vehicle ahead {cause}.\n  {self._data}"
        trusted = self.omega[self.trusted]
        return (
            f"{head}: at most {self.gain[top]:.3g} (95%: {self.low[top]:.3g} to {self.high[top]:.3g}), at "
            f"{self.omega[top]:.2g} rad/s.\n  {len(trusted)} frequencies from {trusted[0]:.2g} to {trusted[-1]:.2g} "
            f"rad/s can be trusted.\n  {self._data}"
        )

    def frd(self) -> ct.FrequencyResponseData:
        """The gain and the phase at each of `omega`, from ``v_lead`` to ``v``, for ``ct.bode_plot``."""
        return ct.frd(self._response, self.omega, inputs="v_lead", outputs="v", name=f"measured_{self._data.vehicle}")

    def to_pandas(self) -> pd.DataFrame:
        """One row for each frequency, with the attributes as columns."""
        import pandas as pd

        names = ("omega", "gain", "low", "high", "coherence", "trusted")
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the gain with its band, and the coherence, on two axes `ax` or a new figure."""
        from ..plots.recordings import measured_plot

        return measured_plot(self, COHERENT, f"Measured gain of {self._data.title()}", ax)


def measured_gain(
    recording: Trajectories, vehicle: int | str = 1, *, window: float | None = None, driver: str | None = None
) -> MeasuredGain:
    """Measure how much of a speed change a follower passes on, by frequency, with no following law.

    A general linear response R is fitted together with each stretch's first state. Welch's spectra P of the
    accelerations ahead (x) and of the residual (e) then add what that missed, and give the noise's spectrum N::

        G = R + Pxe/Pxx        coherence = |G|²·Pxx/(|G|²·Pxx + N)

    Only the residual passes through a window, so neither a sharp peak nor the time of a manoeuvre biases the gain.

    Parameters
    ----------
    recording : Trajectories
    vehicle : int or str
        The follower's row, or its name.
    window : float, optional
        In s. The frequencies are 2π/window apart. By default, the longest from 20 to 120 s of which the
        recording holds about eight.
    driver : str, optional
        As in `fit`, which leaves out the same parts of the recording.

    Returns
    -------
    MeasuredGain

    Examples
    --------
    >>> import numpy as np, ctrlflow as cf
    >>> run = cf.simulate_platoon(cf.OVM(), 1, leader=lambda t: 5 + 0.2 * np.sin(t * t / 1000), duration=900)
    >>> measured = cf.measured_gain(run)
    >>> print(measured.gain[measured.trusted].max().round(2))
    1.15
    """
    window = None if window is None else _checks.number("window", window, above=0)
    return measure(following(recording, vehicle, driver), window)


def _window(data: Following, window: float | None) -> int:
    """In thinned samples."""
    step = thinned_step(data)
    lengths = data.step * np.array([len(stretch.time) - 1 for stretch in data.stretches])
    sizes = [size for size in (round(w / step) for w in ([window] if window else _WINDOWS)) if size >= 8]
    worth = 0.0
    for size in sizes:
        long = lengths[lengths >= size * step]
        worth = (long / (_SPAN * size * step) - 1).sum()  # the independent windows that fit within the stretches
        if worth >= _PLENTY and long.sum() >= 0.7 * data.seconds:
            return size
    if worth < _FEWEST:
        length = window or max(_WINDOWS[-1], 8 * step)
        raise Unusable(
            f"Its {data.seconds:.0f} s of following hold too few windows of {length:g} s and 8 samples to measure "
            f"a gain. Pass a longer recording of vehicle {data.vehicle}, or another window=."
        )
    return sizes[-1]


def _band(gain: Array, error: Array, freedom: Array, confidence: float) -> tuple[Array, Array]:
    half = stdtrit(freedom, (1 + confidence) / 2) * error
    return np.maximum(gain - half, 0), gain + half


def _transforms(changes: Array, size: int) -> Array:
    """``[window, frequency]``. Hann's windows slide right across both ends, so every sample has a weight of 1."""
    hop = size / 4
    firsts = np.round(hop * np.arange(1, len(changes) / hop + 4)).astype(int)
    pieces = np.lib.stride_tricks.sliding_window_view(np.pad(changes, size), size)[firsts]
    return np.fft.rfft(pieces * signal.get_window("hann", size)) / np.sqrt(1.5)


def _spectra(part: Parts, size: int, start: int) -> Array:
    """Summed over one stretch: ahead, residual, their cross-spectrum, white noise, and the fitted share of that.

    All are of accelerations, whose spectra are flatter than those of speeds, so less leaks between frequencies.
    """

    def of_noise(values: Array) -> Array:
        return _transforms(np.diff(values, prepend=0, append=0), size)

    changes = np.diff(part.ahead, prepend=0, append=part.ahead[-1])
    changes[:start] = 0  # the response to these can't be told from a start out of steady state
    x, e = _transforms(changes, size), of_noise(part.residual)
    angles, taper = 2 * np.pi * np.fft.rfftfreq(size), signal.get_window("hann", size)
    white = 2 * len(part.ahead) * (1 - np.cos(angles) * (taper[1:] @ taper[:-1]) / (taper @ taper))
    fitted = sum((abs(of_noise(shape)) ** 2).sum(axis=0) for shape in part.fitted_shapes)
    return np.array([*np.sum([abs(x) ** 2, abs(e) ** 2, x.conj() * e], axis=1), white, fitted])


def _least_power(data: Following, window: float) -> float:
    """The one-sided spectral density of the speed ahead that counts as motion."""
    changes = np.concatenate([np.diff(stretch.lead_speed) for stretch in data.stretches]) / data.step
    hertz, density = signal.welch(changes, 1 / data.step, nperseg=min(round(window / data.step), len(changes)))
    quick = hertz > HIGHEST / np.pi  # there, the speed ahead shows only its sensor's noise
    noise = np.median(density[quick] / (2 * np.pi * hertz[quick]) ** 2) if quick.any() else 0.0
    return max(_FAINTEST**2 * window, 10 * noise)


def _onto_waves(omega: Array, power: Array, model: FittedResponse) -> Array:
    """A steady wave shows the gain at its own frequency only, so the nearest of `omega` is moved onto it."""
    moved, half, around = omega.copy(), omega[0] / 2, np.pad(power, 2)
    is_peak = (power >= around[1:-3]) & (power > around[3:-1]) & (power >= _SHARE * power.max())
    for k in np.flatnonzero(is_peak & (power > 10 * np.maximum(around[:-4], around[4:]))):
        low, high = omega[k] - 1.2 * half if k else half / 2, omega[k] + 1.2 * half
        for _ in range(4):  # the dip in the variance can be far too narrow for a search that goes downhill
            grid = np.linspace(low, high, 201)
            best = model.at(grid)[1][1:-1].argmin()
            low, moved[k], high = grid[best : best + 3]
    return moved


def measure(data: Following, window: float | None) -> MeasuredGain:
    size = _window(data, window)
    model = fit_response(data)
    omega = 2 * np.pi * np.fft.rfftfreq(size, model.step)
    kept = (omega > 0) & (omega <= max(HIGHEST, omega[2])) & (omega < 0.9 * np.pi / model.step)
    spectra = np.sum([_spectra(part, size, len(model.numerator)) for part in model.parts], axis=0)[:, kept]
    (xx, ee, _, white, fitted), xe = spectra.real + 1e-30, spectra[2]
    omega = _onto_waves(omega[kept], xx, model)
    response, variance = model.at(omega)
    response += xe / xx
    gain = abs(response)

    samples = sum(len(part.ahead) for part in model.parts)
    independent = samples / (_SPAN * size)
    # The residual lacks the noise that was fitted, and what the vehicle ahead explains of it is no noise.
    freedom = np.maximum(2 * independent * (1 - fitted / white) - 2, 1)
    noise = np.maximum(ee - abs(xe) ** 2 / xx, 1e-30) * 2 * independent / freedom
    # Less of the motion ahead is of use where its response is cut off, or could be mistaken for a start.
    useful = 1 / np.maximum(1 / xx, variance * independent / white)
    unseen = gain * (omega * data.step) ** 2 / 12  # what the motion between samples can change
    error = np.sqrt(noise / (2 * independent * useful) + unseen**2 + _PRECISION**2)
    low, high = _band(gain, error, freedom, CONFIDENCE)
    coherence = gain**2 * xx / (gain**2 * xx + noise)

    least = _least_power(data, size * model.step) * omega**2 * samples * model.step / 2  # in the units of xx
    strong = (xx >= least) & (data.joined("lead_speed").std() >= STEADY)
    least = np.maximum(least, _SHARE * xx[strong].max(initial=0))
    stirred = strong & (xx >= least)
    trusted = stirred & (useful >= least) & (coherence >= COHERENT) & (high - gain <= _WIDEST * np.maximum(gain, 1))
    energy = np.zeros(len(omega))
    energy[trusted] = energy_gains(data, model, omega[trusted])
    return MeasuredGain(omega, gain, low, high, coherence, trusted, response, stirred, error, freedom, data, energy)
