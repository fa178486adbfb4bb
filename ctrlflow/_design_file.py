"""Runs a user's design file as Python, for the commands that take one."""

import ast
import contextlib
import difflib
import inspect
import re
import sys
import traceback
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ._display import warn_user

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
        lines = _lines_in(path, error)
        if isinstance(error, SyntaxError) and not lines:
            raise ValueError(f"{path}, line {error.lineno or 1}: {type(error).__name__}: {error.msg}") from error
        raise ValueError(f"{path}, line {(lines or [1])[-1]}: {type(error).__name__}: {error}") from error
    finally:
        with contextlib.suppress(ValueError):
            sys.path.remove(folder)
    return {name: value for name, value in vars(module).items() if not name.startswith("__")}


def _lines_in(path: str | Path, error: BaseException) -> list[int]:
    frames = traceback.walk_tb(error.__traceback__)
    return [line for frame, line in frames if frame.f_code.co_filename == str(Path(path).absolute())]


def call_with_design(function: Callable[..., Any], path: str | Path) -> Any:
    """With each argument that the file defines. Any error is a ValueError, with the line that is most to blame."""
    design, parameters = read_design(path), inspect.signature(function).parameters
    given = {name: design[name] for name in parameters if name in design and not inspect.isfunction(design[name])}
    for name, parameter in parameters.items():
        if name not in given and parameter.default is parameter.empty:
            raise ValueError(f"{path} defines no {name}. Add a line that begins with {name} = ")
    unused = [name for name in design.keys() - given if isinstance(design[name], dict | list)]
    for name in parameters.keys() - given:  # a misspelt box would pass with no box at all
        boxes = [own for own in unused if name == "uncertain" and _is_box(design[own])]
        for near in difflib.get_close_matches(name, unused, 1, 0.7) or sorted(boxes):
            warn_user(f"{path} defines {near}, which is not used. Did you mean {name}?")
    try:
        return function(**given)
    except Exception as error:
        line = (_lines_in(path, error) or [_assigned_at(path, given, str(error))])[-1]
        raise ValueError(f"{path}, line {line}: {type(error).__name__}: {error}") from error


def _is_box(value: Any) -> bool:
    pairs = value.values() if isinstance(value, dict) else ()
    return bool(pairs) and all(isinstance(own, tuple | list) and len(own) == 2 for own in pairs)


def _assigned_at(path: str | Path, given: dict[str, Any], message: str) -> int:
    """The line that sets the argument which the message names first, itself or by one of its keys."""

    def place(name: str) -> int:
        words = [name, *map(str, given[name] if isinstance(given[name], dict) else ())]
        found = re.search(rf"\b({'|'.join(map(re.escape, words))})\b", message)
        return found.start() if found else len(message)

    blamed, nodes = min(given, key=place), ast.walk(ast.parse(Path(path).read_bytes()))
    stores = (node for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store))
    return max((node.lineno for node in stores if node.id == blamed), default=1)
