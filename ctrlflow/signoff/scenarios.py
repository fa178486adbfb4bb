"""The scenes that a follower is put through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from .. import _checks
from ..simulation.events import CutIn, CutOut, Outage, read_events
from ..simulation.leader import read_leader

KM_PER_HOUR = 1 / 3.6  # m/s
_LEAD_IN = 2.0  # s of steady following before the leader moves
_GENTLE, _HARD = 2.5, 6.0  # m/s², of a leader's braking
_FUNCTION_LASTS = 120.0  # s


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scene for `check`: one follower behind a leader whose speed is given. No vehicle reverses.

    The leader keeps its last speed, and the run goes on until the follower has settled. It fails on contact, on passing
    a comfort limit, or if the follower stays at rest behind a leader that has moved off.

    Parameters
    ----------
    name : str
    leader : (times, speeds), Trajectories or function
        As in `simulate_platoon`. A function is followed for 120 s.
    gap, speed : float, optional
        The follower's at the start, in m and m/s. By default they are those of steady following. With both, a slower
        leader that has one speed, as in ``([0], [5])``, is first seen at the start, and the follower's delays count.
        Otherwise it is taken to have given its first command before the start too, so for a surprise use a `CutIn`.
    events : list of CutIn, CutOut or Outage
        The follower is vehicle 1.
    comfort : bool
        If false, the comfort limits don't count.

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.Scenario("ramp", leader=([0, 10], [10, 25]), gap=30).name
    'ramp'
    """

    name: str
    _: KW_ONLY
    leader: Any
    gap: float | None = None
    speed: float | None = None
    events: Sequence[CutIn | CutOut | Outage] = ()
    comfort: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise TypeError(f"name={self.name!r:.60} is no name for a scenario. Pass some text.")
        read_leader(self.leader)
        for name in ("gap", "speed"):
            if getattr(self, name) is not None:
                _checks.number(name, getattr(self, name), at_least=0)
        changes, outages = read_events(self.events, float("inf"))
        object.__setattr__(self, "events", (*changes, *outages))
        _checks.flag("comfort", self.comfort)

    def __repr__(self) -> str:
        return f"<Scenario {self.name!r}>"

    @property
    def _end(self) -> float:
        """Of all that is scripted, in s."""
        knots = read_leader(self.leader).knots
        times = (event.start if isinstance(event, Outage) else event.time for event in self.events)
        return max([_FUNCTION_LASTS if knots is None else float(knots[-1]), *times])


def scenarios(speed: float) -> list[Scenario]:
    """The standard scenes, for a vehicle with this top speed in m/s.

    They are ours, modelled on ISO 15622, Euro NCAP's rear-end tests and UN Regulation 157. Passing them is no
    conformity to those. The manual lists them. A scene with a speed of its own is slowed to the top speed.

    Returns
    -------
    list of Scenario

    Examples
    --------
    >>> import ctrlflow as cf
    >>> cf.scenarios(30)[:2]
    [<Scenario 'stopped car, at 10 m/s'>, <Scenario 'stopped car, at 20 m/s'>]
    """
    top = _checks.number("speed", speed, above=0)
    thirds = {f"at {v:.3g} m/s": v for v in (top / 3, 2 * top / 3, top)}
    slow, town, road = min(20 * KM_PER_HOUR, top / 2), min(50 * KM_PER_HOUR, top), min(60 * KM_PER_HOUR, top)

    def first_seen(name: str, own: float, ahead: float) -> Scenario:
        return Scenario(name, leader=([0], [ahead]), gap=(own - ahead) ** 2 / 4 + 2 * own, speed=own)

    def stops(own: float, brake: float = _GENTLE) -> tuple[list[float], list[float]]:
        return [0, _LEAD_IN, _LEAD_IN + own / brake], [own, own, 0]

    def catching_up(wait: float) -> Scenario:
        times = [0, top / 2, top / 2 + wait, top / 2 + wait + top / _GENTLE]
        return Scenario(f"catching up, stop after {wait:g} s", leader=(times, [0, top, top, 0]))

    times, speeds = stops(top / 2)
    stop_and_go = [*times, times[-1] + 5, times[-1] + 5 + top / 2 / 1.5], [*speeds, 0, top / 2]
    cut_in = CutIn(time=0.1, vehicle=1, gap=road, speed=2 * road / 3)  # 3 s from collision
    outage = Outage(_LEAD_IN - 0.1, float("inf"))
    return [
        *(first_seen(f"stopped car, {at}", v, 0) for at, v in thirds.items()),
        first_seen("slower car", top, slow),
        *(Scenario(f"leader stops, {at}", leader=stops(v)) for at, v in thirds.items()),
        Scenario("stop and go", leader=stop_and_go),
        *map(catching_up, (1, 10, 25)),
        Scenario("hard stop", leader=stops(town, _HARD), comfort=False),
        Scenario("cut-in", leader=([0], [road]), events=[cut_in], comfort=False),
        *(Scenario(f"radio fails, {at}", leader=stops(v), events=[outage], comfort=False) for at, v in thirds.items()),
    ]
