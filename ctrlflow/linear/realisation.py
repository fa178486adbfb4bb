"""State-space matrices closed around their delays, and the wiring of several into one."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from typing import Any

import control as ct
import numpy as np
from scipy.linalg import block_diag, matrix_balance
from scipy.sparse import csgraph

from .._checks import Array

_FEW_LINKED = 16
EPS = float(np.finfo(float).eps)


@dataclass(frozen=True, eq=False)
class Realisation:
    """x' = a x + b [u; w], [y; z] = c x + d [u; w], and w_j(t) = z_j(t − delays[j]).

    With a `period`, x' is the next sample. Unlike ``ct.StateSpace`` this pickles, is cheap to make,
    and may be complex or carry leading batch axes.

    `conserved` counts roots at s = 0 that belong to a conserved quantity, or to a factor that cancels. They are
    not poles, but with delays they can't be removed from the state.
    """

    a: Array
    b: Array
    c: Array
    d: Array
    delays: Array = field(default_factory=lambda: np.zeros(0))
    period: float = 0.0
    conserved: int = 0

    @classmethod
    def static(cls, gain: Any, period: float = 0.0) -> "Realisation":
        d = np.atleast_2d(np.asarray(gain, dtype=float))
        return cls(np.zeros((0, 0)), np.zeros((0, d.shape[1])), np.zeros((d.shape[0], 0)), d, period=period)

    @classmethod
    def from_table(cls, table: Array, nstates: int, **rest: Any) -> "Realisation":
        """Split the block matrix [[a, b], [c, d]]."""
        n = nstates
        return cls(table[..., :n, :n], table[..., :n, n:], table[..., n:, :n], table[..., n:, n:], **rest)

    @property
    def table(self) -> Array:
        parts = [self.a, self.b, self.c, self.d]
        if all(part.ndim == 2 for part in parts):
            return np.concatenate([np.concatenate(parts[:2], 1), np.concatenate(parts[2:], 1)])
        n, batch = self.nstates, np.broadcast_shapes(*(part.shape[:-2] for part in parts))
        shape = (*batch, n + self.d.shape[-2], n + self.d.shape[-1])
        table = np.empty(shape, np.result_type(*parts), order="F")  # laid out as by `matrix`
        table[..., :n, :n], table[..., :n, n:], table[..., n:, :n], table[..., n:, n:] = parts
        return table

    @property
    def nstates(self) -> int:
        return int(self.a.shape[-1])

    @property
    def ninputs(self) -> int:
        return int(self.d.shape[-1]) - len(self.delays)

    @property
    def noutputs(self) -> int:
        return int(self.d.shape[-2]) - len(self.delays)

    @property
    def delay_links(self) -> Array:
        """The part of `d` by which a delay feeds a delay, with no state between."""
        rows, columns = self.d.shape[-2:]
        return self.d[..., rows - len(self.delays) :, columns - len(self.delays) :]

    def rates(self) -> tuple[Array, Array]:
        """`a` and `b` as rates of change. In discrete time they act on δ = (z − 1)/period."""
        if not self.period:
            return self.a, self.b
        return (self.a - np.eye(self.nstates)) / self.period, self.b / self.period

    def select(self, outputs: Any, inputs: Any) -> "Realisation":
        """Keep some outputs and inputs, with every state and delay."""
        channels = np.arange(len(self.delays))
        rows = np.concatenate([outputs, self.noutputs + channels]).astype(int)
        cols = np.concatenate([inputs, self.ninputs + channels]).astype(int)
        return replace(self, b=self.b[..., cols], c=self.c[..., rows, :], d=self.d[..., rows[:, None], cols])

    def scaled(self, factor: float) -> "Realisation":
        """With every output times `factor`."""
        factors = np.where(np.arange(len(self.d)) < self.noutputs, factor, 1.0)[:, None]
        return replace(self, c=self.c * factors, d=self.d * factors)

    def transposed(self) -> "Realisation":
        """With the inputs and the outputs exchanged."""
        return replace(self, a=self.a.T, b=self.c.T, c=self.b.T, d=self.d.T)

    def without_state(self, index: int) -> "Realisation":
        table = np.delete(np.delete(self.table, index, 0), index, 1)
        return self.with_table(table, self.nstates - 1)

    def with_table(self, table: Array, nstates: int) -> "Realisation":
        """With other matrices, and all else as it is."""
        return Realisation.from_table(table, nstates, delays=self.delays, period=self.period, conserved=self.conserved)

    def statespace(self, **names: Any) -> ct.StateSpace:
        """The matrices as a python-control system. Delay channels appear as extra signals."""
        return ct.StateSpace(self.a, self.b, self.c, self.d, self.period, remove_useless_states=False, **names)

    def rational_response(self, x: Array) -> Array:
        """The response at the points `x` with the delay channels left open: ``[point, output, input]``."""
        return self.c @ np.linalg.solve(x[:, None, None] * np.eye(self.nstates) - self.a, self.b) + self.d

    def response(self, s: Array, x: Array | None = None, refine: bool = False) -> Array:
        """The response at the points `s`, as ``[point, output, input]``. In discrete time, `x` holds z at each.

        A plain solve gets a state that is tiny beside the others wrong, as far down a steep roll-off. `refine` doesn't.
        """
        n, p, m = self.nstates, self.noutputs, self.ninputs
        lateness = np.exp(-s[:, None, None] * self.delays)
        drive = np.concatenate([self.b[:, :m], self.d[p:, :m]])
        matrix = self.characteristic(s, x)
        inner = np.linalg.solve(matrix, drive)
        for _ in range(6 * refine):
            miss = drive - matrix @ inner
            if not (abs(miss) > 1e-13 * (abs(matrix) @ abs(inner))).any():
                break
            inner += np.linalg.solve(matrix, miss)
        return self.c[:p] @ inner[:, :n] + (self.d[:p, m:] * lateness) @ inner[:, n:] + self.d[:p, :m]

    def characteristic(self, s: Array, x: Array | None = None) -> Array:
        """The matrix that acts on (x, z), singular exactly at the system's roots."""
        n, size, feeds = self.nstates, self._feeds.shape[-1], self._feeds
        matrix = np.empty((*s.shape, size, size), complex)
        matrix[..., :n] = feeds[..., :n]
        np.multiply(feeds[..., n:], np.exp(-s[..., None, None] * self.delays), out=matrix[..., n:])
        diagonal = matrix.reshape(*s.shape, size * size)[..., :: size + 1]
        diagonal[..., :n] += (s if x is None else x)[..., None]
        diagonal[..., n:] += 1
        return matrix

    @cached_property
    def _feeds(self) -> Array:
        """Minus what the states and the delays' outputs give the states' rates and the delays' inputs."""
        p, m = self.noutputs, self.ninputs
        rows = (self.a, self.b[..., m:]), (self.c[..., p:, :], self.d[..., p:, m:])
        return -np.concatenate([np.concatenate(row, -1) for row in rows], -2)

    def balanced(self) -> "Realisation":
        """With its states scaled to like sizes by powers of two, which is exact. For one input and one output."""
        table = matrix_balance(self.table, permute=False)[0]
        return Realisation.from_table(table, self.nstates, period=self.period)

    def pade(self, order: int, negligible: float = 0.0) -> "Realisation":
        """Replace each delay by its Padé approximant, or by 1 if it is `negligible` or less."""
        n, p, m = self.nstates, self.noutputs, self.ninputs
        pa, pb, pc, pd = pade_bank(order, tuple(self.delays * (self.delays > negligible)))
        size = n + len(pa)
        batch = self.a.shape[:-2]
        table = np.zeros((*batch, size + p, size + m), np.result_type(self.a, self.d))
        table[..., :n, :n], table[..., :n, size:] = self.a, self.b[..., :m]
        table[..., size:, :n], table[..., size:, size:] = self.c[..., :p, :], self.d[..., :p, :m]
        table[..., n:size, n:size] = pa
        z: Array = np.zeros((*batch, len(self.delays), size + m), table.dtype)
        z[..., :n], z[..., size:] = self.c[..., p:, :], self.d[..., p:, :m]
        # w = pc ξ + pd z, and z may itself depend on w.
        if (direct := self.delay_links).any():
            z[..., n:size] = direct @ pc
            z = np.linalg.solve(np.eye(len(self.delays)) - pd.T * direct, z)
        w = pd * z
        w[..., n:size] += pc
        table[..., :n, :] += self.b[..., m:] @ w
        table[..., size:, :] += self.d[..., :p, m:] @ w
        table[..., n:size, :] += pb @ z
        return Realisation.from_table(table, size)


