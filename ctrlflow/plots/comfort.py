"""A follower's ride against the comfort limits."""

from collections.abc import Mapping
from typing import Any

import control as ct

from .._checks import Array
from . import style
from .stability import LIMIT


def comfort_plot(run: Any, shares: Mapping[str, Array], title: str, ax: Any) -> ct.ControlPlot:
    """`shares` has each limit's, for the windows that start at the run's first times."""
    speeds, accelerations, used = panels = style.axes(ax, 3)
    for panel, values in ((speeds, run.speed), (accelerations, run.acceleration)):
        panel.plot(run.time, values[0], color="0.5", linestyle="--", linewidth=1, label="leader")
        panel.plot(run.time, values[1], color="black", linewidth=1.5, label="follower")
    for (name, own), colour, dashes in zip(shares.items(), style.COLOURS, (*style.DASHES[2:4], style.DASHES[5])):
        used.plot(run.time[: len(own)], own.clip(0), color=colour, linestyle=dashes, label=name)
    used.axhline(1, label="limit", **LIMIT)
    speeds.set(title=style.plain(title), ylabel="speed (m/s)", xlim=run.time[[0, -1]])
    accelerations.set(ylabel="acceleration (m/s²)", xlim=run.time[[0, -1]])
    used.set(xlabel="time (s)", ylabel="share of limit", xlim=run.time[[0, -1]])
    return style.finish(panels, run._subject)
