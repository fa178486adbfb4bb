"""Laws at the wheel of SUMO's vehicles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks
from .._checks import Array
from .._display import listing, warn_user
from ..laws.base import Law, require_law
from ..simulation.trajectories import Incident, Trajectories
from .traffic import Heard, Traffic

if TYPE_CHECKING:
    from .fleet import Fleet

_NO_LEADER = "", np.inf
_OVERRULED = 1e-6  # m/s, from the speed that was commanded
_SETTLED = 1e-13  # m/s²: commands that pass from vehicle to vehicle within a sample, and change by less, are known
_MORE_PASSES = 500  # than there are vehicles, for those commands to go round a ring


class SumoDriver:
    """Drives every vehicle of some of SUMO's types by a law, with its stages, as they enter and leave the network.

    With no leader in sight, SUMO's own model drives, and the law starts afresh when one appears. While a law drives,
    SUMO's checks on the speed are off, so the vehicle heeds no limit, light or right of way. SUMO still steers.

    Parameters
    ----------
    sumo : module
        ``libsumo``, which is the ``sumo`` extra, or ``traci``. Start it first, with ``--step-method.ballistic``, and a
        ``--step-length`` that divides each period and each signal's delay.
    laws : dict
        ``{vehicle type: law}``. Each law has a `period`.
    sight : float
        The longest gap at which a vehicle has a leader, in m.
    speed : float, optional
        Of a uniform flow, in m/s. It is needed where the command of ``control=`` depends on it.

    Examples
    --------
    >>> import pathlib, tempfile, libsumo, ctrlflow as cf
    >>> folder = tempfile.TemporaryDirectory()
    >>> net, cars = (pathlib.Path(folder.name, name) for name in ("net.xml", "cars.xml"))
    >>> _ = net.write_text('''<net version="1.20"><edge id="e" from="a" to="b">
    ...     <lane id="e_0" index="0" speed="20" length="3000" shape="0,0 3000,0"/></edge>
    ...     <junction id="a" type="dead_end" x="0" y="0" incLanes="" intLanes=""/>
    ...     <junction id="b" type="dead_end" x="3000" y="0" incLanes="e_0" intLanes=""/></net>''')
    >>> _ = cars.write_text('''<routes><vType id="acc" sigma="0" speedDev="0"/><route id="r" edges="e"/>
    ...     <flow id="car" type="acc" route="r" number="2" end="6" departSpeed="20"/></routes>''')
    >>> _ = libsumo.start(["sumo", "-n", str(net), "-r", str(cars), "--step-length", "0.1", "--step-method.ballistic"])
    >>> driver = cf.SumoDriver(libsumo, {"acc": cf.ACC(gap_gain=0.2, speed_gain=0.7, time_gap=1.5, period=0.1)})
    >>> for _ in range(600):
    ...     driver.step()
    >>> print(driver.recording(["car.0", "car.1"]).gap[1, -1].round(3))
    32.0
    >>> libsumo.close(), folder.cleanup()
    (None, None)
    """

    def __init__(self, sumo: Any, laws: Mapping[str, Law], *, sight: float = 200, speed: float | None = None):
        from .fleet import Fleet  # here, so that ctrlflow is quick to import
        from .trial import checked

        if not hasattr(sumo, "simulationStep"):
            raise TypeError(
                f"sumo={sumo!r:.60} is neither libsumo nor traci. Pass one of those modules. For libsumo, install "
                "ctrlflow's sumo extra, or run pip install libsumo."
            )
        if not isinstance(laws, Mapping):
            raise TypeError(f"laws={laws!r:.60} doesn't say which vehicles to drive. Pass {{vehicle type: law}}.")
        try:
            self._step, types = sumo.simulation.getDeltaT(), sumo.vehicletype.getIDList()
        except Exception as error:  # libsumo and traci each have their own kinds
            raise ValueError(f"SUMO doesn't answer: {error} Call its start([...]) first.") from None
        for name, law in laws.items():
            require_law(law, f"laws[{name!r}]")
            if name not in types:
                raise ValueError(
                    f"SUMO has no vehicle type {name!r}, only {listing(sorted(types))}. Mend the name, or define the "
                    "type at the top of the routes."
                )
        self._sumo, self._sight = sumo, _checks.number("sight", sight, above=0)
        self._fleets = {name: Fleet(checked(law, speed, None)[0], self._step) for name, law in laws.items()}
        if sumo.simulation.getOption("step-method.ballistic") != "true":
            warn_user(
                "SUMO moves its vehicles by Euler's rule, so their gaps will differ from those that were judged, by "
                "tenths of a metre. Start it with --step-method.ballistic."
            )
        self._serials: dict[str, int] = {}  # each vehicle that has been seen
        self._names: list[str] = []
        self._facts: list[tuple[str, float, float, float]] = []  # type, minGap, length, and position less the odometer
        self._ids: tuple[str, ...] | None = None  # those in the network
        self._modes: dict[int, int] = {}  # SUMO's own speed modes, of those that a law drives
        self._driven: dict[str, list[str]] = {}
        self._history: list[Traffic] = []
        self._collisions: dict[str, float] = {}
        self._has_warned = False

    def step(self) -> None:
        """Advance SUMO by one of its steps. Call this in place of its ``simulationStep``."""
        traffic, sumo = self._look(), self._sumo
        if self._history and abs(traffic.time - self._history[-1].time - self._step) > self._step / 2:
            raise ValueError(
                f"SUMO is at {traffic.time:g} s, and not at {self._history[-1].time + self._step:g} s, so the laws "
                "have lost their samples. Call step() in place of simulationStep(), or make a new driver."
            )
        for name, fleet in self._fleets.items():
            self._hand_over(name, fleet, traffic)
        fleets = {name: fleet for name, fleet in self._fleets.items() if len(fleet.members)}
        with np.errstate(all="ignore"):
            is_heard = self._decide(traffic, list(fleets.values()))
            accelerations = {name: fleet.advance(traffic, is_heard) for name, fleet in fleets.items()}
        for name, own in accelerations.items():
            if not np.isfinite(own).all():  # which would stop the vehicle without a word
                place = fleets[name].places[np.isfinite(own).argmin()]
                raise RuntimeError(
                    f"{self._names[traffic.serials[place]]} has no finite acceleration at {traffic.time:g} s, with gap="
                    f"{traffic.gap[place]:g} and speed={traffic.speed[place]:g}. Check its law there."
                )
            list(map(sumo.vehicle.setAcceleration, self._driven[name], own.tolist(), repeat(self._step)))
        sumo.simulationStep()
        self._history.append(traffic)
        if sumo.simulation.getCollidingVehiclesNumber():
            for collision in sumo.simulation.getCollisions():
                self._collisions.setdefault(collision.collider, traffic.time + self._step)

    def _look(self) -> Traffic:
        vehicle = self._sumo.vehicle
        if (ids := vehicle.getIDList()) != self._ids:
            self._take_roll(ids)
        count, places = len(ids), self._places
        leaders = [own or _NO_LEADER for own in map(vehicle.getLeader, ids, repeat(self._sight))]
        ahead = np.fromiter([places.get(own[0], -1) for own in leaders], np.int32, count)
        gap = np.fromiter([own[1] for own in leaders], float, count) + self._min_gaps
        is_alone = (ahead < 0) | (gap > self._sight)  # SUMO may look further than it was asked to
        ahead[is_alone], gap[is_alone] = -1, self._sight
        position = np.fromiter(map(vehicle.getDistance, ids), float, count) + self._origins
        speed = np.fromiter(map(vehicle.getSpeed, ids), float, count)
        return Traffic(self._sumo.simulation.getTime(), self._present, position, speed, gap, ahead)

    def _take_roll(self, ids: tuple[str, ...]) -> None:
        vehicle = self._sumo.vehicle
        for name in (name for name in ids if name not in self._serials):
            self._serials[name] = len(self._names)
            self._names.append(name)
            origin = vehicle.getLanePosition(name) - vehicle.getDistance(name)
            kind = vehicle.getTypeID(name).removesuffix(f"@{name}")  # as SUMO calls a type that one vehicle has changed
            self._facts.append((kind, vehicle.getMinGap(name), vehicle.getLength(name), origin))
        self._ids, self._places = ids, dict(zip(ids, range(len(ids))))
        self._present = np.array([self._serials[name] for name in ids], int)
        facts = [self._facts[serial] for serial in self._present.tolist()]
        self._min_gaps, self._origins = (np.array([own[i] for own in facts]) for i in (1, 3))
        self._of_type = {name: np.flatnonzero([own[0] == name for own in facts]) for name in self._fleets}

    def _hand_over(self, name: str, fleet: Fleet, traffic: Traffic) -> None:
        """From SUMO's own model to the law, and back."""
        vehicle, places = self._sumo.vehicle, self._of_type[name]
        joining, leaving = fleet.enlist(traffic, places[traffic.ahead[places] >= 0])
        if len(joining) or len(leaving):
            self._driven[name] = [self._names[serial] for serial in fleet.members.tolist()]
            for serial in joining.tolist():
                self._modes.setdefault(serial, vehicle.getSpeedMode(self._names[serial]))
                vehicle.setSpeedMode(self._names[serial], 0)
        for serial in leaving.tolist():
            if self._names[serial] in self._places or self._names[serial] in vehicle.getTeleportingIDList():
                vehicle.setSpeedMode(self._names[serial], self._modes.pop(serial))
                vehicle.setSpeed(self._names[serial], -1)
        if not self._has_warned and len(overruled := fleet.overruled(traffic, _OVERRULED)):
            self._has_warned = True
            warn_user(
                f"At {traffic.time:g} s, {self._names[traffic.serials[overruled[0]]]} doesn't have the speed that "
                "its law commanded. SUMO overrules a law at the end of a lane or after a collision. Give the "
                "vehicle a lane that goes on, or leave its type to SUMO. Further cases get no warning."
            )

    def _decide(self, traffic: Traffic, fleets: list[Fleet]) -> bool:
        """Returns whether any law reads an acceleration or a command."""
        if not any(fleet.listens for fleet in self._fleets.values()):
            for fleet in fleets:
                fleet.decide(traffic, None)
            return False
        count = len(traffic.serials)
        accelerations = np.fromiter(map(self._sumo.vehicle.getAcceleration, self._ids or ()), float, count)
        heard = Heard(accelerations, accelerations.copy(), np.zeros(count, bool))
        for fleet in fleets:
            fleet.tell(heard)
        for _ in range(count + _MORE_PASSES):
            before = heard.command.copy()
            for fleet in fleets:
                heard.command[fleet.places] = fleet.decide(traffic, heard)
            if not any(fleet.hears_commands for fleet in fleets) or not (abs(heard.command - before) > _SETTLED).any():
                return True
        raise RuntimeError(
            f"At {traffic.time:g} s, the commands depend on each other round a ring, and don't settle. Give the "
            "radio a delay."
        )

    def recording(self, ids: Sequence[str]) -> Trajectories:
        """What these vehicles have done, at each step from when the first entered until the last left.

        Parameters
        ----------
        ids : list of str
            SUMO's names, from front to back. The vehicles may be of any type.

        Returns
        -------
        Trajectories
            It is NaN where a vehicle isn't in the network. A gap is to whichever vehicle is ahead, and is NaN where
            none is in sight. `collisions` has each gap below zero, and all that SUMO counts as one. If the first
            vehicle follows the last throughout, it is a ring.
        """
        if isinstance(ids, str) or not len(ids := list(ids)):
            raise ValueError(f"ids={ids!r} is no list of vehicles. Pass their names, from front to back.")
        now = self._look()
        if unknown := [name for name in ids if name not in self._serials]:
            raise ValueError(f"No vehicle {unknown[0]!r} has been in the network. Pass some of {listing(self._names)}.")
        serials, history = np.array([self._serials[name] for name in ids]), [*self._history, now]
        table, present = np.full((4, len(ids), len(history)), np.nan), None
        for k, traffic in enumerate(history):
            if traffic.serials is not present:
                rows, places = np.nonzero(serials[:, None] == (present := traffic.serials))
            ahead = traffic.ahead[places]
            table[:2, rows, k] = traffic.position[places], traffic.speed[places]
            table[2:, rows, k] = np.where(ahead < 0, np.nan, [traffic.gap[places], traffic.serials[ahead]])
        first, last = np.flatnonzero(np.isfinite(table[1]).any(0))[[0, -1]]
        time = np.array([traffic.time for traffic in history[first : last + 1]])
        return self._trajectories(ids, serials, time, *table[..., first : last + 1])

    def _trajectories(
        self, ids: Sequence[str], serials: Array, time: Array, position: Array, speed: Array, gap: Array, ahead: Array
    ) -> Trajectories:
        lengths, follows = np.array([self._facts[own][2] for own in serials]), ahead == np.roll(serials, 1)[:, None]
        for row in (row for row in range(1, len(ids)) if follows[row].any()):  # each odometer has its own origin
            k = follows[row].argmax()
            position[row] += position[row - 1, k] - lengths[row - 1] - gap[row, k] - position[row, k]
        firsts = [min([*time[own < 0][:1], self._collisions.get(name, np.inf)]) for name, own in zip(ids, gap)]
        collisions = tuple(Incident(int(i), float(firsts[i])) for i in np.argsort(firsts) if firsts[i] < np.inf)
        length = float(gap[:, 0].sum() + lengths.sum()) if follows.all() else None
        gap[0] = np.nan if length is None else gap[0]
        return Trajectories(
            time=time, position=position, speed=speed, gap=gap, length=length, names=tuple(ids), collisions=collisions
        )
