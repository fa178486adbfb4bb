"""From a law and an operating point to its linear description."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ... import _checks
from ..._checks import Array
from ...linear import sampling
from ...linear.blocks import AlgebraicLoop
from ...linear.realisation import Realisation
from .. import evaluation, switching
from ..drivetrains import NonlinearSystem, nonlinear_drivetrain
from ..evaluation import Point
from ..graph import store
from ..graph.store import traces_once
from ..signals import FOR_RUNS, MAX_REACH, USUAL, Tap
from ..signature import equation_of
from ..stages import control, sensors
from ..stages.base import Reader
from ..stages.chain import Chain, Staged
from ..stages.drive import Drive
from ..stages.drivetrain import DrivetrainStage
from ..uniform import flow, load, state_roles
from ..uniform.equilibrium import steady_point
from ..uniform.states import counters
from . import radio

_GAPS, _SPEEDS = np.array([[1.3], [7.0], [23.0], [90.0]]), np.array([0.7, 6.0, 19.0, 33.0])


@dataclass(frozen=True, eq=False)
class LinearVehicle:
    """command = law(signals) + controller(signals), and acceleration = drive(command).

    Where a `packet` may be lost, or a sensor has its own period, the law is its mean. If there is such a sensor or a
    window, `declared` is the law with its signals as they were declared. With a period, `law` then reads plain ones.
    """

    law: Reader
    controller: Reader
    drive: Drive
    packet: radio.Packet | None = None
    declared: Reader | None = None

    @cached_property
    def taps(self) -> tuple[Tap, ...]:
        """The signals that make a difference."""
        used = [(reader.taps, _used_inputs(reader.system)) for reader in (self.law, self.controller)]
        return tuple(tap for taps, matters in used for tap, own in zip(taps, matters) if own)

    @property
    def conserved(self) -> int:
        """How many of its equation's roots at zero are factors that cancel."""
        return self.drive.conserved + self.controller.system.conserved + self.in_windows

    @cached_property
    def in_windows(self) -> int:
        """Those of them that the law's windows bring."""
        return sensors.integrators(self.law.taps) if self.declared else 0

    @property
    def has_windows(self) -> bool:
        return any(np.any(tap.window) for tap in (self.declared.taps if self.declared else ()))

    @property
    def predicts(self) -> bool:
        """Whether it reads a window of its own commands."""
        taps = self.declared.taps if self.declared else ()
        return any(tap.source == Tap("command") and np.any(tap.window) for tap in taps)

    @property
    def slow_taps(self) -> list[Tap]:
        """The signals whose age changes from one of the law's samples to the next."""
        period, taps = self.drive.period, self.declared.taps if self.declared else ()
        return [tap for tap in taps if tap.period and (not period or sensors.clocks_of(tap, period).sensor > 1)]

    @property
    def hears_command(self) -> bool:
        return any(tap.is_heard_command for tap in self.taps)

    @property
    def sees_between_samples(self) -> bool:
        """Whether it samples more of other vehicles' motion than their speeds at the sampling instants."""
        others = (tap for tap in self.taps if tap.is_length or (tap.ahead and tap.what != "command"))
        return self.drive.sampled and any(
            tap.what != "speed" or sampling.split_delay(tap.delay, self.drive.period)[1].any() for tap in others
        )

    @property
    def looks_behind(self) -> bool:
        return any(tap.ahead < 0 for tap in self.taps)

    @property
    def loses_feedback(self) -> bool:
        """Whether a signal that may be lost depends on this vehicle's own motion."""
        lossy = (self.law.taps[i] for i in (self.packet.inputs if self.packet else ()))
        return any(tap.ahead <= 0 or tap.what == "distance" for tap in lossy)

    @property
    def far_taps(self) -> list[Tap]:
        """The signals that the leader's motion alone doesn't give."""
        return [tap for tap in self.taps if tap.is_far]

    def without_unread(self) -> "LinearVehicle":
        """Without the controller's inputs that make no difference, each of which costs a pass over many designs."""
        taps, system = self.controller
        read = np.flatnonzero(_used_inputs(system))
        if not 0 < len(read) < len(taps):  # with no input at all, its poles would be lost
            return self
        return replace(self, controller=Reader(tuple(taps[i] for i in read), system.select([0], read)))

    def placed(self, place: int, size: int) -> "LinearVehicle":
        """As follower `place`, counted from 1, in a platoon of `size`."""
        law, controller = (
            reader._replace(taps=tuple(tap.in_platoon(place, size) for tap in reader.taps))
            for reader in (self.law, self.controller)
        )
        same = law.taps == self.law.taps and controller.taps == self.controller.taps
        return self if same else replace(self, law=law, controller=controller)

    def among_its_like(self) -> "LinearVehicle":
        """So far down a platoon that the head is the next beyond all others that it reads."""
        place = 1 + int(max(tap.ahead for tap in self.law.taps + self.controller.taps if np.isfinite(tap.ahead)))
        return self.placed(place, place + MAX_REACH)


