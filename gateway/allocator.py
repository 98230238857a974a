"""Telling the C library how this process uses memory."""

import ctypes
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MOST_ARENAS = -1, -3, -8  # glibc's numbers for these options


def keep_freed_memory() -> None:
    """Stops glibc from returning freed memory, or each batch would wait for fresh pages."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)
        mallopt(_MOST_ARENAS, 1)  # A thread's own arena gives memory back whatever the threshold.


def give_back_memory() -> None:
    """Returns the free pages inside the heap too. Those that are needed again must be fetched."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
