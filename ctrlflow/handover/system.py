"""The controller as a python-control system."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from .._checks import Array
from ..laws.base import Law


def controller(law: Law, *, speed: float | None = None, gap: float | None = None) -> ct.NonlinearIOSystem:
    """The controller alone, as a discrete python-control system in absolute values.

    It holds the law, its states, ``control=``, each wait and window, and its own past commands. The law's `delay`,
    `lag` and `drivetrain`, and its signals' delays, belong to the plant that you join it to.

    Parameters
    ----------
    law : Law
        With a `period`.
    speed, gap : float, optional
        A uniform flow, in m/s and m. It is needed where the command of ``control=`` depends on it.

    Returns
    -------
    NonlinearIOSystem
        Its inputs are ``gap`` in m, ``v`` and ``v_lead`` in m/s, and then the declared signals by name. A signal that
        differs from an earlier one only by a wait or a window is made from that one, and is no input. Its outputs are
        ``u``, the command in m/s², and ``u_limited``, after the saturation. Its ``params``, such as
        ``"controller.time_gap"``, are the law's numbers that can change.

        From a state of zeros it starts as a run does. Where that isn't at zero, it has a last state ``started``: while
        this is 0, the others are worked out from the inputs. To give them yourself, set it to 1. The states of a
        nonlinear ``control=`` always start at 0.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.2, speed_gain=0.7, time_gap=1.5, period=0.1, saturation=(-3, 1))
    >>> cf.controller(law).output(0, [], [42, 20, 20])
    array([2., 1.])
    """
    from .inputs import OUTPUTS, unique  # here, so that ctrlflow is quick to import
    from .trial import checked

    found, _ = checked(law, speed, gap)
    names = [*found.states]
    for line in found.lines:
        names += [unique(f"past_{line.name}[{age}]", names) for age in range(line.length)]
    has_flag = bool(found.lines) or any(first is not found.algebra.zero for first in found.firsts.values())
    names += [unique("started", names)] * has_flag
    # `ct.interconnect` merges its systems' params. So these have a prefix, which keeps a plant's from changing them.
    keys = {f"controller.{name}": name for name in found.parameters}
    defaults = {key: found.parameters[name].value for key, name in keys.items()}
    last: list[Any] = [None, None]  # the parameters' values, and all the numbers for those

    def prepared(x: Array, u: Array, params: Any) -> tuple[Array, Any, Any]:
        given = {name: np.asarray(params[key], float) for key, name in keys.items()}
        if (key := [own.tobytes() for own in given.values()]) != last[0]:
            last[:] = key, found.with_values(given)
        memory, inputs, numbers = np.asarray(x, float)[: found.size], np.asarray(u, float), last[1]
        memory = found.start(inputs, numbers) if has_flag and x[-1] < 0.5 else memory
        return memory, found.point(memory, inputs), numbers

    def output(t: float, x: Array, u: Array, params: Any) -> Array:
        """It can't raise: python-control tries inputs of zero on its way round a loop."""
        return found.outputs(*prepared(x, u, params)[1:]) if np.isfinite(u).all() else np.full(2, np.nan)

    def update(t: float, x: Array, u: Array, params: Any) -> Array:
        memory, point, numbers = prepared(x, u, params)
        command = found.outputs(point, numbers)[0]
        after = found.advance(memory, point, command, numbers)
        if not np.isfinite([command, *u, *after]).all():
            given = ", ".join(f"{own.name}={value:g}" for own, value in zip(found.inputs, u))
            raise ValueError(f"{found.name} has no finite command or state at t={t:g}, where {given}. Check the plant.")
        return np.append(after, [1.0] * has_flag)

    labels = {"inputs": [own.name for own in found.inputs], "outputs": list(OUTPUTS), "states": names or None}
    return ct.nlsys(update if names else None, output, dt=found.period, params=defaults, **labels)