def all_taps(law: Staged) -> tuple[Tap, ...]:
    """Every signal that a law and its controller read."""
    return (*equation_of(law).taps(law), *control.taps_of(law.control))


def _used_inputs(system: Realisation) -> Array:
    by_state, by_output = (part.any(tuple(range(part.ndim - 1))) for part in (system.b, system.d))
    return np.asarray(by_state | by_output)[: system.ninputs]


def from_gains(law: Staged, gains: Array, drivetrain_gains: Array | None = None) -> LinearVehicle:
    """The law's stages round the given gains. Its fields, and its parts', may be arrays."""
    chain = Chain.of(law)
    (reader, read), declared = chain.law.with_gains(gains, chain.period), None
    share, in_packet = chain.law.equation.delivery(law), chain.law.equation.in_packet
    if any(tap.is_spread for tap in reader.taps):
        declared = reader
    if declared and np.any(chain.period):
        reader, origins = sensors.on_average(declared, chain.period, [share if in_packet[i] else 1.0 for i in read])
        read = [read[i] for i in origins]
    elif own_loop := [tap for tap in reader.taps if tap.period and tap.is_own]:
        raise sensors.NoModel(
            f"The sensor of {own_loop[0]} has a period of {own_loop[0].period:g} s, and is in the vehicle's own loop, "
            "but the law has no period. So no model shows whether that loop is stable. Give the law a period too."
        )
    lossy = tuple(place for place, i in enumerate(read) if in_packet[i])
    packet = radio.Packet(lossy, share) if lossy and np.any(share < 1) else None
    if packet and not declared:
        reader = reader._replace(system=radio.on_average(reader.system, packet, chain.period))
    added = chain.control.linear() if chain.control else None
    controller = Reader(added.taps, added.system) if added else control.NO_CONTROLLER
    return LinearVehicle(reader, controller, Drive.of(chain, drivetrain_gains), packet, declared)


def drivetrain_gains(law: Staged, gap: Any, speed: Any) -> Array | None:
    """Those of a nonlinear drivetrain in this uniform flow. It raises where that has no linear model."""
    if (drivetrain := nonlinear_drivetrain(law)) is None:
        return None
    _refuse_for_runs(drivetrain)
    name, gains = type(drivetrain).__name__, load.steady_gains(drivetrain, gap, speed, {})
    if speed is None and np.isnan(gains).any():
        raise ValueError(f"{name} is not linear, so it needs an operating point. Pass gap= or speed=.")
    if np.isnan(gains).any():
        raise ValueError(
            load.why_not_held(law, gap, speed)
            or f"{name} has no linearisation at speed={speed:g}: it has a kink or a jump where it holds that speed, as "
            "between an engine and brakes when no force is needed. Pick another operating point, or simulate it."
        )
    for tap, matters in DrivetrainStage(drivetrain).foreign_gains(gains).items():
        if matters:
            raise ValueError(
                f"{name} depends on {tap}, but a linear plant here has only its command, its speed and its "
                "acceleration. For a verdict, put that signal's steady value in its place. Runs take it as it is."
            )
    return gains


def refuse_for_runs(law: Staged) -> None:
    """Raise if the law or its drivetrain reads the time or the position."""
    for owner in filter(None, (law, nonlinear_drivetrain(law))):
        _refuse_for_runs(owner)


def _refuse_for_runs(owner: Any) -> None:
    if what := read_for_runs(owner):
        raise ValueError(
            f"{type(owner).__name__} depends on the {what}, so it has no uniform flow for a verdict to be about. Give "
            "it one number in place of a profile, such as of grade, and judge each stretch; or simulate it."
        )


