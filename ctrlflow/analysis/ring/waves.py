"""A ring's spectrum, one wave at a time.

Any ring is a number of repeats of one cell. Each wave is that cell closed on itself through a turn of phase.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._checks import Array
from ..._display import progress
from ...linear import algebra, cancelling, roots
from ...linear.poles import MAX_DOUBT, balanced_size, lost_in_rounding, perturbed
from ...linear.polynomials import small_eigenvalues
from ...linear.realisation import Realisation, series
from ...wiring.forms import line
from ...wiring.forms.linearisation import LinearVehicle
from ..string.response import Response

MAX_WORK = 1e11  # waves × states³: a few minutes
MAX_DELAYED_STATES = 1500  # each root of a delay system costs a matrix of its own
_BOUNDARY = 1e-7  # the widest relative rounding within which a root is said to be on the axis
_MANY = 48  # waves, from which a formula for their roots is quicker than an eigenvalue solve for each
_FEW = 3  # roots of each wave
_AT_ZERO = 1e-9  # 1/s
_CHUNK = 400_000  # matrix entries at once


def model_size(system: Realisation) -> int:
    """About how many states a model needs for the system's roots."""
    return system.nstates + roots.TYPICAL_ORDER * len(system.delays)


def _check_size(repeats: int, states: int, is_delayed: bool) -> None:
    limit = MAX_DELAYED_STATES if is_delayed else roots.MAX_STATES
    if states > limit or repeats / 2 * states**3 > MAX_WORK:
        raise ValueError(
            f"This ring is {repeats} repeats of a pattern with {states} states, over the limit of {limit} states or "
            f"{MAX_WORK:.0e} for repeats/2 × states³. Use fewer vehicles, a pattern that repeats, string_stability or "
            "min_share."
        )


