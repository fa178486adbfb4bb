"""How far a fit's parameters could be from the truth, when its residuals are correlated in time.

The recording is cut into blocks far longer than a car's memory, and the parameters are estimated again without
each. The spread of those estimates assumes nothing about the residuals within a block. Where a few manoeuvres
carry all the information, few blocks count, and the degrees of freedom fall to match.
"""

import itertools
from typing import NamedTuple

import numpy as np

from .._checks import Array

_BLOCK = 25.0  # s
_FEWEST, _MOST = 6, 40
_LOST = 1e-8  # a direction with less than this share of the information is not determined at all


class Spread(NamedTuple):
    covariance: Array  # a direction that the data doesn't determine is as wide as the parameters are large
    freedom: Array  # each parameter's degrees of freedom
    lost: Array  # the parameters that take part in such a direction


def spread(slopes: Array, residuals: Array, size: Array, seconds: float) -> Spread:
    """`slopes` is ``[parameter, signal, sample]``, and `size` each parameter's own scale."""
    count = int(np.clip(seconds / _BLOCK, _FEWEST, _MOST))
    edges = np.linspace(0, residuals.shape[1], count + 1).astype(int)
    grams, pulls = np.empty((count, len(size), len(size))), np.empty((count, len(size)))
    for k, (first, end) in enumerate(itertools.pairwise(edges)):
        part = slopes[:, :, first:end].reshape(len(size), -1) * size[:, None]
        grams[k], pulls[k] = part @ part.T, part @ residuals[:, first:end].ravel()
    information, directions = np.linalg.eigh(grams.sum(axis=0))
    known = information > _LOST * max(information[-1], residuals.size)
    lost = (directions[:, ~known] ** 2).sum(axis=1) > 1e-4
    # In these coordinates the information is the identity, and each block's share of it lies between 0 and 1.
    basis = directions[:, known] / np.sqrt(information[known])
    shares, axes = np.linalg.eigh(basis.T @ grams @ basis)
    shares = shares.clip(0, 1 - 1e-6)
    pulls -= grams @ (basis @ basis.T @ pulls.sum(axis=0))  # at a bound they don't add up to nothing
    moves = np.einsum("kij,kj,klj,kl->ki", axes, 1 / (1 - shares), axes, pulls @ basis) @ basis.T
    # A few blocks can agree by chance, so half the error that independent noise would give is the least allowed.
    jackknife, floor = moves.T @ moves, basis @ basis.T * np.mean(residuals**2) / 4
    covariance = jackknife + np.diag((floor.diagonal() - jackknife.diagonal()).clip(0))
    covariance += directions[:, ~known] @ directions[:, ~known].T
    weights = np.einsum("pi,kij->kpj", basis, axes) ** 2 * shares[:, None, :]
    weights = weights.sum(axis=2) + 1e-300
    weights /= weights.sum(axis=0)
    return Spread(covariance * size * size[:, None], (1 / (weights**2).sum(axis=0)).clip(2, count - 1), lost)


def replay_doubt(slopes: Array, replay_error: Array, size: Array) -> Array:
    """How far the replay's own error could move each parameter. More data doesn't average it away.

    It is twice the move that a more exact replay asks for, since that replay has an error too.
    """
    scaled = slopes.reshape(len(size), -1) * size[:, None]
    move = np.linalg.lstsq(scaled @ scaled.T, scaled @ replay_error.ravel(), rcond=_LOST)[0]
    return 2 * abs(move) * size
