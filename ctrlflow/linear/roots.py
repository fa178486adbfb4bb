"""The rightmost roots of a delay system.

All roots right of a line lie in a disc whose radius follows from the matrices. A Padé model that is
accurate on that whole disc has one eigenvalue at each of them, so none is missed. Newton's method on the
exact characteristic matrix then removes the approximation.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import schur
from scipy.sparse import csgraph

from .._checks import Array
from .realisation import Realisation

MAX_STATES = 4000  # of the Padé model, whose eigenvalues cost the cube of this
DEEPEST = 12.0  # −Re(s)·delay beyond which e^{−s·delay} swamps the eigenvalues' accuracy
FIRST_ORDER = 14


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
            roots, line = batch_roots(loop, count + system.conserved, min(right_of, -1e-9))
            found.append(roots[np.isfinite(roots)])
            floor = max(floor, float(line))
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
    inner = system.select([], [])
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
    """The roots of a batch of systems, padded with −inf, and the line right of which none is missing."""
    longest = float(system.delays.max())
    order = FIRST_ORDER
    while True:
        size = system.nstates + order * len(system.delays)
        if size > MAX_STATES:
            raise ValueError(
                f"Resolving these roots takes a model of {size} states, over the limit of {MAX_STATES}: "
                f"there are {len(system.delays)} delays of up to {longest:g} s. Ask for fewer roots, "
                "or use fewer vehicles, lower gains or a simulation."
            )
        guess = np.linalg.eigvals(system.pade(order).a).astype(complex)
        trusted = abs(guess) <= _reach(order) / longest
        real = np.sort(np.where(trusted, guess.real, -np.inf))[..., -min(count, size)]
        line = np.minimum(np.maximum(real, -DEEPEST / longest), right_of)
        line = line - 1e-4 * (abs(line) + 1e-3 / longest)
        radius = _radius(system, float(line.min()))
        if radius * longest <= _reach(order):
            break
        # Grow gently: roots that come into view move the line right, which shrinks the disc.
        order = min(_order(radius * longest), order + order // 2)
    wanted = trusted & (guess.real >= line[..., None])
    return _polish(system, guess, wanted), line


def _reach(order: int) -> float:
    """The |s·delay| up to which the Padé approximant of this order is good to about 1e-7."""
    return 1.4 * (order - 4.5)


def _order(reach: float) -> int:
    return math.ceil(reach / 1.4 + 4.5) + 1


def _radius(system: Realisation, line: float) -> float:
    """A bound on |s| for the roots with Re s ≥ `line`, from the sizes of the entries (Perron–Frobenius)."""
    n, p, m = system.nstates, system.noutputs, system.ninputs
    gain = np.exp(-line * system.delays)
    chains = np.linalg.inv(np.eye(len(gain)) - _envelope(system.d[..., p:, m:]) * gain)
    into, out = system.b[..., m:], system.c[..., p:, :]
    path = gain[:, None] * chains
    radius = float(
        abs(np.linalg.eigvals(_envelope(system.a) + _envelope(into) @ path @ _envelope(out))).max()
    )
    if radius * system.delays.max() <= _reach(FIRST_ORDER):
        return radius
    # A fast pole far to the left inflates that bound. In Schur form its distance from the line can be used.
    first = system.a.reshape(-1, n, n)[0]
    triangle, basis = schur(first, output="complex")
    poles = triangle.diagonal()
    back = basis.conj().T
    coupling = _envelope(back @ system.a @ basis - np.diag(poles))
    coupling += _envelope(back @ into) @ path @ _envelope(out @ basis)
    while radius * system.delays.max() > 1:
        distance = np.maximum(line - poles.real, 0.85 * radius - abs(poles))
        if distance.min() <= 0 or abs(np.linalg.eigvals(coupling / distance[:, None])).max() >= 1:
            break
        radius *= 0.85
    return radius


def _envelope(matrices: Array) -> Array:
    """The largest size of each entry over the batch."""
    return abs(matrices) if matrices.ndim == 2 else abs(matrices).max(0)


def _polish(system: Realisation, guess: Array, wanted: Array) -> Array:
    """Newton's method on det of the characteristic matrix, for the wanted guesses."""
    n = system.nstates
    index = np.nonzero(wanted)
    s = guess[index]
    if guess.ndim > 1:
        which = index[0]
        system = replace(system, a=system.a[which], b=system.b[which], c=system.c[which], d=system.d[which])
    eye = np.eye(n + len(system.delays))
    for _ in range(4):
        matrix = system.characteristic(s)
        try:
            inverse = np.linalg.inv(matrix)
        except np.linalg.LinAlgError:  # a guess is a root to the last bit
            inverse = np.linalg.inv(matrix + 1e-15 * (1 + abs(s))[:, None, None] * eye)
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
