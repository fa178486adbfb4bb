"""The search of a box for its worst point. It can refute, but what it doesn't find may still be there."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..._checks import Array

Score = Callable[[Array], Array]  # of points in columns: higher is worse, and NaN where there is none
_MOST_CORNERS = 1024
_SPREAD = 24  # points inside the box, for each of its sides
_STARTS, _ROUNDS, _FINEST = 3, 24, 3e-7  # of the climb: from how many points, for how long, and down to which step
_AT_END = 1e-12  # of a side: a point that is so near its end, or past it, is put there
_SHARES = np.array([1, 1 / 3, 1 / 9])  # of its step, which each round tries along each side


class Found(NamedTuple):
    """Points and their scores, the worst first."""

    points: Array
    scores: Array

    @classmethod
    def of(cls, score: Score, points: Array) -> "Found":
        points = np.unique(points, axis=1) if len(points) else points[:, :1]
        return cls(points, score(points)).joined()

    def joined(self, *others: "Found") -> "Found":
        points, scores = (np.concatenate(own, -1) for own in zip(self, *others))
        order = np.argsort(-np.nan_to_num(scores, nan=-np.inf, posinf=np.inf), kind="stable")
        return Found(points[:, order], scores[order])


def corners(ends: Array, most: int) -> Array:
    """All of them; or else the lowest, the highest and some others. `ends` is ``[end, side]``."""
    size = ends.shape[1]
    if 2**size <= most:
        is_high = np.array([*itertools.product((0, 1), repeat=size)], bool)
    else:
        is_high = np.vstack([np.zeros(size), np.ones(size), np.random.default_rng(0).integers(0, 2, (most - 2, size))])
    return np.where(is_high, ends[1], ends[0]).T


def spread(ends: Array, each: int = _SPREAD, most_corners: int = _MOST_CORNERS) -> Array:
    """The box's corners, its middle, and points all through it."""
    size, rng = ends.shape[1], np.random.default_rng(0)
    count = each * size
    inside = (rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T + rng.random((count, size))) / max(count, 1)
    # The worst point is often inside along one side, and at an end of the others.
    on_edges = np.where(rng.random(inside.shape) * size < 1, inside, rng.integers(0, 2, inside.shape))
    shares = np.vstack([np.full(size, 0.5), inside, on_edges])
    return np.hstack([corners(ends, most_corners), ((1 - shares) * ends[0] + shares * ends[1]).clip(*ends).T])


def climb(
    score: Score, found: Found, ends: Array, reach: Array | float = 0.25, rounds: int = _ROUNDS, starts: int = _STARTS
) -> Found:
    """From the worst points so far, by a pattern search. Its first steps `reach` this share of each side."""
    lengths, is_open = ends[1] - ends[0], np.isfinite(found.scores[:starts])
    points, scores = found.points[:, :starts][:, is_open], found.scores[:starts][is_open]
    if not lengths.any() or not scores.size or found.scores[0] == np.inf:
        return found
    sides = np.flatnonzero(lengths)
    steps = (lengths * reach)[sides, None] + np.zeros(len(scores))  # [side, start]
    moves, every = np.append(_SHARES, -_SHARES), np.arange(len(scores))
    together, last = points, points
    for _ in range(rounds):
        trials = np.tile(points[:, None, None], (1, len(sides), len(moves), 1))
        trials[sides, np.arange(len(sides))] += steps[:, None] * moves[:, None]
        # Then all the last round's best moves at once, and its whole move again, which follows a ridge.
        further = np.stack([together, 2 * points - last, 4 * points - 3 * last], 1)
        tried = np.hstack([trials.reshape(len(points), -1, len(scores)), further])
        low, high = ends[..., None, None]
        tried = np.where(
            tried < low + _AT_END * (high - low), low, np.where(tried > high - _AT_END * (high - low), high, tried)
        )
        new = np.nan_to_num(score(tried.reshape(len(points), -1)), nan=-np.inf, posinf=np.inf).reshape(-1, len(scores))
        by_side = new[:-3].reshape(len(sides), len(moves), -1)
        helps, share = by_side.max(1) > scores + 1e-13 * abs(scores), moves[by_side.argmax(1)]
        together = points.copy()
        together[sides] += steps * share * helps
        is_better = new.max(0) > scores + 1e-13 * abs(scores)
        last, points = points, np.where(is_better, tried[:, new.argmax(0), every], points)
        scores, steps = np.where(is_better, new.max(0), scores), steps * np.where(helps, 1.5 * abs(share), 1 / 12)
        if np.isinf(scores).any() or (steps < _FINEST * lengths[sides, None]).all():
            break
    return Found(points, scores).joined(found)


def costs(score: Score, found: Found, typical: Array, groups: Sequence[Sequence[int]]) -> Array:
    """How far the worst score falls if each group of sides is known to have its `typical` values."""
    worst = found.points[:, :40]
    trials = np.tile(worst[:, None], (1, len(groups), 1))
    for k, sides in enumerate(groups):
        trials[sides, k] = typical[sides, None]
    scores = np.append(found.scores[0], score(trials.reshape(len(worst), -1)))
    scores = np.nan_to_num(np.arctan(scores), nan=-np.inf)  # so that a follower that doesn't settle has a figure too
    return np.nan_to_num(scores[0] - scores[1:].reshape(len(groups), -1).max(1), posinf=0).clip(0)
