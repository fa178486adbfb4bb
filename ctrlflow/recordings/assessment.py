"""Which cars of a recorded platoon amplify disturbances, how sure that is, and what would stop it."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .._checks import Array
from .._display import Result, counted, shown
from .._parallel import run_tasks
from ..laws.base import Law, require_law
from ..simulation.trajectories import Trajectories
from ..wiring.forms.linearisation import all_taps
from .evidence import OMEGA
from .fitting import Fit
from .gain import MeasuredGain
from .next_test import NextTest, plan, profile, shared
from .stretches import STANDSTILL, Unusable, follower_row, following, require_followers, with_further
from .verdicts import AMPLIFIES, DAMPS, FAR, UNDETERMINED, USUAL_CAR, Finding, cause, judge

if TYPE_CHECKING:
    import pandas as pd

HEADINGS = (
    "vehicle", "name", "driver", "verdict", "swing ratio (95%)", "fitted peak", "measured gain", "error (m/s)",
    "cure (s)",
)  # fmt: skip
KEY = "A peak in brackets comes from a fit that can't be relied on. The cure is a time gap."
FAR_KEY = f"A cure marked far is over {FAR:g} times the time gap that was driven, so the recording can't vouch for it."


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
            records[-1] |= dict(zip(("swing_ratio", "swing_low", "swing_high", "manoeuvres"), found.swings))
            records[-1] |= {"next_test": str(found.next_test or ""), "cure_is_far": found.cure_is_far}
        return records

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
                found.swings.figure(),
                figure(r["peak"], "{:.2f}" if r["fits_well"] else "({:.2f})"),
                figure(r["measured_gain"], f"{{:.2f}} ± {r['measured_high'] - r['measured_gain']:.2f}"),
                figure(r["rmse_speed"], "{:.3f}"),
                "none" if math.isinf(r["cure"]) else figure(r["cure"]) + " (far)" * found.cure_is_far,
            )
            for r, found in zip(self._records(), self._findings.values())
        ]

    def _reasons(self) -> list[str]:
        return [
            textwrap.fill(found.explained(), 100, initial_indent=f"{row}: ".rjust(4), subsequent_indent="    ")
            for row, found in self._findings.items()
        ]

    def __str__(self) -> str:
        return "\n".join([summary([self]), "", *aligned([HEADINGS, *self._cells()]), "", *self._reasons()])

    def to_pandas(self) -> pd.DataFrame:
        """One row a follower.

        ``vehicle``, ``name``, ``driver``, ``verdict`` and ``reason``; the fitted ``peak`` gain; the largest
        trusted ``measured_gain``, between ``measured_low`` and ``measured_high``; the ``swing``, which is the
        standard deviation of speed over that of the car ahead; ``rmse_speed`` in m/s, ``rmse_gap`` in m and
        ``fits_well``; the ``cure``, a time gap in s, or infinity if none would do; the ``swing_ratio``, between
        ``swing_low`` and ``swing_high``, and the number of ``manoeuvres`` behind it; the ``next_test`` in
        words; and ``cure_is_far``, where the cure is over twice the time gap that was driven. A figure is NaN where
        the recording can't give it.
        """
        import pandas as pd

        return pd.DataFrame(self._records())

    def _plans(self) -> list[NextTest]:
        return [found.next_test for found in self._findings.values() if found.next_test]

    def next_test(self, vehicle: int | str | None = None) -> Trajectories:
        """A leader's speed profile to drive next, with an undetermined follower directly behind it.

        It is for one `vehicle`, by row or name, or else for all that are undetermined. Pass it as ``leader=`` to
        `simulate_platoon`, or save its ``to_pandas()``, which has times in s and speeds in m/s.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> car = cf.ACC(gap_gain=0.1, speed_gain=0.9, time_gap=2.5)
        >>> result = cf.assess(cf.simulate_platoon(car, 1, leader=([0, 40, 45, 90], [20, 20, 17, 17])))
        >>> result.verdicts, cf.assess(cf.simulate_platoon(car, 1, leader=result.next_test())).verdicts
        ({1: 'undetermined'}, {1: 'damps'})
        """
        plans = self._plans()
        if vehicle is not None:
            found = self._findings[follower_row(self._recording, vehicle)]
            plans = [found.next_test] if found.next_test else []
        if not plans:
            whose = "Every follower" if vehicle is None else f"vehicle={vehicle!r:.40}"
            raise ValueError(f"{whose} has its verdict, and so needs no further test. Ask for an undetermined one.")
        return profile(shared(plans))

    def plot_swings(self, ax: Any = None) -> ct.ControlPlot:
        """Draw each car's range of speeds and its swing ratio, front to back, on two axes `ax` or a new figure."""
        from ..plots.recordings import swings_plot

        names = [self._label(row, 16) for row in range(len(self._recording.names))]
        ratios = {row: (found.verdict, *found.swings[:3]) for row, found in self._findings.items()}
        return swings_plot(names, _speed_ranges(self._recording), ratios, ax)

    def _label(self, row: int, width: int) -> str:
        name = self._recording.names[row]
        return f"vehicle {row}" if name == str(row) else f"{row}: {shown(name, width)}"

    def _panel(self, row: int) -> tuple[Any, ...]:
        found = self._findings[row]
        title = f"{self._label(row, 22)}\n{found.verdict}"
        return title, found.measured, OMEGA, found.curve, found.fits_well

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw each follower's measured and fitted gain, on as many axes `ax` or a new figure."""
        from ..plots.recordings import verdicts_plot

        return verdicts_plot([self._panel(row) for row in self._findings], ax)


