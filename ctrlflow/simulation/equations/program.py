"""Equations as lists of operations on rows, which one compiled interpreter runs for any mix of vehicles."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._checks import Array
from ..chance import Script
from ..solver import tables
from ..solver.tables import ADD_PAIR, CALL, CLIP, COPY, FEED, GATHER, PAIR, RECALL


class Row(NamedTuple):
    start: int
    count: int  # type: ignore[assignment]

    @property
    def places(self) -> Array:
        return np.arange(self.start, self.start + self.count)

    def of(self, memory: Array) -> Array:
        return memory[self.start : self.start + self.count]


class Remembered(NamedTuple):
    """A signal that a delay reads. Before time 0 it was `past`, or where it `starts_live`, what it is at time 0."""

    row: Row
    delays: Array
    past: Any
    starts_live: Any


@dataclass(eq=False)
class Step:
    operations: list[tuple[int, ...]]
    reads: Sequence[Row]
    writes: Sequence[Row]
    tape: int | None  # the only tape that may hold it, for what happens at a sample
    feed: tuple[int, ...] | None = None  # the operation to use instead where the step closes a loop


class Program:
    """Collects rows and steps. The first `size` entries of the memory are the state, and the next as many its rates."""

    def __init__(self, size: int):
        self.size, self.length = size, 2 * size
        self.values: list[tuple[Row, Any]] = []
        self.lists: list[Array] = [np.zeros(1, int)]
        self.steps: list[Step] = []
        self.remembered: list[Remembered] = []
        self.kinks: list[Array] = [np.zeros((0, 3), int)]
        self.clocks: list[Array] = [np.zeros((0, 4))]
        self.windows: list[tuple[float, ...]] = []
        self.script: list[Array] = [np.zeros(0)]
        self.tape: int | None = None  # of the steps being added
        self._listed = 1
        self._uniform: dict[tuple[int, float], Row] = {}

    @contextmanager
    def on_tape(self, tape: int | None) -> Iterator[None]:
        """The steps that are added meanwhile run only on this tape. With None, they run wherever they are needed."""
        usual, self.tape = self.tape, tape
        yield
        self.tape = usual

    def row(self, count: int, values: Any = None) -> Row:
        row, self.length = Row(self.length, count), self.length + count
        if values is not None:
            self.values.append((row, values))
        return row

    def uniform(self, count: int, value: float) -> Row:
        if (count, value) not in self._uniform:
            self._uniform[count, value] = self.row(count, value)
        return self._uniform[count, value]

    def due(self, periods: Array, phases: Array) -> Row:
        """A row that marks the vehicles that sample at this instant."""
        row = self.row(len(periods))
        self.clocks.append(np.column_stack([periods, phases, row.places, np.full(row.count, tables.MARK)]))
        return row

    def scripted(self, script: Script, before: Any = 0.0) -> Row:
        """A row that takes each vehicle's next value at each of its ticks."""
        row, sizes = self.row(len(script.values), before), [len(values) for values in script.values]
        firsts = sum(map(len, self.script)) + np.cumsum(sizes) - sizes
        self.clocks.append(np.column_stack([script.periods, script.phases, row.places, firsts]))
        self.script += script.values
        return row

    def product(self, first: Row, second: Row) -> Row:
        zero = self.uniform(first.count, 0.0)
        return self.add(PAIR, self.row(first.count), first, second, zero, zero)

    def rate_of(self, state: Row) -> Row:
        return Row(state.start + self.size, state.count)

    def listing(self, entries: Any) -> int:
        self.lists.append(np.asarray(entries, int))
        self._listed += len(entries)
        return self._listed - len(entries)

    def add(self, kind: int, out: Row, *operands: Row) -> Row:
        """An operation whose operands are all rows."""
        self.steps.append(
            Step([(kind, out.count, out.start, *(x.start for x in operands))], operands, [out], self.tape)
        )
        return out

    def total(self, terms: Sequence[tuple[Any, Row]], count: int, out: Row | None = None) -> Row:
        """The sum of rows, each times one number or one for each vehicle."""
        terms = [(weight, row) for weight, row in terms if np.any(weight)]
        if len(terms) == 1 and np.all(terms[0][0] == 1):
            return terms[0][1] if out is None else self.add(COPY, out, terms[0][1])
        out, zero = out or self.row(count), self.uniform(count, 0.0)
        pairs = [(self.row(count, w) if np.ndim(w) else self.uniform(count, w), row) for w, row in terms]
        starts = [x.start for pair in pairs for x in pair] + [zero.start] * (2 if len(pairs) % 2 else 4 * (not pairs))
        operations = [(ADD_PAIR if i else PAIR, count, out.start, *starts[i : i + 4]) for i in range(0, len(starts), 4)]
        self.steps.append(Step(operations, [row for _, row in terms], [out], self.tape))
        return out

    def gather(self, places: Array, reads: Sequence[Row], may_loop: bool = False, is_own: bool = False) -> Row:
        """A row of the entries at `places`, which lie in the rows `reads`."""
        out = self.row(len(places))
        edges = np.concatenate([[0], np.flatnonzero(np.diff(places) != 1) + 1, [len(places)]]).tolist()
        listed = self.listing(places)
        operations: list[tuple[int, ...]] = [(GATHER, out.count, out.start, listed)]
        if len(edges) <= 3:
            operations = [(COPY, end - first, out.start + first, places[first]) for first, end in pairwise(edges)]
        secants = (self.row(out.count).start, self.row(out.count).start, 1) if is_own else ()
        feed = (FEED, out.count, out.start, listed, *secants) if may_loop else None
        self.steps.append(Step(operations, reads, [out], self.tape, feed))
        return out

    def running_sum(self, places: Array, reads: Sequence[Row]) -> Row:
        out = self.row(len(places))
        self.steps.append(Step([(tables.RUNNING_SUM, out.count, out.start, self.listing(places))], reads, [out], None))
        return out

    def clip(self, signal: Row, lowest: Array, highest: Array) -> Row:
        limits = self.row(signal.count, lowest), self.row(signal.count, highest)
        self.kinks.append(np.column_stack([row.places for row in (signal, *limits)]))
        return self.add(CLIP, self.row(signal.count), signal, *limits)

    def delayed(
        self, signal: Row, delays: Array, past: Any = 0.0, starts_live: Any = True, out: Row | None = None
    ) -> Row:
        first, out = self.signals, out or self.row(signal.count)
        self.remembered.append(Remembered(signal, delays, past, starts_live))
        searches, is_uniform = self.listing(np.zeros(out.count)), int((delays == delays[0]).all())
        operation = (RECALL, out.count, out.start, first, self.row(out.count, delays).start, searches, is_uniform)
        self.steps.append(Step([operation], [], [out], self.tape))
        return out

    @property
    def signals(self) -> int:
        """How many are remembered so far."""
        return sum(own.row.count for own in self.remembered)

    def past_samples(self, signal: Row, due: Row, weights: Array, before: Array) -> tuple[Row, Row]:
        """The sum of a signal's earlier samples, whose `weights` start with the latest's; and those samples."""
        out = self.row(signal.count, weights.sum() * before)
        past = self.row(signal.count * len(weights), np.repeat(before, len(weights)))
        listed = self.row(1 + len(weights), np.append(len(weights), weights[::-1]))
        operation = (tables.PUSH, out.count, out.start, signal.start, due.start, past.start, listed.start)
        self.steps.append(Step([operation], [signal, due], [out], tables.UPDATE))
        return out, past

    def call(
        self, address: int, slots: Sequence[int], reads: Sequence[Row], writes: Sequence[Row], kept: Row | None = None
    ) -> None:
        keeping = (kept.start, len(slots) - tables.FIRST_ROW) if kept else ()
        operation = (CALL, writes[0].count, 0, address, self.listing(slots), *keeping)
        self.steps.append(Step([operation], reads, writes, self.tape))

    def memory(self) -> Array:
        memory = np.zeros(self.length)
        for row, values in self.values:
            memory[row.start : row.start + row.count] = values
        return memory

    def tapes(self) -> tuple[Array, Array]:
        """All the tapes' operations, and where each tape begins and ends."""
        flowing = [step for step in self.steps if step.tape is None]
        rates = [row for step in flowing for row in step.writes if row.start < 2 * self.size]
        remembered = [own.row for own in self.remembered]
        found = [_ordered(flowing, rates), _ordered(flowing, remembered), _ordered(flowing, rates + remembered)]
        for tape in (tables.PRESAMPLE, tables.SAMPLE):
            own = [step for step in self.steps if step.tape == tape]
            found.append(_ordered(flowing + own, [row for step in own for row in step.writes]))
        found.append([op for step in self.steps if step.tape == tables.UPDATE for op in step.operations])
        operations = [(*op, *[0] * (tables.WIDTH - len(op))) for tape in found for op in tape]
        ends = np.cumsum([len(tape) for tape in found])
        return np.array(operations, np.int64), np.column_stack([np.append(0, ends[:-1]), ends])


