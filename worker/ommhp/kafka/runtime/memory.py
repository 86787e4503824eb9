"""How the worker deals with the C library's allocator, where that is glibc's."""

import ctypes
import gc
import threading
import time

LOOK_SECONDS, QUIET_SECONDS, BUSY_SECONDS = 0.5, 7.0, 30.0
BUSY_SHARE = 0.25
"""Of a core."""


class TrimSchedule:
    """A busy worker would need its pages again at once, so it keeps them for longer.

    It is told the time and the processor time, often enough to see a burst that has just begun.
    """

    def __init__(self, now: float, used: float) -> None:
        self._now, self._used = now, used
        self._trimmed_at = self._quiet_since = now

    def is_due(self, now: float, used: float) -> bool:
        if used - self._used >= BUSY_SHARE * (now - self._now):
            self._quiet_since = now
        self._now, self._used = now, used
        if now - self._quiet_since < QUIET_SECONDS and now - self._trimmed_at < BUSY_SECONDS:
            return False
        self._trimmed_at = self._quiet_since = now
        return True


def tend_memory(stop: threading.Event) -> None:
    """Give freed memory back every few seconds.

    Each thread has a heap of its own, which would otherwise stay as large as its greatest burst.
    """

    def trim_until_stopped() -> None:
        schedule = TrimSchedule(time.monotonic(), time.process_time())
        while not stop.wait(LOOK_SECONDS):
            if schedule.is_due(time.monotonic(), time.process_time()):
                _trim()

    threading.Thread(target=trim_until_stopped, daemon=True).start()


def release_memory() -> None:
    """Give back a dropped state at once, before another is loaded."""
    gc.collect()
    _trim()


def _trim() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
