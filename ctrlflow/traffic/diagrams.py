"""Flow round a ring, against density and against delay."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks
from .._checks import Array
from .._refusals import suppress_ours
from ..analysis.ring.verdict import ring_stability
from ..laws.base import Law, require_law
from ..wiring.switching import switches
from ..wiring.uniform.equilibrium import uniform_flow
from .diagram_results import FlowAgainstDelay, FundamentalDiagram
from .estimate import estimated_flow

MAX_VEHICLES = 1_000_000
MAX_RINGS = 100_000


def fundamental_diagram(
    law: Law,
    densities: ArrayLike,
    length: float = 100,
    *,
    duration: float = 3000,
    warmup: float | None = None,
    step: float | None = None,
    executor: Executor | None = None,
) -> FundamentalDiagram:
    """Run a ring at each density, and measure the flow.

    ::

        flow = (the distance that all vehicles drive after the warm-up) / (length · (duration − warmup))

    `BangBang` vehicles start at rest at one point, as in Muro and Nishinari's experiment, and the estimate is
    theirs, corrected for a small delay. Other laws start from the slightly disturbed uniform flow of
    `simulate_ring`, and the estimate is that flow. No trajectory is stored.

    Parameters
    ----------
    law : Law
    densities : array_like
        In veh/m. Each is rounded to a whole number of vehicles, and the result holds those that were run.
    length : float
        Of the ring, in m.
    duration, warmup : float, optional
        The length of each run, and of its first part, which is left out, in s. By default that is a third.
    step : float, optional
        As in `simulate_ring`.
    executor : concurrent.futures.Executor, optional
        Where the rings are run. By default, on every core of this machine. The result is the same.

    Returns
    -------
    FundamentalDiagram

    Examples
    --------
    >>> import ctrlflow as cf
    >>> diagram = cf.fundamental_diagram(cf.BangBang(accel=2, brake=2), [0.3, 0.46, 0.54])
    >>> print(diagram.flow.round(2), diagram.estimate.round(2))
    [0.9  0.85 0.65] [0.9  0.85 0.65]
    """
    common, gaps = _sweep([_one_law(law)], densities, length, duration, warmup, step, executor)
    common |= {name: common[name][0] for name in ("flow", "estimate", "collided")}
    verdicts = [_verdict(law, gap, round(common["_length"] / gap)) for gap in gaps]
    return FundamentalDiagram(verdict=np.array(verdicts), **common)


def flow_against_delay(
    law: Law,
    delays: ArrayLike,
    densities: ArrayLike,
    length: float = 100,
    *,
    duration: float = 3000,
    warmup: float | None = None,
    step: float | None = None,
    executor: Executor | None = None,
) -> FlowAgainstDelay:
    """Run the experiment of `fundamental_diagram` at each delay and each density.

    Parameters
    ----------
    law : Law
    delays : array_like
        In s. Each takes the place of the law's own.
    densities, length, duration, warmup, step, executor
        As in `fundamental_diagram`.

    Returns
    -------
    FlowAgainstDelay

    Examples
    --------
    >>> import ctrlflow as cf
    >>> print(cf.flow_against_delay(cf.BangBang(accel=2, brake=2), [0, 0.2], [0.46, 0.54]).flow.round(2))
    [[0.85 0.65]
     [0.83 0.83]]
    """
    law, delays = _one_law(law), _values("delays", delays, at_least=0)
    laws = [law.replace(delay=delay) for delay in delays.tolist()]
    return FlowAgainstDelay(delay=delays, **_sweep(laws, densities, length, duration, warmup, step, executor)[0])


def _sweep(
    laws: list[Law], densities: Any, length: Any, duration: Any, warmup: Any, step: Any, executor: Executor | None
) -> tuple[dict[str, Any], Array]:
    """The fields of `_Flows`, as ``[law, density]``, and the mean gaps."""
    asked = _values("densities", densities, above=0)
    length, duration = _checks.number("length", length, above=0), _checks.number("duration", duration, above=0)
    warmup = duration / 3 if warmup is None else _checks.number("warmup", warmup, at_least=0)
    step = None if step is None else _checks.number("step", step, above=0)
    if warmup >= duration * (1 - 1e-9):
        raise ValueError(f"warmup={warmup:g} leaves none of duration={duration:g} to measure. Pass a shorter warmup.")
    if len(laws) * len(asked) > MAX_RINGS:
        raise ValueError(f"{len(laws) * len(asked):,} rings are over the limit of {MAX_RINGS:,}. Pass fewer values.")
    counts = _counts(asked, length)
    gaps = length / counts
    _require_flow(laws[0], gaps)
    from .flow import Experiment, measure

    rings = [Experiment(law, n, length, duration, warmup, step) for law in laws for n in counts.tolist()]
    flow, collided = (values.reshape(len(laws), -1) for values in measure(rings, executor))
    estimate = np.array([estimated_flow(law, gaps) for law in laws])
    setting = {"_law": laws[0], "_length": length, "_window": (warmup, duration), "_asked": asked}
    return {"density": counts / length, "flow": flow, "estimate": estimate, "collided": collided, **setting}, gaps


def _one_law(law: Any) -> Law:
    if isinstance(law, list | tuple):
        raise TypeError(
            "law is a list, but here the density sets the number of vehicles. Pass one law, or run mixed traffic "
            "with simulate_ring."
        )
    return require_law(law)


def _values(name: str, given: Any, **limit: float) -> Array:
    values = _checks.vector(name, [given] if np.isscalar(given) else given)
    if not values.size:
        raise ValueError(f"{name} is empty. Pass at least one value.")
    _checks.number(f"{name}[{values.argmin()}]", values.min(), **limit)
    return values


def _counts(densities: Array, length: float) -> Array:
    counts = np.floor(densities * length + 0.5)
    for density, count in zip(densities, counts):
        if not 1 <= count <= MAX_VEHICLES:
            raise ValueError(
                f"A density of {density:g} veh/m puts {density * length:.3g} vehicles on length={length:g}, and a ring "
                f"takes from 1 to {MAX_VEHICLES:,}. Pass a {'longer' if count < 1 else 'shorter'} ring, or "
                "another density."
            )
    return counts.astype(int)


def _require_flow(law: Law, gaps: Array) -> None:
    """A smooth law starts from its uniform flow, so each density must set one."""
    if switches(law):
        return
    name, speeds = type(law).__name__, uniform_flow(law, gaps, None)[1]
    if np.isnan(speeds).any():
        gap = gaps[np.isnan(speeds)][0]
        raise ValueError(
            f"{name} has no uniform flow at a density of {1 / gap:g} veh/m, where the gap is {gap:g} m. Leave that "
            "density out. Vehicles are points, and densities are in veh/m."
        )
    if np.isfinite(uniform_flow(law, gaps, 2 * speeds + 1)[1]).all():
        raise ValueError(
            f"{name} holds any speed at any gap, so the density doesn't set its flow. Pass a law that looks at the "
            "gap, or give it initial_speeds in simulate_ring."
        )


def _verdict(law: Law, gap: float, vehicles: int) -> str:
    with suppress_ours(ValueError):  # such as for a kink or a jump
        return "stable" if ring_stability(law, vehicles, gap=gap) else "unstable"
    return "unknown"
