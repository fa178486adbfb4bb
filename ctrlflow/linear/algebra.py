"""Sums, products and feedback of systems that are closed around their delays."""

import control as ct
import numpy as np

from .._checks import Array
from .realisation import Realisation, connect, observer_form, reachable


def feedback(forward: Realisation, back: Realisation, sign: float) -> Realisation:
    p, m = forward.noutputs, forward.ninputs
    back = _widen(back, p)
    if (back.noutputs, back.ninputs) != (m, p):
        raise _mismatch("close a loop round", forward, back)
    wiring = np.block([[np.zeros((m, p)), sign * np.eye(m)], [np.eye(p), np.zeros((p, m))]])
    return connect([forward, back], wiring=wiring, inlet=np.eye(m + p, m), outlet=np.eye(p, p + m))


def unit_feedback(loop: Realisation) -> Realisation:
    """The roots of 1 + L, as a system with no input or output. `feedback` takes a millisecond longer."""
    both = closed(loop, loop.table, np.array([[-1.0]]))
    return loop.with_table(both.table[0], loop.nstates)


def inverse(system: Realisation) -> Realisation | None:
    """From the outputs back to the inputs, or None unless the inputs reach the outputs at once."""
    n, m = system.nstates, system.ninputs
    table, ports = system.table, slice(n, n + m)
    if system.noutputs != m or np.linalg.cond(table[ports, ports]) > 1e12:
        return None
    gain = np.linalg.inv(table[ports, ports])
    inputs = -gain @ table[ports]
    inputs[:, ports] = gain
    driven = table[:, ports] @ inputs
    table[:, ports] = 0
    table += driven
    table[ports] = inputs
    return Realisation.from_table(table, n, delays=system.delays, conserved=system.conserved)


def _widen(parts: Realisation, size: int) -> Realisation:
    """A single-input, single-output system acts on each of `size` signals, as in python-control."""
    if size == 1 or (parts.ninputs, parts.noutputs) != (1, 1):
        return parts
    return side_by_side([parts] * size)


def side_by_side(parts: list[Realisation]) -> Realisation:
    return connect(parts, inlet=np.eye(sum(p.ninputs for p in parts)), outlet=np.eye(sum(p.noutputs for p in parts)))


def add(left: Realisation, right: Realisation) -> Realisation:
    p, m = left.noutputs, left.ninputs
    if (right.noutputs, right.ninputs) != (p, m):
        raise _mismatch("add", left, right)
    inlet, outlet = np.tile(np.eye(m), (2, 1)), np.tile(np.eye(p), 2)
    return connect([left, right], inlet=inlet, outlet=outlet)


def multiply(left: Realisation, right: Realisation) -> Realisation:
    left, right = _widen(left, right.noutputs), _widen(right, left.ninputs)
    p, k, m = left.noutputs, left.ninputs, right.ninputs
    if right.noutputs != k:
        raise _mismatch("multiply", left, right)
    wiring = np.zeros((m + k, k + p))
    wiring[m:, :k] = np.eye(k)
    return connect([right, left], wiring=wiring, inlet=np.eye(m + k, m), outlet=np.eye(p, k + p, k))


def with_derivatives(parts: Realisation, factor: ct.TransferFunction) -> Realisation | None:
    """The product with an improper factor, such as kp + kd·s, or None unless the system has the lag to allow it."""
    whole, rest = np.polydiv(factor.num[0][0], factor.den[0][0])
    n = parts.nstates
    for table in (parts.table, parts.table.T):  # a delay at the output is one at the input of the transpose
        rows = [table[n]]
        while len(rows) < len(whole) and not rows[-1][n:].any():
            rows.append(rows[-1][:n] @ table[:n])
        if len(rows) == len(whole):
            both = np.insert(table, n + 1, whole[::-1] @ rows, axis=0)
            widened = Realisation.from_table(both, n, delays=parts.delays, conserved=parts.conserved)
            tail = observer_form(factor.den[0][0], [rest, factor.den[0][0]])
            return multiply(tail, widened)
    return None


def _mismatch(verb: str, left: Realisation, right: Realisation) -> ValueError:
    return ValueError(
        f"Can't {verb} systems of {left.noutputs} × {left.ninputs} and {right.noutputs} × {right.ninputs} "
        "(outputs × inputs). Pick matching signals with system[outputs, inputs]."
    )


def with_rate_of_first_input(system: Realisation) -> Realisation:
    """Remove the last input, which is the first one's rate of change and reaches no output directly.

    x' = a x + b r' becomes x̃' = a x̃ + a b r, with x = x̃ + b r. A delay that r' enters gets a twin that r enters.
    """
    n, m, p = system.nstates, system.ninputs, system.noutputs
    links = system.d[p:, m - 1 :]
    reached = np.flatnonzero(reachable(links[:, 1:]) @ (links[:, 0] != 0)) if len(links) else np.zeros(0, int)
    table = np.pad(system.table, (0, len(reached)))
    rates = np.append(n + m - 1, n + m + reached)
    plain = np.append(n, system.table.shape[1] + np.arange(len(reached)))
    table[len(system.table) :, plain] = links[np.ix_(reached, np.append(0, reached + 1))]
    shift = table[:n, rates] / (system.period or 1)
    table[:, plain] += table[:, :n] @ shift
    if system.period:  # the rate is a forward difference
        table[:n, plain] -= shift
    table = np.delete(table, n + m - 1, axis=1)
    delays = np.append(system.delays, system.delays[reached])
    return Realisation.from_table(table, n, delays=delays, period=system.period, conserved=system.conserved)


def closed(system: Realisation, table: Array, gains: Array) -> Realisation:
    """One system for each row of `gains`, in which each input is its own output times a gain.

    `table` is the system's, or a copy with other entries.
    """
    n = system.nstates
    ports = n + np.arange(gains.shape[1])
    others, through = np.delete(np.arange(len(table)), ports), table[ports][:, ports]
    inputs = gains[:, :, None] * table[ports][:, others]
    if through.any():
        remainder = np.eye(len(ports)) - gains[:, :, None] * through
        if (abs(np.linalg.det(remainder)) < 1e-12).any():
            raise ValueError(
                "The equations have no solution: a change passes all the way round at once, with a gain of 1. Give "
                "a part of that loop a lag."
            )
        inputs = (np.linalg.inv(remainder) * reachable(through)) @ inputs
    table = table[others][:, others] + table[others][:, ports] @ inputs
    return Realisation.from_table(table, n, delays=system.delays, conserved=system.conserved)
