"""The rows that come from runs: each scenario, and the worst leader, for the worst vehicles that are found."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from .._parallel import run_tasks
from ..analysis.uncertain import search
from ..analysis.uncertain.fleet import Fleet
from ..laws.base import Law
from ..simulation import comfort
from ..simulation.events import CutIn
from ..simulation.first_states import settled_initials
from ..simulation.leader import read_leader
from ..simulation.safety import rows_ahead, smallest_gaps
from ..simulation.simulate import simulate_platoon
from ..simulation.trajectories import Trajectories
from ..traffic.manoeuvres import Limits
from ..traffic.worst_leader import WorstLeader, worst_leader
from ..wiring.graph.store import keeping_graphs, traces_once
from ..wiring.uniform.flow import gaps_at
from .rows import COMFORT, CONTACT, LEADER, SEARCHED, SIMULATED, Row
from .scenarios import Scenario

Point = tuple[float, ...]  # of the box

_SETTLING = 40.0 * 2 ** np.arange(6)  # s after the script's end, for which a run is tried in turn
_WATCHED = 10.0  # s at its end, over which the follower must have settled
_CREEP = 1e-3  # m/s, and the share of its gap that it may close in a second
_MOVING = 1.0  # m/s
_ROOM = 0.5  # m, that a car which cuts in must have ahead of it
_SAME_GAP = 6  # decimals of a metre
_CORNERS, _SEARCHED_CORNERS = 64, 8  # of the box: those that are always run, and those that get a worst leader


class Drive(NamedTuple):
    run: Trajectories
    gap: float
    shares: dict[str, float]  # of the comfort limits
    stays: bool  # at rest, though the vehicle ahead has moved off


@traces_once
def drive(law: Law, scenario: Scenario) -> Drive:
    is_sighting, start = _start(law, scenario)
    for duration in scenario._end + _SETTLING:
        run = simulate_platoon(law, 1, duration=duration, output_step=comfort.STEP, reverse=False, **start)
        last = run.time > duration - _WATCHED
        ahead = run.speed[rows_ahead(run)[1, -1], last]
        closing = (run.speed[1, last] - ahead).max()
        if _collides(run) or callable(scenario.leader) or closing < _CREEP * max(1, run.gap[1, -1]):
            speed = np.append(run.speed[1, : int(is_sighting)], run.speed[1])  # so that its first jerk counts
            shares = {name: float(own.max(initial=0)) for name, own in comfort.shares(speed).items()}
            stays = ahead.min() > _MOVING and run.speed[1, last].max() < _MOVING / 2
            gap = float(smallest_gaps(run)[0])
            return Drive(_behind_the_newcomer(run) if is_sighting else run, gap, shares, bool(stays))
    raise ValueError(
        f"After {duration:,.0f} s the follower still closes in, at {closing:.3g} m/s with {run.gap[1, -1]:.3g} m left."
    )


def _start(law: Law, scenario: Scenario) -> tuple[bool, dict[str, Any]]:
    """Whether the follower first sees a slower car at the start; and the run's arguments."""
    leader, gap, speed = read_leader(scenario.leader), scenario.gap, scenario.speed
    first = float(leader.speed(np.zeros(1))[0])
    start = {"leader": scenario.leader, "initial_gaps": gap, "initial_speeds": speed, "events": scenario.events}
    if gap is not None and speed is not None and speed > first and scenario._end == 0 and not scenario.events:
        # As a cut-in, the news takes as long as the follower's delays. Until then its road was open.
        sighting = CutIn(time=0, vehicle=1, gap=gap, speed=first)
        return True, start | {"leader": ([0], [speed]), "initial_gaps": gap + _ROOM, "events": [sighting]}
    if gap is None:
        steady = start["initial_gaps"] = gaps_at([law], first, closed=False)
        start["initial_states"] = settled_initials([law], steady, first) if speed is None else None
        cut_ins = [own for own in scenario.events if isinstance(own, CutIn) and own.vehicle == 1]
        if cut_ins and steady < cut_ins[0].gap + _ROOM:  # a close follower starts far enough back to be cut in on
            start["initial_gaps"] = cut_ins[0].gap + _ROOM
    return False, start


