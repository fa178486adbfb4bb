"""Fit a following law to a recorded follower."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from scipy.special import stdtrit

from .._checks import Array
from .._display import Result, warn_user
from ..laws.base import Law
from ..laws.names import targets
from ..simulation.trajectories import Trajectories
from ..wiring.drivetrains import nonlinear_drivetrain
from ..wiring.forms.linearisation import all_taps, read_for_runs
from ..wiring.graph.store import traces_once
from ..wiring.uniform.equilibrium import try_law
from .stretches import Following, following, with_further
from .uncertainty import Spread, replay_doubt, spread
from .unknowns import LIMITS, Unknowns, first_law, read_unknowns

if TYPE_CHECKING:
    import pandas as pd

    from .search import Solution

CONFIDENCE = 0.95
MAX_SAMPLES = 1_000_000


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Result):
    """The answer of `fit` or of `fit_drivetrain`.

    Attributes
    ----------
    law : Law
        With the fitted values.
    rmse_speed, rmse_gap : float
        The root-mean-square errors of its simulation, in m/s and m. The second is NaN if no gap was recorded.
    rmse_acceleration : float
        Likewise, in m/s². It is NaN unless a drivetrain was fitted to a recorded acceleration.
    intervals : dict of str to (float, float)
        Each free parameter's 95% interval, cut to its bounds. A saturation has ``saturation[0]`` and ``[1]``.
    undetermined : tuple of str
        The parameters that the data doesn't fix to within half their size.
    at_bound : tuple of str
        Those that ran to a bound, or made the law as quick as the fit's step can follow.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.1, speed_gain=0.4, time_gap=1.2)
    >>> steady = cf.simulate_platoon(law, 1, leader=lambda t: 20, duration=60)
    >>> cf.fit(law, steady, free=["gap_gain", "speed_gain"]).undetermined
    ('gap_gain', 'speed_gain')
    """

    law: Law
    rmse_speed: float
    rmse_gap: float
    intervals: dict[str, tuple[float, float]]
    undetermined: tuple[str, ...]
    at_bound: tuple[str, ...]
    _data: Following
    _unknowns: Unknowns
    _values: Array
    _spread: Spread
    _simulated: Array
    _settled: bool
    rmse_acceleration: float = math.nan
    _of_drivetrain: bool = False

    @property
    def uncertain(self) -> dict[str, tuple[float, float]]:
        """The 95% intervals as a box round the fitted `law`, for ``cf.string_stability(fit.law, uncertain=...)``.

        A name such as ``"drivetrain.gain"`` multiplies the law that it is given with. So here its interval is divided
        by the fitted value, while `intervals` has it for the law that the fit started from. A saturation is left out,
        since it plays no part in a linear verdict. If a function built the law, the names are its arguments, and the
        box goes with that function.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> car = cf.ACC(gap_gain=0.1, speed_gain=0.9, time_gap=2.5, lag=0.5)
        >>> run = cf.simulate_platoon(car, 1, leader=([10, 14, 40, 46, 90], [20, 14, 14, 22, 22]))
        >>> fit = cf.fit(car.replace(time_gap=1), run, free=["time_gap", "lag"])
        >>> cf.string_stability(fit.law, uncertain=fit.uncertain).stable
        True
        """
        named, box = targets(self.law), {}
        for (name, ends), value in zip(self.intervals.items(), self._values.tolist()):
            scale = value if name in named and named[name].field is None else 1.0
            if not scale:
                raise ValueError(
                    f"{name} was fitted as 0, so no multiple of the fitted law reaches the rest of its interval. Pass "
                    "the law that the fit started from, with uncertain=fit.intervals."
                )
            if name not in LIMITS:
                low, high = sorted(end / scale for end in ends)
                box[name] = low, high
        return box

    def _title(self) -> str:
        return f"{'Drivetrain' if self._of_drivetrain else type(self.law).__name__} fitted to {self._data.title()}"

    def _errors(self) -> str:
        sizes = {"m/s in speed": self.rmse_speed, "m in gap": self.rmse_gap}
        sizes["m/s² in acceleration"] = self.rmse_acceleration
        said = [f"{size:.3g} {what}" for what, size in sizes.items() if not math.isnan(size)]
        missing = "gap" if not self._of_drivetrain else "speed" if self._data.has_gap else "acceleration"
        return ", and ".join([*said, f"no {missing} was recorded"][:2])

    def _notes(self) -> list[str]:
        flags = (("undetermined", self.undetermined), ("at a bound", self.at_bound))
        return [", ".join(note for note, names in flags if name in names) for name in self.intervals]

    def __str__(self) -> str:
        lines = [f"{self._title()}: errors of {self._errors()}."]
        width = max(map(len, self.intervals))
        for (name, (low, high)), value, unit, note in zip(
            self.intervals.items(), self._values, self._unknowns.units, self._notes()
        ):
            amount, interval = f"{round(value, 6) + 0:.4g} {unit}", f"95%: {low:.3g} to {high:.3g}"
            lines.append(f"  {name:{width}}  {amount:13} {interval:22} {note}".rstrip())
        if not self._settled:
            lines.append("  The search stopped before it had settled. Free fewer parameters, or start from this law.")
        return "\n".join([*lines, f"  {self._data}"])

    def to_pandas(self) -> pd.DataFrame:
        """One row for each free ``parameter``: ``value``, ``low``, ``high``, ``unit`` and a ``note``."""
        import pandas as pd

        low, high = zip(*self.intervals.values())
        columns = {"parameter": list(self.intervals), "value": self._values, "low": low, "high": high}
        return pd.DataFrame(columns | {"unit": self._unknowns.units, "note": self._notes()})

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the recorded and the fitted speed and gap, on two axes `ax` or a new figure.

        For a drivetrain, it draws the acceleration with its command, and the speed.
        """
        from ..plots.recordings import drivetrain_plot, fit_plot

        data = self._data
        ends = np.cumsum([len(stretch.time) for stretch in data.stretches])[:-1]
        simulated = self._simulated * [[1], [1 if data.has_gap or self._of_drivetrain else np.nan]]
        simulated[0, np.isnan(data.joined("speed"))] = np.nan
        curves = np.insert(
            [*map(data.joined, ("time", "lead_speed", "speed", "gap")), *simulated], ends, np.nan, axis=1
        )
        return (drivetrain_plot if self._of_drivetrain else fit_plot)(curves, self._title(), ax)