def read_for_runs(owner: Any) -> str:
    """The "time" or the "position" if its equation reads one, or else nothing."""
    signals = equation_of(owner).signals.values()
    if not (found := {i: own.what for i, own in enumerate(signals, len(USUAL)) if own.what in FOR_RUNS}):
        return ""
    if isinstance(owner, NonlinearSystem) and store.graph_of(owner) is None:
        return ""  # each takes the time, and only a graph could tell that one uses it. python-control takes it as 0.
    return next((found[i] for i in sorted(found.keys() & store.all_read(owner))), "")


@traces_once
def holds_any_flow(law: Staged) -> bool:
    """Whether the law is at rest at any gap and any speed, as one that only matches speeds is."""
    rounding = 1e-12 if equation_of(law).states else 0.0  # the states' steady values are solved for
    left = evaluation.outputs(law, steady_point(law, _GAPS, _SPEEDS))
    left[0] -= load.steady_command(law, _GAPS, _SPEEDS, {})
    left[1:][counters(law)] = 0
    return bool((abs(left).max((1, 2)) <= rounding * np.array([1, *evaluation.state_units(law, {})])).all())


@traces_once
def require_whole_point(law: Staged, given: set[str]) -> None:
    """Where gap and speed don't fix each other, a verdict must not rest on a guess at the missing one."""
    if len(given) == 1 and holds_any_flow(law):
        missing, axis = ("speed", -1) if "gap" in given else ("gap", -2)
        gains = evaluation.gains(law, steady_point(law, _GAPS, _SPEEDS))
        if (np.ptp(gains, axis=axis) > 1e-8 * abs(gains).max(axis)).any():
            raise ValueError(
                f"{type(law).__name__} is at rest at any gap and speed, and its linear model depends on the "
                f"{missing}. Pass {missing}= too."
            )


def operating_point(law: Staged, gap: float | None, speed: float | None) -> Point | None:
    """Every input of the law's equation in the uniform flow, among like vehicles; None where no flow is given."""
    return operating_points([law], gap, speed, closed=True, endless=True)[0]


@traces_once
def operating_points(
    laws: Sequence[Staged], gap: float | None, speed: float | None, closed: bool, endless: bool = False
) -> list[Point | None]:
    """The same for each vehicle of a line or a ring, whose mean gap is `gap`."""
    given = {name for name, value in (("gap", gap), ("speed", speed)) if value is not None}
    for law in flow.distinct(laws):
        switching.refuse_linear_model(law)
        refuse_for_runs(law)
        require_whole_point(law, given)
    if not given:
        return [None] * len(laws)
    if endless or len(given) == 2:
        flows = {id(law): law.equilibrium(gap=gap, speed=speed) for law in flow.distinct(laws)}
        gaps, speed = np.array([flows[id(law)].gap for law in laws]), flows[id(laws[0])].speed
    elif speed is None:
        gaps, speed = flow.flow_over(laws, len(laws) * _checks.number("gap", gap, at_least=0), closed)
    else:
        gaps = flow.gaps_at(laws, speed, closed)
    coupled = () if endless else flow.coupled_among(laws)
    found: dict[Any, Point] = {}
    points: list[Point | None] = []
    for i, law in enumerate(laws):
        others = flow.others_of(laws, i, gaps, speed, closed) if id(law) in coupled else {}
        key = id(law), round(gaps[i], 9), *(round(x, 9) for x in others.values())
        if key not in found:
            found[key] = steady_point(law, float(gaps[i]), speed, others=others)
        points.append(found[key])
    return points


def gains_at(law: Staged, point: Point | None) -> Array:
    name = type(law).__name__
    gains = evaluation.constant_gains(law) if point is None else evaluation.gains(law, point)
    if not np.isnan(gains).any():
        if point is not None and state_roles.is_critical(law, gains, point, {}):
            raise ValueError(
                f"{name} has a state that neither grows nor decays, and that reaches the command only beyond first "
                "order, so no linear model can judge it. Give that state a leak, or simulate the law."
            )
        return gains
    if point is None:
        raise ValueError(f"{name} is not linear, so it needs an operating point. Pass gap= or speed=.")
    kinked = ("gap", "speed", "lead speed", *equation_of(law).names[3:])[int(np.isnan(gains).any(0).argmax())]
    raise ValueError(
        f"{name} has no linearisation at gap={point[0]:g}, speed={point[1]:g}: its acceleration has "
        f"a kink or a jump in the {kinked} there. Pick another operating point, or simulate it."
    )


