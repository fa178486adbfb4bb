"""From a list of laws to the integrator's tables and its first state."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from .._checks import Array
from ..laws import controllers
from ..laws.base import Law
from ..linear import sampling
from ..linear.realisation import Realisation
from . import compiler
from .start import Start
from .tables import FILTER, FILTER_INPUTS, GAP, GROUP, SPEED, Fleet


@dataclass
class Assembly:
    fleet: Fleet
    state: Array
    stage: Array  # where the integrator keeps the state that it is evaluating
    fastest: float  # the quickest rate in any vehicle, in 1/s
    errors: list[BaseException]
    keep_alive: list[Any]


def runs(laws: list[Law]) -> list[tuple[Law, int, int]]:
    """Each run of one law object, with its first index and the one past its last."""
    found, first = [], 0
    for _, members in itertools.groupby(laws, key=id):
        end = first + len(list(members))
        found.append((laws[first], first, end))
        first = end
    return found


def assemble(laws: list[Law], start: Start, phases: Array, is_ring: bool) -> Assembly:
    errors: list[BaseException] = []
    kinds = {id(law): law for law in laws}
    functions, filters = {}, {}
    for key, law in kinds.items():
        functions[key], filters[key] = compiler.law_function(law, errors), _Filter(law)
    rows = FILTER + max(f.order + f.extra for f in filters.values())
    if rows == FILTER and not any(law.lag for law in kinds.values()):
        rows = SPEED + 1
    state = np.zeros((rows, len(laws) + 1))
    state[GAP] = np.append(start.gaps[0] if is_ring else 0.0, start.gaps)
    state[SPEED] = np.append(start.lead_speed, start.speeds)
    stage = state.copy()
    sensed = np.array([start.gaps, start.speeds, state[SPEED, :-1]])

    groups, numbers, keep_alive, fastest = [], [np.zeros(1)], [*functions.values()], 0.0
    used = 1
    heard_live = any(f.listens and not f.link_delay for f in filters.values())
    for law, first, end in runs(laws):
        function, own = functions[id(law)], filters[id(law)]
        flow = np.array([start.flow_gaps[first], start.flow_speed, start.flow_speed])
        parameters, matrix, control = used, -1, 0
        numbers.append(function.parameters)
        used += len(function.parameters)
        if own.needed:
            numbers.append(own.matrix(flow).ravel())
            matrix, used = used, used + len(numbers[-1])
        settled = own.settled(sensed[:, first:end] - flow[:, None])
        state[FILTER : FILTER + len(settled), first + 1 : end + 1] = settled
        if controllers.is_nonlinear(law.control):
            keep_alive.append(_callback(law, flow, stage[FILTER + own.order :, first + 1 :], errors))
            control = keep_alive[-1].address
        live = not law.delay or own.order > 0 or own.extra > 0 or heard_live
        stages = (law.period or 0, law.delay, own.link_delay, law.lag, *(law.saturation or (-np.inf, np.inf)))
        tables = (function.address, parameters, matrix, own.order, control, own.extra)
        groups.append((first + 1, end + 1, *tables, *stages, own.listens, live))
        fastest = max(fastest, own.fastest(function, np.column_stack([sensed[:, first:end], flow])))
    if errors and not isinstance(errors[0], Exception):
        raise errors[0]
    errors.clear()  # from probing round the start; a real fault comes up again in the run
    table = np.array(groups, GROUP)
    remembers, samples = bool(table["delay"].any() or table["link_delay"].any()), bool(table["period"].any())
    fleet = Fleet(table, np.concatenate(numbers), np.append(0.0, phases), is_ring, remembers, samples)
    return Assembly(fleet, state, stage, fastest, errors, keep_alive)


class _Filter:
    """The linear part of a vehicle between its law and its command: the law's shaper and the controller."""

    def __init__(self, law: Law):
        self.law, self.period = law, law.period or 0.0
        shaper, self.link_delay = law._shaper()
        self.shaper = sampling.discretise(shaper, self.period) if self.period else shaper
        self.nonlinear = controllers.is_nonlinear(law.control)
        self.controller = controllers.rates(None if self.nonlinear else law.control, self.period)
        self.extra = (law.control.nstates or 0) if self.nonlinear else 0
        self.order = shaper.nstates + self.controller.nstates
        self.listens = bool(shaper.b[:, 2].any())
        self.needed = self.order > 0 or bool(self.controller.d.any())

    def matrix(self, flow: Array) -> Array:
        n, k = self.order, self.shaper.nstates
        matrix = np.zeros((n + 1, n + FILTER_INPUTS))
        for part, states, inputs in ((self.shaper, range(k), n + 3), (self.controller, range(k, n), n)):
            table = sampling.from_rates(part, self.period).table
            matrix[np.ix_([*states, n], [*states, *range(inputs, inputs + 3)])] += table
        matrix[:, -1] = -matrix[:, n : n + 3] @ np.nan_to_num(flow)  # unknown only where it is unread
        return matrix

    def settled(self, deviations: Array) -> Array:
        """States at rest under these inputs. An integrator, which has no such state, starts at zero."""
        states = np.zeros((self.order + self.extra, deviations.shape[1]))
        if self.controller.nstates:
            a, b = self.controller.a, self.controller.b
            states[self.shaper.nstates :] = np.linalg.lstsq(a, -b @ deviations)[0]
        elif self.extra:
            states[self.order :] = np.transpose([_settle(self.law.control, x) for x in deviations.T])
        return states

    def fastest(self, function: compiler.LawFunction, points: Array) -> float:
        """A bound on how quickly this vehicle moves, which sets the default step."""
        rate = 1 / self.law.lag if self.law.lag else 0.0
        if self.period:
            return rate  # between samples, nothing else feeds back
        points = points[:, np.isfinite(points).all(0)]
        nudged = points[:, None] + 1e-4 * np.eye(3, 4)[:, :, None]
        values = compiler.call(function, *nudged.reshape(3, -1)).reshape(4, -1)
        with np.errstate(invalid="ignore"):
            gains = np.nan_to_num(abs(values[:3] - values[3]) / 1e-4, posinf=0).max(1)
        linear: Realisation = controllers.rates(self.law.control, 0.0) if self.nonlinear else self.controller
        gains += abs(linear.d[0])
        poles = np.append(np.linalg.eigvals(self.shaper.a), np.linalg.eigvals(linear.a))
        return max(rate, np.abs(poles).max(initial=0), gains[1] + gains[2] / 2, np.sqrt(2 * gains[0]))


