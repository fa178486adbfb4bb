import numpy as np
import pytest
from scipy.optimize import least_squares

from ctrlflow.recordings.descent import Quadratic, minimise


@pytest.mark.parametrize("most", [2.0, 0.5])
def test_it_finds_the_minimum_that_scipy_finds(most):
    """Rosenbrock's valley, with an idle third variable, and with a bound that cuts the valley short."""

    def residuals(x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    def model(x):
        slopes, r = np.array([[-20 * x[0], 10, 0], [-1, 0, 0]]), residuals(x)
        return Quadratic(r @ r, slopes.T @ r, slopes.T @ slopes, 1e-12)

    start, bounds = np.array([-1.2, 1, 0.3]), (np.full(3, -2.0), np.array([most, 2, 2]))
    found = minimise(model, start, bounds, np.ones(3), 0.1, 100)
    assert found.settled and found.x == pytest.approx(
        [*least_squares(residuals, start, bounds=bounds).x[:2], 0.3], 1e-4
    )
    assert not minimise(model, start, bounds, np.ones(3), 0.1, 2).settled
