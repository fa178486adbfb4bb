"""What the compiled kernels share. Importing this loads numba, so only they do."""

import numba


def can_cache() -> bool:
    """Whether numba has anywhere to write: beside the package, or in the user's cache folder."""
    try:
        numba.njit(cache=True)(can_cache)
    except RuntimeError:
        return False
    return True
