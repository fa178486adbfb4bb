"""The road with lanes, ramp meters and speed signs."""

import dataclasses
import functools
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .. import _checks
from .._checks import Array
from .._fields import parameter
from . import inputs, steady, systems, tables
from .corridor import Corridor
from .history import Advance
from .uniform import FreewayEquilibrium


@dataclass(frozen=True)
class Metanet(Corridor):
    """Messmer and Papageorgiou's METANET, with Hegyi's speed signs. The defaults are Hegyi's 6 km benchmark.

    Units are km, h and vehicles, and sections count from 0. Section i has n lanes, each of density k, and speed v.
    Its on-ramp brings r at its start, and its off-ramp takes the share β at its end::

        q[i]  = n[i]·k[i]·v[i]
        k[i]⁺ = k[i] + T/(L[i]·n[i])·((1 − β[i−1])·q[i−1] + r[i] − q[i])
        v[i]⁺ = v[i] + T/τ·(min(V(k[i]), (1 + α)·limit[i]) − v[i]) + T/L[i]·v[i]·(v[i−1] − v[i])
                − η·T/(τ·L[i])·(k[i+1] − k[i])/(k[i] + κ) − δ·T·r[i]·v[i]/(L[i]·n[i]·(k[i] + κ))
                − φ·T·max(n[i] − n[i+1], 0)·k[i]·v[i]²/(L[i]·n[i]·critical_density)
        V(k)  = free_speed·exp(−(k/critical_density)^a/a)

    An on-ramp has capacity C, demand d, queue w, and a meter whose rate runs from 0 to 1::

        w⁺   = w + T·(d − r)
        room = C·min(1, (jam_density − k[i])/(jam_density − critical_density))
        r    = min(d + w/T, room, rate·C)

    The entrance has a queue too. Speeds stay between 0 and L[i]/T, and densities at or below `jam_density`.

    Parameters
    ----------
    lengths : sequence of float
        L, one for each section from the entrance on, in km.
    lanes : int or sequence of int
        n: one for each section, or one for all.
    on_ramps : dict
        ``{section: capacity}``, in veh/h. Each has a meter. By default ``{4: 2000}``, so pass ``{}`` for none.
    off_ramps : dict
        ``{section: share}``, from 0 to 1. They never back up.
    signs : sequence of int
        The sections that have a speed sign.
    metering : {"cap", "share"}
        What a rate means. ``"cap"`` is the equation above, and ``"share"`` is r = rate·min(d + w/T, room).
    time_step : float
        T, in h. One that makes free traffic unstable is refused: 10 s needs sections of 0.4 km or more.
    free_speed : float
        In km/h.
    critical_density, jam_density : float
        In veh/km of one lane. The flow is largest at the first.
    exponent : float
        a.
    relaxation_time : float
        τ, in h.
    anticipation : float
        η, in km²/h.
    anticipation_offset : float
        κ, in veh/km.
    merge_weight, drop_weight : float
        δ and φ: how much an on-ramp's traffic, and the end of a lane, slow the road.
    speeding : float
        α, the share by which drivers exceed a sign's limit.
    exit_density : float, optional
        A jam past the exit, in veh/km. Drivers see the larger of this and min(k, critical_density) there.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> road = cf.Metanet([0.5] * 8, [3] * 6 + [2] * 2, on_ramps={2: 1800}, off_ramps={4: 0.1}, signs=[])
    >>> run = cf.simulate_freeway(road, steps=360, initial_density=15, inflow=3000, on_ramp_flow={2: 600})
    >>> round(run.outflow[-1]), round(run.ramp_outflow[4][-1])
    (3240, 360)
    """

    lengths: Sequence[float] = dataclasses.field(default=(1.0,) * 6, metadata={"unit": "km"})
    lanes: Any = 2
    on_ramps: Mapping[int, float] = dataclasses.field(default_factory=lambda: {4: 2000}, hash=False)
    off_ramps: Mapping[int, float] = dataclasses.field(default_factory=dict, hash=False)
    signs: Sequence[int] = (2, 3)
    _: dataclasses.KW_ONLY
    metering: str = "cap"
    time_step: float = parameter(10 / 3600, unit="h", above=0)
    free_speed: float = parameter(102, unit="km/h", above=0)
    critical_density: float = parameter(33.5, unit="veh/km", above=0)
    jam_density: float = parameter(180, unit="veh/km", above=0)
    exponent: float = parameter(1.867, at_least=1, at_most=20)
    relaxation_time: float = parameter(18 / 3600, unit="h", above=0)
    anticipation: float = parameter(60, unit="km²/h", at_least=0)
    anticipation_offset: float = parameter(40, unit="veh/km", above=0)
    merge_weight: float = parameter(0.0122, at_least=0)
    drop_weight: float = parameter(2.98, at_least=0)
    speeding: float = parameter(0.1, at_least=0, at_most=1)
    exit_density: float | None = parameter(None, unit="veh/km", at_least=0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lengths", inputs.section_lengths(self.lengths))
        n = len(self.lengths)
        object.__setattr__(self, "lanes", _lanes(self.lanes, n))
        object.__setattr__(self, "on_ramps", _ramps("on_ramps", self.on_ramps, n, "capacity", above=0))
        object.__setattr__(self, "off_ramps", _ramps("off_ramps", self.off_ramps, n, "share", at_least=0, at_most=1))
        object.__setattr__(self, "signs", inputs.sections_of("signs", self.signs, n))
        super().__post_init__()
        if self.metering not in ("cap", "share"):
            raise ValueError(f"metering={self.metering!r} is not a kind of meter. Pass 'cap' or 'share'.")
        if self.critical_density >= self.jam_density:
            raise ValueError(
                f"critical_density={self.critical_density:g} veh/km is not below jam_density={self.jam_density:g}. "
                "Pass both for one lane, such as 33.5 and 180."
            )
        shortest = min(self.lengths)
        if self.time_step >= (stable := self._longest_stable_step(shortest)):
            raise ValueError(
                f"time_step={self.time_step:g} h is too long for section {self.lengths.index(shortest)} ({shortest:g} "
                f"km) with relaxation_time={self.relaxation_time:g} h, so speeds would swing ever wider from step to "
                f"step.{self._step_advice(stable, stable)}, or join short sections."
            )

    def _longest_stable_step(self, length: float) -> float:
        """The step beyond which a zigzag from section to section grows, in some flow below the critical density."""
        density = np.linspace(0, self.critical_density, 12)
        load = density / self.critical_density
        speed = self.free_speed * np.exp(-(load**self.exponent) / self.exponent)
        slope = -speed * load ** (self.exponent - 1) / self.critical_density
        # In a zigzag, each difference between neighbours is twice the deviation.
        twice, relaxation = 2 / length, 1 / self.relaxation_time
        by_density = relaxation * (slope + twice * self.anticipation / (density + self.anticipation_offset))
        rates = [[-twice * speed, -twice * density], [by_density, -twice * speed - relaxation]]
        poles = np.linalg.eigvals(np.transpose(rates, (2, 0, 1)))
        poles = poles[poles.real < 0]  # any other is the model's own, whatever the step
        return float(np.min(-2 * poles.real / abs(poles) ** 2))

    @property
    def capacity(self) -> float:
        """The largest uniform flow in the narrowest section, n·k·V(k) at the critical density, in veh/h."""
        return float(np.min(self.lanes) * self.critical_density * self.free_speed * math.exp(-1 / self.exponent))

    def equilibrium(
        self,
        inflow: float,
        *,
        on_ramp_flow: Mapping[int, float] | None = None,
        speed_limit: Mapping[int, float] | None = None,
    ) -> FreewayEquilibrium:
        """The lightest densities, with their speeds, at which constant demands pass and no queue grows.

        Parameters
        ----------
        inflow : float
            In veh/h, for all lanes together.
        on_ramp_flow : dict, optional
            ``{section: flow}`` in veh/h. A ramp that is left out brings nothing.
        speed_limit : dict, optional
            ``{section: limit}`` in km/h. A sign that is left out is blank.

        Returns
        -------
        FreewayEquilibrium
            With a density and a speed for each section.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> flow = cf.Metanet().equilibrium(3000, on_ramp_flow={4: 600})
        >>> (2 * flow.density * flow.speed).round()
        array([3000., 3000., 3000., 3000., 3600., 3600.])
        """
        state = steady.state(self._table(), *self._steady_inputs(inflow, on_ramp_flow, speed_limit))
        return FreewayEquilibrium(*state[: 2 * len(self.lengths)].reshape(2, -1))

    def linearize(
        self,
        inflow: float,
        *,
        on_ramp_flow: Mapping[int, float] | None = None,
        speed_limit: Mapping[int, float] | None = None,
        controlled: bool = False,
    ) -> ct.StateSpace:
        """The road near its `equilibrium`, with exact derivatives.

        Parameters
        ----------
        inflow, on_ramp_flow, speed_limit
            As for `equilibrium`.
        controlled : bool
            Adds the inputs ``meter_rate[i]`` and ``speed_limit[i]``, and the states ``ramp_queue[i]``. Each meter
            then holds a standing queue and passes just its ramp's flow, at a rate of flow/capacity where the
            density is below critical. A sign has an effect only if its `speed_limit` slows the traffic.

        Returns
        -------
        ct.StateSpace
            Discrete, with `dt` in h. It has the inputs of `nlsys` and the states ``density[i]`` and ``speed[i]``.
            Its outputs are the states and ``outflow``. All are deviations.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> plant = cf.Metanet().linearize(3000, on_ramp_flow={4: 600}, controlled=True)
        >>> plant.input_labels
        ['inflow', 'on_ramp_flow[4]', 'meter_rate[4]', 'speed_limit[2]', 'speed_limit[3]']
        """
        # Without a flow the road is empty, and its limits act.
        point = self._steady_inputs(_checks.number("inflow", inflow, above=0), on_ramp_flow, speed_limit)
        return steady.linearize(self, self._table(), *point, _checks.flag("controlled", controlled))

    def nlsys(self, *, controlled: bool = False, name: str | None = None) -> ct.NonlinearIOSystem:
        """The road, limits and queues included, for your own ``ct.interconnect``.

        Parameters
        ----------
        controlled : bool
            Whether it has the inputs ``meter_rate[i]``, from 0 to 1, and ``speed_limit[i]``, in km/h.
        name : str, optional
            The system's name.

        Returns
        -------
        ct.NonlinearIOSystem
            Discrete, with time in h. Its inputs start with ``inflow`` and ``on_ramp_flow[i]``. Its states and
            outputs are those of `Freeway.nlsys`.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.Metanet().nlsys().output_labels[-4:]
        ['speed[5]', 'queue', 'ramp_queue[4]', 'outflow']
        """
        return systems.road_system(self, _checks.flag("controlled", controlled), name)

    def _steady_inputs(self, inflow: float, flows: Any, limits: Any) -> tuple[Array, Array]:
        """A constant demand, and a command with open meters."""
        flows = inputs.numbers_at("on_ramp_flow", {} if flows is None else flows, "flow", at_least=0)
        limits = inputs.numbers_at("speed_limit", {} if limits is None else limits, "limit", above=0)
        merging = inputs.in_order("on_ramp_flow", flows, self.on_ramps, 0)
        shown = inputs.in_order("speed_limit", limits, self.signs, self.free_speed)
        return np.append(_checks.number("inflow", inflow, at_least=0), merging), np.append(np.ones(len(merging)), shown)

    def _table(self) -> tables.MetanetTable:
        n, meters = len(self.lengths), len(self.on_ramps)
        sizes, places = np.full((4, n), float(tables.ABSENT)), np.full((2, n), tables.ABSENT, np.int64)
        sizes[0], sizes[1] = self.lengths, self.lanes
        sizes[2, list(self.on_ramps)] = list(self.on_ramps.values())
        sizes[3, list(self.off_ramps)] = list(self.off_ramps.values())
        places[0, list(self.on_ramps)] = np.arange(meters)
        places[1, list(self.signs)] = meters + np.arange(len(self.signs))
        constants = (float(getattr(self, name) or 0) for name in tables.MetanetConstants._fields)
        return tables.MetanetTable(tables.MetanetConstants._make(constants), self.metering == "share", sizes, places)

    def _speed_at(self, density: Array) -> Array:
        from . import metanet_kernel

        return metanet_kernel.desired_speed(self._table().constants, density)

    def _advance(self, controlled: bool) -> Advance:
        from . import metanet_kernel

        return functools.partial(metanet_kernel.advance, self._table(), controlled)

    def _commands(self) -> list[tuple[str, int]]:
        return [("meter_rate", section) for section in self.on_ramps] + [("speed_limit", sign) for sign in self.signs]

    def _idle_commands(self) -> dict[str, float]:
        return dict(zip(self._command_labels(), [1.0] * len(self.on_ramps) + [self.free_speed] * len(self.signs)))

    def _lane_lengths(self) -> Array:
        return np.multiply(self.lengths, self.lanes)

    def _off_ramps_with_flows(self) -> Collection[int]:
        return ()


def _lanes(values: Any, sections: int) -> int | tuple[int, ...]:
    lanes = inputs.by_section("lanes", values, sections)
    good = (lanes >= 1) & (lanes == lanes.round()) & np.isfinite(lanes)
    if not good.all():
        section = np.argmin(good)
        raise ValueError(f"Section {section} has {lanes[section]:g} lanes. Pass whole numbers of 1 or more.")
    # One number stays one, so that replace(lengths=...) can change the number of sections.
    return int(lanes[0]) if (lanes == lanes[0]).all() else tuple(map(int, lanes))


def _ramps(name: str, values: Any, sections: int, what: str, **limits: float) -> dict[int, float]:
    given = inputs.numbers_at(name, values, what, **limits)
    return {section: given[section] for section in inputs.sections_of(name, list(given), sections)}
