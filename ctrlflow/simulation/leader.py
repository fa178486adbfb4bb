"""A platoon's leader: its speed over time, and where that isn't smooth. A disturbance is given in the same way."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Array
from .trajectories import Trajectories

_NODES = np.arange(4) / 3
_TO_CUBIC = np.linalg.inv(_NODES[:, None] ** np.arange(4)).round(12)
_TO_MIDDLE = np.array([-1, 9, 9, -1]) / 16


@dataclass(frozen=True)
class Leader:
    speed: Callable[[Array], Array]
    knots: Array | None  # where its speed has a kink, if that is known

    def corners(self, times: Array) -> Array:
        """Times at which steps must end. For a function, they close in on each jump and kink."""
        if self.knots is not None:
            return self.knots
        found, budget = [np.zeros(0)], len(times) + 20_000
        low, high = times[:-1], times[1:]
        tolerance = 1e-6 * (np.ptp(self.speed(times[:: len(times) // 500 + 1])) + 1e-3)
        while 0 < low.size <= budget:
            middle = (low + high) / 2
            miss = abs(self._at_nodes(low, high) @ _TO_MIDDLE - self.speed(middle))
            rough = (miss > tolerance) & (high - low > 1e-10 * times[-1])
            found.append(middle[rough])
            budget -= int(rough.sum())
            low, high = np.append(low[rough], middle[rough]), np.append(middle[rough], high[rough])
        return np.concatenate(found)

    def cubics(self, times: Array) -> Array:
        """The coefficients of the speed over each step, in the fraction of the step."""
        values = self._at_nodes(times[:-1], times[1:])
        cubics = (values - values[:, :1]) @ _TO_CUBIC.T
        cubics[:, 0] = values[:, 0]
        return cubics

    def _at_nodes(self, low: Array, high: Array) -> Array:
        nodes = low[:, None] * (1 - _NODES) + high[:, None] * _NODES
        return self.speed(nodes.ravel()).reshape(-1, 4)


def read_leader(leader: Any) -> Leader:
    return read_profile(_recorded(leader) if isinstance(leader, Trajectories) else leader, "leader", "speed", "20")


def read_profile(given: Any, name: str, what: str, example: str) -> Leader:
    """The argument `name`: a function of time, or points between which it runs straight."""
    if callable(given):
        return Leader(_on_arrays(given, name), None)
    if isinstance(given, str) or not hasattr(given, "__len__") or len(given) != 2:
        raise TypeError(
            f"{name}={given!r:.60} is not a {what} profile. Pass a function of time, such as lambda t: {example}, "
            f"or (times, {what}s)."
        )
    times, values = _checks.increasing(f"{name}'s times", given[0]), _checks.vector(f"{name}'s {what}s", given[1])
    if len(times) != len(values) or not len(times):
        raise ValueError(f"{name} has {len(times)} times and {len(values)} {what}s. Pass one {what} for each time.")
    return Leader(lambda t: np.interp(t, times, values), times)


def _recorded(run: Trajectories) -> tuple[Array, Array]:
    """Row 0, from its first known speed to its last. A dropout between them is not papered over."""
    known = np.flatnonzero(np.isfinite(run.speed[0]))
    if not known.size:
        raise ValueError(
            f"The recording has no speed for its leader, {run.names[0]!r}. Pass another row as (times, speeds), or "
            "start from another vehicle with read_recording's vehicles=."
        )
    holes = np.flatnonzero(np.diff(known) > 1)
    if holes.size:
        start, end = run.time[known[holes[0] : holes[0] + 2]]
        raise ValueError(
            f"The leader's speed is missing from {start:.10g} to {end:.10g} s. Pass one unbroken part as (times, "
            "speeds), or bridge the dropout with read_recording's max_dropout=."
        )
    return run.time[known] - run.time[known[0]], run.speed[0, known]


def _on_arrays(function: Callable[[Any], Any], name: str) -> Callable[[Array], Array]:
    def one(time: float) -> float:
        return _checks.number(f"{name}({time:g})", np.squeeze(function(time))[()])

    def speed(times: Array) -> Array:
        if len(times) == 1:  # older NumPy would let this pass for a number, with a warning
            return np.array([one(float(times[0]))])
        try:
            values = np.asarray(function(times.copy()), dtype=float)
            if values.shape == times.shape and np.isclose(values[-1], one(times[-1]), rtol=1e-12):
                return values if np.isfinite(values).all() else np.array([one(t) for t in times.tolist()])
        except (TypeError, ValueError, IndexError):  # written for one time at once
            pass
        try:
            values = np.fromiter(map(function, times.tolist()), float, len(times))
        except (TypeError, ValueError):
            values = np.full(1, np.nan)
        return values if np.isfinite(values).all() else np.array([one(t) for t in times.tolist()])

    return speed