def pure_delay(seconds: float) -> Realisation:
    if not seconds:
        return Realisation.static(1)
    return replace(Realisation.static([[0, 1], [1, 0]]), delays=np.array([seconds]))


def matrix(*rows: list[Any]) -> Array:
    """A matrix whose entries may be arrays, which become its leading axes."""
    if all(type(entry) in (float, int) for row in rows for entry in row):  # a fit builds thousands of these
        return np.array(rows, float)
    entries = np.broadcast_arrays(*(entry for row in rows for entry in row))
    # Each entry's values stay side by side in memory, where NumPy passes over them fastest.
    return np.moveaxis(np.array(entries, float).reshape(len(rows), -1, *entries[0].shape), (0, 1), (-2, -1))


@cache
def _unit_pade(order: int) -> tuple[Array, Array, Array]:
    """A balanced realisation of the Padé approximant of e^{−s}, from the continued fraction of tanh(s/2).

    The coefficients of ``ct.pade`` span too many decades to give usable roots at high orders.
    """
    ladder = np.eye(order, k=1) - np.eye(order, k=-1)
    ladder[0, 0] = 1
    inverse = np.round(np.linalg.inv(ladder))
    weight = np.sqrt(4.0 * np.arange(order) + 2)
    return -weight[:, None] * inverse * weight, (weight * inverse[:, 0])[:, None], 2 * (inverse[0] * weight)


