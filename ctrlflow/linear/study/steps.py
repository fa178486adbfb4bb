"""Step responses."""

from __future__ import annotations

from typing import Any

import control as ct
from numpy.typing import ArrayLike

from .. import time_response
from .arguments import is_delayed, listed


def step_response(sysdata: Any, timepts: ArrayLike | None = None, *args: Any, **options: Any) -> Any:
    """``ct.step_response``, for systems with exact delays too. Those start from rest, and give no states.

    Parameters
    ----------
    sysdata : system, or a list of any mix
        With no `DelaySystem` among them, the result is python-control's own.
    timepts : array_like or float, optional
        The times in s, or the final time. By default, long enough for the slowest system to settle.
    *args, **options
        As for ``ct.step_response``: `input_indices`, `output_indices`, `timepts_num`, `transpose`, `squeeze`, and the
        short names such as `T`.

    Returns
    -------
    ct.TimeResponseData, or a list of them
        Either has a ``plot`` method.

    Examples
    --------
    >>> import control as ct, ctrlflow as cf
    >>> time, speed = cf.step_response(cf.delay(1) * ct.tf(1, [1, 1]), T=[0, 1, 2])
    >>> print(speed.round(3))
    [0.    0.    0.632]
    """
    items = listed(sysdata)
    if not any(map(is_delayed, items)):
        return ct.step_response(sysdata, timepts, *args, **options)
    given = time_response.keywords(ct.step_response, timepts, *args, **options)
    if (final := given.pop("timepts", None)) is None:
        final = max(
            time_response.settling_time(item._parts) if is_delayed(item) else ct.step_response(item).time[-1]
            for item in items
        )
    time = time_response.times(final, given.pop("timepts_num", None))
    responses = [
        item.step_response(time, **given)
        if is_delayed(item)
        else ct.step_response(item, final if item.isdtime(strict=True) else time, **given)
        for item in items
    ]
    return ct.TimeResponseList(responses) if isinstance(sysdata, list | tuple) else responses[0]