def summary(results: Sequence[Assessment]) -> str:
    verdicts = [verdict for result in results for verdict in result.verdicts.values()]
    tally = ", ".join(f"{verdict}: {verdicts.count(verdict)}" for verdict in (AMPLIFIES, DAMPS, UNDETERMINED))
    return f"{counted(len(verdicts), 'follower')}. {tally.capitalize()}."


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """The lines of a table that has `HEADINGS` among its own, and their key."""
    widths = [max(map(len, column)) for column in zip(*table)]
    lines = ["  ".join(cell.ljust(width) for cell, width in zip(cells, widths)).rstrip() for cells in table]
    needs_key = any(cells[table[0].index("fitted peak")].startswith("(") for cells in table)
    return [*lines, *[KEY] * needs_key, *[FAR_KEY] * any(cells[-1].endswith("(far)") for cells in table)]


def _speed_ranges(recording: Trajectories) -> Array:
    """``[vehicle, (low, high)]`` while all are on the move, without the rarest 1% to either side."""
    speeds = recording.speed[:, ~(recording.speed < STANDSTILL).any(axis=0)]
    known = [own[np.isfinite(own)] for own in speeds]
    return np.array([np.quantile(own, [0.01, 0.99]) if own.size else [np.nan, np.nan] for own in known])


def _usual_speed(recording: Trajectories) -> float:
    moving = recording.speed[recording.speed > STANDSTILL]
    return float(np.median(moving)) if moving.size else 0.0


def assess(
    recording: Trajectories, *, law: Law | None = None, driver: str | None = None, executor: Executor | None = None
) -> Assessment:
    """Judge each follower of a recording: does it amplify the speed changes of the vehicle ahead?

    amplifies
        The measured gain is clearly above 1; or a good fit's surely is, where the measurement agrees.
    damps
        The fit is close, every law within its uncertainty is string stable, the vehicle ahead stirred the
        frequencies that matter, and the measurement shows no growth. Or, behind `Assessment.next_test`, the measured
        gain is surely under 1 at every wave.
    undetermined
        Anything else. The reason says what is lacking, and `Assessment.next_test` what to record.

    Whatever the verdict, each follower gets a measure that needs no model. Over each rise and fall of the speed
    ahead, with the follower's lateness taken out::

        swing_ratio = Σ its trough-to-peak height / Σ that of the vehicle ahead

    Parameters
    ----------
    recording : Trajectories
    law : Law, optional
        The law to fit, with values to start from. By default, `ACC` with a delay and a lag. It may have states,
        and read any vehicle ahead. It is string stable if an endless line of like vehicles is.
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
    findings, tasks = {}, []
    for row in require_followers(recording):
        try:
            data = following(recording, row, driver)
        except Unusable as error:
            findings[row] = Finding(UNDETERMINED, cause(error), next_test=plan(_usual_speed(recording)))
            continue
        try:
            tasks.append((with_further(data, recording, all_taps(law)), law, ""))
        except Unusable as error:  # what needs no law can still be measured
            tasks.append((data, law, cause(error)))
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
