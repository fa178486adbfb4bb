"""The road."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import control as ct

from .. import _checks
from .._checks import Array
from .._fields import parameter
from . import inputs, systems, tables, uniform
from .corridor import Corridor
from .history import Advance


@dataclass(frozen=True, kw_only=True)
class Freeway(Corridor):
    """One lane of a freeway, in sections. The defaults are the example of Yang, Dong, Yang and Wang.

    Units are km, h and vehicles, and sections count from 0. Section i has density k and speed v, and takes
    in r and gives out s by its ramps::

        q[i]  = α·k[i]·v[i] + (1 − α)·k[i+1]·v[i+1]
        k[i]⁺ = k[i] + T/L[i]·(q[i−1] − q[i] + r[i] − s[i])
        v[i]⁺ = f[i] − u[i]
        f[i]  = v[i] + T/τ·(V(k[i]) − v[i]) + T/L[i]·k[i−1]·v[i−1]/(k[i] + κ')·(√(v[i−1]·v[i]) − v[i])
        V(k)  = free_speed·(1 − (k/jam_density)^l)^m

    The command u is a controller's, or else the drivers' anticipation::

        u[i] = μ·T/(τ·L[i])·(k[i+1] − k[i])/(k[i] + κ)
        μ    = μ₁·ρ/(jam_density − k[i+1] + σ) where k[i+1] > k[i], and μ₂ elsewhere

    Beyond the paper, a section gives no more than it has and takes no more than it has room for, vehicles
    that can't enter wait in a queue, and speeds stay between 0 and L[i]/T.

    Parameters
    ----------
    lengths : sequence of float
        L, one for each section from the entrance on, in km.
    on_ramps, off_ramps : sequence of int
        The sections that have one. Their flows go to `simulate_freeway`.
    time_step : float
        T, in h. A car at `free_speed` must not cross a whole section in it.
    free_speed : float
        In km/h.
    jam_density : float
        In veh/km.
    inner_exponent, outer_exponent : float
        l and m.
    relaxation_time : float
        τ, in h.
    flow_weight : float
        α, the share of a section's own flow in the flow that leaves it.
    convection_offset, anticipation_offset : float
        κ' and κ, in veh/km.
    anticipation_denser, anticipation_thinner : float
        μ₁ and μ₂, for denser and thinner traffic ahead, in km²/h.
    anticipation_scale : float
        ρ, in veh/km.
    jam_margin : float
        σ, in veh/km. The paper gives no value, so the default is an assumption.
    entrance_speed : float, optional
        The speed before the entrance, in km/h. By default the first section's, which is an assumption.
    exit_density : float, optional
        The density that drivers see past the exit, in veh/km. By default the last section's, an assumption too.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> road = cf.Freeway(lengths=[0.5, 0.8, 0.6], on_ramps=[1], time_step=10 / 3600)
    >>> round(road.capacity)
    1952
    """

    lengths: Sequence[float] = dataclasses.field(default=(0.5,) * 12, metadata={"unit": "km"})
    on_ramps: Sequence[int] = ()
    off_ramps: Sequence[int] = ()
    time_step: float = parameter(15 / 3600, unit="h", above=0)
    free_speed: float = parameter(93.1, unit="km/h", above=0)
    jam_density: float = parameter(110, unit="veh/km", above=0)
    inner_exponent: float = parameter(1.86, above=0)
    outer_exponent: float = parameter(4.05, above=0)
    relaxation_time: float = parameter(20.4 / 3600, unit="h", above=0)
    flow_weight: float = parameter(0.95, above=0, at_most=1)
    convection_offset: float = parameter(55, unit="veh/km", above=0)
    anticipation_offset: float = parameter(50, unit="veh/km", above=0)
    anticipation_denser: float = parameter(12, unit="km²/h", at_least=0)
    anticipation_thinner: float = parameter(6, unit="km²/h", at_least=0)
    anticipation_scale: float = parameter(120, unit="veh/km", at_least=0)
    jam_margin: float = parameter(35, unit="veh/km", above=0)
    entrance_speed: float | None = parameter(None, unit="km/h", at_least=0)
    exit_density: float | None = parameter(None, unit="veh/km", at_least=0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "lengths", inputs.section_lengths(self.lengths))
        for name in ("on_ramps", "off_ramps"):
            object.__setattr__(self, name, inputs.sections_of(name, getattr(self, name), len(self.lengths)))
        super().__post_init__()
        step, shortest, fastest = self.time_step, min(self.lengths), max(self.free_speed, self.entrance_speed or 0)
        stable = 2 / (1 / self.relaxation_time + 2 * fastest / shortest)  # beyond it, light traffic's speeds can zigzag
        if step >= shortest / fastest:
            raise ValueError(
                f"In time_step={step:g} h, a car at {fastest:g} km/h would cross the whole of section "
                f"{self.lengths.index(shortest)} ({shortest:g} km).{self._step_advice(shortest / fastest, stable)}, "
                "or join short sections."
            )
        if step >= 2 * self.relaxation_time:
            raise ValueError(
                f"time_step={step:g} h is at least twice relaxation_time={self.relaxation_time:g} h, so every "
                "section's speed would swing ever wider from step to step."
                f"{self._step_advice(2 * self.relaxation_time, stable)}."
            )

    @property
    def capacity(self) -> float:
        """The largest uniform flow k·V(k), in veh/h. It lies at k = jam_density·(1 + l·m)^(−1/l)."""
        return uniform.capacity(tables.constants(self))

    def equilibrium(self, inflow: float, *, congested: bool = False) -> uniform.FreewayEquilibrium:
        """The uniform flow, k·V(k) = inflow, that drivers keep up without control or ramp flows.

        Parameters
        ----------
        inflow : float
            In veh/h, up to `capacity`.
        congested : bool
            Whether to take the dense and slow solution, rather than the free one.

        Returns
        -------
        FreewayEquilibrium

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.Freeway().equilibrium(1500, congested=True)
        FreewayEquilibrium(density=52.56..., speed=28.53...)
        """
        return uniform.equilibrium(tables.constants(self), inflow, congested)

    def linearize(
        self, inflow: float, *, congested: bool = False, ahead: str = "mean", speed: float | None = None
    ) -> ct.StateSpace:
        """The road near a uniform flow, with exact derivatives and no ramp flows at the operating point.

        Anticipation has a kink exactly there: μ differs for denser and thinner traffic ahead. So the road without
        control has no true linearisation, and the poles of any one choice of `ahead` don't prove it stable.
        Past about 25 like sections the computed poles drift with rounding: use the frequency response there.

        Parameters
        ----------
        inflow : float
            In veh/h.
        congested : bool
            Which `equilibrium` to take.
        ahead : {"mean", "denser", "thinner"}
            Which slope of the kink to take. Their mean is the gain that a small sinusoid meets.
        speed : float, optional
            In km/h. Gives the controlled road instead, held at this speed and a density of ``inflow/speed``.
            The inputs ``command[i]`` then replace anticipation, and there is no kink.

        Returns
        -------
        ct.StateSpace
            Discrete, with `dt` in h, so frequencies are in rad/h. It has the inputs of `nlsys`, and the
            outputs ``density[i]``, ``speed[i]`` and ``outflow``, all as deviations.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> bool(abs(cf.Freeway().linearize(1500, congested=True).poles()).max() > 1)
        True
        """
        return uniform.linearize(self, inflow, congested, ahead, speed)

    def nlsys(self, *, controlled: bool = False, name: str | None = None) -> ct.NonlinearIOSystem:
        """The road, limits and queues included, for your own ``ct.interconnect``.

        Parameters
        ----------
        controlled : bool
            Whether inputs ``command[i]``, in km/h a step, replace the drivers' anticipation.
        name : str, optional
            The system's name.

        Returns
        -------
        ct.NonlinearIOSystem
            Discrete, with time in h. Its inputs are ``inflow``, ``on_ramp_flow[i]`` and ``off_ramp_flow[i]``.
            Its states are ``density[i]``, ``speed[i]``, ``queue`` and ``ramp_queue[i]``, and its outputs are the
            states, ``outflow`` and ``ramp_outflow[i]``. Throughout, i is a section.

        Examples
        --------
        >>> import ctrlflow as cf
        >>> cf.Freeway(lengths=[0.5, 0.5], on_ramps=[1]).nlsys(controlled=True).input_labels
        ['inflow', 'on_ramp_flow[1]', 'command[0]', 'command[1]']
        """
        return systems.road_system(self, _checks.flag("controlled", controlled), name)

    def _table(self) -> tables.Road:
        return tables.road(self, self.capacity)

    def _speed_at(self, density: Array) -> Array:
        return uniform.speed_at(tables.constants(self), density)

    def _advance(self, controlled: bool) -> Advance:
        from . import kernel

        return functools.partial(kernel.advance, self._table(), controlled)

    def _commands(self) -> list[tuple[str, int]]:
        return [("command", section) for section in range(len(self.lengths))]
