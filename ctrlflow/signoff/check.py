"""Every test of a design, in one table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .. import _checks, _page
from .._checks import Array
from .._display import Result, counted, shown
from .._parallel import run_tasks
from ..analysis.many.family import read_bounds
from ..analysis.uncertain.fleet import Fleet, describe, is_range
from ..design import requirements
from ..laws.base import Law, require_law
from ..simulation.events import Outage
from ..simulation.trajectories import Trajectories
from ..traffic.manoeuvres import Limits
from ..wiring.forms import radio
from . import figures, report
from .analysing import linear_rows
from .driving import leader_rows, scenario_rows
from .rows import COMFORT, Row
from .scenarios import Scenario
from .scenarios import scenarios as standard_scenarios

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Check(Result):
    """The answer of `check`. It is truthy when it has passed. A pass is evidence about a model, and certifies nothing.

    Attributes
    ----------
    passed : bool
        Whether every row has. One that couldn't be judged fails.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.8, lag=0.3, saturation=(-3, 2))
    >>> found = cf.check(law, speed=20, scenarios=[cf.Scenario("stop", leader=([1, 5], [20, 0]), comfort=False)])
    >>> found.to_pandas().set_index("test").passed.to_dict()
    {'string stability': True, 'stop': False, 'worst leader': True}
    >>> len(found.runs["stop"].collisions)
    1
    """

    passed: bool
    _rows: tuple[Row, ...]
    _name: str
    _facts: dict[str, str]  # the design, and what was assumed

    def __bool__(self) -> bool:
        return self.passed

    @property
    def runs(self) -> dict[str, Trajectories]:
        """The run behind each row that has one, by its ``test``. It is the worst vehicle's."""
        found = {row.test: getattr(row.evidence, "run", row.evidence) for row in self._rows}
        return {test: run for test, run in found.items() if isinstance(run, Trajectories)}

    @property
    def _headline(self) -> str:
        failed = [row for row in self._rows if not row.passed]
        if not failed:
            return f"Passed all {len(self._rows)} tests."
        return f"Failed {len(failed)} of {counted(len(self._rows), 'test')}. The first is {failed[0].reason}"

    def __str__(self) -> str:
        cells = [
            (
                row.outcome,
                shown(row.test, 60),
                row.figure,
                row.bound,
                row.basis,
                describe(row.worst) if row.worst else "",
            )
            for row in self._rows
        ]
        widths = [max(map(len, column)) for column in zip(*cells)]
        lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip() for row in cells]
        more = [shown(row.reason, 1000) for row in self._rows if not row.passed and row.outcome != "FAIL"]
        notes = [own for own in more if own not in self._headline]
        return "\n  ".join([shown(self._headline, 1000), *lines, *notes, report.CAVEAT])

    def to_pandas(self) -> pd.DataFrame:
        """A row a test, with its ``test``, ``value``, ``limit``, ``unit`` and whether it ``passed``.

        ``worst`` is a dict of the values at which it was worst. ``basis`` is "proved", "searched" (of the box, or of
        the leader's manoeuvres), "simulated" (for one known vehicle) or "not judged", and ``detail`` says more.
        """
        import pandas as pd

        return pd.DataFrame(map(report.record, self._rows))

    def plot(self, test: str | None = None, ax: Any = None) -> ct.ControlPlot:
        """Draw what is behind the row with this ``test``; by default the first that fails, or else the first.

        `ax` is one axes for the verdict or a margin, and three for a run.
        """
        rows = {row.test: row for row in sorted(self._rows, key=lambda row: (row.evidence is None, row.passed))}
        if (row := rows.get(next(iter(rows)) if test is None else test)) is None:
            raise ValueError(_checks.unknown_name("The check", str(test), rows, "test"))
        if row.evidence is None:
            raise ValueError(f"There is nothing to draw for {row.reason}")
        return figures.draw(row, ax)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page: the outcome, the design and its assumptions, the table and figures."""
        _page.write(path, report.as_html(self))


def check(
    law: Law,
    *,
    speed: float | tuple[float, float],
    uncertain: Mapping[str, tuple[float, float]] | None = None,
    mixed: bool = True,
    require: Mapping[str, float] | None = None,
    scenarios: Sequence[Scenario] | None = None,
    accel: float = 2.0,
    brake: float = 2.5,
    executor: Executor | None = None,
) -> Check:
    """Put a design through the string verdict, the required margins, the scenarios and the worst leader.

    Each scenario has a row for the smallest gap, and one for comfort. It is run for the nominal vehicle, for those at
    which the verdict and the margins are worst, and for corners of the box. Its rows give the worst of those. The
    worst leader is sought for the nominal vehicle, for up to eight corners, and for each scenario's worst vehicle.

    Parameters
    ----------
    law : Law
    speed : float or (low, high)
        In m/s. The verdict and the margins cover a range. Its top is that of the scenarios and of the worst leader.
    uncertain, mixed : optional
        As in `string_stability`.
    require : dict, optional
        As in `tune`.
    scenarios : list of Scenario, optional
        By default, ``scenarios(top speed)``. One with an `Outage` is left out for a law that hears no radio.
    accel, brake : float
        The worst leader's limits, in m/s².
    executor : concurrent.futures.Executor, optional
        Runs the scenarios and the worst leader. The result is the same.

    Returns
    -------
    Check

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.check(cf.StopAndGo(lag=0.3, delay=0.1), speed=(1, 29)).passed
    True
    """
    law, required = require_law(law), requirements.read(require)
    top = read_bounds("speed", speed)[1] if is_range(speed) else speed
    given = {"speed": top, "accel": accel, "brake": brake}
    limits = Limits(*(_checks.number(name, x, above=0) for name, x in given.items()))
    _checks.number("speed", np.min(speed), at_least=0)
    fleet = Fleet.read(law, uncertain, _checks.flag("mixed", mixed), None, None, is_line=False, is_linear=False)
    scenes = _read_scenarios(standard_scenarios(limits.speed) if scenarios is None else scenarios, required)
    silent = [own for own in scenes if not radio.listens(law) and any(isinstance(x, Outage) for x in own.events)]

    rows = linear_rows(law, {"speed": speed, "uncertain": uncertain, "mixed": mixed}, required)
    suspects = _suspects(fleet, rows)
    tasks = [(fleet, suspects, own) for own in scenes if own not in silent]
    for _, more in sorted(run_tasks(scenario_rows, tasks, executor, "Scenarios"), key=lambda done: done[0]):
        rows += more
    rows += leader_rows(fleet, _suspects(fleet, [row for row in rows if row.kind != COMFORT]), limits, executor)
    facts = report.facts(law, speed, fleet, mixed, limits, [own.name for own in silent])
    return Check(all(row.passed for row in rows), tuple(rows), type(law).__name__, facts)


def _suspects(fleet: Fleet, rows: list[Row]) -> Array:
    """The vehicles at which these rows are worst."""
    return np.array([[row.worst.get(name, x) for name, x in zip(fleet.bounds, fleet.nominal)] for row in rows]).T


def _read_scenarios(given: Any, required: Mapping[str, float]) -> list[Scenario]:
    scenes = [given] if isinstance(given, Scenario) else given
    if not isinstance(scenes, list | tuple) or not all(isinstance(own, Scenario) for own in scenes):
        raise TypeError(
            f"scenarios={given!r:.60} is no list of scenarios. Pass cf.Scenario objects, as from cf.scenarios."
        )
    names = [
        "string stability",
        "worst leader",
        *required,
        *(own.name + end for own in scenes for end in ("", ": comfort")),
    ]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Two tests are called {twice[0]!r}. Give each scenario a name of its own.")
    return list(scenes)
