"""The verdict on every vehicle in a box: shown by bounds, refuted by one vehicle, or left undecided."""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from ..._checks import Array
from ..._display import counted, progress
from ...wiring.bounds.boxes import Boxes, Budget
from ...wiring.bounds.formulas import Unbounded
from ...wiring.bounds.rest import modal_states
from ...wiring.graph.store import keeping_graphs
from ..many.judgement import INVALID, JUDGED
from ..string.verdict import StringVerdict
from . import search
from .fleet import Fleet, describe, of_ahead
from .proof import Proof, Shown
from .search import Found

BUDGET = 1.5e8  # boxes times the operations on each, which takes about half a minute
_SHORT = 0.03  # of that
_CHECKED = np.array([0.03, 0.3, 1.1])  # frequencies at which the formulas are held to the plain verdict, in rad/s
QUICK, FULL = 20_000, math.inf  # boxes for each piece, in a first try and in the last
_TRIED = 4  # of the worst points, that get the plain verdict
_UNJUDGED = "Some vehicles in it could not be judged."
_SMALL_SHARE = 0.02  # of the costs, under which a parameter isn't named


@contextmanager
def budget(size: float = 1.0) -> Iterator[Budget]:
    with progress(100.0, "Bounds, as a share of their budget", "%") as bar:
        # The shares may add up to a rounding over the total, of which tqdm warns.
        yield Budget(size * BUDGET, lambda work: bar.update(min(100 * work / (size * BUDGET), bar.total - bar.n)))


def whole(fleet: Fleet) -> Boxes:
    return Boxes(fleet.ends[0, :, None], fleet.ends[1, :, None], np.zeros(1, int))


class Hunt:
    """The search of one design's fleet for a vehicle that fails, and what it has found so far."""

    def __init__(self, fleet: Fleet):
        self.fleet, self.tried, self.why_unjudged = fleet, 0, ""
        self.unjudged: list[Array] = []  # an example
        first = np.column_stack(
            [fleet.nominal, search.spread(fleet.ends, most_corners=1024 if fleet.family.is_law else 128)]
        )
        self.found = Found.of(self.score, first)
        if np.isnan(self.found.scores[0]):
            fleet.verdict(fleet.nominal)  # which says why
            raise ValueError(f"No vehicle in the box could be judged. {self.why_unjudged}")

    def score(self, points: Array) -> Array:
        status, excess = self.fleet.scores(points)
        self.tried += len(status)
        if ((status := self.fleet.status(points, status)) != JUDGED).any() and not self.why_unjudged:
            first = int(np.argmax(status != JUDGED))
            self.unjudged, self.why_unjudged = (
                [points[:, first]],
                self.fleet.why_unjudged(points[:, first], status[first]),
            )
        return excess

    @property
    def fails(self) -> bool:
        return bool(self.found.scores[0] > 0)

    def climb(self, **options: Any) -> None:
        self.found = search.climb(self.score, self.found, self.fleet.ends, **options)

    def look_at(self, points: Array, reach: Array | float = 0.02, rounds: int = 8) -> None:
        """And round the worst of them, however it compares with the others so far."""
        if points.shape[1]:
            there = Found.of(self.score, points.clip(*self.fleet.ends[..., None]))
            self.found = search.climb(self.score, there, self.fleet.ends, reach, rounds).joined(self.found)

    def look_in(self, proof: Proof) -> None:
        """A narrow piece of a schedule lies between the first points."""
        probes = np.hstack(proof.probes)[len(proof.fleet.shared) :]
        if probes.size:
            there = Found.of(self.score, probes.clip(*self.fleet.ends[..., None]))
            self.found = there.joined(self.found)
            sizes = [(own.high - own.low)[len(proof.fleet.shared) : len(proof.fleet.names), 0] for own in proof.regions]
            if self.fails and there.scores[0] == self.found.scores[0]:
                self.climb(reach=np.min(sizes, 0) / np.maximum(np.ptp(self.fleet.ends, axis=0), 1e-300) / 2)

    def worst(self) -> tuple[Array, StringVerdict]:
        """By the plain verdict, which alone may refute."""
        verdicts = []
        for point, score in zip(self.found.points.T[:_TRIED], self.found.scores):
            try:
                verdicts.append((point, self.fleet.verdict(point)))
            except INVALID as error:
                self.why_unjudged = self.why_unjudged or str(error)
                continue
            if score <= 0 or not verdicts[-1][1]:
                break
        if not verdicts:
            raise ValueError(f"No vehicle in the box could be judged. {self.why_unjudged}")
        return next((pair for pair in verdicts if not pair[1]), verdicts[0])


