"""Several designs side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._display import Result, counted, shown
from .._subject import Subject, shared, subject_of
from ..analysis.many.family import INVALID
from ..analysis.string.verdict import StringVerdict, plain_verdict
from ..laws.base import Law, require_law
from ..linear.margins import Margins
from . import step
from .margins import margins

if TYPE_CHECKING:
    import pandas as pd

_MARGINS = {
    "gain_margin": "gain",
    "phase_margin": "phase",
    "delay_margin": "delay",
    "disk_margin": "disk",
    "peak_sensitivity": "peak_sensitivity",
}


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """The answer of `compare`. Each attribute is a dict by the designs' labels.

    Attributes
    ----------
    verdicts : dict of StringVerdict
        Of each design that could be judged.
    margins : dict of Margins
        Of each of those whose loop could be judged too.
    reasons : dict of str
        Why a design is missing from either. One with no verdict is neither stable nor unstable.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> found = cf.compare({"slow": cf.OVM(), "quick": cf.OVM(sensitivity=2.5)}, gap=15)
    >>> found.verdicts["quick"].stable, round(found.margins["slow"].phase, 1)
    (True, 51.8)
    """

    verdicts: dict[Any, StringVerdict]
    margins: dict[Any, Margins]
    reasons: dict[Any, str]
    _subjects: dict[Any, Subject]

    def _finding(self, label: Any) -> str:
        if (verdict := self.verdicts.get(label)) is None:
            return "not judged"
        return "marginal" if verdict.marginal else "string stable" if verdict else "not string stable"

    def __str__(self) -> str:
        point = shared([*self._subjects.values()]).point
        lines = [f"{counted(len(self._subjects), 'design')}{point and ' '}{point}:"]
        for label in self._subjects:
            name, verdict, loop = shown(str(label), 200), self.verdicts.get(label), self.margins.get(label)
            if verdict is None:
                lines.append(f"  {name}: Not judged. {self.reasons[label]}")
                continue
            lines.append(f"  {name}: {str(verdict).splitlines()[0]}")
            lines += [f"    {note}" for note in verdict._notes]
            if loop is None:
                lines.append(f"    No margins. {self.reasons[label]}")
            elif loop:
                gains = " and ".join(f"{gain:.3g}" for gain, _ in loop._gain_margins) or "inf"
                lines.append(f"    Margins: gain {gains}, phase {loop.phase:.3g}°, delay {loop.delay:.3g} s.")
        return "\n".join(lines)

    def to_pandas(self) -> pd.DataFrame:
        """One row a design, by its label. A figure is missing where it could not be judged, and ``reason`` says why.

        ``verdict`` is "string stable", "marginal", "not string stable" or "not judged". Then come ``string_stable``,
        ``plant_stable``, ``peak``, ``peak_omega`` in rad/s and ``growth_rate`` in 1/s, as in `StringVerdict`; and
        ``gain_margin``, ``phase_margin`` in degrees, ``delay_margin`` in s, ``disk_margin`` and ``peak_sensitivity``,
        as in `Margins`.
        """
        import pandas as pd

        def column(results: Mapping[Any, Any], attribute: str, kind: str) -> Any:
            missing = None if kind == "boolean" else math.nan
            values = [getattr(results[label], attribute) if label in results else missing for label in self._subjects]
            return pd.Series(values, dtype=kind).array

        columns = {
            "verdict": [*map(self._finding, self._subjects)],
            "string_stable": column(self.verdicts, "stable", "boolean"),
            "plant_stable": column(self.verdicts, "plant_stable", "boolean"),
            **{name: column(self.verdicts, name, "float") for name in ("peak", "peak_omega", "growth_rate")},
            **{name: column(self.margins, attribute, "float") for name, attribute in _MARGINS.items()},
            "reason": [self.reasons.get(label, "") for label in self._subjects],
        }
        return pd.DataFrame(columns, pd.Index([*self._subjects], name="design", tupleize_cols=False))

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the string gains, the open loops and the responses to a step, on three axes `ax` or a new figure.

        The step is in the leader's speed. The response is the fifth follower's, in the linear model. A design
        that doesn't settle has none.
        """
        from ..plots.comparison import comparison_plot

        if not self.verdicts:
            reason, *_ = self.reasons.values()
            raise ValueError(f"There is nothing to draw: no design could be judged. {reason}")
        designs = {
            label: (subject, self._finding(label).capitalize(), self.verdicts.get(label), self.margins.get(label))
            for label, subject in self._subjects.items()
        }
        settling = {label: verdict for label, verdict in self.verdicts.items() if verdict.plant_stable}
        end = max(map(step.duration, settling.values()), default=0.0)
        steps = {label: _response(verdict, end) for label, verdict in settling.items()}
        return comparison_plot(designs, steps, f"Follower {step.FOLLOWERS}", ax)


def _response(verdict: StringVerdict, end: float) -> tuple[Array, Array]:
    """Finely over the design's own time, and then up to `end`, since another design may be far slower."""
    time, speeds = step.speeds(verdict, min(2 * step.duration(verdict), end))
    later, rest = step.speeds(verdict, end)
    return np.append(time, later[later > time[-1]]), np.append(speeds[-1], rest[-1, later > time[-1]])


def compare(designs: Mapping[Any, Law], *, speed: float | None = None, gap: float | None = None) -> Comparison:
    """Judge several designs at one operating point, each in traffic of its own kind.

    Each gets the answers of `string_stability` and `margins`. Where those refuse one, the others are still judged.

    Parameters
    ----------
    designs : dict
        ``{label: law}``.
    speed, gap : float, optional
        The operating point, in m/s or m. Linear laws need none.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.23, speed_gain=0.7, time_gap=1.4, lag=0.5, delay=0.2)
    >>> found = cf.compare({"close": law, "roomy": law.replace(time_gap=1.8)})
    >>> found.to_pandas().verdict.to_dict()
    {'close': 'not string stable', 'roomy': 'string stable'}
    """
    if not isinstance(designs, Mapping):
        raise TypeError(f"designs is a {type(designs).__name__}, which has no labels. Pass a dict {{label: law}}.")
    if not designs:
        raise ValueError("designs is empty. Pass at least one, as {label: law}.")
    given = {"gap": gap, "speed": speed}
    point: dict[str, Any] = {name: _checks.number(name, x, at_least=0) for name, x in given.items() if x is not None}
    laws = {label: require_law(law, f"designs[{label!r}]") for label, law in designs.items()}
    found = Comparison({}, {}, {}, {label: subject_of(law, **point) for label, law in laws.items()})
    for label, law in laws.items():
        try:
            found.verdicts[label] = plain_verdict(law, **point)
            found.margins[label] = margins(law, **point)
        except INVALID as error:
            found.reasons[label] = str(error)
    return found