@traces_once
def linearise(law: Staged, point: Point | None) -> LinearVehicle:
    if equation_of(law).ages and (share := equation_of(law).delivery(law)) < 1:
        raise ValueError(
            f"{type(law).__name__} reads the age of its packets, so with a delivery of {share:g} its gains change at "
            "random, and it has no linear model. Judge it with a delivery of 1, judge its fallback as a law of its "
            "own, and simulate the losses."
        )
    gap, speed = (None, None) if point is None else point[:2]
    vehicle = from_gains(law, gains_at(law, point), drivetrain_gains(law, gap, speed))
    if law.period is not None:
        sampling.check_samples("delay", vehicle.drive.delay, law.period)
        fields = [signal.delay for signal in equation_of(law).signals.values()]
        for name, tap in zip(fields, equation_of(law).taps(law)[3:]):
            sampling.check_samples(name if isinstance(name, str) else f"The delay of {tap}", tap.delay, law.period)
        for tap in vehicle.controller.taps:
            sampling.check_samples("The controller's delay", tap.delay, law.period)
    if has_no_solution(vehicle):
        own = next(tap for tap in vehicle.taps if tap.what in ("acceleration", "command") and not tap.ahead)
        names = [n for n, tap in zip(equation_of(law).names, equation_of(law).taps(law)) if tap == own]
        raise AlgebraicLoop(
            f"{type(law).__name__} reads {own}{f' as {names[0]!r}' if names else ''}, which then depends on itself at "
            "the same instant with a gain of 1, so the equation has no solution. Give the signal a delay, the "
            "vehicle a lag, or the term another gain."
        )
    return vehicle


def refuse_lost_feedback(vehicle: LinearVehicle) -> None:
    if vehicle.packet and vehicle.loses_feedback:
        raise ValueError(
            "The law's own feedback comes in packets that may be lost, so its variance can grow while the mean loop "
            "looks stable. Pass a delivery of 1 for the loop's margins and poles, and find the delivery that it needs "
            "with stable_range."
        )


def has_window_of_integrators(vehicle: LinearVehicle) -> Any:
    """Whether the law sums up a signal less an older copy of it, as a predictor or a moving average does.

    Some mix of its states then changes only by differences that vanish in any uniform flow.
    """
    taps, system = vehicle.declared or vehicle.law
    signals = [tap.source for tap in taps]
    if not system.nstates or len(set(signals)) == len(signals):
        return np.False_
    merged = np.array([[own == other for other in dict.fromkeys(signals)] for own in signals], float)
    merged = merged * np.stack(np.broadcast_arrays(*(tap.steady_gain for tap in taps)), -1)[..., None]
    apart = np.concatenate([system.a, system.b], -1)
    a = np.broadcast_to(system.a, (*(system.b @ merged).shape[:-1], system.nstates))
    steady, sizes = np.concatenate([a, system.b @ merged], -1), np.concatenate([abs(a), abs(system.b) @ merged], -1)
    return state_roles.rank(steady, sizes) < state_roles.rank(apart, abs(apart))


def refuse_window_of_integrators(vehicle: LinearVehicle) -> None:
    if has_window_of_integrators(vehicle):
        raise ValueError(
            "The law's states sum up a signal less an older copy of it, as in a predictor or a moving average. That "
            "leaves a pole at exactly zero frequency, which rounding puts on either side, so it can't be judged. Read "
            "the sum with cf.signal(..., window=) instead, which is exact. Or give such a state a small leak."
        )


def has_no_solution(vehicle: LinearVehicle) -> Any:
    """Whether the command comes back to itself at once, with a gain of 1."""
    drive = vehicle.drive
    at_once = (drive.delay == 0) * (not drive.sampled) * drive.direct_gain
    gain: Any = 0.0
    for taps, system in (vehicle.law, vehicle.controller):
        for i, tap in enumerate(taps):
            if not (tap.ahead or tap.is_spread):
                back = {"command": 1.0, "acceleration": at_once}.get(tap.what, 0.0)
                gain = gain + back * (tap.delay == 0) * system.d[..., 0, i]
    return abs(gain - 1) < 1e-9