def _after_their_needs(needs: dict[Step, list[Step]]) -> list[Step] | None:
    """None if there is a loop. This takes a fraction of `TopologicalSorter`'s time, which tells where the loop is."""
    done: dict[Step, None] = {}
    while len(done) < len(needs):
        before = len(done)
        for step, own in reversed(needs.items()):
            if step not in done and all(map(done.__contains__, own)):
                done[step] = None
        if len(done) == before:
            return None
    return list(done)


def _ordered(steps: list[Step], wanted: list[Row]) -> list[tuple[int, ...]]:
    """The operations that give the wanted rows, each after those that it reads. A loop is cut at a signal."""
    if not wanted:
        return []
    writer = {row: step for step in steps for row in step.writes}
    needs: dict[Step, list[Step]] = {}
    waiting = [writer[row] for row in wanted if row in writer]
    while waiting:
        if (step := waiting.pop()) not in needs:
            needs[step] = [writer[row] for row in step.reads if writer.get(row, step) is not step]
            waiting += needs[step]
    if (order := _after_their_needs(needs)) is not None:
        return [op for step in order for op in step.operations]
    fed: list[Step] = []
    while needs:
        try:
            sorter = TopologicalSorter({step: [x for x in own if x not in fed] for step, own in needs.items()})
            order = [step for step in sorter.static_order() if step not in fed]
            return [op for step in order for op in step.operations] + [step.feed for step in fed if step.feed]
        except CycleError as error:
            fed.append(next(step for step in error.args[1] if step.feed))
    return []
