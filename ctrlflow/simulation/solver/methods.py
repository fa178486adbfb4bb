"""The Runge–Kutta methods, as tables."""

import numpy as np
from scipy.integrate import RK45

from .tables import Method

MAX_STAGES = 7


def _method(rows: list, error: list, dense: list, inner_nodes: bool = True) -> Method:
    def padded(row: list, size: int) -> list:
        return [*row, *[0.0] * (size - len(row))]

    weights = np.array([[0.0] * MAX_STAGES, *(padded(row, MAX_STAGES) for row in rows)])
    table = np.array([padded(row, 4) for row in dense] + [[0.0] * 4] * (MAX_STAGES - len(dense)), float)
    shares = np.append(weights[:-1].sum(1).round(14), 1.0)
    return Method(weights, shares, np.array(padded(error, MAX_STAGES), float), table, inner_nodes)


DORMAND_PRINCE = _method([*RK45.A[1:].tolist(), RK45.B.tolist()], RK45.E.tolist(), RK45.P.tolist())

CLASSICAL = _method(
    [[1 / 2], [0, 1 / 2], [0, 0, 1], [1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    [],
    [[1, -3 / 2, 2 / 3], [0, 1, -2 / 3], [0, 1, -2 / 3], [0, -1 / 2, 2 / 3]],
)

# Enough beside the noise in a recording. It weighs a step as Simpson's rule does, so a fit is nearly smooth in a delay.
KUTTA = _method(
    [[1 / 2], [-1, 2], [1 / 6, 2 / 3, 1 / 6]],
    [],
    [[1, -3 / 2, 2 / 3], [0, 2, -4 / 3], [0, -1 / 2, 2 / 3]],
    inner_nodes=False,
)
