"""A fleet: a law, a box of its parameters and operating points, and how each vehicle in it fares behind another."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ... import _checks
from ..._checks import Array
from ..._display import progress
from ..._subject import Subject
from ...laws import names
from ...laws.base import Law
from ...linear import quasi
from ...wiring.drivetrains import nonlinear_drivetrain
from ...wiring.forms import linearisation
from ...wiring.forms.transfer import Transfer
from ...wiring.graph import construction
from ...wiring.signals import steady_value
from ...wiring.signature import equation_of
from ...wiring.uniform import load
from ..many import batches
from ..many.batch_sweep import largest_root
from ..many.family import POINT_UNITS, Family, read_bounds
from ..many.judgement import INVALID, JUDGED, REFUSED, REJECTED, Judgement, Request
from ..string.verdict import StringVerdict, plain_verdict

MAX_UNCERTAIN = 10
_AHEAD = "(ahead) "
_GRID = np.geomspace(1e-4, 1e3, 141)  # rad/s
_ZOOMS, _CLOSER = 6, np.linspace(-1, 1, 9)  # in the steps round the worst frequency so far
_NUDGE = 1e-6  # of each side: a vehicle that is refused at a kink is tried again so far from it
_GROWS = 1e-9  # a gain that is over 1 by this much is no rounding


def of_ahead(name: str) -> str:
    return _AHEAD + name


def is_range(point: Any) -> bool:
    return isinstance(point, tuple) and len(point) == 2


def has_box(uncertain: Any, mixed: Any, gap: Any, speed: Any) -> bool:
    _checks.flag("mixed", mixed)
    return (
        not (uncertain is None or (isinstance(uncertain, Mapping) and not uncertain))
        or is_range(gap)
        or is_range(speed)
    )


class Scores(NamedTuple):
    """For each vehicle. Above zero, `excess` is the peak gain less 1. Below zero, it says how near the limit is."""

    status: Array
    excess: Array  # infinite where it doesn't settle, and NaN where it wasn't judged


@dataclass(frozen=True, eq=False)
class Fleet:
    """Its points have a row for each of `names`: those that all vehicles share, the uncertain, and those ahead."""

    family: Family
    shared: tuple[str, ...]  # a design's own parameters, which have no bounds here
    bounds: dict[str, tuple[float, float]]
    mixed: bool
    typical: dict[str, float]  # values of all the family's names

    @classmethod
    def read(
        cls,
        source: Any,
        uncertain: Any,
        mixed: Any,
        gap: Any,
        speed: Any,
        shared: Any = (),
        others: Any = (),
        is_line: bool = True,
        is_linear: bool = True,
    ) -> "Fleet":
        """`shared` has a typical value for each such name, and `others` the arguments that don't go with a box.

        Unless it `is_line`, each vehicle is taken by itself. Unless it `is_linear`, the law is only to be run.
        """
        if wrong := [name for name, given in dict(others).items() if given is not None]:
            raise ValueError(
                f"{wrong[0]}= doesn't go with uncertain= or a range of operating points, which are about an endless "
                "line of one law. Leave one of them out, and try the worst vehicle, from the verdict's .worst."
            )
        if isinstance(source, list | tuple):
            raise TypeError(
                "A box is for one law, whose values it varies, but a list is given. Pass each law by itself."
            )
        if not isinstance(uncertain, Mapping | None):
            raise TypeError(f"uncertain={uncertain!r:.60} is no box. Pass a dict of name: (low, high).")
        given = {"gap": gap, "speed": speed}
        bounds = dict(uncertain or {})
        if len(bounds.keys() - POINT_UNITS.keys()) > MAX_UNCERTAIN:
            raise ValueError(
                f"{len(bounds)} uncertain parameters are over the limit of {MAX_UNCERTAIN}. Fix the least important."
            )
        for name in [*shared, *(name for name, x in given.items() if x is not None)]:
            if name in bounds or (name in shared and is_range(given.get(name))):
                raise ValueError(f"{name} is uncertain, and is given or varied too. Pass it only once.")
        bounds |= {name: x for name, x in given.items() if is_range(x)}
        bounds = {name: _read_interval(name, pair) for name, pair in bounds.items()}
        if is_linear:
            family = Family.read(source, [*shared, *bounds], *(None if is_range(x) else x for x in given.values()))
        elif flow := POINT_UNITS.keys() & bounds.keys() - names.numbers(source).keys():
            raise ValueError(f"{flow.pop()} is no number of the law, and a run has its own. Leave it out of uncertain.")
        else:
            (family := Family(source, tuple(bounds), {})).check_names()
        typical = {name: own if (own := family.present(name)) is not None else x for name, x in dict(shared).items()}
        typical |= {name: sum(ends) / 2 for name, ends in bounds.items()}
        fleet = cls(family, tuple(shared), bounds, mixed and is_line, typical)
        fleet._check()
        return fleet

    def _check(self) -> None:
        for name, ends in self.bounds.items():
            for value in ends:
                try:
                    point = self.family.design(self.typical | {name: value})[1]
                    _checks.number(name, min(point.values(), default=0), at_least=0)
                except INVALID as error:
                    raise ValueError(
                        f"The box has {name}={value:g}, which is rejected. {error} Narrow its interval."
                    ) from None
        laws = [own for own in [self.typical_design] if isinstance(own, Law)]
        for law in laws if self.family.is_law else ():
            if whole := set(equation_of(law).fields("ahead")) & {*self.family.names}:
                raise ValueError(
                    f"{whole.pop()} counts vehicles, so it has no interval. Judge each of its values by itself."
                )
        far = [tap for law in laws for tap in linearisation.all_taps(law) if tap.is_far]
        if far and self.mixed and self.per_vehicle:
            raise ValueError(
                f"The law reads {far[0]}, so its gain depends on more than the vehicle in front, and no verdict on "
                "pairs covers every order. Pass mixed=False, for a line whose vehicles all have the same values."
            )
        if self.mixed and "period" in self.per_vehicle:
            raise ValueError(
                "Vehicles with unlike periods have no one linear model. Pass mixed=False, or fix the period."
            )

    @property
    def typical_design(self) -> Any:
        return self.family.design(self.typical)[0]

    @property
    def per_vehicle(self) -> list[str]:
        return [name for name in self.bounds if name not in self.family.flow_names]

    @cached_property
    def of_plant(self) -> tuple[str, ...]:
        """The names whose values in the vehicle ahead count too: through its command, or between the samples."""
        law = self.typical_design if self.mixed and self.per_vehicle else None
        if not isinstance(law, Law) or not (
            law.period or any(tap.is_heard_command for tap in linearisation.all_taps(law))
        ):
            return ()
        if not self.family.is_law or not construction.has_our_checks(law):
            return tuple(self.per_vehicle)
        targets = names.numbers(law)
        return tuple(
            name for name in self.per_vehicle if name in ("lag", "delay") or targets[name].part == "drivetrain"
        )

    @cached_property
    def hears_command(self) -> bool:
        return bool(self.of_plant) and any(tap.is_heard_command for tap in linearisation.all_taps(self.typical_design))

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.family.names, *map(of_ahead, self.of_plant))

    @cached_property
    def ends(self) -> Array:
        """As ``[end, name]``, for all but the `shared` names."""
        return np.array([self.bounds[name] for name in (*self.bounds, *self.of_plant)], float).reshape(-1, 2).T

    @cached_property
    def nominal(self) -> Array:
        """The law's own values where those are in the box, and else the nearest that are. A flow is in the middle."""
        values = [self.family.present(name) for name in (*self.bounds, *self.of_plant)]
        return np.clip([own.mean() if x is None else x for x, own in zip(values, self.ends.T)], *self.ends)

    @property
    def scope(self) -> str:
        if not self.per_vehicle:
            return "all over the range"
        return f"for every vehicle in the box, {'in any order' if self.mixed else 'each among its like'}"

    def subject(self, of_one: Subject) -> Subject:
        """For a caption, from that of one of its vehicles."""
        for name in self.bounds:
            of_one = of_one.without(name.rpartition(".")[2])
        spans = ", ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in self.bounds.items())
        return of_one._replace(point=f"{'' if self.family.flow_names else of_one.point} with {spans}".strip())

    def fixed(self, design: Mapping[str, float]) -> "Fleet":
        """For these values of the shared names."""
        typical = {name: self.typical[name] for name in self.bounds}
        return Fleet(_fixed(self.family, design), (), self.bounds, self.mixed, typical)

    def alone(self) -> "Fleet":
        return dataclasses.replace(self, mixed=False)

    def behind_its_like(self, vehicle: Array) -> Array:
        """With the rows of the vehicle ahead."""
        return np.append(vehicle, [vehicle[list(self.bounds).index(name)] for name in self.of_plant])

    def at(self, vehicle: Array) -> Family:
        """The designs, for one point of the box."""
        own = dict(zip(self.bounds, vehicle.tolist()))
        ahead = own | dict(zip(self.of_plant, vehicle[len(own) :].tolist()))
        family = _fixed(self.family, own)
        if own == ahead or not self.hears_command:
            return family
        return _Pair(family.source, family.names, family.point, leader=_fixed(self.family, ahead))

    def own_values(self, point: Array) -> dict[str, float]:
        return dict(zip(self.family.names, point.tolist()))

    def values_ahead(self, point: Array) -> dict[str, float]:
        return self.own_values(point) | dict(zip(self.of_plant, point[len(self.family.names) :].tolist()))

    def _ahead(self, points: Array) -> Array:
        rows = {name: i for i, name in enumerate(self.names)}
        return points[[rows.get(of_ahead(name), rows[name]) for name in self.family.names]]

    def steady_inputs(self, point: Array) -> dict[str, Any]:
        """Those of the law, its drivetrain and the drivetrain ahead. There are none where it has no flow."""
        with suppress(*INVALID):
            law, flow = self.family.design(self.own_values(point))
            found: dict[str, Any] = {"law": linearisation.operating_point(law, flow.get("gap"), flow.get("speed"))}
            gap, speed = found["law"][:2]
            for whose, own in (("drivetrain", law), ("ahead", self.family.design(self.values_ahead(point))[0])):
                if drivetrain := nonlinear_drivetrain(own):
                    signals = [steady_value(tap, gap, speed, {}) for tap in equation_of(drivetrain).taps(drivetrain)]
                    found[whose] = load.resting_point(drivetrain, signals, {})
            return found
        return {}

    def verdict(self, point: Array) -> StringVerdict:
        """The plain one. Where the vehicle ahead counts, it is for the pair."""
        count = len(self.shared)
        return self.at(point[count:]).line_verdict(dict(zip(self.shared, point[:count].tolist())))

    def status(self, points: Array, found: Array | None = None) -> Array:
        """A vehicle that is refused only at a kink counts as judged, since those on either side stand for it."""
        status = (
            self.family.judge(points[: len(self.family.names)], Request(), False).status if found is None else found
        )
        if (refused := np.flatnonzero(status == REFUSED)).size:
            (low, high), nudged = self.ends[..., None], points[:, refused]
            aim = low + (high - low) * np.random.default_rng(0).random((len(low), refused.size))
            nudged[len(self.shared) :] += _NUDGE * (aim - nudged[len(self.shared) :])
            status[refused] = self.family.judge(nudged[: len(self.family.names)], Request(), False).status
        return status

    def judge(self, points: Array, request: Request, exact: bool = True) -> Judgement:
        """As `Family.judge`. A pair's gain comes from a grid of frequencies, so it can refute, but can't show."""
        found = self.family.judge(points[: len(self.family.names)], request, exact)
        if (
            self.hears_command
            and (
                pairs := np.flatnonzero(
                    found.plant_stable & (self._ahead(points) != points[: len(self.family.names)]).any(0)
                )
            ).size
        ):
            excess = self._excess(points[:, pairs])
            found.string_stable[pairs] = excess <= _GROWS
            found.peak[pairs] = 1 + np.nan_to_num(excess).clip(0)
        return found

    def scores(self, points: Array) -> Scores:
        found = self.family.judge(points[: len(self.family.names)], Request(), exact=False)
        excess, settles = np.where(found.valid, np.inf, np.nan), found.plant_stable
        # A quick verdict says no wherever it isn't sure, as for a short window. One exact one shows if that happens.
        grows = np.flatnonzero(found.valid & ~settles)
        if grows.size and self._settles(points[:, grows[:1]])[0]:
            settles[grows] = self._settles(points[:, grows])
        if settles.any():
            excess[settles] = self._excess(points[:, settles])
        return Scores(found.status, excess)

    def _settles(self, points: Array) -> Array:
        return self.family.judge(points[: len(self.family.names)], Request(), exact=True).plant_stable

    def _excess(self, points: Array) -> Array:
        """Of those that settle. Below zero, it is (|G|² − 1)·(1 + 1/ω²), which keeps its size at low frequency."""
        found = np.full(points.shape[1], np.nan)
        for index, gain, grid in self._gains(points):
            omega, best = np.broadcast_to(grid, (len(index), len(grid))), np.arange(len(index))
            step, grows = np.log(grid[1] / grid[0]), False
            for zoom in range(_ZOOMS):
                size = gain(omega if zoom else grid)
                grows = grows | (size.max(1, keepdims=True) > 1 + _GROWS)
                level = np.where(grows, size - 1, np.minimum((size**2 - 1) * (1 + omega**-2), _GROWS))
                found[index] = level.max(1)
                omega = (omega[best, level.argmax(1), None] * np.exp(step / 4**zoom * _CLOSER)).clip(grid[0], grid[-1])
        return found

    def gains(self, points: Array, omega: Array) -> Array:
        """|G| as ``[point, frequency]``. It is NaN where there is no model."""
        found = np.full((points.shape[1], len(omega)), np.nan)
        for index, gain, _ in self._gains(points):
            found[index] = gain(omega)
        return found

    def _gains(self, points: Array) -> Iterator[tuple[Array, Any, Array]]:
        """Some vehicles; what gives their gains at any frequencies, the same for all or a row each; and a grid."""
        is_done = np.zeros(points.shape[1], bool)
        for index, own, ahead in self._pairs(points):
            is_done[index] = True
            yield index, partial(_gain, own, ahead, len(index)), _grid(own.period)
        for i in np.flatnonzero(~is_done):  # such as a linear system that a function returns
            with suppress(*INVALID):
                sweep = self.verdict(points[:, i])._sweep
                yield (
                    np.array([i]),
                    lambda omega, sweep=sweep: np.exp(sweep.evaluate(omega.ravel())[0] / 2)[None],
                    _grid(math.pi / sweep.highest),
                )

    def _pairs(self, points: Array) -> Iterator[tuple[Array, Transfer, Transfer | None]]:
        """Batches of vehicles, each with a batch of those ahead of them if that counts."""
        for index, own in self._transfers(points[: len(self.family.names)]):
            if not self.hears_command:
                yield index, own, None
                continue
            for some, ahead in self._transfers(self._ahead(points[:, index])):
                if len(some) == len(index):
                    yield index, own, ahead
                else:
                    yield from ((index[some][inner], *pair) for inner, *pair in self._pairs(points[:, index[some]]))  # type: ignore[misc]

    def _transfers(self, columns: Array) -> list[tuple[Array, Any]]:
        found = batches.models(self.family, columns)
        transfers = [(batch.designs, Transfer(batch.vehicle)) for batch in found.batches]
        with progress(len(found.singles), "Linear models", "design") as bar:
            for i in found.singles:
                with suppress(*INVALID):
                    law, flow = self.family.design(dict(zip(self.family.names, columns[:, i])))
                    if isinstance(law, Law) and type(law).linearize is Law.linearize:
                        transfers.append((np.array([i]), Transfer(law._linearised(flow.get("gap"), flow.get("speed")))))
                bar.update()
        return transfers

    def why_unjudged(self, point: Array, status: int) -> str:
        reason = self.family.why_unjudged(self.own_values(point), Request())
        if status == REJECTED:
            raise ValueError(f"The box holds values that are rejected. {reason} Narrow its intervals.")
        return reason if status != JUDGED else ""


