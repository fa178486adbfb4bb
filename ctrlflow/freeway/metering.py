"""What the controllers of a `Metanet` share."""

import math
from collections.abc import Mapping
from typing import Any

from .. import _checks
from .._checks import Array
from .._fields import Replaceable
from . import inputs
from .metanet import Metanet


class Metering(Replaceable):
    queue_limit: float | Mapping[int, float] | None

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.queue_limit, Mapping):
            limits = inputs.numbers_at("queue_limit", self.queue_limit, "vehicles", at_least=0)
            object.__setattr__(self, "queue_limit", limits)
        elif self.queue_limit is not None:
            _checks.number("queue_limit", self.queue_limit, at_least=0)

    def _require_metanet(self, name: str, road: Any) -> Metanet:
        if not isinstance(road, Metanet):
            raise TypeError(
                f"{name}={road!r:.60} is not a Metanet, so it has no meters or signs for {type(self).__name__}. "
                "Pass one, such as cf.Metanet(). For a Freeway, use cf.Backstepping(target_speed)."
            )
        return road

    def _queue_limits(self, road: Metanet) -> Array:
        """One for each meter, and infinite where there is none."""
        limit = {} if self.queue_limit is None else self.queue_limit
        limits = limit if isinstance(limit, Mapping) else dict.fromkeys(road.on_ramps, limit)
        return inputs.in_order("queue_limit", limits, road.on_ramps, math.inf)