def _behind_the_newcomer(run: Trajectories) -> Trajectories:
    """With the car that cut in at the start as the leader."""

    def rows(name: str) -> Array:
        return getattr(run, name)[[2, 1]]  # type: ignore[no-any-return]

    changes: dict[str, Any] = {name: rows(name) for name in ("position", "speed", "gap")}
    changes["gap"][0] = np.nan
    changes |= {name: partial(rows, name) for name in ("acceleration", "command")}  # each takes a run, once asked for
    changes["states"] = lambda: {name: values[[2, 1]] for name, values in run.states.items()}
    collisions = tuple(own for own in run.collisions if own.vehicle == 1)
    return replace(run, **changes, names=run.names[:2], collisions=collisions, cut_ins=())._about(run._subject)


def _collides(run: Trajectories) -> bool:
    return any(own.vehicle == 1 for own in run.collisions)


def _law(fleet: Fleet, point: Point) -> Law:
    return fleet.family.design(fleet.own_values(np.array(point)))[0]  # type: ignore[no-any-return]


def _candidates(fleet: Fleet, suspects: Array, corners: int = _CORNERS) -> list[Point]:
    points = np.column_stack([fleet.nominal, suspects, search.corners(fleet.ends, corners)])
    return [*dict.fromkeys(map(tuple, points.T.tolist()))]


def _worst(fleet: Fleet, points: list[Point], badness: Callable[[Point], float]) -> Point:
    """Among these, and those that a flip of one side at a time leads to."""
    before, worst = None, max(points, key=badness)
    while worst != before:
        before = worst
        for side, ends in enumerate(fleet.ends.T.tolist()):
            worst = max([worst, *((*worst[:side], end, *worst[side + 1 :]) for end in ends)], key=badness)
    return worst


def _basis(fleet: Fleet) -> str:
    return SEARCHED if fleet.bounds else SIMULATED


def scenario_rows(fleet: Fleet, suspects: Array, scenario: Scenario) -> list[Row]:
    blanks = [Row.blank(scenario.name, CONTACT, 0, True, "m")]
    blanks += [Row.blank(f"{scenario.name}: comfort", COMFORT, 1, False)] * scenario.comfort
    points, known = _candidates(fleet, suspects), dict[Point, Drive]()

    def driven(point: Point) -> Drive:
        if point not in known:
            known[point] = drive(_law(fleet, point), scenario)
        return known[point]

    def judge() -> list[Row]:
        point = _worst(
            fleet, points, lambda own: 1e6 * (_collides(driven(own).run) or driven(own).stays) - driven(own).gap
        )
        own, values = driven(point), fleet.own_values(np.array(point))
        detail = "The follower doesn't move off." if own.stays else ""
        if _collides(own.run):
            detail = f"Contact at {next(x.time for x in own.run.collisions if x.vehicle == 1):.4g} s."
        rows = [
            blanks[0]._replace(
                value=own.gap, passed=not detail, worst=values, basis=_basis(fleet), detail=detail, evidence=own.run
            )
        ]
        if scenario.comfort:
            point = _worst(fleet, points, lambda own: max(driven(own).shares.values()))
            own, values = driven(point), fleet.own_values(np.array(point))
            name, share = max(own.shares.items(), key=lambda item: item[1])
            detail = f"That is the {name}, as a share of its limit."
            rows.append(
                blanks[1]._replace(
                    value=share, passed=share <= 1, worst=values, basis=_basis(fleet), detail=detail, evidence=own.run
                )
            )
        return rows

    with keeping_graphs():
        return Row.attempt(blanks, judge)


def leader_rows(fleet: Fleet, suspects: Array, limits: Limits, executor: Executor | None) -> list[Row]:
    """Each vehicle gets a search of its own. One leader may be harmless to the nominal one, and fatal to another."""
    blank = Row.blank("worst leader", LEADER, 0, True, "m")

    def judge() -> list[Row]:
        points = _candidates(fleet, suspects, _SEARCHED_CORNERS)
        tasks = [(fleet, point, limits) for point in points]
        known = {points[i]: found for i, found in run_tasks(_search, tasks, executor, "Worst leaders")}

        def badness(point: Point) -> float:
            if point not in known:
                known[point] = _search(fleet, point, limits)
            return 1e6 * known[point].collides - round(known[point].gap, _SAME_GAP)

        point = _worst(fleet, points, badness)
        found, values = known[point], fleet.own_values(np.array(point))
        detail = " ".join(line.strip() for line in str(found).splitlines()[1:])
        return [
            blank._replace(
                value=found.gap, passed=not found.collides, worst=values, basis=SEARCHED, detail=detail, evidence=found
            )
        ]

    return Row.attempt([blank], judge)


def _search(fleet: Fleet, point: Point, limits: Limits) -> WorstLeader:
    return worst_leader(_law(fleet, point), speed=limits.speed, accel=limits.accel, brake=limits.brake)
