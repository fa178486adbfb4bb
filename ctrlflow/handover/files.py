"""Writes all of an export's files or none, and only over files that an export wrote and nobody has edited."""

import hashlib
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

STAMP = "Written by ctrlflow, checksum " + "0" * 16  # a file holds this once, and gets its checksum there
_STAMPED = re.compile(STAMP.replace("0", "[0-9a-f]").encode())


def stamped(content: bytes) -> bytes:
    """Line endings don't count, since version control may change them."""
    blank = _STAMPED.sub(STAMP.encode(), content, count=1)
    checksum = hashlib.sha256(blank.replace(b"\r\n", b"\n")).hexdigest()[:16]
    return blank.replace(STAMP.encode(), (STAMP[:-16] + checksum).encode(), 1)


def require_writable(paths: list[Path]) -> None:
    for path in paths:
        if not path.parent.is_dir():
            raise FileNotFoundError(f"The folder {path.parent} doesn't exist. Make it, or pass another path.")
        if not os.path.lexists(path):
            continue
        content = path.read_bytes() if path.is_file() and not path.is_symlink() else b""
        if not _STAMPED.search(content) or stamped(content) != content:
            cause = "has been edited since it was exported" if _STAMPED.search(content) else "is not from an export"
            raise FileExistsError(f"{path} {cause}, so nothing was written. Move it away, or pass another name.")


def write_all(contents: Mapping[Path, bytes]) -> None:
    """They are in one folder."""
    require_writable(paths := list(contents))
    with tempfile.TemporaryDirectory(prefix=".ctrlflow-", dir=paths[0].parent) as scratch:
        for i, path in enumerate(paths):
            Path(scratch, f"new{i}").write_bytes(stamped(contents[path]))
        try:
            for i, path in enumerate(paths):
                if path.exists():
                    os.replace(path, Path(scratch, f"old{i}"))
                os.replace(Path(scratch, f"new{i}"), path)
        except BaseException:
            for i, path in enumerate(paths):
                if Path(scratch, f"old{i}").exists():
                    os.replace(Path(scratch, f"old{i}"), path)
                elif not Path(scratch, f"new{i}").exists():
                    path.unlink()
            raise