@lru_cache(maxsize=8)
def pade_bank(order: int, delays: tuple[float, ...]) -> tuple[Array, Array, Array, Array]:
    """The matrices of the delays' Padé approximants, side by side. The last is the diagonal of `d`, as a column."""
    a, b, c = _unit_pade(order)
    k, size = len(delays), order * np.count_nonzero(delays)
    pa, pb, pc, pd = np.zeros((size, size)), np.zeros((size, k)), np.zeros((k, size)), np.ones((k, 1))
    for place, j in enumerate(np.flatnonzero(delays)):
        own = slice(place * order, (place + 1) * order)
        pa[own, own], pb[own, j], pc[j, own], pd[j] = a / delays[j], b[:, 0] / delays[j], c, (-1) ** order
    return pa, pb, pc, pd


def observer_form(denominator: Array, numerators: Sequence[Array], period: float = 0.0) -> Realisation:
    """One output from several inputs over one denominator, highest power first. Nothing is cancelled."""
    den = np.trim_zeros(np.asarray(denominator, float), "f")
    n = len(den) - 1
    num = np.zeros((n + 1, len(numerators)))
    for j, given in enumerate(numerators):
        given = np.trim_zeros(np.asarray(given, float), "f")
        if len(given) > n + 1:
            raise ValueError(
                f"The transfer function is improper: its numerator has degree {len(given) - 1} and its "
                f"denominator degree {n}. Add a filter, such as 1/(0.01 s + 1), to each derivative."
            )
        num[n + 1 - len(given) :, j] = given / den[0]
    den = den / den[0]
    a = np.eye(n, k=1)
    a[:, :1] = -den[1:, None]
    return Realisation(a, num[1:] - den[1:, None] * num[:1], np.eye(1, n), num[:1], period=period)


