"""The array types that the project passes around."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
Hashes = NDArray[np.uint64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]

SECOND = 1_000_000
"""Instants are whole microseconds since the Unix epoch; durations and rates use seconds."""


def microseconds(seconds: float) -> int:
    """A duration, capped at 30,000 years so that it can be added to any instant."""
    return round(min(seconds, 1e12) * SECOND)