def fit(
    law: Law | Callable[..., Law],
    recording: Trajectories,
    vehicle: int | str = 1,
    free: Sequence[str] | Mapping[str, tuple[float, float] | None] | None = None,
    *,
    driver: str | None = None,
) -> Fit:
    """Fit a law to one follower, by simulating it behind the recorded vehicle ahead.

    It minimises Σ (speed error/σ_speed)² + (gap error/σ_gap)², where each σ is that signal's standard deviation.
    Where that leaves mostly white noise, each σ becomes the size of that signal's errors, and it minimises again.
    Dropouts, standstill, cut-ins and other drivers are left out, and the simulation starts afresh after each.

    Parameters
    ----------
    law : Law or function
        Its values are where the search starts, and stay as they are unless they are free. To fit the coefficients
        of a transfer function, pass a function that builds the law. Its arguments are then the parameters, and
        their defaults are the start.
    recording : Trajectories
    vehicle : int or str
        The follower's row, or its name.
    free : list of str, or dict of str to (low, high), optional
        By default, every real number of the law and its controller, with `delay` and `lag`. ``"saturation"``
        frees both limits. Without bounds, a field keeps to its own limits, or else to the sign that it has.
    driver : str, optional
        Whose driving to fit, where the recording says. By default "ACC" if there is a minute of it, or else
        whoever drove longest.

    Returns
    -------
    Fit

    Warns
    -----
    UserWarning
        If the law hears the command of a vehicle ahead. A recording gives only that vehicle's acceleration.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> car = cf.ACC(gap_gain=0.1, speed_gain=0.4, time_gap=1.2, delay=0.3, lag=0.5)
    >>> run = cf.simulate_platoon(car, 1, leader=([10, 14, 40, 46, 90], [20, 14, 14, 22, 22]))
    >>> law = cf.fit(cf.ACC(gap_gain=0.2, speed_gain=0.2, time_gap=2), run).law
    >>> print(f"{law.time_gap:.2f} {law.delay:.2f} {law.lag:.2f}")
    1.20 0.30 0.50
    """
    first, data = first_law(law), following(recording, vehicle, driver)
    found = fit_following(law, with_further(data, recording, all_taps(first)), free)
    # A simulation's leader commands its own acceleration.
    is_simulated = vars(recording)["command"] is not None and not recording.bridged
    is_exact = is_simulated and data.vehicle == 1 and recording.length is None
    if hears_command(first) and not is_exact:
        warn_user(
            f"{type(first).__name__} hears the command of a vehicle ahead, but the fit gave it that vehicle's "
            "acceleration, which comes later. So the fitted law can be judged string stable when the car is not. "
            "Before you ask for a verdict, fit a law that hears the acceleration instead."
        )
    return found


