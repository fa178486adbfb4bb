"""Runs a user's design file as Python, for the commands that take one."""

import contextlib
import sys
import traceback
import types
from pathlib import Path
from typing import Any

_MODULE = "ctrlflow_design"  # not "__main__", so that what the file guards with that doesn't run


def read_design(path: str | Path) -> dict[str, Any]:
    """The names that the file defines. It may import the files beside it. Any error in it is a ValueError."""
    try:
        source = Path(path).read_bytes()
    except OSError as error:
        raise ValueError(f"{path} can't be read: {error.strerror}. Pass a Python file that defines law.") from None
    module, file, folder = types.ModuleType(_MODULE), str(Path(path).absolute()), str(Path(path).absolute().parent)
    module.__file__ = file
    sys.modules[_MODULE] = module  # where dataclasses and pickle look for its classes
    sys.path.insert(0, folder)
    try:
        exec(compile(source, file, "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [line for frame, line in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file]
        if isinstance(error, SyntaxError) and not lines:
            raise ValueError(f"{path}, line {error.lineno or 1}: {type(error).__name__}: {error.msg}") from error
        raise ValueError(f"{path}, line {(lines or [1])[-1]}: {type(error).__name__}: {error}") from error
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)
    return {name: value for name, value in vars(module).items() if not name.startswith("__")}