def checked_proof(fleet: Fleet, boxes: Boxes, point: Array) -> Proof:
    """With its formulas held to the linear model at this point, which has a row for each of the fleet's names."""
    proof = Proof(fleet, boxes)
    omega = _CHECKED / max(1, getattr(fleet.family.source, "period", None) or 0, fleet.bounds.get("period", (0, 0))[1])
    proof.require_same_gain(point, omega, fleet.gains(point[:, None], omega)[0])
    return proof


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FleetVerdict(StringVerdict):
    """The plain verdict on the worst vehicle that was found, with what is known of all the others."""

    _fleet: Fleet
    _found: Found
    _point: Array
    _plain: StringVerdict
    _tried: int
    _bounded: int
    _doubt: str

    @property
    def decided(self) -> bool:
        return self.stable or not self._plain.stable

    @property
    def worst(self) -> dict[str, float]:
        return self._fleet.own_values(self._point)

    @property
    def worst_ahead(self) -> dict[str, float] | None:
        ahead = self._fleet.values_ahead(self._point)
        return {name: ahead[name] for name in self._fleet.per_vehicle} if self._fleet.hears_command else None

    @cached_property
    def _costs(self) -> dict[str, float]:
        """Each uncertain parameter's share of what would be gained by knowing one of them."""
        fleet, names = self._fleet, self._fleet.per_vehicle
        groups = [[i for i, own in enumerate(fleet.names) if own in (name, of_ahead(name))] for name in names]
        found = (
            search.costs(lambda x: fleet.scores(x).excess, self._found, fleet.ends.mean(0), groups)
            if len(names) > 1
            else np.zeros(0)
        )
        shares = Counter(dict(zip(names, (found / found.sum()).tolist()))) if found.any() else Counter()
        return {name: share for name, share in shares.most_common() if share >= _SMALL_SHARE}

    def __getstate__(self) -> dict[str, Any]:
        """A user's function may not pickle."""
        family = self._fleet.family
        kept = (
            self._fleet
            if family.is_law
            else dataclasses.replace(self._fleet, family=dataclasses.replace(family, source=None))
        )
        vars(kept).update(of_plant=self._fleet.of_plant, hears_command=self._fleet.hears_command)
        return vars(self) | {"_costs": self._costs, "_fleet": kept}

    def __str__(self) -> str:
        fleet = self._fleet
        where = describe(self.worst)
        if (ahead := self.worst_ahead) is not None:
            where += f", behind {describe({name: ahead[name] for name in fleet.of_plant})}"
        if self.stable:
            lines = [
                f"String stable {fleet.scope}: shown by bounds on {self._bounded:,} parts of it.",
                f"The nearest to the limit that was found has {where}.",
            ]
        elif self.decided:
            head, *rest = self._plain._finding().replace(" from head to tail", "").splitlines()
            lines = [
                head,
                f"The worst that was found has {where}.",
                *(line.strip() for line in rest[: not self._plain.plant_stable]),
                *[self._doubt] * self._doubt.startswith(_UNJUDGED),
            ]
        else:
            lines = [
                f"Undecided: neither shown to be string stable {fleet.scope}, nor refuted.",
                self._doubt,
                f"A search of {counted(self._tried, 'design')} found none that fails.",
                f"The nearest to the limit has {where}.",
            ]
        if self._costs:
            shares = ", ".join(f"{name} ({share:.0%})" for name, share in self._costs.items())
            lines.append(f"What costs most, and is best measured better: {shares}.")
        return "\n  ".join([*lines, *(note for note in self._notes if "leader=" not in note)])

    def plot(self, ax: Any = None, *, label: str | None = None) -> ct.ControlPlot:
        """Draw the nominal gain, the worst, and the band that the search found the box to fill."""
        from ...plots.stability import fleet_plot

        fleet, nominal = self._fleet, None
        if fleet.family.source is None:
            raise ValueError(
                "This verdict was stored without the function that builds its law. Judge it again to plot it."
            )
        with suppress(*INVALID):
            nominal = fleet.verdict(fleet.nominal)
        omega = self._plain._curve()[0]
        points = np.column_stack([self._point, self._found.points[:, :: -(-len(self._found.scores) // 600)]])
        gains = fleet.gains(points, omega)
        return fleet_plot(self, nominal, omega, np.fmin.reduce(gains), np.fmax.reduce(gains), ax, label)


def judge_fleet(fleet: Fleet, size: float = 1.0) -> FleetVerdict:
    """The fleet has no `shared` names. The bounds may take this share of the usual budget."""
    with keeping_graphs() if fleet.family.is_law else nullcontext():
        hunt, shown, doubt = Hunt(fleet), None, ""
        try:
            proof = checked_proof(fleet, whole(fleet), hunt.found.points[:, 0])
            hunt.look_in(proof)
            shown = _prove(proof, hunt, size)
        except Unbounded as reason:
            doubt = f"It could only be searched, since {reason}."
        is_shown = shown is not None and shown.holds[0]
        # Beside vehicles that can't be judged, a climb only ends on their edge.
        if hunt.fails or not hunt.why_unjudged:
            hunt.climb(**{"rounds": 1, "starts": 1} if is_shown else {})
        point, plain = hunt.worst()
    if hunt.why_unjudged:
        doubt = f"{_UNJUDGED} For example: {hunt.why_unjudged}"
    elif shown is not None and not is_shown:
        doubt = (
            f"Bounds on {shown.bounded:,} parts of it covered {min(shown.share, 0.9999):.2%}, but couldn't show "
            f"{shown.why_not}. It may be too near its limit: allow a little more room, or narrow the box."
            + _about_modes(fleet.family.source)
        )
    elif shown is None and not doubt:
        doubt = "It is on its limit, or too near its limit to tell. Allow a little more room, or narrow the box."
    is_stable = bool(is_shown and plain.stable and not doubt)
    fields = {field.name: getattr(plain, field.name) for field in dataclasses.fields(plain)}
    fields |= {
        "stable": is_stable,
        "marginal": False,
        "non_oscillatory": False,
        "_subject": fleet.subject(plain._subject),
    }
    may_settle = plain.plant_stable and not (plain.stable or hunt.why_unjudged)
    fields["plant_stable"] = is_stable or (may_settle and settling(fleet, point)[0])
    count = shown.bounded if shown else 0
    return FleetVerdict(
        **fields,
        _fleet=fleet,
        _found=hunt.found,
        _point=point,
        _plain=plain,
        _tried=hunt.tried,
        _bounded=count,
        _doubt=doubt,
    )


def _about_modes(law: Any) -> str:
    """The search sees only the modes that the states' initials lead to."""
    if not (states := modal_states(law)):
        return ""
    return f" Or {' or '.join(states)} may be left in a mode that isn't stable: try each as the state's initial=."


def _prove(proof: Proof, hunt: Hunt, size: float) -> Shown | None:
    """None where the search has already found a vehicle that fails. A quick try shows it where else to look."""
    shown = None
    with budget(size) as left:
        for effort in (QUICK, FULL):
            if hunt.fails or hunt.why_unjudged:
                break
            if (shown := proof.run(whole(hunt.fleet), left, effort)).holds[0]:
                break
            hunt.look_at(shown.suspects)
            if effort is QUICK:
                hunt.climb()
            if shown.bounded < QUICK:  # it wasn't for want of effort
                break
    return shown


def settling(fleet: Fleet, point: Array) -> tuple[bool, Array | None]:
    """Whether a short try shows that every follower settles; and points that a search should look at."""
    try:
        with keeping_graphs() if fleet.family.is_law else nullcontext(), budget(_SHORT) as left:
            proof = checked_proof(fleet, whole(fleet), point)
            shown = proof.run(whole(fleet), left, QUICK, wants_gain=False)
    except Unbounded:
        return False, None
    return bool(shown.holds[0]), np.hstack([*proof.probes, shown.suspects]).clip(*fleet.ends[..., None])
