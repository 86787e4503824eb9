"""The part of the state that follows the input: offsets, open windows and reject counts."""

from collections import Counter
from collections.abc import Callable
from typing import Self

import numpy as np
from msgspec import Struct, field

from ommhp.config import Config
from ommhp.engine.windows import Refusal, Windows
from ommhp.state.steps import Configure, Flush, Read, Rest, Source, Step, Track, Trust, Wake

Receipts = Callable[[int], bytes]


class Intake(Struct, eq=False):
    windows: Windows
    sources: list[Source] = field(default_factory=list)
    offsets: list[int] = field(default_factory=list)
    """The next offset to read from each source."""
    rejected: dict[str, int] = field(default_factory=dict)
    trusted: list[str] = field(default_factory=list)

    @classmethod
    def start(cls, settings: Config) -> Self:
        return cls(Windows.start(settings.window, settings.limits.buffered_events, 0))

    def apply(self, step: Step, receipts: Receipts | None = None) -> list[Refusal]:
        """`receipts` gives the record behind a row of a live `Read`. A replayed one has none."""
        refusals: list[Refusal] = []
        match step:
            case Configure(settings):
                self.windows.reconfigure(settings.window, settings.limits.buffered_events)
            case Track(sources, offsets):
                self.sources, self.offsets = self.sources + sources, self.offsets + offsets
                self.windows.grow(len(self.sources))
            case Read():
                refusals = self._read(step, receipts)
            case Trust(cases):
                self.trusted = cases
            case Rest(sources):
                self.windows.rest(sources)
            case Wake(sources):
                self.windows.wake(sources)
            case Flush(now):
                refusals = self.windows.flush(now)
        self._count(Counter(refusal.reason for refusal in refusals))
        return refusals

    def _read(self, step: Read, receipts: Receipts | None) -> list[Refusal]:
        """Leaves in `step` the receipts that a replay will need: those of rows still held."""
        self.offsets = list(step.offsets)
        self._count(step.rejected)
        if step.batch is None:
            return []

        def receipt(row: int) -> bytes:
            if receipts:
                step.receipts[row] = receipts(row)
            return step.receipts.get(row, b"")

        partitions = np.array([source.partition for source in self.sources], np.int32)
        refusals = self.windows.add(step.batch.events(partitions), step.batch.sources, receipt)
        refused = {refusal.receipt for refusal in refusals}
        step.receipts = {row: kept for row, kept in step.receipts.items() if kept not in refused}
        return refusals

    def _count(self, rejected: dict[str, int]) -> None:
        for reason, count in sorted(rejected.items()):
            self.rejected[reason] = self.rejected.get(reason, 0) + count
