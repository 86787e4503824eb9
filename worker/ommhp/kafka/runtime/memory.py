"""How the worker deals with the C library's allocator, where that is glibc's."""

import ctypes
import gc
import threading

TRIM_SECONDS = 7.0


def tend_memory(stop: threading.Event) -> None:
    """Give freed memory back every few seconds.

    Each thread has a heap of its own, which would otherwise stay as large as its greatest burst.
    """

    def trim_until_stopped() -> None:
        while not stop.wait(TRIM_SECONDS):
            _trim()

    threading.Thread(target=trim_until_stopped, daemon=True).start()


def release_memory() -> None:
    """Give back a dropped state at once, before another is loaded."""
    gc.collect()
    _trim()


def _trim() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
