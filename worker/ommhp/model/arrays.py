"""The array types that the project passes around."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Scalar = TypeVar("Scalar", bound=np.generic)

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Indices = NDArray[np.int32]
Hashes = NDArray[np.uint64]
Bytes = NDArray[np.uint8]
Mask = NDArray[np.bool_]
Time = TypeVar("Time", int, Ints)

SECOND = 1_000_000
"""Instants are whole microseconds since the Unix epoch; durations and rates use seconds."""
NO_TIME = -(2**62)
"""Earlier than every instant."""


def microseconds(seconds: float) -> int:
    """A duration, capped at 30,000 years so that it can be added to any instant."""
    return round(min(seconds, 1e12) * SECOND)


def end_of(time: Time, delta: int) -> Time:
    """The end of the window `(end − delta, end]` that holds it."""
    return -(-time // delta) * delta


def with_room(array: NDArray[Scalar], rows: int) -> NDArray[Scalar]:
    """`array` if it has that many rows, or else a longer copy that ends in zeros."""
    if len(array) >= rows:
        return array
    longer = np.zeros((rows + rows // 4, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
