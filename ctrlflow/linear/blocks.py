"""Systems with named signals, joined by those names.

``ct.interconnect`` does this for rational systems, but finds the matrices by finite differences, whose error flips a
verdict on a boundary. Substitution keeps every zero and every one exact.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from .._checks import Array
from .realisation import Realisation, reachable

Name = Hashable


class AlgebraicLoop(ValueError):
    """Signals that depend on themselves at the same instant, with no solution."""


class Block(NamedTuple):
    system: Realisation
    inputs: Sequence[Name]
    outputs: Sequence[Name]
    states: Sequence[str] = ()

    def renamed(self, rename: Callable[[Name], Name]) -> "Block":
        return self._replace(inputs=[*map(rename, self.inputs)], outputs=[*map(rename, self.outputs)])

    def reads(self, name: Name) -> bool:
        return name in self.inputs and bool(self.system.table[:, self.system.nstates + self.inputs.index(name)].any())

    def without_unread(self, state: str) -> "Block":
        """Drop the states of this name that nothing else reads."""
        system, states, n = self.system, list(self.states), self.system.nstates
        table = system.table
        table[range(n), range(n)] = 0
        for index in reversed(range(n)):
            if states[index] == state and not table[:, index].any():
                system = system.without_state(index)
                del states[index]
        return self._replace(system=system, states=states)


def summed(output: Name, weights: Mapping[Name, float]) -> Block:
    return Block(Realisation.static([list(weights.values())]), list(weights), [output])


def numbered(name: str, count: int) -> list[str]:
    return [f"{name}[{i}]" for i in range(count)]


def wire(blocks: Sequence[Block], outputs: Sequence[Name], inputs: Sequence[Name] | None = None) -> Block:
    """Join each input to the outputs of the same name, which add up.

    The `inputs` add to the signals of their names; by default they are the signals that no block gives. Any other
    signal that no block gives is zero.
    """
    given = dict.fromkeys(name for block in blocks for name in block.outputs)
    wanted = dict.fromkeys([*(name for block in blocks for name in block.inputs), *outputs])
    inputs = [name for name in wanted if name not in given] if inputs is None else inputs
    place = {name: i for i, name in enumerate(given | wanted | dict.fromkeys(inputs))}
    delays = np.concatenate([block.system.delays for block in blocks])
    n = sum(block.system.nstates for block in blocks)

    # Each signal is a row over (states, inputs, delayed signals), plus direct gains from other signals.
    signals = np.zeros((len(place), n + len(inputs) + len(delays)))
    signals[[place[name] for name in inputs], n + np.arange(len(inputs))] = 1
    direct: dict[int, dict[int, float]] = {i: {} for i in place.values()}
    moving, first_state, first_delay = [], 0, n + len(inputs)
    for block in blocks:
        system, k = block.system, block.system.nstates
        for name, by_input in zip(block.outputs, system.d.tolist()):
            gains = direct[place[name]]
            for source, gain in zip(block.inputs, by_input):
                if gain:
                    gains[place[source]] = gains.get(place[source], 0.0) + gain
        if k or len(system.delays):
            table, rows = system.table, np.zeros((k + len(system.d), signals.shape[1]))
            rows[:, first_state : first_state + k] = table[:, :k]
            rows[:, first_delay : first_delay + len(system.delays)] = table[:, k + system.ninputs :]
            for name, row in zip(block.outputs, rows[k:]):
                signals[place[name]] += row
            moving.append((block, table, rows))
            first_state, first_delay = first_state + k, first_delay + len(system.delays)
    _substitute(signals, direct)

    rates, into_delays = [], []
    for block, table, rows in moving:
        k = block.system.nstates
        for column, name in zip(table[:, k:].T, block.inputs):
            rows += column[:, None] * signals[place[name]]
        rates.append(rows[:k])
        into_delays.append(rows[k + len(block.outputs) :])
    table = np.vstack([*rates, signals[[place[name] for name in outputs]], *into_delays])
    period, conserved = max(b.system.period for b in blocks), sum(b.system.conserved for b in blocks)
    system = Realisation.from_table(table, n, delays=delays, period=period, conserved=conserved)
    return Block(system, list(inputs), list(outputs), [state for block in blocks for state in block.states])


def _substitute(signals: Array, direct: dict[int, dict[int, float]]) -> None:
    """Add to each signal's row the rows of the signals that it reads directly."""
    try:
        order = list(TopologicalSorter(direct).static_order())
    except CycleError:
        gains = np.zeros((len(direct), len(direct)))
        for target, sources in direct.items():
            gains[target, list(sources)] = list(sources.values())
        if (abs(np.linalg.eigvals(gains) - 1) < 1e-9).any():
            raise AlgebraicLoop(
                "An acceleration or a command depends on itself at the same instant with a gain of 1, so the "
                "equations have no solution. Give a vehicle a lag, or the signal a delay."
            ) from None
        signals[:] = (np.linalg.inv(np.eye(len(gains)) - gains) * reachable(gains)) @ signals
        return
    for target in order:
        for source, gain in direct[target].items():
            signals[target] += gain * signals[source]