def _reads(control: Any) -> list[int]:
    return [controllers.SIGNALS.index(name) for name in control.input_labels]


def _settle(control: Any, deviation: Array) -> Array:
    def drift(state: Array) -> Array:
        return controllers.respond(control, state, deviation[_reads(control)])[:-1] - bool(control.dt) * state

    rest = np.zeros(control.nstates)
    return least_squares(drift, rest, xtol=1e-14, ftol=1e-14, gtol=1e-14).x if deviation.any() else rest


def _callback(law: Law, flow: Array, states: Array, errors: list[BaseException]) -> compiler.LawFunction:
    """A nonlinear controller runs in Python: it adds its output to the command and writes its updates."""
    control, reads, stride = law.control, _reads(law.control), states.strides[0] // 8
    order = control.nstates or 0
    if law.period and order and not control.dt:
        raise ValueError(
            "control is a continuous nonlinear system with states, which has no exact sampled form. "
            f"Write it as a discrete system with dt={law.period:g}."
        )

    def callback(count: int, gap: Any, speed: Any, lead_speed: Any, updates: Any, command: Any) -> int:
        try:
            for i in range(count):
                deviation = np.array([gap[i], speed[i], lead_speed[i]]) - flow
                *update, output = controllers.respond(control, states[:order, i], deviation[reads])
                command[i] += output
                for j, value in enumerate(update):
                    updates[j * stride + i] = value
        except BaseException as error:  # Ctrl-C too: C can't carry an exception
            errors.append(error)
            return 0
        return compiler.DONE

    return compiler.from_callback(callback)
