"""One run of a user's function on stand-in numbers, which takes one way through its branches."""

import sys
from collections.abc import Callable, Collection, Sequence
from typing import Any, NoReturn

from .nodes import Node, Nodes

MAX_BRANCHES = 100  # on one way through; a loop on a signal would never end
_MAX_QUESTIONS = 10_000  # of conditions, new or not
_MAX_NODES = 200_000  # on all the ways through together


class Stop(BaseException):
    """Ends a run. It is no `Exception`, so that a law's own ``except Exception`` lets it through."""


class Untraceable(Stop):
    """The graph can't hold the function. The message says why."""


class TooManyPaths(Untraceable):
    pass


class NeedsValues(Stop):
    """The function does something with these `fields` that takes their values."""

    def __init__(self, fields: frozenset[str], reason: str):
        self.fields, self.reason = fields, reason


class NotHeld(Stop):
    """The graph leaves this way through to the function itself."""


class Path:
    """Symbols report here. It is restarted for each run, and the nodes stay.

    If it `is_eager`, each comparison that the user makes is a branch, and gives a real bool. Nothing can then tell it
    from a plain call's, but each doubles the ways through. Otherwise it gives a symbol, which ``is True`` would miss.
    """

    def __init__(self, is_eager: bool, varied: Collection[str]) -> None:
        self.nodes, self.is_eager = Nodes(), is_eager
        self.varied = frozenset(varied)  # the fields that have many values at once, so that none can be filled in
        self.is_strict = False  # whether every error is a branch, caught or not
        self.has_single_precision, self.is_whole = False, True
        self.restart([])

    def restart(self, outcomes: Sequence[bool]) -> None:
        """The first branches take these `outcomes`, and any further ones are taken as true."""
        self._given, self._questions = outcomes, 0
        self.taken: dict[Node, bool] = {}
        self.undefined = self.nodes.false  # where one of Python's own operations would have raised
        self.stopped: Stop | None = None  # which a bare ``except`` can't hide

    def decide(self, condition: Node) -> bool:
        self._questions += 1
        if condition.operation == "not":
            return not self.decide(condition.arguments[0])
        if condition not in self.taken:
            place = len(self.taken)
            self.taken[condition] = self._given[place] if place < len(self._given) else True
        if self.is_eager and len(self.taken) > MAX_BRANCHES:
            self.stop(TooManyPaths(f"it takes over {MAX_BRANCHES} branches in a row, as a loop on a signal does"))
        if len(self.taken) > MAX_BRANCHES or self._questions > _MAX_QUESTIONS or len(self.nodes) > _MAX_NODES:
            self.refuse(condition, f"it takes over {MAX_BRANCHES} branches in a row, as a loop on a signal does")
        return self.taken[condition]

    def stop(self, why: Stop) -> NoReturn:
        self.stopped = self.stopped or why
        raise why

    def refuse(self, node: Node, reason: str) -> NoReturn:
        """The graph can't follow what is done with this node, unless it is made of fields, which can be filled in."""
        self.stop(Untraceable(reason) if node.inputs or not node.fields else NeedsValues(node.fields, reason))

    def raise_if(self, condition: Callable[[], Any], error: Exception) -> None:
        """For an operation that raises on some plain floats. That is a branch if the function could catch the error.

        Otherwise its result is NaN outside a domain, and infinite where it overflows or divides by zero.
        """
        if self.is_strict or _could_be_caught():
            if condition():
                raise error
        elif isinstance(error, ValueError):
            self.undefined = self.nodes.where(condition().node, self.nodes.true, self.undefined)

    def call(self, function: Callable[[], Any]) -> Any:
        return function()


def _could_be_caught() -> bool:
    """Whether any of the user's functions that are now running has a ``try`` in it."""
    frame = sys._getframe()
    while frame.f_back and frame.f_code is not Path.call.__code__:
        if frame.f_code.co_exceptiontable and frame.f_globals.get("__package__") != __package__:
            return True
        frame = frame.f_back
    return False
