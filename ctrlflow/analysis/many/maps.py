"""Stability over a plane of two parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Array
from ..._display import Result
from ..._subject import UNKNOWN, Subject, shared, subject_of
from ..uncertain.designs import shown_map
from ..uncertain.fleet import Fleet, has_box
from . import edges
from .family import Family, read_ring
from .grids import judge_grid
from .judgement import JUDGED, REFUSED, REGIONS, Judgement, Request

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class StabilityMap(Result):
    """The answer of `stability_map`. Every array is indexed ``[first, second]``.

    Attributes
    ----------
    axes : dict
        The two names, in order, and their values.
    valid : ndarray of bool
        False where the law rejects the values, has no equilibrium, or is `not_judged`. Such a cell is neither stable
        nor unstable, and is in no region.
    plant_stable, string_stable, non_oscillatory : ndarray of bool
        As in `StringVerdict`.
    ring : int or None
        The size of the ring.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> found = cf.stability_map(cf.OVM(), {"sensitivity": [1, 2.5], "gap": [5, 15, 25]}, peak=True)
    >>> found.string_stable.tolist(), float(found.peak[0, 1].round(4))
    ([[True, False, True], [True, True, True]], 1.1547)
    """

    axes: dict[str, Array]
    valid: Array
    plant_stable: Array
    string_stable: Array
    non_oscillatory: Array
    ring: int | None
    _optional: dict[str, Array]
    _labels: tuple[str, ...]
    _present: tuple[float | None, ...]
    _why_invalid: str
    _refused: Array | None = None
    _why_refused: str = ""
    _subject: Subject = UNKNOWN
    _family: Any = None  # for the plot, which judges more designs along the edges
    _scope: str = ""  # of a box of parameters

    def __getstate__(self) -> dict[str, Any]:
        """A user's function may not pickle, or not be there when the map is loaded."""
        return vars(self) | {"_family": None}

    @property
    def not_judged(self) -> Array:
        """Where the design exists but its verdict is refused, as at a kink. The printed map gives the reason."""
        return np.zeros_like(self.valid) if self._refused is None else self._refused

    def _requested(self, name: str, keyword: str) -> Array:
        if name not in self._optional:
            raise AttributeError(f"This map has no {name}. Pass {keyword} to stability_map.")
        return self._optional[name]

    @property
    def ring_stable(self) -> Array:
        """Where the ring is stable. It needs ``ring=``."""
        return self._requested("ring_stable", "ring=")

    @property
    def peak(self) -> Array:
        """The peak gain: infinite where the plant is unstable, NaN where not `valid`. It needs ``peak=True``."""
        return self._requested("peak", "peak=True")

    @property
    def growth_rate(self) -> Array:
        """The ring's growth rate in 1/s, or without a ring the follower's. It needs ``growth_rate=True``."""
        return self._requested("growth_rate", "growth_rate=True")

    def _regions(self) -> dict[str, tuple[str, Array]]:
        """Each region's label and cells, from the widest to the narrowest."""
        labels = {
            "plant": "plant stable",
            "ring": f"ring of {self.ring} stable",
            "string": "string stable",
            "calm": "non-oscillatory",
            "invalid": "invalid or no equilibrium",
            "unjudged": "not judged",
        }
        return {
            kind: (labels[kind], cells)
            for kind, cells in _cells(self, self.not_judged, self.ring).items()
            if kind != "calm" or not self._scope
        }

    @cached_property
    def _edges(self) -> edges.Edges | None:
        """None where the designs can no longer be built as they were."""
        if (family := self._family) is None:
            return None

        def judge(columns: Array) -> dict[str, Array]:
            found = family.judge(columns, Request(self.ring or 0, True))
            return _cells(found, found.status == REFUSED, self.ring)

        try:
            return edges.refined(list(self.axes.values()), _cells(self, self.not_judged, self.ring), judge)
        except (LookupError, TypeError, NameError, AssertionError):  # a function that takes only the grid's values
            return None

    def __str__(self) -> str:
        spans = " and ".join(f"{name} from {x.min():g} to {x.max():g}" for name, x in self.axes.items())
        lines = [f"A map of {' × '.join(map(str, self.valid.shape))} designs, over {spans}."]
        lines += [f"  A cell is stable only where bounds show it {self._scope}."] if self._scope else []
        reasons = {"invalid": self._why_invalid, "unjudged": self._why_refused}
        for kind, (label, cells) in self._regions().items():
            if kind not in reasons or cells.any():
                lines.append(f"  {label}: {cells.sum():,} ({cells.mean():.1%})")
            if reasons.get(kind):
                lines.append(f"    for example: {reasons[kind]}")
        return "\n".join(lines)

    def to_pandas(self) -> pd.DataFrame:
        """One row a cell, with the two parameters and everything that was computed; `not_judged` if any is."""
        import pandas as pd

        grid = dict(zip(self.axes, np.meshgrid(*self.axes.values(), indexing="ij")))
        fixed = {name: getattr(self, name) for name in ("valid", "plant_stable", "string_stable", "non_oscillatory")}
        columns = grid | fixed | self._optional | ({"not_judged": self.not_judged} if self.not_judged.any() else {})
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw the nested regions with their edges, and mark the design that was given.

        Each edge is found between the cells, to a thousandth of the axis, and is drawn on its region's own side. A map
        that was pickled before it was plotted has its edges midway between the cells, and its caption says so.
        """
        from ...plots.maps import map_plot

        return map_plot(
            list(self.axes.values()), self._labels, self._regions(), self._edges, self._present, self._subject, ax
        )


def _cells(judged: Any, refused: Array, ring: int | None) -> dict[str, Array]:
    """The regions of a map, or of a `Judgement`."""
    return {
        "plant": judged.plant_stable,
        **({"ring": judged.ring_stable} if ring else {}),
        "string": judged.string_stable,
        "calm": judged.non_oscillatory,
        "invalid": ~judged.valid & ~refused,
        "unjudged": refused,
    }


def _subject(family: Family, axes: dict[str, Array], valid: Array) -> Subject:
    """What the designs at the ends of each axis have in common."""
    subjects = []
    for axis in range(valid.ndim if valid.any() else 0):
        filled = np.flatnonzero(np.moveaxis(valid, axis, 0).any(tuple(range(1, valid.ndim))))
        for end in filled[[0, -1]]:
            layer = valid.take([end], axis)
            cell = np.add(np.unravel_index(layer.argmax(), layer.shape), end * (np.arange(valid.ndim) == axis))
            design, point = family.design({name: values[i] for (name, values), i in zip(axes.items(), cell)})
            subjects.append(subject_of(design, **point))
    return shared(subjects).among(family.ahead, family.behind)


def stability_map(
    law: Any,
    axes: Mapping[str, ArrayLike],
    *,
    gap: float | tuple[float, float] | None = None,
    speed: float | tuple[float, float] | None = None,
    ring: int | None = None,
    ahead: Sequence[Any] | None = None,
    behind: Sequence[Any] | None = None,
    peak: bool = False,
    growth_rate: bool = False,
    executor: Executor | None = None,
    uncertain: Mapping[str, tuple[float, float]] | None = None,
    mixed: bool = True,
) -> StabilityMap:
    """Judge every design on a grid of two parameters.

    Each cell has the answer of `string_stability` and `ring_stability` for that design.

    Parameters
    ----------
    law : Law or function
        A function takes the parameters by name, and returns a linear system or a law.
    axes : dict
        Two names and their values, for up to 25 million cells. A name is one that the law's `replace` takes,
        or ``gap`` or ``speed``.
    gap, speed : float or (low, high), optional
        The operating point, in m or m/s. Where it is an axis, this only marks the present design.
    ring : int, optional
        Judge a ring of this many vehicles too.
    ahead, behind : list of Law, optional
        The vehicles between the head and the one being designed, and those behind it, front first. The verdict is then
        head to tail.
    peak, growth_rate : bool
        Compute these figures too.
    executor : concurrent.futures.Executor, optional
        Runs the chunks of the map. The result is the same.
    uncertain, mixed : optional
        As in `string_stability`. With a box, or a range of operating points, a cell is in a region only if bounds show
        that for all of it. One that is neither shown nor refuted is `not_judged`, and none is `non_oscillatory`.
        `peak` and `growth_rate` are the worst that were found.

    Returns
    -------
    StabilityMap

    Examples
    --------
    >>> import numpy as np, ctrlflow as cf
    >>> law = cf.OVM(control=cf.Washout(alpha=-8, beta=4))
    >>> grid = {"alpha": np.linspace(-10, -1, 10), "beta": np.linspace(0, 10, 21)}
    >>> found = cf.stability_map(law, grid, gap=15, ring=20)
    >>> bool(found.ring_stable[found.string_stable].all())
    True
    """
    if not isinstance(axes, Mapping) or len(axes) != 2:
        raise ValueError(f"axes={axes!r:.60} must name two parameters. Pass {{name: values, name: values}}.")
    family = None if has_box(uncertain, mixed, gap, speed) else Family.read(law, axes, gap, speed, ahead, ring, behind)
    grid = {name: _checks.vector(name, values) for name, values in axes.items()}
    for name, values in grid.items():
        if not len(values):
            raise ValueError(f"The axis {name} is empty. Pass at least one value, as from np.linspace.")
    request = Request(read_ring(ring), True, bool(peak), bool(growth_rate))
    if family is not None:
        return chart(family, grid, request, executor)
    typical = {name: float(np.median(values)) for name, values in grid.items()}
    fleet = Fleet.read(law, uncertain, mixed, gap, speed, typical, {"ring": ring, "ahead": ahead, "behind": behind})
    judged, worst, why = shown_map(fleet, list(grid.values()), request, executor)
    nominal = fleet.at(fleet.nominal)
    found = _as_map(nominal, grid, request, judged, why)
    return replace(found, _subject=fleet.subject(found._subject), _family=worst, _scope=fleet.scope)


def chart(family: Family, axes: dict[str, Array], request: Request, executor: Executor | None = None) -> StabilityMap:
    """The map over `axes`, which follow the family's names."""
    judged = judge_grid(family, list(axes.values()), request, executor, "Stability map")
    return _as_map(family, axes, request, judged, lambda values: family.why_unjudged(values, request))


def _as_map(
    family: Family, axes: dict[str, Array], request: Request, judged: Judgement, explain: Callable[..., str]
) -> StabilityMap:
    shape = tuple(map(len, axes.values()))
    arrays = {name: values.reshape(shape) for name, values in judged._asdict().items()}
    valid, refused = arrays["status"] == JUDGED, arrays["status"] == REFUSED

    def why(cells: Array) -> str:
        cell = np.unravel_index(cells.argmax(), shape)
        values = {name: own[i] for (name, own), i in zip(axes.items(), cell)}
        return explain(values) if cells.any() else ""

    asked = {"ring_stable": request.ring, "peak": request.peak, "growth_rate": request.growth_rate}
    return StabilityMap(
        axes=axes,
        valid=valid,
        **{name: arrays[name] for name in REGIONS if name not in asked},
        ring=request.ring or None,
        _optional={name: arrays[name] for name, wanted in asked.items() if wanted},
        _labels=tuple(map(family.label, axes)),
        _present=tuple(map(family.present, axes)),
        _why_invalid=why(~valid & ~refused),
        _refused=refused,
        _why_refused=why(refused),
        _subject=_subject(family, axes, valid | refused),
        _family=family,
    )
