"""Pole-zero plots."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from ..._display import warn_user
from ...plots import delayed
from .arguments import RATIONAL, is_delayed, listed


def pole_zero_plot(data: Any, *args: Any, **options: Any) -> Any:
    """``ct.pole_zero_plot``, for systems with exact delays too.

    A delay in a loop gives endlessly many poles. The figure has the rightmost, from `DelaySystem.poles`, and says so.
    Where a delayed system's zeros can't be found, as with several inputs or outputs, a warning says so.

    Parameters
    ----------
    data : system, PoleZeroData, or a list of any of them
        With no `DelaySystem` among them, the result is python-control's own.
    *args, **options
        As for ``ct.pole_zero_plot``: `grid`, `title`, `color`, `label`, `ax` and the rest.

    Returns
    -------
    ct.ControlPlot

    Examples
    --------
    >>> import control as ct, matplotlib.pyplot as plt, ctrlflow as cf
    >>> plot = cf.pole_zero_plot(ct.feedback(cf.delay(1) * ct.tf(1, [1, 0])))
    >>> print(plot.lines[0, 0][0].get_xydata()[0].round(3))
    [-0.318  1.337]
    >>> plt.close(plot.figure)
    """
    items = listed(data)
    maps = [_roots(item) for item in items]
    plot = ct.pole_zero_plot(maps, *args, **options)
    if any(map(is_delayed, items)) and isinstance(plot, ct.ControlPlot):
        delayed.note_rightmost(plot)
        if options.get("ax") is None:
            delayed.fit(plot)
    return plot


def _roots(item: Any) -> Any:
    if not is_delayed(item):
        return ct.pole_zero_map(item) if isinstance(item, RATIONAL) else item
    poles = item.poles()
    try:
        zeros = item.zeros()
    except ValueError as reason:
        zeros = np.zeros(0)
        warn_user(f"The zeros of {item.name} are left out. {reason}")
    return ct.PoleZeroData(poles, zeros, dt=0, sysname=item.name)
