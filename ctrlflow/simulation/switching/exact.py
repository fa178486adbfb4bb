"""Bang-bang motion with a delay, solved from event to event.

An event is a gap crossing a threshold, a speed crossing its target, or a delayed command arriving. Between
events the motion is quadratic, so each has a closed form.

No queue of events is needed. A vehicle looks only ahead, and what it decides acts one delay later. So once its
events are known up to t, its motion is known up to t + delay, and the vehicle behind can be taken that far on
its own. The solver sweeps down the line again and again, and each vehicle leaves its pieces in a ring buffer.

An event's time is computed from two pieces alone, never from where a sweep stopped. The motion is therefore the
same to the last bit, whatever the duration, the output's times or the buffers' size. There is no fast math,
so that every machine finds the same events.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._checks import Array
from ..._numba import borrowed, inner, kernel
from ..solver.tables import BELOW_ZERO, COLLISION, REVERSAL, Record
from . import staircases
from .staircases import ACCEL, POSITION, SPEED, TIME, Line

BUFFER = 64  # pieces a vehicle, at first; a power of two
MAX_PIECES = 2**25  # in all the buffers
BURST = 2_000_000  # events between two chances to stop

_STATE = np.dtype(
    # The pieces that it and the vehicle ahead are on, how many it has written, and how many samples.
    [(name, np.int64) for name in ("own", "lead", "written", "shown", "stair")]
    + [(name, np.float64) for name in ("now", "done")]  # its last event, and the time before which none is left
    + [(name, np.bool_) for name in ("speeding_up", "turned")],  # its command, and whether its gap is past a turn
    align=True,
)


def solve(cars: Line, gaps: Array, speeds: Array, record: Record) -> Iterator[float]:
    """Fill in the record, and yield the time reached every so often."""
    n, duration = len(gaps), record.times[-1]
    states = np.zeros(n, (np.record, _STATE))
    states["written"], states["stair"] = 1, staircases.first_stairs(cars, gaps)
    states["speeding_up"] = cars.wanted[np.arange(n), states["stair"]] >= speeds
    pieces = np.zeros((n, BUFFER if n * BUFFER <= MAX_PIECES // 8 else 2, 4))
    pieces[:, 0, POSITION], pieces[:, 0, SPEED] = staircases.first_positions(cars, gaps), speeds
    pieces[:, 0, ACCEL] = np.where(states["speeding_up"], cars.accel, -cars.brake)
    while (reached := states["done"].min()) < duration:
        yield reached
        if _sweep(cars, states, pieces, record):
            continue
        if 2 * pieces.size > 4 * MAX_PIECES:
            raise RuntimeError(
                f"At t={reached:.6g} s, over {pieces.shape[1]:,} commands of one vehicle wait in its delay, which "
                "swamps the exact solver. Pass step= to use fixed steps, or a shorter delay."
            )
        pieces = np.tile(pieces, (1, 2, 1))  # piece k stays at k modulo the size


@inner
def _state_at(start: float, position: float, speed: float, accel: float, time: float) -> tuple[float, float]:
    span = time - start
    return position + span * (speed + 0.5 * accel * span), speed + accel * span


@inner
def _crossing(gap: float, rate: float, curve: float, low: float, high: float, turned: bool) -> tuple[float, int]:
    """When gap + rate·s + curve·s²/2 next leaves [low, high), and in which direction.

    A parabola turns once. Forbidding a return to its first leg keeps rounding from crossing to and fro for ever.
    """
    if rate != 0 and not turned:
        side = 1 if rate > 0 else -1
        room = max(high - gap if rate > 0 else gap - low, 0.0)
        square = rate * rate + 2 * side * curve * room
        if room < math.inf and square > 0:
            return 2 * room / (abs(rate) + math.sqrt(square)), side
        if curve * side >= 0:
            return math.inf, 0
    if curve == 0:
        return math.inf, 0
    room = high - gap if curve > 0 else gap - low
    return (math.sqrt(max(rate * rate + 2 * abs(curve) * room, 0.0)) + abs(rate)) / abs(curve), 1 if curve > 0 else -1


@inner
def _close_piece(record: Record, i: int, state: Any, piece: Array, end: float) -> tuple[float, float]:
    """Record a piece that lasts until `end`, and give the position and the speed then."""
    start, position, speed, accel = piece[TIME], piece[POSITION], piece[SPEED], piece[ACCEL]
    while state.shown < len(record.times) and record.times[state.shown] <= end:
        sample = _state_at(start, position, speed, accel, record.times[state.shown])
        record.position[i, state.shown], record.speed[i, state.shown] = sample
        state.shown += 1
    last = _state_at(start, position, speed, accel, end)
    if record.first_times[REVERSAL, i] < 0 and min(speed, last[1]) < BELOW_ZERO:
        record.first_times[REVERSAL, i] = start + max(speed, 0.0) / abs(accel)
    return last


@inner
def _follow(
    cars: Line, record: Record, i: int, state: Any, pieces: Array, room: int, ahead: Array, ahead_mask: int,
    ahead_written: int, lap: float, horizon: float,
) -> int:  # fmt: skip
    """Take vehicle `i` through its events before `horizon`, or until it has written `room` pieces. Count them."""
    mask, events = len(pieces) - 1, 0
    own, lead, stair, now = state.own, state.lead, state.stair, state.now
    while state.written < room:
        mine, theirs = pieces[own & mask], ahead[lead & ahead_mask]
        own_arrival = pieces[(own + 1) & mask, TIME] if own + 1 < state.written else math.inf
        lead_arrival = ahead[(lead + 1) & ahead_mask, TIME] if lead + 1 < ahead_written else math.inf
        arrival, wanted = min(own_arrival, lead_arrival), cars.wanted[i, stair]
        on_target = math.inf
        if (mine[ACCEL] > 0) == state.speeding_up:
            on_target = max(mine[TIME] + (wanted - mine[SPEED]) / mine[ACCEL], now)
        when = min(arrival, on_target, horizon)

        origin = max(mine[TIME], theirs[TIME])
        position, speed = _state_at(mine[TIME], mine[POSITION], mine[SPEED], mine[ACCEL], origin)
        lead_position, lead_speed = _state_at(theirs[TIME], theirs[POSITION], theirs[SPEED], theirs[ACCEL], origin)
        gap, rate, curve = lead_position + lap - position, lead_speed - speed, theirs[ACCEL] - mine[ACCEL]
        low, high, span, side = cars.edges[i, stair], cars.edges[i, stair + 1], when - origin, 0
        last_gap, bulge = _state_at(origin, gap, rate, curve, when)[0], abs(curve) * span * span / 8 + 1e-6
        if min(gap, last_gap) - bulge < low or max(gap, last_gap) + bulge > high:
            wait, way = _crossing(gap, rate, curve, low, high, state.turned)
            if max(origin + wait, now) < when:
                when, side = max(origin + wait, now), way
        if when >= horizon:
            state.done = horizon
            break

        now, events = when, events + 1
        if side:
            stair, state.turned = stair + side, side * rate < 0
            if stair == 0 and record.first_times[COLLISION, i] < 0:
                record.first_times[COLLISION, i] = now
            speed = _state_at(mine[TIME], mine[POSITION], mine[SPEED], mine[ACCEL], now)[1]
            switches = cars.wanted[i, stair] != wanted and (cars.wanted[i, stair] >= speed) != state.speeding_up
        elif arrival <= on_target:
            own, lead, state.turned = own + (own_arrival == now), lead + (lead_arrival == now), False
            switches = False
        else:
            switches = True
        if switches:
            state.speeding_up, effect = not state.speeding_up, now + cars.delay[i]
            new = pieces[state.written & mask]
            new[POSITION], new[SPEED] = _close_piece(record, i, state, pieces[(state.written - 1) & mask], effect)
            new[TIME], new[ACCEL] = effect, cars.accel[i] if state.speeding_up else -cars.brake[i]
            state.written += 1
    state.own, state.lead, state.stair, state.now, state.done = own, lead, stair, now, max(state.done, now)
    return events


@kernel("the exact solver")
def _sweep(cars: Line, states: Array, pieces: Array, record: Record) -> bool:
    """Sweep for about `BURST` events, or to the end. False if full buffers hold every vehicle up."""
    cars, states, pieces, record = borrowed(cars), borrowed(states), borrowed(pieces), borrowed(record)
    n, size, duration, events = len(states), pieces.shape[1], record.times[-1], 0
    while events < BURST:
        moved, finished = False, True
        for i in range(n):
            state, front = states[i], i - 1 if i else n - 1
            if state.done >= duration:
                continue
            ahead, mask, written = pieces[front], size - 1, states[front].written
            horizon = min(states[front].done + cars.delay[front], duration)
            if i == 0 and not cars.length:
                ahead, mask, written, horizon = cars.leader, -1, len(cars.leader), duration
            behind = states[i + 1 if i + 1 < n else 0]
            followed = (i + 1 < n or cars.length > 0) and behind.done < duration
            room, before = size + (min(state.own, behind.lead) if followed else state.own), state.done
            lap = 0.0 if i else cars.length
            count = _follow(cars, record, i, state, pieces[i], room, ahead, mask, written, lap, horizon)
            events, moved = events + count + 1, moved or count > 0 or state.done > before
            if state.done < duration:
                finished = False
            else:
                last = pieces[i, (state.written - 1) & (size - 1)]
                _close_piece(record, i, state, last, max(duration, last[TIME]))
        if finished or not moved:
            return finished
    return True