def _read_interval(name: str, pair: Any) -> tuple[float, float]:
    """It may be one value, twice."""
    if np.ndim(pair) == 1 and len(pair) == 2 and pair[0] == pair[1]:
        return (_checks.number(name, pair[0]),) * 2
    return read_bounds(name, pair)


def describe(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name}={value:.6g}" for name, value in values.items()) or "the law's own values"


def _fixed(family: Family, values: Mapping[str, float]) -> Family:
    """With the rest of its names."""
    point = family.point | {name: values[name] for name in family.flow_names & values.keys()}
    own = {name: x for name, x in values.items() if name not in family.flow_names}
    source = family.source.replace(**own) if family.is_law else partial(family.source, **own)
    return Family(source, tuple(name for name in family.names if name not in values), point)


@dataclass(frozen=True, kw_only=True)
class _Pair(Family):
    leader: Family

    def line_verdict(self, values: Mapping[str, float]) -> StringVerdict:
        law, flow = self.design(values)
        return plain_verdict([law], **flow, leader=self.leader.design(values)[0])


def _grid(period: Any) -> Array:
    return np.geomspace(_GRID[0], math.pi / np.min(period), len(_GRID)) if np.any(period) else _GRID


def _gain(own: Transfer, ahead: Transfer | None, count: int, omega: Array) -> Array:
    """Behind its like; or else between the sinusoids in its speed and in that of the vehicle ahead."""
    s = 1j * omega
    x = quasi.variable(s, own.period)
    if ahead is None:
        found = largest_root([part(x, s) for part in (own.den, *own.recursion)])
    else:
        ours, theirs = (
            side.signal("command")(x, s) * num(s, s) / den(s, s)
            for side in (own.motion, ahead.motion)
            for den, num in [side.drive.fraction()]
        )
        found = abs(own.link(ahead, 1)(x, s) * ours / (own.den(x, s) * theirs))
    return np.broadcast_to(found, (count, omega.shape[-1]))
