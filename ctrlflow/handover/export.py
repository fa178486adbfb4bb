"""The controller as files."""

from __future__ import annotations

import os
import re
from pathlib import Path

from ..laws.base import Law

_TAKEN = ("math", "stdio", "stdlib", "string", "stddef")  # a header of such a name would hide the library's


def export(
    law: Law,
    path: str | os.PathLike[str],
    *,
    speed: float | None = None,
    gap: float | None = None,
    precision: str = "double",
) -> list[Path]:
    """Write a law's `controller` as C with a self-test, or as an FMU.

    The C is C99 that needs only ``math.h``. It has no heap, no globals that change and no unbounded loop.

    Parameters
    ----------
    law : Law
        With a `period`.
    path : str or path
        ``acc.c`` writes ``acc.c``, ``acc.h`` and ``acc_test.c``. ``acc.fmu`` writes an FMU for co-simulation in FMI
        2.0, which takes the ``fmu`` extra. It has its sources, and a binary if ``CC`` or ``cc`` is a C compiler.
    speed, gap : float, optional
        A uniform flow, in m/s and m. It is needed where the command of ``control=`` depends on it.
    precision : "double" or "single"
        Of the C's numbers.

    Returns
    -------
    list of Path
        The files that were written.

    Raises
    ------
    ValueError
        If the law has no period, or can't be traced.
    FileExistsError
        If one of the files is there, and is not as an export left it. Nothing is written then.

    Examples
    --------
    >>> import tempfile, ctrlflow as cf
    >>> law = cf.ACC(gap_gain=0.2, speed_gain=0.7, time_gap=1.5, period=0.02, saturation=(-3, 2))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [path.name for path in cf.export(law, f"{folder}/acc.c")]
    ['acc.c', 'acc.h', 'acc_test.c']
    """
    from . import files, fmu  # here, so that ctrlflow is quick to import
    from .c_header import Layout
    from .c_source import source
    from .c_test import self_test
    from .c_text import Precision, identifier
    from .trial import checked

    path, numbers = Path(path), Precision(precision)
    if path.suffix not in (".c", ".fmu"):
        raise ValueError(f"path={str(path)!r} says no format. End it with .c or .fmu.")
    if not re.fullmatch(r"\w[\w .+-]*", path.stem) or path.stem.lower() in _TAKEN or path.stem.startswith("fmi2"):
        raise ValueError(
            f"{path.name!r} can't name C files. Use letters, digits and _, and no name of a standard header, as "
            f"in acc{path.suffix}."
        )
    is_fmu = path.suffix == ".fmu"
    paths = [path] if is_fmu else [path, path.with_suffix(".h"), path.with_name(f"{path.stem}_test.c")]
    files.require_writable(paths)
    found, trial = checked(law, speed, gap)
    layout = Layout(found, identifier(path.stem).rstrip("_") if is_fmu else path.stem, numbers)
    texts = source(layout), layout.header(), self_test(layout, trial)
    stamped = [f"/* {files.STAMP}. */\n{text}".encode() for text in texts]
    files.write_all(dict(zip(paths, [fmu.archive(layout, *texts)] if is_fmu else stamped)))
    return paths
