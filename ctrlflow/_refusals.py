"""Tell our own refusals from errors of the same type in a user's law or in a library."""

import contextlib
import traceback
from collections.abc import Iterator


def is_ours(error: Exception) -> bool:
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return bool(frame.f_globals.get("__name__", "").startswith("ctrlflow."))


@contextlib.contextmanager
def suppress_ours(kind: type[Exception]) -> Iterator[None]:
    try:
        yield
    except kind as error:
        if not is_ours(error):
            raise