class Cell:
    """`system` has an output for each input: the same signal, which the input takes from `laps` cells ahead.

    Where the ring is a product of its vehicles' maps, `kinds` holds them. Otherwise `speeds` gives their speeds.
    """

    def __init__(self, system: Realisation, laps: Array, repeats: int, follows: bool):
        self.system, self.laps, self.repeats, self.follows, self.period = system, laps, repeats, follows, system.period
        self.kinds: list[tuple[Response, int]] = []
        self.speeds: Realisation | None = None
        self.has_windows = bool(system.conserved)
        self._table = system.table
        self._still = np.eye(system.nstates) * bool(self.period)  # the state matrix of no motion
        self._states, self._scale = model_size(system), balanced_size(self._table) / (self.period or 1)
        if len(system.delays):  # Newton's method refines these roots, however fast the other poles are
            self._scale = min(self._scale, 1e3 / system.delays.max())

    @classmethod
    def of_maps(cls, kinds: Sequence[tuple[Response, int]]) -> "Cell":
        """The order of such vehicles doesn't change the spectrum."""
        repeats = math.gcd(*(count for _, count in kinds))
        kinds = [(response, count // repeats) for response, count in kinds]
        states = sum(count * model_size(response.system) for response, count in kinds)
        _check_size(repeats, states, any(len(response.system.delays) for response, _ in kinds))
        # Spread each kind evenly: a long run of amplifying vehicles makes the eigenvalues ill-conditioned.
        places = [((i + 0.5) / count, r.system) for r, count in kinds for i in range(count)]
        system = series([system for _, system in sorted(places, key=lambda place: place[0])])
        cell = cls(system, np.ones(1, int), repeats, all(response.follows for response, _ in kinds))
        cell.kinds = kinds
        return cell

    @classmethod
    def of_vehicles(cls, vehicles: Sequence[LinearVehicle], repeats: int) -> "Cell":
        pattern, count = line.pattern_of(vehicles)
        repeats *= count
        alone = {vehicle: line.cell([vehicle]) for vehicle in dict.fromkeys(pattern)}
        states = sum(model_size(alone[vehicle][0]) for vehicle in pattern)
        _check_size(repeats, states, any(len(system.delays) for system, _ in alone.values()))
        whole, laps = line.cell(pattern) if len(pattern) > 1 else alone[pattern[0]]
        ports = np.arange(len(laps))
        system = whole.select(ports, ports)
        try:
            if series := cancelling.near_zero(system):
                steady = series(np.zeros(1))
            else:
                steady = system.rational_response(np.ones(1)) if system.period else system.response(np.zeros(1))
            follows = bool((abs(np.linalg.eigvals(steady[0]) - 1) < 1e-8).any())
        except np.linalg.LinAlgError:  # a pole at zero, which no ring moves
            follows = False
        cell = cls(system, laps, repeats, follows)
        cell.has_windows |= any(vehicle.declared for vehicle in pattern)
        cell.speeds = whole.select(np.arange(len(laps), whole.noutputs), ports)
        return cell

    def spectrum(self) -> tuple[Array, Array]:
        """Every wave's roots in the s-plane, rightmost first, and the wave that each belongs to."""
        waves = np.arange(self.repeats // 2 + 1)
        size = max(1, _CHUNK // max(self._states, 1) ** 2)
        if len(waves) <= size:
            pieces = [(waves, self.roots(waves / self.repeats))]
        else:
            pieces = []
            with progress(len(waves), "Ring spectrum", "wave") as bar:
                for chunk in np.array_split(waves, math.ceil(len(waves) / size)):
                    pieces.append((chunk, self.roots(chunk / self.repeats)))
                    bar.update(len(chunk))
        rates = np.concatenate([found.ravel() for _, found in pieces])
        waves = np.concatenate([chunk.repeat(found.shape[1]) for chunk, found in pieces])
        is_root = ~np.isnan(rates)
        rates, waves = rates[is_root], waves[is_root]
        mirrored = (waves > 0) & (2 * waves < self.repeats)
        rates, waves = np.append(rates, rates[mirrored].conj()), np.append(waves, waves[mirrored])
        order = np.argsort(-rates.real, kind="stable")
        return rates[order], waves[order]

    @property
    def floor(self) -> float:
        """The rate left of which a neutral ring's roots are not sought, or −inf."""
        return roots.search_floor(self._closed(np.zeros(1)))

    def roots(self, turns: Array) -> Array:
        """The s-plane roots for each phase in `turns`, as rows padded with NaN."""
        found = self._delay_roots(turns) if len(self.system.delays) else self._rational_roots(turns)
        self._sharpen(found, turns, max(1e-14 * self._scale, 4 * self._noise(found, turns)))
        if self.has_windows and not turns[0]:  # a root that passes through zero meets the ring's own there
            found[0, abs(found[0]) < _AT_ZERO] = 0
        return found

    def _rational_roots(self, turns: Array) -> Array:
        closed = self._closed_matrices(self._table[None], turns)
        found, is_found = np.empty(closed.shape[:2], complex), np.zeros(len(turns), bool)
        first = int(turns[0] == 0 and self.follows)
        if first:
            found[:1], is_found[0] = self._without_conserved(self._table[None], closed[:1]), True
        if len(turns) >= _MANY and 0 < self.system.nstates <= 3:
            found[first:], is_found[first:] = self._by_formula(closed[first:])
        if not is_found.all():
            found[~is_found] = roots.to_s_plane(np.linalg.eigvals(closed[~is_found]), self.period)
        return found

    def _by_formula(self, closed: Array) -> tuple[Array, Array]:
        """Each wave's roots, and whether all of them are accurate, and on a side of the axis that is beyond doubt."""
        found, errors = small_eigenvalues(closed - self._still)
        rates = roots.to_s_plane(found + bool(self.period), self.period)
        is_sure = (errors <= 1e-11 * abs(found)) & (abs(rates.real) > 1e-8 * self._scale)
        return rates.T, np.asarray(is_sure.all(0))

    def _without_conserved(self, tables: Array, closed: Array) -> Array:
        """The roots of the wave that moves all alike, for each table and its `closed` matrix. The last is NaN.

        Exactly one root says that the gaps add up to the length. Its mode is the steady state of a faster flow, so
        that is divided out: true modes can be as small as 1e-9, and no threshold would do.
        """
        n, ports = self.system.nstates, len(self.laps)
        found = np.full((len(tables), n), np.nan, complex)
        if n > 1:
            steady = np.linalg.solve(self._still - tables[:, :n, :n], tables[:, :n, n:])
            if ports > 1:
                miss = tables[:, n:, :n] @ steady + tables[:, n:, n:] - np.eye(ports)
                steady = steady @ np.linalg.svd(miss)[2][:, -1, :, None]
            pivot = int(abs(steady[0]).argmax())
            rest = closed.real - steady / steady[:, pivot, None] * closed.real[:, pivot, None]
            others = np.arange(n) != pivot
            found[:, :-1] = np.linalg.eigvals(rest.compress(others, 1).compress(others, 2))
        return roots.to_s_plane(found, self.period)

    def _delay_roots(self, turns: Array) -> Array:
        closed = self._closed(turns)
        if roots.neutral_rate(closed) > -1e-9:
            raise ValueError(
                "This ring is a neutral delay system that is not safely stable: a delayed acceleration or command "
                "goes all the way round with no lag between, and with gains that add up to 1 or more. Lower those "
                "gains, or give the vehicles a lag."
            )
        if not closed.nstates:
            return np.zeros((len(turns), 0), complex)
        # Most of a window's roots lie far to the left, where they cost much and say nothing.
        wanted = min(closed.nstates, _FEW + closed.conserved) if self.has_windows else closed.nstates
        found = roots.batch_roots(closed, wanted + self.follows, roots.left_of_zero(closed))[0]
        found = np.where(np.isfinite(found), found, np.nan)
        found = found[:, ~np.isnan(found).all(0)]
        # With delays the conserved modes can't be divided out, so they go by their count.
        for row, turn in zip(found, turns if closed.conserved else turns[:1]):
            nearest = np.argsort(abs(row))[: (count := closed.conserved + (self.follows and turn == 0)) + 1]
            if self.has_windows and 0 < count < len(nearest) and abs(row[nearest[-1]]) < 100 * abs(row[nearest[-2]]):
                raise lost_in_rounding("on which side of zero the ring's slowest pole lies")
            row[nearest[:count]] = np.nan
        return found

    def _noise(self, found: Array, turns: Array) -> float:
        """How far rounding in the model can move the rightmost root. Refuses where that decides the verdict."""
        rightmost = np.fmax.reduce(found.real, 1, initial=-np.inf)
        worst = int(rightmost.argmax())
        if len(self.system.delays) or np.isinf(rightmost[worst]):
            return 0.0
        tables = perturbed(self._table)
        closed = self._closed_matrices(tables, turns[worst : worst + 1])
        if turns[worst] == 0 and self.follows:
            moved = self._without_conserved(tables, closed)
        else:
            moved = roots.to_s_plane(np.linalg.eigvals(closed), self.period)
        noise = float(abs(np.fmax.reduce(moved.real, 1, initial=-1e300) - rightmost[worst]).max())
        size = abs(found[worst, found[worst].real == rightmost[worst]]).max()
        fastest = abs(found[np.isfinite(found)]).max()
        if 4 * noise > abs(rightmost[worst]) and noise > max(MAX_DOUBT * size, 1e-7 * fastest, 1e-12 * self._scale):
            if rightmost[worst] * self.period < -3:  # deadbeat: z is near 0, however its logarithm jumps
                return 0.0
            raise lost_in_rounding("on which side of the axis the ring's poles lie")
        return noise if 100 * noise > abs(rightmost[worst]) else 0.0

    def _gains(self, turns: Array) -> Array:
        """From each output to its input, as ``[turn, port]``. They are real where they can be."""
        gains = np.exp(2j * np.pi * (turns[:, None] * self.laps))
        return gains if (2 * turns % 1).any() else gains.real.round()

    def _closed(self, turns: Array) -> Realisation:
        """The cell with each input set to its output, turned by each phase."""
        return algebra.closed(self.system, self._table, self._gains(turns))

    def _closed_matrices(self, tables: Array, turns: Array) -> Array:
        """The state matrices of `_closed`, with no delays: for one table and many turns, or the other way round."""
        n, gains = self.system.nstates, self._gains(turns)
        if self.system.d.any():
            return np.concatenate([algebra.closed(self.system, table, gains).a for table in tables])
        return np.asarray(tables[:, :n, :n] + tables[:, :n, n:] @ (gains[:, :, None] * tables[:, n:, :n]))

    def _sharpen(self, found: Array, turns: Array, noise: float) -> None:
        """Recompute real parts that are lost in an eigenvalue's rounding, from the gain on the axis.

        A root at jω + σ has |G| = 1, so σ = ln|G(jω)|/(group delay), and `Response` keeps that sign.
        """
        rows, cols = np.nonzero(abs(found.real) < max(1e-10 * self._scale, noise))
        if not rows.size:
            return
        near = found[rows, cols]
        if not self.kinds:
            found[rows, cols] = np.where(abs(near.real) > noise, near, 1j * near.imag)
            return
        omega = np.maximum(abs(near.imag), 1e-100)
        level, error, group_delay, miss = np.zeros((4, len(omega)))
        for response, count in self.kinds:
            value, own, rounding = response.evaluate(np.concatenate([omega, omega * (1 + 1e-6)]))
            here, beside = value.reshape(2, -1)
            level += count * own[: len(omega)]
            # Where the gain changes with frequency, the rounding in the root's frequency counts too.
            slope = np.diff(own.reshape(2, -1), axis=0)[0] / (1e-6 * omega)
            error += count * (rounding[: len(omega)] + abs(slope) * noise)
            group_delay -= count * np.angle(beside * here.conj()) / (1e-6 * omega)
            miss += count * np.angle(here)
        miss = abs(np.angle(np.exp(1j * (np.where(near.imag < 0, -miss, miss) + 2 * np.pi * turns[rows]))))
        sharp = np.divide(level / 2, group_delay, out=np.zeros(len(omega)), where=group_delay != 0)
        # A root that G doesn't show (cancelled, or not on the axis) keeps its eigenvalue, if that is certain.
        explained = (miss < 1e-6) & (abs(sharp - near.real) < 10 * noise + 1e-3 * abs(near.real))
        explained &= np.maximum(abs(near.real), noise) < 1e-3 * omega
        certain = np.where(explained, abs(level) > error, abs(near.real) > noise)
        real = np.where(certain, np.where(explained, sharp, near.real), 0.0)
        found[rows, cols] = real + 1j * near.imag
        for row, col in zip(rows[~explained], cols[~explained]):
            found[row, col] = self._slow_root(found[row, col], turns[row])
        # A root that is left on the axis must truly be near it, unless the ring is unstable anyway.
        slowest = min(abs(response.slow_poles).min(initial=np.inf) for response, _ in self.kinds)
        is_vague = np.where(explained, error > _BOUNDARY, noise > _BOUNDARY * np.maximum(omega, slowest))
        may_be_stable = all(response.settles for response, _ in self.kinds) and not (found.real > 10 * noise).any()
        if may_be_stable and (is_vague & (found[rows, cols].real == 0)).any():
            raise lost_in_rounding("on which side of the axis the ring's poles lie")

    def _slow_root(self, root: complex, turn: float) -> complex:
        """A vehicle with one very slow pole p, and G(0) = 1, has the root p·(1 − e^{2πj·turn}) on a ring."""
        response, count = self.kinds[0]
        if len(self.kinds) > 1 or count > 1 or not self.follows or not turn or abs(root) > 1e-9 * self._scale:
            return root
        slowest, *others = response.slow_poles[np.argsort(abs(response.slow_poles))]
        if abs(slowest) > 1e-6 * min(map(abs, others), default=0):
            return root
        # Solve e^{2πj·turn}·(g∞ + (1 − g∞)·p/(p − s)) = 1, where g∞ is the gain just above the slow pole.
        above = response.evaluate(np.array([1e3 * abs(slowest)]))[0][0]
        plateau = (above * (1 + 1e3j * np.sign(-slowest.real)) - 1) / (1e3j * np.sign(-slowest.real))
        phase = np.exp(2j * np.pi * turn)
        return complex(slowest * (1 - phase) / (1 - phase * plateau.real))

    def wavenumbers(self, rates: Array, waves: Array) -> Array:
        """How many turns the phase makes round the ring, for each root and its wave among the cells."""
        if self.speeds is None:
            kinds = [(response, count * self.repeats) for response, count in self.kinds]
            return waves if len(kinds) == 1 else turns_of_product(kinds, rates)
        if self.speeds.noutputs == 1 or not len(self.laps):
            return waves
        phases = np.zeros(len(rates))
        for i in np.flatnonzero(np.isfinite(rates)):
            # The root belongs to this wave or to its mirror image. The mode is what the closed cell nearly annuls.
            turn = np.exp(2j * np.pi * waves[i] / self.repeats * np.array([1, -1]))
            gain = turn[:, None, None] ** self.laps[:, None] * _beside(self.system, rates[i : i + 1])
            _, sizes, modes = np.linalg.svd(np.eye(len(self.laps)) - gain)
            side = sizes[:, -1].argmin()
            speeds = _beside(self.speeds, rates[i : i + 1])[0] @ modes[side, -1].conj()
            phases[i] = self.repeats * np.angle(speeds * np.append(turn[side] * speeds[-1], speeds[:-1]).conj()).sum()
        return _turns(phases, self.repeats * self.speeds.noutputs)


def turns_of_product(kinds: Sequence[tuple[Response, int]], rates: Array) -> Array:
    lasting, phases = np.isfinite(rates), np.zeros(len(rates))
    for response, count in kinds:
        phases[lasting] += count * np.angle(_beside(response.core, rates[lasting])[:, 0, 0])
    return _turns(phases, sum(count for _, count in kinds))


def _beside(system: Realisation, rates: Array) -> Array:
    """The response a little aside from each root, since one that it doesn't show sits on a pole of the matrices."""
    s = rates + 1e-9 * (1 + abs(rates))
    return system.response(s, np.exp(s * system.period) if system.period else s)


def _turns(phases: Array, size: int) -> Array:
    turns = np.round(abs(phases) / (2 * np.pi)).astype(int) % size
    return np.minimum(turns, size - turns)
