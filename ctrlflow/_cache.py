"""Where compiled code is kept between runs: in the user's cache folder, and never beside the package."""

import functools
import hashlib
import os
import platform
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import platformdirs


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
