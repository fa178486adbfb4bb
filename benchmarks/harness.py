"""What every benchmark shares: timing, and a row of the table."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    peer: str
    ratio: float
    target: float
    detail: str  # the times, and how well the answers agree
    at_most: bool = False  # whether the ratio is a cost, rather than a speed-up

    @property
    def met(self):
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target


def timed(function, budget=1.5):
    """The best time of several calls, and the result. A call longer than the budget is made twice."""
    times = []
    while len(times) < 2 or (sum(times) < budget and len(times) < 2000):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def require(condition, message):
    """A ratio means nothing unless the answers agree."""
    if not condition:
        raise AssertionError(f"The answers differ: {message}")


def duration(seconds):
    if seconds >= 1:
        return f"{seconds:.3g} s"
    return f"{seconds * 1e3:.3g} ms" if seconds >= 1e-3 else f"{seconds * 1e6:.3g} µs"


def speedup(work, peer, ours, theirs, target, agreement):
    return Row(work, peer, theirs / ours, target, f"{duration(ours)} against {duration(theirs)}; {agreement}")
