"""How the worker deals with the C library's allocator, where that is glibc's."""

import ctypes
import gc

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def reuse_memory() -> None:
    """Keep one batch's arrays for the next: fresh pages from the system are slow to touch.

    All threads share one heap. Otherwise each new one, as for an upload, may keep its own peak.
    """
    if tune := getattr(ctypes.CDLL(None), "mallopt", None):
        tune(_MMAP_THRESHOLD, 32 << 20)
        tune(_TRIM_THRESHOLD, 64 << 20)
        tune(_ARENA_MAX, 1)


def release_memory() -> None:
    """Left alone, glibc keeps what was freed, and a worker stays as large as its largest share."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
