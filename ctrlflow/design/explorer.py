"""Sliders over a design's parameters, with live verdicts and plots."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .. import _checks, _fields
from ..analysis.many.family import INVALID, Family, read_box, read_ring
from ..analysis.many.judgement import Request
from ..analysis.many.maps import chart
from ..laws.base import Law
from .scene import scene

MAX_SLIDERS = 12


class Explorer:
    """The live view that `explore` returns. It follows the sliders, also after its window has closed.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> view = cf.explore(cf.OVM(), {"sensitivity": (0.5, 3)}, gap=15, show=False)
    >>> view.set(sensitivity=2.5)
    >>> view.law.sensitivity, view.stable
    (2.5, True)
    """

    def __init__(self, family: Family, bounds: dict[str, tuple[float, float]], ring: int, in_notebook: bool):
        from ..plots.dashboard import Dashboard
        from ..plots.sliders import NotebookSliders, WindowSliders

        self._family, self._bounds, self._ring = family, bounds, ring
        self._values = {}
        for name, (low, high) in bounds.items():
            present = family.present(name)
            self._values[name] = (low + high) / 2 if present is None else min(max(present, low), high)
        self._mapped = list(bounds)[:2]
        self._map_drawn_at: Any = None
        probes = np.array([np.linspace(*pair, 5) for pair in bounds.values()])
        self._is_quick = family.has_quick_verdicts(probes, Request(ring, True))
        first = self._first_design()
        sliders = [(name, family.label(name), *bounds[name], value) for name, value in self._values.items()]
        self._board = Dashboard(
            labels=[family.label(name) for name in self._mapped],
            limits=[bounds[name] for name in self._mapped],
            is_loop=isinstance(first, Law),
            ring=ring,
            live_map=len(bounds) > 2,
            sliders=0 if in_notebook else len(bounds),
        )
        self._sliders = (NotebookSliders if in_notebook else WindowSliders)(self._board, sliders, self._moved)
        self._redraw()

    def _first_design(self) -> Any:
        try:
            return self.law
        except INVALID:  # the view says why
            return self._family.source

    @property
    def parameters(self) -> dict[str, float]:
        """The sliders' values."""
        return dict(self._values)

    @property
    def law(self) -> Any:
        """The law at the sliders' values; for a function, what it returns."""
        return self._family.design(self._values)[0]

    @property
    def stable(self) -> bool:
        """Whether the design is string stable; with a ring, whether the follower and that ring are stable.

        It is false too where the design couldn't be judged, and the view then says why.
        """
        return bool(self._scene["stable"])

    @property
    def figure(self) -> Any:
        """The matplotlib figure, for ``savefig``."""
        return self._board.figure

    def set(self, **values: float) -> None:
        """Move sliders from code."""
        for name, value in values.items():
            if name not in self._bounds:
                raise _fields.UnknownField(_checks.unknown_name("This view", name, self._bounds, "slider"))
            low, high = self._bounds[name]
            values[name] = _checks.number(name, value, at_least=low, at_most=high)
        self._values.update(values)
        self._sliders.place(values)
        self._redraw()

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self._values.items())
        return "\n  ".join([f"Sliders at {values}", *self._scene["lines"]])

    def _moved(self, name: str, value: float) -> None:
        if value != self._values[name]:
            self._values[name] = float(value)
            self._redraw()

    def _redraw(self) -> None:
        others = {name: value for name, value in self._values.items() if name not in self._mapped}
        if others != self._map_drawn_at:
            self._draw_map(others)
        self._scene = scene(self._family, self._values, self._ring)
        self._board.show([self._values[name] for name in self._mapped], **self._scene)
        self._sliders.refresh()

    def _draw_map(self, others: dict[str, float]) -> None:
        # A map that other sliders change is redrawn as they move, so it is coarser.
        side = (50 if others else 160) if self._family.is_law else (14 if others else 40)
        side = max(14, round(side / max(1, self._ring / 20) ** 0.5))
        if not self._is_quick:
            side = 6 if others else 14
        axes = {name: np.linspace(*self._bounds[name], side * (5, 1)[len(self._mapped) - 1]) for name in self._mapped}
        grid = axes | {name: np.array([value]) for name, value in others.items()}
        found = chart(dataclasses.replace(self._family, names=tuple(grid)), grid, Request(self._ring, True))
        rows = len(axes[self._mapped[0]])
        regions = {kind: (label, cells.reshape(rows, -1)) for kind, (label, cells) in found._regions().items()}
        self._board.set_map(list(axes.values()), regions)
        self._map_drawn_at = others


def explore(
    law: Any,
    bounds: Mapping[str, tuple[float, float]],
    *,
    gap: float | None = None,
    speed: float | None = None,
    ring: int | None = None,
    ahead: Sequence[Any] | None = None,
    behind: Sequence[Any] | None = None,
    show: bool = True,
) -> Explorer:
    """Open sliders, with a live verdict, gain, Nyquist plot, margins, step response, poles and map.

    The step is in the leader's speed, and passes down five like followers, or the line that `ahead` and `behind` give.

    In Jupyter it shows ipywidgets and returns at once. From a script it opens a matplotlib window, and returns
    when that is closed.

    Parameters
    ----------
    law : Law or function
        As in `stability_map`. The Nyquist plot is of a law's open loop, or of a function's system itself.
    bounds : dict
        Each slider's name, with its (low, high). The map is over the first two.
    gap, speed : float, optional
        The operating point, in m or m/s.
    ring : int, optional
        Judge a ring of this many vehicles too.
    ahead, behind : list of Law, optional
        The vehicles between the head and the one being designed, and those behind it, front first. The verdict is then
        head to tail.
    show : bool
        Whether to display it.

    Returns
    -------
    Explorer
        Its ``law`` is the design at the sliders' present values.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> law = cf.OVM(control=cf.Washout(alpha=-8, beta=4))
    >>> cf.explore(law, {"alpha": (-10, -0.1), "beta": (0, 10)}, gap=15, ring=20, show=False).parameters
    {'alpha': -8.0, 'beta': 4.0}
    """
    names, low, high = read_box(bounds)
    if len(names) > MAX_SLIDERS:
        raise ValueError(f"{len(names)} sliders are over the limit of {MAX_SLIDERS}. Pass fewer bounds.")
    family = Family.read(law, names, gap, speed, ahead, ring, behind)
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    view = Explorer(
        family, dict(zip(names, zip(low.tolist(), high.tolist()))), read_ring(ring), hasattr(shell, "kernel")
    )
    if show:
        view._sliders.open()
    return view
