"""One law's numbers, as the integrator's equations need them."""

import math
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from .._checks import Array
from ..laws.base import Law
from ..linear import sampling
from ..linear.realisation import Realisation
from ..wiring import control, radio
from ..wiring.equation import equation_of
from ..wiring.stages import Drive
from . import compiler


class Kind:
    """Kinds with the same `structure` differ only in numbers, so their vehicles share each operation."""

    def __init__(
        self, law: Law, function: compiler.LawFunction | None = None, reverse: bool = True, stands_alone: bool = False
    ):
        """A kind that `stands_alone` shares its operations with no other, so that it can join a run under way."""
        self.law, self.equation = law, equation_of(law)
        self.can_reverse, self.stands_alone = reverse and law._can_reverse, stands_alone
        self.delivery, self.silenced = self.equation.delivery(law), radio.silenced(law)
        self.function = function or compiler.law_function(law)
        self.taps, self.drive = self.equation.taps(law), Drive.of(law)
        self.delay, self.period, self.lag = self.drive.delay, self.drive.period, self.drive.lag_system
        self.limits = law.saturation or (-math.inf, math.inf)
        self.is_nonlinear = control.is_nonlinear(law.control)
        self.control_taps, self.control_rates = control.reader(None if self.is_nonlinear else law.control, self.period)
        self.controller = sampling.from_rates(self.control_rates, self.period)
        self.control_order = self.controller.nstates
        if self.is_nonlinear:
            self.control_taps, self.control_order = control.taps_of(law.control), law.control.nstates or 0
            if self.period and self.control_order and not law.control.dt:
                raise ValueError(
                    "control is a continuous nonlinear system with states, which has no exact sampled form. "
                    f"Write it as a discrete system with dt={law.period:g}."
                )

    @property
    def structure(self) -> tuple[Any, ...]:
        in_python = id(self.law) if self.is_nonlinear or not self.function.address else None
        taps = tuple((tap.what, tap.ahead, tap.delay > 0) for tap in (*self.taps, *self.control_taps))
        shapes = tuple((s.nstates, len(s.delays)) for s in (self.controller, self.lag, self.drive.drivetrain))
        stages = bool(self.period), bool(self.delay), self.law.saturation is None, self.can_reverse
        by_radio = self.equation.in_packet, self.delivery < 1
        return self.function.address, in_python, taps, shapes, stages, by_radio, self.stands_alone and id(self)

    @property
    def delays(self) -> list[float]:
        signals = (tap.delay for tap in (*self.taps, *self.control_taps))
        return [x for x in (self.delay, *signals, *self.controller.delays, *self.drive.drivetrain.delays) if x]

    @property
    def order(self) -> int:
        """How many states it has besides its gap and its speed, leaving out those that change only at samples."""
        moving = self.lag.nstates + self.drive.drivetrain.nstates + len(self.equation.states)
        return moving + (0 if self.period else self.control_order + bool(self.equation.ages))

    def controller_at_rest(self, deviations: Array) -> tuple[Array, Array]:
        """Its states, and what is in its delays, under these inputs. An integrator starts at zero."""
        if self.is_nonlinear:
            states = [_settle(self.law.control, own) for own in deviations.T]
            return np.transpose(states), np.zeros((0, len(states)))
        system: Realisation = self.control_rates
        n, m = system.nstates, system.ninputs
        inner = np.delete(system.table, n, axis=0)
        inner[n:, n + m :] -= np.eye(len(system.delays))
        found = np.linalg.lstsq(np.delete(inner, np.s_[n : n + m], axis=1), -inner[:, n : n + m] @ deviations)[0]
        return found[:n], found[n:]

    def fastest(self, point: Array) -> float:
        """A bound on how quickly the vehicle moves near the columns of `point`, in 1/s, apart from its drivetrain."""
        rate = 1 / self.law.lag if self.law.lag else 0.0
        if self.period:
            return rate  # between samples, nothing else feeds back
        size = len(point)
        nudged = point[:, None] + 1e-4 * np.eye(size, size + 1)[:, :, None]
        values = compiler.outputs_at(self.law, self.function, nudged.reshape(size, -1))
        values = values.reshape(len(values), size + 1, -1)
        with np.errstate(invalid="ignore"):
            gains = np.nan_to_num(abs(values[:, :-1] - values[:, -1:]) / 1e-4, posinf=0).max(-1)
        taps, linear = (
            control.reader(self.law.control, 0.0) if self.is_nonlinear else (self.control_taps, self.controller)
        )
        direct = dict(zip(taps, abs(linear.d[0])))
        by_gap, by_speed, by_lead = (gains[0, i] + direct.get(tap, 0.0) for i, tap in enumerate(self.taps[:3]))
        poles = np.append(gains[1:, len(self.taps) :].diagonal(), abs(np.linalg.eigvals(linear.a)))
        return float(max(rate, poles.max(initial=0), by_speed + by_lead / 2, np.sqrt(2 * by_gap)))


def _settle(controller: Any, deviation: Array) -> Array:
    def drift(state: Array) -> Array:
        return control.respond(controller, state, deviation)[:-1] - bool(controller.dt) * state

    rest = np.zeros(controller.nstates or 0)
    return least_squares(drift, rest, xtol=1e-14, ftol=1e-14, gtol=1e-14).x if rest.size and deviation.any() else rest
