"""One piece's equation, den·Z = Σ heard·(the Z of a vehicle ahead), and the formulas that must stay above zero."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import zeta

from ...linear import quasi
from ...linear.delay_system import realise
from ...linear.realisation import Realisation
from ...wiring.bounds import formulas
from ...wiring.bounds.formulas import Formula, Number, Unbounded, total
from ...wiring.bounds.rest import Tangent
from ...wiring.drivetrains import drivetrain_of
from ...wiring.signals import PREVIOUS, SPEED, Tap
from ...wiring.signature import equation_of
from ...wiring.stages import control, sensors
from ...wiring.stages.base import Stage
from . import fractions
from .flows import Vehicle
from .fractions import Matrix
from .responses import Delay, Most, OnTheAxis, Phasor, Polynomial, Powers, Response, Sum, Window, in_terms_of

_DERIVATIVES = {"position": 0, "speed": 1, "acceleration": 2}
_FREQUENCIES = 2.0 ** np.arange(0, 30, 0.5)  # rad/s, among which one is sought past which the loop is quiet


class Plant(NamedTuple):
    """From the command to the speed: num·e^(−s·delay)/(den·(lag·s + 1)), with num(0) = 1."""

    den: Polynomial
    num: Polynomial
    lag: Number
    delay: Number

    @property
    def whole_den(self) -> Polynomial:
        return fractions.product(self.den, [1.0, self.lag])


class Aliases(NamedTuple):
    """Up to the `most` on either side are kept, until the rest add up to less than the `tolerance`."""

    most: int
    tolerance: float


class Term(NamedTuple):
    ahead: int
    weight: Response
    signal: Response
    is_own_command: bool


class Model:
    """`frequency` stands for ω², or with a period for (ω·period)²."""

    def __init__(self, vehicle: Vehicle, ahead: Vehicle | None, frequency: Formula, most: Most, kept: Aliases):
        self.vehicle, self.period, self._most, self._kept = vehicle, vehicle.law.period, most, kept
        self.square = frequency / self.period**2 if self.period else frequency
        self.s = Powers([0.0, 1.0], self.square)
        self._x = self.s * Window(-self.period, 0, self.square) if self.period else self.s  # δ, or s
        self.decays: list[Number] = []  # each must be above zero, for the states that were left out to decay
        self.lump = 0.0  # the largest sum of aliases that are bounded all together
        self.plant = self._plant(vehicle)
        self.plant_ahead = self._plant(ahead) if ahead else self.plant
        (law_den, by_law), (control_den, by_control) = self._law(), self._control()
        self._den = fractions.product(law_den, control_den)
        weights = [(tap, fractions.product(num, control_den)) for tap, num in by_law]
        weights += [(tap, fractions.product(num, law_den)) for tap, num in by_control]
        self.terms = [term for tap, num in weights if num for term in self._terms(tap, num)]
        self.own = in_terms_of(self._x, self._den) * self._signal(self.plant, "command", 0.0)
        # A gap that nothing holds is a neutral mode: a common factor s, which is divided out.
        self._gap_is_free = self._den[0] != 0 and all(num[0] == 0 for tap, num in weights if num and tap.is_length)

    def _reduced(self, own: Tangent, drops_idle: bool = True) -> tuple[Matrix, list[bool]]:
        (output, *rates), taps = own.gains, len(own.taps)
        table, updated, decays = [row[taps:] + row[:taps] for row in (*rates, output)], own.updated, list[Number]()
        if drops_idle:
            table, updated, decays = fractions.without_idle_states(table, updated)
        self.decays += decays
        return table, updated

    def _plant(self, vehicle: Vehicle) -> Plant:
        law, delay = vehicle.law, vehicle.law.delay
        if vehicle.plant is not None:
            den, nums = fractions.fraction(self._reduced(vehicle.plant)[0])
            read = [(tap, num) for tap, num in zip(vehicle.plant.taps, nums) if num]
            commands = [(tap, num) for tap, num in read if tap.source == PREVIOUS]
            fed_back = [
                [0.0] * (tap != SPEED) + [-x for x in num] for tap, num in read if tap in (SPEED, Tap("acceleration"))
            ]
            if len(commands) != 1 or len(fed_back) + 1 < len(read):
                raise Unbounded(
                    "its drivetrain has a delay in a loop or in one of several paths, or ignores its command"
                )
            den, num, delay = fractions.added([0.0, *den], *fed_back), commands[0][1], delay + commands[0][0].delay
        else:
            given = drivetrain_of(law)
            system, (dead_time,) = _rational(Realisation.static(1) if given is None else realise(given), "drivetrain")
            den, (num,) = fractions.fraction(system.table.tolist())
            den, num = [0.0, *den], [x * vehicle.gains.get("drivetrain", 1.0) for x in num]
            delay = delay + dead_time
        if not num or num[0] == 0:
            raise Unbounded("its drivetrain has no gain at zero frequency")
        return Plant([x / num[0] for x in den], [1.0, *(x / num[0] for x in num[1:])], law.lag, delay)

    def _fraction(
        self, table: Matrix, updated: Sequence[bool], is_in_delta: bool
    ) -> tuple[Polynomial, list[Polynomial]]:
        if self.period and not is_in_delta:
            table = [*fractions.held(table[:-1], updated, self.period, self._most), table[-1]]
        return fractions.fraction(table)

    def _law(self) -> tuple[Polynomial, list[tuple[Tap, Polynomial]]]:
        own, equation = self.vehicle.own, equation_of(self.vehicle.law)
        assert own is not None
        if equation.delivery(self.vehicle.law) != 1:
            raise Unbounded("it loses packets")
        den, nums = self._fraction(*self._reduced(own, not equation.is_discrete), equation.is_discrete)
        return den, list(zip(own.taps, nums))

    def _control(self) -> tuple[Polynomial, list[tuple[Tap, Polynomial]]]:
        given = self.vehicle.law.control
        if given is None:
            return [1.0], []
        if isinstance(given, control.Controller):
            table, taps = given._rows(), control.taps_of(given)
        else:
            is_nonlinear = control.is_nonlinear(given)
            system, delays = _rational(
                Stage.linear(control.NonlinearControl(given, 0.0)).system if is_nonlinear else realise(given), "control"
            )
            table, taps = (
                system.table.tolist(),
                tuple(tap._replace(delay=x) for tap, x in zip(control.taps_of(given), delays)),
            )
        if is_discrete := bool(getattr(given, "dt", 0)):
            table = [*([x - (i == k) for k, x in enumerate(row)] for i, row in enumerate(table[:-1])), table[-1]]
        den, nums = self._fraction(table, [is_discrete] * (len(table) - 1), False)
        return den, [(tap, [x * self.vehicle.gains.get("control", 1.0) for x in num]) for tap, num in zip(taps, nums)]

    def _terms(self, tap: Tap, num: Polynomial) -> Iterator[Term]:
        """A gap is the difference of two positions. What comes from the head is an input."""
        if tap.period != 0 and (self.period is None or tap.period != self.period):
            raise Unbounded("a sensor has a period of its own")
        if tap.ahead < 0:
            raise Unbounded("it reads a vehicle behind")
        weight, delay = in_terms_of(self._x, num), tap.delay
        if tap.window != 0 or tap.moment:
            weight = weight * self._window(tap)
        if tap.what == "command" and self.period:
            if tap not in self.vehicle.lateness:
                raise Unbounded("its controller delays a command")
            delay = self.vehicle.lateness[tap]
        places = [(tap.ahead, 1.0)]
        if tap.is_length:
            places = [(tap.ahead + 1, 1.0), (tap.ahead, -1.0)] if tap.what == "gap" else [(tap.ahead, 1.0), (0, -1.0)]
        for ahead, sign in places:
            if math.isfinite(ahead):
                signal = self._signal(
                    self.plant_ahead if ahead else self.plant,
                    "position" if tap.is_length else tap.what,
                    delay,
                    bool(ahead),
                )
                yield Term(ahead, weight * sign, signal, tap.source == Tap("command"))

    def _window(self, tap: Tap) -> Response:
        if not self.period:
            return Window(tap.window, tap.moment, self.square) * tap.window**tap.moment
        if formulas.variables_of(tap.window, self.period):
            raise Unbounded("it samples a window, and the length of that or the period is uncertain")
        weights = sensors.window_weights(tap, self.period).tolist()
        return Sum([Delay(k * self.period, self.square) * x for k, x in enumerate(weights)], self.square)

    def _signal(self, plant: Plant, what: str, delay: Number, is_ahead: bool = False) -> Response:
        """Times s, for a Z whose speed is num·Z. For the own vehicle, that speed comes after the plant's delay."""
        den = Powers(plant.whole_den, self.square)
        if what == "command":
            late = total([delay, -plant.delay * is_ahead, self.plant.delay * is_ahead])
            return self.s * den * Delay(late, self.square)
        order = _DERIVATIVES[what]
        found: Response = Powers([0.0] * order + plant.num, self.square)
        if self.period:
            found = Window(self.period, 0, self.square) * (found + self.s * den * self._aliases(plant, order, delay))
        return found * Delay(total([delay, self.plant.delay]), self.square)

    def _aliases(self, plant: Plant, order: int, delay: Number) -> Response:
        """s·Σ s_k^(order − 2)·(the plant at s_k), over s_k = s + 2πjk/period, without its delays' phase at s."""
        count, lump = self._lump(plant, order)
        omega, step = formulas.apply("sqrt", self.square), 2 * math.pi / self.period
        found = Phasor(*(formulas.noise(lump, (id(plant), order, delay, part)) for part in (0, 1)), 1.0)  # type: ignore[call-arg]
        for k in (*range(-count, 0), *range(1, count + 1)):
            shifted, turn = omega + k * step, k * step * (plant.delay + delay)
            num, den = (
                Powers(own, shifted * shifted).value for own in (plant.num, [0.0] * (2 - order) + plant.whole_den)
            )
            ratio = num.times(den.conjugate)
            term = Phasor(ratio.real / den.power, ratio.rest * shifted / den.power, 1.0)
            found = found.plus(term.times(Phasor(formulas.apply("cos", turn), -formulas.apply("sin", turn), 1.0)))
        return OnTheAxis(found.real, found.rest, self.square)

    def _lump(self, plant: Plant, order: int) -> tuple[int, Number]:
        """How many aliases are kept on either side, and a bound on the sum of the rest."""
        step, ends = 2 * math.pi / self._most(self.period), (math.inf, math.inf)
        above = Powers(plant.num, 0.0).growth(self._most)
        for count in range(self._kept.most + 1):
            omega = (count + 0.5) * step
            for least, degree in self._least([plant.den], plant.lag, omega):
                if (decay := degree - max(above) + 2 - order) > 1 and least > 0:
                    first = _at(above, omega) * omega ** (order - 2) / least * (count + 0.5) ** decay
                    low, middle, high = (first * zeta(decay, count + np.array([0.5, 1, 1.5]))).tolist()
                    ends = min(ends, (2 * middle, low + high))
            if ends[0] < self._kept.tolerance:
                break
        if math.isinf(ends[0]):
            raise Unbounded("it samples an acceleration, and its lag may be zero")
        self.lump = max(self.lump, ends[0])
        # From zero frequency up to π/period, that bound is convex in ω².
        return count, ends[0] + (ends[1] - ends[0]) * self.square * (self.period / math.pi) ** 2

    def _least(self, factors: list[Polynomial], lag: Number, omega: float) -> Iterator[tuple[float, int]]:
        """Lower bounds on the size of their product with (lag·s + 1), right of the axis. Each grows as |s|^degree."""
        least, degree = 1.0, sum(len(own) - 1 for own in factors)
        for *lower, top in factors:
            ratios = Powers([x / top for x in lower], 0.0).growth(self._most)
            least *= max(omega ** len(lower) - _at(ratios, omega), 0) / self._most(1 / top)
        yield least, degree
        if lag != 0 and math.isfinite(pace := self._most(1 / lag)):
            yield least * omega / pace, degree + 1

    @cached_property
    def highest(self) -> float:
        """Of the `frequency`. Beyond it, the vehicle's own term outweighs all others, on the axis and right of it."""
        if self.period:
            return math.pi**2
        terms = [
            ((term.weight if term.is_own_command else self._heard(term)).growth(self._most), term.is_own_command)
            for term in self.terms
        ]
        for omega in _FREQUENCIES.tolist():
            alone = [next(self._least([self._den], 0.0, omega))]
            whole = list(self._least([self._den, [0.0, *self.plant.den], self._scale], self.plant.lag, omega))
            shares = (
                min(
                    (
                        _at(growth, omega) / least
                        for least, degree in (alone if is_command else whole)
                        if least > 0 and max(growth, default=0) <= degree
                    ),
                    default=math.inf,
                )
                for growth, is_command in terms
            )
            if sum(shares) < 1 - 1e-9 and whole[0][0] > 0:
                return float(omega**2)
        raise Unbounded("its gain doesn't roll off at high frequency for every vehicle in the box")

    @property
    def _scale(self) -> Polynomial:
        """The gain is between two speeds, so an unlike vehicle ahead brings its numerator into the denominator."""
        return [1.0] if self.plant_ahead is self.plant else self.plant_ahead.num

    def _heard(self, term: Term) -> Response:
        found = term.weight * term.signal
        if self.plant_ahead is self.plant:
            return found
        return found * Powers(self.plant.num if term.ahead else self._scale, self.square)

    def _sum(self, parts: list[Response]) -> Response:
        found = Sum(parts, self.square)
        return found.over_s if self._gap_is_free else found

    @cached_property
    def den(self) -> Response:
        return self._sum([self.own, *(term.weight * term.signal * -1.0 for term in self.terms if not term.ahead)])

    @cached_property
    def recursion(self) -> list[Response]:
        """The coefficients of a polynomial whose roots are the gains from one vehicle to the next, highest first."""
        reach = max((term.ahead for term in self.terms), default=1) or 1
        heard = [
            self._sum([self._heard(own) * -1.0 for own in self.terms if own.ahead == k]) for k in range(1, reach + 1)
        ]
        return [self.den * Powers(self._scale, self.square), *heard]

    def outweighs(self, with_heard: bool) -> Number:
        """Above zero where the own term outweighs the others at any phase of the delays. Far out, that is quick."""
        others = (self._heard(term).size for term in self.terms if with_heard or not term.ahead)
        return 1 - total(others) / (self.own * Powers(self._scale, self.square)).size

    def margins(self) -> list[Number]:
        """Schur and Cohn's: every root is inside the unit circle where all of these are above zero."""
        found, p = [], self.recursion
        at_one: Response = Sum(p, self.square)
        is_unit = at_one.at_zero == 0  # a root is 1 at zero frequency
        rest = at_one.over_s if is_unit else at_one
        while len(p) > 2:
            found.append(p[0].value.power - p[-1].value.power)
            rest = p[0].mirrored * rest + p[-1] * rest.mirrored
            p = [p[0].mirrored * own - p[-1] * other.mirrored for own, other in zip(p[:-1], p[:0:-1])]
        if not is_unit:
            return [*found, p[0].value.power - p[1].value.power]
        # |D|² − |N|² is the real part of (D − N)·conj(D + N), and D − N = s·rest.
        (a, b, _), (c, d, _) = rest.value, (p[0] - p[1]).value
        return [*found, total([a * d, -b * c])]


def _rational(system: Realisation, name: str) -> tuple[Realisation, list[float]]:
    if (split := quasi.split_delays(system)) is None:
        raise Unbounded(f"its {name} has a delay in a loop or in one of several paths")
    return split


def _at(growth: dict[int, float], omega: float) -> float:
    return float(sum(x * omega**power for power, x in growth.items()))