def from_control(system: Any) -> Realisation:
    """The matrices of a ``ct.StateSpace`` or ``ct.TransferFunction``. An unspecified period counts as 1."""
    period = float(system.dt or 0)
    if isinstance(system, ct.StateSpace):
        matrices = (np.array(m, dtype=float) for m in (system.A, system.B, system.C, system.D))
        a, b, c, d = matrices
        return Realisation(a, b, c, d, period=period)
    if system.issiso():
        return observer_form(system.den[0][0], [system.num[0][0]], period)
    # ct.ss(tf) would cancel common factors, and with them an unstable mode.
    parts, inlets, rows = [], [], []
    for row in range(system.noutputs):
        sharing: dict[tuple[float, ...], list[int]] = {}
        for col, den in enumerate(system.den[row]):
            sharing.setdefault(tuple(den / den[0]), []).append(col)
        for monic, cols in sharing.items():
            numerators = [system.num[row][col] / system.den[row][col][0] for col in cols]
            parts.append(observer_form(np.array(monic), numerators, period))
            inlets.append(np.eye(system.ninputs)[cols])
            rows.append(row)
    return connect(parts, inlet=np.vstack(inlets), outlet=np.eye(system.noutputs)[:, rows])


def connect(
    parts: Sequence[Realisation],
    *,
    inlet: Array,
    outlet: Array,
    wiring: Array | None = None,
    through: Array | None = None,
) -> Realisation:
    """Wire `parts` with ``ct.feedback``: u = wiring y + inlet r, and the result is outlet y + through r.

    u and y stack the parts' inputs and outputs. ``ct.interconnect`` would find the matrices by
    finite differences, whose error flips a verdict on a boundary.
    """
    late_in = np.concatenate([np.arange(p.d.shape[1]) >= p.ninputs for p in parts])
    late_out = np.concatenate([np.arange(p.d.shape[0]) >= p.noutputs for p in parts])
    cols, rows = np.argsort(late_in, kind="stable"), np.argsort(late_out, kind="stable")
    a, b, c, d = (block_diag(*(getattr(p, name) for p in parts)) for name in "abcd")
    b, c, d = b[:, cols], c[rows], d[np.ix_(rows, cols)]
    delays = np.concatenate([p.delays for p in parts])
    k = len(delays)
    if wiring is not None and wiring.any():
        gain = block_diag(wiring, np.zeros((k, k)))
        try:
            closed = ct.feedback(Realisation(a, b, c, d).statespace(), gain, sign=1)
        except ValueError as error:
            if "singular" not in str(error).lower():
                raise
            raise ValueError(
                "The loop has no solution: its direct gain, all the way round, is 1. "
                "Give one of its parts a lag, or change a gain."
            ) from error
        # Rounding must not invent a direct path: one between delays would make the system neutral.
        direct = reachable((gain != 0).astype(float) @ (d != 0))
        a, b, c, d = closed.A, closed.B, closed.C, closed.D * ((d != 0).astype(float) @ direct > 0)
    inlet, outlet = block_diag(inlet, np.eye(k)), block_diag(outlet, np.eye(k))
    d = outlet @ d @ inlet
    if through is not None:
        d += block_diag(through, np.zeros((k, k)))
    period = max(p.period for p in parts)
    return Realisation(a, b @ inlet, outlet @ c, d, delays, period, sum(p.conserved for p in parts))


def series(parts: Sequence[Realisation]) -> Realisation:
    """Single-input, single-output parts, one after another."""
    n = len(parts)
    if n == 1:
        return parts[0]
    return connect(parts, wiring=np.eye(n, k=-1), inlet=np.eye(n, 1), outlet=np.eye(1, n, n - 1))


def reachable(links: Array) -> Array:
    """Whether a chain of nonzero `links`, of any length, joins two indices."""
    # Given an array in column order, SciPy prints an error and returns as though there were no chains.
    return np.isfinite(csgraph.shortest_path(np.ascontiguousarray(links != 0), unweighted=True))


def strong_components(links: Array) -> list[Array]:
    """The groups of indices in which chains of `links` lead from each to every other."""
    if not len(links):
        return []
    if len(links) > _FEW_LINKED:
        labels = csgraph.connected_components(links, connection="strong")[1]
    else:  # SciPy's checks alone take longer
        joined = links | np.eye(len(links), dtype=bool)
        for _ in range(len(links).bit_length()):
            joined = joined @ joined
        labels = (joined & joined.T).argmax(1)
    return [np.flatnonzero(labels == label) for label in sorted(set(labels.tolist()))]