def hears_command(law: Law) -> bool:
    return any(tap.is_heard_command for tap in all_taps(law))


def require_replayable(data: Following, *owners: Any) -> None:
    """`owners` are the laws and drivetrains whose equations the replay runs, or None."""
    if (samples := round(data.seconds / min(data.step, 0.1))) > MAX_SAMPLES:
        raise ValueError(
            f"Vehicle {data.vehicle} takes {samples:,} steps, over a fit's limit of {MAX_SAMPLES:,}. Pass a shorter "
            "recording, or one with fewer samples a second."
        )
    for owner in filter(None, owners):
        if what := read_for_runs(owner):
            raise ValueError(
                f"{type(owner).__name__} depends on the {what}, but a fit replays each stretch of the recording from a "
                "start of its own. Give it one number in place of a profile, and fit a window in which that holds."
            )


@traces_once
def fit_following(law: Law | Callable[..., Law], data: Following, free: Any) -> Fit:
    span = max(1, round(1 / data.step))
    rates = np.concatenate([s.speed[span:] - s.speed[:-span] for s in data.stretches]) / (span * data.step)
    unknowns = read_unknowns(law, free, (rates.min(), rates.max()))
    require_replayable(data, unknowns.law, nonlinear_drivetrain(unknowns.law))
    first = data.stretches[0]
    try_law(unknowns.law, np.nan_to_num(first.gap[0], nan=30.0), first.speed[0])
    from .replay import Replay, denoised
    from .search import solve

    return with_intervals(solve(denoised(data), unknowns, Replay), data, unknowns)


def with_intervals(solution: Solution, data: Following, unknowns: Unknowns) -> Fit:
    values, simulated, residuals, slopes, replay_error, held, settled = solution
    measured = np.array([data.joined("speed"), data.joined("gap")])
    errors = np.sqrt(np.mean((simulated - measured) ** 2, axis=1))
    size = unknowns.size(values)
    doubt = spread(slopes, residuals, size, data.seconds)
    half = stdtrit(doubt.freedom, (1 + CONFIDENCE) / 2) * np.sqrt(doubt.covariance.diagonal())
    half += replay_doubt(slopes, replay_error, size)
    # A law that explains under half of the motion has fitted noise, however sharp its minimum is.
    half[doubt.lost | held | (errors > 0.7 * measured.std(axis=1))[np.isfinite(errors).argmax()]] = math.inf
    low, high = np.maximum(values - half, unknowns.low), np.minimum(values + half, unknowns.high)
    near = held | (np.minimum(values - unknowns.low, unknowns.high - values) < 0.01 * unknowns.small)
    return Fit(
        unknowns.apply(values),
        float(errors[0]),
        float(errors[1]),
        dict(zip(unknowns.names, zip(low.tolist(), high.tolist()))),
        tuple(name for name, loose in zip(unknowns.names, half > size / 2) if loose),
        tuple(name for name, stuck in zip(unknowns.names, near) if stuck),
        data,
        unknowns,
        values,
        doubt,
        simulated,
        settled,
    )
