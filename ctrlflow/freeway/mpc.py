"""Predictive control of meters and signs."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from .. import _checks
from .._fields import parameter
from . import inputs
from .corridor import Corridor
from .metanet import Metanet
from .metering import Metering
from .planner import Planner, Problem

MAX_UNKNOWNS, MAX_PREDICTED_QUEUES = 200, 5000  # SLSQP's matrices are dense


@dataclass(frozen=True)
class FreewayMPC(Metering):
    """Predictive control of a `Metanet`'s meters and signs, after Hegyi, De Schutter and Hellendoorn.

    Once a `period` it plans the next `moves`, of which the last holds to the end of the `horizon`, and applies the
    first. It knows the whole state and the coming demand. The plan minimises, in veh·h::

        total time spent + move_weight·(Σ (change of rate)² + Σ (change of limit/free_speed)²)

    SciPy's SLSQP solves this with exact gradients, from the last plan, from low rates and from low limits, and
    finds local optima. Of these, the last plan and no control, it applies whichever predicts best, so a failed
    solve leaves a safe plan. That, and a `queue_limit` that it can't keep, give a warning and go into
    ``run.failures``.

    Parameters
    ----------
    signs : bool
        Whether it sets the signs as well as the meters. Each starts from its section's initial speed.
    queue_limit : float or dict, optional
        In vehicles: one for every on-ramp, or ``{section: limit}`` for some.
    period : float
        In h, and a whole number of the road's time steps.
    horizon, moves : int
        In periods.
    lowest_limit : float
        The least that a sign may show, in km/h. The most is the free speed.
    move_weight : float
        In veh·h.
    model : Metanet, optional
        The road that it predicts with. By default the true one.
    max_iterations : int
        For each solve.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> traffic = dict(steps=90, initial_density=25, inflow=3500, on_ramp_flow={4: 1500})
    >>> run = cf.simulate_freeway(cf.Metanet(), control=cf.FreewayMPC(queue_limit=50), **traffic)
    >>> round(run.ramp_queue[4].max()), run.failures
    (50, ())
    """

    signs: bool = True
    queue_limit: float | Mapping[int, float] | None = dataclasses.field(default=None, hash=False)
    _: dataclasses.KW_ONLY
    period: float = parameter(1 / 60, unit="h", above=0)
    horizon: int = 7
    moves: int = 5
    lowest_limit: float = parameter(20, unit="km/h", above=0)
    move_weight: float = parameter(0.4, unit="veh·h", at_least=0)
    model: Metanet | None = None
    max_iterations: int = 100

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.flag("signs", self.signs)
        for name in ("horizon", "moves", "max_iterations"):
            _checks.count(name, getattr(self, name))
        if self.moves > self.horizon:
            raise ValueError(f"moves={self.moves} don't fit in horizon={self.horizon}. Pass at most {self.horizon}.")
        if self.model is not None:
            self._require_metanet("model", self.model)

    def _planner(self, freeway: Corridor, failures: list[tuple[int, str]]) -> Planner:
        road = self._require_metanet("freeway", freeway)
        model = self.model or road
        if (len(model.lengths), model._commands(), model.time_step) != (
            len(road.lengths),
            road._commands(),
            road.time_step,
        ):
            raise ValueError(
                "The controller's model differs from the road in its number of sections, its on-ramps, its signs or "
                "its time_step. Build the model with freeway.replace(...)."
            )
        signs = road.signs if self.signs else ()
        meters, period = len(road.on_ramps), inputs.period_in_steps("period", self.period, road)
        if not meters and not signs:
            raise ValueError(
                "FreewayMPC has nothing to set. Give the road on_ramps, or give it signs and pass signs=True."
            )
        if signs and self.lowest_limit >= model.free_speed:
            raise ValueError(
                f"lowest_limit={self.lowest_limit:g} km/h leaves the signs no range. Pass one below the free speed "
                f"of {model.free_speed:g} km/h, or signs=False."
            )
        unknowns, steps = self.moves * (meters + len(signs)), self.horizon * period
        if unknowns > MAX_UNKNOWNS or steps * max(meters, 1) > MAX_PREDICTED_QUEUES:
            raise ValueError(
                f"FreewayMPC would choose {unknowns:,} values over {steps:,} steps for {meters} on-ramps. It takes up "
                f"to {MAX_UNKNOWNS} values, and {MAX_PREDICTED_QUEUES:,} steps times on-ramps. Pass fewer moves, a "
                "shorter horizon or signs=False, or control a shorter stretch."
            )
        problem = Problem(
            signs, self._queue_limits(road), period, steps, self.moves, self.lowest_limit, self.move_weight
        )
        return Planner(model, problem, self.max_iterations, failures)
