"""The live clusters: their weights, what they remember, and the tests that watch them."""

from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from ommhp.engine.clusters.review import Review
from ommhp.model.arrays import Floats
from ommhp.model.change.drift import DriftDetector, Shift
from ommhp.model.estimators import ESTIMATORS
from ommhp.model.estimators.memory import Memory
from ommhp.model.likelihood.statistics import Statistics
from ommhp.model.weights import MIN_BASELINE, kept_features

Alarm = tuple[int, int]
"""The level and the span of the blocks in which a change shows."""


class Clusters(Struct, eq=False):
    ids: list[int]
    weights: Floats
    memory: Memory
    detectors: list[DriftDetector]
    next_id: int

    @classmethod
    def start(cls, weights: Floats) -> Self:
        memory = Memory.empty(*weights.shape)
        detectors = [DriftDetector.start(cluster) for cluster in weights]
        return cls(list(range(len(weights))), weights, memory, detectors, len(weights))

    def new_id(self) -> int:
        self.next_id += 1
        return self.next_id - 1

    def learn(self, fresh: Statistics, estimator: str, keep: float) -> None:
        """The M-step, with a share `keep` of what is remembered."""
        self.memory.fade(keep)
        self.weights = ESTIMATORS[estimator](self.weights, self.memory, fresh)
        self.memory.steps += 1

    def restart_detectors(self) -> None:
        self.detectors = [DriftDetector.start(weights) for weights in self.weights]

    def refer_to(self, seen: Statistics) -> None:
        """Take what was just learned, such as the warm-up, as the reference for drift."""
        for place, detector in enumerate(self.detectors):
            detector.weights = self.weights[place].copy()
            detector.refer_to(seen.pull[place], seen.curvature[place], seen.exposure[place])

    def detect(self, fresh: Statistics, least_change: float) -> dict[int, Alarm]:
        """Test what was just learned for drift. Returns where each changed cluster's shows."""
        alarms = {}
        for place, detector in enumerate(self.detectors):
            sums = fresh.pull[place], fresh.curvature[place], fresh.exposure[place]
            detector.add(*sums, float(fresh.events[place].sum()))
            if alarm := detector.look(self.weights[place], least_change):
                alarms[place] = alarm
        return alarms

    def rearrange(self, found: Review) -> None:
        """Restart from the sample's fit the clusters that a move touched; if it is whole, all."""
        new, seen = found.arrangement, found.statistics
        weights = new.mixture.weights.copy()
        memory = Memory.of(seen, weights, 1 / found.fraction if found.whole else 1)
        memory.steps, detectors = self.memory.steps, []
        for place, origin in enumerate(new.origins):
            parents = new.shares[:, place]
            detector = self.detectors[parents.argmax()]
            if origin is None or not parents[origin] == 1 == parents.sum():
                detector = DriftDetector.start(weights[place], like=detector)
                if not found.whole:
                    detector.refer_to(seen.pull[place], seen.curvature[place], seen.exposure[place])
            elif found.whole:  # a refit is no change in behaviour, so its test goes on
                detector = replace(detector, weights=weights[place].copy())
            else:
                weights[place] = self.weights[origin]
                memory.adopt(place, self.memory, origin)
                detector = DriftDetector.start(weights[place], like=detector)
            detectors.append(detector)
        self.ids = [self.new_id() if origin is None else self.ids[origin] for origin in new.origins]
        self.weights, self.memory, self.detectors = weights, memory, detectors

    def remove(self, place: int) -> None:
        del self.ids[place], self.detectors[place]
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
        self.detectors = list(map(DriftDetector.start, weights, self.detectors))
        return kept

    def follow(self, place: int, alarm: Alarm, least_change: float) -> list[Shift]:
        """Name what drifted, jump toward it, and remember only as much as the change has shown."""
        detector, weights = self.detectors[place], self.weights.copy()
        shifts = detector.explain(*alarm, self.memory.curvature[place], least_change)
        exposure = detector.exposure(*alarm)
        for target in sorted({shift.target for shift in shifts}):
            old = weights[place, target]
            weights[place, target] = detector.restart(target, shifts).clip(old / 4, old * 4)
            remembered = self.memory.exposure[place, target, 0]
            self.memory.fade(min(exposure / 2 / max(remembered, 1e-9), 1), (place, target))
        self.weights, detector.weights = weights, weights[place].copy()
        return shifts


def match(overlap: Floats) -> dict[int, int]:
    """Pair new clusters with old ones, greatest `overlap[old, new]` first."""
    matches: dict[int, int] = {}
    for flat in np.argsort(-overlap, axis=None, kind="stable").tolist():
        old, new = divmod(flat, overlap.shape[1])
        if new not in matches and old not in matches.values():
            matches[new] = old
    return matches
