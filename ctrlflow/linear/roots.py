"""The rightmost roots of a delay system.

All roots right of a line lie in a disc whose radius follows from the matrices. A Padé model that is
accurate on that whole disc has one eigenvalue at each of them, so none is missed. Newton's method on the
exact characteristic matrix then removes the approximation.
"""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from .._checks import Array
from . import frequencies, search
from .realisation import Realisation, strong_components

MAX_STATES = 4000  # of the Padé model, whose eigenvalues cost the cube of this
MAX_ORDER = 800
DEEPEST = 12.0  # −Re(s)·delay beyond which e^{−s·delay} swamps the eigenvalues' accuracy
TYPICAL_ORDER = 12
_NEAR_ZERO = 1e-3  # of |s|·delay: below it, errors count absolutely
_GUESS_ERROR = 1e-7  # of a Padé model's roots, relative. One step of Newton's method squares it.
_LONGEST_STEP = 1e-3  # of that method, relative
_CHUNK = 2_000_000  # matrix entries at once


class OutOfReach(ValueError):
    """The roots that were asked for lie too far out."""


def to_s_plane(poles: Array, period: float) -> Array:
    poles = np.asarray(poles, complex)
    if not period:
        return poles
    with np.errstate(divide="ignore"):
        logs = np.log(poles)
    logs.real, logs.imag = logs.real / period, logs.imag / period
    return logs


def neutral_rate(system: Realisation) -> float:
    """The rate that roots approach at high frequencies, at worst, where a delayed signal feeds itself with no lag.

    There the loops of the sizes of those direct gains have a gain of 1. It is −inf where there is no such loop.
    """
    return _rate_with_loop_gain(system, 1.0) if np.count_nonzero(system.delay_links) else -math.inf


def is_neutral(system: Realisation) -> bool:
    """Whether delays feed one another with a gain of 1 or more, so that endlessly many roots reach the axis."""
    return neutral_rate(system) > -1e-9


def search_floor(system: Realisation) -> float:
    """How far left roots are sought. A neutral system has endlessly many right of its `neutral_rate`."""
    return _rate_with_loop_gain(system, (1 + _loop_gain(system, 0.0)) / 2)


def _loop_gain(system: Realisation, rate: float) -> float:
    links = abs(system.delay_links)
    if not links.any():
        return 0.0
    links = links.reshape(-1, *links.shape[-2:]).max(0)
    if not links.diagonal().any() and len(strong_components(links != 0)) == len(links):
        return 0.0
    return float(abs(np.linalg.eigvals(links * np.exp(-rate * system.delays))).max())


def _rate_with_loop_gain(system: Realisation, wanted: float) -> float:
    gain = _loop_gain(system, 0.0)
    if not gain:
        return -math.inf
    if gain == wanted:
        return 0.0
    far = math.log(gain / wanted) / system.delays.max()
    while (_loop_gain(system, far) - wanted) * (gain - wanted) > 0:
        if far * system.delays.max() < -DEEPEST:
            return -math.inf
        far *= 2
    return float(brentq(lambda rate: _loop_gain(system, rate) - wanted, 0, far))


def refuse_neutral(system: Realisation, above: float = -math.inf) -> None:
    """Raise where the system's `neutral_rate` is `above` this."""
    if neutral_rate(system) > above:
        raise ValueError(
            "This is a neutral delay system: a delayed signal feeds back on itself with no lag between, so "
            "its roots need not thin out to the right. Add a small lag, such as 1/(0.01 s + 1), to that loop."
        )


def rightmost_roots(system: Realisation, count: int, right_of: float = 0.0) -> Array:
    """Every root right of `right_of`, and more until there are `count`, rightmost first."""
    refuse_neutral(system, above=-1e-9)
    found, floor = [np.zeros(0, complex)], -math.inf
    for loop in _loops(system):
        roots, line = _loop_roots(loop, count + system.conserved, min(right_of, left_of_zero(system)))
        found.append(roots)
        floor = max(floor, line)
    roots = np.concatenate(found)
    if system.conserved:
        dropped, roots = np.split(roots[np.argsort(abs(roots))], [system.conserved])
        roots[abs(roots) <= 100 * abs(dropped).max(initial=0)] = 0  # rounding has split one multiple root
    return rightmost_first(roots[roots.real >= floor])


def left_of_zero(system: Realisation) -> float:
    """A line that has every root at zero on its right, however rounding splits those that are conserved."""
    return -_NEAR_ZERO / float(system.delays.max()) if system.conserved and len(system.delays) else -1e-9


