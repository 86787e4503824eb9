"""Gives the memory of a state that was dropped back to the system."""

import ctypes
import gc


def release_memory() -> None:
    """Left alone, glibc keeps what was freed, and a worker stays as large as its largest share."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
