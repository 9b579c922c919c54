"""Keep memory that the agent has freed from staying resident, where it would look like a leak."""

import ctypes
import gc

_LIBC = ctypes.CDLL(None)
_IS_GLIBC = hasattr(_LIBC, "gnu_get_libc_version")
_M_ARENA_MAX = -8
_SWEEPS_BETWEEN_COLLECTIONS, _SWEEPS_BETWEEN_TRIMS = 256, 8


def share_among_threads() -> None:
    """Else each thread has a heap of its own, which stays as large as it has ever been."""
    if _IS_GLIBC:
        _LIBC.mallopt(_M_ARENA_MAX, 1)


def tidy(sweeps: int) -> None:
    if sweeps % _SWEEPS_BETWEEN_COLLECTIONS == 0:
        # Only a full collection, which Python seldom makes, empties its lists of spare objects.
        gc.collect()
    if sweeps % _SWEEPS_BETWEEN_TRIMS == 0 and _IS_GLIBC:
        _LIBC.malloc_trim(ctypes.c_size_t(0))
