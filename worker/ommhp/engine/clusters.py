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

    def rearrange(self, new: Arrangement, exposure: Floats) -> None:
        """A cluster that a move touched restarts from the sample's fit, and its `exposure`."""
        weights = new.mixture.weights.copy()
        memory, ids = Memory.assuming(weights, exposure), []
        for place, origin in enumerate(new.origins):
            if origin is None:
                ids.append(self.new_id())
                continue
            ids.append(self.ids[origin])
            if new.shares[origin, place] == 1 == new.shares[:, place].sum():
                weights[place] = self.weights[origin]
                memory.adopt(place, self.memory, origin)
        memory.steps = self.memory.steps
        self.ids, self.weights, self.memory = ids, weights, memory
        self.watches = [Watch.start(cluster) for cluster in weights]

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
        self.watches = [Watch.start(cluster) for cluster in weights]
        return kept

    def follow(self, place: int, shifts: list[Shift], exposure: float) -> None:
        """Jump to the drifted values, and remember only as much as the change's `exposure`."""
        watch, weights = self.watches[place], self.weights.copy()
        for target in sorted({shift.target for shift in shifts}):
            moved = watch.shifted(weights[place], target, shifts)
            weights[place, target] = np.maximum(moved, 0.05 * weights[place, target])
            remembered = self.memory.exposure[place, target, 0]
            self.memory.fade(min(exposure / 2 / max(remembered, 1e-9), 1), (place, target))
            watch.restart(target, weights[place])
        self.weights = weights
