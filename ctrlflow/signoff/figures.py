"""The figure behind a row of a check."""

from typing import Any

import control as ct
import numpy as np

from ..linear.margins import Margins
from ..simulation import comfort
from .rows import COMFORT, CONTACT, LEADER, Row

_STILL = 0.05  # m/s²
_AFTER = 8.0  # s that are drawn once the follower has stopped changing its speed


def panels(row: Row) -> int:
    return 3 if row.kind in (CONTACT, COMFORT, LEADER) else 1


def draw(row: Row, ax: Any) -> ct.ControlPlot:
    if row.kind not in (CONTACT, COMFORT):
        return row.evidence.plot_nyquist(ax) if isinstance(row.evidence, Margins) else row.evidence.plot(ax)
    from ..plots.comfort import comfort_plot

    run = row.evidence
    busy = run.time[(abs(np.nan_to_num(np.gradient(run.speed, run.time, axis=1))) > _STILL).any(0)]
    run = run.window(0, max([*busy[-1:], *(own.time for own in run.collisions), 0]) + _AFTER)
    if row.kind == CONTACT:
        return run._plot(f"{row.test}: the smallest gap is {row.value:.3g} m", ax, True, None)
    return comfort_plot(run, comfort.shares(run.speed[1]), f"{row.test} reaches {row.value:.3g} of its limit", ax)
