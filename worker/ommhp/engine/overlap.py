"""Puts a second processor to work without changing any result."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_FEWEST = 3
"""With fewer items, starting a thread costs more than it saves."""


def one_ahead(work: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """As `map`, but another thread works on the next item while the caller has this one."""
    if len(items) < _FEWEST:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(work, items[0])
        for item in items[1:]:
            ready, coming = coming, thread.submit(work, item)
            yield ready.result()
        yield coming.result()
