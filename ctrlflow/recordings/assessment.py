"""Which cars of a recorded platoon amplify disturbances, how sure that is, and what would stop it."""

import math
import textwrap
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import control as ct

from .._display import Result
from .._parallel import run_tasks
from ..laws.base import Law, require_law
from ..simulation.trajectories import Trajectories, shown
from ..wiring.linearisation import all_taps
from .evidence import OMEGA
from .fitting import Fit
from .gain import MeasuredGain
from .stretches import Unusable, followers, following
from .verdicts import AMPLIFIES, DAMPS, UNDETERMINED, USUAL_CAR, Finding, judge, refusal

HEADINGS = ("vehicle", "name", "driver", "verdict", "fitted peak", "measured gain", "error (m/s)", "cure (s)")
KEY = "A peak in brackets comes from a fit that can't be relied on. The cure is a time gap."


@dataclass(frozen=True, repr=False, eq=False)
class Assessment(Result):
    """The answer of `assess`. Each dict is keyed by a follower's row in the recording.

    Attributes
    ----------
    verdicts : dict of int to str
        "amplifies", "damps" or "undetermined".
    fits : dict of int to Fit
        For the followers with enough data.
    gains : dict of int to MeasuredGain
        Likewise.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.1, speed_gain=0.9, time_gap=2.5)
    >>> cf.assess(cf.simulate_platoon(law, 1, leader=lambda t: 20, duration=200)).verdicts
    {1: 'undetermined'}
    """

    verdicts: dict[int, str]
    fits: dict[int, Fit]
    gains: dict[int, MeasuredGain]
    _findings: dict[int, Finding]
    _recording: Trajectories

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for row, found in self._findings.items():
            top = found.measured._top() if found.measured else None
            gain, low, high = (
                math.nan if top is None else float(getattr(found.measured, name)[top])
                for name in ("gain", "low", "high")
            )
            record = {"vehicle": row, "name": self._recording.names[row], "driver": found.driver}
            record |= {"verdict": found.verdict, "peak": found.peak}
            record |= {"measured_gain": gain, "measured_low": low, "measured_high": high, "swing": found.swing}
            record |= {name: getattr(found.fit, name, math.nan) for name in ("rmse_speed", "rmse_gap")}
            records.append(record | {"fits_well": found.fits_well, "cure": found.cure, "reason": found.reason})
        return records

    def _summary(self) -> str:
        total, counts = len(self.verdicts), [*self.verdicts.values()].count
        tally = ", ".join(f"{verdict}: {counts(verdict)}" for verdict in (AMPLIFIES, DAMPS, UNDETERMINED))
        return f"{total} follower{'s' * (total != 1)}. {tally.capitalize()}."

    def _cells(self) -> list[tuple[str, ...]]:
        """The table's text, under `HEADINGS`."""

        def figure(value: float, form: str = "{:.2f}") -> str:
            return "-" if math.isnan(value) else form.format(value)

        return [
            (
                str(r["vehicle"]),
                shown(r["name"], 28),
                shown(r["driver"], 12) or "-",
                r["verdict"],
                figure(r["peak"], "{:.2f}" if r["fits_well"] else "({:.2f})"),
                figure(r["measured_gain"], f"{{:.2f}} ± {r['measured_high'] - r['measured_gain']:.2f}"),
                figure(r["rmse_speed"], "{:.3f}"),
                "none" if math.isinf(r["cure"]) else figure(r["cure"]),
            )
            for r in self._records()
        ]

    def __str__(self) -> str:
        table = [HEADINGS, *self._cells()]
        widths = [max(map(len, column)) for column in zip(*table)]
        lines = ["  ".join(cell.ljust(width) for cell, width in zip(cells, widths)).rstrip() for cells in table]
        reasons = [
            textwrap.fill(found.reason, 100, initial_indent=f"{row}: ".rjust(4), subsequent_indent="    ")
            for row, found in self._findings.items()
        ]
        key = [KEY] * any(cells[4].startswith("(") for cells in table)
        return "\n".join([self._summary(), "", *lines, *key, "", *reasons])

    def to_pandas(self) -> Any:
        """One row a follower.

        ``vehicle``, ``name``, ``driver``, ``verdict`` and ``reason``; the fitted ``peak`` gain; the largest
        trusted ``measured_gain``, between ``measured_low`` and ``measured_high``; the ``swing``, which is the
        standard deviation of speed over that of the car ahead; ``rmse_speed`` in m/s, ``rmse_gap`` in m and
        ``fits_well``; and the ``cure``, a time gap in s, or infinity if none would do. A figure is NaN where the
        recording can't give it.
        """
        import pandas as pd

        return pd.DataFrame(self._records())

    def _panel(self, row: int) -> tuple[Any, ...]:
        found = self._findings[row]
        title = f"{row}: {shown(self._recording.names[row], 22)}\n{found.verdict}"
        return title, found.measured, OMEGA, found.curve, found.fits_well

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw each follower's measured and fitted gain, on as many axes `ax` or a new figure."""
        from ..plots.recordings import verdicts_plot

        return verdicts_plot([self._panel(row) for row in self._findings], ax)


def assess(
    recording: Trajectories, *, law: Law | None = None, driver: str | None = None, executor: Executor | None = None
) -> Assessment:
    """Judge each follower of a recording: does it amplify the speed changes of the vehicle ahead?

    amplifies
        The measured gain is clearly above 1; or a good fit's surely is, where the measurement agrees.
    damps
        The fit is close, every law within its uncertainty is string stable, the vehicle ahead stirred the
        frequencies that matter, and the measurement shows no growth.
    undetermined
        Anything else. The reason says what is lacking.

    Parameters
    ----------
    recording : Trajectories
    law : Law, optional
        The law to fit, with values to start from. By default, `ACC` with a delay and a lag.
    driver : str, optional
        As in `fit`.
    executor : concurrent.futures.Executor, optional
        Judges the followers side by side, with the same results.

    Returns
    -------
    Assessment

    Examples
    --------
    >>> import numpy as np, ctrlflow as cf
    >>> car = cf.ACC(gap_gain=0.1, speed_gain=0.4, time_gap=1.2, delay=0.3, lag=0.4)
    >>> leader = np.arange(0, 601, 5), np.random.default_rng(0).uniform(18, 22, 121)
    >>> result = cf.assess(cf.simulate_platoon([car, car.replace(time_gap=3)], leader=leader))
    >>> result.verdicts
    {1: 'amplifies', 2: 'damps'}
    """
    law = USUAL_CAR if law is None else require_law(law)
    for tap in all_taps(law):
        if tap.is_far:
            raise ValueError(
                f"{type(law).__name__} reads {tap}, but assess judges each car against the one ahead alone. Use "
                "cf.fit on each follower, and pass the list of fitted laws to string_stability."
            )
    findings, tasks = {}, []
    for row in followers(recording):
        try:
            tasks.append((following(recording, row, driver), law))
        except Unusable as error:
            findings[row] = refusal(error)
    for index, finding in run_tasks(judge, tasks, executor, "Assessing"):
        findings[tasks[index][0].vehicle] = finding
    findings = dict(sorted(findings.items()))
    return Assessment(
        {row: found.verdict for row, found in findings.items()},
        {row: found.fit for row, found in findings.items() if found.fit},
        {row: found.measured for row, found in findings.items() if found.measured},
        findings,
        recording,
    )
