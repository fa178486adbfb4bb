"""Independent pieces of work, run here or handed to the user's executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, wait
from itertools import islice
from typing import Any

from ._display import progress

IN_FLIGHT = 256  # enough to keep a cluster busy, without holding every result at once


def run_tasks(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], executor: Executor | None, description: str
) -> Iterator[tuple[int, Any]]:
    """Yield each task's index and ``function(*task)``, in any order, and show progress."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError(
            f"executor is a {type(executor).__name__}. Pass a concurrent.futures.Executor; "
            "for Dask, that is client.get_executor()."
        )
    with progress(len(tasks), description, "task") as bar:
        for index, result in _serial(function, tasks) if executor is None else _spread(function, tasks, executor):
            bar.update()
            yield index, result


def _serial(function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
    return enumerate(function(*task) for task in tasks)


def _spread(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], executor: Executor
) -> Iterator[tuple[int, Any]]:
    queue = enumerate(tasks)
    running: dict[Any, int] = {}
    try:
        while True:
            for index, task in islice(queue, IN_FLIGHT - len(running)):
                running[executor.submit(function, *task)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    finally:
        for future in running:
            future.cancel()
