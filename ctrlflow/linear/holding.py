"""The zero-order-hold model of a system whose delays lie in no loop. A fraction of a sample is exact."""

import numpy as np

from . import quasi, sampling
from .blocks import Block, wire
from .realisation import Realisation, observer_form


def sampled(system: Realisation, period: float) -> Realisation:
    """Each output is a rational system whose inputs are the held ones, each some time late."""
    den, rows = quasi.fraction(system)
    if den.longest_delay:
        raise ValueError(
            "A delay in this system lies in a loop, so no finite model is exact at the samples. Sample the open loop "
            "and then close it, give a law a period, or use .pade(order).sample(period)."
        )
    blocks, oldest = [], [0] * system.ninputs
    for output, nums in enumerate(rows):
        terms = [(column, *term) for column, num in enumerate(nums) for term in num.terms]
        core = observer_form(den.terms[0].coefficients[::-1], [row[::-1] for _, _, row in terms])
        n = core.nstates
        table = np.vstack([np.eye(n) + period * sampling.discretise(core, period).a, core.c])
        inputs = []
        for j, (column, delay, _) in enumerate(terms):
            sampling.check_samples("The delay", delay, period)
            whole, rest = sampling.split_delay(delay, period)
            age = int(sampling.samples_late(delay, period))
            old, new = sampling.held_change(core.select([0], [j]), rest, period)[:n, n:].T
            table = np.column_stack([table, np.append(old, core.d[0, j]), np.append(new, 0)])
            inputs += [("held", column, age), ("held", column, int(whole))]
            oldest[column] = max(oldest[column], age)
        blocks.append(Block(Realisation.from_table(table, n, period=period), inputs, [output]))
    for column, age in enumerate(oldest):
        queue = Realisation(np.eye(age, k=-1), np.eye(age, 1), np.eye(age), np.zeros((age, 1)), period=period)
        blocks.append(Block(queue, [("held", column, 0)], [("held", column, k + 1) for k in range(age)]))
    return wire(blocks, range(system.noutputs), [("held", column, 0) for column in range(system.ninputs)]).system
