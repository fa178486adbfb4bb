"""Several designs side by side: their string gains, their loops and their steps."""

from collections.abc import Mapping
from typing import Any

import control as ct

from .._checks import Array
from .._subject import Subject
from . import loops, stability, style
from .layers import Layer

_FURTHEST = 2.0  # m/s from the leader's speed, past which a step leaves the view


def comparison_plot(
    designs: Mapping[Any, tuple[Subject, str, Any, Any]],
    steps: Mapping[Any, tuple[Array, Array]],
    whose: str,
    ax: Any,
) -> ct.ControlPlot:
    """Each design has its subject, its finding, and its verdict and its margins or None."""
    gains, loop, step = panels = style.axes(ax, 3, height=9, share_x=False)
    for label, (subject, finding, verdict, margins) in designs.items():
        layer = Layer(panels, label, subject, finding)
        if verdict is None:
            (layer.key,) = gains.plot([], [], linestyle="")
            layer.remark = " (not judged)"
        else:
            stability.draw_gain(verdict, gains, layer)
        if label in steps:
            time, speed = steps[label]
            step.plot(time, speed, **layer.look)
            low, high = speed.clip(1 - _FURTHEST, 1 + _FURTHEST).min(), speed.clip(1, 1 + _FURTHEST).max()
            layer.show(step, xlim=(0, time[-1]), ylim=(min(low, 0) - 0.05, 1.1 * high))
        if margins is not None:
            value = loops.nyquist_curve(margins)
            loop.plot(value.real, value.imag, **layer.look)
        elif verdict is not None:
            layer.remark += " (no loop)"
        layer.join()
    loops.nyquist_frame(loop)
    loop.set(title="The open loop", xlim=(-3.4, 1.6), ylim=(-1.6, 1.1))
    step.axhline(1, **stability.LIMIT)
    step.set(title=f"{whose}, after a step of 1 m/s by the leader", xlabel="time (s)", ylabel="change of speed (m/s)")
    return layer.finish()
