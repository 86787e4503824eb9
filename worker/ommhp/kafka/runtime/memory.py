"""How the worker deals with the C library's allocator, where that is glibc's."""

import ctypes
import gc
import threading
import time

TRIM_SECONDS, BUSY_SECONDS = 7.0, 30.0


def tend_memory(stop: threading.Event) -> None:
    """Give freed memory back every few seconds.

    Each thread has a heap of its own, which would otherwise stay as large as its greatest burst.
    A busy worker would need the pages again at once, so it keeps them for longer.
    """

    def trim_until_stopped() -> None:
        used, trimmed_at = time.process_time(), time.monotonic()
        while not stop.wait(TRIM_SECONDS):
            before, used = used, time.process_time()
            if used - before < TRIM_SECONDS / 4 or time.monotonic() - trimmed_at > BUSY_SECONDS:
                _trim()
                trimmed_at = time.monotonic()

    threading.Thread(target=trim_until_stopped, daemon=True).start()


def release_memory() -> None:
    """Give back a dropped state at once, before another is loaded."""
    gc.collect()
    _trim()


def _trim() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