def rightmost_first(roots: Array) -> Array:
    """Of a pair, the one above the axis goes first."""
    return -np.sort(-roots)


def _loops(system: Realisation) -> list[Realisation]:
    """The parts that feed back on themselves. Taken apart, a platoon's repeated roots stay exact."""
    n, p, m = system.nstates, system.noutputs, system.ninputs
    inner = Realisation(system.a, system.b[:, m:], system.c[p:], system.d[p:, m:], system.delays)
    table = inner.table
    loops = []
    for own in strong_components(table != 0):
        if own[0] < n:
            if len(own) == len(table):
                return [inner]
            delays = system.delays[own[own >= n] - n]
            loops.append(Realisation.from_table(table[np.ix_(own, own)], int((own < n).sum()), delays=delays))
    return loops


def _loop_roots(loop: Realisation, count: int, right_of: float) -> tuple[Array, float]:
    """One loop's roots, and the line right of which none is missing."""
    if not len(loop.delays):
        return np.linalg.eigvals(loop.a), -math.inf
    roots, lines = batch_roots(_members(loop, None), count, right_of)
    return roots[np.isfinite(roots)], float(lines[0])


def batch_roots(system: Realisation, count: int, right_of: float) -> tuple[Array, Array]:
    """The roots of a batch of systems, as rows padded with −inf, and the lines right of which none is missing."""
    longest = float(system.delays.max())
    # The Padé poles of so short a delay would drown the other eigenvalues. Newton's method puts it back.
    negligible = 1e-8 / max(abs(system.a).max(), abs(system.b).max(), abs(system.c).max(), 1e-100)
    lines, floor = np.empty(len(system.a)), search_floor(system)
    found: list[tuple[Array, Array]] = []
    waiting, order = np.arange(len(lines)), _first_order(system, count)
    while waiting.size:
        size = system.nstates + order * len(system.delays)
        if size > MAX_STATES or order > MAX_ORDER:
            raise OutOfReach(
                f"Resolving these roots takes {len(system.delays)} Padé models of order {order}, over the limit "
                f"of {MAX_STATES} states or order {MAX_ORDER}: a delay of {longest:g} s is long for these "
                "gains. Ask for fewer roots, or use fewer vehicles, lower gains or a simulation."
            )
        part = _members(system, waiting) if len(waiting) < len(lines) else system
        guess = np.linalg.eigvals(part.pade(order, negligible).a).astype(complex)
        trusted = (abs(guess) <= _reach(order) / longest) & (guess.real > -DEEPEST / longest)
        real = np.sort(np.where(trusted, guess.real, -np.inf))
        line = np.maximum(real[:, -min(count, real.shape[1])], -DEEPEST / longest)
        if order > 20 + 3 * count / len(system.delays):  # there are no more within reach
            line = np.where(np.isfinite(real) & (real >= line[:, None]), real, 0).min(1)
        line = _left_of(np.maximum(np.minimum(line, right_of), floor), longest)
        reach = _radius(part, line, _reach(order) / longest) * longest
        done = reach <= _reach(order)
        if done.any():
            wanted = trusted & (guess.real >= line[:, None]) & done[:, None]
            found.append((waiting[done], _polish(part, guess, wanted)[done]))
        lines[waiting], waiting = line, waiting[~done]
        # Grow gently: roots that come into view move the line right, which shrinks the disc.
        needed = _order(min(reach.max(), 1e9))
        hopeless = order > 60 + 3 * count / len(system.delays) and needed > MAX_ORDER
        order = needed if hopeless else min(needed, order + order // 2)
    roots = np.full((len(lines), size), -np.inf, complex)
    for members, values in found:
        roots[members, : values.shape[1]] = values
    return roots, lines


def _members(system: Realisation, which: Any) -> Realisation:
    return Realisation(system.a[which], system.b[which], system.c[which], system.d[which], system.delays)


def _reach(order: int) -> float:
    """The |s·delay| up to which the Padé approximant of this order is good to about 1e-7."""
    return 1.4 * (order - 4.5)


def _order(reach: float) -> int:
    return math.ceil(reach / 1.4 + 4.5) + 1


def _first_order(system: Realisation, count: int) -> int:
    """Past those near the states' own poles, roots come in pairs 2π/delay apart."""
    return _order(5 + 2.7 * max(0, count - system.nstates) / len(system.delays))


def _left_of(line: Any, longest: float) -> Any:
    """Far enough that a guess's error can't put a root of the line on its left."""
    return line - 1e-4 * (abs(line) + _NEAR_ZERO / longest)


def _radius(system: Realisation, line: Array, enough: float) -> Array:
    """A bound on |s| for the roots with Re s ≥ `line`, from the sizes of the entries (Perron–Frobenius)."""
    p, m = system.noutputs, system.ninputs
    gain = np.exp(-line[:, None, None] * system.delays)
    into, out, direct = system.b[..., m:], system.c[:, p:], abs(system.delay_links)
    chains = np.eye(len(system.delays))
    path = gain.transpose(0, 2, 1) * (np.linalg.inv(chains - direct * gain) if direct.any() else chains)
    radius = abs(np.linalg.eigvals(abs(system.a) + abs(into) @ path @ abs(out))).max(1)
    # A fast pole far to the left inflates that bound, though it leaves the loop's gain small.
    limit = max(0.8, (3 + _loop_gain(system, 0.0)) / 4)
    for i in np.flatnonzero(radius > 3 * enough):
        loop = Realisation(system.a[i], into[i], out[i], system.d[i, p:, m:])
        radius[i] = min(radius[i], _quiet_radius(loop, gain[i], line[i], enough, limit))
    return radius


def _quiet_radius(loop: Realisation, gain: Array, line: float, least: float, limit: float) -> float:
    """A radius beyond which, right of `line`, the gain round the delays is under `limit`, so there is no root.

    Where that region holds no pole of the loop, the gain is greatest on its edge: an arc, and the line itself.
    """

    def quiet(s: Array) -> Array:
        both = np.append(s, s.conj()) if np.iscomplexobj(loop.a) else s
        gains = abs(np.linalg.eigvals(abs(loop.rational_response(both)) * gain)).max(1)
        return np.asarray(gains.reshape(-1, len(s)).max(0) < limit)

    poles = np.linalg.eigvals(loop.a)
    radius = max(least * (1 - 1e-9), 1.3 * abs(poles[poles.real > line - 0.1 * least]).max(initial=0))
    upright = line + 1j * frequencies.around(np.append(poles.real + 1j * abs(poles.imag) - line, -least))
    upright = upright[abs(upright) > radius]
    loud = np.flatnonzero(~quiet(upright))
    if loud.size and loud[-1] + 1 == len(upright):
        return math.inf
    radius = abs(upright[loud[-1] + 1]) if loud.size else radius
    for _ in range(40):
        if quiet(radius * np.exp(1j * np.linspace(0, math.acos(max(line / radius, -1)), 33))).all():
            return float(radius)
        radius *= 1.5
    return math.inf


def _polish(system: Realisation, guess: Array, wanted: Array) -> Array:
    """The wanted guesses made exact, and −inf for the others."""
    roots = np.full(guess.shape, -np.inf, complex)
    members, places = np.nonzero(wanted)
    size = max(1, _CHUNK // (system.nstates + len(system.delays)) ** 2)
    for first in range(0, len(members), size):
        index = members[first : first + size], places[first : first + size]
        roots[index] = _newton(_members(system, index[0] if len(guess) > 1 else 0), guess[index])
    return roots


def _newton(system: Realisation, guesses: Array) -> Array:
    """On the determinant of the characteristic matrix."""
    n, least = system.nstates, _NEAR_ZERO / system.delays.max()
    eye: Array = np.eye(n + len(system.delays))

    def step_at(s: Array) -> Array:
        matrix = system.characteristic(s)
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:  # a guess is a root to the last bit
            inverse = np.zeros_like(matrix)
            regular = np.linalg.slogdet(matrix)[0] != 0
            inverse[regular] = np.linalg.inv(matrix[regular])
        slope = (eye - matrix)[..., n:] * system.delays
        trace = np.einsum("kii->k", inverse[:, :n, :n]) + np.einsum("kij,kji->k", inverse[:, n:], slope)
        # At a multiple root the step is noise; a large one would land on a neighbour.
        step = np.divide(1, trace, out=np.zeros_like(s), where=abs(trace) * (abs(s) + least) * _LONGEST_STEP > 1)
        return np.where(s.imag == 0, step.real, step) if np.isrealobj(system.a) else step

    return search.newton(step_at, guesses, _GUESS_ERROR, least, rounds=4)[0]
