"""How long a run's steps are, and how large a run may be."""

import math

import numpy as np

from .._checks import Array

LONGEST_STEP = 0.1  # s
MAX_STEPS = 20_000_000
MAX_BYTES = 4e9


def natural_step(fastest: float, shortest_delay: float, shortest_period: float) -> float:
    """0.1 s or less, on a 1–2–5 scale: under the quickest time constant, and a whole part of any one period."""
    limit = min(LONGEST_STEP, 0.5 / fastest if fastest else math.inf)
    if shortest_delay >= limit / 4:
        limit = min(limit, shortest_delay)
    decade = 10.0 ** math.floor(math.log10(limit * (1 + 1e-3)))
    step = decade * max(k for k in (1, 2, 5) if k * decade <= limit * (1 + 1e-3))
    return step if math.isinf(shortest_period) else shortest_period / math.ceil(shortest_period / step - 1e-9)


def check_size(vehicles: int, samples: float, steps: float = 0, remembered: float = 0) -> None:
    """Refuse a run that wouldn't fit, before anything is allocated."""
    if steps > MAX_STEPS:
        raise ValueError(
            f"The run takes {steps:.3g} steps, over the limit of {MAX_STEPS:,}. Pass a shorter duration, a "
            "longer step or period, or fewer distinct phases. The default step follows the shortest lag."
        )
    size = 8 * vehicles * (3 * samples + 4 * remembered + 40)
    if size > MAX_BYTES:
        raise ValueError(
            f"{vehicles} vehicles at {samples:.3g} times need {size / 1e9:.3g} GB of memory, over the limit of "
            f"{MAX_BYTES / 1e9:g} GB. Pass output_step= to keep fewer samples, a shorter duration, or fewer "
            "vehicles."
        )


def count_steps(clocks: set[tuple[float, float]], duration: float, step: float) -> float:
    """About how many steps a run takes, given the period and offset of each cut. A cut on the grid adds none."""
    off_grid = (period for period, offset in clocks if period != step or abs(math.remainder(offset / step, 1)) > 1e-13)
    return duration / step + sum(duration / period for period in off_grid)


def regular(duration: float, step: float) -> Array:
    return np.append(np.arange(max(1, math.ceil(duration / step - 1e-7))) * step, duration)
