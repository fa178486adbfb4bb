"""The rightmost roots of a delay system.

All roots right of a line lie in a disc whose radius follows from the matrices. A Padé model that is
accurate on that whole disc has one eigenvalue at each of them, so none is missed. Newton's method on the
exact characteristic matrix then removes the approximation.
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import schur
from scipy.sparse import csgraph

from .._checks import Array
from .realisation import Realisation

MAX_STATES = 4000  # of the Padé model, whose eigenvalues cost the cube of this
MAX_ORDER = 800
DEEPEST = 12.0  # −Re(s)·delay beyond which e^{−s·delay} swamps the eigenvalues' accuracy
TYPICAL_ORDER = 12


def refuse_neutral(system: Realisation) -> None:
    """Raise where a delayed signal feeds itself without passing through a state."""
    links = system.d[..., system.noutputs :, system.ninputs :]
    if not links.any():
        return
    links = (links != 0).reshape(-1, *links.shape[-2:]).any(0)
    if links.diagonal().any() or csgraph.connected_components(links, connection="strong")[0] < len(links):
        raise ValueError(
            "This is a neutral delay system: a delayed signal feeds back on itself with no lag between, so "
            "its roots need not thin out to the right. Add a small lag, such as 1/(0.01 s + 1), to that loop."
        )


def rightmost_roots(system: Realisation, count: int, right_of: float = 0.0) -> Array:
    """Every root right of `right_of`, and more until there are `count`, rightmost first."""
    refuse_neutral(system)
    found, floor = [np.zeros(0, complex)], -math.inf
    for loop in _loops(system):
        if len(loop.delays):
            roots, line = batch_roots(_members(loop, None), count + system.conserved, min(right_of, -1e-9))
            found.append(roots[np.isfinite(roots)])
            floor = max(floor, float(line[0]))
        else:
            found.append(np.linalg.eigvals(loop.a))
    roots = np.concatenate(found)
    if system.conserved:
        roots = roots[np.argsort(abs(roots))[system.conserved :]]
    roots = roots[roots.real >= floor]
    return roots[np.lexsort((-roots.imag, -roots.real))]


def _loops(system: Realisation) -> list[Realisation]:
    """The parts that feed back on themselves. Taken apart, a platoon's repeated roots stay exact."""
    n = system.nstates
    p, m = system.noutputs, system.ninputs
    inner = Realisation(system.a, system.b[:, m:], system.c[p:], system.d[p:, m:], system.delays)
    if len(system.delays) == 1 and n <= 4:
        signal = inner.b
        for _ in range(n):
            if (inner.c @ signal).any():
                return [inner]
            signal = inner.a @ signal
    table = inner.table
    total, labels = csgraph.connected_components(table != 0, connection="strong")
    loops = []
    for label in range(total):
        own = np.flatnonzero(labels == label)
        if own[0] < n:
            delays = system.delays[own[own >= n] - n]
            loops.append(Realisation.from_table(table[np.ix_(own, own)], int((own < n).sum()), delays=delays))
    return loops


def batch_roots(system: Realisation, count: int, right_of: float) -> tuple[Array, Array]:
    """The roots of a batch of systems, as rows padded with −inf, and the lines right of which none is missing."""
    longest = float(system.delays.max())
    # The Padé poles of so short a delay would drown the other eigenvalues. Newton's method puts it back.
    negligible = 1e-8 / max(abs(system.a).max(), abs(system.b).max(), abs(system.c).max(), 1e-100)
    lines = np.empty(len(system.a))
    found: list[tuple[Array, Array]] = []
    # Past those near the states' own poles, roots come in pairs 2π/delay apart.
    beyond = max(0, count - system.nstates) / len(system.delays)
    waiting, order = np.arange(len(lines)), _order(5 + 2.7 * beyond)
    while waiting.size:
        size = system.nstates + order * len(system.delays)
        if size > MAX_STATES or order > MAX_ORDER:
            raise ValueError(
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
        line = np.minimum(line, right_of)
        line -= 1e-4 * (abs(line) + 1e-3 / longest)
        reach = _radius(part, line, _reach(order) / longest) * longest
        done = reach <= _reach(order)
        if done.any():
            wanted = trusted & (guess.real >= line[:, None]) & done[:, None]
            found.append((waiting[done], _polish(part, guess, wanted)[done]))
        lines[waiting], waiting = line, waiting[~done]
        # Grow gently: roots that come into view move the line right, which shrinks the disc.
        order = min(_order(reach.max()), order + order // 2)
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


def _radius(system: Realisation, line: Array, enough: float) -> Array:
    """A bound on |s| for the roots with Re s ≥ `line`, from the sizes of the entries (Perron–Frobenius)."""
    p, m = system.noutputs, system.ninputs
    gain = np.exp(-line[:, None, None] * system.delays)
    into, out, direct = system.b[..., m:], system.c[:, p:], abs(system.d[:, p:, m:])
    chains = np.eye(len(system.delays))
    path = gain.transpose(0, 2, 1) * (np.linalg.inv(chains - direct * gain) if direct.any() else chains)
    radius = abs(np.linalg.eigvals(abs(system.a) + abs(into) @ path @ abs(out))).max(1)
    # A fast pole far to the left inflates that bound. In Schur form its distance from the line can be used.
    for i in np.flatnonzero(radius > 3 * enough):
        triangle, basis = schur(system.a[i], output="complex")
        poles = triangle.diagonal()
        coupling = abs(np.triu(triangle, 1)) + abs(basis.conj().T @ into[i]) @ path[i] @ abs(out[i] @ basis)
        for trial in enough * 1.5 ** np.arange(math.log(radius[i] / enough, 1.5)) * (1 - 1e-9):
            distance = np.maximum(line[i] - poles.real, trial - abs(poles))
            if distance.min() > 0 and abs(np.linalg.eigvals(coupling / distance[:, None])).max() < 1:
                radius[i] = trial
                break
    return radius


def _polish(system: Realisation, guess: Array, wanted: Array) -> Array:
    """Newton's method on det of the characteristic matrix, for the wanted guesses."""
    n = system.nstates
    index = np.nonzero(wanted)
    s: Array = guess[index]
    system = _members(system, index[0] if len(guess) > 1 else 0)
    eye: Array = np.eye(n + len(system.delays))
    for _ in range(4):
        matrix = system.characteristic(s)
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:  # a guess is a root to the last bit
            inverse = np.zeros_like(matrix)
            regular = np.linalg.slogdet(matrix)[0] != 0
            inverse[regular] = np.linalg.inv(matrix[regular])
        slope = (eye - matrix)[..., n:] * system.delays
        trace = np.einsum("kii->k", inverse[:, :n, :n]) + np.einsum("kij,kji->k", inverse[:, n:], slope)
        scale = abs(s) + 1e-3 / system.delays.max()
        # At a multiple root the step is noise; a large one would land on a neighbour.
        step = np.divide(1, trace, out=np.zeros_like(s), where=abs(trace) * scale > 1e3)
        s = s - (np.where(s.imag == 0, step.real, step) if np.isrealobj(system.a) else step)
        if (abs(step) <= 1e-7 * scale).all():
            break
    roots = np.full(guess.shape, -np.inf, complex)
    roots[index] = s
    return roots
