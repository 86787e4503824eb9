"""The live clusters: their weights, what they remember, and the tests that watch them."""

from typing import Self

import numpy as np
from msgspec import Struct

from ommhp.model.arrays import Floats
from ommhp.model.drift import Shift, Watch
from ommhp.model.estimators.memory import Memory
from ommhp.model.search import Arrangement
from ommhp.model.weights import MIN_BASELINE, kept_features


class Clusters(Struct, eq=False):
    ids: list[int]
    weights: Floats
    memory: Memory
    watches: list[Watch]
    next_id: int

    @classmethod
    def start(cls, weights: Floats) -> Self:
        memory = Memory.assuming(weights, np.zeros_like(weights[:, 0]))
        watches = [Watch.start(cluster) for cluster in weights]
        return cls(list(range(len(weights))), weights, memory, watches, len(weights))

    def new_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1

    def rearrange(self, new: Arrangement, exposure: Floats, keep_untouched: bool) -> None:
        """Restart clusters from the sample's fit, as sure of it as its `exposure` allows."""
        weights = new.mixture.weights.copy()
        memory = Memory.assuming(weights, exposure)
        for place, origin in enumerate(new.origins):
            untouched = (
                origin is not None and new.shares[origin, place] == 1 == new.shares[:, place].sum()
            )
            if origin is not None and untouched and keep_untouched:
                weights[place] = self.weights[origin]
                memory.adopt(place, self.memory, origin)
        memory.steps = self.memory.steps
        parents = [self.watches[parent] for parent in new.shares.argmax(axis=0)]
        self.ids = [self.new_id() if origin is None else self.ids[origin] for origin in new.origins]
        self.weights, self.memory = weights, memory
        self.watches = list(map(Watch.start, weights, parents))

    def remove(self, place: int) -> None:
        del self.ids[place], self.watches[place]
        self.weights = np.delete(self.weights, place, axis=0)
        self.memory = self.memory.without(place)

    def widen(self, timescales: int, rates: list[float]) -> list[int]:
        """Add types with these baseline `rates`. Returns where the old features went."""
        clusters, old, _ = self.weights.shape
        types = old + len(rates)
        kept, width = kept_features(timescales, old, types), 1 + timescales * types
        weights = np.zeros((clusters, types, width))
        weights[:, :old, kept], weights[:, old:, 0] = self.weights, np.maximum(rates, MIN_BASELINE)
        self.weights, self.memory = weights, self.memory.widened(kept, types, width)
        self.watches = list(map(Watch.start, weights, self.watches))
        return kept

    def follow(self, place: int, shifts: list[Shift], exposure: float) -> None:
        """Jump toward the drifted values, and remember only as much as the change's `exposure`."""
        watch, weights = self.watches[place], self.weights.copy()
        for target in sorted({shift.target for shift in shifts}):
            old = weights[place, target]
            weights[place, target] = watch.restart(target, shifts).clip(old / 4, old * 4)
            remembered = self.memory.exposure[place, target, 0]
            self.memory.fade(min(exposure / 2 / max(remembered, 1e-9), 1), (place, target))
        self.weights, watch.weights = weights, weights[place].copy()
