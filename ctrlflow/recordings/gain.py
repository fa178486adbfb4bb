"""The gain from the speed ahead to a follower's own, measured frequency by frequency."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from scipy import signal
from scipy.special import stdtrit

from .. import _checks
from .._checks import Array
from .._display import Result
from ..simulation.trajectories import Trajectories
from .stretches import Following, Unusable, following

CONFIDENCE = 0.95
HIGHEST = 4.0  # rad/s: no car follows anything quicker
COHERENT = 0.6
STEADY = 0.1  # m/s: a vehicle whose speed has a smaller standard deviation stirs nothing
_WINDOWS = (120.0, 90.0, 60.0, 45.0, 30.0, 20.0)  # s
_FEWEST, _PLENTY = 3.5, 8  # independent windows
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
        Where the vehicle ahead stirred the frequency, and the coherence is at least 0.6.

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
    _freedom: float
    _data: Following

    def _band(self, confidence: float) -> tuple[Array, Array]:
        return _band(self.gain, self._error, self._freedom, confidence)

    def _top(self) -> int | None:
        """The trusted frequency with the largest gain."""
        return int(np.where(self.trusted, self.gain, -1).argmax()) if self.trusted.any() else None

    def __str__(self) -> str:
        top, head = self._top(), f"Measured gain of {self._data.title()}"
        if top is None:
            cause = "explains too little of its motion" if self._stirred.any() else "was too steady"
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

    def to_pandas(self) -> Any:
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
    """Measure how much of a speed change a follower passes on, by frequency, with no model.

    With Welch's spectra P of the accelerations ahead (x) and of the follower (y), from n independent windows::

        G = Pxy/Pxx        coherence = |Pxy|²/(Pxx·Pyy)        var |G| = (1 − coherence)·Pyy/Pxx/(2n − 2)

    A window smooths the gain over frequency, so a sharp peak reads low.

    Parameters
    ----------
    recording : Trajectories
    vehicle : int or str
        The follower's row, or its name.
    window : float, optional
        In s. By default, the longest from 20 to 120 s of which the recording holds about eight.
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


def _hops(samples: int, size: int) -> tuple[int, int]:
    """How many windows cover a stretch to its end while overlapping by about three quarters, and their spacing."""
    count = 1 + int(np.ceil((samples - size) / (size / 4)))
    return count, max(1, (samples - size) // max(count - 1, 1))


def _independent(data: Following, size: int) -> float:
    """The number of independent windows that the overlapping ones are worth."""
    taper = signal.get_window("hann", size)
    total = variance = 0.0
    for samples in (len(stretch.time) - 1 for stretch in data.stretches if len(stretch.time) > size):
        count, hop = _hops(samples, size)
        apart = [k for k in range(1, count) if k * hop < size]
        shared = sum((count - k) * (taper[k * hop :] @ taper[: -k * hop] / (taper @ taper)) ** 2 for k in apart)
        total, variance = total + count, variance + count + 2 * shared
    return total**2 / variance if total else 0.0


def _window(data: Following, window: float | None) -> tuple[int, float]:
    sizes = [size for size in (round(w / data.step) for w in ([window] if window else _WINDOWS)) if size >= 8]
    worth = {size: _independent(data, size) for size in sizes}
    for size in sizes:
        covered = sum(len(s.time) for s in data.stretches if len(s.time) > size) * data.step
        if worth[size] >= _PLENTY and covered >= 0.7 * data.seconds:
            return size, worth[size]
    if not sizes or worth[sizes[-1]] < _FEWEST:
        length = window or max(_WINDOWS[-1], 8 * data.step)
        raise Unusable(
            f"Its {data.seconds:.0f} s of following hold too few windows of {length:g} s and 8 samples to measure "
            f"a gain. Pass a longer recording of vehicle {data.vehicle}, or another window=."
        )
    return sizes[-1], worth[sizes[-1]]


def _band(gain: Array, error: Array, freedom: float, confidence: float) -> tuple[Array, Array]:
    half = stdtrit(freedom, (1 + confidence) / 2) * error
    return np.maximum(gain - half, 0), gain + half


def measure(data: Following, window: float | None) -> MeasuredGain:
    size, independent = _window(data, window)
    spectra, total = np.zeros((3, size // 2 + 1), complex), 0
    for stretch in data.stretches:
        if len(stretch.time) > size:
            # Accelerations have flatter spectra than speeds, so less leaks from one frequency to the next.
            x, y = np.diff([stretch.lead_speed, stretch.speed]) / data.step
            count, hop = _hops(len(x), size)
            used = slice(size + (count - 1) * hop)
            x, y = x[used], y[used]
            options = {"fs": 1 / data.step, "nperseg": size, "noverlap": size - hop, "detrend": False}
            spectra += count * signal.csd(np.array([x, y, x]), np.array([x, y, y]), **options)[1]
            total += count
    omega = 2 * np.pi * np.fft.rfftfreq(size, data.step)
    kept = (omega > 0) & (omega <= max(HIGHEST, omega[2])) & (omega < 0.9 * np.pi / data.step)
    quick = omega > 2 * HIGHEST  # there, the speed ahead shows only its sensor's noise
    noise = np.median(spectra[0, quick].real / omega[quick] ** 2) / total if quick.any() else 0.0
    omega, (xx, yy, xy) = omega[kept], spectra[:, kept] / total
    xx, yy = xx.real + 1e-30, yy.real + 1e-30
    response, coherence = xy / xx, np.minimum(abs(xy) ** 2 / (xx * yy), 1)
    freedom = 2 * independent - 2
    error = np.sqrt((1 - coherence) * yy / xx / freedom)
    strong = xx / omega**2 >= max(_FAINTEST**2 * size * data.step, 10 * noise)
    strong &= data.joined("lead_speed").std() >= STEADY
    stirred = strong & (xx >= _SHARE * xx[strong].max(initial=0))
    low, high = _band(abs(response), error, freedom, CONFIDENCE)
    trusted = stirred & (coherence >= COHERENT)
    return MeasuredGain(omega, abs(response), low, high, coherence, trusted, response, stirred, error, freedom, data)
