"""Whether the loop is advancing, and whether the worker is ready."""

import time
from collections.abc import Callable
from typing import Literal

Phase = Literal["starting", "standby", "restoring", "running", "stopping"]

STALL_SECONDS = 300.0
"""Kafka's own patience with a silent consumer. It covers compiling the kernels and a warm-up."""


class Health:
    """The loop writes it; the HTTP server's threads read it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._last_beat = clock()
        self.phase: Phase = "starting"

    def beat(self) -> None:
        """Call on every turn of a loop, also one that only waits, retries or restores."""
        self._last_beat = self._clock()

    def enter(self, phase: Phase) -> None:
        self.phase = phase
        self.beat()

    @property
    def silence(self) -> float:
        """Seconds since the last beat."""
        return self._clock() - self._last_beat

    @property
    def alive(self) -> bool:
        return self.silence < STALL_SECONDS

    @property
    def ready(self) -> bool:
        """A standby is ready too: a rolling update would otherwise wait for it for ever."""
        return self.alive and self.phase in ("standby", "running")
