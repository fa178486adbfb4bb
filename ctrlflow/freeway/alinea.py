"""Ramp metering by local feedback."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._checks import Array
from .._fields import parameter
from . import inputs, tables
from .corridor import Corridor
from .history import Advance
from .metering import Metering


@dataclass(frozen=True)
class Alinea(Metering):
    """ALINEA, by Papageorgiou, Hadj-Salem and Blosseville: each meter holds the density where its ramp joins.

    Once a `period`, a ramp with capacity C, demand d and queue w reads the density k of its section::

        f    = clip(f + gain·(set_point − k), 0, C),  from f = C
        rate = min(1, max(f, d + (w − queue_limit)/period)/C)

    The second term is the queue override, which leaves f as it is. It takes d as constant over the period, so a
    rising demand, or a road with no room, can take the queue past its limit. Signs stay blank.

    Parameters
    ----------
    gain : float
        In veh/h for each veh/km.
    set_point : float
        In veh/km of one lane. The road's critical density gives the most flow.
    queue_limit : float or dict, optional
        In vehicles: one for every on-ramp, or ``{section: limit}`` for some.
    period : float
        In h, and a whole number of the road's time steps.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> traffic = dict(steps=360, initial_density=20, inflow=3500, on_ramp_flow={4: 1000})
    >>> run = cf.simulate_freeway(cf.Metanet(), control=cf.Alinea(), **traffic)
    >>> round(run.density[4, -1], 1).item()
    33.5
    """

    gain: float = parameter(40, unit="km/h", above=0)
    set_point: float = parameter(33.5, unit="veh/km", above=0)
    queue_limit: float | Mapping[int, float] | None = dataclasses.field(default=None, hash=False)
    _: dataclasses.KW_ONLY
    period: float = parameter(1 / 60, unit="h", above=0)

    def _advance(self, freeway: Corridor, times: Array) -> Advance:
        from . import metanet_kernel

        road = self._require_metanet("freeway", freeway)
        if not road.on_ramps:
            raise ValueError("The road has no on-ramp for Alinea to meter. Pass on_ramps={section: capacity}.")
        if road.metering != "cap":
            raise ValueError(
                f"Alinea sets a flow, but with metering={road.metering!r} a meter passes a share of the queue. "
                "Pass freeway.replace(metering='cap')."
            )
        if self.set_point >= road.jam_density:
            raise ValueError(
                f"set_point={self.set_point:g} veh/km is not below the jam density of {road.jam_density:g}, so the "
                f"meters would never act. Pass one near the critical density of {road.critical_density:g}."
            )
        period = inputs.period_in_steps("period", self.period, road)
        law = tables.AlineaSettings(float(self.gain), float(self.set_point), period, self._queue_limits(road))
        return functools.partial(metanet_kernel.advance_alinea, road._table(), law, np.array([*road.on_ramps.values()]))
