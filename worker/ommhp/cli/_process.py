"""Settings of the whole process, which suit our commands but are not a library's to make."""

import atexit
import ctypes
import gc
import os
from contextlib import suppress

_TRIM_THRESHOLD, _TOP_PAD, _MMAP_THRESHOLD = -1, -2, -3


def tune_process() -> None:
    """Call it before numpy is imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # on small matrices, more only spin
    gc.set_threshold(200_000)  # a batch's objects die with it: looking for cycles there is waste
    atexit.register(gc.freeze)  # nor is it worth a search of all that numba made, at the very end
    with suppress(AttributeError, OSError, TypeError):  # the C library is not glibc
        tune = ctypes.CDLL(None).mallopt  # fresh pages are slow to touch, so keep some for reuse
        tune(_MMAP_THRESHOLD, 16 << 20)
        tune(_TRIM_THRESHOLD, 64 << 20)
        tune(_TOP_PAD, 32 << 20)  # a thread's heap would grow by a system call for each page
