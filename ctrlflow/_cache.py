"""Where compiled code is kept between runs: in the user's cache folder, and never beside the package."""

import contextlib
import functools
import hashlib
import os
import platform
import re
import shutil
import sys
import time
from importlib import metadata
from pathlib import Path

import numpy as np
import platformdirs

KEPT_FOR = 30 * 86_400  # s, after a build's last use
# All that any release has written, from a build's folder down: its two notes, and numba's files for each function.
_OURS = re.compile(r"used|seconds-uncompiled|[\w.]+[-_][0-9a-f]{8,16}/[^/]+/[^/]+\.nb[ic](\.tmp\.\w+)?")


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _build() -> str:
    """Changes with any source file of ours, since a kernel may call a function from any of them."""
    package = Path(__file__).parent
    sources = [path.read_bytes() for path in sorted(package.rglob("*.py"))]
    libraries = [metadata.version(name) for name in ("numba", "numpy")]
    # Machines with unlike processors may share one home folder.
    processor = platform.machine(), np.show_config(mode="dicts").get("SIMD Extensions")
    return digest(package, sources, libraries, processor, sys.version)


def folder_for(name: str) -> Path:
    """The folder for one compiled function. It may not exist yet."""
    root = os.environ.get("CTRLFLOW_CACHE_DIR") or platformdirs.user_cache_dir("ctrlflow")
    return Path(root) / _build() / name


def note_use() -> None:
    """So that other installs that share the cache leave this build alone."""
    with contextlib.suppress(OSError):  # where we can't write, they can't remove
        folder_for("used").touch()


def drop_old_builds() -> None:
    """Remove the folders of other builds that nobody has used for a month, if they hold nothing but our files."""
    own = folder_for("")
    for folder in own.parent.glob("[0-9a-f]" * len(own.name)):
        with contextlib.suppress(OSError):  # it is another user's, or another process is removing it
            if folder != own and not folder.is_symlink() and _is_abandoned(folder):
                shutil.rmtree(folder)


def _is_abandoned(folder: Path) -> bool:
    holds_files = False
    for path in folder.rglob("*"):
        if path.is_symlink() or not path.is_dir():
            status, holds_files = path.lstat(), True
            # Releases that leave no note of their use still read their files.
            is_old = max(status.st_mtime, status.st_atime) < time.time() - KEPT_FOR
            if not (is_old and _OURS.fullmatch(path.relative_to(folder).as_posix())):
                return False
    return holds_files
